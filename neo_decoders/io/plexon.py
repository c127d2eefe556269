"""Plexon .plx files: a header, a header for each channel, then data blocks in the order of arrival.

Headers are read with Neo's layouts. The data blocks are read here, because ``PlexonRawIO``
misplaces samples when blocks vary in size, starts every signal at 0 and ignores pauses.
"""

import string
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import neo
import numpy as np
from neo.rawio import plexonrawio as layouts

from neo_decoders.data.observation import recorded_between
from neo_decoders.exceptions import InputError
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
    ClockRun,
    Events,
    Fragments,
    ParsedRecording,
    SignalStream,
    Spikes,
    Unit,
    UnitMetadata,
    group_indices,
    numbered_trains,
)
from neo_decoders.io.acquisition.segments import read_recording
from neo_decoders.io.reader import Reader
from neo_decoders.messages import listing
from neo_decoders.notes import note, warn

SPIKE, EVENT, ANALOG = 1, 4, 5  # the kinds of data block
# Event channels with a fixed meaning, as in Plexon's C header.
_STROBED, _START, _STOP, _PAUSE, _RESUME = range(257, 262)
_DATE = ("Year", "Month", "Day", "Hour", "Minute", "Second")

# A block's header has eight 16-bit words: its kind, three of a 40-bit timestamp, the channel, the
# unit, the number of waveforms and the words in each. The waveforms or samples follow.
_HEAD_WORDS = 8
_BLOCK = np.dtype(
    [
        ("kind", "u1"),
        ("channel", "u2"),
        ("unit", "u2"),
        ("n_wires", "u2"),
        ("length", "u4"),
        ("time", "f8"),
        ("offset", "i8"),
    ]
)

Header = dict[str, Any]


class Headers(NamedTuple):
    """The file's own header, those of its channels by their number, and where the data start."""

    file: Header
    spikes: dict[int, Header]
    events: dict[int, Header]
    analog: dict[int, Header]
    first_byte: int


def recognises(path: Path) -> bool:
    """Whether a file begins as a .plx or a .pl2 does."""
    return first_bytes(path, 4) == b"PLEX" or is_pl2(path)


def read(
    path: Path,
    *,
    signals: Sequence[str] | None = None,
    sorting: str = "all",
    waveforms: bool = False,
    raw: bool = False,
) -> neo.Block:
    """Read a .plx, with a Segment from each Start or Resume event to the next Stop or Pause.

    The options are those of `neo_decoders.io.blackrock.read`.
    """
    return read_recording(partial(parse_plx, waveforms=waveforms), path, signals, sorting, raw)


READER = Reader("plexon", recognises, read)


def is_pl2(path: Path) -> bool:
    """Whether a file is in Plexon's newer format."""
    return first_bytes(path, 16)[10:] == b"PLEXON"


def pl2_refusal(path: Path) -> InputError:
    """The error for Plexon's newer format."""
    return InputError(
        f"{path.name} is a Plexon .pl2 file, which only Plexon's own Windows library can read. "
        "Convert it to .plx with PlexUtil, or export it as .nex from Offline Sorter."
    )


def parse_plx(path: Path, waveforms: bool) -> ParsedRecording:
    """Everything but the analog samples, which stay on disk."""
    with open_binary(path) as file:
        headers = read_headers(file)
        header, tick = headers.file, 1 / headers.file["ADFrequency"]
        blocks, is_whole = read_blocks(file, headers.first_byte, header["ADFrequency"])
        spikes = blocks[blocks["kind"] == SPIKE]
        trains = trains_of(file, headers, spikes, waveforms)
    if is_whole and len(spikes) < (promised := header["TSCounts"].sum(dtype=np.int64)):
        warn(
            "questioned",
            "cut_file",
            f"{path.name} may be cut short: its header counts {promised:,} spikes, and it holds "
            f"{len(spikes):,}.",
            [path.name],
        )
    events = by_channel(blocks, EVENT)
    samples = streams(path, header, headers.analog, by_channel(blocks, ANALOG))
    ends = [(each.starts + each.lengths / stream.rate).max() for stream, each in samples.items()]
    span = (0.0, max([blocks["time"].max(initial=0.0) + tick, *ends]))
    starts, stops = _times(events, _START, _RESUME), _times(events, _STOP, _PAUSE)
    marks = [_events(channel, each, headers.events) for channel, each in events.items()]
    clock_run = ClockRun(
        recorded_between(starts, stops, span, spikes["time"]), trains, marks, samples
    )
    return ParsedRecording(
        clock_runs=[clock_run],
        streams=list(samples),
        tick=tick,
        date=date_or_none(*map(header.get, _DATE)),
        annotations={"spec": str(header["Version"]), "plexon_version": header["Version"]},
        describe=partial(describe, headers),
    )


