"""The time series of an NWB file: finding them by name, and loading them with times and units."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import quantities as pq

from neo_decoders.data.assembly.series import Series, Stamps
from neo_decoders.data.clocks import order_of_late_rows, usual_step
from neo_decoders.data.roles import match_series
from neo_decoders.data.units import convertible, known_unit, magnitude, unit_name
from neo_decoders.exceptions import InputError
from neo_decoders.io.nwb.falcon import LONGEST_PERIOD, FalconBins
from neo_decoders.io.nwb.file import GROUPS, array_of, as_typed
from neo_decoders.io.options import READ_OPTIONS, Names, as_names
from neo_decoders.io.patterns import expanded, is_pattern
from neo_decoders.io.variables.indexing import follow, natural
from neo_decoders.messages import listing, unknown_name
from neo_decoders.notes import note, warn

_UNITS = {  # a closed list: quantities would read "AU", arbitrary units, as astronomical ones
    r"m|met(er|re)s?": pq.m,
    r"cm|centimet(er|re)s?": pq.cm,
    r"mm|millimet(er|re)s?": pq.mm,
    r"[uµμ]m|micromet(er|re)s?|microns?": pq.um,
    r"inch(es)?": pq.inch,
    r"v|volts?": pq.V,
    r"mv|millivolts?": pq.mV,
}
_PER_SECOND = r"\s*(/|\bper\b)\s*(s|secs?|seconds?)$|[ *.]s\^?\*{0,2}-1$"
_STAMPS_JUDGED = 1000  # enough for a median, and little to fetch from a streamed file


@dataclass(frozen=True)
class LoadedSeries:
    """A series in memory: (n, columns) `values` in `unit`, which is None if the file names none.

    `times` are in seconds and in order; `rate` is None if they came as timestamps. `conversion` and
    `offset` have been applied already.
    """

    name: str
    values: np.ndarray
    times: np.ndarray
    rate: float | None
    unit: pq.Quantity | None
    columns: tuple[str, ...]
    conversion: float
    offset: float

    @property
    def interval(self) -> float:
        """The usual time from one sample to the next."""
        if self.rate is not None:
            return 1 / self.rate
        return float(np.median(np.diff(self.times))) if len(self.times) > 1 else 0.0

    @property
    def span(self) -> tuple[float, float]:
        return float(self.times[0]), float(self.times[-1]) + self.interval

    def as_series(self, name: str, **annotations: Any) -> Series:
        """The same samples for the assembler, under the `name` of their role."""
        stamps = Stamps(self.times, 1.0, self.name, binding=True)
        step = None if self.rate is None else 1 / self.rate
        return Series(name, self.values, self.unit, self.columns, stamps, step, (), annotations)


class Catalogue:
    """The numeric series of a file, by path. Nothing is read until `load` asks for it.

    A container whose series are each one column, as FALCON's ``finger_vel``, also counts as one
    series. `duration` is how long the spikes last. `bins` are those of a FALCON file, on which its
    series are put.
    """

    def __init__(self, content: Any, duration: float = 0.0, bins: FalconBins | None = None) -> None:
        self.duration, self.bins = duration, bins
        self.parts: dict[str, list[Any]] = {}
        for group in GROUPS:
            for child in getattr(content, group).values():
                self.parts.update(_walk(child, group))

    def width(self, path: str) -> int:
        """The number of columns."""
        return sum(int(np.prod(array_of(part).shape[1:])) for part in self.parts[path])

    def size(self, path: str) -> int:
        """The number of values."""
        return sum(array_of(part).size for part in self.parts[path])

    def columns(self, path: str) -> list[str]:
        """The name of each column."""
        return [name for part in self.parts[path] for name in column_names(part)]

    def is_column(self, path: str) -> bool:
        """Whether a series is one of a container that counts as one series."""
        return path.rpartition("/")[0] in self.parts

    def short_name(self, path: str) -> str:
        """The shortest end of `path` that no other series shares."""
        words = path.split("/")
        ends = ("/".join(words[start:]) for start in reversed(range(len(words))))
        return next((end for end in ends if len(self._ending(end)) == 1), path)

    def describe(self, path: str) -> str:
        """Name and shape, for messages."""
        return (
            f"{self.short_name(path)} ({len(array_of(self.parts[path][0]))} × {self.width(path)})"
        )

    def find(self, name: str, option: str | None = None) -> str | None:
        """The path that ends in `name`, or of the only series in a container of that name."""
        found = self._ending(name)
        found = found or [path for path in self.parts if f"/{name.strip('/')}/" in f"/{path}"]
        if len(found) > 1:
            raise InputError(
                f"{name!r} could be any of {listing(found)}. Give enough of the path to tell.",
                option=option,
                subjects=found,
            )
        return found[0] if found else None

    def usual(self, role: str) -> str | None:
        """The path of the only series that has one of the usual names of a role."""
        found = [path for path in self.parts if match_series(path.split("/")[-1], role)]
        return found[0] if len(found) == 1 else None

    def holds(self, name: str) -> bool:
        """Whether `name` is a series, or has the form of a column of one."""
        return any(self.find(each) for each in (name, name.rpartition("/")[0]) if each)

    def load(self, names: Names, role: str) -> LoadedSeries:
        """A series, columns of it (``"pos/x"``, ``"emg[:, 0:3]"``), or several side by side."""
        return side_by_side([self._load_one(name, role) for name in self.expand(names, role)])

    def expand(self, names: Names, role: str) -> list[str]:
        """The single names in a list or a pattern."""
        if str(names) in self.parts:
            return [str(names)]
        wanted = as_names(names, role)
        if not any(map(is_pattern, wanted)):
            return wanted
        return expanded(wanted, sorted(map(self.short_name, self.parts), key=natural))

    def _ending(self, name: str) -> list[str]:
        return [path for path in self.parts if f"/{path}".endswith(f"/{name.strip('/')}")]

    def _load_one(self, name: str, role: str) -> LoadedSeries:
        whole, _, column = name.rpartition("/")
        option = role if role in READ_OPTIONS else "behaviour"
        if (path := self.find(name, option)) is not None:
            parts = [self._read(part) for part in self.parts[path]]
            return replace(side_by_side(parts), name=self.short_name(path))
        if indexed := re.fullmatch(r"(.+?)([\[(].*[\])])", name):
            return _picked(self._load_one(indexed[1], role), indexed[2])
        if not self.holds(name):
            known = map(self.short_name, self.parts)
            raise unknown_name(f"series for {role}:", name, known, option)
        series = self._load_one(whole, role)
        if column in series.columns:
            return replace(_picked(series, f"[:, {series.columns.index(column)}]"), name=name)
        if column != "data":  # as an HDF5 viewer shows the path
            raise unknown_name(f"column of {whole}:", column, series.columns, option)
        return series

    def _read(self, stored: Any) -> LoadedSeries:
        series = _read_series(stored)
        if self.bins is None or len(series.times) != len(self.bins.starts):
            return self._mend_rate(series)
        if self.bins.task.name == "H1":  # its offset is that of the clock, not of the values
            series = replace(series, values=series.values - series.offset, offset=0.0)
        return replace(series, times=self.bins.starts, rate=1 / self.bins.width)

    def _mend_rate(self, series: LoadedSeries) -> LoadedSeries:
        """Some files give the sampling period, such as 0.02, where the rate belongs.

        It is read so if the series then lasts about as long as the spikes.
        """
        period, n_samples = series.rate, len(series.times)
        if period is None or period > LONGEST_PERIOD:
            return series
        if not 0.8 < self.duration / (n_samples * period) < 1.25:
            return series
        period = float(f"{period:.7g}")  # a rate is stored in single precision
        warn(
            "mended",
            "rate_as_period",
            f"A rate of {period:g} Hz would make a series last {1 / period**2:.0f} times as long "
            f"as the spikes, so it was read as a period of {period:g} s.",
        )
        times = series.times[0] + period * np.arange(n_samples)
        return replace(series, times=times, rate=1 / period)


def _walk(container: Any, parent: str) -> Iterator[tuple[str, list[Any]]]:
    from pynwb import ProcessingModule, TimeSeries

    path = f"{parent}/{container.name}"
    if isinstance(container, TimeSeries):
        data = array_of(container)
        if getattr(data, "ndim", 0) in (1, 2) and data.size and data.dtype.kind in "biuf":
            yield path, [container]
        return
    children = sorted(container.children, key=lambda child: child.name)
    inside = [entry for child in children for entry in _walk(child, path)]
    members = [parts[0] for _, parts in inside]
    shapes = {array_of(member).shape for member in members}
    columns = len(members) > 1 and len(shapes) == 1 and shapes.pop()[1:] in ((), (1,))
    if columns and not isinstance(container, ProcessingModule):
        yield path, members
    yield from inside


# What a series says of itself, without its data being read


def sampling_rate(stored: Any) -> float:
    """A series' rate in hertz."""
    if stored.timestamps is None:
        return as_typed(stored.rate or 0)
    return 1 / usual_step([np.asarray(stored.timestamps[:_STAMPS_JUDGED], dtype=float)])


