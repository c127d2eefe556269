"""`bin_block`: a Neo recording as a `Binned`.

What `bin_block` does about time that was not recorded, and what it tells the user of it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import neo
import numpy as np
import quantities as pq
from neo.core.objectlist import ObjectList

from neo_decoders.data.behaviour_signals import Behaviour, Names, find_behaviour
from neo_decoders.data.binned import Binned, block_notes, if_any_cut, take, with_zeros_screened
from neo_decoders.data.checks import checked_fields
from neo_decoders.data.conventions import former_ids
from neo_decoders.data.counting import Spikes, count_spikes, rebin
from neo_decoders.data.features import Features
from neo_decoders.data.held_objects import SPAN_FROM_SPIKES
from neo_decoders.data.neural_signals import find_neural, with_even_counts
from neo_decoders.data.observation import states_intervals
from neo_decoders.data.segments import as_segments, find
from neo_decoders.data.silence import (
    OVERRULE,
    describe_silence,
    find_silence,
    only_in_trials,
    pauses_between_trials,
    unobserved,
)
from neo_decoders.data.timeline import spans
from neo_decoders.data.units import GRID_TOLERANCE, Time, format_time, seconds
from neo_decoders.data.windows import Extent, bin_epochs, bin_trials, check_size, find_windows
from neo_decoders.errors import warn
from neo_decoders.exceptions import InputError
from neo_decoders.notes import collect, merge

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


DEFAULT_BIN_SIZE = 0.05


def bin_block(
    block: Any,
    bin_size: Time | None = None,
    *,
    position: Names = None,
    velocity: Names = None,
    counts: str | None = None,
    trials: str | None = None,
    epochs: str | None = None,
    behaviour: Mapping[str, Names] | Names = None,
) -> Binned:
    """Put a recording's spikes, behaviour, trials and labels on one clock.

    Each Segment becomes a stretch, binned over the time that its spikes and behaviour share. A
    partial last bin is dropped. Time in which a unit was not recorded gives NaN counts. In wider
    bins, counts are summed, and rates and other features are averaged.

    Parameters
    ----------
    block
        A Block, a Segment, a list of Segments or of SpikeTrains, Elephant's ``Trials`` or
        ``BinnedSpikeTrain``, or a Binned to put in wider bins. Spikes alone may also be pynapple's
        ``TsGroup``, a SpikeInterface sorting, or a table of counts with a time index.
    bin_size
        By default that of data that came binned, else 50 ms.
    position, velocity, counts, trials, epochs
        The name of the signal or Epoch to use for each, where it is not that word itself. A
        ``counts`` signal is used if it is named here, or if there are no SpikeTrains. Movement
        that is kept as a signal an axis takes a list: ``position=["x", "y"]``.
    behaviour
        Other variables to decode: a list of signals' names, or a name for each variable with its
        signal or signals, as in ``{"emg": ["biceps", "triceps"]}``. By default, the signals with
        the annotation ``role="behaviour"``. An empty list takes none.

    Raises
    ------
    ValueError
        Past 20 million bins or 2 billion counts, before any memory is taken.
    """
    with collect("bin") as made:
        given = as_segments(block)
        data = _bin(block, given, bin_size, position, velocity, counts, trials, epochs, behaviour)
    parts = block if isinstance(block, list | tuple | ObjectList) else [block]
    return replace(data, notes=merge(block_notes([*parts, *given]), made))


def _bin(
    block: Any,
    given: list[neo.Segment],
    bin_size: Time | None,
    position: Names,
    velocity: Names,
    counts: str | None,
    trials: str | None,
    epochs: str | None,
    behaviour: Any,
) -> Binned:
    segments = with_even_counts(given, counts)
    neural = find_neural(segments, counts, block)
    width = _width(bin_size, next(filter(None, neural)).period)
    recorded = find_behaviour(segments, position, velocity, behaviour)
    extents = [_extent(each, recorded, n, segments[n]) for n, each in enumerate(neural)]
    windows = find_windows(extents, width)
    kept = [number for number, window in enumerate(windows) if window.n_bins]
    neural, windows, segments = ([items[i] for i in kept] for items in (neural, windows, segments))
    unit_ids = list(dict.fromkeys(name for each in neural for name in each.unit_ids))
    check_size(windows[-1].rows.stop, len(unit_ids), width)

    found_trials, from_spikes = find(segments, "trials", trials), isinstance(neural[0], Spikes)
    pairs, targets, piece_of = bin_trials(found_trials, windows, width, recorded.unit)
    if from_spikes:
        neural = with_pauses_between_trials(neural, found_trials)
        values, features = count_spikes(neural, unit_ids, windows, width), Features("counts")
    else:
        values, features = rebin(neural, unit_ids, windows, width)
    fields = checked_fields(
        values,
        bin_size=width * pq.s,
        lengths=[window.n_bins for window in windows],
        trials=pairs,
        targets=targets,
        epochs=bin_epochs(find(segments, "epochs", epochs), windows, width),
        unit_ids=unit_ids,
        kind=features.kind,
        behaviour=recorded.on_bins(kept, windows, width),
        **_details(recorded),
    )
    fields["starts"] = np.array([window.start for window in windows]) * pq.s
    fields["wraps_at"] = {n: recorded.recorded[n].variable.wraps_at for n in fields["wraps_at"]}
    fields["features"] = features
    fields["_piece_of"] = None if piece_of is None else if_any_cut(piece_of)
    data = Binned(**fields, origin=_origin(block, given))
    if isinstance(block, Binned):
        return data
    data = without_unrecorded(data, neural) if from_spikes else with_zeros_screened(data)
    report_gaps(data, list(recorded.recorded))
    return data


def as_binned(data: Any, bin_size: Time | None = None) -> Binned:
    """`data` itself if it is a Binned of that bin size; otherwise it is binned."""
    if not isinstance(data, Binned):
        return bin_block(data, bin_size)
    found = float(data.bin_size)
    wanted = found if bin_size is None else seconds(bin_size, "bin_size")
    if not math.isclose(found, wanted, rel_tol=GRID_TOLERANCE):
        raise InputError(
            f"The data has bins of {format_time(found)}, but bin_size is {format_time(wanted)}. "
            f'Bin the recording with bin_block(recording, "{format_time(wanted)}").'
        )
    return data


def _width(bin_size: Time | None, own: float | None) -> float:
    if bin_size is None:
        return DEFAULT_BIN_SIZE if own is None else seconds(own * pq.s, "bin_size")
    return seconds(bin_size, "bin_size")


def _extent(neural: Any, behaviour: Behaviour, number: int, segment: neo.Segment) -> Extent | None:
    if neural is None:
        return None
    span = neural.span
    if neural.period is not None:
        behaviour.pair_with_bins(number, span[0], neural.period)
    from_spikes = bool(segment.annotations.get(SPAN_FROM_SPIKES))
    return Extent(span, neural.period, behaviour.span(number), from_spikes)


def _details(behaviour: Behaviour) -> dict[str, dict[str, Any]]:
    """What the raw signals showed of each variable, which its bins may no longer show."""
    variables = {name: each.variable for name, each in behaviour.recorded.items()}
    return {
        "channel_names": {name: each.channels for name, each in variables.items()},
        "circular": {name: each.circular for name, each in variables.items() if name != "velocity"},
    }


def _origin(source: Any, segments: Sequence[neo.Segment]) -> dict[str, Any]:
    """The Block's own, with the ids that earlier releases gave its units where those differ."""
    if isinstance(source, Binned):
        return source.origin
    block = source if isinstance(source, neo.Block) else segments[0].block
    origin = getattr(block, "annotations", {}).get("origin")
    origin = dict(origin) if isinstance(origin, Mapping) else {}
    renamed = {old: new for each in segments for old, new in former_ids(each.spiketrains).items()}
    return origin | ({"former_ids": renamed} if renamed else {})
