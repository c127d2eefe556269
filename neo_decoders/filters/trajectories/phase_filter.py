"""The filter over movement phases: a model, its beliefs, and missing units.

`phase_steps` has the equations.

The steps of the filter over movement phases, with a Gaussian state in each.

All phases share A, W, H and Q, and so one covariance P. Each has its own probability and mean:

    weigh     p_k ∝ p_k⁻ N(s; x_k⁻ H + c_k, Hᵀ P⁻ H + Q) ^ TEMPER
    update    x_k = x_k⁻ + (e_k - x_k⁻ J) P          e_k = (s - c_k) Q⁻¹ Hᵀ,   J = H Q⁻¹ Hᵀ
    predict   p_k⁻ = Σ_j p_j T_jk                    x_k⁻ = (Σ_j p_j T_jk x_j / p_k⁻) A + b_k

Few phases are likely at once, and only those are awake. The others keep their probabilities, so
that any can take over, but their state rests at their centre and is taken as certain.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from neo_decoders.filters.compiled import compiled
from neo_decoders.filters.kalman import CONVERGED, NEARLY_CONVERGED, run_covariances
from neo_decoders.filters.moments import condition
from neo_decoders.filters.trajectories.phases import Phases

TEMPER = 0.6
"""The power of the likelihood. Below 1, since successive bins' noise is not independent."""

_LEAST_LOG_RATIO = -200.0  # keeps clear of subnormal numbers, which are slow
_NEGLIGIBLE = 0.01  # of the probability that wakes a phase: below it, none is in the estimate


class PhaseFold(NamedTuple):
    """A phase model's likelihood, folded for signals that have a given information matrix."""

    gain: np.ndarray  # (states, signals) H Q⁻¹
    information: np.ndarray  # J
    biases: np.ndarray  # (phases, states) m_k Q⁻¹ Hᵀ, with m_k the signals at the centre
    centre_gain: np.ndarray  # (signals, phases) m_k Q⁻¹
    centre_cost: np.ndarray  # (phases,) ½ m_k Q⁻¹ m_kᵀ


class Chain(NamedTuple):
    """How phases follow each other. The links out of phase k are `firsts[k]` to `firsts[k + 1]`."""

    firsts: np.ndarray
    targets: np.ndarray
    chances: np.ndarray
    jumps: np.ndarray
    least_jump: float
    transition: np.ndarray
    drifts: np.ndarray


Flows = tuple[np.ndarray, np.ndarray]
"""The (flows, 2) phases from and to which probability moved, and how much."""


@compiled
def above(probabilities: np.ndarray, least: float) -> np.ndarray:
    """The phases whose probability is above `least`."""
    phases, found = np.empty(len(probabilities), np.uint32), 0
    for phase in range(len(probabilities)):
        phases[found] = phase
        found += probabilities[phase] > least
    return phases[:found]


@compiled
def update(
    signals: np.ndarray,
    fold: PhaseFold,
    covariance: np.ndarray,
    centres: np.ndarray,
    awake: np.ndarray,
    means: np.ndarray,
) -> np.ndarray:
    """Correct the means of the phases that are awake. Returns every phase's log-likelihood."""
    scores, evidence = np.dot(signals, fold.centre_gain), np.dot(fold.gain, signals)
    for phase in range(len(scores)):
        scores[phase] -= fold.centre_cost[phase]
    apart = np.empty((len(awake), len(evidence)))
    for row, phase in enumerate(awake):
        for state in range(len(evidence)):
            apart[row, state] = means[phase, state] - centres[phase, state]
    surprises = np.dot(apart, fold.information)
    for row, phase in enumerate(awake):
        gained = 0.0
        for state in range(len(evidence)):
            at_centre = evidence[state] - fold.biases[phase, state]
            surprises[row, state] = at_centre - surprises[row, state]
            gained += apart[row, state] * (at_centre + surprises[row, state])
        scores[phase] += gained / 2
    corrections = np.dot(surprises, covariance)
    for row, phase in enumerate(awake):
        gained = 0.0
        for state in range(len(evidence)):
            gained += surprises[row, state] * corrections[row, state]
            means[phase, state] += corrections[row, state]
        scores[phase] += gained / 2
    return scores


