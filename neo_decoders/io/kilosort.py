"""The folders that Kilosort writes and Phy curates.

Neo's ``PhyIO`` needs files that are often missing, and fails on the column of times that MATLAB
writes. Trains have the names and annotations that it gives them.
"""

import re
import zlib
from collections import Counter
from contextlib import suppress
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.assembly.assembler import spike_segments
from neo_decoders.data.assembly.series import SpikeTimes
from neo_decoders.exceptions import InputError
from neo_decoders.io.acquisition.parts import group_indices
from neo_decoders.io.acquisition.selection import note_noise
from neo_decoders.io.options import as_text, ticks_per_second
from neo_decoders.io.reader import Reader
from neo_decoders.io.text.sniffing import decode, split_rows
from neo_decoders.io.unit_annotations import as_annotations
from neo_decoders.messages import check_choice, listing, spell
from neo_decoders.notes import note

SPIKE_FILES = ("spike_times.npy", "spike_clusters.npy", "spike_templates.npy")

_TABLE = re.compile(r"cluster_.*\.[ct]sv", re.IGNORECASE)
_NEO_NAMES = {"kslabel": "quality"}
_UNLABELLED = "unsorted"
_KEPT_LABELS = {"good": ["good"], "sorted": ["good"], "mua": ["mua"], "good,mua": ["good", "mua"]}
# Such as `sample_rate = 30000.` or `sample_rate = np.float64(3e4)  # Hz`.
_RATE_LINE = re.compile(
    r"^\s*sample_rate\s*=\s*(?:[\w.]+\()?\s*(\d[\d_]*\.?\d*(?:e\+?\d+)?)\s*\)?\s*;?\s*(?:#.*)?$",
    re.IGNORECASE | re.MULTILINE,
)
# Hz, chosen by hand. Nobody sorts spikes from slower samples, so a time_unit such as ms must be
# meant for the behaviour file.
_SLOWEST_RATE = 5000
_FINGERPRINTED_SPIKES = 10_000  # saved decoders hold the fingerprint, so this cannot change

Columns = dict[str, list[Any]]


class Sorting(NamedTuple):
    """For each spike: its time in samples, its cluster, and its template if the folder has them."""

    ticks: np.ndarray
    clusters: np.ndarray
    templates: np.ndarray | None


def recognises(path: Path) -> bool:
    """Whether this is a folder with ``spike_times.npy``, or that folder's ``params.py``."""
    return (_folder(path) / SPIKE_FILES[0]).is_file()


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
    labels = labels_of(columns, len(members))
    kept = _choose(folder, labels, sorting)
    if sorting != "with-noise":
        note_noise(
            f"unit {n}" for n, label in zip(members, labels, strict=True) if label == "noise"
        )
    rows_of = list(compress(members.values(), kept))
    rows_of = [rows[np.argsort(spikes.ticks[rows], kind="stable")] for rows in rows_of]
    annotations = list(compress(as_annotations(columns), kept))
    times = SpikeTimes(
        unit_ids=[f"unit {own['cluster_id']}" for own in annotations],
        pieces=[[spikes.ticks[rows] / rate for rows in rows_of]],
        spans=[(spikes.ticks.min(initial=0) / rate, spikes.ticks.max(initial=0) / rate)],
        ends_with_spikes=True,
    )
    [segment] = spike_segments(times)
    for train, rows, own in zip(segment.spiketrains, rows_of, annotations, strict=True):
        _annotate(train, own, rate, None if spikes.templates is None else spikes.templates[rows])
    block = neo.Block(name=folder.name, file_origin=str(folder))
    block.annotate(origin={"sorting": _fingerprint(spikes)})
    block.segments.append(segment)
    return block


def files_of(path: Path) -> list[Path]:
    """The files that `read` opens. The voltage and the features beside them are not among them."""
    folder = _folder(path)
    named = (folder / name for name in (*SPIKE_FILES, "params.py"))
    return [*filter(Path.is_file, named), *cluster_tables(folder)]