def read_headers(file: BinaryFile) -> Headers:
    if is_pl2(file.path):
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
    return Headers(header, tables[0], tables[1], tables[2], offset)


# Data blocks


def read_blocks(file: BinaryFile, offset: int, frequency: int) -> tuple[np.ndarray, bool]:
    """A table of the whole data blocks, and whether the file ends with the last of them."""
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
        end = blocks["time"].max(initial=0)
        file.warn_cut_short(f"{len(blocks):,} whole data blocks up to {end:.2f} s")
    return blocks, offset == file.size


def _walk(words: np.ndarray) -> tuple[list[int], int]:
    """Where blocks start among these words, and where the next should. Each gives its length."""
    view, places, place, last = words.data, [], 0, len(words) - _HEAD_WORDS
    while place <= last and view[place] in (SPIKE, EVENT, ANALOG):
        places.append(place)
        place += _HEAD_WORDS + view[place + 6] * view[place + 7]
    return places, place


def _block_table(words: np.ndarray, places: np.ndarray, offset: int, frequency: int) -> np.ndarray:
    heads = words[places[:, None] + np.arange(_HEAD_WORDS)].astype(np.int64)
    kind, upper, low, high, channel, unit, n_waveforms, n_words = heads.T
    table = np.empty(len(places), _BLOCK)
    table["kind"], table["channel"], table["unit"] = kind, channel, unit
    table["n_wires"], table["length"] = n_waveforms, n_waveforms * n_words
    table["time"] = ((upper & 0xFF) << 32 | high << 16 | low) / frequency
    table["offset"] = offset + 2 * (places + _HEAD_WORDS)
    return table


def by_channel(blocks: np.ndarray, kind: int) -> dict[int, np.ndarray]:
    """The blocks of events, or those with samples, of each channel."""
    blocks = blocks[(blocks["kind"] == kind) & ((blocks["length"] > 0) | (kind == EVENT))]
    return {channel: blocks[rows] for channel, rows in group_indices(blocks["channel"]).items()}


# Spikes and events


def trains_of(
    file: BinaryFile, headers: Headers, blocks: np.ndarray, waveforms: bool
) -> dict[Unit, Spikes]:
    """Each unit's spikes, from the blocks of all."""
    shapes = _waveforms(file, headers, blocks) if waveforms and blocks["length"].any() else None
    return numbered_trains(blocks["channel"], blocks["unit"], Spikes(blocks["time"], shapes))


def _waveforms(file: BinaryFile, headers: Headers, blocks: np.ndarray) -> np.ndarray:
    """(spikes, wires, samples), with NaN for a spike that was stored without the usual samples."""
    length = int(np.bincount(blocks["length"][blocks["length"] > 0]).argmax())
    usual = blocks["length"] == length
    if not usual.all():
        message = f"{(~usual).sum():,} waveform(s) lack the usual {length} samples, and are NaN."
        note("left out", "waveforms", message)
    raw = b"".join([file.read(offset, 2 * length) for offset in blocks["offset"][usual].tolist()])
    values = np.full((len(blocks), length), np.nan, np.float32)
    values[usual] = np.frombuffer(raw, "<i2").reshape(-1, length)
    channels, places = np.unique(blocks["channel"], return_inverse=True)
    values *= np.array([_millivolts(headers, each) or 1.0 for each in channels])[places, None]
    return values.reshape(len(blocks), blocks["n_wires"][usual][0], -1)


