"""A file with its reader and the reader's own options. It is parsed at most once."""

import inspect
import types
import typing
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import neo
import quantities as pq

from neo_decoders.data.assembly.adapters import is_of
from neo_decoders.data.units import as_quantity
from neo_decoders.exceptions import InputError
from neo_decoders.io import nwb
from neo_decoders.io.options import (
    READ_OPTIONS,
    TRIAL_OPTIONS,
    as_pairs,
    as_yes_or_no,
    behaviour_file_options,
    keywords_of,
    only,
)
from neo_decoders.io.reader import Reader
from neo_decoders.io.variables.contents import Variables
from neo_decoders.io.variables.layout import LAYOUT_OPTIONS, Layout
from neo_decoders.io.variables.objects import ObjectColumns
from neo_decoders.loading.files import (
    checked_path,
    explaining_faults,
    folder_advice,
    is_built_in,
    reader_for,
)
from neo_decoders.messages import spell, unknown_name
from neo_decoders.notes import Note, collect, publish

Options = dict[str, Any]

_IN_WORDS = {
    int: "a whole number",
    float: "a number",
    bool: "yes or no",
    pq.Quantity: "a number with its unit",
}


def check_names(reader: Reader, options: Options) -> None:
    """Refuse an option that neither `read` nor the reader knows."""
    own, takes_any = keywords_of(reader.read)
    known = dict.fromkeys([*sorted(own - READ_OPTIONS.keys()), *READ_OPTIONS])
    for name in options:
        if name not in known and not takes_any:
            raise unknown_name("option", name, known, option=name)


def meant_for_plugin(reader: Reader, options: Options) -> Options:
    """Those of `options` that `read` would apply itself, were they not meant for a plugin.

    A plugin's ``scale=2`` or ``channel_names="a,b"`` means nothing to `read`, so it is the
    plugin's. A ``scale`` with a unit stays with `read`.
    """
    own, takes_any = keywords_of(reader.read)
    if is_built_in(reader):
        return {}
    coded = bool(only(options, "trial_codes", "target_codes"))
    return {
        name: value
        for name, value in options.items()
        if (name in own and name in ("unit_of", "channel_names", "circular", "voltage"))
        or ((name in own or takes_any) and _means_nothing_to_read(name, value, coded=coded))
    }


def _means_nothing_to_read(name: str, value: Any, *, coded: bool) -> bool:
    if name == "voltage":
        return isinstance(value, bool | int | float)
    if name in ("scale", "offset", "clock_offset") and not isinstance(value, pq.Quantity):
        with suppress(ValueError, TypeError):
            return float(value) is not None
    if name in ("channel_names", "circular"):
        return all(variable is None for variable, _ in as_pairs(value))
    return name == "events" and not coded


def typed(reader: Reader, options: Options) -> Options:
    """`options`, with text turned into what each parameter's annotation or default asks for."""
    _, *parameters = _signature(reader.read).parameters.values()
    converted = dict(options)
    for parameter in parameters:
        value = options.get(parameter.name)
        if isinstance(value, str):
            converted[parameter.name] = _converted(value, parameter, reader.name)
        elif value is None and _is_required(parameter):
            raise InputError(
                f"The {reader.name} reader needs its option {parameter.name!r}. Give "
                f"{spell(parameter.name)}.",
                option=parameter.name,
            )
    return converted


def _signature(function: Callable[..., Any]) -> inspect.Signature:
    try:
        return inspect.signature(function, eval_str=True)
    except Exception:  # an annotation may name what is imported only for type checkers
        return inspect.signature(function)


def _is_required(parameter: inspect.Parameter) -> bool:
    gathers = parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
    return parameter.default is parameter.empty and not gathers


def _converted(text: str, parameter: inspect.Parameter, reader: str) -> Any:
    if parameter.annotation is parameter.empty or isinstance(parameter.annotation, str):
        return _like_default(text, parameter.default)
    try:
        return _as_type(text, parameter.annotation)
    except ValueError:
        raise InputError(
            f"The option {parameter.name!r} of the {reader} reader takes "
            f"{_in_words(parameter.annotation)}, not {text!r}.",
            option=parameter.name,
        ) from None


def _like_default(text: str, default: Any) -> Any:
    """A default is only a hint, so text that does not fit it stays text."""
    kinds: dict[type, Any] = {bool: bool, int: int | float, float: float}
    try:
        return _as_type(text, kinds.get(type(default), str))
    except ValueError:
        return text


