"""The simulated units: cosine tuning, a second subspace for the hold, and drift.

Rates and depths of tuning were set by hand to be plausible for motor cortex. None was fitted to a
recording, and changing any of them changes what a seed gives.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.units import as_quantity, convertible, magnitude, seconds
from neo_decoders.exceptions import InputError
from neo_decoders.messages import check_choice, check_count, spell
from neo_decoders.simulation.movements import smooth_noise

TYPICAL_SPEED = 20.0
"""The speed, in cm/s, at which a unit's rate has moved by its depth of tuning."""

TYPICAL_REACH = 8.0
"""The same for position, in cm."""

NOISE_INTERVAL = 0.05
"""Seconds for which one draw of the rate noise lasts, as in Kim and Kim's simulation."""

LONGEST_LAG = 1.0
"""Seconds. So much more movement is simulated than is kept, for the last spikes to lead."""

FEATURES = ("position", "velocity", "speed", "direction")
_VECTORS = ("baseline", "speed_tuning", "hold_shift", "noise")
_MATRICES = ("tuning", "position_tuning", "hold_tuning")


@dataclass(frozen=True, eq=False)
class Population:
    """The ground truth of a simulated recording. Every array is in spikes per second.

    With the velocity v in units of 20 cm/s and the position x in units of 8 cm, both taken `lag`
    ahead of the spikes, the rates are::

        common = baseline + position_tuning x + speed_tuning |v| + noise e
        moving:   max(0, common + tuning v)
        holding:  max(0, common + hold_tuning (v + w) + hold_shift)

    where e is white noise, drawn every 50 ms, and w wanders slowly, unrelated to the hand.

    Attributes
    ----------
    baseline, speed_tuning, hold_shift, noise : (units,) array
    tuning, position_tuning, hold_tuning : (units, dims) array
    lag : quantity
        How far the spikes lead the movement.
    angle : quantity or None
        Every principal angle between the columns of `tuning` and of `hold_tuning`. With None the
        units follow the equation for moving all the time.
    direction_only : bool
        Whether `tuning` multiplies v / |v| in place of v.
    """

    baseline: np.ndarray
    tuning: np.ndarray
    position_tuning: np.ndarray
    speed_tuning: np.ndarray
    hold_tuning: np.ndarray
    hold_shift: np.ndarray
    noise: np.ndarray
    lag: pq.Quantity
    angle: pq.Quantity | None
    direction_only: bool

    @property
    def unit_ids(self) -> tuple[str, ...]:
        """The id of each unit."""
        return tuple(f"ch{channel}#1" for channel in range(1, len(self.baseline) + 1))

    @property
    def preferred_directions(self) -> np.ndarray:
        """Unit vectors, (units, dims). NaN for a unit that is not tuned."""
        depth = np.linalg.norm(self.tuning, axis=1, keepdims=True)
        return self.tuning / np.where(depth > 0, depth, np.nan)


def ground_truth(block: neo.Block) -> Population:
    """The units behind a Block from `pinball`, `pursuit`, `center_out` or `closed_loop`."""
    annotations = getattr(block, "annotations", {})
    if "true_tuning" not in annotations:
        raise InputError(
            f"This {type(block).__name__} carries no simulated units. Give the Block that "
            "pinball, pursuit or center_out returned, not its binned form or a real recording.",
            option="block",
        )
    arrays = {name: np.array(annotations[f"true_{name}"], float) for name in _VECTORS + _MATRICES}
    for name in _MATRICES:
        arrays[name] = arrays[name].reshape(len(arrays["baseline"]), -1)
    return Population(
        **arrays,
        lag=annotations["true_lag"],
        angle=annotations.get("true_angle"),
        direction_only=bool(annotations["true_direction_only"]),
    )


def as_annotations(population: Population) -> dict[str, Any]:
    """What `ground_truth` reads. Arrays are flat, since NIX files hold no other annotations."""
    parts = {name: getattr(population, name).flatten() for name in _VECTORS + _MATRICES}
    parts |= {"lag": population.lag, "direction_only": population.direction_only}
    if population.angle is not None:
        parts["angle"] = population.angle
    return {f"true_{name}": value for name, value in parts.items()}


