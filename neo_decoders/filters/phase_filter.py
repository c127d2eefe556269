"""The filter over movement phases, with a Gaussian state in each.

All phases share A, W, H and Q, and so one covariance P. Each has its own probability and mean:

    weigh     p_k ∝ p_k⁻ N(s; x_k⁻ H + c_k, Hᵀ P⁻ H + Q) ^ TEMPER
    update    x_k = x_k⁻ + (e_k - x_k⁻ J) P          e_k = (s - c_k) Q⁻¹ Hᵀ,   J = H Q⁻¹ Hᵀ
    predict   p_k⁻ = Σ_j p_j T_jk                    x_k⁻ = (Σ_j p_j T_jk x_j / p_k⁻) A + b_k

A bin costs time in proportion to the number of phases, not its square, because T is sparse.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from neo_decoders.filters.compiled import compiled
from neo_decoders.filters.kalman import run_covariances
from neo_decoders.filters.moments import condition
from neo_decoders.filters.phases import Phases

TEMPER = 0.6
"""The power of the likelihood. Below 1, since successive bins' noise is not independent."""

JUMP_RATE = 0.002
"""How often a second the movement enters a phase by a route that training never took."""


class Chain(NamedTuple):
    """What `predict` needs. A jump into a phase has probability `jumps` and lands on its centre."""

    sources: np.ndarray
    targets: np.ndarray
    probabilities: np.ndarray
    jumps: np.ndarray
    centres: np.ndarray
    transition: np.ndarray
    drifts: np.ndarray


class PhaseFold(NamedTuple):
    """A phase model's likelihood, folded for signals that have a given information matrix."""

    gain: np.ndarray  # (signals, states)
    information: np.ndarray  # J
    biases: np.ndarray  # (phases, states) c_k Q⁻¹ Hᵀ
    offset_gain: np.ndarray  # (signals, phases)
    offset_cost: np.ndarray  # (phases,) ½ c_k Q⁻¹ c_kᵀ


@dataclass(slots=True)
class PhaseBelief:
    """The next bin's predicted (phases,) probabilities, (phases, states) means and covariance."""

    probabilities: np.ndarray
    means: np.ndarray
    covariance: np.ndarray


