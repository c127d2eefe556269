"""From a text file to a table: its header, and its columns as text or numbers."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path

import numpy as np

from neo_decoders.errors import warn
from neo_decoders.exceptions import InputError
from neo_decoders.io.text.cells import SAMPLE_ROWS, Row, decode, is_text, split_rows
from neo_decoders.io.text.clock_times import are_clock_times, as_seconds
from neo_decoders.io.text.header_row import split_header
from neo_decoders.io.text.numbers import (
    as_numbers,
    bare,
    evident_marks,
    is_missing,
    looks_numeric,
    marks_of,
)


__all__ = ["Table", "is_text", "read_table"]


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
    has_header: bool = True

    def __len__(self) -> int:
        return len(self.lines)

    def text(self, place: int) -> tuple[list[str], np.ndarray]:
        """One column as its distinct cells, "" for a missing one, and each row's index in them."""
        cells = self.columns[place]
        index = {cell: number for number, cell in enumerate(dict.fromkeys(cells))}
        words = ["" if is_missing(cell) else bare(cell) for cell in index]
        return words, np.array([index[cell] for cell in cells])

    def is_numeric(self, place: int) -> bool:
        """Whether a column begins with numbers."""
        return any(map(looks_numeric, self.columns[place][:20]))

    def is_clock(self, place: int) -> bool:
        """Whether a column holds dates or times of day, which `times` gives in seconds."""
        return are_clock_times(self.columns[place])

    def example(self, place: int) -> str:
        """A column's first cell that is not empty."""
        return next(filter(None, self.columns[place]), "")

    def times(self, place: int) -> np.ndarray:
        """One column as numbers, which for dates and times of day are seconds."""
        if not are_clock_times(self.columns[place]):
            return self.numbers(place)
        try:
            return as_seconds(self.columns[place])
        except ValueError as error:
            problem = "is not a time like those above it. Correct it, or remove the line"
            raise self._fault(place, error.args[0], problem) from None

    def numbers(self, place: int) -> np.ndarray:
        """One column as floats, with NaN where a value is missing."""
        cells = self.columns[place]
        mark = self.decimal or self._mark(cells)
        try:
            return as_numbers(cells, mark)
        except ValueError as error:
            cell = error.args[0]
        if mark is None and marks_of(cell):
            problem = "may have a decimal mark or a thousands mark. Give decimal='.' or decimal=','"
        elif marks_of(cell):
            problem = f"does not have {mark!r} as its decimal mark. Write all numbers in one way"
        else:
            problem = "is not a number. Correct it, empty the cell, or remove the line"
        raise self._fault(place, cell, problem)

    def _fault(self, place: int, cell: str, problem: str) -> InputError:
        line = self.lines[self.columns[place].index(cell)]
        where = f"{self.file}, line {line}, column {self.header[place]!r}"
        return InputError(f"{where}: {cell[:40]!r} {problem}.")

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


@contextmanager
def _collector_paused() -> Iterator[None]:
    """A million rows hold no cycles, and searching them for some takes most of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_collector_paused()
def read_table(path: Path, *, encoding: str | None = None, decimal: str | None = None) -> Table:
    """The table in a text file. Columns without a header are ``column1``, ``column2`` and so on."""
    if decimal not in (".", ",", None):
        raise InputError(f"decimal={decimal!r} is no decimal mark. Give '.' or ','.")
    text, assumed = decode(path, encoding)
    rows, delimiter = split_rows(text, path.name, decimal)
    header, rows = split_header(rows, path.name)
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
        has_header=any(header),
    )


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
    for length in sorted({len(rows[place].cells) for place in uneven}):
        short = [place for place in uneven if len(rows[place].cells) == length]
        if length < width and not all(_may_lack(column, short) for column in columns[length:]):
            raise _uneven(rows[short[0]], width, file, "Leave missing values as empty cells.")
    return columns


def _may_lack(column: tuple[str, ...], short: list[int]) -> bool:
    """Whether rows may stop before this column: it holds notes, has ended, or is often empty."""
    filled = [cell for cell in column if cell]
    return (
        not any(map(looks_numeric, filled[:20]))
        or (not any(column[short[0] :]) and len(short) > 1)
        or len(filled) + len(short) < len(column)
    )


def _uneven(row: Row, width: int, file: str, advice: str) -> InputError:
    return InputError(
        f"{file}, line {row.line} has {len(row.cells)} cells, but the table has {width} columns. "
        + advice
    )
