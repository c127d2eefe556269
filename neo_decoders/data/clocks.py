"""Even bins from timestamps that jitter, pause, start again, or come in bursts.

Bursts arise when samples are stamped on arrival, several at a time, or by a clock that ticks more
slowly than they come. The thresholds here were set by hand, on made-up clocks with each fault.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from neo_decoders.data.units import clock_rounding, format_time
from neo_decoders.exceptions import InputError
from neo_decoders.messages import spell

LONGEST_DELAY = 0.25
"""The seconds for which a device may plausibly hold samples back, or go without any."""

_CROWDINGS = {LONGEST_DELAY: 0.4, 2.0: 0.01}  # longest wait: share of the time that bursts may fill
_TIGHT = 0.1  # of the time between bursts: a shorter wait lies within one
_LONGEST_ARRIVAL = 0.05  # seconds: a longer run of close samples was truly sampled that fast
_FINEST_BIN = 5e-4  # seconds: below the 1 ms of a raster, the finest bins in use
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
    # The wait in which the median second is spent: between bursts, however many samples they hold.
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

    Two patterns only look like bursts. If every time is repeated equally often, rows were
    duplicated, unless the bins' `step` accounts for it. And even rows at least `_FINEST_BIN` apart
    are real bins, in short trials.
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
    # How late each burst is on an even clock. A late one is made up for; lost rows are not.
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


JUMP = 1.5
"""A wait of more bins than this, nearer to two than to one, begins a new stretch."""


class EvenClock(NamedTuple):
    """Rows as bins of `step` seconds, in stretches of `lengths` rows that begin at `starts`.

    `drift` is how far, in bins, the furthest timestamp lies from its bin, beyond one burst.
    """

    step: float
    lengths: np.ndarray
    starts: np.ndarray
    drift: float

    @property
    def times(self) -> np.ndarray:
        """(rows,) the time of each row."""
        runs = zip(self.starts, self.lengths, strict=True)
        return np.concatenate([start + self.step * np.arange(length) for start, length in runs])


def even_clock(pieces: Sequence[np.ndarray], step: float | None = None) -> EvenClock:
    """The even bins that timestamps, in seconds, stand for.

    A stretch begins with each of the `pieces`, and wherever time jumps or goes back. The step,
    unless it is given, and the starts are the roundest numbers that the jitter allows.
    """
    pieces = [np.asarray(piece, dtype=float) for piece in pieces if len(piece)]
    if not all(np.isfinite(piece).all() for piece in pieces):
        raise InputError("Some rows have no time. Fill the times in, or remove those rows.")
    usual = usual_step(pieces)
    if math.isnan(usual := usual if usual > 0 else step or math.nan):
        raise InputError(
            f"The times of the bins never advance. Give {spell('bin_size')} in their place.",
            option="bin_size",
        )
    if step is not None and usual > JUMP * step and max(map(len, pieces)) < 3:
        usual = step  # two rows show no usual wait
    slack = time_between_bursts(pieces, step)
    cut = (unbroken_runs(piece, slack) if slack else _runs(piece, usual) for piece in pieces)
    runs = [run for own in cut for run in own]
    step = step or roundest_step(runs)
    starts = np.array([_roundest_start(run, step) for run in runs])
    drift = max(
        np.abs(_misses(run, step) + (run[0] - start)).max()
        for run, start in zip(runs, starts, strict=True)
    )
    return EvenClock(
        step, np.array([len(run) for run in runs]), starts, float(max(drift - slack, 0) / step)
    )


def usual_step(pieces: Sequence[np.ndarray]) -> float:
    """The median forward step between times, or NaN if there is none."""
    steps = np.concatenate([np.empty(0), *(np.diff(piece) for piece in pieces)])
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else math.nan


def order_of_late_rows(times: np.ndarray) -> np.ndarray | slice:
    """The rows in order of time, if a few have changed places; else as they are."""
    steps = np.diff(times)
    back = -steps[steps < 0]
    is_slight = 0 < len(back) < len(steps) / 10 and back.max() < 2.5 * usual_step([times])
    return np.argsort(times, kind="stable") if is_slight else slice(None)


def roundest_step(runs: Sequence[np.ndarray]) -> float:
    """The roundest period, or one over the roundest rate, that fits unbroken runs of times.

    It may miss the times by twice as much as the least-squares period does. It may also drift from
    them by up to half a bin, if the waits' own scatter cannot tell it from their mean.
    """
    runs = [run for run in runs if len(run) > 1]
    rows = np.concatenate([np.arange(len(run)) - (len(run) - 1) / 2 for run in runs])
    elapsed = np.concatenate([(run - run[0]) - (run - run[0]).mean() for run in runs])
    # The least-squares slope of time on row number, with an intercept for each run.
    best = float(rows @ elapsed / (rows @ rows))
    waits = np.concatenate([np.diff(run) for run in runs])
    rounding = max(1e-9 * best, *(clock_rounding(run[-1]) for run in runs))

    def miss(step: float) -> float:
        return float(np.abs(elapsed - rows * step).max())

    allowed, three_errors = 2 * miss(best) + rounding, 3 * waits.std() / math.sqrt(len(waits))
    for step in _round_periods(best):
        if miss(step) <= allowed or (
            abs(step - waits.mean()) <= three_errors and miss(step) < best / 2
        ):
            return step
    return best


def _round_periods(period: float) -> Iterator[float]:
    for digits in range(1, 16):
        yield float(f"{period:.{digits}g}")
        yield 1 / float(f"{1 / period:.{digits}g}")


def _runs(times: np.ndarray, usual: float) -> list[np.ndarray]:
    """`times` cut where they jump. One late or early stamp, made up for at once, is no jump."""
    waits = np.diff(times) / usual
    short = (waits >= 0) & (waits < 0.5)
    beside = np.minimum(np.r_[np.inf, waits[:-1]], np.r_[waits[1:], np.inf])[: len(waits)]
    made_up = (waits < 2) & (beside > 0) & (waits + beside < 1 + JUMP)
    longest = np.maximum(np.r_[0, waits[:-1]], np.r_[waits[1:], 0])[: len(waits)]
    if (crowded := short & ((waits == 0) | (waits + longest < JUMP - 0.25))).any():
        raise InputError(
            f"Two bins start at about {times[crowded.argmax()]:g} s, though bins are "
            f"{format_time(usual)} wide. Remove the repeated row, or give each bin its own time."
        )
    return np.split(times, np.flatnonzero((waits < 0) | ((waits > JUMP) & ~made_up)) + 1)


def _misses(run: np.ndarray, step: float) -> np.ndarray:
    """How far each time lies from an even clock that starts with the first."""
    return run - run[0] - step * np.arange(len(run))


def _roundest_start(run: np.ndarray, step: float) -> float:
    """A whole number of bins if the jitter allows it, else the roundest time that it does."""
    misses = _misses(run, step)
    low, high = run[0] + misses.min(), run[0] + misses.max()
    if high - low <= 1e-6 * step + clock_rounding(run[-1]) or high - low > step:
        return float(run[0])
    middle = float(run[0] + np.median(misses))
    choices = [round(middle / step) * step, *(round(middle, digits) for digits in range(10))]
    margin = (high - low) / len(run)  # the true start may lie just outside what was seen
    return next((time for time in choices if low - margin <= time <= high + margin), middle)
