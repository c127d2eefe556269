"""The built-in metrics. Each takes (bins, dims) arrays: the estimate, the truth and the std."""

from statistics import NormalDist

import numpy as np

from neo_decoders.data.metric import Metric
from neo_decoders.hookimpl import hookimpl

_REACH_95 = NormalDist().inv_cdf(0.975)


def mse(estimate: np.ndarray, truth: np.ndarray, std: np.ndarray | None) -> float:
    """The mean squared distance."""
    return float(_dot(estimate - truth, estimate - truth).sum() / len(truth))


def correlation(estimate: np.ndarray, truth: np.ndarray, std: np.ndarray | None) -> np.ndarray:
    """Pearson's r on each axis; NaN where the truth is constant, 0 where only the estimate is."""
    first, second = _centred(estimate), _centred(truth)
    spread = np.sqrt(_dot(first, first))
    return _ratio(
        _dot(first, second) / np.where(spread > 0, spread, 1), _dot(second, second) ** 0.5
    )


def r2(estimate: np.ndarray, truth: np.ndarray, std: np.ndarray | None) -> np.ndarray:
    """1 - squared error / variance, on each axis; NaN where the truth is constant."""
    error, centred = estimate - truth, _centred(truth)
    return 1 - _ratio(_dot(error, error), _dot(centred, centred))


def angular_error(estimate: np.ndarray, truth: np.ndarray, std: np.ndarray | None) -> float:
    """The mean angle in degrees, over the bins with movement. A zero estimate counts as 90°."""
    speed, decoded = np.sqrt(_dot(truth.T, truth.T)), np.sqrt(_dot(estimate.T, estimate.T))
    moving = speed > 0
    if not moving.any():
        return np.nan
    cosine = _dot(estimate.T, truth.T)[moving] / (speed * np.where(decoded > 0, decoded, 1))[moving]
    return float(np.degrees(np.arccos(np.clip(cosine, -1, 1)).mean()))


def coverage(estimate: np.ndarray, truth: np.ndarray, std: np.ndarray | None) -> np.ndarray | None:
    """The share of bins inside the 95% interval, on each axis that moves."""
    if std is None:
        return None
    inside = (np.abs(estimate - truth) <= _REACH_95 * std).mean(axis=0)
    return np.where(np.ptp(truth, axis=0) > 0, inside, np.nan)


def _centred(values: np.ndarray) -> np.ndarray:
    shifted = values - values[0]  # so that a constant column becomes exactly zero
    return shifted - shifted.mean(axis=0)


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", first, second)


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return top / np.where(bottom > 0, bottom, np.nan)


@hookimpl
def register_metrics() -> list[Metric]:
    return [
        Metric("mse", mse, unit="{}**2"),
        Metric("correlation", correlation, higher_is_better=True),
        Metric("r2", r2, higher_is_better=True),
        Metric("angular_error", angular_error, unit="deg", variables=("velocity",)),
        Metric("coverage", coverage, higher_is_better=None),
    ]
