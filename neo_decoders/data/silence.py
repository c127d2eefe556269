"""Telling unrecorded time from true silence, where a recording does not say which it is.

Zeros in unrecorded time would be fitted as "every unit is at rest", whatever the behaviour did.
The test is how many spikes the units' usual rates would have given in the silence.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import neo
import numpy as np
import quantities as pq

from neo_decoders import notes
from neo_decoders.data.counting import Spikes
from neo_decoders.data.observation import holds, joined, outside, without
from neo_decoders.data.timeline import Timeline, mask_of, runs_of, spans
from neo_decoders.data.units import format_time, magnitude

# A Poisson process is silent with probability exp(-n) where n spikes are expected. Real spikes come
# in bursts, so these counts are far above what that alone would ask. They, and the limits below,
# were chosen by hand and by trial, so that sleep and rest are not taken for pauses.
_EXPECTED_BETWEEN_TRIALS = 20.0  # spikes, in all the time between trials
_EXPECTED_IN_PAUSE = 50.0  # spikes, in one silence
_SHORTEST_PAUSE = 0.5  # seconds: a population can truly be silent for less
_OUTLIER_RATIO = 4  # a pause is this much longer than any silence: sleep's come in all lengths
_FLANK_SPIKES = 10  # the expected spikes on each side of a silence, which show if it was abrupt
_FADED = 0.25  # of the usual rate: below this beside a silence, the units fell silent one by one
_LONG_SILENCE, _MUCH_SILENCE = 1.0, 0.1  # seconds, and a share of the time: sleep has few so long
_FEWEST_UNITS, _FEWEST_SPIKES = 3, 100  # with less, silence says little
_FEW_SILENCES = 2  # one or two units that fall silent more often than this just fire that way
_TRIAL_MARGIN = 1e-3  # seconds by which rounding may put a spike outside its trial
_CELLS_SAMPLED = 200_000

_OVERRULE = "If the units were truly silent, say when they were observed with obs_intervals."


class Silence(NamedTuple):
    """(bins,) masks of the bins in which no unit fires, far beyond chance.

    Those `between_trials` and in `pauses` were not recorded. The `doubtful` may be true silence.
    """

    between_trials: np.ndarray
    pauses: np.ndarray
    doubtful: np.ndarray


def pause_between_trials(
    stretches: Sequence[Spikes], trials: Sequence[neo.Epoch | None]
) -> list[Spikes]:
    """The stretches, paused outside their trials if spikes were kept only inside them."""
    pauses, n_spikes, inside, between = [], 0, 0.0, 0.0
    for spikes, epoch in zip(stretches, trials, strict=True):
        if epoch is None:
            pauses.append(np.empty((0, 2)))
            continue
        starts = magnitude(epoch.times, pq.s)
        kept = joined(np.column_stack([starts, starts + magnitude(epoch.durations, pq.s)]))
        for train in spikes.trains.values():
            if not holds(kept, magnitude(train, pq.s), _TRIAL_MARGIN).all():
                return list(stretches)
            n_spikes += len(train)
        pauses.append(outside(kept))
        recorded = without(np.array([spikes.span]), spikes.pauses)
        inside += np.diff(without(recorded, pauses[-1])).sum()
        between += np.diff(without(recorded, kept)).sum()
    if not inside or n_spikes * between / inside < _EXPECTED_BETWEEN_TRIALS:
        return list(stretches)
    _warn_of_trials_only(between, between / (inside + between), _OVERRULE)
    return [
        replace(spikes, pauses=np.concatenate([spikes.pauses, more]))
        for spikes, more in zip(stretches, pauses, strict=True)
    ]


def screen_silence(counts: np.ndarray, clock: Timeline) -> tuple[np.ndarray, np.ndarray]:
    """Counted spikes with NaN where they cannot have been recorded, and the runs of bins to keep.

    The runs are the stretches, less a long unrecorded time at either end.
    """
    width, stretches = float(clock.bin_size), spans(clock.lengths)
    between, pauses, doubtful = find_silence(counts, clock.trials, width)
    if between.any():
        _warn_of_trials_only(between.sum() * width, between.mean(), _OVERRULE)
    if pauses.any():
        verdict = f"That time is taken as not recorded, and is left out. {_OVERRULE}"
        notes.warn("left out", "inferred_pauses", f"{_describe(pauses, clock)} {verdict}")
    if doubtful.any():
        notes.warn(
            "questioned",
            "silence",
            f"{_describe(doubtful, clock)} It may be true silence, so it is kept. To settle it, "
            "say when the units were observed with obs_intervals.",
        )
    if (between | pauses).any():
        counts = unobserved(counts, between | pauses)
    if counts.dtype.kind != "f":
        return counts, stretches
    recorded = ~np.isnan(np.fmax.reduce(counts, axis=1))
    runs = np.array([_trimmed(recorded, pauses, start, stop) for start, stop in stretches])
    if n_cut := len(counts) - np.diff(runs).sum():
        message = f"Cut off {format_time(n_cut * width)} of unrecorded time at a start or an end."
        notes.note("left out", "unrecorded_ends", message)
    return counts, runs


def screen_zeros(counts: np.ndarray, clock: Timeline) -> np.ndarray:
    """Counts that came binned, with NaN for zeros that only fill the time between trials.

    Other long runs of zeros were written down as zeros, so they stay, with a warning.
    """
    width = float(clock.bin_size)
    between, pauses, doubtful = find_silence(counts, clock.trials, width)
    if (elsewhere := pauses | doubtful).any():
        notes.warn(
            "questioned",
            "silence",
            f"{_describe(elsewhere, clock)} If that time was not recorded, put NaN in those bins "
            "or leave them out: zeros are fitted and scored as true silence.",
        )
    if not between.any():
        return counts
    _warn_of_trials_only(between.sum() * width, between.mean())
    return unobserved(counts, between)


def find_silence(counts: np.ndarray, trials: np.ndarray, bin_size: float) -> Silence:
    """The bins of (bins, units) `counts` that hold only zeros where spikes were expected."""
    none = np.zeros(len(counts), dtype=bool)
    if np.diff(trials).sum() == len(counts) and not _has_empty_block(counts, bin_size):
        return Silence(none, none, none)
    highest = np.fmax.reduce(counts, axis=1)
    silent = highest == 0
    if np.fmin.reduce(counts, axis=None) < 0:
        silent &= np.fmin.reduce(counts, axis=1) == 0
    active, between = ~silent & ~np.isnan(highest), ~mask_of(trials, len(counts))
    firing = _firing(counts, active)
    n_spikes = firing.sum() * active.sum() / max(len(firing), 1)
    if n_spikes < _FEWEST_SPIKES or not silent.any():
        return Silence(none, none, none)
    rate = n_spikes / max((~between & (active | silent)).sum(), 1)
    if not (between & active).any() and rate * (between & silent).sum() >= _EXPECTED_BETWEEN_TRIALS:
        return Silence(between & silent, none, none)
    if firing.any(axis=0).sum() < _FEWEST_UNITS:
        outliers, _ = _long_silences(silent, active, n_spikes, bin_size)
        return Silence(none, none, outliers if len(runs_of(outliers)) <= _FEW_SILENCES else none)
    padded = _between_padded_trials(silent, between, n_spikes / (active | silent).sum())
    outliers, long = _long_silences(silent & ~padded, active, n_spikes, bin_size)
    rate = n_spikes / ((active | silent) & ~padded & ~outliers).sum()
    pauses = outliers if _is_abrupt(outliers, counts, active | silent, rate) else none
    doubtful = outliers | long if (long & ~outliers).mean() > _MUCH_SILENCE else outliers
    return Silence(padded, pauses, doubtful & ~pauses)


def unobserved(counts: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """A read-only copy of `counts` with NaN in the bins of a mask."""
    copy = counts.astype(np.result_type(counts.dtype, np.float32))
    copy[bins] = np.nan
    copy.flags.writeable = False
    return copy


def _trimmed(recorded: np.ndarray, pauses: np.ndarray, start: int, stop: int) -> tuple[int, int]:
    """A stretch less each end that is a pause, or is far longer than any unrecorded time within."""
    rows = start + np.flatnonzero(recorded[start:stop])
    if len(rows) < 2:
        return start, stop
    longest = np.diff(rows).max()
    limit = _OUTLIER_RATIO * longest if longest > 1 else np.inf
    first = rows[0] if pauses[start] or rows[0] - start > limit else start
    return first, rows[-1] + 1 if pauses[stop - 1] or stop - rows[-1] > limit else stop


def _warn_of_trials_only(duration: float, share: float, advice: str = "") -> None:
    message = (
        f"No unit fires in {format_time(duration)} between trials ({share:.0%} of the recording), "
        "so the spikes were kept only around trials. That time is unobserved: its counts are NaN."
    )
    notes.warn("left out", "between_trials", f"{message} {advice}".rstrip())


def _describe(silent: np.ndarray, clock: Timeline) -> str:
    """The start of a warning about the bins of a mask."""
    runs, bin_size = runs_of(silent), float(clock.bin_size)
    first = f"{clock.times.magnitude[runs[0, 0]]:g} s"
    where = f"from {first}" if len(runs) == 1 else f"in {len(runs)} spells, the first at {first}"
    return (
        f"All units are silent for {format_time(silent.sum() * bin_size)} {where} "
        f"({silent.mean():.0%} of the recording), which their rates cannot explain."
    )


def _has_empty_block(counts: np.ndarray, bin_size: float) -> bool:
    """Whether a long silence is possible. It is quick, since a block's first spike settles it."""
    size = max(int(_SHORTEST_PAUSE / bin_size / 2), 1)
    firsts = np.arange(0, len(counts) - size + 1, size)
    for offset in range(size):
        firsts = firsts[~_fires(counts[firsts + offset]).any(axis=1)]
        if not len(firsts):
            return False
    return True


