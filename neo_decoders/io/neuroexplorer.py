"""NeuroExplorer .nex files: a header, a header for each variable, then the variables' data.

Headers are read with Neo's layouts. The variables are read here, because ``NeuroExplorerRawIO``
joins a signal's fragments end to end and returns waveform variables as more trains.
"""

import re
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import neo
import numpy as np
from neo.rawio import neuroexplorerrawio as layouts

from neo_decoders.data.assembly.series import shares_of
from neo_decoders.data.observation import recorded_between
from neo_decoders.exceptions import InputError
from neo_decoders.io.acquisition.binary import (
    BinaryFile,
    check_signature,
    first_bytes,
    open_binary,
    text,
)
from neo_decoders.io.acquisition.parts import (
    Channel,
    ClockRun,
    Events,
    Fragments,
    ParsedRecording,
    SignalStream,
    Spikes,
    Unit,
    UnitMetadata,
    integer_codes,
)
from neo_decoders.io.acquisition.segments import read_recording
from neo_decoders.io.acquisition.selection import distinct_names
from neo_decoders.io.reader import Reader
from neo_decoders.messages import listing, spell
from neo_decoders.notes import note

NEURON, EVENT, INTERVAL, WAVEFORM, POPULATION_VECTOR, CONTINUOUS, MARKER = range(7)  # by type
RATES = (1e-6, 1e10)  # Hz; far beyond any real rate, so that only damage falls outside

_HEADER_BYTES = 544  # the file's header with its padding, which Neo's layout leaves out
_FIELD_NAME_BYTES = 64
# Plexon's programs name a unit by its channel and a letter, as in sig001a.
_UNIT_NAME = re.compile(r"(.*\d)_?([a-zU])(?:_wf)?")

Header = dict[str, Any]


def recognises(path: Path) -> bool:
    """Whether a file begins as a .nex or a .nex5 does."""
    return first_bytes(path, 4) in (b"NEX1", b"NEX5")


def read(
    path: Path,
    *,
    signals: Sequence[str] | None = None,
    sorting: str = "all",
    waveforms: bool = False,
    raw: bool = False,
) -> neo.Block:
    """Read a .nex, with a Segment from each Start or Resume event to the next Stop or Pause.

    The options are those of `neo_decoders.io.blackrock.read`. A unit's channel is taken from its
    name: ``sig001a`` is sorted, and ``sig001U`` or ``sig001i`` holds that channel's other spikes.
    """
    return read_recording(partial(parse_nex, waveforms=waveforms), path, signals, sorting, raw)


READER = Reader("neuroexplorer", recognises, read)


def parse_nex(path: Path, waveforms: bool) -> ParsedRecording:
    """Everything but the continuous samples, which stay on disk."""
    with open_binary(path) as file:
        header, variables = read_headers(file)
        trains, metadata = read_units(file, header, variables, waveforms)
        filled = [each for each in variables if each["n"]]
        marked = [each for each in filled if each["type"] in (EVENT, INTERVAL, MARKER)]
        marks = [own for variable in marked for own in _events(file, header, variable)]
        clock_run = ClockRun(_stretches(header, marks, trains.values()), trains, marks)
        cuts = np.array([start for start, _ in shares_of(clock_run.stretches.tolist())[1:]])
        for variable in filled:
            if variable["type"] == CONTINUOUS and variable["NPointsWave"]:
                clock_run.samples.update(_signal(file, header, variable, cuts))
    if vectors := [each["name"] for each in variables if each["type"] == POPULATION_VECTOR]:
        message = f"The population vectors {listing(vectors)} were not read."
        note("left out", "unread_variables", message, vectors)
    version, comment = header["version"], text(header["comment"])
    return ParsedRecording(
        clock_runs=[clock_run],
        streams=list(clock_run.samples),
        tick=1 / header["freq"],
        annotations={"spec": str(version), "neuroexplorer_version": version, "comment": comment},
        describe=lambda unit: metadata.get(unit, UnitMetadata("mV")),
    )


def read_headers(file: BinaryFile) -> tuple[Header, list[Header]]:
    """The header of the file, and that of each variable with its ``place`` among them."""
    if first_bytes(file.path, 4) == b"NEX5":
        raise InputError(
            f"{file.path.name} is a NeuroExplorer .nex5 file, for which Neo has no reader. Save it "
            "as .nex in NeuroExplorer."
        )
    check_signature(file, (b"NEX1",), "NeuroExplorer")
    header = file.record(layouts.GlobalHeader, 0)
    if not RATES[0] <= header["freq"] <= RATES[1]:
        raise file.damaged(f"its clock has {header['freq']:g} ticks a second")
    variables = file.records(layouts.EntityHeader, _HEADER_BYTES, header["nvar"], "the headers")
    data_start = _HEADER_BYTES + len(variables) * np.dtype(layouts.EntityHeader).itemsize
    for place, variable in enumerate(variables):
        name = variable["name"] = text(variable["name"]) or f"variable{place + 1}"
        variable["place"] = place
        if not NEURON <= variable["type"] <= MARKER:
            raise file.damaged(f"{name} is of the unknown type {variable['type']}")
        if variable["n"] and variable["offset"] < data_start:
            raise file.damaged(f"the data of {name} would lie within the headers")
    if (needed := sum(4 * max(variable["n"], 0) for variable in variables)) > file.size:
        file.check_span(data_start, needed, "the variables")
    return header, variables


def integers(file: BinaryFile, variable: Header, row: int = 0) -> np.ndarray:
    """A variable begins with its timestamps; some have a second row of as many integers."""
    count = variable["n"]
    offset = variable["offset"] + 4 * count * row if count else 0
    return file.array("<i4", offset, count, variable["name"]).astype(np.int64)


