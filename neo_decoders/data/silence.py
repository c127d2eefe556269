"""Telling time that was not recorded from silence, where the recording does not say which it is."""

from collections.abc import Sequence
from typing import NamedTuple

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.counting import Spikes
from neo_decoders.data.observation import holds, joined, outside, without
from neo_decoders.data.units import format_time, magnitude
from neo_decoders.errors import warn

_MISSED_IN_ALL = 20.0  # spikes due between trials, for none at all to be beyond chance
_MISSED_AT_ONCE = 50.0  # spikes due in one silence
_SHORTEST = 0.5  # seconds: a population can truly be silent for less
_APART = 4  # times as long as any other silence: sleep's silences come in all lengths
_FEWEST_UNITS, _FEWEST_SPIKES = 3, 100
_TRIAL_MARGIN = 1e-3  # seconds that rounding may put a spike outside its trial
_CELLS_JUDGED = 200_000

OVERRULE = "If the units were truly silent, say when they were observed with obs_intervals."


class Silence(NamedTuple):
    """(bins,) masks of the bins in which no unit fires, far beyond chance."""

    between_trials: np.ndarray
    elsewhere: np.ndarray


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


def describe_silence(silent: np.ndarray, times: np.ndarray, bin_size: float) -> str:
    """The start of a warning about the bins of a mask, which start at `times`."""
    runs = runs_of(silent)
    first = f"{times[runs[0, 0]]:g} s"
    where = f"from {first}" if len(runs) == 1 else f"in {len(runs)} spells, the first at {first}"
    return (
        f"All units are silent for {format_time(silent.sum() * bin_size)} {where} "
        f"({silent.mean():.0%} of the recording), which their rates cannot explain."
    )


def find_silence(counts: np.ndarray, trials: np.ndarray, bin_size: float) -> Silence:
    """The bins of (bins, units) `counts` that hold only zeros where spikes were due."""
    none = np.zeros(len(counts), dtype=bool)
    highest = np.fmax.reduce(counts, axis=1)
    if not (highest == 0).any():
        return Silence(none, none)
    silent = (highest == 0) & (np.fmin.reduce(counts, axis=1) == 0)
    active, between = ~silent & ~np.isnan(highest), ~mask_of(trials, len(counts))
    rows = np.flatnonzero(active)
    firing = np.nan_to_num(counts[rows[:: len(rows) * counts.shape[1] // _CELLS_JUDGED + 1]]) != 0
    n_spikes = firing.sum() * len(rows) / max(len(firing), 1)  # at least: a unit and bin count once
    if n_spikes < _FEWEST_SPIKES:
        return Silence(none, none)
    rate = n_spikes / max((~between & (active | silent)).sum(), 1)
    if not (between & active).any() and rate * (between & silent).sum() >= _MISSED_IN_ALL:
        return Silence(between & silent, none)
    if firing.any(axis=0).sum() < _FEWEST_UNITS:
        return Silence(none, none)
    padded = _between_padded_trials(silent, between, n_spikes / (active | silent).sum())
    rest = silent & ~padded
    return Silence(padded, _set_apart(rest, n_spikes, (active | rest).sum(), bin_size))


def _between_padded_trials(silent: np.ndarray, between: np.ndarray, rate: float) -> np.ndarray:
    """The long silences, if they follow many of the trials and come in none."""

    def long(mask: np.ndarray) -> np.ndarray:
        runs = runs_of(mask)
        return runs[np.diff(runs).ravel() * rate >= _MISSED_IN_ALL]

    found = long(silent & between)
    regular = len(found) >= max(3, len(runs_of(between)) / 2) and not len(long(silent & ~between))
    return mask_of(found if regular else found[:0], len(silent))


def _set_apart(silent: np.ndarray, n_spikes: float, n_bins: int, bin_size: float) -> np.ndarray:
    """The silences that are far longer than both the rates and all the other silences suggest."""
    runs = runs_of(silent)
    runs = runs[np.argsort(runs[:, 0] - runs[:, 1])]
    lengths = np.diff(runs).ravel()
    missed = lengths * n_spikes / (n_bins - np.cumsum(lengths))
    stands_out = lengths >= _APART * (np.r_[lengths, 0][1:] + 1)
    ends = stands_out & (missed >= _MISSED_AT_ONCE) & (lengths * bin_size >= _SHORTEST)
    return mask_of(runs[: np.flatnonzero(ends).max(initial=-1) + 1], len(silent))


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


def screen_zeros(
    counts: np.ndarray, trials: np.ndarray, times: np.ndarray, bin_size: float
) -> np.ndarray:
    """Counts that came binned, with NaN for zeros that only fill the time between trials.

    Other long runs of zeros were written down as zeros, so they stay, with a warning.
    """
    between, elsewhere = find_silence(counts, trials, bin_size)
    if elsewhere.any():
        warn(
            f"{describe_silence(elsewhere, times, bin_size)} If that time was not recorded, put "
            "NaN in those bins or leave them out: zeros are fitted and scored as true silence."
        )
    if not between.any():
        return counts
    warn(only_in_trials(between.sum() * bin_size, between.mean()))
    return unobserved(counts, between)
