"""A multilayer perceptron on traces: signals, exponentially smoothed at several time scales.

Training separates each signal into what the encoding model predicts and the recorded noise. It
removes part of that noise and adds fresh noise in every batch, so the network cannot memorise it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from neo_decoders.filters.compiled import compiled
from neo_decoders.filters.moments import Moments, ridge
from neo_decoders.filters.networks.network import (
    AdamW,
    Layers,
    Schedule,
    apply,
    random_layers,
    stack,
    train,
)
from neo_decoders.filters.trajectories.trajectory import on_grid

TIME_CONSTANTS = np.array([0.03, 0.1, 0.25, 0.6, 1.5])
"""In seconds, about evenly spaced in logs. Saved networks depend on these values."""

# The rest are by trial. More added noise overfits less, and shrinks the estimate more.
NOISE_KEPT = 0.7
"""The share of the recorded noise that training sees. Fresh noise is added to it."""
NOISE_ADDED = {200: 1.0, 400: 0.7}
"""The strength of that noise, by the seconds of training data."""
DRIFT_ADDED = 0.3
"""Training also shifts the baselines, with this variance for each second in a bin."""

_WIDTHS = (64, 64, 64)
_LEARNING_RATE, _WEIGHT_DECAY = 4e-3, 0.5
_LINEAR_WEIGHT = 2.0  # the scale of the linear estimate among the network's inputs
_LINEAR_PENALTY = 1e-3  # its least ridge penalty; more is added when the bins are few

# These only bound time and memory.
_MOST_EXAMPLES, _NOISE_ROWS, _BINS_AT_ONCE = 40_000, 8192, 8192


class Readout(NamedTuple):
    """states = network(traces of (counts - `baseline`) `projection`). Leading axes stack them."""

    baseline: np.ndarray
    projection: np.ndarray
    layers: Layers


class TraceRegression:
    """The mean of several readouts of as many signals each, computed in double precision."""

    def __init__(self, readouts: list[Readout], bin_size: float) -> None:
        projection = stack([(r.projection, -r.baseline[None] @ r.projection) for r in readouts])
        *hidden, last = map(stack, zip(*(each.layers for each in readouts), strict=True))
        kind = hidden[0][0].dtype  # single, unless a file of version 1 has them double
        layers = tuple((weights.astype(kind), biases.astype(float)) for weights, biases in hidden)
        self._model = projection, smoothing_rates(bin_size), layers, last

    def begin(self) -> np.ndarray:
        n_networks, n_signals = self._model[0][1].shape
        return np.zeros((n_networks, len(TIME_CONSTANTS), n_signals))

    def run(self, counts: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """(bins, states) from complete (bins, units) counts, moving the traces' `levels` on."""
        return _read_out(counts, *self._model, levels)


@compiled
def _read_out(
    counts: np.ndarray,
    projection: tuple[np.ndarray, np.ndarray],
    rates: np.ndarray,
    hidden: Layers,
    last: tuple[np.ndarray, np.ndarray],
    levels: np.ndarray,
) -> np.ndarray:
    """(bins, states) the mean of the networks whose layers are stacked."""
    outputs, follows = np.zeros((len(counts), last[1].shape[1])), np.ones(1, np.bool_)
    yes, no = np.bool_(True), np.bool_(False)  # a plain constant would have `apply` compiled twice
    for network in range(len(levels)):
        for step in range(len(counts)):
            signals = apply(projection, network, counts[step], no).reshape(1, -1)
            activity = smooth_signals(signals, follows, rates, levels[network]).ravel()
            for number in range(len(hidden)):
                activity = apply(hidden[number], network, activity, number > 0)
            for column, value in enumerate(apply(last, network, activity, yes)):
                outputs[step, column] += value / len(levels)
    return outputs


@compiled
def smooth_signals(
    signals: np.ndarray, follows: np.ndarray, rates: np.ndarray, level: np.ndarray
) -> np.ndarray:
    """(bins, scales, signals) traces, y += rate (s - y), moving the latest `level` on.

    They restart from zero, the signals' mean, wherever a bin does not follow the one before.
    """
    traces = np.empty((len(signals), len(rates), signals.shape[1]))
    for step in range(len(signals)):
        for scale in range(len(rates)):
            for signal in range(signals.shape[1]):
                before = level[scale, signal] if follows[step] else 0.0
                level[scale, signal] = before + rates[scale] * (signals[step, signal] - before)
                traces[step, scale, signal] = level[scale, signal]
    return traces


def smoothing_rates(bin_size: float) -> np.ndarray:
    """(scales,) how far each trace moves toward its signal in one bin."""
    return 1 - np.exp(-bin_size / TIME_CONSTANTS)


