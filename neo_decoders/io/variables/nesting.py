"""Spike times in cells within cells, which may be trials of units, or tetrodes of units."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from neo_decoders.io.variables.selection import innermost, is_cell

LONGEST_TRIAL = 100.0
"""Trials do not typically last longer than this many seconds."""


def nests_units(cell: np.ndarray) -> bool:
    """Whether cells within cells cannot be trials: they are uneven, and each runs too long."""
    groups = list(cell.flat)
    if not any(map(is_cell, groups)):
        return False
    sizes = {group.size if is_cell(group) else None for group in groups}
    is_deeper = any(is_cell(item) for group in groups if is_cell(group) for item in group.flat)
    spans = [np.ptp(train) for train in innermost(cell) if train.size > 1]
    return (len(sizes) > 1 or is_deeper) and bool(spans) and np.median(spans) > LONGEST_TRIAL


def nested_units(cell: np.ndarray) -> dict[str, np.ndarray]:
    """The trains that have spikes, by their places from 1, such as ``ch4#2`` for ``{4}{2}``."""
    return {
        f"ch{'.'.join(places[:-1] or places)}#{places[-1] if places[1:] else 1}": train
        for places, train in _with_places(cell, ())
        if train.size
    }


def _with_places(value: Any, places: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    if not is_cell(value):
        yield places, value
        return
    for place, item in enumerate(value.ravel(order="F"), start=1):
        yield from _with_places(item, (*places, str(place)))
