"""Results as CSV: a header and a row a bin, which a spreadsheet or pandas opens as it is."""

import csv
import json
from collections.abc import Iterator
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from neo_decoders.data.conventions import axis_name
from neo_decoders.data.variables import MOVEMENT
from neo_decoders.io.results.labels import protect, restore
from neo_decoders.io.results.record import Entry, Record
from neo_decoders.io.results.sheet import Sheet
from neo_decoders.io.results.titles import MODE, Titles, target_title, titles_of
from neo_decoders.io.results.versions import FLAGS, changed, check_version, from_version_1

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
            raise changed(sheet.path, f"{name} is in {sheet.unit(name)}, not s")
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
        raise changed(sheet.path, "the column variables no longer describes them") from None


def _unit(sheet: Sheet, name: str, titles: list[str], written: str = "") -> str:
    return sheet.only(f"the unit of {name}", {sheet.unit(title, written) for title in titles})


def _estimates(sheet: Sheet, key: str, titles: Titles) -> dict[str, np.ndarray]:
    arrays, width = {key: sheet.block(titles.values)}, len(titles.values)
    if any(map(sheet.has, titles.covariances)):
        arrays[f"{key}_covariance"] = sheet.block(titles.covariances).reshape(-1, width, width)
    return arrays
