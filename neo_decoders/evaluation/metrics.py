"""The built-in metrics. Each takes (bins, channels) arrays: estimate, truth and std."""

from statistics import NormalDist

import numpy as np

from neo_decoders.data.metric import Metric
from neo_decoders.hookimpl import hookimpl

_Z_95 = NormalDist().inv_cdf(0.975)  # half of a Gaussian's 95% interval, in SDs


def mse(estimate: np.ndarray, truth: np.ndarray, std: np.ndarray | None) -> float:
    """The mean squared distance."""
    error = estimate - truth
    return float(_dot(error, error).sum() / len(truth))


def correlation(estimate: np.ndarray, truth: np.ndarray, std: np.ndarray | None) -> np.ndarray:
    """Pearson's r by channel; NaN where the truth is constant, 0 where only the estimate is."""
    first, second = _centred(estimate), _centred(truth)
    spread = np.sqrt(_dot(first, first))
    return _ratio(
        _dot(first, second) / np.where(spread > 0, spread, 1), _dot(second, second) ** 0.5
    )


def r2(estimate: np.ndarray, truth: np.ndarray, std: np.ndarray | None) -> np.ndarray:
    """1 - squared error / variance, on each channel; NaN where the truth is constant."""
    error, centred = estimate - truth, _centred(truth)
    return 1 - _ratio(_dot(error, error), _dot(centred, centred))


def variance_weighted_r2(estimate: np.ndarray, truth: np.ndarray, std: np.ndarray | None) -> float:
    """1 - squared error / variance, both summed over the channels that vary."""
    return _pooled_r2(estimate - truth, _centred(truth))


def angular_error(estimate: np.ndarray, truth: np.ndarray, std: np.ndarray | None) -> float:
    """The mean angle in degrees, over the bins with movement. A zero estimate counts as 90°."""
    speed, decoded = np.sqrt(_dot(truth.T, truth.T)), np.sqrt(_dot(estimate.T, estimate.T))
    moving = speed > 0
    if not moving.any():
        return np.nan
    cosine = _dot(estimate.T, truth.T)[moving] / (speed * np.where(decoded > 0, decoded, 1))[moving]
    return float(np.degrees(np.arccos(np.clip(cosine, -1, 1)).mean()))


def coverage(estimate: np.ndarray, truth: np.ndarray, std: np.ndarray | None) -> np.ndarray | None:
    """The share of bins inside the 95% interval, on each channel that moves."""
    if std is None:
        return None
    inside = (np.abs(estimate - truth) <= _Z_95 * std).mean(axis=0)
    return np.where(np.ptp(truth, axis=0) > 0, inside, np.nan)


def circular_correlation(
    estimate: np.ndarray, truth: np.ndarray, std: np.ndarray | None
) -> np.ndarray:
    """Fisher and Lee's correlation of angles, which needs no mean direction.

    It is the correlation of sin(a[i] - a[j]) with sin(b[i] - b[j]) over all pairs of bins.
    """

    def paired(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        # The sum over pairs i < j, in one pass: expanding the sines of differences gives
        # Σ cos a cos b · Σ sin a sin b - Σ cos a sin b · Σ sin a cos b.
        first, second = first - first[0], second - second[0]
        alike = _dot(np.cos(first), np.cos(second)) * _dot(np.sin(first), np.sin(second))
        return alike - _dot(np.cos(first), np.sin(second)) * _dot(np.sin(first), np.cos(second))

    spreads = [np.sqrt(paired(each, each).clip(0)) for each in (estimate, truth)]
    return _ratio(paired(estimate, truth) / np.where(spreads[0] > 0, spreads[0], 1), spreads[1])


def circular_r2(estimate: np.ndarray, truth: np.ndarray, std: np.ndarray | None) -> np.ndarray:
    """`r2`, with the variance taken the short way round from the truth's mean direction."""
    error, centred = estimate - truth, from_mean_direction(truth)
    return 1 - _ratio(_dot(error, error), _dot(centred, centred))


def circular_weighted_r2(estimate: np.ndarray, truth: np.ndarray, std: np.ndarray | None) -> float:
    """`variance_weighted_r2`, with the variance of `circular_r2`."""
    return _pooled_r2(estimate - truth, from_mean_direction(truth))


def circular_error(estimate: np.ndarray, truth: np.ndarray, std: np.ndarray | None) -> np.ndarray:
    """The mean absolute error of each angle, in degrees. Guessing gives 90°."""
    return np.degrees(np.abs(estimate - truth).mean(axis=0))


def from_mean_direction(angles: np.ndarray) -> np.ndarray:
    """(bins, channels) radians, from -π to π, by which each angle is off its channel's mean."""
    points = np.exp(1j * (angles - angles[0]))
    return np.angle(points * np.exp(-1j * np.angle(points.sum(axis=0))))


def _pooled_r2(error: np.ndarray, centred: np.ndarray) -> float:
    variances = _dot(centred, centred)
    return float(1 - _ratio(_dot(error, error)[variances > 0].sum(), variances.sum()))


def _centred(values: np.ndarray) -> np.ndarray:
    shifted = values - values[0]  # so that a constant column becomes exactly zero
    return shifted - shifted.mean(axis=0)


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The dot product of each pair of columns."""
    return np.einsum("ij,ij->j", first, second)


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return top / np.where(bottom > 0, bottom, np.nan)


@hookimpl
def register_metrics() -> list[Metric]:
    return [
        Metric("mse", mse, unit="{}**2"),
        Metric(
            "correlation", correlation, higher_is_better=True, compute_circular=circular_correlation
        ),
        Metric("r2", r2, higher_is_better=True, compute_circular=circular_r2),
        Metric("angular_error", angular_error, "deg", ("velocity",), False, circular_error),
        Metric("coverage", coverage, higher_is_better=None),
        Metric(
            "variance_weighted_r2",
            variance_weighted_r2,
            higher_is_better=True,
            compute_circular=circular_weighted_r2,
        ),
    ]
