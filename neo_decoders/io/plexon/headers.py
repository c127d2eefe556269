"""The headers of a .plx, and the refusal of a .pl2."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from neo.rawio import plexonrawio as layouts

from neo_decoders.io.acquisition.binary import BinaryFile, check_signature, first_bytes

Header = dict[str, Any]


class Headers(NamedTuple):
    """The file's own header, those of its channels by their number, and where the data start."""

    file: Header
    spikes: dict[int, Header]
    events: dict[int, Header]
    analog: dict[int, Header]
    first_byte: int


def is_pl2(path: Path) -> bool:
    return first_bytes(path, 16)[10:] == b"PLEXON"


def pl2_refusal(path: Path) -> ValueError:
    """The error for Plexon's newer format."""
    return ValueError(
        f"{path.name} is a Plexon .pl2 file, which only Plexon's own Windows library can read. "
        "Convert it to .plx with PlexUtil, or export it as .nex from Offline Sorter."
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
