"""``neo-decoders info``."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

import neo_decoders as nd
from neo_decoders.cli.fit import describe_decoder
from neo_decoders.cli.reading import Reading, is_saved_decoder
from neo_decoders.cli.terminal import PROGRAM, Result, Shown, Terminal
from neo_decoders.cli.wording import as_flags, flag
from neo_decoders.io.options import READ_OPTIONS
from neo_decoders.report.content import Table
from neo_decoders.report.recording import inventory, overview, shortened

_NAMED = ("nwb", "matlab", "numpy", "text")
_PLACEHOLDERS = {
    "bin_size": "WIDTH",
    "sampling_rate": "RATE",
    "position": "NAME",
    "behaviour_file": "FILE",
}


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
    found = describe_file(*reading.open(file))
    title, summary = f"{file} ({found['format']})", found["summary"]
    shown: list[Shown]
    if summary is None:
        rows = [list(pair) for pair in found["variables"].items()]
        shown = [shortened(Table(title, ["name", "holds"], rows, n_labels=2), full, most=40)]
    else:
        shown = [overview(title, summary), *inventory(summary, full=full)]
    command, advice = _next_step(file, reading, found)
    return Result(found | {"next_command": command}, [*shown, advice])


def _next_step(file: Path, reading: Reading, found: dict[str, Any]) -> tuple[str | None, str]:
    """The command to run next, if there is one, and the words that offer it."""
    from neo_decoders.io.variables.suggestion import UNKNOWN

    summary, suggested = found["summary"], found["suggested"]
    if summary is not None and not summary["units"]:
        return None, (
            "This file has no spikes. It can still serve another file as its --behaviour-file or "
            "--trials-file."
            + " If it has binned counts, name them with --counts."
            * (found["format"] in _NAMED)
        )
    if summary is None and not suggested:
        return None, "Say which of these is what, with --counts or --spikes and with --position."
    if summary and not summary["trials"]["count"] and any(e["codes"] for e in summary["events"]):
        suggested = suggested | {"trial_codes": UNKNOWN}
    unknown = [name for name, value in suggested.items() if value == UNKNOWN]
    guessed = {name: value for name, value in suggested.items() if name not in unknown}
    blanks = {name: _PLACEHOLDERS[name] for name in unknown if name in _PLACEHOLDERS}
    path = f"./{file}" if str(file).startswith("-") else str(file)
    words = [PROGRAM, "compare", path, *reading.words(), *as_flags(guessed | blanks)]
    command = shlex.join(words)
    lines = ["Next, going by names and shapes:" if guessed else "Next:", f"  {command}"]
    for name in unknown:
        action = f"Fill in {blanks[name]}" if name in blanks else f"You can add {flag(name)}"
        lines.append(f"{action}. {READ_OPTIONS[name]}")
    return command, "\n".join(lines)
