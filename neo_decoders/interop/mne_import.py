"""MNE's ``Raw`` and ``Epochs`` as Neo Blocks, so that their channels can be decoded.

The channels become named series, with a piece for each epoch or each part between boundary marks,
and the annotations become the task. The assembler does the rest.
"""

import re
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.assembly.series import (
    Intervals,
    Recording,
    Series,
    Stamps,
    Task,
    breaks_between,
)
from neo_decoders.data.conventions import axis_names_in
from neo_decoders.data.features import KINDS
from neo_decoders.data.units import magnitude, parse_unit, unit_name
from neo_decoders.data.variables import MOVEMENT, check_names
from neo_decoders.exceptions import InputError
from neo_decoders.interop.converters import block_of, converter
from neo_decoders.interop.mne_export import (
    BOUNDARIES,
    FIFF_UNITS,
    TRIAL,
    TRIAL_DURATION,
    read_description,
)
from neo_decoders.io.metadata import Metadata
from neo_decoders.io.options import Names, as_names, as_sources, as_unit
from neo_decoders.messages import check_choice, listing, require, spell, unknown_name
from neo_decoders.notes import note

_MOVEMENT_CHANNEL = re.compile(r"(true_)?(position|velocity)(_std)?_[xyz]\d*")
_NEURAL_TYPES = {"eeg", "ecog", "seeg", "dbs", "mag", "grad", "csd", "hbo", "hbr"}


class _Channels(NamedTuple):
    """The channels of one series: their names in MNE, and the `labels` that the series gives them.

    Their samples times `scale` are in `unit`.
    """

    names: list[str]
    labels: list[str] | None
    unit: pq.Quantity
    scale: float
    annotations: dict[str, Any]


class _Annotation(NamedTuple):
    """One of MNE's annotations, in seconds on the clock of its piece."""

    start: float
    duration: float
    label: str
    extras: Mapping[str, Any]

    @property
    def is_bad(self) -> bool:
        return self.label.lower().startswith(("bad", "edge"))


class _Piece(NamedTuple):
    """An epoch, or a part of a Raw: (samples, channels) `values` from `start` seconds."""

    values: np.ndarray
    start: float
    annotations: list[_Annotation]
    trials: list[_Annotation]
    name: str | None = None


