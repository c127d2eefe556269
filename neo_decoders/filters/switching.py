"""The switching Kalman filter of Wu et al. (2004), with dynamics that may differ by mode too.

The belief is a mixture of N Gaussians, one for each mode of the latest bin. Each bin takes

    filter     (x_ij, P_ij, l_ij)  from Gaussian i, through the dynamics and encoding of mode j
    weigh      w_ij ∝ l_ij c_ij w_i,   w_j = Σ_i w_ij
    collapse   (x_j, P_j)  the mean and covariance of the N Gaussians that end in mode j

All of it is on state-sized matrices, no covariance is inverted, and the weights stay in logs.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from neo_decoders.filters.compiled import compiled
from neo_decoders.filters.evidence import ModeEncodings
from neo_decoders.filters.kalman import predict_covariance, update_covariance
from neo_decoders.filters.moments import LinearGaussian
from neo_decoders.filters.small import copy


class Filtered(NamedTuple):
    """Each bin's mean (bins, states), covariance (bins, states, states) and (bins, modes) w."""

    mean: np.ndarray
    covariance: np.ndarray
    probabilities: np.ndarray


@dataclass(slots=True)
class Mixture:
    """A Gaussian and a log weight for each mode.

    They are the latest bin's posterior or, while `is_prior` holds, the next bin's prior.
    """

    means: np.ndarray
    covariances: np.ndarray
    log_weights: np.ndarray
    is_prior: bool = True


@compiled
def predict_mean(
    mean: np.ndarray, transition: np.ndarray, drift: np.ndarray, out: np.ndarray
) -> None:
    """x⁻ = A x + b"""
    for row in range(len(mean)):
        total = drift[row]
        for column in range(len(mean)):
            total += transition[row, column] * mean[column]
        out[row] = total


@compiled
def update(
    mean: np.ndarray,
    covariance: np.ndarray,
    terms: np.ndarray,
    information: np.ndarray,
    work: np.ndarray,
) -> float:
    """Update x⁻ and P⁻ in place with the `terms` (e, k), and return the bin's log-likelihood.

    With r = e - J x⁻:   x = x⁻ + P r,   log l = k + ½ ((e + r)ᵀx⁻ + rᵀP r - log|I + P⁻J|)
    """
    size = len(mean)
    twice = 2 * terms[size] - update_covariance(covariance, information, work)
    for row in range(size):
        surprise = terms[row]
        for column in range(size):
            surprise -= information[row, column] * mean[column]
        work[0, row] = surprise
        twice += (terms[row] + surprise) * mean[row]
    for row in range(size):
        change = 0.0
        for column in range(size):
            change += covariance[row, column] * work[0, column]
        mean[row] += change
        twice += work[0, row] * change
    return twice / 2


@compiled
def collapse(
    log_weights: np.ndarray,
    means: np.ndarray,
    covariances: np.ndarray,
    mean: np.ndarray,
    covariance: np.ndarray,
    shares: np.ndarray,
) -> float:
    """Match the moments of a mixture: x = Σ g x_i, P = Σ g (P_i + (x_i - x)(x_i - x)ᵀ).

    Writes `mean`, `covariance` and the normalised weights g in `shares`; returns log Σ w.
    """
    n_parts, size = means.shape
    peak, total = -np.inf, 0.0
    for part in range(n_parts):
        peak = max(peak, log_weights[part])
    if peak == -np.inf:
        return peak
    for part in range(n_parts):
        shares[part] = np.exp(log_weights[part] - peak)
        total += shares[part]
    for part in range(n_parts):
        shares[part] /= total
    for row in range(size):
        mean[row] = 0.0
        for part in range(n_parts):
            mean[row] += shares[part] * means[part, row]
        for column in range(row + 1):
            moment = 0.0
            for part in range(n_parts):
                spread = (means[part, row] - mean[row]) * (means[part, column] - mean[column])
                moment += shares[part] * (covariances[part, row, column] + spread)
            covariance[row, column] = covariance[column, row] = moment
    return peak + np.log(total)


@compiled
def _recurse(
    terms: np.ndarray,
    information: np.ndarray,
    log_transitions: np.ndarray,
    dynamics: tuple[np.ndarray, ...],
    belief: tuple[np.ndarray, ...],
    pairs: tuple[np.ndarray, ...],
    out: tuple[np.ndarray, ...],
    work: np.ndarray,
) -> None:
    """Filter, weigh and collapse each bin. `pairs` is scratch, indexed by [j, i]."""
    transition, drift, carried, noise = dynamics
    means, covariances, log_weights = belief
    pair_means, pair_covariances, pair_weights = pairs
    out_means, out_covariances, out_weights = out
    modes = range(len(means))
    for step in range(len(terms)):
        for mode in modes:
            for before in modes:
                weight = log_weights[before] + log_transitions[before, mode]
                if weight == -np.inf or terms[step, mode, -1] == -np.inf:
                    pair_weights[mode, before] = -np.inf
                    continue
                mean, covariance = pair_means[mode, before], pair_covariances[mode, before]
                predict_mean(means[before], transition[mode], drift[mode], mean)
                copy(covariances[before], covariance)
                predict_covariance(covariance, carried[mode], noise[mode], work)
                weight += update(mean, covariance, terms[step, mode], information[mode], work)
                pair_weights[mode, before] = weight
        shares = out_weights[step]
        for mode in modes:
            log_weights[mode] = collapse(
                pair_weights[mode],
                pair_means[mode],
                pair_covariances[mode],
                means[mode],
                covariances[mode],
                shares,
            )
        total = collapse(
            log_weights, means, covariances, out_means[step], out_covariances[step], shares
        )
        for mode in modes:
            log_weights[mode] -= total


