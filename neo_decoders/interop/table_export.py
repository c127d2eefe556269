"""Estimates and binned recordings as the tables of pandas and xarray.

What every export of a `Decoded` or a `Binned` holds: named arrays, each with its facts.
"""

from typing import Any, NamedTuple

import numpy as np
import quantities as pq

from neo_decoders.data.binned import Binned
from neo_decoders.data.decoded import Decoded
from neo_decoders.data.timeline import spans
from neo_decoders.data.units import unit_name
from neo_decoders.data.variables import MOVEMENT
from neo_decoders.errors import warn
from neo_decoders.exceptions import InputError
from neo_decoders.messages import require


class Output(NamedTuple):
    """(bins, channels) numbers, each channel's name, and plain facts such as ``units``."""

    values: np.ndarray
    channels: tuple[str, ...]
    notes: dict[str, Any]


def check_exportable(data: Any) -> None:
    """Refuse anything but a `Decoded` or a `Binned`."""
    if not isinstance(data, Decoded | Binned):
        raise InputError(
            f"Cannot convert a {type(data).__name__}. Give a Decoded, or a Binned from bin_block."
        )


def outputs_of(data: Decoded | Binned, uncertainty: bool) -> dict[str, Output]:
    """A recording's counts, each variable, and with `uncertainty` an estimate's other arrays."""
    check_exportable(data)
    found = {}
    if isinstance(data, Binned):
        notes = _unit(data.features.units) | data.features.annotations()
        found["counts"] = Output(np.array(data.counts), data.unit_ids, notes)
    for name, variable in data.variables.items():
        notes = _unit(variable.units) | ({} if name in MOVEMENT else {"role": "behaviour"})
        notes |= {"circular": int(variable.circular)} if variable.is_angle else {}
        found[name] = Output(np.array(data.values(name)), variable.channels, notes)
    if isinstance(data, Binned) or not uncertainty:
        return found
    for name in (name for name in data.variables if name in data.covariances):
        spread = pq.Quantity(data.std(name))
        found[f"{name}_std"] = Output(spread.magnitude, found[name].channels, _unit(spread))
    if data.mode_probabilities is not None:
        found["mode_probabilities"] = Output(np.array(data.mode_probabilities), data.mode_names, {})
    return found


def provenance(data: Decoded | Binned) -> dict[str, Any]:
    """Who made an estimate, and what it knew. Flags are 0 or 1, since netCDF has no booleans."""
    if isinstance(data, Binned):
        return {}
    flags = {name: int(getattr(data, name)) for name in ("smoothed", "seen_in_training")}
    return {"decoder": data.decoder, "used_truth": data.used_truth} | flags


def row_labels(data: Decoded | Binned) -> dict[str, np.ndarray]:
    """Each bin's stretch, trial (-1 for none) and epoch label."""
    trial = np.full(len(data), -1)
    for number, (start, stop) in enumerate(data.trials):
        trial[start:stop] = number
    stretch = np.repeat(np.arange(len(data.lengths)), data.lengths)
    return {"stretch": stretch, "trial": trial, "epoch": np.array(data.epochs)}


def running_starts(data: Decoded | Binned) -> np.ndarray:
    """When each stretch starts, in seconds. If the clock starts again, they are laid end to end."""
    starts, width = data.starts.magnitude, float(data.bin_size)
    if (starts[1:] >= starts[:-1] + (data.lengths[:-1] - 0.5) * width).all():
        return starts
    warn("The clock starts again between stretches, so they were laid end to end from 0 s.")
    return spans(data.lengths)[:, 0] * width


def _unit(values: pq.Quantity) -> dict[str, Any]:
    return {} if unit_name(values) == "dimensionless" else {"units": unit_name(values)}


def to_pandas(data: Decoded | Binned, *, uncertainty: bool = False) -> Any:
    """A DataFrame with a row a bin, indexed by each bin's start in seconds.

    Columns have two levels, variable and channel: ``table["position"]`` has ``x`` and ``y``. After
    them come ``stretch``, ``trial`` and ``epoch``. ``attrs`` has the units, and the decoder's name
    and what it was told. With `uncertainty`, there is also ``position_std`` and so on.
    """
    import pandas as pd

    outputs, index = outputs_of(data, uncertainty), pd.Index(data.times.magnitude, name="time")
    parts = {name: pd.DataFrame(v, index, list(names)) for name, (v, names, _) in outputs.items()}
    for name, labels in row_labels(data).items():
        parts.setdefault(name, pd.DataFrame({"": labels}, index))
    table = pd.concat(parts, axis=1, names=["variable", "channel"])
    table.attrs = provenance(data) | {"variables": {n: each.notes for n, each in outputs.items()}}
    return table


def to_xarray(data: Decoded | Binned, *, uncertainty: bool = False) -> Any:
    """A ``Dataset`` with an array a variable, along ``time``: each bin's start in seconds.

    ``stretch``, ``trial`` and ``epoch`` are coordinates. ``attrs`` has the units, and the decoder's
    name and what it was told. With `uncertainty`, there is also ``position_std`` and so on.
    """
    xarray = require("xarray", "xarray")
    outputs = outputs_of(data, uncertainty)
    arrays, coordinates = {}, dict[str, Any](time=("time", data.times.magnitude, {"units": "s"}))
    for name, (values, channels, notes) in outputs.items():
        dimension = _dimension(name if name in data.variables else name.removesuffix("_std"))
        arrays[name], coordinates[dimension] = (("time", dimension), values, notes), list(channels)
    labels = {name: ("time", each) for name, each in row_labels(data).items() if name not in arrays}
    return xarray.Dataset(arrays, coordinates | labels, provenance(data))


def _dimension(name: str) -> str:
    own = dict.fromkeys(MOVEMENT, "axis") | {"counts": "unit", "mode_probabilities": "mode"}
    return own.get(name, f"{name}_channel")
