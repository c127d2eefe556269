"""A series of binned counts, as a regular signal for each unbroken run of bins."""

from itertools import pairwise

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.conventions import make_counts
from neo_decoders.data.timeline import places
from neo_decoders.io.nwb.series import Catalogue, Series

_USUAL_NAMES = ("counts", "binned_spikes", "spike_counts", "threshold_crossings")


def default_counts(catalogue: Catalogue) -> str | None:
    """The one series that is named as counts usually are."""
    found = [path for path in catalogue.parts if path.split("/")[-1].lower() in _USUAL_NAMES]
    return found[0] if len(found) == 1 else None


def count_signals(series: Series, invalid: np.ndarray) -> list[neo.AnalogSignal]:
    """The ``counts`` signal of each run. A bin that touches an `invalid` interval is NaN."""
    if not series.interval > 0:
        raise ValueError(f"The timestamps of {series.name} give no bin size. Name another series.")
    breaks = np.flatnonzero(np.diff(series.times) > 1.5 * series.interval) + 1
    edges = np.r_[0, breaks, len(series.times)]
    bin_size = series.interval if series.rate else _bin_size(series, edges)
    values = series.values.astype(np.float32) if len(invalid) else series.values
    for start, stop in invalid:
        values[(series.times + bin_size > start + 1e-9) & (series.times < stop - 1e-9)] = np.nan
    return [
        make_counts(
            values[start:stop],
            bin_size=bin_size * pq.s,
            t_start=series.times[start] * pq.s,
            unit_ids=series.columns,
        )
        for start, stop in pairwise(edges)
    ]


def _bin_size(series: Series, edges: np.ndarray) -> float:
    """The roundest period that fits the timestamps about as well as the best one does."""
    lengths = np.diff(edges)
    steps, elapsed = places(lengths), series.times - np.repeat(series.times[edges[:-1]], lengths)
    best = float(steps @ elapsed / np.square(steps, dtype=float).sum())

    def miss(period: float) -> float:
        return float(np.abs(elapsed - steps * period).max())

    if miss(best) > best / 2:
        raise ValueError(
            f"The timestamps of {series.name} stray by up to {miss(best) / best:.1f} bins from an "
            "even grid, so it does not hold binned counts. Name another series with counts=."
        )
    allowed = min(2 * miss(best) + 1e-9, best / 2)
    rounded = (float(f"{best:.{digits}g}") for digits in range(1, 16))
    return next((period for period in rounded if miss(period) <= allowed), best)
