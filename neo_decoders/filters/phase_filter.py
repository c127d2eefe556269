"""The filter over movement phases, with a Gaussian state in each.

All phases share A, W, H and Q, and so one covariance P. Each has its own probability and mean:

    weigh     p_k ∝ p_k⁻ N(s; x_k⁻ H + c_k, Hᵀ P⁻ H + Q) ^ TEMPER
    update    x_k = x_k⁻ + (e_k - x_k⁻ J) P          e_k = (s - c_k) Q⁻¹ Hᵀ,   J = H Q⁻¹ Hᵀ
    predict   p_k⁻ = Σ_j p_j T_jk                    x_k⁻ = (Σ_j p_j T_jk x_j / p_k⁻) A + b_k

A bin costs time in proportion to the number of phases, not its square, because T is sparse.
Arrays have the phases on their last axis, along which the processor's vector units run.
"""

from dataclasses import dataclass, field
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

_LEAST_LOG_RATIO = -200.0  # keeps clear of subnormal numbers, which are slow


class PhaseFold(NamedTuple):
    """A phase model's likelihood, folded for signals that have a given information matrix."""

    gain: np.ndarray  # (signals, states)
    information: np.ndarray  # J
    biases: np.ndarray  # (states, phases) c_k Q⁻¹ Hᵀ
    offset_gain: np.ndarray  # (signals, phases)
    offset_cost: np.ndarray  # (phases,) ½ c_k Q⁻¹ c_kᵀ


@dataclass(slots=True)
class PhaseBelief:
    """The next bin's predicted (phases,) probabilities, (states, phases) means and covariance."""

    probabilities: np.ndarray
    means: np.ndarray
    covariance: np.ndarray
    work: np.ndarray = field(init=False, repr=False)

    def __post_init__(self) -> None:
        self.work = np.empty((2, *self.means.shape))  # kept, since fresh pages are slow


@compiled
def update(
    evidence: np.ndarray,
    biases: np.ndarray,
    information: np.ndarray,
    covariance: np.ndarray,
    means: np.ndarray,
    scores: np.ndarray,
    work: np.ndarray,
) -> None:
    """Correct each phase's mean, and add the state's share of its log-likelihood to `scores`."""
    surprises = np.dot(information, means, work[0])
    for state in range(len(means)):
        mean, surprise, bias, seen = means[state], surprises[state], biases[state], evidence[state]
        for phase in range(len(scores)):
            own = seen - bias[phase]
            surprise[phase] = own - surprise[phase]
            scores[phase] += 0.5 * mean[phase] * (own + surprise[phase])
    corrections = np.dot(covariance, surprises, work[1])
    for state in range(len(means)):
        mean, surprise, correction = means[state], surprises[state], corrections[state]
        for phase in range(len(scores)):
            scores[phase] += 0.5 * surprise[phase] * correction[phase]
            mean[phase] += correction[phase]


@compiled
def weigh(scores: np.ndarray, probabilities: np.ndarray) -> None:
    """Multiply `probabilities` by the tempered likelihoods, and normalise them."""
    best, total = -np.inf, 0.0
    for score in scores:
        best = score if score > best else best
    for phase in range(len(scores)):
        probabilities[phase] *= np.exp(max(TEMPER * (scores[phase] - best), _LEAST_LOG_RATIO))
        total += probabilities[phase]
    for phase in range(len(scores)):
        probabilities[phase] /= total


@compiled
def collapse(
    probabilities: np.ndarray,
    means: np.ndarray,
    within: np.ndarray,
    mean: np.ndarray,
    covariance: np.ndarray,
) -> None:
    """Fill `mean` and `covariance` with those of the whole mixture, for its leading states."""
    weighted = np.empty(len(probabilities))
    for row in range(len(mean)):
        mean[row] = np.dot(probabilities, means[row])
        for phase in range(len(probabilities)):
            weighted[phase] = probabilities[phase] * (means[row, phase] - mean[row])
        for column in range(row + 1):
            between = np.dot(weighted, means[column])
            covariance[row, column] = covariance[column, row] = within[row, column] + between


