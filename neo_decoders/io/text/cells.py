"""From the bytes of a text file to rows of cells: its encoding and its delimiter."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from neo_decoders.exceptions import InputError
from neo_decoders.io.text.numbers import looks_numeric

SAMPLE_ROWS = 300
"""How many rows are looked at to find the delimiter and the header."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_DELIMITERS = ("\t", ";", "|", ",", " ")
_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060\x1a"
_FULL_WIDTH = {code + 0xFEE0: chr(code) for code in range(33, 127) if chr(code) not in ',;|"'}
_PLAIN = {**_FULL_WIDTH, **dict.fromkeys(map(ord, _INVISIBLE), "")}


class Row(NamedTuple):
    """The cells of one line, without the space around them. Lines count from 1."""

    line: int
    cells: list[str]


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, gives away."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2], data[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) and 0 not in letters:
            return encoding
    return None


def is_text(start: bytes) -> bool:
    """Whether the first bytes of a file are nearly free of control characters."""
    text = start.decode(marked_encoding(start) or "latin-1", errors="ignore")
    return len(re.findall("[\x00-\x08\x0e-\x1f]", text)) <= len(text) / 25


def decode(path: Path, encoding: str | None) -> tuple[str, bool]:
    """The file's text, and whether its code page had to be assumed."""
    data = path.read_bytes()
    known, assumed = marked_encoding(data) or encoding, False
    try:
        text = data.decode(known or "utf-8")
    except (LookupError, TypeError):
        raise InputError(
            f"encoding={encoding!r} is not known. Give one such as utf-8, cp1252 or shift_jis."
        ) from None
    except UnicodeError as error:
        if known:
            raise InputError(
                f"{path.name} is not valid {known} ({error}). Give the right encoding=, or save "
                "the file again as UTF-8."
            ) from None
        text, assumed = _utf8_else_windows(data), True
    if not text.isascii() or "\x1a" in text:
        text = unicodedata.normalize("NFC", text.translate(_PLAIN))
    return text, assumed


def _utf8_else_windows(data: bytes) -> str:
    """Only bytes that are not UTF-8 are read as Windows-1252, so a stray one spoils no others."""
    windows = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
    return data.decode("utf-8", "surrogateescape").translate(windows)


def split_rows(text: str, file: str, decimal: str | None) -> tuple[list[Row], str]:
    """The rows that are not empty, and the delimiter."""
    if stated := re.match(r'"?sep=(.)"?[^\w\r\n]*(?=[\r\n])', text, re.IGNORECASE):
        text, delimiter = text[stated.end() :], stated[1]
    else:
        delimiter = _delimiter(text[:2_000_000], decimal)
    rows: list[Row] = []
    try:
        rows.extend(_rows(text, delimiter))
    except (csv.Error, ValueError) as error:
        raise InputError(
            f"{file} cannot be split into cells after line {rows[-1].line if rows else 0} "
            f"({error}). Look there for a quotation mark that is never closed."
        ) from None
    return rows, delimiter


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    before = 0
    for cells in reader:
        if reader.line_num > before + 1 and _swallows_rows(cells, delimiter):
            raise csv.Error("one cell runs on over rows of numbers")
        stripped = list(map(str.strip, cells))
        if any(stripped):
            yield Row(before + 1, stripped)
        before = reader.line_num


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """A quoted note may span lines; a stray quotation mark takes the following rows with it."""
    lines = [line.split(delimiter) for cell in cells for line in cell.splitlines()[1:]]
    return any(len(line) >= len(cells) and any(map(looks_numeric, line)) for line in lines)


def _delimiter(text: str, decimal: str | None) -> str:
    """The one that lays bare the most numbers. In a tie, a comma is taken for a decimal mark."""
    lines = [line for line in text.splitlines() if line.strip()][:SAMPLE_ROWS]
    if not lines or (decimal == "," and all(map(looks_numeric, lines[len(lines) // 2 :]))):
        return "\t"
    return max(_DELIMITERS, key=lambda delimiter: _numbers_found(lines, delimiter))


def _numbers_found(lines: list[str], delimiter: str) -> int:
    try:
        rows = [
            next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            for line in islice(reversed(lines), 40)
        ]
    except csv.Error:
        return 0
    if delimiter == " " and any(mark in lines[-1] for mark in "\t;|"):
        return 0
    return sum(looks_numeric(cell.strip()) for row in rows if len(row) > 1 for cell in row)
