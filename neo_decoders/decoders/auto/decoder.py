"""`auto`: an ensemble of two filters and two kinds of network, stacked on held-out data."""

from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple, TypeVar

import numpy as np

from neo_decoders.core.model import Estimate
from neo_decoders.core.regularisation import default_shrinkage
from neo_decoders.core.training import Training
from neo_decoders.core.validation import Folds, HeldOut, folds_worth_testing
from neo_decoders.data.units import format_time
from neo_decoders.decoders.auto.networks import recurrent_jobs, trace_jobs
from neo_decoders.decoders.phase_switching import PhaseSwitching, Signals
from neo_decoders.decoders.stacking import check_jobs, describe_weights, run_jobs, stack
from neo_decoders.decoders.trajectory_kalman import TrajectoryKalman
from neo_decoders.decoders.validated import Validated
from neo_decoders.filters.ensembles import (
    Fallback,
    StallCorrection,
    apply_fallback,
    blended,
    correct_stalls,
    fit_fallback,
    fit_stall_correction,
    no_fallback,
    widen,
)
from neo_decoders.filters.kalman import CONVERGED, NEARLY_CONVERGED, Belief, KalmanFilter
from neo_decoders.filters.linalg import has_nan
from neo_decoders.filters.networks.recurrent import Recurrent, RecurrentRegression
from neo_decoders.filters.networks.traces import Readout, TraceRegression
from neo_decoders.filters.trajectories.phase_filter import PhaseBelief
from neo_decoders.filters.units.preparation import fill
from neo_decoders.notes import note

MEMBERS = {"trajectory_kalman": 0.0, "phase_switching": 0.2, "network": 0.2, "recurrent": 0.6}
"""Each member's prior weight, by trial. Held-out data moves the weights away from these."""

# Also by trial.
_CLUSTERINGS = {5: 4, 3: 1}  # by the tested folds: a short recording gains most from an average
# Higher, and so faster, than for `phase_switching` alone. The phase filter then recovers more
# slowly from a wrong phase, but the networks cover for it.
_ACTIVE_THRESHOLD = 0.002
_PHASE_HORIZON_SHARE = 0.7  # of the Kalman filter's: a phase's successors say what comes later
_PHASE_HORIZONS = (0.15, 0.2)  # least and most, in seconds
_ANCHOR_FADING = 0.2  # seconds in which the shift onto a true state decays

Member = TypeVar("Member", bound=Validated)


@dataclass(slots=True)
class _EnsembleState:
    """The running state of each member and of each correction.

    `truth` is a true state that was given for the next bin. `correction` is what remains of the
    shift onto the last one.
    """

    kalman: Belief
    phases: list[PhaseBelief]
    networks: list[np.ndarray]
    stalls: np.ndarray
    disagreement: float = 0.0
    truth: np.ndarray | None = None
    correction: np.ndarray | None = None


class _FoldNetwork(NamedTuple):
    """One fold's network, with the methods that `Folds.decode` calls."""

    regression: TraceRegression | RecurrentRegression

    def begin(self) -> np.ndarray:
        return self.regression.begin()

    def advance(self, counts: np.ndarray, memory: np.ndarray) -> Estimate:
        return Estimate(self.regression.run(counts, memory))


