"""The time series of an NWB file: finding them by name, and reading them with times and units."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import quantities as pq

from neo_decoders.errors import listing, unknown_name
from neo_decoders.io.options import Names, as_names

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


@dataclass(frozen=True)
class Series:
    """A series in memory: (n, columns) `values` in `unit`, which is None if the file names none.

    `times` are in seconds; `rate` is None if they came as timestamps. `conversion` and `offset`
    have been applied already.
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


def unit_from_text(text: str) -> pq.Quantity | None:
    """The length, voltage or rate of either that NWB's free text names, else None."""
    base, rates = re.subn(_PER_SECOND, "", str(text).strip().lower())
    unit = next((unit for words, unit in _UNITS.items() if re.fullmatch(words, base)), None)
    return unit if unit is None or not rates else unit / pq.s


class Catalogue:
    """The numeric series of a file, by path. Nothing is read until `load` asks for it.

    A container whose series are each one column, as FALCON's ``finger_vel``, also counts as one
    series. `duration` is how long the spikes last, and `notes` gathers what the user should know.
    """

    def __init__(self, content: Any, duration: float, notes: list[str]) -> None:
        self.duration, self.notes = duration, notes
        self.parts: dict[str, list[Any]] = {}
        for group in ("acquisition", "processing", "stimulus", "analysis"):
            for child in getattr(content, group).values():
                self.parts.update(_walk(child, group))

    def width(self, path: str) -> int:
        """The number of columns."""
        return sum(int(np.prod(part.data.shape[1:])) for part in self.parts[path])

    def size(self, path: str) -> int:
        """The number of values."""
        return sum(part.data.size for part in self.parts[path])

    def short_name(self, path: str) -> str:
        """The shortest end of `path` that no other series shares."""
        words = path.split("/")
        ends = ("/".join(words[start:]) for start in reversed(range(len(words))))
        return next((end for end in ends if len(self._ending(end)) == 1), path)

    def describe(self, path: str) -> str:
        """Name and shape, for messages."""
        return f"{self.short_name(path)} ({len(self.parts[path][0].data)} × {self.width(path)})"

    def find(self, name: str) -> str | None:
        """The path that ends in `name`, or of the only series in a container of that name."""
        found = self._ending(name)
        found = found or [path for path in self.parts if f"/{name.strip('/')}/" in f"/{path}"]
        if len(found) > 1:
            raise ValueError(
                f"{name!r} could be any of {listing(found)}. Give enough of the path to tell."
            )
        return found[0] if found else None

    def holds(self, name: str) -> bool:
        """Whether `name` is a series, or has the form of a column of one."""
        return any(self.find(each) for each in (name, name.rpartition("/")[0]) if each)

    def load(self, names: Names, role: str) -> Series:
        """A series, one column of it (``"finger_pos/x"``), or several such side by side."""
        wanted = [str(names)] if str(names) in self.parts else as_names(names, role)
        return _side_by_side([self._load_one(name, role) for name in wanted])

    def _ending(self, name: str) -> list[str]:
        return [path for path in self.parts if f"/{path}".endswith(f"/{name.strip('/')}")]

    def _load_one(self, name: str, role: str) -> Series:
        whole, _, column = name.rpartition("/")
        path = self.find(name)
        if path is not None:
            parts = [self._mend_rate(_read(part)) for part in self.parts[path]]
            return replace(_side_by_side(parts), name=self.short_name(path))
        if not self.holds(name):
            raise unknown_name(f"series for {role}:", name, map(self.short_name, self.parts))
        series = self._load_one(whole, role)
        if column not in series.columns:
            raise unknown_name(f"column of {whole}:", column, series.columns)
        values = series.values[:, [series.columns.index(column)]]
        return replace(series, name=name, values=values, columns=(column,))

    def _mend_rate(self, series: Series) -> Series:
        """FALCON's H1 files give the sampling period, 0.02, where the rate belongs."""
        period, n_samples = series.rate, len(series.times)
        if period is None or period > 0.25 or not 0.8 < self.duration / (n_samples * period) < 1.25:
            return series
        period = float(f"{period:.7g}")  # a rate is stored in single precision
        self.notes.append(
            f"A rate of {period:g} Hz would make a series last {1 / period**2:.0f} times as long "
            f"as the spikes, so it was read as a period of {period:g} s."
        )
        times = series.times[0] + period * np.arange(n_samples)
        return replace(series, times=times, rate=1 / period)


