"""``neo-decoders plugins``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from neo_decoders.cli.notation import as_typed
from neo_decoders.cli.terminal import Result, Shown, Terminal
from neo_decoders.report.content import Facts

if TYPE_CHECKING:
    import neo_decoders as nd
    from neo_decoders.registry.discovery import Plugin


def plugins(terminal: Terminal) -> Result:
    """List the decoders, readers and metrics that are installed, and each plugin that failed."""
    from neo_decoders.registry.discovery import KINDS, registry

    found = registry().plugins()
    decoders = {name: _defaults(kind) for name, kind in registry().get("decoders").items()}
    records = [
        {"name": plugin.name, "source": plugin.source}
        | {kind: list(plugin.provides.get(kind, {})) for kind in KINDS}
        | {"errors": plugin.errors}
        for plugin in found
    ]
    spelt = {
        name: " ".join(f"{key}={as_typed(value).replace(' ', '')}" for key, value in params.items())
        for name, params in decoders.items()
    }
    shown: list[Shown] = [Facts("Decoders and their defaults", spelt), *map(_facts, found)]
    return Result({"plugins": records, "parameters": decoders}, shown)


def _facts(plugin: Plugin) -> Facts:
    values = {kind: ", ".join(items) for kind, items in plugin.provides.items()}
    title = f"{plugin.name} ({plugin.source})"
    if plugin.errors:
        return Facts(f"{title}: FAILED", values | {"error": "\n".join(plugin.errors)})
    return Facts(title, values)


def _defaults(kind: type[nd.Decoder]) -> dict[str, Any]:
    try:
        params = kind().get_params()
    except Exception as error:  # a plugin's fault must not hide the others
        return {"error": f"{type(error).__name__}: {error}"}
    return {
        name: str(value) if hasattr(value, "units") else value
        for name, value in params.items()
        if name != "bin_size"
    }
