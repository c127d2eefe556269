"""The Kalman filter on folded observations.

    predict   x⁻ = A x + b                 P⁻ = A P Aᵀ + W
    update    x = x⁻ + P (e - J x⁻)        P = (I + P⁻ J)⁻¹ P⁻

Here e = Gᵀ(z - c) is a bin's evidence. Neither W nor P⁻ is inverted, so both may be singular. The
covariances do not depend on the counts, so they are run first, and only until they converge.

The Rauch-Tung-Striebel smoother, run backward over the filter's x and P.

C = P[t] Aᵀ P⁻[t+1]⁺
x[t] += C (x[t+1] - x⁻[t+1])
P[t] += C (P[t+1] - P⁻[t+1]) Cᵀ
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from neo_decoders.filters.compiled import compiled
from neo_decoders.filters.encoding import Encoding, Fold, missing_runs
from neo_decoders.filters.linalg import copy, has_nan, multiply, solve, symmetrise
from neo_decoders.filters.moments import LinearGaussian, scaled_inverse

CONVERGED, NEARLY_CONVERGED = 1e-12, 1e-4
"""How little P changes in a bin, beside its size, once it is no longer updated."""

_LARGE = 24  # states, past which LAPACK is worth the overhead of calling it
_STEADY_STATE_BINS = 20_000
_WORTH_FOLDING = 4  # bins for each state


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


def run_covariances(
    covariance: np.ndarray,
    information: np.ndarray,
    transition: np.ndarray,
    noise: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
    tolerance: float,
) -> int:
    """Fill `out` with each bin's P until it converges; return that bin's number plus 1, or 0.

    `covariance` goes in as the first bin's P⁻ and comes out as the next one's. The last matrix of
    `out` is scratch.
    """
    run = _run_large if len(covariance) > _LARGE else _run_small
    return run(covariance, information, transition, noise, work, out, tolerance)


def _run_large(
    covariance: np.ndarray,
    information: np.ndarray,
    transition: np.ndarray,
    noise: np.ndarray,
    before: np.ndarray,
    out: np.ndarray,
    tolerance: float,
) -> int:
    identity = np.eye(len(covariance))
    for step in range(len(out) - 1):
        before[:] = covariance
        updated = np.linalg.solve(identity + covariance @ information, covariance)
        out[step] = (updated + updated.T) / 2
        covariance[:] = transition @ out[step] @ transition.T + noise
        if _unchanged(covariance, before, tolerance):
            return step + 1
    return 0


@compiled
def _run_small(
    covariance: np.ndarray,
    information: np.ndarray,
    transition: np.ndarray,
    noise: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
    tolerance: float,
) -> int:
    before = out[-1]
    for step in range(len(out) - 1):
        copy(covariance, before)
        update_covariance(covariance, information, work)
        copy(covariance, out[step])
        predict_covariance(covariance, transition, noise, work)
        if _unchanged(covariance, before, tolerance):
            return step + 1
    return 0


@compiled
def _affine(matrix: np.ndarray, vector: np.ndarray, offset: np.ndarray, out: np.ndarray) -> None:
    """out = matrix vector + offset"""
    for row in range(len(out)):
        total = offset[row]
        for column in range(len(vector)):
            total += matrix[row, column] * vector[column]
        out[row] = total


@compiled
def _run_settled(
    rows: np.ndarray,
    bias: np.ndarray,
    information: np.ndarray,
    transition: np.ndarray,
    drift: np.ndarray,
    covariance: np.ndarray,
) -> None:
    """With P fixed, predict and update fold into one step. The first row holds an x already.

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
def run_means(
    evidence: np.ndarray,
    bias: np.ndarray,
    information: np.ndarray,
    transition: np.ndarray,
    drift: np.ndarray,
    covariances: np.ndarray,
    mean: np.ndarray,
) -> None:
    """Turn (bins, states) Gᵀz into each bin's x, in place. `mean` is x⁻, before and after."""
    size, n_stepped = len(mean), len(evidence)
    if n_stepped > len(covariances) + _WORTH_FOLDING * size:
        n_stepped = len(covariances)
    surprise = np.empty(size)
    for step in range(n_stepped):
        which = min(step, len(covariances) - 1)
        for row in range(size):
            total = evidence[step, row] - bias[row]
            for column in range(size):
                total -= information[row, column] * mean[column]
            surprise[row] = total
        for row in range(size):
            total = mean[row]
            for column in range(size):
                total += covariances[which, row, column] * surprise[column]
            evidence[step, row] = total
        _affine(transition, evidence[step], drift, mean)
    if n_stepped < len(evidence):
        rest = evidence[n_stepped - 1 :]
        _run_settled(rest, bias, information, transition, drift, covariances[-1])
        _affine(transition, rest[-1], drift, mean)


