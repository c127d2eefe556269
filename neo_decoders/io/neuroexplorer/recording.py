"""A .nex as the plain parts of a recording."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path

import numpy as np

from neo_decoders.data.timing.pauses import recorded_between
from neo_decoders.io.acquisition.assembly import integer_codes
from neo_decoders.io.acquisition.binary import BinaryFile, open_binary, text
from neo_decoders.io.acquisition.parts import (
    Channel,
    Marks,
    Pieces,
    Recording,
    Spikes,
    Stream,
    Timeline,
    UnitFacts,
)
from neo_decoders.io.neuroexplorer.headers import (
    CONTINUOUS,
    EVENT,
    INTERVAL,
    MARKER,
    RATES,
    Header,
    integers,
    read_headers,
)
from neo_decoders.io.neuroexplorer.spikes import read_units
from neo_decoders.io.shares import shares

_FIELD_NAME_BYTES = 64


def parse_nex(path: Path, waveforms: bool) -> Recording:
    """Everything but the continuous samples, which stay on disk."""
    with open_binary(path) as file:
        header, variables = read_headers(file)
        trains, facts = read_units(file, header, variables, waveforms)
        filled = [each for each in variables if each["n"]]
        marked = [each for each in filled if each["type"] in (EVENT, INTERVAL, MARKER)]
        marks = [own for variable in marked for own in _marks(file, header, variable)]
        timeline = Timeline(_stretches(header, marks, trains.values()), trains, marks)
        cuts = np.array([start for start, _ in shares(timeline.stretches)[1:]])
        for variable in filled:
            if variable["type"] == CONTINUOUS and variable["NPointsWave"]:
                timeline.samples.update(_signal(file, header, variable, cuts))
    version, comment = header["version"], text(header["comment"])
    return Recording(
        timelines=[timeline],
        streams=list(timeline.samples),
        tick=1 / header["freq"],
        annotations={"spec": str(version), "neuroexplorer_version": version, "comment": comment},
        describe=lambda unit: facts.get(unit, UnitFacts("mV")),
    )


def _stretches(header: Header, marks: list[Marks], trains: Iterable[Spikes]) -> np.ndarray:
    """A file that was made from a .plx keeps the events that mark its pauses."""

    def times(*names: str) -> np.ndarray:
        events = (each for each in marks if each.durations is None)
        named = (each.times for each in events if each.name.lower() in names)
        return np.concatenate([np.empty(0), *named])

    start, stop = sorted([header["tbeg"] / header["freq"], header["tend"] / header["freq"]])
    spikes = np.concatenate([np.empty(0), *(each.times for each in trains)])
    return recorded_between(times("start", "resume"), times("stop", "pause"), (start, stop), spikes)


def _marks(file: BinaryFile, header: Header, variable: Header) -> list[Marks]:
    name, ticks = variable["name"], integers(file, variable)
    times = ticks / header["freq"]
    if variable["type"] == INTERVAL:
        durations = (integers(file, variable, row=1) - ticks) / header["freq"]
        return [Marks(name, times, durations=durations)]
    fields = _marker_fields(file, variable) if variable["type"] == MARKER else []
    return [
        Marks(name if len(fields) == 1 else f"{name}.{field}", times, integer_codes(labels), labels)
        for field, labels in fields
    ] or [Marks(name, times)]


def _marker_fields(file: BinaryFile, variable: Header) -> list[tuple[str, np.ndarray]]:
    """After a marker's timestamps come its fields: a name, then a fixed-width text an event."""
    count, width, name = variable["n"], variable["MarkerLength"], variable["name"]
    if not variable["NMarkers"]:
        return []
    if width <= 0:
        raise file.damaged(f"the values of {name} are {width} bytes long")
    size = _FIELD_NAME_BYTES + count * width
    raw = file.read(variable["offset"] + 4 * count, variable["NMarkers"] * size, name)
    fields = []
    for start in range(0, len(raw), size):
        values = np.frombuffer(raw, f"S{width}", count, start + _FIELD_NAME_BYTES)
        labels = np.array([text(value) for value in values])
        fields.append((text(raw[start : start + _FIELD_NAME_BYTES]), labels))
    return fields


def _signal(
    file: BinaryFile, header: Header, variable: Header, cuts: np.ndarray
) -> dict[Stream, Pieces]:
    """A continuous variable has its fragments' times, their first samples, then all samples."""
    name, rate, n_samples = variable["name"], variable["WFrequency"], variable["NPointsWave"]
    starts, firsts = integers(file, variable) / header["freq"], integers(file, variable, row=1)
    offset, lengths = variable["offset"] + 8 * variable["n"], np.diff(firsts, append=n_samples)
    file.check_span(offset, 2 * n_samples, name)
    if firsts[0] != 0 or (lengths < 0).any():
        raise file.damaged(f"the fragments of {name} are out of order")
    shift = variable["MVOffset"] if header["version"] >= 105 else 0.0
    if not (RATES[0] <= rate <= RATES[1] and np.isfinite([variable["ADtoMV"], shift]).all()):
        raise file.damaged(f"the rate ({rate:g} Hz) or the scale of {name} makes no sense")
    starts, firsts = _cut(starts, firsts, lengths, rate, cuts)
    lengths, place = np.diff(firsts, append=n_samples), str(variable["place"])
    stream = Stream(
        name=name,
        channels=[Channel(name, "mV", variable["ADtoMV"], shift, "", {"channel_ids": place})],
        rate=rate,
        tick=1 / header["freq"],
        load=partial(_load, file.path, offset + 2 * firsts, lengths),
    )
    return {stream: Pieces(np.arange(len(starts)), starts, lengths)[lengths > 0]}


def _cut(
    starts: np.ndarray, firsts: np.ndarray, lengths: np.ndarray, rate: float, cuts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fragments' times and first samples, with those that run through a pause split at `cuts`."""
    homes = np.maximum(np.searchsorted(starts, cuts, side="right") - 1, 0)
    rows = np.floor((cuts - starts[homes]) * rate).astype(np.int64) + 1
    inside = (rows > 0) & (rows < lengths[homes])
    homes, rows = homes[inside], rows[inside]
    return (
        np.insert(starts, homes + 1, starts[homes] + rows / rate),
        np.insert(firsts, homes + 1, firsts[homes] + rows),
    )


def _load(
    path: Path, offsets: np.ndarray, lengths: np.ndarray, which: np.ndarray, _columns: list[int]
) -> tuple[np.ndarray, None]:
    with open_binary(path) as file:
        parts = [file.array("<i2", offsets[piece], lengths[piece]) for piece in which]
    return np.concatenate(parts, dtype=np.float32)[:, None], None
