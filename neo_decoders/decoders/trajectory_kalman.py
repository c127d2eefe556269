"""A Kalman filter whose state is a short stretch of past and intended movement."""

import copy
from typing import Self

import numpy as np
import quantities as pq

from neo_decoders.core.model import Estimate, Update
from neo_decoders.core.parameters import is_auto, span
from neo_decoders.core.regularisation import default_shrinkage
from neo_decoders.core.training import Training, encoding_moments, transition_moments
from neo_decoders.core.validation import N_FOLDS, Folds, HeldOut, pooled
from neo_decoders.data.units import Time, format_time
from neo_decoders.decoders.validated import Validated
from neo_decoders.filters.encoding import Encoding, fit_encoding
from neo_decoders.filters.kalman import Belief, KalmanFilter, smooth
from neo_decoders.filters.moments import LinearGaussian, Moments, condition, fit_dynamics
from neo_decoders.filters.trajectories.trajectory import (
    count_taps,
    penalised,
    stable,
    tap_width,
    trajectory_states,
)
from neo_decoders.messages import spell
from neo_decoders.notes import note

# All by trial.
HORIZONS = (0.1, 0.2, 0.3, 0.45)  # seconds; a longer one enlarges the state, and slows a step
_NOISE_INFLATION = 1.4  # of Q: successive bins' noise is correlated, so each bin says less
# Ridge penalties, in bins. Neighbouring velocities are nearly collinear.
_TUNING_PRIOR_BINS, _DYNAMICS_PRIOR_BINS = 5, 0.1