@compiled
def _exp(power: float) -> float:
    """exp(x) = exp(x / 1024) ^ 1024 by its series. Unlike `np.exp`, it runs on the vector units."""
    small, value = power / 1024, 1.0
    for term in range(6, 0, -1):
        value = 1 + value * small * (1 / term)
    for _ in range(10):
        value *= value
    return value


@compiled
def weigh(scores: np.ndarray, probabilities: np.ndarray) -> None:
    """Multiply `probabilities` by the tempered likelihoods, and normalise them."""
    best, total = -np.inf, 0.0
    for score in scores:
        best = score if score > best else best
    for phase in range(len(scores)):
        probabilities[phase] *= _exp(max(TEMPER * (scores[phase] - best), _LEAST_LOG_RATIO))
    for probability in probabilities:
        total += probability
    for phase in range(len(scores)):
        probabilities[phase] *= 1 / total


@compiled
def collapse(
    probabilities: np.ndarray,
    means: np.ndarray,
    likely: np.ndarray,
    within: np.ndarray,
    mean: np.ndarray,
    covariance: np.ndarray,
) -> None:
    """Add the mixture's `mean` and `covariance` to these, for its leading states."""
    centre, apart = np.zeros(len(mean)), np.empty((len(likely), len(mean)))
    for phase in likely:
        for state in range(len(mean)):
            centre[state] += probabilities[phase] * means[phase, state]
    for row, phase in enumerate(likely):
        share = np.sqrt(probabilities[phase])
        for state in range(len(mean)):
            apart[row, state] = share * (means[phase, state] - centre[state])
    between = np.dot(apart.T, apart)
    for row in range(len(mean)):
        mean[row] += centre[row]
        for column in range(len(mean)):
            covariance[row, column] += within[row, column] + between[row, column]


@compiled
def predict_phases(chain: Chain, probabilities: np.ndarray) -> Flows:
    """Move the probabilities on by a bin, in place. A link that brings less than a jump is idle."""
    firsts, targets, chances, jumps = chain[:4]
    sources, before = above(probabilities, chain.least_jump), probabilities.copy()
    ends, amounts, n_flows = (
        np.empty((len(targets) + 1, 2), np.uint32),
        np.empty(len(targets) + 1),
        0,
    )
    for phase in range(len(probabilities)):
        probabilities[phase] = jumps[phase]
    for source in sources:
        for link in range(firsts[source], firsts[source + 1]):
            flow, target = before[source] * chances[link], targets[link]
            ends[n_flows, 0], ends[n_flows, 1], amounts[n_flows] = source, target, flow
            n_flows += flow > jumps[target]
    for flow in range(n_flows):
        probabilities[ends[flow, 1]] += amounts[flow]
    return ends[:n_flows], amounts[:n_flows]


@compiled
def predict_means(
    chain: Chain,
    flows: Flows,
    probabilities: np.ndarray,
    centres: np.ndarray,
    asleep: np.ndarray,
    awake: np.ndarray,
    means: np.ndarray,
) -> None:
    """Move on the means of `awake`, and rest the others of `asleep`. A jump lands on the centre."""
    (ends, amounts), size = flows, means.shape[1]
    mixed, rows = np.zeros((len(awake), size)), np.full(len(means), -1)
    for row, phase in enumerate(awake):
        rows[phase] = row
    for flow, amount in enumerate(amounts):
        source, row = ends[flow, 0], rows[ends[flow, 1]]
        for state in range(size if row >= 0 else 0):
            mixed[row, state] += amount * means[source, state]
    for phase in asleep:
        for state in range(size):
            means[phase, state] = centres[phase, state]
    moved = np.dot(mixed, chain.transition)
    for row, phase in enumerate(awake):
        scale = 1 / probabilities[phase]
        jumped = chain.jumps[phase] * scale
        for state in range(size):
            landed = (1 - jumped) * chain.drifts[phase, state] + jumped * centres[phase, state]
            means[phase, state] = scale * moved[row, state] + landed