class SwitchingFilter:
    """A fixed model, which advances any number of mixtures.

    Parameters
    ----------
    dynamics
        A, b and W, each with a leading axis of modes. A bin's own mode moves the state into it.
    transitions
        (modes, modes) c_ij = p(S[t] = j | S[t-1] = i).
    steady
        (modes, states, states) a P⁻ for each mode to use in every bin that has all its units.
    """

    def __init__(
        self,
        dynamics: LinearGaussian,
        encodings: ModeEncodings,
        transitions: np.ndarray,
        steady: np.ndarray | None = None,
    ) -> None:
        matrix, drift, noise = (np.array(part, dtype=float, order="C") for part in dynamics)
        nothing, identity = (
            np.zeros_like(matrix),
            np.tile(np.eye(drift.shape[1]), (len(drift), 1, 1)),
        )
        self._encodings = encodings
        self._moving = matrix, drift, matrix, noise
        self._settled = self._moving if steady is None else (matrix, drift, nothing, steady.copy())
        self._still = identity, np.zeros_like(drift), identity, nothing
        with np.errstate(divide="ignore"):
            self._log_transitions = np.log(transitions, order="C")
            self._log_identity = np.log(np.eye(len(drift)))

    def begin(self, mean: np.ndarray, covariance: np.ndarray, weights: np.ndarray) -> Mixture:
        """The first bin's prior. The mean and covariance are for all modes, or one for each."""
        means, covariances = np.empty_like(self._moving[1]), np.empty_like(self._moving[0])
        means[:], covariances[:] = mean, covariance
        with np.errstate(divide="ignore"):
            return Mixture(means, covariances, np.log(weights))

    def anchor(self, belief: Mixture, mean: np.ndarray, covariance: np.ndarray) -> None:
        """Set the next bin's state, and keep what is known about its mode."""
        if not belief.is_prior:
            moves = belief.log_weights[:, None] + self._log_transitions
            belief.log_weights, belief.is_prior = np.logaddexp.reduce(moves, axis=0), True
        belief.means[:], belief.covariances[:] = mean, covariance

    def run(self, counts: np.ndarray, belief: Mixture, modes: np.ndarray | None = None) -> Filtered:
        """Filter (bins, units) counts, NaN where missing, and move `belief` on.

        Given (bins,) `modes`, it is an ordinary Kalman filter whose model changes as they say.
        """
        n_bins, (n_modes, size) = len(counts), belief.means.shape
        out = np.empty((n_bins, size)), np.empty((n_bins, size, size)), np.empty((n_bins, n_modes))
        for rows, (terms, information, complete) in self._encodings.runs(counts):
            if modes is not None:
                terms[:, :, -1] = np.where(modes[rows, None] == np.arange(n_modes), 0, -np.inf)
            parts = tuple(part[rows] for part in out)
            if belief.is_prior:
                self._step(terms[:1], information, self._log_identity, self._still, belief, parts)
                terms, parts, belief.is_prior = terms[1:], tuple(part[1:] for part in parts), False
            dynamics = self._settled if complete else self._moving
            self._step(terms, information, self._log_transitions, dynamics, belief, parts)
        return Filtered(*out)

    @staticmethod
    def _step(
        terms: np.ndarray,
        information: np.ndarray,
        log_transitions: np.ndarray,
        dynamics: tuple[np.ndarray, ...],
        belief: Mixture,
        out: tuple[np.ndarray, ...],
    ) -> None:
        n_modes, size = belief.means.shape
        square = n_modes, n_modes
        pairs = np.zeros((*square, size)), np.zeros((*square, size, size)), np.empty(square)
        parts, work = (belief.means, belief.covariances, belief.log_weights), np.empty((size, size))
        _recurse(terms, information, log_transitions, dynamics, parts, pairs, out, work)


def average(results: list[Filtered]) -> Filtered:
    """The moments of an equal mixture of several filters' results, and their mean weights."""
    if len(results) == 1:
        return results[0]
    means, covariances, weights = (np.array(part) for part in zip(*results, strict=True))
    mean = means.mean(axis=0)
    offsets = (means - mean).transpose(1, 0, 2)
    spread = offsets.transpose(0, 2, 1) @ offsets / len(results)
    return Filtered(mean, covariances.mean(axis=0) + spread, weights.mean(axis=0))
