"""The feed-forward decoder."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from neo_decoders_torch.base import NetworkDecoder

if TYPE_CHECKING:
    from neo_decoders_torch.networks import Network

TIME_CONSTANTS = (0.05, 0.15, 0.4, 1.2)
"""Those of the running averages, in seconds."""


class MLP(NetworkDecoder):
    """Two layers of rectified units, which see four running averages of each unit's counts.

        average[t] = d average[t-1] + √(1 - d²) u[t]        d = exp(-bin size / time constant)

    The factor on the inputs u gives white noise the same variance in every average. The parameters
    and attributes are those of `NetworkDecoder`, and ``decays_`` holds d.
    """

    name = "mlp"

    n_hidden: int = 256
    dropout: float = 0.1
    learning_rate: float = 0.002
    max_steps: int = 1500

    def network(self, inputs: np.ndarray, targets: np.ndarray, lengths: np.ndarray) -> Network:
        from neo_decoders_torch.networks import FeedForward

        self.decays_ = np.exp(-float(self.bin_size_) / np.array(TIME_CONSTANTS))
        stretches = np.split(inputs, np.cumsum(lengths)[:-1])
        averages = np.vstack([self._averages(stretch, self.begin()) for stretch in stretches])
        return FeedForward(self, averages, targets)

    def begin(self) -> np.ndarray:
        return np.zeros((len(self.decays_), len(self.input_mean_)))

    def hidden(self, inputs: np.ndarray, memory: np.ndarray) -> np.ndarray:
        first = np.maximum(self.layer("first", self._averages(inputs, memory)), 0)
        return np.maximum(self.layer("second", first), 0)

    def _averages(self, inputs: np.ndarray, memory: np.ndarray) -> np.ndarray:
        """(bins, time constants × units), carrying on from the averages in `memory`."""
        decays = self.decays_[:, None]
        averages = np.sqrt(1 - decays**2) * inputs[:, None]
        for average in averages:
            average[:] = memory[:] = average + decays * memory
        return averages.reshape(len(inputs), -1)
