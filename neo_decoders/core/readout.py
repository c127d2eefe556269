"""From a model's columns back to the user's variables: the reverse of the layout."""

from collections.abc import Sequence

import numpy as np

from neo_decoders.core.layout import Layout
from neo_decoders.data.variables import MOVEMENT, Variable
from neo_decoders.errors import listing
from neo_decoders.filters.kalman import expand


class Readout:
    """Reads the successive estimates of one stretch.

    Attributes
    ----------
    estimated
        The model's columns for each variable that it estimates, and does not only derive.
    places
        The columns of each variable in the result.
    """

    def __init__(
        self, layout: Layout, outputs: Sequence[str], bin_size: float, mean_position: np.ndarray
    ) -> None:
        self.layout, self.estimated = layout, layout.columns(outputs)
        self._bin_size, self._mean_position = bin_size, mean_position[: layout.n_axes]
        self.places, self.width = dict[str, slice](), 0
        for name, variable in layout.variables.items():
            self.places[name] = slice(self.width, self.width + len(variable.channels))
            self.width += len(variable.channels)
        self._as_it_is = not layout.others and all(
            self.estimated.get(name) == place for name, place in self.places.items()
        )
        self._others = {variable.name: place for variable, place in layout.places()}
        self.reset()

    @property
    def integrates(self) -> bool:
        """Whether position is the running sum of velocity."""
        return bool(self.layout.movement) and "position" not in self.estimated

    def reset(self) -> None:
        """Begin a new stretch."""
        self._position, self._fresh = self._mean_position, True
        self._anchor: np.ndarray | None = None

    def anchor(self, truth: np.ndarray) -> None:
        """Take the (3, channels) levels as those of the next bin."""
        self._anchor = truth[:, : self.layout.n_axes]

    def __call__(self, mean: np.ndarray) -> np.ndarray:
        """(bins, width) every variable in its own unit, from the model's next estimates."""
        if self._as_it_is:
            return mean[:, : self.width]
        parts = self._movement(mean) if self.layout.movement else []
        for variable in self.layout.others:
            values = self._restored(variable.name, mean)
            parts.append(_angle(variable, values) if variable.circular else values)
        return np.concatenate(parts, axis=1)

    def covariance(self, name: str, mean: np.ndarray, table: np.ndarray) -> np.ndarray:
        """(n, channels, channels) of an estimated variable. An angle gets one for every bin."""
        own = table[:, self.estimated[name], self.estimated[name]]
        if name not in self._others:
            return own
        scale, variable = self.layout.scale[self._others[name]], self.layout.variables[name]
        own = own * np.outer(scale, scale)
        if not variable.circular:
            return own
        return _angle_covariance(variable, self._restored(name, mean), expand(own, len(mean)))

    def _restored(self, name: str, mean: np.ndarray) -> np.ndarray:
        place = self._others[name]
        return self.layout.centre[place] + self.layout.scale[place] * mean[:, self.estimated[name]]

    def _movement(self, mean: np.ndarray) -> list[np.ndarray]:
        """Position and velocity, deriving whichever the model does not give."""
        columns = self.estimated
        if "position" in columns and "velocity" in columns:
            return [mean[:, columns[name]] for name in MOVEMENT]
        anchor = np.full((2, self.layout.n_axes), np.nan) if self._anchor is None else self._anchor
        if "position" in columns:
            position = mean[:, columns["position"]]
            before = position[0] if self._fresh else self._position
            velocity = np.diff(position, axis=0, prepend=before[None]) / self._bin_size
            velocity[0] = np.where(np.isnan(anchor[1]), velocity[0], anchor[1])
        else:
            velocity = mean[:, columns["velocity"]]
            steps = velocity * self._bin_size
            steps[0] = np.where(np.isnan(anchor[0]), self._position + steps[0], anchor[0])
            position = steps.cumsum(axis=0)
        self._position, self._anchor, self._fresh = position[-1].copy(), None, False
        return [position, velocity]


def check_outputs(layout: Layout, outputs: Sequence[str]) -> None:
    """Refuse a model whose levels leave one of the variables without an estimate."""
    estimated = layout.columns(outputs)
    lacking = [variable.name for variable in layout.others if variable.name not in estimated]
    if layout.movement and not estimated.keys() & set(MOVEMENT):
        lacking.append("velocity")
    if lacking:
        raise ValueError(
            f"This decoder estimates {listing(dict.fromkeys(outputs))}, which has no meaning for "
            f"{listing(lacking)} in this data. Use another decoder, such as kalman."
        )


def _angle(variable: Variable, points: np.ndarray) -> np.ndarray:
    cosine, sine = np.hsplit(points, 2)
    return variable.wrap(np.arctan2(sine, cosine) * np.asarray(variable.period) / (2 * np.pi))


def _angle_covariance(variable: Variable, points: np.ndarray, tables: np.ndarray) -> np.ndarray:
    """J Σ Jᵀ, with J = (-sin, cos) / r², and no wider than an angle that is wholly unknown."""
    cosine, sine = np.hsplit(points, 2)
    squared_radius = np.maximum(cosine**2 + sine**2, 1e-12)
    each = np.eye(len(variable.channels)) / squared_radius[:, None]
    slope = np.concatenate([-sine[:, None] * each, cosine[:, None] * each], axis=2)
    covariance = slope @ tables @ slope.transpose(0, 2, 1)
    widest = np.pi**2 / 3
    narrowing = np.sqrt(widest / np.maximum(covariance.diagonal(axis1=1, axis2=2), widest))
    factor = narrowing * np.asarray(variable.period) / (2 * np.pi)
    return covariance * factor[:, :, None] * factor[:, None]
