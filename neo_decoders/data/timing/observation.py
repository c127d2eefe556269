"""When a unit was being recorded, as (n, 2) intervals in seconds, in order and apart."""

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.units import clock_rounding, convertible, grid_tolerance, magnitude, stacked
from neo_decoders.data.windows import Span, Window


def train_span(train: neo.SpikeTrain) -> Span:
    """When a train starts and stops, in seconds."""
    return magnitude(train.t_start, pq.s).item(), magnitude(train.t_stop, pq.s).item()


def states_intervals(train: neo.SpikeTrain) -> bool:
    """Whether a train says when it was observed."""
    return train.annotations.get("obs_intervals") is not None


def observed(train: neo.SpikeTrain) -> np.ndarray:
    """A train's ``obs_intervals``, or else its span."""
    if not states_intervals(train):
        return np.array([train_span(train)])
    given = stacked(train.annotations["obs_intervals"], "obs_intervals")
    if np.size(given) == 0:
        return np.empty((0, 2))
    if not (
        isinstance(given, pq.Quantity) and convertible(given, pq.s) and given.shape[-1:] == (2,)
    ):
        raise ValueError(
            f"The obs_intervals of the train {train.name!r} are not (start, stop) times. Give an "
            "(n, 2) quantity, such as [[0, 60]] * pq.s."
        )
    return joined(magnitude(given, pq.s).reshape(-1, 2))


def joined(intervals: np.ndarray, slack: float = 0.0) -> np.ndarray:
    """Any intervals in order, with those that overlap or are within `slack` seconds made one."""
    intervals = intervals[intervals[:, 1] > intervals[:, 0]]
    if len(intervals) < 2:
        return intervals
    starts, stops = intervals[np.argsort(intervals[:, 0])].T
    stops = np.maximum.accumulate(stops)
    apart = starts[1:] > stops[:-1] + slack + 1e-9 + clock_rounding(starts[-1])
    return np.column_stack([starts[np.r_[True, apart]], stops[np.r_[apart, True]]])


def outside(intervals: np.ndarray) -> np.ndarray:
    """All the time that `intervals` leave."""
    return np.r_[-np.inf, intervals.ravel(), np.inf].reshape(-1, 2)


def without(intervals: np.ndarray, pauses: np.ndarray) -> np.ndarray:
    """What `pauses` leave of `intervals`."""
    if not len(pauses):
        return intervals
    left = outside(joined(np.concatenate([outside(intervals), pauses])))
    return left[left[:, 1] > left[:, 0]]


def holds(intervals: np.ndarray, times: np.ndarray, margin: float) -> np.ndarray:
    """Which `times` lie in an interval, or within `margin` of one."""
    starts, stops = intervals.T
    return np.searchsorted(starts - margin, times, "right") > np.searchsorted(stops + margin, times)


def observed_shares(intervals: np.ndarray, window: Window, bin_size: float) -> np.ndarray | None:
    """(bins,) the share of each bin that `intervals` cover, or None if that is all of all."""
    edges = np.clip((intervals - window.start) / bin_size, 0, window.n_bins)
    on_grid = np.abs(edges - np.round(edges)) <= grid_tolerance(window.start, bin_size)
    edges = np.where(on_grid, np.round(edges), edges)
    edges = edges[edges[:, 1] > edges[:, 0]]
    if edges.tolist() == [[0, window.n_bins]]:
        return None
    if not len(edges):
        return np.zeros(window.n_bins)
    lengths = np.diff(edges).ravel()
    covered = np.column_stack([np.cumsum(lengths) - lengths, np.cumsum(lengths)])
    shares = np.diff(np.interp(np.arange(window.n_bins + 1), edges.ravel(), covered.ravel()))
    return np.round(shares, 6)
