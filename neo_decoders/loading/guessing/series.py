"""Candidates: the arrays or columns of a file that may run in time, in each possible layout."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, permutations
from typing import Any

import numpy as np

from neo_decoders.data.assembly.series import lengths_of
from neo_decoders.data.roles import (
    behaviour_role,
    last_name,
    role_of,
)
from neo_decoders.io.variables.arrays import Lengths, ways_round
from neo_decoders.io.variables.columns import NAMELESS, Columns
from neo_decoders.io.variables.indexing import is_cell, is_numeric

UNKNOWN = "?"
"""Stands for a value that only the user can know."""

Guess = dict[str, str]
"""Options for `read`, as text."""

FEWEST_COLUMNS = 4
"""Fewer neighbouring columns of no known meaning may be axes, and are taken one by one."""

_MOST_CELLS = 200_000  # of an array that are looked at, so that a guess stays quick
_SUMMARIES = "mean|std|cov|tuning|wave|param|table|radius|size"


@dataclass(frozen=True)
class Candidate:
    """One way to read an array as (rows, columns) pieces, with a row for each time.

    `axes` says what each stored axis is, ``"rows"``, ``"columns"`` or ``"trials"``, and is empty
    if no part can be picked. `label` is what its name is judged by.
    """

    name: str
    label: str
    pieces: list[np.ndarray]
    axes: tuple[str, ...] = ()
    in_cells: bool = False
    rows: str = ":"
    columns: range | None = None

    @cached_property
    def lengths(self) -> Lengths:
        return lengths_of(self.pieces)

    @property
    def width(self) -> int:
        return self.pieces[0].shape[1]

    @cached_property
    def sample(self) -> np.ndarray:
        """The first rows, as floats."""
        most = max(_MOST_CELLS // self.width, 100)
        n_pieces = int(np.searchsorted(np.cumsum(self.lengths), most)) + 1
        return np.concatenate([piece[:most] for piece in self.pieces[:n_pieces]]).astype(float)

    @property
    def source(self) -> str:
        """The text that selects it."""
        own = self.columns
        columns = ":" if own is None else f"{own.start}:{own.stop}" if own[1:] else f"{own.start}"
        texts = {"rows": self.rows, "columns": columns, "trials": "*"}
        indices = [texts[axis] for axis in self.axes]
        while indices[-1:] == [":"] and "*" not in indices:
            indices.pop()
        if not indices:
            return self.name
        return f"{self.name}{'[:]' if self.in_cells else ''}[{','.join(indices)}]"

    def with_columns(self, start: int, stop: int) -> "Candidate":
        """Only some of its columns, or all if no part can be picked."""
        if "columns" not in self.axes or stop - start == self.width:
            return self
        first = 0 if self.columns is None else self.columns.start
        pieces = [piece[:, start:stop] for piece in self.pieces]
        return replace(self, pieces=pieces, columns=range(first + start, first + stop))

    def beside(self, other: "Candidate") -> "Candidate | None":
        """This candidate with a row for each row of `other`, or None. It may drop one extra row."""
        if len(self.lengths) != len(other.lengths):
            return None
        pairs = zip(self.lengths, other.lengths, strict=True)
        more = {own - length for own, length in pairs if own and length}
        if more == {1} and not _is_rising(self.pieces[-1].ravel()):
            ends_blank = np.isnan(max(self.pieces, key=len)[-1]).all()
            pieces = [piece[:-1] if ends_blank else piece[1:] for piece in self.pieces]
            return replace(self, pieces=pieces, rows=":-1" if ends_blank else "1:")
        return self if more == {0} else None

    def is_called(self, pattern: str, but: str = "$^") -> bool:
        """Whether its label matches `pattern`, and not `but`."""
        return bool(re.search(pattern, self.label) and not re.search(but, self.label))


def label_of(name: str) -> str:
    """The part of a name that says what it is: ``emg`` of ``day.emg`` and of ``day/emg/data``."""
    return last_name(re.sub(r"[./](data|values?|signal)$", "", name, flags=re.IGNORECASE)).lower()


def called(names: Iterable[str], pattern: str, but: str = "$^") -> list[str]:
    """The names whose label matches `pattern`, and not `but`."""
    labels = {name: label_of(name) for name in names}
    return [n for n, own in labels.items() if re.search(pattern, own) and not re.search(but, own)]


def candidates_among(leaves: dict[str, Any]) -> list[Candidate]:
    """Every reading of every array in which there are more times than channels."""
    readings = (
        series
        for name, value in leaves.items()
        if not re.search(_SUMMARIES, label_of(name))
        for series in _readings(name, value)
    )
    return [series for series in readings if sum(series.lengths) > max(series.width / 2, 3)]


def _readings(name: str, value: Any) -> Iterator[Candidate]:
    """The likeliest first: time is a long axis, and trials are the first or the last."""
    pieces = list(value.ravel(order="F")) if is_cell(value) else [value]
    if not all(map(is_numeric, pieces)) or not any(piece.size for piece in pieces):
        return
    axes: tuple[str, ...]
    label, n_axes = label_of(name), max(piece.ndim for piece in pieces)
    if n_axes <= 2:
        ways = sorted(ways_round(pieces).items(), key=lambda way: way[1][0].shape[1])
        for axis, way in ways:
            axes = ("rows",) if n_axes < 2 else ("columns", "rows") if axis else ("rows", "columns")
            yield Candidate(name, label, way, axes, is_cell(value))
    elif n_axes == 3 and not is_cell(value):
        roles = ("trials", "rows", "columns")
        orders = [order for order in permutations(range(3)) if order[0] != 1]
        for order in sorted(orders, key=lambda order: (-value.shape[order[1]], order[0])):
            axes = tuple(roles[order.index(axis)] for axis in range(3))
            yield Candidate(name, label, list(value.transpose(order)), axes)


def is_whole(values: np.ndarray) -> bool:
    """Whether all known values are whole numbers, and none is negative."""
    sample = values[:2000].astype(float)
    with np.errstate(invalid="ignore"):
        return bool((np.isnan(sample) | ((sample >= 0) & (sample % 1 == 0))).all())


def is_clock(series: Candidate) -> bool:
    """Whether one column advances, and goes back at most now and then, as at a new trial."""
    if series.width != 1:
        return False
    steps = np.concatenate([np.diff(piece[:, 0].astype(float)) for piece in series.pieces])
    forward, back = (steps > 0).sum(), (steps < 0).sum()
    return bool(np.isfinite(steps).all() and forward > max(20 * back, len(steps) / 50))


def split_times(series: Candidate) -> tuple[Candidate | None, Candidate]:
    """The first column if it holds the times, as it often does, and the other columns."""
    first = series.with_columns(0, 1)
    if first is series or not is_clock(first) or is_clock(series.with_columns(1, 2)):
        return None, series
    return first, series.with_columns(1, series.width)


def _is_rising(values: np.ndarray) -> bool:
    return bool((values[1:] >= values[:-1]).all())


def candidates_in_table(table: Columns, taken: set[str]) -> list[Candidate]:
    """Runs of neighbouring columns of numbers, without the `taken` and those of a usual name."""
    if table.table.has_header:
        taken = taken | {name for name in table.names if NAMELESS.fullmatch(name) or role_of(name)}
    numbers = {
        name: values
        for name in table.names
        if name not in taken and (values := _numbers(table, name)) is not None
    }
    if not table.table.has_header:
        return _by_values(numbers)
    runs = [
        list(run)
        for meaning, run in groupby(
            table.names, lambda name: name in numbers and behaviour_role(name)
        )
        if meaning is not False
    ]
    groups = (group for run in runs for group in _groups(run))
    return [_of_columns(group, group[0].lower(), numbers) for group in groups]


def _by_values(numbers: dict[str, np.ndarray]) -> list[Candidate]:
    """Without headers, runs of times, of whole numbers and of others."""

    def label(name: str) -> str:
        if is_clock(_of_columns([name], "", numbers)):
            return "time"
        return "whole" if is_whole(numbers[name]) else "other"

    return [_of_columns(list(run), own, numbers) for own, run in groupby(numbers, label)]


def _of_columns(names: list[str], label: str, numbers: dict[str, np.ndarray]) -> Candidate:
    source = ",".join(names) if len(names) < FEWEST_COLUMNS else f"{names[0]}..{names[-1]}"
    return Candidate(source, label, [np.column_stack([numbers[name] for name in names])])


def _numbers(table: Columns, name: str) -> np.ndarray | None:
    try:
        values = table.numbers("counts", name)
    except ValueError:
        return None
    return values if np.isfinite(values).any() else None


def _groups(run: list[str]) -> list[list[str]]:
    """A run whole; but a first or last column that is named unlike all the others stands apart."""
    if behaviour_role(run[0]):
        return [run]
    if len(run) < FEWEST_COLUMNS:
        return [[name] for name in run]
    words = [set(re.findall("[a-z]+", name.lower())) for name in run]
    if (shared := set.intersection(*words[1:-1])) and len(run) > FEWEST_COLUMNS:
        if not shared & words[-1]:
            return [*_groups(run[:-1]), run[-1:]]
        if not shared & words[0]:
            return [run[:1], run[1:]]
    return [run]
