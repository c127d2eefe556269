"""How a function becomes a command, and the flags that choose decoders and their parameters.

Flags that several commands share are declared once, as a `Group`, and reach a command as one
object. A decoder is typed as ``kalman:lag=140ms,transform=sqrt``.
"""

from __future__ import annotations

import ast
import inspect
import re
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import quantities as pq
import typer

import neo_decoders as nd
from neo_decoders.cli.notation import flag
from neo_decoders.cli.terminal import Result, Terminal
from neo_decoders.data.units import as_quantity
from neo_decoders.exceptions import InputError
from neo_decoders.messages import listing


class Group:
    """A command's parameter of this type stands for the flags that `declare` lists."""

    @classmethod
    def declare(cls) -> dict[str, Any]:
        """An annotation for each flag, by name. A flag that is not given is None."""
        raise NotImplementedError

    @classmethod
    def collect(cls, given: dict[str, Any]) -> Group:
        """The group, from the flags that were given."""
        raise NotImplementedError


def option(kind: Any, flag: str, metavar: str, panel: str, help: str) -> Any:
    """The annotation of a flag that may be left out."""
    details = typer.Option(flag, metavar=metavar, help=help, rich_help_panel=panel)
    return Annotated[kind | None, details]


_JSON = Annotated[bool, typer.Option("--json", help="Print the result as JSON, and nothing else.")]
_NOTES = Annotated[
    bool,
    typer.Option("--notes", help="Also print whatever was guessed, mended, clipped or left out."),
]


def command(function: Callable[..., Result]) -> Callable[..., None]:
    """What Typer runs for `function`, which takes the `Terminal` first and returns its result."""
    _, *declared = inspect.signature(function, eval_str=True).parameters.values()
    groups = {p.name: p.annotation for p in declared if _is_group(p.annotation)}
    members = {name: group.declare() for name, group in groups.items()}

    def run(context: typer.Context, as_json: bool, with_notes: bool, **values: Any) -> None:
        terminal: Terminal = context.obj
        params = context.command.params
        terminal.notation.flags = frozenset(flag for each in params for flag in each.opts)
        terminal.notation.switches = frozenset(
            flag for each in params if getattr(each, "is_flag", False) for flag in each.opts
        )
        for name, group in groups.items():
            given = {member: values.pop(member) for member in members[name]}
            values[name] = group.collect(
                {k: v for k, v in given.items() if v not in (None, [], ())}
            )
        with terminal.working():
            result = function(terminal, **values)
        terminal.show(result, as_json=as_json, with_notes=with_notes)
        if result.failure:
            raise InputError(result.failure)

    parameters = [
        _keyword("context", typer.Context, inspect.Parameter.empty),
        *(_keyword(p.name, p.annotation, p.default) for p in declared if p.name not in groups),
        _keyword("as_json", _JSON, False),
        _keyword("with_notes", _NOTES, False),
        *(_keyword(k, kind, None) for flags in members.values() for k, kind in flags.items()),
    ]
    run.__name__, run.__doc__ = function.__name__, function.__doc__
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _is_group(annotation: Any) -> bool:
    return inspect.isclass(annotation) and issubclass(annotation, Group)


def _keyword(name: str, annotation: Any, default: Any) -> inspect.Parameter:
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, annotation=annotation, default=default)


_PANEL = "Parameters, for every decoder that has them"
_SHARED = {
    "lag": ("TIME", "How long spikes lead the movement: a time such as 140ms, auto or per-unit."),
    "transform": ("NAME", "sqrt takes the square root of the counts; none leaves them."),
    "state": ("NAMES", "What the filter tracks, such as position,velocity."),
    "history": ("TIME", "How much past activity a filter sees, such as 500ms."),
    "n_modes": ("COUNT", "How many modes to switch between, or auto."),
    "n_models": ("COUNT", "How many fits are averaged."),
    "rate_kernel": ("TIME", "Decode from causally smoothed rates, with a kernel such as 100ms."),
    "random_state": ("SEED", "The seed of whatever is random."),
}
FOR_ANY_VARIABLE = (
    "auto",
    "kalman",
    "linear_filter",
    "switching_kalman",
    "trajectory_kalman",
    "phase_switching",
)
FOR_MOVEMENT = ("velocity_kalman", "population_vector", "optimal_linear")
"""The decoders of a comparison for which none was chosen."""

