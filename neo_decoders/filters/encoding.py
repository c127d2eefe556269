"""The encoding model, and its information form.

    z = H x + c + q        q ~ N(0, Q)

This is the generative model of Wu et al. (2002, equation 1), with an offset c in place of their
centring. In information form, all that a bin's counts say about the state is

    e = Gᵀ(z - c)    the information vector, with G = Q⁻¹H
    J = HᵀG          the information matrix

Both are of the state's size, so the filter inverts no units-by-units matrix from bin to bin.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from neo_decoders.filters.moments import LinearGaussian, Moments, regress

_NOISE_FLOOR = 1e-10  # of each unit's own variance: keeps Q invertible if a unit has no noise
_CONSTANT = 1e-11  # a standard deviation this small beside the mean is rounding
_PATTERNS_KEPT = 32  # sets of missing units whose information form is cached


def automatic_shrinkage(n_units: int, n_bins: float) -> float:
    """How far Q is pulled toward its diagonal: not at all from ten bins a unit upward.

    The error of a sample covariance grows with units / bins, and at 1 it is singular. The threshold
    was set by hand, so that ample data gives the paper's plain estimate.
    """
    return float(np.clip(n_units / n_bins - 0.1, 0, 1))


def fit_encoding(moments: Moments, n_states: int, shrinkage: float | None = None) -> LinearGaussian:
    """H, c and Q from the moments of the rows (x, z). Q is shrunk toward its diagonal.

    `shrinkage` runs from 0 to 1; None chooses it from the number of bins a unit.
    """
    matrix, offset, noise = regress(moments, n_states)
    variance = np.diag(moments.covariance)[n_states:]
    varies = variance > _CONSTANT**2 * moments.mean[n_states:] ** 2
    if shrinkage is None:
        shrinkage = automatic_shrinkage(int(varies.sum()), moments.weight)
    # A constant unit gets no tuning and independent noise, whose size then has no effect.
    diagonal = np.where(varies, np.maximum(np.diag(noise), 0) + _NOISE_FLOOR * variance, 1.0)
    noise *= (1 - shrinkage) * np.outer(varies, varies)
    np.fill_diagonal(noise, diagonal)
    return LinearGaussian(matrix * varies[:, None], offset, noise)


def principal_axes(
    covariance: np.ndarray, n_components: float, scales: np.ndarray | None = None
) -> np.ndarray:
    """(units, n) the projection on the leading principal components (Wu et al. 2004, II-A).

    There are `n_components`, or enough to hold that fraction of the variance. They are those of the
    units divided by their `scales`.
    """
    scales = np.ones(len(covariance)) if scales is None else scales
    values, vectors = np.linalg.eigh(covariance / np.outer(scales, scales))
    if n_components < 1:
        held = np.cumsum(values[::-1]) / values.sum()
        n_components = int(np.searchsorted(held, n_components)) + 1
    return np.ascontiguousarray(vectors[:, ::-1][:, : int(n_components)] / scales[:, None])


def observed_axes(basis: np.ndarray, seen: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """(seen units, rank) independent axes that span the `seen` rows of a projection `basis`.

    The rank is judged with each unit in multiples of its own noise.
    """
    spread = np.sqrt(noise.diagonal())[:, None]
    scaled = basis * spread
    axes, sizes, _ = np.linalg.svd(scaled[seen], full_matrices=False)
    return axes[:, sizes > 1e-8 * np.abs(scaled).max()] / spread[seen]


class InformationForm(NamedTuple):
    """G (units, states), Gᵀc (states,) and J (states, states) for one set of observed units."""

    gain: np.ndarray
    bias: np.ndarray
    information: np.ndarray


class Encoding:
    """An encoding model that gives its information form for any set of missing units.

    With a (units, components) `basis`, the filter observes the counts' projection on it.
    """

    def __init__(self, model: LinearGaussian, basis: np.ndarray | None = None) -> None:
        self.model, self.basis = model, basis
        self.complete = self._form(self._solve(np.ones(len(model.offset), dtype=bool)))
        self._forms: dict[bytes, InformationForm] = {}

    def without(self, missing: np.ndarray) -> InformationForm:
        """The form with the (units,) `missing` ones marginalised out. Their rows of G are zero."""
        if not missing.any():
            return self.complete
        key = missing.tobytes()
        if key not in self._forms:
            if len(self._forms) >= _PATTERNS_KEPT:
                self._forms.clear()
            # Solve the smaller block of Q: that of the missing units, or that of the others.
            few = self.basis is None and missing.mean() < 0.5
            self._forms[key] = self._form(self._downdate(missing) if few else self._solve(~missing))
        return self._forms[key]

    def _form(self, gain: np.ndarray) -> InformationForm:
        information = self.model.matrix.T @ gain
        gain = np.ascontiguousarray(gain)
        return InformationForm(gain, self.model.offset @ gain, (information + information.T) / 2)

    def _solve(self, seen: np.ndarray) -> np.ndarray:
        """G from the observed units' own block of Q."""
        gain = np.zeros(self.model.matrix.shape)
        if not seen.any():
            return gain
        matrix = self.model.matrix[seen]
        noise = self.model.noise if seen.all() else self.model.noise[np.ix_(seen, seen)]
        if self.basis is None:
            gain[seen] = cho_solve(cho_factor(noise, check_finite=False), matrix)
        else:
            axes = observed_axes(self.basis, seen, self.model.noise)
            gain[seen] = axes @ np.linalg.solve(axes.T @ noise @ axes, axes.T @ matrix)
        return gain

    def _downdate(self, missing: np.ndarray) -> np.ndarray:
        """G - Λ[:, m] Λ[m, m]⁻¹ G[m], with Λ = Q⁻¹: only the missing units' block is solved."""
        columns, whole = self._precision[:, missing], self.complete.gain
        gain = whole - columns @ np.linalg.solve(columns[missing], whole[missing])
        gain[missing] = 0
        return gain

    @cached_property
    def _precision(self) -> np.ndarray:
        return cho_solve(cho_factor(self.model.noise), np.eye(len(self.model.noise)))


def missing_runs(counts: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """The runs of bins that lack the same units, each with its (units,) mask of them."""
    missing = np.isnan(counts)
    changes = (np.flatnonzero((missing[1:] != missing[:-1]).any(axis=1)) + 1).tolist()
    for start, stop in zip([0, *changes], [*changes, len(counts)], strict=True):
        yield slice(start, stop), missing[start]
