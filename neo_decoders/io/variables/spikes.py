"""Spike times from named arrays: a row a spike, or a vector, a cell or a column a unit."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from neo_decoders.data.assembly.series import SpikeTimes
from neo_decoders.data.clocks import usual_step
from neo_decoders.data.conventions import as_unit_ids
from neo_decoders.exceptions import InputError
from neo_decoders.io.variables.arrays import joined_labels, ticks_or_seconds
from neo_decoders.io.variables.contents import Variables
from neo_decoders.io.variables.indexing import describe, innermost, is_cell, natural
from neo_decoders.io.variables.layout import Layout
from neo_decoders.messages import listing, spell
from neo_decoders.notes import note, warn

Trains = list[list[np.ndarray]]
"""Spike times by trial, then by unit."""

LONGEST_TRIAL = 100.0
"""Seconds. Trials last a few, so ones that typically last longer are in milliseconds or ticks."""

LONGEST_INTERVAL = 2.0
"""Most spikes come from units above 0.5 Hz, so a longer median interval is not in seconds."""

_MOST_UNITS = 20_000  # more than any array records: such ids are probably the spike times


def read_spikes(variables: Variables, layout: Layout) -> SpikeTimes:
    """One piece, or one a trial where the file keeps trials apart."""
    names = variables.expand("spikes", layout.spikes)
    values = [variables.numbers("spikes", name) for name in names]
    labels = None
    trial_ids: list[str] = []
    if layout.unit_ids is not None:
        labels = joined_labels(variables, "unit_ids", layout.unit_ids)
    if len(values) == 1 and labels is not None and _is_vector(values[0]):
        times = values[0].ravel().astype(float)
        rows = _rows_by_trial(variables, layout, times)
        ids, trains = _from_rows(variables, layout, times, labels, list(rows.values()))
        trial_ids = list(rows)
    elif len(values) == 1 and labels is None and is_cell(values[0]) and nests_units(values[0]):
        units = _nested_units(values[0])
        message = f"The cells within cells of {names[0]!r} were read as units, not as trials."
        note("guessed", "nested_units", message, names)
        ids, trains = as_unit_ids(units), [list(units.values())]
    else:
        trains = _from_arrays(variables, layout, names, values)
        n_units = len(trains[0])
        default = names if len(names) == n_units else range(n_units)
        ids = as_unit_ids(default if labels is None else labels)
        if len(ids) != n_units:
            raise variables.refusal(
                f"unit_ids has {len(ids)} ids, but spikes has {n_units} units.", "unit_ids"
            )
    trains = [[_sorted_times(times, names[0]) for times in trial] for trial in trains]
    step = usual_step([times for trial in trains for times in trial])
    own_names = names if len(names) == len(ids) else names[:1] * len(ids)
    stated = layout.spike_time_unit or layout.time_unit
    ticks = ticks_or_seconds(
        variables, own_names, stated, step, LONGEST_INTERVAL, "spike_time_unit"
    )
    pieces = [list(map(np.divide, trial, ticks)) for trial in trains]
    return SpikeTimes(ids, pieces, trial_ids=trial_ids)


def _is_vector(value: np.ndarray) -> bool:
    return not is_cell(value) and np.squeeze(value).ndim < 2


def _from_rows(
    variables: Variables,
    layout: Layout,
    times: np.ndarray,
    labels: np.ndarray,
    trials: list[np.ndarray],
) -> tuple[tuple[str, ...], Trains]:
    """A row a spike. A row with no time only says that its unit exists."""
    if len(labels) != len(times):
        raise variables.refusal(
            f"There are {len(times)} spike times but {len(labels)} unit ids.", "unit_ids"
        )
    if (nameless := (labels == "") & ~np.isnan(times)).any():
        raise InputError(
            f"The spike at {times[nameless][0]:g} has no unit in {layout.unit_ids!r}. "
            "Give every spike its unit, or remove the row.",
            option="unit_ids",
        )
    distinct, units = np.unique(labels, return_inverse=True)
    if len(distinct) > _MOST_UNITS:
        raise variables.refusal(
            f"{spell('unit_ids', layout.unit_ids)} has {len(distinct)} different values, and at "
            f"most {_MOST_UNITS} units are read. Are {spell('spikes')} and {spell('unit_ids')} the "
            "wrong way round?",
            "unit_ids",
        )
    timeless = np.isnan(times)
    if not trials and (lost := np.isin(units[timeless], units[~timeless]).sum()):
        message = f"Left out {lost} of {len(times)} rows, which name a unit but give no time."
        warn("left out", "untimed_spikes", message)
    order = sorted(np.flatnonzero(distinct != ""), key=lambda unit: natural(distinct[unit]))
    trains = []
    for rows in trials or [np.arange(len(times))]:
        by_unit = rows[np.argsort(units[rows], kind="stable")]
        edges = np.searchsorted(units[by_unit], np.arange(len(distinct) + 1))
        trains.append([times[by_unit[edges[unit] : edges[unit + 1]]] for unit in order])
    unsorted = [distinct[u] for u, own in zip(order, trains[0], strict=True) if _restarts(own)]
    if unsorted and layout.trial_ids is None:
        warn(
            "mended",
            "spike_order",
            f"The spike times of {listing(unsorted, 4)} are out of order, and were sorted. If "
            f"they start again in each trial, name each spike's trial with {spell('trial_ids')}.",
            unsorted,
        )
    return as_unit_ids(distinct[order]), trains


def _restarts(times: np.ndarray) -> bool:
    steps = np.diff(times)
    return bool((steps < 0).any() and (steps > 0).any())


def _rows_by_trial(
    variables: Variables, layout: Layout, times: np.ndarray
) -> dict[str, np.ndarray]:
    """The rows of each trial, if the trials' times overlap so that they must be kept apart."""
    if layout.trial_ids is None:
        return {}
    ids = joined_labels(variables, "trial_ids", layout.trial_ids)
    if len(ids) != len(times):
        return {}
    trials = {
        name: np.flatnonzero(ids == name) for name in sorted(set(ids.tolist()) - {""}, key=natural)
    }
    timed = [times[rows][~np.isnan(times[rows])] for rows in trials.values()]
    spans = np.array(sorted((own.min(), own.max()) for own in timed if own.size)).reshape(-1, 2)
    if not (spans[1:, 0] < spans[:-1, 1]).any():
        return {}
    if (ids == "").any():
        raise InputError(
            f"The spike times start again in each trial, but {(ids == '').sum()} spikes have no "
            f"trial in {layout.trial_ids!r}. Give every spike its trial, or remove those rows.",
            option="trial_ids",
        )
    return trials


