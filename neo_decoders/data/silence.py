"""Telling time that was not recorded from silence, where the recording does not say which it is."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.counting import Spikes
from neo_decoders.data.observation import holds, joined, outside, without
from neo_decoders.data.timeline import Timeline
from neo_decoders.data.units import format_time, magnitude
from neo_decoders.errors import warn

_MISSED_IN_ALL = 20.0  # spikes due between trials, for none at all to be beyond chance
_MISSED_AT_ONCE = 50.0  # spikes due in one silence
_SHORTEST = 0.5  # seconds: a population can truly be silent for less
_APART = 4  # times as long as any other silence: sleep's silences come in all lengths
_FLANK_SPIKES = 10  # spikes due on each side of a silence, which show whether it came at once
_FADED = 0.25  # of the usual rate: below this beside a silence, the units fell silent one by one
_LONG, _MUCH = 1.0, 0.1  # seconds, and a share of the time: sleep has few silences so long
_FEWEST_UNITS, _FEWEST_SPIKES = 3, 100
_FEW_SPELLS = 2  # one or two units that fall silent more often than this just fire that way
_TRIAL_MARGIN = 1e-3  # seconds that rounding may put a spike outside its trial
_CELLS_JUDGED = 200_000

OVERRULE = "If the units were truly silent, say when they were observed with obs_intervals."


class Silence(NamedTuple):
    """(bins,) masks of the bins in which no unit fires, far beyond chance.

    Those `between_trials` and in `pauses` were not recorded. The `doubtful` may be true silence.
    """

    between_trials: np.ndarray
    pauses: np.ndarray
    doubtful: np.ndarray


def pauses_between_trials(
    stretches: Sequence[Spikes], trials: Sequence[neo.Epoch | None]
) -> list[np.ndarray] | None:
    """Each stretch's (n, 2) times outside its trials, if spikes were kept only inside them."""
    pauses, n_spikes, inside, between = [], 0, 0.0, 0.0
    for spikes, epoch in zip(stretches, trials, strict=True):
        if epoch is None:
            pauses.append(np.empty((0, 2)))
            continue
        starts = magnitude(epoch.times, pq.s)
        kept = joined(np.column_stack([starts, starts + magnitude(epoch.durations, pq.s)]))
        for train in spikes.trains.values():
            if not holds(kept, magnitude(train, pq.s), _TRIAL_MARGIN).all():
                return None
            n_spikes += len(train)
        pauses.append(outside(kept))
        recorded = without(np.array([spikes.span]), spikes.pauses)
        inside += np.diff(without(recorded, pauses[-1])).sum()
        between += np.diff(without(recorded, kept)).sum()
    if not inside or n_spikes * between / inside < _MISSED_IN_ALL:
        return None
    warn(f"{only_in_trials(between, between / (inside + between))} {OVERRULE}")
    return pauses


def only_in_trials(duration: float, share: float) -> str:
    """What the user is told when the time between trials is taken as unrecorded."""
    return (
        f"No unit fires in {format_time(duration)} between trials ({share:.0%} of the recording), "
        "so the spikes were kept only around trials. That time is unobserved: its counts are NaN."
    )


def describe_silence(silent: np.ndarray, clock: Timeline) -> str:
    """The start of a warning about the bins of a mask."""
    runs, bin_size = runs_of(silent), float(clock.bin_size)
    first = f"{clock.times.magnitude[runs[0, 0]]:g} s"
    where = f"from {first}" if len(runs) == 1 else f"in {len(runs)} spells, the first at {first}"
    return (
        f"All units are silent for {format_time(silent.sum() * bin_size)} {where} "
        f"({silent.mean():.0%} of the recording), which their rates cannot explain."
    )


def find_silence(counts: np.ndarray, trials: np.ndarray, bin_size: float) -> Silence:
    """The bins of (bins, units) `counts` that hold only zeros where spikes were due."""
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
    if not (between & active).any() and rate * (between & silent).sum() >= _MISSED_IN_ALL:
        return Silence(between & silent, none, none)
    if firing.any(axis=0).sum() < _FEWEST_UNITS:
        apart, _ = _long_silences(silent, active, n_spikes, bin_size)
        return Silence(none, none, apart if len(runs_of(apart)) <= _FEW_SPELLS else none)
    padded = _between_padded_trials(silent, between, n_spikes / (active | silent).sum())
    apart, long = _long_silences(silent & ~padded, active, n_spikes, bin_size)
    rate = n_spikes / ((active | silent) & ~padded & ~apart).sum()
    pauses = apart if _is_abrupt(apart, counts, active | silent, rate) else none
    doubtful = apart | long if (long & ~apart).mean() > _MUCH else apart
    return Silence(padded, pauses, doubtful & ~pauses)


def _has_empty_block(counts: np.ndarray, bin_size: float) -> bool:
    """Whether a long silence is possible. It is quick, since a block's first spike settles it."""
    size = max(int(_SHORTEST / bin_size / 2), 1)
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
    return _fires(counts[rows[:: len(rows) * counts.shape[1] // _CELLS_JUDGED + 1]])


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
        return runs[np.diff(runs).ravel() * rate >= _MISSED_IN_ALL]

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
    missed = lengths * n_spikes / ((silent | active).sum() - np.cumsum(lengths))
    unlikely = (missed >= _MISSED_AT_ONCE) & (lengths * bin_size >= _SHORTEST)
    stands_out = lengths >= _APART * (np.r_[lengths, 0][1:] + 1)
    n_apart = np.flatnonzero(unlikely & stands_out).max(initial=-1) + 1
    long = unlikely & (lengths * bin_size >= _LONG)
    return mask_of(runs[:n_apart], len(silent)), mask_of(runs[long], len(silent))


def runs_of(mask: np.ndarray) -> np.ndarray:
    """(runs, 2) the start and stop of each run of True."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def mask_of(runs: np.ndarray, length: int) -> np.ndarray:
    """(length,) True within (start, stop) runs."""
    starts, stops = (np.bincount(edges, minlength=length + 1) for edges in runs.T)
    return np.cumsum(starts - stops)[:-1] > 0


def unobserved(counts: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """A read-only copy of `counts` with NaN in the bins of a mask."""
    copy = counts.astype(np.result_type(counts.dtype, np.float32))
    copy[bins] = np.nan
    copy.flags.writeable = False
    return copy
