"""The base of the decoders that choose their settings by validation inside the training data."""

from typing import Any

from neo_decoders.core.decoder import Decoder
from neo_decoders.core.regularisation import check_shrinkage
from neo_decoders.core.validation import Folds


class Validated(Decoder):
    """A decoder that chooses its settings and calibrates its intervals on `core.validation.Folds`.

    Such a model gives some units large weights, so one unit whose rate changes can bias it badly.
    That is why ``guard_units`` is on by default.
    """

    handles_missing = True
    non_negative_input = False
    _shrinks_noise = True

    guard_units: bool = True
    transform: str | None = None

    def _check_shrinkage(self, folds: Folds) -> None:
        """Without shrinkage, the fits that leave out a fold need enough bins too."""
        without = folds.tested[0] if self._skips("shrinkage") else None
        check_shrinkage(self, folds.kept(without).sum(), len(folds.mean))

    @property
    def guard_(self) -> dict[str, Any] | None:
        """The arrays of the unit guard, or None without one."""
        guard = self._fit_record.guard
        return None if guard is None else guard._asdict()
