"""The columns of a result in CSV, found by name also after a spreadsheet has saved it again."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from neo_decoders.data.units import unit_name
from neo_decoders.errors import listing
from neo_decoders.io.options import spelt_unit
from neo_decoders.io.results.titles import title_key
from neo_decoders.io.results.versions import changed, check_version
from neo_decoders.io.text.cells import Row, decode, split_rows
from neo_decoders.io.text.table import Table

_TEXT_COLUMNS = ("epoch", "decoder", "used_truth", "variables")


class Sheet:
    """The columns below the header, by their names without the unit."""

    def __init__(self, path: Path) -> None:
        self.path = path
        text, assumed = decode(path, None)
        rows, delimiter = split_rows(text, path.name, None)
        top = next(
            (n for n, row in enumerate(rows) if "format_version" in map(title_key, row.cells)), -1
        )
        if top < 0 and "format_version" in text:
            raise changed(path, "it has no rows below its header")
        if top < 0:
            check_version(None, path)
        self.header, body = rows[top].cells, rows[top + 1 :]
        self._places: dict[str, list[int]] = {}
        for place, title in enumerate(self.header):
            self._places.setdefault(title_key(title), []).append(place)
        self._check_rows(body)
        if assumed and not "".join(cell for row in rows[top:] for cell in row.cells).isascii():
            raise ValueError(
                f"{path} is not in UTF-8, so its labels are in doubt. Save it as UTF-8."
            )
        self.columns = list(zip(*(row.cells for row in body), strict=False))
        self.columns += [("",) * len(body)] * (len(self.header) - len(self.columns))
        texts = {place for name in _TEXT_COLUMNS for place in self._places.get(name, [])}
        numeric = [() if place in texts else cells for place, cells in enumerate(self.columns)]
        lines = [row.line for row in body]
        self.table = Table(path.name, self.header, numeric, lines, delimiter, None, assumed)

    def _check_rows(self, body: list[Row]) -> None:
        if not body:
            raise changed(self.path, "it has no rows")
        width = max(place for place, title in enumerate(self.header) if title) + 1
        for row in body:
            if len(row.cells) < width or any(row.cells[len(self.header) :]):
                raise changed(self.path, f"line {row.line} has {len(row.cells)} cells, not {width}")

    def has(self, name: str) -> bool:
        return title_key(name) in self._places

    def cells(self, name: str) -> tuple[str, ...]:
        return self.columns[self._place(name)]

    def numbers(self, name: str) -> np.ndarray:
        return self.table.numbers(self._place(name))

    def block(self, names: list[str]) -> np.ndarray:
        """(rows, names) several columns of numbers side by side."""
        return np.column_stack([self.numbers(name) for name in names])

    def unit(self, name: str, written: str = "") -> str:
        """The unit in a title. If only its case differs from that `written`, it is that."""
        found = re.search(r"\((.*)\)", self.header[self._place(name)])
        if found is not None and written and found[1].lower() == written.lower():
            return written
        try:
            if found is not None:
                return unit_name(spelt_unit(re.sub("(?i)dimensionless", "1", found[1])))
        except ValueError:
            pass
        raise changed(self.path, f"the column {name} has no known unit, such as (cm), in its name")

    def fact(self, name: str) -> float:
        """The number that a column repeats in every row."""
        return self.only(name, set(np.unique(self.numbers(name)).tolist()))

    def only(self, name: str, values: set[Any]) -> Any:
        if len(values) != 1:
            shown = listing(sorted(f"{value!r:.60}" for value in values), 3)
            raise changed(self.path, f"{name} is not the same throughout ({shown})")
        return values.pop()

    def _place(self, name: str) -> int:
        found = self._places.get(title_key(name), [])
        if len(found) != 1:
            raise changed(self.path, f"it has {len(found) or 'no'} columns named {name}")
        return found[0]
