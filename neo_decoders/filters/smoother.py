"""The Rauch-Tung-Striebel smoother, run backward over the filter's x and P.

C = P[t] Aᵀ P⁻[t+1]⁺
x[t] += C (x[t+1] - x⁻[t+1])
P[t] += C (P[t+1] - P⁻[t+1]) Cᵀ
"""

import numpy as np

from neo_decoders.filters.compiled import compiled
from neo_decoders.filters.kalman import expand, predict_covariance
from neo_decoders.filters.moments import LinearGaussian, scaled_inverse
from neo_decoders.filters.small import copy


def smooth(
    means: np.ndarray, table: np.ndarray, dynamics: LinearGaussian
) -> tuple[np.ndarray, np.ndarray]:
    """The smoothed (bins, states) means and (bins, states, states) covariances of one stretch."""
    transition, drift, noise = dynamics
    predicted = transition @ table @ transition.T + noise
    gains = table @ transition.T @ scaled_inverse(predicted)
    smoothed, covariances = means.copy(), expand(table, len(means))
    _run_backward(smoothed, covariances, means @ transition.T + drift, predicted, gains)
    return smoothed, covariances


@compiled
def _run_backward(
    means: np.ndarray,
    covariances: np.ndarray,
    predicted_means: np.ndarray,
    predicted_covariances: np.ndarray,
    gains: np.ndarray,
) -> None:
    size = means.shape[1]
    learnt, work = np.empty((size, size)), np.empty((size, size))
    for step in range(len(means) - 2, -1, -1):
        which = min(step, len(gains) - 1)
        for row in range(size):
            for column in range(size):
                surprise = means[step + 1, column] - predicted_means[step, column]
                means[step, row] += gains[which, row, column] * surprise
                learnt[row, column] = (
                    covariances[step + 1, row, column] - predicted_covariances[which, row, column]
                )
        predict_covariance(learnt, gains[which], covariances[step], work)
        copy(learnt, covariances[step])
