"""The spikes of a sorted folder, and the rate at which their times were counted."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from neo_decoders.io.options import ticks_per_second
from neo_decoders.io.text.cells import decode

SPIKE_FILES = ("spike_times.npy", "spike_clusters.npy", "spike_templates.npy")

_RATE_LINE = re.compile(
    r"^\s*sample_rate\s*=\s*(?:[\w.]+\()?\s*(\d[\d_]*\.?\d*(?:e\+?\d+)?)\s*\)?\s*;?\s*(?:#.*)?$",
    re.IGNORECASE | re.MULTILINE,
)
_SLOWEST_RATE = 5000  # Hz; a slower time_unit is meant for another file


class Sorting(NamedTuple):
    """For each spike: its time in samples, its cluster, and its template if the folder has them."""

    ticks: np.ndarray
    clusters: np.ndarray
    templates: np.ndarray | None


def load_sorting(folder: Path) -> Sorting:
    """Before curation there may be no clusters; the templates then stand for them."""
    ticks, clusters, templates = (_vector(folder / name) for name in SPIKE_FILES)
    clusters = templates if clusters is None else clusters
    if ticks is None or clusters is None:
        raise ValueError(
            f"{folder} lacks {SPIKE_FILES[ticks is not None]}, so its spikes are not known. Copy "
            "the sorter's whole folder."
        )
    if len(clusters) != len(ticks):
        raise ValueError(
            f"{folder.name} has {len(ticks):,} spike times but a cluster for {len(clusters):,} "
            "spikes, so its files come from different runs of the sorter. Copy them again."
        )
    fits = templates is not None and len(templates) == len(ticks)
    return Sorting(ticks.astype(float), clusters.astype(np.int64), templates if fits else None)


def _vector(path: Path) -> np.ndarray | None:
    """MATLAB has no vectors, and writes a column."""
    if not path.is_file():
        return None
    try:
        values = np.load(path, allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise ValueError(f"{path} cannot be read ({error}). Copy it again.") from error
    is_vector = values.size == max(values.shape, default=1) or not values.size
    if values.dtype.kind not in "iuf" or not is_vector or not np.isfinite(values).all():
        raise ValueError(
            f"{path} holds {values.dtype} of shape {values.shape}, and should have one finite "
            "number for each spike. Copy it again from the sorter's folder."
        )
    return values.ravel()


def stated_rate(folder: Path) -> float | None:
    """The ``sample_rate`` in ``params.py``, which is searched as text and never run."""
    path = folder / "params.py"
    found = _RATE_LINE.findall(decode(path, None)[0]) if path.is_file() else []
    return (float(found[-1].replace("_", "")) or None) if found else None


def rate_of(
    folder: Path, spikes: Sorting, spike_time_unit: Any, sampling_rate: Any, time_unit: Any
) -> float:
    """How many of the stored ticks make a second: as the user says, else as the folder does."""
    if spike_time_unit is not None:
        return ticks_per_second(spike_time_unit, "spike_time_unit")
    if (spikes.ticks % 1).any():
        raise ValueError(
            f"The spike times of {folder.name} are not whole numbers, so they do not count "
            "samples. Give their unit, as in spike_time_unit='s'."
        )
    if sampling_rate is not None:
        return ticks_per_second(sampling_rate, "sampling_rate")
    if stated := stated_rate(folder):
        return stated
    if time_unit is not None and (rate := ticks_per_second(time_unit)) >= _SLOWEST_RATE:
        return rate
    fault = "no sample_rate in its params.py" if (folder / "params.py").exists() else "no params.py"
    raise ValueError(
        f"{folder.name} has {fault}, so the sampling rate of its spike times is not known. Give "
        "the rate of the recording, as in spike_time_unit='30kHz'."
    )
