"""The work of `compare`: running a protocol, and its results as JSON, tables and a page."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import neo
import numpy as np

import neo_decoders as nd
from neo_decoders.cli.flags import Labelling, check_score, common_bin_size
from neo_decoders.cli.protocol import Protocol
from neo_decoders.cli.reading import Source
from neo_decoders.cli.terminal import Shown, Terminal, explain
from neo_decoders.core.parameters import LAG_SEARCHES
from neo_decoders.data.units import whole_bins
from neo_decoders.errors import warn
from neo_decoders.evaluation import pieces as fit_warnings
from neo_decoders.evaluation.experiment import run_experiment
from neo_decoders.evaluation.pieces import Outcome
from neo_decoders.exceptions import DriftWarning, InputError
from neo_decoders.loading.summary import summarise
from neo_decoders.messages import listing
from neo_decoders.progress import track
from neo_decoders.report import comparison
from neo_decoders.report import sessions as drift
from neo_decoders.report.comparison import terminal_tables
from neo_decoders.report.content import Facts, Section, counted
from neo_decoders.report.recording import overview
from neo_decoders.report.sessions import Sessions, drift_of
from neo_decoders.report.standings import Standings
from neo_decoders.voltage.calibration import after_noise_window, describe, origin_of

Outcomes = dict[Path, dict[str, Outcome]]

_UNREADABLE = (ValueError, OSError, ImportError)


@dataclass
class Run:
    """Decoders meeting the recordings of a protocol.

    `lag` is the one given to all of them, and `rank_by` the variable and metric that were asked
    for. Both are checked against the data before any decoder is fitted.
    """

    terminal: Terminal
    protocol: Protocol
    decoders: dict[str, nd.Decoder]
    labelling: Labelling
    store: Path | None
    lag: Any
    rank_by: tuple[str, str] | None
    _overviews: dict[Path, Facts] = field(default_factory=dict)

    def outcomes(self, n_jobs: int | None, *, remote: bool) -> Outcomes:
        """Each decoder's outcome on each scored file. Of several, a bad one stops no other."""
        files = self.protocol.files
        needs_us = bool(self.labelling.options) or "voltage" in files[0].reading.options
        many = n_jobs and files[1:] and not self.protocol.spans_sessions
        if (remote or many) and not needs_us:
            found = self._by_workers(n_jobs)
        elif self.protocol.spans_sessions:
            found = self._sessions(n_jobs)
        else:
            found = self._each_by_itself(n_jobs)
        for outcome in (outcome for each in found.values() for outcome in each.values()):
            outcome.error = self.terminal.reword(outcome.error)
        return {source.path: found[source.path] for source in self.protocol.scored}

    def overview(self, source: Source) -> list[Facts]:
        """What the recording holds, if it can be read from here."""
        try:
            if source.path not in self._overviews:
                self._read(source)
        except _UNREADABLE:
            return []
        return [self._overviews[source.path]]

    def _each_by_itself(self, n_jobs: int | None) -> Outcomes:
        files, found = self.protocol.files, Outcomes()
        for source in track(files, "Files") if files[1:] else files:
            try:
                data = after_noise_window(self._training(source))
                found |= self._run([source], data, n_jobs=n_jobs)
            except _UNREADABLE as error:
                found |= self._failure(source, error)
        return found

    def _sessions(self, n_jobs: int | None) -> Outcomes:
        head, *others = self.protocol.files
        first = self._training(head)
        loaded, found = {head.path: first}, Outcomes()
        for source in (*others, *self.protocol.tests):
            try:
                data = self._binned(source.after(first), first.bin_size)
                self._check_new(source, data, loaded)
                loaded[source.path] = data
            except _UNREADABLE as error:
                if source in others:
                    raise
                found |= self._failure(source, error)
        if self.protocol.hold_out == "each":
            loaded[head.path] = after_noise_window(first)
        scored = [source for source in self.protocol.scored if source.path in loaded]
        if not scored:
            return found
        training = {str(source.path): loaded.pop(source.path) for source in self.protocol.files}
        tests = {str(path): data for path, data in loaded.items()}
        return found | self._run(scored, training, test=tests or None, n_jobs=n_jobs)

    def _by_workers(self, n_jobs: int | None) -> Outcomes:
        protocol, options, found = self.protocol, {}, Outcomes()
        for source in (*protocol.files, *protocol.tests):
            try:
                options[source.path] = source.reading.open(source.path)[1]
            except _UNREADABLE as error:
                if protocol.spans_sessions and source in protocol.files:
                    raise
                found |= self._failure(source, error)
        scored, files, tests = (
            [source for source in sources if source.path in options]
            for sources in (protocol.scored, protocol.files, protocol.tests)
        )
        if not scored:
            return found
        return found | self._run(
            scored,
            [source.path for source in files],
            test=[source.path for source in tests] or None,
            read_options=list(options.values()),
            bin_size=files[0].reading.bin_size,
            n_jobs=n_jobs,
        )

    def _run(self, scored: list[Source], data: Any, **more: Any) -> Outcomes:
        what = counted(len(scored), "file") if scored[1:] else scored[0].path
        self.terminal.status(f"Comparing {counted(len(self.decoders), 'decoder')} on {what}.")
        arguments = self.protocol.arguments() | more
        with fit_warnings.kept() as caught:
            found = run_experiment(self.decoders, data, store=self.store, **arguments).outcomes
        for warning in caught:
            self._pass_on(warning)
        return {source.path: each for source, each in zip(scored, found.values(), strict=True)}

    def _pass_on(self, warning: UserWarning) -> None:
        """Give a warning of the fits, unless the command says it better or has acted on it."""
        if not isinstance(warning, DriftWarning):
            warn(warning)
        elif not self.protocol.spans_sessions:
            warn("The units change within the recording, so some folds may be decoded poorly.")
        elif not self.protocol.adapt:
            warn(warning)

    def _failure(self, source: Source, error: Exception) -> Outcomes:
        if len(self.protocol.scored) == 1:
            raise error
        return {source.path: {label: Outcome(error=explain(error)) for label in self.decoders}}

    def _training(self, source: Source) -> nd.Binned:
        data = self._binned(source, common_bin_size(self.decoders))
        if isinstance(self.lag, str) and self.lag not in LAG_SEARCHES:
            whole_bins(self.lag, float(data.bin_size), "lag", 'lag="auto"')
        if self.rank_by is not None:
            check_score(self.rank_by, data.variables.values())
        return data

    def _binned(self, source: Source, bin_size: Any) -> nd.Binned:
        return self.labelling.apply(source.reading.bin(self._read(source, bin_size), bin_size))

    def _read(self, source: Source, bin_size: Any = None) -> neo.Block:
        block = source.read(bin_size)
        facts = overview(self.protocol.name(source.path), summarise(block))
        self._overviews[source.path] = Facts(
            facts.title, {**facts.values, **describe(origin_of(block))}
        )
        return block

    def _check_new(self, source: Source, data: nd.Binned, loaded: dict[Path, nd.Binned]) -> None:
        for path, other in loaded.items():
            if np.array_equal(data.counts, other.counts, equal_nan=True):
                named = f"--test {source.path}" if source in self.protocol.tests else source.path
                raise InputError(f"{named} holds the same recording as {path}. Leave it out.")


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
