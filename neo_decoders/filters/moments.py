"""Sufficient statistics, and the linear models that are fitted from them.

Least squares needs only the mean and the scatter matrix of the rows (inputs, outputs). These are
gathered chunk by chunk, so the memory of a fit does not grow with the recording's length.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

# These tell rounding error (1e-16, grown over long sums) from data. All are ratios, so no unit of
# measurement can cross them.
_RANK_TOLERANCE = 1e-11  # of a correlation matrix's largest eigenvalue
_CONSTANT = 1e-11  # a standard deviation over its mean
_CANCELLED = 1e-13  # a difference of sums of squares over the larger one


@dataclass(frozen=True)
class Moments:
    """The total weight, the mean (n,) and the scatter about it (n, n) of some rows.

    Moments add, subtract and scale, which serves chunks, folds and forgetting alike.
    """

    weight: float
    mean: np.ndarray
    scatter: np.ndarray

    @classmethod
    def of(cls, *columns: np.ndarray, weights: np.ndarray | None = None) -> "Moments":
        """The moments of (rows, any) arrays side by side, each row counting as its weight."""
        rows = np.concatenate(columns, axis=1, dtype=np.float64)
        weight = float(len(rows) if weights is None else weights.sum())
        if weight == 0:
            return cls.empty(rows.shape[1])
        mean = (np.ones(len(rows)) if weights is None else weights) @ rows / weight
        rows -= mean
        if weights is not None:
            rows *= np.sqrt(weights)[:, None]
        return cls(weight, mean, rows.T @ rows)

    @classmethod
    def empty(cls, size: int) -> "Moments":
        return cls(0.0, np.zeros(size), np.zeros((size, size)))

    @property
    def covariance(self) -> np.ndarray:
        return self.scatter / self.weight

    @property
    def parts(self) -> tuple[float, np.ndarray, np.ndarray]:
        """The plain values that are saved; ``Moments(*parts)`` restores them."""
        return self.weight, self.mean, self.scatter

    def select(self, columns: np.ndarray) -> "Moments":
        """The moments of some of the columns."""
        return Moments(self.weight, self.mean[columns], self.scatter[np.ix_(columns, columns)])

    def __add__(self, other: "Moments") -> "Moments":
        if not (self.weight and other.weight):
            return self if self.weight else other
        weight, shift = self.weight + other.weight, other.mean - self.mean
        if weight == 0:
            return self.empty(len(shift))
        # S = S₁ + S₂ + (n₁ n₂ / n) δ δᵀ, with δ between the means. Unlike raw sums of squares,
        # this keeps its precision far from zero.
        scatter = np.outer(shift * (self.weight * other.weight / weight), shift)
        scatter += self.scatter
        scatter += other.scatter
        return Moments(weight, self.mean + shift * (other.weight / weight), scatter)

    def __mul__(self, factor: float) -> "Moments":
        return Moments(self.weight * factor, self.mean, self.scatter * factor)

    def __sub__(self, other: "Moments") -> "Moments":
        rest = self + other * -1.0
        # A column that varied only in `other` must be constant now, not left with rounding noise.
        constant = rest.scatter.diagonal() <= _CANCELLED * self.scatter.diagonal()
        if not constant.any():
            return rest
        return Moments(rest.weight, rest.mean, rest.scatter * np.outer(~constant, ~constant))


class LinearGaussian(NamedTuple):
    """output = matrix input + offset + noise, where noise ~ N(0, `noise`)."""

    matrix: np.ndarray
    offset: np.ndarray
    noise: np.ndarray


def regress(moments: Moments, n_inputs: int) -> LinearGaussian:
    """Least squares of the later columns y on the first `n_inputs` x, and the residual covariance.

        matrix = cov(y, x) cov(x, x)⁺        noise = cov(y, y) - matrix cov(x, y)

    This is how Wu et al. (2002, section 2) fit both A and W, and H and Q. They centre the data
    first; the offset does the same here.
    """
    inputs, outputs = slice(n_inputs), slice(n_inputs, None)
    covariance, mean = moments.covariance, moments.mean
    varies = np.diag(covariance)[inputs] > (_CONSTANT * mean[inputs]) ** 2
    inverse = scaled_inverse(covariance[inputs, inputs] * np.outer(varies, varies))
    matrix = covariance[outputs, inputs] @ inverse
    noise = covariance[outputs, outputs] - matrix @ covariance[inputs, outputs]
    return LinearGaussian(matrix, mean[outputs] - matrix @ mean[inputs], (noise + noise.T) / 2)


def scaled_inverse(covariance: np.ndarray) -> np.ndarray:
    """The pseudo-inverse of (..., n, n) covariances, with rank judged on the correlations.

    Metres and millimetres thus give the same answer, and a constant variable is ignored.
    """
    scale = _scales(covariance)
    return np.linalg.pinv(covariance / scale, rcond=_RANK_TOLERANCE, hermitian=True) / scale


def nearest_covariance(matrix: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """`matrix` without the negative eigenvalues that rounding gives a singular covariance."""
    scale = _scales(reference)
    values, vectors = np.linalg.eigh(matrix / scale)
    return (vectors * np.maximum(values, 0)) @ vectors.T * np.where(np.isinf(scale), 0, scale)


def _scales(covariance: np.ndarray) -> np.ndarray:
    """The products of standard deviations; infinite for a variable that does not vary."""
    variance = np.diagonal(covariance, axis1=-2, axis2=-1)
    spread = np.sqrt(np.where(variance > 0, variance, np.inf))
    return spread[..., :, None] * spread[..., None, :]


def fit_dynamics(transitions: Moments) -> LinearGaussian:
    """The system model x[t] = A x[t-1] + b + w, from the moments of the rows (x[t-1], x[t]).

    It is equation 2 of Wu et al. (2002). W is singular when velocity is the difference of position.
    """
    size = len(transitions.mean) // 2
    dynamics = regress(transitions, size)
    noise = nearest_covariance(dynamics.noise, transitions.covariance[size:, size:])
    return dynamics._replace(noise=noise)


def condition(
    mean: np.ndarray, covariance: np.ndarray, known: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A Gaussian's mean and covariance given the entries of `known` that are not NaN."""
    seen = ~np.isnan(known)
    gain = covariance[:, seen] @ scaled_inverse(covariance[np.ix_(seen, seen)])
    given = np.where(seen, known, mean + gain @ (known - mean)[seen])
    return given, (covariance - gain @ covariance[seen]) * np.outer(~seen, ~seen)


PENALTIES = np.logspace(-3, 2, 11)
"""Multiples of the inputs' mean variance, in half decades from nearly no effect to nearly all."""


def ridge(moments: Moments, n_inputs: int, penalty: float) -> tuple[np.ndarray, np.ndarray]:
    """The (inputs, outputs) weights and the intercept. A penalty of 0 is plain least squares.

        weights = (cov(x, x) + penalty × mean variance of x × I)⁻¹ cov(x, y)

    One penalty serves all the inputs, so the caller must bring them to comparable scales.
    """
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
        return 1.0  # nothing to validate on: about halve the weights
    errors = []
    for penalty in PENALTIES[::-1]:
        weights, intercept = ridge(early, n_inputs, penalty)
        residual = np.vstack([weights, -np.eye(len(intercept))])
        spread = np.einsum("io,io->o", residual, late.scatter @ residual) / late.weight
        errors.append(((spread + (late.mean @ residual + intercept) ** 2) / scales).sum())
        if len(errors) > 1 and errors[-1] > errors[-2]:  # past the minimum; each try is a solve
            break
    return float(PENALTIES[::-1][np.argmin(errors)])