@converter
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
        The unit of a variable's samples, whatever its channels say, and whether an angle is
        circular.
    kind
        Whether the neural channels hold ``"counts"``, ``"rates"`` or ``"features"``. By default
        what `to_mne` wrote, or else their values say.
    """
    mne = require("mne", "mne")
    if not isinstance(recording, mne.io.BaseRaw | mne.BaseEpochs):
        raise InputError(f"Cannot convert a {type(recording).__name__}. Give MNE's Raw or Epochs.")
    description, legend = read_description(recording.info["description"])
    movement, units = {"position": position, "velocity": velocity}, _stated(length_unit, unit_of)
    variables = _variables(recording, movement, behaviour, units, legend)
    neural = _neural(recording, counts, kind, variables, legend)
    chosen = variables | ({"counts": neural} if neural else {})

    names = list(dict.fromkeys(name for each in chosen.values() for name in each.names))
    picks = list(map(recording.ch_names.index, names))  # MNE refuses a name that is also a type's
    period, is_raw = 1 / recording.info["sfreq"], isinstance(recording, mne.io.BaseRaw)
    with mne.use_log_level("error"):
        pieces = list((_raw_pieces if is_raw else _epoch_pieces)(recording, picks, period))
    _blank_bad_spans(pieces, period)

    series = _series(chosen, names, pieces, period)
    task = _task(pieces, _target_unit(variables, units))
    # The series have these units already. They are passed on so that a wrong name is refused.
    stated = {name: units[name] for name in unit_of or ()}
    found = Recording(series.pop("counts", None), list(series.values()), task)
    block = block_of(found, None, stated, circular)
    block.description = description
    for segment, piece in zip(block.segments, pieces, strict=True):
        segment.name = piece.name
        if points := [each for each in piece.annotations if not (each.duration or each.is_bad)]:
            times, labels = [each.start for each in points], [each.label for each in points]
            segment.events.append(neo.Event(times * pq.s, np.array(labels), name="annotations"))
    return block


# Which channels are what


def _stated(length_unit: Any, unit_of: Mapping[str, Any] | None) -> dict[str, pq.Quantity]:
    """The unit that was stated for each variable. Velocity follows position."""
    units = {name: as_unit(each, "unit_of", "mV") for name, each in (unit_of or {}).items()}
    if scaled := [name for name, each in units.items() if np.any(each.magnitude != 1)]:
        message = f"The unit of {scaled[0]} holds a number. Give a unit alone, such as mV."
        raise InputError(message, option="unit_of", subjects=scaled)
    if length_unit is not None:
        units.setdefault("position", Metadata.parse({"length_unit": length_unit}).length_unit)
    if "position" in units:
        units.setdefault("velocity", units["position"] / pq.s)
    return units


def _variables(
    recording: Any, movement: dict[str, Any], behaviour: Any, units: Mapping, legend: Mapping
) -> dict[str, _Channels]:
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
        elif sources[name] and name not in (*listed, *wanted):
            message = f"The channels {listing(sources[name])} were read as the {name}."
            note("guessed", "behaviour_channels", message, sources[name])
    found = {
        name: _variable(recording, name, channels, units.get(name), known)
        for name, channels in sources.items()
        if channels
    }
    if "velocity" in found and unit_name(found["velocity"].unit) == "dimensionless":
        length, scale = found["position"][2:4] if "position" in found else (pq.dimensionless, 1.0)
        found["velocity"] = found["velocity"]._replace(unit=length / pq.s, scale=scale)
    return found


def _variable(
    recording: Any, name: str, channels: list[str], unit: pq.Quantity | None, known: Mapping
) -> _Channels:
    """Unless a `unit` is stated, samples that `to_mne` wrote go back from SI units to their own."""
    entries = (each for each in known.values() if set(channels) <= set(each["channels"]))
    own: Mapping[str, Any] = next(entries, {})
    scale = 1.0
    if unit is None and own:
        unit = parse_unit(own["units"])
        scale = magnitude(unit.simplified.units, unit).item()
    if unit is None:
        unit = _channel_unit(recording, channels, name)
    labels = [own["channels"][each] for each in channels] if own else channels
    annotations = {} if own.get("circular") is None else {"circular": bool(own["circular"])}
    is_named = own or name not in MOVEMENT
    return _Channels(channels, labels if is_named else None, unit, scale, annotations)


def _channel_unit(recording: Any, channels: list[str], name: str) -> pq.Quantity:
    """The unit that all the channels have. Volts are only the signal of a movement's sensor."""
    from mne.io.constants import FIFF

    codes = {each["unit"] for each in recording.info["chs"] if each["ch_name"] in channels}
    usable = {"position": ("FIFF_UNIT_M", "FIFF_UNIT_RAD"), "velocity": ()}.get(name, FIFF_UNITS)
    found = (FIFF_UNITS[code] for code in usable if codes == {getattr(FIFF, code)})
    return next(found, pq.dimensionless)


def _target_unit(variables: Mapping[str, _Channels], units: Mapping) -> pq.Quantity:
    """Targets are stored as the samples of position are, or would be."""
    for name, per in (("position", 1), ("velocity", pq.s)):
        if name in variables:
            return variables[name].unit * per * variables[name].scale
    return units.get("position", pq.dimensionless)


