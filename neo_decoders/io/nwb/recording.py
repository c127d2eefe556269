"""An NWB file as a Block: what it holds goes to the assembler, and raw voltage stays on disk."""

import os
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.assembly.assembler import assemble
from neo_decoders.data.assembly.series import (
    Intervals,
    Recording,
    Series,
    Span,
    SpikeTimes,
    Task,
    shares_of,
)
from neo_decoders.data.assembly.signals import segment_span
from neo_decoders.data.assembly.timing import find_bins
from neo_decoders.data.units import convertible, unit_name
from neo_decoders.exceptions import InputError
from neo_decoders.io.nwb.behaviour import Signals, load_signals
from neo_decoders.io.nwb.falcon import falcon_bins
from neo_decoders.io.nwb.file import array_of, as_typed, content_of, intervals, session_annotations
from neo_decoders.io.nwb.series import Catalogue, LoadedSeries, sampling_rate
from neo_decoders.io.nwb.trials import load_task
from neo_decoders.io.nwb.units import (
    checked_intervals,
    falcon_spike_times,
    load_units,
    spike_duration,
    spike_times,
)
from neo_decoders.io.options import Names
from neo_decoders.messages import listing, spell
from neo_decoders.notes import collect, merge, note, publish
from neo_decoders.voltage.source import Chunk, RawSignal


def read_nwb(
    path: Any,
    *,
    position: Names | None = None,
    velocity: Names | None = None,
    behaviour: Mapping[str, Names] | Names | None = None,
    counts: Names | None = None,
    rates: Names | None = None,
    features: Names | None = None,
    targets: Names | None = None,
    units_table: str | None = None,
    raw: bool = False,
) -> neo.Block:
    """Read the units, behaviour, trials and targets of an NWB file, or of an open ``NWBFile``.

    Parameters
    ----------
    position, velocity
        A series, by name or by the end of its path; a container of one-column series; one column,
        as ``"finger_pos/x"``, or some, as ``"kin[:, 0:2]"``; a pattern; or a list of these. By
        default the hand's, else the cursor's, else a finger's, else the only one there is.
        ``"none"`` takes no default.
    behaviour
        Other variables to decode, each named in the same way.
    counts, rates, features
        A series of binned activity to decode in place of the units' spikes.
    targets
        A column of the trials table, a list of columns, or a series of the shown target.
    units_table
        Which table of units to read, if there are several and none is the file's main one.
    raw
        Whether each Segment gets the annotation ``raw_signals``: the electrical series, unread.
    """
    is_path = isinstance(path, str | os.PathLike)
    origin = Path(path if is_path else path.container_source or "the NWBFile")
    given = {"counts": counts, "rates": rates, "features": features}
    named = {kind: names for kind, names in given.items() if names is not None}
    # A series may be read twice, and several may share a fault, so the notes are held and merged.
    with content_of(path) as content, collect(hold=True) as notes:
        units = [] if named or raw else load_units(content, units_table)
        catalogue = Catalogue(content, spike_duration(units), falcon_bins(content))
        if not (named or units or raw):
            named = _default_counts(catalogue)
        binned = {kind: catalogue.load(names, kind) for kind, names in named.items()}
        signals = load_signals(catalogue, position, velocity, behaviour, binned, is_path)
        task = load_task(content, catalogue, targets, signals.movement)
        voltage = _electrical_series(catalogue) if raw else {}
        if not (binned or units or voltage or any(signals)):
            raise _nothing_to_read(origin, catalogue)

        table = content.invalid_times
        invalid = checked_intervals(intervals(table) if table else [])
        neural: Series | SpikeTimes | None = None
        if binned:
            [(kind, series)] = binned.items()
            neural = _binned_series(series, kind, invalid)
        elif units and catalogue.bins is not None:
            neural = falcon_spike_times(units, catalogue.bins)
        elif units:
            neural = spike_times(units, invalid, _covered(signals, task))
        block = assemble(Recording(neural, signals.as_series(), task, one_clock=True))

        block.file_origin = str(origin)
        _annotate(block, content, catalogue, signals.movement)
        _list_unloaded(block, catalogue, [binned, *signals])
        if raw:
            _add_raw_signals(block, voltage, path)
    for entry in merge(notes):
        prefix = f"{origin.name}: " if entry.warned else ""
        publish(entry._replace(message=prefix + entry.message))
    return block


def _nothing_to_read(origin: Path, catalogue: Catalogue) -> InputError:
    return InputError(
        f"{origin} holds no units with spike times and no behaviour. Its series: "
        f"{listing(map(catalogue.describe, catalogue.parts))}. Name one of binned activity with "
        f"{spell('counts')}, {spell('rates')} or {spell('features')}, or turn raw voltage into "
        f"threshold crossings with {spell('voltage', 'crossings')}.",
        option="counts",
    )


def _covered(signals: Signals, task: Task) -> list[float]:
    """The starts and stops of the behaviour and of the trials."""
    found = (signals.movement | signals.variables) or signals.spare
    times = [time for series in found.values() for time in series.span]
    if isinstance(task.trials, Intervals) and len(task.trials.starts):
        times += [float(task.trials.starts.min()), float(np.asarray(task.trials.stops).max())]
    return times


