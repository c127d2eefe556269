"""How named variables become the columns of a model (`Layout`), and come back (`Readout`).

Every model sees the same thing: some channels, at three levels. The levels are the channels'
values, their rates of change, and the rates of change of those. They are called position, velocity
and acceleration, since the axes of the movement are the first channels. Each other variable's
channels follow, standardised to the movement's scale, and an angle as its cosine and sine.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import quantities as pq

from neo_decoders.data.binned import Binned
from neo_decoders.data.matching import are_placeholders, match_channels
from neo_decoders.data.timeline import backward_difference
from neo_decoders.data.units import convertible, in_unit, magnitude, parse_unit, unit_name
from neo_decoders.data.variables import MOVEMENT, Variable, default_channels
from neo_decoders.exceptions import InputError
from neo_decoders.filters.kalman import expand
from neo_decoders.messages import listing, spell, unknown_name

LEVELS = (*MOVEMENT, "acceleration")

# A channel is standardised as if its SD were at least this share of the largest in its variable,
# so that the noise of a dead electrode does not get the weight of a muscle. Chosen by hand.
_LEAST_SPREAD = 0.02


class Layout(NamedTuple):
    """The variables of a fit, and their place among a model's channels.

    Attributes
    ----------
    movement
        Position and velocity, or nothing. A position that wraps is among the `others` instead.
    has_position
        Whether the position of `movement` was recorded, and not only its velocity.
    others, level
        The other variables, and the level that holds their values: position, or velocity for a
        model that estimates nothing else. Thus no variable but position is ever a running sum.
    centre, scale
        (columns,) the standardisation of the other variables.
    """

    movement: tuple[Variable, ...]
    has_position: bool
    others: tuple[Variable, ...] = ()
    level: str = "position"
    centre: np.ndarray = np.empty(0)
    scale: np.ndarray = np.empty(0)

    @property
    def variables(self) -> dict[str, Variable]:
        """All that is decoded, in the order of a stream's columns."""
        return {variable.name: variable for variable in (*self.movement, *self.others)}

    @property
    def n_axes(self) -> int:
        """The axes of the movement."""
        return len(self.movement[0].channels) if self.movement else 0

    @property
    def n_channels(self) -> int:
        return self.n_axes + len(self.centre)

    @property
    def length_unit(self) -> str:
        return self.variables["position"].unit if "position" in self.variables else "dimensionless"

    @property
    def fills_position(self) -> bool:
        """Whether the level of position holds anything but zeros."""
        return self.has_position or (bool(self.others) and self.level == "position")

    def places(self) -> Iterator[tuple[Variable, slice]]:
        """Each of the `others`, and its place among their columns."""
        start = 0
        for variable in self.others:
            stop = start + len(variable.channels) * (1 + variable.circular)
            yield variable, slice(start, stop)
            start = stop

    def columns(self, levels: Sequence[str]) -> dict[str, slice]:
        """Where each variable that they hold is, when these levels stand side by side."""
        starts = {level: place * self.n_channels for place, level in enumerate(levels)}
        found = {
            level: slice(starts[level], starts[level] + self.n_axes)
            for level in LEVELS
            if level in starts and self.movement and (self.has_position or level != "position")
        }
        if self.level in starts:
            first = starts[self.level] + self.n_axes
            for variable, place in self.places():
                found[variable.name] = slice(first + place.start, first + place.stop)
        return found

    def values(self, data: Binned, purpose: str) -> dict[str, np.ndarray]:
        """Each variable that the fit had, from `data`, in the fit's unit and order of channels."""
        summed = () if self.has_position or not self.movement else ("position",)
        wanted = (each for name, each in self.variables.items() if name not in summed)
        return {variable.name: _values(data, variable, purpose) for variable in wanted}

    def targets(self, data: Binned) -> np.ndarray | None:
        """(trials, dims) the targets of `data` in the fit's unit and order of axes, or None."""
        unit = parse_unit(self.length_unit)
        if data.targets is None or not convertible(data.targets, unit):
            return None
        targets = magnitude(data.targets, unit)
        if "position" not in self.variables:
            return targets
        own = data.variables.get("position") or data.variables.get("velocity")
        axes = own.channels if own else default_channels("position", targets.shape[1])
        match = match_channels("position", self.variables["position"].channels, axes)
        return targets if match.missing else targets[:, match.order]

    def levels(self, data: Binned, purpose: str) -> tuple[np.ndarray, np.ndarray]:
        """(bins, channels) position and velocity of `data`. A position it lacks is NaN."""
        position = velocity = np.empty((len(data), 0))
        if self.movement:
            velocity = _values(data, self.movement[1], purpose)
            position = np.full_like(velocity, np.nan)
            if data.position is not None:
                position = _values(data, self.movement[0], purpose)
        if not self.others:
            return position, velocity
        values = (_encoded(data, self.others, purpose) - self.centre) / self.scale
        if self.level == "velocity":
            return np.hstack([position, np.zeros_like(values)]), np.hstack([velocity, values])
        change = backward_difference(values, data.lengths, float(data.bin_size))
        return np.hstack([position, values]), np.hstack([velocity, change])

    def from_stream(self, values: np.ndarray) -> np.ndarray:
        """(bins, 2 × channels) position and velocity from `variables` side by side, or NaN."""
        levels, start = np.full((len(values), 2 * self.n_channels), np.nan), 0
        columns, others = self.columns(MOVEMENT), {v.name: place for v, place in self.places()}
        for name, variable in self.variables.items():
            own = values[:, start : start + len(variable.channels)]
            start += own.shape[1]
            if name in others:
                place = others[name]
                own = (_encode(variable, own) - self.centre[place]) / self.scale[place]
            if name in columns:
                levels[:, columns[name]] = own
        return levels


