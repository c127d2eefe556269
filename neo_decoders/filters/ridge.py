"""Ridge regression from sufficient statistics, with the penalty relative to the inputs' scale."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from neo_decoders.filters.moments import Moments, scaled_inverse

PENALTIES = np.logspace(-3, 2, 11)
"""The candidates, as multiples of the inputs' mean variance."""


def ridge(moments: Moments, n_inputs: int, penalty: float) -> tuple[np.ndarray, np.ndarray]:
    """The (inputs, outputs) weights and the intercept. A penalty of 0 is plain least squares."""
    gram, cross = moments.scatter[:n_inputs, :n_inputs], moments.scatter[:n_inputs, n_inputs:]
    if penalty * np.trace(gram) > 0:
        gram = gram.copy()
        gram.flat[:: n_inputs + 1] += penalty * np.trace(gram) / n_inputs
        weights = cho_solve(cho_factor(gram, overwrite_a=True, check_finite=False), cross)
    else:
        weights = scaled_inverse(gram) @ cross
    return weights, moments.mean[n_inputs:] - moments.mean[:n_inputs] @ weights


def choose_penalty(early: Moments, late: Moments, n_inputs: int, scales: np.ndarray) -> float:
    """The penalty that, fitted on the `early` rows, best predicts the `late` ones.

    Each output's squared error is divided by its entry of `scales`.
    """
    if min(early.weight, late.weight) < 2:
        return 1.0
    errors = []
    for penalty in PENALTIES[::-1]:
        weights, intercept = ridge(early, n_inputs, penalty)
        residual = np.vstack([weights, -np.eye(len(intercept))])
        spread = np.einsum("io,io->o", residual, late.scatter @ residual) / late.weight
        errors.append(((spread + (late.mean @ residual + intercept) ** 2) / scales).sum())
        if len(errors) > 1 and errors[-1] > errors[-2]:
            break
    return float(PENALTIES[::-1][np.argmin(errors)])
