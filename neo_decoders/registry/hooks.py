"""The hooks that a plugin may implement. Each returns a list, and takes no arguments."""

from collections.abc import Iterable
from typing import Any

import pluggy

from neo_decoders.hookimpl import PROJECT

hookspec = pluggy.HookspecMarker(PROJECT)


@hookspec
def register_decoders() -> Iterable[Any]:
    """Return subclasses of `Decoder`. Each is known by its ``name``."""
    return ()


@hookspec
def register_readers() -> Iterable[Any]:
    """Return instances of `Reader`."""
    return ()


@hookspec
def register_metrics() -> Iterable[Any]:
    """Return instances of `Metric`."""
    return ()
