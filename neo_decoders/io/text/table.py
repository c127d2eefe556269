"""From a text file to a table of columns, with every fault named by its line and column.

pandas' C parser reads the file in chunks, in the dialect that `sniffing.py` found. Left to itself
it would pad short rows, read comments as data and let a stray quotation mark swallow rows. So
each chunk is checked, and an irregular one is first split by the `csv` module and cleaned.

A column is kept as one array a chunk: the smallest integers that hold it, floats, or, wherever
pandas found anything but plain numbers, the cells' text. That text is converted on demand, so an
odd spelling slows down only its own column, and is an error only if the column is used.
"""

import csv
import gc
import io
import re
import warnings
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from neo_decoders.data.roles import role_of
from neo_decoders.exceptions import InputError
from neo_decoders.io.text.sniffing import (
    DURATION,
    NUL,
    SAMPLE_ROWS,
    Dialect,
    Row,
    TextFile,
    as_float,
    is_clock_time,
    is_marked,
    is_missing,
    is_text,
    looks_numeric,
    name_lines,
    open_text,
    possible_marks,
    rows_of,
    sniff,
    unmarked,
    unprotected,
)
from neo_decoders.messages import listing, spell
from neo_decoders.notes import collect, note, warn

__all__ = ["Table", "is_text", "read_table"]

# By trial with benchmarks/reading.py. A call of pandas costs about 0.1 ms a column, whatever the
# rows, and its buffers take about 30 bytes a cell besides the text.
CHUNK_CELLS, CHUNK_BYTES = 750_000, 8_000_000
FEWEST_CHUNK_ROWS = 500
THREADS = 2  # pandas parses without the GIL, but each thread adds a chunk's buffers

# The usual spellings of `sniffing.MISSING`. Any other is found later, in the column's text.
_NA_VALUES = ["", "NaN", "nan", "NA", "N/A", "#N/A", "<NA>", "null", "NULL", "None", "-"]
# Before 3.1, pandas' default is not correctly rounded, which can move a time across a bin's edge.
_IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_PRECISION = {} if _IS_EXACT else {"float_precision": "round_trip"}

_ID_ROLES = ("unit", "channel", "trial", "epoch")  # parsing these would only cost a second pass
_FOOTER = re.compile(r"(?:grand )?(?:totals?|sum|mean|average):?", re.IGNORECASE)
_NOT_FINITE = re.compile(r"[-+]?(?:inf|infinity|nan)", re.IGNORECASE)

Column = list[np.ndarray]
"""One array for each chunk. Text has the dtype object."""


