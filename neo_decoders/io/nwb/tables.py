"""Columns of NWB's tables as arrays, each read in one piece."""

from typing import Any

import numpy as np


def has_column(table: Any, name: str) -> bool:
    """Whether there is a table, and it has this column."""
    return table is not None and name in table.colnames


def is_ragged(table: Any, name: str) -> bool:
    """Whether a row of this column is a list, of any length."""
    return hasattr(table[name], "target")


def rows(table: Any, name: str) -> list[np.ndarray]:
    """An array for each row of a column."""
    if not is_ragged(table, name):
        return list(_as_text(table[name].data[:]))
    ends = np.asarray(table[name].data[:], dtype=np.int64)
    values = _as_text(table[name].target.data[:])
    if len(ends) and ((np.diff(ends, prepend=0) < 0).any() or ends[-1] != len(values)):
        raise ValueError(
            f"The index of the column {name} in {table.name} does not fit its {len(values)} "
            "values, so the file is damaged. Copy, download or export it again."
        )
    return np.split(values, ends)[:-1]


def plain_columns(table: Any) -> dict[str, np.ndarray]:
    """The columns that hold one number or text a row."""
    found = {}
    for name in table.colnames:
        if not is_ragged(table, name) and len(getattr(table[name].data, "shape", ())) == 1:
            values = _as_text(table[name].data[:])
            if values.dtype.kind in "biufU":
                found[name] = values
    return found


def intervals(table: Any) -> np.ndarray:
    """(rows, 2) start and stop times."""
    return np.column_stack([table["start_time"].data[:], table["stop_time"].data[:]]).astype(float)


def _as_text(values: Any) -> np.ndarray:
    """Strings and bytes as a text array; anything else as it is."""
    array = np.asarray(values)
    if array.dtype.kind not in "OS" or not all(isinstance(v, str | bytes) for v in array.flat):
        return array
    words = [v.decode(errors="replace") if isinstance(v, bytes) else v for v in array.flat]
    return np.array(words, dtype=str).reshape(array.shape)
