"""The comparison of decoders on one recording: its verdict, tables and figures."""

import math
from functools import partial
from typing import Any

import pandas as pd

from neo_decoders import plots
from neo_decoders.data.binned import Binned, whole_trials
from neo_decoders.data.timeline import spans
from neo_decoders.data.variables import MOVEMENT
from neo_decoders.evaluation.pieces import FoldResult
from neo_decoders.evaluation.ranking import (
    Ranking,
    Score,
    flat_channels,
    rows_of_score,
    scale_free_score,
)
from neo_decoders.evaluation.scoring import BLOCK_SECONDS
from neo_decoders.plots.estimates import has_path
from neo_decoders.plots.labels import (
    score_name,
    spell_unit,
)
from neo_decoders.registry.discovery import registry
from neo_decoders.registry.lookup import look_up
from neo_decoders.report.charts import NARROW, WIDE, estimate_charts, path_chart
from neo_decoders.report.content import (
    MISSING,
    Chart,
    Facts,
    Item,
    Section,
    Table,
    counted,
    number,
    p_value,
)
from neo_decoders.report.score_text import (
    DRIFT_NOTE,
    READING_ORDER,
    Footnotes,
    flat_note,
    meanings,
    outlier_channels_note,
    score_text,
    with_its_unit,
)

MOST_DRAWN = 12
"""The decoders whose traces a page shows: a sweep may have hundreds."""

_SIGNIFICANCE_LEVEL = 0.05
_MOVEMENT_SCORES = [
    Score("position", "angular_error"),
    Score("position", "mse"),
    Score("position", "r2"),
    Score("position", "correlation"),
    Score("velocity", "r2"),
    Score("velocity", "angular_error"),
]
_NOT_CHOSEN = ["bin size", "variables", "fitted on"]  # in `describe`, but set by the data
_MOST_CHOICES = 3
_SHORT = 20  # letters, of a choice that may be listed beside those of other folds


def comparison_sections(ranking: Ranking, how: str, most: int = MOST_DRAWN) -> list[Section]:
    """Each variable's ranking, then traces and paths of `most` decoders. `how` is the protocol."""
    if not ranking.has_scores:
        return [Section("Decoders", _failures(ranking))]
    sections = [_ranking_section(each, how) for each in ranking.by_variable]
    about: list[Item] = [_descriptions(ranking), _choices(ranking), *_failures(ranking)]
    sections.append(Section("Decoders", about))
    drawn = list(dict.fromkeys([*ranking.order[:most], ranking.best]))
    sections.append(_traces(ranking, drawn))
    folds = {d: ranking.first_fold(d) for d in drawn if d not in ranking.drifting}
    paths = [
        path_chart(label, fold.decoded, fold.truth)
        for label, fold in folds.items()
        if has_path(fold.truth) and has_path(fold.decoded)
    ]
    return [*sections, Section("Paths", paths)] if paths else sections


def terminal_tables(ranking: Ranking) -> list[Table | Facts]:
    """A ranking for each variable, the test of the first, the choices and the failures."""
    if not ranking.has_scores:
        return _failures(ranking)
    found: list[Table | Facts] = []
    for each in ranking.by_variable:
        found.append(ranking_table(each))
        if each.score.variable not in MOVEMENT:
            found += _channel_tables(each)
    return [*found, *_difference_tables(ranking), _choices(ranking), *_failures(ranking)]


def protocol(ranking: Ranking, split: str = "") -> str:
    """One sentence on how the scores came about. `split` says so if it was not by folds."""
    folds = ranking.outcomes[ranking.best].results
    width = float(folds[0].truth.bin_size) * 1000
    split = split or f"Cross-validated in {len(folds)} consecutive folds, never shuffled"
    return f"{split}: {counted(sum(len(fold.truth) for fold in folds), 'bin')} of {width:g} ms."


def verdict(ranking: Ranking) -> str:
    """Which decoder did best on each variable, and for the first how clearly."""
    others = [ranking.for_variable(name) for name in ranking.variables]
    sentences = [_best_score(ranking) + _significance(ranking)]
    return " ".join(sentences + [_best_score(each) for each in others if each is not ranking])


