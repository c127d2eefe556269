"""Results as CSV: a header and a row a bin, which a spreadsheet or pandas opens as it is.

The columns of a result in CSV, found by name also after a spreadsheet has saved it again.
"""

import csv
import json
import re
from collections.abc import Iterator
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from neo_decoders.data.conventions import axis_name
from neo_decoders.data.units import unit_name
from neo_decoders.data.variables import MOVEMENT
from neo_decoders.exceptions import InputError
from neo_decoders.io.options import spelt_unit
from neo_decoders.io.results.record import (
    FLAGS,
    Entry,
    Record,
    altered_file,
    check_version,
    from_version_1,
)
from neo_decoders.io.results.titles import (
    MODE,
    Titles,
    protect,
    restore,
    target_title,
    title_key,
    titles_of,
)
from neo_decoders.io.text.sniffing import Row, decode, split_rows
from neo_decoders.io.text.table import Table
from neo_decoders.messages import listing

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
            raise altered_file(path, "it has no rows below its header")
        if top < 0:
            check_version(None, path)
        self.header, body = rows[top].cells, rows[top + 1 :]
        self._places: dict[str, list[int]] = {}
        for place, title in enumerate(self.header):
            self._places.setdefault(title_key(title), []).append(place)
        self._check_rows(body)
        if assumed and not "".join(cell for row in rows[top:] for cell in row.cells).isascii():
            raise InputError(
                f"{path} is not in UTF-8, so its labels are in doubt. Save it as UTF-8."
            )
        self.columns = list(zip(*(row.cells for row in body), strict=False))
        self.columns += [("",) * len(body)] * (len(self.header) - len(self.columns))
        texts = {place for name in _TEXT_COLUMNS for place in self._places.get(name, [])}
        numeric = [() if place in texts else cells for place, cells in enumerate(self.columns)]
        lines = [row.line for row in body]
        self.table = Table.of_cells(path.name, self.header, numeric, lines, delimiter)

    def _check_rows(self, body: list[Row]) -> None:
        if not body:
            raise altered_file(self.path, "it has no rows")
        width = max(place for place, title in enumerate(self.header) if title) + 1
        for row in body:
            if len(row.cells) < width or any(row.cells[len(self.header) :]):
                raise altered_file(
                    self.path, f"line {row.line} has {len(row.cells)} cells, not {width}"
                )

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
        raise altered_file(
            self.path, f"the column {name} has no known unit, such as (cm), in its name"
        )

    def fact(self, name: str) -> float:
        """The number that a column repeats in every row."""
        return self.only(name, set(np.unique(self.numbers(name)).tolist()))

    def only(self, name: str, values: set[Any]) -> Any:
        if len(values) != 1:
            shown = listing(sorted(f"{value!r:.60}" for value in values), 3)
            raise altered_file(self.path, f"{name} is not the same throughout ({shown})")
        return values.pop()

    def _place(self, name: str) -> int:
        found = self._places.get(title_key(name), [])
        if len(found) != 1:
            raise altered_file(self.path, f"it has {len(found) or 'no'} columns named {name}")
        return found[0]


_ROWS_AT_ONCE = 20_000
_CELLS_AT_ONCE = 1_000_000

Column = tuple[str, np.ndarray]


