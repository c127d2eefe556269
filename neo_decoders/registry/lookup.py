"""Decoders, readers and metrics by name."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from neo_decoders.exceptions import InputError
from neo_decoders.messages import listing, unknown_name
from neo_decoders.registry.discovery import registry

if TYPE_CHECKING:
    from neo_decoders.core.decoder import Decoder
    from neo_decoders.data.metric import Metric
    from neo_decoders.files import PathLike
    from neo_decoders.io.reader import Reader


def look_up(kind: str, name: str) -> Any:
    """One registered item. The error for an unknown name mentions plugins that failed."""
    found = registry().get(kind)
    if isinstance(name, str) and name in found:
        return found[name]
    error = unknown_name(kind[:-1], name, found, option=kind[:-1])
    if failed := [plugin.name for plugin in registry().failures()]:
        advice = f"These plugins have errors: {listing(failed)}. Run `neo-decoders plugins`."
        raise InputError(f"{error} {advice}", option=error.option, subjects=error.subjects)
    raise error


def list_decoders() -> list[str]:
    """The names of all decoders: the built-in ones, then those of installed plugins."""
    return list(registry().get("decoders"))


def get_decoder(name: str, **params: Any) -> Decoder:
    """A new, unfitted decoder with the given parameters. ``"auto+gru"`` is their `blend`."""
    if isinstance(name, str) and "+" in name and name not in list_decoders():
        return blend(*(part.strip() for part in name.split("+")), **params)
    return look_up("decoders", name)().set_params(**params)


def blend(*decoders: str | Decoder | list[str | Decoder], **params: Any) -> Decoder:
    """An unfitted decoder that weighs these by how they do on held-out training data.

    Parameters
    ----------
    decoders
        Two or more names or decoders, or a list of them.
    params
        ``n_jobs``, the number of processes that fit them, and those that every decoder has.
    """
    from neo_decoders.decoders.blend import Blend

    lists = (each if isinstance(each, list | tuple) else [each] for each in decoders)
    members = tuple(as_decoder(one) for each in lists for one in each)
    return Blend(decoders=members).set_params(**params)


def as_decoder(decoder: str | Decoder) -> Decoder:
    """An unfitted decoder from a name, or a copy of the parameters of another."""
    from neo_decoders.core.decoder import Decoder

    return decoder.clone() if isinstance(decoder, Decoder) else get_decoder(decoder)


def load_decoder(path: PathLike) -> Decoder:
    """A fitted decoder from the file that `Decoder.save` wrote. No code in the file is run."""
    from neo_decoders.core.saving import load

    return load(path, _saved_class)


def _saved_class(name: str) -> type[Decoder]:
    """Some decoders are not registered, since they cannot be made from a name alone."""
    from neo_decoders.decoders.blend import Blend
    from neo_decoders.decoders.regressor import RegressorDecoder

    unlisted = {kind.name: kind for kind in (Blend, RegressorDecoder)}
    is_unlisted = name in unlisted and name not in list_decoders()
    return unlisted[name] if is_unlisted else look_up("decoders", name)


def readers() -> dict[str, Reader]:
    """All readers in the order they are asked: plugins first, since they are the more specific."""
    found = registry().get("readers")
    built_in = registry().built_in.provides.get("readers", {})
    return {name: reader for name, reader in found.items() if name not in built_in} | built_in


def metrics() -> dict[str, Metric]:
    """All metrics, by name."""
    return registry().get("metrics")
