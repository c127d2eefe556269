"""A series of binned counts, rates or features, as a regular signal for each unbroken run."""

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.clocks import EvenClock, even_clock
from neo_decoders.data.timeline import spans
from neo_decoders.data.units import convertible, unit_name
from neo_decoders.exceptions import InputError
from neo_decoders.io.nwb.catalogue import Catalogue
from neo_decoders.io.nwb.series import Series

_USUAL_NAMES = ("counts", "binned_spikes", "spike_counts", "threshold_crossings")


def default_counts(catalogue: Catalogue) -> str | None:
    """The one series that is named as counts usually are."""
    found = [path for path in catalogue.parts if path.split("/")[-1].lower() in _USUAL_NAMES]
    return found[0] if len(found) == 1 else None


def count_signals(series: Series, kind: str, invalid: np.ndarray) -> list[neo.AnalogSignal]:
    """The ``counts`` signal of each run. A bin that touches an `invalid` interval is NaN."""
    clock = _clock(series, kind)
    values, times = series.values.astype(np.float32) if len(invalid) else series.values, clock.times
    for start, stop in invalid:
        values[(times + clock.step > start + 1e-9) & (times < stop - 1e-9)] = np.nan
    return [
        neo.AnalogSignal(
            values[first:stop],
            units=_unit(series, kind),
            sampling_period=clock.step * pq.s,
            t_start=start * pq.s,
            name="counts",
            array_annotations={"unit_ids": np.array(series.columns)},
            **({} if kind == "counts" else {"kind": kind}),
        )
        for start, (first, stop) in zip(clock.starts, spans(clock.lengths), strict=True)
    ]


def _unit(series: Series, kind: str) -> pq.Quantity:
    """A series that is named as counts but is in hertz, say, is what its unit says."""
    if series.unit is None:
        return pq.dimensionless
    if kind == "rates" and not convertible(series.unit, pq.Hz):
        raise InputError(
            f"{series.name} is in {unit_name(series.unit)}, which is no unit of rates. Name it "
            "with features=."
        )
    return series.unit


def _clock(series: Series, kind: str) -> EvenClock:
    if not series.interval > 0:
        raise InputError(f"The timestamps of {series.name} give no bin size. Name another series.")
    clock = even_clock([series.times], series.rate and series.interval)
    if clock.drift > 0.5:
        raise InputError(
            f"The timestamps of {series.name} stray by up to {clock.drift:.1f} bins from an "
            f"even grid, so it does not hold binned {kind}. Name another series with {kind}=."
        )
    return clock
