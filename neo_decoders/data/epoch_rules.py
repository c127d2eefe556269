"""The rules that label each bin slow-move, fast-move, dial-in or hold, on plain arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import quantities as pq

from neo_decoders.data.conventions import EPOCH_LABELS
from neo_decoders.data.timeline import BehaviourTimeline, runs_of, spans
from neo_decoders.data.units import as_quantity, convertible, in_unit
from neo_decoders.exceptions import InputError
from neo_decoders.messages import spell

_FITTING_STEPS = 20  # of `find_offset`. Chosen by hand: each is cheap, and later ones move little

SLOW_MOVE, FAST_MOVE, HOLD, DIAL_IN = EPOCH_LABELS


def label_by_speed(
    velocity: np.ndarray,
    *,
    lengths: np.ndarray,
    trials: np.ndarray,
    bin_size: float,
    speed_fraction: float = 0.25,
    smoothing: float = 0.015,
) -> np.ndarray:
    """(bins,) ``fast-move`` above `speed_fraction` of the trial's peak speed, else ``slow-move``.

    `velocity` is (bins, dims), `trials` is (start, stop) bins, and times are in seconds. Bins
    outside the trials, or far from any known velocity, get ``""``.
    """
    speed = smoothed_speed(velocity, lengths, smoothing / bin_size)
    labels = np.zeros(len(speed), dtype=np.array(EPOCH_LABELS).dtype)
    for start, stop in trials:
        threshold = speed_fraction * np.fmax.reduce(speed[start:stop])
        labels[start:stop] = np.where(speed[start:stop] > threshold, FAST_MOVE, SLOW_MOVE)
    labels[np.isnan(speed)] = ""
    return labels


def smoothed_speed(velocity: np.ndarray, lengths: np.ndarray, width: float) -> np.ndarray:
    """(bins,) the speed after a centred Gaussian of `width` bins, stretch by stretch.

    A bin without a velocity, such as the first of a stretch, borrows from its neighbours.
    """
    from scipy.ndimage import gaussian_filter1d

    known = np.isfinite(velocity).all(axis=1, keepdims=True)
    columns = np.hstack([known, np.where(known, velocity, 0.0)])
    width = max(width, 0.1)
    for start, stop in spans(lengths):
        radius = min(int(4 * width) + 1, stop - start)
        columns[start:stop] = gaussian_filter1d(
            columns[start:stop], width, axis=0, mode="constant", radius=radius
        )
    weight = columns[:, 0]
    return np.linalg.norm(columns[:, 1:], axis=1) / np.where(weight > 0, weight, np.nan)


def window_side(window: Any, unit: pq.Quantity) -> float:
    """The side of the target's window in `unit`. It may be a bare number if position is."""
    if isinstance(window, str) or not convertible(unit, pq.dimensionless):
        window = as_quantity(window, "window", "2.5 cm")
    side = in_unit(window, unit, "window")
    if side.size != 1 or not 0 < side.item() < np.inf:
        raise InputError(
            f"{spell('window', str(window))} is not usable. Give one length above zero.",
            option="window",
        )
    return float(side.item())


def in_window(position: np.ndarray, target: np.ndarray, window: float) -> np.ndarray:
    """(bins,) whether the hand is in the square. Where it is unknown, it is where it last was."""
    inside = np.all(np.abs(position - target) <= window / 2 * (1 + 1e-9), axis=1)
    known = np.isfinite(position).all(axis=1)
    return inside[np.maximum.accumulate(np.where(known, np.arange(len(known)), 0))]


def target_periods(
    inside: np.ndarray, hold_bins: int | None, *, returns: bool = False
) -> tuple[slice, slice]:
    """One trial's dial-in and hold, either of which may be empty.

    Without `hold_bins`, the hold is the stay that ends the trial or, if the trial `returns` from
    its target, the longest. Dial-in runs from the first entry to the one that starts the hold or,
    failing that, the last.
    """
    visits = runs_of(inside)
    if not len(visits):
        return slice(0), slice(0)
    if returns and hold_bins is None:
        hold_bins = int(np.diff(visits).max())
    for entry, leave in visits:
        # Binning can move the entry by a bin, so a stay that ends the trial may be a bin off.
        ends_trial = leave == len(inside)
        if ends_trial and (hold_bins is None or abs(leave - entry - hold_bins) <= 1):
            return slice(visits[0, 0], entry), slice(entry, leave)
        if hold_bins is not None and leave - entry >= hold_bins:
            return slice(visits[0, 0], entry), slice(entry, entry + hold_bins)
    return slice(visits[0, 0], visits[-1, 0]), slice(0)


def target_paths(data: BehaviourTimeline) -> list[np.ndarray]:
    """(bins, dims) position less target, for each trial that has both."""
    if data.position is None or data.targets is None:
        return []
    position, aims = data.position.magnitude, zip(data.trials, data.targets.magnitude, strict=True)
    paths = (position[start:stop] - target for (start, stop), target in aims)
    return [path[known] for path in paths if (known := np.isfinite(path).all(axis=1)).any()]


def median_reach(paths: Sequence[np.ndarray]) -> float:
    """The median over trials of the furthest distance from where each began."""
    return float(np.median([np.linalg.norm(path - path[0], axis=1).max() for path in paths]))


def median_miss(paths: Sequence[np.ndarray]) -> float:
    """The median over trials of the closest distance to the target."""
    return float(np.median([np.linalg.norm(_nearest(path)) for path in paths]))


def trials_reach_targets(paths: Sequence[np.ndarray], within: float = 1.0) -> bool:
    """Whether most trials come `within` this many usual reaches of their targets."""
    return bool(paths) and median_miss(paths) <= within * median_reach(paths)


def include_return(paths: Sequence[np.ndarray]) -> bool:
    """Whether most trials reach their targets, and have left them well behind when they end.

    The shares of a usual reach, a quarter and a half, were chosen by hand.
    """
    if not trials_reach_targets(paths, within=0.25):
        return False
    return bool(np.median([np.linalg.norm(path[-1]) for path in paths]) > median_reach(paths) / 2)


def find_offset(paths: Sequence[np.ndarray]) -> np.ndarray:
    """(dims,) what to add to the position for the trials to come nearest to their targets.

    This is the iterative closest point method, for a translation alone. It ignores misses of over
    three times the median. A hand that falls short of targets all round it gives no offset.
    """
    offset = -np.mean([path.mean(axis=0) for path in paths], axis=0)
    for _ in range(_FITTING_STEPS):
        misses = np.array([_nearest(path + offset) for path in paths])
        sizes = np.linalg.norm(misses, axis=1)
        offset = offset - misses[sizes <= 3 * np.median(sizes)].mean(axis=0)
    return offset


def _nearest(path: np.ndarray) -> np.ndarray:
    return path[np.linalg.norm(path, axis=1).argmin()]
