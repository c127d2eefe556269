"""`Variable`: the name, unit and channels of a thing to decode, and whether it wraps."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import quantities as pq

from neo_decoders import notes
from neo_decoders.data.conventions import as_unit_id, axis_name
from neo_decoders.data.units import parse_unit, unit_name
from neo_decoders.exceptions import InputError
from neo_decoders.messages import listing, spell

MOVEMENT = ("position", "velocity")

_TURNS = {"rad": math.tau, "mrad": 1000 * math.tau, "deg": 360.0, "arcdeg": 360.0, "turn": 1.0}

_FEWEST_SLOPES = 20  # fewer give too noisy a regression
_LIKE_SPEEDS = 3  # smoothing changes a velocity's size by less, and a wrong unit by 10 or more

# The limits by which values show that they wrap, all in turns. They were chosen by hand, so that a
# heading is circular and a joint that returns to rest between trials is not.
_OVERSHOOT = 0.01  # files hold 6.2832 for 2π, and trackers overshoot a little
_FULL_RANGE = 0.95  # an angle with this range is circular even if it is never seen to cross
_WRAP_STEP = 0.74  # a longer step between two samples is a wrap
_SMALL_STEP = 0.25  # a shorter one is ordinary movement
_WIDEST_RANGE = 1.25  # room for a mark of lost frames, such as -1, or a channel with its own range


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


def default_channels(name: str, n_channels: int) -> tuple[str, ...]:
    """x and y for movement; ``force`` for one channel; ``emg_0`` and ``emg_1`` for several."""
    if name in (*MOVEMENT, "acceleration"):
        return tuple(map(axis_name, range(n_channels)))
    return (name,) if n_channels == 1 else tuple(f"{name}_{n}" for n in range(n_channels))


def own_channels(values: Any) -> list[Any] | None:
    """The channel names that a DataFrame or a Neo signal carries, if they tell channels apart."""
    annotations = getattr(values, "array_annotations", {})
    given = annotations.get("channel_names", getattr(values, "columns", None))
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
            "one name of its own.",
            option="channel_names",
            subjects=[name],
        )
    return names


def check_names(behaviour: Any, movement: Mapping[str, Any] | None = None) -> None:
    """Refuse a ``behaviour`` that is not a mapping, or whose names other signals need.

    It may hold position or velocity, unless that is in `movement` already.
    """
    if not isinstance(behaviour, Mapping):
        raise InputError(
            f"behaviour is a {type(behaviour).__name__}. Give each variable a name, as in "
            'behaviour={"force": force * pq.N}.',
            option="behaviour",
        )
    taken = {"counts", "mode_probabilities", *(f"{name}_std" for name in (*MOVEMENT, *behaviour))}
    for name in behaviour:
        if not isinstance(name, str) or not name.strip() or name in taken:
            raise InputError(
                f'{name!r} cannot name a variable. Use another name, such as "force".',
                option="behaviour",
                subjects=[name],
            )
        if (movement or {}).get(name) is not None:
            raise InputError(
                f"{name} is given by itself and in behaviour. Give it once.",
                option="behaviour",
                subjects=[name],
            )


def turn_of(unit: pq.Quantity) -> float | None:
    """A whole turn in `unit`, or None if that is no unit of angle."""
    return _TURNS.get(unit_name(unit))


def find_wrap(name: str, values: pq.Quantity, circular: bool | None = None) -> float | None:
    """Where an angle's range begins, or None for a line. By default the values decide which."""
    turn, numbers = turn_of(values), np.asarray(values)
    if turn is None:
        if circular:
            raise InputError(
                f"{name} is marked as circular, but its unit is {unit_name(values)}. Give it in "
                "rad or deg, as in angle * pq.rad.",
                option="circular",
                subjects=[name],
            )
        return None
    is_circular = wraps(numbers, turn) if circular is None else circular
    if circular is None:
        found = "wraps, so it is circular" if is_circular else "never wraps, so it is a line"
        overrule = spell("circular", {name: not is_circular})
        message = f"The angle {name} {found}. To overrule that, give {overrule}."
        notes.note("guessed", "circular", message, [name])
    if not is_circular:
        return None
    known = _finite(numbers)
    lowest, highest = (known.min(), known.max()) if known.size else (0.0, 0.0)
    for start in (0.0, -turn / 2, float(lowest)):
        if start - _OVERSHOOT * turn <= lowest and highest <= start + (1 + _OVERSHOOT) * turn:
            return start
    start = 0.0 if (known < 0).sum() <= (known > turn / 2).sum() else -turn / 2
    if circular is None:
        notes.warn(
            "guessed",
            "angle_range",
            f"{name} wraps, but runs from {lowest:.4g} to {highest:.4g} {unit_name(values)}, which "
            f"is over a turn. Its means and estimates lie from {start:.4g} to {start + turn:.4g}. "
            "Mark lost frames with NaN, and give a channel with another range its own variable.",
            [name],
        )
    return start


