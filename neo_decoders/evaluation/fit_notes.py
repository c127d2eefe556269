"""The notes and warnings of many fits: held back while they run, then given once each."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from neo_decoders.messages import listing
from neo_decoders.notes import Note, merge, publish

_NAMES_LISTED = 4  # decoders or recordings in one message; by hand, to keep it to a line or two


class FitNotes(NamedTuple):
    """The notes of one fit, and the decoder and recording that it was of, if those have names."""

    notes: Sequence[Note]
    decoder: str = ""
    recording: str = ""


def publish_summary(fits: Iterable[FitNotes], noun: str = "fits") -> tuple[Note, ...]:
    """Publish one note for each stage, action and topic that occurs in any of the fits.

    Parameters
    ----------
    fits
        Every fit, also those without notes, since they count towards the total. Gather their notes
        under ``collect(hold=True)``.
    noun
        What the messages call them, in the plural.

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
    summary = tuple(_summarised(by_fit, fits, noun) for by_fit in by_kind.values())
    for note in summary:
        publish(note)
    return summary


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
        remark = f"In {share} {noun}{_which(having, fits)}."
        if len(set(messages.values())) > 1:
            remark += f" The details vary; these are from one{_which([fits[quoted]], having)}."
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
            words += f", {preposition} {listing(names, _NAMES_LISTED)}"
    return words
