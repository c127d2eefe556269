"""The population vector, and the optimal linear estimator that corrects its bias."""

import numpy as np

from neo_decoders.decoders.base import Decoder
from neo_decoders.decoders.estimate import Estimate
from neo_decoders.decoders.parameters import Lag
from neo_decoders.decoders.statistics import encoding_moments
from neo_decoders.decoders.training import Training
from neo_decoders.filters.encoding import fit_encoding
from neo_decoders.filters.moments import Moments, regress


class PopulationVector(Decoder):
    """Each unit votes along its preferred direction (Georgopoulos et al., 1986).

        v = mean v + g Σ p[i] (z[i] - mean z[i]) / sd z[i]

    p[i] is the direction of unit i's least-squares tuning to velocity, and g one fitted gain.
    Directions that are not spread evenly bias it. Position is the running sum of velocity.

    Parameters
    ----------
    lag, transform
        As in `Kalman`.

    Attributes
    ----------
    preferred_directions_
        (units, dims) unit vectors.
    weights_, intercept_
        The (units, dims) decoding vectors, and the velocity when all counts are zero.
    """

    name = "population_vector"

    lag: Lag = "0 ms"
    transform: str | None = None

    @property
    def outputs(self) -> tuple[str, ...]:
        return ("velocity",)

    def learn(self, training: Training) -> None:
        moments, dims = encoding_moments(training, training.velocity), training.n_dims
        tuning = regress(moments, dims).matrix
        self.preferred_directions_ = _divide(tuning, np.linalg.norm(tuning, axis=1, keepdims=True))
        self.weights_ = self._decoding_vectors(moments, dims)
        self.intercept_ = moments.mean[:dims] - moments.mean[dims:] @ self.weights_

    def _decoding_vectors(self, moments: Moments, dims: int) -> np.ndarray:
        counts, cross = moments.covariance[dims:, dims:], moments.covariance[dims:, :dims]
        votes = _divide(self.preferred_directions_, np.sqrt(np.diag(counts))[:, None])
        return votes * _divide(np.sum(votes * cross), np.sum(votes * (counts @ votes)))

    def advance(self, counts: np.ndarray, memory: None) -> Estimate:
        return Estimate(counts @ self.weights_ + self.intercept_)


class OptimalLinear(PopulationVector):
    """Decoding vectors that minimise the squared error of velocity (Salinas and Abbott, 1994).

        D = cov(z, z)⁻¹ cov(z, v)

    They allow for uneven preferred directions and correlated noise. The parameters and attributes
    are those of `PopulationVector`.
    """

    name = "optimal_linear"

    def _decoding_vectors(self, moments: Moments, dims: int) -> np.ndarray:
        tuning, _, noise = fit_encoding(moments, dims)  # shrinks cov(z, z) when bins are few
        cross = tuning @ moments.covariance[:dims, :dims]
        return np.linalg.solve(noise + cross @ tuning.T, cross)


def _divide(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """top / bottom, and zero where there is nothing to divide by."""
    return top / np.where(bottom > 0, bottom, np.inf)