def write(record: Record, path: Path) -> None:
    """Write UTF-8, with the mark that Excel needs if any text is not ASCII."""
    columns, facts = list(_columns(record)), record.facts
    constants = {
        **{flag: int(facts[flag]) for flag in FLAGS},
        "decoder": protect(facts["decoder"]),
        "used_truth": protect(facts["used_truth"]),
        "bin_size (s)": facts["bin_size"],
        "n_bins": facts["n_bins"],
        "format_version": facts["format_version"],  # last, so that a cut row always lacks it
    }
    header = [*(name for name, _ in columns), *constants]
    plain = "".join([*header, *facts["epoch_names"], facts["decoder"]]).isascii()
    step = max(1, min(_ROWS_AT_ONCE, _CELLS_AT_ONCE // len(header)))
    with path.open("w", encoding="utf-8" if plain else "utf-8-sig", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        for start in range(0, facts["n_bins"], step):
            cells = (values[start : start + step].tolist() for _, values in columns)
            writer.writerows((*row, *constants.values()) for row in zip(*cells, strict=True))


def _columns(record: Record) -> Iterator[Column]:
    arrays, facts = record.arrays, record.facts
    labels = np.array([*map(protect, facts["epoch_names"]), ""], dtype=object)
    yield "time (s)", arrays["time"]
    yield "stretch", arrays["stretch"]
    yield "trial", _blank_where(arrays["trial"] < 0, arrays["trial"])
    yield "epoch", labels[arrays["epoch"]]
    targets = arrays["targets"].T if "targets" in arrays else ()
    titles = titles_of(facts["variables"], len(targets))
    for entry in facts["variables"]:
        yield from _with_unit(titles[entry["key"]].values, entry, arrays[entry["key"]])
    for entry in facts["variables"]:
        if (covariance := arrays.get(f"{entry['key']}_covariance")) is not None:
            yield from _uncertainty(titles[entry["key"]], entry, covariance)
    for number, mode in enumerate(facts["mode_names"]):
        yield MODE + (protect(mode) or "'"), arrays["mode_probabilities"][:, number]
    for axis, aims in enumerate(targets):
        yield f"{target_title(axis)} ({facts['targets_unit']})", _blank_where(np.isnan(aims), aims)
    description = np.full(facts["n_bins"], "", dtype=object)
    description[0] = protect(json.dumps(facts["variables"], separators=(",", ":")))
    yield "variables", description


def _blank_where(missing: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.where(missing, "", values.astype(object))


def _with_unit(titles: list[str], entry: Entry, values: np.ndarray) -> Iterator[Column]:
    return zip((f"{title} ({entry['unit']})" for title in titles), values.T, strict=True)


def _uncertainty(titles: Titles, entry: Entry, covariance: np.ndarray) -> Iterator[Column]:
    spread = np.sqrt(np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 0))
    yield from _with_unit(titles.spreads, entry, spread)
    yield from zip(titles.covariances, covariance.reshape(len(covariance), -1).T, strict=True)


def read(path: Path) -> Record:
    """The record in a file that `write` wrote, also after a spreadsheet has saved it again."""
    sheet = Sheet(path)
    facts = _facts(sheet)
    cells, codes = np.unique(sheet.cells("epoch"), return_inverse=True)
    facts["epoch_names"] = [restore(str(cell)) for cell in cells]
    arrays = {name: sheet.numbers(name) for name in ("time", "stretch")}
    arrays |= {"trial": np.nan_to_num(sheet.numbers("trial"), nan=-1), "epoch": codes}
    aims = list(takewhile(sheet.has, map(target_title, count())))
    if facts["format_version"] == 1:  # it had no targets, so any such column is the user's own
        facts, aims = _migrated(sheet, facts), []
    else:
        facts |= {flag: sheet.fact(flag) for flag in FLAGS} | {"variables": _entries(sheet)}
    if aims:
        arrays["targets"], facts["targets_unit"] = sheet.block(aims), _unit(sheet, "targets", aims)
    titles = titles_of(facts["variables"], len(aims))
    for entry in facts["variables"]:
        own = titles[entry["key"]]
        entry["unit"] = _unit(sheet, entry["name"], own.values, entry["unit"])
        arrays |= _estimates(sheet, entry["key"], own)
    modes = {p: t[len(MODE) :] for p, t in enumerate(sheet.header) if t.lower().startswith(MODE)}
    facts["mode_names"] = [restore(title) for title in modes.values()]
    if modes:
        arrays["mode_probabilities"] = np.column_stack([sheet.table.numbers(p) for p in modes])
    return Record(facts, arrays)


def _facts(sheet: Sheet) -> dict[str, Any]:
    """The single values that every version has."""
    facts: dict[str, Any] = {"format_version": sheet.fact("format_version")}
    check_version(facts["format_version"], sheet.path)
    for name in ("time", "bin_size"):
        if sheet.unit(name) != "s":
            raise altered_file(sheet.path, f"{name} is in {sheet.unit(name)}, not s")
    facts |= {name: sheet.fact(name) for name in ("n_bins", "bin_size")}
    texts = ("decoder", "used_truth")
    return facts | {name: restore(sheet.only(name, set(sheet.cells(name)))) for name in texts}


def _migrated(sheet: Sheet, facts: dict[str, Any]) -> dict[str, Any]:
    """In version 1, only the titles tell how many axes the movement has."""

    def is_there(axis: int) -> bool:
        return any(sheet.has(f"{name}_{axis_name(axis)}") for name in MOVEMENT)

    units = {f"{name}_unit": sheet.unit(f"{name}_x") for name in MOVEMENT}
    return from_version_1(facts | units, next(axis for axis in count(1) if not is_there(axis)))


def _entries(sheet: Sheet) -> list[Entry]:
    """The variables, which one cell describes."""
    cell = max(sheet.cells("variables"), key=len)
    try:
        return [
            {name: str(entry[name]) for name in ("key", "name", "unit")}
            | {"channels": [str(name) for name in entry["channels"]], "wraps_at": entry["wraps_at"]}
            for entry in json.loads(restore(cell))
        ]
    except (ValueError, TypeError, KeyError):
        raise altered_file(sheet.path, "the column variables no longer describes them") from None


def _unit(sheet: Sheet, name: str, titles: list[str], written: str = "") -> str:
    return sheet.only(f"the unit of {name}", {sheet.unit(title, written) for title in titles})


def _estimates(sheet: Sheet, key: str, titles: Titles) -> dict[str, np.ndarray]:
    arrays, width = {key: sheet.block(titles.values)}, len(titles.values)
    if any(map(sheet.has, titles.covariances)):
        arrays[f"{key}_covariance"] = sheet.block(titles.covariances).reshape(-1, width, width)
    return arrays
