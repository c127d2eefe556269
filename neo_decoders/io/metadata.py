"""What the user says about the signals that were read: units, scale, channel names, wrapping."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.assembly.assembler import per_second
from neo_decoders.data.assembly.signals import (
    Signal,
    is_behaviour,
    named,
    set_signal,
    set_targets,
    signals_of,
    with_values,
)
from neo_decoders.data.conventions import trial_targets
from neo_decoders.data.features import KINDS
from neo_decoders.data.units import as_array, convertible, magnitude, unit_name
from neo_decoders.data.variables import MOVEMENT, as_channels, turn_of, unit_of_angle
from neo_decoders.exceptions import InputError
from neo_decoders.io.options import as_length_unit, as_pairs, as_quantities, as_unit, as_yes_or_no
from neo_decoders.messages import spell, unknown_name
from neo_decoders.notes import note, warn

METADATA_OPTIONS = ("length_unit", "scale", "offset", "unit_of", "channel_names", "circular")

Pairs = Sequence[tuple[str | None, Any]]
"""A value for each variable by its name, which may be None where there is only one variable."""

Pieces = list[tuple[neo.Segment, Signal]]


@dataclass(frozen=True)
class Metadata:
    """The `METADATA_OPTIONS`, parsed."""

    length_unit: pq.Quantity | None = None
    scale: pq.Quantity | None = None
    offset: pq.Quantity | None = None
    unit_of: Pairs = ()
    channel_names: Pairs = ()
    circular: Pairs = ()

    @classmethod
    def parse(cls, options: Mapping[str, Any]) -> Self:
        """Those among `options`, whose values may be text. Other options are passed over."""
        length, scale, offset, units, names, circular = map(options.get, METADATA_OPTIONS)
        if isinstance(names, list | tuple) and not any("=" in str(name) for name in names):
            names = np.array(names)  # the channels of the only variable, and not NAME=VALUE pairs
        pairs = (() if each is None else as_pairs(each) for each in (units, names, circular))
        return cls(
            None if length is None else _as_length_or_angle(length),
            None if scale is None else as_quantities(scale, "scale", "2cm/V"),
            None if offset is None else _as_offset(offset),
            *pairs,
        )


def _as_length_or_angle(given: Any) -> pq.Quantity:
    """The position of a joint is an angle."""
    unit = as_unit(given, "length_unit", "cm")
    return unit.units if turn_of(unit) and unit.magnitude == 1 else as_length_unit(given)


def _as_offset(given: Any) -> pq.Quantity:
    """Bare numbers are for a position that is stored as such."""
    try:
        parts = given.split(",") if isinstance(given, str) else np.ravel(given).tolist()
        numbers = np.array(parts, dtype=float)
    except (ValueError, TypeError):
        numbers = np.array([np.nan])
    if isinstance(as_array(given, "offset"), pq.Quantity) or not np.isfinite(numbers).all():
        return as_quantities(given, "offset", "-5cm")
    return numbers * pq.dimensionless


def apply_metadata(
    block: neo.Block, metadata: Metadata, names_in: Callable[[Any], list[str]] = list
) -> None:
    """Change the signals of `block`. `names_in` makes a list of what ``channel_names`` gives."""
    _calibrate(block, metadata.scale, metadata.offset, metadata.length_unit)
    units = {
        name: as_unit(unit, "unit_of", "force=N")
        for name, unit in _by_variable(block, "unit_of", metadata.unit_of)
    }
    if "position" in units and _is_bare(_pieces(block, "velocity")):
        units.setdefault("velocity", units["position"] / pq.s)
    for name, unit in units.items():
        _state_unit(_pieces(block, name), name, unit)

    for name, given in _by_variable(block, "channel_names", metadata.channel_names):
        names = names_in(given)
        for _, signal in _pieces(block, name):
            signal.array_annotate(channel_names=np.array(as_channels(name, names, signal.shape[1])))
            if name in MOVEMENT:
                signal.annotate(named_axes=True)

    stated = _by_variable(block, "circular", metadata.circular)
    circular = {name: as_yes_or_no(value, "circular") for name, value in stated}
    for name in _variable_names(block):
        _settle_angle(block, name, circular.get(name), has_stated_unit=name in units)


def number_variables(block: neo.Block, names: Sequence[str]) -> None:
    """Record the order of `names`, which Neo's two lists of signals would lose."""
    for place, name in enumerate(names):
        for _, signal in _pieces(block, name):
            signal.annotate(place=place)


def _variable_names(block: neo.Block) -> list[str]:
    """Signals that a plugin has left unloaded are not looked into."""
    signals = (signal for segment in block.segments for signal in signals_of(segment))
    loaded = (signal for signal in signals if isinstance(signal, pq.Quantity))
    return list(dict.fromkeys(signal.name for signal in loaded if is_behaviour(signal)))


