"""The behaviour that Segments hold: finding each variable's signals, and putting them on bins."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import neo
import numpy as np
import quantities as pq

from neo_decoders import notes
from neo_decoders.data.assembly.adapters import converter_advice
from neo_decoders.data.assembly.signals import signals_of
from neo_decoders.data.checks import LENGTH_KINDS, length_unit
from neo_decoders.data.conventions import as_unit_id
from neo_decoders.data.matching import match_channels, xyz_order
from neo_decoders.data.resampling import Repairs, Samples, as_samples, resample
from neo_decoders.data.segments import find
from neo_decoders.data.units import convertible, unit_name, with_parsable_name
from neo_decoders.data.variables import (
    MOVEMENT,
    Variable,
    as_channels,
    check_names,
    find_wrap,
    own_channels,
    question_unit,
)
from neo_decoders.data.windows import Span, Window
from neo_decoders.exceptions import InputError
from neo_decoders.messages import listing, spell

Names = str | Sequence[str] | None
"""The name of one signal, or the names of several that each hold some of the channels."""

Track = list[Samples | None]
"""One signal's samples in each Segment, None where the Segment lacks it."""


class Recorded(NamedTuple):
    """A variable, the tracks that lie side by side in it, and what was mended in them.

    `own_names` are the names that its columns came with. Movement shows them only if `is_named`.
    """

    variable: Variable
    tracks: list[Track]
    repairs: Repairs
    own_names: tuple[str, ...]
    is_named: bool


class Behaviour(NamedTuple):
    """Each variable that was recorded, by name, and the unit of position and of targets."""

    recorded: dict[str, Recorded]
    unit: pq.Quantity

    @property
    def own_axes(self) -> dict[str, tuple[str, ...]]:
        """The names that the columns of position and velocity came with."""
        return {name: each.own_names for name, each in self.recorded.items() if name in MOVEMENT}

    @property
    def channel_names(self) -> dict[str, tuple[str, ...]]:
        """Each variable's, except a placeholder x and y where the columns are in another order."""
        is_permuted = any(map(xyz_order, self.own_axes.values()))
        return {
            name: each.variable.channels
            for name, each in self.recorded.items()
            if each.is_named or not is_permuted
        }

    def span(self, segment: int) -> Span | None:
        """When one Segment has any variable whole. Position and velocity count as one."""
        groups: dict[str, list[Span]] = {}
        for name, each in self.recorded.items():
            for samples in filter(None, (track[segment] for track in each.tracks)):
                groups.setdefault("position" if name in MOVEMENT else name, []).append(samples.span)
        if not groups:
            return None
        starts = (max(start for start, _ in spans) for spans in groups.values())
        return min(starts), max(min(stop for _, stop in spans) for spans in groups.values())

    def pair_with_bins(self, segment: int, start: float, period: float) -> None:
        """Take the jitter off signals that have a sample for each of a Segment's own bins."""
        for each in self.recorded.values():
            for track in each.tracks:
                if (samples := track[segment]) is not None:
                    track[segment] = samples.paired_with(start, period)
                    if track[segment] is not samples:
                        each.repairs.counts["jitter"] += len(samples.times)

    def on_bins(
        self, segments: Sequence[int], windows: Sequence[Window], width: float
    ) -> dict[str, pq.Quantity]:
        """Each variable's (bins, channels) values in the given Segments' windows."""
        values = {}
        for name, each in self.recorded.items():
            tracks = ([track[number] for number in segments] for track in each.tracks)
            parts = [_on_bins(track, windows, width, each) for track in tracks]
            values[name] = np.hstack(parts) * each.variable.units
            each.repairs.report(name, [name])
        return values


def find_behaviour(
    segments: Sequence[neo.Segment], position: Names, velocity: Names, behaviour: Any
) -> Behaviour:
    """The named signals. By default, ``position``, ``velocity`` and those marked as behaviour."""
    sources = _sources(segments, {"position": position, "velocity": velocity}, behaviour)
    signals, first = {}, {}
    for name, source in sources.items():
        signals[name] = [find(segments, name, each, kind="signal") for each in _listed(source)]
        if name == "position":
            signals[name] = [list(map(_as_position, part)) for part in signals[name]]
        first[name] = _first([signal for track in signals[name] for signal in track])
    unit = length_unit(first["position"], first["velocity"], None)
    units = {"position": unit, "velocity": unit / pq.s}
    recorded = {
        name: _recorded(
            name, signals[name], units[name] if name in units else with_parsable_name(one.units)
        )
        for name, one in first.items()
        if one is not None
    }
    if empty := [name for name in sources if name not in (*MOVEMENT, *recorded)]:
        raise InputError(
            f"There are no samples of {listing(empty)}. Leave it out of {spell('behaviour')}.",
            option="behaviour",
            subjects=empty,
        )
    return Behaviour(recorded, unit)


def _sources(
    segments: Sequence[neo.Segment], movement: dict[str, Names], behaviour: Any
) -> dict[str, Names]:
    """The names of each variable's signals."""
    for name, source in movement.items():
        _check_is_named(name, source)
    if behaviour is None:
        used = [*MOVEMENT, *(name for each in movement.values() for name in _listed(each))]
        signals = (signal for segment in segments for signal in signals_of(segment))
        marked = [each for each in signals if each.annotations.get("role") == "behaviour"]
        marked.sort(key=lambda each: each.annotations.get("place", np.inf))
        behaviour = [each.name for each in marked if each.name not in used]
    if isinstance(behaviour, str | list | tuple):
        names = [behaviour] if isinstance(behaviour, str) else behaviour
        behaviour = {name: name for name in names}
    check_names(behaviour, movement)
    for name, source in behaviour.items():
        _check_is_named(name, source)
    return movement | dict(behaviour)


