"""How the decoders did on one recording: ranked by a score, and tested against the best."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from neo_decoders.data.variables import MOVEMENT, Variable
from neo_decoders.errors import warn
from neo_decoders.evaluation.experiment import Experiment
from neo_decoders.evaluation.pieces import FoldResult, Outcome
from neo_decoders.evaluation.scoring import flags
from neo_decoders.evaluation.significance import sign_test
from neo_decoders.plots.names import advantages, score_name
from neo_decoders.plots.ranking import rank


class Score(NamedTuple):
    variable: str
    metric: str

    def __str__(self) -> str:
        return score_name(*self)


def plainest_score(variable: Variable) -> Score:
    """The score that says most to a reader who does not know the variable's scale."""
    return Score(variable.name, "angular_error" if variable.circular else "r2")


@dataclass
class Standings:
    """The outcomes of several decoders on one recording, in the order of one score.

    Without `rank_by` that is the first variable's. With `level` it is velocity's instead of a
    position that some of the decoders only sum from their velocity.
    """

    outcomes: dict[str, Outcome]
    rank_by: Score | None = None
    level: bool = False

    @cached_property
    def scores(self) -> pd.DataFrame:
        """The table of `compare`, without the failures."""
        table = Experiment({"": self.outcomes}).table()
        return table[table["error"] == ""].drop(columns="error")

    @cached_property
    def held(self) -> list[Score]:
        """Every score that some decoder has."""
        pairs = self.scores[["variable", "metric"]].drop_duplicates()
        return [Score(*pair) for pair in pairs.itertuples(index=False)]

    @cached_property
    def variables(self) -> dict[str, Variable]:
        """The variables that were scored."""
        truth = next(each for each in self.outcomes.values() if not each.error).results[0].truth
        scored = {score.variable for score in self.held}
        return {name: each for name, each in truth.variables.items() if name in scored}

    @property
    def failures(self) -> dict[str, str]:
        """The error of each decoder that has one."""
        return {label: each.error for label, each in self.outcomes.items() if each.error}

    @property
    def has_scores(self) -> bool:
        return len(self.failures) < len(self.outcomes)

    @cached_property
    def drifting(self) -> set[str]:
        """The decoders whose position is a running sum that is never reset."""
        return set(self.scores.loc[self.scores["drifts"].eq(True), "decoder"])

    @cached_property
    def score(self) -> Score:
        """What the decoders are ranked by."""
        if self.rank_by is not None and self.rank_by in self.held:
            return self.rank_by
        first = next(iter(self.variables.values()))
        all_drift = self.drifting >= set(self.scores["decoder"])
        if self.drifting and (all_drift or (self.level and not first.circular)):
            first = self.variables["velocity"]
        if self.rank_by is not None:
            warn(f"There is no {self.rank_by} to rank by. The ranking is by {first.name} instead.")
        is_length = first.name in MOVEMENT and not first.circular
        return Score(first.name, "mse") if is_length else plainest_score(first)

    def by(self, variable: str) -> Standings:
        """The same decoders in the order of another variable."""
        if variable == self.score.variable:
            return self
        other = Standings(self.outcomes)
        other.scores, other.score = self.scores, plainest_score(self.variables[variable])
        return other

    @cached_property
    def by_each(self) -> list[Standings]:
        """These standings, then one for each further variable. Movement counts as one."""
        names = [self.score.variable, *self.variables]
        moving = next((name for name in names if name in MOVEMENT), "")
        return [self.by(n) for n in dict.fromkeys(moving if n in MOVEMENT else n for n in names)]

    def ranking(self, score: Score) -> pd.DataFrame:
        """The table of `rank`, by decoder."""
        return rank(self.scores, variable=score.variable, metric=score.metric).set_index("decoder")

    def drifts(self, label: str, score: Score) -> bool:
        """Whether a score is set aside as measuring only drift. One that was asked for is not."""
        return score.variable == "position" and label in self.drifting and score != self.rank_by

    @cached_property
    def ranked(self) -> list[str]:
        """Best first. Then those whose position drifts, by velocity, and any without the score."""
        order = [d for d in self.ranking(self.score).index if not self.drifts(d, self.score)]
        if any(self.drifts(label, self.score) for label in self.drifting):
            order += self.ranking(Score("velocity", "mse")).index.tolist()
        return list(dict.fromkeys([*order, *self.scores["decoder"]]))

    @cached_property
    def contenders(self) -> list[str]:
        """The ranked decoders that have the score, and are fairly judged by it."""
        ranking = self.ranking(self.score)
        scored = [label for label in self.ranked if label in ranking.index]
        return [label for label in scored if not self.drifts(label, self.score)] or scored

    @cached_property
    def best(self) -> str:
        """The first of the decoders that had the fewest advantages over live decoding."""

        def help_given(label: str) -> tuple[int, int]:
            decoded = self.first_fold(label).decoded
            return len(advantages(decoded)), len(decoded.used_truth)

        return min(self.contenders, key=help_given)

    def first_fold(self, label: str) -> FoldResult:
        return self.outcomes[label].results[0]

    def advantages(self, label: str) -> list[str]:
        """What the decoder had, in any fold, that live decoding of new data has not."""
        folds = self.outcomes[label].results
        return list(dict.fromkeys(each for fold in folds for each in advantages(fold.decoded)))

    @property
    def tested(self) -> Score:
        """The score of the sign test. Within a trial a variable may be flat, which upsets R²."""
        variable, metric = self.score
        is_as_asked = variable in MOVEMENT and self.score == self.rank_by
        return Score(variable, "mse" if metric == "r2" and not is_as_asked else metric)

    @cached_property
    def against_best(self) -> pd.DataFrame | None:
        """The sign test, by trial, of the best decoder against each other one."""
        variable, metric = self.tested
        if len(self.ranking(self.score)) < 2:
            return None
        unshifted = {
            k: Outcome(each.results, error=each.error) for k, each in self.outcomes.items()
        }
        by_trial = Experiment({"": unshifted}).table([metric], per_trial=True)
        tests = sign_test(by_trial, metric=metric, variable=variable)
        tests = tests[tests["decoder"] == self.best]
        return tests.sort_values("against", key=lambda labels: labels.map(self.ranked.index))

    def record(self) -> dict[str, Any]:
        """Everything, as values for JSON. Its ranking is by the score alone, drifting or not."""
        if not self.has_scores:
            return {"ranking": [], "failures": self.failures}
        tests, order = self.against_best, [*self.ranking(self.score).index, *self.ranked]
        return {
            "ranked_by": "_".join(self.score),
            "ranking": [self._entry(label) for label in dict.fromkeys(order)],
            "tested_by": "_".join(self.tested),
            "sign_test": [] if tests is None else tests.to_dict("records"),
            "failures": self.failures,
            "scores": self.scores.to_dict("records"),
        }

    def _entry(self, label: str) -> dict[str, Any]:
        rows = self.scores[(self.scores["decoder"] == label) & (self.scores["axis"] == "all")]
        folds = self.outcomes[label].results
        marks = [flags(fold.decoded) for fold in folds]
        return {
            "decoder": label,
            **{name: max(each[name] for each in marks) for name in marks[0]},
            "drifts": label in self.drifting,
            "fit_seconds": sum(fold.fit_seconds for fold in folds) / len(folds),
            "descriptions": [fold.description for fold in folds],
            "scores": {
                f"{variable}_{metric}": _summary(own)
                for (variable, metric), own in rows.groupby(["variable", "metric"], sort=False)
            },
        }


def _summary(rows: pd.DataFrame) -> dict[str, Any]:
    found = {"mean": rows["value"].mean(), "sd": rows["value"].std(), "unit": rows["unit"].iloc[0]}
    return found | ({"chance": rows["chance"].mean()} if "chance" in rows else {})
