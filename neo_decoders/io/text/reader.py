"""The reader of CSV and TSV files."""

from pathlib import Path

from neo_decoders.io.reader import Reader
from neo_decoders.io.text.table import is_text, read_table
from neo_decoders.io.variables.columns import Columns

SUFFIXES = (".csv", ".tsv", ".txt", ".tab")


def recognises(path: Path) -> bool:
    """Text with the suffix of a table."""
    if path.is_dir() or path.suffix.lower() not in SUFFIXES:
        return False
    with path.open("rb") as file:
        return is_text(file.read(4096))


def read_text(path: Path, *, encoding: str | None = None, decimal: str | None = None) -> Columns:
    """The columns of a table of spike times, counts, behaviour or trials."""
    return Columns(path, read_table(path, encoding=encoding, decimal=decimal))


READER = Reader("text", recognises, read_text, returns="series")
