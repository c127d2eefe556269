"""Simulated recordings of three tasks: from a movement, through rates, to a Block of spikes.

Pinball and pursuit are the tasks of Wu et al. (2004), and have the 42 channels of their pinball
recording by default. The defaults of center-out are those of the report that ``epoch_kalman``
follows: 504 trials and 192 channels, targets at 8 cm, and a hold of 500 ms in a 2.5 cm window.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.conventions import make_counts, make_trials
from neo_decoders.data.units import Time, as_quantity, convertible, format_time, magnitude, seconds
from neo_decoders.exceptions import InputError
from neo_decoders.messages import check_count, spell
from neo_decoders.progress import track
from neo_decoders.simulation import movements
from neo_decoders.simulation.movements import STEP, Movement
from neo_decoders.simulation.population import (
    LONGEST_LAG,
    NOISE_INTERVAL,
    Population,
    as_annotations,
    draw_population,
    hold_activity,
    rate_features,
    rate_weights,
)

# Limits that turn a slip, such as a wrong unit, into an error before it fills the memory. By hand.
_MOST_UNIT_SECONDS = 5e6  # units times seconds: about 130 million spikes, or 1 GB
_LEAST_SECONDS_CHARGED = 50  # so that even a short recording has at most 100,000 units
_LONGEST_DURATION = 6 * 3600.0
_LONGEST_HOLD = 10.0

_ALL = ("position", "velocity", "speed")

MovementMaker = Callable[[np.random.Generator, int, int, int], Movement]
"""A function of `movements`: from a generator, the dims, and the fewest trials and samples."""


def pinball(
    *,
    n_units: int = 42,
    duration: Time | None = None,
    n_trials: int | None = None,
    n_dims: int = 2,
    lag: Time = "100 ms",
    noise: float = 0.0,
    spread: pq.Quantity | str = "360 deg",
    tuned_to: str | Sequence[str] = _ALL,
    bin_size: Time | None = None,
    n_repetitions: int = 1,
    random_state: int | None = 0,
) -> neo.Block:
    """Simulate quick reaches to one random target after another, in a 25 by 15 cm workspace.

    Parameters
    ----------
    n_units : int
    duration, n_trials : time or int
        Give one of them. Without either, the recording lasts 240 s.
    n_dims : 2 or 3
    lag : time
        How far the spikes lead the hand.
    noise : float
        Gaussian noise on each rate, as a fraction of the unit's typical (root mean square) rate.
        A signal-to-noise ratio of S dB is ``10 ** (-S / 20)``. Poisson variability comes on top.
    spread : angle
        The arc over which preferred directions are evenly spaced; in 3-D, the width of a cone.
    tuned_to : str or sequence of str
        Any of ``"position"``, ``"speed"`` and one of ``"velocity"`` and ``"direction"``.
    bin_size : time, optional
        If given, the Block holds a ``counts`` signal with these bins in place of SpikeTrains.
    n_repetitions : int
        With `bin_size`: the counts are the mean of this many draws from the same rates.
    random_state : int or None
        The same seed gives the same Block, and the same units whatever the duration.

    Returns
    -------
    neo.Block
        One Segment with SpikeTrains, ``position`` in cm at 200 Hz, and ``trials`` with targets.
        It is annotated ``simulated=True``; `ground_truth` gives its units.
    """
    units = {"n_units": n_units, "lag": lag, "noise": noise, "spread": spread, "tuned_to": tuned_to}
    length = _duration_or_trials(duration, n_trials, default=(240.0, 0))
    move = movements.pinball_movement
    return _simulate("pinball", move, units, length, n_dims, bin_size, n_repetitions, random_state)


def pursuit(
    *,
    n_units: int = 42,
    duration: Time | None = None,
    n_trials: int | None = None,
    n_dims: int = 2,
    lag: Time = "100 ms",
    noise: float = 0.0,
    spread: pq.Quantity | str = "360 deg",
    tuned_to: str | Sequence[str] = _ALL,
    bin_size: Time | None = None,
    n_repetitions: int = 1,
    random_state: int | None = 0,
) -> neo.Block:
    """Simulate a hand that follows a smoothly wandering target, by default for 180 s.

    The options and the Block are those of `pinball`. A trial lasts 5 s, and its target is where
    the moving one ends up; the signal ``target`` has the whole path.
    """
    units = {"n_units": n_units, "lag": lag, "noise": noise, "spread": spread, "tuned_to": tuned_to}
    length = _duration_or_trials(duration, n_trials, default=(180.0, 0))
    move = movements.pursuit_movement
    return _simulate("pursuit", move, units, length, n_dims, bin_size, n_repetitions, random_state)


def center_out(
    *,
    n_units: int = 192,
    duration: Time | None = None,
    n_trials: int | None = None,
    n_dims: int = 2,
    lag: Time = "100 ms",
    noise: float = 0.0,
    spread: pq.Quantity | str = "360 deg",
    tuned_to: str | Sequence[str] = _ALL,
    angle: pq.Quantity | str | None = "30 deg",
    radius: pq.Quantity | str = "8 cm",
    window: pq.Quantity | str = "2.5 cm",
    hold: Time = "500 ms",
    bin_size: Time | None = None,
    n_repetitions: int = 1,
    random_state: int | None = 0,
) -> neo.Block:
    """Simulate reaches out to eight targets and back, by default 504 trials, half of them outward.

    The other options and the Block are those of `pinball`. The trials also carry the true
    ``hold_start``, and the Block its ``radius``, ``window`` and ``hold``.

    Parameters
    ----------
    angle : angle or None
        The angle planted between the top `n_dims` principal components of the rates during
        movement and during the hold. With None, the units do not change between epochs.
    radius : length
        How far out the targets are.
    window : length
        The side of the square, or cube, around a target.
    hold : time
        How long the hand must stay in the window. The next trial starts at once.
    """
    units = {"n_units": n_units, "lag": lag, "noise": noise, "spread": spread, "tuned_to": tuned_to}
    length = _duration_or_trials(duration, n_trials, default=(0.0, 504))
    geometry = Geometry.parse(radius, window, hold)
    move = partial(movements.center_out_movement, **geometry._asdict())
    units["angle"] = angle
    block = _simulate(
        "center-out", move, units, length, n_dims, bin_size, n_repetitions, random_state
    )
    block.annotate(**geometry.annotations())
    return block


class Geometry(NamedTuple):
    """The center-out task's radius and window in cm, and its hold in seconds."""

    radius: float
    window: float
    hold: float

    @classmethod
    def parse(cls, radius: Any, window: Any, hold: Any) -> Self:
        """From the quantities or text that the user gave."""
        found = cls(
            _centimetres(radius, "radius"), _centimetres(window, "window"), seconds(hold, "hold")
        )
        if found.window > found.radius:
            raise InputError(
                f"window={found.window:g} cm is wider than radius={found.radius:g} cm, which "
                "leaves little to reach for. Give a smaller window or a larger radius.",
                option="window",
            )
        if found.hold > _LONGEST_HOLD:
            raise InputError(
                f"hold={format_time(found.hold)} is too long to simulate. Give {_LONGEST_HOLD:g} s "
                "or less.",
                option="hold",
            )
        return found

    def annotations(self) -> dict[str, pq.Quantity]:
        """As a Block records it."""
        lengths = {"radius": self.radius * pq.cm, "window": self.window * pq.cm}
        return lengths | {"hold": self.hold * pq.s}


