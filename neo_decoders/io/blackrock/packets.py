"""The packets of a nev, read in one pass: a timestamp, an id, a tag and a body each."""

from typing import Any

import numpy as np

from neo_decoders.io.acquisition.binary import BinaryFile, layout
from neo_decoders.io.blackrock.clock import COUNTER_SPAN, unwrap

DIGITAL = 0
COMMENT = 0xFFFF
RECORDING = 0xFFF9  # from spec 3.0: recording was started, stopped, paused or resumed
FIRST_SYSTEM_ID = 0x8000  # from here on: video, tracking, logs and changes of configuration
RIPPLE_STIMULATION = 5121
RIPPLE_ANALOG = 10241


def tick_bytes(header: dict[str, Any]) -> int:
    return 8 if header["major"] >= 3 else 4


def read_packets(
    file: BinaryFile, header: dict[str, Any], waveforms: bool, notes: list[str]
) -> dict[str, Any]:
    """The fields of `Nev` that hold its packets."""
    size, width = header["packet_bytes"], tick_bytes(header)
    packet = layout(
        size,
        tick=(0, "<i8" if width == 8 else "<u4"),
        id=(width, "<u2"),
        tag=(width + 2, "u1"),
        body=(width + 4, ("u1", (size - width - 4,))),
    )
    count, spare = divmod(file.size - header["header_bytes"], size)
    if spare:
        notes.append(
            f"{file.path.name} is cut short: its {count:,} whole packets were read, and "
            f"{spare} bytes of one more were not."
        )
    chunks = file.chunks(packet, header["header_bytes"], count)
    parts = [_essentials(chunk, waveforms) for chunk in chunks]
    columns = zip(*parts or [_essentials(np.empty(0, packet), waveforms)], strict=True)
    ticks, ids, tags, bodies = map(np.concatenate, columns)
    if (ticks < 0).any():
        raise file.damaged("a packet's timestamp lies centuries ahead")
    return {
        "ticks": unwrap(ticks, header["resolution"]) if width == 4 else ticks,
        "ids": ids,
        "tags": tags,
        "body_rows": np.flatnonzero(_has_body(ids) | waveforms),
        "bodies": bodies,
    }


def _essentials(packets: np.ndarray, waveforms: bool) -> tuple[np.ndarray, ...]:
    """Leave out packets that only continue the one before, blank padding and unwanted bodies."""
    ticks, ids, tags = packets["tick"].astype(np.int64), packets["id"].copy(), packets["tag"].copy()
    continues = ticks == (COUNTER_SPAN - 1 if packets["tick"].itemsize == 4 else -1)
    is_blank = (ticks == 0) & (ids == DIGITAL) & (tags == 0)
    kept = ~(continues | is_blank)
    return ticks[kept], ids[kept], tags[kept], packets["body"][kept & (_has_body(ids) | waveforms)]


def _has_body(ids: np.ndarray) -> np.ndarray:
    return (ids == DIGITAL) | (ids == COMMENT)
