"""Segments from variables of spike times."""

import neo
import numpy as np

from neo_decoders.data.clocks import usual_step
from neo_decoders.data.conventions import as_unit_ids
from neo_decoders.errors import warn
from neo_decoders.exceptions import InputError
from neo_decoders.io.options import as_zero_or_one
from neo_decoders.io.placing import SPAN_FROM_SPIKES, quiet_margin
from neo_decoders.io.trains import spike_train
from neo_decoders.io.variables.contents import Variables
from neo_decoders.io.variables.layout import Layout
from neo_decoders.io.variables.nesting import nested_units, nests_units
from neo_decoders.io.variables.selection import describe, is_cell, natural
from neo_decoders.io.variables.series import joined_labels, ticks_of
from neo_decoders.messages import listing

Trains = list[list[np.ndarray]]
"""Spike times by trial, then by unit."""

LONGEST_INTERVAL = 2.0
"""A median interval between spikes above this many seconds means that they are not in seconds."""

MOST_UNITS = 20_000


def spike_segments(variables: Variables, layout: Layout) -> list[neo.Segment]:
    """One Segment, or one a trial where the file keeps trials apart."""
    names = variables.expand("spikes", layout["spikes"])
    values = [variables.numbers("spikes", name) for name in names]
    labels = None
    trial_ids: list[str] = []
    if "unit_ids" in layout:
        labels = joined_labels(variables, "unit_ids", layout["unit_ids"])
    if len(values) == 1 and labels is not None and _is_vector(values[0]):
        times = values[0].ravel().astype(float)
        rows = _rows_by_trial(variables, layout, times)
        ids, trains = _from_rows(variables, layout, times, labels, list(rows.values()))
        trial_ids = list(rows)
    elif len(values) == 1 and labels is None and is_cell(values[0]) and nests_units(values[0]):
        units = nested_units(values[0])
        ids, trains = as_unit_ids(units), [list(units.values())]
    else:
        trains = _from_arrays(variables, layout, names, values)
        n_units = len(trains[0])
        default = names if len(names) == n_units else range(n_units)
        ids = as_unit_ids(default if labels is None else labels)
        if len(ids) != n_units:
            raise variables.refusal(f"unit_ids has {len(ids)} ids, but spikes has {n_units} units.")
    trains = [[_clean(times, names[0]) for times in trial] for trial in trains]
    step = usual_step([times for trial in trains for times in trial])
    own_names = names if len(names) == len(ids) else names[:1] * len(ids)
    unit = layout.get("spike_time_unit")
    clock: Layout = layout if unit is None else {"time_unit": unit}
    ticks = [ticks_of(variables, name, clock, step, LONGEST_INTERVAL) for name in own_names]
    segments = [_segment(ids, list(map(np.divide, trial, ticks))) for trial in trains]
    for segment, trial_id in zip(segments, trial_ids, strict=False):
        segment.annotate(trial_id=trial_id)
    return segments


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
        raise variables.refusal(f"There are {len(times)} spike times but {len(labels)} unit ids.")
    if (nameless := (labels == "") & ~np.isnan(times)).any():
        raise InputError(
            f"The spike at {times[nameless][0]:g} has no unit in {layout['unit_ids']!r}. "
            "Give every spike its unit, or remove the row."
        )
    distinct, units = np.unique(labels, return_inverse=True)
    if len(distinct) > MOST_UNITS:
        raise variables.refusal(
            f"unit_ids={layout['unit_ids']!r} has {len(distinct)} different values, and at most "
            f"{MOST_UNITS} units are read. Are spikes= and unit_ids= the wrong way round?"
        )
    timeless = np.isnan(times)
    if not trials and (lost := np.isin(units[timeless], units[~timeless]).sum()):
        warn(f"Left out {lost} of {len(times)} rows, which name a firing unit but give no time.")
    order = sorted(np.flatnonzero(distinct != ""), key=lambda unit: natural(distinct[unit]))
    trains = []
    for rows in trials or [np.arange(len(times))]:
        by_unit = rows[np.argsort(units[rows], kind="stable")]
        edges = np.searchsorted(units[by_unit], np.arange(len(distinct) + 1))
        trains.append([times[by_unit[edges[unit] : edges[unit + 1]]] for unit in order])
    unsorted = [distinct[u] for u, own in zip(order, trains[0], strict=True) if _restarts(own)]
    if unsorted and "trial_ids" not in layout:
        warn(
            f"The spike times of {listing(unsorted, 4)} are out of order, and were sorted. If "
            "they start again in each trial, name each spike's trial with trial_ids=."
        )
    return as_unit_ids(distinct[order]), trains


def _restarts(times: np.ndarray) -> bool:
    steps = np.diff(times)
    return bool((steps < 0).any() and (steps > 0).any())


def _rows_by_trial(
    variables: Variables, layout: Layout, times: np.ndarray
) -> dict[str, np.ndarray]:
    """The rows of each trial, if the trials' times overlap so that they must be kept apart."""
    if "trial_ids" not in layout:
        return {}
    ids = joined_labels(variables, "trial_ids", layout["trial_ids"])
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
            f"trial in {layout['trial_ids']!r}. Give every spike its trial, or remove those rows."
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
            f"spikes={layout['spikes']!r} does not hold every unit in every trial. If its cells "
            f"are not trials, '{names[0]}[**]' takes every innermost cell as a unit."
        )
    if not trains[0] or not all(_is_vector(unit) for trial in trains for unit in trial):
        raise variables.refusal(
            f"spikes={layout['spikes']!r} does not hold one vector of spike times a unit. "
            f"For binned data, use counts=; for cells within cells, '{names[0]}[**]'."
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
    axis = as_zero_or_one(layout.get("time_axis"), "time_axis")
    if axis is None or value.ndim > 2:
        raise InputError(
            f"spikes={name!r} is a {describe(value)}. Give time_axis=0 if each row is a trial, "
            f"time_axis=1 if each column is, or pick the spike times, as in '{name}[:, 0]'. "
            f"'{name}(:)' takes every cell as a unit."
        )
    return [list(trial) for trial in (value.T if axis else value)]


def _padded_columns(name: str, value: np.ndarray) -> list[np.ndarray]:
    """A matrix with a row or a column a unit, filled up with NaN."""
    if value.ndim == 2 and np.isnan(value).any():
        rising = [way for way in (value, value.T) if not (np.diff(way) < 0).any()]
        if len(rising) == 1:
            return list(rising[0])
    raise InputError(
        f"spikes={name!r} is {describe(value)}, which does not look like spike times. For binned "
        f"data, use counts={name!r}. For a row a spike, pick the columns, as in "
        f"spikes='{name}[:, 1]', unit_ids='{name}[:, 0]'."
    )


def _clean(times: np.ndarray, name: str) -> np.ndarray:
    times = np.ravel(times).astype(float)
    if np.isinf(times).any():
        raise InputError(f"spikes={name!r} holds an infinite time. Remove it, or write NaN.")
    return np.sort(times[~np.isnan(times)])


def _segment(ids: tuple[str, ...], trains: list[np.ndarray]) -> neo.Segment:
    """These files do not say when recording began and ended, so the spikes have to."""
    pooled = np.concatenate([np.empty(0), *trains])
    first, last = (pooled.min(), pooled.max()) if pooled.size else (0.0, 0.0)
    start = 0.0 if 0 <= first <= quiet_margin(pooled) else first
    segment = neo.Segment(**{SPAN_FROM_SPIKES: True})
    segment.spiketrains.extend(
        [spike_train(times, (start, last), name) for name, times in zip(ids, trains, strict=True)]
    )
    return segment
