"""``neo-decoders compare``: its flags. The work is in `comparison`, which is slow to import."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from neo_decoders.cli.destinations import (
    PAGES,
    Outputs,
    Overwrite,
    Report,
    check_destinations,
    check_suffix,
)
from neo_decoders.cli.flags import (
    FOR_ANY_VARIABLE,
    FOR_MOVEMENT,
    LONG_RUNS,
    Initial,
    Jobs,
    Parameters,
    check_jobs,
)
from neo_decoders.cli.labelling import Labelling
from neo_decoders.cli.protocol import SESSIONS, Adapt, Chance, Protocol, Recalibrate
from neo_decoders.cli.reading import SourcesWithTests
from neo_decoders.cli.selection import Selection
from neo_decoders.cli.terminal import Result, Terminal
from neo_decoders.exceptions import InputError
from neo_decoders.messages import listing

if TYPE_CHECKING:
    from neo_decoders.cli.comparison import Results, Run
    from neo_decoders.evaluation.pieces import Outcome


def compare(
    terminal: Terminal,
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE", help="Recordings, by default each cross-validated alone."),
    ],
    parameters: Parameters,
    labelling: Labelling,
    selection: Selection,
    sources: SourcesWithTests,
    decoder: Annotated[
        list[str] | None,
        typer.Option(
            "--decoder",
            "-d",
            metavar="NAME",
            help="A decoder, with any parameters: kalman:lag=140ms,transform=sqrt. Repeat it, or "
            f"give all. By default {', '.join(FOR_ANY_VARIABLE)}, and for movement "
            f"{', '.join(FOR_MOVEMENT)}; each then finds its own timing.",
        ),
    ] = None,
    test: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="Fit to all of every FILE together, and score on this one. May be repeated.",
            rich_help_panel=SESSIONS,
        ),
    ] = None,
    hold_out: Annotated[
        str | None,
        typer.Option(
            metavar="each|later",
            help="Score each FILE, fitted on all the others; or on those before it.",
            rich_help_panel=SESSIONS,
        ),
    ] = None,
    adapt: Adapt = None,
    recalibrate: Recalibrate = False,
    folds: Annotated[
        int | None,
        typer.Option(metavar="COUNT", help="Folds of whole trials, or blocks. By default 5."),
    ] = None,
    initial: Initial = "mean",
    rank_by: Annotated[
        str | None,
        typer.Option(metavar="SCORE", help="A variable and a metric, such as velocity_r2."),
    ] = None,
    chance: Chance = None,
    report: Report = None,
    overwrite: Overwrite = False,
    jobs: Jobs = None,
    scheduler: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help="Run on this Dask cluster, whose workers read the files themselves.",
            rich_help_panel=LONG_RUNS,
        ),
    ] = None,
    store: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER",
            help="Keep each finished piece here, so that the same command resumes.",
            rich_help_panel=LONG_RUNS,
        ),
    ] = None,
) -> Result:
    """Rank decoders on the same held-out bins, and test the best against the others."""
    from neo_decoders.cli.comparison import Results, Run, as_score, workers
    from neo_decoders.evaluation.ranking import Ranking, Score

    recordings = sources.of(files, test or [])
    roles = recordings[: len(files)], recordings[len(files) :]
    protocol = Protocol(*roles, folds, hold_out, initial, adapt, recalibrate, chance)
    selection.check_files([each.path for each in recordings])
    check_jobs(jobs)
    if store is not None and store.is_file():
        raise InputError(f"--store {store} is a file. Give a folder, which may be new.")
    check_suffix(report, "--report", PAGES)
    inputs = [file for recording in recordings for file in recording.files()]
    check_destinations([report], inputs, overwrite=overwrite)
    score = None if rank_by is None else Score(*as_score(rank_by))
    decoders = parameters.decoders(decoder) if decoder else parameters.default_decoders()
    for each in decoders.values():
        terminal.notation.add_decoder(each)

    lag = parameters.shared.get("lag")
    run = Run(terminal, protocol, decoders, labelling, selection, store, lag, score)
    with workers(scheduler, jobs) as n_jobs:
        outcomes = run.outcomes(n_jobs, remote=scheduler is not None)
    found = {
        path: Ranking(each if decoder else _applicable(each), score, prefer_velocity=not decoder)
        for path, each in outcomes.items()
    }
    unlagged, hints = parameters.unlagged(decoders), []
    if 0 < len(unlagged) < len(decoders):
        hints.append(f"{listing(unlagged)} had no lag, which may be unfair. --lag auto finds one.")
    return _result(run, Results(protocol, found), hints, report, overwrite)


def _applicable(outcomes: dict[str, Outcome]) -> dict[str, Outcome]:
    """The default decoders' outcomes, without the decoders of movement if there is none."""
    truths = [fold.truth for each in outcomes.values() for fold in each.results]
    if not truths or not truths[0].behaviour:
        return outcomes
    return {
        label: each
        for label, each in outcomes.items()
        if not (label.startswith(FOR_MOVEMENT) and (each.error or truths[0].velocity is None))
    }


def _result(
    run: Run, results: Results, hints: list[str], report: Path | None, overwrite: bool
) -> Result:
    from neo_decoders.cli.comparison import NOTHING_SCORED
    from neo_decoders.report.page import Page

    record, shown = results.record() | {"report": None}, results.shown()
    if not results.has_scores:
        errors = {error for each in results.found.values() for error in each.failures.values()}
        if len(errors) == 1:
            raise InputError(errors.pop())
        return Result(record, shown, NOTHING_SCORED)
    results.warn_of_failures()

    def write(path: Path) -> None:
        run.terminal.status("Drawing the report.")
        terminal, parts = run.terminal, results.page(run.overview)
        page = Page(*parts, terminal.command_line, [*terminal.warnings, *hints], terminal.notes)
        page.write(path, overwrite=overwrite)

    outputs = Outputs()
    record["report"] = outputs.save(report, "the report", write)
    return Result(record, [*shown, *hints, *outputs.written], outputs.failure)
