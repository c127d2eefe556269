"""Decoders in the order of a score, alike for figures, reports and the command's JSON.

`rank` orders any table of scores. `Ranking` adds what a report needs for one recording: which score
to rank by, which decoder may be called the best, and the sign test of its lead.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from neo_decoders.data.variables import MOVEMENT, Variable
from neo_decoders.evaluation.experiment import Experiment
from neo_decoders.evaluation.leakage import Leakage, leakage
from neo_decoders.evaluation.pieces import FoldResult, Outcome
from neo_decoders.evaluation.scoring import FLAGS
from neo_decoders.evaluation.significance import sign_test
from neo_decoders.exceptions import InputError
from neo_decoders.messages import listing
from neo_decoders.notes import collect, warn
from neo_decoders.registry.lookup import look_up

if TYPE_CHECKING:
    import pandas as pd

_FLAGS = (*FLAGS, "drifts")
_METRIC_NAMES = {
    "mse": "MSE",
    "r2": "R²",
    "correlation": "r",
    "variance_weighted_r2": "weighted R²",
}


class Score(NamedTuple):
    """A metric of a variable. It prints as people write it: ``velocity R²``."""

    variable: str
    metric: str

    def __str__(self) -> str:
        if self.metric == "angular_error" and self.variable != "velocity":
            return f"{self.variable} error"  # the variable is itself an angle
        return f"{self.variable} {_METRIC_NAMES.get(self.metric, self.metric.replace('_', ' '))}"


def scale_free_score(variable: Variable) -> Score:
    """The score that can be read without knowing the variable's scale."""
    return Score(variable.name, "angular_error" if variable.circular else "r2")


def rank(table: pd.DataFrame, *, metric: str, variable: str) -> pd.DataFrame:
    """One row for each decoder, best first.

    The columns are ``mean``, ``sd``, ``scores``, ``chance``, ``unit`` and the flags of `score`.
    The scores are those of the table's folds, trials or recordings. Decoders that failed, or
    that do not have this score, are left out.
    """
    higher_is_better = look_up("metrics", metric).higher_is_better
    rows = rows_of_score(table, metric=metric, variable=variable)
    ranked = by_decoder(rows[rows["axis"] == "all"])
    return ranked.sort_values("mean", ascending=not higher_is_better, kind="stable")


def rows_of_score(table: pd.DataFrame, *, metric: str, variable: str) -> pd.DataFrame:
    """The rows of one score. Without movement, "position" stands for the first variable."""
    scored = table.dropna(subset="variable")
    if variable == "position" and not scored["variable"].isin(["position", "velocity"]).any():
        variable = next(iter(scored["variable"]), variable)
    rows = scored[(scored["metric"] == metric) & (scored["variable"] == variable)]
    if rows.empty:
        held = dict.fromkeys(map("{} {}".format, scored["variable"], scored["metric"]))
        raise InputError(
            f"There is no {variable} {metric} to rank by. Scores: {listing(held)}.",
            option="metric" if (scored["variable"] == variable).any() else "variable",
        )
    if rows["unit"].nunique() > 1:
        raise InputError(
            f"The {variable} {metric} comes in several units: {listing(rows['unit'].unique())}. "
            "Rank one recording at a time, or by a score without a unit, such as r2.",
            option="metric",
        )
    return rows


