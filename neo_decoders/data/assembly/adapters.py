"""The objects of pandas, xarray, pynapple, SpikeInterface and Neo as the assembler's series.

None of those libraries is imported here: whoever holds one of their objects has done that.
"""

import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.assembly.series import (
    Intervals,
    Series,
    SpikeTimes,
    Stamps,
    breaks_between,
    changes,
)
from neo_decoders.data.checks import as_numbers
from neo_decoders.data.clocks import usual_step
from neo_decoders.data.conventions import as_unit_ids
from neo_decoders.data.resampling import as_samples, regular_times
from neo_decoders.data.roles import role_of, split_unit
from neo_decoders.data.units import as_array, convertible, in_unit, known_unit, magnitude
from neo_decoders.data.variables import own_channels
from neo_decoders.exceptions import InputError

PYNAPPLE_GAP = 1e-6
"""The seconds that pynapple takes off an interval which touches the next."""

_STATED = ("kind", "smoothing", "circular")  # the attributes that this package's exports write
_TRIAL_DIMENSIONS = ("trial", "trials", "epoch", "epochs")
_STRIDE = 256  # samples of raw voltage between the times that are searched for gaps at first

_CONVERTERS = {
    "pynapple": "interop.from_pynapple(spikes, position=...)",
    "spikeinterface": "interop.from_spikeinterface(sorting, position=...)",
    "pandas": "interop.from_pandas(table, counts=..., position=...)",
    "xarray": "interop.from_xarray(dataset, counts=..., position=...)",
    "mne": "interop.from_mne(recording, position=...)",
    "pynwb": "read(nwbfile)",
}


def is_of(data: Any, module: str, *names: str) -> bool:
    """A type check that does not pay for importing the library."""
    return any(isinstance(data, getattr(sys.modules.get(module), name, ())) for name in names)


def converter_advice(data: Any) -> str:
    """A sentence that names the converter for an object of another library, or else nothing."""
    if isinstance(data, list | tuple) or type(data) is dict:
        items = data.values() if isinstance(data, dict) else data
        return next(filter(None, map(converter_advice, items)), "")
    if is_of(data, "spikeinterface.core", "BaseRecording"):
        return " It is raw voltage: sort it, and give the sorting to interop.from_spikeinterface."
    libraries = (kind.__module__.partition(".")[0] for kind in type(data).__mro__)
    call = next((_CONVERTERS[name] for name in libraries if name in _CONVERTERS), None)
    return f" Make a Block of it with {call}." if call else ""


# Tables and signals


def is_indexed(data: Any) -> bool:
    """Whether an object is a table or a signal, which has an index, and not a plain array."""
    return (
        isinstance(data, neo.AnalogSignal | neo.IrregularlySampledSignal)
        or is_of(data, "pynapple", "Tsd", "TsdFrame")
        or is_of(data, "xarray", "DataArray")
        or is_of(data, "pandas", "DataFrame", "Series")
    )


def as_series(data: Any, name: str) -> Series:
    """A table, a Neo signal, a list of those, or a plain array with time down its rows."""
    if isinstance(data, list | tuple) and len(data) and all(map(is_indexed, data)):
        return _end_to_end([as_series(part, name) for part in data])
    if is_of(data, "pynapple", "Tsd", "TsdFrame"):
        return _of_pynapple(data, name)
    if is_of(data, "xarray", "DataArray"):
        return _of_xarray(data, name)
    if is_of(data, "pandas", "DataFrame", "Series"):
        return _of_pandas(indexed_by_time(data), name, data.attrs)
    if is_indexed(data):
        return _of_signal(data, name)
    return _of_numbers(as_array(data, name), name, {})


def _of_numbers(numbers: Any, name: str, attributes: Mapping[str, Any]) -> Series:
    values = np.atleast_1d(as_numbers(numbers, name))
    stated = attributes.get("units", attributes.get("unit"))
    unit = known_unit(stated) if isinstance(stated, str) else None
    return Series(
        name,
        values[:, None] if values.ndim == 1 else values,
        unit=numbers.units if isinstance(numbers, pq.Quantity) else unit,
        annotations={key: attributes[key] for key in _STATED if key in attributes},
    )


