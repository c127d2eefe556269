"""The Kalman filter in information form, and the Rauch-Tung-Striebel smoother.

With the equation numbers of Wu et al. (2002), and e and J from `encoding`:

    time update          x⁻ = A x + b              (3)
                         P⁻ = A P Aᵀ + W           (4)
    measurement update   x = x⁻ + P (e - J x⁻)     (5)
                         P = (I + P⁻ J)⁻¹ P⁻       (6)

The paper's gain (7) is K = P⁻Hᵀ(H P⁻Hᵀ + Q)⁻¹ = P HᵀQ⁻¹, by the matrix inversion lemma. Neither W
nor P⁻ is inverted, so both may be singular. The covariances do not depend on the counts, so they
are run first, and only until they converge.

The smoother runs backward over the filter's x and P:

    C = P[t] Aᵀ P⁻[t+1]⁺
    x[t] += C (x[t+1] - x⁻[t+1])
    P[t] += C (P[t+1] - P⁻[t+1]) Cᵀ
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from neo_decoders.filters.compiled import compiled
from neo_decoders.filters.encoding import Encoding, InformationForm, missing_runs
from neo_decoders.filters.linalg import copy, has_nan, multiply, solve, symmetrise
from neo_decoders.filters.moments import LinearGaussian, scaled_inverse

CONVERGED, NEARLY_CONVERGED = 1e-12, 1e-4
"""The relative change of P in a bin below which it is held fixed.

