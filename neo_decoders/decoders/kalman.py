"""The Kalman filter of Wu et al. (2002), and its velocity-only form.

Kalman fits for many folds from one pass over the data.

A fold's training statistics are those of the whole recording less those of the fold, and of the
few bins after it whose lag or difference would reach into it. The result is that of a plain fit.

The Kalman filter, and its fits to many folds at once.
"""

import copy
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Self

import numpy as np

from neo_decoders.core.decoder import Decoder
from neo_decoders.core.layout import LEVELS, select_state
from neo_decoders.core.model import Estimate, Update
from neo_decoders.core.parameters import (
    LAG_SEARCHES,
    Lag,
    check_components,
    check_fraction,
    is_listed,
)
from neo_decoders.core.preprocessing import Select, compilable
from neo_decoders.core.record import FitRecord
from neo_decoders.core.screening import explained_by_others, report_screening, screen
from neo_decoders.core.training import (
    Training,
    check_enough,
    encoding_moments,
    gap_aware_moments,
    has_gaps,
    known,
    transition_moments,
)
from neo_decoders.data.binned import Binned
from neo_decoders.data.binning import as_binned
from neo_decoders.filters.encoding import Encoding, fit_encoding, principal_axes
from neo_decoders.filters.kalman import Belief, KalmanFilter, smooth
from neo_decoders.filters.moments import LinearGaussian, Moments, condition, fit_dynamics
from neo_decoders.filters.units.rare_units import rare_units
from neo_decoders.notes import collect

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


class Kalman(Decoder):
    """Linear dynamics and linear tuning, each with full-covariance Gaussian noise.

        x[t] = A x[t-1] + b + w          w ~ N(0, W)
        z[t - lag] = H x[t] + c + q      q ~ N(0, Q)

    Parameters
    ----------
    state
        Which of position, velocity and acceleration make up x.
    lag
        How long spikes lead the movement: a time; a time for each unit, in a dict by id or in the
        training data's order; ``"auto"`` to find one lag on the training data; or ``"per-unit"`` to
        find one for each unit.
    transform
        ``"sqrt"`` takes the square root of the counts.
    n_components
        Observe this many principal components of the counts, or as many as hold this fraction of
        their variance.
    shrinkage
        How far Q is pulled toward its diagonal, from 0 to 1. ``"auto"`` does so only when there
        are fewer than ten bins a unit.
    steady_state
        Use the converged gain from the first bin.

    Attributes
    ----------
    transition_, transition_offset_, transition_noise_
        A, b and W.
    tuning_, baseline_, noise_
        H (units, states), c and Q.
    components_
        (units, components) the principal axes, or None.
    state_mean_, state_covariance_
        The training data's, from which each stretch starts.
    """

    name = "kalman"
    _relearns_tuning = True
    handles_missing = True

    state: tuple[str, ...] | str = LEVELS
    lag: Lag = "0 ms"
    transform: str | None = None
    n_components: float | None = None
    shrinkage: float | str = "auto"
    steady_state: bool = False

    def check_params(self) -> None:
        super().check_params()
        check_components(self.n_components)
        check_fraction("shrinkage", self.shrinkage, also="auto")

    def learn(self, training: Training) -> None:
        states = training.state(self.state_)
        self._solve(transition_moments(training, states), gap_aware_moments(training, states))

    def relearn(self, update: Update) -> None:
        training, weights, kept = update
        states = training.state(self.state_)
        transitions, encodings = (Moments(*parts) * kept for parts in self.statistics_)
        transitions += transition_moments(training, states, weights=weights)
        encodings += encoding_moments(training, states, weights=weights)
        self._solve(transitions, encodings)

    @property
    def _shares_folds(self) -> bool:
        stages = self.baseline_half_life is not None or self.rate_kernel is not None
        plain = type(self).learn is Kalman.learn and not (stages or self.guard_units)
        by_unit = isinstance(self.lag, dict) or is_listed(self.lag)  # would hide duplicated units
        return plain and not by_unit and str(self.lag) not in LAG_SEARCHES

    def _fit_without(self, data: Binned, spans: Sequence[tuple[int, int]]) -> Iterator[Self]:
        if not self._shares_folds or has_gaps(data.counts) or self.transform == "auto":
            yield from super()._fit_without(data, spans)
            return
        whole = self.clone()
        data = as_binned(data, self.bin_size)
        with collect("fit") as shared:
            training = whole._begin_fit(data)
        folds = fold_statistics(whole._fit_record, training, whole.state_, spans)
        for _ in spans:
            with collect("fit") as own:
                record, *statistics = next(folds)
            fitted = copy.copy(whole)
            fitted._fit_record = record
            fitted._solve(*statistics)
            fitted.prepare()
            fitted._keep_notes(data.notes, shared, own)
            yield fitted

    def _solve(self, transitions: Moments, encodings: Moments) -> None:
        size = len(transitions.mean) // 2
        check_enough(min(transitions.weight, encodings.weight), size + 2)
        self.statistics_ = [transitions.parts, encodings.parts]
        shrinkage = None if isinstance(self.shrinkage, str) else self.shrinkage
        self.transition_, self.transition_offset_, self.transition_noise_ = fit_dynamics(
            transitions
        )
        self.tuning_, self.baseline_, self.noise_ = fit_encoding(encodings, size, shrinkage)
        covariance = encodings.covariance
        self.state_mean_, self.state_covariance_ = (
            encodings.mean[:size],
            covariance[:size, :size].copy(),
        )
        self.components_ = None
        if self.n_components is not None:
            self.components_ = principal_axes(covariance[size:, size:], self.n_components)

    def prepare(self) -> None:
        dynamics = LinearGaussian(self.transition_, self.transition_offset_, self.transition_noise_)
        encoding = Encoding(
            LinearGaussian(self.tuning_, self.baseline_, self.noise_), self.components_
        )
        self._filter = KalmanFilter(
            dynamics, encoding, self.state_covariance_, steady_state=self.steady_state
        )

    @property
    def gain_(self) -> np.ndarray:
        """(states, units) the steady-state Kalman gain, P Hᵀ Q⁻¹."""
        return self._filter.steady_covariance @ self._filter.encoding.complete.gain.T

    def begin(self) -> Belief:
        return Belief(self.state_mean_.copy(), self.state_covariance_)

    def advance(self, counts: np.ndarray, memory: Belief) -> Estimate:
        return Estimate(*self._filter.run(counts, memory))

    def anchor(self, memory: Belief, state: np.ndarray) -> None:
        truth = select_state(state, self.state_)
        memory.set(*condition(self.state_mean_, self.state_covariance_, truth))

    def revise(self, estimate: Estimate) -> Estimate:
        return Estimate(
            *smooth(estimate.mean, np.asarray(estimate.covariance), self._filter.dynamics)
        )


class VelocityKalman(Kalman):
    """A Kalman filter whose state is velocity alone. Position is its running sum.

    The parameters and attributes are those of `Kalman`.
    """

    name = "velocity_kalman"

    state: tuple[str, ...] | str = ("velocity",)


__all__ = ["Kalman", "VelocityKalman"]
