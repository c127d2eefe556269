"""Putting decoders in order, and naming their scores, alike in figures and tables."""

from __future__ import annotations

from typing import TYPE_CHECKING

from neo_decoders.errors import listing
from neo_decoders.registry.lookup import look_up

if TYPE_CHECKING:
    import pandas as pd

_NAMES = {"mse": "MSE", "r2": "R²", "correlation": "r"}


def rank(table: pd.DataFrame, *, metric: str, variable: str) -> pd.DataFrame:
    """A row a decoder, best first: ``mean``, ``sd``, ``scores``, ``unit`` and ``used_truth``.

    The scores are those of the table's folds, trials or recordings. Decoders that failed, or that
    do not have this score, are left out.
    """
    higher_is_better = look_up("metrics", metric).higher_is_better
    whole = table[table["axis"] == "all"]
    rows = whole[(whole["metric"] == metric) & (whole["variable"] == variable)]
    if rows.empty:
        held = dict.fromkeys(map("{} {}".format, whole["variable"], whole["metric"]))
        raise ValueError(f"There is no {variable} {metric} to rank by. Scores: {listing(held)}.")
    if rows["unit"].nunique() > 1:
        raise ValueError(
            f"The {variable} {metric} comes in several units: {listing(rows['unit'].unique())}. "
            "Rank one recording at a time, or by a score without a unit, such as r2."
        )
    ranked = rows.groupby("decoder", sort=False, as_index=False).agg(
        mean=("value", "mean"),
        sd=("value", "std"),
        scores=("value", list),
        unit=("unit", "first"),
        used_truth=("used_truth", "first"),
    )
    return ranked.sort_values("mean", ascending=not higher_is_better, kind="stable")


def score_name(variable: str, metric: str) -> str:
    """A score as people write it: ``velocity R²``."""
    return f"{variable} {_NAMES.get(metric, metric.replace('_', ' '))}"


def spell_unit(unit: str) -> str:
    """A table's unit as people write it: ``cm²/s²``."""
    return "°" if unit == "deg" else unit.replace("**2", "²").replace("**3", "³")
