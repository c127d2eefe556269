"""A table's columns, grouped into the series that they may form."""

import re
from itertools import groupby

import numpy as np

from neo_decoders.data.roles import role_of
from neo_decoders.io.text.columns import Columns
from neo_decoders.loading.guessing.behaviour import word_for
from neo_decoders.loading.guessing.series import Series, is_clock, is_whole

FEWEST_UNITS = 4
"""Fewer neighbouring columns of no known meaning are taken one by one."""

_NAMELESS = re.compile(r"column\d+")


def series_in_table(table: Columns, taken: set[str]) -> list[Series]:
    """Runs of neighbouring columns of numbers, without the `taken` and those of a usual name."""
    if table.table.has_header:
        taken = taken | {name for name in table.names if _NAMELESS.fullmatch(name) or role_of(name)}
    numbers = {
        name: values
        for name in table.names
        if name not in taken and (values := _numbers(table, name)) is not None
    }
    if not table.table.has_header:
        return _by_values(numbers)
    runs = [
        list(run)
        for meaning, run in groupby(table.names, lambda name: name in numbers and word_for(name))
        if meaning is not False
    ]
    groups = (group for run in runs for group in _groups(run))
    return [_series(group, group[0].lower(), numbers) for group in groups]


def _by_values(numbers: dict[str, np.ndarray]) -> list[Series]:
    """Without headers, runs of times, of whole numbers and of others."""

    def label(name: str) -> str:
        if is_clock(_series([name], "", numbers)):
            return "time"
        return "whole" if is_whole(numbers[name]) else "other"

    return [_series(list(run), own, numbers) for own, run in groupby(numbers, label)]


def _series(names: list[str], label: str, numbers: dict[str, np.ndarray]) -> Series:
    source = ",".join(names) if len(names) < FEWEST_UNITS else f"{names[0]}..{names[-1]}"
    return Series(source, label, [np.column_stack([numbers[name] for name in names])])


def _numbers(table: Columns, name: str) -> np.ndarray | None:
    try:
        values = table.numbers("counts", name)
    except ValueError:
        return None
    return values if np.isfinite(values).any() else None


def _groups(run: list[str]) -> list[list[str]]:
    """A run whole; but a first or last column that is named unlike all the others stands apart."""
    if word_for(run[0]):
        return [run]
    if len(run) < FEWEST_UNITS:
        return [[name] for name in run]
    words = [set(re.findall("[a-z]+", name.lower())) for name in run]
    if (shared := set.intersection(*words[1:-1])) and len(run) > FEWEST_UNITS:
        if not shared & words[-1]:
            return [*_groups(run[:-1]), run[-1:]]
        if not shared & words[0]:
            return [run[:1], run[1:]]
    return [run]