@dataclass
class Table:
    """A file's columns, by place.

    Attributes
    ----------
    header
        A column without a name is ``column1``, ``column2`` and so on.
    assumed_encoding
        Whether the file was not UTF-8, and was read as Windows-1252.
    """

    file: str
    header: list[str]
    has_header: bool
    assumed_encoding: bool
    _columns: list[Column]
    _lines: list[Sequence[int]]  # of each row, by chunk
    _delimiter: str
    _dialect: Dialect | None = None  # None if all columns are text
    _places: list[int] = field(default_factory=list)  # in the file, which may have empty columns
    _marks: set[str] = field(default_factory=lambda: {"."})  # the decimal marks in use

    @classmethod
    def of_cells(
        cls,
        file: str,
        header: list[str],
        columns: Sequence[Sequence[str]],
        lines: list[int],
        delimiter: str,
    ) -> "Table":
        """The table of cells that are already split. `lines` has each row's line in the file."""
        pieces = [[np.array(cells, dtype=object)] for cells in columns]
        table = cls(file, header, True, False, pieces, [lines], delimiter)
        table._find_decimal_marks()
        return table

    def __len__(self) -> int:
        return sum(map(len, self._lines))

    def numbers(self, place: int) -> np.ndarray:
        """One column as floats, with NaN where a value is missing."""
        column = self._columns[place]
        mark = self._decimal_mark(place) if any(map(_holds_text, column)) else None
        try:
            return _converted(column, lambda cells: _as_numbers(cells, mark))
        except ValueError as error:
            cell = error.args[0]
        if mark is None and looks_numeric(cell):
            choice = f"{spell('decimal', '.')} or {spell('decimal', ',')}"
            problem = f"may have a decimal mark or a thousands mark. Give {choice}"
            raise self._fault(place, cell, problem, option="decimal")
        if looks_numeric(cell):
            problem = f"does not have {mark!r} as its decimal mark. Write all numbers in one way"
        else:
            problem = "is not a number. Correct it, empty the cell, or remove the line"
        raise self._fault(place, cell, problem)

    def times(self, place: int) -> np.ndarray:
        """One column as numbers, which for dates and times of day are seconds."""
        if not self.is_clock(place):
            return self.numbers(place)
        self._load_text([place])
        try:
            return _converted(self._columns[place], lambda cells: list(map(_seconds, cells)))
        except ValueError as error:
            problem = "is not a time like those above it. Correct it, or remove the line"
            raise self._fault(place, error.args[0], problem) from None

    def text(self, place: int) -> tuple[list[str], np.ndarray]:
        """One column as its distinct cells, "" for a missing one, and each row's index in them."""
        rows, cells = pd.factorize(np.concatenate(self._text_of([place])[0]))
        return ["" if is_missing(cell) else unprotected(cell).rstrip(NUL) for cell in cells], rows

    def is_numeric(self, place: int) -> bool:
        """Whether a column begins with numbers."""
        return any(map(_is_number, islice(chain(*self._columns[place]), 20)))

    def is_clock(self, place: int) -> bool:
        """Whether a column holds dates or times of day, which `times` gives in seconds."""
        for piece in self._columns[place]:
            if not _holds_text(piece):
                if not np.isnan(piece).all():
                    return False
            elif first := next((cell for cell in piece if not is_missing(cell)), None):
                return is_clock_time(first)
        return False

    def example(self, place: int) -> str:
        """A column's first cell that is not empty."""
        spelt: Iterable[str] = ()
        if self._dialect:
            own = self._places[place]
            spelt = (cells[own] for cells in self._dialect.sample[: len(self)] if own < len(cells))
        filled = (cell for piece in self._columns[place] for cell in piece[~_is_empty(piece)])
        return str(next(chain(filter(None, spelt), filled), ""))

    def _fault(self, place: int, cell: str, problem: str, option: str | None = None) -> InputError:
        line = next(
            lines[piece.tolist().index(cell)]
            for piece, lines in zip(self._columns[place], self._lines, strict=True)
            if _holds_text(piece) and cell in piece.tolist()
        )
        name = self.header[place]
        return InputError(
            f"{self.file}, line {line}, column {name!r}: {cell[:40]!r} {problem}.",
            option=option,
            subjects=[name],
        )

    def _text_of(self, places: list[int]) -> list[Column]:
        """Columns as they are spelt. Numbers have lost that ("007"), so they are read again."""
        columns = {place: self._columns[place] for place in places}
        parsed = [place for place in places if not all(map(_holds_text, columns[place]))]
        if parsed and self._dialect:
            again = _reread(self._dialect, [self._places[place] for place in parsed], self._lines)
            columns.update(zip(parsed, again, strict=True))
        return list(columns.values())

    def _load_text(self, places: list[int]) -> None:
        for place, column in zip(places, self._text_of(places), strict=True):
            self._columns[place] = column

    def _drop_last_row(self) -> int:
        """Remove the last row, and return its line."""
        line = self._lines[-1][-1]
        every: list[Any] = [self._lines, *self._columns]
        for pieces in every:
            pieces[-1] = pieces[-1][:-1]
            if len(pieces[-1]) == 0:
                pieces.pop()
        return line

    def _find_decimal_marks(self) -> None:
        """Set `_marks`, and go back to the text of any column that pandas may have misread.

        ``1.234`` is a fraction or a thousand and more. Its own column decides, by a cell such as
        ``0.5``; failing that the other columns do, if they agree.
        """
        dialect, places = self._dialect, range(len(self._columns))
        if dialect and dialect.decimal:
            self._marks = {dialect.decimal}
            return
        used = _parser_decimal(dialect) if dialect else "."
        with_commas = [place for place in places if _has_numbers_with(self._columns[place], ",")]
        if used == "." and self._delimiter != ";" and not with_commas:
            return
        self._marks = {dialect.evident_decimal} if dialect and dialect.evident_decimal else set()
        shown = [_evident_marks(column, used, 10 * SAMPLE_ROWS) for column in self._columns]
        self._marks.update(*shown)
        if self._marks != {used}:
            with_floats = [p for p in places if any(c.dtype == float for c in self._columns[p])]
            self._load_text([place for place in with_floats if shown[place] != {used}])
            self._marks.update(*(_evident_marks(self._columns[p], used) for p in with_floats))
        if "," in self._marks:
            note("guessed", "decimal_mark", f"Commas in {self.file} were read as decimal marks.")

    def _decimal_mark(self, place: int) -> str | None:
        """The decimal mark of a column that holds text, or None if nothing shows it."""
        dialect, column = self._dialect, self._columns[place]
        if dialect and dialect.decimal:
            return dialect.decimal
        if self._delimiter != ";" and "," not in self._marks and not _has_numbers_with(column, ","):
            return "."
        if own := _evident_marks(column, _parser_decimal(dialect) if dialect else "."):
            if len(own) > 1:
                self._load_text([place])  # so that the error can name a cell
            return min(own)
        if len(self._marks) != 1:
            return None
        (mark,) = self._marks
        if _has_numbers_with(column, grouping := "," if mark == "." else "."):
            note(
                "guessed",
                "decimal_mark",
                f"In {self.file}, column {self.header[place]!r}, {grouping!r} was read as a "
                f"thousands mark, since other columns have {mark!r} as their decimal mark.",
                [self.header[place]],
            )
        return mark


