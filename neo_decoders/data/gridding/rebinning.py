"""Neural data that came binned, put in the same bins or in wider ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.conventions import column_ids
from neo_decoders.data.features import FEATURE_NOTES, Features
from neo_decoders.data.units import magnitude, unit_name, whole_bins
from neo_decoders.data.windows import Span, Window, mostly_observed
from neo_decoders.errors import listing

_CELLS_JUDGED = 200_000


@dataclass(frozen=True)
class Prebinned:
    """One stretch's ``counts`` signal."""

    signal: neo.AnalogSignal

    @cached_property
    def unit_ids(self) -> tuple[str, ...]:
        return column_ids(self.signal)

    @cached_property
    def period(self) -> float:
        return magnitude(self.signal.sampling_period, pq.s).item()

    @cached_property
    def span(self) -> Span:
        """Neo's own ``t_stop`` may be in float32."""
        start = magnitude(self.signal.t_start, pq.s).item()
        return start, start + len(self.signal) * self.period


def rebin(
    stretches: Sequence[Prebinned], unit_ids: Sequence[str], windows: Sequence[Window], width: float
) -> tuple[np.ndarray, Features]:
    """(bins, units) values in bins that are whole multiples of their own, and what they hold."""
    features = _features(stretches)
    periods = dict.fromkeys(each.period for each in stretches)
    factors = {period: whole_bins(width * pq.s, period, "bin_size") for period in periods}
    parts = [
        _in_window(each, window, factors[each.period], features)
        for each, window in zip(stretches, windows, strict=True)
    ]
    features = features.in_wider_bins(max(factors.values()))
    if all(each.unit_ids == tuple(unit_ids) for each in stretches):
        return parts[0] if len(parts) == 1 else np.concatenate(parts), features
    joined = np.full((windows[-1].rows.stop, len(unit_ids)), np.nan)
    columns = {name: column for column, name in enumerate(unit_ids)}
    for each, window, part in zip(stretches, windows, parts, strict=True):
        joined[window.rows, [columns[name] for name in each.unit_ids]] = part
    return joined, features


def _features(stretches: Sequence[Prebinned]) -> Features:
    """What the signals say that they hold. Bare numbers are judged all together."""
    found = [Features.of_signal(each.signal) for each in _distinct(stretches)]
    stated = [each for each in found if each.stated]
    if len({(each.kind, each.smoothing) for each in stated}) > 1:
        raise ValueError(
            f"The Segments hold different things: {listing(dict.fromkeys(map(str, stated)))}. "
            "Give them all the same kind of neural data."
        )
    if stated or len(stretches) == 1:
        return (stated or found)[0]
    step = sum(each.signal.size for each in stretches) // _CELLS_JUDGED + 1
    sample = np.concatenate([each.signal.magnitude[::step].ravel() for each in stretches])
    judged = Features.of(sample[:, None], None, stretches[0].period)
    return judged._replace(smoothing=found[0].smoothing)


def _distinct(stretches: Sequence[Prebinned]) -> list[Prebinned]:
    """One of the stretches for each unit and annotations that they have."""

    def claims(signal: neo.AnalogSignal) -> str:
        return f"{unit_name(signal)} {[signal.annotations.get(key) for key in FEATURE_NOTES]}"

    return list({claims(each.signal): each for each in stretches}.values())


def _in_window(stretch: Prebinned, window: Window, factor: int, features: Features) -> np.ndarray:
    first = round((window.start - stretch.span[0]) / stretch.period)
    values = stretch.signal.magnitude[first : first + window.n_bins * factor]
    values = np.asarray(features.in_units(pq.Quantity(values, stretch.signal.dimensionality)))
    return _widened(values, factor, features.averaged)


def _widened(values: np.ndarray, factor: int, averaged: bool) -> np.ndarray:
    """The sum or mean of each `factor` rows. Where a few are NaN, the others stand in for them."""
    if factor == 1:
        return values
    groups, whole = values.reshape(-1, factor, values.shape[1]), values.dtype.kind != "f"
    sums = groups.sum(axis=1, dtype=np.result_type(values.dtype, np.int32 if whole else np.float32))
    if not whole and np.isnan(sums).any():
        rows, columns = np.nonzero(np.isnan(sums))
        partial = groups[rows, :, columns]
        share = 1 - np.isnan(partial).mean(axis=1)
        share[~mostly_observed(share)] = np.nan
        sums[rows, columns] = np.nansum(partial, axis=1) / share
    return sums / factor if averaged else sums
