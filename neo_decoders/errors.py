"""Warnings that are not yet recorded as notes."""

import warnings

from neo_decoders.notes import _first_outside_frame


def warn(message: str | UserWarning) -> None:
    warnings.warn(message, UserWarning, stacklevel=_first_outside_frame())
