"""From a text file to a table: its header, and its columns as text or numbers."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path

import numpy as np

from neo_decoders.errors import check_choice, warn
from neo_decoders.io.text.cells import SAMPLE_ROWS, Row, decode, split_rows
from neo_decoders.io.text.numbers import (
    as_numbers,
    evident_marks,
    is_missing,
    looks_numeric,
    marks_of,
)

_COMMENT = re.compile(r"(?:#(?![A-Z/0]+[!?]?$)|%|//)\s*")  # but not a spreadsheet's #N/A or #REF!
_UNIT_CELL = re.compile(r"[(\[]?((?:[mµμu]?s|sec|[cm]?m|m?V|px|Hz)(?:/s)?|counts?|spikes|-|)[)\]]?")


@dataclass
class Table:
    """A file's columns, by place. `lines` has the line in the file of each row."""

    file: str
    header: list[str]
    columns: list[tuple[str, ...]]
    lines: list[int]
    delimiter: str
    decimal: str | None
    assumed_encoding: bool

    def numbers(self, place: int) -> np.ndarray:
        """One column as floats, with NaN where a value is missing."""
        cells = self.columns[place]
        mark = self.decimal or self._mark(cells)
        try:
            return as_numbers(cells, mark)
        except ValueError as error:
            cell = error.args[0]
        where = f"{self.file}, line {self.lines[cells.index(cell)]}, column {self.header[place]!r}"
        if mark is None and marks_of(cell):
            problem = "may have a decimal mark or a thousands mark. Give decimal='.' or decimal=','"
        elif marks_of(cell):
            problem = f"does not have {mark!r} as its decimal mark. Write all numbers in one way"
        else:
            problem = "is not a number. Correct it, empty the cell, or remove the line"
        raise ValueError(f"{where}: {cell[:40]!r} {problem}.")

    def _mark(self, cells: tuple[str, ...]) -> str | None:
        """The decimal mark, by the column's own evidence and failing that by the whole file's."""
        if self.delimiter != ";" and not self._has_decimal_commas and "," not in "".join(cells):
            return "."
        if own := evident_marks(cells):
            return min(own)
        return next(iter(self._marks)) if len(self._marks) == 1 else None

    @cached_property
    def _marks(self) -> set[str]:
        return evident_marks(chain.from_iterable(c[: 10 * SAMPLE_ROWS] for c in self.columns))

    @cached_property
    def _has_decimal_commas(self) -> bool:
        with_commas = (column for column in self.columns if "," in "".join(column))
        return any("," in evident_marks(column) for column in with_commas)


def read_table(path: Path, *, encoding: str | None = None, decimal: str | None = None) -> Table:
    """The table in a text file. Columns without a header are ``column1``, ``column2`` and so on."""
    check_choice("decimal", decimal, [".", ",", None]) if decimal is not None else None
    text, assumed = decode(path, encoding)
    rows, delimiter = split_rows(text, path.name, decimal)
    header, rows = _split_header(rows, path.name)
    if not text.endswith(("\n", "\r")) and _is_cut(rows, len(header)):
        warn(f"{path.name} ends in the middle of line {rows.pop().line}, which was left out.")
    columns = _columns(rows, header, path.name)
    kept = [place for place, name in enumerate(header) if name or any(columns[place])]
    return Table(
        file=path.name,
        header=[" ".join(header[place].split()) or f"column{place + 1}" for place in kept],
        columns=[columns[place] for place in kept],
        lines=[row.line for row in rows],
        delimiter=delimiter,
        decimal=decimal,
        assumed_encoding=assumed,
    )


def _split_header(rows: list[Row], file: str) -> tuple[list[str], list[Row]]:
    """The header, and the rows of data below it. Whatever stands above it is a title."""
    sample = rows[:SAMPLE_ROWS]
    numeric = _numeric_columns(sample)
    if not numeric:
        raise ValueError(
            f"{file} has no rows of numbers. It should be a table with a header and, below it, "
            "cells separated by commas, semicolons or tabs."
        )
    is_data = [_is_data(row.cells, numeric) for row in sample]
    header: list[str] = []
    first = is_data.index(True) if True in is_data else 0
    for place in range(len(sample) - 1):
        if sum(is_data[:place]) > 0 and all(is_data[first:place]) and place - first > 5:
            break
        if (
            not is_data[place]
            and _leads_data(sample, is_data, place)
            and _is_header(sample[place].cells, numeric)
        ):
            header, first = _with_units(sample[max(place - 1, 0) : place + 1]), place + 1
            break
    repeated = rows[first - 1].cells if header else None
    data = [row for row in rows[first:] if row.cells != repeated and not _is_comment(row.cells)]
    width = max(len(row.cells) for row in data) if data else 0
    if not data:
        raise ValueError(f"{file} has no rows below its header. Save it again with its data.")
    return header or [""] * width, data