def _walk(container: Any, parent: str) -> Iterator[tuple[str, list[Any]]]:
    from pynwb import ProcessingModule, TimeSeries

    path = f"{parent}/{container.name}"
    if isinstance(container, TimeSeries):
        data = container.data
        if getattr(data, "ndim", 0) in (1, 2) and data.size and data.dtype.kind in "biuf":
            yield path, [container]
        return
    children = sorted(container.children, key=lambda child: child.name)
    inside = [entry for child in children for entry in _walk(child, path)]
    members = [parts[0] for _, parts in inside]
    shapes = {member.data.shape for member in members}
    columns = len(members) > 1 and len(shapes) == 1 and shapes.pop()[1:] in ((), (1,))
    if columns and not isinstance(container, ProcessingModule):
        yield path, members
    yield from inside


def _read(stored: Any) -> Series:
    """``data × conversion + offset``, at the series' timestamps or rate."""
    values = np.asarray(stored.data[:])
    values = values.reshape(len(values), -1)
    conversion, offset = _decimal(stored.conversion), _decimal(stored.offset)
    gains = getattr(stored, "channel_conversion", None)
    if (conversion, offset) != (1, 0) or gains is not None:
        values = values.astype(float) * conversion * (1 if gains is None else gains[:]) + offset
    rate = None if stored.timestamps is not None else _decimal(stored.rate or 0)
    times = _times(stored, len(values), rate)
    unit, columns = unit_from_text(stored.unit), _column_names(stored, values.shape[1])
    return Series(stored.name, values, times, rate, unit, columns, conversion, offset)


def _decimal(number: Any) -> float:
    """The number as it was typed, where single precision made 0.001 into 0.0010000000475."""
    single = np.float32(number)
    return float(str(single)) if float(single) == float(number) else float(number)


def _times(stored: Any, n_samples: int, rate: float | None) -> np.ndarray:
    if rate is not None:
        if not 0 < rate < np.inf:
            raise ValueError(f"The series {stored.name} has the rate {rate}. Write it again.")
        return float(stored.starting_time) + np.arange(n_samples) / rate
    times = np.asarray(stored.timestamps[:], dtype=float)
    if times.shape != (n_samples,):
        raise ValueError(
            f"The series {stored.name} has data of shape {stored.data.shape} but {len(times)} "
            "timestamps. Write it again with a row for each timestamp."
        )
    if not np.isfinite(times).all() or (np.diff(times) < 0).any():
        raise ValueError(
            f"The timestamps of the series {stored.name} run backwards or hold NaN. Write it "
            "again with its samples in time order."
        )
    return times


def _column_names(stored: Any, width: int) -> tuple[str, ...]:
    """From ``columns=[x,y]`` in the comments, or a description that is a list; else numbers."""
    comment = re.search(r"columns=\[(.*?)\]", stored.comments or "")
    listed = (
        comment[1] if comment else re.sub(r"^.*\s.*$", "", stored.description or "", flags=re.S)
    )
    names = tuple(name.strip() for name in listed.split(","))
    if len(set(names)) == len(names) == width and all(names) and (comment or width > 1):
        return names
    return (stored.name,) if width == 1 else tuple(map(str, range(width)))


def _side_by_side(parts: Sequence[Series]) -> Series:
    first = parts[0]
    if len(parts) == 1:
        return first
    for part in parts[1:]:
        same_unit = str(part.unit) == str(first.unit)
        if not (same_unit and np.array_equal(part.times, first.times)):
            raise ValueError(
                f"{first.name} and {part.name} have different {'times' if same_unit else 'units'}, "
                "so they cannot be columns of one signal. Name series that share both."
            )
    return replace(
        first,
        name=", ".join(part.name for part in parts),
        values=np.hstack([part.values for part in parts]),
        columns=tuple(name for part in parts for name in part.columns),
    )
