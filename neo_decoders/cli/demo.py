"""``neo-decoders demo``."""

from __future__ import annotations

import os
import tempfile
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import neo_decoders as nd
from neo_decoders.cli.destinations import (
    PAGES,
    PICTURES,
    Outputs,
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
    import neo

    from neo_decoders.analysis import EpochAnalysis
    from neo_decoders.evaluation.ranking import Ranking

N_UNITS, N_TRIALS, N_FOLDS = 96, 128, 3  # one Utah array, and little enough to run in seconds
BIN_SIZE, LAG = "50 ms", "100 ms"
PLOT = "neo-decoders-demo.png"

_WHAT = f"{N_TRIALS} center-out reaches, with {N_UNITS} units that lead the hand by {LAG}"
_DECODERS: dict[str, dict[str, Any]] = {
    "population_vector": {"lag": LAG},
    "linear_filter": {},
    "kalman": {"lag": LAG},
    "trajectory_kalman": {},
    "phase_switching": {},
}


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
    terminal.say(f"Simulating {_WHAT}. Nothing here is real data.")
    block = nd.simulation.center_out(n_units=N_UNITS, n_trials=N_TRIALS, lag=LAG)
    geometry = {name: block.annotations[name] for name in ("window", "hold")}
    data = nd.label_epochs(nd.bin_block(block, BIN_SIZE), **geometry)
    terminal.say("Fitting and decoding. A first run also compiles the filters, which takes longer.")
    ranking = _compare(terminal, data)
    terminal.say("  epoch_kalman, which switches between models of moving and holding")
    analysis = nd.analysis.epoch_analysis(data, lag=LAG, n_folds=N_FOLDS, n_components=10)

    terminal.say("Drawing.")
    plot = plot or unused_name(Path("." if os.access(".", os.W_OK) else tempfile.mkdtemp(), PLOT))
    shown, scores, outputs = _shown(ranking, analysis), ranking.record(), Outputs()
    draw = partial(_draw, ranking, analysis, overwrite=overwrite)
    write = partial(_write_page, terminal, block, ranking, analysis, overwrite=overwrite)
    written = {"plot": outputs.save(plot, "the plot", draw)}
    written["report"] = outputs.save(report, "the report", write)
    shown += [*outputs.written, "Next, with a recording of your own: neo-decoders info FILE"]
    record = {"simulated": True} | written | scores
    record["epoch_metrics"] = analysis.metrics.to_dict("records")
    return Result(record, shown, outputs.failure)


def _compare(terminal: Terminal, data: nd.Binned) -> Ranking:
    from neo_decoders.evaluation.experiment import run_experiment
    from neo_decoders.evaluation.ranking import Ranking

    outcomes: dict[str, Any] = {}
    for name, params in _DECODERS.items():
        terminal.say(f"  {name}")
        decoder = nd.get_decoder(name, **params)
        outcomes |= run_experiment([decoder], data, n_folds=N_FOLDS, survive=False).outcomes[""]
    return Ranking(outcomes)


def _shown(ranking: Ranking, analysis: EpochAnalysis) -> list[Shown]:
    from neo_decoders.report import comparison, epochs

    return [
        f"Simulated: {_WHAT}.\n{comparison.protocol(ranking)}",
        comparison.ranking_table(ranking),
        epochs.distance_table(analysis),
        epochs.verdict(analysis),
    ]


def _draw(ranking: Ranking, analysis: EpochAnalysis, path: Path, overwrite: bool) -> None:
    from neo_decoders.report.charts import overview_chart, save

    fold, modes = ranking.first_fold(ranking.best), analysis.decoded["inferred"]
    title = (
        f"Simulated reaches, held out: position by {ranking.best}, and the epoch that "
        "epoch_kalman reads from the spikes"
    )
    chart = overview_chart(ranking.best, fold.decoded, fold.truth, title, modes)
    save(chart, path, overwrite=overwrite)


def _write_page(
    terminal: Terminal,
    block: neo.Block,
    ranking: Ranking,
    analysis: EpochAnalysis,
    path: Path,
    overwrite: bool,
) -> None:
    from neo_decoders.loading.summary import summarise
    from neo_decoders.report import comparison, epochs
    from neo_decoders.report.page import Page

    sections = [
        Section("Recording", [overview(f"Simulated: {_WHAT}", summarise(block))]),
        *comparison.comparison_sections(ranking, comparison.protocol(ranking)),
        *epochs.epoch_sections(analysis),
    ]
    lead = f"Nothing here is real data. {comparison.verdict(ranking)} {epochs.verdict(analysis)}"
    title = "Decoders on simulated reaches"
    page = Page(title, lead, sections, terminal.command_line, terminal.warnings, terminal.notes)
    page.write(path, overwrite=overwrite)
