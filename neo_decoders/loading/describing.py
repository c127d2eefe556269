"""What a file holds, and the options to read it with."""

import re
from typing import Any

import neo
import quantities as pq

from neo_decoders.data.units import convertible
from neo_decoders.data.variables import MOVEMENT
from neo_decoders.io import kilosort
from neo_decoders.io.options import NEURAL, only
from neo_decoders.io.placing import is_behaviour, signals_of
from neo_decoders.io.variables.assembly import names_anything
from neo_decoders.loading.guessing.behaviour import word_for
from neo_decoders.loading.guessing.series import UNKNOWN, Guess
from neo_decoders.loading.open_file import OpenFile
from neo_decoders.loading.reader_options import Options, check_names
from neo_decoders.loading.reading import read_file
from neo_decoders.loading.suggesting import suggest
from neo_decoders.loading.summary import Record, summarise

RAW_RATE = 10_000
"""Channels that are sampled at this many hertz or more hold raw voltage."""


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
    found: dict[str, Any] = {"file": str(file.path), "format": file.reader.name, "variables": None}
    if _lacks_rate(file, options):
        blanks = {
            name: UNKNOWN for name in ("spike_time_unit", "behaviour_file") if name not in options
        }
        return found | {
            "variables": _clusters(file),
            "summary": None,
            "suggested": blanks,
            "obstacle": None,
        }
    if file.variables is None:
        block = read_file(file, options)
        summary = summarise(block)
        suggested = _from_signals(block, summary, options)
        return found | {"summary": summary, "suggested": suggested, "obstacle": None}
    suggested, obstacle = suggest(file, options)
    found |= {"variables": file.variables.listing(), "summary": None}
    if names_anything(file.layout(options)) and not only(suggested, *NEURAL):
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
    rates = ("spike_time_unit", "time_unit", *["sampling_rate"] * ("behaviour_file" not in options))
    is_unsaid = file.reader.name == "kilosort" and not only(options, *rates)
    return is_unsaid and bool(kilosort.missing_options(file.path))


def _clusters(file: OpenFile) -> dict[str, str]:
    facts = kilosort.describe(file.path)
    labels = ", ".join(f"{count} {label}" for label, count in facts["labels"].items() if label)
    return {
        "spikes": f"{facts['n_spikes']:,}",
        "clusters": f"{facts['n_clusters']:,}" + f": {labels}" * bool(labels),
        "sampling rate": "not stated",
    }


def _from_signals(block: neo.Block, summary: Record, options: Options) -> Guess:
    """Options that would give a recording the behaviour or the neural data that it lacks."""
    channels = [*summary["signals"], *summary["unloaded_channels"]]
    is_raw = any((channel["rate"] or 0) >= RAW_RATE for channel in channels)
    if not summary["units"] and (not is_raw or "voltage" in options):
        return _scale_for_volts(block)
    voltage = {} if summary["units"] else {"voltage": "crossings"}
    if any(signal["behaviour"] for signal in summary["signals"]):
        return voltage | _scale_for_volts(block)
    return voltage | (_behaviour_among(summary) or {"behaviour_file": UNKNOWN})


def _scale_for_volts(block: neo.Block) -> Guess:
    signals = (s for segment in block.segments for s in signals_of(segment) if is_behaviour(s))
    in_volts = any(signal.name in MOVEMENT and convertible(signal, pq.V) for signal in signals)
    return {"scale": UNKNOWN} if in_volts else {}


def _behaviour_among(summary: Record) -> Guess:
    """Whole signals, then channels, that are named as behaviour; failing that, analog inputs."""
    whole = [s["name"] for s in summary["signals"] if len(s["channels"]) in (2, 3)]
    if likely := _matching(whole, "^(?!.*(eye|targ)).*(pos|hand|cursor|joy)"):
        return {"position": likely[0]}
    names = [name for s in summary["signals"] for name in s["channels"] or [s["name"]]]
    names += [channel["name"] for channel in summary["unloaded_channels"]]
    others = _other_variables([signal["name"] for signal in summary["signals"]])
    others = others or _other_variables(names)
    likely = _matching(names, "^(?!.*(eye|targ|force|emg)).*(pos|hand|cursor|joy|(^|[^a-z])[xy]$)")
    likely = likely or ([] if others else _matching(names, "^ainp|^analog|^ai|^ad"))
    return ({"position": ",".join(likely[:2]), "scale": UNKNOWN} if likely else {}) | others


def _other_variables(names: list[str]) -> Guess:
    by_word: dict[str, list[str]] = {}
    for name in names:
        if (word := word_for(name)) not in (None, *MOVEMENT) and not _matching([name], "eye|targ"):
            by_word.setdefault(str(word), []).append(name)
    pairs = [f"{word}={','.join(own)}" for word, own in by_word.items()]
    return {"behaviour": ",".join(pairs)} if pairs else {}


def _matching(names: list[str], pattern: str) -> list[str]:
    return [name for name in names if re.search(pattern, name.lower())]
