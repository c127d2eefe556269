"""The filter over movement phases, with a Gaussian state in each. `phases` fits its model.

It is an interacting multiple model filter in which all phases share A, W, H and Q, and so one
covariance P. Each has its own probability and mean:

    weigh     p_k ∝ p_k⁻ N(s; x_k⁻ H + c_k, Hᵀ P⁻ H + Q) ^ TEMPERING
    update    x_k = x_k⁻ + (e_k - x_k⁻ J) P          e_k = (s - c_k) Q⁻¹ Hᵀ,   J = H Q⁻¹ Hᵀ
    predict   p_k⁻ = Σ_j p_j T_jk                    x_k⁻ = (Σ_j p_j T_jk x_j / p_k⁻) A + b_k

Few phases are likely at once, and only those are active. The others keep their probabilities, so
that any can take over, but their state is fixed at their centre.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from neo_decoders.filters.compiled import compiled
from neo_decoders.filters.kalman import CONVERGED, NEARLY_CONVERGED, run_covariances
from neo_decoders.filters.moments import condition
from neo_decoders.filters.trajectories.phases import Phases

TEMPERING = 0.6
"""The power of the likelihood. Below 1, since successive bins' noise is not independent.

By trial: a higher power switches phases sooner, and is misled by noise more often.
"""

JUMP_RATE = 0.002
"""How often a second the movement enters a phase by a route that training never took, by trial."""

ACTIVE_THRESHOLD = 1e-5
"""The probability above which a phase is active, by trial.

A higher one is faster, but the filter is then slow to recover from a wrong phase.
"""

_LEAST_LOG_RATIO = -200.0  # keeps clear of subnormal numbers, which are slow
_NEGLIGIBLE = 0.01  # of that threshold: phases below it are left out of the estimate too


@dataclass(slots=True)
class PhaseBelief:
    """The next bin's predicted (phases,) probabilities, (phases, states) means and covariance.

    `converged` is as in the Kalman filter's `Belief`.
    """

    probabilities: np.ndarray
    means: np.ndarray
    covariance: np.ndarray
    converged: tuple[PhaseInformation, np.ndarray] | None = None


class PhaseFilter:
    """A fixed phase model, which advances any number of beliefs.

    With a `threshold` of 0 every phase is active, and nothing is pruned.
    """

    def __init__(
        self, phases: Phases, bin_size: float, threshold: float = ACTIVE_THRESHOLD
    ) -> None:
        self.phases = phases = Phases(*map(np.ascontiguousarray, phases))
        self._least = threshold
        self._tolerance = NEARLY_CONVERGED if threshold else CONVERGED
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
        self.complete = self.information_form(np.eye(len(phases.noise)))

    def information_form(self, information: np.ndarray) -> PhaseInformation:
        """The likelihood when the observed units hold `information` about the signals.

        It is the identity with every unit present. Whatever Q has beyond the identity belongs to
        the signals themselves, and does not change as units go missing.
        """
        phases, identity = self.phases, np.eye(len(information))
        weights = np.linalg.inv(identity + (phases.noise - identity) @ information).T
        usual = phases.centres @ phases.tuning + phases.offsets
        gain, centre_gain, seen = phases.tuning @ weights, usual @ weights, usual @ information
        matrix = phases.tuning @ information @ gain.T
        cost = (seen * centre_gain).sum(axis=1) / 2
        return PhaseInformation(
            gain, (matrix + matrix.T) / 2, seen @ gain.T, centre_gain.T.copy(), cost
        )

    def begin(self) -> PhaseBelief:
        phases = self.phases
        return PhaseBelief(phases.initial.copy(), phases.centres.copy(), phases.scatter.copy())

    def given(self, known: np.ndarray) -> PhaseBelief:
        """The belief about a bin whose (states,) `known` entries, those not NaN, are certain."""
        phases, seen = self.phases, ~np.isnan(known)
        deviations = (known - phases.centres)[:, seen]
        pulls = np.linalg.solve(phases.scatter[np.ix_(seen, seen)], deviations.T).T
        probabilities = phases.occupancy.copy()
        weigh(-(deviations * pulls).sum(axis=1) / 2, probabilities)
        active = probabilities > self._least
        probabilities *= active
        means = phases.centres + active[:, None] * (pulls @ phases.scatter[seen])
        covariance = condition(phases.centres[0], phases.scatter, known)[1]
        return PhaseBelief(probabilities / probabilities.sum(), means, covariance)

    def run(
        self,
        signals: np.ndarray,
        form: PhaseInformation,
        belief: PhaseBelief,
        mean: np.ndarray,
        covariance: np.ndarray,
    ) -> None:
        """Filter (bins, signals) and move `belief` on.

        The estimates of the leading n states are added to (bins, n) `mean` and (bins, n, n)
        `covariance`, so that several filters can be averaged there.
        """
        model = form, self._chain, self.phases.centres, self._least
        table = run_covariances(belief, form, self._dynamics, len(signals), self._tolerance)
        run_phases(signals, *model, table, belief.probabilities, belief.means, mean, covariance)


class PhaseInformation(NamedTuple):
    """A phase model's likelihood in information form, for one set of observed units."""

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
def run_phases(
    signals: np.ndarray,
    form: PhaseInformation,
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
    active = above(probabilities, least)
    for step in range(len(signals)):
        covariance = covariances[min(step, len(covariances) - 1)]
        weigh(update(signals[step], form, covariance, centres, active, means), probabilities)
        likely = above(probabilities, _NEGLIGIBLE * least)
        collapse(probabilities, means, likely, covariance, mean[step], spread[step])
        flows = predict_phases(chain, probabilities)
        before, active = active, above(probabilities, least)
        predict_means(chain, flows, probabilities, centres, before, active, means)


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
    form: PhaseInformation,
    covariance: np.ndarray,
    centres: np.ndarray,
    active: np.ndarray,
    means: np.ndarray,
) -> np.ndarray:
    """Correct the means of the phases that are active. Returns every phase's log-likelihood."""
    scores, evidence = np.dot(signals, form.centre_gain), np.dot(form.gain, signals)
    for phase in range(len(scores)):
        scores[phase] -= form.centre_cost[phase]
    deviations = np.empty((len(active), len(evidence)))
    for row, phase in enumerate(active):
        for state in range(len(evidence)):
            deviations[row, state] = means[phase, state] - centres[phase, state]
    innovations = np.dot(deviations, form.information)
    for row, phase in enumerate(active):
        gained = 0.0
        for state in range(len(evidence)):
            at_centre = evidence[state] - form.biases[phase, state]
            innovations[row, state] = at_centre - innovations[row, state]
            gained += deviations[row, state] * (at_centre + innovations[row, state])
        scores[phase] += gained / 2
    corrections = np.dot(innovations, covariance)
    for row, phase in enumerate(active):
        gained = 0.0
        for state in range(len(evidence)):
            gained += innovations[row, state] * corrections[row, state]
            means[phase, state] += corrections[row, state]
        scores[phase] += gained / 2
    return scores


