"""The switching Kalman filter of Wu et al. (2004), with priors and an average over random starts.

A fit starts from the pooled model, which is the plain Kalman filter, and learns by EM how each mode
departs from it. `filters.modes.em` has those equations, and `filters.modes.switching` the filter's.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from neo_decoders.core.decoder import Decoder
from neo_decoders.core.layout import LEVELS, select_state
from neo_decoders.core.model import Estimate, Update
from neo_decoders.core.parameters import (
    Lag,
    check_components,
    check_fraction,
    is_auto,
)
from neo_decoders.core.regularisation import channel_scales, check_shrinkage, default_shrinkage
from neo_decoders.core.training import (
    Training,
    check_enough,
    encoding_moments,
    known,
    lean,
    transition_bins,
    transition_moments,
)
from neo_decoders.exceptions import InputError
from neo_decoders.filters.encoding import automatic_shrinkage, fit_encoding, principal_axes
from neo_decoders.filters.modes.em import Fit, Prior, Residuals, align, fit_modes
from neo_decoders.filters.modes.encodings import ModeEncodings
from neo_decoders.filters.modes.hmm import forward_backward
from neo_decoders.filters.modes.switching import Mixture, SwitchingFilter, average
from neo_decoders.filters.moments import LinearGaussian, Moments, condition, fit_dynamics, regress
from neo_decoders.messages import check_count, listing, spell, unknown_name
from neo_decoders.notes import note, warn
from neo_decoders.progress import track

PARTS = ("tuning", "baseline", "noise", "dynamics")
MOST_MODES = 64  # by hand: the time of a bin grows with their square
_CACHED_CELLS = 32_000_000  # 256 MB of residuals; longer recordings are read again each iteration

# Priors, in bins of the pooled model, by trial. Stronger ones overfit less, and make modes alike.
_DYNAMICS_PRIOR_BINS = 20
_TUNING_PRIOR_BINS = 2.0, 100.0  # with ample data, and with next to none
_AMPLE_BINS_A_UNIT = 50
_LEAST_PRIOR_BINS = 1e-3  # keeps a mode without bins defined

# These were set by hand, to bound the time of n_modes="auto" and of a recalibration.
_CANDIDATE_MODES, _CANDIDATE_MODELS = (1, 2, 3, 4, 6, 8), 3
_HELD_OUT, _FEWEST_BINS_TO_CHOOSE = 0.25, 100
_RECALIBRATION_STEPS = 3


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
    non_negative_input = False
    _shrinks_noise = True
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
            raise InputError(
                f"{spell('n_modes', self.n_modes)} is past the limit of {MOST_MODES}: the time of "
                "a bin grows with its square. Use fewer, or phase_switching, which takes hundreds.",
                option="n_modes",
            )
        for name in ("tuning_prior", "noise_prior", "tolerance"):
            value = getattr(self, name)
            if name == "tuning_prior" and is_auto(value):
                continue
            if not isinstance(value, Real) or not 0 <= float(value) < np.inf:
                raise InputError(
                    f"{spell(name, value)} is not usable. Give a number, 0 or more.", option=name
                )
        _as_parts(self.per_mode)

    def learn(self, training: Training) -> None:
        states = training.state(self.state_)
        only_components = self.n_components is not None and self._skips("shrinkage")
        if is_auto(self.shrinkage) and not only_components:  # their part of Q needs fewer bins
            check_shrinkage(self, (training.observed & known(states)).sum(), states.shape[1])
        pooled = self._pooled(training, states, True)
        errors = self._validate(training, states) if self.n_modes == "auto" else {}
        self.validation_errors_ = errors
        self.n_modes_ = min(errors, key=errors.__getitem__) if errors else int(self.n_modes)
        if errors:
            note(
                "guessed",
                "n_modes",
                f"The number of modes is {self.n_modes_}: of {listing(errors)}, it best decoded "
                f"the last {_HELD_OUT:.0%} of the training data. {spell('n_modes')} sets it.",
            )
        fits = align(self._fits(pooled, self.n_modes_, self.n_models))
        self._keep([pooled.model(fit) for fit in fits])
        self.history_ = [fit.history for fit in fits]
        self.components_ = pooled.basis
        self.state_mean_, self.state_covariance_ = pooled.mean, pooled.covariance
        self._report_empty_modes(needed=states.shape[1] + 2)

    def relearn(self, update: Update) -> None:
        states = update.training.state(self.state_)
        models = track(self._models(), "Recalibrating switching models")
        priors = self.noise_prior, default_shrinkage(self)
        self._keep([recalibrate(model, update, states, *priors) for model in models])

    def _keep(self, models: list[Model]) -> None:
        stacked = Model(*map(np.array, zip(*models, strict=True)))
        self.tuning_, self.baseline_, self.noise_ = stacked[:3]
        self.transition_, self.transition_offset_, self.transition_noise_ = stacked[3:6]
        self.mode_transitions_, self.mode_bins_ = stacked[6:8]
        self.mode_means_, self.mode_covariances_ = stacked[8:]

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
            shrinkage=default_shrinkage(self) if is_auto(self.shrinkage) else float(self.shrinkage),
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
            raise InputError(
                f"{spell('n_modes', 'auto')} needs {_FEWEST_BINS_TO_CHOOSE} training bins and "
                f"there are {len(usable)}. Give a number, such as {spell('n_modes', 2)}.",
                option="n_modes",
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
        """Warn only if every model has an empty mode. Averaging copes with one poor start."""
        self.empty_modes_ = self.mode_bins_ < needed
        if self.empty_modes_.any(axis=1).all():
            empty = np.flatnonzero(self.empty_modes_[0])
            warn(
                "questioned",
                "empty_modes",
                f"Of {self.n_modes_} modes, these are empty, with under {needed} training bins: "
                f"{listing(empty)}. They rely on the pooled model; see empty_modes_. Use fewer "
                f"modes, {spell('n_modes', 'auto')} or more data.",
                empty,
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
        raise InputError(
            f"{spell('per_mode', per_mode)} is not usable. Give names, as in "
            f"{spell('per_mode', ('tuning', 'noise'))}.",
            option="per_mode",
        )
    for name in names:
        if not (isinstance(name, str) and name in PARTS):
            raise unknown_name("per_mode part", name, PARTS, option="per_mode")
    if not set(names) - {"dynamics"}:
        raise InputError(
            f"{spell('per_mode', per_mode)} leaves the spikes the same in every mode, so no mode "
            'can be learnt. Add "tuning", "baseline" or "noise".',
            option="per_mode",
        )
    return set(names)


class Model(NamedTuple):
    """One fitted switching model, with the states that each mode saw. The first axis is modes."""

    tuning: np.ndarray
    baseline: np.ndarray
    noise: np.ndarray
    transition: np.ndarray
    transition_offset: np.ndarray
    transition_noise: np.ndarray
    mode_transitions: np.ndarray
    mode_bins: np.ndarray
    mode_means: np.ndarray
    mode_covariances: np.ndarray

    def filter(self, basis: np.ndarray | None) -> SwitchingFilter:
        dynamics = LinearGaussian(self.transition, self.transition_offset, self.transition_noise)
        encodings = ModeEncodings(self.tuning, self.baseline, self.noise, basis)
        return SwitchingFilter(dynamics, encodings, self.mode_transitions)

    @property
    def occupancy(self) -> np.ndarray:
        return self.mode_bins / self.mode_bins.sum()


class PooledModel:
    """The plain Kalman model of the `chosen` bins, from which the modes depart in `per_mode`."""

    def __init__(
        self,
        training: Training,
        states: np.ndarray,
        chosen: np.ndarray | bool,
        *,
        per_mode: Collection[str],
        n_components: float | None,
        shrinkage: float | None,
    ) -> None:
        self._training, self._states, self._per_mode = training, states, per_mode
        size = states.shape[1]
        moments = encoding_moments(training, states, chosen)
        self._transitions = transition_moments(training, states, chosen)
        check_enough(min(moments.weight, self._transitions.weight), size + 2)
        self._steps = transition_bins(training, states, chosen)
        self._used = training.observed & known(states) & chosen

        covariance = moments.covariance
        self.mean, self.covariance = moments.mean[:size], covariance[:size, :size].copy()
        self._encoding = fit_encoding(moments, size, shrinkage)
        if shrinkage is None:
            shrinkage = automatic_shrinkage(training.n_units, moments.weight)
        self._shrinkage, self.basis = shrinkage, None
        if n_components is not None:
            scales = channel_scales(training)
            self.basis = principal_axes(covariance[size:, size:], n_components, scales)

        self._to_inputs = self._input_map()
        inputs = np.c_[states, np.ones(len(states))] @ self._to_inputs.T
        inputs[~self._used] = 0
        cached = list(self._chunks()) if len(training) * training.n_units < _CACHED_CELLS else None
        self.residuals = Residuals(
            chunks=lambda: cached or self._chunks(),
            inputs=inputs,
            used=self._used,
            follows=training.follows,
            scatter=regress(moments, size).noise * moments.weight,
            basis=self.basis,
        )

    def _input_map(self) -> np.ndarray:
        """(inputs, states + 1), which turns (x, 1) into the u that modes may depart along."""
        spread = np.sqrt(self.covariance.diagonal())
        spread = np.where(spread > 1e-11 * np.abs(self.mean), spread, np.inf)
        values, vectors = np.linalg.eigh(self.covariance / np.outer(spread, spread))
        kept = (values > 1e-10) & ("tuning" in self._per_mode)
        whitening = (vectors[:, kept] / np.sqrt(values[kept])).T / spread
        rows = np.c_[whitening, -whitening @ self.mean]
        constant = np.eye(len(spread) + 1)[-1:]
        return np.vstack([rows, constant]) if "baseline" in self._per_mode else rows

    def _chunks(self) -> Iterator[tuple[slice, np.ndarray]]:
        tuning, baseline, _ = self._encoding
        for rows, counts in self._training.chunks():
            residuals = counts - baseline
            residuals -= self._states[rows] @ tuning.T
            residuals[~self._used[rows]] = 0
            yield rows, residuals

    def prior(self, n_modes: int, tuning_bins: float | None, noise_bins: float) -> Prior:
        """The prior under which a single mode is the pooled model, shrinkage included."""
        n_bins, shared = self._used.sum(), "noise" not in self._per_mode
        if tuning_bins is None:
            scarcity = 1 - n_bins / (_AMPLE_BINS_A_UNIT * self._training.n_units)
            tuning_bins = max(_TUNING_PRIOR_BINS[0], scarcity * _TUNING_PRIOR_BINS[1])
        # Shrinkage is a prior too: the Ψ and ν for which (scatter + Ψ) / (n + ν) is the shrunk Q.
        effective_bins = n_bins / max(1 - self._shrinkage, 1 / self._training.n_units)
        shrinking = effective_bins * self._encoding.noise - self.residuals.scatter
        share, prior_bins = (
            (1, 0.0) if shared else (1 / n_modes, max(noise_bins, _LEAST_PRIOR_BINS))
        )
        return Prior(
            tuning_bins=max(tuning_bins, _LEAST_PRIOR_BINS),
            noise_bins=share * (effective_bins - n_bins) + prior_bins,
            noise_scatter=share * shrinking + prior_bins * self._encoding.noise,
            shared_noise=shared,
        )

    def model(self, fit: Fit) -> Model:
        """The pooled model plus the modes' departures, with each mode's dynamics."""
        departures = fit.modes.departures @ self._to_inputs
        dynamics = [self._dynamics(weights) for weights in fit.probabilities.T]
        transition, offset, noise = map(np.array, zip(*dynamics, strict=True))
        states = self._states[self._used]
        everywhere = Moments(_LEAST_PRIOR_BINS, self.mean, _LEAST_PRIOR_BINS * self.covariance)
        seen = [Moments.of(states, weights=w) + everywhere for w in fit.probabilities[self._used].T]
        return Model(
            tuning=self._encoding.matrix + departures[:, :, :-1],
            baseline=self._encoding.offset + departures[:, :, -1],
            noise=fit.modes.noise,
            transition=transition,
            transition_offset=offset,
            transition_noise=noise,
            mode_transitions=fit.modes.transitions,
            mode_bins=self._used @ fit.probabilities,
            mode_means=np.array([moments.mean for moments in seen]),
            mode_covariances=np.array([moments.covariance for moments in seen]),
        )

    def _dynamics(self, weights: np.ndarray) -> LinearGaussian:
        pooled, steps = self._transitions, self._steps
        if "dynamics" not in self._per_mode:
            return fit_dynamics(pooled)
        own = Moments.of(self._states[steps - 1], self._states[steps], weights=weights[steps])
        return fit_dynamics(own + pooled * (_DYNAMICS_PRIOR_BINS / pooled.weight))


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


def recalibrate(
    model: Model, update: Update, states: np.ndarray, noise_prior: float, shrinkage: float | None
) -> Model:
    """The model with H, c and Q fitted to the old and the new data, by a few steps of EM.

    The old data enters as the moments that each mode's model implies. The first step shares the new
    bins out by occupancy, since a changed tuning would mislead the modes' likelihoods. The dynamics
    and the chain stay as they were.
    """
    training, weights, kept = update
    old = [_implied(model, mode) * kept for mode in range(len(model.tuning))]
    pooled = encoding_moments(training, states, weights=weights)
    new = [pooled * share for share in model.occupancy]
    for iteration in range(_RECALIBRATION_STEPS):
        if iteration:
            shares = _responsibilities(model, training, states).T * weights
            new = [encoding_moments(training, states, weights=share) for share in shares]
        modes = [a + b for a, b in zip(old, new, strict=True)]
        model = _refitted(model, modes, noise_prior, shrinkage)
    return model


def _implied(model: Model, mode: int) -> Moments:
    """The moments of the rows (x, z) whose regression is this mode's encoding."""
    size, weight = model.tuning.shape[2], float(model.mode_bins[mode])
    through = np.vstack([np.eye(size), model.tuning[mode]])
    mean = through @ model.mode_means[mode] + np.r_[np.zeros(size), model.baseline[mode]]
    covariance = through @ model.mode_covariances[mode] @ through.T
    covariance[size:, size:] += model.noise[mode % len(model.noise)]
    return Moments(weight, mean, weight * covariance)


