"""An nsX file, or Ripple's NFx, which holds floats: its channels, and where its samples lie.

Spec 2.1 has bare samples. From 2.2 on they come in blocks, each headed by the byte 1, a timestamp
and a count, and a pause starts a new block. With PTP every sample has such a header. Samples stay
on disk until a channel is asked for.
"""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property, partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from neo_decoders.exceptions import InputError
from neo_decoders.io.acquisition.binary import (
    CHUNK_BYTES,
    BinaryFile,
    check_signature,
    layout,
    open_binary,
    text,
)
from neo_decoders.io.acquisition.parts import Channel, Samples, SignalStream
from neo_decoders.io.blackrock.clock import COUNTER_SPAN, MOST_RESETS, Clock, is_reset
from neo_decoders.io.blackrock.nev import header_date
from neo_decoders.notes import note

NSX_SIGNATURES = (b"NEURALSG", b"NEURALCD", b"BRSMPGRP", b"NEUCDFLT")

_SAMPLE_CLOCK = 30_000  # the period counts these ticks, whatever the timestamps count
_MOST_CHANNELS = 65_535  # their ids have 16 bits
# An analog input's step of about 152,590 nV overflows its 16-bit field in a spec 2.1 nev, which
# then holds 21,516. Blackrock's NPMK and Neo mend it in the same way.
_OVERFLOWED_STEP, _ANALOG_INPUT_STEP = 21_516, 152_592.547
_VOLTAGES = {"uv": "uV", "µv": "uV", "μv": "uV", "mv": "mV", "v": "V", "nv": "nV"}

# Both chosen by hand. Between stamped samples, a shorter gap is taken for dropped samples and not
# for a pause; and more pauses than this are taken for damage.
PAUSE_SECONDS = 0.1
_MOST_PAUSES = 10_000
_LAST_TICK = 2**62  # so that sums of ticks stay within int64

# The fields that we use, as (offset, type). Neo's `blackrockrawio` lists them all.
_HEADER_2_1 = layout(32, period=(24, "<u4"), n_channels=(28, "<u4"))
_HEADER = layout(
    314,
    signature=(0, "S8"),
    major=(8, "u1"),
    minor=(9, "u1"),
    header_bytes=(10, "<u4"),
    period=(286, "<u4"),
    resolution=(290, "<u4"),
    date=(294, ("<u2", 8)),
    n_channels=(310, "<u4"),
)
_WIRING_AND_FILTERS = {  # under Neo's names; corners are in mHz
    "physical_connector": (20, "u1"),
    "connector_pin": (21, "u1"),
    "hi_freq_corner": (46, "<u4"),
    "hi_freq_order": (50, "<u4"),
    "hi_freq_type": (54, "<u2"),
    "lo_freq_corner": (56, "<u4"),
    "lo_freq_order": (60, "<u4"),
    "lo_freq_type": (64, "<u2"),
}
_CHANNEL = layout(
    66,
    kind=(0, "S2"),
    id=(2, "<u2"),
    label=(4, "S16"),
    digital=(22, ("<i2", 2)),
    analog=(26, ("<i2", 2)),
    units=(30, "S16"),
    **_WIRING_AND_FILTERS,
)


@dataclass(frozen=True)
class SampleLayout:
    """How samples are stored. `tick_type` is None where there are no timestamps."""

    first_byte: int
    n_channels: int
    value_type: str
    tick_type: str | None
    rate: float
    resolution: int

    @cached_property
    def head(self) -> np.dtype:
        return np.dtype([("flag", "u1"), ("tick", self.tick_type or "<u4"), ("count", "<u4")])

    @cached_property
    def row(self) -> np.dtype:
        return np.dtype([("values", self.value_type, (self.n_channels,))])

    @cached_property
    def stamped_row(self) -> np.dtype:
        return np.dtype(self.head.descr + self.row.descr)

    def ticks(self, n_samples: int) -> int:
        """How long so many samples take."""
        return round(n_samples * self.resolution / self.rate)


class Block(NamedTuple):
    """An unbroken run of `length` samples from the byte `offset`. `start` and `stop` are ticks."""

    offset: int
    length: int
    start: int
    stop: int


@dataclass(frozen=True)
class Blocks:
    """The fields of all of a file's `Block`s. `runs` groups their indices by run of the clock."""

    offsets: np.ndarray
    lengths: np.ndarray
    starts: np.ndarray
    stops: np.ndarray
    runs: list[np.ndarray]
    stamped: bool

    def check_stamps(self, file: BinaryFile, block: int, rows: np.ndarray, resolution: int) -> None:
        """Refuse stamped samples that are not what the search for pauses took them for."""
        ticks, margin = rows["tick"].astype(np.int64), round(PAUSE_SECONDS * resolution)
        inside = (ticks >= self.starts[block] - margin) & (ticks <= self.stops[block] + margin)
        if not (inside & (rows["flag"] == 1) & (rows["count"] == 1)).all():
            raise file.damaged("some of its samples have timestamps that make no sense")


