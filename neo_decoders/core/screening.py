"""What a fit leaves out of its data: artefact bins, and units that are useless or repeat others.

A near copy is a unit that nearly always equals another or a sum of others, such as one neuron that
was sorted twice. Their difference is zero in almost every bin. A model that sees both takes that
for a signal without noise, and is thrown far off when they part.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, lapack

from neo_decoders.core.steps import artefact_message
from neo_decoders.data.binned import Binned
from neo_decoders.data.features import Features
from neo_decoders.exceptions import InputError
from neo_decoders.filters.compiled import compilable
from neo_decoders.filters.units.artefacts import SpikeScale, find_artefacts
from neo_decoders.filters.units.baseline import BlockStatistics, summarise
from neo_decoders.messages import listing
from neo_decoders.notes import warn

# These were chosen by hand. Distinct neurons are far from both shares, so neither is delicate.
_LEAST_OWN_SHARE = 0.1  # of a unit's variance, which the other units do not explain
_MOST_APART = 0.1  # of the bins in which any of the units is active
_MOST_SOURCES = 5  # the units that a sorter may find on one channel
_BINS_SAMPLED, _BINS_A_UNIT = 1000, 4  # the least that the regression gets
_RIDGE = 1e-4  # keeps the correlations of exact copies invertible
_TRIMMING_ROUNDS = 5
_ROWS_AT_ONCE = 8192


class Screening(NamedTuple):
    """The reason in words for each unit that is left out, and which of them repeat others."""

    left_out: dict[str, str]
    duplicates: tuple[str, ...] = ()
    near_copies: tuple[str, ...] = ()


def summary_of(counts: np.ndarray, bin_size: float) -> BlockStatistics:
    """The block statistics of raw (bins, units) counts of any type."""
    starts = range(0, len(counts), _ROWS_AT_ONCE)
    chunks = (compilable(counts[start : start + _ROWS_AT_ONCE]) for start in starts)
    return summarise(chunks, len(counts), bin_size)


def without_artefacts(data: Binned, *, reject: bool = True) -> tuple[Binned, BlockStatistics]:
    """`data` with NaN in its artefact bins, which are reported, and the summary of what is left."""
    bin_size = float(data.bin_size)
    blocks = summary_of(data.counts, bin_size)
    if not reject or np.isinf(blocks.square).any():  # preprocessing refuses infinite values
        return data, blocks
    bins, columns = find_artefacts(
        data.counts, blocks, SpikeScale.of(data.kind, bin_size), bin_size
    )
    if not len(bins):
        return data, blocks
    units = [data.unit_ids[column] for column in columns]
    message = artefact_message(len(bins), data.times.magnitude[bins], units)
    warn("left out", "artefacts", message, units)
    counts = data.counts.astype(np.result_type(data.counts, np.float32))
    counts[bins] = np.nan
    features = data.features
    if not (features.stated or features.smoothing):  # one odd value may have hidden their kind
        features = Features.of(counts, None, bin_size)
    return replace(data, counts=counts, features=features), summary_of(counts, bin_size)


def screen(
    counts: np.ndarray,
    unit_ids: Sequence[str],
    blocks: BlockStatistics,
    *,
    spiking: bool,
    near: bool,
) -> Screening:
    """The units that are unobserved, silent, constant or duplicates, and with `near` near copies.

    Of two duplicates the later column goes, which cannot change the fit. Of two near copies it
    could, so there the later id goes, whatever the order of the columns.
    """
    lowest, highest = blocks.lowest.min(axis=0), blocks.highest.max(axis=0)
    n_seen, totals = blocks.n_seen.sum(axis=0), blocks.total.sum(axis=0)
    n_recorded = len(counts)
    if n_seen.min(initial=n_recorded) < n_recorded:
        n_recorded -= int(np.isnan(np.fmax.reduce(counts, axis=1)).sum())

    reasons, duplicates, alike = {}, [], dict[tuple[float, float], list[int]]()
    for column in range(len(unit_ids)):
        if 2 * n_seen[column] <= n_recorded:
            reasons[column] = "mostly unobserved"
        elif lowest[column] == highest[column]:
            reasons[column] = "constant" if highest[column] else "silent"
        else:
            earlier = alike.setdefault((totals[column], highest[column]), [])
            twin = next((other for other in earlier if _same(counts, column, other)), None)
            if twin is None:
                earlier.append(column)
            else:
                reasons[column] = f"duplicate of {unit_ids[twin]}"
                duplicates.append(unit_ids[column])
    left_out = {unit_ids[column]: reason for column, reason in reasons.items()}
    order = sorted(range(len(unit_ids)), key=lambda column: _natural(unit_ids[column]))
    kept = np.array([column for column in order if column not in reasons], np.int64)
    copies = {
        unit_ids[column]: f"all but repeats {' and '.join(unit_ids[each] for each in sources)}"
        for column, sources in (_near_copies(counts, kept, spiking) if near else ())
    }
    return Screening(left_out | copies, tuple(duplicates), tuple(copies))


def report_screening(left_out: dict[str, str], n_units: int, n_bins: int) -> None:
    """Warn of the units that a fit leaves out, or refuse a fit that has none left."""
    if len(left_out) == n_units:
        raise InputError(
            f"No unit can be used: they are {listing(sorted(set(left_out.values())))}. Check that "
            "the counts are the right ones.",
            subjects=left_out,
        )
    if left_out:
        units = listing((f"{unit} ({reason})" for unit, reason in left_out.items()), 40)
        message = f"Left out {len(left_out)} of {n_units} units: {units}."
        warn("left out", "unused_units", message, left_out)
    if n_units - len(left_out) > n_bins:
        warn(
            "questioned",
            "more_units_than_bins",
            f"There are more units ({n_units - len(left_out)}) than bins ({n_bins}), so the fit "
            "leans on regularisation. Train on more data if you can.",
        )


def explained_by_others(scatter: np.ndarray) -> np.ndarray:
    """(units,) whether a unit may be a near copy or have one, by the units' scatter matrix."""
    factor = cholesky(_correlation(scatter)[0], check_finite=False)
    root, _ = lapack.dtrtri(factor, overwrite_c=True)  # the inverse correlation is root rootᵀ
    return np.einsum("ij,ij->i", root, root) > 1 / _LEAST_OWN_SHARE


