"""The record of whatever was guessed, mended, clipped or left out on the way to a result.

Code that takes such a decision calls `note`, or `warn` if the user ought to check it. Each stage
(reading, binning, fitting, decoding, scoring) runs inside `collect` and stores the notes on its
result, after those of its inputs. `get_notes`, the command's JSON and the report show that list.
"""

import json
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from inspect import currentframe
from pathlib import Path
from typing import Any, Literal, NamedTuple

from neo_decoders import exceptions

Action = Literal["guessed", "mended", "clipped", "left out", "questioned", "drifted"]

_CATEGORIES: dict[Action, type[exceptions.DecodingWarning]] = {
    "guessed": exceptions.GuessWarning,
    "mended": exceptions.RepairWarning,
    "clipped": exceptions.RepairWarning,
    "left out": exceptions.ExclusionWarning,
    "questioned": exceptions.DataWarning,
    "drifted": exceptions.DriftWarning,
}
_KEY = "decoding_notes"  # in a Block's annotations and a table's attrs
_PACKAGE = str(Path(__file__).parent / "_")[:-1]  # with its trailing separator


class Note(NamedTuple):
    """One decision that the library took, or one doubt that it has.

    Attributes
    ----------
    stage
        The step that took it: ``"read"``, ``"bin"``, ``"fit"``, ``"adapt"``, ``"recalibrate"``,
        ``"decode"``, ``"score"``, ``"analyse"`` or ``"export"``.
    action
        ``"guessed"``, ``"mended"``, ``"clipped"`` or ``"left out"``. With ``"questioned"`` and
        ``"drifted"`` nothing was changed.
    topic
        A fixed name for the kind of note, such as ``"time_unit"``. Programs should test this, and
        not the message, whose words may improve.
    message
        What happened, and how to overrule it.
    subjects
        The units, channels, columns or variables concerned.
    warned
        Whether it was also given as a warning.
    """

    stage: str
    action: Action
    topic: str
    message: str
    subjects: tuple[str, ...] = ()
    warned: bool = False

    def __str__(self) -> str:
        return f"{self.stage}, {self.action}: {self.message}"


class _Scope(NamedTuple):
    """An open `collect` or `muted` block. `passes` says which notes go on to the enclosing one."""

    stage: str
    notes: list[Note]
    passes: Callable[[Note], bool]


_scopes: ContextVar[tuple[_Scope, ...]] = ContextVar("scopes", default=())


def get_notes(result: Any) -> list[Note]:
    """Whatever was guessed, mended, clipped, left out or questioned on the way to a result.

    Parameters
    ----------
    result
        A Block from `read` or a converter, a `Binned`, a fitted decoder, a `Decoded`, a `Stream`,
        or a table from `score`, `cross_validate` or `compare`.

    Returns
    -------
    list of Note
        Oldest first. A result has the notes of everything that it was made from.

    Examples
    --------
    >>> import neo_decoders as nd
    >>> data = nd.bin_block(nd.simulation.pinball(n_units=8, duration="20 s"), "50 ms")
    >>> silent = data.replace(counts=data.counts * [0, 1, 1, 1, 1, 1, 1, 1])
    >>> notes = nd.get_notes(nd.get_decoder("kalman").fit(silent))
    >>> any(note.action == "left out" and data.unit_ids[0] in note.subjects for note in notes)
    True
    """
    if hasattr(result, "_recorded_notes"):
        return list(result._recorded_notes)
    if (shelf := _metadata(result)) is None:
        raise exceptions.InputError(
            f"A {type(result).__name__} has no notes. Give a Block, a Binned, a fitted decoder, a "
            "Decoded, a Stream or a table of scores."
        )
    return from_records(json.loads(shelf.get(_KEY, "[]")))


def attach(result: Any, notes: Iterable[Note]) -> None:
    """Add notes to a Block or a table. They are kept as JSON, since files store only text."""
    if merged := merge(get_notes(result), notes):
        _metadata(result)[_KEY] = json.dumps(as_records(merged))


def _metadata(result: Any) -> Any:
    return result.attrs if hasattr(result, "attrs") else getattr(result, "annotations", None)


def merge(*lists: Iterable[Note]) -> tuple[Note, ...]:
    """The notes of all the lists in order, each once."""
    return tuple(dict.fromkeys(each for notes in lists for each in notes))


def as_records(notes: Iterable[Note]) -> list[dict[str, Any]]:
    """Notes as plain values, for JSON and saved files."""
    return [each._asdict() | {"subjects": list(each.subjects)} for each in notes]


def from_records(records: Iterable[dict[str, Any]]) -> list[Note]:
    """The reverse of `as_records`."""
    return [Note(**record)._replace(subjects=tuple(record["subjects"])) for record in records]


def note(action: Action, topic: str, message: str, subjects: Iterable[object] = ()) -> None:
    """Record a decision that is sure enough to need no warning."""
    publish(Note(_stage(), action, topic, message, tuple(map(str, subjects))))


def warn(action: Action, topic: str, message: str, subjects: Iterable[object] = ()) -> None:
    """Record a decision that the user ought to check, and give it as a warning too."""
    publish(Note(_stage(), action, topic, message, tuple(map(str, subjects)), warned=True))


def publish(entry: Note) -> None:
    """Hand a note to the open blocks, innermost first, and warn if none of them holds it back."""
    for scope in reversed(_scopes.get()):
        scope.notes.append(entry)
        if not scope.passes(entry):
            return
    if entry.warned:
        warning = _CATEGORIES[entry.action](entry.message)
        warning.note = entry
        warnings.warn(warning, stacklevel=_first_outside_frame())


def _first_outside_frame() -> int:
    """The stack level of the user's own line, as seen from the caller."""
    frame, level = currentframe(), 0
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    return level


def _stage() -> str:
    scopes = _scopes.get()
    return scopes[-1].stage if scopes else ""


@contextmanager
def collect(stage: str | None = None, *, hold: bool = False) -> Iterator[list[Note]]:
    """A list that receives the notes made inside the block, which belong to `stage`.

    With `hold` they go no further and give no warning. That is for dry runs, and for workers whose
    notes the caller will `publish`.
    """
    with _opened(_Scope(stage or _stage(), [], lambda _: not hold)) as notes:
        yield notes


@contextmanager
def muted(*topics: str) -> Iterator[None]:
    """Discard the notes on `topics`, where the caller reports the same thing in its own way."""
    with _opened(_Scope(_stage(), [], lambda entry: entry.topic not in topics)):
        yield


@contextmanager
def _opened(scope: _Scope) -> Iterator[list[Note]]:
    token = _scopes.set((*_scopes.get(), scope))
    try:
        yield scope.notes
    finally:
        _scopes.reset(token)
