"""The base of the decoders that choose their settings by validation inside the training data."""

from typing import Any

from neo_decoders.core.decoder import Decoder


class Validated(Decoder):
    """A decoder that chooses its settings and calibrates its intervals on `core.validation.Folds`.

    Such a model gives some units large weights, so one unit whose rate changes can bias it badly.
    That is why ``guard_units`` is on by default.
    """

    handles_missing = True

    guard_units: bool = True
    transform: str | None = None

    @property
    def guard_(self) -> dict[str, Any] | None:
        """The arrays of the unit guard, or None without one."""
        guard = self._fit_record.guard
        return None if guard is None else guard._asdict()
