"""The data blocks of a .plx: a table of what each holds, and where in the file."""

import numpy as np

from neo_decoders.io.acquisition.binary import CHUNK_BYTES, BinaryFile
from neo_decoders.io.acquisition.parts import group_indices

SPIKE, EVENT, ANALOG = 1, 4, 5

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


def read_blocks(file: BinaryFile, offset: int, frequency: int, notes: list[str]) -> np.ndarray:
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
