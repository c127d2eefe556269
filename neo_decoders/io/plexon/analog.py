"""The analog channels of a .plx."""

import string
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np

from neo_decoders.errors import listing
from neo_decoders.io.acquisition.binary import open_binary, text
from neo_decoders.io.acquisition.parts import Channel, Pieces, Stream
from neo_decoders.io.plexon.headers import Header


def streams(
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
    found = {}
    for (rate, *_), members in groups.items():
        analog = [_channel(header, channels[member]) for member in members]
        stream = Stream(
            name=f"{rate}Hz",
            channels=analog,
            rate=float(rate),
            tick=1 / header["ADFrequency"],
            load=partial(_load, path, [blocks[member] for member in members]),
            annotations={"stream_id": analog[0].name.rstrip(string.digits)},
        )
        first = blocks[members[0]]
        found[stream] = Pieces(np.arange(len(first)), first["time"], first["length"].astype(int))
    return found


def _channel(header: Header, entry: Header) -> Channel:
    name, version = text(entry["Name"]) or f"AD{entry['Channel'] + 1:02}", header["Version"]
    amplification = entry["Gain"] * (entry["PreampGain"] if version >= 102 else 1000)
    millivolts = header["SlowMaxMagnitudeMV"] if version >= 103 else 5000
    bits = header["BitsPerSlowSample"] if version >= 103 else 12
    facts = {"channel_ids": str(entry["Channel"])}
    if amplification <= 0 or not millivolts or not 0 < bits <= 16:
        doubt = f"{name} has no gain in its header: its values are as stored."
        return Channel(name, doubt=doubt, annotations=facts)
    return Channel(name, "mV", millivolts / (2 ** (bits - 1) * amplification), annotations=facts)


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
