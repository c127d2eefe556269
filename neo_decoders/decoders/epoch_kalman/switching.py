"""The three ways to switch between the epochs' models, and the HMM that infers epochs.

All three run the switching Kalman filter. `Soft` lets it weigh every epoch, `ByLabel` allows only
the true one, and `Inferred` only the HMM's likeliest and the pooled model.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from neo_decoders.core.model import Estimate
from neo_decoders.core.training import Training, lean
from neo_decoders.data.timeline import places
from neo_decoders.decoders.epoch_kalman.fitting import Regulariser
from neo_decoders.filters.encoding import Encoding
from neo_decoders.filters.kalman import KalmanFilter
from neo_decoders.filters.modes.encodings import ModeEncodings
from neo_decoders.filters.modes.hmm import count_chain, forward
from neo_decoders.filters.modes.switching import Mixture, SwitchingFilter
from neo_decoders.filters.moments import LinearGaussian, Moments

# The HMM's states, by trial. More of them follow a reach more closely, with noisier mean counts.
_BINS_A_PHASE = 50
_REACH = 0.1  # seconds before and after a bin whose velocities describe its phase
_PRIOR_BINS = 5  # of its epoch's mean counts, in those of each phase
_CLUSTERED_BINS = 5000  # bounds the time of k-means

# How often the pooled model is expected to take over, and for how long, in seconds. Both were
# chosen in the simulated closed loop. With more of it the cursor stalls less, and jitters more.
_BETWEEN_DEPARTURES, _DEPARTURE = 3.0, 0.5


class Models(NamedTuple):
    """Kalman models along a leading axis, and the mean and covariance that they start from."""

    dynamics: LinearGaussian
    encoding: LinearGaussian
    mean: np.ndarray
    covariance: np.ndarray

    def filters(self) -> list[KalmanFilter]:
        """Each model by itself."""
        pairs = zip(zip(*self.dynamics, strict=True), zip(*self.encoding, strict=True), strict=True)
        return [
            KalmanFilter(
                LinearGaussian(*dynamics), Encoding(LinearGaussian(*encoding)), self.covariance
            )
            for dynamics, encoding in pairs
        ]

    def plus(self, dynamics: tuple[np.ndarray, ...], encoding: tuple[np.ndarray, ...]) -> Models:
        """These and one more."""
        joined = (
            LinearGaussian(*map(_appended, many, one))
            for many, one in ((self.dynamics, dynamics), (self.encoding, encoding))
        )
        return self._replace(dynamics=next(joined), encoding=next(joined))


def _appended(many: np.ndarray, one: np.ndarray) -> np.ndarray:
    return np.concatenate([many, one[None]])


@dataclass(slots=True)
class SwitchState:
    """The filter's belief, the HMM's prior for the next bin, and the latest true epoch."""

    belief: Mixture
    expected_phase: np.ndarray
    label: int = -1


class Soft:
    """The switching Kalman filter, which blends all models by their probability."""

    def __init__(
        self,
        models: Models,
        initial: np.ndarray,
        transitions: np.ndarray,
        *,
        steady_state: bool,
        compared: bool = True,
    ) -> None:
        self._models, self._initial = models, initial
        self._steady = None
        if steady_state:
            self._steady = np.array([each.steady.covariance for each in models.filters()])
        encodings = ModeEncodings(*models.encoding, compared=compared)
        self.filter = SwitchingFilter(models.dynamics, encodings, transitions, self._steady)

    def begin(self) -> SwitchState:
        covariance = self._models.covariance if self._steady is None else self._steady
        return SwitchState(
            self.filter.begin(self._models.mean, covariance, self._initial), np.empty(0)
        )

    def advance(self, counts: np.ndarray, memory: SwitchState) -> Estimate:
        return Estimate(*self.filter.run(counts, memory.belief))


class ByLabel(Soft):
    """The model of the true label."""

    def advance(self, counts: np.ndarray, memory: SwitchState) -> Estimate:
        allowed = np.eye(len(self._initial), dtype=bool)[np.full(len(counts), memory.label)]
        return Estimate(*self.filter.run(counts, memory.belief, allowed))


class Inferred(Soft):
    """The model of the HMM's likeliest epoch, blended with the pooled one as the spikes favour it.

    In closed loop a user approaches a target more slowly than in any training reach. The HMM takes
    that for a hold, whose model alone would stop the cursor short.

    `models` has the pooled model last. That of a version 1 file has none.
    """

    def __init__(
        self,
        models: Models,
        phases: Phases,
        emissions: ModeEncodings,
        n_epochs: int,
        bin_size: float,
        *,
        steady_state: bool,
    ) -> None:
        self._phases, self._emissions = phases, emissions
        self._phase_to_epoch = np.eye(n_epochs)[phases.epoch]
        is_pooled = np.arange(len(models.dynamics.offset)) == n_epochs
        self._allowed = np.eye(n_epochs, len(is_pooled), dtype=bool) | is_pooled
        leave, back = -np.expm1(-bin_size / np.array([_BETWEEN_DEPARTURES, _DEPARTURE]))
        to_pooled = np.where(is_pooled, 1 - back, leave)[:, None]
        # One epoch is possible at a time, so each gets the whole of what is left.
        transitions = np.where(is_pooled, to_pooled, 1 - to_pooled)
        initial = np.where(is_pooled, leave, back)
        super().__init__(
            models, initial, transitions, steady_state=steady_state, compared=bool(is_pooled.any())
        )

    def begin(self) -> SwitchState:
        return SwitchState(super().begin().belief, self._phases.initial.copy())

    def advance(self, counts: np.ndarray, memory: SwitchState) -> Estimate:
        runs = [evidence.terms[:, :, 0] for _, evidence in self._emissions.runs(counts)]
        phases = forward(np.concatenate(runs), self._phases.transitions, memory.expected_phase)
        probabilities = phases @ self._phase_to_epoch
        allowed = self._allowed[probabilities.argmax(axis=1)]
        mean, covariance, _ = self.filter.run(counts, memory.belief, allowed)
        return Estimate(mean, covariance, probabilities)


class Phases(NamedTuple):
    """The HMM that infers epochs. Its hidden states are phases, each of which is part of an epoch.

    Attributes
    ----------
    epoch, centres
        Each phase's epoch, and the mean of the velocities around its bins.
    bins, sums
        Each phase's number of training bins, and (phases, units) their summed counts.
    initial, transitions
        The Markov chain.
    """

    epoch: np.ndarray
    centres: np.ndarray
    bins: np.ndarray
    sums: np.ndarray
    initial: np.ndarray
    transitions: np.ndarray

    @classmethod
    def fit(
        cls,
        training: Training,
        epochs: np.ndarray,
        follows: np.ndarray,
        most: int,
        random_state: int | None,
    ) -> Self:
        """Cut each epoch into at most `most` phases, by k-means on the velocities around each bin.

        `epochs` numbers each bin's epoch, with -1 for a bin to leave out.
        """
        features = _surrounding_velocities(training)
        scale = np.sqrt(np.mean(np.nan_to_num(training.motion) ** 2)) or 1.0
        of_bin, owners = np.full(len(epochs), -1), list[int]()
        for epoch in range(epochs.max() + 1):
            bins = np.flatnonzero(epochs == epoch)
            n_clusters = min(most, len(bins) // _BINS_A_PHASE)
            clusters = _cluster(features[bins] / scale, n_clusters, random_state)
            of_bin[bins] = len(owners) + clusters
            owners += [epoch] * (clusters.max() + 1)
        centres = np.array([features[of_bin == n].mean(axis=0) for n in range(len(owners))])
        totals = _totals(training, of_bin, len(owners), np.ones(len(training)))
        return cls(np.array(owners), centres, *totals, *count_chain(of_bin, follows, len(owners)))

    def updated(
        self, training: Training, epochs: np.ndarray, weights: np.ndarray, kept: float
    ) -> Self:
        """With new bins added, each to the nearest phase of its epoch. The chain stays."""
        features = _surrounding_velocities(training)
        distances = (self.centres**2).sum(axis=1) - 2 * features @ self.centres.T
        nearest = np.where(epochs[:, None] == self.epoch, distances, np.inf).argmin(axis=1)
        bins, sums = _totals(training, np.where(epochs < 0, -1, nearest), len(self.epoch), weights)
        return self._replace(bins=kept * self.bins + bins, sums=kept * self.sums + sums)

    def emissions(
        self, epochs: Sequence[Moments], shrinkage: float | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """(phases, units) mean counts, pulled toward their epoch's, and the covariance about them.

        `epochs` are the moments of each epoch's counts.
        """
        pooled, bins = sum(epochs[1:], epochs[0]), self.bins[:, None]
        priors = np.array([lean(moments, pooled).mean for moments in epochs])[self.epoch]
        rates = (self.sums + _PRIOR_BINS * priors) / (bins + _PRIOR_BINS)
        means = self.sums / np.where(bins > 0, bins, np.inf)
        between, misses = means - pooled.mean, means - rates
        # The scatter about the phases' own means, plus the cost of shrinking those means.
        scatter = pooled.scatter - (bins * between).T @ between + (bins * misses).T @ misses
        return rates, Regulariser(pooled, 0, shrinkage)(scatter / pooled.weight)


def _totals(
    training: Training, of_bin: np.ndarray, n_phases: int, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    bins, sums = np.zeros(n_phases), np.zeros((n_phases, training.n_units))
    for rows, counts in training.chunks():
        shares = (of_bin[rows] == np.arange(n_phases)[:, None]) * weights[rows]
        bins += shares.sum(axis=1)
        sums += shares @ counts
    return bins, sums


def _surrounding_velocities(training: Training) -> np.ndarray:
    """(bins, 3 × dims) earlier, present and later velocity, held at the edges of a stretch."""
    reach, place = max(1, round(_REACH / training.bin_size)), places(training.lengths)
    ahead = np.repeat(training.lengths, training.lengths) - 1 - place
    bins, velocity = np.arange(len(training)), np.nan_to_num(training.motion)
    earlier, later = bins - np.minimum(reach, place), bins + np.minimum(reach, ahead)
    return np.hstack([velocity[earlier], velocity, velocity[later]])


def _cluster(features: np.ndarray, n_clusters: int, random_state: int | None) -> np.ndarray:
    sample = features[:: len(features) // _CLUSTERED_BINS + 1]
    n_clusters = min(n_clusters, len(np.unique(sample.round(4), axis=0)))
    if n_clusters < 2:
        return np.zeros(len(features), dtype=int)
    from sklearn.cluster import KMeans

    seed = int(np.random.default_rng(random_state).integers(2**32))
    model = KMeans(n_clusters, n_init=1, random_state=seed).fit(sample)
    return np.unique(model.predict(features), return_inverse=True)[1]
