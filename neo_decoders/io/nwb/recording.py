"""An NWB file as a Block: its units or binned activity, its behaviour and its trials."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import neo
import numpy as np

from neo_decoders.errors import warn
from neo_decoders.exceptions import InputError
from neo_decoders.io.nwb import segments, tables
from neo_decoders.io.nwb.catalogue import Catalogue
from neo_decoders.io.nwb.counts import count_signals, default_counts
from neo_decoders.io.nwb.falcon import find_bins
from neo_decoders.io.nwb.file import content_of
from neo_decoders.io.nwb.series import Series
from neo_decoders.io.nwb.session import session_annotations
from neo_decoders.io.nwb.signals import Signals, load_signals
from neo_decoders.io.nwb.spikes import Unit, as_intervals, find_table, load_units, note_unobserved
from neo_decoders.io.nwb.trials import load_epochs, load_trials
from neo_decoders.io.nwb.voltage import electrical_series, sampling_rate
from neo_decoders.io.options import Names
from neo_decoders.messages import listing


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
        as ``"finger_pos/x"``, or some, as ``"kin[:, 0:2]"``; a pattern; or a list of these.
        By default the hand's, else the cursor's, else a
        finger's, else the only one there is. ``"none"`` takes no default.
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
    is_path, notes = isinstance(path, str | os.PathLike), list[str]()
    origin = Path(path if is_path else path.container_source or "the NWBFile")
    given = {"counts": counts, "rates": rates, "features": features}
    neural = {kind: names for kind, names in given.items() if names is not None}
    with content_of(path) as content:
        units = [] if neural or raw else load_units(find_table(content, units_table), notes)
        first, last = segments.spike_span(units)
        catalogue = Catalogue(content, last - first, find_bins(content), notes)
        if not (neural or units or raw) and (usual := default_counts(catalogue)):
            neural = {"counts": usual}
        binned = {kind: catalogue.load(names, kind) for kind, names in neural.items()}
        signals = load_signals(catalogue, position, velocity, behaviour, binned, is_path)
        trials = load_trials(content, catalogue, targets, signals.movement)
        voltage = electrical_series(catalogue, partial(content_of, path)) if raw else []
        block = _empty_block(content, catalogue, origin, signals.movement)
        _note_unloaded(block, catalogue, [binned, *signals])
        if not (binned or units or voltage or any(signals)):
            raise _nothing_to_read(origin, block)
        covered = _covered(signals, trials) + [time for each in voltage for time in each.span]
        epochs = [*([] if trials is None else [trials]), *load_epochs(content, catalogue)]
        for part in _parts(content, catalogue, units, binned, covered):
            _fill(part, signals, epochs)
            if raw:
                found = (each.within(part.share) for each in voltage)
                part.segment.annotations["raw_signals"] = list(filter(None, found))
            block.segments.append(part.segment)
    if notes:
        warn(f"{origin.name}: {' '.join(dict.fromkeys(notes))}")
    return block


def _empty_block(
    content: Any, catalogue: Catalogue, origin: Path, movement: dict[str, Series]
) -> neo.Block:
    block = neo.Block(
        name=content.identifier,
        description=content.session_description,
        file_origin=str(origin),
        rec_datetime=content.session_start_time,
        series=[catalogue.describe(each) for each in catalogue.parts],
        **session_annotations(content),
        **{f"{role}_series": series.name for role, series in movement.items()},
    )
    if catalogue.bins is not None and "velocity" in movement:  # FALCON scores the stored numbers
        block.annotate(origin={"velocity_conversion": movement["velocity"].conversion})
    return block


def _nothing_to_read(origin: Path, block: neo.Block) -> InputError:
    return InputError(
        f"{origin} holds no units with spike times and no behaviour. Its series: "
        f"{listing(block.annotations['series'])}. Name one of binned activity with counts=, rates= "
        "or features=, or turn raw voltage into threshold crossings with voltage='crossings'."
    )


def _note_unloaded(block: neo.Block, catalogue: Catalogue, loaded: list[dict[str, Series]]) -> None:
    """List the series that were not loaded, as a vendor's file lists its analog channels."""
    names = {series.name for each in loaded for series in each.values()}
    whole = {catalogue.short_name(p): p for p in catalogue.parts if not catalogue.is_column(p)}
    left = {name: catalogue.parts[path][0] for name, path in whole.items() if name not in names}
    if left:
        block.annotate(channels=list(left), channel_rates=list(map(sampling_rate, left.values())))


def _covered(signals: Signals, trials: neo.Epoch | None) -> list[float]:
    """The starts and stops of the behaviour and of the trials."""
    found = (signals.movement | signals.variables) or signals.spare
    times = [time for series in found.values() for time in series.span]
    if trials is not None and len(trials):
        times += [float(trials.times.min()), float((trials.times + trials.durations).max())]
    return times


def _parts(
    content: Any,
    catalogue: Catalogue,
    units: list[Unit],
    binned: dict[str, Series],
    covered: list[float],
) -> list[segments.Part]:
    table = content.invalid_times
    invalid = as_intervals(tables.intervals(table) if table else np.empty((0, 2)))
    if binned:
        [(kind, series)] = binned.items()
        return segments.count_parts(count_signals(series, kind, invalid))
    if units and catalogue.bins is not None:
        return segments.benchmark_parts(units, catalogue.bins)
    note_unobserved(units, catalogue.notes)
    return segments.spike_parts(units, segments.extent_of(units, covered), invalid)


def _fill(part: segments.Part, signals: Signals, epochs: list[neo.Epoch]) -> None:
    for name, series in signals.movement.items():
        segments.add_series(part, name, series)
    for name, series in signals.variables.items():
        segments.add_series(part, name, series, role="behaviour")
    for name, series in signals.spare.items():
        segments.add_series(part, name, series, spare=True)
    for epoch in epochs:
        segments.add_epoch(part, epoch)
