"""The sections of the page that compare decoders on one recording.

The tables of a comparison: ranking, channels, differences, and what each decoder chose.
"""

import math
from functools import partial
from typing import Any

import pandas as pd

from neo_decoders import plots
from neo_decoders.data.binned import Binned
from neo_decoders.data.timeline import spans
from neo_decoders.data.variables import MOVEMENT
from neo_decoders.evaluation.pieces import FoldResult
from neo_decoders.evaluation.scoring import BLOCK_SECONDS
from neo_decoders.plots.estimates import has_path
from neo_decoders.plots.names import SEEN, score_name, spell_unit
from neo_decoders.plots.ranking import score_rows
from neo_decoders.plots.scores import flat_channels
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
    score_text,
    swamping_note,
    with_its_unit,
)
from neo_decoders.report.standings import Score, Standings, plainest_score

_OF_MOVEMENT = [
    Score("position", "angular_error"),
    Score("position", "mse"),
    Score("position", "r2"),
    Score("position", "correlation"),
    Score("velocity", "r2"),
    Score("velocity", "angular_error"),
]
_NO_CHOICES = ["bin size", "variables", "fitted on"]
_MOST_CHOICES = 3
_SHORT = 20  # letters


def terminal_tables(standings: Standings) -> list[Table | Facts]:
    """A ranking for each variable, the test of the first, the choices and the failures."""
    if not standings.has_scores:
        return failures(standings)
    found: list[Table | Facts] = []
    for each in standings.by_each:
        found.append(ranking_table(each))
        if each.score.variable not in MOVEMENT:
            found += channel_tables(each)
    return [*found, *difference_tables(standings), choices(standings), *failures(standings)]


def failures(standings: Standings) -> list[Table | Facts]:
    return [Facts("Failed", standings.failures)] if standings.failures else []


def ranking_table(standings: Standings, *, in_full: bool = False) -> Table:
    """A row a decoder. `in_full` gives every R² its spread too, and says what each score means."""
    marks, scores = footnotes(standings), _columns(standings)
    labels = [d for d in standings.ranked if d in standings.ranking(standings.score).index]
    columns, rows = ["decoder"], [[marks.marked(label)] for label in labels]
    for score in scores:
        ranking, is_main = standings.ranking(score), score == standings.score
        columns.append(score_name(*score, ranking["unit"].iloc[0]))
        has_chance = is_main and bool(ranking["chance"].notna().any())
        columns += ["by chance"] * has_chance
        for label, row in zip(labels, rows, strict=True):
            cells = _cells(
                ranking, label, score.metric, is_main or (in_full and score.metric == "r2")
            )
            cells = ["drifts", MISSING] if standings.drifts(label, score) else cells
            row += cells[: 1 + has_chance]
    title = f"Ranked by {standings.score}" if len(rows) > 1 else "Scores"
    explained = [score.metric for score in scores if in_full or score.metric == "coverage"]
    notes = _ranking_notes(standings, "by chance" in columns) + meanings(explained) + marks.notes
    return Table(title, columns, rows, notes, keys=labels)


def footnotes(standings: Standings) -> Footnotes:
    return Footnotes({label: standings.advantages(label) for label in standings.ranked})


def _columns(standings: Standings) -> list[Score]:
    name = standings.score.variable
    usual = _OF_MOVEMENT if name in MOVEMENT else [Score(name, each) for each in READING_ORDER]
    if len(standings.variables[name].channels) == 1:
        usual = [score for score in usual if score.metric != "variance_weighted_r2"]
    built_in = registry().built_in.provides["metrics"]
    added = [s for s in standings.held if s.variable == name and s.metric not in built_in]
    wanted = dict.fromkeys([standings.score, *usual, Score(name, "coverage"), *added])
    held = [score for score in wanted if score in standings.held]
    return sorted(held, key=lambda score: score.variable != name)


