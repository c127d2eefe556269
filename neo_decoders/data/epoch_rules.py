"""The rules that give each bin its epoch, on plain arrays."""

import numpy as np

from neo_decoders.data.conventions import EPOCH_LABELS
from neo_decoders.data.target_geometry import stays
from neo_decoders.data.timeline import spans

SLOW_MOVE, FAST_MOVE, HOLD, DIAL_IN = EPOCH_LABELS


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
    visits = stays(inside)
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