def find_layout(data: Binned, outputs: Sequence[str]) -> Layout:
    """The layout of training data, for a model that estimates the levels `outputs`."""
    variables = data.variables
    if not variables:
        raise InputError(
            "The training data has no kinematics or other behaviour. Add a signal named position "
            f"or velocity, or name yours when you read or bin it: {spell('position', 'hand')} or "
            f"{spell('behaviour', {'emg': 'muscles'})}.",
            option="position",
        )
    _check_known(data)
    movement: tuple[Variable, ...] = ()
    if "velocity" in variables and "position" not in data.wraps_at:
        velocity = variables.pop("velocity")
        summed = Variable("position", unit_name(velocity.units * pq.s), velocity.channels)
        movement = variables.pop("position", summed), velocity
    layout = Layout(movement, bool(movement) and data.position is not None)
    if not variables:
        return layout
    others, level = tuple(variables.values()), "position" if "position" in outputs else "velocity"
    layout, values = layout._replace(others=others, level=level), _encoded(data, others, "A fit")
    spread = np.nanstd(values, axis=0)
    for _, place in layout.places():
        spread[place] = np.maximum(spread[place], _LEAST_SPREAD * spread[place].max())
    # The other variables get the RMS spread of the movement, so that a model's shared ridge or
    # noise floor weighs all channels alike.
    usual = 0.0
    if movement and (beside := getattr(data, level)) is not None:
        usual = float(np.sqrt(np.nanvar(beside.magnitude, axis=0).mean()))
    centre = np.nanmean(values, axis=0)
    varies = spread > 1e-12 * np.abs(centre)  # by more than rounding error
    return layout._replace(centre=centre, scale=np.where(varies, spread, 1.0) / (usual or 1.0))


def check_outputs(layout: Layout, outputs: Sequence[str]) -> None:
    """Refuse a model whose levels leave one of the variables without an estimate."""
    estimated = layout.columns(outputs)
    lacking = [variable.name for variable in layout.others if variable.name not in estimated]
    if layout.movement and not estimated.keys() & set(MOVEMENT):
        lacking.append("velocity")
    if lacking:
        raise InputError(
            f"This decoder estimates {listing(dict.fromkeys(outputs))}, which has no meaning for "
            f"{listing(lacking)} in this data. Use another decoder, such as kalman.",
            subjects=lacking,
        )


