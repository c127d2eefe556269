"""What the simulated hand does in each task. Lengths are in cm and times in seconds.

The speeds, delays and errors were set by hand to give plausible movements. None was fitted to a
recording, and changing any of them changes what a seed gives.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

STEP = 0.005
"""The time between samples of the hand and of the rates."""

WORKSPACE = np.array([12.5, 7.5, 7.5])
"""Half the size of the pinball and pursuit workspace."""

_PURSUIT_TRIAL = 5.0  # the shortest pursuit trial that Wu et al. (2004) kept
_SHORTEST_TRIAL = 0.3  # of center-out; it only bounds how many targets are drawn
_REACH_SAMPLES = 400  # 2 s, well beyond the slowest reaction, reach and correction together


class Movement(NamedTuple):
    """A hand's path, sampled every `STEP`, and the trials that tile it."""

    position: np.ndarray  # (samples, dims)
    edges: np.ndarray  # (trials + 1,) the sample at which each trial starts, then the last's end
    targets: np.ndarray  # (trials, dims)
    hold_starts: np.ndarray | None = None  # (trials,) samples
    moving_target: np.ndarray | None = None  # (samples, dims)


def pinball_movement(
    random: np.random.Generator, n_dims: int, n_trials: int, n_samples: int
) -> Movement:
    """Reaches to random targets, each begun before the last has ended."""
    edges, targets = [0], [np.zeros(n_dims)]
    reaches: list[np.ndarray] = []
    while len(reaches) < n_trials or edges[-1] < n_samples:
        target = random.uniform(-1, 1, n_dims) * WORKSPACE[:n_dims]
        distance = np.linalg.norm(target - targets[-1])
        if distance < 3:  # too near to need a reach
            continue
        # A reach takes 500 ms, and 35 ms more for each cm, give or take 15%.
        length = round((0.5 + 0.035 * distance) * random.uniform(0.85, 1.15) / STEP)
        reaches.append((target - targets[-1]) * _minimum_jerk(np.arange(length + 1) / length))
        targets.append(target)
        edges.append(edges[-1] + round(0.8 * length))  # the next overlaps its last fifth
    steps = np.zeros((edges[-1] + len(reaches[-1]), n_dims))
    for start, reach in zip(edges, reaches, strict=False):
        steps[start + 1 : start + len(reach)] += np.diff(reach, axis=0)
    position = steps.cumsum(axis=0) + 0.2 * smooth_noise(random, steps.shape, 0.1)
    return Movement(position, np.array(edges), np.array(targets[1:]))


