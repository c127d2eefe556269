"""What `compare` fits on and what it scores: folds of each file, test files, or whole sessions.

Running a protocol: files are read here when that shares work, and by the workers otherwise.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import neo
import numpy as np
import typer

import neo_decoders as nd
from neo_decoders.cli.flags import Labelling, check_score, common_bin_size
from neo_decoders.cli.reading import Source
from neo_decoders.cli.terminal import Terminal, explain
from neo_decoders.core.parameters import LAG_SEARCHES
from neo_decoders.data.units import format_time, seconds, whole_bins
from neo_decoders.errors import warn
from neo_decoders.evaluation import pieces as fit_warnings
from neo_decoders.evaluation.experiment import run_experiment
from neo_decoders.evaluation.pieces import Outcome
from neo_decoders.exceptions import DriftWarning, InputError
from neo_decoders.loading.summary import summarise
from neo_decoders.messages import check_choice, check_count, listing
from neo_decoders.progress import track
from neo_decoders.report.content import Facts, counted
from neo_decoders.report.recording import overview
from neo_decoders.voltage.calibration import after_noise_window, describe, origin_of

SESSIONS = "Other sessions"
N_FOLDS = 5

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
        return self.tests or self.files[self.hold_out == "later" :]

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
        ways = ["none", "spikes"] + ["behaviour"] * self.recalibrate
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

    def ways(self) -> str:
        """Sentences to follow `split`, on what the decoders learnt from the part kept back."""
        spikes = " Adapted decoders saw the spikes of that start." * bool(self.adapt)
        return spikes + " Recalibrated ones saw its behaviour too." * self.recalibrate

    def name(self, path: Path) -> str:
        """A file's name, with its folders if another recording has the same."""
        names = [source.path.name for source in (*self.files, *self.tests)]
        return path.name if names.count(path.name) == 1 and path.name else str(path)

    def _names(self, paths: list[Path]) -> str:
        return listing(map(self.name, paths), 4)


Outcomes = dict[Path, dict[str, Outcome]]

_UNREADABLE = (ValueError, OSError, ImportError)