def series_unit(stored: Any) -> pq.Quantity | None:
    """The unit of a series, of whatever kind, if its text names one."""
    length = unit_from_text(stored.unit)
    return known_unit(str(stored.unit)) if length is None else length


def unit_from_text(text: str) -> pq.Quantity | None:
    """The length, voltage or rate of either that NWB's free text names, else None."""
    base, rates = re.subn(_PER_SECOND, "", str(text).strip().lower())
    unit = next((unit for words, unit in _UNITS.items() if re.fullmatch(words, base)), None)
    return unit if unit is None or not rates else unit / pq.s


def column_names(stored: Any) -> tuple[str, ...]:
    """From ``columns=[x,y]`` in the comments, or a description that is a list; else numbers."""
    width = int(np.prod(array_of(stored).shape[1:]))
    comment = re.search(r"columns=\[(.*?)\]", stored.comments or "")
    listed = (
        comment[1] if comment else re.sub(r"^.*\s.*$", "", stored.description or "", flags=re.S)
    )
    names = tuple(name.strip() for name in listed.split(","))
    if len(set(names)) == len(names) == width and all(names) and (comment or width > 1):
        return names
    return (stored.name,) if width == 1 else tuple(map(str, range(width)))


# Its samples


def _read_series(stored: Any) -> LoadedSeries:
    """``data × conversion + offset``, at the series' rate, or at those timestamps it has."""
    values = np.asarray(array_of(stored)[:])
    values = values.reshape(len(values), -1)
    conversion, offset = as_typed(stored.conversion), as_typed(stored.offset)
    gains = getattr(stored, "channel_conversion", None)
    if (conversion, offset) != (1, 0) or gains is not None:
        values = values.astype(float) * conversion * (1 if gains is None else gains[:]) + offset
    rate = None if stored.timestamps is not None else as_typed(stored.rate or 0)
    times = _times(stored, len(values), rate)
    if rate is None:
        values, times = _in_order(stored.name, values, times)
    unit, columns = series_unit(stored), column_names(stored)
    return LoadedSeries(stored.name, values, times, rate, unit, columns, conversion, offset)


