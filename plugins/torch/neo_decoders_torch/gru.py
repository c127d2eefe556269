"""The recurrent decoder."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from neo_decoders_torch.base import NetworkDecoder

if TYPE_CHECKING:
    from neo_decoders_torch.networks import Network


class GRU(NetworkDecoder):
    """One layer of gated recurrent units h, and a linear readout. For the inputs u,

        reset, update = σ(W u[t] + U h[t-1] + b)
        candidate = tanh(W' u[t] + b' + reset (U' h[t-1] + b''))
        h[t] = update h[t-1] + (1 - update) candidate

    The parameters and attributes are those of `NetworkDecoder`.
    """

    name = "gru"

    def network(self, inputs: np.ndarray, targets: np.ndarray, lengths: np.ndarray) -> Network:
        from neo_decoders_torch.networks import Recurrent

        return Recurrent(self, inputs, targets, lengths)

    def begin(self) -> np.ndarray:
        return np.zeros(self.n_hidden)

    def hidden(self, inputs: np.ndarray, memory: np.ndarray) -> np.ndarray:
        weights, size = self._weights, self.n_hidden
        projected = inputs @ weights["gru.weight_ih_l0"] + weights["gru.bias_ih_l0"]
        states = np.empty((len(inputs), size))
        for step, from_input in enumerate(projected.reshape(-1, 3, size)):
            from_state = memory @ weights["gru.weight_hh_l0"] + weights["gru.bias_hh_l0"]
            from_state = from_state.reshape(3, -1)
            reset, update = _sigmoid(from_input[:2] + from_state[:2])
            candidate = np.tanh(from_input[2] + reset * from_state[2])
            states[step] = memory[:] = update * memory + (1 - update) * candidate
        return states


def _sigmoid(values: np.ndarray) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(0.5 * values)  # unlike 1 / (1 + exp(-x)), it cannot overflow
