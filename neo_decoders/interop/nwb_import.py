"""An NWB file that is open already: on disk, in memory or streamed."""

from typing import Any

import neo

from neo_decoders.exceptions import InputError
from neo_decoders.loading.reading import read
from neo_decoders.messages import require


def from_nwb(nwbfile: Any, **options: Any) -> neo.Block:
    """The units, behaviour and trials of a ``pynwb.NWBFile``, as `read` gives them from a path.

    Only what is needed is read, so a file that is streamed from DANDI keeps its raw voltage on the
    server. The file is left open and unchanged, and the Block does not depend on it.

    Parameters
    ----------
    options
        Those of `read`, such as ``position=``, ``behaviour=`` and ``units_table=``.
    """
    if not isinstance(nwbfile, require("pynwb", "nwb").NWBFile):
        raise InputError(
            f"Cannot use a {type(nwbfile).__name__}. Give the NWBFile that NWBHDF5IO.read returns; "
            "a path is opened with read."
        )
    return read(nwbfile, **options)
