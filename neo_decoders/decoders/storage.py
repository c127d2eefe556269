"""The saved-decoder file: a decoder's name, its parameters and what its fit found."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from neo_decoders.data.archive import Archive
from neo_decoders.decoders.parameters import Parameterised
from neo_decoders.files import PathLike

if TYPE_CHECKING:
    from neo_decoders.decoders.base import Decoder

VERSION = 1


def fitted_attributes(decoder: Any) -> dict[str, Any]:
    """What a fit found: the public attributes whose names end in an underscore."""
    return {name: value for name, value in vars(decoder).items() if name[-1] == "_" != name[0]}


def save(decoder: Decoder, path: PathLike, *, overwrite: bool) -> None:
    Archive("decoder", VERSION, unpack=_unpack).write(path, decoder, overwrite=overwrite)


def load(path: PathLike, resolve: Callable[[str], type[Decoder]]) -> Decoder:
    """`resolve` gives the class that has a name."""

    def pack(values: dict[str, Any]) -> Decoder:
        decoder = resolve(values["name"])(**values["parameters"])
        vars(decoder).update({k: v for k, v in values["fitted"].items() if k.endswith("_")})
        if values["fitted"]:
            decoder.prepare()
        return decoder

    try:
        return Archive("decoder", VERSION, pack=pack).read(path)
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError(
            f"{path} does not hold what its decoder needs ({error!r}). If the decoder comes from a "
            "plugin, install the version that saved it; otherwise fit and save it again."
        ) from error


def _unpack(decoder: Any) -> dict[str, Any] | None:
    if not isinstance(decoder, Parameterised):
        return None
    return {
        "name": getattr(decoder, "name", ""),
        "parameters": decoder.get_params(),
        "fitted": fitted_attributes(decoder),
    }
