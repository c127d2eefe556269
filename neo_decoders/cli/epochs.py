"""``neo-decoders epochs``."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import neo_decoders as nd
from neo_decoders.cli.choosing import as_value
from neo_decoders.cli.decode import Initial
from neo_decoders.cli.destinations import PAGES, Overwrite, Report, check_destinations, check_suffix
from neo_decoders.cli.reading import Labelling, Reading
from neo_decoders.cli.terminal import Result, Shown, Terminal
from neo_decoders.cli.workers import Jobs, workers
from neo_decoders.report.content import Section, counted
from neo_decoders.report.recording import overview

if TYPE_CHECKING:
    from neo_decoders.analysis import EpochAnalysis

_A_ROW_A_BIN = ("direction_errors", "reconstruction")


def epochs(
    terminal: Terminal,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording with behaviour.")],
    labelling: Labelling,
    reading: Reading,
    lag: Annotated[
        str, typer.Option(metavar="TIME", help="How long spikes lead the movement, such as 100ms.")
    ] = "auto",
    state: Annotated[
        str,
        typer.Option(metavar="NAMES", help="What the filters track, such as position,velocity."),
    ] = "velocity",
    transform: Annotated[
        str, typer.Option(metavar="NAME", help="sqrt takes the square root of the counts.")
    ] = "none",
    folds: Annotated[int, typer.Option(metavar="COUNT", help="Folds of whole trials.")] = 10,
    initial: Initial = "true",
    components: Annotated[
        int, typer.Option(metavar="COUNT", help="The most principal components to compare.")
    ] = 20,
    random_state: Annotated[
        int, typer.Option(metavar="SEED", help="The seed of the decoders and the resampling.")
    ] = 0,
    figures: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Save each figure here, as epochs-*.png.")
    ] = None,
    report: Report = None,
    overwrite: Overwrite = False,
    jobs: Jobs = None,
) -> Result:
    """Label epochs, switch models by them, and compare their subspaces and tuning.

    Without --window, the file's own labels are used, or else speed alone if it has no targets.
    """
    from neo_decoders.loading.summary import summarise
    from neo_decoders.report.epoch_tables import all_tables, protocol
    from neo_decoders.report.epochs import epoch_sections, verdict
    from neo_decoders.report.page import Page

    check_suffix(report, "--report", PAGES)
    outputs = [report, *_earlier_figures(figures)]
    check_destinations(outputs, [file, *reading.named_files()], overwrite=overwrite)
    block = reading.read(file)
    data = labelling.apply(reading.bin(block))
    if data.targets is not None and (data.epochs == "").all():
        raise ValueError(
            "Finding the holds needs the size of the targets' window. Give it, such as "
            "--window 2.5cm, or label by speed alone with --window none."
        )
    terminal.status(f"Analysing the epochs of {counted(len(data), 'bin')} of {file}.")
    with workers(None, jobs) as n_jobs:
        analysis = nd.analysis.epoch_analysis(
            data,
            lag=lag,
            n_folds=folds,
            initial=initial,
            params={"state": state, "transform": as_value(transform)},
            n_components=components,
            random_state=random_state,
            n_jobs=n_jobs,
        )
    shown: list[Shown] = [f"{file}\n{protocol(analysis)}", *all_tables(analysis), verdict(analysis)]
    sections, saved = epoch_sections(analysis), []
    if figures is not None:
        saved = _save_figures(Section("", sections), figures, overwrite)
        shown.append(f"Saved {counted(len(saved), 'figure')} in {figures}")
    if report is not None:
        sections.insert(0, Section("Recording", [overview(file.name, summarise(block))]))
        title, command = f"Epochs of {file.name}", terminal.command_line
        page = Page(title, verdict(analysis), sections, command, terminal.warnings)
        page.write(report, overwrite=overwrite)
        shown.append(f"Wrote the report to {report}")
    record = {"file": file, "figures": saved, "report": report} | epoch_record(analysis)
    return Result(record, shown)


def epoch_record(analysis: EpochAnalysis) -> dict[str, Any]:
    """The analysis as values for JSON, without the tables that have a row for every bin."""
    tables = {
        name: table.to_dict("records")
        for name, table in analysis.tables.items()
        if name not in _A_ROW_A_BIN
    }
    return {"lag": float(analysis.lag), "n_folds": analysis.n_folds} | tables


def _earlier_figures(folder: Path | None) -> list[Path]:
    """What stands for the figures in the check of destinations, before their names are known."""
    if folder is None:
        return []
    if folder.is_file():
        raise ValueError(f"--figures {folder} is a file. Give a folder, which may be new.")
    if not folder.exists():
        return [folder]
    return sorted(folder.glob("epochs-*.png")) or [folder / "epochs-01.png"]


def _save_figures(everything: Section, folder: Path, overwrite: bool) -> list[Path]:
    from neo_decoders.progress import track
    from neo_decoders.report.charts import save

    folder.mkdir(exist_ok=True)
    charts = {
        folder / f"epochs-{number:02}-{chart.name}.png": chart
        for number, chart in enumerate(everything.charts(), start=1)
    }
    with nd.plots.distinct_colors():
        for path, chart in track(charts.items(), "Saving figures"):
            save(chart, path, overwrite=overwrite)
    return list(charts)
