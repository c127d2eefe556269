"""What the two network decoders share: their parameters, their scaling and their fit."""

from __future__ import annotations

from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np

import neo_decoders as nd

if TYPE_CHECKING:
    from neo_decoders_torch.networks import Network

_FEWEST_BINS = 10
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
        self.input_scale_ = _input_scales(training.counts[usable] - self.input_mean_)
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


def _input_scales(centred: np.ndarray) -> np.ndarray:
    """(units,) standard deviations, with a floor so that a quiet unit's spikes are not blown up.

    The floor is half the mean standard deviation, with each channel measured in its own
    2 variance / mean absolute deviation. That is the size of one spike for a unit that seldom
    fires, and it is in the channel's own unit of measurement, which therefore cannot matter.
    """
    varies = np.ptp(centred, axis=0) > 0
    scales = np.full(len(varies), np.inf)
    if varies.any():
        spread, deviation = centred.std(axis=0)[varies], np.abs(centred).mean(axis=0)[varies]
        size = 2 * spread**2 / deviation
        scales[varies] = np.hypot(spread, size * np.mean(spread / size) / 2)
    return scales
