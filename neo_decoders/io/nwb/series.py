"""One time series of an NWB file, read with its times, unit and column names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import quantities as pq

from neo_decoders.data.clocks import order_of_late_rows
from neo_decoders.data.units import convertible, known_unit, magnitude
from neo_decoders.exceptions import InputError
from neo_decoders.io.nwb.tables import array_of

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


def series_unit(stored: Any) -> pq.Quantity | None:
    """The unit of a series, of whatever kind, if its text names one."""
    length = unit_from_text(stored.unit)
    return known_unit(str(stored.unit)) if length is None else length


def read_series(stored: Any) -> Series:
    """``data × conversion + offset``, at the series' rate, or at those timestamps it has."""
    values = np.asarray(array_of(stored)[:])
    values = values.reshape(len(values), -1)
    conversion, offset = decimal(stored.conversion), decimal(stored.offset)
    gains = getattr(stored, "channel_conversion", None)
    if (conversion, offset) != (1, 0) or gains is not None:
        values = values.astype(float) * conversion * (1 if gains is None else gains[:]) + offset
    rate = None if stored.timestamps is not None else decimal(stored.rate or 0)
    times = _times(stored, len(values), rate)
    if rate is None:
        values, times = _in_order(stored.name, values, times)
    unit, columns = series_unit(stored), column_names(stored)
    return Series(stored.name, values, times, rate, unit, columns, conversion, offset)


def decimal(number: Any) -> float:
    """The number as it was typed, where single precision made 0.001 into 0.0010000000475."""
    single = np.float32(number)
    return float(str(single)) if float(single) == float(number) else float(number)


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
    if np.isnan(times).any():
        values, times = values[~np.isnan(times)], times[~np.isnan(times)]
    if len(times) and np.isfinite(times).all():
        order = order_of_late_rows(times)
        if (np.diff(times[order]) >= 0).all():
            return values[order], times[order]
    raise InputError(
        f"The timestamps of the series {name} run backwards or are not numbers. Write it again "
        "with its samples in time order."
    )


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


def side_by_side(parts: Sequence[Series]) -> Series:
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


def _in_unit_of(model: Series, series: Series) -> Series:
    if model.unit is None or series.unit is None or not convertible(series.unit, model.unit):
        return series
    factor = magnitude(series.unit, model.unit).item()
    return (
        series if factor == 1 else replace(series, values=series.values * factor, unit=model.unit)
    )


def _joined_names(parts: Sequence[Series]) -> tuple[str, ...]:
    """Where names repeat, as x and y do, each gets that of its series before it."""
    names = tuple(name for part in parts for name in part.columns)
    if len(set(names)) == len(names):
        return names
    return tuple(f"{part.name}_{name}" for part in parts for name in part.columns)
