"""The built-in readers, registered as any plugin's are."""

from neo_decoders.hookimpl import hookimpl
from neo_decoders.io import (
    blackrock,
    hdf5_arrays,
    kilosort,
    matlab,
    neuroexplorer,
    nix,
    numpy_files,
    nwb,
    other_neo,
    plexon,
)
from neo_decoders.io.reader import Reader
from neo_decoders.io.text import reader as text

_FORMATS = (
    *(blackrock, plexon, neuroexplorer, kilosort),
    *(matlab, numpy_files, nwb, nix, text, hdf5_arrays),
    other_neo,
)


@hookimpl
def register_readers() -> list[Reader]:
    """In the order in which they are asked. Neo's other readers are the last resort."""
    return [module.READER for module in _FORMATS]
