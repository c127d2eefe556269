"""Blackrock, Ripple and Bionic Technologies recordings: a nev and the nsX files beside it.

Each file is parsed alone and they are joined by time. Neo's ``BlackrockRawIO`` matches them while
it parses, which is where it loses spikes, and it scans the whole nev once for every unit.
"""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import neo

from neo_decoders.io.acquisition.binary import first_bytes
from neo_decoders.io.acquisition.segments import read_recording
from neo_decoders.io.blackrock.file_set import files_of, parse_file_set
from neo_decoders.io.blackrock.nev import NEV_SIGNATURES
from neo_decoders.io.blackrock.nsx import NSX_SIGNATURES
from neo_decoders.io.reader import Reader


def recognises(path: Path) -> bool:
    """Whether a file begins as a nev or an nsX does."""
    return first_bytes(path) in NEV_SIGNATURES + NSX_SIGNATURES


def read(
    path: Path,
    *,
    signals: Sequence[str] | None = None,
    sorting: str = "all",
    waveforms: bool = False,
    raw: bool = False,
) -> neo.Block:
    """Read a nev or an nsX, together with the other files of its recording.

    Parameters
    ----------
    signals
        The analog channels to load. By default, those that fit in 30 MB.
    sorting
        ``"all"`` (without noise), ``"sorted"``, ``"pooled"`` by channel, or ``"with-noise"``.
    waveforms
        Whether each train gets its spikes' waveforms.
    raw
        Whether each Segment gets the annotation ``raw_signals``: all channels, left on disk.
    """
    return read_recording(partial(parse_file_set, waveforms=waveforms), path, signals, sorting, raw)


READER = Reader("blackrock", recognises, read, files_of)
