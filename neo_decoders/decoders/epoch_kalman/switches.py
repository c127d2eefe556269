"""The three ways to switch between the epochs' models."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from neo_decoders.core.estimate import Estimate
from neo_decoders.decoders.epoch_kalman.phases import Phases
from neo_decoders.filters.encoding import Encoding
from neo_decoders.filters.kalman import KalmanFilter
from neo_decoders.filters.modes.evidence import ModeEncodings
from neo_decoders.filters.modes.hmm import forward
from neo_decoders.filters.modes.switching import Mixture, SwitchingFilter
from neo_decoders.filters.moments import LinearGaussian

_BETWEEN_DEPARTURES = 3.0  # seconds: how often a movement is expected to be like no epoch's
_DEPARTURE = 0.5  # seconds: and for how long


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
            KalmanFilter(LinearGaussian(*moves), Encoding(LinearGaussian(*fires)), self.covariance)
            for moves, fires in pairs
        ]

    def plus(self, dynamics: tuple[np.ndarray, ...], encoding: tuple[np.ndarray, ...]) -> "Models":
        """These and one more."""
        joined = (
            LinearGaussian(*map(_appended, many, one))
            for many, one in ((self.dynamics, dynamics), (self.encoding, encoding))
        )
        return self._replace(dynamics=next(joined), encoding=next(joined))


def _appended(many: np.ndarray, one: np.ndarray) -> np.ndarray:
    return np.concatenate([many, one[None]])


@dataclass(slots=True)
class Memory:
    """The filter's belief; the HMM's prior for the next bin; the epoch that was last told."""

    belief: Mixture
    expected_phase: np.ndarray
    told: int = -1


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

    def begin(self) -> Memory:
        covariance = self._models.covariance if self._steady is None else self._steady
        return Memory(self.filter.begin(self._models.mean, covariance, self._initial), np.empty(0))

    def advance(self, counts: np.ndarray, memory: Memory) -> Estimate:
        return Estimate(*self.filter.run(counts, memory.belief))


class Told(Soft):
    """The model of the true label."""

    def advance(self, counts: np.ndarray, memory: Memory) -> Estimate:
        allowed = np.eye(len(self._initial), dtype=bool)[np.full(len(counts), memory.told)]
        return Estimate(*self.filter.run(counts, memory.belief, allowed))


class Inferred(Soft):
    """The model of the HMM's likeliest epoch, blended with the pooled one as the spikes favour it.

    A user who steers by eye creeps up on a target, which no trained reach does. The HMM takes that
    for a hold, whose model alone would stop the cursor short.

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

    def begin(self) -> Memory:
        return Memory(super().begin().belief, self._phases.initial.copy())

    def advance(self, counts: np.ndarray, memory: Memory) -> Estimate:
        runs = [evidence.terms[:, :, 0] for _, evidence in self._emissions.runs(counts)]
        phases = forward(np.concatenate(runs), self._phases.transitions, memory.expected_phase)
        probabilities = phases @ self._phase_to_epoch
        allowed = self._allowed[probabilities.argmax(axis=1)]
        mean, covariance, _ = self.filter.run(counts, memory.belief, allowed)
        return Estimate(mean, covariance, probabilities)
