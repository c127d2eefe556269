"""Counts on their way to a model: selection, square root, smoothing, filling and delay."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from neo_decoders.filters.compiled import compiled
from neo_decoders.filters.encoding import automatic_shrinkage, missing_runs
from neo_decoders.filters.moments import Moments, nearest_covariance

NO_ROOT, ROOT, SIGNED_ROOT = range(3)
"""z itself; √z, which refuses a negative z; and sign(z) √|z|."""

_LEAST_SHRINKAGE = 0.05  # chosen by hand, so that nearly collinear units can be inverted


def run_edges(columns: np.ndarray) -> np.ndarray:
    """Where each run of consecutive columns begins, and where the last ends. A -1 stands alone."""
    breaks = (columns[1:] != columns[:-1] + 1) | (columns[:-1] < 0)
    return np.flatnonzero(np.concatenate([[True], breaks, [True]])).astype(np.uint64)


@compiled
def gather(
    counts: np.ndarray,
    columns: np.ndarray,
    edges: np.ndarray,
    root: int,
    bounds: np.ndarray,
    out: np.ndarray,
) -> bool:
    """out = counts[:, columns] as floats, NaN for column -1, and then its signed root if `root`.

    `edges` are the `run_edges` of `columns`. Returns whether no value of `out` lies outside its
    unit's (2, units) `bounds`.
    """
    lowest, highest, outside = bounds[0], bounds[1], False
    for step in range(len(counts)):
        for run in range(len(edges) - 1):
            first, source = edges[run], columns[edges[run]]
            if source < 0:
                out[step, first] = np.nan
                continue
            for offset in range(edges[run + 1] - first):  # unsigned, so that it is vectorised
                out[step, first + offset] = counts[step, np.uint64(source) + offset]
        if root:
            for unit in range(len(columns)):
                out[step, unit] = np.copysign(np.sqrt(abs(out[step, unit])), out[step, unit])
        for unit in range(len(columns)):
            outside |= (out[step, unit] < lowest[unit]) | (out[step, unit] > highest[unit])
    return not outside


@compiled
def causal_mean(padded: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Σ w[j] z[t - j] / Σ w[j] over the observed z, from counts that start len(w) - 1 bins early.

    A bin that was not observed stays NaN.
    """
    reach, n_units = len(weights) - 1, padded.shape[1]
    means, mass = np.zeros((len(padded) - reach, n_units)), np.empty(n_units)
    for step in range(len(means)):
        mass[:] = 0
        for delay in range(len(weights)):
            for unit in range(n_units):
                count = padded[step + reach - delay, unit]
                seen = not np.isnan(count)
                means[step, unit] += weights[delay] * count if seen else 0.0
                mass[unit] += weights[delay] if seen else 0.0
        for unit in range(n_units):
            seen = not np.isnan(padded[step + reach, unit])
            means[step, unit] = means[step, unit] / mass[unit] if seen else np.nan
    return means


def fit_filler(sample: np.ndarray) -> np.ndarray:
    """The precision matrix of (bins, units) counts with gaps, for `fill`."""
    seen = ~np.isnan(sample)
    mean = np.where(seen, sample, 0).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    covariance = Moments.of(np.where(seen, sample, mean)).covariance
    if not seen.all():
        # Filling with the mean weakened each entry by the share of bins that lack either unit.
        together = seen.T.astype(np.float64) @ seen
        covariance *= len(sample) / np.maximum(together, 1)
        covariance = nearest_covariance(covariance, covariance)
    variance = np.diag(covariance).copy()
    covariance *= 1 - max(automatic_shrinkage(len(mean), len(sample)), _LEAST_SHRINKAGE)
    np.fill_diagonal(covariance, np.where(variance > 0, variance, 1))
    return cho_solve(cho_factor(covariance), np.eye(len(mean)))


def fill(counts: np.ndarray, mean: np.ndarray, precision: np.ndarray) -> None:
    """Replace each NaN by its expectation given the bin's other units, in place.

    For a linear decoder that marginalises the missing units out.
    """
    for rows, missing in missing_runs(counts):
        if missing.all():
            counts[rows] = mean
        elif missing.any():
            pull = np.where(missing, 0, counts[rows] - mean) @ precision[:, missing]
            shift = np.linalg.solve(precision[np.ix_(missing, missing)], pull.T).T
            counts[rows, missing] = mean[missing] - shift


def delayed(padded: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Each unit's counts `lags` bins earlier, from counts that start `max(lags)` bins early."""
    longest = lags.max()
    rows = np.arange(len(padded) - longest)[:, None] + (longest - lags)
    return np.take_along_axis(padded, rows, axis=0)
