"""The population vector, and the optimal linear estimator that corrects its bias."""

import numpy as np

from neo_decoders.core.decoder import Decoder
from neo_decoders.core.model import Estimate
from neo_decoders.core.parameters import Lag
from neo_decoders.core.regularisation import check_shrinkage, default_shrinkage
from neo_decoders.core.training import Training, encoding_moments
from neo_decoders.data.variables import MOVEMENT, Variable
from neo_decoders.exceptions import InputError
from neo_decoders.filters.encoding import fit_encoding
from neo_decoders.filters.moments import Moments, regress

_MOST_AXES = 3  # of a direction in space


class PopulationVector(Decoder):
    """Each unit votes along its preferred direction (Georgopoulos et al., 1986).

        v = mean v + g Σ p[i] (z[i] - mean z[i]) / sd z[i]

    p[i] is the direction of unit i's least-squares tuning to velocity, and g one fitted gain.
    Directions that are not spread evenly bias it. Position is the running sum of velocity.
    Each other variable gets a vote of its own. It must be a direction: an angle, or up to 3 axes.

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
    non_negative_input = False

    lag: Lag = "0 ms"
    transform: str | None = None

    @property
    def outputs(self) -> tuple[str, ...]:
        return ("velocity",)

    def learn(self, training: Training) -> None:
        moments, dims = encoding_moments(training, training.velocity), training.n_dims
        tuning = regress(moments, dims).matrix
        spaces = self._spaces(training)
        self.preferred_directions_ = np.hstack([_unit_vectors(tuning[:, axes]) for axes in spaces])
        self.weights_ = self._decoding_vectors(moments, spaces)
        self.intercept_ = moments.mean[:dims] - moments.mean[dims:] @ self.weights_

    def _spaces(self, training: Training) -> list[slice]:
        """The columns of `training.velocity` that each variable has."""
        for name, variable in training.variables.items():
            self._check_meaning(name, variable)
        dims, spaces = training.n_dims, training.columns.values()
        return [slice(s.start - dims, s.stop - dims) for s in spaces if s.start >= dims]

    def _check_meaning(self, name: str, variable: Variable) -> None:
        size = len(variable.channels)
        if name not in MOVEMENT and size > (1 if variable.circular else _MOST_AXES):
            raise InputError(
                f"{self.name} has no meaning for {name}: its {size} channels are not the axes of "
                "a direction. Use optimal_linear or kalman.",
                subjects=[name],
            )

    def _decoding_vectors(self, moments: Moments, spaces: list[slice]) -> np.ndarray:
        dims = spaces[-1].stop
        counts, cross = moments.covariance[dims:, dims:], moments.covariance[dims:, :dims]
        votes = _divide(self.preferred_directions_, np.sqrt(np.diag(counts))[:, None])
        agreement, power = (votes * cross).sum(axis=0), (votes * (counts @ votes)).sum(axis=0)
        for axes in spaces:  # the least-squares gain g = cov(vote, v) / var(vote)
            votes[:, axes] *= _divide(agreement[axes].sum(), power[axes].sum())
        return votes

    def advance(self, counts: np.ndarray, memory: None) -> Estimate:
        return Estimate(counts @ self.weights_ + self.intercept_)


class OptimalLinear(PopulationVector):
    """Decoding vectors that minimise the squared error of velocity (Salinas and Abbott, 1994).

        D = cov(z, z)⁻¹ cov(z, v)

    They allow for uneven preferred directions and correlated noise. The parameters and attributes
    are those of `PopulationVector`.
    """

    name = "optimal_linear"
    _shrinks_noise = True

    def _check_meaning(self, name: str, variable: Variable) -> None:
        """Least squares suits any variable."""

    def _decoding_vectors(self, moments: Moments, spaces: list[slice]) -> np.ndarray:
        dims = spaces[-1].stop
        check_shrinkage(self, moments.weight, dims)
        # cov(z, z) = Q + H cov(v, v) Hᵀ, so that shrinking Q regularises it when bins are few.
        tuning, _, noise = fit_encoding(moments, dims, default_shrinkage(self))
        cross = tuning @ moments.covariance[:dims, :dims]
        return np.linalg.solve(noise + cross @ tuning.T, cross)


def _unit_vectors(vectors: np.ndarray) -> np.ndarray:
    return _divide(vectors, np.linalg.norm(vectors, axis=1, keepdims=True))


def _divide(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """top / bottom, and zero where there is nothing to divide by."""
    return top / np.where(bottom > 0, bottom, np.inf)
