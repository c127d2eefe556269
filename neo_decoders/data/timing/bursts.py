"""Timestamps that come in bursts: stamped on arrival, or by a slower clock."""

from collections.abc import Sequence

import numpy as np

LONGEST_DELAY = 0.25
"""The seconds for which a device may plausibly hold samples back, or go without any."""

_CROWDINGS = {LONGEST_DELAY: 0.4, 2.0: 0.01}  # longest wait: share of the time that bursts may fill
_TIGHT = 0.1  # of the time between bursts: a shorter wait lies within one
_LONGEST_ARRIVAL = 0.05  # seconds: a longer run of close samples was truly sampled that fast
_FINEST_BIN = 5e-4  # seconds
_BESIDE = 3  # bursts on each side of a long wait, which show whether it was made up for


def spread_bursts(times: np.ndarray) -> np.ndarray:
    """When samples were taken, if they were stamped on arrival, several at a time.

    The last of a burst was taken as it arrived, and the others evenly since the burst before.
    """
    firsts = _burst_starts(times)
    if firsts is None:
        return times
    sizes, arrivals = np.diff(firsts, append=len(times)), times[firsts]
    intervals = np.diff(arrivals, prepend=-np.inf) / sizes
    usual = np.median(intervals)
    intervals[intervals > 2 * usual] = usual  # the first burst, and each after a gap
    to_come = np.repeat(firsts + sizes - 1, sizes) - np.arange(len(times))
    return np.repeat(arrivals, sizes) - to_come * np.repeat(intervals, sizes)


def _burst_starts(times: np.ndarray) -> np.ndarray | None:
    """The first sample of each burst. Slow ones must be crowded, or they may be short trials."""
    waits = np.diff(times)
    if len(waits) < 4 or (waits < _TIGHT * waits.max()).mean() < 1 / 3:
        return None
    found = (_crowded(times, waits, *limits) for limits in _CROWDINGS.items())
    return next((firsts for firsts in found if firsts is not None), None)


def _crowded(
    times: np.ndarray, waits: np.ndarray, longest: float, share: float
) -> np.ndarray | None:
    """Where bursts begin, if many samples fill only a `share` of the time, in brief runs."""
    short = np.sort(waits[waits <= longest])
    elapsed = np.cumsum(short)
    if not len(short) or elapsed[-1] == 0:
        return None
    between = short[np.searchsorted(elapsed, elapsed[-1] / 2)]
    tight = waits < _TIGHT * between
    if tight.mean() < 1 / 3 or waits[tight].sum() > share * elapsed[-1] or (~tight).sum() < 3:
        return None
    firsts = np.flatnonzero(np.r_[True, ~tight])
    sizes = np.diff(firsts, append=len(times))
    brief = times[firsts + sizes - 1] - times[firsts] < min(between, _LONGEST_ARRIVAL)
    return firsts if sizes[brief].sum() > 0.9 * len(times) else None


def time_between_bursts(pieces: Sequence[np.ndarray], step: float | None) -> float:
    """The usual wait between bursts of bins, or 0 if their stamps are not in bursts.

    Every time exactly as often as the next is a table with repeated rows, unless the bins' `step`
    accounts for it. Rows that are half a millisecond apart are fine bins, in short trials.
    """
    times = max(pieces, key=len)
    firsts = _burst_starts(times)
    if firsts is None:
        return 0.0
    within = np.delete(np.diff(times), firsts[1:] - 1)
    between, sizes = float(np.median(np.diff(times[firsts]))), np.diff(firsts)[1:]
    is_even = within.min() > 0 and np.ptp(within) < within.min() / 2
    if is_even and within.min() >= _FINEST_BIN:
        return 0.0
    if not within.any() and np.ptp(sizes) == 0:
        return between if step and np.isclose(step * sizes[0], between, rtol=0.1) else 0.0
    return between


def unbroken_runs(times: np.ndarray, between: float) -> list[np.ndarray]:
    """When bins were taken, in runs that end where time goes back or a long wait loses rows."""
    waits = np.diff(times)
    lasts = np.flatnonzero(np.r_[np.abs(waits) >= _TIGHT * between, True])
    gaps, sizes = np.diff(times[lasts]), np.diff(lasts)
    usual = (gaps > 0) & (gaps <= 1.5 * between)
    if not usual.any():
        return [times]
    delays = times[lasts] - lasts * gaps[usual].sum() / sizes[usual].sum()
    cuts = [
        lasts[burst] + 1
        for burst in np.flatnonzero(~usual)
        if gaps[burst] < 0 or _lasting_delay(delays, int(burst) + 1) > between / 2
    ]
    return [spread_bursts(run) for run in np.split(times, cuts)]


def _lasting_delay(delays: np.ndarray, first: int) -> float:
    """How much later the bursts from `first` on are than those before, at their most punctual."""
    before = np.median(delays[max(first - _BESIDE, 0) : first])
    return float(delays[first : first + _BESIDE].min() - before)
