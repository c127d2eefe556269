"""The folders that Kilosort writes and Phy curates.

Neo's ``PhyIO`` needs files that are often missing, and fails on the column of times that MATLAB
writes. Trains have the names and annotations that it gives them.
"""

import zlib
from collections import Counter
from pathlib import Path
from typing import Any

import neo
import numpy as np

from neo_decoders.errors import check_choice, listing
from neo_decoders.io.acquisition.parts import group_indices
from neo_decoders.io.kilosort.clusters import cluster_columns, cluster_tables, labels_of
from neo_decoders.io.kilosort.spikes import SPIKE_FILES, Sorting, load_sorting, rate_of, stated_rate
from neo_decoders.io.options import as_text
from neo_decoders.io.placing import SPAN_FROM_SPIKES
from neo_decoders.io.reader import Reader
from neo_decoders.io.trains import spike_train
from neo_decoders.io.unit_columns import as_annotations

_KEPT_LABELS = {"good": ["good"], "sorted": ["good"], "mua": ["mua"], "good,mua": ["good", "mua"]}
_FINGERPRINTED_SPIKES = 10_000


def recognises(path: Path) -> bool:
    """Whether this is a folder with ``spike_times.npy``, or that folder's ``params.py``."""
    return (_folder(path) / SPIKE_FILES[0]).is_file()


def _folder(path: Path) -> Path:
    return path.parent if path.name == "params.py" else path


def files_of(path: Path) -> list[Path]:
    """The files that `read` opens. The voltage and the features beside them are not among them."""
    folder = _folder(path)
    named = (folder / name for name in (*SPIKE_FILES, "params.py"))
    return [*filter(Path.is_file, named), *cluster_tables(folder)]


def missing_options(path: Path) -> dict[str, str]:
    """The options without which the folder cannot be read, with a word for each value."""
    return {} if stated_rate(_folder(path)) else {"spike_time_unit": "RATE"}


def describe(path: Path) -> dict[str, Any]:
    """What can be said of a folder without its sampling rate."""
    folder = _folder(path)
    clusters = load_sorting(folder).clusters
    numbers = np.unique(clusters).tolist()
    labels = Counter(labels_of(cluster_columns(folder, numbers), len(numbers)))
    return {"n_spikes": len(clusters), "n_clusters": len(numbers), "labels": dict(labels)}


def read(
    path: Path,
    *,
    sorting: str = "all",
    spike_time_unit: Any = None,
    sampling_rate: Any = None,
    time_unit: Any = None,
) -> neo.Block:
    """Read a sorted folder as one Segment, with a train for each cluster.

    Parameters
    ----------
    sorting
        ``"all"`` (without noise), ``"good"`` or ``"sorted"``, ``"mua"``, ``"good,mua"``, or
        ``"with-noise"``.
    spike_time_unit, sampling_rate
        The rate at which spike times were counted, such as ``"30 kHz"``, in place of that in
        ``params.py``. Beside a behaviour file, `sampling_rate` is that file's.
    time_unit
        The same, if nothing else gives it. It also holds for any second file.
    """
    sorting = as_text("sorting", sorting)
    check_choice("sorting", sorting, ("all", *_KEPT_LABELS, "with-noise"))
    folder = _folder(Path(path))
    spikes = load_sorting(folder)
    rate = rate_of(folder, spikes, spike_time_unit, sampling_rate, time_unit)
    members = group_indices(spikes.clusters)
    columns = {"cluster_id": list(members)} | cluster_columns(folder, list(members))
    kept = _choose(folder, labels_of(columns, len(members)), sorting)
    span = np.array([spikes.ticks.min(initial=0), spikes.ticks.max(initial=0)]) / rate
    segment = neo.Segment(**{SPAN_FROM_SPIKES: True})
    segment.spiketrains = [
        _train(spikes, rows, rate, span, notes)
        for rows, notes, is_kept in zip(
            members.values(), as_annotations(columns), kept, strict=True
        )
        if is_kept
    ]
    block = neo.Block(name=folder.name, file_origin=str(folder))
    block.annotate(origin={"sorting": _fingerprint(spikes)})
    block.segments.append(segment)
    return block


def _choose(folder: Path, labels: list[str], sorting: str) -> list[bool]:
    if sorting in _KEPT_LABELS:
        kept = [label in _KEPT_LABELS[sorting] for label in labels]
    else:
        kept = [sorting == "with-noise" or label != "noise" for label in labels]
    if labels and not any(kept):
        counted = listing(f"{count} {label}" for label, count in Counter(labels).items())
        raise ValueError(
            f"sorting={sorting!r} leaves none of the clusters of {folder.name} ({counted}). Labels "
            "are in cluster_group.tsv or cluster_KSLabel.tsv. Use sorting='with-noise' to keep all."
        )
    return kept


def _train(
    spikes: Sorting, rows: np.ndarray, rate: float, span: np.ndarray, notes: dict[str, Any]
) -> neo.SpikeTrain:
    rows, number = rows[np.argsort(spikes.ticks[rows], kind="stable")], notes["cluster_id"]
    known = {key: value for key, value in notes.items() if value is not None} | {"id": str(number)}
    train = spike_train(spikes.ticks[rows] / rate, tuple(span), f"unit {number}", known, rate)
    if spikes.templates is not None:
        train.annotations["templates"] = np.unique(spikes.templates[rows])
        train.array_annotate(templates=spikes.templates[rows])
    return train


def _fingerprint(spikes: Sorting) -> str:
    """What tells one run of the sorter from another. Curation does not change it."""
    return f"{zlib.crc32(spikes.ticks[:_FINGERPRINTED_SPIKES].astype('<f8').tobytes()):08x}"


READER = Reader("kilosort", recognises, read, files_of)
