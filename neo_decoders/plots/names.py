"""The names of scores, estimates and sessions, alike in figures and tables.

Picking the rows of a tidy table that a figure shows.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from neo_decoders.exceptions import InputError
from neo_decoders.messages import listing, unknown_name
from neo_decoders.plots.style import plain

SMOOTHED = "smoothed with later spikes"
SEEN = "not held out from training"

_METRICS = {"mse": "MSE", "r2": "R²", "correlation": "r", "variance_weighted_r2": "weighted R²"}


def score_name(variable: str, metric: str, unit: str = "") -> str:
    """A score as people write it: ``velocity R²``, or with its unit ``position MSE (cm²)``."""
    name = _METRICS.get(metric, metric.replace("_", " "))
    if metric == "angular_error" and variable != "velocity":  # the variable is itself an angle
        name = "error"
    return f"{variable} {name}" + (unit and f" ({spell_unit(unit)})")


def spell_unit(unit: str) -> str:
    """A table's unit as people write it: ``cm²/s²``."""
    return "°" if unit == "deg" else unit.replace("**2", "²").replace("**3", "³")


def advantages(estimate: Any) -> list[str]:
    """What a `Decoded`, or a row of its scores, had that live decoding of new data has not."""
    told = [f"given the {estimate.used_truth}"] if estimate.used_truth else []
    return told + [SMOOTHED] * bool(estimate.smoothed) + [SEEN] * bool(estimate.seen_in_training)


def line_label(name: str, estimate: Any) -> str:
    """The label by which a program finds an estimate's line: the decoder, and what it was told."""
    return plain(f"{name}, given the {estimate.used_truth}" if estimate.used_truth else name)


def legend_label(name: str, estimate: Any) -> str:
    """A decoder's name, followed by its advantages."""
    return plain(", ".join([name, *advantages(estimate)]))


def session_names(recordings: Iterable[object]) -> list[str]:
    """Paths without the folders, first words and last words that they all share."""
    names = [str(each) for each in recordings]
    if len(names) < 2 or not all(Path(name).suffix or os.sep in name for name in names):
        return [Path(name).name for name in names]
    words = [re.split(r"(?<=[/\\_])|(?=[/\\_.])", name) for name in names]
    first = _n_shared(words)
    last = _n_shared([each[first:][::-1] for each in words])
    short = ["".join(each[first : len(each) - last]) for each in words]
    return short if all(short) else names


def _n_shared(words: list[list[str]]) -> int:
    """How many words at the start are the same in all the lists."""
    return len(list(takewhile(lambda own: len(set(own)) == 1, zip(*words, strict=False))))


if TYPE_CHECKING:
    import pandas as pd


def rows_of(table: Any, source: str, columns: list[str], **wanted: Any) -> pd.DataFrame:
    """The rows with the `wanted` values, from a table that `source` made. None wants them all."""
    missing = [name for name in [*columns, *wanted] if name not in getattr(table, "columns", ())]
    if missing or not len(table):
        fault = f"lacks the columns {listing(missing)}" if missing else "has no rows"
        raise InputError(f"The {type(table).__name__} {fault}. Give the table of {source}.")
    for name, value in wanted.items():
        if value is not None:
            if not (table[name] == value).any():
                raise unknown_name(name, value, table[name].unique())
            table = table[table[name] == value]
    return table