@dataclass
class Run:
    """Decoders meeting the recordings of a protocol.

    `lag` is the one given to all of them, and `rank_by` the variable and metric that were asked
    for. Both are checked against the data before any decoder is fitted.
    """

    terminal: Terminal
    protocol: Protocol
    decoders: dict[str, nd.Decoder]
    labelling: Labelling
    store: Path | None
    lag: Any
    rank_by: tuple[str, str] | None
    _overviews: dict[Path, Facts] = field(default_factory=dict)

    def outcomes(self, n_jobs: int | None, *, remote: bool) -> Outcomes:
        """Each decoder's outcome on each scored file. Of several, a bad one stops no other."""
        files = self.protocol.files
        needs_us = bool(self.labelling.options) or "voltage" in files[0].reading.options
        many = n_jobs and files[1:] and not self.protocol.spans_sessions
        if (remote or many) and not needs_us:
            found = self._by_workers(n_jobs)
        elif self.protocol.spans_sessions:
            found = self._sessions(n_jobs)
        else:
            found = self._each_by_itself(n_jobs)
        for outcome in (outcome for each in found.values() for outcome in each.values()):
            outcome.error = self.terminal.reword(outcome.error)
        return {source.path: found[source.path] for source in self.protocol.scored}

    def overview(self, source: Source) -> list[Facts]:
        """What the recording holds, if it can be read from here."""
        try:
            if source.path not in self._overviews:
                self._read(source)
        except _UNREADABLE:
            return []
        return [self._overviews[source.path]]

    def _each_by_itself(self, n_jobs: int | None) -> Outcomes:
        files, found = self.protocol.files, Outcomes()
        for source in track(files, "Files") if files[1:] else files:
            try:
                data = after_noise_window(self._training(source))
                found |= self._run([source], data, n_jobs=n_jobs)
            except _UNREADABLE as error:
                found |= self._failure(source, error)
        return found

    def _sessions(self, n_jobs: int | None) -> Outcomes:
        head, *others = self.protocol.files
        first = self._training(head)
        loaded, found = {head.path: first}, Outcomes()
        for source in (*others, *self.protocol.tests):
            try:
                data = self._binned(source.after(first), first.bin_size)
                self._check_new(source, data, loaded)
                loaded[source.path] = data
            except _UNREADABLE as error:
                if source in others:
                    raise
                found |= self._failure(source, error)
        if self.protocol.hold_out == "each":
            loaded[head.path] = after_noise_window(first)
        scored = [source for source in self.protocol.scored if source.path in loaded]
        if not scored:
            return found
        training = {str(source.path): loaded.pop(source.path) for source in self.protocol.files}
        tests = {str(path): data for path, data in loaded.items()}
        return found | self._run(scored, training, test=tests or None, n_jobs=n_jobs)

    def _by_workers(self, n_jobs: int | None) -> Outcomes:
        protocol, options, found = self.protocol, {}, Outcomes()
        for source in (*protocol.files, *protocol.tests):
            try:
                options[source.path] = source.reading.open(source.path)[1]
            except _UNREADABLE as error:
                if protocol.spans_sessions and source in protocol.files:
                    raise
                found |= self._failure(source, error)
        scored, files, tests = (
            [source for source in sources if source.path in options]
            for sources in (protocol.scored, protocol.files, protocol.tests)
        )
        if not scored:
            return found
        return found | self._run(
            scored,
            [source.path for source in files],
            test=[source.path for source in tests] or None,
            read_options=list(options.values()),
            bin_size=files[0].reading.bin_size,
            n_jobs=n_jobs,
        )

    def _run(self, scored: list[Source], data: Any, **more: Any) -> Outcomes:
        what = counted(len(scored), "file") if scored[1:] else scored[0].path
        self.terminal.status(f"Comparing {counted(len(self.decoders), 'decoder')} on {what}.")
        arguments = self.protocol.arguments() | more
        with fit_warnings.kept() as caught:
            found = run_experiment(self.decoders, data, store=self.store, **arguments).outcomes
        for warning in caught:
            self._pass_on(warning)
        return {source.path: each for source, each in zip(scored, found.values(), strict=True)}

    def _pass_on(self, warning: UserWarning) -> None:
        """Give a warning of the fits, unless the command says it better or has acted on it."""
        if not isinstance(warning, DriftWarning):
            warn(warning)
        elif not self.protocol.spans_sessions:
            warn("The units change within the recording, so some folds may be decoded poorly.")
        elif not self.protocol.adapt:
            warn(warning)

    def _failure(self, source: Source, error: Exception) -> Outcomes:
        if len(self.protocol.scored) == 1:
            raise error
        return {source.path: {label: Outcome(error=explain(error)) for label in self.decoders}}

    def _training(self, source: Source) -> nd.Binned:
        data = self._binned(source, common_bin_size(self.decoders))
        if isinstance(self.lag, str) and self.lag not in LAG_SEARCHES:
            whole_bins(self.lag, float(data.bin_size), "lag", 'lag="auto"')
        if self.rank_by is not None:
            check_score(self.rank_by, data.variables.values())
        return data

    def _binned(self, source: Source, bin_size: Any) -> nd.Binned:
        return self.labelling.apply(source.reading.bin(self._read(source, bin_size), bin_size))

    def _read(self, source: Source, bin_size: Any = None) -> neo.Block:
        block = source.read(bin_size)
        facts = overview(self.protocol.name(source.path), summarise(block))
        self._overviews[source.path] = Facts(
            facts.title, {**facts.values, **describe(origin_of(block))}
        )
        return block

    def _check_new(self, source: Source, data: nd.Binned, loaded: dict[Path, nd.Binned]) -> None:
        for path, other in loaded.items():
            if np.array_equal(data.counts, other.counts, equal_nan=True):
                named = f"--test {source.path}" if source in self.protocol.tests else source.path
                raise InputError(f"{named} holds the same recording as {path}. Leave it out.")
