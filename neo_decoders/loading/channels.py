"""Position and velocity from analog channels, chosen by name."""

from collections.abc import Iterator

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.units import in_unit, magnitude
from neo_decoders.errors import unknown_name
from neo_decoders.io.placing import Signal, merged, set_signal, signals_of


def channel_names(signal: Signal) -> list[str]:
    """The name of each column, where a signal has them."""
    return [str(name) for name in signal.array_annotations.get("channel_names", [])]


def add_from_channels(block: neo.Block, role: str, names: list[str]) -> None:
    """Add the signal `role` to each Segment that has the channels, or whole signals, `names`."""
    found = [[list(_pieces(segment, name)) for name in names] for segment in block.segments]
    for place, name in enumerate(names):
        if not any(channels[place] for channels in found):
            raise unknown_name(f"channel for {role}=", name, _all_names(block))
    for segment, channels in zip(block.segments, found, strict=True):
        if all(channels):
            set_signal(segment, _side_by_side([merged(pieces) for pieces in channels], role))


def _pieces(segment: neo.Segment, name: str) -> Iterator[Signal]:
    for signal in signals_of(segment):
        names = channel_names(signal)
        if names.count(name) > 1:
            raise ValueError(f"Several channels are named {name!r}, so it does not pick one.")
        if name in names and len(signal):
            yield signal[:, names.index(name) : names.index(name) + 1]
        elif signal.name == name and len(signal):
            yield signal


def _all_names(block: neo.Block) -> list[str]:
    signals = [signal for segment in block.segments for signal in signals_of(segment)]
    loaded = [name for signal in signals for name in channel_names(signal) or [signal.name]]
    return list(dict.fromkeys([*block.annotations.get("channels", []), *loaded]))


def _side_by_side(channels: list[Signal], role: str) -> Signal:
    """Channels that were sampled at other times are brought onto those of the first."""
    first = channels[0]
    times = magnitude(first.times, pq.s)
    columns = []
    for channel in channels:
        values = in_unit(channel, first.units, f"A channel of {role}")
        own = magnitude(channel.times, pq.s)
        same = np.array_equal(own, times)
        columns += [c if same else np.interp(times, own, c, np.nan, np.nan) for c in values.T]
    return like(first, np.column_stack(columns), first.units, role)


def like(
    signal: Signal, values: np.ndarray, unit: pq.Quantity, name: str, shift: float = 0
) -> Signal:
    """A new signal on the clock of `signal`, `shift` seconds later."""
    if isinstance(signal, neo.AnalogSignal):
        start, period = signal.t_start + shift * pq.s, signal.sampling_period
        return neo.AnalogSignal(
            values, units=unit, t_start=start, sampling_period=period, name=name
        )
    return neo.IrregularlySampledSignal(signal.times + shift * pq.s, values, units=unit, name=name)