The first is near rounding error. The second ends the updates much sooner, and serves members of an
ensemble, whose own errors are far larger.
"""

_LARGE = 24  # states, past which LAPACK is worth the overhead of calling it
_STEADY_STATE_BINS = 20_000  # a limit, for a state that the counts do not constrain
_WORTH_PRECOMPUTING = 4  # bins for each state, from which `_run_steady` repays its matrix products

_Matrices = tuple[np.ndarray, np.ndarray, np.ndarray]
"""J, A and W."""


@dataclass(slots=True)
class Belief:
    """The predicted mean and covariance of the next bin's state.

    Once P has converged under an information form, `converged` holds that form and the (1, n, n) P.
    `exact` marks a belief that was set from outside, which even a steady-state filter starts from.
    """

    mean: np.ndarray
    covariance: np.ndarray
    converged: tuple[InformationForm, np.ndarray] | None = None
    exact: bool = False

    def set(self, mean: np.ndarray, covariance: np.ndarray) -> None:
        self.mean, self.covariance = np.array(mean, float), np.array(covariance, float, order="C")
        self.converged, self.exact = None, True


class KalmanFilter:
    """A fixed model, which advances any number of beliefs.

    `prior` is the covariance of the state before any spike is seen. With `steady_state`, the
    converged gain is used in every bin that has all its units.
    """

    def __init__(
        self,
        dynamics: LinearGaussian,
        encoding: Encoding,
        prior: np.ndarray,
        *,
        steady_state: bool = False,
        tolerance: float = CONVERGED,
    ) -> None:
        self.dynamics = LinearGaussian(*(np.array(part, order="C") for part in dynamics))
        self.encoding, self.prior, self.steady_state = encoding, prior, steady_state
        self._tolerance, self._moves = tolerance, (self.dynamics.matrix, self.dynamics.noise)

    @cached_property
    def steady(self) -> Belief:
        """A belief whose covariance has converged with all units present."""
        belief, form = Belief(np.zeros(len(self.prior)), self.prior.copy()), self.encoding.complete
        table = run_covariances(belief, form, self._moves, _STEADY_STATE_BINS, self._tolerance)
        belief.converged = form, table[-1:].copy()
        return belief

    @property
    def steady_covariance(self) -> np.ndarray:
        """(states, states) the converged P."""
        return run_covariances(self.steady, self.encoding.complete, self._moves, 1, CONVERGED)[0]

    def run(self, counts: np.ndarray, belief: Belief) -> tuple[np.ndarray, np.ndarray]:
        """Filter (bins, units) counts, NaN where missing, and move `belief` on.

        Returns the (bins, states) means and (n, states, states) covariances, the last of which
        holds for all the remaining bins.
        """
        form = self.encoding.complete
        evidence = counts.dot(form.gain)
        has_gaps = math.isnan(evidence.item(0)) if len(counts) == 1 else has_nan(evidence)
        if not (has_gaps or belief.exact):
            converged = belief.converged
            if converged is None or converged[0] is not form:
                return evidence, self._filter(evidence, form, belief)
            table, (transition, drift, _) = converged[1], self.dynamics  # nearly every live bin
            run_means(evidence, form.bias, form.information, transition, drift, table, belief.mean)
            return evidence, table
        # An exact first bin is run by itself, so that a steady-state filter takes over after it.
        runs = [(slice(0, 1), np.isnan(counts[0]))] if belief.exact else []
        if (first := len(runs)) < len(counts):
            rest = missing_runs(counts[first:])
            runs += [(slice(rows.start + first, rows.stop + first), gone) for rows, gone in rest]
        tables = []
        for rows, missing in runs:
            form = self.encoding.without(missing)
            if missing.any():
                evidence[rows] = np.where(missing, 0.0, counts[rows]) @ form.gain
            table = self._filter(evidence[rows], form, belief)
            tables.append(table if rows.stop == len(counts) else expand(table, len(counts[rows])))
        return evidence, np.concatenate(tables)

    def _filter(self, evidence: np.ndarray, form: InformationForm, belief: Belief) -> np.ndarray:
        if self.steady_state and form is self.encoding.complete and not belief.exact:
            belief.covariance, belief.converged = self.steady.covariance, self.steady.converged
        belief.exact = False
        table = run_covariances(belief, form, self._moves, len(evidence), self._tolerance)
        transition, drift, _ = self.dynamics
        run_means(evidence, form.bias, form.information, transition, drift, table, belief.mean)
        return table


def expand(table: np.ndarray, n_bins: int) -> np.ndarray:
    """A covariance for every bin, from a table whose last one holds for the remaining bins."""
    return table[np.minimum(np.arange(n_bins), len(table) - 1)]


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


class _HasCovariance(Protocol):
    covariance: np.ndarray
    converged: Any


def run_covariances(
    belief: _HasCovariance,
    form: Any,
    dynamics: tuple[np.ndarray, np.ndarray],
    n_bins: int,
    tolerance: float,
) -> np.ndarray:
    """(n, states, states) P in the next bins. The last holds for any bins that remain.

    `form` has J as its ``information``, and `dynamics` is (A, W). The belief's P⁻ is moved on, and
    it is marked as converged under `form` once that changes by less than `tolerance`.
    """
    if belief.converged is not None and belief.converged[0] is form:
        return belief.converged[1]
    covariance = belief.covariance = belief.covariance.copy()
    table = np.empty((n_bins, *covariance.shape))
    run = _run_large if len(covariance) > _LARGE else _run_small
    used = run(covariance, (form.information, *dynamics), table, tolerance)
    belief.converged = (form, table[used - 1 : used].copy()) if used else None
    return table[:used].copy() if used else table


@compiled
def _run_small(covariance: np.ndarray, model: _Matrices, out: np.ndarray, tolerance: float) -> int:
    """Fill `out` with each bin's P. Returns how many bins it took to converge, or 0."""
    information, transition, noise = model
    before, work = np.empty(covariance.shape), np.empty(covariance.shape)
    for step in range(len(out)):
        copy(covariance, before)
        update_covariance(covariance, information, work)
        copy(covariance, out[step])
        predict_covariance(covariance, transition, noise, work)
        if _unchanged(covariance, before, tolerance):
            return step + 1
    return 0


def _run_large(covariance: np.ndarray, model: _Matrices, out: np.ndarray, tolerance: float) -> int:
    """`_run_small` through LAPACK."""
    information, transition, noise = model
    identity = np.eye(len(covariance))
    for step in range(len(out)):
        before = covariance.copy()
        updated = np.linalg.solve(identity + covariance @ information, covariance)
        out[step] = (updated + updated.T) / 2
        covariance[:] = transition @ out[step] @ transition.T + noise
        if _unchanged(covariance, before, tolerance):
            return step + 1
    return 0


@compiled
def predict_covariance(
    covariance: np.ndarray, transition: np.ndarray, noise: np.ndarray, work: np.ndarray
) -> None:
    """P⁻ = A P Aᵀ + W, in place. `work` is scratch of the same shape."""
    multiply(transition, covariance, work)
    for row in range(len(work)):
        for column in range(row + 1):
            total = noise[row, column]
            for inner in range(len(work)):
                total += work[row, inner] * transition[column, inner]
            covariance[row, column] = covariance[column, row] = total


