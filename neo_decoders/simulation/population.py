"""The simulated units: their tuning, their rates and how a Block records both.

From a movement to Poisson spikes, and from there to a Block.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.units import as_quantity, convertible, magnitude, seconds
from neo_decoders.exceptions import InputError
from neo_decoders.messages import check_choice, check_count
from neo_decoders.progress import track
from neo_decoders.simulation.movements import STEP, Movement, smooth_noise

TYPICAL_SPEED = 20.0
"""The speed, in cm/s, at which a unit's rate has moved by its depth of tuning."""

TYPICAL_REACH = 8.0
"""The same for position, in cm."""

LONGEST_LAG = 1.0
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
    notes = getattr(block, "annotations", {})
    if "true_tuning" not in notes:
        raise InputError(
            f"This {type(block).__name__} carries no simulated units. Give the Block that "
            "pinball, pursuit or center_out returned, not its binned form or a real recording."
        )
    arrays = {name: np.array(notes[f"true_{name}"], dtype=float) for name in _VECTORS + _MATRICES}
    for name in _MATRICES:
        arrays[name] = arrays[name].reshape(len(arrays["baseline"]), -1)
    return Population(
        **arrays,
        lag=notes["true_lag"],
        angle=notes.get("true_angle"),
        direction_only=bool(notes["true_direction_only"]),
    )


def as_annotations(population: Population) -> dict[str, Any]:
    """What `ground_truth` reads. Arrays are flat, since NIX files hold no other annotations."""
    notes = {name: getattr(population, name).flatten() for name in _VECTORS + _MATRICES}
    notes |= {"lag": population.lag, "direction_only": population.direction_only}
    if population.angle is not None:
        notes["angle"] = population.angle
    return {f"true_{name}": value for name, value in notes.items()}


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
    wander: np.ndarray,
) -> np.ndarray:
    """(samples, features), from (samples, dims) arrays in cm and s, and a flag a sample."""
    drive = velocity / TYPICAL_SPEED
    speed = np.linalg.norm(drive, axis=1, keepdims=True)
    if population.direction_only:
        drive = drive / np.where(speed > 0, speed, 1)
    hold = (holding & (population.angle is not None))[:, None]
    common = [np.ones_like(speed), position / TYPICAL_REACH, speed]
    return np.hstack([*common, ~hold * drive, hold * (drive + wander), hold])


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
    features, lead = _features(tuned_to), seconds(lag, "lag", allow_zero=True)
    if lead > LONGEST_LAG:
        raise InputError(f"lag={lag} is too long to simulate. Give {LONGEST_LAG:g} s or less.")
    baseline = random.uniform(15, 35, n_units)
    depth = baseline * random.uniform(0.3, 0.6, n_units)
    directions = _even_directions(n_units, n_dims, radians(spread, "spread", 360))
    tuning = depth[:, None] * random.permutation(directions)
    tuning *= "velocity" in features or "direction" in features
    position = 0.3 * depth[:, None] * random.normal(size=tuning.shape) * ("position" in features)
    speed = depth * random.normal(0.25, 0.25, n_units) * ("speed" in features)
    hold_tuning, hold_shift = tuning, np.zeros(n_units)
    if angle is not None:
        turn = radians(angle, "angle", 90)
        hold_tuning, spanned = _turn_subspace(tuning, turn, depth, random)
        hold_shift = _outside(0.25 * depth * random.normal(size=n_units), spanned)
        position, speed = _outside(position, spanned), _outside(speed, spanned)
        angle = np.degrees(turn).round(10) * pq.deg
    typical_rate = np.sqrt(baseline**2 + np.sum(tuning**2, axis=1) / n_dims)
    return Population(
        baseline=baseline,
        tuning=tuning,
        position_tuning=position,
        speed_tuning=speed,
        hold_tuning=hold_tuning,
        hold_shift=hold_shift,
        noise=bounded(noise, "noise") * typical_rate,
        lag=round(1000 * lead, 9) * pq.ms,
        angle=angle,
        direction_only="direction" in features,
    )


def radians(value: Any, name: str, most: float) -> float:
    """An angle from 0 to `most` degrees, in radians."""
    angle = as_quantity(value, name, "30 deg")
    if angle.size == 1 and convertible(angle, pq.deg):
        degrees = magnitude(angle, pq.deg).item()
        if 0 <= degrees <= most + 1e-9:
            return float(np.radians(min(degrees, most)))
    raise InputError(f"{name}={angle} is not usable. Give one angle from 0 to {most:g} degrees.")


def bounded(value: Any, name: str, most: float = np.inf) -> float:
    """A plain, finite number from 0 to `most`."""
    plain = isinstance(value, int | float | np.integer | np.floating)
    if not (plain and np.isfinite(value) and 0 <= value <= most):
        limit = "0 or more" if most == np.inf else f"from 0 to {most:g}"
        raise InputError(f"{name}={value!r} is not usable. Give a plain number, {limit}.")
    return float(value)


def _features(tuned_to: str | Sequence[str]) -> set[str]:
    features = list(tuned_to) if isinstance(tuned_to, list | tuple) else [tuned_to]
    for feature in features:
        check_choice("tuned_to", feature, FEATURES)
    if "velocity" in features and "direction" in features:
        raise InputError(f"tuned_to={tuned_to!r} has both velocity and direction. Keep one.")
    return set(map(str, features))


