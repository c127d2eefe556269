"""`bin_block`: a Neo recording as a `Binned`."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import neo
import numpy as np
import quantities as pq
from neo.core.objectlist import ObjectList

from neo_decoders.data.assembly.signals import SPAN_FROM_SPIKES
from neo_decoders.data.behaviour_signals import Behaviour, Names, find_behaviour
from neo_decoders.data.binned import Binned, block_notes, check_velocity, if_any_cut, take
from neo_decoders.data.checks import checked_fields
from neo_decoders.data.conventions import former_ids
from neo_decoders.data.counting import Spikes, count_spikes, rebin
from neo_decoders.data.features import Features
from neo_decoders.data.observation import states_intervals
from neo_decoders.data.segments import as_segments, find, find_neural, with_even_counts
from neo_decoders.data.silence import pause_between_trials, screen_silence, screen_zeros
from neo_decoders.data.timeline import spans
from neo_decoders.data.units import GRID_TOLERANCE, Time, format_time, seconds
from neo_decoders.data.windows import Extent, bin_epochs, bin_trials, check_size, find_windows
from neo_decoders.exceptions import InputError
from neo_decoders.messages import listing, spell, spell_call
from neo_decoders.notes import collect, merge, muted, note, warn

DEFAULT_BIN_SIZE = 0.05
"""Seconds. Chosen by hand, as a usual width for decoding movement."""

_NOTABLE_GAPS = 0.05  # of the bins: a variable that lacks more gets a warning. Chosen by hand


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

    Returns
    -------
    Binned
        With the notes of the recording, and of whatever binning guessed, mended or left out.

    Raises
    ------
    InputError
        Past 20 million bins or 2 billion counts, before any memory is taken.
    """
    # The values of a Binned were examined when it was made.
    examined = ("kind", "angle_unit") if isinstance(block, Binned) else ()
    with collect("bin") as made, muted(*examined):
        given = as_segments(block)
        parts = block if isinstance(block, list | tuple | ObjectList) else [block]
        inherited = block_notes([*parts, *given])
        segments = with_even_counts(given, counts)
        neural = find_neural(segments, counts, block)
        width = _width(bin_size, next(filter(None, neural)).period)
        recorded = find_behaviour(segments, position, velocity, behaviour)
        data = _bin_segments(segments, neural, recorded, width, trials, epochs)
        if not isinstance(block, Binned):
            data = _without_unrecorded_time(data, list(filter(None, neural)))
            _report_gaps(data, list(recorded.recorded))
            was_checked = any(each.topic == "velocity_scale" for each in inherited)
            if "velocity" in recorded.recorded and not was_checked:
                check_velocity(data)
    return replace(data, origin=_origin(block, given), notes=merge(inherited, made))


def as_binned(data: Any, bin_size: Time | None = None) -> Binned:
    """`data` itself if it is a Binned of that bin size; otherwise it is binned."""
    if not isinstance(data, Binned):
        return bin_block(data, bin_size)
    found = float(data.bin_size)
    wanted = found if bin_size is None else seconds(bin_size, "bin_size")
    if not math.isclose(found, wanted, rel_tol=GRID_TOLERANCE):
        raise InputError(
            f"The data has bins of {format_time(found)}, but bin_size is "
            f"{format_time(wanted)}. Bin it again with {spell_call('bin_block')}.",
            option="bin_size",
        )
    return data


def _width(bin_size: Time | None, own: float | None) -> float:
    if bin_size is not None:
        return seconds(bin_size, "bin_size")
    if own is not None:
        return seconds(own * pq.s, "bin_size")
    message = f"The spikes are counted in bins of {format_time(DEFAULT_BIN_SIZE)}, the default."
    note("guessed", "bin_size", f"{message} Choose others with {spell('bin_size')}.")
    return DEFAULT_BIN_SIZE


