"""Columns of NWB's tables as arrays, each read in one piece."""

from typing import Any

import numpy as np

from neo_decoders.exceptions import InputError


def array_of(holder: Any) -> Any:
    """The data of a series or a column, still on disk if it is there.

    In a file that has yet to be written it may be a list, or be wrapped for compression.
    """
    from hdmf.data_utils import DataIO

    data = holder.data.data if isinstance(holder.data, DataIO) else holder.data
    if not isinstance(data, list | tuple):
        return data
    try:
        return np.asarray(data)
    except ValueError:  # rows of several lengths
        return np.fromiter(data, dtype=object)


def has_column(table: Any, name: str) -> bool:
    """Whether there is a table, and it has this column."""
    return table is not None and name in table.colnames


def is_ragged(table: Any, name: str) -> bool:
    """Whether a row of this column is a list, of any length."""
    return hasattr(table[name], "target")


def rows(table: Any, name: str) -> list[np.ndarray]:
    """An array for each row of a column."""
    if not is_ragged(table, name):
        return list(_as_text(array_of(table[name])[:]))
    ends = np.asarray(table[name].data[:], dtype=np.int64)
    values = _as_text(array_of(table[name].target)[:])
    if len(ends) and ((np.diff(ends, prepend=0) < 0).any() or ends[-1] != len(values)):
        raise InputError(
            f"The index of the column {name} in {table.name} does not fit its {len(values)} "
            "values, so the file is damaged. Copy, download or export it again."
        )
    return np.split(values, ends)[:-1]


def plain_columns(table: Any) -> dict[str, np.ndarray]:
    """The columns that hold one number or text a row."""
    found = {}
    for name in table.colnames:
        if not is_ragged(table, name) and _is_plain(table[name]):
            values = _as_text(array_of(table[name])[:])
            if values.dtype.kind in "biufU":
                found[name] = values
    return found


def _is_plain(column: Any) -> bool:
    """A list of NWB's own objects, such as electrode groups, must not be made an array."""
    if isinstance(column.data, list):
        return all(map(np.isscalar, column.data))
    return len(getattr(array_of(column), "shape", ())) == 1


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
