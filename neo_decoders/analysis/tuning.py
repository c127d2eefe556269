"""How units are tuned: preferred directions by epoch and whether they change, and rate maps."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from itertools import combinations
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import quantities as pq
from numpy.typing import ArrayLike

from neo_decoders import notes
from neo_decoders.analysis.activity import (
    Activity,
    activity_unit,
    common_epochs,
    generator,
    in_counts,
    labelled,
    labels_in,
    lagged_activity,
    random_half,
    with_known,
    with_notes,
)
from neo_decoders.core.parameters import check_fraction
from neo_decoders.data.binned import Binned
from neo_decoders.data.binning import as_binned
from neo_decoders.data.conventions import axis_name
from neo_decoders.data.units import Time, as_quantity, in_unit, unit_name
from neo_decoders.data.variables import Variable
from neo_decoders.decoders.kalman import VelocityKalman
from neo_decoders.evaluation.scoring import without_truth
from neo_decoders.evaluation.significance import holm
from neo_decoders.exceptions import InputError
from neo_decoders.messages import check_count, listing, spell

if TYPE_CHECKING:
    import pandas as pd

_N_SPLIT_HALVES = 20  # averaged for the floor; as many as `compare_subspaces` draws by default
_DIFFERENCES = ["unit_id", "a", "b", "difference", "chance", "floor", "unit"]
_DIFFERENCES += ["selected", "p_value", "p_corrected"]


class TuningComparison(NamedTuple):
    """The result of `compare_tuning`.

    Attributes
    ----------
    directions
        A row for each ``unit_id`` and ``epoch``: the preferred direction as a unit vector (``x``,
        ``y``, ...) and as the ``direction`` in degrees from +x toward +y; the ``depth`` of tuning
        and the steady-state ``gain``, with their units; and whether the unit is ``selected``.
    differences
        A row for each ``unit_id`` and pair of epochs ``a`` and ``b``: the ``difference`` in
        degrees, its ``chance`` level, its ``floor`` between halves of the noisier epoch's trials,
        whether the unit is ``selected`` in both, the ``p_value``, and ``p_corrected`` by Holm's
        method for all the units of that pair.
    """

    directions: pd.DataFrame
    differences: pd.DataFrame

    @property
    def _recorded_notes(self) -> list[notes.Note]:
        return notes.get_notes(self.directions)


def compare_tuning(
    data: Any,
    epochs: Iterable[str] | None = None,
    *,
    lag: Time = "0 ms",
    gain_fraction: float = 0.5,
    n_resamples: int = 1000,
    random_state: int | None = 0,
    gain_threshold: pq.Quantity | str | float | None = None,
) -> TuningComparison:
    """Fit counts = H velocity + c in each epoch, and compare the directions of the rows of H.

    The test asks whether a unit's two tuning vectors could point the same way, given their
    covariance over bootstrap samples of whole trials. A unit that is untuned in either epoch
    therefore never counts as changed. Tuning to anything but velocity is not modelled, and can
    pass for a change of direction.

    Parameters
    ----------
    data, lag
        As in `principal_angles`.
    epochs
        By default those with 50 bins in 6 or more trials.
    gain_fraction
        The fraction of units that are ``selected`` in each epoch: those that move its velocity
        Kalman filter most, by steady-state gain times the standard deviation of their counts.
    n_resamples
        The number of bootstrap samples.
    gain_threshold
        Select instead the units whose steady-state gain is above this in every one of the epochs:
        a speed for each count, such as ``"0.33 cm/s"``, or a number in the velocity's unit.
    """
    import pandas as pd

    binned = in_counts(labelled(data))
    if binned.velocity is None:
        raise InputError("The recording has no movement to be tuned to. Give it a position.")
    check_fraction("gain_fraction", gain_fraction)
    activity, velocity = with_known(
        lagged_activity(binned, lag), binned.velocity.magnitude, "velocity"
    )
    with notes.collect("analyse") as made:
        labels = common_epochs(activity, epochs, labels_in(activity.epochs))
        gains = _gains(binned, activity, labels, lag)
    random, n_trials = generator(random_state), activity.trials.max() + 1
    # One draw of trials serves all epochs, so that what they share in a trial cancels.
    draws = check_count("n_resamples", n_resamples, minimum=20)
    weights = random.multinomial(n_trials, np.full(n_trials, 1 / n_trials), draws)
    fits = {
        label: _fit(activity, velocity, label, weights, gains[label], gain_fraction, random)
        for label in labels
    }
    if gain_threshold is not None:
        least = _least_gain(gain_threshold, binned.velocity)
        strong = np.all([fit.gain > least for fit in fits.values()], axis=0)
        fits = {label: fit._replace(selected=strong) for label, fit in fits.items()}
    directions = [_directions(label, fit, activity, binned) for label, fit in fits.items()]
    differences = [_differences(a, b, fits[a], fits[b], activity) for a, b in combinations(fits, 2)]
    tables = (
        pd.concat(parts, ignore_index=True)
        for parts in (directions, differences or [pd.DataFrame(columns=_DIFFERENCES)])
    )
    return TuningComparison(*(with_notes(each, activity.notes, made) for each in tables))


def rate_maps(
    data: Any,
    variable: str = "position",
    *,
    n_cells: int = 12,
    lag: Time = "0 ms",
    bin_size: Time | None = None,
) -> pd.DataFrame:
    """Each unit's mean rate in each cell of a grid over a variable, with no model fitted.

    These are the maps of Wu et al. (2004), Figure 3.

    Parameters
    ----------
    variable
        The grid is over its first two channels, or its only one.
    n_cells
        The cells along each channel. They span its values, or a whole turn of an angle.
    lag
        How long spikes lead the behaviour.

    Returns
    -------
    A row for each ``unit_id`` and cell: the cell's centre ``x`` and, for two channels, ``y``; its
    ``n_bins``; and the ``rate`` in ``unit``, which is NaN for a cell that was never visited.
    ``variable``, ``x_name``, ``y_name`` and ``variable_unit`` say what the grid is of.
    """
    import pandas as pd

    binned, size = as_binned(data, bin_size), check_count("n_cells", n_cells, minimum=2)
    values, details = binned.values(variable).magnitude[:, :2], binned.variables[variable]
    activity, values = with_known(lagged_activity(binned, lag), values, variable)
    if not len(values):
        raise InputError(
            f"No bin has both counts and a known {variable}. Check the recording.",
            option="variable",
        )
    with notes.collect("analyse") as made:
        if others := details.channels[2:]:
            message = f"The grid is over two channels of {variable}, and ignores {listing(others)}."
            notes.note("left out", "rate_map_channels", message, others)
    places, centres = zip(*(_cells(channel, details, size) for channel in values.T), strict=True)
    cells = np.ravel_multi_index(places, [size] * len(places))
    visits = np.bincount(cells, minlength=size ** len(places))
    totals = [np.bincount(cells, counts, len(visits)) for counts in activity.counts.T]
    unit = activity_unit(binned)
    exposure = np.where(visits > 0, visits, np.nan)
    if unit == "counts":
        exposure *= float(binned.bin_size)
    grid = zip("xy", np.meshgrid(*centres, indexing="ij"), strict=False)
    columns = {
        "unit_id": np.repeat(activity.unit_ids, len(visits)),
        **{axis: np.tile(each.ravel(), len(totals)) for axis, each in grid},
        "n_bins": np.tile(visits, len(totals)),
        "rate": (np.array(totals) / exposure).ravel(),
        "unit": "Hz" if unit == "counts" else unit,
        "variable": variable,
        **dict(zip(("x_name", "y_name"), details.channels, strict=False)),
        "variable_unit": details.unit,
    }
    return with_notes(pd.DataFrame(columns), activity.notes, made)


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
        raise InputError(
            f"directions, of shape {vectors.shape}, holds no direction. Give (n, dims) vectors, "
            "or angles with their unit, such as angles * pq.deg.",
            option="directions",
        )
    units = unit_vectors(vectors)
    units = units[np.isfinite(units).all(axis=1)]
    return float(chdtrc(units.shape[1], units.size * np.sum(units.mean(axis=0) ** 2)))


def unit_vectors(vectors: np.ndarray) -> np.ndarray:
    """Each vector of the last axis scaled to length 1, or NaN if it has none."""
    length = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(length > 0, length, np.nan)


def angle_between(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Degrees, from 0 to 180, between vectors on the last axis. NaN where one is zero."""
    cosine = np.sum(unit_vectors(first) * unit_vectors(second), axis=-1)
    return np.degrees(np.arccos(cosine.clip(-1, 1)))


