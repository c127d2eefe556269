"""The Kalman steps of the switching filter, compiled, for all pairs of modes at once.

Every array's last axis is the pair: number j N + i takes Gaussian i through mode j. With that axis
innermost, the processor works on several pairs in one instruction.
"""

import numpy as np

from neo_decoders.filters.compiled import compiled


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
    surprise, change = work[0], work[1]
    transform(information, means, surprise)
    for row in range(size):
        for mode in range(n_modes):
            for pair in range(mode * n_modes, (mode + 1) * n_modes):
                surprise[row, pair] = evidence[mode, row] - surprise[row, pair]
                from_prior = (evidence[mode, row] + surprise[row, pair]) * means[row, pair]
                log_weights[pair] += from_prior / 2
    transform(covariances, surprise, change)
    for row in range(size):
        for pair in range(n_pairs):
            means[row, pair] += change[row, pair]
            log_weights[pair] += surprise[row, pair] * change[row, pair] / 2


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
