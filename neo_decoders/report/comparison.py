"""The sections of the page that compare decoders on one recording."""

import math

from neo_decoders import plots
from neo_decoders.data.variables import MOVEMENT
from neo_decoders.plots.names import SEEN
from neo_decoders.plots.paths import has_path
from neo_decoders.registry.discovery import registry
from neo_decoders.report import ranking_tables as tables
from neo_decoders.report.charts import NARROW, WIDE, estimate_charts, path_chart
from neo_decoders.report.content import Chart, Facts, Item, Section, counted
from neo_decoders.report.score_text import swamping_note, with_its_unit
from neo_decoders.report.standings import Score, Standings, plainest_score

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
        return [Section("Decoders", tables.failures(standings))]
    sections = [_ranking_section(each, how) for each in standings.by_each]
    about: list[Item] = [_kinds(standings), tables.choices(standings), *tables.failures(standings)]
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
    items: list[Item] = [how, tables.ranking_table(standings, in_full=True)]
    items += [_score_chart(standings, score) for score in _charted(standings)]
    shown = (
        [each for each in standings.variables if each in MOVEMENT] if name in MOVEMENT else [name]
    )
    by_channel = [table for each in shown for table in tables.channel_tables(standings.by(each))]
    if by_channel and name not in MOVEMENT:
        items.append(_channel_chart(standings))
    items += [*by_channel, *tables.difference_tables(standings)]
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