@dataclass(slots=True)
class Belief:
    """The predicted mean and covariance of the next bin's state.

    Once the covariance has converged under a fold, `settled` holds that fold and the (1, n, n) P.
    `exact` marks a belief that was given from outside, which even a steady-state filter honours.
    """

    mean: np.ndarray
    covariance: np.ndarray
    settled: tuple[Fold, np.ndarray] | None = None
    exact: bool = False

    def set(self, mean: np.ndarray, covariance: np.ndarray) -> None:
        self.mean, self.covariance = np.array(mean, float), np.array(covariance, float, order="C")
        self.settled, self.exact = None, True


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
    ) -> None:
        self.dynamics = LinearGaussian(*(np.array(part, order="C") for part in dynamics))
        self.encoding, self.prior, self.steady_state = encoding, prior, steady_state
        self.tolerance = CONVERGED

    @cached_property
    def steady(self) -> Belief:
        """A belief whose covariance has converged with all units present."""
        belief, fold = Belief(np.zeros(len(self.prior)), self.prior.copy()), self.encoding.complete
        belief.settled = fold, self._covariances(belief, fold, _STEADY_STATE_BINS)[-1:].copy()
        return belief

    @property
    def steady_covariance(self) -> np.ndarray:
        """(states, states) the converged P."""
        return self._covariances(self.steady, self.encoding.complete, 1)[0]

    def run(self, counts: np.ndarray, belief: Belief) -> tuple[np.ndarray, np.ndarray]:
        """Filter (bins, units) counts, NaN where missing, and move `belief` on.

        Returns the (bins, states) means and (n, states, states) covariances, the last of which
        holds for all the remaining bins.
        """
        fold = self.encoding.complete
        evidence = counts.dot(fold.gain)
        has_gaps = math.isnan(evidence.item(0)) if len(counts) == 1 else has_nan(evidence)
        if not (has_gaps or belief.exact):
            settled = belief.settled
            if settled is None or settled[0] is not fold:
                return evidence, self._filter(evidence, fold, belief)
            table, (transition, drift, _) = settled[1], self.dynamics  # nearly every live bin
            run_means(evidence, fold.bias, fold.information, transition, drift, table, belief.mean)
            return evidence, table
        runs = [(slice(0, 1), np.isnan(counts[0]))] if belief.exact else []
        if (first := len(runs)) < len(counts):
            rest = missing_runs(counts[first:])
            runs += [(slice(rows.start + first, rows.stop + first), gone) for rows, gone in rest]
        tables = []
        for rows, missing in runs:
            fold = self.encoding.without(missing)
            if missing.any():
                evidence[rows] = np.where(missing, 0.0, counts[rows]) @ fold.gain
            table = self._filter(evidence[rows], fold, belief)
            tables.append(table if rows.stop == len(counts) else expand(table, len(counts[rows])))
        return evidence, np.concatenate(tables)

    def _filter(self, evidence: np.ndarray, fold: Fold, belief: Belief) -> np.ndarray:
        if self.steady_state and fold is self.encoding.complete and not belief.exact:
            belief.covariance, belief.settled = self.steady.covariance, self.steady.settled
        belief.exact = False
        table = self._covariances(belief, fold, len(evidence))
        transition, drift, _ = self.dynamics
        run_means(evidence, fold.bias, fold.information, transition, drift, table, belief.mean)
        return table

    def _covariances(self, belief: Belief, fold: Fold, n_bins: int) -> np.ndarray:
        if belief.settled is not None and belief.settled[0] is fold:
            return belief.settled[1]
        covariance = belief.covariance = belief.covariance.copy()
        table, work = np.empty((n_bins + 1, *covariance.shape)), np.empty_like(covariance)
        transition, _, noise = self.dynamics
        used = run_covariances(
            covariance, fold.information, transition, noise, work, table, self.tolerance
        )
        belief.settled = (fold, table[used - 1 : used].copy()) if used else None
        return table[:used].copy() if used else table[:n_bins]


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
