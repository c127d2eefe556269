"""The networks as PyTorch trains them, each with its own way of drawing batches.

All randomness comes from a network's own generator, so PyTorch's global one is left alone.
"""

from collections.abc import Iterator
from typing import Protocol

import numpy as np
import torch
from torch import Tensor, nn

BATCH_BINS = 256
BATCH_WINDOWS = 32
WINDOW_BINS = 96
GRADIENT_BINS = 24
"""A window is learnt from in pieces of this length. The state crosses them; gradients do not."""

DRIFT = 0.3
"""The size, as a share of `noise`, of an offset to each input that lasts for a whole window."""


class Settings(Protocol):
    """The parameters of a decoder that shape its network."""

    n_hidden: int
    dropout: float
    noise: float
    random_state: int | None


class Network(nn.Module):
    """Layers, with the (bins, inputs) and (bins, outputs) examples that they learn from."""

    def __init__(self, decoder: Settings, inputs: np.ndarray, targets: np.ndarray) -> None:
        super().__init__()
        self.dropout, self.noise = decoder.dropout, decoder.noise
        self.inputs = torch.from_numpy(inputs.astype(np.float32))
        self.targets = torch.from_numpy(targets.astype(np.float32))
        self.random = np.random.default_rng(decoder.random_state)
        self.readout = _linear(decoder.n_hidden, targets.shape[1])

    def initialise(self) -> None:
        """Give the layers, which were declared without storage, their first weights."""
        self.to_empty(device="cpu").float()
        for weights in self.parameters():
            bound = weights.shape[1] ** -0.5 if weights.ndim == 2 else 0
            weights.data.copy_(bound * (2 * self.uniform(weights.shape) - 1))

    def losses(self, bins: np.ndarray) -> Iterator[Tensor]:
        """The loss on one random, corrupted batch after another, from the targets of `bins`."""
        raise NotImplementedError

    def error(self, bins: np.ndarray) -> Tensor:
        """The mean squared error on `bins`, without corruption."""
        raise NotImplementedError

    def uniform(self, shape: tuple[int, ...]) -> Tensor:
        return torch.from_numpy(self.random.random(shape, dtype=np.float32))

    def jitter(self, shape: tuple[int, ...]) -> Tensor:
        """Noise whose standard deviation is `noise`. Uniform noise is the quickest to draw."""
        return self.uniform(shape).sub_(0.5).mul_(12**0.5 * self.noise)

    def drop(self, values: Tensor) -> Tensor:
        return values * self.uniform(values.shape).ge_(self.dropout).div_(1 - self.dropout)


class FeedForward(Network):
    """Two rectified layers, trained on single bins."""

    def __init__(self, decoder: Settings, inputs: np.ndarray, targets: np.ndarray) -> None:
        super().__init__(decoder, inputs, targets)
        self.first = _linear(inputs.shape[1], decoder.n_hidden)
        self.second = _linear(decoder.n_hidden, decoder.n_hidden)
        self.initialise()

    def forward(self, inputs: Tensor) -> Tensor:
        return self.readout(self.second(self.first(inputs).relu()).relu())

    def losses(self, bins: np.ndarray) -> Iterator[Tensor]:
        while True:
            rows = self.random.choice(bins, BATCH_BINS)
            inputs = self.inputs[rows]
            hidden = self.first(self.drop(inputs) + self.jitter(inputs.shape)).relu()
            outputs = self.readout(self.second(self.drop(hidden)).relu())
            yield _squared_error(outputs, self.targets[rows])

    def error(self, bins: np.ndarray) -> Tensor:
        return _squared_error(self(self.inputs[bins]), self.targets[bins])


class Recurrent(Network):
    """A GRU, trained on windows that start from a blank state and stay inside one stretch."""

    def __init__(
        self, decoder: Settings, inputs: np.ndarray, targets: np.ndarray, lengths: np.ndarray
    ) -> None:
        super().__init__(decoder, inputs, targets)
        self.gru = nn.GRU(inputs.shape[1], decoder.n_hidden, device="meta")
        self.initialise()
        self.stops = np.repeat(np.cumsum(lengths), lengths)
        self.starts = self.stops - np.repeat(lengths, lengths)
        self.window = min(WINDOW_BINS, int(lengths.max()))

    def forward(self, inputs: Tensor) -> Tensor:
        """(bins, windows, outputs) for (bins, windows, inputs)."""
        return self.readout(self.gru(inputs)[0])

    def losses(self, bins: np.ndarray) -> Iterator[Tensor]:
        while True:
            inputs, targets = self.windows(self._random_firsts(bins), bins)
            inputs += DRIFT * self.jitter(inputs.shape[1:])
            state = None
            pieces = zip(inputs.split(GRADIENT_BINS), targets.split(GRADIENT_BINS), strict=True)
            for piece, wanted in pieces:
                if wanted.isnan().all():
                    state = self.gru(piece, state)[1].detach()
                    continue
                hidden, state = self.gru(self.drop(piece) + self.jitter(piece.shape), state)
                state = state.detach()
                yield _squared_error(self.readout(self.drop(hidden)), wanted)

    def error(self, bins: np.ndarray) -> Tensor:
        tiles = bins - (bins - np.maximum(self.starts[bins], bins[0])) % self.window
        inputs, targets = self.windows(np.unique(tiles), bins)
        return _squared_error(self(inputs), targets)

    def windows(self, firsts: np.ndarray, bins: np.ndarray) -> tuple[Tensor, Tensor]:
        """(bins, windows, ...) inputs and targets. Targets past an edge or `bins` are NaN."""
        rows, stops = firsts + np.arange(self.window)[:, None], self.stops[firsts]
        unwanted = (rows >= stops) | (rows < bins[0]) | (rows > bins[-1])
        rows = np.minimum(rows, stops - 1)
        targets = self.targets[rows]
        targets[torch.from_numpy(unwanted)] = torch.nan
        return self.inputs[rows], targets

    def _random_firsts(self, bins: np.ndarray) -> np.ndarray:
        """The first bins of windows that each hold one of `bins`, drawn at random."""
        held = self.random.choice(bins, BATCH_WINDOWS)
        firsts = held - self.random.integers(self.window, size=BATCH_WINDOWS)
        return np.maximum(np.minimum(firsts, self.stops[held] - self.window), self.starts[held])


def _linear(n_inputs: int, n_outputs: int) -> nn.Linear:
    return nn.Linear(n_inputs, n_outputs, device="meta")


def _squared_error(outputs: Tensor, targets: Tensor) -> Tensor:
    """The mean over the targets that are not NaN."""
    known = ~targets.isnan()
    return (outputs[known] - targets[known]).square().mean()
