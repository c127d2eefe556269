"""What a file holds, and the options to read it with."""

from typing import Any

import neo
import quantities as pq

from neo_decoders.data.assembly.signals import is_behaviour, signals_of
from neo_decoders.data.units import convertible
from neo_decoders.data.variables import MOVEMENT
from neo_decoders.io import kilosort
from neo_decoders.io.nwb.survey import survey
from neo_decoders.io.options import NEURAL, only
from neo_decoders.io.variables.layout import Layout
from neo_decoders.io.variables.recording import names_anything
from neo_decoders.loading.guessing.recordings import (
    behaviour_among,
    behaviour_series,
    neural_series,
    raw_voltage,
)
from neo_decoders.loading.guessing.series import UNKNOWN, Guess
from neo_decoders.loading.open_file import OpenFile, Options, check_names
from neo_decoders.loading.reading import read_file
from neo_decoders.loading.suggesting import (
    PLACEHOLDERS,
    behaviour_beside,
    behaviour_in_given_file,
    suggest,
)
from neo_decoders.loading.summary import Record, summarise

_JOINING = ("behaviour_file", "clock_offset")


def describe_file(file: OpenFile, options: Options) -> dict[str, Any]:
    """A description of the file as read with `options`, in values that `json.dumps` accepts.

    Returns
    -------
    dict
        ``file`` and ``format``. ``variables`` describes each array of a MATLAB, NumPy, HDF5 or text
        file, and is otherwise None. ``summary`` is that of `summarise`, or None while it is not
        known which array is what. ``suggested`` has options to add to `options`, guessed from
        names and shapes, with ``"?"`` for a value that only the user can know. ``obstacle`` says
        why they fail, if they do.
    """
    check_names(file.reader, options)
    found: dict[str, Any] = {"file": str(file.path), "format": file.reader.name}
    found |= {"variables": None, "summary": None, "suggested": {}, "obstacle": None}
    if _lacks_rate(file, options):
        blanks = {"spike_time_unit": UNKNOWN} | (
            behaviour_in_given_file(options)
            if "behaviour_file" in options
            else behaviour_beside(file, options, {"spike_time_unit": UNKNOWN})
        )
        return found | {"variables": _clusters(file), "suggested": blanks}
    if file.variables is None:
        summary, suggested = _of_recording(file, options)
        return found | {"summary": summary, "suggested": suggested}
    suggested, obstacle = suggest(file, options)
    found["variables"] = file.variables.listing()
    if names_anything(Layout.parse(file.layout(options))) and not only(suggested, *NEURAL):
        try:
            block = read_file(file, options)
        except ValueError:
            if obstacle is not None or not suggested:  # the suggestion does not mend it
                raise
        else:
            found["summary"], suggested = summarise(block), suggested | _scale_for_volts(block)
    return found | {"suggested": suggested, "obstacle": obstacle}


def _lacks_rate(file: OpenFile, options: Options) -> bool:
    """Whether it is a Kilosort folder whose sampling rate neither it nor the user states."""
    rates = ["spike_time_unit", "time_unit"]
    if "behaviour_file" not in options:  # with one, that is the behaviour's rate
        rates.append("sampling_rate")
    is_unsaid = file.reader.name == "kilosort" and not only(options, *rates)
    return is_unsaid and bool(kilosort.missing_options(file.path))


def _clusters(file: OpenFile) -> dict[str, str]:
    facts = kilosort.describe(file.path)
    labels = ", ".join(f"{count} {label}" for label, count in facts["labels"].items() if label)
    return {
        "spikes": f"{facts['n_spikes']:,}",
        "clusters": f"{facts['n_clusters']:,}" + (f": {labels}" if labels else ""),
        "sampling rate": "not stated",
    }


def _of_recording(file: OpenFile, options: Options) -> tuple[Record, Guess]:
    """The summary of a file that has no named arrays, and the options that it lacks."""
    second = behaviour_in_given_file(options)
    series = survey(file.source) if file.reader.name == "nwb" else None
    neural: Guess = {}
    try:
        block = read_file(file, _with_second_file(options, second))
    except ValueError:  # as for an NWB file of which nothing is loaded by default
        if series is None or options or not (neural := only(neural_series(series), *NEURAL)):
            raise
        block = read_file(file, neural)
    summary = summarise(block)
    if not (summary["units"] or "voltage" in options):
        neural = raw_voltage(summary) if series is None else neural_series(series)
    has_behaviour = any(signal["behaviour"] for signal in summary["signals"])
    if has_behaviour or second or not (summary["units"] or neural):
        return summary, neural | second | _scale_for_volts(block)
    own = behaviour_among(summary) if series is None else behaviour_series(series, neural)
    return summary, neural | (own or behaviour_beside(file, options, neural))


def _with_second_file(options: Options, guessed: Guess) -> Options:
    """`options` with the guesses about the behaviour file; or without it, if they have a blank."""
    if UNKNOWN in only(guessed, *PLACEHOLDERS).values():
        return {name: value for name, value in options.items() if name not in _JOINING}
    return options | {name: text for name, text in guessed.items() if text != UNKNOWN}


def _scale_for_volts(block: neo.Block) -> Guess:
    signals = (s for segment in block.segments for s in signals_of(segment) if is_behaviour(s))
    in_volts = any(signal.name in MOVEMENT and convertible(signal, pq.V) for signal in signals)
    return {"scale": UNKNOWN} if in_volts else {}
