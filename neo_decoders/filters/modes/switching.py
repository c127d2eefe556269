"""The switching Kalman filter of Wu et al. (2004, section II-B, "Decoding").

Here the dynamics may differ by mode too. The belief is a mixture of N Gaussians, one for each mode
of the latest bin. With P for the paper's V, each bin takes

    filter     (x_ij, P_ij, l_ij)  from Gaussian i, through the dynamics and encoding of mode j
    weigh      w_ij ∝ l_ij c_ij w_i,   w_j = Σ_i w_ij,   g_ij = w_ij / w_j
    collapse   (x_j, P_j)  by moment matching of the N Gaussians that end in mode j

All of it is on state-sized matrices, no covariance is inverted, and the weights stay in logs:

    log l = k + ½ ((e + r)ᵀx⁻ + rᵀP r - log|I + P⁻J|),   r = e - J x⁻

In the compiled steps, every array's last axis is the pair: number j N + i takes Gaussian i through
mode j. With that axis innermost, the processor works on several pairs in one instruction.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from neo_decoders.filters.compiled import compiled
from neo_decoders.filters.modes.encodings import Evidence, ModeEncodings
from neo_decoders.filters.moments import LinearGaussian

Arrays = tuple[np.ndarray, ...]


class Filtered(NamedTuple):
    """Each bin's mean (bins, states), covariance (bins, states, states) and (bins, modes) w."""

    mean: np.ndarray
    covariance: np.ndarray
    probabilities: np.ndarray


@dataclass(slots=True)
class Mixture:
    """A Gaussian and a log weight for each mode, which is the last axis.

    They are the latest bin's posterior or, while `is_prior` holds, the next bin's prior.
    """

    means: np.ndarray
    covariances: np.ndarray
    log_weights: np.ndarray
    is_prior: bool = True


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
        self._n_modes, self._size = dynamics.offset.shape
        matrix, drift, noise = map(_by_pair, dynamics)
        zero = np.zeros_like(matrix)
        identity = zero + np.eye(self._size)[:, :, None]
        with np.errstate(divide="ignore"):
            switch, stay = np.log(transitions, order="C"), np.log(np.eye(self._n_modes))
        # Each is (log c, A, b, the A that carries P, W). A steady P⁻ is one that nothing carries
        # over into, with W in its place. A prior enters its first bin without moving or switching.
        self._general = self._steady = switch, matrix, drift, matrix, noise
        if steady is not None:
            self._steady = switch, matrix, drift, zero, _by_pair(steady)
        self._first_bin = stay, identity, np.zeros_like(drift), identity, zero
        self._encodings = encodings
        self._latest: tuple[np.ndarray | None, Arrays] = None, ()

    def begin(self, mean: np.ndarray, covariance: np.ndarray, weights: np.ndarray) -> Mixture:
        """The first bin's prior. The covariance is for all modes, or one for each."""
        shape = self._n_modes, self._size, self._size
        covariances = np.broadcast_to(covariance, shape).transpose(1, 2, 0).copy()
        with np.errstate(divide="ignore"):
            return Mixture(mean[:, None].repeat(self._n_modes, 1), covariances, np.log(weights))

    def anchor(self, belief: Mixture, mean: np.ndarray, covariance: np.ndarray) -> None:
        """Set the next bin's state, and keep what is known about its mode."""
        if not belief.is_prior:
            moves = belief.log_weights[:, None] + self._general[0]
            belief.log_weights, belief.is_prior = np.logaddexp.reduce(moves, axis=0), True
        belief.means[:], belief.covariances[:] = mean[:, None], covariance[:, :, None]

    def run(
        self, counts: np.ndarray, belief: Mixture, allowed: np.ndarray | None = None
    ) -> Filtered:
        """Filter (bins, units) counts, NaN where missing, and move `belief` on.

        `allowed` marks the (bins, modes) that are possible. With one a bin, this is an ordinary
        Kalman filter whose model changes.
        """
        n_bins, n_modes, size, n_pairs = len(counts), self._n_modes, self._size, self._n_modes**2
        out = np.empty((size, n_bins)), np.empty((size, size, n_bins)), np.empty((n_bins, n_modes))
        work = np.empty((size + 1, size, n_pairs))
        scratch = np.empty(work.shape[1:]), np.empty((size, size, n_pairs)), np.empty(n_pairs), work
        arrays = belief.means, belief.covariances, belief.log_weights
        for rows, evidence in self._encodings.runs(counts):
            terms, first, encoding = evidence.terms, rows.start, self._paired(evidence)
            if allowed is not None:
                terms[:, :, -1] += np.where(allowed[rows], 0, -np.inf)
            if belief.is_prior:
                _recurse(terms[:1], first, encoding, self._first_bin, arrays, scratch, out)
                terms, first, belief.is_prior = terms[1:], first + 1, False
            dynamics = self._steady if evidence.complete else self._general
            _recurse(terms, first, encoding, dynamics, arrays, scratch, out)
        return Filtered(out[0].T.copy(), out[1].T.copy(), out[2])

    def _paired(self, evidence: Evidence) -> Arrays:
        """J and its roots by pair, kept for as long as the same units are missing."""
        information, paired = self._latest
        if information is not evidence.information:
            paired = _by_pair(evidence.information), _by_pair(_roots(evidence.information))
            self._latest = evidence.information, paired
        return paired


