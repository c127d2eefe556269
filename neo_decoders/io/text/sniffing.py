"""How a text file is written: its encoding, delimiter, decimal mark, header and row of units.

`sniff` finds these in a bounded sample from the top of the file, and `table.py` then has pandas
parse the rest. Neither pandas nor `csv.Sniffer` can tell a title from a header, or a decimal
comma from a delimiter. The rules here all rest on one fact: our tables mostly hold numbers.
"""

import codecs
import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from neo_decoders.data.roles import role_of, split_unit
from neo_decoders.exceptions import InputError
from neo_decoders.messages import listing, spell
from neo_decoders.notes import note, warn

# The sizes of the sample were chosen by hand. Larger ones see past a longer preamble, and slow
# down the reading of every file.
SAMPLE_CHARACTERS = 1_000_000
SAMPLE_ROWS = 300
VOTING_ROWS = 40  # the last of the sample, which are the least likely to be titles

# Both chosen by hand. A preamble may have a few lines such as "Rate,1000", and a short first row
# of 0, 1, 2 may well be counts.
MOST_NUMERIC_ROWS_IN_TITLE = 6
FEWEST_NUMBERED_COLUMNS = 5

_COMMENT = re.compile(r"(?:#(?![A-Z/0]+[!?]?$)|%|//|```|---|===)\s*")  # but not #N/A or #REF!
_PLACEHOLDER = re.compile(r"-+|=+|%|//")
_RULE = re.compile(r"\|*(?::?[-=]{3,}:?\|*)+")


class Row(NamedTuple):
    """The cells of one line, without the space around them. Lines count from 1."""

    line: int
    cells: list[str]


@dataclass(frozen=True)
class Shape:
    """What the rows of data look like, which tells them from comments.

    Attributes
    ----------
    width
        The most cells in a row.
    numeric, textual
        The places of the columns that mostly hold numbers, and words. An empty one is in neither.
    has_labels
        Whether the first column holds labels, as opposed to numbers or clock times.
    """

    width: int
    numeric: list[int]
    textual: list[int]
    has_labels: bool

    def fits(self, cells: list[str]) -> bool:
        """Whether a row has the table's length and numbers, whatever its first cell is."""
        if len(cells) <= max(1, self.numeric[-1]) or any(cells[self.width :]):
            return False
        filled = [cells[place] for place in self.numeric if place and cells[place].strip("-")]
        values = sum(looks_numeric(cell) or is_missing(cell) for cell in filled)
        return 2 * values > len(filled)

    def is_data(self, cells: list[str]) -> bool:
        """Whether a row is data, although it may begin like a comment."""
        if not is_marked(cells[0]):
            return not _RULE.fullmatch("|".join(cells))  # as below a header in Markdown
        # Among numbers, "# 0.5" is a row that someone commented out, and "---" a missing value.
        return self.fits(cells) and (self.has_labels or bool(_PLACEHOLDER.fullmatch(cells[0])))


@dataclass(frozen=True)
class Dialect:
    """All that is needed to parse a file.

    Attributes
    ----------
    encoding, decimal
        As the user gave them, or None.
    evident_decimal
        The decimal mark that the sample shows, if any.
    header
        The names with their units. Empty if the file has no header.
    header_rows
        The row of names and the row of units as they are written, since they may be repeated.
    first_line
        The line after those.
    sample
        The first rows of data.
    """

    path: Path
    encoding: str | None
    delimiter: str
    decimal: str | None
    evident_decimal: str | None
    header: list[str]
    header_rows: list[list[str]]
    first_line: int
    shape: Shape
    sample: list[list[str]]


def sniff(path: Path, encoding: str | None, decimal: str | None) -> Dialect:
    """The dialect of a file, from its first rows."""
    with open_text(path, encoding) as text:
        top = text.read(SAMPLE_CHARACTERS).decode()
        top += "".join(islice(text, 20))  # some rows, however long they are
    top, delimiter = _find_delimiter(top, decimal)
    rows = _first_rows(top, delimiter, path.name)
    sample = [row.cells for row in rows]
    shape = _find_shape(sample)
    if not shape.numeric:
        raise InputError(
            f"{path.name} has no rows of numbers. It should be a table with a header and, below "
            "it, cells separated by commas, semicolons or tabs."
        )
    start, stop = (0, 1) if _is_numbering(sample, path.name) else _find_header(sample, shape)
    header = _names(sample[start:stop])
    # A header of bare numbers cannot be told from a row of counts, so it never counts as repeated.
    header_rows = [] if header and all(map(str.isdigit, header)) else sample[start:stop]
    data = [cells for cells in sample[stop:] if cells not in header_rows and shape.is_data(cells)]
    if header and _have_row_names(data, len(header)):
        header = ["", *header]
    if start:
        lines = name_lines([row.line for row in rows[:start]])
        note("left out", "skipped_lines", f"Skipped in {path.name} as a preamble: {lines}.")
    if not header:
        note("guessed", "header", f"{path.name} has no header, so its first row was read as data.")
    return Dialect(
        path=path.absolute(),
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        evident_decimal=_find_decimal(data[:-1], shape),  # the last row may be cut: 1,23 of 1,234
        header=header,
        header_rows=header_rows,
        first_line=rows[stop].line if stop < len(rows) else rows[-1].line + 1,
        shape=shape,
        sample=data,
    )


