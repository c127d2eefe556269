"""From training data to the arrays of a switching model: the pooled model, EM, and back."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from neo_decoders.core.learning.statistics import (
    check_enough,
    encoding_moments,
    transition_bins,
    transition_moments,
)
from neo_decoders.core.learning.training import Training, known
from neo_decoders.filters.encoding import automatic_shrinkage, fit_encoding, principal_axes
from neo_decoders.filters.modes.em import Fit, Prior, Residuals
from neo_decoders.filters.modes.evidence import ModeEncodings
from neo_decoders.filters.modes.switching import SwitchingFilter
from neo_decoders.filters.moments import LinearGaussian, Moments, fit_dynamics, regress

_CACHED_CELLS = 32_000_000  # longer recordings are read again in each iteration
_DYNAMICS_PRIOR_BINS = 20
_TUNING_PRIOR_BINS = 2.0, 100.0  # with ample data, and with next to none
_AMPLE_BINS_A_UNIT = 50
_LEAST_PRIOR_BINS = 1e-3  # keeps a mode without bins defined


class Model(NamedTuple):
    """One fitted switching model, with the states that each mode saw. The first axis is modes."""

    tuning: np.ndarray
    baseline: np.ndarray
    noise: np.ndarray
    transition: np.ndarray
    transition_offset: np.ndarray
    transition_noise: np.ndarray
    mode_transitions: np.ndarray
    mode_bins: np.ndarray
    mode_means: np.ndarray
    mode_covariances: np.ndarray

    def filter(self, basis: np.ndarray | None) -> SwitchingFilter:
        dynamics = LinearGaussian(self.transition, self.transition_offset, self.transition_noise)
        encodings = ModeEncodings(self.tuning, self.baseline, self.noise, basis)
        return SwitchingFilter(dynamics, encodings, self.mode_transitions)

    @property
    def occupancy(self) -> np.ndarray:
        return self.mode_bins / self.mode_bins.sum()


class PooledModel:
    """The plain Kalman model of the `chosen` bins, from which the modes depart in `per_mode`."""

    def __init__(
        self,
        training: Training,
        states: np.ndarray,
        chosen: np.ndarray | bool,
        *,
        per_mode: Collection[str],
        n_components: float | None,
        shrinkage: float | None,
    ) -> None:
        self._training, self._states, self._per_mode = training, states, per_mode
        size = states.shape[1]
        moments = encoding_moments(training, states, chosen)
        self._transitions = transition_moments(training, states, chosen)
        check_enough(min(moments.weight, self._transitions.weight), size + 2)
        self._steps = transition_bins(training, states, chosen)
        self._used = training.observed & known(states) & chosen

        covariance = moments.covariance
        self.mean, self.covariance = moments.mean[:size], covariance[:size, :size].copy()
        self._encoding = fit_encoding(moments, size, shrinkage)
        if shrinkage is None:
            shrinkage = automatic_shrinkage(training.n_units, moments.weight)
        self._shrinkage, self.basis = shrinkage, None
        if n_components is not None:
            self.basis = principal_axes(covariance[size:, size:], n_components)

        self._to_inputs = self._input_map()
        inputs = np.c_[states, np.ones(len(states))] @ self._to_inputs.T
        inputs[~self._used] = 0
        cached = list(self._chunks()) if len(training) * training.n_units < _CACHED_CELLS else None
        self.residuals = Residuals(
            chunks=lambda: cached or self._chunks(),
            inputs=inputs,
            used=self._used,
            follows=training.follows,
            scatter=regress(moments, size).noise * moments.weight,
            basis=self.basis,
        )

    def _input_map(self) -> np.ndarray:
        """(inputs, states + 1), which turns (x, 1) into the u that modes may depart along."""
        spread = np.sqrt(self.covariance.diagonal())
        spread = np.where(spread > 1e-11 * np.abs(self.mean), spread, np.inf)
        values, vectors = np.linalg.eigh(self.covariance / np.outer(spread, spread))
        kept = (values > 1e-10) & ("tuning" in self._per_mode)
        whitening = (vectors[:, kept] / np.sqrt(values[kept])).T / spread
        rows = np.c_[whitening, -whitening @ self.mean]
        constant = np.eye(len(spread) + 1)[-1:]
        return np.vstack([rows, constant]) if "baseline" in self._per_mode else rows

    def _chunks(self) -> Iterator[tuple[slice, np.ndarray]]:
        tuning, baseline, _ = self._encoding
        for rows, counts in self._training.chunks():
            residuals = counts - baseline
            residuals -= self._states[rows] @ tuning.T
            residuals[~self._used[rows]] = 0
            yield rows, residuals

    def prior(self, n_modes: int, tuning_bins: float | None, noise_bins: float) -> Prior:
        """The prior under which a single mode is the pooled model, shrinkage included."""
        n_bins, shared = self._used.sum(), "noise" not in self._per_mode
        if tuning_bins is None:
            scarcity = 1 - n_bins / (_AMPLE_BINS_A_UNIT * self._training.n_units)
            tuning_bins = max(_TUNING_PRIOR_BINS[0], scarcity * _TUNING_PRIOR_BINS[1])
        worth = n_bins / max(1 - self._shrinkage, 1 / self._training.n_units)
        shrinking = worth * self._encoding.noise - self.residuals.scatter
        share, pull = (1, 0.0) if shared else (1 / n_modes, max(noise_bins, _LEAST_PRIOR_BINS))
        return Prior(
            tuning_bins=max(tuning_bins, _LEAST_PRIOR_BINS),
            noise_bins=share * (worth - n_bins) + pull,
            noise_scatter=share * shrinking + pull * self._encoding.noise,
            shared_noise=shared,
        )

    def model(self, fit: Fit) -> Model:
        """The pooled model plus the modes' departures, with each mode's dynamics."""
        departures = fit.modes.departures @ self._to_inputs
        dynamics = [self._dynamics(weights) for weights in fit.probabilities.T]
        transition, offset, noise = map(np.array, zip(*dynamics, strict=True))
        states = self._states[self._used]
        everywhere = Moments(_LEAST_PRIOR_BINS, self.mean, _LEAST_PRIOR_BINS * self.covariance)
        seen = [Moments.of(states, weights=w) + everywhere for w in fit.probabilities[self._used].T]
        return Model(
            tuning=self._encoding.matrix + departures[:, :, :-1],
            baseline=self._encoding.offset + departures[:, :, -1],
            noise=fit.modes.noise,
            transition=transition,
            transition_offset=offset,
            transition_noise=noise,
            mode_transitions=fit.modes.transitions,
            mode_bins=self._used @ fit.probabilities,
            mode_means=np.array([moments.mean for moments in seen]),
            mode_covariances=np.array([moments.covariance for moments in seen]),
        )

    def _dynamics(self, weights: np.ndarray) -> LinearGaussian:
        pooled, steps = self._transitions, self._steps
        if "dynamics" not in self._per_mode:
            return fit_dynamics(pooled)
        own = Moments.of(self._states[steps - 1], self._states[steps], weights=weights[steps])
        return fit_dynamics(own + pooled * (_DYNAMICS_PRIOR_BINS / pooled.weight))