def pursuit_movement(
    random: np.random.Generator, n_dims: int, n_trials: int, n_samples: int
) -> Movement:
    """A hand 100 ms behind a target that drifts smoothly. A trial's target is where it ends up."""
    length, behind = round(_PURSUIT_TRIAL / STEP), round(0.1 / STEP)
    edges = length * np.arange(max(n_trials, -(-n_samples // length)) + 1)
    path = smooth_noise(random, (edges[-1] + 1 + behind, n_dims), 0.22)
    # A standard deviation of 4.5 cm, squashed smoothly into the workspace.
    path = WORKSPACE[:n_dims] * np.tanh(4.5 * path / WORKSPACE[:n_dims])
    target, followed = path[behind:], path[:-behind]
    position = followed + 0.3 * smooth_noise(random, followed.shape, 0.1)
    return Movement(position, edges, target[edges[1:]], moving_target=target)


def center_out_movement(
    random: np.random.Generator,
    n_dims: int,
    n_trials: int,
    n_samples: int,
    *,
    radius: float,
    window: float,
    hold: float,
) -> Movement:
    """Reaches out and back. Each trial ends once the hand has stayed in the window for `hold`."""
    hold_samples = max(1, round(hold / STEP))
    most_trials = max(n_trials, int(n_samples * STEP / _SHORTEST_TRIAL) + 1)
    target_random, reach_random, tremor_random = random.spawn(3)
    targets = out_and_back(target_random, n_dims, radius, most_trials)
    span = _REACH_SAMPLES + hold_samples
    tremor = smooth_noise(tremor_random, (most_trials * span, n_dims), 0.06)
    # At most a tenth of the window, so that a hand at rest, within 0.15 of it, stays inside.
    tremor = min(0.04, window / 40) * tremor.clip(-4, 4)
    edges, start = [0], np.zeros(n_dims)
    paths: list[np.ndarray] = []
    while len(paths) < n_trials or edges[-1] < n_samples:
        target = targets[len(paths)]
        intended = _reach(reach_random, start, target, window, span)
        path = intended + tremor[edges[-1] : edges[-1] + span]
        inside = np.all(np.abs(path - target) <= window / 2, axis=1)
        length = np.flatnonzero(~inside).max(initial=0) + 1 + hold_samples
        paths.append(path[:length])
        edges.append(edges[-1] + length)
        start = intended[length]
    ends = np.array(edges)
    return Movement(np.vstack(paths), ends, targets[: len(paths)], ends[1:] - hold_samples)


def _reach(
    random: np.random.Generator, start: np.ndarray, target: np.ndarray, window: float, span: int
) -> np.ndarray:
    """A reaction time, a curved reach that now and then overshoots, and a correction."""
    time = np.arange(span) * STEP
    reaction, duration = random.uniform(0.18, 0.28), random.uniform(0.5, 0.7)
    overshoot = random.normal(0, 0.08) * (target - start)
    landing = target + overshoot + window * random.normal(0, 0.08, len(target))
    rest = target + window * random.uniform(-0.15, 0.15, len(target))
    progress = _minimum_jerk((time - reaction) / duration)
    curvature = 4 * progress * (1 - progress) * random.normal(0, 0.04, len(target))
    correction = _minimum_jerk((time - reaction - 0.9 * duration) / 0.35)
    distance = np.linalg.norm(target - start)
    path = start + (landing - start) * progress + distance * curvature
    return path + (rest - landing) * correction


def _outer_targets(n_dims: int, radius: float) -> np.ndarray:
    """Eight targets: around a circle, or at the corners of a cube."""
    if n_dims == 3:
        return radius / np.sqrt(3) * np.array(list(product([1, -1], repeat=3)))
    heading = np.arange(8) * np.pi / 4
    return radius * np.column_stack([np.cos(heading), np.sin(heading)]).round(15)


def out_and_back(
    random: np.random.Generator, n_dims: int, radius: float, n_trials: int
) -> np.ndarray:
    """(trials, dims) targets: the outer ones in shuffled rounds, each followed by the centre."""
    rounds = [random.permutation(_outer_targets(n_dims, radius)) for _ in range(n_trials // 16 + 1)]
    # A round is 16 trials: eight outward, and eight back.
    targets = np.zeros((16 * len(rounds), n_dims))
    targets[::2] = np.vstack(rounds)
    return targets[:n_trials]


def _minimum_jerk(progress: np.ndarray) -> np.ndarray:
    """The minimum-jerk path from 0 to 1, as a column: 10 s³ - 15 s⁴ + 6 s⁵."""
    done = np.clip(progress, 0, 1)[:, None]
    return done**3 * (10 - 15 * done + 6 * done**2)


def smooth_noise(
    random: np.random.Generator, shape: tuple[int, int], width: float, step: float = STEP
) -> np.ndarray:
    """Gaussian noise of variance 1, smoothed down its rows by a Gaussian `width` seconds wide."""
    from scipy.ndimage import convolve1d

    half = int(np.ceil(4 * width / step))
    kernel = np.exp(-0.5 * (np.arange(-half, half + 1) * step / width) ** 2)
    white = random.normal(size=(shape[0] + 2 * half, shape[1]))
    # A kernel of unit length keeps the variance at 1.
    return convolve1d(white, kernel / np.linalg.norm(kernel), axis=0)[half:-half]
