"""Find where an nsX's samples lie, in the file and in time, without reading them.

Spec 2.1 has bare samples. From 2.2 on they come in blocks, each headed by the byte 1, a timestamp
and a count, and a pause starts a new block. With PTP every sample has such a header.
"""

from bisect import bisect_left
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from neo_decoders.io.acquisition.binary import BinaryFile
from neo_decoders.io.blackrock.clock import COUNTER_SPAN, MOST_RESETS, is_reset

PAUSE_SECONDS = 0.1  # between stamped samples, a shorter gap is dropped samples and not a pause
_MOST_PAUSES = 10_000
_LAST_TICK = 2**62

Block = tuple[int, int, int, int]  # byte offset, samples, first tick, tick of the end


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


@dataclass(frozen=True)
class Blocks:
    """The unbroken runs of samples in a file. `runs` groups their indices by run of the clock."""

    offsets: np.ndarray
    lengths: np.ndarray
    starts: np.ndarray
    stops: np.ndarray
    runs: list[np.ndarray]
    stamped: bool
    notes: list[str]

    def check_stamps(self, file: BinaryFile, block: int, rows: np.ndarray, resolution: int) -> None:
        """Refuse stamped samples that are not what the search for pauses took them for."""
        ticks, margin = rows["tick"].astype(np.int64), round(PAUSE_SECONDS * resolution)
        inside = (ticks >= self.starts[block] - margin) & (ticks <= self.stops[block] + margin)
        if not (inside & (rows["flag"] == 1) & (rows["count"] == 1)).all():
            raise file.damaged("some of its samples have timestamps that make no sense")


def find_blocks(file: BinaryFile, samples: SampleLayout) -> Blocks:
    """The blocks of an nsX whose headers have been read."""
    notes: list[str] = []
    stamped = samples.tick_type is not None and _is_stamped(file, samples)
    search = _stamped_blocks if stamped else _headed_blocks if samples.tick_type else _bare_block
    found = _without_stubs(search(file, samples, notes))
    if any(not 0 <= tick < _LAST_TICK for block in found for tick in block[2:]):
        raise file.damaged("a timestamp lies centuries ahead")
    offsets, lengths, starts, stops = np.array(found, dtype=np.int64).reshape(-1, 4).T
    resets = is_reset(stops[:-1], starts[1:], samples.resolution, jitter=2 / samples.rate)
    if resets.sum() > MOST_RESETS:
        raise file.damaged(f"its clock runs backwards {resets.sum():,} times")
    runs = np.split(np.arange(len(found)), np.flatnonzero(resets) + 1) if found else []
    return Blocks(offsets, lengths, starts, stops, runs, stamped, notes)


def _without_stubs(blocks: list[Block]) -> list[Block]:
    """Drop empty blocks, and the one-sample blocks that Central writes where a block starts."""
    blocks = [block for block in blocks if block[1]]
    next_starts = [block[2] for block in blocks[1:]] + [_LAST_TICK]
    pairs = zip(blocks, next_starts, strict=False)
    return [block for block, following in pairs if block[1] > 1 or following > block[2]]


def _cut_short(file: BinaryFile, n_samples: int) -> str:
    return f"{file.path.name} is cut short: its {n_samples:,} whole samples were read."


def _bare_block(file: BinaryFile, samples: SampleLayout, notes: list[str]) -> list[Block]:
    offset, head = samples.first_byte, samples.head
    count, spare = divmod(file.size - offset, samples.row.itemsize)
    if spare and file.size - offset >= head.itemsize:
        flag, tick, stated = file.array(head, offset, 1).item()
        if flag == 1 and offset + head.itemsize + stated * samples.row.itemsize == file.size:
            # Some converters write the block header of later specs into a 2.1 file.
            return [(offset + head.itemsize, stated, tick, tick + samples.ticks(stated))]
    if spare:
        notes.append(_cut_short(file, count))
    return [(offset, count, 0, samples.ticks(count))]


def _headed_blocks(file: BinaryFile, samples: SampleLayout, notes: list[str]) -> list[Block]:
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
            tick += blocks[-1][3] // COUNTER_SPAN * COUNTER_SPAN
        blocks.append((offset, count, tick, tick + samples.ticks(count)))
        offset += count * row_bytes
    if not is_whole or offset != file.size:
        notes.append(_cut_short(file, sum(block[1] for block in blocks)))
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
    count = min(16, (file.size - samples.first_byte) // samples.stamped_row.itemsize)
    rows = file.array(samples.stamped_row, samples.first_byte, count)
    return count > 1 and bool(((rows["flag"] == 1) & (rows["count"] == 1)).all())


def _stamped_blocks(file: BinaryFile, samples: SampleLayout, notes: list[str]) -> list[Block]:
    """Find pauses by halving: a span that took as long as its samples should has none."""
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
        notes.append(_cut_short(file, count))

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
        (offset(first), stop - first, tick(first), tick(stop - 1) + samples.ticks(1))
        for first, stop in pairwise([*edges, count])
    ]