def _end_to_end(parts: list[Series]) -> Series:
    """Tables of one variable, each with the times of one stretch."""
    first, stamps = parts[0], [part.stamps for part in parts if part.stamps is not None]
    shapes = {(part.values.shape[1], *(part.channels or ())) for part in parts}
    ticks = {each.ticks_per_second for each in stamps}
    if len(stamps) < len(parts) or len({frozenset(shape) for shape in shapes}) > 1:
        raise InputError(
            f"{first.name} is a list of {len(parts)} tables, and a list holds one for each "
            "stretch, with times and the same channels. Put the channels of a variable side by "
            "side in one table.",
            subjects=[first.name],
        )
    values = []
    for part in parts:
        own = part.values if first.unit is None else in_unit(part.quantity, first.unit, first.name)
        order = [list(part.channels or ()).index(channel) for channel in first.channels or ()]
        values.append(own[:, order] if order else own)
    times = np.concatenate([each.values / (each.ticks_per_second or 1) for each in stamps])
    joined = Stamps(times, None if None in ticks else 1.0, first.name, binding=True)
    return replace(
        first, values=np.concatenate(values), stamps=joined, breaks=breaks_between(values)
    )


def _of_signal(signal: Any, name: str) -> Series:
    """A regular signal's values are not copied, and keep their type."""
    if isinstance(signal, neo.AnalogSignal):
        times, values = regular_times(signal), signal.magnitude
    else:
        times, values, _ = as_samples(signal, signal.units)
    series = _of_numbers(pq.Quantity(values, signal.units), name, signal.annotations)
    return replace(series, channels=own_channels(signal), stamps=Stamps(times, 1.0, name))


def _of_pynapple(frame: Any, name: str) -> Series:
    metadata = frame.metadata.to_dict("list") if hasattr(frame, "metadata") else {}
    shared = {key: each[0] for key, each in metadata.items() if len(set(map(str, each))) == 1}
    times, support = np.asarray(frame.t), intervals_of(frame.time_support)
    return replace(
        _of_numbers(frame.values[:], name, shared),
        channels=list(frame.columns) if hasattr(frame, "columns") else None,
        stamps=Stamps(times, 1.0, name, support=support),
        breaks=np.setdiff1d(np.searchsorted(times, support[:, 0]), [0, len(times)]),
    )


def _of_xarray(array: Any, name: str) -> Series:
    return _of_pandas(xarray_table(array, name), name, array.attrs)


def xarray_table(array: Any, name: str) -> Any:
    """A DataArray as a pandas table with a row for each time, or for each trial and time."""
    # A coordinate of times may lie along a dimension of another name, as in time(bin).
    clocks = [each for each in array.coords.values() if each.ndim == 1 and is_time_coordinate(each)]
    clock = min(clocks, key=lambda each: each.name not in array.dims, default=None)
    if clock is not None and clock.name not in array.dims:
        array = array.swap_dims({clock.dims[0]: clock.name})
    named = (each for each in array.dims if role_of(str(each)) == "times")
    time = next(named, next(iter(array.dims), None)) if clock is None else clock.name
    trials = [each for each in array.dims if each in _TRIAL_DIMENSIONS and each != time]
    if not 0 < array.ndim - len(trials) <= 2:
        raise InputError(
            f"{name} has the dimensions {array.dims}. Give it one named time, at most one of "
            "channels, and at most one named trial.",
            subjects=[name],
        )
    if clock is None and time not in array.coords:  # mere row numbers must not pass for times
        array, time = array.rename({time: "_number"}), "_number"
    elif (
        unit := known_unit(str(array[time].attrs.get("units", "")).partition(" since ")[0])
    ) is not None:
        titled = f"time ({unit.dimensionality})"
        array, time = array.rename({time: titled}), titled
    if trials:
        array, time = array.stack(_row=(*trials, time)), "_row"
    return array.transpose(time, ...).to_pandas()


def is_time_coordinate(coordinate: Any) -> bool:
    """Whether one of xarray's coordinates holds times, by its type or its name."""
    kind = coordinate.dtype.kind
    return kind in "mM" or (kind in "iuf" and role_of(str(coordinate.name)) == "times")


