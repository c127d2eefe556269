"""The scores of one estimate: a table a variable, with a row a channel."""

from __future__ import annotations

from typing import TYPE_CHECKING

from neo_decoders.plots.names import advantages, score_name
from neo_decoders.plots.scores import flat_channels
from neo_decoders.report.content import MISSING, Table
from neo_decoders.report.score_text import (
    DRIFT_NOTE,
    READING_ORDER,
    flat_note,
    score_text,
    sentence,
    swamping_note,
)

if TYPE_CHECKING:
    import pandas as pd


def estimate_tables(scores: pd.DataFrame, unadapted: pd.DataFrame | None = None) -> list[Table]:
    """From the table of `score`, and that of the same decoder before it adapted."""
    return [_table(name, scores, unadapted) for name in scores["variable"].unique()]


def _table(variable: str, scores: pd.DataFrame, unadapted: pd.DataFrame | None) -> Table:
    own = scores[scores["variable"] == variable]
    channels = [axis for axis in own["axis"].unique() if axis != "all"]
    if len(channels) < 2:
        own, channels = own[own["metric"] != "variance_weighted_r2"], []
    units, flat = dict(zip(own["metric"], own["unit"], strict=True)), flat_channels(own)
    units = {metric: units[metric] for metric in (*READING_ORDER, *units) if metric in units}

    def row(label: str, table: pd.DataFrame, axis: str = "all", column: str = "value") -> list[str]:
        rows = table[(table["variable"] == variable) & (table["axis"] == axis)]
        values = dict(zip(rows["metric"], rows[column], strict=True))
        return [label, *(score_text(m, values[m]) if m in values else MISSING for m in units)]

    rows = [row("all", own), *(row(c + " (nearly flat)" * (c in flat), own, c) for c in channels)]
    if "chance" in own:
        rows.append(row("all, by chance", own, column="chance"))
    if unadapted is not None:
        rows.append(row("all, without adapting", unadapted))
    notes = [sentence(each) for each in advantages(own.iloc[0])]
    notes += [DRIFT_NOTE] if own["drifts"].any() else swamping_note(own)
    notes += flat_note(variable, flat)
    columns = [score_name(variable, metric, unit) for metric, unit in units.items()]
    return Table(f"Scores of {variable}", ["channel", *columns], rows, notes)