def _cells(values: np.ndarray, variable: Variable, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The cell of each value, and the centre of each cell."""
    low, extent = values.min(), np.ptp(values) or 1.0
    if variable.wraps_at is not None and variable.period is not None:
        values, low, extent = variable.wrap(values), variable.wraps_at, variable.period
    places = np.minimum(((values - low) / extent * size).astype(int), size - 1)
    return places, low + (np.arange(size) + 0.5) * extent / size


class _Fit(NamedTuple):
    """The units' tuning in one epoch."""

    tuning: np.ndarray  # (units, dims)
    resampled: np.ndarray  # (resamples, units, dims)
    floor: np.ndarray  # (units,) degrees
    gain: np.ndarray  # (units,)
    selected: np.ndarray  # (units,)
    n_trials: int


def _least_gain(threshold: Any, velocity: pq.Quantity) -> float:
    if isinstance(threshold, str):
        threshold = as_quantity(threshold, "gain_threshold", "0.33 cm/s")
    least = in_unit(threshold, velocity.units, "gain_threshold")
    if least.size != 1 or not 0 <= least.item() < np.inf:
        raise InputError(
            f"{spell('gain_threshold', str(threshold))} is not usable. Give one speed, 0 or more.",
            option="gain_threshold",
        )
    return float(least.item())


def _gains(data: Binned, activity: Activity, labels: list[str], lag: Time) -> dict[str, np.ndarray]:
    """By epoch, the (units,) length of the steady-state gain in a filter fitted to it alone."""
    movement = replace(data, position=None, targets=None, behaviour={})
    gains, unused = {}, dict[str, None]()
    for label in labels:
        elsewhere = np.ones(len(data), dtype=bool)
        elsewhere[activity.rows[activity.mask(label)]] = False
        with notes.collect(hold=True):  # the fit's own would tell of the behaviour blanked here
            decoder = VelocityKalman(lag=lag).fit(without_truth(movement, elsewhere))
        lengths = np.linalg.norm(decoder.gain_, axis=0)
        by_unit = dict(zip(decoder.used_unit_ids_, lengths, strict=True))
        gains[label] = np.array([by_unit.get(unit, 0.0) for unit in activity.unit_ids])
        unused |= dict.fromkeys(unit for unit in activity.unit_ids if unit not in by_unit)
    if unused:
        notes.note(
            "left out",
            "units_without_gain",
            f"In some epoch the filter leaves out {listing(unused)}. There such a unit has no "
            "gain, and is not among those selected for the comparison of tuning.",
            unused,
        )
    return gains


def _fit(
    activity: Activity,
    velocity: np.ndarray,
    label: str,
    weights: np.ndarray,
    gain: np.ndarray,
    gain_fraction: float,
    random: np.random.Generator,
) -> _Fit:
    """Regress counts on velocity: for all trials, for each row of `weights`, and for halves."""
    mask = activity.mask(label)
    counts, trials = activity.counts[mask], activity.trials[mask]
    scale = velocity[mask].std() or 1.0
    design = np.column_stack([velocity[mask] / scale, np.ones(len(counts))])
    numbers, firsts = np.unique(trials, return_index=True)
    both = np.hstack([design, counts - counts[0]])  # a constant unit becomes exactly zero
    pieces = zip(np.split(design, firsts[1:]), np.split(both, firsts[1:]), strict=True)
    # Each trial's XᵀX and XᵀZ. A resample is then a weighted sum of them, with no pass over bins.
    products = np.array([rows.T @ columns for rows, columns in pieces])

    def tuning(trial_weights: np.ndarray) -> np.ndarray:
        """(draws, units, dims) least squares for each row of (draws, trials) weights."""
        total, size = np.tensordot(trial_weights.astype(float), products, 1), design.shape[1]
        slopes = np.linalg.pinv(total[..., :size], hermitian=True) @ total[..., size:]
        return slopes[:, :-1].transpose(0, 2, 1) / scale

    halves = np.array([random_half(numbers, random) for _ in range(_N_SPLIT_HALVES)])
    influence = gain * counts.std(axis=0)
    ranks = np.argsort(np.argsort(-influence, kind="stable"))
    return _Fit(
        tuning=tuning(np.ones((1, len(numbers))))[0],
        resampled=tuning(weights[:, numbers]),
        floor=angle_between(tuning(halves), tuning(~halves)).mean(axis=0),
        gain=gain,
        selected=(ranks < round(gain_fraction * len(ranks))) & (influence > 0),
        n_trials=len(numbers),
    )


def _directions(label: str, fit: _Fit, activity: Activity, data: Binned) -> pd.DataFrame:
    import pandas as pd

    vectors, speed = unit_vectors(fit.tuning), unit_name(data.values("velocity"))
    unit = activity_unit(data)
    spikes, unit = unit == "counts", unit or "1"
    across = vectors[:, 1] if vectors.shape[1] > 1 else 0.0
    columns = {
        "unit_id": activity.unit_ids,
        "epoch": label,
        **{axis_name(axis): column for axis, column in enumerate(vectors.T)},
        "direction": np.degrees(np.arctan2(across, vectors[:, 0])) % 360,
        "depth": np.linalg.norm(fit.tuning, axis=1) / (float(data.bin_size) if spikes else 1),
        "depth_unit": f"{'Hz' if spikes else unit}/({speed})",
        "gain": fit.gain,
        "gain_unit": f"({speed})/{'count' if spikes else f'({unit})'}",
        "selected": fit.selected,
    }
    return pd.DataFrame(columns)


def _differences(a: str, b: str, first: _Fit, second: _Fit, activity: Activity) -> pd.DataFrame:
    import pandas as pd

    difference, p_value = angle_between(first.tuning, second.tuning), _same_direction(first, second)
    floor, selected = np.maximum(first.floor, second.floor), first.selected & second.selected
    columns = [activity.unit_ids, a, b, difference, 90.0, floor, "deg", selected]
    return pd.DataFrame(dict(zip(_DIFFERENCES, [*columns, p_value, holm(p_value)], strict=True)))


def _same_direction(first: _Fit, second: _Fit) -> np.ndarray:
    """(units,) p-values that two tuning vectors g and h point the same way.

    They do if r = (1 - s) g - s h is zero for some s from 0 to 1. The statistic is the least
    rᵀ Cov(r)⁻¹ r over s, which has dims - 1 degrees of freedom, or fewer if the tuning is weak.
    """
    from scipy.special import fdtrc

    n_units, n_dims = first.tuning.shape
    draws = np.stack([first.resampled, second.resampled], axis=2)
    spread = np.sqrt(draws.var(axis=0).sum(axis=-1, keepdims=True))
    spread[spread == 0] = 1
    vectors = np.stack([first.tuning, second.tuning], axis=1) / spread
    draws = (draws - draws.mean(axis=0)) / spread
    covariance = np.einsum("nuai,nubj->uaibj", draws, draws, optimize=True) / (len(draws) - 1)
    best, least = np.full((n_units, 1), 0.5), np.zeros(n_units)
    # A grid search over s, refined twice around the best point, to a step of about 1e-4.
    for radius in 0.5 / 16.0 ** np.arange(3):
        shares = (best + radius * np.linspace(-1, 1, 33)).clip(0, 1)
        mix = np.stack([1 - shares, -shares], axis=-1)
        residual = mix @ vectors
        noise = np.einsum("usa,uaibj,usb->usij", mix, covariance, mix) + 1e-12 * np.eye(n_dims)
        distance = np.sum(residual * np.linalg.solve(noise, residual[..., None])[..., 0], axis=-1)
        best = np.take_along_axis(shares, distance.argmin(axis=1)[:, None], axis=1)
        least = distance.min(axis=1)
    # Hotelling's correction, for a covariance that comes from few trials.
    freedom, trials = max(n_dims - 1, 1), min(first.n_trials, second.n_trials)
    left = max(trials - n_dims - freedom, 1)
    return fdtrc(freedom, left, least * left / (trials * freedom))