def read_table(path: Path, *, encoding: str | None = None, decimal: str | None = None) -> Table:
    """The table in a text file. Every line that is left out is recorded in a note."""
    if decimal not in (".", ",", None):
        raise InputError(
            f"{spell('decimal', decimal)} is no decimal mark. Give '.' or ','.", option="decimal"
        )
    with suppress(MemoryError):
        return _read_table(sniff(path, encoding, decimal))
    # Raised afresh, since the first error's traceback holds on to all that was read.
    gc.collect()
    raise MemoryError(f"{path.name} does not fit in memory")


def _read_table(dialect: Dialect) -> Table:
    file = dialect.path.name
    skipped: dict[str, list[int]] = defaultdict(list)
    with open_text(dialect.path, dialect.encoding) as text:
        chunks = _parse_chunks(text, dialect, skipped)
    width = max([len(dialect.header), *(len(chunk.columns) for chunk in chunks)])
    names = dialect.header + [""] * (width - len(dialect.header))
    table = Table(
        file=file,
        header=[" ".join(name.split()) or f"column{place + 1}" for place, name in enumerate(names)],
        has_header=any(names),
        assumed_encoding=text.assumed_encoding,
        _columns=[[chunk.column(place) for chunk in chunks] for place in range(width)],
        _lines=[chunk.lines for chunk in chunks],
        _delimiter=dialect.delimiter,
        _dialect=dialect,
        _places=list(range(width)),
    )
    n_parsed = len(table)
    while len(table) and _ends_in_footer(table, dialect):
        skipped[_TOTALS].insert(0, table._drop_last_row())
    if not len(table):
        raise InputError(f"{file} has no rows below its header. Save it again with its data.")

    lengths = np.concatenate([chunk.lengths for chunk in chunks])[: len(table)]
    width = len(dialect.header) or int(lengths.max())
    if not text.ends_line and len(table) == n_parsed and _ends_short(lengths, width):
        line = table._drop_last_row()
        warn(
            "left out", "cut_file", f"{file} ends in the middle of line {line}, which was left out."
        )
    _check_lengths(table, lengths[: len(table)], width)

    kept = [place for place in range(width) if names[place] or table.example(place)]
    table._places = kept
    table.header = [table.header[place] for place in kept]
    table._columns = [table._columns[place] for place in kept]
    table._find_decimal_marks()
    _note_reading(table, dialect, skipped)
    return table