def _neural(
    recording: Any, wanted: Names | None, kind: str | None, variables: Mapping, legend: Mapping
) -> _Channels | None:
    """The channels to decode from. None if there is only behaviour."""
    behaviour = {name for each in variables.values() for name in each.names}
    taken = behaviour | _exported_channels(recording, legend)
    if wanted is None:
        channels = _default_neural(recording, taken)
    else:
        channels = _named(recording, wanted, "counts", taken)
    if shared := sorted(behaviour.intersection(channels)):
        raise InputError(
            f"counts includes {listing(shared)}, which is the movement to be decoded. Leave it "
            "out.",
            option="counts",
            subjects=shared,
        )
    if not channels and (wanted is not None or not behaviour):
        raise InputError(
            f"There are no channels to decode from among {listing(recording.ch_names)}. Name some "
            f"with {spell('counts')}.",
            option="counts",
        )
    annotations = dict(legend.get("counts", {}))
    if kind is not None:
        check_choice("kind", kind, KINDS)
        annotations = annotations if annotations.get("kind") == kind else {"kind": kind}
    unit = parse_unit(annotations.pop("units", ""))
    return _Channels(channels, channels, unit, 1.0, annotations) if channels else None


def _exported_channels(recording: Any, legend: Mapping) -> set[str]:
    """The channels in which `to_mne` writes variables, their truth and their uncertainty."""
    known = legend.get("variables", {})
    listed = {channel for each in known.values() for channel in each["channels"]}
    spreads = tuple(f"{name}_std" for name in known)
    named = {
        n for n in recording.ch_names if _MOVEMENT_CHANNEL.fullmatch(n) or n.startswith(spreads)
    }
    return listed | {f"true_{channel}" for channel in listed} | named


def _default_neural(recording: Any, taken: set[str]) -> list[str]:
    """The brain channels, or if there are none the ``misc`` ones."""
    for what, types in (("brain", _NEURAL_TYPES), ("misc", {"misc"})):
        if found := _of_types(recording, types, taken):
            message = f"The {len(found)} {what} channels are the neural data."
            message += f" Name others with {spell('counts')}."
            note("guessed", "neural_channels", message, found)
            return found
    return []


def _named(recording: Any, words: Names, role: str, taken: Any = ()) -> list[str]:
    """Channels by name, or by type."""
    types, found = set(recording.get_channel_types()), []
    for word in as_names(words, role):
        if word in recording.ch_names:
            found.append(word)
        elif word in types:
            found += _of_types(recording, {word}, taken)
        else:
            option = role if role in ("counts", *MOVEMENT) else "behaviour"
            known = [*types, *recording.ch_names]
            raise unknown_name(f"channel or type for {role}:", word, known, option)
    return list(dict.fromkeys(found))


def _of_types(recording: Any, types: set[str], taken: Any) -> list[str]:
    """The channels of some types, without those that are bad or `taken`."""
    pairs = zip(recording.ch_names, recording.get_channel_types(), strict=True)
    found = [name for name, own in pairs if own in types and name not in taken]
    if bad := [name for name in found if name in recording.info["bads"]]:
        message = f"Left out the channels {listing(bad)}, which are marked as bad."
        note("left out", "bad_channels", message, bad)
    return [name for name in found if name not in bad]


# Samples and annotations


def _raw_pieces(raw: Any, picks: list[int], period: float) -> Iterator[_Piece]:
    values = raw.get_data(picks=picks).T
    marks = [  # MNE keeps onsets on the clock on which the first sample is at first_time
        _Annotation(
            each["onset"],
            each["extras"].get(TRIAL_DURATION, each["duration"]),
            str(each["description"]),
            each["extras"],
        )
        for each in raw.annotations
    ]
    joins = [round((m.start - raw.first_time) / period) for m in marks if m.label in BOUNDARIES]
    for first, stop in pairwise(np.unique(np.clip([0, *joins, len(values)], 0, len(values)))):
        begin, end = (raw.first_time + edge * period for edge in (first, stop))
        inside = [
            m
            for m in marks
            if m.start < end - period / 2 and m.start + max(m.duration, period) > begin + period / 2
        ]
        trials = [mark for mark in inside if mark.label == TRIAL and mark.duration]
        yield _Piece(values[first:stop], begin, inside, trials)


