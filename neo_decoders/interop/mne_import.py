"""MNE's ``Raw`` and ``Epochs`` as Neo Blocks, so that their channels can be decoded."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import count, pairwise, takewhile
from typing import Any, NamedTuple

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.conventions import axis_name, make_counts, make_trials
from neo_decoders.data.decoded import VARIABLES
from neo_decoders.errors import listing, require, unknown_name
from neo_decoders.interop.mne_export import BOUNDARIES, TRIAL, TRIAL_DURATION
from neo_decoders.io.options import Names, as_length_unit, as_names

_BEHAVIOUR = re.compile(r"(true_)?(position|velocity)(_std)?_[xyz]\d*")
_NEURAL_TYPES = {"eeg", "ecog", "seeg", "dbs", "mag", "grad", "csd", "hbo", "hbr"}


class _Mark(NamedTuple):
    """An annotation, in seconds on the clock of its Segment."""

    start: float
    duration: float
    label: str
    extras: Mapping[str, Any]


@dataclass(frozen=True)
class _Channels:
    """The names of the channels in each role, the length unit, and the sampling period."""

    roles: dict[str, list[str]]
    unit: pq.Quantity
    period: float

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for names in self.roles.values() for name in names))


def from_mne(
    recording: Any,
    *,
    counts: Names | None = None,
    position: Names | None = None,
    velocity: Names | None = None,
    length_unit: pq.Quantity | str | None = None,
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
    """
    mne = require("mne", "mne")
    if not isinstance(recording, mne.io.BaseRaw | mne.BaseEpochs):
        raise ValueError(f"Cannot convert a {type(recording).__name__}. Give MNE's Raw or Epochs.")
    given = {"position": position, "velocity": velocity}
    roles = {role: _behaviour(recording, role, given[role]) for role in VARIABLES}
    roles["counts"] = _neural(recording, counts, {*roles["position"], *roles["velocity"]})
    units = {channel["ch_name"]: channel["unit"] for channel in recording.info["chs"]}
    in_metres = {units[name] for name in roles["position"]} == {mne.io.constants.FIFF.FIFF_UNIT_M}
    unit = pq.m if in_metres else pq.dimensionless
    unit = unit if length_unit is None else as_length_unit(length_unit)
    channels = _Channels(roles, unit, 1 / recording.info["sfreq"])
    segments = _epoch_segments if isinstance(recording, mne.BaseEpochs) else _raw_segments
    block = neo.Block(description=recording.info["description"])
    with mne.use_log_level("error"):
        block.segments.extend(list(segments(recording, channels)))
    return block


def _axes(prefix: str, known: Any) -> list[str]:
    return list(takewhile(known.__contains__, (f"{prefix}_{axis_name(axis)}" for axis in count())))


def _behaviour(recording: Any, role: str, names: Names | None) -> list[str]:
    found = _axes(role, recording.ch_names) if names is None else as_names(names, role)
    for name in set(found) - set(recording.ch_names):
        raise unknown_name(f"channel for {role}:", name, recording.ch_names)
    return found


def _neural(recording: Any, wanted: Names | None, behaviour: set[str]) -> list[str]:
    types = dict(zip(recording.ch_names, recording.get_channel_types(), strict=True))
    spoken_for = behaviour | set(recording.info["bads"]) | set(filter(_BEHAVIOUR.fullmatch, types))
    free = {name: kind for name, kind in types.items() if name not in spoken_for}
    if wanted is None:
        found = [name for name, kind in free.items() if kind in _NEURAL_TYPES]
        found = found or [name for name, kind in free.items() if kind == "misc"]
    else:
        found = []
        for word in as_names(wanted, "counts"):
            if word not in types and word not in types.values():
                raise unknown_name(
                    "channel or type for counts:", word, [*set(types.values()), *types]
                )
            found += [word] if word in types else [n for n, kind in free.items() if kind == word]
    if shared := behaviour.intersection(found):
        raise ValueError(
            f"counts includes {listing(sorted(shared))}, which is the movement to be decoded. "
            "Leave it out."
        )
    if not found and (wanted is not None or not behaviour):
        raise ValueError(
            f"There are no channels to decode from among {listing(types)}. Name some with counts=."
        )
    return list(dict.fromkeys(found))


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
            segment.epochs.append(_trials(trials, channels.unit))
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
        segment.epochs.append(_trials([whole], channels.unit))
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
    for role, names in channels.roles.items():
        part = values[:, [column[name] for name in names]]
        if names and role == "counts":
            signal = make_counts(part, bin_size=period, t_start=start, unit_ids=names)
            segment.analogsignals.append(signal)
        elif names:
            unit = channels.unit if role == "position" else channels.unit / pq.s
            signal = neo.AnalogSignal(part, unit, sampling_period=period, t_start=start, name=role)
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
    keys = _axes("target", {key for mark in marks for key in mark.extras})
    targets = np.array([[mark.extras.get(key) for key in keys] for mark in marks], dtype=float)
    return make_trials(starts * pq.s, stops * pq.s, targets * unit if keys else None)
