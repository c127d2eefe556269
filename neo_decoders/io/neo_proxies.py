"""Loading the wanted parts of the lazy Blocks that Neo's readers return."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import neo
import numpy as np

from neo_decoders.io.acquisition.assembly import integer_codes
from neo_decoders.io.acquisition.selection import distinct_names, select_channels

Wanted = dict[Any, tuple[list[int], list[str]]]
"""For each signal of a Segment, the columns to load and the names of all its columns."""


class Choice(NamedTuple):
    """What to load."""

    channels: Wanted
    noise: bool
    waveforms: bool
    raw: bool


def choose_channels(block: neo.Block, lazy: list[neo.Block], names: Sequence[str] | None) -> Wanted:
    """The channels to load. The annotations of `block` get a list of all, loaded or not."""
    groups: dict[tuple[Any, ...], list[Any]] = {}
    for segment in (segment for each in lazy for segment in each.segments):
        for key, signal in _signals(segment).items():
            groups.setdefault(key, []).append(signal)
    known = distinct_names((group, channels) for _, group, channels in groups)
    n_samples = [sum(signal.shape[0] for signal in group) for group in groups.values()]
    block.annotate(
        channels=[name for group in known for name in group],
        channel_rates=[_rate(group[0]) for key, group in groups.items() for _ in key[2]],
    )
    columns = select_channels(known, n_samples, names)
    return dict(zip(groups, zip(columns, known, strict=True), strict=True))


def load_into(block: neo.Block, lazy: list[neo.Block], choice: Choice) -> None:
    """Give `block` the Segments and Groups of all the lazy ones."""
    loaded: dict[int, Any] = {}
    for source in (segment for each in lazy for segment in each.segments):
        segment = neo.Segment(source.name, source.description, rec_datetime=source.rec_datetime)
        segment.annotations.update(source.annotations)
        parts = {id(proxy): part for proxy, part in _parts(source, choice)}
        segment.spiketrains = [each for each in parts.values() if isinstance(each, neo.SpikeTrain)]
        segment.add(*(each for each in parts.values() if not isinstance(each, neo.SpikeTrain)))
        if choice.raw:
            segment.annotations["raw_signals"] = list(_signals(source).values())
        block.segments.append(segment)
        loaded |= parts
    for source in (group for each in lazy for group in each.groups):
        if members := [loaded[id(each)] for each in source.data_children if id(each) in loaded]:
            group = neo.Group(members, source.name, source.description)
            group.annotations.update(source.annotations)
            block.groups.append(group)


def _signals(segment: neo.Segment) -> dict[tuple[int, str, tuple[str, ...]], Any]:
    """A segment's signals, by what identifies them in all segments: place, name and channels."""
    found = {}
    for place, signal in enumerate([*segment.analogsignals, *segment.irregularlysampledsignals]):
        name, width = str(signal.name or f"signal{place}"), signal.shape[1]
        numbered = [name] if width == 1 else [f"{name}.{column}" for column in range(width)]
        channels = signal.array_annotations.get("channel_names", numbered)
        found[place, name, tuple(map(str, channels))] = signal
    return found


def _rate(signal: Any) -> float:
    if hasattr(signal, "sampling_rate"):
        return float(signal.sampling_rate.rescale("Hz"))
    duration = float(signal.duration.rescale("s")) if len(signal) > 1 else 0.0
    return (len(signal) - 1) / duration if duration else float("nan")


def _parts(segment: neo.Segment, choice: Choice) -> Iterator[tuple[Any, Any]]:
    """Each wanted object of a Segment, and what it becomes when it is loaded."""
    for train in segment.spiketrains:
        if choice.noise or not _is_noise(train):
            has_waveforms = choice.waveforms and train.sampling_rate is not None
            yield train, _loaded(train, load_waveforms=has_waveforms)
    for epoch in segment.epochs:
        yield epoch, _loaded(epoch)
    for event in segment.events:
        yield event, _with_codes(_loaded(event))
    for key, signal in _signals(segment).items():
        columns, names = choice.channels[key]
        if columns:
            is_lazy = hasattr(signal, "load")
            part = signal.load(channel_indexes=columns) if is_lazy else signal[:, columns]
            part.array_annotate(channel_names=np.array(names)[columns])
            yield signal, part


def _with_codes(event: neo.Event) -> neo.Event:
    codes = integer_codes(event.labels)
    if codes is not None and len(codes) == len(event):
        event.array_annotate(codes=codes)
    return event


def _is_noise(train: Any) -> bool:
    return any(str(train.annotations.get(key)) == "noise" for key in ("group", "quality"))


def _loaded(part: Any, **options: Any) -> Any:
    return part.load(**options) if hasattr(part, "load") else part
