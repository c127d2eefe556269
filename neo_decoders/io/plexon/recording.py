"""A .plx as the plain parts of a recording."""

from functools import partial
from pathlib import Path

import numpy as np

from neo_decoders.data.timing.pauses import recorded_between
from neo_decoders.io.acquisition.binary import date_or_none, open_binary, text
from neo_decoders.io.acquisition.parts import Marks, Recording, Timeline
from neo_decoders.io.plexon.analog import streams
from neo_decoders.io.plexon.blocks import ANALOG, EVENT, SPIKE, by_channel, read_blocks
from neo_decoders.io.plexon.headers import Header, read_headers
from neo_decoders.io.plexon.spikes import describe, trains_of

_STROBED, _START, _STOP, _PAUSE, _RESUME = range(257, 262)
_DATE = ("Year", "Month", "Day", "Hour", "Minute", "Second")


def parse_plx(path: Path, waveforms: bool) -> Recording:
    """Everything but the analog samples, which stay on disk."""
    notes: list[str] = []
    with open_binary(path) as file:
        headers = read_headers(file)
        header, tick = headers.file, 1 / headers.file["ADFrequency"]
        blocks = read_blocks(file, headers.first_byte, header["ADFrequency"], notes)
        spikes = blocks[blocks["kind"] == SPIKE]
        trains = trains_of(file, headers, spikes, waveforms)
    if not notes and len(spikes) < (promised := header["TSCounts"].sum(dtype=np.int64)):
        notes.append(
            f"{path.name} may be cut short: its header counts {promised:,} spikes, and it holds "
            f"{len(spikes):,}."
        )
    events = by_channel(blocks, EVENT)
    samples = streams(path, header, headers.analog, by_channel(blocks, ANALOG), notes)
    ends = [(each.starts + each.lengths / stream.rate).max() for stream, each in samples.items()]
    span = (0.0, max([blocks["time"].max(initial=0.0) + tick, *ends]))
    starts, stops = _times(events, _START, _RESUME), _times(events, _STOP, _PAUSE)
    marks = [_marks(channel, each, headers.events) for channel, each in events.items()]
    timeline = Timeline(
        recorded_between(starts, stops, span, spikes["time"]), trains, marks, samples
    )
    return Recording(
        timelines=[timeline],
        streams=list(samples),
        tick=tick,
        date=date_or_none(*map(header.get, _DATE)),
        annotations={"spec": str(header["Version"]), "plexon_version": header["Version"]},
        notes=notes,
        describe=partial(describe, headers),
    )


def _times(events: dict[int, np.ndarray], *channels: int) -> np.ndarray:
    found = (events[channel]["time"] for channel in channels if channel in events)
    return np.concatenate([np.empty(0), *found])


def _marks(channel: int, blocks: np.ndarray, headers: dict[int, Header]) -> Marks:
    name = text(headers.get(channel, {}).get("Name", b"")) or f"Event{channel:03}"
    has_codes = channel == _STROBED or blocks["unit"].any()
    return Marks(name, blocks["time"], blocks["unit"] if has_codes else None)
