"""Kalman fits for many folds from one pass over the data.

A fold's training statistics are those of the whole recording less those of the fold, and of the
few bins after it whose lag or difference would reach into it. The result is that of a plain fit.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from neo_decoders.data.binned import Binned
from neo_decoders.decoders.fitting import set_up
from neo_decoders.decoders.screening import report_screening, screen
from neo_decoders.decoders.statistics import check_enough, transition_moments
from neo_decoders.decoders.training import Training, known
from neo_decoders.filters.moments import Moments

if TYPE_CHECKING:
    from neo_decoders.decoders.kalman import Kalman

Model = TypeVar("Model", bound="Kalman")
Span = tuple[int, int]


def fit_without(decoder: Model, data: Binned, spans: Sequence[Span]) -> Iterator[Model]:
    """For each span, a fit to the other bins. One lag must be given, and no count be NaN."""
    whole = decoder.clone()
    training = set_up(whole, data)
    states, differenced = training.state(whole.state_), int("acceleration" in whole.state_)
    margin = max(int(whole.lag_bins_.max()), differenced)
    gaps = [(start, min(stop + margin, len(data))) for start, stop in spans]
    pieces = _piecewise(training, states, sorted({0, len(data), *np.ravel(gaps).tolist()}))
    empty = Moments.empty(states.shape[1] + training.n_units)
    encodings, transitions = sum(pieces.values(), empty), transition_moments(training, states)
    columns = np.flatnonzero([unit not in whole.left_out_ for unit in data.unit_ids])

    for (start, stop), (_, end) in zip(spans, gaps, strict=True):
        rest = encodings - sum((m for first, m in pieces.items() if start <= first < end), empty)
        check_enough(rest.weight, states.shape[1] + 2)
        suspects = columns[_suspects(rest, encodings, states.shape[1])]
        counts = np.delete(data.counts[:, suspects], slice(start, stop), axis=0)
        useless = screen(counts, [data.unit_ids[column] for column in suspects])

        fitted = copy.copy(whole)
        kept = np.flatnonzero([unit not in useless for unit in whole.used_unit_ids_])
        fitted.left_out_, fitted.lag_bins_ = whole.left_out_ | useless, whole.lag_bins_[kept]
        if useless:
            report_screening(fitted.left_out_, len(data.unit_ids), len(counts))
            rest = rest.select(np.r_[: states.shape[1], states.shape[1] + kept])
        fitted.count_mean_ = rest.mean[states.shape[1] :]
        position = np.delete(training.position, slice(start, stop), axis=0)
        fitted.mean_position_ = np.nanmean(position.T.copy(), axis=1)
        touching = np.zeros(len(data), dtype=bool)
        touching[start : stop + 1 + differenced] = True
        fitted._solve(transitions - transition_moments(training, states, touching), rest)
        fitted.prepare()
        yield fitted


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
    """The units that look constant or duplicated without the fold, and so need screening."""
    scatter = rest.scatter[n_states:, n_states:]
    spread = np.diag(scatter)
    flat = spread <= 1e-9 * np.diag(whole.scatter)[n_states:]
    alike = scatter**2 >= (1 - 1e-6) * np.outer(spread, spread)
    return np.flatnonzero(flat | (alike[:, ~flat].sum(axis=1) > 1))
