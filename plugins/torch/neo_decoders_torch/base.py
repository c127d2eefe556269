"""What the two network decoders share: their parameters, their scaling and their fit."""

from __future__ import annotations

from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np

import neo_decoders as nd

if TYPE_CHECKING:
    from neo_decoders_torch.networks import Network

_FEWEST_BINS = 10
_MOST_STEPS_A_BIN = 20  # a channel that changes by more of its smallest steps is no spike count
_LIMITS = {
    "n_hidden": (Integral, 1, 4096),
    "max_steps": (Integral, 1, 10_000_000),
    "dropout": (Real, 0, 0.95),
    "noise": (Real, 0, 10),
    "learning_rate": (Real, 1e-6, 1),
    "validation_fraction": (Real, 0.01, 0.5),
}


class NetworkDecoder(nd.Decoder):
    """A network from standardised counts to standardised position and velocity.

    Parameters
    ----------
    n_hidden
        The width of each hidden layer.
    dropout
        The share of inputs, and of hidden values, that training sets to zero.
    noise
        The standard deviation of the noise that training adds to the standardised inputs.
    learning_rate
        That of AdamW.
    max_steps
        The most gradient steps to take before early stopping. A third as many as were kept then
        follow, on all the training data.
    validation_fraction
        The share of the training data, at its end, that decides when to stop.
    transform
        ``"auto"`` takes the square root of the counts, unless training has negative ones.
    random_state
        The seed of the first weights, the batches and the noise.

    Attributes
    ----------
    weights_
        The network's arrays, by PyTorch's names.
    n_steps_
        The step at which the validation error was lowest.
    validation_errors_
        (checks, 2) each check's step, and its mean squared error in standardised units.
    """

    non_negative_input = False

    n_hidden: int = 128
    dropout: float = 0.2
    noise: float = 0.5
    learning_rate: float = 0.004
    max_steps: int = 1000
    validation_fraction: float = 0.15
    transform: str | None = "auto"
    random_state: int | None = 0

    def check_params(self) -> None:
        super().check_params()
        for name, (kind, lowest, highest) in _LIMITS.items():
            value: Any = getattr(self, name)
            is_number = isinstance(value, kind) and not isinstance(value, bool)
            if not (is_number and lowest <= value <= highest):
                number = "whole number" if kind is Integral else "number"
                raise ValueError(
                    f"{name}={value!r} is not usable. Give a {number} from {lowest:,} to "
                    f"{highest:,}."
                )

    def describe(self) -> dict[str, str]:
        return super().describe() | {"best step": f"{self.n_steps_} of at most {self.max_steps}"}

    def learn(self, training: nd.Training) -> None:
        from neo_decoders_torch.descent import train

        bins = np.flatnonzero(training.usable)
        if len(bins) < _FEWEST_BINS:
            raise ValueError(
                f"Only {len(bins)} bins have counts and kinematics, and {self.name} needs "
                f"{_FEWEST_BINS}. Train on more data."
            )
        inputs, targets = self._standardise(training)
        network = self.network(inputs, targets, training.lengths)
        originals = training.originals[bins]
        own = bins[originals == bins]
        cut = own[-max(round(self.validation_fraction * len(own) ** 2 / len(bins)), 1)]
        self.n_steps_, self.validation_errors_ = train(
            network, bins[originals < cut], own[own >= cut], self.learning_rate, self.max_steps
        )
        self.weights_ = {name: array.numpy() for name, array in network.state_dict().items()}

    def _standardise(self, training: nd.Training) -> tuple[np.ndarray, np.ndarray]:
        """Learn the scales. Return the inputs, and the targets, which are NaN where not usable."""
        usable, states = training.usable, training.state()
        self.input_mean_ = training.counts[usable].mean(axis=0)
        self.input_scale_ = _input_scales(training.counts[usable], self.transform is not None)
        self.state_mean_, self.state_scale_ = states[usable].mean(0), states[usable].std(0)
        targets = (states - self.state_mean_) / np.where(self.state_scale_, self.state_scale_, 1)
        return self._inputs(training.counts), np.where(usable[:, None], targets, np.nan)

    def _inputs(self, counts: np.ndarray) -> np.ndarray:
        return (counts - self.input_mean_) / self.input_scale_

    def prepare(self) -> None:
        self._weights = {name: array.T.astype(float) for name, array in self.weights_.items()}

    def advance(self, counts: np.ndarray, memory: np.ndarray) -> nd.Estimate:
        outputs = self.layer("readout", self.hidden(self._inputs(counts), memory))
        return nd.Estimate(self.state_mean_ + self.state_scale_ * outputs)

    def layer(self, name: str, values: np.ndarray) -> np.ndarray:
        """Apply the fitted linear layer of that name."""
        return values @ self._weights[f"{name}.weight"] + self._weights[f"{name}.bias"]

    def network(self, inputs: np.ndarray, targets: np.ndarray, lengths: np.ndarray) -> Network:
        """The untrained PyTorch network, holding its examples."""
        raise NotImplementedError

    def hidden(self, inputs: np.ndarray, memory: np.ndarray) -> np.ndarray:
        """The last hidden layer, (bins, n_hidden), for the next (bins, units) inputs."""
        raise NotImplementedError


def _input_scales(values: np.ndarray, is_root: bool) -> np.ndarray:
    """(units,) standard deviations, with a floor so that a quiet unit's spikes are not blown up.

    The floor is half the channels' mean standard deviation, with each measured in its own spikes.
    So no channel's unit of measurement affects its input, or that of another.
    """
    varies = np.ptp(values, axis=0) > 0
    scales = np.full(len(varies), np.inf)
    if varies.any():
        spread, size = values[:, varies].std(axis=0), _spike_sizes(values[:, varies], is_root)
        scales[varies] = np.hypot(spread, size * np.mean(spread / size) / 2)
    return scales


def _spike_sizes(values: np.ndarray, is_root: bool) -> np.ndarray:
    """(units,) what one spike adds to a silent bin, in values that may be square roots."""
    power = 2 if is_root else 1
    changes = np.abs(np.diff(values**power, axis=0))
    steps = changes.min(axis=0, where=changes > 0, initial=np.inf)
    if np.isfinite(steps).all() and (changes.mean(axis=0) <= _MOST_STEPS_A_BIN * steps).all():
        return steps ** (1 / power)
    # Continuous values have no step. For a unit that seldom fires, this ratio is the same size.
    return 2 * values.var(axis=0) / np.abs(values - values.mean(axis=0)).mean(axis=0)