def indexed_by_time(table: Any) -> Any:
    """A DataFrame whose column of times, if it has one beside others, has become its index."""
    for name in table.columns if table.ndim == 2 and table.shape[1] > 1 else ():
        if role_of(str(name)) == "times" and _are_times(table[name]):
            return table.set_index(name)
    return table


def _are_times(column: Any) -> bool:
    if column.ndim > 1 or column.dtype.kind not in "iufmM":
        return False
    return column.name not in ("t", "T") or mostly_rises(as_seconds(column))


def mostly_rises(values: np.ndarray) -> bool:
    """Whether a column named t holds times. A unit's counts fall about as often as they rise."""
    steps = np.diff(values)
    return bool((steps > 0).sum() > 3 * (steps < 0).sum())


def _of_pandas(table: Any, name: str, attributes: Mapping[str, Any]) -> Series:
    stamps, breaks = index_stamps(table.index)
    channels = list(table.columns) if table.ndim == 2 else None
    series = _of_numbers(table, name, attributes)
    return replace(series, channels=channels, stamps=stamps, breaks=breaks)


def index_stamps(index: Any) -> tuple[Stamps | None, np.ndarray]:
    """The level of a pandas index that holds times, and the rows at which any other changes."""
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    found = list(map(_level_stamps, levels))
    is_timed = [stamps is not None and stamps.ticks_per_second is not None for stamps in found]
    chosen = max(range(len(levels)), key=lambda level: (is_timed[level], level))
    others = [changes(level.factorize()[0]) for n, level in enumerate(levels) if n != chosen]
    return found[chosen], np.unique(np.concatenate([np.empty(0, dtype=np.int64), *others]))


def _level_stamps(index: Any) -> Stamps | None:
    index = index.to_timestamp() if is_of(index, "pandas", "PeriodIndex") else index
    if index.dtype.kind in "mM":
        return Stamps(as_seconds(index), 1.0, str(index.name or "the index"))
    if index.dtype.kind not in "iuf":
        return None
    name = str(index.name) if role_of(str(index.name)) == "times" else None
    unit = split_unit(name or "")[1]
    is_stated = unit is not None and convertible(unit, pq.s)
    numbers = index.to_numpy(np.float32 if index.dtype == np.float32 else float, na_value=np.nan)
    values = magnitude(pq.Quantity(numbers, unit if is_stated else pq.s), pq.s)
    return Stamps(values, 1.0 if is_stated else None, name)


def as_seconds(column: Any) -> np.ndarray:
    """A pandas column or index as floats. Time spans become seconds, as do dates, from 1970."""
    if column.dtype.kind not in "mM":
        return column.to_numpy(float, na_value=np.nan)
    whole, nanoseconds = np.divmod(column.array.as_unit("ns").asi8, 10**9)
    return np.where(column.isna(), np.nan, whole + nanoseconds / 1e9)


# Intervals


def intervals_of(interval_set: Any) -> np.ndarray:
    """pynapple's ``IntervalSet`` as (n, 2) seconds, with those that once touched touching again."""
    starts, stops = np.array(interval_set.start), np.array(interval_set.end)
    touching = np.flatnonzero(starts[1:] - stops[:-1] < 1.5 * PYNAPPLE_GAP)
    stops[touching] = starts[touching + 1]
    return np.column_stack([starts, stops])


def as_intervals(source: Any, option: str) -> tuple[Intervals, dict[str, Any]]:
    """The intervals in an ``IntervalSet``, a DataFrame or a quantity, and any other columns."""
    if is_of(source, "pynapple", "IntervalSet"):
        return Intervals(*intervals_of(source).T), source.metadata.to_dict("list")
    if is_of(source, "pandas", "DataFrame"):
        edges = [_column_of_role(source, role) for role in ("start", "stop")]
        if all(edge is not None for edge in edges):
            return Intervals(*edges), source.to_dict("list")  # type: ignore[arg-type]
    times = as_array(source, option)
    if isinstance(times, pq.Quantity) and convertible(times, pq.s) and times.shape[1:] == (2,):
        return Intervals(*magnitude(times, pq.s).T), {}
    raise InputError(
        f"Cannot use a {type(source).__name__} as {option}. Give an IntervalSet, a DataFrame with "
        "the columns start and stop, or (start, stop) times with a unit, such as [[0, 2]] * pq.s.",
        option=option,
    )


