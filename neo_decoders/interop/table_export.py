"""Estimates and binned recordings as the tables of pandas and xarray."""

from typing import Any

import numpy as np

from neo_decoders.data.binned import Binned
from neo_decoders.data.decoded import Decoded
from neo_decoders.data.flat import UNCERTAINTY, VARIABLES, Flat, NamedArray
from neo_decoders.data.units import unit_name
from neo_decoders.data.variables import MOVEMENT
from neo_decoders.exceptions import InputError
from neo_decoders.messages import listing, require
from neo_decoders.notes import attach, collect, merge, note


def to_pandas(data: Decoded | Binned, *, uncertainty: bool = False) -> Any:
    """A DataFrame with a row a bin, indexed by each bin's start in seconds.

    Columns have two levels, variable and channel: ``table["position"]`` has ``x`` and ``y``. After
    them come ``stretch``, ``trial`` and ``epoch``. ``attrs`` has the units, the decoder's name and
    what it was told, and the notes for `get_notes`. With `uncertainty`, there is also
    ``position_std`` and so on.
    """
    import pandas as pd

    flat = flatten(data)
    arrays, index = table_arrays(flat, uncertainty), pd.Index(data.times.magnitude, name="time")
    parts = {a.name: pd.DataFrame(np.array(a.values), index, list(a.channels)) for a in arrays}
    with collect("export") as made:
        for name, labels in _row_labels(flat, arrays).items():
            parts[name] = pd.DataFrame({"": labels}, index)
    table = pd.concat(parts, axis=1, names=["variable", "channel"])
    table.attrs = provenance_attrs(flat) | {"variables": {a.name: array_attrs(a) for a in arrays}}
    attach(table, merge(flat.notes, made))
    return table


def to_xarray(data: Decoded | Binned, *, uncertainty: bool = False) -> Any:
    """A ``Dataset`` with an array a variable, along ``time``: each bin's start in seconds.

    ``stretch``, ``trial`` and ``epoch`` are coordinates. ``attrs`` has the units, the decoder's
    name and what it was told, and the notes for `get_notes`. With `uncertainty`, there is also
    ``position_std`` and so on.
    """
    xarray = require("xarray", "xarray")
    flat = flatten(data)
    arrays, variables = table_arrays(flat, uncertainty), {}
    coordinates: dict[str, Any] = {"time": ("time", data.times.magnitude, {"units": "s"})}
    for array in arrays:
        dimension = _channel_dimension(array.variable_name)
        variables[array.name] = ("time", dimension), np.array(array.values), array_attrs(array)
        coordinates[dimension] = list(array.channels)
    with collect("export") as made:
        coordinates |= {name: ("time", each) for name, each in _row_labels(flat, arrays).items()}
    dataset = xarray.Dataset(variables, coordinates, provenance_attrs(flat))
    attach(dataset, merge(flat.notes, made))
    return dataset


def flatten(data: Any) -> Flat:
    """The flat form of a `Decoded` or a `Binned`. Anything else is refused."""
    if not isinstance(data, Decoded | Binned):
        raise InputError(
            f"Cannot convert a {type(data).__name__}. Give a Decoded, or a Binned from bin_block.",
            option="data",
        )
    return data._flatten().with_xyz_targets()


def table_arrays(flat: Flat, uncertainty: bool) -> list[NamedArray]:
    """A recording's counts, each variable, and with `uncertainty` their errors and the modes."""
    arrays = flat.with_role("counts", *VARIABLES)
    if uncertainty:
        # The acceleration of a decoder's state is not exported, so neither is its error.
        names = {"mode_probabilities", *(array.name for array in arrays)}
        arrays += [array for array in flat.with_role(*UNCERTAINTY) if array.variable_name in names]
    return arrays


def array_attrs(array: NamedArray) -> dict[str, Any]:
    """An array's ``units``, if it has any, and its facts."""
    unit = unit_name(array.values)
    return ({} if unit == "dimensionless" else {"units": unit}) | _without_booleans(array.facts)


def provenance_attrs(flat: Flat) -> dict[str, Any]:
    """Which decoder made an estimate, and what it knew. A recording has nothing to say."""
    return {} if flat.provenance is None else _without_booleans(flat.provenance.annotations())


def _without_booleans(attrs: dict[str, Any]) -> dict[str, Any]:
    """Flags as 0 or 1, since netCDF has no booleans."""
    return {key: int(v) if isinstance(v, bool | np.bool_) else v for key, v in attrs.items()}


def _row_labels(flat: Flat, arrays: list[NamedArray]) -> dict[str, np.ndarray]:
    """The stretch, trial and epoch of each bin, except where a variable has taken the name."""
    labels = flat.row_labels()
    if taken := [array.name for array in arrays if array.name in labels]:
        note(
            "left out",
            "row_labels",
            f"The table does not label its rows by {listing(taken)}, since a variable has that "
            "name. Rename the variable to get both.",
            taken,
        )
    return {name: each for name, each in labels.items() if name not in taken}


def _channel_dimension(name: str) -> str:
    usual = dict.fromkeys(MOVEMENT, "axis") | {"counts": "unit", "mode_probabilities": "mode"}
    return usual.get(name, f"{name}_channel")