def _annotate(
    block: neo.Block, content: Any, catalogue: Catalogue, movement: dict[str, LoadedSeries]
) -> None:
    block.name, block.description = content.identifier, content.session_description
    block.rec_datetime = content.session_start_time
    block.annotate(
        series=[catalogue.describe(each) for each in catalogue.parts],
        **session_annotations(content),
        **{f"{role}_series": series.name for role, series in movement.items()},
    )
    if catalogue.bins is not None and "velocity" in movement:  # FALCON scores the stored numbers
        block.annotate(origin={"velocity_conversion": movement["velocity"].conversion})


def _list_unloaded(
    block: neo.Block, catalogue: Catalogue, loaded: list[dict[str, LoadedSeries]]
) -> None:
    """List the series that were not loaded, as a vendor's file lists its analog channels."""
    names = {series.name for each in loaded for series in each.values()}
    whole = {catalogue.short_name(p): p for p in catalogue.parts if not catalogue.is_column(p)}
    left = {name: catalogue.parts[path][0] for name, path in whole.items() if name not in names}
    if left:
        block.annotate(channels=list(left), channel_rates=list(map(sampling_rate, left.values())))


# Binned activity


def _default_counts(catalogue: Catalogue) -> dict[str, Names]:
    if (path := catalogue.usual("counts")) is None:
        return {}
    name = catalogue.short_name(path)
    message = f"The file has no spike times, so the series {name} was read as the counts."
    note("guessed", "neural_series", message, [name])
    return {"counts": path}


def _binned_series(loaded: LoadedSeries, kind: str, invalid: np.ndarray) -> Series:
    """Counts, rates or features, with NaN in each bin that touches an `invalid` interval."""
    if kind == "rates" and loaded.unit is not None and not convertible(loaded.unit, pq.Hz):
        raise InputError(
            f"{loaded.name} is in {unit_name(loaded.unit)}, which is no unit of rates. Name it "
            f"with {spell('features')}.",
            option="rates",
            subjects=[loaded.name],
        )
    # What is named as counts but is in hertz, say, is left to be what its unit says.
    series = loaded.as_series(kind) if kind == "counts" else loaded.as_series(kind, kind=kind)
    try:
        clock = find_bins(series).clock
    except InputError as fault:  # its advice is about options that an NWB file does not have
        raise InputError(
            f"The timestamps of {loaded.name} repeat, or stray from an even grid, so it does not "
            f"hold binned {kind}. Name another series with {spell(kind)}.",
            option=kind,
            subjects=[loaded.name],
        ) from fault
    if not len(invalid):
        return series
    starts, touched = clock.times, np.zeros(len(series), dtype=bool)
    for first, last in invalid:
        touched |= (starts + clock.step > first + 1e-9) & (starts < last - 1e-9)
    if touched.any():
        message = f"{touched.sum():,} bins of {loaded.name} touch invalid_times, and are NaN."
        note("left out", "invalid_times", message, [loaded.name])
    values = series.values.astype(np.float32)
    values[touched] = np.nan
    return replace(series, values=values)


# Raw voltage


def _electrical_series(catalogue: Catalogue) -> dict[str, Any]:
    """By name, those that run on without a break, and so not the snippets round each spike."""
    return {
        catalogue.short_name(path): stored
        for path, (stored, *others) in catalogue.parts.items()
        if stored.neurodata_type == "ElectricalSeries" and not others
    }


def _add_raw_signals(block: neo.Block, voltage: dict[str, Any], source: Any) -> None:
    shares = shares_of(list(map(segment_span, block.segments)))
    for segment, share in zip(block.segments, shares, strict=True):
        found = (_raw_signal(name, stored, share, source) for name, stored in voltage.items())
        segment.annotations["raw_signals"] = list(filter(None, found))


def _raw_signal(name: str, stored: Any, share: Span, source: Any) -> RawSignal | None:
    """The samples of an ``ElectricalSeries`` in a Segment's share of time, if it has any."""
    time_of, rows = partial(_time_of, stored), range(len(array_of(stored)))
    first, stop = (bisect_left(rows, time, key=time_of) for time in share)
    if first == stop:
        return None
    ids = np.asarray(stored.electrodes.table.id.data[:])[stored.electrodes.data[:]]
    gains = np.ones(len(ids)) if stored.channel_conversion is None else stored.channel_conversion
    return RawSignal(
        name=name,
        channel_names=[str(each) for each in ids],
        units=["V"] * len(ids),
        gains=(np.asarray(gains[:]) * as_typed(stored.conversion)).tolist(),
        rate=sampling_rate(stored),
        t_start=time_of(first),
        n_samples=stop - first,
        chunks=partial(_chunks, source, stored.object_id, first, stop),
    )


def _time_of(stored: Any, row: int) -> float:
    if stored.timestamps is not None:
        return float(stored.timestamps[row])
    return float(stored.starting_time) + row / sampling_rate(stored)


def _chunks(source: Any, identity: str, first: int, stop: int, n_rows: int) -> Iterator[Chunk]:
    """The file is opened again, since the Block outlives the reading of it."""
    with content_of(source) as content:
        stored = next(each for each in content.all_children() if each.object_id == identity)
        data, stamps = array_of(stored), stored.timestamps
        for start in range(first, stop, n_rows):
            rows = slice(start, min(start + n_rows, stop))
            values = np.asarray(data[rows]).reshape(rows.stop - start, -1)
            yield values, None if stamps is None else np.asarray(stamps[rows], dtype=float)
