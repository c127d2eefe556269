"""From a movement to Poisson spikes, and from there to a Block."""

from collections.abc import Iterator
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.units import seconds
from neo_decoders.progress import track
from neo_decoders.simulation.movements import STEP, Movement, smooth_noise
from neo_decoders.simulation.population import (
    Population,
    as_annotations,
    rate_features,
    rate_weights,
)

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
