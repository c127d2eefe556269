"""MATLAB files: up to version 7 through SciPy, version 7.3 through pymatreader."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import neo
import numpy as np

from neo_decoders.errors import require
from neo_decoders.io.matlab_tags import check_elements, top_level_elements
from neo_decoders.io.reader import Reader
from neo_decoders.io.variables.assembly import assemble
from neo_decoders.io.variables.contents import Variables
from neo_decoders.io.variables.layout import Layout
from neo_decoders.io.variables.selection import Unreadable, as_cell, dense, each

_OBJECT = Unreadable("a MATLAB object, such as a table or a string; save it as an array or struct")


def recognises(path: Path) -> bool:
    """By the header, or by the suffix, as version 4 has none. Neo reads the files that it wrote."""
    if path.is_dir():
        return False
    with path.open("rb") as file:
        version = file.read(128)[124:]
    if version in (b"\x00\x01IM", b"\x01\x00MI"):
        return not _written_by_neo(path)
    return version in (b"\x00\x02IM", b"\x02\x00MI") or path.suffix.lower() == ".mat"


def _written_by_neo(path: Path) -> bool:
    try:
        variables = matlab_variables(path)
        return list(variables.names) == ["block"] and variables.holds("block.segments.spiketrains")
    except ValueError:
        return False


def read_matlab(path: Path, **layout: Unpack[Layout]) -> neo.Block:
    """The Block made of the variables that `layout` names."""
    return assemble(matlab_variables(path), layout)


def matlab_variables(path: Path) -> Variables:
    """The variables of a MATLAB file of any version."""
    from scipy.io import loadmat
    from scipy.io.matlab import matfile_version

    with _damage_reported(path):
        version = matfile_version(str(path), appendmat=False)[0]
        if version == 2:
            with require("h5py", "matlab").File(path, "r") as file:
                names = [name for name in file if not name.startswith("#")]
            return Variables(path, names, partial(_load_hdf5, path), counts_from=1)
        if version == 1:
            elements = top_level_elements(path)
            return Variables(path, elements, partial(_load_element, path, elements), counts_from=1)
        everything = loadmat(path, squeeze_me=True, appendmat=False)
        return Variables(path, everything, lambda name: _plain(everything[name]), counts_from=1)


@contextmanager
def _damage_reported(path: Path) -> Iterator[None]:
    """The parsers raise errors of a dozen kinds on damaged bytes, and warn of unused objects."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except ImportError:
        raise
    except Exception as error:
        raise ValueError(
            f"{path.name} cannot be read as a MATLAB file ({error}). It may be cut short, "
            "damaged or of another kind: copy or save it again."
        ) from error


def _load_element(path: Path, elements: dict[str, tuple[int, int]], name: str) -> Any:
    from scipy.io import loadmat

    with _damage_reported(path):
        alone = loadmat(check_elements(path, *elements[name]), squeeze_me=True)
        return _plain(alone[name]) if name in alone else _OBJECT


def _plain(value: Any) -> Any:
    """SciPy's records as dicts and cells."""
    if hasattr(value, "toarray"):
        return dense(value)
    if isinstance(value, str):
        return value
    if value is None or type(value).__name__.startswith("Matlab"):
        return _OBJECT
    value = np.asarray(value)
    if value.dtype.names:
        fields = value.dtype.names
        structs = [{field: _plain(record[field]) for field in fields} for record in value.flat]
        return structs[0] if value.ndim == 0 else as_cell(structs, value.shape)
    if value.dtype == object:
        return _plain(value.item()) if value.ndim == 0 else each(_plain, value)
    return "" if value.dtype.kind == "U" and not value.size else value


def _load_hdf5(path: Path, name: str) -> Any:
    pymatreader, h5py = require("pymatreader", "matlab"), require("h5py", "matlab")
    with _damage_reported(path), h5py.File(path, "r") as file:
        return _shaped(pymatreader.read_mat(path, variable_names=[name])[name], file[name])


def _shaped(value: Any, node: Any) -> Any:
    """Give back to cell and struct arrays the shapes that pymatreader flattens."""
    kind = bytes(node.attrs.get("MATLAB_class", b"")).decode()
    if "MATLAB_object_decode" in node.attrs:
        return _OBJECT
    if "MATLAB_empty" in node.attrs:
        return "" if kind == "char" else np.empty(0)
    if not hasattr(node, "dtype") and isinstance(value, dict):
        fields = {field: _shaped(value[field], node[field]) for field in node}
        spread = [f for f in node if _is_cell(node[f]) and "MATLAB_class" not in node[f].attrs]
        if not spread or node[spread[0]].size == 1:
            return fields
        first = fields[spread[0]]
        structs = [{f: fields[f].flat[place] for f in spread} for place in range(first.size)]
        return as_cell(structs, first.shape)
    if not _is_cell(node):
        return _plain(value)
    children = [node.file[reference] for reference in node[()].flat]
    if len(children) == 1:
        return _shaped(value if kind == "cell" else value[0], children[0])
    items = [_shaped(item, child) for item, child in zip(value, children, strict=True)]
    return np.squeeze(as_cell(items, node.shape).T)


def _is_cell(node: Any) -> bool:
    return hasattr(node, "dtype") and node.dtype == object


READER = Reader("matlab", recognises, read_matlab)
