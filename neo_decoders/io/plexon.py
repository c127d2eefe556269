"""Plexon .plx files.

Headers are read with Neo's layouts. The data blocks are read here, because ``PlexonRawIO``
misplaces samples when blocks vary in size, starts every signal at 0 and ignores pauses.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import neo
import numpy as np
from neo.rawio import plexonrawio as layouts

from neo_decoders.errors import listing
from neo_decoders.io.acquisition.assembly import read_recording
from neo_decoders.io.acquisition.binary import (
    CHUNK_BYTES,
    BinaryFile,
    check_signature,
    date_or_none,
    first_bytes,
    open_binary,
    text,
)
from neo_decoders.io.acquisition.parts import (
    Channel,
    Marks,
    Pieces,
    Recording,
    Stream,
    Timeline,
    group_indices,
    merge_stretches,
    numbered_trains,
)
from neo_decoders.io.reader import Reader

_SPIKE, _EVENT, _ANALOG = 1, 4, 5
_STROBED, _START, _STOP = 257, 258, 259
_HEAD_WORDS = 8
_BLOCK = np.dtype(
    [
        ("kind", "u1"),
        ("channel", "u2"),
        ("unit", "u2"),
        ("length", "u4"),
        ("time", "f8"),
        ("offset", "i8"),
    ]
)

Header = dict[str, Any]


def recognises(path: Path) -> bool:
    """Whether a file begins as a .plx or a .pl2 does."""
    return first_bytes(path, 4) == b"PLEX" or _is_pl2(path)


def _is_pl2(path: Path) -> bool:
    return first_bytes(path, 16)[10:] == b"PLEXON"


def read(path: Path, *, signals: Sequence[str] | None = None, sorting: str = "all") -> neo.Block:
    """Read a .plx, with a Segment from each Start event to its Stop.

    The options are those of `neo_decoders.io.blackrock.read`.
    """
    return read_recording(_parse, path, signals, sorting)


def _parse(path: Path) -> Recording:
    notes: list[str] = []
    with open_binary(path) as file:
        header, events, analog, first_byte = _read_headers(file)
        blocks = _read_blocks(file, first_byte, header["ADFrequency"], notes)
    spikes, tick = blocks[blocks["kind"] == _SPIKE], 1 / header["ADFrequency"]
    if not notes and len(spikes) < (promised := header["TSCounts"].sum(dtype=np.int64)):
        notes.append(
            f"{path.name} may be cut short: its header counts {promised:,} spikes, and it holds "
            f"{len(spikes):,}."
        )
    event_blocks = _by_channel(blocks, _EVENT)
    samples = _streams(path, header, analog, _by_channel(blocks, _ANALOG), notes)
    ends = [(each.starts + each.lengths / stream.rate).max() for stream, each in samples.items()]
    end = max([blocks["time"].max(initial=0.0) + tick, *ends])
    timeline = Timeline(
        stretches=_stretches(event_blocks, spikes["time"], end),
        trains=numbered_trains(spikes["channel"], spikes["unit"], spikes["time"]),
        marks=[_marks(channel, each, events) for channel, each in event_blocks.items()],
        samples=samples,
    )
    date = date_or_none(*map(header.get, ["Year", "Month", "Day", "Hour", "Minute", "Second"]))
    return Recording([timeline], list(samples), tick, date, {"spec": str(header["Version"])}, notes)


def _read_headers(file: BinaryFile) -> tuple[Header, dict[int, Header], dict[int, Header], int]:
    """The file's header, those of its event and analog channels, and where the data start."""
    if _is_pl2(file.path):
        raise pl2_refusal(file.path)
    check_signature(file, (b"PLEX",), "Plexon")
    header = file.record(layouts.GlobalHeader, 0)
    if header["ADFrequency"] <= 0:
        raise file.damaged(f"its clock has {header['ADFrequency']:,} ticks a second")
    offset, tables = np.dtype(layouts.GlobalHeader).itemsize, []
    for fields, count in [
        (layouts.DspChannelHeader, header["NumDSPChannels"]),
        (layouts.EventChannelHeader, header["NumEventChannels"]),
        (layouts.SlowChannelHeader, header["NumSlowChannels"]),
    ]:
        entries = file.records(fields, offset, count, "the channels' headers")
        tables.append({entry["Channel"]: entry for entry in entries})
        offset += count * np.dtype(fields).itemsize
    return header, tables[1], tables[2], offset


def pl2_refusal(path: Path) -> ValueError:
    """The error for Plexon's newer format."""
    return ValueError(
        f"{path.name} is a Plexon .pl2 file, which only Plexon's own Windows library can read. "
        "Convert it to .plx with PlexUtil, or export it as .nex from Offline Sorter."
    )


