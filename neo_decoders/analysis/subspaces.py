"""How far apart the epochs' principal subspaces are: angles, reconstruction and alignment."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import quantities as pq

from neo_decoders.analysis import reconstruction as clouds
from neo_decoders.analysis import selection
from neo_decoders.analysis.preparation import Population, shuffled
from neo_decoders.data.units import Time
from neo_decoders.exceptions import InputError
from neo_decoders.messages import check_count
from neo_decoders.progress import track

if TYPE_CHECKING:
    import pandas as pd


def principal_angles(
    data: Any,
    a: str,
    b: str,
    n_components: int,
    *,
    lag: Time = "0 ms",
    smoothing: Time | None = None,
    soft_normalise: bool = False,
    average: bool = False,
) -> pq.Quantity:
    """The angles between two epochs' top principal subspaces, in degrees, smallest first.

    With orthonormal bases A and B, their cosines are the singular values of AᵀB. The counts of
    each epoch are centred on its own mean. An angle means little without the baselines that
    `compare_subspaces` puts beside it.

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
    smoothing
        The standard deviation of the Gaussian with which `smooth_rates` first smooths each unit.
    soft_normalise
        Divide each unit by its range plus 5 spikes a second, so that busy units do not lead.
    average
        Use the mean over the trials to each target, with the epoch stretched to its median length
        in each trial. That removes most of the noise of single trials.
    """
    from scipy.linalg import subspace_angles

    population = Population(data, lag, smoothing, soft_normalise, average)
    size, bases = check_count("n_components", n_components), []
    for label in (a, b):
        selection.check_label(population.activity.epochs, label)
        bases.append(clouds.exact_cloud(population.points(label), size, label).axes)
    return np.sort(np.degrees(subspace_angles(*bases))) * pq.deg


def compare_subspaces(
    data: Any,
    epochs: Iterable[str] | None = None,
    *,
    n_components: int = 20,
    lag: Time = "0 ms",
    n_resamples: int = 20,
    random_state: int | None = 0,
    smoothing: Time | None = None,
    soft_normalise: bool = False,
    average: bool = False,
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
        The draws behind each baseline.
    lag, smoothing, soft_normalise, average
        As in `principal_angles`.

    Returns
    -------
    A row for each ``epoch``, ``reference``, ``n_components`` and ``metric``, with its ``value``,
    ``unit``, the epoch's ``n_bins``, and three baselines, each a mean with the 2.5th and 97.5th
    percentiles in ``_low`` and ``_high``:

    - ``chance``: the metric for random subspaces, drawn in proportion to the covariance of all
      the data.
    - ``shuffle``: the metric after each unit is moved in time by its own amount, within each
      epoch. Units keep their variances and lose their correlations, so this is what the busy
      units give by themselves.
    - ``floor``: the metric between two random halves of the same epoch's trials, which differ by
      noise alone. For angles it is that of the noisier epoch. For alignment it is an upper limit.
    """
    import pandas as pd

    population = Population(data, lag, smoothing, soft_normalise, average)
    activity = population.activity
    default = [*selection.present(activity.epochs, with_move=True), "all"]
    labels = selection.common_epochs(activity, epochs, default)
    most = min(check_count("n_components", n_components), len(activity.unit_ids))
    draws, random = check_count("n_resamples", n_resamples), selection.generator(random_state)

    real = {label: clouds.cloud_of(population.points(label), most) for label in labels}
    floors = {
        label: _floors(population, label, most, draws, random)
        for label in track(labels, "Resampling trials")
    }
    bases = clouds.random_bases(population.points("all"), most, 2 * draws, random)
    chance_angles = [clouds.angle_curves(bases[n], bases[draws + n], most) for n in range(draws)]
    shuffles = _shuffles(population, labels, most, draws, random)
    units = ["deg", "deg", population.squared_unit, ""]
    rows: list[dict[str, Any]] = []
    for label, reference in product(labels, repeat=2):
        own, other, floor = real[label], real[reference], floors[label].copy()
        fits = [clouds.fit_curves(own, other._replace(axes=axes), most) for axes in bases[:draws]]
        floor[:, :2] = np.maximum(floor[:, :2], floors[reference][:, :2])
        baselines = {"chance": np.concatenate([chance_angles, fits], axis=1), "floor": floor}
        baselines["shuffle"] = np.array([each[label, reference] for each in shuffles])
        keys = {"epoch": label, "reference": reference}
        size = {"n_bins": int(activity.mask(label).sum())}
        found = _rows(clouds.curves(own, other, most), baselines, units)
        rows += [keys | row | size for row in found]
    if not rows:
        raise InputError("The counts do not vary, so they have no subspace. Check the recording.")
    table = pd.DataFrame(rows)
    return table[sorted(table.columns, key=lambda name: name.startswith("shuffle"))]


def _rows(
    value: np.ndarray, baselines: dict[str, np.ndarray], units: list[str]
) -> Iterator[dict[str, Any]]:
    """Table rows from (metrics, components) values and (draws, metrics, components) baselines."""
    columns = {"value": value}
    for name, draws in baselines.items():
        low, high = np.percentile(draws, [2.5, 97.5], axis=0)
        columns |= {name: draws.mean(axis=0), f"{name}_low": low, f"{name}_high": high}
    for size in np.flatnonzero(np.isfinite(value + columns["floor"]).all(axis=0)):
        for place, (metric, unit) in enumerate(zip(clouds.METRICS, units, strict=True)):
            numbers = {name: column[place, size] for name, column in columns.items()}
            yield {"n_components": size + 1, "metric": metric, **numbers, "unit": unit}


def _floors(
    population: Population, label: str, most: int, draws: int, random: np.random.Generator
) -> np.ndarray:
    """(draws, metrics, most) each metric between two halves of an epoch's trials."""
    floors = []
    for _ in range(draws):
        one, other = (clouds.cloud_of(half, most) for half in population.halves(label, random))
        fits = (clouds.fit_curves(one, other, most) + clouds.fit_curves(other, one, most)) / 2
        floors.append(np.vstack([clouds.angle_curves(one.axes, other.axes, most), fits]))
    return np.array(floors)


def _shuffles(
    population: Population, labels: list[str], most: int, draws: int, random: np.random.Generator
) -> list[dict[tuple[str, str], np.ndarray]]:
    """For each draw, the (metrics, most) curves of each pair of epochs with shuffled units."""
    points = {label: np.asfortranarray(population.points(label)) for label in labels}
    found = []
    for _ in track(range(draws), "Shuffling units"):
        own = {label: clouds.cloud_of(shuffled(points[label], random), most) for label in labels}
        pairs = product(labels, repeat=2)
        found.append({(a, b): clouds.curves(own[a], own[b], most) for a, b in pairs})
    return found
