"""What held-out estimates give an ensemble: stacking weights, intervals and two corrections.

The corrections are `auto`'s, and both rely on its linear member.

**Fallback on novel activity.** Nonlinear members agree on activity like that of training, and
disagree on other activity, where a linear model extrapolates better. With `spread` their variance:

    disagreement = running mean of min(spread / the linear member's squared error, limit)
    novelty = clip(disagreement / usual - 1, 0, 1)
    estimate += novelty × lean × (linear estimate - estimate)
    variance += gain × spread + novelty × margin

**Stall correction.** Trained on fast reaches and still holds, nonlinear members take a slow
movement for a hold, so in closed loop the cursor stops short of its target. The linear member does
see that movement, on average over time. So while the estimate is nearly still:

    missed = running mean of (linear velocity - velocity)
    velocity += gain × missed × clip(|missed| / max(usual, share × mean speed) - 1, 0, 1)

The fields of both named tuples are the keys of fitted attributes, and so part of the saved format.
"""

from typing import NamedTuple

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


# All by trial. Falling back sooner or further helps on new movements, and costs on familiar ones.
_MEMORY = 0.5  # seconds, of the running mean
_THRESHOLD_QUANTILE = 0.9  # of the disagreement on held-out data
_THRESHOLD_RANGE = 0.1, 0.3  # bounds on that, for members that always or never agree
_MOST_DISAGREEMENT = 0.6  # twice the highest threshold: a single outlying bin has little effect
_SKILL_POWER = 3  # the worse the linear member was on held-out data, the less it is relied on

# All by trial. A stronger correction frees the cursor sooner, and makes it drift during rests.
_STALL_MEMORY = 1.0  # seconds
_STALL_GAIN, _SPEED_SHARE = 1.5, 0.5
_STALL_THRESHOLD = 0.6  # of the root mean square of `missed` on held-out data
_MOST_COST = 0.0005  # of held-out R², beyond which the correction is left off


class Fallback(NamedTuple):
    """The fitted constants of the fallback. The arrays are (columns,).

    Attributes
    ----------
    attention
        1 / the linear member's squared error, over the number of watched columns; 0 for the others.
    rate
        The step of the running mean.
    usual
        The disagreement above which the fallback begins.
    leans
        How far the estimate moves toward the linear one at full novelty.
    gains, margins
        The factor on the spread, and how much larger the linear member's squared error was.
    """

    attention: np.ndarray
    rate: float
    usual: float
    leans: np.ndarray
    gains: np.ndarray
    margins: np.ndarray


def no_fallback(n_columns: int) -> Fallback:
    """A fallback that changes nothing."""
    zeros = np.zeros(n_columns)
    return Fallback(zeros, 0.0, 1.0, zeros, zeros, zeros)


def fit_fallback(
    estimates: np.ndarray,
    blend: np.ndarray,
    truth: np.ndarray,
    watched: np.ndarray,
    gains: np.ndarray,
    bin_size: float,
) -> Fallback:
    """From held-out (members, bins, columns) estimates, the linear member's first.

    Only the `watched` columns count toward the disagreement, and only those are moved.
    """
    from scipy.signal import lfilter

    variance = (truth - truth[0]).var(axis=0)
    linear, blended = (((each - truth) ** 2).mean(axis=0) for each in (estimates[0], blend))
    watched = watched & (variance > 0) & (linear > 0)
    attention = watched / np.where(watched, linear * watched.sum(), 1)
    rate = float(1 - np.exp(-bin_size / _MEMORY))
    disagreement = np.minimum(estimates[1:].var(axis=0) @ attention, _MOST_DISAGREEMENT)
    usual = np.quantile(lfilter([rate], [1, rate - 1], disagreement), _THRESHOLD_QUANTILE)
    explained = variance - blended
    skill = np.clip((variance - linear) / np.where(explained > 0, explained, np.inf), 0, 1)
    leans, margins = watched * skill**_SKILL_POWER, np.maximum(linear - blended, 0)
    return Fallback(
        attention, rate, float(np.clip(usual, *_THRESHOLD_RANGE)), leans, gains, margins
    )


@compiled
def apply_fallback(
    fallback: Fallback,
    estimates: np.ndarray,
    disagreement: float,
    mean: np.ndarray,
    covariance: np.ndarray,
) -> float:
    """Correct the ensemble's `mean` and add to `covariance`. Returns the new `disagreement`."""
    spreads = np.empty(mean.shape[1])
    for step in range(len(mean)):
        present = 0.0
        for column in range(len(spreads)):
            spreads[column] = _spread(estimates, step, column)
            present += fallback.attention[column] * spreads[column]
        disagreement += fallback.rate * (min(present, _MOST_DISAGREEMENT) - disagreement)
        novelty = min(max(disagreement / fallback.usual - 1, 0.0), 1.0)
        for column in range(len(spreads)):
            toward = estimates[0, step, column] - mean[step, column]
            mean[step, column] += novelty * fallback.leans[column] * toward
            added = fallback.gains[column] * spreads[column] + novelty * fallback.margins[column]
            covariance[step, column, column] += added
    return disagreement


@compiled
def _spread(estimates: np.ndarray, step: int, column: int) -> float:
    """The variance of one estimate among the members after the first."""
    centre, total, n_members = 0.0, 0.0, len(estimates) - 1
    for member in range(1, len(estimates)):
        centre += estimates[member, step, column] / n_members
    for member in range(1, len(estimates)):
        total += (estimates[member, step, column] - centre) ** 2
    return total / n_members


class StallCorrection(NamedTuple):
    """The columns of the velocity, the step of the running means, and the threshold."""

    columns: np.ndarray
    rate: float
    usual: float

    def begin(self) -> np.ndarray:
        """The running means: `missed` on each axis, and then the speed."""
        return np.zeros(len(self.columns) + 1)


def fit_stall_correction(
    linear: np.ndarray, blend: np.ndarray, truth: np.ndarray, columns: np.ndarray, bin_size: float
) -> StallCorrection | None:
    """From held-out (bins, columns) estimates. None if the correction costs them accuracy."""
    from scipy.signal import lfilter

    rate = float(1 - np.exp(-bin_size / _STALL_MEMORY))
    missed = lfilter([rate], [1, rate - 1], (linear - blend)[:, columns], axis=0)
    stalls = StallCorrection(
        columns, rate, _STALL_THRESHOLD * float(np.sqrt((missed**2).sum(axis=1).mean()))
    )
    corrected = blend.copy()
    correct_stalls(stalls, linear, stalls.begin(), corrected)
    cost = ((corrected - truth) ** 2 - (blend - truth) ** 2).mean(axis=0).sum()
    is_harmless = cost < _MOST_COST * truth[:, columns].var(axis=0).sum()
    return stalls if stalls.usual and is_harmless else None


@compiled
def correct_stalls(
    stalls: StallCorrection, linear: np.ndarray, means: np.ndarray, blend: np.ndarray
) -> None:
    """Correct the velocity in (bins, columns) `blend`, and move the running `means` on."""
    for step in range(len(blend)):
        missed, speed = 0.0, 0.0
        for axis, column in enumerate(stalls.columns):
            means[axis] += stalls.rate * (linear[step, column] - blend[step, column] - means[axis])
            missed += means[axis] ** 2
            speed += blend[step, column] ** 2
        means[-1] += stalls.rate * (np.sqrt(speed) - means[-1])
        excess = np.sqrt(missed) / max(stalls.usual, _SPEED_SHARE * means[-1]) - 1
        for axis, column in enumerate(stalls.columns):
            blend[step, column] += _STALL_GAIN * means[axis] * min(max(excess, 0.0), 1.0)
