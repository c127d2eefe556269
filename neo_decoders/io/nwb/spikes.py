"""The units table: spike times, identity, and when each unit was observed."""

from dataclasses import dataclass
from typing import Any

import neo
import numpy as np
import quantities as pq
from numpy.typing import ArrayLike

from neo_decoders.data.assembly.signals import spike_train
from neo_decoders.data.observation import joined
from neo_decoders.exceptions import InputError
from neo_decoders.io.nwb import tables
from neo_decoders.io.nwb.file import GROUPS
from neo_decoders.io.unit_columns import as_annotations
from neo_decoders.messages import listing, unknown_name


@dataclass(frozen=True)
class Unit:
    """Sorted spike `times`, and the (n, 2) intervals `observed`, if the file gives them."""

    name: str
    times: np.ndarray
    observed: np.ndarray | None
    annotations: dict[str, Any]


def find_table(content: Any, name: str | None) -> Any:
    """The table of units that `name` picks; by default the main one, else the only one, or None."""
    from pynwb.misc import Units

    found = {_path(each): each for each in content.all_children() if isinstance(each, Units)}
    found = {path: each for path, each in found.items() if tables.has_column(each, "spike_times")}
    if name is None:
        filled = [path for path in found if len(found[path])]
        paths = ["units"] if "units" in filled else filled
    elif name.strip("/") in found:
        paths = [name.strip("/")]
    elif not (paths := [path for path in found if f"/{name.strip('/')}/" in f"/{path}/"]):
        raise unknown_name("table of units", name, found)
    if len(paths) > 1:
        raise InputError(
            f"The file has several tables of units: {listing(sorted(paths))}. Choose one with "
            "units_table=."
        )
    return found[paths[0]] if paths else None


def _path(container: Any) -> str:
    """Where an object lies in its file, such as ``processing/ecephys/units``."""
    parent = container.parent
    if parent.parent is not None:
        return f"{_path(parent)}/{container.name}"
    groups = (g for g in GROUPS if getattr(parent, g).get(container.name) is container)
    return "/".join([*groups, container.name])


def load_units(table: Any, notes: list[str]) -> list[Unit]:
    """Every row of a table of units, silent units too."""
    if table is None:
        return []
    spikes = [np.asarray(row, dtype=float).ravel() for row in tables.rows(table, "spike_times")]
    unusable = sum(int((~np.isfinite(times)).sum()) for times in spikes)
    if unusable:
        notes.append(f"{unusable} spike times are NaN or infinite, and were left out.")
    spikes = [np.sort(times[np.isfinite(times)]) for times in spikes]
    columns = {name: values.tolist() for name, values in tables.plain_columns(table).items()}
    names = _names(columns.pop("unit_name", table.id.data[:]), notes)
    annotations = as_annotations(columns) or [{} for _ in names]
    rows = zip(names, spikes, _observed(table, spikes), annotations, strict=True)
    return [Unit(*row) for row in rows]


def _observed(table: Any, spikes: list[np.ndarray]) -> list[np.ndarray | None]:
    """A unit that fires, but lists no interval, has simply not been given any."""
    if not tables.has_column(table, "obs_intervals"):
        return [None] * len(spikes)
    stated = map(as_intervals, tables.rows(table, "obs_intervals"))
    pairs = zip(stated, spikes, strict=True)
    return [each if len(each) or not len(times) else None for each, times in pairs]


def note_unobserved(units: list[Unit], notes: list[str]) -> None:
    """Say so if spikes lie outside the times in which their units were observed."""
    if outside := sum(map(_n_outside, units)):
        notes.append(
            f"{outside} spikes lie outside their unit's obs_intervals. They are in the trains, "
            "but their bins count as unobserved."
        )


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


def as_intervals(intervals: ArrayLike) -> np.ndarray:
    """(n, 2) intervals in order, with those that touch joined."""
    pairs = np.asarray(intervals, dtype=float).reshape(-1, 2)
    if not np.isfinite(pairs).all() or (pairs[:, 1] < pairs[:, 0]).any():
        raise InputError(
            "An interval of obs_intervals or invalid_times is not finite, or ends before it "
            "starts. Write the file again with (start, stop) pairs in seconds."
        )
    return joined(pairs)


def make_trains(
    units: list[Unit], stretch: np.ndarray, share: tuple[float, float]
) -> list[neo.SpikeTrain]:
    """A train a unit for one stretch, with every spike of the stretch's `share` of all time."""
    trains = []
    for unit in units:
        times = unit.times[slice(*np.searchsorted(unit.times, share))]
        span = times.min(initial=stretch[0]), times.max(initial=stretch[1])
        train = spike_train(times, span, unit.name, unit.annotations)
        if unit.observed is not None:
            ends = unit.observed.T
            inside = unit.observed[(ends[1] > stretch[0] + 1e-9) & (ends[0] < stretch[1] - 1e-9)]
            train.annotations["obs_intervals"] = pq.Quantity(inside, train.dimensionality)
        trains.append(train)
    return trains
