"""The model of movement and spikes that both filters invert."""

from numbers import Real
from typing import Any

import numpy as np

import neo_decoders as nd
from neo_decoders_poisson.gaussian import Gaussian, fit_dynamics
from neo_decoders_poisson.tuning import expected_counts, fit_tuning

KINEMATICS = ("position", "velocity", "acceleration")
_ERROR_MEMORY = 0.5
"""Seconds over which the tuning's errors are taken to be correlated. Chosen by hand."""

_ROUNDING = 0.5
"""speed = √(|v|² + this²), in standard deviations of v, so that it has a gradient at rest."""

_MOST_NEGATIVE = 0.05
"""A channel is signed if its negative values sum to this share of its positive ones.

It is above zero because filling gaps in counts makes a few negative values.
"""

_SIGNED_MEAN = 25.0
"""The mean and the variance that a signed feature is given. So high a count is nearly Gaussian."""

_RECURRING_SHARE, _CHANGES_SAMPLED = 0.02, 2000
"""At least this share of a count's changes are by one spike, up to some 400 spikes a bin."""


class PoissonDecoder(nd.Decoder):
    """Linear dynamics of the standardised state x, and Poisson counts z.

        x[t] = A x[t-1] + w          w ~ N(0, W)
        z[t - lag] ~ Poisson(λ)      λ = exp(H x[t] + g speed(x[t]) + c)

    A subclass writes `begin`, `update`, `predict` and `believe`.

    Parameters
    ----------
    state
        Which of position, velocity and acceleration make up x.
    lag
        How long spikes lead the movement: a time, ``"auto"`` or ``"per-unit"``.
    likelihood_weight
        The power to which each bin's likelihood is raised. 1 is the textbook filter, which is too
        sure of itself when units share noise. ``"auto"`` measures that on the training data.

    Attributes
    ----------
    state_mean_, state_scale_
        The kinematics are ``state_mean_ + state_scale_ * x``.
    state_covariance_
        That of x in the training data, from which each stretch starts.
    to_velocity_
        Times the kinematics, it keeps the velocity v, as a multiple of its spread in training.
        Then speed(x) = √(|v|² + ¼).
    transition_, transition_noise_
        A and W.
    tuning_, baseline_
        (units, states + 1) H with g as its last column, and c.
    likelihood_weight_
        The weight in use.
    count_offset_, count_gain_
        (units,) z is (value + offset) × gain. For spike counts they are 0 and 1.
    """

    handles_missing = True
    non_negative_input = False
    count_offset_, count_gain_ = np.zeros(1), np.ones(1)  # for a file that holds neither

    state: tuple[str, ...] | str = KINEMATICS
    lag: Any = "auto"
    likelihood_weight: float | str = "auto"

    def check_params(self) -> None:
        super().check_params()
        weight = self.likelihood_weight
        usable = isinstance(weight, Real) and 0 < float(weight) < np.inf
        if not (usable or (isinstance(weight, str) and weight == "auto")):
            raise ValueError(
                f'likelihood_weight={weight!r} is not usable. Give a number above 0, or "auto".'
            )

    def describe(self) -> dict[str, str]:
        return super().describe() | {"likelihood weight": f"{self.likelihood_weight_:.2g}"}

    def learn(self, training: nd.Training) -> None:
        states = self._learn_movement(training)
        rows = training.observed & ~np.isnan(states).any(axis=1)
        self.count_offset_, self.count_gain_ = _to_counts(training.counts[rows])
        features = self.features(states[rows])
        counts = np.maximum(self._as_counts(training.counts[rows]), 0)
        self.tuning_, self.baseline_ = fit_tuning(features, counts)
        if isinstance(self.likelihood_weight, str):
            span = max(round(_ERROR_MEMORY / training.bin_size), 1)
            self.likelihood_weight_ = self._calibrated_weight(features, counts, span)
        else:
            self.likelihood_weight_ = float(self.likelihood_weight)

    def _learn_movement(self, training: nd.Training) -> np.ndarray:
        """Fit the scale and dynamics, and return x: (bins, states), NaN where unknown."""
        kinematics = training.state(self.outputs)
        known = ~np.isnan(kinematics).any(axis=1)
        pairs = np.flatnonzero(training.follows & known & np.roll(known, 1))
        n_bins, needed = min(len(pairs), (known & training.observed).sum()), kinematics.shape[1] + 2
        if n_bins < needed:
            raise ValueError(
                f"Only {n_bins} consecutive bins have counts and a known {', '.join(self.outputs)}"
                f", and {self.name} needs {needed}. Train on longer stretches, or a smaller state."
            )
        self.state_mean_ = kinematics[known].mean(axis=0)
        moves = np.ptp(kinematics[known], axis=0) > 0
        self.state_scale_ = np.where(moves, kinematics[known].std(axis=0), 1)
        states = (kinematics - self.state_mean_) / self.state_scale_
        self.state_covariance_ = states[known].T @ states[known] / known.sum()
        in_state = np.repeat([name == "velocity" for name in self.outputs], self.n_dims_)
        spread = np.linalg.norm(kinematics[known].std(axis=0)[in_state])
        self.to_velocity_ = in_state / (spread or 1.0)
        self.transition_, self.transition_noise_ = fit_dynamics(states[pairs - 1], states[pairs])
        return states

    def _calibrated_weight(self, features: np.ndarray, counts: np.ndarray, span: int) -> float:
        """rank(J) / trace(J⁻¹ V), the magnitude adjustment of a composite likelihood.

        J is a bin's Fisher information about the features, and V the variance a bin of the score
        Hᵀ(z - λ) summed over `span` bins. For independent Poisson counts they are equal.
        """
        rates = expected_counts(self.log_rates(features))
        information = self.tuning_.T * rates.mean(axis=0) @ self.tuning_
        span = min(span, max(len(counts) // 50, 1))
        totals = np.cumsum((counts - rates) @ self.tuning_, axis=0)
        scores = totals[span:] - totals[:-span]
        inverse = np.linalg.pinv(information, 1e-10)
        excess = np.trace(inverse @ scores.T @ scores) / (len(scores) * span)
        return float(np.trace(inverse @ information) / excess) if excess > 0 else 1.0

    def _as_counts(self, values: np.ndarray) -> np.ndarray:
        return (values + self.count_offset_) * self.count_gain_

    def features(self, states: np.ndarray) -> np.ndarray:
        """x and its speed: (..., states + 1) for (..., states)."""
        velocity = self._velocity(states)
        speed = np.sqrt((velocity**2).sum(axis=-1, keepdims=True) + _ROUNDING**2)
        return np.concatenate([states, speed], axis=-1)

    def speed_derivatives(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient and the Hessian of speed(x), at one state's features."""
        state, speed, gains = features[:-1], features[-1], self.to_velocity_ * self.state_scale_
        slope = self._velocity(state) * gains / speed
        return slope, (np.diag(gains**2) - slope[:, None] * slope) / speed

    def _velocity(self, states: np.ndarray) -> np.ndarray:
        return (self.state_mean_ + self.state_scale_ * states) * self.to_velocity_

    def log_rates(self, features: np.ndarray) -> np.ndarray:
        """log λ: (..., units) for (..., features)."""
        return features @ self.tuning_.T + self.baseline_

    def advance(self, counts: np.ndarray, memory: Any) -> nd.Estimate:
        counts = self._as_counts(counts)  # the equations can bear some below zero
        seen, size = ~np.isnan(counts), len(self.state_mean_)
        counts, weights = np.where(seen, counts, 0), seen * self.likelihood_weight_
        means, covariances = np.empty((len(counts), size)), np.empty((len(counts), size, size))
        for step in range(len(counts)):
            posterior = self.update(memory, counts[step], weights[step])
            means[step], covariances[step] = posterior.mean, posterior.covariance
            self.predict(memory)
        scale = self.state_scale_
        return nd.Estimate(self.state_mean_ + scale * means, covariances * np.outer(scale, scale))

    def anchor(self, memory: Any, state: np.ndarray) -> None:
        truth = state.reshape(3, -1)[[KINEMATICS.index(name) for name in self.outputs]].ravel()
        self.believe(memory, self.prior().given((truth - self.state_mean_) / self.state_scale_))

    def prior(self) -> Gaussian:
        """What is known of x before any spike."""
        return Gaussian(np.zeros(len(self.state_mean_)), self.state_covariance_)

    def update(self, memory: Any, counts: np.ndarray, weights: np.ndarray) -> Gaussian:
        """Take in one bin's (units,) counts, each with a weight, and return the posterior of x."""
        raise NotImplementedError

    def predict(self, memory: Any) -> None:
        """Move `memory` on to the next bin."""
        raise NotImplementedError

    def believe(self, memory: Any, belief: Gaussian) -> None:
        """Replace what `memory` holds about the next bin."""
        raise NotImplementedError


def _to_counts(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The offsets and gains that make (bins, units) values like counts, whatever their units.

    Counts and rates are divided by the size of one spike. Other channels get a variance that equals
    their mean, as a Poisson count has: by a gain alone, or if they are signed by an offset too.
    """
    offsets, gains = np.zeros(values.shape[1]), np.ones(values.shape[1])
    for unit, column in enumerate(np.ascontiguousarray(values.T)):
        if column.min() == column.max():
            continue
        mean = column.mean()
        if mean < (1 - _MOST_NEGATIVE) * np.maximum(column, 0).mean():
            gains[unit] = np.sqrt(_SIGNED_MEAN) / column.std()
            offsets[unit] = _SIGNED_MEAN / gains[unit] - mean
        else:
            gains[unit] = 1 / (_spike_size(column) or column.var() / mean)
    return offsets, gains


def _spike_size(column: np.ndarray) -> float | None:
    """The smallest change between bins that keeps recurring, or None if the values are continuous.

    The smallest of all changes would not do, because gaps in counts are filled with fractions.
    """
    changes = np.abs(np.diff(column)).astype(np.float32)  # so that rounding does not part equals
    sizes, times = np.unique(changes[changes > 0][:_CHANGES_SAMPLED], return_counts=True)
    recurring = sizes[times >= max(_RECURRING_SHARE * times.sum(), 2)]
    return float(recurring[0]) if len(recurring) else None
