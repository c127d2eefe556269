"""How far apart the epochs' principal subspaces are: angles, reconstruction and alignment.

`Population` prepares the activity, `Subspace` holds an epoch's principal components, and the
functions named ``*_curves`` give each metric for 1, 2, ... components at once.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import quantities as pq

from neo_decoders import notes
from neo_decoders.analysis.activity import (
    activity_unit,
    check_label,
    common_epochs,
    generator,
    labelled,
    labels_in,
    lagged_activity,
    random_half,
    squared,
    trial_numbers,
    with_notes,
)
from neo_decoders.data.binned import Binned
from neo_decoders.data.rates import smooth_rates
from neo_decoders.data.units import Time
from neo_decoders.exceptions import InputError
from neo_decoders.filters.moments import Moments
from neo_decoders.messages import check_count, spell
from neo_decoders.progress import track

if TYPE_CHECKING:
    import pandas as pd

_METRICS = ("smallest_angle", "largest_angle", "reconstruction_error", "alignment")

# Soft normalisation divides by a unit's range plus a constant. 5 is the customary one, as in
# Perich's softNormalize. Features have no natural scale, so theirs is a share of the median range,
# chosen by hand: 5 Hz is about that share of a well-tuned unit's range.
_SOFTENING_HZ = 5.0
_SOFTENING_OF_FEATURES = 0.1
_RANK_TOLERANCE = 1e-10  # of the largest variance; below it a component is rounding error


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
        check_label(population.activity.epochs, label)
        bases.append(exact_subspace(population.points(label), size, label).axes)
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
    default = [*labels_in(activity.epochs, with_move=True), "all"]
    with notes.collect("analyse") as made:
        labels = common_epochs(activity, epochs, default)
        most = min(check_count("n_components", n_components), len(activity.unit_ids))
        if most < n_components:
            message = f"The subspaces have at most {most} components: as many as there are units."
            notes.note("clipped", "n_components", message)
    draws, random = check_count("n_resamples", n_resamples), generator(random_state)

    real = {label: principal_subspace(population.points(label), most) for label in labels}
    floors = {
        label: _split_half_curves(population, label, most, draws, random)
        for label in track(labels, "Resampling trials")
    }
    bases = _random_bases(population.points("all"), most, 2 * draws, random)
    chance_angles = [_angle_curves(bases[n], bases[draws + n], most) for n in range(draws)]
    shuffles = _shuffled_curves(population, labels, most, draws, random)
    units = ["deg", "deg", population.squared_unit, ""]
    rows: list[dict[str, Any]] = []
    for label, reference in product(labels, repeat=2):
        own, other, floor = real[label], real[reference], floors[label].copy()
        fits = [_fit_curves(own, other._replace(axes=axes), most) for axes in bases[:draws]]
        floor[:, :2] = np.maximum(floor[:, :2], floors[reference][:, :2])
        baselines = {"chance": np.concatenate([chance_angles, fits], axis=1), "floor": floor}
        baselines["shuffle"] = np.array([each[label, reference] for each in shuffles])
        keys = {"epoch": label, "reference": reference}
        size = {"n_bins": int(activity.mask(label).sum())}
        found = _rows(_curves(own, other, most), baselines, units)
        rows += [keys | row | size for row in found]
    if not rows:
        raise InputError("The counts do not vary, so they have no subspace. Check the recording.")
    table = pd.DataFrame(rows)
    table = table[sorted(table.columns, key=lambda name: name.startswith("shuffle"))]
    return with_notes(table, activity.notes, made)


def _rows(
    value: np.ndarray, baselines: dict[str, np.ndarray], units: list[str]
) -> Iterator[dict[str, Any]]:
    """Table rows from (metrics, components) values and (draws, metrics, components) baselines."""
    columns = {"value": value}
    for name, draws in baselines.items():
        low, high = np.percentile(draws, [2.5, 97.5], axis=0)
        columns |= {name: draws.mean(axis=0), f"{name}_low": low, f"{name}_high": high}
    for size in np.flatnonzero(np.isfinite(value + columns["floor"]).all(axis=0)):
        for place, (metric, unit) in enumerate(zip(_METRICS, units, strict=True)):
            numbers = {name: column[place, size] for name, column in columns.items()}
            yield {"n_components": size + 1, "metric": metric, **numbers, "unit": unit}


def _split_half_curves(
    population: Population, label: str, most: int, draws: int, random: np.random.Generator
) -> np.ndarray:
    """(draws, metrics, most) each metric between two halves of an epoch's trials."""
    floors = []
    for _ in range(draws):
        one, other = (principal_subspace(half, most) for half in population.halves(label, random))
        fits = (_fit_curves(one, other, most) + _fit_curves(other, one, most)) / 2
        floors.append(np.vstack([_angle_curves(one.axes, other.axes, most), fits]))
    return np.array(floors)


