"""The units table: spike times, identity, and when each unit was observed."""

from dataclasses import dataclass
from typing import Any

import neo
import numpy as np
import quantities as pq
from numpy.typing import ArrayLike

from neo_decoders.io.nwb import tables

PAUSE = 1.0
"""Seconds in which no unit is observed that make a new Segment. Shorter gaps are NaN counts."""


@dataclass(frozen=True)
class Unit:
    """Sorted spike `times`, and the (n, 2) intervals `observed`, if the file gives them."""

    name: str
    times: np.ndarray
    observed: np.ndarray | None
    annotations: dict[str, Any]


def load_units(content: Any, notes: list[str]) -> list[Unit]:
    """Every row of the units table, silent units too."""
    table = content.units
    if not tables.has_column(table, "spike_times"):
        return []
    spikes = [np.asarray(row, dtype=float).ravel() for row in tables.rows(table, "spike_times")]
    unusable = sum(int((~np.isfinite(times)).sum()) for times in spikes)
    if unusable:
        notes.append(f"{unusable} spike times are NaN or infinite, and were left out.")
    observed: list[Any] = [None] * len(spikes)
    if tables.has_column(table, "obs_intervals"):
        observed = [merge(row) for row in tables.rows(table, "obs_intervals")]
    columns = tables.plain_columns(table)
    names = _names(columns.pop("unit_name", table.id.data[:]), notes)
    units = [
        Unit(
            names[row],
            np.sort(times[np.isfinite(times)]),
            observed[row]
            if observed[row] is None or len(observed[row]) or not len(times)
            else None,
            {key: values[row].item() for key, values in columns.items()},
        )
        for row, times in enumerate(spikes)
    ]
    outside = sum(_n_outside(unit) for unit in units)
    if outside:
        notes.append(
            f"{outside} spikes lie outside their unit's obs_intervals. They are in the trains, "
            "but their bins count as unobserved."
        )
    return units


def _names(ids: Any, notes: list[str]) -> list[str]:
    names = [str(name) for name in ids]
    if len(set(names)) == len(names):
        return names
    notes.append("Unit ids repeat, so each unit is named by its id and its row, as in 7@0.")
    return [f"{name}@{row}" for row, name in enumerate(names)]


def _n_outside(unit: Unit) -> int:
    if unit.observed is None:
        return 0
    first = np.searchsorted(unit.times, unit.observed[:, 0] - 1e-9)
    last = np.searchsorted(unit.times, unit.observed[:, 1] + 1e-9)
    return max(len(unit.times) - int((last - first).sum()), 0)


def merge(intervals: ArrayLike, gap: float = 1e-9) -> np.ndarray:
    """(n, 2) intervals in order, with those less than `gap` apart joined."""
    pairs = np.asarray(intervals, dtype=float).reshape(-1, 2)
    if not np.isfinite(pairs).all() or (pairs[:, 1] < pairs[:, 0]).any():
        raise ValueError(
            "An interval of obs_intervals or invalid_times is not finite, or ends before it "
            "starts. Write the file again with (start, stop) pairs in seconds."
        )
    pairs = pairs[np.argsort(pairs[:, 0])]
    reach = np.maximum.accumulate(pairs[:, 1])
    opens = np.flatnonzero(pairs[:, 0] - np.r_[-np.inf, reach][:-1] >= gap)
    return np.column_stack([pairs[opens, 0], reach[np.r_[opens, len(pairs)][1:] - 1]])


def without(observed: np.ndarray, invalid: np.ndarray) -> np.ndarray:
    """The parts of the `observed` intervals that lie in no `invalid` one. Both are merged."""
    if not len(invalid):
        return observed
    edges = np.union1d(observed, invalid)
    middles = (edges[1:] + edges[:-1]) / 2
    seen, spoilt = (np.searchsorted(each.ravel(), middles) % 2 == 1 for each in (observed, invalid))
    return np.column_stack([edges[:-1], edges[1:]])[seen & ~spoilt]


def make_trains(
    units: list[Unit], stretch: np.ndarray, share: tuple[float, float]
) -> list[neo.SpikeTrain]:
    """A train a unit for one stretch, with every spike of the stretch's `share` of all time."""
    pieces = [unit.times[slice(*np.searchsorted(unit.times, share))] for unit in units]
    trains = []
    for unit, times in zip(units, pieces, strict=True):
        train = neo.SpikeTrain(
            times,
            units=pq.s,
            t_start=times.min(initial=stretch[0]),
            t_stop=times.max(initial=stretch[1]),
            name=unit.name,
        )
        train.annotations.update(unit.annotations)
        if unit.observed is not None:
            inside = unit.observed[slice(*np.searchsorted(unit.observed[:, 0], share))]
            train.annotations["obs_intervals"] = pq.Quantity(inside, pq.s)
        trains.append(train)
    return trains
