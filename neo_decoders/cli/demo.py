"""``neo-decoders demo``."""

from __future__ import annotations

import os
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import neo_decoders as nd
from neo_decoders.cli.destinations import (
    PAGES,
    PICTURES,
    Overwrite,
    Report,
    check_destinations,
    check_suffix,
    unused_name,
)
from neo_decoders.cli.terminal import Result, Shown, Terminal
from neo_decoders.report.content import Section
from neo_decoders.report.recording import overview

if TYPE_CHECKING:
    from neo_decoders.report.standings import Standings

N_UNITS, N_TRIALS, N_FOLDS = 64, 96, 3
BIN_SIZE, LAG = "50 ms", "100 ms"
PLOT = "neo-decoders-demo.png"
_DECODERS = ("population_vector", "linear_filter", "kalman", "switching_kalman")


def demo(
    terminal: Terminal,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help=f"Where to save the plot. By default a new {PLOT}."),
    ] = None,
    report: Report = None,
    overwrite: Overwrite = False,
) -> Result:
    """Simulate a recording, compare decoders on it and plot the result. Needs no file."""
    check_suffix(plot, "--plot", PICTURES)
    check_suffix(report, "--report", PAGES)
    check_destinations([plot, report], [], overwrite=overwrite)
    what = f"{N_TRIALS} center-out reaches, with {N_UNITS} units that lead the hand by {LAG}"
    terminal.say(f"Simulating {what}. Nothing here is real data.")
    block = nd.simulation.center_out(n_units=N_UNITS, n_trials=N_TRIALS, lag=LAG)
    geometry = {name: block.annotations[name] for name in ("window", "hold")}
    data = nd.label_epochs(nd.bin_block(block, BIN_SIZE), **geometry)
    terminal.say("The first run compiles the filters and keeps them, so later runs are faster.")
    standings = _compare(terminal, data)

    from neo_decoders.io.summary import summarise
    from neo_decoders.report.charts import overview_chart, save
    from neo_decoders.report.comparison import comparison_sections, protocol, verdict
    from neo_decoders.report.page import Page

    terminal.say("Drawing.")
    plot = plot or unused_name(Path("." if os.access(".", os.W_OK) else tempfile.mkdtemp(), PLOT))
    fold = standings.first_fold(standings.best)
    title = "Simulated reaches, decoded from held-out spikes"
    save(overview_chart(standings.best, fold.decoded, fold.truth, title), plot, overwrite=overwrite)
    how = protocol(standings, None)
    shown: list[Shown] = [f"Simulated: {what}.\n{how}", standings.tables()[0]]
    shown.append(f"Saved true against decoded movement to {plot}")
    if report is not None:
        sections = [Section("Recording", [overview("Simulated", summarise(block))])]
        sections += comparison_sections(standings, how)
        lead = f"Nothing here is real data. {verdict(standings)}"
        page = Page(
            "Decoders on simulated reaches",
            lead,
            sections,
            terminal.command_line,
            terminal.warnings,
        )
        page.write(report, overwrite=overwrite)
        shown.append(f"Wrote the report to {report}")
    return Result({"simulated": True, "plot": plot, "report": report} | standings.record(), shown)


def _compare(terminal: Terminal, data: nd.Binned) -> Standings:
    from neo_decoders.evaluation.experiment import run_experiment
    from neo_decoders.report.standings import Standings

    outcomes = {}
    for name in _DECODERS:
        terminal.say(f"  Fitting and decoding with {name}")
        decoder = nd.get_decoder(name, lag=LAG)
        outcomes |= run_experiment([decoder], data, n_folds=N_FOLDS).outcomes[""]
    return Standings(outcomes)
