"""Directions: the angle between them, and whether they are spread evenly."""

import numpy as np
import quantities as pq
from numpy.typing import ArrayLike

from neo_decoders.data.units import in_unit


def unit_vectors(vectors: np.ndarray) -> np.ndarray:
    """Each vector of the last axis scaled to length 1, or NaN if it has none."""
    length = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(length > 0, length, np.nan)


def angle_between(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Degrees, from 0 to 180, between vectors on the last axis. NaN where one is zero."""
    cosine = np.sum(unit_vectors(first) * unit_vectors(second), axis=-1)
    return np.degrees(np.arccos(cosine.clip(-1, 1)))


def rayleigh_test(directions: ArrayLike) -> float:
    """The p-value that directions are uniform, against their leaning one way.

    With n directions in d dimensions whose unit vectors have the mean m, d n |m|² is compared
    with the chi-squared distribution of d degrees of freedom. That wants ten or more of them.

    Parameters
    ----------
    directions
        (n, dims) vectors of any length, or (n,) angles as a quantity. Zero or NaN ones are skipped.
    """
    from scipy.special import chdtrc

    vectors = np.asarray(directions, dtype=float)
    if isinstance(directions, pq.Quantity) and vectors.ndim == 1:
        angles = in_unit(directions, pq.rad, "directions")
        vectors = np.column_stack([np.cos(angles), np.sin(angles)])
    if vectors.ndim != 2 or not np.isfinite(unit_vectors(vectors)).any():
        raise ValueError(
            f"directions, of shape {vectors.shape}, holds no direction. Give (n, dims) vectors, "
            "or angles with their unit, such as angles * pq.deg."
        )
    units = unit_vectors(vectors)
    units = units[np.isfinite(units).all(axis=1)]
    return float(chdtrc(units.shape[1], units.size * np.sum(units.mean(axis=0) ** 2)))
