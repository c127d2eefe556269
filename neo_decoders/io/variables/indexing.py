"""Picking a part of a variable: ``data.kin[:, 0:2]`` as in Python, ``kin(:, 1:2)`` as in MATLAB.

A struct is a dict. A cell array or a struct array is an array of objects. Axes of length one are
already gone. Nothing that the user types is evaluated.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from neo_decoders.exceptions import InputError
from neo_decoders.io.options import split_outside_brackets
from neo_decoders.messages import unknown_name

MOST_ELEMENTS = 2**31
"""The most elements that an array may have, a sparse matrix once it is made dense."""

_STEP = re.compile(
    r"\s*(?:\.(?P<field>\w+)|\[(?P<python>(?:[^\[\]]|\[[^\[\]]*\])*)\]|[({](?P<matlab>[^(){}]*)[)}])"
)
_HOW = "Write kin[:, 0:2] to count from 0 as Python does, or kin(:, 1:2) to count as MATLAB does."


@dataclass(frozen=True)
class Unreadable:
    """Stands for a variable that cannot be used, so that the others still can."""

    why: str


def is_cell(value: Any) -> bool:
    """Whether `value` is a cell array or a struct array."""
    return isinstance(value, np.ndarray) and value.dtype == object


def is_numeric(value: Any) -> bool:
    """Whether `value` is an array of real numbers."""
    return isinstance(value, np.ndarray) and value.dtype.kind in "biuf"


def as_cell(items: list[Any], shape: tuple[int, ...] | None = None) -> np.ndarray:
    """A cell array of `items`, which NumPy would otherwise merge into one array."""
    cell = np.empty(len(items), dtype=object)
    for place, item in enumerate(items):
        cell[place] = item
    return cell if shape is None else cell.reshape(shape)


def natural(name: str) -> list[tuple[int, str]]:
    """A key that puts unit2 before unit10."""
    return [(len(part) if part.isdigit() else 0, part) for part in re.split(r"(\d+)", name)]


def constant(value: Any) -> float | str | None:
    """The one number or text in a variable, or in every cell of it."""
    items = list(value.flat) if is_cell(value) else [value]
    if not all(isinstance(item, str | np.ndarray) and np.size(item) == 1 for item in items):
        return None
    distinct = {float(i.item()) if is_numeric(i) else str(np.asarray(i).item()) for i in items}
    return distinct.pop() if len(distinct) == 1 else None


def as_words(value: Any) -> list[str] | None:
    """A vector or a cell of text as a list. If each trial repeats such a list, it is the first."""
    if not isinstance(value, str | np.ndarray) or np.ndim(value) > 1 or not np.size(value):
        return None
    items = np.ravel(value).tolist()
    if is_cell(value) and np.ndim(items[0]) == 1:
        return as_words(items[0])
    items = [
        item.item() if isinstance(item, np.ndarray) and not item.ndim else item for item in items
    ]
    words = [item.decode(errors="replace") if isinstance(item, bytes) else item for item in items]
    return [word.strip() for word in words] if all(isinstance(w, str) for w in words) else None


def dense(matrix: Any) -> Any:
    """A sparse matrix as an array, of bytes if they can hold it."""
    if matrix.shape[0] * matrix.shape[1] > MOST_ELEMENTS:
        return Unreadable(f"a sparse matrix of shape {matrix.shape} is too large; save spike times")
    matrix = matrix.tocsc()
    matrix.check_format(full_check=True)
    small = np.array_equal(matrix.data, matrix.data.astype(np.uint8))
    return np.squeeze((matrix.astype(np.uint8) if small else matrix).toarray())


def each(function: Callable[[Any], Any], cell: np.ndarray) -> np.ndarray:
    """A cell of the same shape, with `function` applied to every element."""
    return as_cell([function(item) for item in cell.flat], cell.shape)


def follow(value: Any, steps: str) -> Any:
    """Apply fields and indices to `value`.

    Once a step has picked many cells (``trials.hand`` or ``hand[:]``), later ones act inside each.
    """
    spread, place = False, 0
    while place < len(steps):
        step = _STEP.match(steps, place)
        if step is None:
            raise InputError(f"{steps[place:]!r} is neither a field nor an index. {_HOW}")
        place = step.end()
        if step["field"]:
            spread = spread or is_cell(value)
            value = _field(value, step["field"])
        elif step["python"] == "**":
            spread, value = True, as_cell([own for own in innermost(value) if not _is_empty(own)])
        else:
            indices = _indices(step["python"], step["matlab"])
            if spread:
                value = each(partial(_index_unless_empty, indices=indices), _with_two_axes(value))
            else:
                picks_many = any(not isinstance(index, int) for index in indices)
                if is_cell(value) and (step["matlab"] or "").strip() == ":":
                    value = value.ravel(order="F")
                value = _index(value, indices)
                spread = picks_many and is_cell(value)
    return value


def _field(value: Any, name: str) -> Any:
    if is_cell(value):
        return each(lambda item: item if _is_empty(item) else _field(item, name), value)
    if not isinstance(value, dict):
        raise InputError(f"There is no field {name!r} in {describe(value)}.")
    if name not in value:
        raise unknown_name("field", name, value)
    return value[name]


def _indices(python: str | None, matlab: str | None) -> list[Any]:
    parts = split_outside_brackets(python or matlab or "")
    parse = _python_index if python is not None else _matlab_index
    try:
        return ["*" if part.strip() == "*" else parse(part.strip()) for part in parts]
    except (ValueError, TypeError):
        raise InputError(f"{python or matlab!r} is not a usable index. {_HOW}") from None


def _python_index(text: str) -> Any:
    if text.startswith("["):
        return [int(number) for number in text.strip("[]").split(",")]
    if ":" in text:
        return slice(*(int(part) if part.strip() else None for part in text.split(":")))
    return int(text)


def _matlab_index(text: str) -> Any:
    if text == ":":
        return slice(None)
    if text.startswith("["):
        return [_from_one(number) for number in re.split(r"[\s,]+", text.strip("[] "))]
    if ":" not in text:
        return _from_one(text)
    first, *step, last = text.split(":")
    return slice(_from_one(first), _from_one(last) + 1 or None, *(_from_one(s) + 1 for s in step))


def _from_one(text: str) -> int:
    if from_end := re.fullmatch(r"\s*end\s*(?:-\s*(\d+)\s*)?", text):
        return -1 - int(from_end[1] or 0)
    if int(text) < 1:
        raise InputError(text)
    return int(text) - 1


def _with_two_axes(cell: np.ndarray) -> np.ndarray:
    """Give a trial of one sample the axis that it lost, so that an index means the same in all."""
    shapes = [item.shape for item in cell.flat if is_numeric(item) and item.ndim == 2 and item.size]
    sides = [side[0] if len(set(side)) == 1 else 1 for side in zip(*shapes, strict=True)]
    if sides.count(1) != 1:
        return cell
    one_sample = (max(sides),)
    return each(
        lambda own: own.reshape(sides) if is_numeric(own) and own.shape == one_sample else own, cell
    )


def _index_unless_empty(value: Any, indices: list[Any]) -> Any:
    """Leaving out the first or last sample empties a trial that has only one."""
    sides = zip(np.shape(value), indices, strict=False) if is_numeric(value) else ()
    if any(side == 1 and index in (slice(1, None), slice(None, -1)) for side, index in sides):
        return np.empty(0)
    return value if _is_empty(value) else _index(value, indices)


def _index(value: Any, indices: list[Any]) -> Any:
    if not isinstance(value, np.ndarray) or len(indices) > value.ndim:
        raise InputError(f"{len(indices)} indices are too many for {describe(value)}.")
    if "*" in indices:
        axis = indices.index("*")
        rest = indices[:axis] + indices[axis + 1 :]
        return as_cell([_index(part, rest) for part in np.moveaxis(value, axis, 0)])
    for axis, index in enumerate(indices):
        _check_range(index, value.shape[axis], describe(value))
    for axis, index in reversed(list(enumerate(indices))):
        value = value[(slice(None),) * axis + (index,)]
    return np.asarray(value) if isinstance(value, np.generic) else value


def _check_range(index: Any, length: int, whole: str) -> None:
    """NumPy would cut a slice short without a word."""
    if isinstance(index, slice):
        ends = [end for end in (index.start, index.stop) if end is not None]
        fits = all(abs(end) <= length for end in ends) and len(range(length)[index]) > 0
    else:
        fits = all(-length <= place < length for place in np.atleast_1d(index).tolist())
    if not fits:
        raise InputError(f"An index does not fit the axis of length {length} in {whole}. {_HOW}")


def innermost(value: Any) -> Iterator[Any]:
    """Everything within a cell that is no cell itself, however deep, in MATLAB's order."""
    if is_cell(value):
        for item in value.ravel(order="F"):
            yield from innermost(item)
    else:
        yield value


