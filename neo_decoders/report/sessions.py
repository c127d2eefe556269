"""Decoders across sessions: their accuracy on each, with and without adapting."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from neo_decoders import plots
from neo_decoders.evaluation.leakage import leakage
from neo_decoders.evaluation.ranking import (
    Ranking,
    Score,
    rank,
    scale_free_score,
)
from neo_decoders.evaluation.sources import base_label
from neo_decoders.messages import listing
from neo_decoders.plots.labels import (
    score_name,
    session_names,
)
from neo_decoders.report import drift
from neo_decoders.report.charts import WIDE
from neo_decoders.report.content import (
    MISSING,
    Chart,
    Facts,
    Item,
    Section,
    Table,
    counted,
)
from neo_decoders.report.score_text import (
    DRIFT_NOTE,
    Footnotes,
    meanings,
    score_text,
    with_its_unit,
)

_ADAPTATION_PHRASES = {
    "": "",
    "spikes": " when adapted to spikes alone",
    "none": " without adapting",
    "behaviour": " when recalibrated with behaviour",
}


@dataclass
class Sessions:
    """The ranking on each held-out session, by its path. At least one has scores."""

    rankings: dict[str, Ranking]

    @cached_property
    def _scored(self) -> dict[str, Ranking]:
        names = dict(zip(self.rankings, session_names(self.rankings), strict=True))
        return {names[path]: each for path, each in self.rankings.items() if each.has_scores}

    @cached_property
    def _table(self) -> pd.DataFrame:
        """The scores over all channels, without positions that drift."""
        table = pd.concat(each.scores.assign(recording=n) for n, each in self._scored.items())
        return table[(table["axis"] == "all") & ~table["drifts"].eq(True)]

    @cached_property
    def _scores(self) -> list[Score]:
        """One for each variable, after any that was asked for."""
        first = next(iter(self._scored.values()))
        asked = [first.score] if first.score == first.rank_by else []
        scores = dict.fromkeys([*asked, *map(scale_free_score, first.variables.values())])
        return [score for score in scores if (self._table["variable"] == score.variable).any()]

    @cached_property
    def _marks(self) -> Footnotes:
        every = self._scored.values()
        return Footnotes({d: each.leakage(d).flags for each in every for d in each.order})

    def _summary(self, score: Score) -> pd.DataFrame:
        """Best first, but with the decoders that lack a session after those that have all."""
        summary = rank(self._table, **score._asdict()).set_index("decoder")
        return summary.sort_values("scores", key=lambda s: -s.map(len), kind="stable")

    def verdict(self) -> str:
        """The best decoder that saw no behaviour of the sessions, and what adapting did for it."""
        score = self._scores[0]
        summary = self._summary(score)
        methods = self._table.get("adaptation", pd.Series("", self._table.index))
        method_of = dict(zip(self._table["decoder"], methods, strict=True))

        def truth_used(label: str) -> tuple[bool, bool, bool]:
            found = leakage(summary.loc[label])
            return found.true_labels, found.true_start, method_of[label] == "behaviour"

        best = min(summary.index, key=truth_used)
        values = [
            with_its_unit(score.metric, *summary.loc[label, ["mean", "unit"]]) + words
            for method, words in _ADAPTATION_PHRASES.items()
            for label in summary.index
            if (base_label(label), method_of[label]) == (base_label(best), method)
        ]
        sessions = counted(len(summary.loc[best, "scores"]), "session")
        told = summary.loc[best, "used_truth"]
        lead = "does best, with" if len(set(map(base_label, summary.index))) > 1 else "has"
        text = f"Over {sessions}, {base_label(best)} {lead} a mean {score} of {'; '.join(values)}"
        return text + (f", given the {told}." if told else ".")

    def tables(self) -> list[Table | Facts]:
        """A table for each variable, the units that changed, and the failures."""
        return [
            *map(self._score_table, self._scores),
            *self._changes(drift.TITLE),
            *self._failures(),
        ]

    def sections(self, how: str) -> list[Section]:
        """The same with figures. `how` states the protocol."""
        items: list[Item] = [how]
        for score in self._scores:
            items += [
                self._score_table(score, explained=score == self._scores[0]),
                self._chart(score),
            ]
        sections = [Section("Accuracy by session", [*items, *self._failures()])]
        if self._drifts:
            charts = [drift.chart(table, f"{name}.") for name, table in self._drifts.items()]
            sections.append(
                Section(drift.TITLE, [drift.MEANING, *self._changes("In each session"), *charts])
            )
        return sections

    def _score_table(self, score: Score, *, explained: bool = False) -> Table:
        summary = self._summary(score)
        rows = self._table[self._table[["variable", "metric"]].eq(list(score)).all(axis=1)]
        values = rows.pivot(index="decoder", columns="recording", values="value")
        values = values.reindex(summary.index, columns=list(self._scored))
        means = summary[["mean", "chance"]].set_axis(["mean", "by chance"], axis=1)
        values = pd.concat([means.dropna(axis=1, how="all"), values], axis=1)
        cells = [
            [self._marks.marked(label), *(score_text(score.metric, value) for value in own)]
            for label, *own in values.itertuples()
        ]
        notes = meanings([score.metric] if explained else []) + self._marks.notes
        if values.isna().any(axis=None):
            notes.append(f"{MISSING} is a session without a score, which that mean leaves out.")
        if score.variable == "position" and any(each.drifting for each in self._scored.values()):
            notes.append(f"{DRIFT_NOTE} Such decoders are not listed here.")
        title = f"{score_name(*score, summary['unit'].iloc[0])}, session by session"
        return Table(title, ["decoder", *values.columns], cells, notes, keys=list(summary.index))

    def _chart(self, score: Score) -> Chart:
        return Chart(
            f"sessions-{score.variable}",
            f"The {score} on each session.",
            (WIDE, 4),
            lambda figure: plots.plot_sessions(
                self._table, **score._asdict(), ax=figure.subplots()
            ),
        )

    @cached_property
    def _drifts(self) -> dict[str, pd.DataFrame]:
        tables = {name: drift.drift_of(each) for name, each in self._scored.items()}
        return {name: table for name, table in tables.items() if table is not None}

    def _changes(self, title: str) -> list[Table]:
        changed = {name: drift.changed_units(table) for name, table in self._drifts.items()}
        statuses = sorted({status for own in changed.values() for status in own["status"]})
        rows = [
            [name, listing(own.index[:5]), f"{len(own)} of {len(self._drifts[name]) - 1}"]
            + [str((own["status"] == status).sum()) for status in statuses]
            for name, own in changed.items()
        ]
        columns = ["session", "ids that changed most", "changed", *statuses]
        return [Table(title, columns, rows, n_labels=2)] if rows else []

    def _failures(self) -> list[Facts]:
        errors = {}
        for path, each in self.rankings.items():
            if not each.has_scores and len(set(each.failures.values())) == 1:
                errors[path] = next(iter(each.failures.values()))
            else:
                errors |= {f"{label} on {path}": error for label, error in each.failures.items()}
        return [Facts("Failed", errors)] if errors else []
