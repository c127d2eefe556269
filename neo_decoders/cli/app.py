"""The program: its commands, and what becomes of their errors."""

import gc
import os
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from neo_decoders import __version__
from neo_decoders.cli.compare import compare
from neo_decoders.cli.decode import decode
from neo_decoders.cli.demo import demo
from neo_decoders.cli.epochs import epochs
from neo_decoders.cli.fit import fit
from neo_decoders.cli.flags import command
from neo_decoders.cli.info import info
from neo_decoders.cli.notation import PROGRAM
from neo_decoders.cli.plugins import plugins
from neo_decoders.cli.terminal import Terminal, explain
from neo_decoders.messages import using

REFUSED = 2
INTERRUPTED, PIPE_CLOSED = 130, 141  # as shells report SIGINT and SIGPIPE: 128 plus the signal


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, by default with the process's arguments, and return its exit status."""
    words = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    terminal = Terminal(words)
    try:
        with using(terminal.notation):
            return _app()(words, prog_name=PROGRAM, standalone_mode=False, obj=terminal) or 0
    except (KeyboardInterrupt, typer.Abort):
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # for the flush at exit
        return PIPE_CLOSED
    except Exception as error:
        if os.environ.get("NEO_DECODERS_TRACEBACK") == "1":
            raise
        # The frames hold whatever was read. If memory ran out, wording the error needs that room.
        error.__traceback__ = error.__cause__ = error.__context__ = None
        failure = error
    gc.collect()
    terminal.error(explain(failure))
    return REFUSED


def _app() -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["--help", "-h"]},
    )
    app.callback()(_root)
    for function in (demo, info, compare, fit, decode, epochs, plugins):
        app.command()(command(function))
    return app


def _show_version(asked: bool) -> None:
    if asked:
        print(PROGRAM, __version__)
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Decode hand and cursor movement from motor-cortex spikes.

    Start with demo, which needs no file, or run info on a recording of your own.
    """
