"""What held-out estimates give: an ensemble's stacking weights, and calibrated intervals."""

import numpy as np

from neo_decoders.filters.compiled import compiled

_COVERAGE, _NORMAL_QUANTILE = 0.95, 1.959964  # 95% of a Gaussian is within so many deviations
_ITERATIONS = 15  # by trial: the rescaling in each round keeps the coverage right anyway
_LEAST_OWN_SHARE = 0.7  # by trial: less fits the held-out errors better, and missing units worse


def blend_weights(
    estimates: np.ndarray, truth: np.ndarray, prior_bins: float, prior: np.ndarray | None = None
) -> np.ndarray:
    """(members,) non-negative least-squares weights of centred (members, bins, dims) estimates.

        minimise   |Σ w estimate - truth|² / σ²  +  prior_bins × dims × |w - prior|²

    σ² is the best member's mean squared error, and the `prior` weights are equal unless given. The
    sum of w is free: least-squares estimates are shrunk toward the mean, and their average more so,
    which a sum above 1 makes up for.
    """
    from scipy.optimize import nnls

    n_members = len(estimates)
    prior = np.full(n_members, 1 / n_members) if prior is None else prior
    least_error = ((estimates - truth) ** 2).mean(axis=(1, 2)).min()
    if not (truth.any() and least_error > 0):
        return prior
    pull = np.sqrt(prior_bins * truth.shape[1])
    design = estimates.reshape(n_members, -1).T / np.sqrt(least_error)
    wanted = np.append(truth.ravel() / np.sqrt(least_error), pull * prior)
    return nnls(np.vstack([design, pull * np.eye(n_members)]), wanted)[0]


@compiled
def blended(estimates: np.ndarray, weights: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """mean + Σ weight × (estimate - mean), of (members, bins, columns) `estimates`."""
    blend = np.empty(estimates.shape[1:])
    for step in range(len(blend)):
        for column, centre in enumerate(mean):
            total = centre
            for member in range(len(weights)):
                total += weights[member, column] * (estimates[member, step, column] - centre)
            blend[step, column] = total
    return blend


def fit_error_model(
    errors: np.ndarray, means: np.ndarray, variances: np.ndarray, *more: np.ndarray
) -> np.ndarray:
    """(4, 2 × dims) the weights that `widen` takes, from held-out (bins, 2 × dims) estimates.

    Each round raises the Gaussian likelihood of the errors, then rescales to cover 95% of them.
    `means` are the estimates less the training mean. The model's own variance keeps a weight of 1,
    or most of the total, because it alone grows when units go missing. Each of `more` is a further
    term of the variance, and adds a row of weights.
    """
    terms = variance_terms(means, variances, *more)
    squared, typical = errors**2, terms.mean(axis=1, keepdims=True)
    weights = squared.mean(axis=0) / len(terms) / np.where(typical > 0, typical, np.inf)
    least = np.minimum(1, _LEAST_OWN_SHARE * len(terms) * weights[0])
    for _ in range(_ITERATIONS):
        # A multiplicative step, which keeps the weights positive: the ratio of the two parts of
        # the gradient, Σ term error² / variance² and Σ term / variance.
        precision = 1 / _positive((weights * terms).sum(axis=0))
        found = (terms * precision * (squared * precision)).sum(axis=1, keepdims=True)
        weights *= found / _positive((terms * precision).sum(axis=1, keepdims=True))
        weights *= interval_scales(errors, (weights * terms).sum(axis=0)) ** 2
        weights[0] = np.maximum(weights[0], least)
    return weights[:, 0]


def variance_terms(means: np.ndarray, variances: np.ndarray, *more: np.ndarray) -> np.ndarray:
    """(terms, bins, 2 × dims) what the weights of `fit_error_model` multiply."""
    dims, squares = means.shape[1] // 2, means * means
    lengths = squares.reshape(-1, 2, dims).sum(axis=2).repeat(dims, axis=1)
    return np.array([variances, np.ones(means.shape), squares, lengths, *more])


@compiled
def widen(weights: np.ndarray, means: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """A model's (bins, n, n) covariances, calibrated by the weights of `fit_error_model`.

        variance = a × the model's + b + c × estimate² + d × the estimate's squared length

    The last two make the intervals narrow in a hold and wide in a fast reach.
    """
    widened, dims = np.empty(covariances.shape), means.shape[1] // 2
    for step in range(len(means)):
        for row in range(2 * dims):
            for column in range(2 * dims):
                scale = np.sqrt(weights[0, row] * weights[0, column])
                widened[step, row, column] = scale * covariances[step, row, column]
            length = 0.0
            for axis in range(dims):
                length += means[step, row - row % dims + axis] ** 2
            own = weights[2, row] * means[step, row] ** 2
            widened[step, row, row] += weights[1, row] + own + weights[3, row] * length
    return widened


def _positive(values: np.ndarray) -> np.ndarray:
    """`values` as a divisor: infinite where they are zero, as for an axis that never moves."""
    return np.where(values > 1e-200, values, np.inf)


def interval_scales(errors: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """(columns,) factors on the standard deviations, with which 95% intervals cover 95% of bins."""
    spread = np.sqrt(_positive(variances))
    return np.quantile(np.abs(errors) / spread, _COVERAGE, axis=0) / _NORMAL_QUANTILE
