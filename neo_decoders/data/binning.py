"""`bin_block`: a Neo recording as a `Binned`."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.arrays import checked_fields
from neo_decoders.data.binned import Binned, with_zeros_screened
from neo_decoders.data.conventions import former_ids
from neo_decoders.data.counting import Spikes, count_spikes
from neo_decoders.data.features import Features
from neo_decoders.data.gridding.behaviour_signals import Behaviour, Names, find_behaviour
from neo_decoders.data.gridding.losses import (
    report_gaps,
    with_pauses_between_trials,
    without_unrecorded,
)
from neo_decoders.data.gridding.neural_sources import find_neural
from neo_decoders.data.gridding.rebinning import rebin
from neo_decoders.data.gridding.stamped_counts import with_even_counts
from neo_decoders.data.gridding.trial_bins import bin_epochs, bin_trials
from neo_decoders.data.held_objects import SPAN_FROM_SPIKES
from neo_decoders.data.segments import as_segments, find
from neo_decoders.data.units import GRID_TOLERANCE, Time, format_time, seconds
from neo_decoders.data.windows import Extent, check_size, find_windows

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
    given = as_segments(block)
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
    pairs, targets = bin_trials(found_trials, windows, width, recorded.unit)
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
        raise ValueError(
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
