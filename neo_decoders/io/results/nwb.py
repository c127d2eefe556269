"""Results as NWB: series in the processing module ``decoded``, with tables of trials and epochs."""

import json
import uuid
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import quantities as pq

from neo_decoders.data.timeline import spans
from neo_decoders.data.units import convertible, magnitude, parse_unit
from neo_decoders.io.hdf5 import quietly
from neo_decoders.io.nwb.file import opened
from neo_decoders.io.results.record import ARRAYS, Record, facts_from_json

_MODULE = "decoded"
_DESCRIPTIONS = {
    "position": "Decoded position. Each row is stamped at the start of its bin.",
    "velocity": "Decoded velocity.",
    "position_covariance": "Covariance of the error of position.",
    "velocity_covariance": "Covariance of the error of velocity.",
    "mode_probabilities": "Probability of each mode; mode_names in the file's notes names them.",
    "stretch": "The continuous stretch of each bin, from 0.",
    "trial": "The trial of each bin, from 0; -1 for none.",
    "epoch": "Each bin's place in epoch_names, in the file's notes; -1 for none.",
}


def write(record: Record, path: Path) -> None:
    """Write a file that passes NWB's validation. Times stay on the recording's clock."""
    import pynwb

    told = record.facts["used_truth"]
    content = pynwb.NWBFile(
        session_description=f"Movement decoded by {record.facts['decoder'] or 'neo_decoders'}"
        f"{f', which used the {told}' if told else ''}. The session's date is not known.",
        identifier=str(uuid.uuid4()),
        session_start_time=datetime.fromtimestamp(0, UTC),
        notes=json.dumps(record.facts),
    )
    module = content.create_processing_module(_MODULE, "Estimates of movement, a row a bin.")
    clock: Any = record.arrays["time"]
    with quietly():
        for name, description in _DESCRIPTIONS.items():
            if name in record.arrays:
                series = _series(name, description, record, clock)
                clock = series if name == "position" else clock  # the others link to its times
                module.add(series)
        content.trials = _intervals("trials", "trial", record)
        content.epochs = _intervals("epochs", "epoch", record)
        with pynwb.NWBHDF5IO(str(path), "w") as target:
            target.write(content)


def _series(name: str, description: str, record: Record, clock: Any) -> Any:
    import pynwb

    values = record.arrays[name]
    fields = {"name": name, "description": description, "data": values, "timestamps": clock}
    fields |= _unit_fields(name, record.facts)
    if name == "position" and values.shape[1] <= 3:
        return pynwb.behavior.SpatialSeries(reference_frame="That of the training data.", **fields)
    return pynwb.TimeSeries(**fields)


def _unit_fields(name: str, facts: dict[str, Any]) -> dict[str, Any]:
    """NWB asks for SI units, so the numbers stay as they are and ``conversion`` leads there."""
    variable, _, squared = name.partition("_")
    if f"{variable}_unit" not in facts:
        return {"unit": "n/a"}
    text, factor = facts[f"{variable}_unit"], 1.0
    for standard, words in ((pq.m, "meters"), (pq.m / pq.s, "meters/second")):
        if convertible(parse_unit(facts[f"{variable}_unit"]), standard):
            text, factor = words, magnitude(parse_unit(text), standard).item()
    if squared:
        return {"unit": f"({text})^2", "conversion": factor**2}
    return {"unit": text, "conversion": factor}


def _intervals(name: str, numbering: str, record: Record) -> Any:
    """A table with a row for each run of one number in one stretch, or None if there is none."""
    from hdmf.common import VectorData, VectorIndex
    from pynwb.epoch import TimeIntervals

    numbers, stretch, time = (record.arrays[key] for key in (numbering, "stretch", "time"))
    changes = np.flatnonzero((np.diff(numbers) != 0) | (np.diff(stretch) != 0)) + 1
    runs = spans(np.diff(np.r_[0, changes, len(numbers)]))
    first, stop = runs[numbers[runs[:, 0]] >= 0].T
    if not len(first):
        return None
    ends = time[stop - 1] + record.facts["bin_size"]
    columns = [
        VectorData(name="start_time", description="Start, in seconds.", data=time[first]),
        VectorData(name="stop_time", description="Stop, in seconds.", data=ends),
    ]
    if numbering == "epoch":
        labels = [record.facts["epoch_names"][number] for number in numbers[first]]
        tags = VectorData(name="tags", description="The epoch's label.", data=labels)
        index = np.arange(1, len(labels) + 1, dtype=np.uint32)
        columns += [tags, VectorIndex(name="tags_index", data=index, target=tags)]
    return TimeIntervals(name=name, description=f"The {name} that were decoded.", columns=columns)


def read(path: Path) -> Record:
    """The record in a file that `write` wrote."""
    with opened(path) as content:
        facts = facts_from_json(content.notes, path)
        series = content.processing[_MODULE].data_interfaces
        arrays = {name: series[name].data[:] for name in ARRAYS if name in series}
        return Record(facts, arrays | {"time": series["position"].timestamps[:]})
