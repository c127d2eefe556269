"""Quantities at the edge: reading units as people spell them, and making plain numbers."""

import math
import re
from typing import Any

import numpy as np
import quantities as pq

from neo_decoders.exceptions import InputError
from neo_decoders.messages import spell

Time = pq.Quantity | str
"""A time with its unit: ``50 * pq.ms`` or ``"50 ms"``."""

GRID_TOLERANCE = 1e-6
"""How far, in bins, a time may miss a bin edge and still count as lying on it."""

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_FACTOR = r"(?:[A-Za-z_]+|1)(?:\*\*-?\d)?"
_UNIT = rf"{_FACTOR}(?:[*/]{_FACTOR})*"
_NEWTONS = {"uN": 1e-6, "mN": 1e-3, "cN": 1e-2, "kN": 1e3}
_FACTORS: dict[tuple[Any, Any], float | None] = {}

_SPELLINGS = {
    "s": r"s|secs?|seconds?",
    "ms": r"ms|msecs?|milliseconds?",
    "us": r"[uµμ]s|[uµμ]secs?|microseconds?",
    "min": r"min|minutes?",
    "m": r"m|met(er|re)s?",
    "cm": r"cm|centimet(er|re)s?",
    "mm": r"mm|millimet(er|re)s?",
    "V": r"v|volts?",
    "mV": r"mv|millivolts?",
    "uV": r"[uµμ]v|microvolts?",
    "N": r"newtons?",
    "N*m": r"(?-i:N)[ .·-]?m|newton[ -]?met(er|re)s?",
    "mN": r"millinewtons?",
    "kN": r"kilonewtons?",
    "mN*m": r"(?-i:mN)[ .·-]?m",
    "rad": r"rads?|radians?",
    "deg": r"degs?|degrees?|°",
    "Hz": r"hz|hertz",
    "kHz": r"khz",
    "1": r"spikes?|spks?|sp|counts?",
}


def as_quantity(value: Any, name: str, example: str) -> pq.Quantity:
    """`value` as a quantity. Text such as ``"2 cm/V"`` is parsed; a bare number is refused."""
    if isinstance(value, pq.Quantity):
        return value
    parts = re.fullmatch(rf"\s*({_NUMBER})\s*(.*)", value) if isinstance(value, str) else None
    if parts and parts[2] and not parts[2][0].isdigit():
        return float(parts[1]) * parse_unit(parts[2])
    raise InputError(
        f"{spell(name, value)} has no unit. Give one, as a quantity or as text like {example!r}.",
        option=name,
    )


def seconds(value: Any, name: str, *, allow_zero: bool = False) -> float:
    """One positive time, in seconds."""
    time = as_quantity(value, name, "50 ms")
    if time.size != 1 or not convertible(time, pq.s):
        raise InputError(
            f"{spell(name, str(time))} is not a single time. Give one such as '50 ms'.", option=name
        )
    result = float(f"{magnitude(time, pq.s).item():.15g}")  # 70 ms and 0.07 s become one float
    if not np.isfinite(result) or result < 0 or (result == 0 and not allow_zero):
        bound = "zero or more" if allow_zero else "above zero"
        raise InputError(
            f"{spell(name, str(time))} is not usable. Give a finite time, {bound}.", option=name
        )
    return result


def whole_bins(value: Any, bin_size: float, name: str, alternative: str = "") -> int:
    """A time as a number of bins of `bin_size` seconds, refusing one that falls between."""
    time = seconds(value, name, allow_zero=True)
    bins = time / bin_size
    if abs(bins - round(bins)) > GRID_TOLERANCE * max(1, bins):
        below, above = (format_time(edge * bin_size) for edge in (int(bins), int(bins) + 1))
        choices = f"{below}, {above} or {alternative}" if alternative else f"{below} or {above}"
        raise InputError(
            f"{spell(name, format_time(time))} is not a whole number of {format_time(bin_size)} "
            f"bins. Use {choices}.",
            option=name,
        )
    return round(bins)


def format_time(time: float) -> str:
    """Seconds as people write them: ``70 ms``, ``12.5 s``."""
    return f"{time * 1000:g} ms" if abs(time) < 2 else f"{time:g} s"


def clock_rounding(time: float) -> float:
    """The seconds that rounding can move a time by: nearly a microsecond on a clock at 1.7e9 s."""
    return 3 * math.ulp(time)  # once each for the time, the origin and their difference


def grid_tolerance(origin: float, bin_size: float) -> float:
    """`GRID_TOLERANCE` for bins that start at `origin` seconds, allowing for its rounding."""
    return GRID_TOLERANCE + clock_rounding(origin) / bin_size


def parse_unit(text: str) -> pq.Quantity:
    """The unit that `text` names, such as ``"cm/s"``. An empty text is dimensionless."""
    spelt = re.sub(r"\s*([*/])\s*", r"\1", text.strip()).replace("µ", "u").replace("μ", "u")
    spelt = re.sub(r"\bin\b", "inch", spelt).replace("%", "percent").replace("^", "**")
    if spelt in ("", "1"):
        return pq.dimensionless
    _define_forces(spelt)
    try:
        # quantities evaluates the text, so only names, products and small powers may reach it.
        unit = pq.Quantity(1.0, spelt) if re.fullmatch(_UNIT, spelt) else None
    except Exception:
        unit = None
    if unit is None:
        raise InputError(f"{text!r} is not a known unit. Write it like ms, cm, m/s or cm/V.")
    return unit.units


def spelt_unit(text: str) -> pq.Quantity:
    """The unit in text such as ``cm/sec``, ``MS``, ``metres per second``, ``°`` or ``µV²``."""
    parts = re.split(r"/|[ _]per[ _]", text.replace("²", "^2"), flags=re.IGNORECASE)
    return parse_unit("/".join(map(_standard_spelling, parts)))


