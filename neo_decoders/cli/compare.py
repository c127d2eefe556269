"""``neo-decoders compare``.

What `compare` found on all its recordings: as JSON, for the terminal, and as a page.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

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
    Labelling,
    Parameters,
    as_score,
    workers,
)
from neo_decoders.cli.protocol import SESSIONS, Adapt, Chance, Protocol, Recalibrate
from neo_decoders.cli.reading import Source, SourcesWithTests
from neo_decoders.cli.terminal import Result, Shown, Terminal
from neo_decoders.errors import warn
from neo_decoders.exceptions import InputError
from neo_decoders.messages import listing
from neo_decoders.report import comparison
from neo_decoders.report import sessions as drift
from neo_decoders.report.comparison import terminal_tables
from neo_decoders.report.content import Facts, Section, counted
from neo_decoders.report.sessions import Sessions, drift_of
from neo_decoders.report.standings import Standings

if TYPE_CHECKING:
    pass
    from neo_decoders.cli.protocol import Run
    from neo_decoders.evaluation.pieces import Outcome


def compare(
    terminal: Terminal,
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE", help="Recordings, by default each cross-validated alone."),
    ],
    parameters: Parameters,
    labelling: Labelling,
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
    pass
    from neo_decoders.cli.protocol import Run
    from neo_decoders.report.standings import Score, Standings

    recordings = sources.of(files, test or [])
    roles = recordings[: len(files)], recordings[len(files) :]
    protocol = Protocol(*roles, folds, hold_out, initial, adapt, recalibrate, chance)
    if store is not None and store.is_file():
        raise InputError(f"--store {store} is a file. Give a folder, which may be new.")
    check_suffix(report, "--report", PAGES)
    inputs = [file for recording in recordings for file in recording.files()]
    check_destinations([report], inputs, overwrite=overwrite)
    score = None if rank_by is None else Score(*as_score(rank_by))
    decoders = parameters.decoders(decoder) if decoder else parameters.usual_decoders()

    run = Run(terminal, protocol, decoders, labelling, store, parameters.shared.get("lag"), score)
    with workers(scheduler, jobs) as n_jobs:
        outcomes = run.outcomes(n_jobs, remote=scheduler is not None)
    found = {
        path: Standings(each if decoder else _meaningful(each), score, level=not decoder)
        for path, each in outcomes.items()
    }
    unlagged = parameters.unlagged(decoders)
    hint = f"{listing(unlagged)} had no lag, which may be unfair. --lag auto finds one."
    hints = [hint] * (0 < len(unlagged) < len(decoders))
    return _result(run, Findings(protocol, found), hints, report, overwrite)


def _meaningful(outcomes: dict[str, Outcome]) -> dict[str, Outcome]:
    """The usual decoders' outcomes, less those of movement that do not suit the other variables."""
    truths = [fold.truth for each in outcomes.values() for fold in each.results]
    if not truths or not truths[0].behaviour:
        return outcomes
    return {
        label: each
        for label, each in outcomes.items()
        if not (label.startswith(FOR_MOVEMENT) and (each.error or truths[0].velocity is None))
    }


def _result(
    run: Run, findings: Findings, hints: list[str], report: Path | None, overwrite: bool
) -> Result:
    pass
    from neo_decoders.report.page import Page

    record, shown = findings.record() | {"report": None}, findings.shown()
    if not findings.has_scores:
        errors = {error for each in findings.found.values() for error in each.failures.values()}
        if len(errors) == 1:
            raise InputError(errors.pop())
        return Result(record, shown, NOTHING_SCORED)
    findings.warn_of_failures()

    def write(path: Path) -> None:
        run.terminal.status("Drawing the report.")
        cautions = [*run.terminal.warnings, *hints]
        page = Page(*findings.page(run.overview), run.terminal.command_line, cautions)
        page.write(path, overwrite=overwrite)

    outputs = Outputs()
    record["report"] = outputs.save(report, "the report", write)
    return Result(record, [*shown, *hints, *outputs.notes], outputs.failure)


NOTHING_SCORED = "No decoder could be scored."

_DRAWN_A_SESSION = 1