# Parsing


class _Chunk(NamedTuple):
    """Some rows of data: the line of each, its number of cells, and the columns."""

    lines: Sequence[int]
    lengths: np.ndarray
    columns: list[np.ndarray]

    def column(self, place: int) -> np.ndarray:
        if place < len(self.columns):
            return self.columns[place]
        return np.full(len(self.lines), "", dtype=object)


# Why a line is skipped, as a note words it.
_EMPTY, _REPEATED, _COMMENTS = "empty", "repeating the header", "comments"
_COMMENTED_OUT, _TOTALS = "data that was commented out", "totals or means"


def _parse_chunks(text: TextFile, dialect: Dialect, skipped: dict[str, list[int]]) -> list[_Chunk]:
    """The rows of data. The other lines are added to `skipped`, by reason."""
    chunks = []
    textual = _textual(dialect, dialect.shape.width)
    marked_labels = {cells[0] for cells in dialect.sample if is_marked(cells[0])}
    pending: deque[tuple[bytes, range, Callable[[], _Chunk | None]]] = deque()

    def finish_oldest() -> None:
        body, lines, parse = pending.popleft()
        if chunk := parse():
            skipped[_EMPTY] += lines[len(chunk.lines) :]
            chunks.append(chunk)
            return
        rows = []
        for row in rows_of(body.decode(), dialect.delimiter, dialect.path.name, lines[0], text):
            if reason := _reason_to_skip(row.cells, dialect, marked_labels):
                skipped[reason].append(row.line)
            else:
                rows.append(row)
        if rows:
            chunks.append(_parse_rows(rows, dialect))

    # pandas saves and restores the warning filters, which in two threads can leave them changed.
    with warnings.catch_warnings(), ThreadPoolExecutor(THREADS) as pool:
        for body, lines in _chunks_of(text, dialect):
            parse: Callable[[], _Chunk | None]
            parse = partial(_parse_regular, body, lines, dialect, textual)
            if len(body) > CHUNK_CELLS:  # a small file is not worth a thread
                with suppress(RuntimeError):  # no thread can be started
                    parse = pool.submit(parse).result
            pending.append((body, lines, parse))
            # A quoted cell may run on past its chunk, so nothing is read ahead of one.
            while len(pending) > (0 if b'"' in body else THREADS):
                finish_oldest()
        while pending:
            finish_oldest()
    return chunks