class Examples(NamedTuple):
    """What a network learns from.

    Attributes
    ----------
    signals, expected
        (bins, signals) with unit noise, and those that the tuning predicts. What they leave is the
        recorded noise.
    states
        (bins, states) standardised trajectories.
    follows
        (bins,) whether a bin continues the one before.
    """

    signals: np.ndarray
    expected: np.ndarray
    states: np.ndarray
    follows: np.ndarray
    bin_size: float


def fit_layers(
    examples: Examples, bins: np.ndarray, n_outputs: int, rng: np.random.Generator
) -> Layers:
    """A network from the signals' traces to the first `n_outputs` states, from `bins` alone."""
    signals, expected, states, follows, bin_size = examples
    duration = len(bins) * bin_size
    bins, rates = bins[:: len(bins) // _MOST_EXAMPLES + 1], smoothing_rates(bin_size)
    mixing = _input_mixing(_traces_at(signals, follows, bins, rates), states[bins])
    cleaned = _traces_at(expected + NOISE_KEPT * (signals - expected), follows, bins, rates)
    noise = _noise_traces(signals.shape[1], bin_size, rng)
    noise *= np.interp(duration, [*NOISE_ADDED], [*NOISE_ADDED.values()])
    inputs, noise = (on_grid(x.reshape(len(x), -1) @ mixing, 64) for x in (cleaned, noise))
    start = [
        *random_layers([inputs.shape[1], *_WIDTHS], rng),
        *random_layers([_WIDTHS[-1], n_outputs], rng, 0.0),
    ]
    optimiser = AdamW(start, Schedule(_count_steps(duration), _LEARNING_RATE, _WEIGHT_DECAY))
    targets = on_grid(states[bins, :n_outputs], 256)
    (weights, biases), *others = train(optimiser, inputs, targets, noise, rng)
    return [((mixing @ weights).astype(np.float32), biases), *others]


def _count_steps(duration: float) -> int:
    """Steps of training for `duration` seconds of data: 1,200 from 100 s to 10 minutes."""
    return round(np.interp(duration, [0, 100, 600, 3600], [80, 1200, 1200, 4000]))


def _traces_at(
    signals: np.ndarray, follows: np.ndarray, bins: np.ndarray, rates: np.ndarray
) -> np.ndarray:
    level, parts = np.zeros((len(rates), signals.shape[1])), []
    for start in range(0, len(signals), _BINS_AT_ONCE):
        rows = slice(start, start + _BINS_AT_ONCE)
        wanted = bins[(bins >= start) & (bins < rows.stop)] - start
        parts.append(smooth_signals(signals[rows], follows[rows], rates, level)[wanted])
    return np.concatenate(parts)


def _noise_traces(n_signals: int, bin_size: float, rng: np.random.Generator) -> np.ndarray:
    """Independent draws of the traces of white noise, on a baseline that has drifted a little."""
    rates = smoothing_rates(bin_size)
    # The stationary covariance of y += rate (s - y) between two rates, for s of unit variance.
    white = np.outer(rates, rates) / (1 - np.outer(1 - rates, 1 - rates))
    covariance = white + DRIFT_ADDED * bin_size
    return _power(covariance, 0.5) @ rng.standard_normal((_NOISE_ROWS, len(rates), n_signals))


def _input_mixing(traces: np.ndarray, states: np.ndarray) -> np.ndarray:
    """The map from traces to the network's inputs, which are easier to learn from.

    They are the traces, partly decorrelated across time scales, and the linear estimate of the
    states. The map is multiplied into the first layer afterwards.
    """
    n_bins, n_scales, n_signals = traces.shape
    size = n_scales * n_signals
    moments = Moments.of(traces.reshape(n_bins, size), states)
    blocks = moments.covariance[:size, :size].reshape(n_scales, n_signals, n_scales, n_signals)
    across = np.einsum("isjs->ij", blocks) / n_signals + 1e-9 * np.eye(n_scales)
    spread = np.sqrt(across.diagonal())
    whitening = _power(across / np.outer(spread, spread), -0.25) / spread[:, None]
    whitening /= np.sqrt(np.trace(whitening.T @ across @ whitening) / n_scales)
    linear, _ = ridge(moments, size, _LINEAR_PENALTY + size / n_bins**1.5)
    return np.hstack([np.kron(whitening, np.eye(n_signals)), _LINEAR_WEIGHT * linear])


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, axes = np.linalg.eigh(matrix)
    return (axes * np.maximum(values, 1e-6 * values[-1]) ** exponent) @ axes.T
