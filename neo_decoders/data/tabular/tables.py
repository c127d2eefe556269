"""The tables of pandas, xarray and pynapple, and Neo's signals, as values, names and an index."""

import re
import sys
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.checks import as_numbers
from neo_decoders.data.resampling import as_samples, regular_times
from neo_decoders.data.units import convertible, known_unit, magnitude
from neo_decoders.data.variables import own_channels
from neo_decoders.exceptions import InputError

TIME_NAME = re.compile(r"(?:t|times?|timestamps?)(?:[ _]*[(\[]?(s|sec|ms|us)[)\]]?)?", re.I)
"""The name of an index or column of times, with their unit if it states one."""

PYNAPPLE_GAP = 1e-6
"""The seconds that pynapple takes off an interval which touches the next."""

_TRIAL_AXES = ("trial", "trials", "epoch", "epochs")


class Table(NamedTuple):
    """A table of any library.

    Attributes
    ----------
    values
        (rows, columns), as a quantity if the table states a unit.
    stamps
        (rows,) the index as numbers, or None if it has none. They are seconds if `timed`.
    breaks
        The rows at which the table itself says that a new stretch begins.
    support
        pynapple's (n, 2) intervals in seconds. None for the other libraries.
    notes
        Its ``attrs`` or metadata, such as ``kind`` and ``circular``.
    """

    values: np.ndarray
    columns: list[Any] | None
    stamps: np.ndarray | None = None
    timed: bool = False
    breaks: np.ndarray = np.empty(0, dtype=np.int64)
    support: np.ndarray | None = None
    notes: Mapping[str, Any] = MappingProxyType({})


def is_of(data: Any, module: str, *names: str) -> bool:
    """A type check that does not pay for importing the library."""
    return any(isinstance(data, getattr(sys.modules.get(module), name, ())) for name in names)


def as_table(data: Any, name: str) -> Table | None:
    """A DataFrame, Series, DataArray, Tsd, TsdFrame or Neo signal as a `Table`; else None."""
    if isinstance(data, Table):
        return data
    if is_of(data, "pynapple", "Tsd", "TsdFrame"):
        return _of_pynapple(data, name)
    if is_of(data, "xarray", "DataArray"):
        return _of_xarray(data, name)
    if is_of(data, "pandas", "DataFrame", "Series"):
        return _of_pandas(indexed_by_time(data), name, data.attrs)
    if isinstance(data, neo.AnalogSignal | neo.IrregularlySampledSignal):
        return signal_table(data)
    return None


def indexed_by_time(table: Any) -> Any:
    """A DataFrame whose column of times, if it has one beside others, has become its index."""
    for name in table.columns if table.ndim == 2 and table.shape[1] > 1 else ():
        if TIME_NAME.fullmatch(str(name)) and _are_times(table[name]):
            return table.set_index(name)
    return table


def _are_times(column: Any) -> bool:
    """A unit may happen to be named ``t``, but its counts do not mostly rise."""
    if column.ndim > 1 or column.dtype.kind not in "iufmM":
        return False
    if column.name not in ("t", "T") or column.dtype.kind in "mM":
        return True
    steps = np.diff(column.to_numpy(float, na_value=np.nan))
    return bool((steps > 0).sum() > 3 * (steps < 0).sum())


def intervals_of(interval_set: Any) -> np.ndarray:
    """pynapple's ``IntervalSet`` as (n, 2) seconds, with those that once touched touching again."""
    starts, stops = np.array(interval_set.start), np.array(interval_set.end)
    touching = np.flatnonzero(starts[1:] - stops[:-1] < 1.5 * PYNAPPLE_GAP)
    stops[touching] = starts[touching + 1]
    return np.column_stack([starts, stops])


def _values(numbers: Any, name: str, notes: Mapping[str, Any]) -> np.ndarray:
    values = as_numbers(numbers, name)
    values = values[:, None] if values.ndim == 1 else values
    stated = notes.get("units", notes.get("unit"))
    unit = known_unit(stated) if isinstance(stated, str) else None
    if isinstance(numbers, pq.Quantity):
        unit = numbers.units
    return values if unit is None else pq.Quantity(values, unit)


