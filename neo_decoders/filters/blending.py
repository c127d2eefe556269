"""What held-out estimates teach: how to weigh decoders, and how wide their intervals must be."""

import numpy as np

_COVERAGE, _NORMAL_QUANTILE = 0.95, 1.959964


def blend_weights(estimates: np.ndarray, truth: np.ndarray, prior_bins: float) -> np.ndarray:
    """(members,) non-negative least-squares weights of centred (members, bins, dims) estimates.

    They are drawn toward equal shares as if `prior_bins` bins had favoured those. Their sum is
    free: an average of cautious estimates is too cautious, and gains from a sum above 1.
    """
    from scipy.optimize import nnls

    n_members = len(estimates)
    equal = np.full(n_members, 1 / n_members)
    least_error = ((estimates - truth) ** 2).mean(axis=(1, 2)).min()
    if not (truth.any() and least_error > 0):
        return equal
    pull = np.sqrt(prior_bins)
    design = estimates.reshape(n_members, -1).T / np.sqrt(least_error)
    wanted = np.append(truth.ravel() / np.sqrt(least_error), pull * equal)
    return nnls(np.vstack([design, pull * np.eye(n_members)]), wanted)[0]


def interval_scales(errors: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """(columns,) factors on the standard deviations, with which 95% intervals cover 95% of bins."""
    spread = np.sqrt(np.where(variances > 0, variances, np.inf))
    return np.quantile(np.abs(errors) / spread, _COVERAGE, axis=0) / _NORMAL_QUANTILE
