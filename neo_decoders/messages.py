"""The parts that errors and notes share: lists, the spelling of options, and common checks."""

import difflib
import importlib
import numbers
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType
from typing import Any

from neo_decoders.exceptions import InputError


class Notation:
    """How a message spells what the user should type: as Python, unless the command says so."""

    def option(self, name: str, value: Any) -> str:
        return f"{name}=" if value is ... else f"{name}={value!r}"

    def options(self, given: Mapping[str, str]) -> str:
        return ", ".join(f'{name}="{text}"' for name, text in given.items())

    def call(self, name: str) -> str:
        return f"{name}()"


_PYTHON = Notation()
_notation: ContextVar[Notation] = ContextVar("notation", default=_PYTHON)


def spell(option: str, value: Any = ...) -> str:
    """An option in a message: ``bin_size='50ms'``, or under the command ``--bin-size 50ms``."""
    return _notation.get().option(option, value)


def spell_all(options: Mapping[str, str]) -> str:
    """Several options in a row, ready to be copied into a call or a command."""
    return _notation.get().options(options)


def spell_call(function: str) -> str:
    """A function in a message: ``adapt()``, or under the command ``--adapt``."""
    return _notation.get().call(function)


def current_notation() -> Notation:
    """The notation in force, to pass to a worker process."""
    return _notation.get()


@contextmanager
def using(notation: Notation) -> Iterator[None]:
    """Spell the messages that are made inside the block in `notation`."""
    token = _notation.set(notation)
    try:
        yield
    finally:
        _notation.reset(token)


def listing(names: Iterable[object], most: int = 12) -> str:
    """Join names for a message, cutting a long list short."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest if words else "none"


def did_you_mean(name: object, known: Iterable[object]) -> str:
    """A sentence, with a space before it, that offers the nearest known name; or nothing."""
    near = difflib.get_close_matches(str(name), [str(choice) for choice in known], n=1)
    return f" Did you mean {near[0]!r}?" if near else ""


def unknown_name(
    kind: str, name: object, known: Iterable[object], option: str | None = None
) -> InputError:
    """The error for a name that is not among `known`, with the nearest one as a suggestion."""
    choices = list(known)
    advice = (
        f"Choose from: {listing(choices, 30)}." if choices else "There are none to choose from."
    )
    message = f"Unknown {kind} {name!r}.{did_you_mean(name, choices)} {advice}"
    return InputError(message, option=option, subjects=[name])


def check_choice(name: str, value: Any, choices: Iterable[str | None]) -> None:
    """Refuse an option that is not one of `choices`."""
    choices = list(choices)
    if not (isinstance(value, str | None) and value in choices):
        raise unknown_name(name, value, choices, option=name)


def check_count(name: str, value: Any, minimum: int = 1) -> int:
    """Return `value` as an int, refusing anything but a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise InputError(
            f"{spell(name, value)} is not usable. Give a whole number, {minimum} or more.",
            option=name,
        )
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


def printable(text: object) -> str:
    """`text` with its control characters, but for line breaks, spelt out as escapes."""
    return "".join(
        each if each.isprintable() or each == "\n" else ascii(each)[1:-1] for each in str(text)
    )
