"""When units were being recorded, as (n, 2) intervals in seconds, in order and apart.

A train says so by its span or its ``obs_intervals``, and an acquisition system by events that mark
starts and stops. Some rigs use the same words for trials and record throughout, so those marks
count only if the spikes do stop where they say.
"""

import re
from collections.abc import Iterator

import neo
import numpy as np
import quantities as pq

from neo_decoders import notes
from neo_decoders.data.units import as_array, clock_rounding, convertible, grid_tolerance, magnitude
from neo_decoders.data.windows import Span, Window
from neo_decoders.exceptions import InputError

_STARTS = re.compile(r"start|resume|frame_?start|(start|resum)(e|ed|ing)?[ _]recording", re.I)
_STOPS = re.compile(r"stop|pause|frame_?end|(stopp?|paus)(e|ed|ing)?[ _]recording", re.I)
# These were chosen by hand.
_STRAY_SPIKES = 10  # a system may store a few from just before it resumes
_FEWEST_EXPECTED = 20  # spikes that marked pauses must lack, for their silence to be evidence
_QUIETER = 4  # and how many times fewer spikes they must hold than were expected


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
    given = as_array(train.annotations["obs_intervals"], "obs_intervals")
    if np.size(given) == 0:
        return np.empty((0, 2))
    if not (
        isinstance(given, pq.Quantity) and convertible(given, pq.s) and given.shape[-1:] == (2,)
    ):
        raise InputError(
            f"The obs_intervals of the train {train.name!r} are not (start, stop) times. Give an "
            "(n, 2) quantity, such as [[0, 60]] * pq.s.",
            subjects=[train.name],
        )
    return joined(magnitude(given, pq.s).reshape(-1, 2))


def marked_pauses(segment: neo.Segment) -> np.ndarray:
    """(n, 2) seconds in which a Segment says that it was not recorded.

    These are its Epochs named ``invalid_times``, as in NWB, and the pauses that its Events mark.
    """
    found = [_between_marks(segment)]
    for epoch in segment.epochs:
        if isinstance(epoch, neo.Epoch) and epoch.name == "invalid_times":
            starts = magnitude(epoch.times, pq.s)
            found.append(np.column_stack([starts, starts + magnitude(epoch.durations, pq.s)]))
    return joined(np.concatenate(found))


def recorded_between(
    starts: np.ndarray, stops: np.ndarray, span: tuple[float, float], spikes: np.ndarray
) -> np.ndarray:
    """(n, 2) the parts of `span` from each start to the next stop, in seconds.

    It is the whole span if the spikes go on outside those parts.
    """
    stretches = _started_to_stopped(starts, stops, span)
    found = _count_outside(stretches, spikes)
    share_paused = 1 - np.diff(stretches).sum() / max(span[1] - span[0], 1e-9)
    if not len(stretches) or found > max(_STRAY_SPIKES, len(spikes) * share_paused / 2):
        if len(stretches):
            message = (
                "The spikes go on between the marks of stop and start, so those are no pauses."
            )
            notes.note("guessed", "pause_marks", message)
        return np.array([span], dtype=float)
    return stretches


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


def _between_marks(segment: neo.Segment) -> np.ndarray:
    """From each stop to the next start, if the silence of the trains bears the marks out."""
    starts, stops = (
        np.concatenate([np.empty(0), *_marked(segment, words)]) for words in (_STARTS, _STOPS)
    )
    trains = [train for train in segment.spiketrains if isinstance(train, neo.SpikeTrain)]
    if not (len(starts) and len(stops) and any(map(len, trains))):
        return np.empty((0, 2))
    spikes = np.concatenate([magnitude(train, pq.s) for train in trains])
    stretches = _started_to_stopped(starts, stops, (spikes.min(), spikes.max()))
    pauses = stretches.ravel()[1:-1].reshape(-1, 2)
    inside = len(spikes) - _count_outside(stretches, spikes)
    expected = inside * np.diff(pauses).sum() / max(np.diff(stretches).sum(), 1e-9)
    found = len(spikes) - _count_outside(pauses, spikes)
    return pauses if expected >= max(_FEWEST_EXPECTED, _QUIETER * found) else np.empty((0, 2))


def _marked(segment: neo.Segment, words: re.Pattern[str]) -> Iterator[np.ndarray]:
    """The times of the events that have one of these words for a name or a label."""
    for event in segment.events:
        if not isinstance(event, neo.Event):
            continue
        times = magnitude(event.times, pq.s)
        if words.fullmatch(str(event.name).partition("\0")[0].strip()):
            yield times
        elif len(event.labels) == len(times):
            labels = event.labels.astype(str)
            yield times[np.isin(labels, list(filter(words.fullmatch, np.unique(labels))))]


def _started_to_stopped(
    starts: np.ndarray, stops: np.ndarray, span: tuple[float, float]
) -> np.ndarray:
    """(n, 2) from each start to the next stop, or to the end of `span`.

    If the first mark is a stop, recording was already on when `span` began.
    """
    starts, stops = np.sort(starts), np.sort(stops)
    if not len(starts) or (len(stops) and stops[0] < starts[0]):
        starts = np.r_[np.min(starts, initial=span[0]), starts]
    ends = np.r_[stops, span[1]][np.searchsorted(stops, starts, side="right")]
    starts, ends = starts[ends > starts], ends[ends > starts]
    opens = starts > np.r_[-np.inf, ends[:-1]][: len(starts)]
    return np.column_stack([starts[opens], ends[np.roll(opens, -1)]])


def _count_outside(intervals: np.ndarray, spikes: np.ndarray) -> int:
    return int((np.searchsorted(intervals.ravel(), spikes, side="right") % 2 == 0).sum())
