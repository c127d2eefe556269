"""`rate_maps`: each unit's mean rate over the values of a variable (Wu et al. 2004, Figure 3)."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from neo_decoders.analysis import selection
from neo_decoders.data.binning import as_binned
from neo_decoders.data.units import Time
from neo_decoders.data.variables import Variable
from neo_decoders.exceptions import InputError
from neo_decoders.messages import check_count

if TYPE_CHECKING:
    import pandas as pd


def rate_maps(
    data: Any,
    variable: str = "position",
    *,
    n_cells: int = 12,
    lag: Time = "0 ms",
    bin_size: Time | None = None,
) -> pd.DataFrame:
    """Each unit's mean rate in each cell of a grid over a variable, with no model fitted.

    Parameters
    ----------
    variable
        The grid is over its first two channels, or its only one.
    n_cells
        The cells along each channel. They span its values, or a whole turn of an angle.
    lag
        How long spikes lead the behaviour.

    Returns
    -------
    A row for each ``unit_id`` and cell: the cell's centre ``x`` and, for two channels, ``y``; its
    ``n_bins``; and the ``rate`` in ``unit``, which is NaN for a cell that was never visited.
    ``variable``, ``x_name``, ``y_name`` and ``variable_unit`` say what the grid is of.
    """
    import pandas as pd

    binned, size = as_binned(data, bin_size), check_count("n_cells", n_cells, minimum=2)
    values, details = binned.values(variable).magnitude[:, :2], binned.variables[variable]
    activity = selection.lagged_activity(binned, lag)
    known = np.isfinite(values[activity.rows]).all(axis=1)
    if not known.any():
        raise InputError(f"No bin has both counts and a known {variable}. Check the recording.")
    places, centres = zip(
        *(_cells(channel, details, size) for channel in values[activity.rows[known]].T), strict=True
    )
    cells = np.ravel_multi_index(places, [size] * len(places))
    visits = np.bincount(cells, minlength=size ** len(places))
    totals = [np.bincount(cells, counts, len(visits)) for counts in activity.counts[known].T]
    unit = selection.activity_unit(binned)
    exposure = np.where(visits > 0, visits, np.nan) * (unit != "counts" or float(binned.bin_size))
    grid = zip("xy", np.meshgrid(*centres, indexing="ij"), strict=False)
    columns = {
        "unit_id": np.repeat(activity.unit_ids, len(visits)),
        **{axis: np.tile(each.ravel(), len(totals)) for axis, each in grid},
        "n_bins": np.tile(visits, len(totals)),
        "rate": (np.array(totals) / exposure).ravel(),
        "unit": "Hz" if unit == "counts" else unit,
        "variable": variable,
        **dict(zip(("x_name", "y_name"), details.channels, strict=False)),
        "variable_unit": details.unit,
    }
    return pd.DataFrame(columns)


def _cells(values: np.ndarray, variable: Variable, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The cell of each value, and the centre of each cell."""
    low, extent = values.min(), np.ptp(values) or 1.0
    if variable.wraps_at is not None and variable.period is not None:
        values, low, extent = variable.wrap(values), variable.wraps_at, variable.period
    places = np.minimum(((values - low) / extent * size).astype(int), size - 1)
    return places, low + (np.arange(size) + 0.5) * extent / size