def _times(stored: Any, n_samples: int, rate: float | None) -> np.ndarray:
    if rate is not None:
        if not 0 < rate < np.inf:
            raise InputError(f"The series {stored.name} has the rate {rate}. Write it again.")
        return float(stored.starting_time) + np.arange(n_samples) / rate
    times = np.asarray(stored.timestamps[:], dtype=float)
    if times.shape != (n_samples,):
        raise InputError(
            f"The series {stored.name} has data of shape {array_of(stored).shape} but {len(times)} "
            "timestamps. Write it again with a row for each timestamp."
        )
    return times


def _in_order(name: str, values: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Without the samples that have no time, and with any that came a little late put back."""
    if (untimed := np.isnan(times)).any():
        values, times = values[~untimed], times[~untimed]
    order = order_of_late_rows(times) if np.isfinite(times).all() else slice(0)
    values, times = values[order], times[order]
    if not len(times) or (np.diff(times) < 0).any():
        raise InputError(
            f"The timestamps of the series {name} run backwards or are not numbers. Write it again "
            "with its samples in time order.",
            subjects=[name],
        )
    if untimed.any():
        message = f"{untimed.sum()} samples of {name} have no time, and were left out."
        warn("left out", "untimed_samples", message, [name])
    if not isinstance(order, slice):
        note("mended", "sample_order", f"Samples of {name} were sorted by time.", [name])
    return values, times


def _picked(series: LoadedSeries, index: str) -> LoadedSeries:
    """The columns that an index such as ``[:, 0:3]`` picks."""
    n_rows, width = series.values.shape
    places = follow(np.broadcast_to(np.arange(width), (n_rows, width)), index)
    if not re.match(r".\s*:\s*[,\])]", index):
        raise InputError(
            f"{series.name}{index} picks rows, which are times. Pick columns, as in "
            f"'{series.name}[:, 0:2]'."
        )
    columns = np.ravel(places[0])
    names = tuple(series.columns[column] for column in columns)
    return replace(series, values=series.values[:, columns], columns=names)


def side_by_side(parts: Sequence[LoadedSeries]) -> LoadedSeries:
    """Series that share their times, as the columns of one in the unit of the first."""
    first = parts[0]
    if len(parts) == 1:
        return first
    parts = [_in_unit_of(first, part) for part in parts]
    for part in parts[1:]:
        same_unit = str(part.unit) == str(first.unit)
        if not (same_unit and np.array_equal(part.times, first.times)):
            raise InputError(
                f"{first.name} and {part.name} have different {'times' if same_unit else 'units'}, "
                "so they cannot be columns of one signal. Name series that share both."
            )
    return replace(
        first,
        name=", ".join(part.name for part in parts),
        values=np.hstack([part.values for part in parts]),
        columns=_joined_names(parts),
    )


def _in_unit_of(model: LoadedSeries, series: LoadedSeries) -> LoadedSeries:
    if model.unit is None or series.unit is None or not convertible(series.unit, model.unit):
        return series
    if (factor := magnitude(series.unit, model.unit).item()) == 1:
        return series
    message = f"{series.name} was converted to {unit_name(model.unit)}, the unit of {model.name}."
    note("mended", "converted_unit", message, [series.name])
    return replace(series, values=series.values * factor, unit=model.unit)


def _joined_names(parts: Sequence[LoadedSeries]) -> tuple[str, ...]:
    """Where names repeat, as x and y do, each gets that of its series before it."""
    names = tuple(name for part in parts for name in part.columns)
    if len(set(names)) == len(names):
        return names
    return tuple(f"{part.name}_{name}" for part in parts for name in part.columns)