def name_lines(lines: list[int]) -> str:
    """Line numbers for a message."""
    return f"line {lines[0]}" if len(lines) == 1 else f"lines {listing(lines)}"


# Encodings

_BYTE_ORDER_MARKS = (  # UTF-32 first, since its mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
NUL = "\u2400"  # stands in for a zero byte, which would end a cell early in a parser written in C
_STRAY_BYTE = re.compile("[\udc80-\udcff]")  # as "surrogateescape" hands on what is not UTF-8
_RESPELT = {
    # Byte-order marks of joined files, zero-width marks from web pages, and DOS's end of file.
    **dict.fromkeys("\ufeff\u200b\u200e\u200f\u2060\x1a", ""),
    # The full-width forms of East Asian keyboards, but for those that would split a cell.
    **{chr(code + 0xFEE0): chr(code) for code in range(33, 127) if chr(code) not in ',;|"'},
    "\0": NUL,
}
_TO_RESPELL = re.compile(f"[{''.join(_RESPELT)}]")


class TextFile:
    """A file's text, in whole lines that end in a line feed.

    Attributes
    ----------
    lines_read
        How many lines have been handed out.
    assumed_encoding
        Whether some of their bytes were not UTF-8, and were read as Windows-1252.
    ends_line
        Whether the last of them had its line break.
    """

    def __init__(self, stream: IO[Any]) -> None:
        self._stream = stream
        self.lines_read, self.assumed_encoding, self.ends_line = 0, False, True

    def __iter__(self) -> Iterator[str]:
        return iter(lambda: self.read(0).decode(), "")

    def read(self, size: int = -1) -> bytes:
        """About `size` characters and the rest of that line, in UTF-8. Empty at the file's end."""
        data = self._stream.read(size) + self._stream.readline()
        if isinstance(data, str):
            data = data.encode(errors="surrogateescape")
        elif b"\r" in data:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if not data.isascii() or b"\x1a" in data or b"\0" in data:
            # Byte by byte, so that one stray byte does not spoil a file of UTF-8.
            text, strays = _STRAY_BYTE.subn(_as_windows_1252, data.decode(errors="surrogateescape"))
            self.assumed_encoding |= strays > 0
            text = _TO_RESPELL.sub(lambda found: _RESPELT[found[0]], text)
            data = unicodedata.normalize("NFC", text).encode()
        if data:
            self.ends_line = data.endswith(b"\n")
            if not self.ends_line:
                data += b"\n"
        self.lines_read += _count_lines(data)
        return data


def _count_lines(data: bytes) -> int:
    """Quicker than `bytes.count`, in blocks that stay in the processor's cache."""
    blocks = np.array_split(np.frombuffer(data, np.uint8), len(data) // 2**17 + 1)
    return sum(int(np.count_nonzero(block == ord("\n"))) for block in blocks)


def _as_windows_1252(stray: re.Match[str]) -> str:
    return bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace")


@contextmanager
def open_text(path: Path, encoding: str | None) -> Iterator[TextFile]:
    """Open a file in the encoding that its first bytes show, else in `encoding`, else as UTF-8."""
    with path.open("rb") as file:
        start = file.read(SAMPLE_CHARACTERS)
    known = _marked_encoding(start) or encoding
    stream: IO[Any]
    try:
        if known:
            stream = path.open(encoding=known)
        elif start.count(b"\r") > start.count(b"\r\n"):  # only text mode ends a line at a lone CR
            stream = path.open(encoding="utf-8", errors="surrogateescape")
        else:  # most files are ASCII, which pandas takes as it is
            stream = path.open("rb")
    except (LookupError, TypeError):
        raise InputError(
            f"{spell('encoding', encoding)} is not known. Give one such as utf-8, cp1252 or "
            "shift_jis.",
            option="encoding",
        ) from None
    try:
        with stream:
            yield TextFile(stream)
    except UnicodeError as error:
        raise InputError(
            f"{path.name} is not valid {known} ({getattr(error, 'reason', error)}). Give the right "
            f"{spell('encoding')}, or save the file again as UTF-8.",
            option="encoding",
        ) from None


def decode(path: Path, encoding: str | None) -> tuple[str, bool]:
    """A whole file's text, and whether its code page had to be assumed."""
    with open_text(path, encoding) as text:
        return text.read().decode(), text.assumed_encoding


def is_text(start: bytes) -> bool:
    """Whether the first bytes of a file are nearly free of control characters."""
    text = start.decode(_marked_encoding(start) or "latin-1", errors="ignore")
    # Of random bytes, one in ten is such a character. The limit is well below that.
    return len(re.findall("[\x00-\x08\x0e-\x1f]", text)) <= len(text) / 25


def _marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, gives away."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    # In UTF-16 every other byte of ASCII is zero. The margin is for names in another script.
    even, odd = start[0:400:2], start[1:400:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > 0.7 * len(high) and 0 not in low:
            return encoding
    return None


# Cells

MISSING = {"", "-", "--", "–", "—", "nan", "na", "n/a", "#n/a", "<na>", "null", "none"}
DATE = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(?:[.,]\d+)?(?:Z|[-+]\d\d(?::?\d\d)?)?")
DURATION = re.compile(r"(?:(-?\d+) days? \+?)?(\d+):(\d\d):(\d\d(?:[.,]\d+)?)")

_NUMBER = {  # by decimal mark; the other mark, a space or an apostrophe may group the thousands
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)?"
    )
    for mark, group in ((".", ","), (",", "."))
}
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " "})


