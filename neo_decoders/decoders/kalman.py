"""The Kalman filter of Wu et al. (2002), and its velocity-only form.

A fit needs only sums of products. So many folds are fitted from one pass over the data: a fold's
statistics are those of the whole recording less those of the fold, and of the few bins after it
whose lag or difference would reach into it.
"""

import copy
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Self

import numpy as np

from neo_decoders.core.decoder import Decoder
from neo_decoders.core.fitting import rare_limits
from neo_decoders.core.layout import LEVELS, select_state
from neo_decoders.core.model import Estimate, Update
from neo_decoders.core.parameters import (
    LAG_SEARCHES,
    Lag,
    check_components,
    check_fraction,
    is_auto,
    is_listed,
)
from neo_decoders.core.record import FitRecord
from neo_decoders.core.regularisation import channel_scales, check_shrinkage
from neo_decoders.core.screening import explained_by_others, report_screening, screen, summary_of
from neo_decoders.core.steps import Select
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
from neo_decoders.exceptions import InputError
from neo_decoders.filters.compiled import compilable
from neo_decoders.filters.encoding import (
    Encoding,
    automatic_shrinkage,
    fit_encoding,
    principal_axes,
)
from neo_decoders.filters.kalman import Belief, KalmanFilter, smooth
from neo_decoders.filters.moments import LinearGaussian, Moments, condition, fit_dynamics, regress
from neo_decoders.filters.units.baseline import Baseline
from neo_decoders.messages import spell
from neo_decoders.notes import collect, publish

Span = tuple[int, int]

