"""The encoding models of several modes, z = H_j x + c_j + q_j, in information form.

The likelihood of Wu et al. (2004, equation 3) is, with e and J as in `filters.encoding`,

    log p(z | x, mode j) = k_j + e_jᵀ x - ½ xᵀ J_j x + what all modes share

Modes that share Q share the term in zᵀQ⁻¹z too, so one product of the counts gives every e_j and
k_j. Only modes with their own Q pay for that term, at units² a bin.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, lapack

from neo_decoders.filters.encoding import Encoding, missing_runs, observed_axes
from neo_decoders.filters.moments import LinearGaussian

_PATTERNS_KEPT = 4  # sets of missing units that are cached: few, as each may hold every Q⁻¹


class Evidence(NamedTuple):
    """(bins, modes, states + 1) e then k; (modes, states, states) J; and if no unit is missing."""

    terms: np.ndarray
    information: np.ndarray
    complete: bool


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
        self._complete = self._form(np.zeros(len(self._centre), dtype=bool))
        self._forms: dict[bytes, _Form] = {}

    def runs(self, counts: np.ndarray) -> Iterator[tuple[slice, Evidence]]:
        """The evidence of (bins, units) counts, for each run of bins that lack the same units."""
        if not np.isnan(counts).any():
            yield slice(0, len(counts)), self._evidence(counts, self._complete)
            return
        for rows, missing in missing_runs(counts):
            yield rows, self._evidence(np.where(missing, 0.0, counts[rows]), self._without(missing))

    def _evidence(self, counts: np.ndarray, form: _Form) -> Evidence:
        terms = (counts @ form.gain - form.bias).reshape(len(counts), *self._shape)
        for mode, (precision, log_determinant) in enumerate(form.precisions):
            centred = counts - self._centre
            terms[:, mode, -1] -= (np.vecdot(centred @ precision, centred) + log_determinant) / 2
        return Evidence(terms, form.information, form is self._complete)

    def _without(self, missing: np.ndarray) -> _Form:
        if not missing.any():
            return self._complete
        key = missing.tobytes()
        if (form := self._forms.get(key)) is None:
            if len(self._forms) >= _PATTERNS_KEPT:
                self._forms.clear()
            form = self._forms[key] = self._form(missing)
        return form

    def _form(self, missing: np.ndarray) -> _Form:
        forms, width = [each.without(missing) for each in self._encodings], self._shape[1]
        blocks = np.array(
            [
                form.information[start : start + width, start : start + width]
                for form in forms
                for start in range(0, len(form.bias), width)
            ]
        )
        constant = blocks[:, -1] * np.r_[np.ones(width - 1), 0.5]
        return _Form(
            np.hstack([form.gain for form in forms]),
            np.concatenate([form.bias for form in forms]) + constant.ravel(),
            blocks[:, :-1, :-1].copy(),
            self._precisions(~missing),
        )

    def _precisions(self, seen: np.ndarray) -> list[tuple[np.ndarray, float]]:
        """Each mode's inverse of the observed block of Q, zero elsewhere, with its log|Q|."""
        if not (self._noises and seen.any()):
            return []
        axes, block, found = None, np.ix_(seen, seen), []
        if self._basis is not None:
            axes = observed_axes(self._basis, seen, self._noises[0])
        for noise in self._noises:
            precision = np.zeros_like(noise)
            precision[block], log_determinant = invert(noise[block], axes)
            found.append((precision, log_determinant))
        return found


class _Form(NamedTuple):
    """The modes' information forms side by side, and each one's own Q⁻¹ and log|Q| if any."""

    gain: np.ndarray
    bias: np.ndarray
    information: np.ndarray
    precisions: list[tuple[np.ndarray, float]]


def invert(noise: np.ndarray, basis: np.ndarray | None = None) -> tuple[np.ndarray, float]:
    """Q⁻¹ and log|Q|; with a `basis` U, they are U (UᵀQU)⁻¹ Uᵀ and log|UᵀQU|."""
    factor = cholesky(noise if basis is None else basis.T @ noise @ basis, lower=True)
    lower, _ = lapack.dpotri(factor, lower=True)
    precision = lower + np.tril(lower, -1).T
    log_determinant = 2 * float(np.log(factor.diagonal()).sum())
    return precision if basis is None else basis @ precision @ basis.T, log_determinant
