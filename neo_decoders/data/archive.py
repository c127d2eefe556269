"""Nested values in one NumPy ``.npz`` file: the arrays as they are, the rest in a JSON header.

Nothing is pickled, so opening a file runs no code. docs/saved-files.md describes the layout.
"""

import json
import zipfile
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import quantities as pq

from neo_decoders.data.units import parse_unit, unit_name
from neo_decoders.exceptions import InputError
from neo_decoders.files import PathLike, atomic

_DAMAGE = (
    AttributeError,
    EOFError,
    KeyError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
    zipfile.BadZipFile,
    zlib.error,
)


def _write_arrays(file: BinaryIO, arrays: dict[str, np.ndarray]) -> None:
    """As `numpy.savez` does, but whole numbers are compressed. Floats would hardly shrink."""
    with zipfile.ZipFile(file, "w", compresslevel=1) as archive:
        for name, array in arrays.items():
            is_float = array.dtype.kind == "f"
            archive.compression = zipfile.ZIP_STORED if is_float else zipfile.ZIP_DEFLATED
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


class Archive(NamedTuple):
    """A kind of file.

    `unpack` turns the objects that it may hold into plain values, or returns None for any other
    object; `pack` turns those values back. Files of earlier versions are read too.
    """

    name: str
    version: int
    unpack: Callable[[Any], Any] = lambda value: None
    pack: Callable[[Any], Any] = lambda values: values

    def write(self, path: PathLike, value: Any, *, overwrite: bool) -> None:
        arrays: dict[str, Any] = {}
        content = self._encode(value, arrays, "the value")
        header = {
            "format": f"neo_decoders {self.name}",
            "version": self.version,
            "content": content,
        }
        arrays["header"] = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)
        with atomic(path, overwrite=overwrite) as draft, draft.open("wb") as file:
            _write_arrays(file, arrays)

    def read(self, path: PathLike) -> Any:
        with Path(path).open("rb") as file:
            try:
                with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                    arrays = {name: archive[name] for name in archive.files}
                header = json.loads(arrays["header"].tobytes())
                kind, version, content = header["format"], header["version"], header["content"]
            except _DAMAGE:
                kind = None
        if kind != f"neo_decoders {self.name}":
            raise InputError(
                f"{path} is not a saved {self.name}, or is damaged. Give a whole {self.name} file "
                "that neo_decoders wrote."
            )
        if version not in range(1, self.version + 1):
            raise InputError(
                f"{path} has format version {version}, and this release reads up to version "
                f"{self.version}. Upgrade neo_decoders."
            )
        return self._decode(content, arrays)

    def _encode(self, value: Any, arrays: dict[str, Any], where: str) -> Any:
        """`value` as JSON, its arrays moved into `arrays`. An object's one key names its type."""
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, None | bool | int | float | str):
            return value
        if isinstance(value, pq.Quantity):
            return {"quantity": [self._encode(np.asarray(value), arrays, where), unit_name(value)]}
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            arrays[key := f"array{len(arrays)}"] = value
            return {"array": key}
        if (values := self.unpack(value)) is not None:
            return {"object": self._encode(values, arrays, where)}
        if isinstance(value, list | tuple):
            items = [self._encode(item, arrays, where) for item in value]
            return {"tuple": items} if isinstance(value, tuple) else items
        if isinstance(value, Mapping):
            return {"dict": [self._encode([*pair], arrays, str(pair[0])) for pair in value.items()]}
        raise InputError(
            f"Cannot save {where}, a {type(value).__name__}. Only arrays, numbers, text, lists, "
            "tuples, dicts, decoders and scikit-learn's models are saved; build anything else from "
            "them in prepare()."
        )

    def _decode(self, value: Any, arrays: dict[str, np.ndarray]) -> Any:
        if isinstance(value, list):
            return [self._decode(item, arrays) for item in value]
        if not isinstance(value, dict):
            return value
        [(kind, content)] = value.items()
        builders: dict[str, Callable[[Any], Any]] = {
            "array": arrays.__getitem__,
            "tuple": tuple,
            "dict": dict,
            "quantity": lambda pair: pq.Quantity(pair[0], parse_unit(pair[1])),
            "object": self.pack,
        }
        return builders[kind](self._decode(content, arrays))
