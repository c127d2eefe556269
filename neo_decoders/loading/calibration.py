"""From stored numbers or volts to lengths: `scale`, `length_unit` and `offset`, and checks."""

from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.conventions import trial_targets
from neo_decoders.data.units import convertible, in_unit, magnitude, unit_name
from neo_decoders.errors import warn
from neo_decoders.io.options import as_length_unit, as_quantities
from neo_decoders.io.placing import Signal, named, restated, set_signal, set_targets, signals_of


def calibrate(
    block: neo.Block, *, scale: Any = None, offset: Any = None, length_unit: Any = None
) -> None:
    """position = (stored + offset in volts) * scale + offset in length.

    Velocity gets the same scale, per second. Targets get only `length_unit`.
    """
    if scale is None and offset is None and length_unit is None:
        return
    scale = None if scale is None else as_quantities(scale, "scale", "2cm/V")
    offset = None if offset is None else as_quantities(offset, "offset", "-5cm")
    unit = None if length_unit is None else as_length_unit(length_unit)
    found = [
        (segment, signal)
        for segment in block.segments
        for signal in signals_of(segment)
        if signal.name in ("position", "velocity")
    ]
    if not found and (scale is not None or offset is not None):
        raise ValueError(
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


def _calibrated(signal: Signal, scale: Any, offset: Any, length: Any) -> Signal:
    values, unit = np.array(signal.magnitude, dtype=float), signal.units
    per = pq.dimensionless if signal.name == "position" else 1 / pq.s
    if offset is not None and convertible(offset, pq.V) and convertible(unit, pq.V):
        values += _per_axis(magnitude(offset, unit), signal, "offset")
        offset = None
    if scale is not None:
        factors, unit = _scaling(scale, signal, per)
        values *= _per_axis(factors, signal, "scale")
    elif length is not None:
        unit = _stated(signal, length, per)
    if offset is not None:
        if not convertible(offset, unit):
            raise ValueError(
                f"offset is in {unit_name(offset)}, but {signal.name} is {_in(unit)}. Give "
                "length_unit= or scale= too, and the offset as a length."
            )
        values += _per_axis(magnitude(offset, unit), signal, "offset")
    return restated(signal, values, unit)


def _in(unit: pq.Quantity) -> str:
    bare = unit_name(unit) in ("dimensionless", "1/s")
    return "stored without a unit" if bare else f"in {unit_name(unit)}"


def _per_axis(numbers: np.ndarray, signal: Signal, option: str) -> np.ndarray:
    if len(numbers) not in (1, signal.shape[1]):
        raise ValueError(
            f"{option} has {len(numbers)} values, but {signal.name} has {signal.shape[1]} "
            "dimensions. Give one value, or one for each."
        )
    return numbers


def _scaling(scale: pq.Quantity, signal: Signal, per: Any) -> tuple[np.ndarray, pq.Quantity]:
    """The factors to multiply by, and the unit that results."""
    if not scale.magnitude.all():
        raise ValueError(f"scale={scale} has a zero, which would erase the movement.")
    parts = scale.dimensionality.items()
    length = next((p for p, power in parts if power == 1 and isinstance(p, pq.UnitLength)), None)
    product = scale * signal.units
    for candidate in (product, product * per) if length is not None else ():
        if convertible(candidate, length * per):
            return magnitude(candidate, (length * per).units), (length * per).units
    stored = _in(signal.units)
    example = "2cm" if "without" in stored else f"2cm/{unit_name(signal.units)}"
    raise ValueError(
        f"scale is in {unit_name(scale)} and {signal.name} is {stored}, which makes no "
        f"{signal.name}. Give a length per stored unit, such as scale='{example}'."
    )


def _stated(signal: Signal, length: pq.Quantity, per: Any) -> pq.Quantity:
    unit = (length * per).units
    if "without" in _in(signal.units) or signal.dimensionality == unit.dimensionality:
        return unit
    raise ValueError(
        f"length_unit={unit_name(length)}, but the file has {signal.name} in {unit_name(signal)}. "
        f"Leave it out, or convert with a scale such as "
        f"scale='1{unit_name(length)}/{unit_name(signal).split('/')[0]}'."
    )


def check_velocity(block: neo.Block) -> None:
    """Warn if velocity is far from the rate of change of position, as one stored per bin is."""
    slopes, stored = [], []
    for segment in block.segments:
        position, velocity = (named(signals_of(segment), n) for n in ("position", "velocity"))
        if position is None or velocity is None or position.shape != velocity.shape:
            continue
        if convertible(velocity, position.units / pq.s):
            steps = np.diff(magnitude(position.times, pq.s))[:, None]
            with np.errstate(all="ignore"):
                slopes.append((np.diff(position.magnitude, axis=0) / steps).ravel())
            stored.append(magnitude(velocity, position.units / pq.s)[1:].ravel())
    if not slopes:
        return
    slope, speed = np.concatenate(slopes), np.concatenate(stored)
    known = np.isfinite(slope) & np.isfinite(speed)
    with np.errstate(all="ignore"):
        ratio = (slope[known] @ speed[known]) / (speed[known] @ speed[known])
    if known.sum() >= 20 and np.isfinite(ratio) and not 1 / 3 < ratio < 3:
        warn(
            f"Position changes {ratio:.3g} times as fast as velocity says. Velocity must be per "
            "second, in the unit of position. Leave out velocity= to have it derived from position."
        )


def check_targets(block: neo.Block) -> None:
    """Warn if position stays far from every target, as it does when their origins differ."""
    path, goals, unit = [], [], None
    for segment in block.segments:
        position, trials = named(signals_of(segment), "position"), named(segment.epochs, "trials")
        targets = None if position is None or trials is None else trial_targets(trials)
        if targets is None or targets.shape[1] != position.shape[1]:
            continue
        unit = position.units if unit is None else unit
        if not isinstance(targets, pq.Quantity) or convertible(targets, unit):
            path.append(magnitude(position, unit))
            goals.append(in_unit(targets, unit, "targets"))
    if not path:
        return
    low, high = (extreme.reduce(np.concatenate(path)) for extreme in (np.fmin, np.fmax))
    points = np.concatenate(goals)
    nearest = np.fmin.reduce(np.maximum(low - points, points - high).max(axis=1), initial=np.nan)
    suffix = "" if unit_name(unit) == "dimensionless" else f" {unit_name(unit)}"
    if nearest > (high - low).max() / 4:
        warn(
            f"Position never comes within {nearest:.3g}{suffix} of a target, though it moves by "
            f"only {(high - low).max():.3g}{suffix}. If the targets are relative to a centre, "
            "move position to match with offset=; otherwise check their unit."
        )