@dataclass
class Findings:
    """The standings on each scored recording of a protocol."""

    protocol: Protocol
    found: dict[Path, Standings]

    @property
    def has_scores(self) -> bool:
        return any(each.has_scores for each in self.found.values())

    def warn_of_failures(self) -> None:
        failed = [str(file) for file, each in self.found.items() if not each.has_scores]
        for file, each in self.found.items():
            failed += [f"{label} on {file.name}" for label in each.failures if each.has_scores]
        if failed:
            warn(f"Could not score {listing(failed)}. The results give the error of each.")

    def record(self) -> dict[str, Any]:
        """Values for JSON. A lone pair of files goes by its training file."""
        protocol, recordings = self.protocol, []
        is_pair = len(protocol.files) == len(protocol.tests) == 1
        for path, standings in self.found.items():
            roles = {"file": protocol.files[0].path if is_pair else path, "scored_on": path}
            changes = {"drift": drift.record(drift_of(standings))}
            fitted = {"fitted_on": protocol.fitted_on(path)}
            recordings.append(roles | fitted | standings.record() | changes)
        return protocol.record() | {"recordings": recordings}

    def shown(self) -> list[Shown]:
        """For several sessions one table a variable; otherwise each recording's own tables."""
        if sessions := self._sessions():
            return [
                f"{self.protocol.split()}.{self.protocol.ways()}",
                *sessions.tables(),
                sessions.verdict(),
            ]
        return [item for path in self.found for item in self._shown(path)]

    def _shown(self, path: Path) -> list[Shown]:
        standings = self.found[path]
        if standings.has_scores:
            changes = drift.facts(drift_of(standings))
            tables = [*terminal_tables(standings), *changes]
            return [f"{path}\n{self._how(path)}", *tables, comparison.verdict(standings)]
        error, *others = dict.fromkeys(standings.failures.values())
        if others:
            return [str(path), *terminal_tables(standings)]
        return [Facts(str(path), {"failed": error})]

    def page(self, overview: Callable[[Source], list[Facts]]) -> tuple[str, str, list[Section]]:
        """The title, the lead and the sections of the report."""
        protocol, sessions = self.protocol, self._sessions()
        if len(self.found) == 1:
            ((path, standings),) = self.found.items()
            about = [
                facts for each in (*protocol.files, *protocol.tests) for facts in overview(each)
            ]
            sections = [Section("Recording", about), *self._sections(path, comparison.MOST_DRAWN)]
            return f"Decoders on {protocol.name(path)}", comparison.verdict(standings), sections
        most = _DRAWN_A_SESSION if sessions else comparison.MOST_DRAWN
        each = [self._folded(source, overview(source), most) for source in protocol.scored]
        if sessions:
            unscored = [source for source in protocol.files if source not in protocol.scored]
            training = [facts for source in unscored for facts in overview(source)]
            sections = sessions.sections(f"{protocol.split()}.{protocol.ways()}")
            sections += [Section("Training data", training)] * bool(training)
            sections.append(
                Section("Each session", [Section(s.title, s.items, True) for s in each])
            )
            return f"Decoders across {counted(len(each), 'session')}", sessions.verdict(), sections
        verdicts = {
            str(path): comparison.verdict(standings) if standings.has_scores else NOTHING_SCORED
            for path, standings in self.found.items()
        }
        summary = Section("Overview", [Facts("The best on each recording", verdicts)])
        lead = "Each recording is cross-validated and ranked by itself."
        return f"Decoders on {counted(len(each), 'recording')}", lead, [summary, *each]

    def _folded(self, source: Source, about: list[Facts], most: int) -> Section:
        own = [Section("Recording", about), *self._sections(source.path, most)]
        parts = [Section(s.title, s.items, folded=n > 1) for n, s in enumerate(own) if s.items]
        return Section(self.protocol.name(source.path), parts)

    def _sections(self, path: Path, most: int) -> list[Section]:
        standings = self.found[path]
        how = self._how(path) if standings.has_scores else ""
        sections = comparison.comparison_sections(standings, how, most)
        return sections + drift.sections(drift_of(standings))

    def _how(self, path: Path) -> str:
        sentence = comparison.protocol(self.found[path], self.protocol.split(path))
        return sentence + self.protocol.ways()

    def _sessions(self) -> Sessions | None:
        if self.protocol.spans_sessions and len(self.found) > 1 and self.has_scores:
            return Sessions({str(path): standings for path, standings in self.found.items()})
        return None
