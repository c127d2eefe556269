"""The classes of this package's errors and warnings.

Every warning is also recorded as a `Note` on the result, where `get_notes` finds it.
"""

from collections.abc import Iterable
from typing import Any

__all__ = [
    "DataWarning",
    "DecodingWarning",
    "DriftWarning",
    "ExclusionWarning",
    "GuessWarning",
    "InputError",
    "RepairWarning",
]


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the fix.

    Attributes
    ----------
    option
        The argument or option to give or to change, if there is one.
    subjects
        The units, channels, columns or variables at fault.
    """

    def __init__(
        self, message: str, *, option: str | None = None, subjects: Iterable[object] = ()
    ) -> None:
        super().__init__(message)
        self.option, self.subjects = option, tuple(map(str, subjects))


class DecodingWarning(UserWarning):
    """The base of this package's warnings.

    Attributes
    ----------
    note
        The `Note` that records it, with its topic and the units or columns concerned.
    """

    note: Any = None


class GuessWarning(DecodingWarning):
    """Something that the data does not state was guessed, and the guess may be wrong."""


class RepairWarning(DecodingWarning):
    """Faulty values or times were mended or clipped."""


class ExclusionWarning(DecodingWarning):
    """Units, columns, trials or bins were left out."""


class DataWarning(DecodingWarning):
    """The data or a setting looks wrong, and was used as it is."""


class DriftWarning(DecodingWarning):
    """The data is far from what a decoder knows. `Decoder.adapt` is the remedy."""