def _column_of_role(table: Any, role: str) -> np.ndarray | None:
    """In seconds. Of several, the one that is called just ``start`` or ``stop`` comes first."""
    names = [name for name in table.columns if role_of(str(name)) == role]
    if not names:
        return None
    name = min(names, key=lambda each: not str(each).startswith((role, "end")))
    unit = split_unit(str(name))[1] if table[name].dtype.kind not in "mM" else None
    values = as_seconds(table[name])
    return values if unit is None else in_unit(values * unit, pq.s, str(name))


# Spike times


def group_spikes(group: Any, pauses: np.ndarray | None = None) -> SpikeTimes:
    """pynapple's ``TsGroup`` or ``Ts``, in the intervals of its support less (n, 2) `pauses`."""
    units = dict(group.items()) if isinstance(group, Mapping) else {0: group}
    if not units:
        raise InputError("The TsGroup has no units. Give one with at least one.")
    metadata = getattr(group, "metadata", {})
    ids = list(metadata["unit_id"]) if "unit_id" in metadata else list(units)
    ids = ids if len(set(ids)) == len(ids) else list(units)
    trains = [np.array(unit.t) for unit in units.values()]

    # A support that was never stated runs from spike to spike, and its holes are mere silence.
    support = intervals_of(group.time_support)
    ends = [time for times in trains for time in (*times[:1], *times[-1:])]
    unstated = bool(len(support) and np.isin(support, ends).all())
    if unstated:
        support = np.array([[support[0, 0], support[-1, 1]]])
    for begin, end in () if pauses is None else pauses:
        before, after = np.minimum(support, begin), np.maximum(support, end)
        support = np.concatenate([part[part[:, 1] > part[:, 0]] for part in (before, after)])
    if not len(support):
        raise InputError(
            "The time_support of the spikes is empty, or shares no time with the behaviour's. "
            "Give the TsGroup one: time_support=nap.IntervalSet(start, end).",
            option="time_support",
        )
    return SpikeTimes(as_unit_ids(ids), [trains], support.tolist(), unstated and len(support) == 1)


def sorting_spikes(source: Any, duration: float | None = None) -> SpikeTimes:
    """A SpikeInterface sorting or its analyzer, on the recording's clock, a piece a segment."""
    sorting = getattr(source, "sorting", source)
    if not len(sorting.unit_ids):
        raise InputError("The sorting has no units. Give one with at least one.")
    has_length = source is not sorting or sorting.has_recording()
    clock = source.recording if source is not sorting and source.has_recording() else sorting
    ids, pieces, spans, unrecorded = sorting.unit_ids.tolist(), [], [], []
    for number in range(sorting.get_num_segments()):
        frames = (sorting.get_unit_spike_train(unit, number) for unit in ids)
        trains = [np.sort(clock.sample_index_to_time(own, number)) for own in frames]
        start = float(clock.sample_index_to_time(0, number))
        if duration is not None:
            stop = start + duration
        elif has_length:
            last = clock.sample_index_to_time(source.get_num_samples(number) - 1, number)
            stop = float(last) + 1 / sorting.get_sampling_frequency()
        else:
            stop = max((times[-1] for times in trains if len(times)), default=start)
        pieces.append(trains)
        spans.append((start, stop))
        has_times = clock.has_time_vector(number)
        unrecorded.append(_gaps(clock.get_times(number)) if has_times else np.empty((0, 2)))
    is_open = duration is None and not has_length
    return SpikeTimes(as_unit_ids(ids), pieces, spans, is_open, unrecorded=unrecorded)


def _gaps(times: np.ndarray) -> np.ndarray:
    """(n, 2) the times in which a recording's own clock shows that it took no samples."""
    strides = times[::_STRIDE]
    firsts = _STRIDE * np.flatnonzero(np.diff(strides) > 1.5 * usual_step([strides]))
    lasts = [first + np.diff(times[first : first + _STRIDE + 1]).argmax() for first in firsts]
    before = np.array(lasts, dtype=np.int64)
    return np.column_stack([times[before] + usual_step([times[:_STRIDE]]), times[before + 1]])