def _cells(ranking: pd.DataFrame, label: str, metric: str, with_spread: bool) -> list[str]:
    """A decoder's score, and its chance level."""
    if label not in ranking.index:
        return [MISSING, MISSING]
    mean, spread, chance = ranking.loc[label, ["mean", "sd", "chance"]]
    shown = [spread] if with_spread and not pd.isna(spread) else []
    return [score_text(metric, mean, *shown), score_text(metric, chance)]


def _ranking_notes(standings: Standings, has_chance: bool) -> list[str]:
    name, n_folds = standings.score.variable, len(standings.outcomes[standings.best].results)
    notes = [f"Mean ± standard deviation over {n_folds} folds."] * (n_folds > 1)
    if has_chance:
        notes.append("By chance is the same score with the spikes shifted in time, and refitted.")
    if standings.drifting and name in MOVEMENT:
        notes.append(DRIFT_NOTE)
    own = standings.scores[standings.scores["variable"] == name]
    return notes + flat_note(name, flat_channels(own))


def channel_tables(standings: Standings) -> list[Table]:
    """Each decoder on each channel, if there are several. The longer list runs downwards."""
    variable = standings.variables[standings.score.variable]
    score, marks = plainest_score(variable), footnotes(standings)
    rows = score_rows(standings.scores, metric=score.metric, variable=score.variable)
    rows = rows[rows["axis"] != "all"]
    channels, labels, flat = rows["axis"].unique(), standings.contenders, flat_channels(rows)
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


def difference_tables(standings: Standings) -> list[Table]:
    """The best decoder against each other one, if there is any: by how much, and how surely."""
    tests, marks = standings.against_best, footnotes(standings)
    if tests is None or not tests["against"].isin(standings.contenders).any():
        return []
    tests = tests[tests["against"].isin(standings.contenders)]
    pairs = _paired(standings.first_fold(standings.best).truth)
    better = "above" if look_up("metrics", standings.tested.metric).higher_is_better else "below"
    unit = spell_unit(tests["unit"].iloc[0])
    method = (
        f"The difference is in {standings.tested}: {better} 0, {standings.best} is better. It is "
        f"the mean over the scored {pairs}, weighted by length. Neighbours may be alike, so the "
        "wins and losses are worth fewer independent pairs. p is from the two-sided sign test of "
        "those, and is corrected for all pairs of decoders by Holm's method."
    )
    columns = ["against", "difference" + (unit and f" ({unit})"), "95% interval"]
    return [
        Table(
            f"{marks.marked(standings.best)} against the others",
            [*columns, "wins", "losses", "worth", "p", "corrected p"],
            [[marks.marked(test.against), *_test_cells(test)] for test in tests.itertuples()],
            [method, *_test_notes(tests), *marks.notes],
            keys=tests["against"].tolist(),
        )
    ]


def _paired(truth: Binned) -> str:
    """What the sign test pairs."""
    if truth.trials.tolist() in ([], [[0, len(truth)]]):
        return f"blocks of about {BLOCK_SECONDS:g} s"
    return "stretches" if truth.trials.tolist() == spans(truth.lengths).tolist() else "trials"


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
    """The notes that say more than the column of what the pairs are worth."""
    is_scaled = tests["p_value"].notna() & tests.eval("n_groups < wins + losses + ties")
    noted = tests[(tests["note"] != "") & ~is_scaled].groupby("note", sort=False)["against"]
    return [f"Against {', '.join(labels)}: {note}" for note, labels in noted]


def choices(standings: Standings) -> Facts:
    """What each fit settled on, such as its lag. Where folds chose differently, each choice."""
    chosen = {label: _chosen(standings.outcomes[label].results) for label in standings.ranked}
    units = {own.get("units", "") for own in chosen.values()}
    if len(chosen) > 1 and len(units) == 1 and all(units):
        chosen = {"every decoder": {"units": units.pop()}} | {
            label: {name: text for name, text in own.items() if name != "units"}
            for label, own in chosen.items()
        }
    return Facts("What each decoder chose", {label: _lines(own) for label, own in chosen.items()})


