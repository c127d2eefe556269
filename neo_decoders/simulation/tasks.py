"""Simulated recordings of the pinball, pursuit and center-out tasks."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.conventions import make_counts, make_trials
from neo_decoders.data.units import Time, as_quantity, convertible, format_time, magnitude, seconds
from neo_decoders.exceptions import InputError
from neo_decoders.messages import check_count
from neo_decoders.simulation import movements
from neo_decoders.simulation import population as spikes
from neo_decoders.simulation.movements import STEP, Movement
from neo_decoders.simulation.population import LONGEST_LAG, Population, draw_population

MOST_UNIT_SECONDS = 5e6
"""The most that is simulated, in units times seconds: about 130 million spikes, or 1 GB."""

LONGEST = 6 * 3600.0
_ALL = ("position", "velocity", "speed")

Mover = Callable[[np.random.Generator, int, int, int], Movement]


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
    extent = _extent(duration, n_trials, default=(240.0, 0))
    move = movements.pinball_movement
    return _simulate("pinball", move, units, extent, n_dims, bin_size, n_repetitions, random_state)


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
    extent = _extent(duration, n_trials, default=(180.0, 0))
    move = movements.pursuit_movement
    return _simulate("pursuit", move, units, extent, n_dims, bin_size, n_repetitions, random_state)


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
    extent = _extent(duration, n_trials, default=(0.0, 504))
    reach, side, wait = task_geometry(radius, window, hold)
    move = partial(movements.center_out_movement, radius=reach, window=side, hold=wait)
    units["angle"] = angle
    block = _simulate(
        "center-out", move, units, extent, n_dims, bin_size, n_repetitions, random_state
    )
    block.annotate(radius=reach * pq.cm, window=side * pq.cm, hold=wait * pq.s)
    return block


def task_geometry(radius: Any, window: Any, hold: Any) -> tuple[float, float, float]:
    """The center-out task's radius and window in cm, and its hold in seconds."""
    reach, side = _centimetres(radius, "radius"), _centimetres(window, "window")
    if side > reach:
        raise InputError(
            f"window={side:g} cm is wider than radius={reach:g} cm, which leaves little to reach "
            "for. Give a smaller window or a larger radius."
        )
    wait = seconds(hold, "hold")
    if wait > 10:
        raise InputError(f"hold={format_time(wait)} is too long to simulate. Give 10 s or less.")
    return reach, side, wait


def random_streams(random_state: int | None, count: int) -> list[np.random.Generator]:
    """Independent generators, so that changing one part of a simulation keeps the rest."""
    seed = None if random_state is None else check_count("random_state", random_state, 0)
    return np.random.default_rng(seed).spawn(count)


def check_size(n_units: int, duration: float) -> None:
    """Refuse a simulation that would not fit in memory."""
    if duration > LONGEST or n_units * max(duration, 50) > MOST_UNIT_SECONDS:
        raise InputError(
            f"{n_units} units for {format_time(duration)} is too much to simulate. The limits are "
            f"{LONGEST:g} s, and {MOST_UNIT_SECONDS:,.0f} for units times seconds. Ask for less."
        )


def _centimetres(value: Any, name: str) -> float:
    length = as_quantity(value, name, "2.5 cm")
    if length.size != 1 or not convertible(length, pq.cm) or not 0 < length.item() < np.inf:
        raise InputError(
            f"{name}={length} is not usable. Give one length above zero, such as 2.5 cm."
        )
    return float(magnitude(length, pq.cm).item())


def _extent(duration: Any, n_trials: Any, default: tuple[float, int]) -> tuple[float, int]:
    """Seconds and trials to simulate; the one that does not apply is zero."""
    if duration is not None and n_trials is not None:
        raise InputError(f"Both duration={duration} and n_trials={n_trials} were given. Keep one.")
    if duration is not None:
        return max(seconds(duration, "duration"), STEP), 0
    return default if n_trials is None else (0.0, check_count("n_trials", n_trials))


def _simulate(
    task: str,
    move: Mover,
    units: dict[str, Any],
    extent: tuple[float, int],
    n_dims: int,
    bin_size: Time | None,
    n_repetitions: int,
    random_state: int | None,
) -> neo.Block:
    if check_count("n_dims", n_dims, 2) > 3:
        raise InputError(f"n_dims={n_dims} cannot be simulated. Give 2 or 3.")
    if check_count("n_repetitions", n_repetitions) > 1 and bin_size is None:
        raise InputError(
            f"n_repetitions={n_repetitions} averages counts, so it needs bins. "
            'Add bin_size="50 ms".'
        )
    duration, n_trials = extent
    check_size(check_count("n_units", units["n_units"]), duration or n_trials)
    tuning, moving, firing = random_streams(random_state, 3)
    population = draw_population(tuning, n_dims=n_dims, **units)
    # More movement than is kept, for the last spikes to lead.
    movement = move(moving, n_dims, n_trials + 3, round((duration + LONGEST_LAG) / STEP))
    n_samples = movement.edges[n_trials] if n_trials else round(duration / STEP)
    check_size(units["n_units"], n_samples * STEP)
    segment = _behaviour(movement, n_samples)
    _add_spikes(segment, population, movement, n_samples, bin_size, n_repetitions, firing)
    return spikes.make_block(segment, task, population)


def _behaviour(movement: Movement, n_samples: int) -> neo.Segment:
    """A Segment with the signals up to `n_samples` and the trials that have ended by then."""
    segment = neo.Segment()
    for name, path in (("position", movement.position), ("target", movement.moving_target)):
        if path is not None:
            segment.analogsignals.append(spikes.make_signal(name, path[:n_samples], pq.cm, STEP))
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
    rates, firing = random.spawn(2)
    units = spikes.expected_spikes(population, movement, n_samples, rates)
    if bin_size is None:
        trains = [spikes.draw_train(unit, number, firing) for number, unit in enumerate(units, 1)]
        segment.spiketrains.extend(trains)
        return
    width, duration = seconds(bin_size, "bin_size"), n_samples * STEP
    if not STEP <= width <= duration:
        raise InputError(
            f"bin_size={format_time(width)} cannot be simulated. Give one from "
            f"{format_time(STEP)} to the duration, {format_time(duration)}, or bin the SpikeTrains."
        )
    counts = np.column_stack(
        [spikes.draw_counts(unit, width, n_repetitions, firing) for unit in units]
    )
    segment.analogsignals.append(
        make_counts(counts, bin_size=width * pq.s, t_start=0 * pq.s, unit_ids=population.unit_ids)
    )
