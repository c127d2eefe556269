"""`Variable`: what is known of a thing to decode, apart from its values."""

import math
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import quantities as pq

from neo_decoders.data.conventions import as_unit_id, axis_name
from neo_decoders.data.units import parse_unit, unit_name
from neo_decoders.errors import warn
from neo_decoders.exceptions import InputError
from neo_decoders.messages import listing

MOVEMENT = ("position", "velocity")

_TURNS = {"rad": math.tau, "mrad": 1000 * math.tau, "deg": 360.0, "arcdeg": 360.0, "turn": 1.0}
_SLACK = 0.01  # of a turn: files hold 6.2832 for 2π, and trackers overshoot a little
_NEARLY_ALL_ROUND = 0.95
_ACROSS = 0.74  # of a turn: a longer step is a wrap, and a shorter may be a joint's return to rest
_WIDEST = 1.25  # turns: room for a mark of lost frames, such as -1, or a channel with its own range


class Variable(NamedTuple):
    """The name, unit and channel names of a variable.

    Attributes
    ----------
    wraps_at
        For an angle that wraps, the lower end of its range, such as 0 or -180. Otherwise None.
    """

    name: str
    unit: str
    channels: tuple[str, ...]
    wraps_at: float | None = None

    @property
    def is_angle(self) -> bool:
        return self.unit in _TURNS

    @property
    def circular(self) -> bool:
        return self.wraps_at is not None

    @property
    def period(self) -> float | None:
        """A whole turn in the variable's unit, if it is circular."""
        return _TURNS[self.unit] if self.circular else None

    @property
    def units(self) -> pq.Quantity:
        """The unit as a quantity."""
        return parse_unit(self.unit)

    def wrap(self, values: np.ndarray) -> np.ndarray:
        """Angles brought into the variable's range. Other values are returned as they are."""
        if self.wraps_at is None:
            return values
        return (values - self.wraps_at) % _TURNS[self.unit] + self.wraps_at

    def difference(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """first - second, the short way round if the variable is circular."""
        change, turn = first - second, self.period
        return change if turn is None else change - turn * np.round(change / turn)


def turn_of(unit: pq.Quantity) -> float | None:
    """A whole turn in `unit`, or None if that is no unit of angle."""
    return _TURNS.get(unit_name(unit))


def wraps(values: np.ndarray, turn: float) -> bool:
    """Whether (samples, channels) angles keep to one turn, and cross or span its ends."""
    channels = [each for each in map(_finite, values.T) if len(each) > 1]
    extent = max(map(np.ptp, channels), default=0.0) / turn
    if not _ACROSS < extent <= _WIDEST:
        return False
    if _NEARLY_ALL_ROUND < extent <= 1 + _SLACK:
        return True
    return any(np.abs(np.diff(each)).max() > _ACROSS * turn for each in channels)


def _finite(values: np.ndarray) -> np.ndarray:
    return values[np.isfinite(values)]


def find_wrap(name: str, values: pq.Quantity, circular: bool | None = None) -> float | None:
    """Where an angle's range begins, or None for a line. By default the values decide which."""
    turn, numbers = turn_of(values), np.asarray(values)
    if turn is None and circular:
        raise InputError(
            f"{name} is marked as circular, but its unit is {unit_name(values)}. Give it in rad or "
            "deg, as in angle * pq.rad."
        )
    if turn is None or not (wraps(numbers, turn) if circular is None else circular):
        return None
    known = _finite(numbers)
    lowest, highest = (known.min(), known.max()) if known.size else (0.0, 0.0)
    for start in (0.0, -turn / 2, float(lowest)):
        if start - _SLACK * turn <= lowest and highest <= start + (1 + _SLACK) * turn:
            return start
    start = 0.0 if (known < 0).sum() <= (known > turn / 2).sum() else -turn / 2
    if circular is None:
        warn(
            f"{name} wraps, but runs from {lowest:.4g} to {highest:.4g} {unit_name(values)}, which "
            f"is over a turn. Its means and estimates lie from {start:.4g} to {start + turn:.4g}. "
            "Mark lost frames with NaN, and give a channel with another range its own variable."
        )
    return start


def warn_of_bare_angle(name: str, values: pq.Quantity) -> None:
    """Warn of (samples, channels) numbers without a unit that plainly wrap as an angle does."""
    if unit_name(values) == "dimensionless" and (unit := unit_of_angle(values.magnitude)):
        warn(
            f"{name} has no unit, but wraps like an angle in {unit}. As bare numbers it is "
            f"decoded as a line, which goes wrong at each wrap. Give it as {name} * pq.{unit}, "
            f'or read it with unit_of={{"{name}": "{unit}"}} (--unit-of {name}={unit}).'
        )


def unit_of_angle(values: np.ndarray) -> str | None:
    """``"rad"`` or ``"deg"``, if a channel of (samples, channels) numbers plainly wraps in it."""
    tries = product(map(_finite, values.T), ("rad", "deg"))
    return next((unit for channel, unit in tries if _plainly_wraps(channel, _TURNS[unit])), None)


def _plainly_wraps(values: np.ndarray, turn: float) -> bool:
    """Whether values fill a usual range of angles, and mostly cross it only from end to end."""
    if len(values) < 2 or not 0.9 * turn < np.ptp(values) <= (1 + _SLACK) * turn:
        return False
    middle = (values.min() + values.max()) / 2 / turn
    steps = np.abs(np.diff(values)) / turn
    across, partway = (steps > _ACROSS).sum(), ((steps > 0.25) & (steps <= _ACROSS)).sum()
    usual_range = min(abs(middle), abs(middle - 0.5)) < 0.05
    return bool(usual_range and across > partway and ((steps > 0) & (steps < 0.25)).sum() > across)


def default_channels(name: str, n_channels: int) -> tuple[str, ...]:
    """x and y for movement; ``force`` for one channel; ``emg_0`` and ``emg_1`` for several."""
    if name in (*MOVEMENT, "acceleration"):
        return tuple(map(axis_name, range(n_channels)))
    return (name,) if n_channels == 1 else tuple(f"{name}_{n}" for n in range(n_channels))


def own_channels(values: Any) -> list[Any] | None:
    """The channel names that a DataFrame or a Neo signal carries, if they tell channels apart."""
    notes = getattr(values, "array_annotations", {})
    given = notes.get("channel_names", getattr(values, "columns", None))
    names = [] if given is None else list(given)
    unnamed = all(name in (place, str(place), "") for place, name in enumerate(names))
    return None if unnamed or len(set(names)) < len(names) else names


def as_channels(name: str, channels: Iterable[Any] | None, n_channels: int) -> tuple[str, ...]:
    """A distinct name for each channel."""
    if channels is None:
        return default_channels(name, n_channels)
    names = (channels,) if isinstance(channels, str) else tuple(map(as_unit_id, channels))
    if not len(names) == len(set(names)) == n_channels:
        raise InputError(
            f"{name} has {n_channels} channels, and the names {listing(names)}. Give each channel "
            "one name of its own."
        )
    return names


def check_names(behaviour: Any, movement: Mapping[str, Any] | None = None) -> None:
    """Refuse a ``behaviour`` that is not a mapping, or whose names other signals need.

    It may hold position or velocity, unless that is in `movement` already.
    """
    if not isinstance(behaviour, Mapping):
        raise InputError(
            f"behaviour is a {type(behaviour).__name__}. Give each variable a name, as in "
            'behaviour={"force": force * pq.N}.'
        )
    taken = {"counts", "mode_probabilities", *(f"{name}_std" for name in (*MOVEMENT, *behaviour))}
    for name in behaviour:
        if not isinstance(name, str) or not name.strip() or name in taken:
            raise InputError(f'{name!r} cannot name a variable. Use another name, such as "force".')
        if (movement or {}).get(name) is not None:
            raise InputError(f"{name} is given by itself and in behaviour. Give it once.")
