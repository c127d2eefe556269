"""MNE's ``Raw`` and ``Epochs`` as Neo Blocks, so that their channels can be decoded."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.conventions import axis_names_in, make_counts, make_trials
from neo_decoders.errors import require
from neo_decoders.interop.assembly import Stated
from neo_decoders.interop.mne_channels import Role, neural_role, variable_roles
from neo_decoders.interop.mne_export import BOUNDARIES, TRIAL, TRIAL_DURATION
from neo_decoders.interop.mne_legend import read_description
from neo_decoders.io.options import Names


class _Mark(NamedTuple):
    """An annotation, in seconds on the clock of its Segment."""

    start: float
    duration: float
    label: str
    extras: Mapping[str, Any]


@dataclass(frozen=True)
class _Channels:
    """Each signal's channels by its name, what targets are measured in, and the sampling period."""

    roles: dict[str, Role]
    target_unit: pq.Quantity
    period: float

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for role in self.roles.values() for name in role.channels))


def from_mne(
    recording: Any,
    *,
    counts: Names | None = None,
    position: Names | None = None,
    velocity: Names | None = None,
    length_unit: pq.Quantity | str | None = None,
    behaviour: Mapping[str, Names] | Names | None = None,
    unit_of: Mapping[str, pq.Quantity | str] | None = None,
    circular: Mapping[str, bool] | None = None,
    kind: str | None = None,
) -> neo.Block:
    """An MNE ``Raw`` or ``Epochs`` as a Block, ready for `bin_block` or a decoder's `fit`.

    Each epoch, and each part of a Raw between boundary marks, is a Segment. Annotations become
    epoch labels, except that ``trial`` marks a trial, ``BAD...`` marks unobserved time, and one
    without a duration is an Event.

    Parameters
    ----------
    counts
        The channels to decode from, such as band powers: names, or channel types. By default the
        brain channels, or if there are none the ``misc`` ones, less behaviour and bad channels.
    position, velocity
        A channel for each axis. By default ``position_x``, ``position_y`` and so on, if present.
    length_unit
        The unit of those channels, per second for velocity. By default metres if the position
        channels say so, else none.
    behaviour
        Other variables, each with its channels or their type: ``{"muscles": "emg"}``. By default
        those that `to_mne` wrote.
    unit_of, circular
        A variable's unit where its channels have none, and whether an angle is circular.
    kind
        Whether the neural channels hold ``"counts"``, ``"rates"`` or ``"features"``. By default
        what `to_mne` wrote, or else their values say.
    """
    mne = require("mne", "mne")
    if not isinstance(recording, mne.io.BaseRaw | mne.BaseEpochs):
        raise ValueError(f"Cannot convert a {type(recording).__name__}. Give MNE's Raw or Epochs.")
    description, legend = read_description(recording.info["description"])
    movement, stated = (
        {"position": position, "velocity": velocity},
        Stated(length_unit, unit_of, circular),
    )
    roles = variable_roles(recording, movement, behaviour, stated, legend)
    if neural := neural_role(recording, counts, kind, roles, legend):
        roles["counts"] = neural
    channels = _Channels(roles, _target_unit(roles, stated), 1 / recording.info["sfreq"])
    segments = _epoch_segments if isinstance(recording, mne.BaseEpochs) else _raw_segments
    block = neo.Block(description=description)
    with mne.use_log_level("error"):
        block.segments.extend(list(segments(recording, channels)))
    return block


def _target_unit(roles: dict[str, Role], stated: Stated) -> pq.Quantity:
    """Targets are stored as the samples of position are, or would be."""
    for name, per in (("position", 1), ("velocity", pq.s)):
        if name in roles:
            return roles[name].unit * per * roles[name].scale
    unit = stated.unit("position")
    return pq.dimensionless if unit is None else unit


