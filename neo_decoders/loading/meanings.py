"""What the user says of the signals that were read: their units, channel names and wrapping."""

from collections.abc import Callable, Iterator
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.features import KINDS
from neo_decoders.data.units import convertible, magnitude, unit_name
from neo_decoders.data.variables import MOVEMENT, as_channels, turn_of, unit_of_angle
from neo_decoders.exceptions import InputError
from neo_decoders.io.options import as_pairs, as_unit, as_yes_or_no
from neo_decoders.io.placing import Signal, is_behaviour, restated, set_signal, signals_of
from neo_decoders.messages import unknown_name

MEANINGS = ("unit_of", "channel_names", "circular")

Pieces = list[tuple[neo.Segment, Signal]]


def apply_meanings(
    block: neo.Block, options: dict[str, Any], names_in: Callable[[Any], list[str]]
) -> None:
    """Apply the `MEANINGS` among `options`. `names_in` makes a list of a variable or of text."""
    units = dict(_named(block, "unit_of", options))
    if "position" in units and _is_bare(_pieces(block, "velocity")):
        units.setdefault("velocity", as_unit(units["position"], "unit_of", "rad") / pq.s)
    for name, unit in units.items():
        _state_unit(_pieces(block, name), name, as_unit(unit, "unit_of", "force=N"))
    for name, given in _named(block, "channel_names", options):
        names = names_in(given)
        for _, signal in _pieces(block, name):
            signal.array_annotate(channel_names=np.array(as_channels(name, names, signal.shape[1])))
            if name in MOVEMENT:
                signal.annotate(named_axes=True)
    circular = {
        name: as_yes_or_no(value, "circular") for name, value in _named(block, "circular", options)
    }
    for name in _variable_names(block):
        _settle_angle(block, name, circular.get(name), is_stated=name in units)


def number_variables(block: neo.Block, names: list[str]) -> None:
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


def _named(block: neo.Block, option: str, options: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """An option's pairs. The name may be left out where there is only one variable."""
    known = _variable_names(block)
    neural = [kind for kind in KINDS[1:] if option == "unit_of" and _pieces(block, kind)]
    given = options.get(option, {})
    if option == "channel_names" and isinstance(given, list | tuple) and "=" not in str(given):
        given = np.array(given)
    for name, value in as_pairs(given):
        if name is None and option == "circular" and value in known:
            name, value = value, True
        if name is None and len(known) != 1:
            raise InputError(
                f"{option}={value!r} does not say which variable it is for. Write it as in "
                f"{option}='{known[-1] if known else 'force'}={value}'."
            )
        if name not in (None, *known, *neural):
            raise unknown_name(f"variable in {option}=", name, [*known, *neural])
        yield name or known[0], value


def _is_bare(pieces: Pieces) -> bool:
    if not pieces:
        return False
    signal = pieces[0][1]
    return unit_name(signal) == "dimensionless" or (
        signal.name == "velocity" and unit_name(signal) == "1/s"
    )


def _state_unit(pieces: Pieces, name: str, unit: pq.Quantity) -> None:
    """Label bare numbers; convert those that have a unit, or scale them by a unit per theirs."""
    if unit.size != 1 or not np.isfinite(unit) or not unit.magnitude.all():
        raise InputError(f"unit_of='{name}={unit}' is not usable. Give a unit such as N or 20N/V.")
    if name == "rates" and not convertible(unit, pq.Hz):
        raise InputError(f"Rates cannot be in {unit_name(unit)}. Give unit_of='rates=Hz', or kHz.")
    for segment, signal in pieces:
        if _is_bare([(segment, signal)]):
            factor, result = unit.magnitude.item(), unit.units
        else:
            factor, result = _conversion(name, signal.units, unit)
        set_signal(segment, restated(signal, signal.magnitude * factor, result))


def _conversion(name: str, stored: pq.Quantity, unit: pq.Quantity) -> tuple[float, pq.Quantity]:
    if convertible(stored, unit) and unit.magnitude == 1:
        return magnitude(stored, unit).item(), unit.units
    for per, power in unit.dimensionality.items():
        if power == -1 and convertible(stored, per):
            return unit.magnitude.item() * magnitude(stored, per).item(), (unit * per).units
    raise InputError(
        f"The file has {name} in {unit_name(stored)}, which does not convert to {unit}. Give a "
        f"scale, as in unit_of='{name}=2{unit_name(unit)}/{unit_name(stored)}'."
    )


def _settle_angle(block: neo.Block, name: str, circular: bool | None, *, is_stated: bool) -> None:
    """Give bare numbers that go round their unit, and record whether the user says they wrap."""
    pieces = _pieces(block, name)
    may_wrap = name not in MOVEMENT if circular is None else circular and name != "velocity"
    if _is_bare(pieces) and may_wrap and not is_stated:
        unit = unit_of_angle(np.concatenate([signal.magnitude for _, signal in pieces]))
        if unit is not None:
            _state_unit(pieces, name, pq.Quantity(1.0, unit))
    for _, signal in _pieces(block, name) if circular is not None else []:
        if circular and turn_of(signal) is None:
            raise InputError(
                f"{name} cannot be circular, since it is not known to be an angle. Give "
                f"unit_of='{name}=rad' or unit_of='{name}=deg'."
            )
        signal.annotate(circular=circular)