def is_missing(cell: str) -> bool:
    """Whether a cell stands for no value."""
    return cell.lower() in MISSING


def is_marked(cell: str) -> bool:
    """Whether a row that begins with this cell looks like a comment."""
    return bool(_COMMENT.match(cell))


def unmarked(cell: str) -> str:
    """A cell without the mark of a comment."""
    return _COMMENT.sub("", cell, count=1) if is_marked(cell) else cell


def is_clock_time(cell: str) -> bool:
    """Whether a cell is like ``2024-01-31 09:30:00.05`` or ``0:00:01.5``."""
    return bool(DATE.fullmatch(cell) or DURATION.fullmatch(cell))


def unprotected(cell: str) -> str:
    """A cell without the ``="..."`` or the apostrophe that keeps it as text in a spreadsheet."""
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.removeprefix("'")


def possible_marks(cell: str) -> str:
    """The decimal marks with which a cell is a number: both for 12 and for 1,234."""
    plain = unprotected(cell).translate(_TYPOGRAPHY)
    return "".join(mark for mark, number in _NUMBER.items() if number.fullmatch(plain))


def looks_numeric(cell: str) -> bool:
    """Whether a cell is a number with one decimal mark or the other."""
    return bool(_NUMBER["."].fullmatch(cell) or possible_marks(cell))  # the usual case first


def as_float(cell: str, mark: str) -> float:
    """The value of a cell that is a number with the decimal mark `mark`."""
    return float(re.sub(rf"[^-+\deE{mark}]", "", cell.translate(_TYPOGRAPHY)).replace(",", "."))


def _find_decimal(data: list[list[str]], shape: Shape) -> str | None:
    for mark in ",.":
        rows = (row for row in data if mark in "".join(row))
        cells = (row[place] for row in rows for place in shape.numeric if place < len(row))
        if any(mark in cell and possible_marks(cell) == mark for cell in cells):
            return mark
    return None


# Delimiters and rows

_DELIMITERS = ("\t", ";", "|", ",", " ")  # the first wins a tie, so "1;0,5" has a decimal comma


def split_rows(text: str, file: str, decimal: str | None) -> tuple[list[Row], str]:
    """The rows of a whole text that are not empty, and its delimiter."""
    text, delimiter = _find_delimiter(text, decimal)
    return [row for row in rows_of(text, delimiter, file) if any(row.cells)], delimiter


