"""What `bin_block` does about time that was not recorded, and what it tells the user of it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import neo
import numpy as np

from neo_decoders.data.binned import Binned, take
from neo_decoders.data.counting import Spikes
from neo_decoders.data.silence import (
    OVERRULE,
    describe_silence,
    find_silence,
    only_in_trials,
    pauses_between_trials,
    unobserved,
)
from neo_decoders.data.timeline import spans
from neo_decoders.data.timing.observation import states_intervals
from neo_decoders.errors import warn

A_LITTLE = 0.05
"""The share of the bins that a variable may lack without a warning."""

_FAR_LONGER = 4


def with_pauses_between_trials(
    stretches: Sequence[Spikes], trials: Sequence[neo.Epoch | None]
) -> list[Spikes]:
    """The stretches, paused outside their trials if the spikes were kept only inside them."""
    found = None if _say_when_observed(stretches) else pauses_between_trials(stretches, trials)
    if found is None:
        return list(stretches)
    return [
        replace(spikes, pauses=np.concatenate([spikes.pauses, pauses]))
        for spikes, pauses in zip(stretches, found, strict=True)
    ]


def without_unrecorded(data: Binned, stretches: Sequence[Spikes]) -> Binned:
    """Counted spikes, less the silences that can only be time that was not recorded.

    They become NaN, except that a long one at either end of a stretch is cut off.
    """
    if _say_when_observed(stretches):
        return data
    width = float(data.bin_size)
    between, pauses, doubtful = find_silence(data.counts, data.trials, width)
    if between.any():
        warn(f"{only_in_trials(between.sum() * width, between.mean())} {OVERRULE}")
    if pauses.any():
        silence = describe_silence(pauses, data)
        warn(f"{silence} That time is taken as not recorded, and is left out. {OVERRULE}")
    if doubtful.any():
        warn(
            f"{describe_silence(doubtful, data)} It may be true silence, so it is kept. To settle "
            "it, say when the units were observed with obs_intervals."
        )
    if (between | pauses).any():
        data = replace(data, counts=unobserved(data.counts, between | pauses))
    if data.counts.dtype.kind != "f":
        return data
    heard = ~np.isnan(np.fmax.reduce(data.counts, axis=1))
    runs = [_trimmed(heard, pauses, start, stop) for start, stop in spans(data.lengths)]
    return data if np.array_equal(runs, spans(data.lengths)) else take(data, runs)


def _trimmed(heard: np.ndarray, silent: np.ndarray, start: int, stop: int) -> tuple[int, int]:
    """A stretch less each end that is `silent`, or unheard for far longer than any time within."""
    rows = start + np.flatnonzero(heard[start:stop])
    if len(rows) < 2:
        return start, stop
    longest = np.diff(rows).max()
    limit = _FAR_LONGER * longest if longest > 1 else np.inf
    first = rows[0] if silent[start] or rows[0] - start > limit else start
    return first, rows[-1] + 1 if silent[stop - 1] or stop - rows[-1] > limit else stop


def report_gaps(data: Binned, variables: Sequence[str]) -> None:
    """Warn of the recorded `variables` that are unknown in more than a little of the bins."""
    shares = {}
    for name in variables:
        unknown = reduce(np.logical_or, np.isnan(data.values(name).magnitude).T)
        if name == "velocity":  # one that was once derived has no first bin
            unknown[spans(data.lengths)[:, 0]] = False
        shares[name] = unknown.mean()
    if lost := [f"{name} in {share:.0%}" for name, share in shares.items() if share > A_LITTLE]:
        warn(
            f"Gaps or NaN samples leave no {' and no '.join(lost)} of the {len(data):,} bins. "
            "Those bins are left out of fitting and scoring."
        )


def _say_when_observed(stretches: Sequence[Spikes]) -> bool:
    return all(states_intervals(train) for each in stretches for train in each.trains.values())