def random_streams(random_state: int | None, count: int) -> list[np.random.Generator]:
    """Independent generators, so that changing one part of a simulation keeps the rest."""
    seed = None if random_state is None else check_count("random_state", random_state, 0)
    return np.random.default_rng(seed).spawn(count)


def check_size(n_units: int, duration: float) -> None:
    """Refuse a simulation that would not fit in memory."""
    unit_seconds = n_units * max(duration, _LEAST_SECONDS_CHARGED)
    if duration > _LONGEST_DURATION or unit_seconds > _MOST_UNIT_SECONDS:
        raise InputError(
            f"{n_units} units for {format_time(duration)} is too much to simulate. The limits are "
            f"{_LONGEST_DURATION:g} s, and {_MOST_UNIT_SECONDS:,.0f} for units times seconds. Ask "
            "for less."
        )


def _centimetres(value: Any, name: str) -> float:
    length = as_quantity(value, name, "2.5 cm")
    if length.size != 1 or not convertible(length, pq.cm) or not 0 < length.item() < np.inf:
        raise InputError(
            f"{name}={length} is not usable. Give one length above zero, such as 2.5 cm.",
            option=name,
        )
    return float(magnitude(length, pq.cm).item())


def _duration_or_trials(
    duration: Any, n_trials: Any, default: tuple[float, int]
) -> tuple[float, int]:
    """Seconds and trials to simulate; the one that does not apply is zero."""
    if duration is not None and n_trials is not None:
        raise InputError(
            f"Both duration={duration} and n_trials={n_trials} were given. Keep one.",
            option="n_trials",
        )
    if duration is not None:
        return max(seconds(duration, "duration"), STEP), 0
    return default if n_trials is None else (0.0, check_count("n_trials", n_trials))