@dataclass(frozen=True)
class Nsx:
    """An nsX whose samples are still on disk."""

    path: Path
    date: datetime | None
    channels: list[Channel]
    samples: SampleLayout
    blocks: Blocks

    @property
    def resolution(self) -> int:
        return self.samples.resolution

    def spans(self) -> np.ndarray:
        """The first and last tick of each run of the clock, as (runs, 2)."""
        starts, stops = self.blocks.starts, self.blocks.stops
        spans = [(starts[run].min(), stops[run].max()) for run in self.blocks.runs]
        return np.array(spans, dtype=np.int64).reshape(-1, 2)

    def stream(self, clock: Clock) -> SignalStream:
        """The channels, with a block for a fragment."""
        suffix = self.path.suffix[1:].lower()
        number = int(suffix[-1]) if suffix[-1:].isdigit() else 0
        return SignalStream(
            name=suffix,
            channels=self.channels,
            rate=self.samples.rate,
            tick=1 / self.resolution,
            load=partial(self._load, clock),
            chunks=partial(self._chunks, clock),
            group=f"nsx{number}",
            annotations={"stream_id": str(number), "nsx": number},
        )

    def _load(self, clock: Clock, which: np.ndarray, columns: list[int]) -> Samples:
        values = np.empty((self.blocks.lengths[which].sum(), len(columns)), np.float32)
        times, done = np.empty(len(values)) if self.blocks.stamped else None, 0
        for stored, stamps in self._chunks(clock, which, CHUNK_BYTES // self.samples.row.itemsize):
            values[done : done + len(stored)] = stored[:, columns]
            if times is not None:
                times[done : done + len(stored)] = stamps
            done += len(stored)
        return values, times

    def _chunks(self, clock: Clock, which: np.ndarray, n_rows: int) -> Iterator[Samples]:
        blocks = self.blocks
        row = self.samples.stamped_row if blocks.stamped else self.samples.row
        with open_binary(self.path) as file:
            for block in which:
                for rows in file.chunks(row, blocks.offsets[block], blocks.lengths[block], n_rows):
                    if blocks.stamped:
                        blocks.check_stamps(file, block, rows, self.resolution)
                    yield rows["values"], clock.seconds(rows["tick"]) if blocks.stamped else None


def read_nsx(path: Path, nanovolts: dict[int, int]) -> Nsx:
    """Find an nsX's channels and blocks. Spec 2.1 takes its scale from the nev's `nanovolts`."""
    with open_binary(path) as file:
        check_signature(file, NSX_SIGNATURES, "Blackrock or Ripple")
        if file.read(0, 8, "the header") == b"NEURALSG":
            return _read_spec_2_1(file, nanovolts)
        header = file.record(_HEADER, 0)
        _check_sampling(file, header)
        _check_layout(file, header)
        entries = file.records(_CHANNEL, _HEADER.itemsize, header["n_channels"], "the headers")
        if any(entry["kind"] not in (b"CC", b"FC") for entry in entries):
            raise file.damaged("its channels' headers do not all begin with 'CC'")
        samples = SampleLayout(
            first_byte=header["header_bytes"],
            n_channels=header["n_channels"],
            value_type="<f4" if header["signature"] == b"NEUCDFLT" else "<i2",
            tick_type="<i8" if header["major"] >= 3 else "<u4",
            rate=_SAMPLE_CLOCK / header["period"],
            resolution=header["resolution"],
        )
        channels = [replace(_channel(entry), annotations=_metadata(entry)) for entry in entries]
        return Nsx(path, header_date(header["date"]), channels, samples, find_blocks(file, samples))


# Headers


def _check_sampling(file: BinaryFile, header: dict[str, Any]) -> None:
    if not 0 < header["n_channels"] <= _MOST_CHANNELS:
        raise file.damaged(f"it claims {header['n_channels']:,} channels")
    if not 0 < header["period"] <= _SAMPLE_CLOCK:
        raise file.damaged(f"it claims {header['period']:,} ticks between samples")


def _check_layout(file: BinaryFile, header: dict[str, Any]) -> None:
    if header["major"] not in (2, 3):
        raise InputError(
            f"{file.path.name} says it is nsX {header['major']}.{header['minor']}; versions 2.1 to "
            "3.0 can be read. Save it as one of those, or copy it again if it is damaged."
        )
    least = _HEADER.itemsize + _CHANNEL.itemsize * header["n_channels"]
    if header["header_bytes"] < least:
        raise file.damaged(f"its headers need {least:,} bytes, not {header['header_bytes']:,}")
    file.check_span(0, header["header_bytes"], "the headers")
    if not header["resolution"]:
        raise file.damaged("its clock has 0 ticks a second")


def _channel(entry: dict[str, Any]) -> Channel:
    name = text(entry["label"]) or f"chan{entry['id']}"
    (low, high), (bottom, top) = entry["digital"].tolist(), entry["analog"].tolist()
    if low == high or bottom == top:
        return Channel(name, scale_warning="the header has no range, so values are as stored")
    gain, written = (top - bottom) / (high - low), text(entry["units"])
    units = _VOLTAGES.get(written.lower())
    warning = "" if units else f"the header says {written!r}, which is no voltage"
    return Channel(name, units or "dimensionless", gain, bottom - low * gain, warning)


def _metadata(entry: dict[str, Any]) -> dict[str, Any]:
    return {"channel_ids": str(entry["id"])} | {name: entry[name] for name in _WIRING_AND_FILTERS}


def _read_spec_2_1(file: BinaryFile, nanovolts: dict[int, int]) -> Nsx:
    header = file.record(_HEADER_2_1, 0)
    _check_sampling(file, header)
    ids = file.array("<u4", _HEADER_2_1.itemsize, header["n_channels"], "the headers")
    samples = SampleLayout(
        first_byte=_HEADER_2_1.itemsize + ids.nbytes,
        n_channels=len(ids),
        value_type="<i2",
        tick_type=None,
        rate=_SAMPLE_CLOCK / header["period"],
        resolution=_SAMPLE_CLOCK,
    )
    if _OVERFLOWED_STEP in map(nanovolts.get, ids.tolist()):
        message = (
            f"The scale of the analog inputs of {file.path.name} had overflowed, and was mended."
        )
        note("mended", "channel_scale", message, [file.path.name])
    channels = [_channel_2_1(file.path, each, nanovolts.get(each)) for each in ids.tolist()]
    return Nsx(file.path, None, channels, samples, find_blocks(file, samples))


def _channel_2_1(path: Path, channel: int, step: float | None) -> Channel:
    # The amplifier has 128 electrodes, and the analog inputs are numbered after them.
    name = f"chan{channel}" if channel <= 128 else f"ainp{channel - 128}"
    metadata = {"channel_ids": str(channel)}
    if not step:
        return Channel(
            name,
            annotations=metadata,
            scale_warning=f"{path.name} is spec 2.1, which keeps its scale in the nev. None was "
            "found there, so values are as stored. Put its nev beside it",
        )
    nanovolts = _ANALOG_INPUT_STEP if step == _OVERFLOWED_STEP else step
    return Channel(name, "uV", nanovolts / 1000, annotations=metadata)


# Blocks of samples


def find_blocks(file: BinaryFile, samples: SampleLayout) -> Blocks:
    """The blocks of an nsX whose headers have been read."""
    stamped = samples.tick_type is not None and _is_stamped(file, samples)
    if stamped:
        found = _stamped_blocks(file, samples)
    elif samples.tick_type:
        found = _headed_blocks(file, samples)
    else:
        found = _bare_block(file, samples)
    found = _without_stubs(found, file.path.name)
    if any(not 0 <= tick < _LAST_TICK for block in found for tick in (block.start, block.stop)):
        raise file.damaged("a timestamp lies centuries ahead")
    offsets, lengths, starts, stops = np.array(found, dtype=np.int64).reshape(-1, 4).T
    resets = is_reset(stops[:-1], starts[1:], samples.resolution, jitter=2 / samples.rate)
    if resets.sum() > MOST_RESETS:
        raise file.damaged(f"its clock runs backwards {resets.sum():,} times")
    runs = np.split(np.arange(len(found)), np.flatnonzero(resets) + 1) if found else []
    return Blocks(offsets, lengths, starts, stops, runs, stamped)


def _without_stubs(blocks: list[Block], file: str) -> list[Block]:
    """Drop empty blocks, and the one-sample blocks that Central writes where a block starts."""
    blocks = [block for block in blocks if block.length]
    next_starts = [block.start for block in blocks[1:]] + [_LAST_TICK]
    pairs = zip(blocks, next_starts, strict=False)
    kept = [block for block, following in pairs if block.length > 1 or following > block.start]
    if n_stubs := len(blocks) - len(kept):
        message = (
            f"{n_stubs:,} lone sample(s) of {file} were left out, since the next block overlaps."
        )
        note("left out", "stub_blocks", message, [file])
    return kept


def _bare_block(file: BinaryFile, samples: SampleLayout) -> list[Block]:
    offset, head = samples.first_byte, samples.head
    count, spare = divmod(file.size - offset, samples.row.itemsize)
    if spare and file.size - offset >= head.itemsize:
        flag, tick, stated = file.array(head, offset, 1).item()
        if flag == 1 and offset + head.itemsize + stated * samples.row.itemsize == file.size:
            # Some converters write the block header of later specs into a 2.1 file.
            return [Block(offset + head.itemsize, stated, tick, tick + samples.ticks(stated))]
    if spare:
        file.warn_cut_short(f"{count:,} whole samples")
    return [Block(offset, count, 0, samples.ticks(count))]


def _headed_blocks(file: BinaryFile, samples: SampleLayout) -> list[Block]:
    blocks: list[Block] = []
    offset, row_bytes, is_whole = samples.first_byte, samples.row.itemsize, True
    while is_whole and offset + samples.head.itemsize <= file.size:
        flag, tick, count = file.array(samples.head, offset, 1).item()
        if flag != 1:
            if not file.is_blank_from(offset):
                raise file.damaged(f"no block starts at byte {offset:,}, where one should")
            break
        offset += samples.head.itemsize
        is_unfinished = count == 0 and _samples_follow(file, samples, offset, tick)
        if is_unfinished or offset + count * row_bytes > file.size:
            is_whole, count = False, (file.size - offset) // row_bytes
        if blocks and samples.tick_type == "<u4":
            tick += blocks[-1].stop // COUNTER_SPAN * COUNTER_SPAN  # the overflows so far
        blocks.append(Block(offset, count, tick, tick + samples.ticks(count)))
        offset += count * row_bytes
    if not is_whole or offset != file.size:
        file.warn_cut_short(f"{sum(block.length for block in blocks):,} whole samples")
    return blocks


def _samples_follow(file: BinaryFile, samples: SampleLayout, offset: int, tick: int) -> bool:
    """Whether a count of 0 was never filled in, as when the recording program crashed."""
    room = file.size - offset - samples.head.itemsize
    if room < 0:
        return False
    flag, next_tick, count = file.array(samples.head, offset, 1).item()
    fits = count * samples.row.itemsize <= room or abs(next_tick - tick) <= samples.resolution
    return not (flag == 1 and fits)


def _is_stamped(file: BinaryFile, samples: SampleLayout) -> bool:
    """Whether every sample has its own block header, to judge by the first few."""
    count = min(16, (file.size - samples.first_byte) // samples.stamped_row.itemsize)
    rows = file.array(samples.stamped_row, samples.first_byte, count)
    return count > 1 and bool(((rows["flag"] == 1) & (rows["count"] == 1)).all())


def _stamped_blocks(file: BinaryFile, samples: SampleLayout) -> list[Block]:
    """Find pauses by bisection: a span that took as long as its samples should has none."""
    row_bytes = samples.stamped_row.itemsize
    count, spare = divmod(file.size - samples.first_byte, row_bytes)

    def offset(row: int) -> int:
        return samples.first_byte + row * row_bytes

    def tick(row: int) -> int:
        return int(file.array(samples.head, offset(row), 1)["tick"][0])

    def is_blank(row: int) -> bool:
        return file.read(offset(row), 1) == b"\0"

    if is_blank(count - 1):
        count, spare = bisect_left(range(count), True, key=is_blank), 1
        if not file.is_blank_from(offset(count)):
            raise file.damaged(f"no sample starts at byte {offset(count):,}, where one should")
    if spare:
        file.warn_cut_short(f"{count:,} whole samples")

    limit = max(PAUSE_SECONDS * samples.resolution, samples.ticks(2))
    edges, spans = [0], [(0, count - 1)]
    while spans:
        first, last = spans.pop()
        if abs(tick(last) - tick(first) - samples.ticks(last - first)) <= limit:
            continue
        if last - first > 1:
            spans += [((first + last) // 2, last), (first, (first + last) // 2)]
        else:
            edges.append(last)
        if len(edges) > _MOST_PAUSES:
            raise file.damaged(f"its clock jumps more than {_MOST_PAUSES:,} times")
    return [
        Block(offset(first), stop - first, tick(first), tick(stop - 1) + samples.ticks(1))
        for first, stop in pairwise([*edges, count])
    ]
