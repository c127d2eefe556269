"""The member of `Auto` that regresses the movement on smoothed neural signals."""

from typing import Any

import numpy as np

from neo_decoders.core.estimate import Estimate
from neo_decoders.decoders.phase_switching.signals import Signals
from neo_decoders.filters.traces import Readout, TraceRegression, fit_layers


def fit_readout(signals: Signals, without: int, rng: np.random.Generator) -> dict[str, Any]:
    """The arrays of a network that has not seen one fold. Its outputs are in the data's units."""
    training, size = signals.folds.training, 2 * signals.folds.training.n_dims
    subspace, recorded, expected = signals.view(without)
    bins = np.flatnonzero(signals.folds.kept(without))
    *hidden, (weights, biases) = fit_layers(
        recorded, expected, signals.states, size, training.follows, bins, training.bin_size, rng
    )
    last = weights * signals.scales[:size], biases * signals.scales[:size] + signals.mean[:size]
    return Readout(subspace.baseline, subspace.projection, [*hidden, last])._asdict()


class TraceNetwork:
    """The mean of some readouts, decoding complete counts as a `Decoder` does."""

    def __init__(self, readouts: list[dict[str, Any]], bin_size: float) -> None:
        self._regression = TraceRegression([Readout(**each) for each in readouts], bin_size)

    def begin(self) -> np.ndarray:
        return self._regression.begin()

    def advance(self, counts: np.ndarray, memory: np.ndarray) -> Estimate:
        return Estimate(self._regression.run(counts, memory))