@compiled
def weigh(scores: np.ndarray, probabilities: np.ndarray) -> None:
    """Multiply `probabilities` by the tempered likelihoods, and normalise them."""
    best, total = -np.inf, 0.0
    for score in scores:
        best = score if score > best else best
    for phase in range(len(scores)):
        probabilities[phase] *= _exp(max(TEMPERING * (scores[phase] - best), _LEAST_LOG_RATIO))
    for probability in probabilities:
        total += probability
    for phase in range(len(scores)):
        probabilities[phase] *= 1 / total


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
def collapse(
    probabilities: np.ndarray,
    means: np.ndarray,
    likely: np.ndarray,
    within: np.ndarray,
    mean: np.ndarray,
    covariance: np.ndarray,
) -> None:
    """Add the mixture's `mean` and `covariance` to these, for its leading states."""
    centre, deviations = np.zeros(len(mean)), np.empty((len(likely), len(mean)))
    for phase in likely:
        for state in range(len(mean)):
            centre[state] += probabilities[phase] * means[phase, state]
    for row, phase in enumerate(likely):
        share = np.sqrt(probabilities[phase])
        for state in range(len(mean)):
            deviations[row, state] = share * (means[phase, state] - centre[state])
    between = np.dot(deviations.T, deviations)
    for row in range(len(mean)):
        mean[row] += centre[row]
        for column in range(len(mean)):
            covariance[row, column] += within[row, column] + between[row, column]


@compiled
def predict_phases(chain: Chain, probabilities: np.ndarray) -> Flows:
    """Move the probabilities on by a bin, in place. Flows smaller than a jump are pruned."""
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
    were_active: np.ndarray,
    active: np.ndarray,
    means: np.ndarray,
) -> None:
    """Predict the means of the `active` phases. Others that `were_active` return to their centres.

    Probability that arrives by a jump arrives at the phase's centre.
    """
    (ends, amounts), size = flows, means.shape[1]
    mixed, rows = np.zeros((len(active), size)), np.full(len(means), -1)
    for row, phase in enumerate(active):
        rows[phase] = row
    for flow, amount in enumerate(amounts):
        source, row = ends[flow, 0], rows[ends[flow, 1]]
        for state in range(size if row >= 0 else 0):
            mixed[row, state] += amount * means[source, state]
    for phase in were_active:
        for state in range(size):
            means[phase, state] = centres[phase, state]
    moved = np.dot(mixed, chain.transition)
    for row, phase in enumerate(active):
        scale = 1 / probabilities[phase]
        jumped = chain.jumps[phase] * scale
        for state in range(size):
            landed = (1 - jumped) * chain.drifts[phase, state] + jumped * centres[phase, state]
            means[phase, state] = scale * moved[row, state] + landed
