"""The switching Kalman filter of Wu et al. (2004), made dependable by priors and averaging."""

from numbers import Real
from typing import Any

import numpy as np

from neo_decoders.core.decoder import Decoder
from neo_decoders.core.estimate import Estimate
from neo_decoders.core.layout import LEVELS, select_state
from neo_decoders.core.learning.training import Training, known
from neo_decoders.core.learning.update import Update
from neo_decoders.core.parameters import (
    Lag,
    check_components,
    check_fraction,
    is_auto,
)
from neo_decoders.decoders.switching_kalman.fitting import Model, PooledModel
from neo_decoders.decoders.switching_kalman.recalibration import recalibrate
from neo_decoders.errors import check_choice, check_count, listing, warn
from neo_decoders.filters.modes.em import Fit, align, fit_modes
from neo_decoders.filters.modes.switching import Mixture, average
from neo_decoders.filters.moments import condition
from neo_decoders.progress import track

PARTS = ("tuning", "baseline", "noise", "dynamics")
MOST_MODES = 64
_CANDIDATE_MODES = (1, 2, 3, 4, 6, 8)
_CANDIDATE_MODELS = 3
_HELD_OUT = 0.25
_FEWEST_BINS_TO_CHOOSE = 100


class SwitchingKalman(Decoder):
    """A mixture of Kalman models, between which a hidden Markov chain S switches.

        x[t] = A_j x[t-1] + b_j + w          w ~ N(0, W_j)
        z[t - lag] = H_j x[t] + c_j + q      q ~ N(0, Q_j),   j = S[t]

    The modes are learnt by EM. The paper's plain method is ``per_mode=("tuning", "noise")`` with
    ``n_models=1, tuning_prior=0, noise_prior=0``.

    Parameters
    ----------
    state, lag, transform, n_components, shrinkage
        As in `Kalman`, which this decoder equals with ``n_modes=1``.
    n_modes
        How many modes. ``"auto"`` tries 1 to 4, 6 and 8 on the training data's last quarter.
    n_models
        How many fits, from different random starts, are averaged.
    per_mode
        What differs between modes, of ``"tuning"`` (H), ``"baseline"`` (c), ``"noise"`` (Q) and
        ``"dynamics"`` (A, b and W).
    tuning_prior, noise_prior
        How many bins the pooled model counts for in each mode's H and c, and in its own Q.
        ``"auto"`` is 2 from 50 training bins a unit upward, and rises to 100 as they get fewer.
    max_iterations, tolerance
        EM stops after this many iterations, or once its objective gains less than this a bin.
    random_state
        The seed of the random starts.

    Attributes
    ----------
    n_modes_
        The number of modes used.
    tuning_, baseline_, noise_
        H (models, modes, units, states), c, and Q, whose modes axis is 1 long if they share it.
    transition_, transition_offset_, transition_noise_
        A, b and W, (models, modes, ...).
    mode_transitions_
        (models, modes, modes) the probability of going from the row's mode to the column's.
    mode_bins_, empty_modes_
        (models, modes) the training bins in each mode, and whether they are too few to fit it.
    history_
        For each model, EM's objective per bin at each iteration.
    validation_errors_
        With ``n_modes="auto"``, the held-out error of each number tried, relative to the variance.
    components_, state_mean_, state_covariance_
        As in `Kalman`.
    """

    name = "switching_kalman"
    _relearns_tuning = True
    handles_missing = True

    state: tuple[str, ...] | str = LEVELS
    lag: Lag = "0 ms"
    transform: str | None = None
    n_components: float | None = None
    shrinkage: float | str = "auto"
    n_modes: int | str = 6
    n_models: int = 12
    per_mode: tuple[str, ...] | str = ("tuning", "baseline", "dynamics")
    tuning_prior: float | str = "auto"
    noise_prior: float = 3000
    max_iterations: int = 20
    tolerance: float = 1e-4
    random_state: int | None = 0

    def check_params(self) -> None:
        super().check_params()
        check_components(self.n_components)
        check_fraction("shrinkage", self.shrinkage, also="auto")
        check_count("n_models", self.n_models)
        check_count("max_iterations", self.max_iterations)
        if self.n_modes != "auto" and check_count("n_modes", self.n_modes) > MOST_MODES:
            raise ValueError(
                f"n_modes={self.n_modes} is past the limit of {MOST_MODES}: each bin costs its "
                "square. Use fewer, or phase_switching, which is made for hundreds."
            )
        for name in ("tuning_prior", "noise_prior", "tolerance"):
            value = getattr(self, name)
            if name == "tuning_prior" and is_auto(value):
                continue
            if not isinstance(value, Real) or not 0 <= float(value) < np.inf:
                raise ValueError(f"{name}={value!r} is not usable. Give a number, 0 or more.")
        _as_parts(self.per_mode)

    def learn(self, training: Training) -> None:
        states = training.state(self.state_)
        pooled = self._pooled(training, states, True)
        errors = self._validate(training, states) if self.n_modes == "auto" else {}
        self.validation_errors_ = errors
        self.n_modes_ = min(errors, key=errors.__getitem__) if errors else int(self.n_modes)
        fits = align(self._fits(pooled, self.n_modes_, self.n_models))
        self._keep([pooled.model(fit) for fit in fits])
        self.history_ = [fit.history for fit in fits]
        self.components_ = pooled.basis
        self.state_mean_, self.state_covariance_ = pooled.mean, pooled.covariance
        self._report_empty_modes(needed=states.shape[1] + 2)

    def relearn(self, update: Update) -> None:
        states = update.training.state(self.state_)
        models = track(self._models(), "Recalibrating switching models")
        self._keep([recalibrate(model, update, states, self.noise_prior) for model in models])

    def _keep(self, models: list[Model]) -> None:
        stacked = Model(*map(np.array, zip(*models, strict=True)))
        self.tuning_, self.baseline_, self.noise_ = stacked[:3]
        self.transition_, self.transition_offset_, self.transition_noise_ = stacked[3:6]
        self.mode_transitions_, self.mode_bins_, self.mode_means_, self.mode_covariances_ = stacked[
            6:
        ]

    def _models(self) -> list[Model]:
        parts = (getattr(self, f"{name}_") for name in Model._fields)
        return [Model(*arrays) for arrays in zip(*parts, strict=True)]

    def _pooled(
        self, training: Training, states: np.ndarray, chosen: np.ndarray | bool
    ) -> PooledModel:
        return PooledModel(
            training,
            states,
            chosen,
            per_mode=_as_parts(self.per_mode),
            n_components=self.n_components,
            shrinkage=None if isinstance(self.shrinkage, str) else self.shrinkage,
        )

    def _fits(self, pooled: PooledModel, n_modes: int, n_models: int) -> list[Fit]:
        tuning_bins = None if isinstance(self.tuning_prior, str) else self.tuning_prior
        prior = pooled.prior(n_modes, tuning_bins, self.noise_prior)
        starts = np.random.default_rng(self.random_state).spawn(n_models if n_modes > 1 else 1)
        return [
            fit_modes(
                pooled.residuals,
                prior,
                n_modes,
                rng,
                max_iterations=self.max_iterations,
                tolerance=self.tolerance,
            )
            for rng in track(starts, "Fitting switching models")
        ]

    def _validate(self, training: Training, states: np.ndarray) -> dict[int, float]:
        """Each candidate's error on the last bins, when fitted on those before them."""
        usable = np.flatnonzero(training.usable & known(states))
        if len(usable) < _FEWEST_BINS_TO_CHOOSE:
            raise ValueError(
                f'n_modes="auto" needs {_FEWEST_BINS_TO_CHOOSE} training bins and there are '
                f"{len(usable)}. Give a number, such as n_modes=2."
            )
        cut = int(usable[int(len(usable) * (1 - _HELD_OUT))])
        pooled = self._pooled(training, states, np.arange(len(training)) < cut)
        scored, shape = usable[usable >= cut], (-1, training.n_dims)
        variance = pooled.covariance.diagonal().reshape(shape).sum(axis=1)
        kept = (np.array(self.state_) != "acceleration") & (variance > 0)
        errors = {}
        for n_modes in track(_CANDIDATE_MODES, "Choosing the number of modes"):
            fits = self._fits(pooled, n_modes, min(self.n_models, _CANDIDATE_MODELS))
            decoded = np.mean([_decode_from(cut, training, pooled, fit) for fit in fits], axis=0)
            squared = np.mean((decoded[scored - cut] - states[scored]) ** 2, axis=0)
            relative = squared.reshape(shape).sum(axis=1)[kept] / variance[kept]
            errors[n_modes] = float(relative.sum() / max(kept.sum(), 1))
        return errors

    def _report_empty_modes(self, needed: int) -> None:
        """Warn if no start could fill every mode; one unlucky start is what averaging is for."""
        self.empty_modes_ = self.mode_bins_ < needed
        if self.empty_modes_.any(axis=1).all():
            warn(
                f"Of {self.n_modes_} modes, these are empty, with under {needed} training bins: "
                f"{listing(np.flatnonzero(self.empty_modes_[0]))}. They lean on the pooled model; "
                'see empty_modes_. Use fewer modes, n_modes="auto" or more data.'
            )

    def prepare(self) -> None:
        models = self._models()
        self._filters = [model.filter(self.components_) for model in models]
        self._occupancies = [model.occupancy for model in models]

    def describe(self) -> dict[str, str]:
        facts = super().describe()
        return facts | {"modes": str(self.n_modes_), "models averaged": str(len(self.tuning_))}

    def begin(self) -> list[Mixture]:
        return [
            model.begin(self.state_mean_, self.state_covariance_, occupancy)
            for model, occupancy in zip(self._filters, self._occupancies, strict=True)
        ]

    def advance(self, counts: np.ndarray, memory: list[Mixture]) -> Estimate:
        pairs = zip(self._filters, memory, strict=True)
        return Estimate(*average([model.run(counts, belief) for model, belief in pairs]))

    def anchor(self, memory: list[Mixture], state: np.ndarray) -> None:
        truth = select_state(state, self.state_)
        given = condition(self.state_mean_, self.state_covariance_, truth)
        for model, belief in zip(self._filters, memory, strict=True):
            model.anchor(belief, *given)