_SINGULAR = 1e-12  # a unit's own noise, as a share of its variance, that is only rounding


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
    skip_steps
        As in `Decoder`. With ``"all"`` this is exactly the paper's filter.

    Attributes
    ----------
    transition_, transition_offset_, transition_noise_
        A, b and W.
    tuning_, baseline_, noise_
        H (units, states), c and Q.
    components_
        (units, components) the principal axes, or None.
    channel_scales_
        (units,) with `n_components`, what the units were divided by to find those axes.
    state_mean_, state_covariance_
        The training data's, from which each stretch starts.
    """

    name = "kalman"
    _relearns_tuning = True
    _shrinks_noise = True
    handles_missing = True
    non_negative_input = False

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
        if self.n_components is not None:
            self.channel_scales_ = channel_scales(training)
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
        steps = self.baseline_half_life is not None or self.rate_kernel is not None
        plain = type(self).learn is Kalman.learn and not (steps or self.guard_units)
        by_unit = isinstance(self.lag, dict) or is_listed(self.lag)  # would hide duplicated units
        plain &= self.n_components is None  # the channels' scales must not come from a test fold
        return plain and not by_unit and str(self.lag) not in LAG_SEARCHES

    def _fit_without(self, data: Binned, spans: Sequence[tuple[int, int]]) -> Iterator[Self]:
        if not self._shares_folds or has_gaps(data.counts) or self.transform == "auto":
            yield from super()._fit_without(data, spans)
            return
        whole, data = self.clone(), as_binned(data, self.bin_size)
        with collect("fit", hold=True) as shared:
            training = whole._begin_fit(data)
        if has_gaps(training._data.counts):  # it has artefacts, which each fold must find itself
            yield from super()._fit_without(data, spans)
            return
        for each in shared:
            publish(each)
        folds = _fold_statistics(whole._fit_record, training, whole.state_, spans)
        for _ in spans:
            fitted = copy.copy(whole)
            with collect("fit") as own:
                fitted._fit_record, *statistics = next(folds)
                fitted._solve(*statistics)
            fitted.prepare()
            fitted._keep_notes(data.notes, shared, own)
            yield fitted

    def _solve(self, transitions: Moments, encodings: Moments) -> None:
        size = len(transitions.mean) // 2
        check_enough(min(transitions.weight, encodings.weight), size + 2)
        self.statistics_ = [transitions.parts, encodings.parts]
        self.transition_, self.transition_offset_, self.transition_noise_ = fit_dynamics(
            transitions
        )
        self.tuning_, self.baseline_, self.noise_ = self._fit_encoding(encodings, size)
        covariance = encodings.covariance
        self.state_mean_, self.state_covariance_ = (
            encodings.mean[:size],
            covariance[:size, :size].copy(),
        )
        self.components_ = None
        if self.n_components is not None:
            scales = getattr(self, "channel_scales_", None)  # files before version 3 have none
            self.components_ = principal_axes(covariance[size:, size:], self.n_components, scales)

    def _fit_encoding(self, moments: Moments, n_states: int) -> LinearGaussian:
        """H, c and Q, which is shrunk as `shrinkage` and `skip_steps` say."""
        if not is_auto(self.shrinkage):
            return fit_encoding(moments, n_states, float(self.shrinkage))
        check_shrinkage(self, moments.weight, n_states)
        if not self._skips("shrinkage"):
            return fit_encoding(moments, n_states)
        if self.n_components is not None:  # only the components' part of Q is inverted
            return fit_encoding(moments, n_states, 0.0)
        # `fit_encoding` would add a floor to Q, which the paper does not have.
        plain = regress(moments, n_states)
        variance = moments.covariance.diagonal()[n_states:]
        try:
            np.linalg.cholesky(plain.noise - np.diag(_SINGULAR * variance))
        except np.linalg.LinAlgError:
            raise InputError(
                "Q is singular, because some units are exact sums of others or of the behaviour. "
                f"Leave the steps shrinkage and near_copies on, or use {spell('shrinkage', 0.1)}.",
                option="skip_steps",
            ) from None
        return plain

    def _describe_shrinkage(self) -> str:
        if not (text := super()._describe_shrinkage()) or self._skips("shrinkage"):
            return text
        chosen = automatic_shrinkage(len(self.noise_), self.statistics_[1][0])
        return f"{text} Here: by {chosen:.0%}."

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


def _fold_statistics(
    whole: FitRecord, training: Training, state: Sequence[str], spans: Sequence[Span]
) -> Iterator[tuple[FitRecord, Moments, Moments]]:
    """For each span, the record, transitions and encodings of the other bins.

    One lag must be given, and no count be NaN.
    """
    data, states, layout = training._data, training.state(state), whole.layout
    differenced = int("acceleration" in state)  # how many earlier bins a state is made from
    if layout.others and layout.level == "position" and tuple(state) != ("position",):
        differenced += 1  # only movement has a velocity of its own
    margin, size = max(int(whole.lags.max()), differenced), states.shape[1]
    gaps = [(start, min(stop + margin, len(data))) for start, stop in spans]
    pieces = _piecewise(training, states, sorted({0, len(data), *np.ravel(gaps).tolist()}))
    empty = Moments.empty(size + training.n_units)
    encodings, transitions = sum(pieces.values(), empty), transition_moments(training, states)
    edges = sorted({0, len(data), *np.ravel(spans).tolist()})
    lowest = np.array([data.counts[start:stop].min(axis=0) for start, stop in pairwise(edges)])
    highest = np.array([data.counts[start:stop].max(axis=0) for start, stop in pairwise(edges)])

    for (start, stop), (_, end) in zip(spans, gaps, strict=True):
        rest = encodings - sum((m for first, m in pieces.items() if start <= first < end), empty)
        check_enough(rest.weight, size + 2)
        record = whole
        if len(suspects := whole.used_columns[_suspects(rest, encodings, size)]):
            record = _screened(whole, data, suspects, (start, stop))
            kept = np.flatnonzero([unit not in record.left_out for unit in whole.used_unit_ids])
            rest = rest.select(np.r_[:size, size + kept])
        outside = [not start <= first < stop for first in edges[:-1]]
        ranges = np.array([lowest[outside].min(axis=0), highest[outside].max(axis=0)])
        touching = np.zeros(len(data), dtype=bool)
        touching[start : stop + 1 + differenced] = True
        steps = transitions - transition_moments(training, states, touching)
        yield _record_without(record, training, (start, stop), rest, ranges), steps, rest


def _screened(whole: FitRecord, data: Binned, suspects: np.ndarray, span: Span) -> FitRecord:
    """`whole` without those of the `suspects` that are of no use outside `span`."""
    counts = np.delete(data.counts[:, suspects], slice(*span), axis=0)
    unit_ids, blocks = [data.unit_ids[at] for at in suspects], summary_of(counts, whole.bin_size)
    found = screen(counts, unit_ids, blocks, spiking=whole.spiking, near=whole.runs("near_copies"))
    record = whole.screened(*found)
    if found.left_out:
        report_screening(record.left_out, len(data.unit_ids), len(counts))
    return record


def _record_without(
    record: FitRecord, training: Training, span: Span, rest: Moments, ranges: np.ndarray
) -> FitRecord:
    """`record` with nothing learnt from the bins of `span`.

    `rest` are the other bins' moments, and `ranges` their (2, all units) raw extremes. The result
    decodes that span alone, so it keeps no sample or fingerprint, and does not look for drift.
    """
    data, units = training._data, slice(-len(record.lags), None)
    mean, variance = rest.mean[units], rest.scatter.diagonal()[units] / rest.weight
    lowest, highest = Select(record.used_columns, record.root)(compilable(ranges))
    baseline = Baseline.from_mean(mean)._replace(variance=variance, lowest=lowest, highest=highest)
    record = record._replace(baseline=baseline)
    if (limits := rare_limits(record)) is not None:
        rare = Select(record.used_columns[limits.columns], record.root)
        parts = data.counts[: span[0]], data.counts[span[1] :]
        limits = limits.widened(rare(compilable(part)) for part in parts)
    position = np.delete(training.position, slice(*span), axis=0)
    return record._replace(
        n_bins=float(len(position)),
        mean_position=np.nanmean(position.T.copy(), axis=1),
        limits=limits,
        sample=None,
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
