"""What a command prints: results on standard output, and everything else on standard error.

Text is never markup, and control characters in names are spelt out.
"""

import json
import math
import os
import re
import shlex
import sys
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout
from dataclasses import dataclass
from typing import Any, TextIO

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from neo_decoders.cli.notation import PROGRAM, CommandNotation, typed_reader_options
from neo_decoders.messages import printable
from neo_decoders.notes import Note, as_records, collect, merge, publish
from neo_decoders.report.content import Facts, Table, counted

_STDOUT, _STDERR = 1, 2
_PIPED_WIDTH = 400  # wider than any table, so that nothing is wrapped for a program or a log
_NARROWEST_HEADING = 9  # letters; a heading that is cut shorter takes a line for each word
_PLAIN_SIGNS = str.maketrans(
    {"±": "+/-", "²": "^2", "°": "deg", "–": "-", "×": "x", "†": "+", "‡": "#"}
)

Shown = str | Table | Facts


@dataclass(frozen=True)
class Result:
    """What a command found: `record` for programs and `shown` for people.

    With a `failure`, both are still given, and the command then ends with that error.
    """

    record: dict[str, Any]
    shown: Sequence[Shown]
    failure: str = ""


class Terminal:
    """One run of the command: what was typed, and the notes and warnings that it gave."""

    def __init__(self, words: Sequence[str]) -> None:
        self.command_line = shlex.join([PROGRAM, *words])
        self.notation = CommandNotation(reader_options=typed_reader_options(words))
        self.warnings: list[str] = []
        self._recorded: list[Note] = []
        self._told: set[Note] = set()

    @property
    def notes(self) -> tuple[Note, ...]:
        """Everything that has been decided so far, once each."""
        return merge(self._recorded)

    def mark_told(self, told: Iterable[Note]) -> None:
        """Leave these out of the quieter notes, since the result itself says them."""
        self._told.update(told)

    def quiet_notes(self) -> list[Note]:
        """The notes that the user has not been shown."""
        return [each for each in self.notes if each not in self._told]

    def say(self, message: str) -> None:
        """Tell what is going on."""
        print(_safe(message, sys.stderr), file=sys.stderr, flush=True)

    def status(self, message: str) -> None:
        """Tell a person who is waiting. A log gets only the progress of long work."""
        if sys.stderr.isatty():
            self.say(message)

    def error(self, message: str) -> None:
        self.say(f"error: {message}")

    @contextmanager
    def working(self) -> Iterator[None]:
        """Gather notes, give each warning once, and keep others' prints out of the result."""
        with warnings.catch_warnings(), _prints_to_stderr(), collect() as self._recorded:
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = self._warn
            yield

    def _warn(self, message: Warning | str, *_: Any, **__: Any) -> None:
        if (note := getattr(message, "note", None)) is not None:
            self._told.add(note)
        line = " ".join(str(message).split())
        if line not in self.warnings:
            self.warnings.append(line)
            self.say(f"warning: {line}")

    def show(self, result: Result, *, as_json: bool, with_notes: bool) -> None:
        """Print the result. The quieter notes are listed after it, or else counted."""
        if as_json:
            common = {"warnings": self.warnings, "notes": as_records(self.notes)}
            text = json.dumps(_as_json(result.record | common), indent=2, allow_nan=False)
            print(text, flush=True)
            return
        shown = list(result.shown)
        if quiet := self.quiet_notes():
            offer = f"{counted(len(quiet), 'quieter note')}: --notes prints {_them(quiet)}."
            shown.append(list_notes(quiet) if with_notes else offer)
        console = Console(width=None if sys.stdout.isatty() else _PIPED_WIDTH)
        for number, item in enumerate(shown):
            if number:
                console.print()
            _print(console, item)


def _them(items: Sequence[object]) -> str:
    return "it" if len(items) == 1 else "them"


def list_notes(notes: Iterable[Note]) -> str:
    """A heading, and a line for each note."""
    return "\n".join(["Notes", *(f"  {' '.join(str(each).split())}" for each in notes)])


def recall(notes: Iterable[Note]) -> None:
    """Record the notes that came in a file. Any warning was given when they were made."""
    with warnings.catch_warnings(action="ignore"):
        for each in notes:
            publish(each)