def _simulate(
    task: str,
    move: MovementMaker,
    units: dict[str, Any],
    length: tuple[float, int],
    n_dims: int,
    bin_size: Time | None,
    n_repetitions: int,
    random_state: int | None,
) -> neo.Block:
    if check_count("n_dims", n_dims, 2) > 3:
        raise InputError(f"n_dims={n_dims} cannot be simulated. Give 2 or 3.", option="n_dims")
    if check_count("n_repetitions", n_repetitions) > 1 and bin_size is None:
        raise InputError(
            f"n_repetitions={n_repetitions} averages counts, so it needs bins. "
            f"Add {spell('bin_size', '50 ms')}.",
            option="bin_size",
        )
    duration, n_trials = length
    # Until the movement exists, reckon a second for each trial.
    check_size(check_count("n_units", units["n_units"]), duration or n_trials)
    unit_random, movement_random, spike_random = random_streams(random_state, 3)
    population = draw_population(unit_random, n_dims=n_dims, **units)
    # More movement than is kept, for the last spikes to lead.
    movement = move(movement_random, n_dims, n_trials + 3, round((duration + LONGEST_LAG) / STEP))
    n_samples = movement.edges[n_trials] if n_trials else round(duration / STEP)
    check_size(units["n_units"], n_samples * STEP)
    segment = _behaviour(movement, n_samples)
    _add_spikes(segment, population, movement, n_samples, bin_size, n_repetitions, spike_random)
    return make_block(segment, task, population)


def _behaviour(movement: Movement, n_samples: int) -> neo.Segment:
    """A Segment with the signals up to `n_samples` and the trials that have ended by then."""
    segment = neo.Segment()
    for name, path in (("position", movement.position), ("target", movement.moving_target)):
        if path is not None:
            segment.analogsignals.append(make_signal(name, path[:n_samples], pq.cm, STEP))
    edges = movement.edges[movement.edges <= n_samples] * STEP * pq.s
    if n_trials := len(edges) - 1:
        trials = make_trials(edges[:-1], edges[1:], movement.targets[:n_trials] * pq.cm)
        if movement.hold_starts is not None:
            trials.array_annotate(hold_start=movement.hold_starts[:n_trials] * STEP * pq.s)
        segment.epochs.append(trials)
    return segment


def _add_spikes(
    segment: neo.Segment,
    population: Population,
    movement: Movement,
    n_samples: int,
    bin_size: Time | None,
    n_repetitions: int,
    random: np.random.Generator,
) -> None:
    rate_random, spike_random = random.spawn(2)
    units = _expected_spikes(population, movement, n_samples, rate_random)
    if bin_size is None:
        trains = [_draw_train(unit, number, spike_random) for number, unit in enumerate(units, 1)]
        segment.spiketrains.extend(trains)
        return
    width, duration = seconds(bin_size, "bin_size"), n_samples * STEP
    if not STEP <= width <= duration:
        raise InputError(
            f"bin_size={format_time(width)} cannot be simulated. Give one from "
            f"{format_time(STEP)} to the duration, {format_time(duration)}, or bin the "
            "SpikeTrains.",
            option="bin_size",
        )
    counts = np.column_stack(
        [_draw_counts(unit, width, n_repetitions, spike_random) for unit in units]
    )
    segment.analogsignals.append(
        make_counts(counts, bin_size=width * pq.s, t_start=0 * pq.s, unit_ids=population.unit_ids)
    )


def _expected_spikes(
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
        # Holds start at the even switches and end at the odd ones.
        holding = np.searchsorted(switches, ahead[:-1] + 0.5) % 2 == 1
    activity = hold_activity(random, position.shape, STEP)
    # Column by column in memory, which makes the product for each unit faster.
    return np.asfortranarray(rate_features(population, position, velocity, holding, activity))


def _draw_train(expected: np.ndarray, channel: int, random: np.random.Generator) -> neo.SpikeTrain:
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


def _draw_counts(
    expected: np.ndarray, bin_size: float, n_repetitions: int, random: np.random.Generator
) -> np.ndarray:
    """One unit's count in each whole bin, averaged over repetitions of the same rates."""
    clock = np.arange(len(expected)) * STEP
    edges = np.arange(int(clock[-1] / bin_size + 1e-6) + 1) * bin_size
    means = np.diff(np.interp(edges, clock, expected)).clip(0)
    # A sum of Poisson counts is itself Poisson, so one draw serves for all repetitions.
    return random.poisson(n_repetitions * means) / n_repetitions


def make_signal(name: str, values: np.ndarray, unit: pq.Quantity, step: float) -> neo.AnalogSignal:
    """A (samples, dims) signal that starts at time zero."""
    return neo.AnalogSignal(values, units=unit, sampling_period=step * pq.s, name=name)


def make_block(
    segment: neo.Segment, task: str, population: Population, **annotations: Any
) -> neo.Block:
    """A Block that says that it is simulated, and carries its ground truth."""
    block = neo.Block(name=f"simulated {task}", description="Simulated, not a real recording.")
    block.annotate(simulated=True, task=task, **as_annotations(population), **annotations)
    block.segments.append(segment)
    return block
