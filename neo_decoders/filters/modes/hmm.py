"""Hidden Markov chains: the causal forward pass, and forward-backward for learning.

Likelihoods come in as logs and are shifted by each bin's largest before they are exponentiated.
Every transition probability must be above zero, so that no bin can be impossible.
"""

from typing import NamedTuple

import numpy as np

from neo_decoders.filters.compiled import compiled


class Posterior(NamedTuple):
    """p(S[t] | all bins) (bins, modes); expected counts of i → j; and log p(all bins)."""

    probabilities: np.ndarray
    transition_counts: np.ndarray
    log_likelihood: float


def forward(
    log_likelihoods: np.ndarray, transitions: np.ndarray, expected: np.ndarray
) -> np.ndarray:
    """(bins, modes) p(S[t] | bins up to t). `expected`, the next bin's prior, is moved on."""
    weights = np.exp(log_likelihoods - log_likelihoods.max(axis=1, keepdims=True), order="C")
    _forward(weights, transitions, np.ones(len(weights), dtype=bool), expected, expected)
    return weights


def forward_backward(
    log_likelihoods: np.ndarray, transitions: np.ndarray, initial: np.ndarray, follows: np.ndarray
) -> Posterior:
    """The posterior over modes. The chain starts from `initial` wherever `follows` is False."""
    peaks = log_likelihoods.max(axis=1, keepdims=True)
    weights, counts = np.exp(log_likelihoods - peaks, order="C"), np.zeros_like(transitions)
    log_total = _forward(weights, transitions, follows, initial, initial.copy())
    _backward(weights, transitions, follows, counts, np.empty(len(initial)))
    return Posterior(weights, counts, log_total + float(peaks.sum()))


def count_chain(
    modes: np.ndarray, follows: np.ndarray, n_modes: int
) -> tuple[np.ndarray, np.ndarray]:
    """The initial and transition probabilities of known (bins,) modes; -1 marks an unknown one.

    Each distribution also gets one pseudo-observation, shared out as the modes' occupancy.
    """
    known = modes >= 0
    occupancy = (np.bincount(modes[known], minlength=n_modes) + 1) / (known.sum() + n_modes)
    bins = np.flatnonzero(follows & known & np.roll(known, 1))
    counts = np.tile(occupancy, (n_modes, 1))
    np.add.at(counts, (modes[bins - 1], modes[bins]), 1)
    starts = occupancy + np.bincount(modes[known & ~follows], minlength=n_modes)
    return starts / starts.sum(), counts / counts.sum(axis=1, keepdims=True)


@compiled
def _forward(
    weights: np.ndarray,
    transitions: np.ndarray,
    follows: np.ndarray,
    initial: np.ndarray,
    expected: np.ndarray,
) -> float:
    """Turn likelihoods into p(S[t] | bins to t), in place; return the log of their normaliser.

    `expected` is the next bin's prior, before and after.
    """
    n_bins, n_modes = weights.shape
    log_total = 0.0
    for step in range(n_bins):
        total = 0.0
        for mode in range(n_modes):
            weights[step, mode] *= expected[mode] if follows[step] else initial[mode]
            total += weights[step, mode]
            expected[mode] = 0.0
        log_total += np.log(total)
        for before in range(n_modes):
            weights[step, before] /= total
            for mode in range(n_modes):
                expected[mode] += weights[step, before] * transitions[before, mode]
    return log_total


@compiled
def _backward(
    weights: np.ndarray,
    transitions: np.ndarray,
    follows: np.ndarray,
    counts: np.ndarray,
    ratio: np.ndarray,
) -> None:
    """Turn p(S[t] | bins to t) into p(S[t] | all bins), in place, and add up the transitions.

    p(i, j | all) = p(i | to t) c[i, j] p(j | all) / p(j | to t), with j the next bin's mode.
    """
    n_bins, n_modes = weights.shape
    for step in range(n_bins - 2, -1, -1):
        if not follows[step + 1]:
            continue
        for mode in range(n_modes):
            expected = 0.0
            for before in range(n_modes):
                expected += weights[step, before] * transitions[before, mode]
            ratio[mode] = weights[step + 1, mode] / expected
        for before in range(n_modes):
            total = 0.0
            for mode in range(n_modes):
                pair = weights[step, before] * transitions[before, mode] * ratio[mode]
                counts[before, mode] += pair
                total += pair
            weights[step, before] = total