def _from_arrays(
    variables: Variables, layout: Layout, names: list[str], values: list[np.ndarray]
) -> Trains:
    """A vector, a cell or a column a unit."""
    parts = [_by_trial(name, value, layout) for name, value in zip(names, values, strict=True)]
    trains = [[unit for part in trial for unit in part] for trial in zip(*parts, strict=False)]
    if len({len(part) for part in parts}) > 1 or len({len(trial) for trial in trains}) != 1:
        raise variables.refusal(
            f"{spell('spikes', layout.spikes)} does not hold every unit in every trial. If its "
            f"cells are not trials, '{names[0]}[**]' takes every innermost cell as a unit.",
            "spikes",
        )
    if not trains[0] or not all(_is_vector(unit) for trial in trains for unit in trial):
        raise variables.refusal(
            f"{spell('spikes', layout.spikes)} does not hold one vector of spike times a unit. For "
            f"binned data, use {spell('counts')}; for cells within cells, '{names[0]}[**]'.",
            "spikes",
        )
    return trains


def _by_trial(name: str, value: np.ndarray, layout: Layout) -> Trains:
    if _is_vector(value):
        return [[value]]
    if not is_cell(value):
        return [_padded_columns(name, value)]
    if value.size and all(is_cell(trial) for trial in value.flat):
        return [list(trial.ravel(order="F")) for trial in value.ravel(order="F")]
    if value.ndim < 2:
        return [list(value.flat)]
    if layout.time_axis is None or value.ndim > 2:
        raise InputError(
            f"{spell('spikes', name)} is a {describe(value)}. Give {spell('time_axis', 0)} if each "
            f"row is a trial, {spell('time_axis', 1)} if each column is, or pick the spike times, "
            f"as in '{name}[:, 0]'. '{name}(:)' takes every cell as a unit.",
            option="time_axis",
        )
    return [list(trial) for trial in (value.T if layout.time_axis else value)]


def _padded_columns(name: str, value: np.ndarray) -> list[np.ndarray]:
    """A matrix with a row or a column a unit, filled up with NaN."""
    if value.ndim == 2 and np.isnan(value).any():
        rising = [way for way in (value, value.T) if not (np.diff(way) < 0).any()]
        if len(rising) == 1:
            return list(rising[0])
    raise InputError(
        f"{spell('spikes', name)} is {describe(value)}, which does not look like spike times. For "
        f"binned data, use {spell('counts', name)}. For a row a spike, pick the columns, as in "
        f"{spell('spikes', f'{name}[:, 1]')} and {spell('unit_ids', f'{name}[:, 0]')}.",
        option="spikes",
    )


def _sorted_times(times: np.ndarray, name: str) -> np.ndarray:
    times = np.ravel(times).astype(float)
    if np.isinf(times).any():
        raise InputError(
            f"{spell('spikes', name)} holds an infinite time. Remove it, or write NaN.",
            option="spikes",
        )
    return np.sort(times[~np.isnan(times)])


def nests_units(cell: np.ndarray) -> bool:
    """Whether cells within cells are tetrodes of units: too uneven and too long to be trials."""
    groups = list(cell.flat)
    if not any(map(is_cell, groups)):
        return False
    sizes = {group.size if is_cell(group) else None for group in groups}
    is_deeper = any(is_cell(item) for group in groups if is_cell(group) for item in group.flat)
    spans = [np.ptp(train) for train in innermost(cell) if train.size > 1]
    return (len(sizes) > 1 or is_deeper) and bool(spans) and np.median(spans) > LONGEST_TRIAL


def _nested_units(cell: np.ndarray) -> dict[str, np.ndarray]:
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
