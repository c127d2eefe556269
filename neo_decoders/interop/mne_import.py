"""MNE's ``Raw`` and ``Epochs`` as Neo Blocks, so that their channels can be decoded.

Which of MNE's channels are neural data, and which make up each variable.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.conventions import axis_names_in, make_counts, make_trials
from neo_decoders.data.features import KINDS
from neo_decoders.data.units import magnitude, parse_unit, unit_name
from neo_decoders.data.variables import MOVEMENT, check_names
from neo_decoders.exceptions import InputError
from neo_decoders.interop.assembly import Stated
from neo_decoders.interop.mne_export import (
    BOUNDARIES,
    FIFF_UNITS,
    TRIAL,
    TRIAL_DURATION,
    read_description,
)
from neo_decoders.io.options import Names, as_names, as_sources
from neo_decoders.messages import check_choice, listing, require, unknown_name

_MOVEMENT_CHANNEL = re.compile(r"(true_)?(position|velocity)(_std)?_[xyz]\d*")
_NEURAL_TYPES = {"eeg", "ecog", "seeg", "dbs", "mag", "grad", "csd", "hbo", "hbr"}


class Role(NamedTuple):
    """The channels of one signal, what turns their samples into `unit`, and its other keywords."""

    channels: list[str]
    unit: pq.Quantity
    scale: float
    notes: dict[str, Any]


def variable_roles(
    recording: Any, movement: dict[str, Any], behaviour: Any, stated: Stated, legend: Mapping
) -> dict[str, Role]:
    """Each variable that was named, or else that the channels' names or the legend show."""
    known, present = legend.get("variables", {}), set(recording.ch_names)
    listed = {name: [c for c in each["channels"] if c in present] for name, each in known.items()}
    wanted = {} if behaviour is None else as_sources(behaviour)
    check_names(wanted, movement)
    sources = {name: listed.get(name) or axis_names_in(name, present) for name in MOVEMENT}
    sources |= listed if behaviour is None else {}
    for name, source in (movement | wanted).items():
        if source is not None:
            is_listed = source == name and listed.get(name)
            sources[name] = listed[name] if is_listed else _named(recording, source, name)
    sources = {name: channels for name, channels in sources.items() if channels}
    stated.check(sources)
    roles = {name: _role(recording, name, each, stated, known) for name, each in sources.items()}
    if "velocity" in roles and unit_name(roles["velocity"].unit) == "dimensionless":
        length = roles["position"].unit if "position" in roles else pq.dimensionless
        factor = roles["position"].scale if "position" in roles else 1.0
        roles["velocity"] = roles["velocity"]._replace(unit=length / pq.s, scale=factor)
    return roles


def _role(recording: Any, name: str, channels: list[str], stated: Stated, known: Mapping) -> Role:
    """A stated unit is that of the samples. Samples that `to_mne` wrote go back from SI units."""
    entries = (each for each in known.values() if set(channels) <= set(each["channels"]))
    own: Mapping[str, Any] = next(entries, {})
    unit, scale = stated.unit(name), 1.0
    if unit is None and own:
        unit = parse_unit(own["units"])
        scale = magnitude(unit.simplified.units, unit).item()
    if unit is None:
        unit = _channel_unit(recording, channels, name)
    names = [own["channels"][each] for each in channels] if own else channels
    is_named = own or name not in MOVEMENT
    return Role(channels, unit, scale, stated.notes(name, names if is_named else None, own))


def _channel_unit(recording: Any, channels: list[str], name: str) -> pq.Quantity:
    """The unit that all the channels have. Volts are only the signal of a movement's sensor."""
    from mne.io.constants import FIFF

    codes = {each["unit"] for each in recording.info["chs"] if each["ch_name"] in channels}
    usable = {"position": ("FIFF_UNIT_M", "FIFF_UNIT_RAD"), "velocity": ()}.get(name, FIFF_UNITS)
    found = (FIFF_UNITS[code] for code in usable if codes == {getattr(FIFF, code)})
    return next(found, pq.dimensionless)


def neural_role(
    recording: Any, wanted: Names | None, kind: str | None, variables: Mapping, legend: Mapping
) -> Role | None:
    """The channels to decode from. None if there is only behaviour."""
    behaviour = {channel for role in variables.values() for channel in role.channels}
    channels = _neural(recording, wanted, behaviour, legend)
    if shared := behaviour.intersection(channels):
        raise InputError(
            f"counts includes {listing(sorted(shared))}, which is the movement to be decoded. "
            "Leave it out."
        )
    if not channels and (wanted is not None or not behaviour):
        raise InputError(
            f"There are no channels to decode from among {listing(recording.ch_names)}. Name some "
            "with counts=."
        )
    notes = dict(legend.get("counts", {}))
    if kind is not None:
        check_choice("kind", kind, KINDS)
        notes = notes if notes.get("kind") == kind else {"kind": kind}
    unit = parse_unit(notes.pop("units", ""))
    return Role(channels, unit, 1.0, notes) if channels else None


def _neural(recording: Any, wanted: Names | None, behaviour: set, legend: Mapping) -> list[str]:
    known = legend.get("variables", {})
    listed = {channel for each in known.values() for channel in each["channels"]}
    beside = tuple(f"{name}_std" for name in known)
    taken = behaviour | listed | {f"true_{channel}" for channel in listed}
    taken |= {
        n for n in recording.ch_names if _MOVEMENT_CHANNEL.fullmatch(n) or n.startswith(beside)
    }
    if wanted is not None:
        return _named(recording, wanted, "counts", taken)
    types = _good_types(recording, taken)
    found = [name for name, kind in types.items() if kind in _NEURAL_TYPES]
    return found or [name for name, kind in types.items() if kind == "misc"]


def _good_types(recording: Any, taken: Any) -> dict[str, str]:
    types = zip(recording.ch_names, recording.get_channel_types(), strict=True)
    return {name: kind for name, kind in types if name not in {*taken, *recording.info["bads"]}}


def _named(recording: Any, words: Names, role: str, taken: Any = ()) -> list[str]:
    """Channels by name, or by type. A type leaves out those that are bad or `taken`."""
    good, types, found = _good_types(recording, taken), set(recording.get_channel_types()), []
    for word in as_names(words, role):
        if word not in recording.ch_names and word not in types:
            raise unknown_name(f"channel or type for {role}:", word, [*types, *recording.ch_names])
        found += [word] if word in recording.ch_names else [n for n in good if good[n] == word]
    return list(dict.fromkeys(found))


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
        raise InputError(f"Cannot convert a {type(recording).__name__}. Give MNE's Raw or Epochs.")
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
        raise InputError("All the epochs have been dropped. See their drop_log.")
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