def _pieces(block: neo.Block, name: str) -> Pieces:
    """The signals of a variable, or those of the rates or features."""
    return [
        (segment, signal)
        for segment in block.segments
        for signal in signals_of(segment)
        if (signal.name == name and is_behaviour(signal))
        or (signal.name == "counts" and signal.annotations.get("kind") == name)
    ]


def _by_variable(block: neo.Block, option: str, pairs: Pairs) -> Iterator[tuple[str, Any]]:
    """An option's pairs, each with the name of a variable that the Block has."""
    known = _variable_names(block)
    neural = [kind for kind in KINDS[1:] if option == "unit_of" and _pieces(block, kind)]
    for name, value in pairs:
        if name is None and option == "circular" and value in known:
            name, value = value, True
        if name is None and len(known) != 1:
            example = f"{known[-1] if known else 'force'}={value}"
            raise InputError(
                f"{spell(option, value)} does not say which variable it is for. Write it as in "
                f"{spell(option, example)}.",
                option=option,
            )
        if name not in (None, *known, *neural):
            raise unknown_name(f"variable in {spell(option)}", name, [*known, *neural], option)
        yield name or known[0], value


def _is_bare(pieces: Pieces) -> bool:
    return bool(pieces) and _has_no_unit(pieces[0][1])


def _has_no_unit(signal: Signal) -> bool:
    unit = unit_name(signal)
    return unit == "dimensionless" or (signal.name == "velocity" and unit == "1/s")


def _in_words(signal: Signal) -> str:
    return "stored without a unit" if _has_no_unit(signal) else f"in {unit_name(signal)}"


# Units and angles of any variable


def _state_unit(pieces: Pieces, name: str, unit: pq.Quantity) -> None:
    """Label bare numbers; convert those that have a unit, or scale them by a unit per theirs."""
    if unit.size != 1 or not np.isfinite(unit) or not unit.magnitude.all():
        raise InputError(
            f"{spell('unit_of', f'{name}={unit}')} is not usable. Give a unit such as N or 20N/V.",
            option="unit_of",
        )
    if name == "rates" and not convertible(unit, pq.Hz):
        raise InputError(
            f"Rates cannot be in {unit_name(unit)}. Give {spell('unit_of', 'rates=Hz')}, or kHz.",
            option="unit_of",
        )
    for segment, signal in pieces:
        if _has_no_unit(signal):
            factor, result = unit.magnitude.item(), per_second(name, unit.units)
        else:
            factor, result = _conversion(name, signal.units, per_second(name, unit))
        set_signal(segment, with_values(signal, signal.magnitude * factor, result))


def _conversion(name: str, stored: pq.Quantity, unit: pq.Quantity) -> tuple[float, pq.Quantity]:
    if convertible(stored, unit) and unit.magnitude == 1:
        if (factor := magnitude(stored, unit).item()) != 1:
            message = (
                f"{name} is stored in {unit_name(stored)}, and was converted to {unit_name(unit)}."
            )
            note("mended", "converted_unit", message, [name])
        return factor, unit.units
    for per, power in unit.dimensionality.items():
        if power == -1 and convertible(stored, per):
            return unit.magnitude.item() * magnitude(stored, per).item(), (unit * per).units
    example = f"{name}=2{unit_name(unit)}/{unit_name(stored)}"
    raise InputError(
        f"The source has {name} in {unit_name(stored)}, which does not convert to {unit}. Give a "
        f"scale, as in {spell('unit_of', example)}.",
        option="unit_of",
        subjects=[name],
    )


def _settle_angle(
    block: neo.Block, name: str, circular: bool | None, *, has_stated_unit: bool
) -> None:
    """Give bare numbers that plainly wrap a unit of angle, and record what the user says of it."""
    pieces = _pieces(block, name)
    may_wrap = name not in MOVEMENT if circular is None else circular and name != "velocity"
    if _is_bare(pieces) and may_wrap and not has_stated_unit:
        unit = unit_of_angle(np.concatenate([signal.magnitude for _, signal in pieces]))
        if unit is not None:
            (note if circular else warn)(
                "guessed",
                "angle_unit",
                f"{name} has no unit, and was read as an angle in {unit}, since it wraps like one. "
                f"State its unit, as in {spell('unit_of', f'{name}={unit}')}.",
                [name],
            )
            _state_unit(pieces, name, pq.Quantity(1.0, unit))
    for _, signal in _pieces(block, name) if circular is not None else []:
        if circular and turn_of(signal) is None:
            raise InputError(
                f"{name} cannot be circular, since it is not known to be an angle. Give "
                f"{spell('unit_of', f'{name}=rad')} or {spell('unit_of', f'{name}=deg')}.",
                option="circular",
                subjects=[name],
            )
        signal.annotate(circular=circular)


