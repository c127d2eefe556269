"""What `compare` found on all its recordings: as JSON, for the terminal, and as a page."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from neo_decoders.cli.protocol import Protocol
from neo_decoders.cli.sources import Source
from neo_decoders.cli.terminal import Shown
from neo_decoders.errors import listing, warn
from neo_decoders.report import comparison, drift
from neo_decoders.report.content import Facts, Section, counted
from neo_decoders.report.ranking_tables import terminal_tables
from neo_decoders.report.sessions import Sessions, drift_of
from neo_decoders.report.standings import Standings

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
