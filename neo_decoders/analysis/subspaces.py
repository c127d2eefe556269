"""How far apart the epochs' principal subspaces are: angles, reconstruction and alignment."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import quantities as pq

from neo_decoders.analysis import selection
from neo_decoders.analysis.selection import Activity
from neo_decoders.data.units import Time
from neo_decoders.errors import check_count
from neo_decoders.filters.moments import Moments
from neo_decoders.progress import track

if TYPE_CHECKING:
    import pandas as pd

UNITS = {
    "smallest_angle": "deg",
    "largest_angle": "deg",
    "reconstruction_error": "counts**2",
    "alignment": "",
}
_RANK_TOLERANCE = 1e-10


class Cloud(NamedTuple):
    """The bins of one epoch as a cloud of points, with its leading principal components."""

    mean: np.ndarray  # (units,)
    covariance: np.ndarray  # (units, units)
    variances: np.ndarray  # (components,) largest first
    axes: np.ndarray  # (units, components)


def principal_angles(
    data: Any, a: str, b: str, n_components: int, *, lag: Time = "0 ms"
) -> pq.Quantity:
    """The angles between two epochs' top principal subspaces, in degrees, smallest first.

    With orthonormal bases A and B, their cosines are the singular values of AᵀB. The counts of
    each epoch are centred on its own mean, and not scaled. An angle means little without the
    chance level and the floor that `compare_subspaces` puts beside it.

    Parameters
    ----------
    data
        A labelled Binned, or a Block, which is binned at 50 ms unless it came binned.
    a, b
        Labels. ``"move"`` is both kinds of movement, and ``"all"`` is every bin.
    n_components
        The dimension of both subspaces, and so the number of angles.
    lag
        How long spikes lead the movement: each label goes with the counts from this much earlier.
    """
    from scipy.linalg import subspace_angles

    activity = selection.lagged_activity(selection.labelled(data), lag)
    first, second = (_epoch_cloud(activity, label, n_components) for label in (a, b))
    return np.sort(np.degrees(subspace_angles(first.axes, second.axes))) * pq.deg


def reconstruction_errors(
    data: Any,
    references: Iterable[str] | str = ("move", "hold"),
    *,
    n_components: int = 5,
    lag: Time = "0 ms",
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

    activity, tables = selection.lagged_activity(selection.labelled(data), lag), []
    for reference in [references] if isinstance(references, str) else references:
        cloud = _epoch_cloud(activity, reference, n_components)
        centred = activity.counts - cloud.mean
        errors = np.einsum("ij,ij->i", centred, centred) - np.sum(
            (centred @ cloud.axes) ** 2, axis=1
        )
        columns = {
            "bin": activity.rows,
            "epoch": np.where(activity.epochs == "", selection.UNLABELLED, activity.epochs),
            "reference": reference,
            "n_components": n_components,
            "value": errors.clip(0),
            "unit": UNITS["reconstruction_error"],
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def compare_subspaces(
    data: Any,
    epochs: Iterable[str] | None = None,
    *,
    n_components: int = 20,
    lag: Time = "0 ms",
    n_resamples: int = 20,
    random_state: int | None = 0,
) -> pd.DataFrame:
    """Compare every epoch with every other's subspace, as components are added.

    The metrics, for an epoch with covariance C and a reference with basis B and mean m:

    - ``smallest_angle`` and ``largest_angle``, of `principal_angles`;
    - ``reconstruction_error``, the mean of `reconstruction_errors` over the epoch;
    - ``alignment``, tr(BᵀC B) over the most that any subspace of that size holds of C.

    Parameters
    ----------
    epochs
        By default those with 50 bins in 6 or more trials, with ``"move"`` and ``"all"``.
    n_components
        The most to go up to. A pair stops early if half of its bins span fewer.
    n_resamples
        The draws behind each chance level and floor.

    Returns
    -------
    A row for each ``epoch``, ``reference``, ``n_components`` and ``metric``, with its ``value``,
    ``unit``, the epoch's ``n_bins``, and two baselines, each a mean with the 2.5th and 97.5th
    percentiles in ``_low`` and ``_high``:

    - ``chance``: the metric for random subspaces, drawn in proportion to the covariance of all
      the data, so that they favour busy units as real ones do.
    - ``floor``: the metric between two random halves of the same epoch's trials, which differ by
      noise alone. For angles it is that of the noisier epoch. For alignment it is an upper limit.
    """
    import pandas as pd

    activity = selection.lagged_activity(selection.labelled(data), lag)
    default = [*selection.present(activity.epochs, with_move=True), "all"]
    labels = selection.common_epochs(activity, epochs, default)
    most = min(check_count("n_components", n_components), len(activity.unit_ids))
    draws, random = check_count("n_resamples", n_resamples), selection.generator(random_state)

    clouds = {
        label: _cloud(Moments.of(activity.counts[activity.mask(label)]), most) for label in labels
    }
    floors = {
        label: _floors(activity, label, most, draws, random)
        for label in track(labels, "Resampling trials")
    }
    bases = _random_bases(activity.counts, most, 2 * draws, random)
    chance_angles = np.array([*map(_angle_curves, bases[:draws], bases[draws:])])
    rows: list[dict[str, Any]] = []
    for label, reference in product(labels, repeat=2):
        own, other = clouds[label], clouds[reference]
        value = np.vstack(
            [_angle_curves(own.axes, other.axes, most), _fit_curves(own, other, most)]
        )
        fits = [_fit_curves(own, other._replace(axes=basis), most) for basis in bases[:draws]]
        floor = floors[label].copy()
        floor[:, :2] = np.maximum(floor[:, :2], floors[reference][:, :2])
        chance = np.concatenate([chance_angles, fits], axis=1)
        keys = {"epoch": label, "reference": reference}
        size = {"n_bins": int(activity.mask(label).sum())}
        rows += [keys | row | size for row in _rows(value, chance, floor)]
    if not rows:
        raise ValueError("The counts do not vary, so they have no subspace. Check the recording.")
    return pd.DataFrame(rows)


def _rows(value: np.ndarray, chance: np.ndarray, floor: np.ndarray) -> Iterator[dict[str, Any]]:
    """Table rows from (metrics, components) values and (draws, metrics, components) baselines."""
    columns = {"value": value}
    for name, draws in (("chance", chance), ("floor", floor)):
        low, high = np.percentile(draws, [2.5, 97.5], axis=0)
        columns |= {name: draws.mean(axis=0), f"{name}_low": low, f"{name}_high": high}
    for size in np.flatnonzero(np.isfinite(value + columns["floor"]).all(axis=0)):
        for place, (metric, unit) in enumerate(UNITS.items()):
            numbers = {name: column[place, size] for name, column in columns.items()}
            yield {"n_components": size + 1, "metric": metric, **numbers, "unit": unit}


def _epoch_cloud(activity: Activity, label: str, n_components: int) -> Cloud:
    """An epoch's cloud with exactly `n_components` axes."""
    selection.check_label(activity.epochs, label)
    counts = activity.counts[activity.mask(label)]
    cloud = _cloud(Moments.of(counts), check_count("n_components", n_components))
    if len(cloud.variances) < n_components:
        raise ValueError(
            f"n_components={n_components} is more than the {len(cloud.variances)} dimensions that "
            f"the {len(counts)} bins and {counts.shape[1]} units of {label!r} span. Ask for fewer."
        )
    return cloud