READER = Reader("kilosort", recognises, read, files_of)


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


def _folder(path: Path) -> Path:
    return path.parent if path.name == "params.py" else path


def _choose(folder: Path, labels: list[str], sorting: str) -> list[bool]:
    if sorting in _KEPT_LABELS:
        kept = [label in _KEPT_LABELS[sorting] for label in labels]
    else:
        kept = [sorting == "with-noise" or label != "noise" for label in labels]
    if labels and not any(kept):
        counted = listing(f"{count} {label}" for label, count in Counter(labels).items())
        raise InputError(
            f"{spell('sorting', sorting)} leaves none of the clusters of {folder.name} "
            f"({counted}). Labels are in cluster_group.tsv or cluster_KSLabel.tsv. Use "
            f"{spell('sorting', 'with-noise')} to keep all.",
            option="sorting",
        )
    return kept


def _annotate(
    train: neo.SpikeTrain, columns: dict[str, Any], rate: float, templates: np.ndarray | None
) -> None:
    train.sampling_rate = pq.Quantity(rate, pq.Hz)
    train.annotations.update({key: value for key, value in columns.items() if value is not None})
    train.annotations["id"] = str(columns["cluster_id"])
    if templates is not None:
        train.annotations["templates"] = np.unique(templates)
        train.array_annotate(templates=templates)


def _fingerprint(spikes: Sorting) -> str:
    """What tells one run of the sorter from another. Curation does not change it."""
    return f"{zlib.crc32(spikes.ticks[:_FINGERPRINTED_SPIKES].astype('<f8').tobytes()):08x}"


# Spikes, and the rate at which their times were counted


def load_sorting(folder: Path) -> Sorting:
    """Before curation there may be no clusters; the templates then stand for them."""
    ticks, clusters, templates = (_vector(folder / name) for name in SPIKE_FILES)
    if clusters is None and templates is not None:
        clusters = templates
        message = f"{folder.name} has no spike_clusters.npy, so each template was taken as a unit."
        note("guessed", "templates", message)
    if ticks is None or clusters is None:
        raise InputError(
            f"{folder} lacks {SPIKE_FILES[ticks is not None]}, so its spikes are not known. Copy "
            "the sorter's whole folder."
        )
    if len(clusters) != len(ticks):
        raise InputError(
            f"{folder.name} has {len(ticks):,} spike times but a cluster for {len(clusters):,} "
            "spikes, so its files come from different runs of the sorter. Copy them again."
        )
    if templates is not None and len(templates) != len(ticks):
        templates = None
        message = (
            f"spike_templates.npy of {folder.name} has another number of spikes, and was not used."
        )
        note("left out", "templates", message)
    return Sorting(ticks.astype(float), clusters.astype(np.int64), templates)


