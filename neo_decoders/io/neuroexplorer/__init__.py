"""NeuroExplorer .nex files.

Headers are read with Neo's layouts. The variables are read here, because ``NeuroExplorerRawIO``
joins a signal's fragments end to end and returns waveform variables as more trains.
"""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import neo

from neo_decoders.io.acquisition.assembly import read_recording
from neo_decoders.io.acquisition.binary import first_bytes
from neo_decoders.io.neuroexplorer.recording import parse_nex
from neo_decoders.io.reader import Reader


def recognises(path: Path) -> bool:
    """Whether a file begins as a .nex or a .nex5 does."""
    return first_bytes(path, 4) in (b"NEX1", b"NEX5")


def read(
    path: Path,
    *,
    signals: Sequence[str] | None = None,
    sorting: str = "all",
    waveforms: bool = False,
    raw: bool = False,
) -> neo.Block:
    """Read a .nex, with a Segment from each Start or Resume event to the next Stop or Pause.

    The options are those of `neo_decoders.io.blackrock.read`. A unit's channel is taken from its
    name: ``sig001a`` is sorted, and ``sig001U`` or ``sig001i`` holds that channel's other spikes.
    """
    return read_recording(partial(parse_nex, waveforms=waveforms), path, signals, sorting, raw)


READER = Reader("neuroexplorer", recognises, read)
