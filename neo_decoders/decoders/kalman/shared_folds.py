"""Kalman fits for many folds from one pass over the data.

A fold's training statistics are those of the whole recording less those of the fold, and of the
few bins after it whose lag or difference would reach into it. The result is that of a plain fit.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from neo_decoders.core.intake.order import compilable
from neo_decoders.core.intake.stages import Select
from neo_decoders.core.learning.screening import report_screening, screen
from neo_decoders.core.learning.statistics import check_enough, transition_moments
from neo_decoders.core.learning.training import Training, known
from neo_decoders.core.record import FitRecord
from neo_decoders.filters.moments import Moments
from neo_decoders.filters.units.copies import explained_by_others
from neo_decoders.filters.units.rare_units import rare_units

Span = tuple[int, int]


def fold_statistics(
    whole: FitRecord, training: Training, state: Sequence[str], spans: Sequence[Span]
) -> Iterator[tuple[FitRecord, Moments, Moments]]:
    """For each span, the record, transitions and encodings of the other bins.

    One lag must be given, and no count be NaN.
    """
    data, states, differenced = training._data, training.state(state), int("acceleration" in state)
    margin = max(int(whole.lags.max()), differenced)
    gaps = [(start, min(stop + margin, len(data))) for start, stop in spans]
    pieces = _piecewise(training, states, sorted({0, len(data), *np.ravel(gaps).tolist()}))
    empty = Moments.empty(states.shape[1] + training.n_units)
    encodings, transitions = sum(pieces.values(), empty), transition_moments(training, states)
    size = states.shape[1]

    for (start, stop), (_, end) in zip(spans, gaps, strict=True):
        rest = encodings - sum((m for first, m in pieces.items() if start <= first < end), empty)
        check_enough(rest.weight, size + 2)
        suspects = whole.used_columns[_suspects(rest, encodings, size)]
        counts = np.delete(data.counts[:, suspects], slice(start, stop), axis=0)
        useless = screen(counts, [data.unit_ids[column] for column in suspects])
        kept = np.flatnonzero([unit not in useless for unit in whole.used_unit_ids])
        record = whole._replace(left_out=whole.left_out | useless, lags=whole.lags[kept])
        if useless:
            report_screening(record.left_out, len(data.unit_ids), len(counts))
            rest = rest.select(np.r_[:size, size + kept])
        touching = np.zeros(len(data), dtype=bool)
        touching[start : stop + 1 + differenced] = True
        steps = transitions - transition_moments(training, states, touching)
        yield _record_without(record, training, (start, stop), rest), steps, rest


def _record_without(record: FitRecord, training: Training, span: Span, rest: Moments) -> FitRecord:
    """`record` with nothing learnt from the bins of `span`. `rest` are the other bins' moments.

    It decodes that span alone, so it keeps no sample or fingerprint of the rest.
    """
    data, units = training._data, slice(-len(record.lags), None)
    mean, variances = rest.mean[units], rest.scatter.diagonal()[units] / rest.weight
    limits = rare_units(mean, variances, record.bin_size, record.spiking)
    if limits is not None:
        watched = Select(record.used_columns[limits.columns], record.root)
        parts = data.counts[: span[0]], data.counts[span[1] :]
        limits = limits.widened(watched(compilable(part)) for part in parts)
    position = np.delete(training.position, slice(*span), axis=0)
    return record._replace(
        count_mean=mean,
        n_bins=float(len(position)),
        mean_position=np.nanmean(position.T.copy(), axis=1),
        limits=limits,
        sample=None,
        usual=None,
        fingerprint=None,
    )


def _piecewise(training: Training, states: np.ndarray, edges: list[int]) -> dict[int, Moments]:
    """The moments of the rows (x, z) between each two edges, by the first of them."""
    used = training.observed & known(states)
    pieces = dict.fromkeys(edges[:-1], Moments.empty(states.shape[1] + training.n_units))
    for rows, counts in training.chunks():
        for first, last in pairwise(edges):
            start, stop = max(first, rows.start), min(last, rows.stop)
            if start < stop:
                inside, chosen = counts[start - rows.start : stop - rows.start], used[start:stop]
                inside = inside if chosen.all() else inside[chosen]
                pieces[first] += Moments.of(states[start:stop][chosen], inside)
    return pieces


def _suspects(rest: Moments, whole: Moments, n_states: int) -> np.ndarray:
    """The units that look constant or copied without the fold, and so need screening."""
    scatter = rest.scatter[n_states:, n_states:]
    flat = np.diag(scatter) <= 1e-9 * np.diag(whole.scatter)[n_states:]
    return np.flatnonzero(flat | explained_by_others(scatter * np.outer(~flat, ~flat)))
