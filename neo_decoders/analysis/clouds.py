"""Activity as a cloud of points, and how well one cloud lies in another's principal subspace."""

from typing import NamedTuple

import numpy as np

from neo_decoders.filters.moments import Moments

METRICS = ("smallest_angle", "largest_angle", "reconstruction_error", "alignment")

_RANK_TOLERANCE = 1e-10


class Cloud(NamedTuple):
    """The points of one epoch, with their leading principal components."""

    mean: np.ndarray  # (units,)
    covariance: np.ndarray  # (units, units)
    variances: np.ndarray  # (components,) largest first
    axes: np.ndarray  # (units, components)

    def squared_distances(self, points: np.ndarray) -> np.ndarray:
        """(points,) how far each is from the subspace, laid through the mean."""
        centred = points - self.mean
        whole = np.einsum("ij,ij->i", centred, centred)
        return (whole - np.sum((centred @ self.axes) ** 2, axis=1)).clip(0)


def cloud_of(points: np.ndarray, most: int) -> Cloud:
    """Up to `most` principal components: those that hold any variance."""
    from scipy.linalg import eigh

    moments, size = Moments.of(points), points.shape[1]
    variances, axes = eigh(moments.covariance, subset_by_index=(max(size - most, 0), size - 1))
    kept = np.flatnonzero(variances > _RANK_TOLERANCE * max(variances[-1], 0))[::-1]
    return Cloud(moments.mean, moments.covariance, variances[kept], axes[:, kept])


def exact_cloud(points: np.ndarray, n_components: int, label: str) -> Cloud:
    """The cloud of the epoch `label`, with exactly `n_components` axes."""
    cloud = cloud_of(points, n_components)
    if len(cloud.variances) < n_components:
        raise ValueError(
            f"n_components={n_components} is more than the {len(cloud.variances)} dimensions that "
            f"the {len(points)} bins and {points.shape[1]} units of {label!r} span. Ask for fewer."
        )
    return cloud


def curves(own: Cloud, reference: Cloud, most: int) -> np.ndarray:
    """(metrics, most) each of `METRICS` as components are added; NaN once they run out."""
    angles = angle_curves(own.axes, reference.axes, most)
    return np.vstack([angles, fit_curves(own, reference, most)])


def angle_curves(first: np.ndarray, second: np.ndarray, most: int) -> np.ndarray:
    """(2, most) the smallest and largest angle between two bases."""
    cosines, overlap = np.full((2, most), np.nan), first.T @ second
    for size in range(min(overlap.shape)):
        cosines[:, size] = np.linalg.svd(overlap[: size + 1, : size + 1], compute_uv=False)[[0, -1]]
    return np.degrees(np.arccos(cosines.clip(0, 1)))


def fit_curves(own: Cloud, reference: Cloud, most: int) -> np.ndarray:
    """(2, most) the reconstruction error and the alignment of `own` in the reference's subspace."""
    size = min(len(own.variances), reference.axes.shape[1])
    axes, shift = reference.axes[:, :size], own.mean - reference.mean
    held = np.cumsum(np.sum(axes * (own.covariance @ axes), axis=0))
    error = np.trace(own.covariance) - held + shift @ shift - np.cumsum((shift @ axes) ** 2)
    found = np.full((2, most), np.nan)
    found[:, :size] = error.clip(0), held / np.cumsum(own.variances[:size])
    return found


def random_bases(
    points: np.ndarray, most: int, draws: int, random: np.random.Generator
) -> np.ndarray:
    """(draws, units, most) orthonormal bases of vectors drawn from N(0, the points' covariance)."""
    variances, axes = np.linalg.eigh(Moments.of(points).covariance)
    vectors = (axes * np.sqrt(variances.clip(0))) @ random.normal(size=(draws, len(axes), most))
    return np.linalg.qr(vectors)[0]