def _even_directions(n_units: int, n_dims: int, spread: float) -> np.ndarray:
    """Unit vectors evenly over an arc, or a spherical cap, `spread` wide and centred on +x."""
    fraction = (np.arange(n_units) + 0.5) / n_units
    if n_dims == 2:
        heading = spread * (fraction - 0.5)
        return np.column_stack([np.cos(heading), np.sin(heading)])
    height = 1 - fraction * (1 - np.cos(spread / 2))
    ring, heading = np.sqrt(1 - height**2), np.pi * (3 - np.sqrt(5)) * np.arange(n_units)
    return np.column_stack([height, ring * np.cos(heading), ring * np.sin(heading)])


def _turn_subspace(
    tuning: np.ndarray, angle: float, depth: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """With tuning = U R and W orthogonal to U: (U cos(angle) + W sin(angle)) R, and [U W]."""
    n_units, n_dims = tuning.shape
    if n_units < 2 * n_dims or np.linalg.matrix_rank(tuning) < n_dims:
        raise InputError(
            f"An angle between subspaces needs {2 * n_dims} or more units tuned to velocity or "
            f"direction, and a spread above zero; n_units={n_units}. Change those, or give "
            "angle=None."
        )
    others = depth[:, None] * random.choice([-1, 1], tuning.shape)
    basis, triangle = np.linalg.qr(np.hstack([tuning, others + random.normal(size=tuning.shape)]))
    turned = np.cos(angle) * basis[:, :n_dims] + np.sin(angle) * basis[:, n_dims:]
    return turned @ triangle[:n_dims, :n_dims], basis


def _outside(weights: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """`weights` less their part in `basis`, so that they cannot tilt the planted subspaces."""
    return weights - basis @ (basis.T @ weights)


NOISE_INTERVAL = 0.05
"""The time for which one draw of the rate noise lasts, as in Kim and Kim."""


def hold_wander(random: np.random.Generator, shape: tuple[int, int], step: float) -> np.ndarray:
    """The slow activity during a hold that has nothing to do with the hand."""
    return 0.35 * smooth_noise(random, shape, 0.08, step)


def expected_spikes(
    population: Population, movement: Movement, n_samples: int, random: np.random.Generator
) -> Iterator[np.ndarray]:
    """For each unit, the integral of its rate from 0 to each of `n_samples` + 1 sample times."""
    features = _leading_features(population, movement, n_samples, random)
    repeats = round(NOISE_INTERVAL / STEP)
    units = list(zip(rate_weights(population), population.noise, strict=True))
    for weights, noise in track(units, "Simulating units"):
        rate = features @ weights
        if noise > 0:
            rate += random.normal(0, noise, n_samples // repeats + 1).repeat(repeats)[:n_samples]
        yield np.r_[0, np.cumsum(np.maximum(rate, 0)) * STEP]


def _leading_features(
    population: Population, movement: Movement, n_samples: int, random: np.random.Generator
) -> np.ndarray:
    """The features for each step between samples, taken `lag` ahead."""
    samples = np.arange(len(movement.position))
    ahead = np.arange(n_samples + 1) + seconds(population.lag, "lag", allow_zero=True) / STEP
    path = np.column_stack([np.interp(ahead, samples, axis) for axis in movement.position.T])
    position, velocity = (path[1:] + path[:-1]) / 2, np.diff(path, axis=0) / STEP
    holding = np.zeros(n_samples, dtype=bool)
    if movement.hold_starts is not None:
        switches = np.column_stack([movement.hold_starts, movement.edges[1:]]).ravel()
        holding = np.searchsorted(switches, ahead[:-1] + 0.5) % 2 == 1
    wander = hold_wander(random, position.shape, STEP)
    return np.asfortranarray(rate_features(population, position, velocity, holding, wander))


def draw_train(expected: np.ndarray, channel: int, random: np.random.Generator) -> neo.SpikeTrain:
    """A Poisson train by time rescaling: uniform in the integrated rate, mapped back to time."""
    rescaled = np.sort(random.uniform(0, expected[-1], random.poisson(expected[-1])))
    clock = np.arange(len(expected)) * STEP
    return neo.SpikeTrain(
        np.interp(rescaled, expected, clock),
        units=pq.s,
        t_stop=round(clock[-1], 9),
        name=f"ch{channel}#1",
        channel_id=channel,
        unit_id=1,
    )


def draw_counts(
    expected: np.ndarray, bin_size: float, n_repetitions: int, random: np.random.Generator
) -> np.ndarray:
    """One unit's count in each whole bin, averaged over repetitions of the same rates."""
    clock = np.arange(len(expected)) * STEP
    edges = np.arange(int(clock[-1] / bin_size + 1e-6) + 1) * bin_size
    means = np.diff(np.interp(edges, clock, expected)).clip(0)
    return random.poisson(n_repetitions * means) / n_repetitions


def make_signal(name: str, values: np.ndarray, unit: pq.Quantity, step: float) -> neo.AnalogSignal:
    """A (samples, dims) signal that starts at time zero."""
    return neo.AnalogSignal(values, units=unit, sampling_period=step * pq.s, name=name)


def make_block(segment: neo.Segment, task: str, population: Population, **notes: Any) -> neo.Block:
    """A Block that says that it is simulated, and carries its ground truth."""
    block = neo.Block(name=f"simulated {task}", description="Simulated, not a real recording.")
    block.annotate(simulated=True, task=task, **as_annotations(population), **notes)
    block.segments.append(segment)
    return block