def average(results: list[Filtered]) -> Filtered:
    """The moments of an equal mixture of several filters' results, and their mean weights."""
    if len(results) == 1:
        return results[0]
    means, covariances, weights = (np.array(part) for part in zip(*results, strict=True))
    mean = means.mean(axis=0)
    offsets = (means - mean).transpose(1, 0, 2)
    spread = offsets.transpose(0, 2, 1) @ offsets / len(results)
    return Filtered(mean, covariances.mean(axis=0) + spread, weights.mean(axis=0))


def _by_pair(by_mode: np.ndarray) -> np.ndarray:
    """(modes, ...) as (..., pairs): each pair gets the values of the mode that it ends in."""
    return np.ascontiguousarray(np.moveaxis(by_mode, 0, -1).repeat(len(by_mode), axis=-1), float)


def _roots(information: np.ndarray) -> np.ndarray:
    """(modes, states, states) R with RᵀR = J, which may be singular and in any units."""
    scale = np.sqrt(np.maximum(np.diagonal(information, axis1=1, axis2=2), 0))[:, None]
    scale[scale == 0] = 1
    values, vectors = np.linalg.eigh(information / scale / scale.mT)
    return np.sqrt(np.maximum(values, 0))[:, :, None] * vectors.mT * scale


@compiled
def _recurse(
    terms: np.ndarray,
    first: int,
    encoding: Arrays,
    dynamics: Arrays,
    belief: Arrays,
    scratch: Arrays,
    out: Arrays,
) -> None:
    """Filter, weigh and collapse each bin of `terms`, into the outputs' bins from `first` on."""
    information, roots = encoding
    log_transitions, transition, drift, carried, noise = dynamics
    means, covariances, log_weights = belief
    pair_means, pair_covariances, pair_weights, work = scratch
    out_means, out_covariances, out_weights = out
    n_modes = len(log_weights)
    origin = first - first  # a literal 0 would have Numba compile `collapse` a second time
    for step in range(len(terms)):
        branch(means, covariances, pair_means, pair_covariances)
        predict_means(pair_means, transition, drift, work[0])
        predict_covariances(pair_covariances, carried, noise, work)
        update_covariances(pair_covariances, roots, pair_weights, work)
        for mode in range(n_modes):
            for before in range(n_modes):
                pair = mode * n_modes + before
                prior = log_weights[before] + log_transitions[before, mode]
                pair_weights[pair] = prior + terms[step, mode, -1] - np.log(pair_weights[pair]) / 2
        update_means(pair_means, pair_covariances, terms[step], information, pair_weights, work)

        shares = out_weights[first + step]
        for mode in range(n_modes):
            start = mode * n_modes
            log_weights[mode] = normalise(pair_weights[start : start + n_modes], shares)
            collapse(shares, start, pair_means, pair_covariances, mode, means, covariances)
        total = normalise(log_weights, shares)
        collapse(shares, origin, means, covariances, first + step, out_means, out_covariances)
        for mode in range(n_modes):
            log_weights[mode] -= total


@compiled
def branch(
    means: np.ndarray, covariances: np.ndarray, pair_means: np.ndarray, pair_covariances: np.ndarray
) -> None:
    """Start every pair (i, j) from Gaussian i."""
    size, n_modes = means.shape
    for row in range(size):
        for mode in range(n_modes):
            for before in range(n_modes):
                pair_means[row, mode * n_modes + before] = means[row, before]
        for column in range(size):
            for mode in range(n_modes):
                for before in range(n_modes):
                    value = covariances[row, column, before]
                    pair_covariances[row, column, mode * n_modes + before] = value


