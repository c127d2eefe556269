"""The units that changed since the fit, from the table of `Decoder.drift`."""

from __future__ import annotations

from typing import Any

import pandas as pd

from neo_decoders import plots
from neo_decoders.evaluation.ranking import (
    Ranking,
)
from neo_decoders.messages import listing
from neo_decoders.report.charts import NARROW
from neo_decoders.report.content import (
    Chart,
    Facts,
    Item,
    Section,
    Table,
    fixed,
    number,
)

TITLE = "Units that changed"
MEANING = (
    "Each unit's activity at the start of the session, against what the decoder learnt. Rate "
    "changed: another mean or spread. Retuned: other correlations with the rest of the units."
)

_MOST_LISTED, _MOST_ROWS = 8, 20


def drift_of(ranking: Ranking) -> pd.DataFrame | None:
    """How the units changed, as the best decoder sees it. None unless a start was kept back."""
    fold = ranking.first_fold(ranking.best) if ranking.has_scores else None
    if fold is None or fold.drift is None:
        return None
    table, features = fold.drift.copy(), fold.truth.features
    table.attrs["unit"] = features.unit if features.kind == "features" else "Hz"
    return table


def changed_units(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of the units that changed, the farthest first."""
    units = table.iloc[:-1]
    return units[units["changed"]].sort_values("distance", ascending=False)


def record(table: pd.DataFrame | None) -> list[dict[str, Any]] | None:
    """The table as values for JSON."""
    return None if table is None else table.reset_index().to_dict("records")


def facts(table: pd.DataFrame | None, title: str = TITLE) -> list[Facts]:
    """How many units changed, and which in each way."""
    if table is None:
        return []
    changed = changed_units(table)
    values = {"changed": f"{len(changed)} of {len(table) - 1} units"}
    for status, own in changed.groupby("status", sort=False):
        ids = "ids" if len(own) > 1 else "id"
        values[status] = f"{len(own)} ({ids} {listing(own.index, _MOST_LISTED)})"
    return [Facts(title, values)]


def chart(table: pd.DataFrame, caption: str) -> Chart:
    """Each unit's mean, before and after. The table is from `drift_of`, which adds its unit."""
    unit = table.attrs["unit"]
    return Chart(
        "drift",
        f"{caption} A unit on the diagonal kept its mean.",
        (NARROW, 4.4),
        lambda figure: plots.plot_drift(table, unit=unit, ax=figure.subplots()),
    )


def sections(table: pd.DataFrame | None) -> list[Section]:
    """The figure, and a row for each of the units that changed most."""
    if table is None:
        return []
    changed, unit = changed_units(table), table.attrs["unit"]
    rows = [
        [
            str(row.Index),
            row.status,
            *map(number, (row.known_mean, row.mean)),
            *(fixed(value, ".2f") for value in (row.gain, row.similarity, row.distance)),
        ]
        for row in changed.head(_MOST_ROWS).itertuples()
    ]
    means = [f"mean {when}" + (unit and f" ({unit})") for when in ("in training", "now")]
    note = (
        "Gain is the ratio of standard deviations. Similarity is 1 for a unit that correlates with "
        "the others as it did. A distance over 1 counts as a change."
    )
    columns = ["unit", "change", *means, "gain", "similarity", "distance"]
    items: list[Item] = [MEANING, *facts(table, "How many, and which")]
    items.append(chart(table, "Each unit's mean."))
    if rows:
        items.append(Table("The largest changes", columns, rows, [note], n_labels=2))
    return [Section(TITLE, items)]
