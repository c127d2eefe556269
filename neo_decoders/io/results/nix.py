"""Results as NIX: the Block of `Decoded.to_neo`, and beside it the arrays that Neo cannot hold."""

import json
from pathlib import Path

import neo
import numpy as np

from neo_decoders.data.decoded import VARIABLES
from neo_decoders.io.hdf5 import library_faults, quietly
from neo_decoders.io.nix import opened
from neo_decoders.io.results.record import Record, facts_from_json, from_record

_BLOCK, _FACTS, _ARRAY_TYPE = "decoded", "neo_decoders", "neo_decoders.array"
_SIGNALS = (*VARIABLES, "mode_probabilities")


def write(record: Record, path: Path) -> None:
    """Write a file that Neo's ``NixIO`` opens as any other."""
    block = from_record(record).to_neo()
    block.name = _BLOCK
    block.annotate(nix_name=_BLOCK, **{_FACTS: json.dumps(record.facts)})
    for segment in block.segments:  # NixIO writes an empty Epoch, but cannot read it
        segment.epochs = [epoch for epoch in segment.epochs if len(epoch)]
    with neo.io.NixIO(str(path), mode="ow") as target, quietly():
        target.write_block(block)
        for name, values in record.arrays.items():
            if name not in _SIGNALS:
                array = target.nix_file.blocks[0].create_data_array(name, _ARRAY_TYPE, data=values)
                for _ in values.shape:
                    array.append_set_dimension()


def read(path: Path) -> Record:
    """The record in a file that `write` wrote."""
    with opened(path) as source:
        with library_faults(path, "NIX"):
            blocks = source.nix_file.blocks
            notes = blocks[_BLOCK].metadata if _BLOCK in blocks else None
            text = notes[_FACTS] if notes is not None and _FACTS in notes else None
        facts = facts_from_json(text, path)
        with library_faults(path, "NIX"), quietly():
            stored = blocks[_BLOCK].data_arrays
            arrays = {each.name: each[:] for each in stored if each.type == _ARRAY_TYPE}
            segments = source.read_block(nixname=_BLOCK).segments
            signals = [signal for segment in segments for signal in segment.analogsignals]
            for name in {signal.name for signal in signals}.intersection(_SIGNALS):
                arrays[name] = np.concatenate([s.magnitude for s in signals if s.name == name])
    return Record(facts, arrays)