def _fires(counts: np.ndarray) -> np.ndarray:
    return (counts > 0) | (counts < 0)


def _firing(counts: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """Which units fire, in a sample of the bins of a mask. A unit and bin count as one spike."""
    rows = np.flatnonzero(bins)
    return _fires(counts[rows[:: len(rows) * counts.shape[1] // _CELLS_SAMPLED + 1]])


def _is_abrupt(silent: np.ndarray, counts: np.ndarray, seen: np.ndarray, rate: float) -> bool:
    """Whether the units fire as usual right up to these silences, as they do up to a pause."""
    reach = math.ceil(_FLANK_SPIKES / rate) + 1
    around = mask_of(np.clip(runs_of(silent) + np.r_[-reach, reach], 0, len(silent)), len(silent))
    flanks = _firing(counts, around & seen & ~silent)
    return bool(flanks.sum() >= _FADED * rate * len(flanks))


def _between_padded_trials(silent: np.ndarray, between: np.ndarray, rate: float) -> np.ndarray:
    """The long silences, if they follow many of the trials and come in none."""

    def long(mask: np.ndarray) -> np.ndarray:
        runs = runs_of(mask)
        return runs[np.diff(runs).ravel() * rate >= _EXPECTED_BETWEEN_TRIALS]

    found = long(silent & between)
    regular = len(found) >= max(3, len(runs_of(between)) / 2) and not len(long(silent & ~between))
    return mask_of(found if regular else found[:0], len(silent))


def _long_silences(
    silent: np.ndarray, active: np.ndarray, n_spikes: float, bin_size: float
) -> tuple[np.ndarray, np.ndarray]:
    """The silences far longer than all others, and the long ones that the rates cannot explain."""
    runs = runs_of(silent)
    runs = runs[np.argsort(runs[:, 0] - runs[:, 1])]
    lengths = np.diff(runs).ravel()
    # Each silence is judged by the rate of the time that is left without it and all longer ones.
    expected = lengths * n_spikes / ((silent | active).sum() - np.cumsum(lengths))
    unlikely = (expected >= _EXPECTED_IN_PAUSE) & (lengths * bin_size >= _SHORTEST_PAUSE)
    stands_out = lengths >= _OUTLIER_RATIO * (np.r_[lengths, 0][1:] + 1)
    n_outliers = np.flatnonzero(unlikely & stands_out).max(initial=-1) + 1
    long = unlikely & (lengths * bin_size >= _LONG_SILENCE)
    return mask_of(runs[:n_outliers], len(silent)), mask_of(runs[long], len(silent))
