"""A unit's measured rate over the values of a variable."""

from __future__ import annotations

from typing import TYPE_CHECKING

from neo_decoders.plots.names import rows_of, spell_unit
from neo_decoders.plots.style import TRUTH, new_axes, plain, tidy

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def plot_rate_map(
    table: pd.DataFrame, unit_id: str, *, fewest_bins: int = 3, ax: Axes | None = None
) -> Axes:
    """One unit of `rate_maps`: a picture over two channels, or a curve over one.

    A cell that was visited in under `fewest_bins` bins stays blank.
    """
    rows = rows_of(table, "rate_maps", ["x", "rate", "n_bins", "unit"], unit_id=str(unit_id))
    rows = rows.assign(rate=rows["rate"].where(rows["n_bins"] >= fewest_bins))
    first, ax = rows.iloc[0], ax or new_axes(size=(4.5, 3.6))[0]
    rate = _labelled("rate" if first["unit"] == "Hz" else "mean", first["unit"])
    ax.set(title=plain(f"unit {unit_id}"), xlabel=_axis_label(first, "x_name"))
    if "y" not in rows:
        ax.plot(rows["x"], rows["rate"], "o-", color=TRUTH, ms=3)
        ax.set_ylabel(rate)
        return tidy(ax)
    grid = rows.pivot(index="y", columns="x", values="rate")
    image = ax.pcolormesh(grid.columns, grid.index, grid.to_numpy(), cmap="viridis")
    ax.figure.colorbar(image, ax=ax, label=rate)
    ax.set_ylabel(_axis_label(first, "y_name"))
    return ax


def _axis_label(row: pd.Series, column: str) -> str:
    name = row[column] if row["variable"] in row[column] else f"{row[column]} {row['variable']}"
    return _labelled(name, row["variable_unit"].replace("dimensionless", ""))


def _labelled(name: str, unit: str) -> str:
    return plain(f"{name} ({spell_unit(unit)})" if unit else name)
