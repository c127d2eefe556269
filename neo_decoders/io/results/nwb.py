"""Results as NWB: series in the processing module ``decoded``, with tables of trials and epochs."""

import io
import json
import uuid
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import quantities as pq

from neo_decoders.data.timeline import spans
from neo_decoders.data.units import convertible, magnitude, parse_unit
from neo_decoders.io.hdf5 import quietly
from neo_decoders.io.nwb.file import opened
from neo_decoders.io.results.record import (
    Entry,
    Record,
    facts_from_json,
    target_title,
    variable_keys,
)

_MODULE = "decoded"
_NO_UNIT = "n.a."
_COMPRESSED_FROM = 10_000_000  # bytes; by hand: a smaller series saves little room by compression
_DESCRIPTIONS = {
    "mode_probabilities": "Probability of each mode; mode_names in the file's notes names them.",
    "stretch": "The continuous stretch of each bin, from 0.",
    "trial": "The trial of each bin, from 0; -1 for none.",
    "epoch": "Each bin's place in epoch_names, in the file's notes; -1 for none.",
}
_UNIT_WORDS = {"dimensionless": _NO_UNIT, "rad": "radians", "deg": "degrees", "arcdeg": "degrees"}
_SI_UNITS = {
    "meters": pq.m,
    "meters/second": pq.m / pq.s,
    "meters/second^2": pq.m / pq.s**2,
    "volts": pq.V,
    "newtons": pq.N,
}

Fields = dict[str, Any]


def write(record: Record, path: Path) -> None:
    """Write a file that passes NWB's validation. Times stay on the recording's clock."""
    import h5py
    import pynwb

    image = io.BytesIO()  # HDF5 crashes the interpreter on a full disk, so it never sees the disk
    with quietly():
        content = _new_file(record)
        module = content.create_processing_module(_MODULE, "Estimates of behaviour, a row a bin.")
        clock = _clock(record)
        for fields in _series_fields(record):
            series = _series(fields | clock, record)
            if isinstance(clock.get("timestamps"), np.ndarray):
                clock = {"timestamps": series}  # the others link to its times
            module.add(series)
        content.trials = _intervals("trials", "trial", record)
        content.epochs = _intervals("epochs", "epoch", record)
        with h5py.File(image, "w") as file, pynwb.NWBHDF5IO(file=file, mode="w") as target:
            target.write(content)
    path.write_bytes(image.getbuffer())


def _new_file(record: Record) -> Any:
    import pynwb

    session, summary = dict(record.session), _summary(record.facts)
    if "subject" in session:
        session["subject"] = pynwb.file.Subject(**session["subject"])
    defaults = {
        "session_start_time": datetime.fromtimestamp(0, UTC),
        "experiment_description": summary,
        "keywords": ["neural decoding", *(entry["name"] for entry in record.facts["variables"])],
    }
    undated = "" if "session_start_time" in session else " The session's date is not known."
    return pynwb.NWBFile(
        session_description=summary + undated,
        identifier=str(uuid.uuid4()),
        notes=json.dumps(record.facts),  # NWB's field for free text
        **defaults | session,
    )


def _summary(facts: dict[str, Any]) -> str:
    truth = f", which used the {facts['used_truth']}" if facts["used_truth"] else ""
    summary = f"Behaviour decoded by {facts['decoder'] or 'neo_decoders'}{truth}."
    if facts["smoothed"]:
        summary += " The estimate is smoothed: it used later spikes."
    if facts["seen_in_training"]:
        summary += " The decoder was fitted on these bins, or on some of them."
    return summary


def _clock(record: Record) -> Fields:
    """A start and a rate if the times are even, as NWB asks; otherwise every timestamp."""
    times, width = record.arrays["time"], record.facts["bin_size"]
    if np.array_equal(times, _even_times(times[0], record.facts)):
        return {"starting_time": float(times[0]), "rate": 1 / width}
    return {"timestamps": times}


def _even_times(start: float, facts: dict[str, Any]) -> np.ndarray:
    return start + np.arange(facts["n_bins"]) * facts["bin_size"]