def _best_score(ranking: Ranking) -> str:
    best, score = ranking.best, ranking.score
    if ranking.drifts(best, score):
        return "The decoded position is summed from velocity, and drifts."
    scale_free = scale_free_score(ranking.variables[score.variable])
    value = _value(ranking, score)
    if score != scale_free and scale_free.metric == "r2":
        value += f" (R² {_value(ranking, scale_free)})"
    candidates = ranking.comparable
    held_out = "" if ranking.leakage(best).seen_in_training else "held-out "
    text = f"{best} has {'the best' if candidates[1:] else 'a'} {held_out}{score}"
    if best != candidates[0]:
        text += " of the decoders with the least leakage"
    text += f": {value}" if candidates[1:] else f" of {value}"
    own = ranking.scores.query("decoder == @best and variable == @score.variable")
    is_poor = own.query("metric == 'r2' and axis == 'all'")["value"].mean() < 0
    caveats = outlier_channels_note(own)
    if is_poor and not caveats:
        caveats = ["That is worse than always guessing the mean."]
    return " ".join([", ".join([text, *ranking.leakage(best).flags]) + ".", *caveats])


def _value(ranking: Ranking, score: Score) -> str:
    row = ranking.summary(score).loc[ranking.best]
    return with_its_unit(score.metric, row["mean"], row["unit"])


def _significance(ranking: Ranking) -> str:
    tests = ranking.sign_tests
    if tests is None or not ranking.comparable[1:]:
        return ""
    tests = tests[tests["against"].isin(ranking.comparable)]
    clear = ((tests["p_corrected"] < _SIGNIFICANCE_LEVEL) & (tests["wins"] > tests["losses"])).sum()
    # The corrected p-value of winning every pair
    smallest_p = 2 * 0.5 ** tests["n_groups"].max() * math.comb(len(ranking.order), 2)
    if not clear and smallest_p >= _SIGNIFICANCE_LEVEL:
        return " There is too little independent data to test the lead."
    if not clear:
        return f" The lead could be luck: no paired test has a corrected p < {_SIGNIFICANCE_LEVEL}."
    share = "all" if clear == len(tests) else f"{clear} of the"
    beaten = f"{share} {len(tests)} others" if len(tests) > 1 else tests["against"].iloc[0]
    return f" {ranking.best} beats {beaten} in a paired test (corrected p < {_SIGNIFICANCE_LEVEL})."


def ranking_table(ranking: Ranking, *, in_full: bool = False) -> Table:
    """One row for each decoder. `in_full` adds the spread of every R², and explains the scores."""
    marks, scores = _footnotes(ranking), _columns(ranking)
    labels = [d for d in ranking.order if d in ranking.summary(ranking.score).index]
    columns, rows = ["decoder"], [[marks.marked(label)] for label in labels]
    for score in scores:
        summary, is_main = ranking.summary(score), score == ranking.score
        columns.append(score_name(*score, summary["unit"].iloc[0]))
        has_chance = is_main and bool(summary["chance"].notna().any())
        if has_chance:
            columns.append("by chance")
        for label, row in zip(labels, rows, strict=True):
            cells = _cells(
                summary, label, score.metric, is_main or (in_full and score.metric == "r2")
            )
            cells = ["drifts", MISSING] if ranking.drifts(label, score) else cells
            row += cells if has_chance else cells[:1]
    title = f"Ranked by {ranking.score}" if len(rows) > 1 else "Scores"
    explained = [score.metric for score in scores if in_full or score.metric == "coverage"]
    notes = _ranking_notes(ranking, "by chance" in columns) + meanings(explained) + marks.notes
    return Table(title, columns, rows, notes, keys=labels)


def _columns(ranking: Ranking) -> list[Score]:
    name = ranking.score.variable
    usual = _MOVEMENT_SCORES if name in MOVEMENT else [Score(name, each) for each in READING_ORDER]
    if len(ranking.variables[name].channels) == 1:
        usual = [score for score in usual if score.metric != "variance_weighted_r2"]
    built_in = registry().built_in.provides["metrics"]
    added = [s for s in ranking.available if s.variable == name and s.metric not in built_in]
    wanted = dict.fromkeys([ranking.score, *usual, Score(name, "coverage"), *added])
    held = [score for score in wanted if score in ranking.available]
    return sorted(held, key=lambda score: score.variable != name)


def _cells(summary: pd.DataFrame, label: str, metric: str, with_spread: bool) -> list[str]:
    """A decoder's score, and its chance level."""
    if label not in summary.index:
        return [MISSING, MISSING]
    mean, spread, chance = summary.loc[label, ["mean", "sd", "chance"]]
    shown = [spread] if with_spread and not pd.isna(spread) else []
    return [score_text(metric, mean, *shown), score_text(metric, chance)]


def _ranking_notes(ranking: Ranking, has_chance: bool) -> list[str]:
    name, n_folds = ranking.score.variable, len(ranking.outcomes[ranking.best].results)
    notes = [f"Mean ± standard deviation over {n_folds} folds."] if n_folds > 1 else []
    if has_chance:
        notes.append("By chance is the same score with the spikes shifted in time, and refitted.")
    if ranking.drifting and name in MOVEMENT:
        notes.append(DRIFT_NOTE)
    own = ranking.scores[ranking.scores["variable"] == name]
    return notes + flat_note(name, flat_channels(own))


