"""A switching filter over hundreds of movement phases, with a continuous state in each.

`Signals` prepares what it learns from, which `auto`'s networks share. The mathematics is in
`filters.trajectories`.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple, Self

import numpy as np
import quantities as pq

from neo_decoders.core.model import Estimate, join
from neo_decoders.core.parameters import is_auto, span
from neo_decoders.core.regularisation import default_shrinkage
from neo_decoders.core.training import Training
from neo_decoders.core.validation import Folds, HeldOut, pooled
from neo_decoders.data.units import Time, format_time, seconds
from neo_decoders.decoders.validated import Validated
from neo_decoders.exceptions import InputError
from neo_decoders.filters.encoding import Encoding, missing_runs
from neo_decoders.filters.ensembles import widen
from neo_decoders.filters.linalg import has_nan
from neo_decoders.filters.moments import LinearGaussian
from neo_decoders.filters.trajectories.phase_filter import (
    ACTIVE_THRESHOLD,
    PhaseBelief,
    PhaseFilter,
    PhaseInformation,
)
from neo_decoders.filters.trajectories.phases import Phases, cluster, fit_phases
from neo_decoders.filters.trajectories.subspace import (
    Subspace,
    bump_features,
    explained_variance,
    fit_subspace,
)
from neo_decoders.filters.trajectories.trajectory import trajectory_states
from neo_decoders.messages import check_count, spell
from neo_decoders.notes import note
from neo_decoders.progress import track

MOST_MODES = 10_000  # only to catch a mistake

# The rest are by trial. More phases and more signals describe the movement more finely, but each
# has less data, and a step takes longer.
_MOST_AUTOMATIC_MODES, _SECONDS_A_MODE, _FEWEST_BINS_A_MODE = 500, 0.4, 5
_FEWEST_SIGNALS, MOST_SIGNALS = 20, 32
_MOST_BUMPS, _BINS_A_BUMP = 128, 20  # radial basis functions of the encoding model
_HISTORY = 0.06  # seconds: one earlier velocity
# The weights of a channel's value in the distance between two trajectories.
_POSITION_WEIGHT = 2.0  # there is one position to several velocities
_LEVEL_WEIGHT = 5.0  # for a variable, such as force, whose rate of change is not reported


class Setting(NamedTuple):
    """A share of the most phases that the data allows, and a forgetting time in seconds."""

    share: float
    forgetting: float


CANDIDATES = (Setting(1.0, 0.8), Setting(0.4, 8.0))
"""For movements that repeat, and for those that do not. Both are by trial."""


class PhaseSwitching(Validated):
    """Movement phases, learnt from the kinematics and inferred from the spikes.

    k-means cuts the training trajectories into phases k, whose changes are counted. The counts
    are reduced to a few signals s. Within a phase the model is linear:

        x[t] = A x[t-1] + b_k + w        w ~ N(0, W)
        s[t] = H x[t] + c_k + q          q ~ N(0, Q)

    Parameters
    ----------
    n_modes
        How many phases, though never more than one for 5 bins. ``"auto"`` tries one for each 0.4 s
        of training data, up to 500, and 40% of that, on held-out training data.
    n_models
        How many clusterings, from different random starts, are averaged.
    n_components
        How many signals. ``"auto"`` takes those that follow the movement in held-out training
        data, from 20 to 32 if there are so many.
    horizon
        How far ahead the trajectories reach.
    forgetting
        How soon the state is drawn back to its phase's usual path. Short suits movements that
        repeat. ``"auto"`` tries 0.8 s and 8 s.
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
    awake_
        The probability above which a phase is active, so that its state is followed.
    error_model_
        (4, 2 × dims) what held-out training data showed that the filter's variances miss.
    """

    name = "phase_switching"

    n_modes: int | str = "auto"
    n_models: int = 4
    n_components: int | str = "auto"
    horizon: Time = "150 ms"
    forgetting: Time = "auto"
    random_state: int | None = 0

    def check_params(self) -> None:
        super().check_params()
        check_count("n_models", self.n_models)
        span("horizon", self.horizon)
        self._candidates()
        if self.n_components != "auto":
            check_count("n_components", self.n_components)
        if self.n_modes != "auto" and check_count("n_modes", self.n_modes) > MOST_MODES:
            raise InputError(
                f"{spell('n_modes', self.n_modes)} is past the limit of {MOST_MODES:,}. Use fewer, "
                f"or {spell('n_modes', 'auto')}.",
                option="n_modes",
            )

    def _candidates(self) -> list[Setting]:
        """The settings to try, with whatever the parameters fix."""
        fixed = {} if self.n_modes == "auto" else {"share": 1.0}
        if not is_auto(self.forgetting):
            fixed["forgetting"] = seconds(self.forgetting, "forgetting")
        return sorted({setting._replace(**fixed) for setting in CANDIDATES})

    def learn(self, training: Training) -> None:
        folds, rng = Folds(training), np.random.default_rng(self.random_state)
        n_signals = None if isinstance(self.n_components, str) else self.n_components
        self._check_shrinkage(folds)
        horizon = span("horizon", self.horizon)
        self._learn_phases(Signals(folds, horizon, n_signals, default_shrinkage(self), rng), rng)
        self._report_sizes()

    def _report_sizes(self) -> None:
        sizes = f"{self.n_modes_} phases and {self.n_components_} signals"
        forgetting = format_time(float(self.forgetting_))
        if any(map(is_auto, (self.n_modes, self.n_components, self.forgetting))):
            message = f"Held-out training data chose {sizes}, with forgetting in {forgetting}."
            note("guessed", "phases", message)
        for name, used, limit in (
            ("n_modes", self.n_modes_, f"a phase needs {_FEWEST_BINS_A_MODE} training bins"),
            ("n_components", self.n_components_, "no more signals follow the behaviour"),
        ):
            if not is_auto(asked := getattr(self, name)) and used < asked:
                note("clipped", name, f"{spell(name, asked)} was lowered to {used}: {limit}.")

    def _learn_phases(
        self, signals: Signals, rng: np.random.Generator, threshold: float = ACTIVE_THRESHOLD
    ) -> HeldOut:
        """Fit, and return the held-out estimates, which come from one clustering a fold."""
        self.state_mean_, self.state_scales_ = signals.mean, signals.scales
        self.n_components_, self.awake_ = signals.n_signals, threshold
        self.error_model_ = np.outer([1.0, 0, 0, 0], np.ones(2 * self.n_dims_))  # adds nothing
        folds, settings = signals.folds, self._candidates()
        numbers = track(folds.tested, "Learning movement phases")
        trials = [dict(self._fit_copies(signals, fold, 1, settings, rng)) for fold in numbers]
        tried = {setting: folds.decode([each[setting] for each in trials]) for setting in settings}
        [(best, final)] = self._fit_copies(signals, None, self.n_models, [folds.best(tried)], rng)
        vars(self).update(vars(final), error_model_=folds.error_model(tried[best]))
        return tried[best]

    def _fit_copies(
        self,
        signals: Signals,
        without: int | None,
        n_models: int,
        settings: list[Setting],
        rng: np.random.Generator,
    ) -> Iterator[tuple[Setting, Self]]:
        """For each setting, a copy fitted without one fold, or to all of them."""
        training, kept = signals.folds.training, signals.folds.kept(without)
        subspace, recorded, _ = signals.view(without)
        bins, width = (signals.states[kept], recorded[kept]), training.bin_size
        follows = (training.follows & np.roll(kept, 1))[kept]
        for share, alike in groupby(settings, lambda setting: setting.share):
            n_modes = self._count_modes(len(follows), width, share)
            clusterings = [cluster(signals.points[kept], n_modes, rng) for _ in range(n_models)]
            for setting in alike:
                models = [
                    fit_phases(*bins, labels, follows, width, setting.forgetting)
                    for labels in clusterings
                ]
                yield setting, copy.copy(self)._adopt(subspace, models, n_modes, setting.forgetting)

    def _adopt(self, subspace: Subspace, models: list[Phases], n_modes: int, time: float) -> Self:
        self.projection_, self.baseline_, self.noise_ = subspace[:3]
        self.phases_ = [model._asdict() for model in models]
        self.n_modes_, self.forgetting_ = n_modes, time * pq.s
        self.prepare()
        return self

    def _count_modes(self, n_bins: int, bin_size: float, share: float) -> int:
        wanted = self.n_modes
        if isinstance(wanted, str):
            wanted = min(int(n_bins * bin_size / _SECONDS_A_MODE + 0.501), _MOST_AUTOMATIC_MODES)
        return max(1, round(share * min(wanted, n_bins // _FEWEST_BINS_A_MODE)))

    def prepare(self) -> None:
        vars(self).setdefault("awake_", 0.0)  # a file of version 1 followed every phase
        size, loadings = 2 * self.n_dims_, self.noise_ @ self.projection_
        self._encoding = Encoding(LinearGaussian(loadings, self.baseline_, self.noise_))
        self._filters = [
            PhaseFilter(Phases(**arrays), float(self.bin_size_), self.awake_)
            for arrays in self.phases_
        ]
        self._mean, self._scales = self.state_mean_[:size], self.state_scales_[:size]
        self._shares = self._scales / len(self._filters)
        self._variances = np.outer(self._scales, self._shares)
        self._complete = [each.complete for each in self._filters]
        self._latest_forms = b"", self._complete

    def describe(self) -> dict[str, str]:
        return super().describe() | {
            "signals": str(self.n_components_),
            "phases": str(self.n_modes_),
            "forgetting": format_time(float(self.forgetting_)),
            "models averaged": str(self.n_models),
        }

    def begin(self) -> list[PhaseBelief]:
        return [each.begin() for each in self._filters]

    def advance(self, counts: np.ndarray, memory: list[PhaseBelief]) -> Estimate:
        mean, covariance, _ = self._uncalibrated(counts, memory)
        return Estimate(mean, widen(self.error_model_, mean - self._mean, np.asarray(covariance)))

    def _uncalibrated(self, counts: np.ndarray, memory: list[PhaseBelief]) -> Estimate:
        if not has_nan(counts):
            signals = (counts - self.baseline_).dot(self.projection_)
            return self._filter(signals, self._complete, memory)
        parts = []
        for rows, missing in missing_runs(counts):
            gain, bias, _ = self._encoding.without(missing)
            signals = np.where(missing, 0, counts[rows]) @ gain - bias
            parts.append(self._filter(signals, self._forms(missing), memory))
        return join(parts)

    def _forms(self, missing: np.ndarray) -> list[PhaseInformation]:
        """The information forms without some units. The latest are cached, since gaps last."""
        pattern, forms = self._latest_forms
        if pattern != missing.tobytes():
            information = self._encoding.without(missing).information
            forms = [each.information_form(information) for each in self._filters]
            self._latest_forms = missing.tobytes(), forms
        return forms

    def _filter(
        self, signals: np.ndarray, forms: list[PhaseInformation], memory: list[PhaseBelief]
    ) -> Estimate:
        size = len(self._mean)
        mean, covariance = np.zeros((len(signals), size)), np.zeros((len(signals), size, size))
        for model, form, belief in zip(self._filters, forms, memory, strict=True):
            model.run(signals, form, belief, mean, covariance)
        return Estimate(self._mean + mean * self._shares, covariance * self._variances)

    def anchor(self, memory: list[PhaseBelief], state: np.ndarray) -> None:
        movement = state[: 2 * self.n_dims_]
        known, size = np.full(len(self.state_mean_), np.nan), len(self._mean)
        known[:size] = (movement - self._mean) / self._scales
        memory[:] = [each.given(known) for each in self._filters]


class View(NamedTuple):
    """A subspace, and in it the (bins, signals) that were recorded and that the tuning expects."""

    subspace: Subspace
    recorded: np.ndarray
    expected: np.ndarray


class Signals:
    """What the nonlinear decoders learn from.

    Each fold has its own subspace, found without it. Otherwise held-out errors would be too small.

    Attributes
    ----------
    states
        (bins, states) trajectories, less `mean` and over `scales`.
    points
        The same, weighted so that their distances say how alike two movements are.
    n_signals
        The number given, or else as many as still follow the movement in held-out folds.
    """

    def __init__(
        self,
        folds: Folds,
        horizon: float,
        n_signals: int | None,
        shrinkage: float | None,
        rng: np.random.Generator,
    ) -> None:
        self.folds, training = folds, folds.training
        states = trajectory_states(
            training.state(), training.follows, training.bin_size, _HISTORY, horizon, folds.axes
        )
        usable = np.flatnonzero(training.usable)
        self.mean = states[usable].mean(axis=0)
        velocities = folds.scales[training.n_dims :] if folds.axes is None else [1.0]
        self.scales = np.append(
            folds.scales, np.resize(velocities, states[0, len(folds.mean) :].size)
        )
        self.states = (states - self.mean) / self.scales
        self.points = self.states.copy()
        moves = training.reported[training.n_dims :]
        self.points[:, : training.n_dims] *= np.where(moves, _POSITION_WEIGHT, _LEVEL_WEIGHT)

        n_bumps = min(_MOST_BUMPS, len(usable) // _BINS_A_BUMP)
        self._centres = self.points[rng.choice(usable, n_bumps, replace=False)]
        self._width = max(float(self.points[usable].var(axis=0).sum()), 1.0)
        parts, n_features = folds.moments(self._features), len(self.mean) + n_bumps
        self._subspaces = {
            without: fit_subspace(pooled(parts, without), n_features, shrinkage)
            for without in [*folds.tested, None]
        }
        available = min(each.projection.shape[1] for each in self._subspaces.values())
        if n_signals is None:
            gains = [
                explained_variance(self._subspaces[fold].leading(available), parts[fold])
                for fold in folds.tested
            ]
            useful = np.cumsum(np.sum(gains, axis=0)).argmax() + 1
            n_signals = int(np.clip(useful, _FEWEST_SIGNALS, MOST_SIGNALS))
        self.n_signals = min(n_signals, available)

    def _features(self, bins: np.ndarray) -> np.ndarray:
        return bump_features(self.points[bins], self._centres, self._width)

    def view(self, without: int | None) -> View:
        """All bins in the subspace that was found without one fold, or from all."""
        subspace, training = self._subspaces[without].leading(self.n_signals), self.folds.training
        recorded, expected = np.empty((2, len(training), self.n_signals))
        for rows, counts in training.chunks():
            recorded[rows] = expected[rows] = (counts - subspace.baseline) @ subspace.projection
            bins = rows.start + np.flatnonzero(training.usable[rows])
            expected[bins] = (self._features(bins) - subspace.feature_mean) @ subspace.tuning
        return View(subspace, recorded, expected)