# Neurons, and the waveform variables that repeat their spikes


def read_units(
    file: BinaryFile, header: Header, variables: list[Header], waveforms: bool
) -> tuple[dict[Unit, Spikes], dict[Unit, UnitMetadata]]:
    """Each unit's spikes, and what is known of it.

    A waveform variable that belongs to no neuron is a unit only if there are no neurons, or if
    waveforms are asked for.
    """
    neurons = [each for each in variables if each["type"] == NEURON]
    waves = [each for each in variables if each["type"] == WAVEFORM]
    pairs = [(neuron, _waveforms_of(file, neuron, waves)) for neuron in neurons]
    taken = {own["place"] for _, own in pairs if own is not None}
    unpaired = [each for each in waves if each["place"] not in taken]
    if waveforms or not neurons:
        pairs += [(each, each) for each in unpaired]
    elif unread := [each["name"] for each in unpaired]:
        note(
            "left out",
            "unread_variables",
            f"The waveform variables {listing(unread)} belong to no neuron, and were not read. "
            f"{spell('waveforms', True)} makes them units.",
            unread,
        )
    [names] = distinct_names([("copy", [variable["name"] for variable, _ in pairs])])
    trains, metadata = {}, {}
    for name, (variable, own) in zip(names, pairs, strict=True):
        unit, times = _unit(name, names), integers(file, variable) / header["freq"]
        samples = _samples(file, header, own) if waveforms and own is not None else None
        trains[unit], metadata[unit] = Spikes(times, samples), _metadata(header, variable, own)
    if unsorted := [unit.name for unit in trains if unit.quality == "unsorted"]:
        message = f"By their last letter, {listing(unsorted)} were taken to hold unsorted spikes."
        note("guessed", "unsorted_units", message, unsorted)
    return trains, metadata


def _waveforms_of(file: BinaryFile, neuron: Header, waves: list[Header]) -> Header | None:
    """The waveform variable that is named after a neuron and has its times."""
    named = (each for each in waves if each["name"] == f"{neuron['name']}_wf")
    alike = (each for each in named if np.array_equal(integers(file, each), integers(file, neuron)))
    return next(alike, None)


def _unit(name: str, names: list[str]) -> Unit:
    match = _UNIT_NAME.fullmatch(name)
    if not match:
        return Unit(name, 1, name, "sorted")
    channel, letter = match.groups()
    # The letter i stands for unsorted spikes, unless the channel's units run up to it.
    is_ninth = name[: match.start(2)] + "h" + name[match.end(2) :] in names
    if letter == "U" or (letter == "i" and not is_ninth):
        return Unit(channel, 0, name, "unsorted")
    return Unit(channel, ord(letter) - ord("a") + 1, name, "sorted")


def _samples(file: BinaryFile, header: Header, variable: Header) -> np.ndarray:
    """(spikes, 1, samples) in millivolts. They follow the variable's timestamps."""
    count, width = variable["n"], variable["NPointsWave"]
    start = variable["offset"] + 4 * count if count else 0
    stored = file.array("<i2", start, count * width, variable["name"]).reshape(count, 1, width)
    shift = variable["MVOffset"] if header["version"] >= 105 else 0.0
    return (stored * variable["ADtoMV"] + shift).astype(np.float32)


def _metadata(header: Header, variable: Header, waves: Header | None) -> UnitMetadata:
    annotations = {"id": str(variable["place"])}
    if waves is None or not RATES[0] <= waves["WFrequency"] <= RATES[1]:
        return UnitMetadata("mV", annotations=annotations)
    is_stated = header["version"] >= 106 and waves["varVersion"] >= 102
    before = waves.get("PrethresholdTimeInSeconds") if is_stated else None
    return UnitMetadata("mV", waves["WFrequency"], before, annotations)


# Events, intervals and markers


def _stretches(header: Header, marks: list[Events], trains: Iterable[Spikes]) -> np.ndarray:
    """A file that was made from a .plx keeps the events that mark its pauses."""

    def times(*names: str) -> np.ndarray:
        events = (each for each in marks if each.durations is None)
        named = (each.times for each in events if each.name.lower() in names)
        return np.concatenate([np.empty(0), *named])

    start, stop = sorted([header["tbeg"] / header["freq"], header["tend"] / header["freq"]])
    spikes = np.concatenate([np.empty(0), *(each.times for each in trains)])
    return recorded_between(times("start", "resume"), times("stop", "pause"), (start, stop), spikes)


def _events(file: BinaryFile, header: Header, variable: Header) -> list[Events]:
    name, ticks = variable["name"], integers(file, variable)
    times = ticks / header["freq"]
    if variable["type"] == INTERVAL:
        durations = (integers(file, variable, row=1) - ticks) / header["freq"]
        return [Events(name, times, durations=durations)]
    fields = _marker_fields(file, variable) if variable["type"] == MARKER else []
    return [
        Events(
            name if len(fields) == 1 else f"{name}.{field}", times, integer_codes(labels), labels
        )
        for field, labels in fields
    ] or [Events(name, times)]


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


# Continuous variables


def _signal(
    file: BinaryFile, header: Header, variable: Header, cuts: np.ndarray
) -> dict[SignalStream, Fragments]:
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
    stream = SignalStream(
        name=name,
        channels=[Channel(name, "mV", variable["ADtoMV"], shift, "", {"channel_ids": place})],
        rate=rate,
        tick=1 / header["freq"],
        load=partial(_load, file.path, offset + 2 * firsts, lengths),
    )
    return {stream: Fragments(np.arange(len(starts)), starts, lengths)[lengths > 0]}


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
        parts = [file.array("<i2", offsets[fragment], lengths[fragment]) for fragment in which]
    return np.concatenate(parts, dtype=np.float32)[:, None], None