def _chosen(folds: list[FoldResult]) -> dict[str, str]:
    """The commonest choice first. Of long or many, only the first fold's."""
    found = {}
    for name, own in pd.DataFrame([fold.description for fold in folds]).items():
        values = own.dropna().astype(str).value_counts().index.tolist()
        if values[1:] and (len(values) > _MOST_CHOICES or max(map(len, values)) > _SHORT):
            values = [f"{own.dropna().iloc[0]} (first fold)"]
        if name not in _NO_CHOICES and "validation" not in name:
            found[name] = " or ".join(values)
    return found


def _lines(chosen: dict[str, str]) -> str:
    """The short choices in one line, and each long one in its own."""
    short = "; ".join(f"{name}: {text}" for name, text in chosen.items() if len(text) <= 2 * _SHORT)
    long = [f"{name}: {text}" for name, text in chosen.items() if len(text) > 2 * _SHORT]
    return "\n".join(filter(None, [short, *long])) or MISSING


MOST_DRAWN = 12
"""The decoders whose traces a page shows: a sweep may have hundreds."""

_LEVEL = 0.05


def protocol(standings: Standings, split: str = "") -> str:
    """One sentence on how the scores came about. `split` says so if it was not by folds."""
    folds = standings.outcomes[standings.best].results
    width = float(folds[0].truth.bin_size) * 1000
    split = split or f"Cross-validated in {len(folds)} consecutive folds, never shuffled"
    return f"{split}: {counted(sum(len(fold.truth) for fold in folds), 'bin')} of {width:g} ms."


def verdict(standings: Standings) -> str:
    """Which decoder did best on each variable, and for the first how clearly."""
    others = [standings.by(name) for name in standings.variables]
    findings = [_finding(standings) + _clarity(standings)]
    return " ".join(findings + [_finding(each) for each in others if each is not standings])


def _finding(standings: Standings) -> str:
    best, score = standings.best, standings.score
    if standings.drifts(best, score):
        return "The decoded position is summed from velocity, and drifts."
    plainest = plainest_score(standings.variables[score.variable])
    value = _value(standings, score)
    value += f" (R² {_value(standings, plainest)})" * (score != plainest and plainest[1] == "r2")
    rivals = standings.contenders
    held_out = "" if SEEN in standings.advantages(best) else "held-out "
    text = f"{best} has {'the best' if rivals[1:] else 'a'} {held_out}{score}"
    if best != rivals[0]:
        text += " of the decoders that had the least help"
    text += f": {value}" if rivals[1:] else f" of {value}"
    own = standings.scores.query("decoder == @best and variable == @score.variable")
    is_poor = own.query("metric == 'r2' and axis == 'all'")["value"].mean() < 0
    caveats = swamping_note(own) or ["That is worse than always guessing the mean."] * bool(is_poor)
    return " ".join([", ".join([text, *standings.advantages(best)]) + ".", *caveats])


def _value(standings: Standings, score: Score) -> str:
    row = standings.ranking(score).loc[standings.best]
    return with_its_unit(score.metric, row["mean"], row["unit"])


def _clarity(standings: Standings) -> str:
    tests = standings.against_best
    if tests is None or not standings.contenders[1:]:
        return ""
    tests = tests[tests["against"].isin(standings.contenders)]
    clear = ((tests["p_corrected"] < _LEVEL) & (tests["wins"] > tests["losses"])).sum()
    clean_sweep = 2 * 0.5 ** tests["n_groups"].max() * math.comb(len(standings.ranked), 2)
    if not clear and clean_sweep >= _LEVEL:
        return " There is too little independent data to test the lead."
    if not clear:
        return f" The lead could be luck: no paired test has a corrected p < {_LEVEL}."
    share = "all" if clear == len(tests) else f"{clear} of the"
    beaten = f"{share} {len(tests)} others" if len(tests) > 1 else tests["against"].iloc[0]
    return f" {standings.best} beats {beaten} in a paired test (corrected p < {_LEVEL})."