def by_decoder(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows of one score summed up for each decoder, in the table's order."""
    flags = {name: rows[name].eq(True) if name in rows else False for name in _FLAGS}
    rows = rows.assign(chance=rows.get("chance", float("nan")), **flags)
    return rows.groupby("decoder", sort=False, as_index=False).agg(
        mean=("value", "mean"),
        sd=("value", "std"),
        scores=("value", list),
        chance=("chance", "mean"),
        **{name: (name, "first") for name in ("variable", "unit", "used_truth")},
        **{name: (name, "any") for name in _FLAGS},
    )


def flat_channels(rows: pd.DataFrame) -> list[str]:
    """The channels that a table of scores marks as nearly flat, in any fold."""
    if "note" not in rows:
        return []
    return rows.loc[rows["note"].eq("nearly flat"), "axis"].unique().tolist()


@dataclass
class Ranking:
    """The outcomes of several decoders on one recording, in the order of one score.

    Without `rank_by`, the score is of the first variable: the MSE of a position or velocity, and
    the `scale_free_score` of an angle or anything else. A position that is integrated from velocity
    drifts, so velocity takes its place if all decoders integrate or, with `prefer_velocity`, any.
    """

    outcomes: dict[str, Outcome]
    rank_by: Score | None = None
    prefer_velocity: bool = False

    @cached_property
    def scores(self) -> pd.DataFrame:
        """The table of `compare`, without the failures."""
        table = Experiment({"": self.outcomes}).table()
        return table[table["error"] == ""].drop(columns="error")

    @cached_property
    def available(self) -> list[Score]:
        """Every score that some decoder has."""
        pairs = self.scores[["variable", "metric"]].drop_duplicates()
        return [Score(*pair) for pair in pairs.itertuples(index=False)]

    @cached_property
    def variables(self) -> dict[str, Variable]:
        """The variables that were scored."""
        truth = next(each for each in self.outcomes.values() if not each.error).results[0].truth
        scored = {score.variable for score in self.available}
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
        if self.rank_by is not None and self.rank_by in self.available:
            return self.rank_by
        first = next(iter(self.variables.values()))
        all_drift = self.drifting >= set(self.scores["decoder"])
        if self.drifting and (all_drift or (self.prefer_velocity and not first.circular)):
            first = self.variables["velocity"]
        if self.rank_by is not None:
            message = (
                f"There is no {self.rank_by} to rank by. The ranking is by {first.name} instead."
            )
            with collect("score"):
                warn("guessed", "ranking_score", message, [self.rank_by.variable])
        is_length = first.name in MOVEMENT and not first.circular
        return Score(first.name, "mse") if is_length else scale_free_score(first)

    def for_variable(self, variable: str) -> Ranking:
        """The same decoders in the order of another variable."""
        if variable == self.score.variable:
            return self
        other = Ranking(self.outcomes)
        other.scores, other.score = self.scores, scale_free_score(self.variables[variable])
        return other

    @cached_property
    def by_variable(self) -> list[Ranking]:
        """This ranking, then one for each further variable. Movement counts as one."""
        names = [self.score.variable, *self.variables]
        moving = next((name for name in names if name in MOVEMENT), "")
        return [
            self.for_variable(n)
            for n in dict.fromkeys(moving if n in MOVEMENT else n for n in names)
        ]

    def summary(self, score: Score) -> pd.DataFrame:
        """The table of `rank`, by decoder."""
        return rank(self.scores, variable=score.variable, metric=score.metric).set_index("decoder")

    def drifts(self, label: str, score: Score) -> bool:
        """Whether a score is set aside as measuring only drift. One that was asked for is not."""
        return score.variable == "position" and label in self.drifting and score != self.rank_by

    @cached_property
    def order(self) -> list[str]:
        """Best first. Then those whose position drifts, by velocity, and any without the score."""
        order = [d for d in self.summary(self.score).index if not self.drifts(d, self.score)]
        if any(self.drifts(label, self.score) for label in self.drifting):
            order += self.summary(Score("velocity", "mse")).index.tolist()
        return list(dict.fromkeys([*order, *self.scores["decoder"]]))

    @cached_property
    def comparable(self) -> list[str]:
        """The decoders, in order, that have the score and are not set aside for drift."""
        have_it = self.summary(self.score).index
        scored = [label for label in self.order if label in have_it]
        return [label for label in scored if not self.drifts(label, self.score)] or scored

    @cached_property
    def best(self) -> str:
        """The first of the decoders with the least leakage."""
        return min(self.comparable, key=lambda label: self.leakage(label).severity)

    def first_fold(self, label: str) -> FoldResult:
        return self.outcomes[label].results[0]

    def leakage(self, label: str) -> Leakage:
        """What the decoder knew, in any fold, that live decoding of new data would not."""
        by_fold = [leakage(fold.decoded) for fold in self.outcomes[label].results]
        return Leakage(*map(max, zip(*by_fold, strict=True)))

    @property
    def tested_score(self) -> Score:
        """The score of the sign test. R² is avoided: a variable may be flat within a trial."""
        variable, metric = self.score
        is_as_asked = variable in MOVEMENT and self.score == self.rank_by
        return Score(variable, "mse" if metric == "r2" and not is_as_asked else metric)

    @cached_property
    def sign_tests(self) -> pd.DataFrame | None:
        """The sign test, by trial, of the best decoder against each other one."""
        variable, metric = self.tested_score
        if len(self.summary(self.score)) < 2:
            return None
        unshifted = {
            k: Outcome(each.results, error=each.error) for k, each in self.outcomes.items()
        }
        with collect(hold=True):  # `scores` has published the notes of scoring
            by_trial = Experiment({"": unshifted}).table([metric], per_trial=True)
        tests = sign_test(by_trial, metric=metric, variable=variable)
        tests = tests[tests["decoder"] == self.best]
        return tests.sort_values("against", key=lambda labels: labels.map(self.order.index))

    def record(self) -> dict[str, Any]:
        """Everything, as values for JSON. The order is by the score alone, drifting or not."""
        if not self.has_scores:
            return {"ranking": [], "failures": self.failures}
        tests, order = self.sign_tests, [*self.summary(self.score).index, *self.order]
        return {
            "ranked_by": "_".join(self.score),
            "ranking": [self._entry(label) for label in dict.fromkeys(order)],
            "tested_by": "_".join(self.tested_score),
            "sign_test": [] if tests is None else tests.to_dict("records"),
            "failures": self.failures,
            "scores": self.scores.to_dict("records"),
        }

    def _entry(self, label: str) -> dict[str, Any]:
        rows = self.scores[(self.scores["decoder"] == label) & (self.scores["axis"] == "all")]
        folds = self.outcomes[label].results
        return {
            "decoder": label,
            **self.leakage(label)._asdict(),
            "drifts": label in self.drifting,
            "fit_seconds": sum(fold.fit_seconds for fold in folds) / len(folds),
            "descriptions": [fold.description for fold in folds],
            "scores": {
                f"{variable}_{metric}": _mean_and_sd(own)
                for (variable, metric), own in rows.groupby(["variable", "metric"], sort=False)
            },
        }


def _mean_and_sd(rows: pd.DataFrame) -> dict[str, Any]:
    found = {"mean": rows["value"].mean(), "sd": rows["value"].std(), "unit": rows["unit"].iloc[0]}
    return found | ({"chance": rows["chance"].mean()} if "chance" in rows else {})
