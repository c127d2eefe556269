"""Gaussian beliefs about the state, and its linear dynamics.

No covariance is assumed to have an inverse: where velocity is the difference of position, the
process noise has none.
"""

from dataclasses import dataclass

import numpy as np

_NEGLIGIBLE = 1e-10
"""The variance, of a standardised state, that is taken for rounding error."""


@dataclass
class Gaussian:
    """A (states,) mean and its (states, states) covariance."""

    mean: np.ndarray
    covariance: np.ndarray

    def given(self, values: np.ndarray) -> "Gaussian":
        """The distribution once the entries of `values` that are not NaN are known."""
        known = ~np.isnan(values)
        inverse = np.linalg.pinv(self.covariance[np.ix_(known, known)], _NEGLIGIBLE)
        gain = self.covariance[:, known] @ inverse
        mean = self.mean + gain @ (values - self.mean)[known]
        return Gaussian(
            np.where(known, values, mean), self.covariance - gain @ self.covariance[known]
        )


def square_root(covariance: np.ndarray) -> np.ndarray:
    """The symmetric S with S S = covariance."""
    variances, axes = np.linalg.eigh(covariance)
    return axes * np.sqrt(np.where(variances > _NEGLIGIBLE, variances, 0)) @ axes.T


def fit_dynamics(before: np.ndarray, after: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A and W of ``after = A before + w``, w ~ N(0, W), from (bins, states) centred pairs."""
    transition = np.linalg.lstsq(before, after, _NEGLIGIBLE**0.5)[0].T
    residuals = after - before @ transition.T
    return transition, residuals.T @ residuals / len(residuals)