def _series_fields(record: Record) -> Iterator[Fields]:
    """The name, description and unit of each series."""
    for entry in record.facts["variables"]:
        key, unit = entry["key"], _unit_fields(entry["unit"])
        columns = f"columns=[{','.join(entry['channels'])}]"
        yield {"name": key, "description": _description(entry), "comments": columns, **unit}
        if f"{key}_covariance" in record.arrays:
            yield {
                "name": f"{key}_covariance",
                "description": f"Covariance of the error of {entry['name']}.",
                "unit": _NO_UNIT if unit["unit"] == _NO_UNIT else f"({unit['unit']})^2",
                "conversion": unit["conversion"] ** 2,
            }
    if "targets" in record.arrays:
        unit = _unit_fields(record.facts["targets_unit"])
        yield {"name": "targets", "description": "The target of each bin's trial.", **unit}
    for name, description in _DESCRIPTIONS.items():
        if name in record.arrays:
            yield {"name": name, "description": description, "unit": _NO_UNIT}


def _description(entry: Entry) -> str:
    wrap = (
        "" if entry["wraps_at"] is None else f" It is an angle that wraps at {entry['wraps_at']}."
    )
    return f"Decoded {entry['name']}. Each row is stamped at the start of its bin.{wrap}"


def _unit_fields(text: str) -> Fields:
    """NWB asks for SI units, so the numbers stay as they are and ``conversion`` leads there."""
    unit = parse_unit(text)
    for words, standard in _SI_UNITS.items():
        if convertible(unit, standard):
            return {"unit": words, "conversion": magnitude(unit, standard).item()}
    return {"unit": _UNIT_WORDS.get(text, text), "conversion": 1.0}


def _series(fields: Fields, record: Record) -> Any:
    import pynwb

    values = record.arrays[fields["name"]]
    is_spatial = fields["name"] == "position" and fields["unit"] in ("meters", _NO_UNIT)
    data: Any = values
    if values.nbytes >= _COMPRESSED_FROM:
        data = pynwb.H5DataIO(values, compression="gzip", compression_opts=1)
    if is_spatial and values.shape[1] <= 3:
        frame = "That of the training data."
        return pynwb.behavior.SpatialSeries(data=data, reference_frame=frame, **fields)
    return pynwb.TimeSeries(data=data, **fields)


def _intervals(name: str, index_name: str, record: Record) -> Any:
    """The table of trials or of epochs: a row for each run of bins with the same trial or epoch.

    It is None if there are none, or if the only trial is the whole result and has no target.
    """
    from hdmf.common import VectorData, VectorIndex
    from pynwb.epoch import TimeIntervals

    numbers, stretch, time = (record.arrays[key] for key in (index_name, "stretch", "time"))
    changes = np.flatnonzero((np.diff(numbers) != 0) | (np.diff(stretch) != 0)) + 1
    runs = spans(np.diff(np.r_[0, changes, len(numbers)]))
    first, stop = runs[numbers[runs[:, 0]] >= 0].T
    is_everything = len(runs) == 1 and index_name == "trial" and "targets" not in record.arrays
    if not len(first) or is_everything:
        return None
    ends = time[stop - 1] + record.facts["bin_size"]
    columns = [
        VectorData(name="start_time", description="Start, in seconds.", data=time[first]),
        VectorData(name="stop_time", description="Stop, in seconds.", data=ends),
    ]
    if index_name == "epoch":
        labels = [record.facts["epoch_names"][number] for number in numbers[first]]
        tags = VectorData(name="tags", description="The epoch's label.", data=labels)
        index = np.arange(1, len(labels) + 1, dtype=np.uint32)
        columns += [tags, VectorIndex(name="tags_index", data=index, target=tags)]
    elif "targets" in record.arrays:
        description = f"The target, in {record.facts['targets_unit']}."
        columns += [
            VectorData(name=target_title(axis), description=description, data=targets)
            for axis, targets in enumerate(record.arrays["targets"][first].T)
        ]
    return TimeIntervals(name=name, description=f"The {name} that were decoded.", columns=columns)


def read(path: Path) -> Record:
    """The record in a file that `write` wrote."""
    with opened(path) as content:
        facts = facts_from_json(content.notes, path)
        series = content.processing[_MODULE].data_interfaces
        keys = variable_keys(facts)
        names = (*keys, *(f"{key}_covariance" for key in keys), "targets", *_DESCRIPTIONS)
        arrays = {name: series[name].data[:] for name in names if name in series}
        stamps, start = series["stretch"].timestamps, series["stretch"].starting_time
        times = _even_times(start, facts) if stamps is None else stamps[:]
        return Record(facts, arrays | {"time": times})
