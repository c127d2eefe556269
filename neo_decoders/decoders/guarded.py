"""The base of the decoders that watch for units whose rate has changed since training."""

from typing import Any, NamedTuple

import numpy as np

from neo_decoders.decoders.base import Decoder
from neo_decoders.decoders.estimate import Estimate, join
from neo_decoders.decoders.training import Training
from neo_decoders.decoders.validation import Folds
from neo_decoders.filters.unit_guard import UnitGuard, Watch, fit_guard

_BINS_AT_ONCE = 1024  # a bin takes a number for each phase and each hidden unit


class Memory(NamedTuple):
    """The guard's memory, if there is a guard, and the model's own."""

    watch: Watch | None
    model: Any


class Guarded(Decoder):
    """A decoder that learns from `Folds`, and whose counts first pass a `UnitGuard`.

    A model that leans hard on each unit is led far astray by one that an electrode has lost or
    gained. Subclasses write the private counterparts of `learn`, `begin`, `advance` and `anchor`.
    """

    handles_missing = True

    guard_units: bool = True
    transform: str | None = None

    def check_params(self) -> None:
        super().check_params()
        if not isinstance(self.guard_units, bool | np.bool_):
            raise ValueError(f"guard_units={self.guard_units!r} is not usable. Give True or False.")

    def learn(self, training: Training) -> None:
        self.guard_: dict[str, Any] | None = None
        self._learn(Folds(training))
        if self.guard_units:
            chunks = (counts[training.observed[rows]] for rows, counts in training.chunks())
            self.guard_ = fit_guard(chunks, training.bin_size)._asdict()

    def prepare(self) -> None:
        self._guard = None if self.guard_ is None else UnitGuard(**self.guard_)

    def begin(self) -> Memory:
        return Memory(None if self._guard is None else self._guard.begin(), self._begin())

    def advance(self, counts: np.ndarray, memory: Memory) -> Estimate:
        if len(counts) > _BINS_AT_ONCE:
            pieces = np.split(counts, range(_BINS_AT_ONCE, len(counts), _BINS_AT_ONCE))
            return join([self.advance(piece, memory) for piece in pieces])
        if self._guard is not None and memory.watch is not None:
            counts = self._guard.correct(counts, memory.watch)
        return self._advance(counts, memory.model)

    def anchor(self, memory: Memory, state: np.ndarray) -> None:
        self._anchor(memory.model, state[: 2 * self.n_dims_])

    def _learn(self, folds: Folds) -> object:
        raise NotImplementedError

    def _begin(self) -> Any:
        raise NotImplementedError

    def _advance(self, counts: np.ndarray, memory: Any) -> Estimate:
        raise NotImplementedError

    def _anchor(self, memory: Any, movement: np.ndarray) -> None:
        """Take the (2 × dims,) position and velocity, NaN where unknown, as the next bin's."""
        raise NotImplementedError
