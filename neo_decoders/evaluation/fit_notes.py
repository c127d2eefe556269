"""The notes and warnings of many fits: held back while they run, then given once each."""

import sys
import threading
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

from neo_decoders.messages import listing
from neo_decoders.notes import Note, _first_outside_frame, merge, publish

_NAMES_LISTED = 4  # decoders or recordings in one message; by hand, to keep it to a line or two


class FitNotes(NamedTuple):
    """The notes of one fit, and the decoder and recording that it was of, if those have names."""

    notes: Sequence[Note]
    decoder: str = ""
    recording: str = ""


def publish_summary(
    fits: Iterable[FitNotes], noun: str = "fits", *, itemise: bool = False
) -> tuple[Note, ...]:
    """Publish one note for each stage, action and topic that occurs in any of the fits.

    Parameters
    ----------
    fits
        Every fit, also those without notes, since they count towards the total. Gather their notes
        under ``collect(hold=True)``.
    noun
        What the messages call them, in the plural.
    itemise
        Where the messages of one kind differ, publish each under its recording's name, and their
        summary only if it is a warning. That suits files, which may each be read in their own way.

    Returns
    -------
    tuple of Note
        What was published. Each has the subjects of all the fits, and is a warning if any of them
        was. Its message is that of the first such fit, followed by how many had the note, and
        which decoders and recordings those were unless it was all of them.
    """
    fits = list(fits)
    by_kind: dict[tuple[str, str, str], dict[int, list[Note]]] = defaultdict(dict)
    for number, fit in enumerate(fits):
        for note in merge(fit.notes):
            by_kind[note.stage, note.action, note.topic].setdefault(number, []).append(note)
    summary = []
    for by_fit in by_kind.values():
        merged = _summarised(by_fit, fits, noun)
        is_itemised = itemise and len(set(map(tuple, by_fit.values()))) > 1
        if merged.warned or not is_itemised:
            summary.append(merged)
        if is_itemised:
            summary += [
                note._replace(message=f"{fits[number].recording}: {note.message}", warned=False)
                for number, own in by_fit.items()
                for note in own
            ]
    for note in summary:
        publish(note)
    return tuple(summary)


def _summarised(by_fit: dict[int, list[Note]], fits: list[FitNotes], noun: str) -> Note:
    """One note in place of all those of one kind, which are given by the number of their fit."""
    every = [note for own in by_fit.values() for note in own]
    warned = any(note.warned for note in every)
    subjects = tuple(dict.fromkeys(subject for note in every for subject in note.subjects))
    quoted = next(n for n, own in by_fit.items() if any(note.warned == warned for note in own))
    messages = {n: " ".join(note.message for note in own) for n, own in by_fit.items()}
    message = messages[quoted]
    if len(fits) > 1:
        having = [fits[number] for number in by_fit]
        share = f"{len(having)} of {len(fits)}" if len(having) < len(fits) else f"all {len(fits)}"
        share = "both" if share == "all 2" else share
        remark = f"In {share} {noun}{_which(having, fits)}."
        if len(set(messages.values())) > 1:
            remark += f" The details vary, and this is one example{_which([fits[quoted]], having)}."
        if set(subjects) - {subject for note in by_fit[quoted] for subject in note.subjects}:
            remark += f" Together they concern {listing(subjects)}."
        message += f" ({remark})"
    return every[0]._replace(message=message, subjects=subjects, warned=warned)


def _which(some: list[FitNotes], fits: list[FitNotes]) -> str:
    """The decoders and recordings of `some`, where they are not those of all the `fits`."""
    words = ""
    for field, preposition in (("decoder", "with"), ("recording", "on")):
        names = dict.fromkeys(getattr(fit, field) for fit in some)
        if all(names) and len(names) < len({getattr(fit, field) for fit in fits}):
            quoted = (f'"{name}"' if "," in name else name for name in names)
            words += f", {preposition} {listing(quoted, _NAMES_LISTED)}"
    return words


class PlainWarning(NamedTuple):
    """A warning that is no note, such as another library's, as text that any process can load.

    `classes` has the module and the name of its class, then of each base class.
    """

    message: str
    classes: tuple[tuple[str, str], ...]


def reissue(recorded: Iterable[PlainWarning]) -> None:
    """Give each distinct warning once, in the nearest of its classes that this process has loaded.

    Nothing is imported for it, since the names may come from a stored file.
    """
    for message, classes in dict.fromkeys(recorded):
        found = (getattr(sys.modules.get(module), name, None) for module, name in classes)
        category = next(filter(_takes_a_message, found), UserWarning)
        warnings.warn(message, category, stacklevel=_first_outside_frame())


def _takes_a_message(category: Any) -> bool:
    """Whether it is a class of warnings without a constructor of its own, which may need more."""
    if not (isinstance(category, type) and issubclass(category, Warning)):
        return False
    own = (base for base in category.__mro__ if base.__module__ != "builtins")
    return not any("__init__" in vars(base) for base in own)


@contextmanager
def recording_warnings() -> Iterator[list[PlainWarning]]:
    """A list that receives the warnings which this thread gives inside the block."""
    recorded: list[PlainWarning] = []
    token = _recorded.set(recorded)
    try:
        with _router:
            yield recorded
    finally:
        _recorded.reset(token)


class _WarningRouter:
    """`warnings.catch_warnings` for workers that may be threads of one process, as Dask's are.

    The filters and `showwarning` belong to the whole process. If each thread saved and restored
    them, one that finished early would undo another's. So the first in sets them up, the last out
    restores them, and each warning goes to the list of the thread that gave it.
    """

    def __init__(self) -> None:
        self._lock, self._n_inside, self._stack = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._n_inside:
                self._stack.enter_context(warnings.catch_warnings())
                # The user's own filters apply later, when the warning is given again.
                warnings.simplefilter("always", UserWarning)
                self._show, warnings.showwarning = warnings.showwarning, self._route
            self._n_inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._n_inside -= 1
            if not self._n_inside:
                self._stack.close()

    def _route(
        self, message: Warning | str, category: type[Warning], *where: Any, **more: Any
    ) -> None:
        if (recorded := _recorded.get()) is None:
            self._show(message, category, *where, **more)
            return
        classes = tuple((base.__module__, base.__name__) for base in category.__mro__)
        if (warning := PlainWarning(str(message), classes)) not in recorded:
            recorded.append(warning)


_recorded: ContextVar[list[PlainWarning] | None] = ContextVar("recorded", default=None)
_router = _WarningRouter()
