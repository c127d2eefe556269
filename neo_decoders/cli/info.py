"""``neo-decoders info``: what a file holds, and the command to run on it next."""

from __future__ import annotations

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import neo_decoders as nd
from neo_decoders import notes
from neo_decoders.cli.fit import describe_decoder
from neo_decoders.cli.notation import PROGRAM, as_words, flag
from neo_decoders.cli.reading import Reading, is_saved_decoder
from neo_decoders.cli.selection import Selection
from neo_decoders.cli.terminal import Result, Shown, Terminal, list_notes, recall
from neo_decoders.exceptions import InputError
from neo_decoders.io.options import NEURAL, READ_OPTIONS, only
from neo_decoders.report.content import Table
from neo_decoders.report.recording import inventory, overview, shortened

if TYPE_CHECKING:
    from neo_decoders.loading.open_file import OpenFile

_FORMATS_WITH_NAMES = ("nwb", "matlab", "numpy", "hdf5", "text")
# Seconds, chosen by hand. Finer bins are slow to decode, so wider ones are suggested.
_FINE_BINS = 0.02


def info(
    terminal: Terminal,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording or a saved decoder.")],
    selection: Selection,
    reading: Reading,
    full: Annotated[bool, typer.Option("--all", help="Cut no list short.")] = False,
) -> Result:
    """List a file's units, signals, events and gaps, and suggest the next command."""
    from neo_decoders.loading.describing import describe_file

    if is_saved_decoder(file):
        if selection:
            raise InputError(f"{file} is a saved decoder. Leave out {selection.words()[0]}.")
        decoder = nd.load_decoder(file)
        recall(notes.get_notes(decoder))
        record, facts = describe_decoder(decoder)
        return Result({"file": file, "format": "decoder"} | record, [facts])
    selection.check_files([file])
    with notes.collect("read"):
        opened, options = reading.open(file)
        found = describe_file(opened, options)
    title, summary = f"{file} ({found['format']})", found["summary"]
    shown: list[Shown]
    if summary is None:
        rows = [list(pair) for pair in found["variables"].items()]
        shown = [shortened(Table(title, ["name", "holds"], rows, n_labels=2), full, most=40)]
    else:
        shown = [overview(title, summary), *inventory(summary, full=full)]
    with notes.collect(hold=True):  # it may open other files, to see whether they belong
        command, advice = _next_step(opened, reading, [*reading.words(), *selection.words()], found)
    if selection and summary is not None and not only(found["suggested"], *NEURAL, "voltage"):
        _try_selection(opened, options, reading, selection)
    if quiet := terminal.quiet_notes():
        shown.append(list_notes(quiet))
        terminal.mark_told(quiet)
    if command is None and found["obstacle"]:
        advice += " " + found["obstacle"]
    return Result(found | {"next_command": command}, [*shown, advice])


def _try_selection(
    opened: OpenFile, options: dict[str, Any], reading: Reading, selection: Selection
) -> None:
    """Apply the selection for the sake of its note, which says how much it keeps."""
    from neo_decoders.loading.reading import read_file

    with notes.collect(hold=True):  # describing the file has made these notes already
        block = read_file(opened, options)
    selection.apply(nd.bin_block(block, reading.bin_size), opened.path)


def _next_step(
    opened: OpenFile, reading: Reading, typed: list[str], found: dict[str, Any]
) -> tuple[str | None, str]:
    """The command to run next, with the `typed` flags, if there is one; and how it is offered."""
    from neo_decoders.loading.guessing.series import UNKNOWN

    summary, suggested = found["summary"], found["suggested"]
    has_units = found["format"] == "kilosort" or (summary is not None and summary["units"])
    if not (
        has_units
        or only(reading.options | opened.layout(reading.options) | suggested, *NEURAL, "voltage")
    ):
        return _without_neural_data(opened, reading, typed, found)
    if found["obstacle"]:
        tried = shlex.join(as_words({k: v for k, v in suggested.items() if v != UNKNOWN}))
        return None, f"The likeliest flags, {tried}, do not read this file."
    if summary and not summary["trials"]["count"] and any(e["codes"] for e in summary["events"]):
        suggested = suggested | {"trial_codes": UNKNOWN}
    command, lines = _offer(opened.path, typed, suggested)
    if summary and (summary["bin_size"] or 1) < _FINE_BINS and not reading.bin_size:
        lines.append("You can add --bin-size. Wider bins, such as 50ms, are much quicker.")
    return command, "\n".join(lines)


def _without_neural_data(
    opened: OpenFile, reading: Reading, typed: list[str], found: dict[str, Any]
) -> tuple[str | None, str]:
    from neo_decoders.loading.suggesting import with_neighbour

    if found["variables"] is not None and not reading.options and (pair := with_neighbour(opened)):
        command, lines = _offer(pair[0].path, typed, pair[1])
        return command, "\n".join([f"This file has the behaviour for {pair[0].path.name}.", *lines])
    if found["summary"] is None and not found["suggested"]:
        return None, (
            "Say which of these is what: with --counts, --rates, --features or --spikes, and with "
            "--position or --behaviour."
        )
    advice = (
        "This file has no spikes. It can still serve another file as its --behaviour-file or "
        "--trials-file."
    )
    if found["format"] in _FORMATS_WITH_NAMES:
        advice += " If it has binned data, name it with --counts, --rates or --features."
    return None, advice


def _offer(file: Path, typed: list[str], suggested: dict[str, str]) -> tuple[str, list[str]]:
    """The command with the suggested flags, and the lines that show it and explain its blanks."""
    from neo_decoders.loading.guessing.series import UNKNOWN
    from neo_decoders.loading.suggesting import PLACEHOLDERS

    unknown = [name for name, value in suggested.items() if value == UNKNOWN]
    guessed = {name: value for name, value in suggested.items() if name not in unknown}
    blanks = {name: PLACEHOLDERS[name] for name in unknown if name in PLACEHOLDERS}
    path = f"./{file}" if str(file).startswith("-") else str(file)
    command = shlex.join([PROGRAM, "compare", path, *typed, *as_words(guessed | blanks)])
    lines = ["Next, going by names and shapes:" if guessed else "Next:", f"  {command}"]
    for name in unknown:
        action = f"Fill in {blanks[name]}" if name in blanks else f"You can add {flag(name)}"
        lines.append(f"{action}. {READ_OPTIONS[name]}")
    return command, lines
