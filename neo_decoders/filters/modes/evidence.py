"""Several encoding models z = H_j x + c_j + q_j, folded into state space.

    log p(z | x, mode j) = k_j + e_jᵀ x - ½ xᵀ J_j x + what all modes share

Modes that share Q share the term in zᵀQ⁻¹z too, so one product of the counts gives every e_j and
k_j. Only modes with their own Q pay for that term, at units² a bin.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, lapack

from neo_decoders.filters.encoding import Encoding, missing_runs
from neo_decoders.filters.moments import LinearGaussian

_PATTERNS_KEPT = 4


class Evidence(NamedTuple):
    """(bins, modes, states + 1) e then k; (modes, states, states) J; and if no unit is missing."""

    terms: np.ndarray
    information: np.ndarray
    complete: bool


class _Fold(NamedTuple):
    gain: np.ndarray
    bias: np.ndarray
    information: np.ndarray
    precisions: list[tuple[np.ndarray, float]]


def invert(noise: np.ndarray, basis: np.ndarray | None = None) -> tuple[np.ndarray, float]:
    """Q⁻¹ and log|Q|; with an orthonormal `basis` U, they are U (UᵀQU)⁻¹ Uᵀ and log|UᵀQU|."""
    factor = cholesky(noise if basis is None else basis.T @ noise @ basis, lower=True)
    lower, _ = lapack.dpotri(factor, lower=True)
    precision = lower + np.tril(lower, -1).T
    log_determinant = 2 * float(np.log(factor.diagonal()).sum())
    return precision if basis is None else basis @ precision @ basis.T, log_determinant


class ModeEncodings:
    """The modes' encoding models, ready for any set of missing units.

    Parameters
    ----------
    tuning, baseline
        (modes, units, states) H and (modes, units) c.
    noise
        (modes, units, units) Q, or (1, units, units) if they share it.
    basis
        (units, components): the filter observes the counts' projection on it.
    compared
        False leaves k_j incomplete, for a caller that is told the mode and need not compare them.
    """

    def __init__(
        self,
        tuning: np.ndarray,
        baseline: np.ndarray,
        noise: np.ndarray,
        basis: np.ndarray | None = None,
        *,
        compared: bool = True,
    ) -> None:
        self._centre, self._basis = baseline.mean(axis=0), basis
        self._shape = len(tuning), tuning.shape[2] + 1
        self._noises = list(noise) if compared and len(noise) > 1 else []
        # A baseline is the tuning to a state that is always 1.
        extended = np.concatenate([tuning, (baseline - self._centre)[:, :, None]], axis=2)
        self._encodings = [
            Encoding(LinearGaussian(np.hstack(list(group)), self._centre, covariance), basis)
            for group, covariance in zip(np.split(extended, len(noise)), noise, strict=True)
        ]
        self._complete = self._fold(np.zeros(len(self._centre), dtype=bool))
        self._folds: dict[bytes, _Fold] = {}

    def runs(self, counts: np.ndarray) -> Iterator[tuple[slice, Evidence]]:
        """The evidence of (bins, units) counts, for each run of bins that lack the same units."""
        if not np.isnan(counts).any():
            yield slice(0, len(counts)), self._weigh(counts, self._complete)
            return
        for rows, missing in missing_runs(counts):
            yield rows, self._weigh(np.where(missing, 0.0, counts[rows]), self._without(missing))

    def _weigh(self, counts: np.ndarray, fold: _Fold) -> Evidence:
        terms = (counts @ fold.gain - fold.bias).reshape(len(counts), *self._shape)
        for mode, (precision, log_determinant) in enumerate(fold.precisions):
            centred = counts - self._centre
            terms[:, mode, -1] -= (np.vecdot(centred @ precision, centred) + log_determinant) / 2
        return Evidence(terms, fold.information, fold is self._complete)

    def _without(self, missing: np.ndarray) -> _Fold:
        if not missing.any():
            return self._complete
        key = missing.tobytes()
        if (fold := self._folds.get(key)) is None:
            if len(self._folds) >= _PATTERNS_KEPT:
                self._folds.clear()
            fold = self._folds[key] = self._fold(missing)
        return fold

    def _fold(self, missing: np.ndarray) -> _Fold:
        folds, width = [each.without(missing) for each in self._encodings], self._shape[1]
        blocks = np.array(
            [
                fold.information[start : start + width, start : start + width]
                for fold in folds
                for start in range(0, len(fold.bias), width)
            ]
        )
        constant = blocks[:, -1] * np.r_[np.ones(width - 1), 0.5]
        return _Fold(
            np.hstack([fold.gain for fold in folds]),
            np.concatenate([fold.bias for fold in folds]) + constant.ravel(),
            blocks[:, :-1, :-1].copy(),
            self._precisions(~missing),
        )

    def _precisions(self, seen: np.ndarray) -> list[tuple[np.ndarray, float]]:
        """Each mode's inverse of the observed block of Q, zero elsewhere, with its log|Q|."""
        if not (self._noises and seen.any()):
            return []
        axes, block, found = None, np.ix_(seen, seen), []
        if self._basis is not None:
            axes, sizes, _ = np.linalg.svd(self._basis[seen], full_matrices=False)
            axes = axes[:, sizes > 1e-8]
        for noise in self._noises:
            precision = np.zeros_like(noise)
            precision[block], log_determinant = invert(noise[block], axes)
            found.append((precision, log_determinant))
        return found
