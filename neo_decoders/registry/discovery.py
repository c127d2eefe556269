"""Finding plugins. One that fails to load is listed with its error, and stops no other."""

from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

import pluggy

from neo_decoders.hookimpl import PROJECT
from neo_decoders.messages import unknown_name
from neo_decoders.registry import hooks

BUILT_IN = "built-in"

# Modules and types are given by name, so that a kind is imported only when it is first used.
_BUILT_INS = {
    "decoders": "neo_decoders.decoders.builtin",
    "readers": "neo_decoders.io.builtin",
    "metrics": "neo_decoders.evaluation.metrics",
}
KINDS = tuple(_BUILT_INS)

_TYPES = {
    "decoders": "neo_decoders.core.decoder:Decoder",
    "readers": "neo_decoders.io.reader:Reader",
    "metrics": "neo_decoders.data.metric:Metric",
}


@dataclass
class Plugin:
    """What one entry point provides, by kind and then by name, and what went wrong with it."""

    name: str
    source: str
    provides: dict[str, dict[str, Any]] = field(default_factory=dict)
    errors: list[str] = field(default_factory=list)


class Registry:
    """The built-ins and the plugins behind some entry points. A kind is loaded when asked for."""

    def __init__(self, points: list[EntryPoint]) -> None:
        self._manager = pluggy.PluginManager(PROJECT)
        self._manager.add_hookspecs(hooks)
        self.built_in = Plugin(BUILT_IN, "neo-decoders")
        self._owners: dict[str, Plugin] = {}
        self._found: dict[str, dict[str, Any]] = {}
        self._installed = [Plugin(point.name, _source(point)) for point in points]
        for point, plugin in zip(points, self._installed, strict=True):
            self._load(point, plugin)

    def get(self, kind: str) -> dict[str, Any]:
        """Everything of one kind, by name. Built-ins come first, and the first keeps a name."""
        if kind not in self._found:
            self._load(EntryPoint(kind, _BUILT_INS[kind], PROJECT), self.built_in)
            found: dict[str, Any] = {}
            implementations = getattr(self._manager.hook, f"register_{kind}").get_hookimpls()
            for plugin in (self.built_in, *self._installed):
                for implementation in implementations:
                    if self._owners.get(implementation.plugin_name) is plugin:
                        _collect(implementation, kind, plugin, found)
            self._found[kind] = found
        return self._found[kind]

    def plugins(self) -> list[Plugin]:
        """Every plugin, the built-ins first, with all its hooks called."""
        for kind in KINDS:
            self.get(kind)
        return [self.built_in, *self._installed]

    def failures(self) -> list[Plugin]:
        """The plugins that are known so far to have an error."""
        return [plugin for plugin in (self.built_in, *self._installed) if plugin.errors]

    def _load(self, point: EntryPoint, plugin: Plugin) -> None:
        key = f"{plugin.name}-{len(self._owners)}"
        self._owners[key] = plugin
        try:
            module = point.load()
            self._manager.register(module, name=key)
        except (Exception, SystemExit) as error:
            plugin.errors.append(f"Could not load {point.value}: {_describe(error)}")
            self._manager.unregister(name=key)
            return
        known = [f"register_{kind}" for kind in KINDS]
        used = [caller.name for caller in self._manager.get_hookcallers(module) or []]
        plugin.errors += [
            str(unknown_name("hook", hook, known)) for hook in used if hook not in known
        ]
        if not used:
            plugin.errors.append(
                f"{point.value} implements no hook. Mark one of {', '.join(known)} with "
                "@neo_decoders.hookimpl."
            )


def _collect(
    implementation: pluggy.HookImpl, kind: str, plugin: Plugin, found: dict[str, Any]
) -> None:
    """Call one implementation by itself: pluggy's own call would stop at the first failure."""
    try:
        items = list(implementation.function() or ())  # type: ignore[call-overload]
    except (Exception, SystemExit) as error:
        plugin.errors.append(f"register_{kind} must return a list, but failed: {_describe(error)}")
        return
    expected = EntryPoint(kind, _TYPES[kind], PROJECT).load()
    for item in items:
        name = getattr(item, "name", None)
        subclass = isinstance(item, type) and issubclass(item, expected)
        if not (subclass if kind == "decoders" else isinstance(item, expected)):
            relation = "a subclass" if kind == "decoders" else "an instance"
            plugin.errors.append(f"{item!r} is not {relation} of neo_decoders.{expected.__name__}.")
        elif not (isinstance(name, str) and name):
            plugin.errors.append(f'{item!r} has no name. Give it one: name = "my_{kind[:-1]}".')
        elif name in found:
            plugin.errors.append(f"The {kind[:-1]} name {name!r} is already taken. Choose another.")
        else:
            found[name] = plugin.provides.setdefault(kind, {})[name] = item


def _source(point: EntryPoint) -> str:
    return f"{point.dist.name} {point.dist.version}" if point.dist else point.value


def _describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


@cache
def registry() -> Registry:
    """The registry of what is installed, made on first use."""
    return Registry(
        sorted(entry_points(group=PROJECT), key=lambda point: (point.name, point.value))
    )