def _bin_segments(
    segments: Sequence[neo.Segment],
    neural: Sequence[Any],
    behaviour: Behaviour,
    width: float,
    trials: str | None,
    epochs: str | None,
) -> Binned:
    """`neural` has each Segment's `Spikes` or `BinnedSignal`, or None."""
    extents = [_extent(each, behaviour, n, segments[n]) for n, each in enumerate(neural)]
    windows = find_windows(extents, width)
    kept = [number for number, window in enumerate(windows) if window.n_bins]
    neural, segments = [neural[n] for n in kept], [segments[n] for n in kept]
    windows = [windows[n] for n in kept]
    unit_ids = _all_units(neural)
    check_size(windows[-1].rows.stop, len(unit_ids), width)

    trial_epochs = find(segments, "trials", trials)
    found = bin_trials(trial_epochs, windows, width, behaviour.unit)
    if isinstance(neural[0], Spikes):
        if not _say_when_observed(neural):
            neural = pause_between_trials(neural, trial_epochs)
        values, features = count_spikes(neural, unit_ids, windows, width), Features("counts")
    else:
        values, features = rebin(neural, unit_ids, windows, width)
    variables = {name: each.variable for name, each in behaviour.recorded.items()}
    fields = checked_fields(
        values,
        bin_size=width * pq.s,
        lengths=[window.n_bins for window in windows],
        trials=found.rows,
        targets=found.targets,
        epochs=bin_epochs(find(segments, "epochs", epochs), windows, width),
        unit_ids=unit_ids,
        kind=features.kind,
        behaviour=behaviour.on_bins(kept, windows, width),
        channel_names=behaviour.channel_names,
        own_axes=behaviour.own_axes | {"targets": found.axes},
        # The samples showed which angles wrap, which their means over bins may not.
        circular={name: each.circular for name, each in variables.items() if name != "velocity"},
    )
    fields["wraps_at"] = {name: variables[name].wraps_at for name in fields["wraps_at"]}
    fields["starts"] = np.array([window.start for window in windows]) * pq.s
    fields["features"] = features
    return Binned(**fields, _piece_of=if_any_cut(found.piece_of))


def _extent(neural: Any, behaviour: Behaviour, number: int, segment: neo.Segment) -> Extent | None:
    if neural is None:
        return None
    span = neural.span
    if neural.period is not None:
        behaviour.pair_with_bins(number, span[0], neural.period)
    from_spikes = bool(segment.annotations.get(SPAN_FROM_SPIKES))
    return Extent(span, neural.period, behaviour.span(number), from_spikes)


def _all_units(stretches: Sequence[Any]) -> list[str]:
    """The ids of every stretch's units, each once, in the order in which they first appear."""
    found = Counter(unit for each in stretches for unit in each.unit_ids)
    if absent := [unit for unit, times in found.items() if times < len(stretches)]:
        message = f"Some Segments lack the units {listing(absent)}, whose counts are NaN there."
        note("left out", "absent_units", message, absent)
    return list(found)


def _say_when_observed(stretches: Sequence[Spikes]) -> bool:
    return all(states_intervals(train) for each in stretches for train in each.trains.values())


def _without_unrecorded_time(data: Binned, neural: Sequence[Any]) -> Binned:
    if not isinstance(neural[0], Spikes):
        return replace(data, counts=screen_zeros(data.counts, data))
    if _say_when_observed(neural):
        return data
    counts, runs = screen_silence(data.counts, data)
    data = replace(data, counts=counts)
    return data if np.array_equal(runs, spans(data.lengths)) else take(data, runs)


def _report_gaps(data: Binned, variables: Sequence[str]) -> None:
    """Say in how many bins the recorded `variables` are unknown."""
    lost = {}
    for name in variables:
        unknown = reduce(np.logical_or, np.isnan(data.values(name).magnitude).T)
        if name == "velocity":  # one that was once derived has no first bin
            unknown[spans(data.lengths)[:, 0]] = False
        if unknown.any():
            lost[name] = unknown.mean()
    if lost:
        shares = (
            f"{name} in {share:.0%}" if share >= 0.01 else f"{name} in under 1%"
            for name, share in lost.items()
        )
        (warn if max(lost.values()) > _NOTABLE_GAPS else note)(
            "left out",
            "behaviour_gaps",
            f"Gaps or NaN samples leave no {' and no '.join(shares)} of the {len(data):,} bins. "
            "Those bins are left out of fitting and scoring.",
            lost,
        )


def _origin(source: Any, segments: Sequence[neo.Segment]) -> dict[str, Any]:
    """The Block's own, with the ids that earlier releases gave its units where those differ."""
    if isinstance(source, Binned):
        return source.origin
    block = source if isinstance(source, neo.Block) else segments[0].block
    origin = getattr(block, "annotations", {}).get("origin")
    origin = dict(origin) if isinstance(origin, Mapping) else {}
    renamed = {old: new for each in segments for old, new in former_ids(each.spiketrains).items()}
    return origin | ({"former_ids": renamed} if renamed else {})
