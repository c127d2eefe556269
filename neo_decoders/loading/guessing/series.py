"""The arrays of a file that may run in time, each in every way that it could be laid out."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import permutations
from typing import Any

import numpy as np

from neo_decoders.io.variables.selection import is_cell, is_numeric, last_name
from neo_decoders.io.variables.series import Lengths, lengths_of, ways_round

UNKNOWN = "?"
"""Stands for a value that only the user can know."""

Guess = dict[str, str]
"""Options for `read`, as text."""

_MOST_CELLS = 200_000
_SUMMARIES = "mean|std|cov|tuning|wave|param|table|radius|size"


@dataclass(frozen=True)
class Series:
    """One reading of an array as (rows, columns) pieces, with a row for each time.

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
        columns = ":" if own is None else f"{own.start}" + f":{own.stop}" * (len(own) > 1)
        texts = {"rows": self.rows, "columns": columns, "trials": "*"}
        indices = [texts[axis] for axis in self.axes]
        while indices[-1:] == [":"] and "*" not in indices:
            indices.pop()
        return self.name + ("[:]" * self.in_cells + f"[{','.join(indices)}]") * bool(indices)

    def with_columns(self, start: int, stop: int) -> "Series":
        """Only some of its columns, or all if no part can be picked."""
        if "columns" not in self.axes or stop - start == self.width:
            return self
        first = 0 if self.columns is None else self.columns.start
        pieces = [piece[:, start:stop] for piece in self.pieces]
        return replace(self, pieces=pieces, columns=range(first + start, first + stop))

    def beside(self, other: "Series") -> "Series | None":
        """Itself with a row for each row of `other`, if it has as many, or one at each edge."""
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


def series_among(leaves: dict[str, Any]) -> list[Series]:
    """Every reading of every array in which there are more times than channels."""
    readings = (
        series
        for name, value in leaves.items()
        if not re.search(_SUMMARIES, label_of(name))
        for series in _readings(name, value)
    )
    return [series for series in readings if sum(series.lengths) > max(series.width / 2, 3)]


def _readings(name: str, value: Any) -> Iterator[Series]:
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
            yield Series(name, label, way, axes, is_cell(value))
    elif n_axes == 3 and not is_cell(value):
        roles = ("trials", "rows", "columns")
        orders = [order for order in permutations(range(3)) if order[0] != 1]
        for order in sorted(orders, key=lambda order: (-value.shape[order[1]], order[0])):
            axes = tuple(roles[order.index(axis)] for axis in range(3))
            yield Series(name, label, list(value.transpose(order)), axes)


def is_whole(values: np.ndarray) -> bool:
    """Whether all known values are whole numbers, and none is negative."""
    sample = values[:2000].astype(float)
    with np.errstate(invalid="ignore"):
        return bool((np.isnan(sample) | ((sample >= 0) & (sample % 1 == 0))).all())


def is_clock(series: Series) -> bool:
    """Whether one column advances, and goes back at most now and then, as at a new trial."""
    if series.width != 1:
        return False
    steps = np.concatenate([np.diff(piece[:, 0].astype(float)) for piece in series.pieces])
    forward, back = (steps > 0).sum(), (steps < 0).sum()
    return bool(np.isfinite(steps).all() and forward > max(20 * back, len(steps) / 50))


def split_times(series: Series) -> tuple[Series | None, Series]:
    """The first column if it holds the times, as it often does, and the other columns."""
    first = series.with_columns(0, 1)
    if first is series or not is_clock(first) or is_clock(series.with_columns(1, 2)):
        return None, series
    return first, series.with_columns(1, series.width)


def _is_rising(values: np.ndarray) -> bool:
    return bool((values[1:] >= values[:-1]).all())
