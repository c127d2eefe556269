"""Results as CSV: a header and a row a bin, which a spreadsheet or pandas opens as it is.

A file must still read after a spreadsheet has saved it again. So columns are found by their titles,
which the writer and the reader derive alike, and users' labels are escaped so that they stay text.
"""

from __future__ import annotations

import csv
import json
import re
import unicodedata
from collections.abc import Iterator
from itertools import chain, count, product, takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from neo_decoders.data.conventions import axis_name
from neo_decoders.data.units import unit_name
from neo_decoders.data.variables import MOVEMENT, default_channels
from neo_decoders.exceptions import InputError
from neo_decoders.io.options import spelt_unit
from neo_decoders.io.results.record import (
    FLAGS,
    INDICES,
    KINEMATICS,
    Entry,
    Record,
    altered_file,
    check_version,
    from_version_1,
    target_title,
)
from neo_decoders.io.text.sniffing import Row, decode, is_missing, split_rows
from neo_decoders.io.text.table import Table
from neo_decoders.messages import listing

_MODE_PREFIX = "probability of "
_TEXT_COLUMNS = ("epoch", "decoder", "used_truth", "variables")
_RESERVED_TITLES = (
    *("time", *INDICES, "variables", *FLAGS),
    *("decoder", "used_truth", "bin_size", "n_bins", "format_version"),
)
_SQUARE_BRACKETS = str.maketrans("()", "[]")  # round ones are for the unit

# What a spreadsheet or a reader would trim, or take for a formula after splitting at semicolons.
_NEEDS_ESCAPE = re.compile(r'\\|^ | \Z|(?<= ) |;(?=[-=+@" ])')

# By hand. They bound the memory that the rows take as Python objects on their way to the file.
_ROWS_AT_ONCE = 20_000
_CELLS_AT_ONCE = 1_000_000

Column = tuple[str, np.ndarray]


class _Titles(NamedTuple):
    """A variable's columns, without their unit. The covariance's go row by row."""

    values: list[str]
    stds: list[str]
    covariances: list[str]


