"""The CONDENSATION algorithm: a cloud of possible states, weighted by the spikes and resampled."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from neo_decoders_poisson.gaussian import Gaussian, square_root
from neo_decoders_poisson.model import PoissonDecoder
from neo_decoders_poisson.tuning import expected_counts


@dataclass
class Cloud:
    """(particles, states) guesses at the next bin, their log-weights and their source of noise."""

    particles: np.ndarray
    log_weights: np.ndarray
    random: np.random.Generator

    @property
    def shares(self) -> np.ndarray:
        """(particles,) the weights, adding up to 1."""
        weights = np.exp(self.log_weights - self.log_weights.max())
        return weights / weights.sum()


class ParticleFilter(PoissonDecoder):
    """A bootstrap particle filter, which assumes no shape for the posterior.

    Parameters
    ----------
    n_particles
        More are slower, and closer to the exact posterior.
    random_state
        Every stretch starts from this seed, so a stream gives what `decode` gives. None draws a
        new seed for each stretch.

    The other parameters and the attributes are those of `PoissonDecoder`.
    """

    name = "particle_filter"

    n_particles: int = 1000
    random_state: int | None = 0

    def check_params(self) -> None:
        super().check_params()
        if not (isinstance(self.n_particles, Integral) and 2 <= self.n_particles <= 1_000_000):
            raise ValueError(
                f"n_particles={self.n_particles!r} is not usable. Give a whole number from 2 to "
                "1,000,000."
            )

    def prepare(self) -> None:
        self._noise_root = square_root(self.transition_noise_)

    def begin(self) -> Cloud:
        cloud = Cloud(np.empty(0), np.empty(0), np.random.default_rng(self.random_state))
        self.believe(cloud, self.prior())
        return cloud

    def believe(self, memory: Cloud, belief: Gaussian) -> None:
        draws = memory.random.standard_normal((self.n_particles, len(belief.mean)))
        memory.particles = belief.mean + draws @ square_root(belief.covariance)
        memory.log_weights = np.zeros(self.n_particles)

    def update(self, memory: Cloud, counts: np.ndarray, weights: np.ndarray) -> Gaussian:
        """Add Σ z log λ - λ, the Poisson log-likelihood up to a constant, to each log-weight."""
        log_rates = self.log_rates(self.features(memory.particles))
        memory.log_weights += log_rates @ (weights * counts) - expected_counts(log_rates) @ weights
        shares = memory.shares
        mean = shares @ memory.particles
        deviations = memory.particles - mean
        return Gaussian(mean, deviations.T * shares @ deviations)

    def predict(self, memory: Cloud) -> None:
        """Resample once the weights are worth under half the particles; then drift and diffuse."""
        shares = memory.shares
        if 1 / (shares @ shares) < self.n_particles / 2:
            memory.particles = memory.particles[resample(shares, memory.random)]
            memory.log_weights = np.zeros(self.n_particles)
        noise = memory.random.standard_normal(memory.particles.shape) @ self._noise_root
        memory.particles = memory.particles @ self.transition_.T + noise


def resample(shares: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Systematic resampling: the particles under a comb of evenly spaced teeth."""
    teeth = (random.random() + np.arange(len(shares))) / len(shares)
    return np.searchsorted(np.cumsum(shares[:-1]), teeth, side="right")