@lru_cache(maxsize=4096)
def _natural(unit_id: str) -> tuple[str, ...]:
    """A sort key under which ch2 comes before ch10."""
    parts = re.split(r"(\d+)", unit_id)
    return tuple(part.zfill(20) if part.isdigit() else part for part in parts)


def _same(counts: np.ndarray, first: int, second: int) -> bool:
    return all(
        np.array_equal(rows[:, first], rows[:, second], equal_nan=True)
        for rows in (counts[:256], counts)  # most pairs differ early
    )


def _near_copies(
    counts: np.ndarray, columns: np.ndarray, spiking: bool
) -> Iterator[tuple[int, np.ndarray]]:
    """Each of `columns` that nearly always is a weighted sum of a few others, and those.

    A regression on a sample of the (bins, units) counts proposes weights, and all the bins decide.
    """
    if len(columns) < 2 or len(counts) < _BINS_A_UNIT * len(columns):
        return
    stride = max(len(counts) // max(_BINS_SAMPLED, _BINS_A_UNIT * len(columns)), 1)
    sample = counts[::stride].take(columns, axis=1).astype(np.float64)
    sample[~np.isfinite(sample)] = 0
    for place, weights in _proposals(sample, spiking):
        sources = np.flatnonzero(weights)
        if 0 < len(sources) <= _MOST_SOURCES:
            own, terms = counts[:, columns[place]], counts[:, columns[sources]] * weights[sources]
            if _nearly_always_sum(own, terms):
                members = columns[[place, *sources]]
                sizes = np.nansum(np.abs([own, *terms.T]), axis=1)
                copy = sizes.argmax() if len(sources) > 1 else 0  # a sum is larger than its parts
                yield int(members[copy]), np.sort(np.delete(members, copy))


def _proposals(sample: np.ndarray, spiking: bool) -> Iterator[tuple[np.intp, np.ndarray]]:
    """Each column that the earlier ones explain, with weights that may give it exactly."""
    centred = sample - sample.mean(axis=0)
    correlation, spread = _correlation(centred.T @ centred)
    explained = np.flatnonzero(np.linalg.cholesky(correlation).diagonal() ** 2 < _LEAST_OWN_SHARE)
    if not len(explained):
        return
    # Copies of one unit would share its weight, so only the others are regressed on.
    basis = np.setdiff1d(np.arange(len(spread)), explained)
    betas = np.zeros((len(explained), len(spread)))
    betas[:, basis] = np.linalg.solve(
        correlation[np.ix_(basis, basis)], correlation[np.ix_(basis, explained)]
    ).T
    weights = betas * spread[explained, None] / spread

    # A near copy's residual is in a few bins, where Gaussian noise has a median of 0.67 of its RMS.
    residuals = np.abs(centred[:, explained] - centred @ weights.T)
    rms = np.sqrt((residuals**2).mean(axis=0))
    is_promising = np.median(residuals, axis=0) < 0.4 * rms
    if len(explained) <= len(basis):  # else the data is of low rank, and no unit is to blame
        is_promising |= rms * np.sqrt(len(sample)) < np.sqrt(_RIDGE) * spread[explained]
    for row, place in enumerate(explained):
        whole = np.round(weights[row])  # spikes that are counted twice have whole weights
        used = np.flatnonzero(whole)
        if spiking and _nearly_always_sum(sample[:, place], sample[:, used] * whole[used]):
            yield place, whole
        elif is_promising[row]:
            sources = basis[np.argsort(-np.abs(betas[row, basis]))[:_MOST_SOURCES]]
            trimmed = np.zeros(len(spread))
            scaled = sample[:, sources] / spread[sources], sample[:, place] / spread[place]
            trimmed[sources] = _trimmed_least_squares(*scaled) * spread[place] / spread[sources]
            yield place, trimmed


def _trimmed_least_squares(inputs: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Weights that ignore the worst fitting of the active rows. Those of rounding's size are 0."""
    active = (target != 0) | inputs.any(axis=1)
    inputs, target = inputs[active], target[active]
    rows = np.ones(len(target), dtype=bool)
    for _ in range(_TRIMMING_ROUNDS):
        weights = np.linalg.lstsq(inputs[rows], target[rows])[0]
        errors = np.abs(target - inputs @ weights)
        rows = errors <= np.quantile(errors, 1 - 2 * _MOST_APART)
    return np.where(np.abs(weights) > 1e-6, weights, 0)


def _correlation(scatter: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An invertible correlation matrix, in which a flat unit stands alone, and the spreads."""
    spread = np.sqrt(np.where(scatter.diagonal() > 0, scatter.diagonal(), np.inf))
    correlation = scatter / np.outer(spread, spread)
    np.fill_diagonal(correlation, 1 + _RIDGE)
    return correlation, spread


def _nearly_always_sum(own: np.ndarray, terms: np.ndarray) -> bool:
    size = np.abs(own) + np.abs(terms).sum(axis=1)
    apart = np.abs(own - terms.sum(axis=1)) > 1e-6 * size  # beyond single precision's rounding
    return bool(apart.sum() < _MOST_APART * (size > 0).sum())