def _raw_segments(raw: Any, channels: _Channels) -> Iterator[neo.Segment]:
    values, period = raw.get_data(picks=_places(raw, channels)).T, channels.period
    marks = [  # MNE keeps onsets on the clock on which the first sample is at first_time
        _Mark(
            note["onset"],
            note["extras"].get(TRIAL_DURATION, note["duration"]),
            str(note["description"]),
            note["extras"],
        )
        for note in raw.annotations
    ]
    joins = [round((m.start - raw.first_time) / period) for m in marks if m.label in BOUNDARIES]
    edges = np.unique(np.clip([0, *joins, len(values)], 0, len(values)))
    has_trials = any(mark.label == TRIAL and mark.duration for mark in marks)
    for first, stop in pairwise(edges):
        begin, end = (raw.first_time + edge * period for edge in (first, stop))
        inside = [
            m
            for m in marks
            if m.start < end - period / 2 and m.start + max(m.duration, period) > begin + period / 2
        ]
        segment = _segment(values[first:stop], begin, inside, channels)
        if has_trials:
            trials = [mark for mark in inside if mark.label == TRIAL and mark.duration]
            segment.epochs.append(_trials(trials, channels.target_unit))
        yield segment


def _epoch_segments(source: Any, channels: _Channels) -> Iterator[neo.Segment]:
    epochs = source.copy().load_data()  # loading drops bad epochs, so it must not be the user's
    if not len(epochs):
        raise ValueError("All the epochs have been dropped. See their drop_log.")
    values, begin = epochs.get_data(picks=_places(epochs, channels)), float(epochs.times[0])
    notes = epochs.get_annotations_per_epoch()
    # MNE leaves out an annotation that begins at an epoch's last sample, so look a little later.
    later = epochs.shift_time(channels.period / 2).get_annotations_per_epoch()
    rows = [{}] * len(epochs) if epochs.metadata is None else epochs.metadata.to_dict("records")
    events = {code: name for name, code in epochs.event_id.items()}
    for number, samples in enumerate(values):
        found = dict.fromkeys(notes[number] + later[number])
        marks = [_Mark(start, duration, str(label), {}) for start, duration, label in found]
        segment = _segment(samples.T, begin, marks, channels)
        segment.name = events.get(epochs.events[number, 2])
        whole = _Mark(begin, samples.shape[1] * channels.period, TRIAL, rows[number])
        segment.epochs.append(_trials([whole], channels.target_unit))
        yield segment


def _places(recording: Any, channels: _Channels) -> list[int]:
    """Channels by number, since MNE refuses a name that is also a type's."""
    return [recording.ch_names.index(name) for name in channels.names]


def _segment(
    values: np.ndarray, begin: float, marks: list[_Mark], channels: _Channels
) -> neo.Segment:
    """(samples, channels) `values` from `begin` seconds, with labels and events but no trials."""
    segment, period, start = neo.Segment(), channels.period * pq.s, begin * pq.s
    column = {name: place for place, name in enumerate(channels.names)}
    bad = [mark for mark in marks if mark.label.lower().startswith(("bad", "edge"))]
    for mark in bad:
        edges = (mark.start - begin + np.array([0, mark.duration])) / channels.period
        values[slice(*np.maximum(np.round(edges), 0).astype(int))] = np.nan
    for name, role in channels.roles.items():
        part = pq.Quantity(
            values[:, [column[each] for each in role.channels]] * role.scale, role.unit
        )
        if name == "counts":
            signal = make_counts(part, bin_size=period, t_start=start, unit_ids=role.channels)
            signal.annotate(**role.notes)
        else:
            signal = neo.AnalogSignal(part, sampling_period=period, t_start=start, **role.notes)
        segment.analogsignals.append(signal)
    good = [mark for mark in marks if mark not in bad]
    if spans := [mark for mark in good if mark.duration and mark.label != TRIAL]:
        starts, durations, labels = map(np.array, zip(*(m[:3] for m in spans), strict=True))
        segment.epochs.append(neo.Epoch(starts * pq.s, durations * pq.s, labels, name="epochs"))
    if points := [mark for mark in good if not mark.duration]:
        starts, _, labels = map(np.array, zip(*(m[:3] for m in points), strict=True))
        segment.events.append(neo.Event(starts * pq.s, labels, name="annotations"))
    return segment


def _trials(marks: list[_Mark], unit: pq.Quantity) -> neo.Epoch:
    starts = np.array([mark.start for mark in marks])
    stops = starts + [mark.duration for mark in marks]
    keys = axis_names_in("target", {key for mark in marks for key in mark.extras})
    targets = np.array([[mark.extras.get(key) for key in keys] for mark in marks], dtype=float)
    return make_trials(starts * pq.s, stops * pq.s, targets * unit if keys else None)