def _shuffled_curves(
    population: Population, labels: list[str], most: int, draws: int, random: np.random.Generator
) -> list[dict[tuple[str, str], np.ndarray]]:
    """For each draw, the (metrics, most) curves of each pair of epochs with shuffled units."""
    points = {label: np.asfortranarray(population.points(label)) for label in labels}
    found = []
    for _ in track(range(draws), "Shuffling units"):
        own = {
            label: principal_subspace(_circularly_shifted(points[label], random), most)
            for label in labels
        }
        pairs = product(labels, repeat=2)
        found.append({(a, b): _curves(own[a], own[b], most) for a, b in pairs})
    return found


# Preparing the activity


class Population:
    """Each epoch's activity as (points, units), prepared as described in `principal_angles`."""

    def __init__(
        self, data: Any, lag: Time, smoothing: Time | None, soft_normalise: bool, average: bool
    ) -> None:
        binned = labelled(data)
        if smoothing is not None:
            binned = smooth_rates(binned, smoothing, causal=False)
        self.activity = lagged_activity(binned, lag)
        self._conditions = None
        if average:
            trials = trial_numbers(binned)[self.activity.rows]
            with notes.collect("analyse") as made:
                self._conditions = np.r_[_conditions(binned), -1][trials]
            self.activity = self.activity._replace(notes=notes.merge(self.activity.notes, made))
        unit = activity_unit(binned)
        self.squared_unit = "" if soft_normalise else squared(unit)
        if soft_normalise:
            ranges = np.ptp(self.points("all"), axis=0)
            softening = _SOFTENING_HZ * float(binned.bin_size)
            if unit != "counts":
                softening = _SOFTENING_OF_FEATURES * np.median(ranges) or 1.0
            scaled = self.activity.counts / (ranges + softening)
            self.activity = self.activity._replace(counts=scaled)

    def points(self, label: str, among: np.ndarray | bool = True) -> np.ndarray:
        """(points, units) an epoch's bins `among` those marked, or its mean path to each target."""
        mask = self.activity.mask(label)
        if self._conditions is None:
            return self.activity.counts[mask & among]
        mask &= self._conditions >= 0
        if not mask.any():
            message = f"No trial with a target has {label!r}, so it cannot be averaged."
            raise InputError(message, option="average", subjects=[label])
        n_steps = int(np.median(np.unique(self.activity.trials[mask], return_counts=True)[1]))
        conditions = np.unique(self._conditions[mask & among])
        chosen = (mask & among & (self._conditions == each) for each in conditions)
        return np.vstack([self._mean_path(bins, n_steps) for bins in chosen])

    def halves(self, label: str, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The `points` of two random halves of the trials, stratified by target if averaging."""
        mask, trials = self.activity.mask(label), self.activity.trials
        groups = np.zeros(len(mask), dtype=int) if self._conditions is None else self._conditions
        half = np.zeros(len(mask), dtype=bool)
        for group in np.unique(groups[mask]):
            own = mask & (groups == group)
            half[own] = random_half(trials[own], random)
        return self.points(label, half), self.points(label, ~half)

    def _mean_path(self, mask: np.ndarray, n_steps: int) -> np.ndarray:
        """(steps, units) the mean over trials, each stretched to the same length."""
        counts = self.activity.counts[mask]
        _, firsts, lengths = np.unique(
            self.activity.trials[mask], return_index=True, return_counts=True
        )
        places = firsts[:, None] + np.linspace(0, 1, n_steps) * (lengths[:, None] - 1)
        before, after = np.floor(places).astype(int), np.ceil(places).astype(int)
        share = (places - before)[..., None]
        return ((1 - share) * counts[before] + share * counts[after]).mean(axis=0)


def _circularly_shifted(points: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Each unit rolled in time by its own random amount, which removes their correlations."""
    steps = random.integers(len(points), size=points.shape[1:])
    return np.array([np.roll(unit, step) for unit, step in zip(points.T, steps, strict=True)]).T


def _conditions(data: Binned) -> np.ndarray:
    """(trials,) a number for each target that several trials have, and -1 for the rest."""
    numbers = np.full(len(data.trials), -1)
    if data.targets is not None and (aimed := np.isfinite(data.targets).all(axis=1)).any():
        targets = data.targets.magnitude[aimed]
        # Targets that agree to 1e-4 of the workspace are one. Adding zero turns -0.0 into 0.0.
        rounded = np.round(targets / (np.ptp(targets, axis=0).max() or 1.0), 4) + 0.0
        _, found, counts = np.unique(rounded, axis=0, return_inverse=True, return_counts=True)
        numbers[aimed] = np.where(counts[found.ravel()] > 1, found.ravel(), -1)
    if 2 * (numbers >= 0).sum() <= len(numbers):
        raise InputError(
            "Averaging by target needs targets that repeat, and most trials here have none or one "
            f"of their own. Give the recording its targets, or leave out {spell('average', True)}.",
            option="average",
        )
    if n_lone := np.sum(numbers < 0):
        notes.note(
            "left out",
            "unrepeated_targets",
            f"The averages leave out {n_lone} of {len(numbers)} trials, whose target is missing "
            "or never repeats.",
        )
    return numbers


# Principal subspaces, on plain arrays


class Subspace(NamedTuple):
    """The mean and covariance of an epoch's points, and their leading principal components."""

    mean: np.ndarray  # (units,)
    covariance: np.ndarray  # (units, units)
    variances: np.ndarray  # (components,) largest first
    axes: np.ndarray  # (units, components)

    def squared_distances(self, points: np.ndarray) -> np.ndarray:
        """(points,) how far each is from the subspace, laid through the mean."""
        centred = points - self.mean
        whole = np.einsum("ij,ij->i", centred, centred)
        return (whole - np.sum((centred @ self.axes) ** 2, axis=1)).clip(0)


def principal_subspace(points: np.ndarray, most: int) -> Subspace:
    """Up to `most` principal components: those that hold any variance."""
    from scipy.linalg import eigh

    moments, size = Moments.of(points), points.shape[1]
    variances, axes = eigh(moments.covariance, subset_by_index=(max(size - most, 0), size - 1))
    kept = np.flatnonzero(variances > _RANK_TOLERANCE * max(variances[-1], 0))[::-1]
    return Subspace(moments.mean, moments.covariance, variances[kept], axes[:, kept])


def exact_subspace(points: np.ndarray, n_components: int, label: str) -> Subspace:
    """The subspace of the epoch `label`, with exactly `n_components` axes."""
    subspace = principal_subspace(points, n_components)
    if len(subspace.variances) < n_components:
        raise InputError(
            f"{spell('n_components', n_components)} is more than the {len(subspace.variances)} "
            f"dimensions that the {len(points)} bins and {points.shape[1]} units of {label!r} "
            "span. Ask for fewer.",
            option="n_components",
        )
    return subspace


def _curves(own: Subspace, reference: Subspace, most: int) -> np.ndarray:
    """(metrics, most) each of `_METRICS` as components are added; NaN once they run out."""
    angles = _angle_curves(own.axes, reference.axes, most)
    return np.vstack([angles, _fit_curves(own, reference, most)])


def _angle_curves(first: np.ndarray, second: np.ndarray, most: int) -> np.ndarray:
    """(2, most) the smallest and largest angle between two bases."""
    # The cosines of the principal angles are the singular values of AᵀB.
    cosines, overlap = np.full((2, most), np.nan), first.T @ second
    for size in range(min(overlap.shape)):
        cosines[:, size] = np.linalg.svd(overlap[: size + 1, : size + 1], compute_uv=False)[[0, -1]]
    return np.degrees(np.arccos(cosines.clip(0, 1)))


def _fit_curves(own: Subspace, reference: Subspace, most: int) -> np.ndarray:
    """(2, most) the reconstruction error and the alignment of `own` in the reference's subspace."""
    size = min(len(own.variances), reference.axes.shape[1])
    axes, shift = reference.axes[:, :size], own.mean - reference.mean
    # With d the shift of the means, E|(I - BBᵀ)(z - m)|² = tr C - tr BᵀCB + |d|² - |Bᵀd|².
    captured = np.cumsum(np.sum(axes * (own.covariance @ axes), axis=0))
    error = np.trace(own.covariance) - captured + shift @ shift - np.cumsum((shift @ axes) ** 2)
    found = np.full((2, most), np.nan)
    found[:, :size] = error.clip(0), captured / np.cumsum(own.variances[:size])
    return found


def _random_bases(
    points: np.ndarray, most: int, draws: int, random: np.random.Generator
) -> np.ndarray:
    """(draws, units, most) orthonormal bases of vectors drawn from N(0, the points' covariance)."""
    variances, axes = np.linalg.eigh(Moments.of(points).covariance)
    vectors = (axes * np.sqrt(variances.clip(0))) @ random.normal(size=(draws, len(axes), most))
    return np.linalg.qr(vectors)[0]
