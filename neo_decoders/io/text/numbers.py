"""Numbers as people write them: decimal commas, grouped digits, and words for what is missing."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from neo_decoders.exceptions import InputError

MISSING = {"", "-", "--", "–", "—", "nan", "na", "n/a", "#n/a", "<na>", "null", "none"}

_EXPONENT = r"(?:[eE][-+]?\d+)?"
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        + _EXPONENT
    )
    for mark, group in ((".", ","), (",", "."))
}
_SPELT_OUT = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " "})


def is_missing(cell: str) -> bool:
    """Whether a cell stands for no value."""
    return cell.lower() in MISSING


def bare(cell: str) -> str:
    """A cell without the ``="..."`` or the apostrophe that keeps it as text in a spreadsheet."""
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.removeprefix("'")


def marks_of(cell: str) -> str:
    """The decimal marks with which a cell is a number: both for 12 and for 1,234."""
    plain = bare(cell).translate(_SPELT_OUT)
    return "".join(mark for mark, number in _NUMBER.items() if number.fullmatch(plain))


def looks_numeric(cell: str) -> bool:
    """Whether a cell is a number with one decimal mark or the other."""
    return bool(marks_of(cell))


def evident_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell leaves no doubt about."""
    return {marks for cell in set(cells) if len(marks := marks_of(cell)) == 1}


def as_numbers(cells: Sequence[str], mark: str | None) -> np.ndarray:
    """Floats, with NaN for missing values. Without a `mark`, only whole numbers can be read.

    Raises
    ------
    ValueError
        With the first cell that is no number as its only argument.
    """
    if mark == "." and "_" not in "".join(cells):
        try:
            return np.array(cells, dtype=float)
        except ValueError:
            pass
    numbers = {cell: _number(cell, mark) for cell in dict.fromkeys(cells)}
    return np.fromiter(map(numbers.__getitem__, cells), float, len(cells))


def _number(cell: str, mark: str | None) -> float:
    if is_missing(cell):
        return np.nan
    if (mark or ".") not in marks_of(cell) or (mark is None and re.search("[.,]", cell)):
        raise InputError(cell)
    digits = re.sub(rf"[^-+\deE{mark or '.'}]", "", cell.translate(_SPELT_OUT))
    return float(digits.replace(",", "."))
