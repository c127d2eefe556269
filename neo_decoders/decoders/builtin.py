"""The built-in decoders, registered through the same hook as a plugin's."""

from importlib import import_module
from importlib.util import find_spec

from neo_decoders.decoders.base import Decoder
from neo_decoders.hookimpl import hookimpl

_MODULES = "kalman linear_filter population_vector switching_kalman epoch_kalman trajectory_kalman phase_switching auto"


@hookimpl
def register_decoders() -> list[type[Decoder]]:
    found = []
    for name in _MODULES.split():
        if find_spec(path := f"neo_decoders.decoders.{name}"):
            try:
                module = import_module(path)
            except Exception:
                continue
            found += [
                item
                for item in vars(module).values()
                if isinstance(item, type) and item.__module__ == path and vars(item).get("name")
            ]
    return found