def as_state(state: Any) -> tuple[str, ...]:
    """The levels that the parameter `state` names, in their order."""
    names = [name.strip() for name in state.split(",")] if isinstance(state, str) else state
    if not isinstance(names, list | tuple):
        raise InputError(
            f"{spell('state', state)} is not usable. Give names: {spell('state', MOVEMENT)}.",
            option="state",
        )
    for name in names:
        if not isinstance(name, str) or name not in LEVELS:
            raise unknown_name("state variable", name, LEVELS, option="state")
    if not set(MOVEMENT) & set(names):
        raise InputError(
            f"{spell('state', state)} has neither position nor velocity. Add one of them.",
            option="state",
        )
    return tuple(name for name in LEVELS if name in names)


def select_state(truth: np.ndarray, state: Sequence[str]) -> np.ndarray:
    """The entries of the (3 × channels,) levels that `state` holds."""
    return truth.reshape(3, -1)[[LEVELS.index(name) for name in state]].ravel()


class Readout:
    """Turns a model's successive estimates of one stretch into the user's variables.

    Attributes
    ----------
    estimated
        The model's columns for each variable that it estimates, and does not only derive.
    places
        The columns of each variable in the result.
    """

    def __init__(
        self, layout: Layout, outputs: Sequence[str], bin_size: float, mean_position: np.ndarray
    ) -> None:
        self.layout, self.estimated = layout, layout.columns(outputs)
        self._bin_size, self._mean_position = bin_size, mean_position[: layout.n_axes]
        self.places, self.width = dict[str, slice](), 0
        for name, variable in layout.variables.items():
            self.places[name] = slice(self.width, self.width + len(variable.channels))
            self.width += len(variable.channels)
        self._passes_through = not layout.others and all(
            self.estimated.get(name) == place for name, place in self.places.items()
        )
        self._others = {variable.name: place for variable, place in layout.places()}
        self.reset()

    @property
    def integrates(self) -> bool:
        """Whether position is the running sum of velocity."""
        return bool(self.layout.movement) and "position" not in self.estimated

    def reset(self) -> None:
        """Begin a new stretch."""
        self._position, self._fresh = self._mean_position, True
        self._anchor: np.ndarray | None = None

    def anchor(self, truth: np.ndarray) -> None:
        """Take the (3, channels) levels as those of the next bin."""
        self._anchor = truth[:, : self.layout.n_axes]

    def __call__(self, mean: np.ndarray) -> np.ndarray:
        """(bins, width) every variable in its own unit, from the model's next estimates."""
        if self._passes_through:
            return mean[:, : self.width]
        parts = self._movement(mean) if self.layout.movement else []
        for variable in self.layout.others:
            values = self._restored(variable.name, mean)
            parts.append(_angle(variable, values) if variable.circular else values)
        return np.concatenate(parts, axis=1)

    def covariance(self, name: str, mean: np.ndarray, table: np.ndarray) -> np.ndarray:
        """(n, channels, channels) of an estimated variable. An angle gets one for every bin."""
        own = table[:, self.estimated[name], self.estimated[name]]
        if name not in self._others:
            return own
        scale, variable = self.layout.scale[self._others[name]], self.layout.variables[name]
        own = own * np.outer(scale, scale)
        if not variable.circular:
            return own
        return _angle_covariance(variable, self._restored(name, mean), expand(own, len(mean)))

    def _restored(self, name: str, mean: np.ndarray) -> np.ndarray:
        """One of the other variables with its standardisation undone."""
        place = self._others[name]
        return self.layout.centre[place] + self.layout.scale[place] * mean[:, self.estimated[name]]

    def _movement(self, mean: np.ndarray) -> list[np.ndarray]:
        """Position and velocity, deriving whichever the model does not give."""
        columns = self.estimated
        if "position" in columns and "velocity" in columns:
            return [mean[:, columns[name]] for name in MOVEMENT]
        anchor = np.full((2, self.layout.n_axes), np.nan) if self._anchor is None else self._anchor
        if "position" in columns:
            position = mean[:, columns["position"]]
            before = position[0] if self._fresh else self._position
            velocity = np.diff(position, axis=0, prepend=before[None]) / self._bin_size
            velocity[0] = np.where(np.isnan(anchor[1]), velocity[0], anchor[1])
        else:
            velocity = mean[:, columns["velocity"]]
            steps = velocity * self._bin_size
            steps[0] = np.where(np.isnan(anchor[0]), self._position + steps[0], anchor[0])
            position = steps.cumsum(axis=0)
        self._position, self._anchor, self._fresh = position[-1].copy(), None, False
        return [position, velocity]


