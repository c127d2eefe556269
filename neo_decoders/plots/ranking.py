"""Putting decoders in order, alike in figures and tables."""

from __future__ import annotations

from typing import TYPE_CHECKING

from neo_decoders.exceptions import InputError
from neo_decoders.messages import listing
from neo_decoders.registry.lookup import look_up

if TYPE_CHECKING:
    import pandas as pd

_FLAGS = ("smoothed", "seen_in_training", "drifts")


def rank(table: pd.DataFrame, *, metric: str, variable: str) -> pd.DataFrame:
    """A row a decoder, best first: ``mean``, ``sd``, ``scores``, ``chance``, ``unit``, the flags.

    The scores are those of the table's folds, trials or recordings. Decoders that failed, or that
    do not have this score, are left out.
    """
    higher_is_better = look_up("metrics", metric).higher_is_better
    rows = score_rows(table, metric=metric, variable=variable)
    ranked = by_decoder(rows[rows["axis"] == "all"])
    return ranked.sort_values("mean", ascending=not higher_is_better, kind="stable")


def score_rows(table: pd.DataFrame, *, metric: str, variable: str) -> pd.DataFrame:
    """The rows of one score. Without movement, "position" stands for the first variable."""
    scored = table.dropna(subset="variable")
    if variable == "position" and not scored["variable"].isin(["position", "velocity"]).any():
        variable = next(iter(scored["variable"]), variable)
    rows = scored[(scored["metric"] == metric) & (scored["variable"] == variable)]
    if rows.empty:
        held = dict.fromkeys(map("{} {}".format, scored["variable"], scored["metric"]))
        raise InputError(f"There is no {variable} {metric} to rank by. Scores: {listing(held)}.")
    if rows["unit"].nunique() > 1:
        raise InputError(
            f"The {variable} {metric} comes in several units: {listing(rows['unit'].unique())}. "
            "Rank one recording at a time, or by a score without a unit, such as r2."
        )
    return rows


def by_decoder(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows of one score summed up for each decoder, in the table's order."""
    flags = {name: rows[name].eq(True) if name in rows else False for name in _FLAGS}
    rows = rows.assign(chance=rows.get("chance", float("nan")), **flags)
    return rows.groupby("decoder", sort=False, as_index=False).agg(
        mean=("value", "mean"),
        sd=("value", "std"),
        scores=("value", list),
        chance=("chance", "mean"),
        **{name: (name, "first") for name in ("variable", "unit", "used_truth")},
        **{name: (name, "any") for name in _FLAGS},
    )