def leaves(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Everything inside `value` that is no struct, with the name that selects it."""
    items = [item for item in innermost(value) if not _is_empty(item)]
    if items and all(isinstance(item, dict) for item in items):
        for field in items[0]:
            if all(field in item for item in items):
                yield from leaves(f"{name}.{field}", _field(value, field))
    else:
        yield name, value


def _is_empty(value: Any) -> bool:
    return isinstance(value, np.ndarray) and not value.size


def describe(value: Any) -> str:
    """A few words on the shape and kind of `value`."""
    if isinstance(value, Unreadable):
        return f"unreadable: {value.why}"
    if isinstance(value, dict):
        return f"a struct with the fields {', '.join(value)}"
    if is_cell(value):
        return f"{_shape(value.shape)} cell{_contents(value)}"
    if isinstance(value, str) or value.dtype.kind in "US":
        return "text" if np.ndim(value) == 0 else f"{_shape(np.shape(value))} text"
    return f"the number {value}" if value.ndim == 0 else f"{_shape(value.shape)} {value.dtype}"


def _shape(shape: Any) -> str:
    sides = [str(side) for side in shape]
    return f"({', '.join(sides)}{',' * (len(sides) == 1)})"


def _contents(cell: np.ndarray) -> str:
    if not all(map(is_numeric, cell.flat)):
        return " of cells" if any(map(is_cell, cell.flat)) else ""
    shapes = [item.shape for item in cell.flat if item.size > 1]
    if len({len(shape) for shape in shapes}) != 1:
        return " of numbers"
    sides = [(min(side), max(side)) for side in zip(*shapes, strict=True)]
    return " of " + _shape(low if low == high else f"{low} to {high}" for low, high in sides)