def _millivolts(headers: Headers, channel: int) -> float | None:
    """The size of a step of a channel's waveforms, if the headers give it."""
    header, version = headers.file, headers.file["Version"]
    gain = headers.spikes.get(channel, {}).get("Gain", 0)
    # As for analog channels, older versions have fixed values.
    amplification = gain * (header["SpikePreAmpGain"] if version >= 105 else 1000)
    largest = header["SpikeMaxMagnitudeMV"] if version >= 103 else 3000
    bits = header["BitsPerSpikeSample"] if version >= 103 else 12
    known = amplification > 0 and largest and 0 < bits <= 16
    return largest / (2 ** (bits - 1) * amplification) if known else None


def describe(headers: Headers, unit: Unit) -> UnitMetadata:
    """What is known of a unit. Neo names its train by what is here ``channel_name``."""
    channel, rate = int(unit.channel), float(headers.file["WaveformFreq"])
    annotations = {"id": unit.name}
    if channel in headers.spikes:
        annotations["channel_name"] = text(headers.spikes[channel]["Name"])
    units = "mV" if _millivolts(headers, channel) else "dimensionless"
    if rate <= 0:
        return UnitMetadata(units, annotations=annotations)
    return UnitMetadata(units, rate, headers.file["NumPointsPreThr"] / rate, annotations)


def _times(events: dict[int, np.ndarray], *channels: int) -> np.ndarray:
    found = (events[channel]["time"] for channel in channels if channel in events)
    return np.concatenate([np.empty(0), *found])


def _events(channel: int, blocks: np.ndarray, headers: dict[int, Header]) -> Events:
    name = text(headers.get(channel, {}).get("Name", b"")) or f"Event{channel:03}"
    has_codes = channel == _STROBED or blocks["unit"].any()
    return Events(name, blocks["time"], blocks["unit"] if has_codes else None)


# Analog channels


def streams(
    path: Path,
    header: Header,
    channels: dict[int, Header],
    blocks: dict[int, np.ndarray],
) -> dict[SignalStream, Fragments]:
    """Group the analog channels that have the same rate and the same blocks in time."""
    groups, unknown = defaultdict(list), []
    for channel, own in blocks.items():
        if (rate := channels.get(channel, {}).get("ADFreq", 0)) > 0:
            groups[rate, own["time"].tobytes(), own["length"].tobytes()].append(channel)
        else:
            unknown.append(channel)
    if unknown:
        warn(
            "left out",
            "unread_channels",
            f"{path.name} gives no sampling rate for the analog channels numbered "
            f"{listing(unknown)}; they were left out.",
            unknown,
        )
    found = {}
    for (rate, *_), members in groups.items():
        analog = [_channel(header, channels[member]) for member in members]
        stream = SignalStream(
            name=f"{rate}Hz",
            channels=analog,
            rate=float(rate),
            tick=1 / header["ADFrequency"],
            load=partial(_load, path, [blocks[member] for member in members]),
            annotations={"stream_id": analog[0].name.rstrip(string.digits)},
        )
        first = blocks[members[0]]
        found[stream] = Fragments(np.arange(len(first)), first["time"], first["length"].astype(int))
    return found


def _channel(header: Header, entry: Header) -> Channel:
    name, version = text(entry["Name"]) or f"AD{entry['Channel'] + 1:02}", header["Version"]
    # Older versions do not store these, and the fixed values are those of Neo's PlexonRawIO.
    amplification = entry["Gain"] * (entry["PreampGain"] if version >= 102 else 1000)
    millivolts = header["SlowMaxMagnitudeMV"] if version >= 103 else 5000
    bits = header["BitsPerSlowSample"] if version >= 103 else 12
    metadata = {"channel_ids": str(entry["Channel"])}
    if amplification <= 0 or not millivolts or not 0 < bits <= 16:
        warning = "the header has no gain, so values are as stored"
        return Channel(name, scale_warning=warning, annotations=metadata)
    return Channel(name, "mV", millivolts / (2 ** (bits - 1) * amplification), annotations=metadata)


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
