"""A switching filter over hundreds of movement phases, with a continuous state in each."""

import copy
from typing import Self

import numpy as np
import quantities as pq

from neo_decoders.data.units import Time, format_time, seconds
from neo_decoders.decoders.estimate import Estimate, join
from neo_decoders.decoders.guarded import Guarded
from neo_decoders.decoders.signals import Signals
from neo_decoders.decoders.trajectory_kalman import span
from neo_decoders.decoders.validation import N_FOLDS, Folds, HeldOut
from neo_decoders.errors import check_count
from neo_decoders.filters.blending import widen
from neo_decoders.filters.encoding import Encoding, missing_runs
from neo_decoders.filters.moments import LinearGaussian
from neo_decoders.filters.phase_filter import PhaseBelief, PhaseFilter, PhaseFold
from neo_decoders.filters.phases import Phases, cluster, fit_phases
from neo_decoders.filters.small import has_nan
from neo_decoders.progress import track

FORGETTING_TIMES = (0.8, 8.0)
MOST_MODES = 10_000
_MOST_AUTOMATIC_MODES = 600
_SECONDS_A_MODE = 0.7
_FEWEST_BINS_A_MODE = 5


class PhaseSwitching(Guarded):
    """Movement phases, learnt from the kinematics and inferred from the spikes.

    k-means cuts the training trajectories into phases k, whose changes are counted. The counts
    are reduced to a few signals s. Within a phase the model is linear:

        x[t] = A x[t-1] + b_k + w        w ~ N(0, W)
        s[t] = H x[t] + c_k + q          q ~ N(0, Q)

    Parameters
    ----------
    n_modes
        How many phases. ``"auto"`` is one for each 0.7 s of training data, up to 600. There is
        never more than one for 5 bins.
    n_models
        How many clusterings, from different random starts, are averaged.
    n_components
        How many signals. ``"auto"`` takes those that follow the movement in held-out training
        data, from 8 to 32.
    horizon
        How far ahead the trajectories reach.
    forgetting
        How soon the state is drawn back to its phase's usual path. Short suits movements that
        repeat. ``"auto"`` takes 0.8 s or 8 s, whichever decodes held-out training data better.
    guard_units
        Notice single units whose rate has changed since training, and take the change out.
    transform
        ``"sqrt"`` takes the square root of the counts.
    random_state
        The seed of the random starts.

    Attributes
    ----------
    n_modes_, n_components_, forgetting_
        The values that were used.
    projection_, baseline_, noise_
        s = (counts - baseline) projection, and the counts' noise covariance.
    phases_
        For each clustering, the arrays of its model, with states less `state_mean_` and over
        `state_scales_`.
    error_model_
        (4, 2 × dims) what held-out training data showed that the filter's variances miss.
    """

    name = "phase_switching"

    n_modes: int | str = "auto"
    n_models: int = 3
    n_components: int | str = "auto"
    horizon: Time = "150 ms"
    forgetting: Time = "auto"
    random_state: int | None = 0

    def check_params(self) -> None:
        super().check_params()
        check_count("n_models", self.n_models)
        span("horizon", self.horizon)
        self._forgetting_times()
        if self.n_components != "auto":
            check_count("n_components", self.n_components)
        if self.n_modes != "auto" and check_count("n_modes", self.n_modes) > MOST_MODES:
            raise ValueError(
                f"n_modes={self.n_modes} is past the limit of {MOST_MODES:,}. Use fewer, or "
                'n_modes="auto".'
            )

    def _forgetting_times(self) -> tuple[float, ...]:
        searching = isinstance(self.forgetting, str) and self.forgetting == "auto"
        return FORGETTING_TIMES if searching else (seconds(self.forgetting, "forgetting"),)

    def _learn(self, folds: Folds) -> None:
        rng = np.random.default_rng(self.random_state)
        n_signals = None if isinstance(self.n_components, str) else self.n_components
        self._learn_phases(Signals(folds, span("horizon", self.horizon), n_signals, rng), rng)

    def _learn_phases(self, signals: Signals, rng: np.random.Generator) -> HeldOut:
        """Fit, and return the held-out estimates, which come from one clustering a fold."""
        self.state_mean_, self.state_scales_ = signals.mean, signals.scales
        self.n_components_ = signals.n_signals
        self.error_model_ = np.outer([1.0, 0, 0, 0], np.ones(2 * self.n_dims_))  # adds nothing
        folds, tried = signals.folds, {}
        for forgetting in self._forgetting_times():
            self.forgetting_ = forgetting * pq.s
            numbers = track(range(N_FOLDS), "Learning movement phases")
            tried[forgetting] = folds.decode([self._trial(signals, fold, rng) for fold in numbers])
        best = folds.best(tried)
        self.forgetting_, self.error_model_ = best * pq.s, folds.error_model(tried[best])
        self._solve(signals, None, self.n_models, rng)
        return tried[best]

    def _trial(self, signals: Signals, without: int, rng: np.random.Generator) -> Self:
        trial = copy.copy(self)
        trial._solve(signals, without, 1, rng)
        trial.prepare()
        return trial

    def _solve(
        self, signals: Signals, without: int | None, n_models: int, rng: np.random.Generator
    ) -> None:
        training, kept = signals.folds.training, signals.folds.kept(without)
        subspace, recorded, _ = signals.view(without)
        self.projection_, self.baseline_, self.noise_ = subspace[:3]
        self.n_modes_ = self._count_modes(int(kept.sum()), training.bin_size)
        follows = (training.follows & np.roll(kept, 1))[kept]
        states, points, recorded = signals.states[kept], signals.points[kept], recorded[kept]
        times = training.bin_size, float(self.forgetting_)
        clusterings = (cluster(points, self.n_modes_, rng) for _ in range(n_models))
        self.phases_ = [
            fit_phases(states, recorded, labels, follows, *times)._asdict()
            for labels in clusterings
        ]

    def _count_modes(self, n_bins: int, bin_size: float) -> int:
        wanted = self.n_modes
        if isinstance(wanted, str):
            wanted = min(int(n_bins * bin_size / _SECONDS_A_MODE + 0.501), _MOST_AUTOMATIC_MODES)
        return max(1, min(wanted, n_bins // _FEWEST_BINS_A_MODE))

    def prepare(self) -> None:
        super().prepare()
        size, loadings = 2 * self.n_dims_, self.noise_ @ self.projection_
        self._encoding = Encoding(LinearGaussian(loadings, self.baseline_, self.noise_))
        self._filters = [
            PhaseFilter(Phases(**arrays), float(self.bin_size_), size) for arrays in self.phases_
        ]
        self._latest_folds = b"", [each.complete for each in self._filters]
        self._mean, self._scales = self.state_mean_[:size], self.state_scales_[:size]
        self._variances = np.outer(self._scales, self._scales)

    def describe(self) -> dict[str, str]:
        return super().describe() | {
            "signals": str(self.n_components_),
            "phases": str(self.n_modes_),
            "forgetting": format_time(float(self.forgetting_)),
            "models averaged": str(self.n_models),
        }

    def _begin(self) -> list[PhaseBelief]:
        return [each.begin() for each in self._filters]

    def _advance(self, counts: np.ndarray, memory: list[PhaseBelief]) -> Estimate:
        mean, covariance, _ = self._uncalibrated(counts, memory)
        return Estimate(mean, widen(self.error_model_, mean - self._mean, np.asarray(covariance)))

    def _uncalibrated(self, counts: np.ndarray, memory: list[PhaseBelief]) -> Estimate:
        if not has_nan(counts):
            signals = (counts - self.baseline_) @ self.projection_
            return self._filter(signals, [each.complete for each in self._filters], memory)
        parts = []
        for rows, missing in missing_runs(counts):
            gain, bias, _ = self._encoding.without(missing)
            signals = np.where(missing, 0, counts[rows]) @ gain - bias
            parts.append(self._filter(signals, self._folds(missing), memory))
        return join(parts)

    def _folds(self, missing: np.ndarray) -> list[PhaseFold]:
        """The models' likelihoods without some units. The latest are kept: dead units stay dead."""
        pattern, folds = self._latest_folds
        if pattern != missing.tobytes():
            information = self._encoding.without(missing).information
            folds = [each.fold(information) for each in self._filters]
            self._latest_folds = missing.tobytes(), folds
        return folds

    def _filter(
        self, signals: np.ndarray, folds: list[PhaseFold], memory: list[PhaseBelief]
    ) -> Estimate:
        models = zip(self._filters, folds, memory, strict=True)
        means, covariances = zip(*(m.run(signals, f, b) for m, f, b in models), strict=True)
        mean, covariance = sum(means) / len(folds), sum(covariances) / len(folds)
        return Estimate(self._mean + mean * self._scales, covariance * self._variances)

    def _anchor(self, memory: list[PhaseBelief], movement: np.ndarray) -> None:
        known, size = np.full(len(self.state_mean_), np.nan), len(self._mean)
        known[:size] = (movement - self._mean) / self._scales
        memory[:] = [each.given(known) for each in self._filters]
