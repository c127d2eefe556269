"""What series an NWB file has, told from their first rows alone."""

from typing import Any, NamedTuple

import numpy as np
import quantities as pq

from neo_decoders.io.nwb.behaviour import is_of_eyes_or_targets, trackings_of
from neo_decoders.io.nwb.file import array_of, content_of
from neo_decoders.io.nwb.series import Catalogue, sampling_rate, series_unit

_ROWS_SEEN = 2000  # enough to tell counts from other values, and little to fetch


class Glimpse(NamedTuple):
    """A series: its shortest name, its path, its rate in hertz and its first (rows, columns)."""

    name: str
    path: str
    rate: float
    unit: pq.Quantity | None
    first_rows: np.ndarray
    is_electrical: bool


class Survey(NamedTuple):
    """`series` are all but those of eyes and targets. `positions` names each possible position."""

    series: list[Glimpse]
    positions: list[str]


def survey(source: Any) -> Survey:
    """Look into the NWB file at a path, or one that is open."""
    with content_of(source) as content:
        catalogue = Catalogue(content)
        series = [
            _glimpse(catalogue, path)
            for path in catalogue.parts
            if not (catalogue.is_column(path) or is_of_eyes_or_targets(catalogue, path))
        ]
        positions = [
            ",".join(map(catalogue.short_name, tracking.names))
            for tracking in trackings_of(catalogue, "position")
        ]
        return Survey(series, positions)


def _glimpse(catalogue: Catalogue, path: str) -> Glimpse:
    parts = catalogue.parts[path]
    return Glimpse(
        catalogue.short_name(path),
        path,
        sampling_rate(parts[0]),
        series_unit(parts[0]),
        np.column_stack([array_of(part)[:_ROWS_SEEN] for part in parts]),
        hasattr(parts[0], "electrodes"),
    )