@compiled
def update_covariance(covariance: np.ndarray, information: np.ndarray, work: np.ndarray) -> float:
    """P = (I + P⁻ J)⁻¹ P⁻, in place. Returns log|I + P⁻ J|, which the likelihood needs."""
    multiply(covariance, information, work)
    for row in range(len(work)):
        work[row, row] += 1.0
    log_determinant = solve(work, covariance)
    symmetrise(covariance)
    return log_determinant


@compiled
def _unchanged(new: np.ndarray, old: np.ndarray, tolerance: float) -> bool:
    for row in range(len(new)):
        for column in range(row + 1):
            change = new[row, column] - old[row, column]
            if change * change > tolerance**2 * abs(new[row, row] * new[column, column]):
                return False
    return True


@compiled
def run_means(
    evidence: np.ndarray,
    bias: np.ndarray,
    information: np.ndarray,
    transition: np.ndarray,
    drift: np.ndarray,
    covariances: np.ndarray,
    mean: np.ndarray,
) -> None:
    """Equations 3 and 5: turn (bins, states) Gᵀz into each bin's x, in place.

    `mean` is x⁻: that of the first bin on entry, and of the bin after the last on return.
    """
    size, n_stepped = len(mean), len(evidence)
    if n_stepped > len(covariances) + _WORTH_PRECOMPUTING * size:
        n_stepped = len(covariances)
    innovation = np.empty(size)
    for step in range(n_stepped):
        which = min(step, len(covariances) - 1)
        for row in range(size):
            total = evidence[step, row] - bias[row]
            for column in range(size):
                total -= information[row, column] * mean[column]
            innovation[row] = total
        for row in range(size):
            total = mean[row]
            for column in range(size):
                total += covariances[which, row, column] * innovation[column]
            evidence[step, row] = total
        _affine(transition, evidence[step], drift, mean)
    if n_stepped < len(evidence):
        rest = evidence[n_stepped - 1 :]
        _run_steady(rest, bias, information, transition, drift, covariances[-1])
        _affine(transition, rest[-1], drift, mean)


@compiled
def _run_steady(
    rows: np.ndarray,
    bias: np.ndarray,
    information: np.ndarray,
    transition: np.ndarray,
    drift: np.ndarray,
    covariance: np.ndarray,
) -> None:
    """With P fixed, the two updates are one linear step. The first row holds an x already.

    x[t] = (I - PJ) A x[t-1] + P Gᵀz[t] + (I - PJ) b - P Gᵀc
    """
    size = len(bias)
    kept, carried = np.empty((size, size)), np.empty((size, size))
    multiply(covariance, information, kept)
    for row in range(size):
        for column in range(size):
            kept[row, column] = (row == column) - kept[row, column]
    multiply(kept, transition, carried)
    offset, state = np.zeros(size), np.empty(size)
    _affine(covariance, -bias, offset, state)
    _affine(kept, drift, state, offset)
    for step in range(1, len(rows)):
        before, evidence = rows[step - 1], rows[step]
        for row in range(size):
            past, present = offset[row], 0.0
            for column in range(size):
                past += carried[row, column] * before[column]
                present += covariance[row, column] * evidence[column]
            state[row] = past + present
        for row in range(size):
            evidence[row] = state[row]


@compiled
def _affine(matrix: np.ndarray, vector: np.ndarray, offset: np.ndarray, out: np.ndarray) -> None:
    """out = matrix vector + offset"""
    for row in range(len(out)):
        total = offset[row]
        for column in range(len(vector)):
            total += matrix[row, column] * vector[column]
        out[row] = total


@compiled
def _run_backward(
    means: np.ndarray,
    covariances: np.ndarray,
    predicted_means: np.ndarray,
    predicted_covariances: np.ndarray,
    gains: np.ndarray,
) -> None:
    size = means.shape[1]
    correction, work = np.empty((size, size)), np.empty((size, size))
    for step in range(len(means) - 2, -1, -1):
        which = min(step, len(gains) - 1)
        for row in range(size):
            for column in range(size):
                innovation = means[step + 1, column] - predicted_means[step, column]
                means[step, row] += gains[which, row, column] * innovation
                correction[row, column] = (
                    covariances[step + 1, row, column] - predicted_covariances[which, row, column]
                )
        predict_covariance(correction, gains[which], covariances[step], work)
        copy(correction, covariances[step])
