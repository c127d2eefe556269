"""The point-process filter: a Gaussian belief, updated by Poisson counts."""

import numpy as np

from neo_decoders_poisson.gaussian import Gaussian
from neo_decoders_poisson.model import PoissonDecoder
from neo_decoders_poisson.tuning import expected_counts

_MOST_STEPS = 50
_CLOSE_ENOUGH = 1e-2
"""The search for the mode ends with a step that changes no log-rate by more than this."""


class PointProcess(PoissonDecoder):
    """Each bin's posterior is replaced by a Gaussian at its mode.

    From the prediction N(m, P), and with D = ∂ log λ / ∂x, Newton's method repeats

        J = Dᵀ diag(λ(x)) D + max(gᵀ (λ(x) - z), 0) ∇² speed(x)
        x ← m + (I + P J)⁻¹ P (Dᵀ (z - λ(x)) + J (x - m))

    and the new covariance is (I + P J)⁻¹ P. The first step, from x = m, is the classical
    point-process filter; the later ones keep a burst of spikes from throwing it off. The maximum
    keeps J positive where the likelihood is not concave.

    The parameters and attributes are those of `PoissonDecoder`.
    """

    name = "point_process"

    def begin(self) -> Gaussian:
        return self.prior()

    def believe(self, memory: Gaussian, belief: Gaussian) -> None:
        memory.mean, memory.covariance = belief.mean, belief.covariance

    def update(self, memory: Gaussian, counts: np.ndarray, weights: np.ndarray) -> Gaussian:
        mode, identity = memory.mean, np.eye(len(memory.mean))
        for _ in range(_MOST_STEPS):
            slopes, score, information = self._linearise(mode, counts, weights)
            covariance = np.linalg.solve(
                identity + memory.covariance @ information, memory.covariance
            )
            shift = mode - memory.mean
            step = covariance @ (score + information @ shift) - shift
            change = np.abs(slopes @ step).max()
            mode = mode + step / max(change, 1)  # a long step would overshoot
            if change < _CLOSE_ENOUGH:
                break
        posterior = Gaussian(mode, (covariance + covariance.T) / 2)
        self.believe(memory, posterior)
        return posterior

    def _linearise(
        self, state: np.ndarray, counts: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """D, Dᵀ (z - λ) and J at `state`."""
        features, speed_tuning = self.features(state), self.tuning_[:, -1]
        rates = expected_counts(self.log_rates(features))
        speed_slope, speed_curvature = self.speed_derivatives(features)
        slopes = self.tuning_[:, :-1] + speed_tuning[:, None] * speed_slope
        surprises = weights * (counts - rates)
        bend = max(-surprises @ speed_tuning, 0) * speed_curvature
        return slopes, surprises @ slopes, slopes.T * (weights * rates) @ slopes + bend

    def predict(self, memory: Gaussian) -> None:
        transition = self.transition_
        memory.mean = transition @ memory.mean
        memory.covariance = transition @ memory.covariance @ transition.T + self.transition_noise_
