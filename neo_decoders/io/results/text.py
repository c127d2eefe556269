"""Results as CSV: a header and a row a bin, which a spreadsheet or pandas opens as it is."""

import csv
import re
from itertools import count, product, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from neo_decoders.data.conventions import axis_name
from neo_decoders.data.decoded import VARIABLES
from neo_decoders.data.units import unit_name
from neo_decoders.errors import listing
from neo_decoders.io.options import spelt_unit
from neo_decoders.io.results.labels import protect, restore
from neo_decoders.io.results.record import Record, changed, check_version
from neo_decoders.io.text.cells import Row, decode, split_rows
from neo_decoders.io.text.table import Table

_MODE = "probability of "
_ROWS_AT_ONCE = 20_000


def write(record: Record, path: Path) -> None:
    """Write UTF-8, with the mark that Excel needs if any text is not ASCII."""
    columns, facts = _columns(record), record.facts
    constants = {
        "decoder": protect(facts["decoder"]),
        "used_truth": protect(facts["used_truth"]),
        "bin_size (s)": facts["bin_size"],
        "n_bins": facts["n_bins"],
        "format_version": facts["format_version"],  # last, so that a cut row always lacks it
    }
    header = [*(name for name, _ in columns), *constants]
    plain = "".join([*header, *facts["epoch_names"], facts["decoder"]]).isascii()
    with path.open("w", encoding="utf-8" if plain else "utf-8-sig", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        for start in range(0, facts["n_bins"], _ROWS_AT_ONCE):
            cells = (values[start : start + _ROWS_AT_ONCE].tolist() for _, values in columns)
            writer.writerows((*row, *constants.values()) for row in zip(*cells, strict=True))


def _columns(record: Record) -> list[tuple[str, np.ndarray]]:
    arrays, facts = record.arrays, record.facts
    labels = np.array([*map(protect, facts["epoch_names"]), ""], dtype=object)
    columns = [
        ("time (s)", arrays["time"]),
        ("stretch", arrays["stretch"]),
        ("trial", np.where(arrays["trial"] < 0, "", arrays["trial"].astype(object))),
        ("epoch", labels[arrays["epoch"]]),
    ]
    axes = [axis_name(axis) for axis in range(arrays["position"].shape[1])]
    for name in VARIABLES:
        titles = (f"{name}_{axis} ({facts[f'{name}_unit']})" for axis in axes)
        columns += zip(titles, arrays[name].T, strict=True)
    for name in VARIABLES:
        if (covariance := arrays.get(f"{name}_covariance")) is not None:
            titles = (f"{name}_std_{axis} ({facts[f'{name}_unit']})" for axis in axes)
            spread = np.sqrt(np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 0))
            columns += zip(titles, spread.T, strict=True)
            entries = covariance.reshape(len(covariance), -1).T
            columns += zip(_covariance_titles(name, axes), entries, strict=True)
    if "mode_probabilities" in arrays:
        titles = (_MODE + (protect(mode) or "'") for mode in facts["mode_names"])
        columns += zip(titles, arrays["mode_probabilities"].T, strict=True)
    return columns


def _covariance_titles(name: str, axes: list[str]) -> list[str]:
    return [f"{name}_covariance_{row}_{column}" for row, column in product(axes, axes)]


def read(path: Path) -> Record:
    """The record in a file that `write` wrote, also after a spreadsheet has saved it again."""
    sheet = _Sheet(path)
    facts: dict[str, Any] = {"format_version": sheet.fact("format_version")}
    check_version(facts["format_version"], path)
    for name in ("time", "bin_size"):
        if sheet.unit(name) != "s":
            raise changed(path, f"{name} is in {sheet.unit(name)}, not s")
    facts |= {name: sheet.fact(name) for name in ("n_bins", "bin_size")}
    facts |= {
        name: restore(sheet.only(name, set(sheet.cells(name))))
        for name in ("decoder", "used_truth")
    }
    cells, codes = np.unique(sheet.cells("epoch"), return_inverse=True)
    facts["epoch_names"] = [restore(str(cell)) for cell in cells]
    arrays = {name: sheet.numbers(name) for name in ("time", "stretch")}
    arrays |= {"trial": np.nan_to_num(sheet.numbers("trial"), nan=-1), "epoch": codes}
    later_axes = map(axis_name, count(1))
    axes = [
        "x",
        *takewhile(lambda axis: any(f"{v}_{axis}" in sheet.places for v in VARIABLES), later_axes),
    ]
    for name in VARIABLES:
        titles = [f"{name}_{axis}" for axis in axes]
        arrays[name] = np.column_stack([sheet.numbers(title) for title in titles])
        facts[f"{name}_unit"] = sheet.only(f"the unit of {name}", {sheet.unit(t) for t in titles})
        titles = _covariance_titles(name, axes)
        if any(title in sheet.places for title in titles):
            entries = np.column_stack([sheet.numbers(title) for title in titles])
            arrays[f"{name}_covariance"] = entries.reshape(-1, len(axes), len(axes))
    modes = {p: t[len(_MODE) :] for p, t in enumerate(sheet.header) if t.lower().startswith(_MODE)}
    facts["mode_names"] = [restore(title) for title in modes.values()]
    if modes:
        arrays["mode_probabilities"] = np.column_stack([sheet.table.numbers(p) for p in modes])
    return Record(facts, arrays)


class _Sheet:
    """The columns below the header, by their names without the unit."""

    def __init__(self, path: Path) -> None:
        self.path = path
        text, assumed = decode(path, None)
        rows, delimiter = split_rows(text, path.name, None)
        top = next(
            (n for n, row in enumerate(rows) if "format_version" in map(_key, row.cells)), -1
        )
        if top < 0 and "format_version" in text:
            raise changed(path, "it has no rows below its header")
        if top < 0:
            check_version(None, path)
        self.header, body = rows[top].cells, rows[top + 1 :]
        self.places = {_key(title): place for place, title in enumerate(self.header)}
        self._check_rows(body)
        if assumed and not "".join(cell for row in rows[top:] for cell in row.cells).isascii():
            raise ValueError(
                f"{path} is not in UTF-8, so its labels are in doubt. Save it as UTF-8."
            )
        self.columns = list(zip(*(row.cells for row in body), strict=False))
        self.columns += [("",) * len(body)] * (len(self.header) - len(self.columns))
        texts = {self.places.get(name) for name in ("epoch", "decoder", "used_truth")}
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

    def cells(self, name: str) -> tuple[str, ...]:
        return self.columns[self._place(name)]

    def numbers(self, name: str) -> np.ndarray:
        return self.table.numbers(self._place(name))

    def unit(self, name: str) -> str:
        found = re.search(r"\((.*)\)", self.header[self._place(name)])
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
        found = [place for place, title in enumerate(self.header) if _key(title) == name]
        if len(found) != 1:
            raise changed(self.path, f"it has {len(found) or 'no'} columns named {name}")
        return found[0]


def _key(title: str) -> str:
    return re.sub(r"[\s-]+", "_", title.partition("(")[0].strip().lower())
