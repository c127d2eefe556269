"""The one rule by which units and channels are matched, in binning, fitting, decoding and scoring.

Units pair by their ids alone. Channels pair by the first of these that pairs the most:

1. Equal names, in any order.
2. Names that differ only in case, or in spaces at their ends.
3. For movement, the axis that a name stands for: ``pos_y``, ``vy`` and ``Head Y`` are all y.

Placeholders, such as ``emg_0`` and ``emg_1`` or the x and y of a bare array, pair by place unless
that rule pairs every one of them. Real names with nothing in common can only pair by place too.
Such a match is `doubtful`, and the caller refuses it or lets `report` warn of it.
"""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from neo_decoders import notes
from neo_decoders.data.roles import axis_of
from neo_decoders.data.variables import MOVEMENT, default_channels
from neo_decoders.messages import listing


class Match(NamedTuple):
    """Where the `wanted` channels of a variable are among those `found`.

    Attributes
    ----------
    columns
        The column in `found` of each column in `wanted` that has one, in the order of `wanted`.
    doubtful
        Whether they were paired by place, against what their names say.
    """

    variable: str
    wanted: tuple[str, ...]
    found: tuple[str, ...]
    columns: dict[int, int]
    doubtful: bool = False

    @property
    def missing(self) -> list[str]:
        """The wanted channels that have no partner."""
        return [name for column, name in enumerate(self.wanted) if column not in self.columns]

    @property
    def order(self) -> list[int]:
        """The columns to take from `found`."""
        return list(self.columns.values())

    @property
    def in_place(self) -> bool:
        """Whether every column found is already where it is wanted."""
        return not self.missing and self.order == list(range(len(self.found)))

    def report(self) -> None:
        """Warn of a doubtful match, and note one that moves columns."""
        if self.in_place and not self.doubtful:
            return
        facts = (
            f"{self.variable} has the channels {listing(self.found)}, where "
            f"{listing(self.wanted)} were expected."
        )
        if self.doubtful:
            advice = "They were paired in that order. If that is wrong, give them the same names."
            notes.warn("guessed", "channel_names", f"{facts} {advice}", self.found)
        elif self.order != sorted(self.order) or len(self.order) < len(self.found):
            notes.note("mended", "channel_order", f"{facts} They were paired by name.", self.found)


def match_units(wanted: Sequence[str], found: Sequence[str]) -> np.ndarray:
    """(wanted,) the column in `found` of each id, or -1 for one that is not there."""
    columns = {unit: column for column, unit in enumerate(found)}
    return np.array([columns.get(unit, -1) for unit in wanted], dtype=np.int64)


def match_channels(variable: str, wanted: Sequence[str], found: Sequence[str]) -> Match:
    """Pair two lists of channels of the variable of this name, by the rule above."""
    wanted, found = tuple(wanted), tuple(found)
    by_place = Match(variable, wanted, found, dict(enumerate(range(len(wanted)))))
    if wanted == found:
        return by_place
    keys: list[Callable[[str], str | None]] = [str, lambda name: name.strip().casefold()]
    if variable in MOVEMENT:
        keys.append(_axis)
    by_name = by_place._replace(columns=max((_pair(wanted, found, key) for key in keys), key=len))
    placeholders = [names for names in (wanted, found) if are_placeholders(variable, names)]
    if len(wanted) != len(found):
        # Bare arrays of different widths do not say which of their columns they share.
        return by_name._replace(columns={}) if len(placeholders) == 2 else by_name
    if not by_name.missing or (by_name.columns and not placeholders):
        return by_name
    return by_place._replace(doubtful=bool(by_name.columns) or not placeholders)


def are_placeholders(variable: str, channels: Sequence[str]) -> bool:
    """Whether these are the names that the columns of a bare array get."""
    return tuple(channels) == default_channels(variable, len(channels))


def reordering(wanted: Sequence[str], found: Sequence[str]) -> list[int] | None:
    """The columns that put the axes `found` in the order `wanted`, if they are the same axes.

    None if they are in that order already, or if their names do not tell.
    """
    match = match_channels("position", wanted, found)
    return None if match.in_place or match.missing or len(wanted) != len(found) else match.order


def xyz_order(channels: Sequence[str]) -> list[int] | None:
    """The columns that put axes of movement in the order x, y, z, if they are in another."""
    return reordering(default_channels("position", len(channels)), channels)


def _pair(
    wanted: Sequence[str], found: Sequence[str], key: Callable[[str], str | None]
) -> dict[int, int]:
    ours, theirs = _columns_by(wanted, key), _columns_by(found, key)
    return {column: theirs[each] for each, column in ours.items() if each in theirs}


def _columns_by(names: Sequence[str], key: Callable[[str], str | None]) -> dict[str, int]:
    """The column of each key that only one name has: two markers' x cannot be told apart by x."""
    keys = [key(name) for name in names]
    return {each: n for n, each in enumerate(keys) if each is not None and keys.count(each) == 1}


def _axis(name: str) -> str | None:
    """The axis in a usual name, or in any that has x, y or z as a word, as ``nose_x`` has."""
    words = re.split(r"[\W_]+|(?<=[a-z\d])(?=[A-Z])", name)
    axes = {word.lower() for word in words} & {"x", "y", "z"}
    return axis_of(name) or (axes.pop() if len(axes) == 1 else None)