_WORDS = {"none": None, "true": True, "false": False}

Initial = Annotated[
    str,
    typer.Option(
        metavar="mean|true",
        help="Start from the training mean; or reset to the true state at each trial's start, as "
        "the papers do, which every score then says.",
    ),
]


LONG_RUNS = "Long runs"

Jobs = Annotated[
    int | None,
    typer.Option(
        "--jobs", "-j", metavar="COUNT", help="Processes; -1 for all.", rich_help_panel=LONG_RUNS
    ),
]


@dataclass(frozen=True)
class Parameters(Group):
    """Parameters for all decoders at once. What is typed with one decoder comes first."""

    shared: dict[str, Any]

    @classmethod
    def declare(cls) -> dict[str, Any]:
        return {
            name: option(str, flag(name), metavar, _PANEL, help)
            for name, (metavar, help) in _SHARED.items()
        }

    @classmethod
    def collect(cls, given: dict[str, Any]) -> Parameters:
        return cls({name: as_value(text) for name, text in given.items()})

    def decoders(self, typed: Sequence[str]) -> dict[str, nd.Decoder]:
        """Each decoder under the text that chose it."""
        labels = [label for text in typed for label in _labels(text)]
        if twice := [label for label, count in Counter(labels).items() if count > 1]:
            raise InputError(f"{twice[0]} is chosen twice. Choose it once, or change a parameter.")
        found = {label: self._decoder(label) for label in labels}
        for name in self.shared:
            if not any(name in decoder.get_params() for decoder in found.values()):
                raise InputError(f"{flag(name)} is no parameter of {listing(found)}. Leave it out.")
        return found

    def default_decoders(self) -> dict[str, nd.Decoder]:
        """The default comparison. Decoders without a history get ``lag="auto"``, to be fair."""
        found = self.decoders([*FOR_ANY_VARIABLE, *FOR_MOVEMENT])
        for label in self.unlagged(found):
            found[label].set_params(lag="auto")
        return found

    def unlagged(self, decoders: dict[str, nd.Decoder]) -> list[str]:
        """The decoders that have neither a lag nor a history, and were not told to have none."""
        return [
            label
            for label, decoder in decoders.items()
            if str(decoder.get_params().get("lag")) == "0 ms"
            and not ("history" in decoder.get_params() or "lag" in self.shared or "lag" in label)
        ]

    def _decoder(self, text: str) -> nd.Decoder:
        name, _, typed = text.partition(":")
        decoder = nd.get_decoder(name.strip())
        defaults = decoder.get_params()
        params = {key: value for key, value in self.shared.items() if key in defaults}
        params |= _parameters(typed, text)
        for key, value in params.items():
            if isinstance(defaults.get(key), pq.Quantity) and re.match(r"[-+.\d]", str(value)):
                params[key] = as_quantity(value, key, str(defaults[key]))
        return decoder.set_params(**params)


def _labels(text: str) -> list[str]:
    """One decoder with its parameters, or several bare names with commas between them."""
    if text == "all":
        return nd.list_decoders()
    return [text] if ":" in text else [name.strip() for name in text.split(",")]


def _parameters(typed: str, whole: str) -> dict[str, Any]:
    """Parse ``a=1,state=position,velocity``. A comma ends a value only if ``name=`` follows."""
    params = {}
    for pair in re.split(r",(?=\s*[\w-]+\s*=)", typed) if typed else []:
        name, equals, value = (part.strip() for part in pair.partition("="))
        if not (name and equals and value):
            raise InputError(
                f"In {whole!r}, {pair!r} is not NAME=VALUE. Write a decoder like "
                "kalman:lag=140ms,transform=sqrt."
            )
        params[name.replace("-", "_")] = as_value(value)
    return params


def as_value(text: str) -> Any:
    """A number, list, dict, none, true or false where the text spells one; otherwise the text."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.literal_eval(text)
    except (ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
        return text


def common_bin_size(decoders: dict[str, nd.Decoder]) -> Any:
    """The first bin size that any of the decoders was given, or None."""
    return next((each.bin_size for each in decoders.values() if each.bin_size is not None), None)


def check_jobs(jobs: int | None) -> None:
    """Refuse ``--jobs 0`` before any file is read."""
    if jobs == 0:
        raise InputError("--jobs 0 would run nothing. Give 1 or more, or -1 for every core.")
