"""Results as NIX: the Block of `Decoded.to_neo`, and beside it the arrays that Neo cannot hold."""

import io
import json
import threading
from pathlib import Path
from typing import Any

import neo
import numpy as np

from neo_decoders.data.variables import MOVEMENT
from neo_decoders.io.hdf5 import library_faults, quietly
from neo_decoders.io.nix import opened
from neo_decoders.io.results.record import Record, facts_from_json, from_record

_BLOCK, _FACTS, _ARRAY_TYPE = "decoded", "neo_decoders", "neo_decoders.array"
_SIGNALS = (*MOVEMENT, "mode_probabilities")


def write(record: Record, path: Path) -> None:
    """Write a file that Neo's ``NixIO`` opens as any other."""
    block = from_record(record)._flatten().to_neo()  # exactly what will be read back, so no notes
    block.name, block.rec_datetime = _BLOCK, record.session.get("session_start_time")
    block.annotate(nix_name=_BLOCK, **{_FACTS: json.dumps(record.facts)})
    for segment in block.segments:  # NixIO writes an empty Epoch, but cannot read it
        segment.epochs = [epoch for epoch in segment.epochs if len(epoch)]
    image = io.BytesIO()
    with _writing_to(image, path) as target, quietly():
        target.write_block(block)
        for name, values in record.arrays.items():
            if name not in _SIGNALS:
                array = target.nix_file.blocks[0].create_data_array(name, _ARRAY_TYPE, data=values)
                for _ in values.shape:
                    array.append_set_dimension()
    path.write_bytes(image.getbuffer())


def _writing_to(image: io.BytesIO, path: Path) -> Any:
    """A ``NixIO`` that writes to memory, since HDF5 crashes the interpreter on a full disk.

    nixio takes only a path, so the function from which it gets its HDF5 driver is swapped while it
    opens the file.
    """
    import h5py
    import nixio.file

    usual, writer = nixio.file.make_fapl, threading.current_thread()

    def in_memory() -> Any:
        access = usual()
        if threading.current_thread() is writer:
            access.set_fileobj_driver(h5py.h5fd.fileobj_driver, image)
        return access

    nixio.file.make_fapl = in_memory
    try:
        return neo.io.NixIO(str(path), mode="ow")
    finally:
        nixio.file.make_fapl = usual


def read(path: Path) -> Record:
    """The record in a file that `write` wrote."""
    with opened(path) as source:
        with library_faults(path, "NIX"):
            blocks = source.nix_file.blocks
            metadata = blocks[_BLOCK].metadata if _BLOCK in blocks else None
            text = metadata[_FACTS] if metadata is not None and _FACTS in metadata else None
        facts = facts_from_json(text, path)
        with library_faults(path, "NIX"), quietly():
            stored = blocks[_BLOCK].data_arrays
            arrays = {each.name: each[:] for each in stored if each.type == _ARRAY_TYPE}
            segments = source.read_block(nixname=_BLOCK).segments
            signals = [signal for segment in segments for signal in segment.analogsignals]
            for name in {signal.name for signal in signals}.intersection(_SIGNALS):
                arrays[name] = np.concatenate([s.magnitude for s in signals if s.name == name])
    return Record(facts, arrays)
