"""A table's columns as variables, and the reader of text files."""

import re
from collections import Counter
from functools import cached_property
from pathlib import Path
from typing import Any, Unpack, cast

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.conventions import EPOCH_LABELS
from neo_decoders.errors import listing, warn
from neo_decoders.io.options import only, ticks_per_second
from neo_decoders.io.reader import Reader
from neo_decoders.io.text.cells import is_text
from neo_decoders.io.text.headers import plain, role_of, split_unit
from neo_decoders.io.text.numbers import bare, is_missing, looks_numeric
from neo_decoders.io.text.table import Table, read_table
from neo_decoders.io.variables.assembly import assemble
from neo_decoders.io.variables.contents import Variables
from neo_decoders.io.variables.layout import Layout

SUFFIXES = (".csv", ".tsv", ".txt", ".tab")

_END = "start + duration"


class Columns(Variables):
    """Headers match whatever their case, with or without their unit."""

    noun = "column"

    def __init__(self, path: Path, table: Table) -> None:
        super().__init__(path, table.header, self._cells)
        self.table = table
        self._repeated = {name for name, times in Counter(table.header).items() if times > 1}

    def _place(self, name: str) -> int:
        if name in self._repeated:
            raise ValueError(f"{self.path.name} has two columns named {name!r}. Rename one.")
        return self.table.header.index(self._known(name))

    def _cells(self, name: str) -> np.ndarray:
        return np.array(self.table.columns[self._place(name)])

    def spelling(self, name: str) -> str | None:
        if name in self.names or name == _END:
            return name
        if re.search(r"[*]|\.\.", name) or "," in name:
            return None
        found = [own for own in self.names if plain(own) == plain(name)] or [
            own for own in self.names if plain(split_unit(own)[0]) == plain(name)
        ]
        return found[0] if len(found) == 1 else None

    def value(self, name: str) -> Any:
        return self.load(self._known(name))

    def numbers(self, option: str, name: str) -> np.ndarray:
        if name != _END:
            return self.table.numbers(self._place(name))
        start, duration = self._one("start")[0], self._one("duration")[0]
        units = self.unit(start), self.unit(duration)
        ratio = 1.0
        if units[0] is not None and units[1] is not None:
            ratio = ticks_per_second(units[0]) / ticks_per_second(units[1])
        return self.numbers(option, start) + ratio * self.numbers(option, duration)

    def labels(self, option: str, name: str) -> np.ndarray:
        cells = self.table.columns[self._place(name)]
        labels = {cell: _label(cell, option) for cell in dict.fromkeys(cells)}
        spellings: dict[str, str] = {}
        for label in labels.values():
            if spellings.setdefault(label.casefold(), label) != label:
                raise ValueError(
                    f"{self.path.name}, column {name!r} has both {spellings[label.casefold()]!r} "
                    f"and {label!r}. Spell them alike if they are one, or rename one of them."
                )
        self._mention_encoding(list(labels.values()))
        return np.array([labels[cell] for cell in cells])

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
        if option in ("counts", "spikes") and len(names) > 1:
            self._mention_encoding(names)
        return names

    def unit(self, name: str) -> pq.Quantity | None:
        return split_unit(self._one("start")[0] if name == _END else name)[1]

    def listing(self) -> dict[str, str]:
        return {
            name: f"{len(cells)} rows, such as {next(filter(None, cells), '')[:20]!r}"
            for name, cells in zip(self.table.header, self.table.columns, strict=True)
        }

    def suggestion(self) -> dict[str, str]:
        return {}

    @cached_property
    def _roles(self) -> dict[str | None, list[str]]:
        roles: dict[str | None, list[str]] = {}
        for name in self.names:
            roles.setdefault(role_of(name), []).append(name)
        return roles

    def _one(self, *roles: str) -> list[str]:
        """The column of each role, up to the first role that has none."""
        found = []
        for role in roles:
            names = self._roles.get(role, [])
            if len(names) > 1:
                raise self.refusal(
                    f"The columns {listing(names)} could each be {role!r}. Name the one to use."
                )
            if not names:
                break
            found += names
        return found

    def complete(self, layout: Layout) -> Layout:
        """Columns with the usual names need not be named. What the user names comes first."""
        given: dict[str, Any] = dict(layout)
        given |= self._neural(given)
        wanted: dict[str, tuple[str, ...]] = {"epochs": ("epoch",), "trial_ids": ("trial",)}
        timed = {"times", "behaviour_times"} & set(given) or "time" in self._roles
        if "spikes" in given:
            del wanted["epochs"]
        elif "trials" in given or ("start" in self._roles and not timed and "counts" not in given):
            wanted = {"epochs": ("epoch",), "targets": ("target_x", "target_y", "target_z")}
            if "trials" not in given:
                given["trials"] = self._one("start", "stop")
                given["trials"] += [_END] * (
                    "duration" in self._roles and "stop" not in self._roles
                )
        else:
            wanted |= {"position": ("x", "y", "z"), "velocity": ("vx", "vy", "vz")}
            if "behaviour_times" not in given and "sampling_rate" not in given:
                wanted["times"] = ("time",)
            if "trial_ids" in given or "trial" in self._roles:
                wanted["targets"] = ("target_x", "target_y", "target_z")
        for option, roles in wanted.items():
            if option not in given and (names := self._one(*roles)):
                given[option] = names
        lone = {k: v[0] for k, v in given.items() if isinstance(v, list) and len(v) == 1}
        return cast(Layout, given | lone)

    def _neural(self, given: dict[str, Any]) -> dict[str, Any]:
        """A row a spike, a row a bin and unit, or a column a unit."""
        if "counts" in given and len(self.expand("counts", given["counts"])) > 1:
            return {}
        if "spikes" in given and len(self.expand("spikes", given["spikes"])) > 1:
            return {}
        ids = given.get("unit_ids") or self._one("channel") + self._one("unit")
        if "counts" in given or "spikes" in given:
            return {"unit_ids": ids} if ids else {}
        if ids and (count := self._one("count")):
            return {"counts": count, "unit_ids": ids}
        if ids and "time" in self._roles and "x" in self._roles and "spike" not in self._roles:
            if "position" in given:
                return {}
            raise self.refusal(
                "Each row may be a spike or a sample of position. Give spikes= or position=."
            )
        if times := self._one("spike") or (ids and self._one("time")):
            return {"spikes": times} | ({"unit_ids": ids} if ids else {})
        return self._column_a_unit(given)

    def _column_a_unit(self, given: dict[str, Any]) -> dict[str, Any]:
        units = self._roles.get("one unit", [])
        if not units:
            return {}
        naming = only(given, "position", "velocity", "times", "trial_ids", "targets", "epochs")
        named = {name for option, value in naming.items() for name in self.expand(option, value)}
        units = [name for name in units if name not in named]
        others = [
            name
            for name in self._roles.get(None, [])
            if name not in named and self._is_numeric(name)
        ]
        if units and others:
            warn(
                f"The columns {listing(others)} of {self.path.name} were not read. If they are "
                "units, name all units with counts= or spikes=."
            )
        if "time" in self._roles or "times" in given or "bin_size" in given:
            return {"counts": units} if units else {}
        columns = [self.numbers("spikes", name) for name in units]
        rising = not any((np.diff(column) < 0).any() for column in columns)
        return {"spikes" if rising else "counts": units} if units else {}

    def _is_numeric(self, name: str) -> bool:
        return any(map(looks_numeric, self.table.columns[self.table.header.index(name)][:20]))


def _label(cell: str, option: str) -> str:
    if is_missing(cell):
        return ""
    label = re.sub(r"^(\d+)[.,]0{1,2}$", r"\1", " ".join(bare(cell).split()))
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