def _footnotes(ranking: Ranking) -> Footnotes:
    return Footnotes({label: ranking.leakage(label).flags for label in ranking.order})


def _channel_tables(ranking: Ranking) -> list[Table]:
    """Each decoder on each channel, if there are several. The longer list runs downwards."""
    variable = ranking.variables[ranking.score.variable]
    score, marks = scale_free_score(variable), _footnotes(ranking)
    rows = rows_of_score(ranking.scores, metric=score.metric, variable=score.variable)
    rows = rows[rows["axis"] != "all"]
    channels, labels, flat = rows["axis"].unique(), ranking.comparable, flat_channels(rows)
    if len(channels) < 2:
        return []
    means = rows.groupby(["decoder", "axis"])["value"].mean().unstack()
    cells = means.reindex(labels, columns=channels).map(partial(score_text, score.metric))
    cells = cells.rename(index=marks.marked, columns={c: f"{c} (nearly flat)" for c in flat})
    corner, keys = "decoder", labels
    if len(channels) > len(labels):
        cells, corner, keys = cells.T, "channel", []
    title = f"{score_name(*score, rows['unit'].iloc[0])}, channel by channel"
    body = [list(row) for row in cells.itertuples()]
    return [Table(title, [corner, *cells.columns], body, marks.notes, keys=keys)]


def _difference_tables(ranking: Ranking) -> list[Table]:
    """The best decoder against each other one, if there is any: by how much, and how surely."""
    tests, marks = ranking.sign_tests, _footnotes(ranking)
    if tests is None or not tests["against"].isin(ranking.comparable).any():
        return []
    tests = tests[tests["against"].isin(ranking.comparable)]
    pairs = _what_is_paired(ranking.first_fold(ranking.best).truth)
    better = (
        "above" if look_up("metrics", ranking.tested_score.metric).higher_is_better else "below"
    )
    unit = spell_unit(tests["unit"].iloc[0])
    method = (
        f"The difference is in {ranking.tested_score}: {better} 0, {ranking.best} is better. It is "
        f"the mean over the scored {pairs}, weighted by length. Neighbouring ones may be "
        "correlated, so the wins and losses count as a smaller effective n. p is from the "
        "two-sided sign test at that n, and is corrected for all pairs of decoders by Holm's "
        "method."
    )
    columns = ["against", "difference" + (unit and f" ({unit})"), "95% interval"]
    return [
        Table(
            f"{marks.marked(ranking.best)} against the others",
            [*columns, "wins", "losses", "effective n", "p", "corrected p"],
            [[marks.marked(test.against), *_test_cells(test)] for test in tests.itertuples()],
            [method, *_test_notes(tests), *marks.notes],
            keys=tests["against"].tolist(),
        )
    ]


def _what_is_paired(truth: Binned) -> str:
    """What the sign test pairs."""
    trials = whole_trials(truth).tolist()
    if trials in ([], [[0, len(truth)]]):
        return f"blocks of about {BLOCK_SECONDS:g} s"
    return "stretches" if trials == spans(truth.lengths).tolist() else "trials"


def _test_cells(test: Any) -> list[str]:
    low, high = number(test.difference_low), number(test.difference_high)
    interval = MISSING if pd.isna(test.difference_low) else f"{low} to {high}"
    tally = [str(test.wins), str(test.losses), str(test.n_groups)]
    return [
        number(test.difference),
        interval,
        *tally,
        *map(p_value, (test.p_value, test.p_corrected)),
    ]


def _test_notes(tests: pd.DataFrame) -> list[str]:
    """The notes of the sign tests, but for those that only repeat the effective n."""
    is_scaled = tests["p_value"].notna() & tests.eval("n_groups < wins + losses + ties")
    noted = tests[(tests["note"] != "") & ~is_scaled].groupby("note", sort=False)["against"]
    return [f"Against {', '.join(labels)}: {note}" for note, labels in noted]


def _descriptions(ranking: Ranking) -> Facts:
    """The first line of each decoder's own documentation."""
    classes = registry().get("decoders")
    names = dict.fromkeys(ranking.first_fold(label).decoded.decoder for label in ranking.order)
    texts = {name: classes[name].__doc__ or "" for name in names if name in classes}
    lines = {name: text.strip().partition("\n")[0].replace("`", "") for name, text in texts.items()}
    return Facts("What each decoder is", {name: line for name, line in lines.items() if line})


