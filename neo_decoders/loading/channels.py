"""Behaviour, rates and features from analog channels, chosen by name."""

from collections.abc import Mapping

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.assembly.signals import (
    Signal,
    channel_names,
    is_behaviour,
    merged,
    on_clock_of,
    overlapping,
    set_signal,
    signals_of,
    span_of,
)
from neo_decoders.data.features import KINDS
from neo_decoders.data.units import in_unit, magnitude
from neo_decoders.data.variables import MOVEMENT
from neo_decoders.exceptions import InputError
from neo_decoders.io.patterns import expanded
from neo_decoders.messages import spell, unknown_name
from neo_decoders.notes import note

Channels = list[list[Signal]]
"""The pieces of each channel that one Segment has."""


def add_from_channels(block: neo.Block, wanted: Mapping[str, list[str]]) -> None:
    """Add a signal for each name in `wanted`, made of the channels or whole signals that it lists.

    ``"rates"`` and ``"features"`` take the place of the spikes.
    """
    found = {role: _find(block, role, names) for role, names in wanted.items()}
    for role, by_segment in found.items():
        for segment, channels in zip(block.segments, by_segment, strict=True):
            if not all(channels):
                continue
            signal = _side_by_side([merged(pieces) for pieces in channels], role)
            titles = _titles(channels)
            if role in KINDS:
                signal = _as_neural(signal, role, titles)
                segment.spiketrains = []
            elif role not in MOVEMENT:
                signal.annotate(role="behaviour")
                if titles is not None:
                    signal.array_annotate(channel_names=np.array(titles))
            set_signal(segment, signal)


def all_channels(block: neo.Block) -> list[str]:
    """The names of the file's channels, loaded or not, and of its whole signals."""
    signals = [signal for segment in block.segments for signal in signals_of(segment)]
    loaded = [name for signal in signals for name in channel_names(signal) or [signal.name]]
    return list(dict.fromkeys([*block.annotations.get("channels", []), *loaded]))


def has_channels(block: neo.Block, names: list[str]) -> bool:
    """Whether each name is that of a channel or a signal."""
    names = expanded(names, all_channels(block))
    return all(any(_pieces(segment, name) for segment in block.segments) for name in names)


def _find(block: neo.Block, role: str, names: list[str]) -> list[Channels]:
    names = expanded(names, all_channels(block))
    found = [[_pieces(segment, name) for name in names] for segment in block.segments]
    for place, name in enumerate(names):
        if not any(channels[place] for channels in found):
            option = spell(role) if role in (*KINDS, *MOVEMENT) else role
            raise unknown_name(f"channel for {option}", name, all_channels(block), role)
    return found


def _pieces(segment: neo.Segment, name: str) -> list[Signal]:
    """A channel as it was recorded comes before the same channel in a variable made of it."""
    having = [
        signal
        for signal in signals_of(segment)
        if len(signal) and name in (signal.name, *channel_names(signal))
    ]
    recorded = [each for each in having if each.name == name or not is_behaviour(each)]
    pieces = [_column(signal, name) for signal in recorded or having]
    is_repeated = any(channel_names(signal).count(name) > 1 for signal in having)
    if is_repeated or overlapping(list(map(span_of, pieces))):
        raise InputError(f"Several channels are named {name!r}, so it does not pick one.")
    return pieces


def _column(signal: Signal, name: str) -> Signal:
    names = channel_names(signal)
    return signal[:, names.index(name) : names.index(name) + 1] if name in names else signal


def _titles(channels: Channels) -> list[str] | None:
    """The file's name for every column, if it tells them all apart."""
    firsts = [pieces[0] for pieces in channels]
    titles = [name for signal in firsts for name in channel_names(signal) or [str(signal.name)]]
    width = sum(signal.shape[1] for signal in firsts)
    return titles if len(titles) == len(set(titles)) == width else None


def _side_by_side(channels: list[Signal], role: str) -> Signal:
    """Channels that were sampled at other times are brought onto those of the first."""
    first = channels[0]
    times = magnitude(first.times, pq.s)
    columns = []
    for channel in channels:
        values = in_unit(channel, first.units, f"A channel of {role}")
        own = magnitude(channel.times, pq.s)
        same = np.array_equal(own, times)
        if not same:
            message = f"The channels of {role} were interpolated onto the times of the first."
            note("mended", "channel_times", message, [role])
        columns += [c if same else np.interp(times, own, c, np.nan, np.nan) for c in values.T]
    return on_clock_of(first, np.column_stack(columns), first.units, role)


def _as_neural(signal: Signal, kind: str, ids: list[str] | None) -> Signal:
    if not isinstance(signal, neo.AnalogSignal):
        raise InputError(
            f"{spell(kind)} names a signal that is not sampled evenly. Bin it first.", option=kind
        )
    signal.name = "counts"
    signal.annotate(kind=kind)
    if ids is not None:
        signal.array_annotate(unit_ids=np.array(ids))
    return signal
