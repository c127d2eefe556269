"""The decoder to use when only the estimate matters: a blend that the training data chooses."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from neo_decoders.core.estimate import Estimate
from neo_decoders.core.folds import N_FOLDS, Folds, HeldOut
from neo_decoders.data.units import format_time
from neo_decoders.decoders.auto.trace_network import TraceNetwork, fit_readout
from neo_decoders.decoders.phase_switching import PhaseSwitching
from neo_decoders.decoders.phase_switching.signals import Signals
from neo_decoders.decoders.trajectory_kalman import TrajectoryKalman
from neo_decoders.decoders.validated import Validated
from neo_decoders.filters.blending import blend_weights, widen
from neo_decoders.filters.kalman import Belief
from neo_decoders.filters.phase_filter import PhaseBelief
from neo_decoders.filters.preparation import fill
from neo_decoders.filters.small import has_nan
from neo_decoders.progress import track

MEMBERS = ("trajectory_kalman", "phase_switching", "network")
_EQUAL_WEIGHTS_PRIOR = 5.0  # seconds of data
_PHASE_HORIZON_SHARE = 0.7  # of the Kalman filter's: a phase's successors say what comes later
_PHASE_HORIZONS = (0.15, 0.2)  # least and most, in seconds
_ANCHOR_FADING = 0.2  # seconds

Member = TypeVar("Member", bound=Validated)


@dataclass(slots=True)
class _Memory:
    """The members' memories; a true state for the next bin; what is left of the last one's pull."""

    kalman: Belief
    phases: list[PhaseBelief]
    traces: np.ndarray
    truth: np.ndarray | None = None
    correction: np.ndarray | None = None


class Auto(Validated):
    """A weighted sum of `TrajectoryKalman`, `PhaseSwitching` and small networks.

    The training data is cut into five consecutive folds, and each is decoded by members that were
    fitted on the other four. Those estimates choose the settings, the weights and the width of the
    intervals. `describe` shows the outcome.

    Parameters
    ----------
    guard_units
        Notice single units whose rate has changed since training, and take the change out.
    transform
        ``"sqrt"`` takes the square root of the counts.
    random_state
        The seed of the clusterings and the networks.

    Attributes
    ----------
    weights_
        For position and for velocity, each member's weight.
    validation_r2_
        For position and for velocity, the held-out R² of each member and of the ``"blend"``, whose
        three weights were fitted to the same bins.
    trajectory_kalman_, phase_switching_
        Those members, as fitted decoders.
    networks_
        The arrays of each fold's network. All five are averaged.
    error_model_
        (4, 2 × dims) how the blend's variances follow from the phase filter's and the estimate.
    """

    name = "auto"

    random_state: int | None = 0

    def _learn(self, folds: Folds) -> None:
        rng, training = np.random.default_rng(self.random_state), folds.training
        kalman = self._member(TrajectoryKalman())
        linear = kalman._learn(folds)
        horizon = float(np.clip(_PHASE_HORIZON_SHARE * float(kalman.horizon_), *_PHASE_HORIZONS))
        phases = self._member(PhaseSwitching(horizon=f"{1000 * horizon:.0f} ms"))
        signals = Signals(folds, horizon, None, rng)
        switching = phases._learn_phases(signals, rng)
        self.networks_ = [
            fit_readout(signals, fold, rng) for fold in track(range(N_FOLDS), "Training networks")
        ]
        network = folds.decode([TraceNetwork([each], training.bin_size) for each in self.networks_])
        kalman.prepare()
        phases.prepare()
        self.trajectory_kalman_, self.phase_switching_ = kalman, phases

        blend = self._weigh(folds, np.array([linear.mean, switching.mean, network.mean]))
        self.error_model_ = folds.error_model(HeldOut(blend, switching.variance))

    def _member(self, member: Member) -> Member:
        """Give `member` this decoder's parameters, and what the fit has found of the data."""
        shared = (self.get_params() | {"guard_units": False}).items()
        member.set_params(**{name: value for name, value in shared if name in member.get_params()})
        member._fit_record = self._fit_record._replace(guard=None)
        return member

    def _weigh(self, folds: Folds, estimates: np.ndarray) -> np.ndarray:
        """Choose the weights of (members, bins, 2 × dims) held-out estimates; blend them."""
        self.movement_mean_ = mean = folds.truth.mean(axis=0)
        prior_bins = _EQUAL_WEIGHTS_PRIOR / folds.training.bin_size
        found, truths = np.split(estimates - mean, 2, axis=2), np.hsplit(folds.truth - mean, 2)
        names = ("position", "velocity")
        variables = {name: names.index(name) for name in names[not self.has_position_ :]}
        self.weights_ = {}
        for name, place in variables.items():
            weights = blend_weights(found[place], truths[place], prior_bins)
            self.weights_[name] = dict(zip(MEMBERS, weights.tolist(), strict=True))
        blend = mean + (self._weight_table() * (estimates - mean)).sum(axis=0)
        scores = np.array([1 - folds.unexplained(each) for each in (*estimates, blend)])
        self.validation_r2_ = {
            name: dict(zip((*MEMBERS, "blend"), scores[:, place].tolist(), strict=True))
            for name, place in variables.items()
        }
        return blend

    def _weight_table(self) -> np.ndarray:
        """(members, 1, 2 × dims)"""
        velocity = self.weights_["velocity"]
        position = self.weights_.get("position", velocity)
        table = [[[position[member], velocity[member]]] for member in MEMBERS]
        return np.repeat(table, self.n_dims_, axis=2)

    def prepare(self) -> None:
        self._network = TraceNetwork(self.networks_, float(self.bin_size_))
        self._weights = self._weight_table()
        self._intercept = self.movement_mean_ * (1 - self._weights.sum(axis=0))
        self._precision = np.linalg.inv(self.trajectory_kalman_.noise_)

    def describe(self) -> dict[str, str]:
        facts = super().describe() | {
            "horizon": format_time(float(self.trajectory_kalman_.horizon_)),
            "signals": str(self.phase_switching_.n_components_),
            "phases": str(self.phase_switching_.n_modes_),
            "forgetting": format_time(float(self.phase_switching_.forgetting_)),
        }
        for name, weights in self.weights_.items():
            facts[f"{name} weights"] = _in_words(weights, 2)
            facts[f"{name} validation R²"] = _in_words(self.validation_r2_[name], 3)
        return facts

    def begin(self) -> _Memory:
        return _Memory(
            self.trajectory_kalman_.begin(), self.phase_switching_.begin(), self._network.begin()
        )

    def advance(self, counts: np.ndarray, memory: _Memory) -> Estimate:
        states = self.trajectory_kalman_.advance(counts, memory.kalman).mean
        switching = self.phase_switching_._uncalibrated(counts, memory.phases)
        complete = self._filled(counts, states) if has_nan(counts) else counts
        network = self._network.advance(complete, memory.traces)
        estimates = np.array([states[:, : 2 * self.n_dims_], switching.mean, network.mean])
        mean = self._intercept + (self._weights * estimates).sum(axis=0)
        self._follow_anchor(mean, memory)
        centred, covariance = mean - self.movement_mean_, np.asarray(switching.covariance)
        return Estimate(mean, widen(self.error_model_, centred, covariance))

    def _filled(self, counts: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Counts for the networks: each NaN is what the Kalman states and the other units imply."""
        kalman = self.trajectory_kalman_
        expected = states @ kalman.tuning_.T + kalman.baseline_
        residuals = counts - expected
        fill(residuals, np.zeros(len(self._precision)), self._precision)
        return expected + residuals

    def anchor(self, memory: _Memory, state: np.ndarray) -> None:
        movement = state[: 2 * self.n_dims_]
        self.trajectory_kalman_.anchor(memory.kalman, movement)
        self.phase_switching_.anchor(memory.phases, movement)
        memory.truth = movement

    def _follow_anchor(self, mean: np.ndarray, memory: _Memory) -> None:
        """Shift the blend onto a true state and let the shift fade: a network cannot be told."""
        if memory.truth is not None:
            memory.correction, memory.truth = np.nan_to_num(memory.truth - mean[0]), None
        if memory.correction is not None:
            fading = np.exp(-np.arange(len(mean) + 1) * float(self.bin_size_) / _ANCHOR_FADING)
            mean += fading[:-1, None] * memory.correction
            memory.correction = fading[-1] * memory.correction


def _in_words(values: dict[str, float], digits: int) -> str:
    return ", ".join(f"{name} {value:.{digits}f}" for name, value in values.items())
