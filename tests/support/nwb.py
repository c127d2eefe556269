"""Writing NWB files for tests, with pynwb alone."""

from datetime import UTC, datetime

import neo
import numpy as np
import pynwb
import quantities as pq

from neo_decoders.data.conventions import train_ids, trial_targets


def new_file(**fields):
    start = datetime(2020, 1, 1, tzinfo=UTC)
    return pynwb.NWBFile("A simulated recording.", "simulated", start, **fields)


def save(content, path):
    with pynwb.NWBHDF5IO(str(path), "w") as target:
        target.write(content)
    return path


def write_nwb(block, path):
    """Write a Block's trains or counts, position, velocity, trials, targets and epoch labels.

    Its Segments must follow one another in time; they become each unit's obs_intervals.
    """
    content, segments = new_file(), list(block.segments)
    _add_units(content, segments)
    behaviour = content.create_processing_module("behavior", "Movement.")
    for name in ("position", "velocity", "counts"):
        signals = [
            signal
            for segment in segments
            for signal in (*segment.analogsignals, *segment.irregularlysampledsignals)
            if signal.name == name
        ]
        if signals:
            behaviour.add(_series(name, signals))
    for epoch in (epoch for segment in segments for epoch in segment.epochs):
        _add_intervals(content, epoch)
    return save(content, path)


def _seconds(times):
    return times.rescale(pq.s).magnitude.astype(float)


def _add_units(content, segments):
    units = {}
    for segment in segments:
        trains = list(segment.spiketrains)
        for name, train in zip(train_ids(trains), trains, strict=True):
            units.setdefault(name, []).append(train)
    if units:
        content.add_unit_column("unit_name", "The unit's id.")
    for name, trains in units.items():
        content.add_unit(
            unit_name=name,
            spike_times=np.concatenate([_seconds(train.times) for train in trains]),
            obs_intervals=np.array([[_seconds(t.t_start), _seconds(t.t_stop)] for t in trains]),
        )


def _series(name, signals):
    first = signals[0]
    fields = {
        "name": name,
        "data": np.concatenate([signal.magnitude for signal in signals]),
        "unit": first.dimensionality.string,
    }
    if len(signals) == 1 and isinstance(first, neo.AnalogSignal):
        fields["rate"] = float(first.sampling_rate.rescale(pq.Hz))
        fields["starting_time"] = float(_seconds(first.t_start))
    else:
        fields["timestamps"] = np.concatenate([_seconds(signal.times) for signal in signals])
    if "unit_ids" in first.array_annotations:
        fields["comments"] = f"columns=[{','.join(first.array_annotations['unit_ids'])}]"
    return pynwb.TimeSeries(**fields)


def _add_intervals(content, epoch):
    starts, stops = _seconds(epoch.times), _seconds(epoch.times + epoch.durations)
    if epoch.name == "epochs":
        for start, stop, label in zip(starts, stops, epoch.labels, strict=True):
            content.add_epoch(start, stop, [str(label)])
    if epoch.name == "trials":
        targets = trial_targets(epoch)
        if targets is not None and content.trials is None:
            unit = getattr(targets, "dimensionality", "the position's unit")
            content.add_trial_column("target_pos", f"The target, in {unit}.")
        for trial, (start, stop) in enumerate(zip(starts, stops, strict=True)):
            aim = {} if targets is None else {"target_pos": np.asarray(targets[trial])}
            content.add_trial(start, stop, **aim)
