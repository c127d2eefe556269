"""Estimates and binned recordings as the tables of pandas and xarray."""

from typing import Any

from neo_decoders.data.binned import Binned
from neo_decoders.data.decoded import Decoded
from neo_decoders.data.variables import MOVEMENT
from neo_decoders.errors import require
from neo_decoders.interop.outputs import outputs_of, provenance, row_labels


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