def _as_type(text: str, kind: Any) -> Any:
    origin, inside = typing.get_origin(kind) or kind, typing.get_args(kind)
    if origin in (typing.Union, types.UnionType):
        return _as_first_type(text, inside)
    if origin is typing.Annotated:
        return _as_type(text, inside[0])
    if origin is typing.Literal:
        return inside[list(map(str, inside)).index(text)]
    if origin in (list, tuple, Sequence):
        items = [_as_type(part.strip(), inside[0] if inside else str) for part in text.split(",")]
        return tuple(items) if origin is tuple else items
    if origin in (dict, Mapping):
        return {name: _as_type(own, inside[1] if inside else str) for name, own in as_pairs(text)}
    if kind is bool:
        return as_yes_or_no(text, "value")
    if kind is pq.Quantity:
        return as_quantity(text, "value", "50 ms")
    if kind is Path:
        return Path(text).expanduser()
    return kind(text) if kind in (int, float) else text


def _as_first_type(text: str, kinds: tuple[Any, ...]) -> Any:
    """A parameter that also takes text gets the text."""
    if str in kinds:
        return text
    if type(None) in kinds and text.lower() == "none":
        return None
    for kind in kinds:
        if kind is not type(None):
            with suppress(ValueError):
                return _as_type(text, kind)
    raise InputError(text)


def _in_words(kind: Any) -> str:
    origin, inside = typing.get_origin(kind), typing.get_args(kind)
    if origin is typing.Literal:
        return f"one of {', '.join(map(str, inside))}"
    if origin in (list, tuple, Sequence):
        return f"values between commas, each {_in_words(inside[0])}"
    if origin in (dict, Mapping):
        return f"NAME=VALUE pairs, each value {_in_words(inside[1])}"
    if origin is not None:
        words = (_in_words(each) for each in inside if each is not type(None))
        return _in_words(inside[0]) if origin is typing.Annotated else " or ".join(words)
    return _IN_WORDS.get(kind, "text")


class OpenFile:
    """Of `options`, only those that say how to parse the file are used here."""

    def __init__(
        self, path: Any, options: Options, name: str = "path", reader: Reader | None = None
    ) -> None:
        if is_of(path, "pynwb", "NWBFile"):
            self.path, self.reader = Path(path.container_source or "the NWBFile"), nwb.READER
            self.source = path
        else:
            self.path = self.source = checked_path(path, name)
            self.reader = reader or reader_for(self.path, options.get("format"))
        own, takes_any = keywords_of(self.reader.read)
        unknown = options.keys() - READ_OPTIONS.keys() if takes_any else ()
        self.reader_options = only(options, *own, *unknown)
        self._notes: list[Note] = []

    @property
    def variables(self) -> Variables | None:
        """The file's named arrays, or None if its reader returns a Block."""
        return self.arrays if self.reader.returns == "series" else None

    @cached_property
    def arrays(self) -> Variables:
        """`variables`, for a file that is known to have them."""
        if self.path.is_dir() and not self.reader.recognises(self.path):
            raise InputError(folder_advice(self.path))
        options = typed(self.reader, self.reader_options)
        with collect("read", hold=True) as self._notes, explaining_faults(self.reader, self.path):
            found = self.reader.read(self.path, **options)
        if isinstance(found, Variables):
            return found
        if not isinstance(found, Mapping):
            raise self._wrong_result(found, "a mapping of named series")
        return ObjectColumns(self.path, list(found.items()), mostly_neural=False)

    def publish_notes(self) -> None:
        """Give the notes made in parsing the file, which a dry run may have been first to do."""
        for note in self._notes if self.variables is not None else ():
            publish(note)

    def read_block(self, options: Options) -> neo.Block:
        """Run a reader that returns a Block."""
        with explaining_faults(self.reader, self.path):
            block = self.reader.read(self.source, **typed(self.reader, options))
        if not isinstance(block, neo.Block):
            raise self._wrong_result(block, "a Block")
        return block

    def _wrong_result(self, found: Any, wanted: str) -> InputError:
        name = self.reader.name
        return InputError(f"The {name} reader returned {type(found).__name__}, not {wanted}.")

    def layout(self, options: Options) -> Options:
        """Those of `options` that say which of its arrays is what, and those found by name."""
        own = set(LAYOUT_OPTIONS)
        if "behaviour_file" in options:
            own -= {*behaviour_file_options(options)}
        if only(options, "behaviour_file", "trials_file"):
            own -= {*TRIAL_OPTIONS}
        given = only(options, *own)
        if self.variables is None:
            return given
        with collect(hold=True):
            return given | self.variables.find_options(Layout.parse(given))

    def holds(self, selection: Any) -> bool:
        """Whether `selection` names arrays in this file."""
        return self.variables is not None and self.variables.holds(selection)