def _cloud(moments: Moments, most: int) -> Cloud:
    """Up to `most` principal components: those that hold any variance."""
    from scipy.linalg import eigh

    mean, covariance, size = moments.mean, moments.covariance, len(moments.mean)
    variances, axes = eigh(covariance, subset_by_index=(max(size - most, 0), size - 1))
    kept = np.flatnonzero(variances > _RANK_TOLERANCE * max(variances[-1], 0))[::-1]
    return Cloud(mean, covariance, variances[kept], axes[:, kept])


def _angle_curves(first: np.ndarray, second: np.ndarray, most: int | None = None) -> np.ndarray:
    """(2, most) the smallest and largest angle as columns are added; NaN once they run out."""
    cosines, overlap = np.full((2, most or first.shape[1]), np.nan), first.T @ second
    for size in range(min(overlap.shape)):
        cosines[:, size] = np.linalg.svd(overlap[: size + 1, : size + 1], compute_uv=False)[[0, -1]]
    return np.degrees(np.arccos(cosines.clip(0, 1)))


def _fit_curves(own: Cloud, reference: Cloud, most: int) -> np.ndarray:
    """(2, most) the reconstruction error and the alignment of `own` in the reference's subspace."""
    size = min(len(own.variances), reference.axes.shape[1])
    axes, shift = reference.axes[:, :size], own.mean - reference.mean
    held = np.cumsum(np.sum(axes * (own.covariance @ axes), axis=0))
    error = np.trace(own.covariance) - held + shift @ shift - np.cumsum((shift @ axes) ** 2)
    curves = np.full((2, most), np.nan)
    curves[:, :size] = error.clip(0), held / np.cumsum(own.variances[:size])
    return curves


def _floors(
    activity: Activity, label: str, most: int, draws: int, random: np.random.Generator
) -> np.ndarray:
    """(draws, metrics, most) each metric between two halves of an epoch's trials."""
    mask = activity.mask(label)
    counts, trials, floors = activity.counts[mask], activity.trials[mask], []
    whole = Moments.of(counts)
    for _ in range(draws):
        half = Moments.of(counts[selection.random_half(trials, random)])
        one, other = _cloud(half, most), _cloud(whole - half, most)
        fits = (_fit_curves(one, other, most) + _fit_curves(other, one, most)) / 2
        floors.append(np.vstack([_angle_curves(one.axes, other.axes, most), fits]))
    return np.array(floors)


def _random_bases(
    counts: np.ndarray, most: int, draws: int, random: np.random.Generator
) -> np.ndarray:
    """(draws, units, most) orthonormal bases of vectors drawn from N(0, the counts' covariance)."""
    variances, axes = np.linalg.eigh(Moments.of(counts).covariance)
    vectors = (axes * np.sqrt(variances.clip(0))) @ random.normal(size=(draws, len(axes), most))
    return np.linalg.qr(vectors)[0]
