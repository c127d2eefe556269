"""Which of a table's columns are units, when the user has not said.

A behavioural column among the units makes noise decode almost perfectly. So a column counts as a
unit only if its name or its values give reason to think so, and any that is left out is reported.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from neo_decoders.data.roles import axis_of, family_of, may_be_behaviour, role_of
from neo_decoders.messages import listing, spell
from neo_decoders.notes import warn

_FEWEST_IN_FAMILY = 5  # behaviour has up to three axes, or two for each of two hands
_WHOLE = {"counts", "whole"}
_NOT_NEURAL = ("times", "trial_ids", "position", "velocity")
_ROWS_JUDGED = 2000  # spread over the table: enough to meet a fraction or a negative value


class UnitColumns(NamedTuple):
    """The columns to read as `units`, those of them that are `doubtful`, and those `left_out`."""

    units: list[str]
    doubtful: list[str]
    left_out: list[str]

    def agree_in_kind(self, values_of: Callable[[str], np.ndarray]) -> bool:
        """False if fractions stand beside counts, so that some columns are probably behaviour."""
        return _agree_in_kind(self.units, values_of)

    def report(self, table: str) -> None:
        if self.doubtful:
            warn(
                "guessed",
                "unit_columns",
                f"The columns {listing(self.doubtful)} of {table} were read as units. If any is "
                f"behaviour, scores will be far too good: name the units with {spell('counts')}.",
                self.doubtful,
            )
        if self.units and self.left_out:
            warn(
                "left out",
                "unread_columns",
                f"The columns {listing(self.left_out)} of {table} were not read. If they are "
                f"units, name all units with {spell('counts')} or {spell('spikes')}.",
                self.left_out,
            )


def choose_units(
    names: Sequence[str], values_of: Callable[[str], np.ndarray], *, mostly_neural: bool
) -> UnitColumns:
    """Sort the columns of numbers that have no other role.

    Columns that are named as units are (``unit12``, ``ch3``, ``7``), and failing those so is a
    numbered family of counts (``M1_1`` to ``M1_96``). With `mostly_neural` the caller's contract
    is that what remains is neural data, so others are taken too unless something speaks against it.
    """
    named = [name for name in names if role_of(name) == "one unit"]
    others = [name for name in names if role_of(name) != "one unit"]
    plausible = [name for name in others if not may_be_behaviour(name)]
    sizes = Counter(map(family_of, plausible))
    sure = named or [name for name in plausible if sizes[family_of(name)] >= _FEWEST_IN_FAMILY]
    kinds = {_kind_of(values_of(name)) for name in sure} if mostly_neural or not named else set()
    doubtful: list[str] = []
    if not mostly_neural:
        sure = sure if named or ("counts" in kinds and kinds <= _WHOLE) else []
    elif sure:
        rest = _numbered(sure, [name for name in plausible if name not in sure])
        alike = kinds | _WHOLE if kinds & _WHOLE else kinds
        doubtful = [name for name in rest if _kind_of(values_of(name)) in alike]
    elif _agree_in_kind(rest := _numbered([], plausible or others), values_of):
        sure, doubtful = (rest, []) if plausible else ([], rest)
    units = {*sure, *doubtful}
    return UnitColumns(
        [name for name in names if name in units],
        doubtful,
        [name for name in names if name not in units],
    )


def question_unit_ids(unit_ids: Sequence[object]) -> None:
    """Warn if a few of the units, however they were chosen, are named as behaviour or times are."""
    odd = [str(name) for name in unit_ids if _is_named_as_behaviour(str(name))]
    if 0 < len(odd) < len(unit_ids) / 2:
        warn(
            "questioned",
            "behaviour_as_units",
            f"The units include {listing(odd)}, by their names no neural data. If they are "
            "behaviour or times, scores will be far too good: leave them out.",
            odd,
        )


def _is_named_as_behaviour(name: str) -> bool:
    """A single letter, such as t or x, may be any unit's name."""
    role = role_of(name)
    if role is None:
        return may_be_behaviour(name)
    return len(name) > 1 and (bool(axis_of(name)) or role in _NOT_NEURAL)


def _numbered(named: list[str], others: list[str]) -> list[str]:
    """`others`, without those that lack a number where most columns are of one numbered family."""
    numbered = [name for name in (*named, *others) if re.search(r"\d", name)]
    is_one_family = len(set(map(family_of, numbered))) == 1
    if is_one_family and 2 * len(numbered) > len(named) + len(others):
        return [name for name in others if name in numbered]
    return others


def _agree_in_kind(names: list[str], values_of: Callable[[str], np.ndarray]) -> bool:
    """Fractions beside counts are probably behaviour, but only the user knows which."""
    kinds = {_kind_of(values_of(name)) for name in names}
    return "counts" not in kinds or kinds <= _WHOLE


def _kind_of(values: np.ndarray) -> str:
    """Whether values are signed, fractions, counts (whole, with a 1 among them) or only whole."""
    sample = np.nan_to_num(np.asarray(values[:: len(values) // _ROWS_JUDGED + 1], dtype=float))
    if (sample < 0).any():
        return "signed"
    if (sample != np.round(sample)).any():
        return "fractions"
    return "counts" if (sample == 1).any() else "whole"