@compiled
def transform(matrix: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    """out = matrix vector"""
    size, n_pairs = vector.shape
    for row in range(size):
        for pair in range(n_pairs):
            out[row, pair] = 0.0
        for column in range(size):
            for pair in range(n_pairs):
                out[row, pair] += matrix[row, column, pair] * vector[column, pair]


@compiled
def predict_means(
    means: np.ndarray, transition: np.ndarray, drift: np.ndarray, work: np.ndarray
) -> None:
    """x⁻ = A x + b, in place."""
    transform(transition, means, work)
    for row in range(len(means)):
        for pair in range(means.shape[1]):
            means[row, pair] = work[row, pair] + drift[row, pair]


@compiled
def predict_covariances(
    covariances: np.ndarray, transition: np.ndarray, noise: np.ndarray, work: np.ndarray
) -> None:
    """P⁻ = A P Aᵀ + W, in place."""
    size, _, n_pairs = covariances.shape
    for row in range(size):
        transform(covariances, transition[row], work[row])
    for row in range(size):
        for column in range(row + 1):
            for pair in range(n_pairs):
                covariances[row, column, pair] = noise[row, column, pair]
            for inner in range(size):
                for pair in range(n_pairs):
                    product = work[row, inner, pair] * transition[column, inner, pair]
                    covariances[row, column, pair] += product
        for column in range(row):
            for pair in range(n_pairs):
                covariances[column, row, pair] = covariances[row, column, pair]


@compiled
def update_covariances(
    covariances: np.ndarray, roots: np.ndarray, determinants: np.ndarray, work: np.ndarray
) -> None:
    """P = (I + P⁻J)⁻¹P⁻ in place, and |I + P⁻J|, where J = Σ l lᵀ over the rows l of `roots`.

    Each l is one scalar observation: P ← P - (P l)(P l)ᵀ / s, with s = 1 + lᵀP l.
    """
    size, _, n_pairs = covariances.shape
    spread, weight = work[0], work[1, 0]
    for pair in range(n_pairs):
        determinants[pair] = 1.0
    for root in range(size):
        transform(covariances, roots[root], spread)
        for pair in range(n_pairs):
            weight[pair] = 1.0
        for row in range(size):
            for pair in range(n_pairs):
                weight[pair] += roots[root, row, pair] * spread[row, pair]
        for pair in range(n_pairs):
            determinants[pair] *= weight[pair]
            weight[pair] = 1 / weight[pair]
        for row in range(size):
            for column in range(size):
                for pair in range(n_pairs):
                    product = spread[row, pair] * spread[column, pair]
                    covariances[row, column, pair] -= product * weight[pair]


@compiled
def update_means(
    means: np.ndarray,
    covariances: np.ndarray,
    evidence: np.ndarray,
    information: np.ndarray,
    log_weights: np.ndarray,
    work: np.ndarray,
) -> None:
    """x = x⁻ + P r in place, with r = e - J x⁻; and add ½ ((e + r)ᵀx⁻ + rᵀP r) to the weights.

    `evidence` is (modes, states or more): e is the same for all pairs that end in one mode.
    """
    (size, n_pairs), n_modes = means.shape, len(evidence)
    innovation, change = work[0], work[1]
    transform(information, means, innovation)
    for row in range(size):
        for mode in range(n_modes):
            for pair in range(mode * n_modes, (mode + 1) * n_modes):
                innovation[row, pair] = evidence[mode, row] - innovation[row, pair]
                from_prior = (evidence[mode, row] + innovation[row, pair]) * means[row, pair]
                log_weights[pair] += from_prior / 2
    transform(covariances, innovation, change)
    for row in range(size):
        for pair in range(n_pairs):
            means[row, pair] += change[row, pair]
            log_weights[pair] += innovation[row, pair] * change[row, pair] / 2


@compiled
def normalise(log_weights: np.ndarray, shares: np.ndarray) -> float:
    """Write the weights as `shares` that sum to 1, and return the log of their sum.

    Weights that are all zero get equal shares.
    """
    peak, total = -np.inf, 0.0
    for part in range(len(shares)):
        peak = max(peak, log_weights[part])
    for part in range(len(shares)):
        shares[part] = np.exp(log_weights[part] - peak) if peak > -np.inf else 1.0
        total += shares[part]
    for part in range(len(shares)):
        shares[part] /= total
    return peak + np.log(total)


@compiled
def collapse(
    shares: np.ndarray,
    first: int,
    means: np.ndarray,
    covariances: np.ndarray,
    slot: int,
    out_means: np.ndarray,
    out_covariances: np.ndarray,
) -> None:
    """Match the moments of the Gaussians from `first` on, and put them in `slot` of the outputs.

    x = Σ g x_i,   P = Σ g (P_i + (x_i - x)(x_i - x)ᵀ),   with g the `shares`
    """
    for row in range(len(means)):
        mean = 0.0
        for part in range(len(shares)):
            mean += shares[part] * means[row, first + part]
        out_means[row, slot] = mean
        for column in range(row + 1):
            moment, other = 0.0, out_means[column, slot]
            for part in range(len(shares)):
                spread = (means[row, first + part] - mean) * (means[column, first + part] - other)
                moment += shares[part] * (covariances[row, column, first + part] + spread)
            out_covariances[row, column, slot] = out_covariances[column, row, slot] = moment