def _choices(ranking: Ranking) -> Facts:
    """What each fit settled on, such as its lag. Where folds chose differently, each choice."""
    chosen = {label: _chosen(ranking.outcomes[label].results) for label in ranking.order}
    units = {own.get("units", "") for own in chosen.values()}
    if len(chosen) > 1 and len(units) == 1 and all(units):
        chosen = {"every decoder": {"units": units.pop()}} | {
            label: {name: text for name, text in own.items() if name != "units"}
            for label, own in chosen.items()
        }
    return Facts("What each decoder chose", {label: _lines(own) for label, own in chosen.items()})


def _chosen(folds: list[FoldResult]) -> dict[str, str]:
    """The folds' choices, the most frequent first. If they are long or many, the first fold's."""
    found = {}
    for name, own in pd.DataFrame([fold.description for fold in folds]).items():
        values = own.dropna().astype(str).value_counts().index.tolist()
        if values[1:] and (len(values) > _MOST_CHOICES or max(map(len, values)) > _SHORT):
            values = [f"{own.dropna().iloc[0]} (first fold)"]
        if name not in _NOT_CHOSEN and "validation" not in name:
            found[name] = " or ".join(values)
    return found


def _lines(chosen: dict[str, str]) -> str:
    """The short choices in one line, and each long one in its own."""
    short = "; ".join(f"{name}: {text}" for name, text in chosen.items() if len(text) <= 2 * _SHORT)
    long = [f"{name}: {text}" for name, text in chosen.items() if len(text) > 2 * _SHORT]
    return "\n".join(filter(None, [short, *long])) or MISSING


def _failures(ranking: Ranking) -> list[Table | Facts]:
    return [Facts("Failed", ranking.failures)] if ranking.failures else []


def _ranking_section(ranking: Ranking, how: str) -> Section:
    name = ranking.score.variable
    items: list[Item] = [how, ranking_table(ranking, in_full=True)]
    items += [_score_chart(ranking, score) for score in _scores_to_chart(ranking)]
    shown = [each for each in ranking.variables if each in MOVEMENT] if name in MOVEMENT else [name]
    by_channel = [table for each in shown for table in _channel_tables(ranking.for_variable(each))]
    if by_channel and name not in MOVEMENT:
        items.append(_channel_chart(ranking))
    items += [*by_channel, *_difference_tables(ranking)]
    return Section(f"Scores of {'movement' if name in MOVEMENT else name}", items)


def _scores_to_chart(ranking: Ranking) -> list[Score]:
    """The ranking score, and for movement the R² of its other variable."""
    name, others = ranking.score.variable, []
    if name in MOVEMENT and ranking.drifting < set(ranking.order):
        others = [scale_free_score(v) for n, v in ranking.variables.items() if n in MOVEMENT]
    return [ranking.score, *(score for score in others if score.variable != name)]


def _score_chart(ranking: Ranking, score: Score) -> Chart:
    fair = [label for label in ranking.order if not ranking.drifts(label, score)]
    table = ranking.scores[ranking.scores["decoder"].isin(fair or ranking.order)]
    caption = f"The {score} of each decoder, best first."
    if len(ranking.outcomes[ranking.best].results) > 1:
        caption += " Dots are means, ticks single folds and bars one standard deviation."
    return Chart(
        "-".join(score),
        caption,
        (NARROW, 0.9 + 0.34 * len(ranking.order)),
        lambda figure: plots.plot_scores(table, **score._asdict(), ax=figure.subplots()),
    )


def _channel_chart(ranking: Ranking) -> Chart:
    variable = ranking.variables[ranking.score.variable]
    score, labels = scale_free_score(variable), ranking.comparable[:MOST_DRAWN]
    table = ranking.scores[ranking.scores["decoder"].isin(labels)]
    width = NARROW if len(variable.channels) <= 2 * len(labels) + 4 else WIDE
    return Chart(
        f"{variable.name}-channels",
        f"The {score} of each channel.",
        (width, 1.2 + 0.1 * len(labels) + 0.3 * len(variable.channels)),
        lambda figure: plots.plot_channel_scores(table, **score._asdict(), ax=figure.subplots()),
    )


def _traces(ranking: Ranking, drawn: list[str]) -> Section:
    items: list[Item] = ["From the start of the scored data. Open a decoder to see its own."]
    for label in drawn:
        fold = ranking.first_fold(label)
        own: list[Item] = [
            *estimate_charts(label, fold.decoded, fold.truth),
            Facts("The fit", fold.description),
        ]
        items.append(Section(label, own, folded=label != ranking.best))
    if len(ranking.order) > len(drawn):
        items.append(f"This shows the best {len(drawn)} of {len(ranking.order)} decoders.")
    return Section("Traces", items)