def rows_of(
    text: str, delimiter: str, file: str, first_line: int = 1, following: Iterable[str] = ()
) -> Iterator[Row]:
    """The rows that begin in `text`. A quoted cell may run on into the `following` lines."""
    lines = text.removesuffix("\n").split("\n")
    reader = csv.reader(
        chain((line + "\n" for line in lines), following),
        delimiter=delimiter,
        skipinitialspace=True,
    )
    while (before := reader.line_num) < len(lines):
        try:
            cells = next(reader)
            if reader.line_num > before + 1 and _swallows_rows(cells, delimiter):
                raise csv.Error("one cell runs on over rows of numbers")
        except csv.Error as error:
            raise InputError(
                f"{file}, line {first_line + before} cannot be split into cells ({error}). Look "
                "there for a quotation mark that is never closed."
            ) from None
        yield Row(first_line + before, list(map(str.strip, cells)))


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """A quoted note may span lines; a stray quotation mark takes the following rows with it."""
    lines = [line.split(delimiter) for cell in cells for line in cell.splitlines()[1:]]
    return any(len(line) >= len(cells) and any(map(looks_numeric, line)) for line in lines)


def _first_rows(text: str, delimiter: str, file: str) -> list[Row]:
    """The sample. Comments do not count towards its size, up to ten times as many."""
    rows, unmarked_rows = [], 0
    filled = (row for row in rows_of(text, delimiter, file) if any(row.cells))
    for row in islice(filled, 10 * SAMPLE_ROWS):
        rows.append(row)
        unmarked_rows += not is_marked(row.cells[0])
        if unmarked_rows == SAMPLE_ROWS:
            break
    return rows