def wraps(values: np.ndarray, turn: float) -> bool:
    """Whether (samples, channels) angles keep to one turn, and cross or span its ends."""
    channels = [each for each in map(_finite, values.T) if len(each) > 1]
    extent = max(map(np.ptp, channels), default=0.0) / turn
    if not _WRAP_STEP < extent <= _WIDEST_RANGE:
        return False
    if _FULL_RANGE < extent <= 1 + _OVERSHOOT:
        return True
    return any(np.abs(np.diff(each)).max() > _WRAP_STEP * turn for each in channels)


def question_unit(name: str, values: pq.Quantity, circular: bool | None = None) -> None:
    """Warn of (samples, channels) values that wrap like an angle in another unit than their own.

    ``circular=False`` says that the user knows better.
    """
    own, own_turn = unit_name(values), turn_of(values)
    is_bare = own == "dimensionless"
    if circular is False or (name == "velocity" and not is_bare):
        return
    unit = unit_of_angle(values.magnitude, strict=not is_bare and own_turn is None)
    if unit is None or _TURNS[unit] == own_turn:
        return
    stated = "has no unit" if is_bare else f"is said to be in {own}"
    advice = f"If it is one, give its numbers as {name} * pq.{unit}"
    if own_turn is None:
        scale = unit if is_bare else f"1{unit}/{own}"
        advice += f", or read it with {spell('unit_of', {name: scale})}"
    notes.warn(
        "questioned",
        "angle_unit",
        f"{name} {stated}, but wraps like an angle in {unit}, so it will be decoded wrongly at "
        f"each wrap. {advice}.",
        [name],
    )


def question_velocity(slope: np.ndarray, velocity: np.ndarray) -> None:
    """Warn if a velocity is far from position's `slope` in the same unit, as one per bin is."""
    known = np.isfinite(slope) & np.isfinite(velocity)
    with np.errstate(all="ignore"):
        ratio = (slope[known] @ velocity[known]) / (velocity[known] @ velocity[known])
    if known.sum() < _FEWEST_SLOPES or not np.isfinite(ratio):
        return
    if not 1 / _LIKE_SPEEDS < ratio < _LIKE_SPEEDS:
        notes.warn(
            "questioned",
            "velocity_scale",
            f"Position changes {ratio:.3g} times as fast as velocity says. Velocity must be per "
            f"second, in the unit of position. Leave out {spell('velocity')} to have it derived "
            "from position.",
            ["velocity"],
        )


def unit_of_angle(values: np.ndarray, *, strict: bool = False) -> str | None:
    """``"rad"`` or ``"deg"``, if a channel of (samples, channels) numbers plainly wraps in it.

    `strict` asks for the further evidence that is needed to doubt a stated length or voltage.
    """
    for channel in values.T:
        if len(known := _finite(channel)) < 2:
            continue
        lowest, highest = known.min(), known.max()
        for unit in ("rad", "deg"):
            turn = _TURNS[unit]
            if not _is_range_of_angle(lowest / turn, highest / turn, 0.02 if strict else 0.1):
                continue
            turns = known / turn
            if _crosses_by_wrapping(turns) and (not strict or _is_no_track(turns, unit)):
                return unit
    return None


def _is_range_of_angle(lowest: float, highest: float, shortfall: float) -> bool:
    """Whether these ends, in turns, are about 0 and 1, or about -1/2 and 1/2."""
    middle = (lowest + highest) / 2
    is_centred = min(abs(middle), abs(middle - 0.5)) < shortfall / 2
    return is_centred and 1 - shortfall < highest - lowest <= 1 + _OVERSHOOT


def _crosses_by_wrapping(turns: np.ndarray) -> bool:
    """Whether most steps are small, and most of the others go from one end to the other."""
    steps = np.abs(np.diff(turns))
    n_wraps = (steps > _WRAP_STEP).sum()
    n_jumps = (steps > _SMALL_STEP).sum() - n_wraps
    return bool(n_jumps < n_wraps < ((steps > 0) & (steps < _SMALL_STEP)).sum())


def _is_no_track(turns: np.ndarray, unit: str) -> bool:
    """Whether values that seem to wrap are neither a two-level signal nor laps of a track.

    A virtual track of 360 cm also jumps from its end to its start, but never the other way. No
    track is 2π long to three figures.
    """
    steps = np.diff(turns)
    both_ways = steps.max() > _WRAP_STEP and steps.min() < -_WRAP_STEP
    is_two_pi = unit == "rad" and abs(np.ptp(turns) - 1) < 0.002
    return bool(np.histogram(turns, 8)[0].all() and (both_ways or is_two_pi))


def _finite(values: np.ndarray) -> np.ndarray:
    return values[np.isfinite(values)]