def signal_table(signal: Any) -> Table:
    """A Neo signal as a table. A regular one's values are not copied, and keep their type."""
    if isinstance(signal, neo.AnalogSignal):
        times, values = regular_times(signal), signal.magnitude
    else:
        times, values, _ = as_samples(signal, signal.units)
    values = pq.Quantity(values, signal.units)
    return Table(values, own_channels(signal), times, timed=True, notes=signal.annotations)


def _of_pynapple(frame: Any, name: str) -> Table:
    metadata = frame.metadata.to_dict("list") if hasattr(frame, "metadata") else {}
    notes = {key: each[0] for key, each in metadata.items() if len(set(map(str, each))) == 1}
    times, support = np.asarray(frame.t), intervals_of(frame.time_support)
    breaks = np.setdiff1d(np.searchsorted(times, support[:, 0]), [0, len(times)])
    columns = list(frame.columns) if hasattr(frame, "columns") else None
    return Table(
        _values(frame.values[:], name, notes), columns, times, True, breaks, support, notes
    )


def _of_xarray(array: Any, name: str) -> Table:
    def is_time(axis: Any) -> bool:
        return bool(TIME_NAME.fullmatch(str(axis))) or array[axis].dtype.kind in "mM"

    time = next(filter(is_time, array.dims), next(iter(array.dims), None))
    trials = [axis for axis in array.dims if axis in _TRIAL_AXES and axis != time]
    if not 0 < array.ndim - len(trials) <= 2:
        raise InputError(
            f"{name} has the dimensions {array.dims}. Give it one named time, at most one of "
            "channels, and at most one named trial."
        )
    rows = array.stack(_row=(*trials, time)).transpose("_row", ...) if trials else None
    table = (array.transpose(time, ...) if rows is None else rows).to_pandas()
    return _of_pandas(table, name, array.attrs, array[time].attrs.get("units"))


def _of_pandas(table: Any, name: str, notes: Mapping[str, Any], time_unit: Any = None) -> Table:
    levels = [table.index.get_level_values(level) for level in range(table.index.nlevels)]
    clocks = [_numbers_of(level, time_unit) for level in levels]
    chosen = max(range(len(levels)), key=lambda level: (clocks[level][1], level))
    others = [changes(level.factorize()[0]) for n, level in enumerate(levels) if n != chosen]
    breaks = np.unique(np.concatenate([np.empty(0, dtype=np.int64), *others]))
    columns = list(table.columns) if table.ndim == 2 else None
    return Table(_values(table, name, notes), columns, *clocks[chosen], breaks, None, notes)


def _numbers_of(index: Any, stated_unit: Any) -> tuple[np.ndarray | None, bool]:
    """An index as numbers, and whether they are known to be seconds. Dates count from 1970."""
    index = index.to_timestamp() if is_of(index, "pandas", "PeriodIndex") else index
    if is_of(index, "pandas", "DatetimeIndex", "TimedeltaIndex"):
        whole, nanoseconds = np.divmod(index.as_unit("ns").asi8, 10**9)
        return np.where(index.isna(), np.nan, whole + nanoseconds / 1e9), True
    if index.dtype.kind not in "iuf":
        return None, False
    named = TIME_NAME.fullmatch(str(index.name))
    unit = known_unit(str(stated_unit or (named and named[1]) or "").partition(" since ")[0])
    timed = unit is not None and convertible(unit, pq.s)
    numbers = index.to_numpy(np.float32 if index.dtype == np.float32 else float, na_value=np.nan)
    return magnitude(pq.Quantity(numbers, unit if timed else pq.s), pq.s), timed


def changes(labels: np.ndarray) -> np.ndarray:
    """The rows whose label is not that of the row before."""
    return np.flatnonzero(labels[1:] != labels[:-1]) + 1