def write(record: Record, path: Path) -> None:
    """Write UTF-8, with the byte-order mark that Excel needs if any text is not ASCII."""
    columns, facts = list(_columns(record)), record.facts
    constants = {
        **{flag: int(facts[flag]) for flag in FLAGS},
        "decoder": _escape(facts["decoder"]),
        "used_truth": _escape(facts["used_truth"]),
        "bin_size (s)": facts["bin_size"],
        "n_bins": facts["n_bins"],
        "format_version": facts["format_version"],  # last, so that a cut row always lacks it
    }
    header = [*(name for name, _ in columns), *constants]
    is_ascii = "".join([*header, *facts["epoch_names"], facts["decoder"]]).isascii()
    step = max(1, min(_ROWS_AT_ONCE, _CELLS_AT_ONCE // len(header)))
    with path.open("w", encoding="utf-8" if is_ascii else "utf-8-sig", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        for start in range(0, facts["n_bins"], step):
            cells = (values[start : start + step].tolist() for _, values in columns)
            writer.writerows((*row, *constants.values()) for row in zip(*cells, strict=True))


def _columns(record: Record) -> Iterator[Column]:
    arrays, facts = record.arrays, record.facts
    labels = np.array([*map(_escape, facts["epoch_names"]), ""], dtype=object)
    yield "time (s)", arrays["time"]
    yield "stretch", arrays["stretch"]
    yield "trial", _blank_where(arrays["trial"] < 0, arrays["trial"])
    yield "epoch", labels[arrays["epoch"]]
    targets = arrays["targets"].T if "targets" in arrays else ()
    titles = _column_titles(facts["variables"], len(targets))
    for entry in facts["variables"]:
        yield from _with_unit(titles[entry["key"]].values, entry, arrays[entry["key"]])
    for entry in facts["variables"]:
        if (covariance := arrays.get(f"{entry['key']}_covariance")) is not None:
            yield from _uncertainty(titles[entry["key"]], entry, covariance)
    for number, mode in enumerate(facts["mode_names"]):
        yield _MODE_PREFIX + (_escape(mode) or "'"), arrays["mode_probabilities"][:, number]
    for axis, values in enumerate(targets):
        title = f"{target_title(axis)} ({facts['targets_unit']})"
        yield title, _blank_where(np.isnan(values), values)
    description = np.full(facts["n_bins"], "", dtype=object)
    description[0] = _escape(json.dumps(facts["variables"], separators=(",", ":")))
    yield "variables", description


def _blank_where(missing: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.where(missing, "", values.astype(object))


def _with_unit(titles: list[str], entry: Entry, values: np.ndarray) -> Iterator[Column]:
    return zip((f"{title} ({entry['unit']})" for title in titles), values.T, strict=True)


def _uncertainty(titles: _Titles, entry: Entry, covariance: np.ndarray) -> Iterator[Column]:
    std = np.sqrt(np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 0))
    yield from _with_unit(titles.stds, entry, std)
    yield from zip(titles.covariances, covariance.reshape(len(covariance), -1).T, strict=True)


def read(path: Path) -> Record:
    """The record in a file that `write` wrote, also after a spreadsheet has saved it again."""
    sheet = _Sheet(path)
    facts = _facts(sheet)
    cells, codes = np.unique(sheet.cells("epoch"), return_inverse=True)
    facts["epoch_names"] = [_unescape(str(cell)) for cell in cells]
    arrays = {name: sheet.numbers(name) for name in ("time", "stretch")}
    arrays |= {"trial": np.nan_to_num(sheet.numbers("trial"), nan=-1), "epoch": codes}
    targets = list(takewhile(sheet.has, map(target_title, count())))
    if facts["format_version"] == 1:  # it had no targets, so any such column is the user's own
        facts, targets = _facts_of_version_1(sheet, facts), []
    else:
        facts |= {flag: sheet.constant(flag) for flag in FLAGS} | {"variables": _entries(sheet)}
    if targets:
        arrays["targets"] = sheet.block(targets)
        facts["targets_unit"] = _unit(sheet, "targets", targets)
    titles = _column_titles(facts["variables"], len(targets))
    for entry in facts["variables"]:
        own = titles[entry["key"]]
        entry["unit"] = _unit(sheet, entry["name"], own.values, entry["unit"])
        arrays |= _estimates(sheet, entry["key"], own)
    modes = [n for n, title in enumerate(sheet.header) if title.lower().startswith(_MODE_PREFIX)]
    facts["mode_names"] = [_unescape(sheet.header[n][len(_MODE_PREFIX) :]) for n in modes]
    if modes:
        arrays["mode_probabilities"] = np.column_stack([sheet.table.numbers(n) for n in modes])
    return Record(facts, arrays)


def _facts(sheet: _Sheet) -> dict[str, Any]:
    """The single values that every version has."""
    facts: dict[str, Any] = {"format_version": sheet.constant("format_version")}
    check_version(facts["format_version"], sheet.path)
    for name in ("time", "bin_size"):
        if sheet.unit(name) != "s":
            raise altered_file(sheet.path, f"{name} is in {sheet.unit(name)}, not s")
    facts |= {name: sheet.constant(name) for name in ("n_bins", "bin_size")}
    texts = ("decoder", "used_truth")
    return facts | {name: _unescape(sheet.single(name, set(sheet.cells(name)))) for name in texts}


def _facts_of_version_1(sheet: _Sheet, facts: dict[str, Any]) -> dict[str, Any]:
    """In version 1, only the titles tell how many axes the movement has."""

    def is_there(axis: int) -> bool:
        return any(sheet.has(f"{name}_{axis_name(axis)}") for name in MOVEMENT)

    units = {f"{name}_unit": sheet.unit(f"{name}_x") for name in MOVEMENT}
    return from_version_1(facts | units, next(axis for axis in count(1) if not is_there(axis)))


def _entries(sheet: _Sheet) -> list[Entry]:
    """The variables, which one cell describes."""
    cell = max(sheet.cells("variables"), key=len)
    try:
        return [
            {name: str(entry[name]) for name in ("key", "name", "unit")}
            | {"channels": [str(name) for name in entry["channels"]], "wraps_at": entry["wraps_at"]}
            for entry in json.loads(_unescape(cell))
        ]
    except (ValueError, TypeError, KeyError):
        raise altered_file(sheet.path, "the column variables no longer describes them") from None


def _unit(sheet: _Sheet, name: str, titles: list[str], written: str = "") -> str:
    return sheet.single(f"the unit of {name}", {sheet.unit(title, written) for title in titles})


def _estimates(sheet: _Sheet, key: str, titles: _Titles) -> dict[str, np.ndarray]:
    arrays, width = {key: sheet.block(titles.values)}, len(titles.values)
    if any(map(sheet.has, titles.covariances)):
        arrays[f"{key}_covariance"] = sheet.block(titles.covariances).reshape(-1, width, width)
    return arrays


class _Sheet:
    """The columns below the header, by their names without the unit."""

    def __init__(self, path: Path) -> None:
        self.path = path
        text, encoding_guessed = decode(path, None)
        rows, delimiter = split_rows(text, path.name, None)
        # The user may have put a title above the header.
        top = next(
            (n for n, row in enumerate(rows) if "format_version" in map(_title_key, row.cells)), -1
        )
        if top < 0 and "format_version" in text:
            raise altered_file(path, "it has no rows below its header")
        if top < 0:
            check_version(None, path)
        self.header, body = rows[top].cells, rows[top + 1 :]
        self._places: dict[str, list[int]] = {}
        for place, title in enumerate(self.header):
            self._places.setdefault(_title_key(title), []).append(place)
        self._check_rows(body)
        if (
            encoding_guessed
            and not "".join(cell for row in rows[top:] for cell in row.cells).isascii()
        ):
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
        return _title_key(name) in self._places

    def cells(self, name: str) -> tuple[str, ...]:
        return self.columns[self._place(name)]

    def numbers(self, name: str) -> np.ndarray:
        return self.table.numbers(self._place(name))

    def block(self, names: list[str]) -> np.ndarray:
        """(rows, names) several columns of numbers side by side."""
        return np.column_stack([self.numbers(name) for name in names])

    def unit(self, name: str, written: str = "") -> str:
        """The unit in a column's title, or the `written` one if only the case was changed."""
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

    def constant(self, name: str) -> float:
        """The number that a column repeats in every row."""
        return self.single(name, set(np.unique(self.numbers(name)).tolist()))

    def single(self, name: str, values: set[Any]) -> Any:
        """The one member of `values`. More than one means that the file was edited."""
        if len(values) != 1:
            shown = listing(sorted(f"{value!r:.60}" for value in values), 3)
            raise altered_file(self.path, f"{name} is not the same throughout ({shown})")
        return values.pop()

    def _place(self, name: str) -> int:
        found = self._places.get(_title_key(name), [])
        if len(found) != 1:
            raise altered_file(self.path, f"it has {len(found) or 'no'} columns named {name}")
        return found[0]


def _column_titles(entries: list[Entry], dims_of_targets: int) -> dict[str, _Titles]:
    """The titles of each variable by its key, no two of them alike."""
    taken = {*_RESERVED_TITLES, *map(target_title, range(dims_of_targets + 1))}

    def distinct(*words: str) -> str:
        stem = _escape("_".join(filter(None, words)).translate(_SQUARE_BRACKETS))
        stem = f"'{stem}" if stem.lower().startswith(_MODE_PREFIX) else stem
        titles = chain([stem], (f"{stem}.{number}" for number in count(2)))
        title = next(title for title in titles if _title_key(title) not in taken)
        taken.add(_title_key(title))
        return title

    found = {}
    for entry in entries:
        name, labels = entry["name"], _channel_labels(entry)
        found[entry["key"]] = _Titles(
            [distinct(name, label) for label in labels],
            [distinct(name, "std", label) for label in labels],
            [distinct(name, "covariance", *pair) for pair in product(labels, labels)],
        )
    return found


def _channel_labels(entry: Entry) -> list[str]:
    """What tells a variable's columns apart. For movement it is always x, y and z."""
    name, channels = entry["name"], entry["channels"]
    if entry["key"] in KINEMATICS:
        return [axis_name(axis) for axis in range(len(channels))]
    if tuple(channels) == default_channels(name, len(channels)):
        return [channel.removeprefix(name).removeprefix("_") for channel in channels]
    return channels


def _title_key(title: str) -> str:
    """What a column is found by: its title without the unit, whatever its case and spacing."""
    return re.sub(r"[\s-]+", "_", title.partition("(")[0].strip().lower())


def _escape(label: str) -> str:
    r"""A label as a cell that stays text, and from which `_unescape` gets the label back.

    One that does not begin with a letter, or reads as a value, gets a leading apostrophe. A
    character that would not survive is written as ``\u0009``.
    """
    unsafe = {match.start() for match in _NEEDS_ESCAPE.finditer(label)}
    # A reader may compose letters and accents, so text that this would change is escaped too.
    normal = unicodedata.is_normalized("NFC", label)
    cell = "".join(
        letter
        if place not in unsafe and letter.isprintable() and (normal or letter.isascii())
        else _code_point(ord(letter))
        for place, letter in enumerate(label)
    )
    is_value = is_missing(cell) or cell.lower() in ("true", "false")
    return f"'{cell}" if cell and (is_value or not cell[0].isalpha()) else cell


def _unescape(cell: str) -> str:
    """The label that `_escape` made a cell of."""
    text = "" if is_missing(cell) else cell.removeprefix("'")
    escape = r"\\u([0-9a-f]{4})|\\U(000[0-9a-f]{5}|0010[0-9a-f]{4})"
    return re.sub(escape, lambda match: chr(int(match[1] or match[2], 16)), text)


def _code_point(code: int) -> str:
    return f"\\u{code:04x}" if code <= 0xFFFF else f"\\U{code:08x}"
