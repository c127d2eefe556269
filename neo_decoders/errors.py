"""The wording that errors and warnings share."""

import difflib
import importlib
import numbers
import warnings
from collections.abc import Iterable
from inspect import currentframe
from pathlib import Path
from types import ModuleType
from typing import Any

_PACKAGE = str(Path(__file__).parent / "_")[:-1]


class DriftWarning(UserWarning):
    """The data is far from what a decoder knows. `Decoder.adapt` is the remedy."""


def listing(names: Iterable[object], most: int = 12) -> str:
    """Join names for a message, cutting a long list short."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest if words else "none"


def unknown_name(kind: str, name: object, known: Iterable[object]) -> ValueError:
    """The error for a name that is not among `known`, with the nearest one as a suggestion."""
    choices = [str(choice) for choice in known]
    near = difflib.get_close_matches(str(name), choices, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    advice = (
        f"Choose from: {listing(choices, 30)}." if choices else "There are none to choose from."
    )
    return ValueError(f"Unknown {kind} {name!r}.{hint} {advice}")


def check_choice(name: str, value: Any, choices: Iterable[str | None]) -> None:
    """Refuse an option that is not one of `choices`."""
    choices = list(choices)
    if not (isinstance(value, str | None) and value in choices):
        raise unknown_name(name, value, choices)


def check_count(name: str, value: Any, minimum: int = 1) -> int:
    """Return `value` as an int, refusing anything but a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise ValueError(f"{name}={value!r} is not usable. Give a whole number, {minimum} or more.")
    return int(value)


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module}, which cannot be imported ({error}). Install the {extra!r} "
            f'extra: run pip install ".[{extra}]" in a clone of neo_decoders.'
        ) from error


def warn(message: str | UserWarning) -> None:
    """Warn from the first caller outside this package, so that the user sees their own line."""
    frame, level = currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)