def _as_parts(per_mode: Any) -> set[str]:
    names = (
        [part.strip() for part in per_mode.split(",")] if isinstance(per_mode, str) else per_mode
    )
    if not isinstance(names, list | tuple):
        raise ValueError(f'per_mode={per_mode!r} is not usable. Give names: ("tuning", "noise").')
    for name in names:
        check_choice("per_mode part", name, PARTS)
    if not set(names) - {"dynamics"}:
        raise ValueError(
            f"per_mode={per_mode!r} leaves the spikes the same in every mode, so no mode can be "
            'learnt. Add "tuning", "baseline" or "noise".'
        )
    return set(names)


def _decode_from(first: int, training: Training, pooled: PooledModel, fit: Fit) -> np.ndarray:
    """(bins, states) one model's causal estimate of the training bins from `first` on."""
    model = pooled.model(fit)
    recursion, means = model.filter(pooled.basis), []
    starts = np.flatnonzero(~training.follows)
    for rows, counts in training.chunks():
        if rows.stop <= first:
            continue
        begin = max(rows.start, first)
        cuts = starts[(starts > begin) & (starts < rows.stop)]
        for start, stop in zip([begin, *cuts], [*cuts, rows.stop], strict=True):
            if start == first or not training.follows[start]:
                belief = recursion.begin(pooled.mean, pooled.covariance, model.occupancy)
            piece = counts[start - rows.start : stop - rows.start]
            piece = np.where(training.observed[start:stop, None], piece, np.nan)
            means.append(recursion.run(piece, belief).mean)
    return np.concatenate(means)
