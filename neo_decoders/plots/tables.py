"""Picking the rows of a tidy table that a figure shows."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from neo_decoders.errors import listing, unknown_name

if TYPE_CHECKING:
    import pandas as pd


def rows_of(table: Any, source: str, columns: list[str], **wanted: Any) -> pd.DataFrame:
    """The rows with the `wanted` values, from a table that `source` made. None wants them all."""
    missing = [name for name in [*columns, *wanted] if name not in getattr(table, "columns", ())]
    if missing or not len(table):
        fault = f"lacks the columns {listing(missing)}" if missing else "has no rows"
        raise ValueError(f"The {type(table).__name__} {fault}. Give the table of {source}.")
    for name, value in wanted.items():
        if value is not None:
            if not (table[name] == value).any():
                raise unknown_name(name, value, table[name].unique())
            table = table[table[name] == value]
    return table