@compiled
def predict(
    sources: np.ndarray,
    targets: np.ndarray,
    chances: np.ndarray,
    jumps: np.ndarray,
    centres: np.ndarray,
    transition: np.ndarray,
    drifts: np.ndarray,
    probabilities: np.ndarray,
    means: np.ndarray,
    work: np.ndarray,
) -> None:
    """Move the probabilities and means on by one bin, in place. A jump lands on the centre."""
    arrived, mixed = np.zeros(len(jumps)), work[0].reshape(len(jumps), len(means))
    by_phase = work[1].reshape(mixed.shape)  # so that each link moves one contiguous row
    for phase in range(len(jumps)):
        for state in range(len(means)):
            by_phase[phase, state], mixed[phase, state] = means[state, phase], 0.0
    for link in range(len(sources)):
        source, target = sources[link], targets[link]
        flow = probabilities[source] * chances[link]
        if flow > jumps[target]:  # most links bring less than a jump does, and are skipped
            arrived[target] += flow
            for state in range(len(means)):
                mixed[target, state] += flow * by_phase[source, state]
    moved = np.dot(transition, mixed.T, work[1])
    for phase in range(len(jumps)):
        probabilities[phase] = arrived[phase] + jumps[phase]
    for state in range(len(means)):
        out, carried, drift, centre = means[state], moved[state], drifts[state], centres[state]
        for phase in range(len(jumps)):
            landed = arrived[phase] * drift[phase] + jumps[phase] * centre[phase]
            out[phase] = (carried[phase] + landed) / probabilities[phase]


class PhaseFilter:
    """A fixed phase model, which advances any number of beliefs and reports `n_outputs` states."""

    def __init__(self, phases: Phases, bin_size: float, n_outputs: int) -> None:
        self.phases = phases = Phases(*map(np.ascontiguousarray, phases))
        self.n_outputs = n_outputs
        transition = phases.transition.T.copy()
        self._dynamics = transition, phases.transition_noise
        self._chain = (
            phases.sources.astype(np.uint32),
            phases.targets.astype(np.uint32),
            phases.probabilities,
            JUMP_RATE * bin_size * phases.occupancy,
            phases.centres.T.copy(),
            transition,
            phases.drifts.T.copy(),
        )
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
        return PhaseFold(gain, (folded + folded.T) / 2, gain.T @ seen_offsets.T, offset_gain, cost)

    def begin(self) -> PhaseBelief:
        phases = self.phases
        return PhaseBelief(phases.initial.copy(), phases.centres.T.copy(), phases.scatter.copy())

    def given(self, known: np.ndarray) -> PhaseBelief:
        """The belief about a bin whose (states,) `known` entries, those not NaN, are certain."""
        phases, seen = self.phases, ~np.isnan(known)
        apart = (known - phases.centres)[:, seen]
        pulls = np.linalg.solve(phases.scatter[np.ix_(seen, seen)], apart.T).T
        probabilities = phases.occupancy.copy()
        weigh(-(apart * pulls).sum(axis=1) / 2, probabilities)
        means = phases.centres + pulls @ phases.scatter[seen]
        covariance = condition(phases.centres[0], phases.scatter, known)[1]
        return PhaseBelief(probabilities, means.T.copy(), covariance)

    def run(
        self, signals: np.ndarray, fold: PhaseFold, belief: PhaseBelief
    ) -> tuple[np.ndarray, np.ndarray]:
        """Filter (bins, signals) and move `belief` on. Returns each bin's mean and covariance."""
        size, probabilities, means = self.n_outputs, belief.probabilities, belief.means
        table = np.empty((len(signals) + 2, *belief.covariance.shape))
        used = run_covariances(
            belief.covariance, fold.information, *self._dynamics, table[-1], table[:-1]
        )
        last, work = (used or len(signals)) - 1, belief.work
        mean, spread = np.empty((len(signals), size)), np.empty((len(signals), size, size))
        evidence, scores = signals @ fold.gain, signals @ fold.offset_gain - fold.offset_cost
        for step in range(len(signals)):
            covariance = table[min(step, last)]
            update(
                evidence[step], fold.biases, fold.information, covariance, means, scores[step], work
            )
            weigh(scores[step], probabilities)
            collapse(probabilities, means, covariance, mean[step], spread[step])
            predict(*self._chain, probabilities, means, work)
        return mean, spread