def rate_weights(population: Population) -> np.ndarray:
    """(units, features): times `rate_features`, the rates before noise and rectification."""
    return np.column_stack(
        [
            population.baseline,
            population.position_tuning,
            population.speed_tuning,
            population.tuning,
            population.hold_tuning,
            population.hold_shift,
        ]
    )


def rate_features(
    population: Population,
    position: np.ndarray,
    velocity: np.ndarray,
    holding: np.ndarray,
    activity: np.ndarray,
) -> np.ndarray:
    """(samples, features) the terms of `Population`'s equation, in the order of `rate_weights`.

    `holding` is (samples,). The others are (samples, dims): in cm, in cm/s, and `hold_activity`.
    """
    drive = velocity / TYPICAL_SPEED
    speed = np.linalg.norm(drive, axis=1, keepdims=True)
    if population.direction_only:
        drive = drive / np.where(speed > 0, speed, 1)
    hold = (holding & (population.angle is not None))[:, None]
    common = [np.ones_like(speed), position / TYPICAL_REACH, speed]
    return np.hstack([*common, ~hold * drive, hold * (drive + activity), hold])


def hold_activity(random: np.random.Generator, shape: tuple[int, int], step: float) -> np.ndarray:
    """w in `Population`'s equation: slow activity in a hold that has nothing to do with the hand.

    Without it the hold would have too little variance for its subspace to be found. Its size, a
    speed of 7 cm/s, and its smoothness were set by hand.
    """
    return 0.35 * smooth_noise(random, shape, 0.08, step)


def draw_population(
    random: np.random.Generator,
    *,
    n_units: int,
    n_dims: int,
    lag: Any,
    noise: float,
    spread: Any,
    tuned_to: str | Sequence[str],
    angle: Any = None,
) -> Population:
    """Check the options that the tasks share, and draw the units."""
    n_units = check_count("n_units", n_units)
    features, lead = _tuned_features(tuned_to), seconds(lag, "lag", allow_zero=True)
    if lead > LONGEST_LAG:
        raise InputError(
            f"lag={lag} is too long to simulate. Give {LONGEST_LAG:g} s or less.", option="lag"
        )
    baseline = random.uniform(15, 35, n_units)
    depth = baseline * random.uniform(0.3, 0.6, n_units)
    directions = _even_directions(n_units, n_dims, as_radians(spread, "spread", 360))
    tuning = depth[:, None] * random.permutation(directions)
    # Every kind of tuning is drawn, so that leaving one out does not change the others.
    position = 0.3 * depth[:, None] * random.normal(size=tuning.shape)
    speed = depth * random.normal(0.25, 0.25, n_units)
    if features.isdisjoint({"velocity", "direction"}):
        tuning = np.zeros_like(tuning)
    if "position" not in features:
        position = np.zeros_like(position)
    if "speed" not in features:
        speed = np.zeros_like(speed)
    hold_tuning, hold_shift = tuning, np.zeros(n_units)
    if angle is not None:
        turn = as_radians(angle, "angle", 90)
        hold_tuning, spanned = _rotate_subspace(tuning, turn, depth, random)
        hold_shift = _project_out(0.25 * depth * random.normal(size=n_units), spanned)
        position, speed = _project_out(position, spanned), _project_out(speed, spanned)
        angle = np.degrees(turn).round(10) * pq.deg
    # The root mean square rate over all directions: Kim and Kim's signal power, square-rooted.
    typical_rate = np.sqrt(baseline**2 + np.sum(tuning**2, axis=1) / n_dims)
    return Population(
        baseline=baseline,
        tuning=tuning,
        position_tuning=position,
        speed_tuning=speed,
        hold_tuning=hold_tuning,
        hold_shift=hold_shift,
        noise=as_bounded(noise, "noise") * typical_rate,
        lag=round(1000 * lead, 9) * pq.ms,
        angle=angle,
        direction_only="direction" in features,
    )


def _tuned_features(tuned_to: str | Sequence[str]) -> set[str]:
    features = list(tuned_to) if isinstance(tuned_to, list | tuple) else [tuned_to]
    for feature in features:
        check_choice("tuned_to", feature, FEATURES)
    if "velocity" in features and "direction" in features:
        raise InputError(
            f"{spell('tuned_to', tuned_to)} has both velocity and direction. Keep one.",
            option="tuned_to",
        )
    return set(map(str, features))


