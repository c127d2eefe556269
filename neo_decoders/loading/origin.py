"""The record of how a file was read, with which another can be read in the same way."""

import os
from collections.abc import Mapping
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.units import unit_name
from neo_decoders.io.options import (
    BEHAVIOUR,
    NEURAL,
    SECOND_FILES,
    as_pairs,
    as_sources,
    only,
)
from neo_decoders.voltage.options import VOLTAGE_OPTIONS

_OF_ONE_RECORDING = (*SECOND_FILES, "clock_offset")
_EXCLUSIVE = (
    (*NEURAL, "voltage"),
    ("behaviour_times", "sampling_rate"),
    ("scale", "length_unit"),
    ("trials", "trial_ids", "trial_codes"),
    ("targets", "target_codes"),
)
"""Options of which each takes the place of the others."""

_DEPENDENT = {"trials": ("first_bin",), "spikes": ("spike_time_unit",), "voltage": VOLTAGE_OPTIONS}
"""Options that have no use without another."""


def record_reading(block: neo.Block, format: str, options: Mapping[str, Any]) -> None:
    """Set ``origin["read"]``: the format, the options as plain values, and which files joined."""
    kept = {}
    for name, value in options.items():
        try:
            kept[name] = plain(value)
        except TypeError:  # an object, such as a decoder, cannot be written down
            continue
    record = {
        "format": format,
        "options": {name: kept[name] for name in kept if name not in _OF_ONE_RECORDING},
        "second_files": [name for name in SECOND_FILES if name in options],
    }
    origin = block.annotations.get("origin", {})
    if isinstance(origin, dict):  # a file or a plugin may use the word for something else
        block.annotations["origin"] = origin | {"read": record}


def options_like(record: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """The options in a `record` of reading, with `given` in place of those that they contradict."""
    displaced = [name for group in _EXCLUSIVE if only(given, *group) for name in group]
    displaced += [name for gone in set(displaced) - set(given) for name in _DEPENDENT.get(gone, ())]
    options = {name: value for name, value in record["options"].items() if name not in displaced}
    names = {*only(options | dict(given), *NEURAL), *BEHAVIOUR}
    names |= set(as_sources(given.get("behaviour", options.get("behaviour"))))
    merged = {}
    for option in only(options, "unit_of", "channel_names", "circular"):
        earlier = {name: value for name, value in as_pairs(options[option]) if name in names}
        later = dict(as_pairs(given.get(option, {})))
        if earlier or "behaviour" in given:
            merged[option] = given[option] if None in later else earlier | later
    return options | dict(given) | merged


def plain(value: Any) -> Any:
    """An option's value as JSON holds it, in a form that `read` takes again."""
    if isinstance(value, pq.Quantity):
        numbers = ",".join(map(repr, np.ravel(value.magnitude).astype(float).tolist()))
        return f"{numbers} {unit_name(value)}"
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(name): plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, str | int | float | None):
        return value
    raise TypeError(type(value).__name__)