def _chunks_of(text: TextFile, dialect: Dialect) -> Iterator[tuple[bytes, range]]:
    """The text below the header, in chunks of whole lines, with their line numbers."""
    for _ in range(dialect.first_line - 1):
        text.read(0)
    rows = dialect.sample[-20:] or [[""]]
    row_size = sum(len(cell) + 1 for cells in rows for cell in cells) // len(rows)
    n_rows = min(CHUNK_CELLS // dialect.shape.width, CHUNK_BYTES // row_size)
    size = row_size * max(FEWEST_CHUNK_ROWS, n_rows)
    first = text.lines_read + 1
    while body := text.read(size):
        yield body, range(first, text.lines_read + 1)
        first = text.lines_read + 1  # the caller may have read on, to close a quotation


def _parse_regular(body: bytes, lines: range, dialect: Dialect, textual: set[int]) -> _Chunk | None:
    """A chunk in which every line is a row of data, but for empty ones at its end. Else None."""
    if body.endswith(b"\n\n"):
        filled = body.rstrip(b"\n")
        body, lines = filled, lines[: len(lines) - (len(body) - len(filled) - 1)]
    columns = _parse(body, dialect.delimiter, _parser_decimal(dialect), textual)
    if not (columns and len(columns[0]) == len(lines) and _is_regular(body, columns, dialect)):
        return None
    length = np.array(len(columns), np.min_scalar_type(len(columns)))
    return _Chunk(lines, np.broadcast_to(length, len(lines)), columns)


def _parser_decimal(dialect: Dialect) -> str:
    return dialect.decimal or dialect.evident_decimal or "."


def _textual(dialect: Dialect, width: int) -> set[int]:
    """The columns to keep as text: words, ids, and any beyond the header, which must be empty."""
    ids = [place for place, name in enumerate(dialect.header) if role_of(name) in _ID_ROLES]
    return {*dialect.shape.textual, *ids, *range(len(dialect.header) or width, width)}


def _read_csv(body: bytes, delimiter: str, **options: Any) -> list[np.ndarray] | None:
    """The columns, with a row for each line, or None if pandas finds the text malformed."""
    if not delimiter.isascii():
        return None
    try:
        frame = pd.read_csv(
            io.BytesIO(body),
            sep=delimiter,
            header=None,
            engine="c",
            low_memory=False,  # or it would decide types piecemeal, and miss some long rows
            skipinitialspace=b" " in body,  # which slows it down
            skip_blank_lines=False,
            keep_default_na=False,
            **options,
        )
    except ValueError as error:
        if "out of memory" in str(error):  # pandas' tokenizer reports that as a ParserError
            raise MemoryError from None
        return None
    return [series.to_numpy() for _, series in frame.items()]


def _parse(
    body: bytes, delimiter: str, decimal: str, textual: Collection[int]
) -> list[np.ndarray] | None:
    """The columns as numbers, but for the `textual` ones and any that hold something else."""
    na_values: Any = _NA_VALUES
    if textual:
        places = range(io.BytesIO(body).readline().count(delimiter.encode()) + 1)
        na_values = {place: _NA_VALUES for place in places if place not in textual}
    types = dict.fromkeys(textual, object)
    columns = _read_csv(
        body, delimiter, decimal=decimal, dtype=types or None, na_values=na_values, **_PRECISION
    )
    if columns is None:
        return None
    # Where pandas met words, it has already turned "NA" into NaN and "TRUE" into True.
    odd = {place for place, column in enumerate(columns) if column.dtype.kind not in "iuf"}
    if not odd.issubset(textual):
        return _parse(body, delimiter, decimal, odd.union(textual))
    return list(map(_compact, columns))


def _compact(column: np.ndarray) -> np.ndarray:
    """Integers in the smallest type that holds them, and text without the space around it."""
    if column.dtype.kind == "i":
        return column.astype(np.min_scalar_type(min(int(column.min()), -1 - int(column.max()))))
    if _holds_text(column):
        rows, cells = pd.factorize(column)
        # A cell that a short row lacks may come as NaN, which has the index -1.
        return np.array([*map(str.strip, cells), ""], dtype=object)[rows]
    return column


def _is_regular(body: bytes, columns: list[np.ndarray], dialect: Dialect) -> bool:
    """Whether each line is surely a row of data, with as many cells as the first."""
    numeric = [column for column in columns if not _holds_text(column)]
    if not numeric or len(columns) > dialect.shape.width or _have_empty_row(numeric):
        return False
    for names in dialect.header_rows:
        if all(_may_hold(column, name) for column, name in zip(columns, names, strict=False)):
            return False
    if _holds_text(columns[0]) and any(map(is_marked, pd.unique(columns[0]))):
        others = (columns[place] for place in dialect.shape.numeric if place < len(columns))
        are_numbers = len(columns) == dialect.shape.width and not any(map(_has_words, others))
        if not (dialect.shape.has_labels and are_numbers):
            return False
    # pandas refuses a long row, but pads a short one, whose last cell is then empty.
    last = columns[: len(dialect.header) or None][-1]
    if not _is_empty(last).any():
        return True
    delimiter = dialect.delimiter
    quoted = sum("".join(column).count(delimiter) for column in filter(_holds_text, columns))
    is_countable = delimiter != " " and delimiter != _parser_decimal(dialect)
    n_delimiters = body.count(delimiter.encode()) - quoted
    return is_countable and n_delimiters == len(last) * (len(columns) - 1)


def _have_empty_row(numeric: list[np.ndarray]) -> bool:
    empty = np.isnan(numeric[0])
    for column in numeric[1:]:
        if not empty.any():
            break
        empty &= np.isnan(column)
    return bool(empty.any())


def _may_hold(piece: np.ndarray, cell: str) -> bool:
    if _holds_text(piece):
        return bool((piece == cell).any())
    return bool(np.isnan(piece).any()) if is_missing(cell) else looks_numeric(cell)


def _has_words(piece: np.ndarray) -> bool:
    cells = pd.unique(piece) if _holds_text(piece) else ()
    return not all(looks_numeric(cell) or is_missing(cell) for cell in cells)


def _reason_to_skip(cells: list[str], dialect: Dialect, marked_labels: set[str]) -> str | None:
    if not any(cells):
        return _EMPTY
    if cells in dialect.header_rows:
        return _REPEATED
    if dialect.shape.is_data(cells):
        return None
    if cells[0] in marked_labels and len(cells) > 1 and not any(map(is_marked, cells[1:])):
        return None  # other rows show that this is a label, so here the numbers are missing
    return _COMMENTED_OUT if dialect.shape.fits(cells) else _COMMENTS


def _parse_rows(rows: list[Row], dialect: Dialect) -> _Chunk:
    """Rows that are already split, padded to one length and handed to pandas."""
    lengths = [len(row.cells) for row in rows]
    width = max(lengths)
    body = io.StringIO()
    writer = csv.writer(body, delimiter="\t", lineterminator="\n")
    writer.writerows(row.cells + [""] * (width - len(row.cells)) for row in rows)
    columns = _parse(
        body.getvalue().encode(), "\t", _parser_decimal(dialect), _textual(dialect, width)
    )
    assert columns is not None, "the csv module wrote rows that pandas cannot parse"
    lines: Any = np.array([row.line for row in rows])
    return _Chunk(lines, np.array(lengths, np.min_scalar_type(width)), columns)


def _reread(dialect: Dialect, places: list[int], lines: list[Sequence[int]]) -> list[Column]:
    """The text of some columns, in the rows that begin on `lines`."""
    columns: list[Column] = [[] for _ in places]
    with open_text(dialect.path, dialect.encoding) as text:
        for body, own in _chunks_of(text, dialect):
            if len(columns[0]) == len(lines):
                break
            wanted = lines[len(columns[0])]
            found = _read_csv(
                body, dialect.delimiter, usecols=places, dtype=object, na_filter=False
            )
            if found and len(found[0]) == len(own):
                index = np.asarray(wanted) - own[0]
            else:
                rows = list(
                    rows_of(body.decode(), dialect.delimiter, dialect.path.name, own[0], text)
                )
                index = np.searchsorted([row.line for row in rows], wanted)
                cells = [["".join(row.cells[p : p + 1]) for row in rows] for p in places]
                found = [np.array(column, dtype=object) for column in cells]
            if index[-1] < len(found[0]):  # or else this chunk held no data
                for column, piece in zip(columns, found, strict=True):
                    column.append(_compact(piece[index]))
    if len(columns[0]) < len(lines):
        raise InputError(f"{dialect.path.name} changed while it was being read. Read it again.")
    return columns


# Rows that are not data


def _ends_in_footer(table: Table, dialect: Dialect) -> bool:
    """Whether the last row sums up the others, as opposed to having a label such as "mean"."""
    label = table._columns[0][-1][-1]
    if not (isinstance(label, str) and _FOOTER.fullmatch(label)):
        return False
    if not dialect.shape.has_labels:
        return True
    labels = np.concatenate(table._columns[0])
    if np.count_nonzero(labels == label) > 1:
        return False
    n_rows = len(labels) - 1
    while n_rows and _FOOTER.fullmatch(str(labels[n_rows - 1])):
        n_rows -= 1
    filled = nonzero = summaries = 0
    for place in dialect.shape.numeric:
        with suppress(InputError), collect(hold=True):
            values = table.numbers(place)
            above, last = values[:n_rows][~np.isnan(values[:n_rows])], values[-1]
            filled += not np.isnan(last)
            if abs(last) > 0 and len(above):  # a zero would match any silent unit
                nonzero += 1
                # The tolerance is that of a spreadsheet's two decimals, or three digits.
                summaries += any(np.isclose(last, [above.sum(), above.mean()], 5e-3, 5e-3))
    if 2 * filled <= len(dialect.shape.numeric) or 2 * summaries >= nonzero > 0:
        return True
    warn(
        "guessed",
        "row_labels",
        f"{table.file}, line {table._lines[-1][-1]} begins with {label!r}, but does not hold the "
        "sums or means of the rows above, so it was read as data. If it is not, remove it.",
    )
    return False


def _ends_short(lengths: np.ndarray, width: int) -> bool:
    """Whether the last row is shorter than the header, and than any of the rows just above."""
    return len(lengths) > 1 and int(lengths[-1]) < min(width, int(lengths[-50:-1].min()))


def _check_lengths(table: Table, lengths: np.ndarray, width: int) -> None:
    """Refuse a row with cells beyond the header, or one that seems to have lost a cell."""

    def uneven(row: int, advice: str) -> InputError:
        line = next(islice(chain(*table._lines), row, None))
        return InputError(
            f"{table.file}, line {line} has {lengths[row]} cells, but the table has {width} "
            f"columns. {advice}"
        )

    beyond = table._columns[width:]
    filled = [~np.concatenate(list(map(_is_empty, column))) for column in beyond]
    if np.any(filled):
        row = int(np.any(filled, axis=0).argmax())
        raise uneven(row, "Is there a decimal comma or a stray delimiter?")
    lacking = list(range(int(lengths.min()), width))
    for length in np.unique(lengths[lengths < width]).tolist():
        short = np.flatnonzero(lengths == length)
        for place in lacking[length - lacking[0] :]:
            if not _may_lack(table, place, short):
                raise uneven(int(short[0]), "Leave missing values as empty cells.")


def _may_lack(table: Table, place: int, short: np.ndarray) -> bool:
    """Whether rows may stop before a column: it has ended, holds notes, or is often empty."""
    column = table._columns[place]
    filled = ~np.concatenate(list(map(_is_empty, column)))
    if len(short) > 1 and not filled[short[0] :].any():
        return True
    first = islice((cell for piece in column for cell in piece[~_is_empty(piece)]), 20)
    if not any(map(_is_number, first)):
        return True
    if filled.sum() + len(short) == len(filled):
        return False
    # A file that writes NaN for its missing values has no reason to leave cells out.
    spelt = np.concatenate(table._text_of([place])[0])
    return bool(np.count_nonzero(spelt == "") > len(short))


def _note_reading(table: Table, dialect: Dialect, skipped: dict[str, list[int]]) -> None:
    file, last = table.file, table._lines[-1][-1]
    if table.assumed_encoding:
        note(
            "guessed",
            "encoding",
            f"{file} is not UTF-8, and was read as Windows-1252. If it is in another code page, "
            f"give {spell('encoding')}.",
        )
    skipped[_EMPTY] = [line for line in skipped[_EMPTY] if line < last]
    for reason, lines in skipped.items():
        if lines:
            record = warn if reason == _COMMENTED_OUT else note
            record(
                "left out", "skipped_lines", f"Skipped in {file} as {reason}: {name_lines(lines)}."
            )
    text = list(filter(_holds_text, table._columns[0])) if table._places[0] == 0 else []
    if not text or not dialect.shape.has_labels:
        return
    labels = pd.Series(np.concatenate(text), dtype=object).value_counts(sort=False)
    if marked := list(filter(is_marked, labels.index)):
        # One "# rate" among plain labels, or "# reach" beside "reach", may be a comment after all.
        is_doubtful = len(marked) < len(labels) and any(
            rest and (rest in labels or (labels[label] == 1 and not rest.isdigit()))
            for label, rest in zip(marked, map(unmarked, marked), strict=True)
        )
        (warn if is_doubtful else note)(
            "guessed",
            "row_labels",
            f"Rows of {file} that begin with {listing(map(repr, marked), 5)} have the table's "
            "shape, and were read as data. If they are comments, remove them.",
            table.header[:1],
        )


# Cells as values


def _holds_text(piece: np.ndarray) -> bool:
    return piece.dtype.kind == "O"


def _is_empty(piece: np.ndarray) -> np.ndarray:
    return piece == "" if _holds_text(piece) else np.isnan(piece)


def _is_number(cell: Any) -> bool:
    return looks_numeric(cell) if isinstance(cell, str) else bool(np.isfinite(cell))


def _has_numbers_with(column: Column, mark: str) -> bool:
    """Whether a column's text has a number in which `mark` occurs."""
    pieces = (piece for piece in column if _holds_text(piece) and mark in "".join(piece))
    return any(mark in cell and looks_numeric(cell) for p in pieces for cell in pd.unique(p))


def _evident_marks(column: Column, used: str, most: int | None = None) -> set[str]:
    """The decimal marks that a cell leaves no doubt about. pandas parsed the floats with `used`."""
    cells = set(islice(chain(*filter(_holds_text, column)), most))
    marks = {marks for cell in cells if len(marks := possible_marks(cell)) == 1}
    for piece in column:
        if piece.dtype == float:
            # Digits grouped as in 12.345 parse to a value from 1 to 1000 with three decimals.
            size = np.abs(piece[np.isfinite(piece)])
            fractions = size[(size % 1 > 0) & (size >= 1e-3)]  # 1e-5 has no mark at all
            if ((fractions < 1) | (fractions >= 1000) | (fractions.round(3) != fractions)).any():
                return marks | {used}
    return marks


def _converted(column: Column, convert: Callable[[list[str]], Any]) -> np.ndarray:
    """A column as floats, with each distinct cell of its text converted once a chunk."""
    pieces = []
    for piece in column:
        if _holds_text(piece):
            rows, cells = pd.factorize(piece)
            pieces.append(np.asarray(convert(cells.tolist()), dtype=float)[rows])
        else:
            pieces.append(piece)
    return np.concatenate(pieces, dtype=float)


def _as_numbers(cells: list[str], mark: str | None) -> Any:
    """Without a `mark`, only whole numbers can be read. A ValueError carries the cell at fault."""
    if mark == "." and "_" not in "".join(cells):  # Python reads 1_0 as 10
        with suppress(ValueError):
            return np.array(cells, dtype=float)
    return [_as_number(cell, mark) for cell in cells]


def _as_number(cell: str, mark: str | None) -> float:
    if is_missing(cell) or not cell.strip("-"):
        return np.nan
    if _NOT_FINITE.fullmatch(cell):
        return float(cell)
    if (mark or ".") not in possible_marks(cell) or (mark is None and re.search("[.,]", cell)):
        raise ValueError(cell)
    return as_float(cell, mark or ".")


def _seconds(cell: str) -> float:
    """A duration, or a date since 1970, which is in UTC unless it says otherwise."""
    if is_missing(cell) or not cell.strip("-"):
        return np.nan
    if duration := DURATION.fullmatch(cell):
        parts = zip(duration.groups("0"), (86_400, 3600, 60, 1), strict=True)
        return sum(float(part.replace(",", ".")) * seconds for part, seconds in parts)
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        raise ValueError(cell) from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