def _listed(source: Names) -> list[str | None]:
    return [source] if source is None or isinstance(source, str) else list(source)


def _check_is_named(name: str, source: Any) -> None:
    is_list = isinstance(source, list | tuple) or type(source) is np.ndarray
    if not all(isinstance(each, str | None) for each in (source if is_list else [source])):
        raise InputError(
            f"{name} is given as a {type(source).__name__}, where the name of one of the "
            "recording's signals belongs."
            + (converter_advice(source) or " For arrays, use Binned.from_arrays."),
            option=name if name in MOVEMENT else "behaviour",
        )


def _as_position(signal: Any) -> Any:
    """The signal, as bare numbers if a reader gave it no role and no position has its unit."""
    is_spare = signal is not None and signal.annotations.get("spare")
    if not is_spare or any(convertible(signal, kind) for kind in LENGTH_KINDS):
        return signal
    message = f"{signal.name} is in {unit_name(signal)}, which no position is. Its unit is dropped."
    notes.note("mended", "length_unit", message, [signal.name])
    return signal.duplicate_with_new_data(signal.magnitude, units=pq.dimensionless)


def _first(signals: Sequence[Any]) -> Any:
    return next((signal for signal in signals if signal is not None), None)


def _recorded(name: str, signals: list[list[Any]], unit: pq.Quantity) -> Recorded:
    """A variable from `signals`, which holds a list for each part, with a signal a Segment."""
    signals = [part for part in signals if _first(part) is not None]
    repairs = Repairs()
    tracks = [[s if s is None else as_samples(s, unit, repairs) for s in part] for part in signals]
    n_channels = sum(_width(name, track) for track in tracks)
    firsts = [_first(part) for part in signals]
    named = [next(filter(own_channels, part), None) for part in signals]  # in any Segment
    own_names = _own_names([_first(pair) for pair in zip(named, firsts, strict=True)]) or ()
    is_named = name not in MOVEMENT or all(each.annotations.get("named_axes") for each in firsts)
    channels = as_channels(name, _own_names(firsts) if is_named else None, n_channels)
    for part, track in zip(signals, tracks, strict=True):
        _match_segments(name, part, track)
    stated = _first([signal.annotations.get("circular") for signal in firsts])
    circular = None if stated is None else bool(stated)
    wraps_at = None if name == "velocity" else _wraps_at(name, tracks, unit, circular)
    variable = Variable(name, unit_name(unit), channels, wraps_at)
    return Recorded(variable, tracks, repairs, tuple(map(str, own_names)), is_named)


def _wraps_at(
    name: str, tracks: list[Track], unit: pq.Quantity, circular: bool | None
) -> float | None:
    """`find_wrap` of the samples as recorded, since the means of bins blur a wrap."""
    parts = [np.concatenate([each.values for each in filter(None, track)]) for track in tracks]
    if len(parts) > 1:
        longest = max(map(len, parts))
        parts = [
            np.hstack([np.pad(each, ((0, longest - len(each)), (0, 0)), "edge") for each in parts])
        ]
    values = pq.Quantity(parts[0], unit)
    question_unit(name, values, circular)
    return find_wrap(name, values, circular)


def _width(name: str, track: Track) -> int:
    widths = {each.values.shape[1] for each in track if each is not None}
    if len(widths) != 1:
        raise InputError(
            f"The Segments hold {name} of {listing(sorted(widths))} dimensions. Give them all the "
            "same columns.",
            subjects=[name],
        )
    return widths.pop()


def _match_segments(name: str, signals: Sequence[Any], track: Track) -> None:
    """Put each Segment's channels in the order of the first Segment that names them."""
    names = [tuple(map(as_unit_id, own_channels(signal) or ())) for signal in signals]
    wanted = next(filter(None, names), ())
    for found in dict.fromkeys(names):
        if not found or found == wanted:
            continue
        match = match_channels(name, wanted, found)
        if name not in MOVEMENT and (match.missing or match.doubtful):
            raise InputError(
                f"{name} has the channels {listing(wanted)}, but in Segment {names.index(found)} "
                f"it has {listing(found)}. Give every Segment the same channels.",
                option="behaviour",
                subjects=[name],
            )
        if match.missing:  # a rig may have moved one axis to another input
            match = match._replace(columns=dict(enumerate(range(len(wanted)))), doubtful=True)
        match.report()
        for number, samples in enumerate(track):
            if samples is not None and names[number] == found:
                track[number] = samples._replace(values=samples.values[:, match.order])


def _own_names(signals: Sequence[Any]) -> list[Any] | None:
    """The channel names of signals that lie side by side, or else the signals' own names."""
    if len(signals) == 1:
        return own_channels(signals[0])
    names = [
        channel
        for signal in signals
        for channel in own_channels(signal) or as_channels(signal.name, None, signal.shape[1])
    ]
    if len(set(names)) < len(names):
        owners = [signal.name for signal in signals for _ in range(signal.shape[1])]
        names = [f"{owner}_{channel}" for owner, channel in zip(owners, names, strict=True)]
    return names if len(set(names)) == len(names) else None


def _on_bins(
    track: Track, windows: Sequence[Window], width: float, recorded: Recorded
) -> np.ndarray:
    variable, repairs = recorded.variable, recorded.repairs
    if (first := _first(track)) is None:
        raise InputError(
            f"No Segment has both spikes and {variable.name}. Put the signal in the Segment that "
            "holds the spikes of the same time.",
            subjects=[variable.name],
        )
    values = np.full((windows[-1].rows.stop, first.values.shape[1]), np.nan)
    for each, window in zip(track, windows, strict=True):
        if each is not None:
            values[window.rows] = resample(
                each, window.start, window.n_bins, width, variable, repairs
            )
    return values
