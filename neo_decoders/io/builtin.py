"""The built-in readers, registered as any plugin's are."""

from collections.abc import Callable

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
from neo_decoders.io.text import columns
from neo_decoders.io.variables.contents import Variables

_FORMATS = (
    *(blackrock, plexon, neuroexplorer, kilosort),
    *(matlab, numpy_files, nwb, nix, columns, hdf5_arrays),
    other_neo,
)

VARIABLES: dict[str, Callable[..., Variables]] = {
    matlab.READER.name: matlab.matlab_variables,
    numpy_files.READER.name: numpy_files.numpy_variables,
    hdf5_arrays.READER.name: hdf5_arrays.hdf5_variables,
    columns.READER.name: columns.text_variables,
}
"""For the formats in which users name the arrays, the function that opens a file."""


@hookimpl
def register_readers() -> list[Reader]:
    """In the order in which they are asked. Neo's other readers are the last resort."""
    return [module.READER for module in _FORMATS]