def _epoch_pieces(source: Any, picks: list[int], period: float) -> Iterator[_Piece]:
    epochs = source.copy().load_data()  # loading drops bad epochs, so it must not be the user's
    if not len(epochs):
        raise InputError("All the epochs have been dropped. See their drop_log.")
    if n_dropped := len(source.events) - len(epochs):
        message = f"Left out {n_dropped} of {len(source.events)} epochs, which MNE rejects as bad."
        note("left out", "bad_epochs", message)
    values, begin = epochs.get_data(picks=picks), float(epochs.times[0])
    own = epochs.get_annotations_per_epoch()
    # MNE leaves out an annotation that begins at an epoch's last sample, so look a little later.
    later = epochs.shift_time(period / 2).get_annotations_per_epoch()
    rows = [{}] * len(epochs) if epochs.metadata is None else epochs.metadata.to_dict("records")
    events = {code: name for name, code in epochs.event_id.items()}
    for number, samples in enumerate(values):
        found = dict.fromkeys(own[number] + later[number])
        marks = [_Annotation(start, duration, str(label), {}) for start, duration, label in found]
        whole = _Annotation(begin, samples.shape[1] * period, TRIAL, rows[number])
        yield _Piece(samples.T, begin, marks, [whole], events.get(epochs.events[number, 2]))


def _blank_bad_spans(pieces: list[_Piece], period: float) -> None:
    """Make the samples under ``BAD`` and ``EDGE`` annotations NaN."""
    n_blanked = 0
    for piece in pieces:
        is_bad = np.zeros(len(piece.values), dtype=bool)
        for mark in (each for each in piece.annotations if each.is_bad):
            edges = (mark.start - piece.start + np.array([0, mark.duration])) / period
            is_bad[slice(*np.maximum(np.round(edges), 0).astype(int))] = True
        piece.values[is_bad] = np.nan
        n_blanked += is_bad.sum()
    if n_blanked:
        message = f"{n_blanked:,} samples lie in spans that are annotated as bad, and are NaN."
        note("left out", "bad_spans", message)


def _series(
    chosen: Mapping[str, _Channels], names: list[str], pieces: list[_Piece], period: float
) -> dict[str, Series]:
    """A series for each of the `chosen`, from pieces whose columns are the channels `names`."""
    times = [piece.start + period * np.arange(len(piece.values)) for piece in pieces]
    stamps = Stamps(np.concatenate(times), 1.0, "times", binding=True)
    column, found = {name: place for place, name in enumerate(names)}, {}
    for name, channels in chosen.items():
        columns = [column[each] for each in channels.names]
        values = np.concatenate([piece.values[:, columns] for piece in pieces])
        values *= channels.scale
        step = period if name == "counts" else None  # a variable shares the rows of the counts
        found[name] = Series(
            name,
            values,
            channels.unit,
            channels.labels,
            stamps,
            step,
            breaks_between(times),
            channels.annotations,
        )
    return found


def _task(pieces: list[_Piece], target_unit: pq.Quantity) -> Task:
    """The trials, with the targets among their extras, and all other spans as labelled epochs."""
    labelled = [
        [m for m in piece.annotations if m.duration and not m.is_bad and m.label != TRIAL]
        for piece in pieces
    ]
    extras = [trial.extras for piece in pieces for trial in piece.trials]
    axes = axis_names_in("target", {key for each in extras for key in each})
    targets = np.array([[each.get(axis) for axis in axes] for each in extras], dtype=float)
    trials = _intervals([piece.trials for piece in pieces])
    return Task(
        None if trials is None else trials._replace(labels=None),
        targets * target_unit if axes else None,
        _intervals(labelled),
        target_axes=axes,
    )


def _intervals(by_piece: list[list[_Annotation]]) -> Intervals | None:
    rows = [(*mark[:3], piece) for piece, marks in enumerate(by_piece) for mark in marks]
    if not rows:
        return None
    starts, durations, labels, homes = map(np.array, zip(*rows, strict=True))
    return Intervals(starts, starts + durations, labels, homes)
