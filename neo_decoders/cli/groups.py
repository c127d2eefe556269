"""Flags that several commands share, declared once and handed to a command as one object."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from neo_decoders.cli.terminal import Result, Terminal


class Group:
    """A command's parameter of this type stands for the flags that `declare` lists."""

    @classmethod
    def declare(cls) -> dict[str, Any]:
        """An annotation for each flag, by name. A flag that is not given is None."""
        raise NotImplementedError

    @classmethod
    def collect(cls, given: dict[str, Any]) -> "Group":
        """The group, from the flags that were given."""
        raise NotImplementedError


def option(kind: Any, flag: str, metavar: str, panel: str, help: str) -> Any:
    """The annotation of a flag that may be left out."""
    details = typer.Option(flag, metavar=metavar, help=help, rich_help_panel=panel)
    return Annotated[kind | None, details]


_JSON = Annotated[bool, typer.Option("--json", help="Print the result as JSON, and nothing else.")]


def command(function: Callable[..., Result]) -> Callable[..., None]:
    """What Typer runs for `function`, which takes the `Terminal` first and returns its result."""
    _, *declared = inspect.signature(function, eval_str=True).parameters.values()
    groups = {p.name: p.annotation for p in declared if _is_group(p.annotation)}
    members = {name: group.declare() for name, group in groups.items()}

    def run(context: typer.Context, as_json: bool, **values: Any) -> None:
        terminal: Terminal = context.obj
        terminal.flags = frozenset(flag for each in context.command.params for flag in each.opts)
        for name, group in groups.items():
            given = {member: values.pop(member) for member in members[name]}
            values[name] = group.collect(
                {k: v for k, v in given.items() if v not in (None, [], ())}
            )
        with terminal.working():
            result = function(terminal, **values)
        terminal.show(result, as_json=as_json)
        if result.failure:
            raise ValueError(result.failure)

    parameters = [
        _keyword("context", typer.Context, inspect.Parameter.empty),
        *(_keyword(p.name, p.annotation, p.default) for p in declared if p.name not in groups),
        _keyword("as_json", _JSON, False),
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