def _find_delimiter(text: str, decimal: str | None) -> tuple[str, str]:
    """The text without Excel's ``sep=;``, and the delimiter that splits off the most numbers."""
    if stated := re.match(r'"?sep=(.)"?[^\w\n]*(?=\n)', text, re.IGNORECASE):
        return text[stated.end() :], stated[1]
    lines = list(islice(filter(str.strip, text[: 2 * SAMPLE_CHARACTERS].splitlines()), SAMPLE_ROWS))
    if not lines or (decimal == "," and all(map(looks_numeric, lines[len(lines) // 2 :]))):
        return text, "\t"  # a single column
    return text, max(_DELIMITERS, key=lambda each: _count_numbers(lines[-VOTING_ROWS:], each))


def _count_numbers(lines: list[str], delimiter: str) -> int:
    if delimiter == " " and any(other in lines[-1] for other in "\t;|"):
        return 0  # the spaces then group thousands, or pad the cells
    try:
        rows = [
            next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) for line in lines
        ]
    except csv.Error:
        return 0
    return sum(looks_numeric(cell.strip()) for row in rows if len(row) > 1 for cell in row)


# The header

_UNIT = re.compile(
    r"[(\[](.*)[)\]]|((?:[mµμu]?s|sec|[cm]?m|m?V|px|Hz)(?:/s)?|counts?|spikes|)|-", re.IGNORECASE
)


def _find_shape(sample: list[list[str]]) -> Shape:
    """The shape of the later rows that hold numbers."""
    with_numbers = [cells for cells in sample if any(map(looks_numeric, cells))]
    plain = [place for place, cells in enumerate(with_numbers) if not is_marked(cells[0])]
    rows = [with_numbers[place] for place in plain]
    # Comments come before the data or are few. A long run of marked rows at the end is the data.
    marked = with_numbers[plain[-1] + 1 :] if plain else with_numbers
    is_run = len(marked) > len(rows) and is_marked(sample[-1][0])
    if is_run and min(map(len, marked)) >= max([2, *map(len, rows[-1:])]):
        rows = marked
    rows = rows[len(rows) // 2 :]
    numbers: Counter[int] = Counter()
    words: Counter[int] = Counter()
    for cells in rows[-VOTING_ROWS:]:
        for place, cell in enumerate(cells):
            if not is_missing(cell):
                (numbers if looks_numeric(cell) else words)[place] += 1
    numeric = sorted(place for place in numbers if numbers[place] >= words[place])
    return Shape(
        width=max(map(len, rows), default=0),
        numeric=numeric,
        textual=sorted(set(words) - set(numeric)),
        has_labels=0 not in numeric and not any(is_clock_time(cells[0]) for cells in rows),
    )


def _is_numbering(sample: list[list[str]], file: str) -> bool:
    """Whether the first row is 0, 1, 2 and so on, as pandas names the columns of a bare array."""
    has_index = sample[0][0] == ""
    names = sample[0][1:] if has_index else sample[0]
    if len(sample) < 2 or len(names) < 2 or names != [str(n) for n in range(len(names))]:
        return False
    if has_index or len(names) >= FEWEST_NUMBERED_COLUMNS:
        note("guessed", "header", f"The first row of {file}, 0, 1 and so on, was read as a header.")
        return True
    warn(
        "guessed",
        "header",
        f"The first row of {file}, {', '.join(names)}, was read as data. If it is a header, "
        "remove it or write names in it.",
    )
    return False


def _find_header(sample: list[list[str]], shape: Shape) -> tuple[int, int]:
    """The span of rows with the names and the units. Without any, it is empty and at the data.

    The header is the first row that has at least two of the usual names. Failing that, it is the
    first row of words that numbers follow.
    """
    is_data = [_has_numbers(cells, shape) and shape.is_data(cells) for cells in sample]
    # A marked row may fit the table by chance, as "# rate,1000" does. So the others decide first.
    is_plain = [data and not is_marked(row[0]) for row, data in zip(sample, is_data, strict=True)]
    candidates, run, plain_run = [], 0, 0
    for place, cells in enumerate(sample[:-1]):
        run = run + 1 if is_data[place] else 0
        plain_run = plain_run + 1 if is_plain[place] else 0
        if run <= MOST_NUMERIC_ROWS_IN_TITLE + 1 and _is_header(cells, shape.numeric):
            candidates.append(place)
        if plain_run > MOST_NUMERIC_ROWS_IN_TITLE:
            break
    usual = [place for place in candidates if _count_usual_names(sample[place]) >= 2]
    found = chain(
        (place for place in usual if place + 1 not in usual),
        (place for place in candidates if _numbers_follow(sample, is_plain, place)),
        (place for place in candidates if _numbers_follow(sample, is_data, place)),
    )
    if (top := next(found, None)) is None:
        first = is_data.index(True) if any(is_data) else len(sample)
        return first, first
    if top - 1 in candidates and _units(sample[top]):
        top -= 1
    units = _units(sample[top + 1])
    has_units = units is not None and len(units) <= len(_uncommented(sample[top]))
    return top, top + (2 if has_units else 1)


def _has_numbers(cells: list[str], shape: Shape) -> bool:
    return any(looks_numeric(cells[place]) for place in shape.numeric if place < len(cells))


def _numbers_follow(sample: list[list[str]], is_data: list[bool], place: int) -> bool:
    """Whether data comes next, past rows of missing values and comments below a plain header."""
    for cells, data in zip(sample[place + 1 :], is_data[place + 1 :], strict=True):
        is_comment = is_marked(cells[0]) and not is_marked(sample[place][0])
        if data or not (is_comment or all(map(is_missing, cells))):
            return data
    return False


def _is_header(cells: list[str], numeric: list[int]) -> bool:
    """Whether a row has words above most numeric columns, or a usual name and unit numbers."""
    if len(cells) == 1 and numeric != [0]:
        return _count_usual_names(cells) > 0
    above = [cells[place] for place in numeric if place < len(cells) and cells[place]]
    numbers = [cell for cell in above if looks_numeric(cell)]
    words = [cell for cell in above if not looks_numeric(cell) and not is_missing(cell)]
    if not numbers:
        return 2 * len(words) >= len(numeric)
    are_ids = len(set(numbers)) == len(numbers) and all(map(str.isdigit, numbers))
    return are_ids and _count_usual_names(words) > 0 and len(above) >= len(numeric) - 1


def _count_usual_names(cells: list[str]) -> int:
    return sum(role_of(cell) not in (None, "one unit") for cell in cells)


def _names(rows: list[list[str]]) -> list[str]:
    """The header, from the row of names and the row of units if there is one."""
    names = _uncommented(rows[0]) if rows else []
    for place, unit in enumerate((_units(rows[1]) or []) if len(rows) > 1 else []):
        stated, below = split_unit(names[place])[1], split_unit(f"below ({unit})")[1]
        if unit and stated is None:
            names[place] = f"{names[place]} ({unit})"
        elif unit and str(stated) != str(below):
            raise InputError(
                f"The column {names[place]!r} has the unit {unit!r} below it. Keep only one.",
                subjects=[names[place]],
            )
    return names


def _uncommented(cells: list[str]) -> list[str]:
    """NumPy's ``savetxt`` writes its header as a comment."""
    first = unmarked(cells[0])
    return cells[1:] if cells[0] and not first else [first, *cells[1:]]


def _units(cells: list[str]) -> list[str] | None:
    """The unit in each cell, if the row holds nothing else."""
    found = [_UNIT.fullmatch(cell) for cell in _uncommented(cells)]
    units = [match[1] or match[2] or "" for match in found if match]
    return units if len(units) == len(found) else None


def _have_row_names(data: list[list[str]], width: int) -> bool:
    """R's ``write.table`` numbers the rows, and gives that column no header."""
    return len(data) > 2 and all(
        len(cells) == width + 1 and cells[0] == str(number)
        for number, cells in enumerate(data, start=1)
    )
