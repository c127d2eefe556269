"""The base of the decoders that choose their settings by validation inside the training data."""

from typing import Any

from neo_decoders.core.decoder import Decoder
from neo_decoders.core.training import Training
from neo_decoders.core.validation import Folds


class Validated(Decoder):
    """A decoder that learns from `Folds`.

    Such a model leans hard on each unit, and is led far astray by one that an electrode has lost
    or gained. So its units are guarded by default.
    """

    handles_missing = True

    guard_units: bool = True
    transform: str | None = None

    def learn(self, training: Training) -> None:
        self._learn(Folds(training))

    def _learn(self, folds: Folds) -> object:
        raise NotImplementedError

    @property
    def guard_(self) -> dict[str, Any] | None:
        """The arrays of the unit guard, or None without one."""
        guard = self._fit_record.guard
        return None if guard is None else guard._asdict()