@compiled
def update(
    evidence: np.ndarray,
    fold: PhaseFold,
    covariance: np.ndarray,
    means: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Correct each phase's mean, and add the state's share of its log-likelihood to `scores`."""
    surprises, biases = np.dot(means, fold.information), fold.biases
    for phase in range(len(means)):
        total = 0.0
        for state in range(len(evidence)):
            own = evidence[state] - biases[phase, state]
            surprises[phase, state] = own - surprises[phase, state]
            total += means[phase, state] * (own + surprises[phase, state])
        scores[phase] += total / 2
    corrections = np.dot(surprises, covariance)
    for phase in range(len(means)):
        total = 0.0
        for state in range(len(evidence)):
            total += surprises[phase, state] * corrections[phase, state]
            means[phase, state] += corrections[phase, state]
        scores[phase] += total / 2


@compiled
def weigh(scores: np.ndarray, probabilities: np.ndarray) -> None:
    """Multiply `probabilities` by the tempered likelihoods, and normalise them."""
    best, total = -np.inf, 0.0
    for score in scores:
        best = score if score > best else best
    for phase in range(len(scores)):
        probabilities[phase] *= np.exp(TEMPER * (scores[phase] - best))
        total += probabilities[phase]
    for phase in range(len(scores)):
        probabilities[phase] /= total


@compiled
def collapse(
    probabilities: np.ndarray, means: np.ndarray, mean: np.ndarray, spread: np.ndarray
) -> None:
    """Fill `mean` and `spread` with the mean and scatter of the phases' leading states."""
    for row in range(len(mean)):
        total = 0.0
        for phase in range(len(means)):
            total += probabilities[phase] * means[phase, row]
        mean[row] = total
        for column in range(row + 1):
            total = 0.0
            for phase in range(len(means)):
                apart = (means[phase, row] - mean[row]) * (means[phase, column] - mean[column])
                total += probabilities[phase] * apart
            spread[row, column] = spread[column, row] = total


@compiled
def predict(chain: Chain, probabilities: np.ndarray, means: np.ndarray) -> None:
    """Move the probabilities and means on by one bin, in place."""
    sources, targets, chances, jumps, centres, transition, drifts = chain
    arrived, mixed = np.zeros(len(means)), np.zeros(means.shape)
    for link in range(len(sources)):
        source, target = sources[link], targets[link]
        flow = probabilities[source] * chances[link]
        arrived[target] += flow
        for state in range(means.shape[1]):
            mixed[target, state] += flow * means[source, state]
    moved = np.dot(mixed, transition)
    for phase in range(len(means)):
        probabilities[phase] = arrived[phase] + jumps[phase]
        share = 1 / probabilities[phase]
        for state in range(means.shape[1]):
            landed = arrived[phase] * drifts[phase, state] + jumps[phase] * centres[phase, state]
            means[phase, state] = (moved[phase, state] + landed) * share


class PhaseFilter:
    """A fixed phase model, which advances any number of beliefs and reports `n_outputs` states."""

    def __init__(self, phases: Phases, bin_size: float, n_outputs: int) -> None:
        self.phases = phases = Phases(*map(np.ascontiguousarray, phases))
        self.n_outputs = n_outputs
        self._chain = Chain(
            phases.sources.astype(np.uint32),
            phases.targets.astype(np.uint32),
            phases.probabilities,
            JUMP_RATE * bin_size * phases.occupancy,
            phases.centres,
            phases.transition,
            phases.drifts,
        )
        self._dynamics = phases.transition.T.copy(), phases.transition_noise
        self.complete = self.fold(np.eye(len(phases.noise)))

    def fold(self, information: np.ndarray) -> PhaseFold:
        """The likelihood when the observed units hold `information` about the signals.

        It is the identity with every unit present. Whatever Q has beyond the identity belongs to
        the signals themselves, and does not change as units go missing.
        """
        phases, identity = self.phases, np.eye(len(information))
        weights = np.linalg.inv(identity + (phases.noise - identity) @ information)
        gain, offset_gain = weights @ phases.tuning.T, weights @ phases.offsets.T
        seen_offsets = phases.offsets @ information
        folded = phases.tuning @ information @ gain
        cost = (seen_offsets * offset_gain.T).sum(axis=1) / 2
        return PhaseFold(gain, (folded + folded.T) / 2, seen_offsets @ gain, offset_gain, cost)

    def begin(self) -> PhaseBelief:
        phases = self.phases
        return PhaseBelief(phases.initial.copy(), phases.centres.copy(), phases.scatter.copy())

    def given(self, known: np.ndarray) -> PhaseBelief:
        """The belief about a bin whose (states,) `known` entries, those not NaN, are certain."""
        phases, seen = self.phases, ~np.isnan(known)
        apart = (known - phases.centres)[:, seen]
        pulls = np.linalg.solve(phases.scatter[np.ix_(seen, seen)], apart.T).T
        probabilities = phases.occupancy.copy()
        weigh(-(apart * pulls).sum(axis=1) / 2, probabilities)
        means = phases.centres + pulls @ phases.scatter[seen]
        covariance = condition(phases.centres[0], phases.scatter, known)[1]
        return PhaseBelief(np.maximum(probabilities, 1e-100), means, covariance)

    def run(
        self, signals: np.ndarray, fold: PhaseFold, belief: PhaseBelief
    ) -> tuple[np.ndarray, np.ndarray]:
        """Filter (bins, signals) and move `belief` on. Returns each bin's mean and covariance."""
        size, probabilities, means = self.n_outputs, belief.probabilities, belief.means
        table = np.empty((len(signals) + 1, *belief.covariance.shape))
        work = np.empty_like(belief.covariance)
        used = run_covariances(belief.covariance, fold.information, *self._dynamics, work, table)
        last = (used or len(signals)) - 1
        mean, spread = np.empty((len(signals), size)), np.empty((len(signals), size, size))
        for step, signal in enumerate(signals):
            scores, covariance = (
                signal @ fold.offset_gain - fold.offset_cost,
                table[min(step, last)],
            )
            update(signal @ fold.gain, fold, covariance, means, scores)
            weigh(scores, probabilities)
            collapse(probabilities, means, mean[step], spread[step])
            spread[step] += covariance[:size, :size]
            predict(self._chain, probabilities, means)
        return mean, spread