def explain(error: Exception) -> str:
    """One short message for anything that can go wrong."""
    if hasattr(error, "format_message"):  # a mistake in usage, from Typer's parser
        context = getattr(error, "ctx", None)
        message = re.sub(r"(?<![.?])$", ".", error.format_message().rstrip())
        return message + (f" See {context.command_path} --help." if context else "")
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    if isinstance(error, MemoryError):
        return "There is not enough memory. Use wider bins, fewer --jobs or a shorter recording."
    if isinstance(error, ValueError | OSError | ImportError):
        return str(error)
    return (
        f"Unexpected {type(error).__name__}: {error}. "
        "Set NEO_DECODERS_TRACEBACK=1 to see where it happened."
    )


@contextmanager
def _prints_to_stderr() -> Iterator[None]:
    """Redirect ``sys.stdout``, and the file descriptor, which compiled code and workers use."""
    with ExitStack() as stack:
        if sys.stdout is sys.__stdout__:
            stack.callback(os.close, kept := os.dup(_STDOUT))
            stack.callback(os.dup2, kept, _STDOUT)
            os.dup2(_STDERR, _STDOUT)
        stack.enter_context(redirect_stdout(sys.stderr))
        yield


def _as_json(value: Any) -> Any:
    """`value` in the types of JSON, which has no NaN or infinity: those become null."""
    if isinstance(value, np.generic | np.ndarray):
        value = np.asarray(value).tolist()
    if isinstance(value, Mapping):
        return {str(key): _as_json(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(each) for each in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, None | int | str) else str(value)


def _safe(text: object, stream: TextIO) -> str:
    """Text without control characters, in signs that the stream can encode."""
    spelt = printable(text)
    encoding = getattr(stream, "encoding", None) or "utf-8"
    if not encoding.lower().startswith("utf"):
        spelt = spelt.translate(_PLAIN_SIGNS)
    return spelt.encode(encoding, "backslashreplace").decode(encoding)


def _text(text: object, style: str = "") -> Text:
    return Text(_safe(text, sys.stdout), style)


def _print(console: Console, item: Shown) -> None:
    if isinstance(item, str):
        console.print(_text(item), soft_wrap=True)  # so that a command can be copied whole
        return
    console.print(_text(item.title, "bold"))
    if isinstance(item, Facts):
        grid = RichTable.grid(padding=(0, 0, 0, 2), pad_edge=True)
        grid.add_column(style="dim", overflow="fold")
        grid.add_column(overflow="fold")
        for name, value in item.values.items():
            grid.add_row(_text(name), _text(value))
        _print_trimmed(console, grid)
        return
    for is_stacked, padding in ((False, 1), (True, 1), (True, 0)):  # from wide to narrow
        table = _rich_table(item, is_stacked, padding)
        if _width(console, table) <= console.width:
            break
    _print_trimmed(console, table)
    for note in item.notes:
        console.print(_text(note, "dim"))


def _rich_table(table: Table, is_stacked: bool, padding: int) -> RichTable:
    rich = RichTable(
        box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, padding)
    )
    for place, heading in enumerate(table.columns):
        is_number = place >= table.n_labels
        widest = max((len(row[place]) for row in table.rows), default=0)
        rich.add_column(
            _text(_stacked(heading, widest) if is_number and is_stacked else heading),
            justify="right" if is_number else "left",
            overflow="fold",
            no_wrap=is_number,
        )
    for row in table.rows:
        rich.add_row(*map(_text, row))
    return rich


def _stacked(heading: str, width: int) -> str:
    """A long heading over several lines, so that columns of numbers stay narrow."""
    return "\n".join(textwrap.wrap(heading, max(width, _NARROWEST_HEADING), break_long_words=False))


def _width(console: Console, table: RichTable) -> int:
    return console.measure(table, options=console.options.update_width(_PIPED_WIDTH)).maximum


def _print_trimmed(console: Console, table: RichTable) -> None:
    """Print at the table's own width if the numbers would otherwise be cut."""
    needed = _width(console, table)
    has_numbers = any(column.no_wrap for column in table.columns)
    width = needed if has_numbers and len(table.columns) > 4 else min(needed, console.width)
    for line in console.render_lines(table, console.options.update_width(width), pad=False):
        text = Text.assemble(*((part.text, part.style or "") for part in line))
        text.rstrip()
        console.print(text, soft_wrap=True)
