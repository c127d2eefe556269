"""The Kalman filter of Wu et al. (2002), and its velocity-only form."""

from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np

from neo_decoders.data.binned import Binned
from neo_decoders.data.binning import as_binned
from neo_decoders.decoders import shared_folds
from neo_decoders.decoders.base import Decoder
from neo_decoders.decoders.estimate import Estimate
from neo_decoders.decoders.parameters import (
    KINEMATICS,
    LAG_SEARCHES,
    Lag,
    check_components,
    check_fraction,
    is_listed,
    select_state,
)
from neo_decoders.decoders.recalibration import Update
from neo_decoders.decoders.statistics import (
    check_enough,
    encoding_moments,
    gap_aware_moments,
    transition_moments,
)
from neo_decoders.decoders.training import Training, has_gaps
from neo_decoders.filters.encoding import Encoding, fit_encoding, principal_axes
from neo_decoders.filters.kalman import Belief, KalmanFilter
from neo_decoders.filters.moments import LinearGaussian, Moments, condition, fit_dynamics
from neo_decoders.filters.smoother import smooth


class Kalman(Decoder):
    """Linear dynamics and linear tuning, each with full-covariance Gaussian noise.

        x[t] = A x[t-1] + b + w          w ~ N(0, W)
        z[t - lag] = H x[t] + c + q      q ~ N(0, Q)

    Parameters
    ----------
    state
        Which of position, velocity and acceleration make up x.
    lag
        How long spikes lead the movement: a time; a time for each unit, in a dict by id or in the
        training data's order; ``"auto"`` to find one lag on the training data; or ``"per-unit"`` to
        find one for each unit.
    transform
        ``"sqrt"`` takes the square root of the counts.
    n_components
        Observe this many principal components of the counts, or as many as hold this fraction of
        their variance.
    shrinkage
        How far Q is pulled toward its diagonal, from 0 to 1. ``"auto"`` does so only when there
        are fewer than ten bins a unit.
    steady_state
        Use the converged gain from the first bin.

    Attributes
    ----------
    transition_, transition_offset_, transition_noise_
        A, b and W.
    tuning_, baseline_, noise_
        H (units, states), c and Q.
    components_
        (units, components) the principal axes, or None.
    state_mean_, state_covariance_
        The training data's, from which each stretch starts.
    """

    name = "kalman"
    handles_missing = True

    state: tuple[str, ...] | str = KINEMATICS
    lag: Lag = "0 ms"
    transform: str | None = None
    n_components: float | None = None
    shrinkage: float | str = "auto"
    steady_state: bool = False

    def check_params(self) -> None:
        super().check_params()
        check_components(self.n_components)
        check_fraction("shrinkage", self.shrinkage, also="auto")

    def learn(self, training: Training) -> None:
        states = training.state(self.state_)
        self._solve(transition_moments(training, states), gap_aware_moments(training, states))

    def _relearn(self, update: Update) -> None:
        training, weights, kept = update
        states = training.state(self.state_)
        transitions, encodings = (Moments(*parts) * kept for parts in self.statistics_)
        transitions += transition_moments(training, states, weights=weights)
        encodings += encoding_moments(training, states, weights=weights)
        self._solve(transitions, encodings)
        self.count_mean_ = encodings.mean[states.shape[1] :]

    @property
    def _shares_folds(self) -> bool:
        plain = type(self).learn is Kalman.learn and self.baseline_half_life is None
        by_unit = isinstance(self.lag, dict) or is_listed(self.lag)  # would hide duplicated units
        return plain and not by_unit and str(self.lag) not in LAG_SEARCHES

    def _fit_without(self, data: Binned, spans: Sequence[tuple[int, int]]) -> Iterator[Self]:
        if self._shares_folds and not has_gaps(data.counts):
            return shared_folds.fit_without(self, as_binned(data, self.bin_size), spans)
        return super()._fit_without(data, spans)

    def _solve(self, transitions: Moments, encodings: Moments) -> None:
        size = len(transitions.mean) // 2
        check_enough(min(transitions.weight, encodings.weight), size + 2)
        self.statistics_ = [transitions.parts, encodings.parts]
        shrinkage = None if isinstance(self.shrinkage, str) else self.shrinkage
        self.transition_, self.transition_offset_, self.transition_noise_ = fit_dynamics(
            transitions
        )
        self.tuning_, self.baseline_, self.noise_ = fit_encoding(encodings, size, shrinkage)
        covariance = encodings.covariance
        self.state_mean_, self.state_covariance_ = (
            encodings.mean[:size],
            covariance[:size, :size].copy(),
        )
        self.components_ = None
        if self.n_components is not None:
            self.components_ = principal_axes(covariance[size:, size:], self.n_components)

    def prepare(self) -> None:
        dynamics = LinearGaussian(self.transition_, self.transition_offset_, self.transition_noise_)
        encoding = Encoding(
            LinearGaussian(self.tuning_, self.baseline_, self.noise_), self.components_
        )
        self._filter = KalmanFilter(
            dynamics, encoding, self.state_covariance_, steady_state=self.steady_state
        )

    @property
    def gain_(self) -> np.ndarray:
        """(states, units) the steady-state Kalman gain, P Hᵀ Q⁻¹."""
        return self._filter.steady_covariance @ self._filter.encoding.complete.gain.T

    def begin(self) -> Belief:
        return Belief(self.state_mean_.copy(), self.state_covariance_)

    def advance(self, counts: np.ndarray, memory: Belief) -> Estimate:
        return Estimate(*self._filter.run(counts, memory))

    def anchor(self, memory: Belief, state: np.ndarray) -> None:
        truth = select_state(state, self.state_)
        memory.set(*condition(self.state_mean_, self.state_covariance_, truth))

    def _revise(self, estimate: Estimate) -> Estimate:
        return Estimate(
            *smooth(estimate.mean, np.asarray(estimate.covariance), self._filter.dynamics)
        )


class VelocityKalman(Kalman):
    """A Kalman filter whose state is velocity alone. Position is its running sum.

    The parameters and attributes are those of `Kalman`.
    """

    name = "velocity_kalman"

    state: tuple[str, ...] | str = ("velocity",)
