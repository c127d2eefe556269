"""Each bin's distance from the epochs' subspaces, and which epoch that makes it look like.

Activity as a cloud of points, and how well one cloud lies in another's principal subspace.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from neo_decoders.analysis import selection
from neo_decoders.analysis.preparation import Population
from neo_decoders.data.units import Time
from neo_decoders.exceptions import InputError
from neo_decoders.filters.moments import Moments
from neo_decoders.messages import check_count, listing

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
        raise InputError(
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


if TYPE_CHECKING:
    import pandas as pd


def reconstruction_errors(
    data: Any,
    references: Iterable[str] | str = ("move", "hold"),
    *,
    n_components: int = 5,
    lag: Time = "0 ms",
    smoothing: Time | None = None,
    soft_normalise: bool = False,
) -> pd.DataFrame:
    """Each bin's squared distance from the principal subspace of each reference epoch.

    That is |(I - B Bᵀ)(z - m)|², with the reference's basis B and mean m. The other arguments are
    as in `principal_angles`.

    Returns
    -------
    A row for each ``bin`` and ``reference``, with the bin's own ``epoch``, ``n_components``,
    ``value`` and ``unit``.
    """
    import pandas as pd

    population = Population(data, lag, smoothing, soft_normalise, average=False)
    activity, size, tables = population.activity, check_count("n_components", n_components), []
    for reference in [references] if isinstance(references, str) else references:
        selection.check_label(activity.epochs, reference)
        cloud = exact_cloud(population.points(reference), size, reference)
        columns = {
            "bin": activity.rows,
            "epoch": selection.named(activity.epochs),
            "reference": reference,
            "n_components": size,
            "value": cloud.squared_distances(activity.counts),
            "unit": population.squared_unit,
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def classify_by_reconstruction(
    data: Any,
    epochs: Iterable[str] = ("move", "hold"),
    *,
    n_components: int = 5,
    lag: Time = "0 ms",
    n_folds: int = 10,
) -> pd.DataFrame:
    """Tell each bin's epoch from its errors in the epochs' subspaces, on held-out trials.

    A busy epoch is far from every subspace, so the nearest one is a poor guide. Instead, linear
    discriminant analysis learns the boundary between the logarithms of the errors. Both it and
    the subspaces come from the other folds. The arguments are as in `principal_angles`.

    Returns
    -------
    A row for each ``bin`` of the `epochs`, with its true ``epoch``, the ``inferred`` one and its
    ``fold``. `epoch_accuracy` sums it up.
    """
    import pandas as pd

    activity = selection.lagged_activity(selection.labelled(data), lag)
    labels = np.array(selection.common_epochs(activity, epochs, []))
    members = np.column_stack([activity.mask(label) for label in labels])
    if len(labels) < 2 or members.sum(axis=1).max() > 1:
        raise InputError(
            f"Cannot tell {listing(labels)} apart. Give two or more epochs that share no bins."
        )
    used = members.any(axis=1)
    counts, truth = activity.counts[used], labels[members[used].argmax(axis=1)]
    _, trials = np.unique(activity.trials[used], return_inverse=True)
    folds = trials * check_count("n_folds", n_folds, minimum=2) // (trials.max() + 1)
    inferred, size = truth.copy(), check_count("n_components", n_components)
    for fold in np.unique(folds):
        known = folds != fold
        inferred[~known] = _classify(counts[known], truth[known], counts[~known], size)
    columns = {"bin": activity.rows[used], "epoch": truth, "inferred": inferred, "fold": folds}
    return pd.DataFrame(columns)


def _classify(counts: np.ndarray, labels: np.ndarray, new: np.ndarray, size: int) -> np.ndarray:
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    clouds = [cloud_of(counts[labels == label], size) for label in np.unique(labels)]
    floor = 1e-6 * counts.var(axis=0).sum()

    def features(points: np.ndarray) -> np.ndarray:
        return np.log(np.column_stack([each.squared_distances(points) for each in clouds]) + floor)

    model = LinearDiscriminantAnalysis(solver="lsqr")
    return model.fit(features(counts), labels).predict(features(new))