def _check_known(data: Binned) -> None:
    for name in data.behaviour:
        unknown = np.isnan(data.values(name).magnitude).all(axis=0)
        if unknown.any():
            channels = np.array(data.variables[name].channels)[unknown]
            raise InputError(
                f"{name} is NaN throughout the training data in the channels {listing(channels)}. "
                "Leave them out.",
                option="behaviour",
                subjects=channels,
            )


def _encoded(data: Binned, variables: Sequence[Variable], purpose: str) -> np.ndarray:
    """(bins, columns) these variables of `data` side by side, not yet standardised."""
    return np.hstack([_encode(each, _values(data, each, purpose)) for each in variables])


def _encode(variable: Variable, values: np.ndarray) -> np.ndarray:
    """The values, or an angle's as all their cosines and then all their sines."""
    if variable.period is None:
        return values
    radians = values * (2 * np.pi / variable.period)
    return np.hstack([np.cos(radians), np.sin(radians)])


def _values(data: Binned, wanted: Variable, purpose: str) -> np.ndarray:
    """(bins, channels) one variable of `data`, in the unit and the channel order of `wanted`."""
    name, found = wanted.name, data.variables.get(wanted.name)
    match = match_channels(name, wanted.channels, found.channels if found else ())
    is_named = not any(are_placeholders(name, each) for each in (match.wanted, match.found))
    if match.missing or (match.doubtful and is_named):
        lacking = match.missing or wanted.channels
        has = f"no {listing(lacking)}" if is_named else listing(match.found)
        what = f"{len(wanted.channels)}-D kinematics" if name in MOVEMENT else name
        raise InputError(
            f"{purpose} needs the {what} that the fit had, with the channels "
            f"{listing(wanted.channels)}. This data has {has}.",
            option="channel_names" if found else None,
            subjects=lacking,
        )
    match.report()
    values = in_unit(data.values(name), wanted.units, f"The data's {name}")
    return values if match.in_place else values[:, match.order]


def _angle(variable: Variable, points: np.ndarray) -> np.ndarray:
    cosine, sine = np.hsplit(points, 2)
    return variable.wrap(np.arctan2(sine, cosine) * np.asarray(variable.period) / (2 * np.pi))


def _angle_covariance(variable: Variable, points: np.ndarray, tables: np.ndarray) -> np.ndarray:
    """The delta method, J Σ Jᵀ, where J = (-sin, cos) / r² is the gradient of atan2(sin, cos)."""
    cosine, sine = np.hsplit(points, 2)
    squared_radius = np.maximum(cosine**2 + sine**2, 1e-12)
    each = np.eye(len(variable.channels)) / squared_radius[:, None]
    slope = np.concatenate([-sine[:, None] * each, cosine[:, None] * each], axis=2)
    covariance = slope @ tables @ slope.transpose(0, 2, 1)
    widest = np.pi**2 / 3  # the variance of an angle that is wholly unknown: uniform on the circle
    narrowing = np.sqrt(widest / np.maximum(covariance.diagonal(axis1=1, axis2=2), widest))
    factor = narrowing * np.asarray(variable.period) / (2 * np.pi)
    return covariance * factor[:, :, None] * factor[:, None]