def _read_blocks(file: BinaryFile, offset: int, frequency: int, notes: list[str]) -> np.ndarray:
    """A table of all whole data blocks. Each gives its own length, so they are walked in turn."""
    tables = [np.empty(0, _BLOCK)]
    while offset + 2 * _HEAD_WORDS <= file.size:
        words = file.array("<u2", offset, min(CHUNK_BYTES, file.size - offset) // 2)
        places, n_words = _walk(words)
        if not places:
            if not file.is_blank_from(offset):
                raise file.damaged(f"no data block starts at byte {offset:,}, where one should")
            break
        tables.append(_block_table(words, np.array(places), offset, frequency))
        offset += 2 * n_words
    blocks = np.concatenate(tables)
    if offset != file.size:
        blocks = blocks[:-1] if offset > file.size else blocks
        notes.append(
            f"{file.path.name} is cut short: its {len(blocks):,} whole data blocks were read, up "
            f"to {blocks['time'].max(initial=0):.2f} s."
        )
    return blocks


def _walk(words: np.ndarray) -> tuple[list[int], int]:
    """Where blocks start among these words, and where the next one should."""
    view, places, place, last = words.data, [], 0, len(words) - _HEAD_WORDS
    while place <= last and view[place] in (_SPIKE, _EVENT, _ANALOG):
        places.append(place)
        place += _HEAD_WORDS + view[place + 6] * view[place + 7]
    return places, place


def _block_table(words: np.ndarray, places: np.ndarray, offset: int, frequency: int) -> np.ndarray:
    heads = words[places[:, None] + np.arange(_HEAD_WORDS)].astype(np.int64)
    kind, upper, low, high, channel, unit, n_waveforms, n_words = heads.T
    table = np.empty(len(places), _BLOCK)
    table["kind"], table["channel"], table["unit"] = kind, channel, unit
    table["length"] = n_waveforms * n_words
    table["time"] = ((upper & 0xFF) << 32 | high << 16 | low) / frequency
    table["offset"] = offset + 2 * (places + _HEAD_WORDS)
    return table


def _by_channel(blocks: np.ndarray, kind: int) -> dict[int, np.ndarray]:
    blocks = blocks[(blocks["kind"] == kind) & ((blocks["length"] > 0) | (kind == _EVENT))]
    return {channel: blocks[rows] for channel, rows in group_indices(blocks["channel"]).items()}


def _marks(channel: int, blocks: np.ndarray, headers: dict[int, Header]) -> Marks:
    name = text(headers.get(channel, {}).get("Name", b"")) or f"Event{channel:03}"
    has_codes = channel == _STROBED or blocks["unit"].any()
    return Marks(name, blocks["time"], blocks["unit"] if has_codes else None)


def _stretches(events: dict[int, np.ndarray], spike_times: np.ndarray, end: float) -> np.ndarray:
    """When recording was on. Some rigs mark trials with Start and Stop and record throughout."""
    times = {channel: np.sort(blocks["time"]) for channel, blocks in events.items()}
    starts, stops = times.get(_START, np.empty(0)), times.get(_STOP, np.empty(0))
    if not len(starts) or (len(stops) and stops[0] < starts[0]):
        starts = np.r_[0.0, starts]
    ends = np.r_[stops, end][np.searchsorted(stops, starts, side="right")]
    stretches = merge_stretches(np.column_stack([starts, ends]), slack=0)
    is_outside = np.searchsorted(stretches.ravel(), spike_times, side="right") % 2 == 0
    share_paused = 1 - np.diff(stretches).sum() / end
    if is_outside.sum() > max(10, len(spike_times) * share_paused / 2):
        return np.array([[0.0, end]])
    return stretches


def _streams(
    path: Path,
    header: Header,
    channels: dict[int, Header],
    blocks: dict[int, np.ndarray],
    notes: list[str],
) -> dict[Stream, Pieces]:
    """Group the analog channels that have the same rate and the same blocks in time."""
    groups, unknown = defaultdict(list), []
    for channel, own in blocks.items():
        if (rate := channels.get(channel, {}).get("ADFreq", 0)) > 0:
            groups[rate, own["time"].tobytes(), own["length"].tobytes()].append(channel)
        else:
            unknown.append(channel)
    if unknown:
        notes.append(
            f"{path.name} gives no sampling rate for the analog channels numbered "
            f"{listing(unknown)}; they were left out."
        )
    streams = {}
    for (rate, *_), members in groups.items():
        stream = Stream(
            name=f"{rate}Hz",
            channels=[_channel(header, channels[member]) for member in members],
            rate=float(rate),
            tick=1 / header["ADFrequency"],
            load=partial(_load, path, [blocks[member] for member in members]),
        )
        first = blocks[members[0]]
        streams[stream] = Pieces(np.arange(len(first)), first["time"], first["length"].astype(int))
    return streams


def _channel(header: Header, entry: Header) -> Channel:
    name, version = text(entry["Name"]) or f"AD{entry['Channel'] + 1:02}", header["Version"]
    amplification = entry["Gain"] * (entry["PreampGain"] if version >= 102 else 1000)
    millivolts = header["SlowMaxMagnitudeMV"] if version >= 103 else 5000
    bits = header["BitsPerSlowSample"] if version >= 103 else 12
    if amplification <= 0 or not millivolts or not 0 < bits <= 16:
        return Channel(name, doubt=f"{name} has no gain in its header: its values are as stored.")
    return Channel(name, "mV", millivolts / (2 ** (bits - 1) * amplification))


def _load(
    path: Path, blocks: list[np.ndarray], which: np.ndarray, columns: list[int]
) -> tuple[np.ndarray, None]:
    values = np.empty((int(blocks[0]["length"][which].sum()), len(columns)), np.float32)
    with open_binary(path) as file:
        for place, column in enumerate(columns):
            spans = blocks[column][which][["offset", "length"]].tolist()
            raw = b"".join([file.read(offset, 2 * length) for offset, length in spans])
            values[:, place] = np.frombuffer(raw, "<i2")
    return values, None


READER = Reader("plexon", recognises, read)
