"""``neo-decoders compare``."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from neo_decoders.cli.choosing import Initial, Parameters
from neo_decoders.cli.destinations import PAGES, Overwrite, Report, check_destinations, check_suffix
from neo_decoders.cli.reading import Labelling, Reading
from neo_decoders.cli.terminal import Result, Shown, Terminal
from neo_decoders.cli.workers import LONG_RUNS, Jobs, workers
from neo_decoders.errors import check_choice, check_count, listing, unknown_name, warn
from neo_decoders.report.content import Facts, Section, counted
from neo_decoders.report.recording import overview

if TYPE_CHECKING:
    from neo_decoders.cli.comparing import Comparison
    from neo_decoders.report.standings import Standings

DEFAULT_DECODERS = (
    "kalman",
    "velocity_kalman",
    "linear_filter",
    "population_vector",
    "optimal_linear",
    "switching_kalman",
    "trajectory_kalman",
    "phase_switching",
)


def compare(
    terminal: Terminal,
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE", help="Recordings, each cross-validated by itself."),
    ],
    parameters: Parameters,
    labelling: Labelling,
    reading: Reading,
    decoder: Annotated[
        list[str] | None,
        typer.Option(
            "--decoder",
            "-d",
            metavar="NAME",
            help="A decoder, with any parameters: kalman:lag=140ms,transform=sqrt. Repeat it, or "
            f"give all. By default: {', '.join(DEFAULT_DECODERS)}.",
        ),
    ] = None,
    test: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Fit to all of FILE, and score on this one.")
    ] = None,
    folds: Annotated[
        int | None,
        typer.Option(metavar="COUNT", help="Folds of whole trials, or blocks. By default 5."),
    ] = None,
    initial: Initial = "mean",
    rank_by: Annotated[
        str | None,
        typer.Option(metavar="SCORE", help="Such as velocity_r2. By default position_mse."),
    ] = None,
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
    from neo_decoders.cli.comparing import Comparison
    from neo_decoders.report.standings import Standings

    _check_protocol(files, test, folds, initial, store)
    check_suffix(report, "--report", PAGES)
    check_destinations([report], [*files, test, *reading.named_files()], overwrite=overwrite)
    score = None if rank_by is None else _score(rank_by)
    decoders = parameters.decoders(decoder or DEFAULT_DECODERS)
    lag = parameters.shared.get("lag")
    comparison = Comparison(decoders, lag, reading, labelling, test, folds or 5, initial, store)
    with workers(scheduler, jobs) as n_jobs:
        outcomes = comparison.run(files, terminal, n_jobs, remote=scheduler is not None)
    found = {file: Standings(outcomes[file], score) for file in files}

    record: dict[str, Any] = {"test": test, "initial": initial, "report": report}
    record["recordings"] = [{"file": file} | each.record() for file, each in found.items()]
    shown = [item for file, each in found.items() for item in _shown(file, each, test)]
    if not any(each.has_scores for each in found.values()):
        errors = {error for each in found.values() for error in each.failures.values()}
        if len(errors) == 1:
            raise ValueError(errors.pop())
        return Result(record | {"report": None}, shown, "No decoder could be scored.")
    _warn_of_failures(found)
    if report is not None:
        _write_report(terminal, comparison, found, report, overwrite)
        shown.append(f"Wrote the report to {report}")
    return Result(record, shown)


def _check_protocol(
    files: list[Path], test: Path | None, folds: int | None, initial: str, store: Path | None
) -> None:
    check_choice("initial", initial, ("mean", "true"))
    if folds is not None:
        check_count("n_folds", folds, minimum=2)
    if test is not None and (folds is not None or len(files) > 1):
        extra = "no --folds" if folds else "one training file"
        raise ValueError(f"--test takes {extra}. Leave out --test to cross-validate each file.")
    if len({file.resolve() for file in files}) < len(files):
        raise ValueError("The same file is given twice. Give each once.")
    if test is not None and test.resolve() == files[0].resolve():
        raise ValueError(f"--test {test} is the training file. Leave it out to cross-validate.")
    if store is not None and store.is_file():
        raise ValueError(f"--store {store} is a file. Give a folder, which may be new.")


def _score(text: str) -> tuple[str, str]:
    from neo_decoders.registry.lookup import metrics

    known = {
        f"{variable}_{name}": (variable, name)
        for name, metric in metrics().items()
        for variable in metric.variables
        if metric.higher_is_better is not None
    }
    if text not in known:
        raise unknown_name("score", text, known)
    return known[text]


def _warn_of_failures(found: dict[Path, Standings]) -> None:
    failed = [str(file) for file, each in found.items() if not each.has_scores]
    for file, each in found.items():
        failed += [f"{label} on {file.name}" for label in each.failures if each.has_scores]
    if failed:
        warn(f"Could not score {listing(failed)}. The results give the error of each.")


def _shown(file: Path, standings: Standings, test: Path | None) -> list[Shown]:
    from neo_decoders.report.comparison import protocol

    if not standings.has_scores:
        errors = dict.fromkeys(standings.failures.values())
        return (
            [f"{file}", *standings.tables()]
            if len(errors) > 1
            else [Facts(str(file), {"failed": next(iter(errors))})]
        )
    return [f"{file}\n{protocol(standings, test)}", *standings.tables()]


def _write_report(
    terminal: Terminal,
    comparison: Comparison,
    found: dict[Path, Standings],
    path: Path,
    overwrite: bool,
) -> None:
    from neo_decoders.report.comparison import comparison_sections, protocol, verdict
    from neo_decoders.report.page import Page

    terminal.status("Drawing the report.")
    test, sections, verdicts = comparison.test, [], {}
    for file, standings in found.items():
        summaries = {each: comparison.summary(each) for each in (file, test) if each is not None}
        about = [overview(each.name, summary) for each, summary in summaries.items() if summary]
        how = protocol(standings, test and Path(test.name)) if standings.has_scores else ""
        own = [Section("Recording", about), *comparison_sections(standings, how)]
        verdicts[str(file)] = verdict(standings) if how else "No decoder could be scored."
        folded = [Section(s.title, s.items, folded=n > 1) for n, s in enumerate(own) if s.items]
        sections += own if len(found) == 1 else [Section(str(file), folded)]
    title, lead = f"Decoders on {file.name}", verdicts[str(file)]
    if len(found) > 1:
        title = f"Decoders on {counted(len(found), 'recording')}"
        lead = "Each recording is cross-validated and ranked by itself."
        sections.insert(0, Section("Overview", [Facts("The best on each recording", verdicts)]))
    page = Page(title, lead, sections, terminal.command_line, terminal.warnings)
    page.write(path, overwrite=overwrite)