# From stored numbers or volts to lengths


def _calibrate(block: neo.Block, scale: Any, offset: Any, length: Any) -> None:
    """position = (stored + offset as stored) * scale + offset in length.

    Velocity gets the same scale, per second. Targets get only the unit of length.
    """
    if scale is None and offset is None and length is None:
        return
    found = [piece for name in MOVEMENT for piece in _pieces(block, name)]
    if not found and (scale is not None or offset is not None):
        raise InputError(
            f"{spell('scale')} and {spell('offset')} act on behaviour. Name it with "
            f"{spell('position')} or {spell('velocity')}.",
            option="position",
        )
    for segment, signal in found:
        own_offset = offset if signal.name == found[0][1].name else None
        set_signal(segment, _calibrated(signal, scale, own_offset, length))
    for segment in block.segments if length is not None else []:
        trials = named(segment.epochs, "trials")
        targets = None if trials is None else trial_targets(trials)
        if targets is not None and not isinstance(targets, pq.Quantity):
            set_targets(trials, targets * length)


def _calibrated(signal: Signal, scale: Any, offset: Any, length: Any) -> Signal:
    values, unit = np.array(signal.magnitude, dtype=float), signal.units
    per = pq.dimensionless if signal.name == "position" else 1 / pq.s
    if offset is not None and any(
        convertible(offset, stored) and convertible(unit, stored)
        for stored in (pq.V, pq.dimensionless)
    ):
        values += _per_axis(magnitude(offset, unit), signal, "offset")
        offset = None
    if scale is not None:
        factors, unit = _scaling(scale, signal, per)
        values *= _per_axis(factors, signal, "scale")
    elif length is not None:
        unit = _stated_length(signal, length, per)
    result = with_values(signal, values, unit)
    if offset is None:
        return result
    if not convertible(offset, unit):
        raise _offset_misfit(offset, result)
    return with_values(signal, values + _per_axis(magnitude(offset, unit), signal, "offset"), unit)


def _offset_misfit(offset: pq.Quantity, signal: Signal) -> InputError:
    if unit_name(offset) == "dimensionless":
        message = f"The offset has no unit. Give it in that of {signal.name}, "
        message += f"which is {_in_words(signal)}."
    else:
        message = (
            f"The offset is in {unit_name(offset)}, but {signal.name} is {_in_words(signal)}. Give "
            f"{spell('length_unit')} or {spell('scale')} too, and the offset as a length."
        )
    return InputError(message, option="offset")


def _per_axis(numbers: np.ndarray, signal: Signal, option: str) -> np.ndarray:
    if len(numbers) not in (1, signal.shape[1]):
        raise InputError(
            f"The {option} has {len(numbers)} values, but {signal.name} has {signal.shape[1]} "
            "dimensions. Give one value, or one for each.",
            option=option,
        )
    return numbers


def _scaling(scale: pq.Quantity, signal: Signal, per: Any) -> tuple[np.ndarray, pq.Quantity]:
    """The factors to multiply by, and the unit that results."""
    if not scale.magnitude.all():
        raise InputError("The scale has a zero, which would erase the movement.", option="scale")
    parts = scale.dimensionality.items()
    length = next((p for p, power in parts if power == 1 and isinstance(p, pq.UnitLength)), None)
    product = scale * signal.units
    for candidate in (product, product * per) if length is not None else ():
        if convertible(candidate, length * per):
            return magnitude(candidate, (length * per).units), (length * per).units
    example = "2cm" if _has_no_unit(signal) else f"2cm/{unit_name(signal)}"
    raise InputError(
        f"The scale is in {unit_name(scale)} and {signal.name} is {_in_words(signal)}, which makes "
        f"no {signal.name}. Give a length per stored unit, such as {spell('scale', example)}.",
        option="scale",
    )


def _stated_length(signal: Signal, length: pq.Quantity, per: Any) -> pq.Quantity:
    unit = (length * per).units
    if _has_no_unit(signal) or signal.dimensionality == unit.dimensionality:
        return unit
    example = f"1{unit_name(length)}/{unit_name(signal).split('/')[0]}"
    raise InputError(
        f"{spell('length_unit', unit_name(length))} was stated, but the source has {signal.name} "
        f"in {unit_name(signal)}. Leave it out, or have read convert with a scale such as "
        f"{spell('scale', example)}.",
        option="length_unit",
        subjects=[signal.name],
    )