@compiled
def run_phases(
    signals: np.ndarray,
    fold: PhaseFold,
    chain: Chain,
    centres: np.ndarray,
    least: float,
    covariances: np.ndarray,
    probabilities: np.ndarray,
    means: np.ndarray,
    mean: np.ndarray,
    spread: np.ndarray,
) -> None:
    """Filter (bins, signals), adding each bin's estimate to `mean` and `spread`."""
    awake = above(probabilities, least)
    for step in range(len(signals)):
        covariance = covariances[min(step, len(covariances) - 1)]
        weigh(update(signals[step], fold, covariance, centres, awake, means), probabilities)
        likely = above(probabilities, _NEGLIGIBLE * least)
        collapse(probabilities, means, likely, covariance, mean[step], spread[step])
        flows = predict_phases(chain, probabilities)
        before, awake = awake, above(probabilities, least)
        predict_means(chain, flows, probabilities, centres, before, awake, means)


JUMP_RATE = 0.002
"""How often a second the movement enters a phase by a route that training never took."""

AWAKE = 1e-5
"""The probability above which a phase is awake. A higher one is quicker, but slow to recover."""


@dataclass(slots=True)
class PhaseBelief:
    """The next bin's predicted (phases,) probabilities, (phases, states) means and covariance.

    Once the covariance has converged under a fold, `settled` holds that fold and the (1, n, n) P.
    """

    probabilities: np.ndarray
    means: np.ndarray
    covariance: np.ndarray
    settled: tuple[PhaseFold, np.ndarray] | None = None


class PhaseFilter:
    """A fixed phase model, which advances any number of beliefs.

    With an `awake` of 0, every phase is, and the filter is exact.
    """

    def __init__(self, phases: Phases, bin_size: float, awake: float = AWAKE) -> None:
        self.phases = phases = Phases(*map(np.ascontiguousarray, phases))
        self._least = awake
        self._tolerance = NEARLY_CONVERGED if awake else CONVERGED
        self._dynamics = phases.transition.T.copy(), phases.transition_noise
        jumps = JUMP_RATE * bin_size * phases.occupancy
        self._chain = Chain(
            np.searchsorted(phases.sources, np.arange(len(jumps) + 1)).astype(np.uint32),
            phases.targets.astype(np.uint32),
            phases.probabilities,
            jumps,
            float(jumps.min()),
            phases.transition,
            phases.drifts,
        )
        self.complete = self.fold(np.eye(len(phases.noise)))

    def fold(self, information: np.ndarray) -> PhaseFold:
        """The likelihood when the observed units hold `information` about the signals.

        It is the identity with every unit present. Whatever Q has beyond the identity belongs to
        the signals themselves, and does not change as units go missing.
        """
        phases, identity = self.phases, np.eye(len(information))
        weights = np.linalg.inv(identity + (phases.noise - identity) @ information).T
        usual = phases.centres @ phases.tuning + phases.offsets
        gain, centre_gain, seen = phases.tuning @ weights, usual @ weights, usual @ information
        folded = phases.tuning @ information @ gain.T
        cost = (seen * centre_gain).sum(axis=1) / 2
        return PhaseFold(gain, (folded + folded.T) / 2, seen @ gain.T, centre_gain.T.copy(), cost)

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
        awake = probabilities > self._least
        probabilities *= awake
        means = phases.centres + awake[:, None] * (pulls @ phases.scatter[seen])
        covariance = condition(phases.centres[0], phases.scatter, known)[1]
        return PhaseBelief(probabilities / probabilities.sum(), means, covariance)

    def run(
        self,
        signals: np.ndarray,
        fold: PhaseFold,
        belief: PhaseBelief,
        mean: np.ndarray,
        covariance: np.ndarray,
    ) -> None:
        """Filter (bins, signals) and move `belief` on.

        The estimates of the leading n states are added to (bins, n) `mean` and (bins, n, n)
        `covariance`, so that several filters can be averaged there.
        """
        model = fold, self._chain, self.phases.centres, self._least
        table = self._covariances(belief, fold, len(signals))
        run_phases(signals, *model, table, belief.probabilities, belief.means, mean, covariance)

    def _covariances(self, belief: PhaseBelief, fold: PhaseFold, n_bins: int) -> np.ndarray:
        """Each bin's P, the last of which holds for all the remaining bins."""
        if belief.settled is not None and belief.settled[0] is fold:
            return belief.settled[1]
        table = np.empty((n_bins + 2, *belief.covariance.shape))
        used = run_covariances(
            belief.covariance,
            fold.information,
            *self._dynamics,
            table[-1],
            table[:-1],
            self._tolerance,
        )
        belief.settled = (fold, table[used - 1 : used].copy()) if used else None
        return table[: used or n_bins]