def _even_directions(n_units: int, n_dims: int, spread: float) -> np.ndarray:
    """Unit vectors evenly over an arc, or a spherical cap, `spread` wide and centred on +x."""
    fraction = (np.arange(n_units) + 0.5) / n_units
    if n_dims == 2:
        heading = spread * (fraction - 0.5)
        return np.column_stack([np.cos(heading), np.sin(heading)])
    # A Fibonacci lattice: equal steps in height cut equal areas, and each turns a golden angle.
    height = 1 - fraction * (1 - np.cos(spread / 2))
    ring, heading = np.sqrt(1 - height**2), np.pi * (3 - np.sqrt(5)) * np.arange(n_units)
    return np.column_stack([height, ring * np.cos(heading), ring * np.sin(heading)])


def _rotate_subspace(
    tuning: np.ndarray, angle: float, depth: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Tuning whose principal angles to `tuning` all equal `angle`, and a basis of the two.

    Write tuning = U R with orthonormal U, and draw an orthonormal W that is orthogonal to U. The
    results are (U cos(angle) + W sin(angle)) R, and [U W].
    """
    n_units, n_dims = tuning.shape
    if n_units < 2 * n_dims or np.linalg.matrix_rank(tuning) < n_dims:
        raise InputError(
            f"An angle between subspaces needs {2 * n_dims} or more units tuned to velocity or "
            f"direction, and a spread above zero; n_units={n_units}. Change those, or give "
            "angle=None.",
            option="angle",
        )
    others = depth[:, None] * random.choice([-1, 1], tuning.shape)
    basis, triangle = np.linalg.qr(np.hstack([tuning, others + random.normal(size=tuning.shape)]))
    turned = np.cos(angle) * basis[:, :n_dims] + np.sin(angle) * basis[:, n_dims:]
    return turned @ triangle[:n_dims, :n_dims], basis


def _project_out(weights: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """`weights` less their part in `basis`, so that they cannot tilt the planted subspaces."""
    return weights - basis @ (basis.T @ weights)


def drift(
    population: Population, baseline: float, turn: float, random: np.random.Generator
) -> Population:
    """The population after its baselines have moved and its tuning has turned.

    Each baseline is multiplied by exp(N(0, `baseline`²)). Each unit's preferred directions, for
    movement and for the hold, turn by `turn` radians, one way or the other, in a random plane.
    """
    n_units, n_dims = population.tuning.shape
    factors = np.exp(baseline * random.normal(size=n_units))
    # For each unit, an orthonormal basis of a plane that holds its preferred direction.
    first, second = np.linalg.qr(
        np.stack([population.tuning, random.normal(size=(n_units, n_dims))], axis=2)
    )[0].transpose(2, 0, 1)
    second = second * random.choice([-1, 1], (n_units, 1))

    def turned(vectors: np.ndarray) -> np.ndarray:
        along, across = (np.sum(vectors * axis, axis=1)[:, None] for axis in (first, second))
        inward = (np.cos(turn) - 1) * (along * first + across * second)
        return vectors + inward + np.sin(turn) * (along * second - across * first)

    return replace(
        population,
        baseline=population.baseline * factors,
        tuning=turned(population.tuning),
        hold_tuning=turned(population.hold_tuning),
    )


def as_radians(value: Any, name: str, most: float) -> float:
    """An angle from 0 to `most` degrees, in radians."""
    angle = as_quantity(value, name, "30 deg")
    if angle.size == 1 and convertible(angle, pq.deg):
        degrees = magnitude(angle, pq.deg).item()
        if 0 <= degrees <= most + 1e-9:
            return float(np.radians(min(degrees, most)))
    raise InputError(
        f"{name}={angle} is not usable. Give one angle from 0 to {most:g} degrees.", option=name
    )


def as_bounded(value: Any, name: str, most: float = np.inf) -> float:
    """A plain, finite number from 0 to `most`."""
    plain = isinstance(value, int | float | np.integer | np.floating)
    if not (plain and np.isfinite(value) and 0 <= value <= most):
        limit = "0 or more" if most == np.inf else f"from 0 to {most:g}"
        raise InputError(
            f"{spell(name, value)} is not usable. Give a plain number, {limit}.", option=name
        )
    return float(value)