def known_unit(text: str) -> pq.Quantity | None:
    """`spelt_unit`, or None for no unit, an arbitrary one, or one such as pixels."""
    try:
        unit = None if text.strip().lower() in ("au", "a.u.", "n/a") else spelt_unit(text)
    except ValueError:
        return None
    return None if unit is None or unit_name(unit) == "dimensionless" else unit


def unit_name(value: pq.Quantity) -> str:
    """The unit of `value` as text that `parse_unit` reads back."""
    return str(value.dimensionality.string)


def with_parsable_name(unit: pq.Quantity) -> pq.Quantity:
    """`unit` in a form whose name can be read back, as that of a CompoundUnit cannot.

    NIX files give ``(uV**2)`` for uV**2. A unit with a factor in it becomes its SI unit.
    """
    try:
        return parse_unit(re.sub(r"^\((.*)\)$", r"\1", unit_name(unit)))
    except ValueError:
        return unit.simplified.units


def convertible(value: pq.Quantity, unit: pq.Quantity) -> bool:
    """Whether `value` has the dimension of `unit`."""
    return _factor(value, unit) is not None


def magnitude(value: pq.Quantity, unit: pq.Quantity) -> np.ndarray:
    """The float64 numbers of `value` in `unit`. Neo's signals are scaled without being rebuilt."""
    numbers, factor = np.asarray(value.magnitude, dtype=np.float64), _factor(value, unit)
    if unit is pq.s and value.dtype == np.float32:
        numbers = _as_written(value.magnitude)
    if factor is None:
        raise InputError(f"{unit_name(value)} does not convert to {unit_name(unit)}.")
    return numbers if factor == 1 else numbers * factor


def in_unit(value: Any, unit: pq.Quantity, name: str) -> np.ndarray:
    """The float64 numbers of `value` in `unit`; bare numbers are taken to be in it already."""
    if not isinstance(value, pq.Quantity):
        return np.asarray(value, dtype=np.float64)
    if not convertible(value, unit):
        fix = f"Give it in {unit_name(unit)} or a unit of the same kind."
        if unit_name(unit) == "dimensionless":
            fix = "Give both with a unit, or neither."
        raise InputError(
            f"{name} is in {unit_name(value)}, which does not convert to {unit_name(unit)}. {fix}",
            option=name if name.isidentifier() else None,
        )
    return magnitude(value, unit)


def as_array(values: Any, name: str) -> Any:
    """A list as an array, or as a quantity if it holds any, whose units NumPy would drop.

    What is masked becomes NaN. Anything but a list, a tuple or a masked array is returned as it is.
    """
    if np.ma.isMaskedArray(values):
        return _unmasked(values)
    if not isinstance(values, list | tuple):
        return values
    if not any(issubclass(kind, list | tuple | np.ndarray) for kind in set(map(type, values))):
        return np.asarray(values)
    items = [as_array(item, name) for item in values]
    if len({np.shape(item) for item in items}) > 1:
        raise InputError(
            f"{name} is a list of rows or arrays of different sizes. Give one rectangular array; "
            "join several stretches with np.concatenate.",
            option=name,
        )
    first = next((item for item in items if isinstance(item, pq.Quantity)), None)
    if first is None:
        return np.asarray(items)
    unit = first.units
    return pq.Quantity([in_unit(item, unit, name) for item in items], unit)


def _define_forces(text: str) -> None:
    """Teach quantities the multiples of a newton that `text` names, if it lacks them."""
    for symbol in _NEWTONS.keys() & set(re.findall(r"\w+", text)):
        try:
            pq.unit_registry[symbol]
        except LookupError:
            pq.UnitQuantity(symbol, _NEWTONS[symbol] * pq.N, symbol=symbol)


def _unmasked(values: np.ma.MaskedArray) -> np.ndarray:
    """A masked array times a unit stays a masked array, and keeps the unit out of sight."""
    numbers, unit = np.asarray(values), getattr(values, "_dimensionality", None)
    if np.ma.is_masked(values) and numbers.dtype.kind in "biuf":
        numbers = np.where(np.ma.getmaskarray(values), np.nan, numbers)
    return numbers if unit is None else pq.Quantity(numbers, unit)


def _as_written(times: np.ndarray) -> np.ndarray:
    """float32 times as the decimals that they stand for, so that 0.35 stays on a bin's edge."""
    exact = times.astype(np.float64)
    with np.errstate(invalid="ignore", over="ignore"):
        scale = 10.0 ** np.floor(-np.log10(np.spacing(np.abs(times)), dtype=np.float64))
        decimal = np.round(exact * scale) / scale
        return np.where(decimal.astype(np.float32) == times, decimal, exact)


def _factor(value: pq.Quantity, unit: pq.Quantity) -> float | None:
    """The factor from one unit to the other, or None. Cached: quantities takes a millisecond."""
    key = _powers(value), _powers(unit)
    if key not in _FACTORS:
        alike = value.dimensionality.simplified == unit.dimensionality.simplified
        _FACTORS[key] = float(value.units.rescale(unit.units).magnitude) if alike else None
    return _FACTORS[key]


def _powers(value: pq.Quantity) -> tuple[tuple[str, float], ...]:
    return tuple([(part.symbol, power) for part, power in value.dimensionality.items()])


def _standard_spelling(text: str) -> str:
    """One factor of a unit, with its power, as quantities writes it."""
    base, *power = re.split(r"(\^|\*\*)", text, maxsplit=1)
    spelt = (u for u, words in _SPELLINGS.items() if re.fullmatch(words, base.strip(), re.I))
    return "".join([next(spelt, base.strip()), *power])
