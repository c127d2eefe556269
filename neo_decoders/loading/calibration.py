"""From stored numbers or volts to lengths: `scale`, `length_unit` and `offset`."""

from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.conventions import trial_targets
from neo_decoders.data.units import convertible, magnitude, stacked, unit_name
from neo_decoders.exceptions import InputError
from neo_decoders.io.options import as_length_unit, as_quantities
from neo_decoders.io.placing import Signal, named, restated, set_signal, set_targets, signals_of

_STORED = (pq.V, pq.dimensionless)


def calibrate(
    block: neo.Block, *, scale: Any = None, offset: Any = None, length_unit: Any = None
) -> None:
    """position = (stored + offset as stored) * scale + offset in length.

    Velocity gets the same scale, per second. Targets get only `length_unit`.
    """
    if scale is None and offset is None and length_unit is None:
        return
    scale = None if scale is None else as_quantities(scale, "scale", "2cm/V")
    offset = None if offset is None else _as_offset(offset)
    unit = None if length_unit is None else as_length_unit(length_unit)
    found = [
        (segment, signal)
        for segment in block.segments
        for signal in signals_of(segment)
        if signal.name in ("position", "velocity")
    ]
    if not found and (scale is not None or offset is not None):
        raise InputError(
            "scale= and offset= act on behaviour. Name it with position= or velocity=."
        )
    shifted = "position" if any(signal.name == "position" for _, signal in found) else "velocity"
    for segment, signal in found:
        own_offset = offset if signal.name == shifted else None
        set_signal(segment, _calibrated(signal, scale, own_offset, unit))
    for segment in block.segments if unit is not None else []:
        trials = named(segment.epochs, "trials")
        targets = None if trials is None else trial_targets(trials)
        if targets is not None and not isinstance(targets, pq.Quantity):
            set_targets(trials, targets * unit)


def _as_offset(given: Any) -> pq.Quantity:
    """Bare numbers are for a position that is stored as such."""
    try:
        parts = given.split(",") if isinstance(given, str) else np.ravel(given).tolist()
        numbers = np.array(parts, dtype=float)
    except (ValueError, TypeError):
        numbers = np.array([np.nan])
    has_unit = isinstance(stacked(given, "offset"), pq.Quantity)
    if has_unit or not np.isfinite(numbers).all():
        return as_quantities(given, "offset", "-5cm")
    return numbers * pq.dimensionless


def _calibrated(signal: Signal, scale: Any, offset: Any, length: Any) -> Signal:
    values, unit = np.array(signal.magnitude, dtype=float), signal.units
    per = pq.dimensionless if signal.name == "position" else 1 / pq.s
    if offset is not None and _is_as_stored(offset, unit):
        values += _per_axis(magnitude(offset, unit), signal, "offset")
        offset = None
    if scale is not None:
        factors, unit = _scaling(scale, signal, per)
        values *= _per_axis(factors, signal, "scale")
    elif length is not None:
        unit = _stated(signal, length, per)
    if offset is not None:
        if not convertible(offset, unit):
            raise _misfit(offset, signal.name, unit)
        values += _per_axis(magnitude(offset, unit), signal, "offset")
    return restated(signal, values, unit)


def _is_as_stored(offset: pq.Quantity, unit: pq.Quantity) -> bool:
    """Whether an offset is in the volts or the bare numbers of the file, so that it comes first."""
    return any(convertible(offset, own) and convertible(unit, own) for own in _STORED)


def _in(unit: pq.Quantity) -> str:
    bare = unit_name(unit) in ("dimensionless", "1/s")
    return "stored without a unit" if bare else f"in {unit_name(unit)}"


def _misfit(offset: pq.Quantity, name: str, unit: pq.Quantity) -> InputError:
    if unit_name(offset) == "dimensionless":
        return InputError(f"offset has no unit. Give it in that of {name}, which is {_in(unit)}.")
    return InputError(
        f"offset is in {unit_name(offset)}, but {name} is {_in(unit)}. Give length_unit= or "
        "scale= too, and the offset as a length."
    )


def _per_axis(numbers: np.ndarray, signal: Signal, option: str) -> np.ndarray:
    if len(numbers) not in (1, signal.shape[1]):
        raise InputError(
            f"{option} has {len(numbers)} values, but {signal.name} has {signal.shape[1]} "
            "dimensions. Give one value, or one for each."
        )
    return numbers


def _scaling(scale: pq.Quantity, signal: Signal, per: Any) -> tuple[np.ndarray, pq.Quantity]:
    """The factors to multiply by, and the unit that results."""
    if not scale.magnitude.all():
        raise InputError(f"scale={scale} has a zero, which would erase the movement.")
    parts = scale.dimensionality.items()
    length = next((p for p, power in parts if power == 1 and isinstance(p, pq.UnitLength)), None)
    product = scale * signal.units
    for candidate in (product, product * per) if length is not None else ():
        if convertible(candidate, length * per):
            return magnitude(candidate, (length * per).units), (length * per).units
    stored = _in(signal.units)
    example = "2cm" if "without" in stored else f"2cm/{unit_name(signal.units)}"
    raise InputError(
        f"scale is in {unit_name(scale)} and {signal.name} is {stored}, which makes no "
        f"{signal.name}. Give a length per stored unit, such as scale='{example}'."
    )


def _stated(signal: Signal, length: pq.Quantity, per: Any) -> pq.Quantity:
    unit = (length * per).units
    if "without" in _in(signal.units) or signal.dimensionality == unit.dimensionality:
        return unit
    raise InputError(
        f"length_unit={unit_name(length)}, but the file has {signal.name} in {unit_name(signal)}. "
        f"Leave it out, or convert with a scale such as "
        f"scale='1{unit_name(length)}/{unit_name(signal).split('/')[0]}'."
    )