def _vector(path: Path) -> np.ndarray | None:
    """A number for each spike, or None if there is no such file. MATLAB writes a column."""
    if not path.is_file():
        return None
    try:
        values = np.load(path, allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise InputError(f"{path} cannot be read ({error}). Copy it again.") from error
    is_vector = values.size == max(values.shape, default=1) or not values.size
    if values.dtype.kind not in "iuf" or not is_vector or not np.isfinite(values).all():
        raise InputError(
            f"{path} holds {values.dtype} of shape {values.shape}, and should have one finite "
            "number for each spike. Copy it again from the sorter's folder."
        )
    return values.ravel()


def rate_of(
    folder: Path, spikes: Sorting, spike_time_unit: Any, sampling_rate: Any, time_unit: Any
) -> float:
    """How many of the stored ticks make a second: as the user says, else as the folder does."""
    if spike_time_unit is not None:
        return ticks_per_second(spike_time_unit, "spike_time_unit")
    if (spikes.ticks % 1).any():
        raise InputError(
            f"The spike times of {folder.name} are not whole numbers, so they do not count "
            f"samples. Give their unit, as in {spell('spike_time_unit', 's')}.",
            option="spike_time_unit",
        )
    if sampling_rate is not None:
        return ticks_per_second(sampling_rate, "sampling_rate")
    if stated := stated_rate(folder):
        return stated
    if time_unit is not None and (rate := ticks_per_second(time_unit)) >= _SLOWEST_RATE:
        message = (
            f"{folder.name} states no sampling rate, so {spell('time_unit')} gave it: {rate:g} Hz."
        )
        note("guessed", "spike_time_unit", message)
        return rate
    fault = "no sample_rate in its params.py" if (folder / "params.py").exists() else "no params.py"
    raise InputError(
        f"{folder.name} has {fault}, so the sampling rate of its spike times is not known. Give "
        f"the rate of the recording, as in {spell('spike_time_unit', '30kHz')}.",
        option="spike_time_unit",
    )


def stated_rate(folder: Path) -> float | None:
    """The ``sample_rate`` in ``params.py``, which is searched as text and never run."""
    path = folder / "params.py"
    found = _RATE_LINE.findall(decode(path, None)[0]) if path.is_file() else []
    return (float(found[-1].replace("_", "")) or None) if found else None


# The tables that describe each cluster


def cluster_tables(folder: Path) -> list[Path]:
    """Phy's own labels come last, so that they overrule the summary in ``cluster_info.tsv``."""
    found = [path for path in folder.iterdir() if _TABLE.fullmatch(path.name) and path.is_file()]
    return sorted(found, key=lambda path: (path.stem.lower() == "cluster_group", path.name))


def cluster_columns(folder: Path, clusters: list[int]) -> Columns:
    """The columns of all the tables, with a value or None for each of `clusters`."""
    found: dict[str, dict[int, Any]] = {}
    for path in cluster_tables(folder):
        for name, values in _read_table(path).items():
            found.setdefault(_NEO_NAMES.get(name, name), {}).update(values)
    found.pop("cluster_id", None)
    return {name: list(map(values.get, clusters)) for name, values in found.items()}


def labels_of(columns: Columns, n_clusters: int) -> list[str]:
    """Each cluster's label: Phy's, else Kilosort's. After curation only Kilosort's noise counts."""
    curated, automatic = (
        [str(label or _UNLABELLED).lower() for label in columns.get(name, [None] * n_clusters)]
        for name in ("group", "quality")
    )
    is_curated = "good" in curated or "mua" in curated
    return [
        own if own != _UNLABELLED or (is_curated and other != "noise") else other
        for own, other in zip(curated, automatic, strict=True)
    ]


def _read_table(path: Path) -> dict[str, dict[int, Any]]:
    """By each column's name in lower case, its value for each cluster."""
    rows, _ = split_rows(decode(path, None)[0], path.name, None)
    top = next((n for n, row in enumerate(rows) if _id_place(row.cells) is not None), None)
    if top is None:
        if len(rows) > 1 and "group" in path.name.lower():
            raise InputError(f"{path} has no column cluster_id. Put its header back.")
        return {}
    names, place = [cell.lower() for cell in rows[top].cells], _id_place(rows[top].cells) or 0
    found: dict[str, dict[int, Any]] = {name: {} for name in names if name and name != names[place]}
    for line, cells in rows[top + 1 :]:
        cluster = _value(cells[place]) if place < len(cells) else None
        if not (isinstance(cluster, int | float) and float(cluster).is_integer()):
            raise InputError(f"{path}, line {line} has no cluster's number. Correct or remove it.")
        for name, cell in zip(names, cells, strict=False):
            if name in found and cell:
                found[name][int(cluster)] = _value(cell)
    return found


def _id_place(header: list[str]) -> int | None:
    names = [re.sub(r"\W", "_", cell.lower()) for cell in header]
    return next((names.index(name) for name in ("cluster_id", "id") if name in names), None)


def _value(cell: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(cell)
    return cell
