"""Dates, times of day and durations, as pandas, R and loggers write them into a table."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from neo_decoders.exceptions import InputError
from neo_decoders.io.text.numbers import is_missing

_DATE = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(?:[.,]\d+)?(?:Z|[-+]\d\d(?::?\d\d)?)?")
_DURATION = re.compile(r"(?:(-?\d+) days? \+?)?(\d+):(\d\d):(\d\d(?:[.,]\d+)?)")
_SECONDS = (86_400, 3600, 60, 1)


def are_clock_times(cells: Sequence[str]) -> bool:
    """Whether a column begins with a cell such as ``2024-01-31 09:30:00.05`` or ``0:00:01.5``."""
    first = next((cell for cell in cells if not is_missing(cell)), "")
    return bool(_DATE.fullmatch(first) or _DURATION.fullmatch(first))


def as_seconds(cells: Sequence[str]) -> np.ndarray:
    """Seconds, with NaN for missing values. Dates count from 1970, in UTC unless they say.

    Raises
    ------
    ValueError
        With the first cell that is no time as its only argument.
    """
    return np.fromiter(map(_seconds, cells), float, len(cells))


def _seconds(cell: str) -> float:
    if is_missing(cell):
        return np.nan
    if duration := _DURATION.fullmatch(cell):
        parts = zip(duration.groups("0"), _SECONDS, strict=True)
        return sum(float(part.replace(",", ".")) * seconds for part, seconds in parts)
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        raise InputError(cell) from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