def _responsibilities(model: Model, training: Training, states: np.ndarray) -> np.ndarray:
    """(bins, modes) p(S[t] | all counts and states)."""
    encodings = ModeEncodings(model.tuning, model.baseline, model.noise)
    used = training.observed & known(states)
    extended = np.c_[np.nan_to_num(states), np.ones(len(states))]
    log_likelihoods = np.empty((len(states), len(model.tuning)))
    for rows, counts in training.chunks():
        [(_, evidence)], x = encodings.runs(counts), extended[rows, :-1]
        log_likelihoods[rows] = np.einsum("tms,ts->tm", evidence.terms, extended[rows])
        log_likelihoods[rows] -= np.vecdot(x @ evidence.information, x).T / 2
    log_likelihoods[~used] = 0
    chain = model.mode_transitions, model.occupancy, training.follows
    return forward_backward(log_likelihoods, *chain).probabilities


def _refitted(
    model: Model, modes: list[Moments], noise_prior: float, shrinkage: float | None
) -> Model:
    size, pooled = model.tuning.shape[2], sum(modes[1:], modes[0])
    modes = [lean(moments, pooled) for moments in modes]
    fits = [fit_encoding(moments, size, shrinkage=0) for moments in modes]
    tuning, baseline, noises = map(np.array, zip(*fits, strict=True))
    bins = np.array([moments.weight for moments in modes])
    shared = np.tensordot(bins / bins.sum(), noises, 1)
    if shrinkage is None:
        shrinkage = automatic_shrinkage(len(shared), pooled.weight)
    shared += shrinkage * (np.diag(shared.diagonal()) - shared)
    own = (bins / (bins + max(noise_prior, len(shared))))[:, None, None]
    return model._replace(
        tuning=tuning,
        baseline=baseline,
        noise=shared[None] if len(model.noise) == 1 else own * noises + (1 - own) * shared,
        mode_bins=bins,
        mode_means=np.array([moments.mean[:size] for moments in modes]),
        mode_covariances=np.array([moments.covariance[:size, :size] for moments in modes]),
    )
