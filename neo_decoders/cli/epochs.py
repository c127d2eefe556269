"""``neo-decoders epochs``."""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import neo_decoders as nd
from neo_decoders import notes
from neo_decoders.cli.destinations import (
    PAGES,
    Outputs,
    Overwrite,
    Report,
    check_destinations,
    check_suffix,
)
from neo_decoders.cli.flags import Initial, Jobs, as_value, check_jobs
from neo_decoders.cli.labelling import Labelling, suggestion
from neo_decoders.cli.reading import Reading
from neo_decoders.cli.selection import Selection
from neo_decoders.cli.terminal import Result, Shown, Terminal
from neo_decoders.exceptions import InputError
from neo_decoders.report.content import Section, counted
from neo_decoders.report.recording import overview

if TYPE_CHECKING:
    from neo_decoders.analysis import EpochAnalysis

_PER_BIN_TABLES = ("direction_errors", "reconstruction")


def _for_subspaces(flag: str, help: str, metavar: str | None = None) -> Any:
    return typer.Option(flag, metavar=metavar, help=help, rich_help_panel="Preparing subspaces")


def epochs(
    terminal: Terminal,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording with behaviour.")],
    labelling: Labelling,
    selection: Selection,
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
    smooth_position: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Smooth position by this Gaussian, then difference it."),
    ] = None,
    smoothing: Annotated[
        str | None, _for_subspaces("--smoothing", "Smooth the rates by this Gaussian.", "TIME")
    ] = None,
    soft_normalise: Annotated[
        bool, _for_subspaces("--soft-normalise", "Divide each unit by its range plus 5 Hz.")
    ] = False,
    average: Annotated[bool, _for_subspaces("--average", "Average the trials by target.")] = False,
    gain_threshold: Annotated[
        str | None,
        typer.Option(
            metavar="SPEED",
            help="Compare the tuning of the units whose Kalman gain is above this in every epoch, "
            "such as 0.33cm/s. By default the upper half of each epoch.",
        ),
    ] = None,
    figures: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Save each figure here, as epochs-*.png.")
    ] = None,
    report: Report = None,
    overwrite: Overwrite = False,
    jobs: Jobs = None,
) -> Result:
    """Label epochs, switch models by them, and compare their subspaces and tuning.

    Without --window, the file's own labels are used, or else speed alone if it has no targets.
    If it has targets, a window, a hold and an offset are proposed.
    """
    from neo_decoders.analysis.epochs import with_labels
    from neo_decoders.analysis.reaches import outward_reaches
    from neo_decoders.loading.summary import summarise
    from neo_decoders.report.epochs import all_tables, epoch_sections, protocol, verdict
    from neo_decoders.report.page import Page

    check_suffix(report, "--report", PAGES)
    written = [report, *_figure_paths(figures)]
    check_destinations(written, [file, *reading.named_files()], overwrite=overwrite)
    check_jobs(jobs)
    selection.check_files([file])
    finds_offset = labelling.options.get("window") == "auto"  # which mends unreached targets
    with notes.muted("unreached_targets") if finds_offset else nullcontext():
        block = reading.read(file)
    data = reading.bin(block)
    if smooth_position is not None:
        data = nd.analysis.smooth_position(data, smooth_position)
    data = _labelled(data, labelling, has_offset="offset" in reading.options)
    is_cut = False
    if selection:
        # Speeds and returns are judged on whole trials, which the selection may cut up.
        labelled = with_labels(data, None, None)
        with notes.collect("analyse"):
            reaches = outward_reaches(labelled)
        data, is_cut = selection.apply(reaches, file), reaches is not labelled
    terminal.status(f"Analysing the epochs of {counted(len(data), 'bin')} of {file}.")
    analysis = nd.analysis.epoch_analysis(
        data,
        lag=lag,
        n_folds=folds,
        initial=initial,
        params={"state": state, "transform": as_value(transform)},
        n_components=components,
        random_state=random_state,
        n_jobs=jobs,
        smoothing=smoothing,
        soft_normalise=soft_normalise,
        average=average,
        gain_threshold=as_value(gain_threshold or "none"),
    )
    if is_cut:
        analysis = replace(analysis, settings=analysis.settings | {"cut": True})
    shown: list[Shown] = [f"{file}\n{protocol(analysis)}", *all_tables(analysis), verdict(analysis)]
    sections, outputs, saved = epoch_sections(analysis), Outputs(), list[Path]()

    def write_figures(folder: Path) -> None:
        saved.extend(_save_figures(Section("", sections), folder, overwrite))

    def write_report(path: Path) -> None:
        about = Section("Recording", [overview(file.name, summarise(block))])
        title, command = f"Epochs of {file.name}", terminal.command_line
        parts = [about, *sections]
        page = Page(title, verdict(analysis), parts, command, terminal.warnings, terminal.notes)
        page.write(path, overwrite=overwrite)

    outputs.save(figures, "the figures", write_figures)
    report = outputs.save(report, "the report", write_report)
    record = {"file": file, "figures": saved, "report": report} | _record(analysis)
    return Result(record, [*shown, *outputs.written], outputs.failure)


def _labelled(data: nd.Binned, labelling: Labelling, *, has_offset: bool) -> nd.Binned:
    """The labelled data. Where the flags do not find the holds, the data suggests others."""
    labelled, window = labelling.apply(data), labelling.options.get("window")
    if data.targets is None:
        return labelled
    if (labelled.epochs == "").all():
        raise InputError(
            "Finding the holds needs the size of the targets' window. "
            f"{suggestion(data, has_offset=has_offset)} Give the task's own --window if you know "
            "it, or label by speed alone with --window none."
        )
    held = sum((labelled.epochs[start:stop] == "hold").any() for start, stop in data.trials)
    if window not in (None, "auto") and 2 * held < len(data.trials):
        advice = suggestion(data, has_offset=has_offset)
        message = f"Only {held} of {counted(len(data.trials), 'trial')} have a hold. {advice}"
        with notes.collect("bin"):
            notes.warn("questioned", "few_holds", message)
    return labelled


def _record(analysis: EpochAnalysis) -> dict[str, Any]:
    """The analysis as values for JSON, without the tables that have a row for every bin."""
    tables = {
        name: table.to_dict("records")
        for name, table in analysis.tables.items()
        if name not in _PER_BIN_TABLES
    }
    tables["accuracy"] = analysis.accuracy.to_dict("records")
    protocol = {"lag": float(analysis.lag), "n_folds": analysis.n_folds}
    return protocol | {"settings": analysis.settings} | tables


def _figure_paths(folder: Path | None) -> list[Path]:
    """The paths to check before the work, when the figures' own names are not yet known."""
    if folder is None:
        return []
    if folder.is_file():
        raise InputError(f"--figures {folder} is a file. Give a folder, which may be new.")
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
