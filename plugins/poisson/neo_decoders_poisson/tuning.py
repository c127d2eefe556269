"""Poisson regression of every unit's counts on the same features."""

import numpy as np

PENALTY = 1.0
"""The precision of the Gaussian prior on each weight. It keeps those of sparse units finite."""

_CELLS_AT_ONCE = 500_000
_MOST_STEPS = 100


def fit_tuning(features: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The most probable H and c of ``counts ~ Poisson(exp(H features + c))``, by Newton's method.

    Parameters
    ----------
    features
        (bins, features), each of about unit size.
    counts
        (bins, units).

    Returns
    -------
    H, (units, features), and c, (units,).
    """
    design = np.column_stack([features, np.ones(len(features))])
    precision = np.diag([PENALTY] * features.shape[1] + [1e-6])
    weights = np.zeros((counts.shape[1], design.shape[1]))
    weights[:, -1] = np.log(counts.mean(axis=0) + 1e-3 / len(counts))
    moving = np.arange(len(weights))
    for _ in range(_MOST_STEPS):
        slope, curvature = _derivatives(design, counts[:, moving], weights[moving])
        slope -= weights[moving] @ precision
        step = np.linalg.solve(curvature + precision, slope[..., None])[..., 0]
        size = np.linalg.norm(step, axis=1)
        weights[moving] += step / np.maximum(size, 1)[:, None]  # a long step would overshoot
        moving = moving[size > 1e-6]
        if not len(moving):
            break
    return weights[:, :-1].copy(), weights[:, -1].copy()


def expected_counts(log_rates: np.ndarray) -> np.ndarray:
    """The exponential, kept finite for states far outside the training data."""
    return np.exp(np.minimum(log_rates, 50))


def _derivatives(
    design: np.ndarray, counts: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's gradient of the log-likelihood, Xᵀ(z - λ), and its curvature, Xᵀ diag(λ) X."""
    n_units, size = weights.shape
    slope, curvature = np.zeros((n_units, size)), np.zeros((n_units, size * size))
    n_rows = max(_CELLS_AT_ONCE // max(n_units, size * size), 1)
    for start in range(0, len(design), n_rows):
        rows = design[start : start + n_rows]
        rates = expected_counts(rows @ weights.T)
        slope += (counts[start : start + n_rows] - rates).T @ rows
        curvature += rates.T @ (rows[:, :, None] * rows[:, None]).reshape(len(rows), -1)
    return slope, curvature.reshape(n_units, size, size)
