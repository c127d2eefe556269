"""A table's columns as variables, and the reader of text files."""

import re
from collections import Counter
from pathlib import Path
from typing import Any, Unpack

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.conventions import EPOCH_LABELS
from neo_decoders.data.roles import numbered_runs, plain, split_signal_unit, split_unit
from neo_decoders.errors import warn
from neo_decoders.exceptions import InputError
from neo_decoders.io.options import NEURAL, ticks_per_second
from neo_decoders.io.reader import Reader
from neo_decoders.io.text.row_index import places_in_time
from neo_decoders.io.text.table import Table, is_text, read_table
from neo_decoders.io.text.usual_names import END_OF_TRIAL, UsualNames
from neo_decoders.io.variables.assembly import assemble
from neo_decoders.io.variables.contents import Variables
from neo_decoders.io.variables.layout import Layout

SUFFIXES = (".csv", ".tsv", ".txt", ".tab")
MOST_APART = 8
"""The most numbered columns in a row that are listed one by one."""

_OF_TIMES = ("times", "behaviour_times", "spikes", "trials")


class Columns(Variables):
    """Headers match whatever their case, with or without their unit."""

    noun = "column"

    def __init__(self, path: Path, table: Table) -> None:
        super().__init__(path, table.header, self._cells)
        self.table = table
        self._usual = UsualNames(self, table)
        self._repeated = {name for name, times in Counter(table.header).items() if times > 1}

    def _place(self, name: str) -> int:
        if name in self._repeated:
            raise InputError(f"{self.path.name} has two columns named {name!r}. Rename one.")
        return self.table.header.index(self._known(name))

    def _cells(self, name: str) -> np.ndarray:
        words, rows = self.table.text(self._place(name))
        return np.array(words)[rows]

    def spelling(self, name: str) -> str | None:
        if name in self.names or name == END_OF_TRIAL:
            return name
        if re.search(r"[*]|\.\.", name) or "," in name:
            return None
        found = [own for own in self.names if plain(own) == plain(name)] or [
            own
            for own in self.names
            if plain(name) in (plain(split_unit(own)[0]), plain(self.title(own)))
        ]
        return found[0] if len(found) == 1 else None

    def value(self, name: str) -> Any:
        return self.load(self._known(name))

    def numbers(self, option: str, name: str) -> np.ndarray:
        if name != END_OF_TRIAL:
            read = self.table.times if option in _OF_TIMES else self.table.numbers
            return read(self._place(name))
        start, duration = self._usual.one("start")[0], self._usual.one("duration")[0]
        units = self.unit(start), self.unit(duration)
        ratio = 1.0
        if units[0] is not None and units[1] is not None:
            ratio = ticks_per_second(units[0]) / ticks_per_second(units[1])
        return self.numbers(option, start) + ratio * self.numbers(option, duration)

    def labels(self, option: str, name: str) -> np.ndarray:
        cells, rows = self.table.text(self._place(name))
        labels = {cell: _label(cell, option) for cell in cells}
        spellings: dict[str, str] = {}
        for label in labels.values():
            if spellings.setdefault(label.casefold(), label) != label:
                raise InputError(
                    f"{self.path.name}, column {name!r} has both {spellings[label.casefold()]!r} "
                    f"and {label!r}. Spell them alike if they are one, or rename one of them."
                )
        self._mention_encoding(list(labels.values()))
        return np.array([labels[cell] for cell in cells])[rows]

    def _mention_encoding(self, words: list[str]) -> None:
        doubtful = [word for word in words if not word.isascii()]
        if self.table.assumed_encoding and doubtful:
            self.table.assumed_encoding = False
            warn(
                f"{self.path.name} is not UTF-8, and was read as Windows-1252. If "
                f"{doubtful[0]!r} looks wrong, give encoding=."
            )

    def expand(self, option: str, selection: Any) -> list[str]:
        names = super().expand(option, selection)
        if option in NEURAL and len(names) > 1:
            names = self._usual.among_units(names) if "*" in str(selection) else names
            self._mention_encoding(names)
        return names

    def unit(self, name: str) -> pq.Quantity | None:
        name = self._usual.one("start")[0] if name == END_OF_TRIAL else name
        is_clock = name in self.names and self.table.is_clock(self._place(name))
        return pq.s if is_clock else split_unit(name)[1]

    def places_in_time(self) -> np.ndarray | None:
        return places_in_time(self.table)

    def signal_unit(self, name: str) -> pq.Quantity | None:
        return split_signal_unit(name)[1]

    def title(self, name: str) -> str:
        return split_signal_unit(name)[0]

    def bin_size(self) -> float | None:
        return None

    def listing(self) -> dict[str, str]:
        """A long run of numbered columns is one entry, under the name that selects it."""
        lines = {}
        firsts = map(self.table.example, range(len(self.table.header)))
        examples = dict(zip(self.table.header, firsts, strict=True))
        rows = f"{len(self.table)} rows"
        for run in numbered_runs(self.table.header):
            if len(run) > MOST_APART and not run[0].startswith("column"):
                lines[f"{run[0]}..{run[-1]}"] = f"{len(run)} columns of {rows}"
            else:
                lines |= {name: f"{rows}, such as {_cut(examples[name])!r}" for name in run}
        return lines

    def complete(self, layout: Layout) -> Layout:
        return self._usual.complete(layout)


def _cut(cell: str) -> str:
    return cell if len(cell) <= 28 else f"{cell[:25]}..."


def _label(cell: str, option: str) -> str:
    label = re.sub(r"^(\d+)[.,]0{1,2}$", r"\1", " ".join(cell.split()))
    return label.lower() if option == "epochs" and label.lower() in EPOCH_LABELS else label


def recognises(path: Path) -> bool:
    """Text with the suffix of a table."""
    if path.is_dir() or path.suffix.lower() not in SUFFIXES:
        return False
    with path.open("rb") as file:
        return is_text(file.read(4096))


def text_variables(
    path: Path, *, encoding: str | None = None, decimal: str | None = None
) -> Columns:
    """The columns of a text file."""
    return Columns(path, read_table(path, encoding=encoding, decimal=decimal))


def read_text(
    path: Path, *, encoding: str | None = None, decimal: str | None = None, **layout: Unpack[Layout]
) -> neo.Block:
    """The Block made of a table of spike times, counts, kinematics or trials."""
    return assemble(text_variables(path, encoding=encoding, decimal=decimal), layout)


READER = Reader("text", recognises, read_text)
