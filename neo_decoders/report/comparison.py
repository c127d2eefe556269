"""The sections of the page that compare decoders on one recording."""

from pathlib import Path

from neo_decoders.plots.names import score_name
from neo_decoders.report.charts import movement_charts, path_chart, score_charts
from neo_decoders.report.content import Facts, Item, Section, counted
from neo_decoders.report.standings import Standings

MOST_DRAWN = 12
"""The decoders whose traces a page shows: a sweep may have hundreds."""


def protocol(standings: Standings, test: Path | None) -> str:
    """One sentence on how the scores came about."""
    folds = standings.outcomes[standings.best].results
    width = float(folds[0].truth.bin_size) * 1000
    bins = f"{counted(sum(len(fold.truth) for fold in folds), 'bin')} of {width:g} ms"
    if test is not None:
        return f"Fitted on all of this recording, and scored on {test}: {bins}."
    return f"Cross-validated in {len(folds)} consecutive folds, never shuffled: {bins}."


def verdict(standings: Standings) -> str:
    """One sentence on which decoder did best, and how clearly."""
    told = standings.first_fold(standings.best).decoded.used_truth
    text = f"{standings.best} has the best held-out {score_name(*standings.score)}"
    if standings.best != standings.ranked[0]:
        text += " of the decoders that were told the least of the real movement"
    text += f", given the {told}." if told else "."
    if standings.against_best is not None:
        tests = standings.against_best
        clear = ((tests["p_value"] < 0.05) & (tests["wins"] > tests["losses"])).sum()
        text += f" In the paired sign test it beats {clear} of {len(tests)} others at p < 0.05."
    return text


def comparison_sections(standings: Standings, how: str) -> list[Section]:
    """The ranking, then each decoder's traces and path. `how` states the protocol."""
    ranking, *others = standings.tables(every_spread=True)
    if not standings.has_scores:
        return [Section("Decoders", [ranking])]
    drawn = {label: standings.first_fold(label) for label in standings.ranked[:MOST_DRAWN]}
    traces: list[Item] = ["From the start of the held-out data. Open a decoder to see its own."]
    traces += [
        Section(
            label,
            [*movement_charts(label, fold.decoded, fold.truth), Facts("The fit", fold.description)],
            folded=label != standings.best,
        )
        for label, fold in drawn.items()
    ]
    if len(standings.ranked) > MOST_DRAWN:
        traces.append(f"Only the best {MOST_DRAWN} decoders are drawn.")
    sections = [
        Section("Decoders", [how, ranking, *score_charts(standings), *others]),
        Section("Traces", traces),
    ]
    truth = standings.first_fold(standings.best).truth
    if truth.position is not None and truth.position.shape[1] > 1:
        paths = [path_chart(label, fold.decoded, fold.truth) for label, fold in drawn.items()]
        sections.append(Section("Paths", paths))
    return sections
