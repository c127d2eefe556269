"""The fixed linear (Wiener) filter, with which Wu et al. (2002, section 3.1) compare theirs."""

from collections.abc import Iterator
from numbers import Real

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from neo_decoders.core.decoder import Decoder
from neo_decoders.core.model import Estimate
from neo_decoders.core.parameters import Lag, is_auto
from neo_decoders.core.regularisation import channel_scales
from neo_decoders.core.training import Training
from neo_decoders.data.timeline import places
from neo_decoders.data.units import Time, format_time
from neo_decoders.exceptions import InputError
from neo_decoders.filters.moments import Moments, choose_penalty, ridge
from neo_decoders.messages import spell
from neo_decoders.notes import note
from neo_decoders.progress import track

DEFAULT_HISTORY = 0.7  # seconds: ten of the pinball recording's bins
# The fit solves a system with a row for each weight, so its time grows with their number cubed.
DEFAULT_TAPS, DEFAULT_WEIGHTS = 10, 2048
MAX_WEIGHTS = 10_000  # that system then takes 800 MB

_HELD_OUT = 0.2  # the share of the training data, at its end, that chooses the penalty
# Bins with less than a full history are left out, unless that would leave under this share.
_FULL_HISTORY_SHARE = 0.9


class LinearFilter(Decoder):
    """The behaviour as weighted sums of the recent counts.

        x[t] = a + Σ F[j]ᵀ (z[t - lag - j] - mean z),    j = 0 … history - 1

    Bins before a stretch began count as the mean.

    Parameters
    ----------
    history
        How far back the filter reaches, the present bin included; every bin has its own weights,
        up to 10,000 in all. By default about 700 ms, with neighbouring bins sharing weights so
        that a unit has at most 10 and the filter about 2,000.
    ridge
        The penalty, as a multiple of the counts' mean variance; 0 is plain least squares. Each
        channel is first measured in spikes, or standardised if it is another kind of feature.
        ``"auto"`` takes the one that best predicts the last fifth of the training data.
    lag, transform
        As in `Kalman`.

    Attributes
    ----------
    weights_
        (history, units, 2 × dims) F, the present bin first.
    intercept_, baseline_
        a, and the mean counts.
    ridge_
        The penalty that was used.
    """

    name = "linear_filter"
    non_negative_input = False

    history: Time | None = None
    ridge: float | str = "auto"
    lag: Lag = "0 ms"
    transform: str | None = None

    def check_params(self) -> None:
        super().check_params()
        if self.ridge != "auto" and not (isinstance(self.ridge, Real) and 0 <= self.ridge < np.inf):
            raise InputError(
                f'{spell("ridge", self.ridge)} is not usable. Give 0 or more, or "auto".',
                option="ridge",
            )

    def learn(self, training: Training) -> None:
        n_taps, pool = self._taps(training)
        states, n_inputs = training.state(), n_taps * training.n_units
        totals = sum(counts[training.observed[rows]].sum(0) for rows, counts in training.chunks())
        self.baseline_ = totals / training.observed.sum()

        reach = n_taps * pool - 1 + self.lag_bins_.max()
        used = training.usable & (places(training.lengths) >= reach)
        if used.sum() <= _FULL_HISTORY_SHARE * training.usable.sum():
            used = training.usable
        is_late = np.cumsum(used) > (1 - _HELD_OUT) * used.sum()
        early = late = Moments.empty(n_inputs + states.shape[1])
        factors = np.tile(1 / channel_scales(training), n_taps)
        for rows, taps in track(_histories(training, self.baseline_, n_taps, pool), "Fitting"):
            taps *= factors
            first, second = used[rows] & ~is_late[rows], used[rows] & is_late[rows]
            early += Moments.of(taps[first], states[rows][first])
            late += Moments.of(taps[second], states[rows][second])

        # Each variable counts by the share of its variance that is missed, whatever its unit.
        scales = np.full(states.shape[1], np.inf)
        for columns in training.columns.values():
            scales[columns] = states[used, columns].var(axis=0).sum() or np.inf
        chosen = isinstance(self.ridge, str)
        self.ridge_ = choose_penalty(early, late, n_inputs, scales) if chosen else float(self.ridge)
        if chosen:
            note(
                "guessed",
                "ridge",
                f"The last {_HELD_OUT:.0%} of the training data chose a penalty of "
                f"{self.ridge_:.3g}. {spell('ridge')} sets it.",
            )
        weights, self.intercept_ = ridge(early + late, n_inputs, self.ridge_)
        weights *= factors[:, None]
        self.weights_ = np.repeat(weights.reshape(n_taps, training.n_units, -1), pool, axis=0)

    def _taps(self, training: Training) -> tuple[int, int]:
        """How many weights each unit has, and how many bins share one."""
        if self.history is None or is_auto(self.history):
            bins = max(1, round(DEFAULT_HISTORY / training.bin_size))
            n_taps = max(1, min(bins, DEFAULT_TAPS, DEFAULT_WEIGHTS // training.n_units))
            return n_taps, round(bins / n_taps)
        n_taps = training.to_bins(self.history, "history")
        if not 0 < n_taps * training.n_units <= MAX_WEIGHTS:
            most = format_time(MAX_WEIGHTS // training.n_units * training.bin_size)
            raise InputError(
                f"{spell('history', self.history)} makes {n_taps * training.n_units:,} weights "
                f"with {training.n_units} units, and the limit is {MAX_WEIGHTS:,}. Use at most "
                f"{most}, wider bins, or the default history.",
                option="history",
            )
        return n_taps, 1

    def prepare(self) -> None:
        oldest_first = self.weights_[::-1].transpose(1, 0, 2)
        self._weights = np.ascontiguousarray(oldest_first).reshape(len(self.baseline_), -1)

    def begin(self) -> np.ndarray:
        """What each of the last bins adds to the estimate at each delay."""
        history, _, outputs = self.weights_.shape
        return np.zeros((history - 1, history, outputs))

    def advance(self, counts: np.ndarray, memory: np.ndarray) -> Estimate:
        fresh = ((counts - self.baseline_) @ self._weights).reshape(-1, *memory.shape[1:])
        terms = np.concatenate([memory, fresh])
        memory[:] = terms[len(counts) :]
        windows = sliding_window_view(terms, len(self.weights_), axis=0)
        return Estimate(self.intercept_ + np.einsum("tjoj->to", windows))

    def describe(self) -> dict[str, str]:
        history = format_time(len(self._fitted().weights_) * float(self.bin_size_))
        return super().describe() | {"history": history, "ridge": f"{self.ridge_:.3g}"}


def _histories(
    training: Training, baseline: np.ndarray, n_taps: int, pool: int
) -> Iterator[tuple[slice, np.ndarray]]:
    """(bins, taps × units) sums of `pool` centred counts each, in chunks, within each stretch."""
    reach, place = n_taps * pool, places(training.lengths)
    recent = np.zeros((reach, training.n_units))
    for rows, counts in training.chunks():
        centred = np.vstack([recent, (counts - baseline) * training.observed[rows, None]])
        recent, sums = centred[-reach:], centred.cumsum(axis=0)
        back = np.minimum(np.arange(n_taps + 1) * pool, place[rows, None] + 1)
        edges = sums[reach + np.arange(len(counts))[:, None] - back]
        yield rows, (edges[:, :-1] - edges[:, 1:]).reshape(len(counts), -1)