def _is_comment(cells: list[str]) -> bool:
    return cells[0][:1] in "#%/" and bool(_COMMENT.match(cells[0]))


def _numeric_columns(sample: list[Row]) -> list[int]:
    """The columns that mostly hold numbers, judged on the rows that hold any."""
    numbers: Counter[int] = Counter()
    words: Counter[int] = Counter()
    rows = [row.cells for row in sample if not _is_comment(row.cells)]
    rows = [cells for cells in rows if any(map(looks_numeric, cells))]
    for cells in rows[len(rows) // 2 :][-40:]:
        for place, cell in enumerate(cells):
            if not is_missing(cell):
                (numbers if looks_numeric(cell) else words)[place] += 1
    return sorted(place for place in numbers if numbers[place] >= words[place])


def _is_data(cells: list[str], numeric: list[int]) -> bool:
    found = [cells[place] for place in numeric if place < len(cells)]
    found = [cell for cell in found if not is_missing(cell)]
    return bool(found) and all(map(looks_numeric, found)) and not _is_comment(cells)


def _leads_data(sample: list[Row], is_data: list[bool], place: int) -> bool:
    """Whether the next row that is no comment and no rule is data, and not a second header."""
    for row, data in zip(sample[place + 1 :], is_data[place + 1 :], strict=True):
        if data or any(map(looks_numeric, row.cells)):
            return True
        if not all(map(is_missing, row.cells)) and not (
            _is_comment(row.cells) and not _is_comment(sample[place].cells)
        ):
            return False
    return False


def _is_header(cells: list[str], numeric: list[int]) -> bool:
    """Words over most columns of numbers; or, where units are numbered, over the first."""
    above = [cells[place] for place in numeric if place < len(cells) and cells[place]]
    words = [cell for cell in above if not looks_numeric(cell) and not is_missing(cell)]
    if 2 * len(words) >= len(numeric) and len(words) == len(above):
        return True
    numbered = [cell for cell in above if cell not in words]
    distinct = len(set(numbered)) == len(numbered) > 1 and all(map(str.isdigit, numbered))
    return bool(words) and distinct and len(above) >= len(numeric) - 1


def _with_units(rows: list[Row]) -> list[str]:
    """The last row as a header, or the one before it if the last only gives units."""
    names, last = (
        [
            _COMMENT.sub("", r.cells[0], count=1) if _is_comment(r.cells) else r.cells[0],
            *r.cells[1:],
        ]
        for r in (rows[0], rows[-1])
    )
    units = [_UNIT_CELL.fullmatch(cell) for cell in last]
    if len(rows) == 1 or len(names) < len(last) or not all(units):
        return last
    stated = [unit[1].strip("-") for unit in units if unit] + [""] * (len(names) - len(last))
    return [f"{name} ({unit})" if unit else name for name, unit in zip(names, stated, strict=True)]


def _is_cut(rows: list[Row], width: int) -> bool:
    return len(rows) > 1 and len(rows[-1].cells) < min(width, *(len(r.cells) for r in rows[-50:-1]))


def _columns(rows: list[Row], header: list[str], file: str) -> list[tuple[str, ...]]:
    width = len(header)
    uneven = [place for place, row in enumerate(rows) if len(row.cells) != width]
    cells = [row.cells for row in rows]
    for place in uneven:
        if any(cells[place][width:]):
            raise _uneven(
                rows[place], width, file, "Is there a decimal comma or a stray delimiter?"
            )
        cells[place] = (cells[place] + [""] * width)[:width]
    columns = list(zip(*cells, strict=True))
    for length in {len(rows[place].cells) for place in uneven} - set(range(width, 2**16)):
        short = [place for place in uneven if len(rows[place].cells) == length]
        if length < width and not all(_may_lack(column, short) for column in columns[length:]):
            raise _uneven(rows[short[0]], width, file, "Leave missing values as empty cells.")
    return columns


def _may_lack(column: tuple[str, ...], short: list[int]) -> bool:
    """Whether rows may stop before this column: it holds notes, has ended, or is often empty."""
    filled = [cell for cell in column if cell]
    return (
        not any(map(looks_numeric, filled[:20]))
        or (not any(column[short[0] :])
        and len(short) > 1)
        or len(filled) + len(short) < len(column)
    )


def _uneven(row: Row, width: int, file: str, advice: str) -> ValueError:
    return ValueError(
        f"{file}, line {row.line} has {len(row.cells)} cells, but the table has {width} columns. "
        + advice
    )
