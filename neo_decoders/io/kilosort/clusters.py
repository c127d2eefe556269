"""The tables in which Kilosort and Phy describe each cluster."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from neo_decoders.io.text.cells import decode, split_rows

_TABLE = re.compile(r"cluster_.*\.[ct]sv", re.IGNORECASE)
_NEO_NAMES = {"kslabel": "quality"}
_UNLABELLED = "unsorted"

Columns = dict[str, list[Any]]


def cluster_tables(folder: Path) -> list[Path]:
    """Phy's own labels come last, so that they overrule the summary in ``cluster_info.tsv``."""
    found = [path for path in folder.iterdir() if _TABLE.fullmatch(path.name) and path.is_file()]
    return sorted(found, key=lambda path: (path.stem.lower() == "cluster_group", path.name))


def cluster_columns(folder: Path, clusters: list[int]) -> Columns:
    """The columns of all the tables, with a value or None for each of `clusters`."""
    found: dict[str, dict[int, Any]] = {}
    for path in cluster_tables(folder):
        for name, values in _read_table(path).items():
            found.setdefault(_NEO_NAMES.get(name, name), {}).update(values)
    found.pop("cluster_id", None)
    return {name: list(map(values.get, clusters)) for name, values in found.items()}


def labels_of(columns: Columns, n_clusters: int) -> list[str]:
    """Each cluster's label: from Phy, and from Kilosort too unless a curator has chosen units."""
    curated, automatic = (
        [str(label or _UNLABELLED).lower() for label in columns.get(name, [None] * n_clusters)]
        for name in ("group", "quality")
    )
    is_chosen = "good" in curated or "mua" in curated
    return [
        own if own != _UNLABELLED or (is_chosen and other != "noise") else other
        for own, other in zip(curated, automatic, strict=True)
    ]


def _read_table(path: Path) -> dict[str, dict[int, Any]]:
    """By each column's name in lower case, its value for each cluster."""
    rows, _ = split_rows(decode(path, None)[0], path.name, None)
    top = next((n for n, row in enumerate(rows) if _id_place(row.cells) is not None), None)
    if top is None:
        if len(rows) > 1 and "group" in path.name.lower():
            raise ValueError(f"{path} has no column cluster_id. Put its header back.")
        return {}
    names, place = [cell.lower() for cell in rows[top].cells], _id_place(rows[top].cells) or 0
    found: dict[str, dict[int, Any]] = {name: {} for name in names if name and name != names[place]}
    for line, cells in rows[top + 1 :]:
        cluster = _value(cells[place]) if place < len(cells) else None
        if not (isinstance(cluster, int | float) and float(cluster).is_integer()):
            raise ValueError(f"{path}, line {line} has no cluster's number. Correct or remove it.")
        for name, cell in zip(names, cells, strict=False):
            if name in found and cell:
                found[name][int(cluster)] = _value(cell)
    return found


def _id_place(header: list[str]) -> int | None:
    names = [re.sub(r"\W", "_", cell.lower()) for cell in header]
    return next((names.index(name) for name in ("cluster_id", "id") if name in names), None)


def _value(cell: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(cell)
    return cell
