"""The neurons of a .nex, and the waveform variables that repeat their spikes."""

import re

import numpy as np

from neo_decoders.io.acquisition.binary import BinaryFile
from neo_decoders.io.acquisition.parts import Spikes, Unit, UnitFacts
from neo_decoders.io.acquisition.selection import distinct_names
from neo_decoders.io.neuroexplorer.headers import NEURON, RATES, WAVEFORM, Header, integers

_UNIT_NAME = re.compile(r"(.*\d)_?([a-zU])(?:_wf)?")


def read_units(
    file: BinaryFile, header: Header, variables: list[Header], waveforms: bool
) -> tuple[dict[Unit, Spikes], dict[Unit, UnitFacts]]:
    """Each unit's spikes, and what is known of it.

    A waveform variable that belongs to no neuron is a unit only if there are no neurons, or if
    waveforms are asked for.
    """
    neurons = [each for each in variables if each["type"] == NEURON]
    shapes = [each for each in variables if each["type"] == WAVEFORM]
    pairs = [(neuron, _shapes_of(file, neuron, shapes)) for neuron in neurons]
    if waveforms or not neurons:
        taken = {own["place"] for _, own in pairs if own is not None}
        pairs += [(each, each) for each in shapes if each["place"] not in taken]
    [names] = distinct_names([("copy", [variable["name"] for variable, _ in pairs])])
    trains, facts = {}, {}
    for name, (variable, own) in zip(names, pairs, strict=True):
        unit, times = _unit(name, names), integers(file, variable) / header["freq"]
        samples = _samples(file, header, own) if waveforms and own is not None else None
        trains[unit], facts[unit] = Spikes(times, samples), _facts(header, variable, own)
    return trains, facts


def _shapes_of(file: BinaryFile, neuron: Header, shapes: list[Header]) -> Header | None:
    """The waveform variable that is named after a neuron and has its times."""
    named = (each for each in shapes if each["name"] == f"{neuron['name']}_wf")
    alike = (each for each in named if np.array_equal(integers(file, each), integers(file, neuron)))
    return next(alike, None)


def _unit(name: str, names: list[str]) -> Unit:
    match = _UNIT_NAME.fullmatch(name)
    if not match:
        return Unit(name, 1, name, "sorted")
    channel, letter = match.groups()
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


def _facts(header: Header, variable: Header, shapes: Header | None) -> UnitFacts:
    notes = {"id": str(variable["place"])}
    if shapes is None or not RATES[0] <= shapes["WFrequency"] <= RATES[1]:
        return UnitFacts("mV", annotations=notes)
    is_stated = header["version"] >= 106 and shapes["varVersion"] >= 102
    before = shapes.get("PrethresholdTimeInSeconds") if is_stated else None
    return UnitFacts("mV", shapes["WFrequency"], before, notes)
