"""NeuroExplorer .nex files.

Headers are read with Neo's layouts. The variables are read here, because ``NeuroExplorerRawIO``
joins a signal's fragments end to end and returns waveform variables as more trains.
"""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import neo
import numpy as np
from neo.rawio import neuroexplorerrawio as layouts

from neo_decoders.io.acquisition.assembly import integer_codes, read_recording
from neo_decoders.io.acquisition.binary import (
    BinaryFile,
    check_signature,
    first_bytes,
    open_binary,
    text,
)
from neo_decoders.io.acquisition.parts import (
    Channel,
    Marks,
    Pieces,
    Recording,
    Stream,
    Timeline,
    Unit,
)
from neo_decoders.io.acquisition.selection import distinct_names
from neo_decoders.io.reader import Reader

_NEURON, _EVENT, _INTERVAL, _WAVEFORM, _POPULATION_VECTOR, _CONTINUOUS, _MARKER = range(7)
_HEADER_BYTES = 544
_FIELD_NAME_BYTES = 64
_RATES = (1e-6, 1e10)
_UNIT_NAME = re.compile(r"(.*\d)_?([a-zU])(?:_wf)?")

Header = dict[str, Any]


def recognises(path: Path) -> bool:
    """Whether a file begins as a .nex or a .nex5 does."""
    return first_bytes(path, 4) in (b"NEX1", b"NEX5")


def read(path: Path, *, signals: Sequence[str] | None = None, sorting: str = "all") -> neo.Block:
    """Read a .nex as one Segment.

    The options are those of `neo_decoders.io.blackrock.read`. A unit's channel is taken from its
    name: ``sig001a`` is sorted, and ``sig001U`` or ``sig001i`` holds that channel's other spikes.
    """
    return read_recording(_parse, path, signals, sorting)


def _parse(path: Path) -> Recording:
    with open_binary(path) as file:
        header, variables = _read_headers(file)
        tick = 1 / header["freq"]
        start, stop = sorted([header["tbeg"] / header["freq"], header["tend"] / header["freq"]])
        timeline = Timeline(np.array([[start, stop]]), _trains(file, header, variables))
        for variable in variables:
            if variable["type"] == _CONTINUOUS and variable["n"] and variable["NPointsWave"]:
                timeline.samples.update(_signal(file, header, variable))
            elif variable["type"] in (_EVENT, _INTERVAL, _MARKER) and variable["n"]:
                timeline.marks += _marks(file, header, variable)
    annotations = {"spec": str(header["version"])}
    return Recording([timeline], list(timeline.samples), tick, annotations=annotations)


def _read_headers(file: BinaryFile) -> tuple[Header, list[Header]]:
    if first_bytes(file.path, 4) == b"NEX5":
        raise ValueError(
            f"{file.path.name} is a NeuroExplorer .nex5 file, for which Neo has no reader. Save it "
            "as .nex in NeuroExplorer."
        )
    check_signature(file, (b"NEX1",), "NeuroExplorer")
    header = file.record(layouts.GlobalHeader, 0)
    if not _RATES[0] <= header["freq"] <= _RATES[1]:
        raise file.damaged(f"its clock has {header['freq']:g} ticks a second")
    variables = file.records(layouts.EntityHeader, _HEADER_BYTES, header["nvar"], "the headers")
    data_start = _HEADER_BYTES + len(variables) * np.dtype(layouts.EntityHeader).itemsize
    for place, variable in enumerate(variables):
        name = variable["name"] = text(variable["name"]) or f"variable{place + 1}"
        if not _NEURON <= variable["type"] <= _MARKER:
            raise file.damaged(f"{name} is of the unknown type {variable['type']}")
        if variable["n"] and variable["offset"] < data_start:
            raise file.damaged(f"the data of {name} would lie within the headers")
    if (needed := sum(4 * max(variable["n"], 0) for variable in variables)) > file.size:
        file.check_span(data_start, needed, "the variables")
    return header, variables


def _integers(file: BinaryFile, variable: Header, row: int = 0) -> np.ndarray:
    """A variable begins with its timestamps; some have a second row of as many integers."""
    count = variable["n"]
    offset = variable["offset"] + 4 * count * row if count else 0
    return file.array("<i4", offset, count, variable["name"]).astype(np.int64)


def _trains(file: BinaryFile, header: Header, variables: list[Header]) -> dict[Unit, np.ndarray]:
    """Waveform variables repeat the spikes of neurons, so they count only where there are none."""
    neurons = [each for each in variables if each["type"] == _NEURON]
    neurons = neurons or [each for each in variables if each["type"] == _WAVEFORM]
    [names] = distinct_names([("copy", [neuron["name"] for neuron in neurons])])
    return {
        _unit(name, names): _integers(file, neuron) / header["freq"]
        for name, neuron in zip(names, neurons, strict=True)
    }


def _unit(name: str, names: list[str]) -> Unit:
    match = _UNIT_NAME.fullmatch(name)
    if not match:
        return Unit(name, 1, name, "sorted")
    channel, letter = match.groups()
    is_ninth = name[: match.start(2)] + "h" + name[match.end(2) :] in names
    if letter == "U" or (letter == "i" and not is_ninth):
        return Unit(channel, 0, name, "unsorted")
    return Unit(channel, ord(letter) - ord("a") + 1, name, "sorted")


def _marks(file: BinaryFile, header: Header, variable: Header) -> list[Marks]:
    name, ticks = variable["name"], _integers(file, variable)
    times = ticks / header["freq"]
    if variable["type"] == _INTERVAL:
        durations = (_integers(file, variable, row=1) - ticks) / header["freq"]
        return [Marks(name, times, durations=durations)]
    fields = _marker_fields(file, variable) if variable["type"] == _MARKER else []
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


def _signal(file: BinaryFile, header: Header, variable: Header) -> dict[Stream, Pieces]:
    """A continuous variable has its fragments' times, their first samples, then all samples."""
    name, rate, n_samples = variable["name"], variable["WFrequency"], variable["NPointsWave"]
    starts, firsts = _integers(file, variable) / header["freq"], _integers(file, variable, row=1)
    offset, lengths = variable["offset"] + 8 * variable["n"], np.diff(firsts, append=n_samples)
    file.check_span(offset, 2 * n_samples, name)
    if firsts[0] != 0 or (lengths < 0).any():
        raise file.damaged(f"the fragments of {name} are out of order")
    shift = variable["MVOffset"] if header["version"] >= 105 else 0.0
    if not (_RATES[0] <= rate <= _RATES[1] and np.isfinite([variable["ADtoMV"], shift]).all()):
        raise file.damaged(f"the rate ({rate:g} Hz) or the scale of {name} makes no sense")
    stream = Stream(
        name=name,
        channels=[Channel(name, "mV", variable["ADtoMV"], shift)],
        rate=rate,
        tick=1 / header["freq"],
        load=partial(_load, file.path, offset + 2 * firsts, lengths),
    )
    return {stream: Pieces(np.arange(len(starts)), starts, lengths)[lengths > 0]}


def _load(
    path: Path, offsets: np.ndarray, lengths: np.ndarray, which: np.ndarray, _columns: list[int]
) -> tuple[np.ndarray, None]:
    with open_binary(path) as file:
        parts = [file.array("<i2", offsets[piece], lengths[piece]) for piece in which]
    return np.concatenate(parts, dtype=np.float32)[:, None], None


READER = Reader("neuroexplorer", recognises, read)
