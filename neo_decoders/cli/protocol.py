"""What `compare` fits on and what it scores: folds of each file, test files, or whole sessions."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from neo_decoders.cli.reading import Source
from neo_decoders.data.units import format_time, seconds
from neo_decoders.exceptions import InputError
from neo_decoders.messages import check_choice, check_count, listing

SESSIONS = "Other sessions"
N_FOLDS = 5  # as in `compare`

Adapt = Annotated[
    str | None,
    typer.Option(
        metavar="TIME",
        help="Adapt to the spikes of this much of the start of each later recording, such as "
        "120s. That part is never scored.",
        rich_help_panel=SESSIONS,
    ),
]
Recalibrate = Annotated[
    bool,
    typer.Option(
        "--recalibrate",
        help="With --adapt, also learn from the behaviour of that start.",
        rich_help_panel=SESSIONS,
    ),
]
Chance = Annotated[
    int | None,
    typer.Option(
        metavar="COUNT", help="Give each score its chance level, from this many shifts in time."
    ),
]


def check_scoring(initial: str, adapt: str | None, recalibrate: bool, chance: int | None) -> None:
    """Refuse wrong values of the flags that `compare` and `decode` share."""
    check_choice("initial", initial, ("mean", "true"))
    if adapt is not None:
        seconds(adapt, "adapt")
    elif recalibrate:
        raise InputError("--recalibrate needs the time to learn from. Give it as --adapt 120s.")
    if chance is not None:
        check_count("chance", chance)


@dataclass
class Protocol:
    """The recordings of a comparison and their roles. The other fields are the flags' values."""

    files: list[Source]
    tests: list[Source]
    folds: int | None
    hold_out: str | None
    initial: str
    adapt: str | None
    recalibrate: bool
    chance: int | None

    def __post_init__(self) -> None:
        check_scoring(self.initial, self.adapt, self.recalibrate, self.chance)
        if self.adapt and not self.tests and not self.hold_out:
            if len(self.files) < 2:
                raise InputError("--adapt is for a later recording. Give one with --test FILE.")
            self.hold_out = "later"
        if self.hold_out is not None:
            check_choice("hold_out", self.hold_out, ("each", "later"))
            if self.tests:
                raise InputError("--test and --hold-out both choose what is scored. Give one.")
            if len(self.files) < 2:
                raise InputError("--hold-out needs two files or more. Give them in time order.")
        if self.folds is not None:
            check_count("n_folds", self.folds, minimum=2)
            if self.spans_sessions:
                other = "--test" if self.tests else "--adapt" if self.adapt else "--hold-out"
                raise InputError(
                    f"{other} scores whole files, and takes no --folds. Leave one out."
                )

    @property
    def spans_sessions(self) -> bool:
        """Whether decoders are scored on other recordings than they were fitted to."""
        return bool(self.tests or self.hold_out)

    @property
    def scored(self) -> list[Source]:
        return self.tests or (self.files[1:] if self.hold_out == "later" else self.files)

    def fitted_on(self, scored: Path) -> list[Path]:
        """The recordings whose fit is scored on that one."""
        paths = [source.path for source in self.files]
        if self.hold_out == "later":
            return paths[: paths.index(scored)]
        return [path for path in paths if path != scored] if self.spans_sessions else [scored]

    def arguments(self) -> dict[str, Any]:
        """What `run_experiment` takes of all this, apart from the recordings."""
        found = {"n_folds": self.folds or N_FOLDS, "hold_out": self.hold_out}
        found |= {"initial": self.initial, "chance": self.chance or False}
        if self.adapt is None:
            return found
        ways = ["none", "spikes", "behaviour"] if self.recalibrate else ["none", "spikes"]
        return found | {"adapt": self.adapt, "adaptation": ways}

    def record(self) -> dict[str, Any]:
        """The same as values for JSON."""
        tests = [source.path for source in self.tests]
        return {
            "test": tests if tests[1:] else next(iter(tests), None),
            "initial": self.initial,
            "hold_out": self.hold_out,
            "adapt": None if self.adapt is None else seconds(self.adapt, "adapt"),
        }

    def split(self, scored: Path | None = None) -> str:
        """In words, how that recording or all of them were scored. It is empty for folds."""
        if not self.spans_sessions:
            return ""
        if scored is not None:
            training, tested = self._names(self.fitted_on(scored)), self._names([scored])
        elif self.tests:
            training, tested = self._names([each.path for each in self.files]), "each other session"
        else:
            which = "earlier" if self.hold_out == "later" else "other"
            training, tested = f"all {which} sessions", "each session in turn"
        rest = self.adapt and f" after its first {format_time(seconds(self.adapt, 'adapt'))}"
        return f"Fitted on {training}, and scored on {tested}{rest or ''}"

    def adaptation(self) -> str:
        """Sentences to follow `split`, on what the decoders learnt from the part kept back."""
        if not self.adapt:
            return ""
        spikes = " Adapted decoders saw the spikes of that start."
        return f"{spikes} Recalibrated ones saw its behaviour too." if self.recalibrate else spikes

    def name(self, path: Path) -> str:
        """A file's name, with its folders if another recording has the same."""
        names = [source.path.name for source in (*self.files, *self.tests)]
        return path.name if names.count(path.name) == 1 and path.name else str(path)

    def _names(self, paths: list[Path]) -> str:
        return listing(map(self.name, paths), 4)
