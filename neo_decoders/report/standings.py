"""How the decoders did on one recording: ranked, tested against the best, and as tables."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from neo_decoders.evaluation.experiment import Experiment
from neo_decoders.evaluation.scoring import BLOCK_SECONDS
from neo_decoders.evaluation.significance import sign_test
from neo_decoders.plots.names import score_name, spell_unit
from neo_decoders.plots.ranking import rank
from neo_decoders.registry.discovery import registry
from neo_decoders.registry.lookup import look_up, metrics
from neo_decoders.report.content import MISSING, Facts, Table, fixed, p_value, precision

if TYPE_CHECKING:
    from neo_decoders.evaluation.pieces import HeldOut, Outcome

Score = tuple[str, str]
"""A variable and a metric."""

_SHOWN = [
    ("position", "mse"),
    ("position", "r2"),
    ("position", "correlation"),
    ("velocity", "r2"),
    ("velocity", "angular_error"),
]
_PATTERNS = {"r2": ".3f", "correlation": ".3f", "angular_error": ".1f", "coverage": ".1%"}
_MARKS = "*†‡§"


@dataclass
class Standings:
    """The outcomes of several decoders on one recording, ranked by `rank_by` or else by MSE."""

    outcomes: dict[str, Outcome]
    rank_by: Score | None = None

    @cached_property
    def scores(self) -> pd.DataFrame:
        """The table of `compare`, without the failures."""
        table = Experiment({"": self.outcomes}).table()
        return table[table["error"] == ""].drop(columns="error")

    @property
    def failures(self) -> dict[str, str]:
        """The error of each decoder that has one."""
        return {label: each.error for label, each in self.outcomes.items() if each.error}

    @property
    def has_scores(self) -> bool:
        return len(self.failures) < len(self.outcomes)

    @cached_property
    def score(self) -> Score:
        """What the decoders are ranked by."""
        has_position = (self.scores["variable"] == "position").any()
        return self.rank_by or ("position" if has_position else "velocity", "mse")

    @cached_property
    def ranked(self) -> list[str]:
        """The decoders that did not fail, best first."""
        order = self._ranking(self.score).index.tolist()
        return order + [label for label in self.scores["decoder"].unique() if label not in order]

    @property
    def best(self) -> str:
        """The first of the decoders that were told the least of the truth."""
        return min(self.ranked, key=lambda label: len(self.first_fold(label).decoded.used_truth))

    def first_fold(self, label: str) -> HeldOut:
        return self.outcomes[label].results[0]

    @cached_property
    def against_best(self) -> pd.DataFrame | None:
        """The sign test, by trial, of the best decoder against each other one."""
        variable, metric = self.score
        if len(self.ranked) < 2:
            return None
        by_trial = Experiment({"": self.outcomes}).table([metric], per_trial=True)
        if not (by_trial["variable"] == variable).any():
            return None
        tests = sign_test(by_trial, metric=metric, variable=variable)
        tests = tests[tests["decoder"] == self.best]
        return tests.sort_values("against", key=lambda labels: labels.map(self.ranked.index))

    def record(self) -> dict[str, Any]:
        """Everything, as values for JSON."""
        if not self.has_scores:
            return {"ranking": [], "failures": self.failures}
        tests = self.against_best
        return {
            "ranked_by": "_".join(self.score),
            "ranking": [self._entry(label) for label in self.ranked],
            "sign_test": [] if tests is None else tests.to_dict("records"),
            "failures": self.failures,
            "scores": self.scores.to_dict("records"),
        }

    def _entry(self, label: str) -> dict[str, Any]:
        rows = self.scores[(self.scores["decoder"] == label) & (self.scores["axis"] == "all")]
        folds = self.outcomes[label].results
        return {
            "decoder": label,
            "used_truth": folds[0].decoded.used_truth,
            "fit_seconds": sum(fold.fit_seconds for fold in folds) / len(folds),
            "scores": {
                f"{variable}_{metric}": {
                    "mean": own["value"].mean(),
                    "sd": own["value"].std(),
                    "unit": own["unit"].iloc[0],
                }
                for (variable, metric), own in rows.groupby(["variable", "metric"], sort=False)
            },
        }

    def tables(self, *, every_spread: bool = False) -> list[Table | Facts]:
        """The ranking, the sign test and the failures, each where there is one."""
        found: list[Table | Facts] = []
        if self.has_scores:
            found.append(self._ranking_table(every_spread))
            if self.against_best is not None:
                found.append(self._sign_table(self.against_best))
        return found + [Facts("Failed", self.failures)] * bool(self.failures)

    def _ranking(self, score: Score) -> pd.DataFrame:
        return rank(self.scores, variable=score[0], metric=score[1]).set_index("decoder")

    def _columns(self) -> list[Score]:
        variable = self.score[0]
        built_in = registry().built_in.provides["metrics"]
        added = [(variable, name) for name in metrics() if name not in built_in]
        held = set(zip(self.scores["variable"], self.scores["metric"], strict=True))
        wanted = dict.fromkeys([self.score, *_SHOWN, (variable, "coverage"), *added])
        return [score for score in wanted if score in held]

    @cached_property
    def _marks(self) -> dict[str, str]:
        """A footnote mark for each kind of truth that some decoder was given."""
        told = sorted({self.first_fold(label).decoded.used_truth for label in self.ranked} - {""})
        return dict(zip(told, _MARKS, strict=False))

    def _marked(self, label: str) -> str:
        return f"{label} {self._marks.get(self.first_fold(label).decoded.used_truth, '')}".rstrip()

    def _footnotes(self) -> list[str]:
        return [f"{mark} Given the {truth}." for truth, mark in self._marks.items()]

    def _ranking_table(self, every_spread: bool) -> Table:
        columns, rows = ["decoder"], [[self._marked(label)] for label in self.ranked]
        for score in self._columns():
            ranking = self._ranking(score)
            unit = spell_unit(ranking["unit"].iloc[0])
            columns.append(score_name(*score) + (f" ({unit})" if unit else ""))
            for label, row in zip(self.ranked, rows, strict=True):
                row.append(_cell(ranking, label, score[1], every_spread or score == self.score))
        n_folds = len(self.outcomes[self.best].results)
        notes = [f"Mean ± standard deviation over {n_folds} folds."] * (n_folds > 1)
        if any(column.endswith("coverage") for column in columns):
            notes.append("Coverage is the share of bins inside the decoder's own 95% interval.")
        fit = ("position", "r2")
        if fit in self._columns() and self._ranking(fit)["mean"].min() < 0:
            notes.append(
                "R² below 0 is worse than the mean; a position summed from velocity often is."
            )
        title = f"Ranked by {score_name(*self.score)}" if len(rows) > 1 else "Scores"
        return Table(title, columns, rows, notes + self._footnotes(), keys=self.ranked)

    def _sign_table(self, tests: pd.DataFrame) -> Table:
        truth = self.first_fold(self.best).truth
        unbroken = truth.trials.tolist() == [[0, len(truth)]]
        pairs = f"blocks of about {BLOCK_SECONDS:g} s" if unbroken else "trials"
        rows = [
            [self._marked(test.against), *map(str, (test.wins, test.losses, test.ties))]
            for test in tests.itertuples()
        ]
        better = "higher" if look_up("metrics", self.score[1]).higher_is_better else "lower"
        return Table(
            f"{self._marked(self.best)} against the others",
            ["against", "wins", "losses", "ties", "p"],
            [[*row, p_value(p)] for row, p in zip(rows, tests["p_value"], strict=True)],
            [
                f"Held-out {pairs} with the {better} {score_name(*self.score)}. Two-sided sign "
                "test, not corrected for the number of decoders."
            ],
            keys=tests["against"].tolist(),
        )


def _cell(ranking: pd.DataFrame, label: str, metric: str, with_spread: bool) -> str:
    if label not in ranking.index:
        return MISSING
    mean, spread = ranking.loc[label, ["mean", "sd"]]
    shown = [mean, spread] if with_spread and not pd.isna(spread) else [mean]
    pattern = _PATTERNS.get(metric) or precision(mean)
    return " ± ".join(fixed(value, pattern) for value in shown)