class Auto(Validated):
    """A weighted sum of `TrajectoryKalman`, `PhaseSwitching` and two kinds of small network.

    The training data is cut into five consecutive folds, and members that were fitted on four
    decode the fifth. Those estimates choose the settings, each channel's weights and the width of
    the intervals. `describe` shows the outcome. While the nonlinear members disagree more than they
    did there, the estimate leans on the Kalman filter and the intervals widen.

    Parameters
    ----------
    guard_units
        Notice single units whose rate has changed since training, and take the change out.
    transform
        ``"sqrt"`` takes the square root of the counts.
    random_state
        The seed of the clusterings and the networks.
    n_jobs
        How many processes train the networks, as in joblib. It does not change the result.

    Attributes
    ----------
    weights_
        For each variable, each member's weight, as a mean over the channels.
    channel_weights_
        (members, 2 × dims) the weights of each channel and of its rate of change.
    validation_r2_
        For each variable, the held-out R² of each member and of the ``"blend"``, whose weights were
        fitted to the same bins.
    trajectory_kalman_, phase_switching_
        Those members, as fitted decoders.
    networks_, recurrent_networks_
        The arrays of each held-out fold's networks. Those of a kind are averaged.
    error_model_
        (4, 2 × dims) how the blend's variances follow from the phase filter's and the estimate.
    caution_
        The constants of the fallback on the Kalman filter when the members disagree.
    stalls_
        Those of the stall correction, or None if it cost accuracy on held-out data.
    """

    name = "auto"

    random_state: int | None = 0
    n_jobs: int | None = None

    def check_params(self) -> None:
        super().check_params()
        check_jobs(self.n_jobs)

    def learn(self, training: Training) -> None:
        rng, folds = np.random.default_rng(self.random_state), folds_worth_testing(training)
        self._check_shrinkage(folds)
        kalman = self.trajectory_kalman_ = self._member(TrajectoryKalman())
        linear = kalman._learn(folds)
        horizon = float(np.clip(_PHASE_HORIZON_SHARE * float(kalman.horizon_), *_PHASE_HORIZONS))
        n_models = _CLUSTERINGS[len(folds.tested)]
        phases = PhaseSwitching(horizon=f"{1000 * horizon:.0f} ms", n_models=n_models)
        self.phase_switching_ = self._member(phases)
        signals = Signals(folds, horizon, None, default_shrinkage(self), rng)
        switching = phases._learn_phases(signals, rng, _ACTIVE_THRESHOLD)
        kalman.prepare()

        jobs = chain(recurrent_jobs(folds, rng), trace_jobs(signals, rng))
        n_folds = len(folds.tested)
        networks = run_jobs(jobs, 2 * n_folds, self.n_jobs, "Training networks")
        self.recurrent_networks_, self.networks_ = networks[:n_folds], networks[n_folds:]
        self._combine(folds, linear, switching)
        self._report_choices()

    def _report_choices(self) -> None:
        choices = ", ".join(f"{name} {value}" for name, value in self._choices().items())
        note("guessed", "settings", f"Held-out training data chose these settings: {choices}.")
        if self.stalls_ is not None:
            note(
                "mended",
                "stall_correction",
                "While the estimate is nearly still, a slow movement that only the Kalman filter "
                "sees will be added to the velocity. That cost no accuracy on held-out data.",
            )

    def _member(self, member: Member) -> Member:
        """Give `member` this decoder's parameters, and what the fit has found of the data."""
        shared = (self.get_params() | {"guard_units": False}).items()
        member.set_params(**{name: value for name, value in shared if name in member.get_params()})
        member._fit_record = self._fit_record.for_member()
        return member

    def _combine(self, folds: Folds, linear: HeldOut, switching: HeldOut) -> None:
        """Fit the weights, intervals and corrections to the members' held-out estimates."""
        alone = [self._regressions(slice(k, k + 1)) for k in range(len(self.networks_))]
        networks = [
            folds.decode([*map(_FoldNetwork, kind)]).mean for kind in zip(*alone, strict=True)
        ]
        estimates = np.array([linear.mean, switching.mean, *networks])
        self.movement_mean_ = folds.mean
        prior_weights = np.outer([*MEMBERS.values()], np.ones(len(folds.mean)))
        found = stack(folds, [*MEMBERS], estimates, prior_weights)
        self.channel_weights_, blend, self.weights_, self.validation_r2_ = found
        model = folds.error_model(HeldOut(blend, switching.variance), estimates[1:].var(axis=0))
        self.error_model_ = model[:-1]
        self._learn_corrections(folds, estimates, blend, model[-1])

    def _learn_corrections(
        self, folds: Folds, estimates: np.ndarray, blend: np.ndarray, gains: np.ndarray
    ) -> None:
        training, bin_size = folds.training, folds.training.bin_size
        # Values fall back, and their rates of change do not: the networks still do better there.
        is_value = np.repeat([self.has_position_, not self.has_position_], self.n_dims_)
        watched = training.reported & is_value
        fallback = fit_fallback(estimates, blend, folds.truth, watched, gains, bin_size)
        self.caution_ = fallback._asdict()
        axes = self.n_dims_ + np.arange(self._fit_record.layout.n_axes)
        stalls = fit_stall_correction(estimates[0], blend, folds.truth, axes, bin_size)
        self.stalls_: dict[str, Any] | None = None if stalls is None else stalls._asdict()

    def _regressions(self, folds: slice) -> list[TraceRegression | RecurrentRegression]:
        """Each kind of network, as the mean of those of some folds."""
        readouts = [Readout(**each) for each in self.networks_[folds]]
        recurrent = [Recurrent(**each) for each in self.recurrent_networks_[folds]]
        traces = TraceRegression(readouts, float(self.bin_size_))
        return [traces, RecurrentRegression(recurrent)] if recurrent else [traces]

    def prepare(self) -> None:
        if not hasattr(self, "caution_"):
            self._from_version_1()
        self._networks, self._fallback = self._regressions(slice(None)), Fallback(**self.caution_)
        self._stalls = None if self.stalls_ is None else StallCorrection(**self.stalls_)
        # A file of version 1 has no recurrent networks, and must keep its estimates exactly.
        tolerance = NEARLY_CONVERGED if self.recurrent_networks_ else CONVERGED
        own = self.trajectory_kalman_._filter
        self._kalman = KalmanFilter(own.dynamics, own.encoding, own.prior, tolerance=tolerance)
        self._precision = np.linalg.inv(self.trajectory_kalman_.noise_)

    def _from_version_1(self) -> None:
        """Such a file has no recurrent networks or corrections, and one weight for all axes."""
        velocity = self.weights_["velocity"]
        position = self.weights_.get("position", velocity)
        table = [[position[member], velocity[member]] for member in velocity]
        self.channel_weights_, self.recurrent_networks_ = np.repeat(table, self.n_dims_, axis=1), []
        self.caution_, self.stalls_ = no_fallback(2 * self.n_dims_)._asdict(), None

    def describe(self) -> dict[str, str]:
        facts = super().describe() | self._choices()
        return facts | describe_weights(self.weights_, self.validation_r2_)

    def _choices(self) -> dict[str, str]:
        return {
            "horizon": format_time(float(self.trajectory_kalman_.horizon_)),
            "signals": str(self.phase_switching_.n_components_),
            "phases": str(self.phase_switching_.n_modes_),
            "forgetting": format_time(float(self.phase_switching_.forgetting_)),
        }

    def begin(self) -> _EnsembleState:
        networks = [each.begin() for each in self._networks]
        stalls = np.empty(0) if self._stalls is None else self._stalls.begin()
        return _EnsembleState(
            self.trajectory_kalman_.begin(), self.phase_switching_.begin(), networks, stalls
        )

    def advance(self, counts: np.ndarray, memory: _EnsembleState) -> Estimate:
        states, _ = self._kalman.run(counts, memory.kalman)
        switching, covariance, _ = self.phase_switching_._uncalibrated(counts, memory.phases)
        complete = self._filled(counts, states) if has_nan(counts) else counts
        networks = zip(self._networks, memory.networks, strict=True)
        members = [states[:, : switching.shape[1]], switching]
        estimates = np.array(members + [each.run(complete, own) for each, own in networks])
        mean = blended(estimates, self.channel_weights_, self.movement_mean_)
        total = np.zeros((*mean.shape, mean.shape[1]))
        memory.disagreement = apply_fallback(
            self._fallback, estimates, memory.disagreement, mean, total
        )
        if self._stalls is not None:
            correct_stalls(self._stalls, estimates[0], memory.stalls, mean)
        self._follow_anchor(mean, memory)
        total += widen(self.error_model_, mean - self.movement_mean_, np.asarray(covariance))
        return Estimate(mean, total)

    def _filled(self, counts: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Counts for the networks: each NaN is what the Kalman states and the other units imply."""
        kalman = self.trajectory_kalman_
        expected = states @ kalman.tuning_.T + kalman.baseline_
        residuals = counts - expected
        fill(residuals, np.zeros(len(self._precision)), self._precision)
        return expected + residuals

    def anchor(self, memory: _EnsembleState, state: np.ndarray) -> None:
        movement = state[: 2 * self.n_dims_]
        self.trajectory_kalman_.anchor(memory.kalman, movement)
        self.phase_switching_.anchor(memory.phases, movement)
        memory.truth = movement

    def _follow_anchor(self, mean: np.ndarray, memory: _EnsembleState) -> None:
        """Shift the estimate onto a true state and let that fade: a network's cannot be set."""
        if memory.truth is not None:
            memory.correction, memory.truth = np.nan_to_num(memory.truth - mean[0]), None
        if memory.correction is not None:
            fading = np.exp(-np.arange(len(mean) + 1) * float(self.bin_size_) / _ANCHOR_FADING)
            mean += fading[:-1, None] * memory.correction
            memory.correction = fading[-1] * memory.correction