class TrajectoryKalman(Validated):
    """A Kalman filter on position and on the velocities from `history` back to `horizon` ahead.

        x[t] = A x[t-1] + b + w          w ~ N(0, W)
        z[t] = H x[t] + c + q            q ~ N(0, Q)

    Each unit is tuned to the part of the trajectory that it leads or follows, so there is no lag
    to choose. The later velocities are only estimated, which keeps the filter causal.

    Parameters
    ----------
    history, horizon
        How far the state reaches back and ahead, rounded to steps of about 60 ms. ``"auto"`` takes
        the horizon, of 100 to 450 ms, with the least error on held-out training data.
    guard_units
        Notice single units whose rate has changed since training, and take the change out.
    transform
        ``"sqrt"`` takes the square root of the counts.

    Attributes
    ----------
    horizon_
        The horizon that was used.
    transition_, transition_offset_, transition_noise_, tuning_, baseline_, noise_
        As in `Kalman`. The states are position, velocity, then the other velocities, oldest first.
    state_mean_, state_covariance_
        The training data's, from which each stretch starts.
    axes_
        With more than four channels, the (dims, 4) directions along which the other velocities are
        kept. Otherwise None.
    interval_scales_
        (2 × dims,) factors on the filter's standard deviations, from held-out training data.
    """

    name = "trajectory_kalman"
    _relearns_tuning = True

    history: Time = "200 ms"
    horizon: Time = "auto"

    def check_params(self) -> None:
        super().check_params()
        span("history", self.history)
        self._horizons()

    def _horizons(self) -> tuple[float, ...]:
        return HORIZONS if is_auto(self.horizon) else (span("horizon", self.horizon),)

    @property
    def outputs(self) -> tuple[str, ...]:
        # Whole groups of columns, rounded up: `_reported` pads the last one.
        n_others = -(-len(self.state_mean_) // self.n_dims_) - 2
        return ("position", "velocity", *["other velocity"] * n_others)

    def learn(self, training: Training) -> None:
        folds = Folds(training)
        self._check_shrinkage(folds)
        self._learn(folds)
        if is_auto(self.horizon):
            note(
                "guessed",
                "horizon",
                f"Held-out training data chose a horizon of {format_time(float(self.horizon_))}. "
                f"{spell('horizon')} sets it.",
            )

    def _learn(self, folds: Folds) -> HeldOut:
        """Fit, and return the held-out estimates. Every horizon uses the longest one's moments."""
        training, width = folds.training, folds.training.bin_size
        choices = sorted({count_taps(horizon, width) for horizon in self._horizons()})
        self.axes_ = folds.axes
        n_axes = training.n_dims if self.axes_ is None else self.axes_.shape[1]
        states = self._states(training, max(self._horizons()))
        transitions = [
            transition_moments(training, states, folds.index == fold) for fold in range(N_FOLDS + 1)
        ]
        encodings, size = folds.moments(lambda bins: states[bins]), states.shape[1]

        def statistics(n_taps: int, without: int | None) -> tuple[Moments, Moments]:
            kept = np.arange(size - (choices[-1] - n_taps) * n_axes)
            return (
                pooled(transitions, without).select(np.append(kept, size + kept)),
                pooled(encodings, without).select(
                    np.append(kept, size + np.arange(training.n_units))
                ),
            )

        self.interval_scales_ = np.ones(2 * training.n_dims)
        tried = {
            n_taps: folds.decode([self._trial(*statistics(n_taps, f)) for f in folds.tested])
            for n_taps in choices
        }
        best = folds.best(tried)
        self.horizon_ = best * tap_width(width) * width * pq.s
        self.interval_scales_ = folds.interval_scales(tried[best])
        self._solve(*statistics(best, None))
        return tried[best]

    def _states(self, training: Training, horizon: float) -> np.ndarray:
        reach = span("history", self.history), horizon, self.axes_
        return trajectory_states(training.state(), training.follows, training.bin_size, *reach)

    def _trial(self, transitions: Moments, encodings: Moments) -> Self:
        trial = copy.copy(self)
        trial._solve(transitions, encodings)
        trial.prepare()
        return trial

    def _solve(self, transitions: Moments, encodings: Moments) -> None:
        size = len(transitions.mean) // 2
        self.statistics_ = [transitions.parts, encodings.parts]
        dynamics = fit_dynamics(penalised(transitions, size, _DYNAMICS_PRIOR_BINS))
        before, after = np.split(transitions.mean, 2)
        self.transition_, self.transition_noise_ = stable(dynamics.matrix), dynamics.noise
        self.transition_offset_ = after - self.transition_ @ before
        ridged = penalised(encodings, size, _TUNING_PRIOR_BINS)
        encoding = fit_encoding(ridged, size, default_shrinkage(self))
        self.tuning_, self.baseline_ = encoding.matrix, encoding.offset
        self.noise_ = encoding.noise * _NOISE_INFLATION
        self.state_mean_ = encodings.mean[:size]
        self.state_covariance_ = encodings.covariance[:size, :size].copy()

    def relearn(self, update: Update) -> None:
        training, weights, kept = update
        states = self._states(training, float(self.horizon_))
        transitions, encodings = (Moments(*parts) * kept for parts in self.statistics_)
        encodings += encoding_moments(training, states, weights=weights)
        self._solve(transitions + transition_moments(training, states, weights=weights), encodings)

    def prepare(self) -> None:
        vars(self).setdefault("axes_", None)  # a file of version 1 kept every channel
        self._filter = KalmanFilter(
            LinearGaussian(self.transition_, self.transition_offset_, self.transition_noise_),
            Encoding(LinearGaussian(self.tuning_, self.baseline_, self.noise_)),
            self.state_covariance_,
        )
        scales = np.ones(len(self.state_mean_))
        scales[: len(self.interval_scales_)] = np.maximum(self.interval_scales_, 1e-6)
        self._widening, self._n_blank = np.outer(scales, scales), -len(scales) % self.n_dims_

    def describe(self) -> dict[str, str]:
        return super().describe() | {"horizon": format_time(float(self.horizon_))}

    def begin(self) -> Belief:
        return Belief(self.state_mean_.copy(), self.state_covariance_)

    def advance(self, counts: np.ndarray, memory: Belief) -> Estimate:
        return self._reported(*self._filter.run(counts, memory))

    def _reported(self, mean: np.ndarray, covariance: np.ndarray) -> Estimate:
        """Calibrated, and with blank columns that fill the last of the `outputs`."""
        covariance = covariance * self._widening
        if not self._n_blank:
            return Estimate(mean, covariance)
        none, blank = (0, 0), (0, self._n_blank)
        return Estimate(np.pad(mean, (none, blank)), np.pad(covariance, (none, blank, blank)))

    def anchor(self, memory: Belief, state: np.ndarray) -> None:
        movement = state[: 2 * self.n_dims_]
        known = np.full(len(self.state_mean_), np.nan)
        known[: len(movement)] = movement
        memory.set(*condition(self.state_mean_, self.state_covariance_, known))

    def revise(self, estimate: Estimate) -> Estimate:
        states = slice(len(self.state_mean_))
        own = np.asarray(estimate.covariance)[:, states, states] / self._widening
        return self._reported(*smooth(estimate.mean[:, states], own, self._filter.dynamics))
