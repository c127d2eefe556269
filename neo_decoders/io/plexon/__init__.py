"""Plexon .plx files.

Headers are read with Neo's layouts. The data blocks are read here, because ``PlexonRawIO``
misplaces samples when blocks vary in size, starts every signal at 0 and ignores pauses.
"""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import neo

from neo_decoders.io.acquisition.assembly import read_recording
from neo_decoders.io.acquisition.binary import first_bytes
from neo_decoders.io.plexon.headers import is_pl2
from neo_decoders.io.plexon.recording import parse_plx
from neo_decoders.io.reader import Reader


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
