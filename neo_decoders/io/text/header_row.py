"""Finding a table's header among titles, comments and a row of units."""

import re
from collections import Counter

from neo_decoders.data.roles import role_of, split_unit
from neo_decoders.errors import warn
from neo_decoders.exceptions import InputError
from neo_decoders.io.text.cells import SAMPLE_ROWS, Row
from neo_decoders.io.text.numbers import is_missing, looks_numeric

MOST_NUMBERS_IN_TITLE = 6
"""After so many rows of numbers in a row the table has begun, with or without a header."""

FEWEST_NUMBERED = 5
"""A shorter first row of 0, 1, 2 may well be data."""

_COMMENT = re.compile(r"(?:#(?![A-Z/0]+[!?]?$)|%|//|```|---|===)\s*")  # but not #N/A or #REF!
_FOOTER = re.compile(r"(?:grand )?(?:totals?|sum|mean|average):?", re.IGNORECASE)
_UNIT = re.compile(
    r"[(\[](.*)[)\]]|((?:[mµμu]?s|sec|[cm]?m|m?V|px|Hz)(?:/s)?|counts?|spikes|)|-", re.IGNORECASE
)


def split_header(rows: list[Row], file: str) -> tuple[list[str], list[Row]]:
    """The header, which is empty cells if there is none, and the rows of data below it."""
    sample = [row.cells for row in rows[:SAMPLE_ROWS]]
    numeric = _numeric_columns(sample)
    if not numeric:
        raise InputError(
            f"{file} has no rows of numbers. It should be a table with a header and, below it, "
            "cells separated by commas, semicolons or tabs."
        )
    header, first = (sample[0], 1) if _is_numbering(sample, file) else _find_header(sample, numeric)
    repeated = sample[first - 1] if header and not all(map(str.isdigit, header)) else None
    data = [row for row in rows[first:] if row.cells != repeated and not _is_comment(row.cells)]
    while data and _FOOTER.fullmatch(data[-1].cells[0]):
        data.pop()
    if not data:
        raise InputError(f"{file} has no rows below its header. Save it again with its data.")
    if header and _have_row_names(data, len(header)):
        header = ["", *header]
    return header or [""] * max(len(row.cells) for row in data), data


def _is_numbering(sample: list[list[str]], file: str) -> bool:
    """Whether the first row is 0, 1, 2 and so on, as pandas names the columns of a bare array."""
    indexed = sample[0][0] == ""
    names = sample[0][indexed:]
    if len(sample) < 2 or len(names) < 2 or names != [str(n) for n in range(len(names))]:
        return False
    if not indexed and len(names) < FEWEST_NUMBERED:
        warn(
            f"The first row of {file}, {', '.join(names)}, was read as data. If it is a header, "
            "remove it or write names in it."
        )
    return indexed or len(names) >= FEWEST_NUMBERED


def _have_row_names(data: list[Row], width: int) -> bool:
    """R's ``write.table`` numbers the rows, and gives that column no header."""
    return len(data) > 2 and all(
        len(row.cells) == width + 1 and row.cells[0] == str(number)
        for number, row in enumerate(data, start=1)
    )


def _is_comment(cells: list[str]) -> bool:
    return cells[0][:1] in "#%/`-=" and bool(_COMMENT.match(cells[0]))


def _numeric_columns(sample: list[list[str]]) -> list[int]:
    """The columns that mostly hold numbers, judged on the later rows that hold any."""
    numbers: Counter[int] = Counter()
    words: Counter[int] = Counter()
    rows = [cells for cells in sample if not _is_comment(cells) and any(map(looks_numeric, cells))]
    for cells in rows[len(rows) // 2 :][-40:]:
        for place, cell in enumerate(cells):
            if not is_missing(cell):
                (numbers if looks_numeric(cell) else words)[place] += 1
    return sorted(place for place in numbers if numbers[place] >= words[place])


def _find_header(sample: list[list[str]], numeric: list[int]) -> tuple[list[str], int]:
    """The names, and the place of the row after them.

    The header is the first row that has at least two of the usual names. Failing that, it is the
    first row of words that numbers follow.
    """
    has_numbers = [_has_numbers(cells, numeric) for cells in sample]
    candidates, run = [], 0
    for place, cells in enumerate(sample[:-1]):
        if _is_header(cells, numeric):
            candidates.append(place)
        run = run + 1 if has_numbers[place] else 0
        if run > MOST_NUMBERS_IN_TITLE:
            break
    usual = [place for place in candidates if _usual_names(sample[place]) >= 2]
    leading = [place for place in candidates if _numbers_follow(sample, has_numbers, place)]
    if not usual and not leading:
        return [], has_numbers.index(True)
    place = _last_of_first_run(usual) if usual else leading[0]
    if place - 1 in candidates and _units(sample[place]):
        place -= 1
    names = _uncommented(sample[place])
    units = _units(sample[place + 1])
    if units is None or len(units) > len(names):
        return names, place + 1
    units += [""] * (len(names) - len(units))
    return list(map(_with_unit, names, units)), place + 2


def _with_unit(name: str, unit: str) -> str:
    """A header may already state the unit that the row below it repeats."""
    stated, below = split_unit(name)[1], split_unit(f"below ({unit})")[1]
    if not unit or stated is None:
        return f"{name} ({unit})" if unit else name
    if str(stated) != str(below):
        raise InputError(f"The column {name!r} has the unit {unit!r} below it. Keep only one.")
    return name


def _last_of_first_run(places: list[int]) -> int:
    return next(place for place in places if place + 1 not in places)


def _has_numbers(cells: list[str], numeric: list[int]) -> bool:
    found = (cells[place] for place in numeric if place < len(cells))
    return not _is_comment(cells) and any(map(looks_numeric, found))


def _numbers_follow(sample: list[list[str]], has_numbers: list[bool], place: int) -> bool:
    """Whether numbers come next, past rows of missing values and comments below a header."""
    for cells, numbers in zip(sample[place + 1 :], has_numbers[place + 1 :], strict=True):
        skipped = all(map(is_missing, cells)) or _is_comment(cells) > _is_comment(sample[place])
        if not skipped:
            return numbers
    return False


def _is_header(cells: list[str], numeric: list[int]) -> bool:
    """Words over most columns of numbers; or a word, and the numbers of units."""
    above = [cells[place] for place in numeric if place < len(cells) and cells[place]]
    numbers = [cell for cell in above if looks_numeric(cell)]
    words = [cell for cell in above if not looks_numeric(cell) and not is_missing(cell)]
    if len(cells) == 1 and numeric != [0]:
        return _usual_names(cells) > 0
    if not numbers:
        return 2 * len(words) >= len(numeric)
    distinct = len(set(numbers)) == len(numbers) and all(map(str.isdigit, numbers))
    return distinct and _usual_names(words) > 0 and len(above) >= len(numeric) - 1


def _usual_names(cells: list[str]) -> int:
    return sum(role_of(cell) not in (None, "one unit") for cell in cells)


def _uncommented(cells: list[str]) -> list[str]:
    """NumPy's ``savetxt`` writes its header as a comment."""
    first = _COMMENT.sub("", cells[0], count=1) if _is_comment(cells) else cells[0]
    return [first, *cells[1:]] if first or not _is_comment(cells) else cells[1:]


def _units(cells: list[str]) -> list[str] | None:
    """The unit in each cell, if the row holds nothing else."""
    found = [_UNIT.fullmatch(cell) for cell in _uncommented(cells)]
    units = [match[1] or match[2] or "" for match in found if match]
    return units if len(units) == len(found) else None
