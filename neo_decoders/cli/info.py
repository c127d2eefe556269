"""``neo-decoders info``."""

from __future__ import annotations

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import neo_decoders as nd
from neo_decoders.cli.fit import describe_decoder
from neo_decoders.cli.notation import PROGRAM, as_words, flag
from neo_decoders.cli.reading import Reading, is_saved_decoder
from neo_decoders.cli.terminal import Result, Shown, Terminal, in_flags
from neo_decoders.io.options import NEURAL, READ_OPTIONS, only
from neo_decoders.report.content import Table
from neo_decoders.report.recording import inventory, overview, shortened

if TYPE_CHECKING:
    from neo_decoders.loading.open_file import OpenFile

_NAMED = ("nwb", "matlab", "numpy", "hdf5", "text")
_SERVES = "It can still serve another file as its --behaviour-file or --trials-file."
_FINE_BINS = 0.02
"""Seconds. Decoding is slow in finer bins than these, and seldom better."""


def info(
    terminal: Terminal,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording or a saved decoder.")],
    reading: Reading,
    full: Annotated[bool, typer.Option("--all", help="Cut no list short.")] = False,
) -> Result:
    """List a file's units, signals, events and gaps, and suggest the next command."""
    from neo_decoders.loading.describing import describe_file

    if is_saved_decoder(file):
        record, facts = describe_decoder(nd.load_decoder(file))
        return Result({"file": file, "format": "decoder"} | record, [facts])
    opened, options = reading.open(file)
    found = describe_file(opened, options)
    title, summary = f"{file} ({found['format']})", found["summary"]
    shown: list[Shown]
    if summary is None:
        rows = [list(pair) for pair in found["variables"].items()]
        shown = [shortened(Table(title, ["name", "holds"], rows, n_labels=2), full, most=40)]
    else:
        shown = [overview(title, summary), *inventory(summary, full=full)]
    command, advice = _next_step(opened, reading, found)
    if command is None and found["obstacle"]:
        advice += " " + in_flags(found["obstacle"], terminal.notation.flags)
    return Result(found | {"next_command": command}, [*shown, advice])


def _next_step(opened: OpenFile, reading: Reading, found: dict[str, Any]) -> tuple[str | None, str]:
    """The command to run next, if there is one, and the words that offer it."""
    from neo_decoders.loading.guessing.series import UNKNOWN

    summary, suggested = found["summary"], found["suggested"]
    has_units = found["format"] == "kilosort" or (summary is not None and summary["units"])
    if not (
        has_units
        or only(reading.options | opened.layout(reading.options) | suggested, *NEURAL, "voltage")
    ):
        return _without_neural_data(opened, reading, found)
    if found["obstacle"]:
        tried = shlex.join(as_words({k: v for k, v in suggested.items() if v != UNKNOWN}))
        return None, f"The likeliest flags, {tried}, do not read this file."
    if summary and not summary["trials"]["count"] and any(e["codes"] for e in summary["events"]):
        suggested = suggested | {"trial_codes": UNKNOWN}
    command, lines = _offer(opened.path, reading, suggested)
    if summary and (summary["bin_size"] or 1) < _FINE_BINS and not reading.bin_size:
        lines.append("You can add --bin-size. Wider bins, such as 50ms, are much quicker.")
    return command, "\n".join(lines)


def _without_neural_data(
    opened: OpenFile, reading: Reading, found: dict[str, Any]
) -> tuple[str | None, str]:
    from neo_decoders.loading.suggesting import with_neighbour

    if found["variables"] is not None and not reading.options and (pair := with_neighbour(opened)):
        command, lines = _offer(pair[0].path, reading, pair[1])
        return command, "\n".join([f"This file has the behaviour for {pair[0].path.name}.", *lines])
    if found["summary"] is None and not found["suggested"]:
        return None, (
            "Say which of these is what: with --counts, --rates, --features or --spikes, and with "
            "--position or --behaviour."
        )
    naming = " If it has binned data, name it with --counts, --rates or --features."
    return None, f"This file has no spikes. {_SERVES}" + naming * (found["format"] in _NAMED)


def _offer(file: Path, reading: Reading, suggested: dict[str, str]) -> tuple[str, list[str]]:
    """The command with the suggested flags, and the lines that show it and explain its blanks."""
    from neo_decoders.loading.guessing.series import UNKNOWN
    from neo_decoders.loading.suggesting import PLACEHOLDERS

    unknown = [name for name, value in suggested.items() if value == UNKNOWN]
    guessed = {name: value for name, value in suggested.items() if name not in unknown}
    blanks = {name: PLACEHOLDERS[name] for name in unknown if name in PLACEHOLDERS}
    path = f"./{file}" if str(file).startswith("-") else str(file)
    command = shlex.join([PROGRAM, "compare", path, *reading.words(), *as_words(guessed | blanks)])
    lines = ["Next, going by names and shapes:" if guessed else "Next:", f"  {command}"]
    for name in unknown:
        action = f"Fill in {blanks[name]}" if name in blanks else f"You can add {flag(name)}"
        lines.append(f"{action}. {READ_OPTIONS[name]}")
    return command, lines
