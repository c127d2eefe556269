"""What an NWB file says of its session and subject, kept in a Block's annotations."""

from typing import Any

import neo

_TEXTS = ("session_id", "experiment_description", "institution", "lab")
_LISTS = ("experimenter", "keywords")
_OF_SUBJECT = ("subject_id", "species", "sex", "age", "date_of_birth", "description")


def session_annotations(content: Any) -> dict[str, Any]:
    """Those facts that the file gives. The subject's begin with ``subject_``."""
    found = {name: getattr(content, name) for name in (*_TEXTS, *_LISTS)}
    found |= {name: list(map(str, found[name][:])) for name in _LISTS if found[name] is not None}
    found |= {_annotation(name): getattr(content.subject, name, None) for name in _OF_SUBJECT}
    if content.timestamps_reference_time != content.session_start_time:
        found["timestamps_reference_time"] = content.timestamps_reference_time
    return {name: value for name, value in found.items() if value}


def session_of(block: neo.Block) -> dict[str, Any]:
    """Arguments for a new ``NWBFile`` of the same session; under ``subject``, for its Subject."""
    notes = block.annotations
    found = {name: notes.get(name) for name in _TEXTS if isinstance(notes.get(name), str)}
    for name in _LISTS:
        if isinstance(notes.get(name), list | str):
            found[name] = [notes[name]] if isinstance(notes[name], str) else notes[name]
    found["session_start_time"] = block.rec_datetime
    found["timestamps_reference_time"] = notes.get("timestamps_reference_time")
    subject = {name: notes.get(_annotation(name)) for name in _OF_SUBJECT}
    found["subject"] = {
        name: value if name == "date_of_birth" else str(value)
        for name, value in subject.items()
        if value is not None
    }
    return {name: value for name, value in found.items() if value}


def _annotation(field: str) -> str:
    return f"subject_{field.removeprefix('subject_')}"
