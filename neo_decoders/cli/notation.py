"""How the library's options and functions are spelt on the command line."""

import inspect
import re
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import quantities as pq

from neo_decoders.io.options import (
    BINNED,
    BY_VARIABLE,
    READ_OPTIONS,
    as_pairs,
    as_text,
    as_yes_or_no,
)
from neo_decoders.messages import Notation

PROGRAM = "neo-decoders"
READ_OPTION = "--read-option"

_FLAG_OF_OPTION = {
    "adaptation": "--adapt",
    "decoders": "--decoder",
    "between": "--select-between",
    "where": "--select-where",
}
"""The options whose flag is not made from their name."""

_FLAG_OF_CALL = {
    "adapt": "--adapt",
    "recalibrate": "--recalibrate",
    "label_epochs": "--window",
    "propose_labelling": "--window auto",
    "bin_block": "--bin-size",
    "rebin": "--rebin",
    "smooth": "--smooth",
    "smooth_position": "--smooth-position",
    "replay": "--realtime",
    "select": "--select-units, --select-between or --exclude-between",
    "drift": "the result of --adapt",
    "get_notes": "--notes",
}
_COMMAND_OF_CALL = {
    "fit": "fit",
    "decode": "decode",
    "score": "decode",
    "compare": "compare",
    "cross_validate": "compare",
    "epoch_analysis": "epochs",
    "describe": "info",
    "summarise": "info",
    "list_decoders": "plugins",
}
_NUMBER_AND_UNIT = re.compile(r"(-?[\d.]+(?:e[-+]?\d+)?) ([A-Za-z][\w/]*)")


@dataclass
class CommandNotation(Notation):
    """Spells options as one command takes them. It is plain data, so that workers can be sent it.

    Attributes
    ----------
    flags
        The command's flags.
    switches
        Those of them that take no value.
    reader_options
        The options of a plugin's reader, which may share a name with a flag.
    parameters
        The parameters of the decoders in use, each with the decoders that have it.
    """

    flags: frozenset[str] = frozenset()
    switches: frozenset[str] = frozenset()
    reader_options: set[str] = field(default_factory=set)
    parameters: dict[str, set[str]] = field(default_factory=dict)

    def add_decoder(self, decoder: Any) -> None:
        """Learn which names are this decoder's parameters."""
        for name in decoder.get_params():
            self.parameters.setdefault(name, set()).add(decoder.name)

    def add_reader(self, read: Callable[..., Any]) -> None:
        """Learn a reader's own options. One named like a flag counts only if it is required."""
        for each in list(inspect.signature(read).parameters.values())[1:]:
            if each.name in READ_OPTIONS or each.kind in (each.VAR_KEYWORD, each.VAR_POSITIONAL):
                continue
            if each.default is each.empty or flag(each.name) not in self.flags:
                self.reader_options.add(each.name)

    def option(self, name: str, value: Any) -> str:
        text = "VALUE" if value is ... else as_typed(value, name)
        if name in self.reader_options:
            return f"{READ_OPTION} {shlex.quote(f'{name}={text}')}"
        if name == "kind":  # which is told by the flag that names the neural data
            return flag(value) if text in BINNED else "--counts, --rates or --features"
        if (own := _FLAG_OF_OPTION.get(name, flag(name))) in self.flags:
            return self._flagged(own, name, value)
        if owners := self.parameters.get(name):
            decoder = min(owners) if len(owners) == 1 else "NAME"
            return f"-d {shlex.quote(f'{decoder}:{name}={text}')}"
        return f"{name}={text}"

    def options(self, given: Mapping[str, str]) -> str:
        return " ".join(self.option(name, text) for name, text in given.items())

    def _flagged(self, own: str, name: str, value: Any) -> str:
        if own in self.switches:
            return f"no {own}" if value is False else own
        if value is ...:
            return own
        if name in BY_VARIABLE and isinstance(value, Mapping):
            return shlex.join(as_words({name: value}))
        return f"{own} {shlex.quote(as_typed(value, name))}"

    def call(self, name: str) -> str:
        name = name.rpartition(".")[2]
        if name in _COMMAND_OF_CALL:
            return f"{PROGRAM} {_COMMAND_OF_CALL[name]}"
        return _FLAG_OF_CALL.get(name, f"{name}() in Python")


def flag(name: str) -> str:
    """The flag for an option or parameter of the library."""
    return "--" + name.removeprefix("n_").replace("_", "-")


def typed_reader_options(words: Sequence[str]) -> set[str]:
    """The names that a command line gives to ``--read-option``."""
    pairs = [word for before, word in pairwise(words) if before == READ_OPTION]
    pairs += [word.partition("=")[2] for word in words if word.startswith(f"{READ_OPTION}=")]
    return {pair.partition("=")[0].replace("-", "_") for pair in pairs}


def as_typed(value: Any, option: str = "") -> str:
    """A Python value as it is typed: ``none``, ``50ms``, ``position,velocity``."""
    if value is None or isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, pq.Quantity):
        unit = value.dimensionality.string.replace("dimensionless", "")
        return ",".join(f"{number:g}{unit}" for number in value.magnitude.ravel())
    if isinstance(value, tuple | list):
        return ",".join(map(as_typed, value))
    if isinstance(value, str) and _NUMBER_AND_UNIT.fullmatch(value):
        return value.replace(" ", "")
    if isinstance(value, Mapping) and option not in READ_OPTIONS:
        return repr(dict(value))
    return as_text(option, value)


def as_words(options: Mapping[str, Any]) -> list[str]:
    """Options of `read` as the words of a command line."""
    words = []
    for name, value in options.items():
        if name not in READ_OPTIONS:
            words += [READ_OPTION, f"{name}={as_text(name, value)}"]
        elif name == "waveforms":
            if as_yes_or_no(value, name):
                words.append(flag(name))
        elif name in BY_VARIABLE:
            for key, own in as_pairs(value):
                words += [flag(name), as_text(name, own if key is None else {key: own})]
        else:
            words += [flag(name), as_text(name, value)]
    return words
