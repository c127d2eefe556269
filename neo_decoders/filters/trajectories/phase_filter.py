"""The filter over movement phases: a model, its beliefs, and missing units.

`phase_steps` has the equations.
"""

from dataclasses import dataclass

import numpy as np

from neo_decoders.filters.kalman import CONVERGED, NEARLY_CONVERGED, run_covariances
from neo_decoders.filters.moments import condition
from neo_decoders.filters.trajectories.phase_steps import Chain, PhaseFold, run_phases, weigh
from neo_decoders.filters.trajectories.phases import Phases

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
