"""The saved-decoder file: a NumPy ``.npz`` archive of arrays and a JSON header, with no pickle.

docs/saved-files.md describes the format.
"""

from __future__ import annotations

import json
import zipfile
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import quantities as pq

from neo_decoders.data.units import parse_unit, unit_name
from neo_decoders.decoders.parameters import Parameterised
from neo_decoders.files import PathLike, atomic

if TYPE_CHECKING:
    from neo_decoders.decoders.base import Decoder

FORMAT = "neo_decoders.decoder"
VERSION = 1

Resolver = Callable[[str], "type[Decoder]"]


def fitted_attributes(decoder: Any) -> dict[str, Any]:
    """What a fit found: the public attributes whose names end in an underscore."""
    return {name: value for name, value in vars(decoder).items() if name[-1] == "_" != name[0]}


def save(decoder: Decoder, path: PathLike, *, overwrite: bool) -> None:
    arrays: dict[str, Any] = {}
    header = {"format": FORMAT, "version": VERSION, "decoder": _encode(decoder, arrays, "decoder")}
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)
    with atomic(path, overwrite=overwrite) as draft, draft.open("wb") as file:
        np.savez_compressed(file, **arrays)


def load(path: PathLike, resolve: Resolver) -> Decoder:
    header, arrays = _read(Path(path))
    if header["version"] != VERSION:
        raise ValueError(
            f"{path} has format version {header['version']}, and this release reads version "
            f"{VERSION}. Upgrade neo_decoders."
        )
    try:
        return _decode(header["decoder"], arrays, resolve)
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError(
            f"{path} does not hold what its decoder needs ({error!r}). If the decoder comes from a "
            "plugin, install the version that saved it; otherwise fit and save it again."
        ) from error


def _read(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    with path.open("rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                arrays = {name: archive[name] for name in archive.files}
            header = json.loads(arrays["header"].tobytes())
            if header["format"] == FORMAT and "version" in header:
                return header, arrays
        except _DAMAGE:
            pass
    raise ValueError(
        f"{path} is not a saved decoder, or is damaged. Give a file that Decoder.save or "
        "`neo-decoders fit` wrote."
    )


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


def _encode(value: Any, arrays: dict[str, Any], where: str) -> Any:
    """`value` as JSON, with its arrays moved into `arrays`. An object's one key names its type."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, None | bool | int | float | str):
        return value
    if isinstance(value, pq.Quantity):
        return {"quantity": [_encode(np.asarray(value), arrays, where), unit_name(value)]}
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        arrays[key := f"array{len(arrays)}"] = value
        return {"array": key}
    if isinstance(value, list | tuple):
        items = [_encode(item, arrays, where) for item in value]
        return {"tuple": items} if isinstance(value, tuple) else items
    if isinstance(value, Mapping):
        return {
            "dict": [_encode(list(pair), arrays, f"{where}.{pair[0]}") for pair in value.items()]
        }
    if isinstance(value, Parameterised):
        parts = [getattr(value, "name", ""), value.get_params(), fitted_attributes(value)]
        return {"decoder": _encode(parts, arrays, where)}
    raise ValueError(
        f"Cannot save {where}, a {type(value).__name__}. Only arrays, numbers, text, lists, tuples, "
        "dicts and decoders are saved; build anything else from them in prepare()."
    )


def _decode(value: Any, arrays: dict[str, np.ndarray], resolve: Resolver) -> Any:
    if isinstance(value, list):
        return [_decode(item, arrays, resolve) for item in value]
    if not isinstance(value, dict):
        return value
    [(kind, content)] = value.items()
    content = _decode(content, arrays, resolve)
    builders: dict[str, Callable[[], Any]] = {
        "array": lambda: arrays[content],
        "tuple": lambda: tuple(content),
        "dict": lambda: dict(content),
        "quantity": lambda: pq.Quantity(content[0], parse_unit(content[1])),
        "decoder": lambda: _restore(resolve(content[0])(**content[1]), content[2]),
    }
    return builders[kind]()


def _restore(decoder: Decoder, fitted: dict[str, Any]) -> Decoder:
    vars(decoder).update({name: value for name, value in fitted.items() if name.endswith("_")})
    if fitted:
        decoder.prepare()
    return decoder
