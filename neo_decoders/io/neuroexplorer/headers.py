"""The headers of a .nex and of its variables."""

from typing import Any

import numpy as np
from neo.rawio import neuroexplorerrawio as layouts

from neo_decoders.io.acquisition.binary import BinaryFile, check_signature, first_bytes, text

NEURON, EVENT, INTERVAL, WAVEFORM, POPULATION_VECTOR, CONTINUOUS, MARKER = range(7)
RATES = (1e-6, 1e10)

_HEADER_BYTES = 544

Header = dict[str, Any]


def read_headers(file: BinaryFile) -> tuple[Header, list[Header]]:
    """The header of the file, and that of each variable with its ``place`` among them."""
    if first_bytes(file.path, 4) == b"NEX5":
        raise ValueError(
            f"{file.path.name} is a NeuroExplorer .nex5 file, for which Neo has no reader. Save it "
            "as .nex in NeuroExplorer."
        )
    check_signature(file, (b"NEX1",), "NeuroExplorer")
    header = file.record(layouts.GlobalHeader, 0)
    if not RATES[0] <= header["freq"] <= RATES[1]:
        raise file.damaged(f"its clock has {header['freq']:g} ticks a second")
    variables = file.records(layouts.EntityHeader, _HEADER_BYTES, header["nvar"], "the headers")
    data_start = _HEADER_BYTES + len(variables) * np.dtype(layouts.EntityHeader).itemsize
    for place, variable in enumerate(variables):
        name = variable["name"] = text(variable["name"]) or f"variable{place + 1}"
        variable["place"] = place
        if not NEURON <= variable["type"] <= MARKER:
            raise file.damaged(f"{name} is of the unknown type {variable['type']}")
        if variable["n"] and variable["offset"] < data_start:
            raise file.damaged(f"the data of {name} would lie within the headers")
    if (needed := sum(4 * max(variable["n"], 0) for variable in variables)) > file.size:
        file.check_span(data_start, needed, "the variables")
    return header, variables


def integers(file: BinaryFile, variable: Header, row: int = 0) -> np.ndarray:
    """A variable begins with its timestamps; some have a second row of as many integers."""
    count = variable["n"]
    offset = variable["offset"] + 4 * count * row if count else 0
    return file.array("<i4", offset, count, variable["name"]).astype(np.int64)