def comparison_sections(standings: Standings, how: str, most: int = MOST_DRAWN) -> list[Section]:
    """A ranking a variable, then the traces and paths of `most` decoders. `how` is the protocol."""
    if not standings.has_scores:
        return [Section("Decoders", failures(standings))]
    sections = [_ranking_section(each, how) for each in standings.by_each]
    about: list[Item] = [_kinds(standings), choices(standings), *failures(standings)]
    sections.append(Section("Decoders", about))
    drawn = list(dict.fromkeys([*standings.ranked[:most], standings.best]))
    sections.append(_traces(standings, drawn))
    folds = {d: standings.first_fold(d) for d in drawn if d not in standings.drifting}
    paths = [
        path_chart(label, fold.decoded, fold.truth)
        for label, fold in folds.items()
        if has_path(fold.truth) and has_path(fold.decoded)
    ]
    return sections + [Section("Paths", paths)] * bool(paths)


def _kinds(standings: Standings) -> Facts:
    """The first line of each decoder's own documentation."""
    classes = registry().get("decoders")
    names = dict.fromkeys(standings.first_fold(label).decoded.decoder for label in standings.ranked)
    texts = {name: classes[name].__doc__ or "" for name in names if name in classes}
    lines = {name: text.strip().partition("\n")[0].replace("`", "") for name, text in texts.items()}
    return Facts("What each decoder is", {name: line for name, line in lines.items() if line})


def _ranking_section(standings: Standings, how: str) -> Section:
    name = standings.score.variable
    items: list[Item] = [how, ranking_table(standings, in_full=True)]
    items += [_score_chart(standings, score) for score in _charted(standings)]
    shown = (
        [each for each in standings.variables if each in MOVEMENT] if name in MOVEMENT else [name]
    )
    by_channel = [table for each in shown for table in channel_tables(standings.by(each))]
    if by_channel and name not in MOVEMENT:
        items.append(_channel_chart(standings))
    items += [*by_channel, *difference_tables(standings)]
    return Section(f"Scores of {'movement' if name in MOVEMENT else name}", items)


def _charted(standings: Standings) -> list[Score]:
    """The ranking score, and for movement the R² of its other variable."""
    name, others = standings.score.variable, []
    if name in MOVEMENT and standings.drifting < set(standings.ranked):
        others = [plainest_score(v) for n, v in standings.variables.items() if n in MOVEMENT]
    return [standings.score, *(score for score in others if score.variable != name)]


def _score_chart(standings: Standings, score: Score) -> Chart:
    fair = [label for label in standings.ranked if not standings.drifts(label, score)]
    table = standings.scores[standings.scores["decoder"].isin(fair or standings.ranked)]
    folds = len(standings.outcomes[standings.best].results) > 1
    return Chart(
        "-".join(score),
        f"The {score} of each decoder, best first."
        + " Dots are means, ticks single folds and bars one standard deviation." * folds,
        (NARROW, 0.9 + 0.34 * len(standings.ranked)),
        lambda figure: plots.plot_scores(table, **score._asdict(), ax=figure.subplots()),
    )


def _channel_chart(standings: Standings) -> Chart:
    variable = standings.variables[standings.score.variable]
    score, labels = plainest_score(variable), standings.contenders[:MOST_DRAWN]
    table = standings.scores[standings.scores["decoder"].isin(labels)]
    width = NARROW if len(variable.channels) <= 2 * len(labels) + 4 else WIDE
    return Chart(
        f"{variable.name}-channels",
        f"The {score} of each channel.",
        (width, 1.2 + 0.1 * len(labels) + 0.3 * len(variable.channels)),
        lambda figure: plots.plot_channel_scores(table, **score._asdict(), ax=figure.subplots()),
    )


def _traces(standings: Standings, drawn: list[str]) -> Section:
    items: list[Item] = ["From the start of the scored data. Open a decoder to see its own."]
    for label in drawn:
        fold = standings.first_fold(label)
        own: list[Item] = [
            *estimate_charts(label, fold.decoded, fold.truth),
            Facts("The fit", fold.description),
        ]
        items.append(Section(label, own, folded=label != standings.best))
    if len(standings.ranked) > len(drawn):
        items.append(f"This shows the best {len(drawn)} of {len(standings.ranked)} decoders.")
    return Section("Traces", items)
