"""Scores as text: the tables of one estimate, and the digits and footnotes of any score."""

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from neo_decoders.evaluation.leakage import leakage
from neo_decoders.evaluation.ranking import (
    flat_channels,
)
from neo_decoders.messages import listing
from neo_decoders.plots.labels import (
    score_name,
    spell_unit,
)
from neo_decoders.report.content import MISSING, Table, fixed, precision

READING_ORDER = ("angular_error", "r2", "variance_weighted_r2", "correlation", "mse")
DRIFT_NOTE = (
    "A decoder of velocity alone finds position by summing, so its errors pile up: it drifts. "
    "Judge it by velocity, or give --initial true, which resets it at each trial's start."
)

_PATTERNS = dict.fromkeys(["r2", "variance_weighted_r2", "correlation"], ".3f")
_PATTERNS |= {"angular_error": ".1f", "coverage": ".1%"}
_MEANINGS = {
    "mse": "MSE is the mean squared error, summed over the channels.",
    "r2": "R² is the share of variance explained, averaged over the channels: 1 is perfect, 0 is "
    "as good as always guessing the mean, and below 0 is worse.",
    "variance_weighted_r2": "Weighted R² counts each channel by its variance.",
    "correlation": "r is the correlation of decoded and true values.",
    "angular_error": "An error in degrees is the mean angle between the decoded and the true "
    "direction; guessing gives 90°.",
    "coverage": "Coverage is the share of bins inside the decoder's own 95% interval.",
}
# How far below the median channel's R² a channel is named. By hand: ordinary poor ones stay within.
_FAR_BELOW = 2.0
_MARKS = "*†‡§¶"


def estimate_tables(scores: pd.DataFrame, unadapted: pd.DataFrame | None = None) -> list[Table]:
    """A table for each variable, from that of `score` and any from before the decoder adapted."""
    return [_table(name, scores, unadapted) for name in scores["variable"].unique()]


def _table(variable: str, scores: pd.DataFrame, unadapted: pd.DataFrame | None) -> Table:
    own = scores[scores["variable"] == variable]
    channels = [axis for axis in own["axis"].unique() if axis != "all"]
    if len(channels) < 2:
        own, channels = own[own["metric"] != "variance_weighted_r2"], []
    units, flat = dict(zip(own["metric"], own["unit"], strict=True)), flat_channels(own)
    units = {metric: units[metric] for metric in (*READING_ORDER, *units) if metric in units}

    def row(label: str, table: pd.DataFrame, axis: str = "all", column: str = "value") -> list[str]:
        rows = table[(table["variable"] == variable) & (table["axis"] == axis)]
        values = dict(zip(rows["metric"], rows[column], strict=True))
        return [label, *(score_text(m, values[m]) if m in values else MISSING for m in units)]

    rows = [
        row("all", own),
        *(row(f"{c} (nearly flat)" if c in flat else c, own, c) for c in channels),
    ]
    if "chance" in own:
        rows.append(row("all, by chance", own, column="chance"))
    if unadapted is not None:
        rows.append(row("all, without adapting", unadapted))
    notes = [_sentence(each) for each in leakage(own).flags]
    notes += [DRIFT_NOTE] if own["drifts"].any() else outlier_channels_note(own)
    notes += flat_note(variable, flat)
    columns = [score_name(variable, metric, unit) for metric, unit in units.items()]
    return Table(f"Scores of {variable}", ["channel", *columns], rows, notes)


def score_text(metric: str, value: float, *spread: float) -> str:
    """A score with the digits that suit it, and any spread after a ± with as many."""
    pattern = _PATTERNS.get(metric) or precision(value)
    if metric.endswith("r2") and value <= -10:
        pattern = precision(value)
    return " ± ".join(fixed(each, pattern) for each in (value, *spread))


def with_its_unit(metric: str, value: float, unit: str) -> str:
    """``17.2°``, ``4.30 cm²``."""
    space = "" if unit in ("", "deg") else " "
    return score_text(metric, value) + space + spell_unit(unit)


def meanings(metrics: Iterable[str]) -> list[str]:
    """One note that explains the built-in ones among `metrics`."""
    note = " ".join(_MEANINGS[name] for name in dict.fromkeys(metrics) if name in _MEANINGS)
    return [note] if note else []


def flat_note(variable: str, channels: Sequence[str]) -> list[str]:
    """A note that names the nearly flat channels, if there are any."""
    if not channels:
        return []
    return [
        f"Nearly flat in {variable}: {listing(channels)}. Where a channel has almost no variance "
        "to explain, it is left out of the mean over channels."
    ]


def outlier_channels_note(rows: pd.DataFrame) -> list[str]:
    """From one decoder's scores of one variable: the channels that drag its mean R² far down."""
    rows = rows[(rows["metric"] == "r2") & (rows["axis"] != "all") & (rows["note"] == "")]
    means = rows.groupby("axis", sort=False)["value"].mean()
    worst = means[means < means.median() - _FAR_BELOW]
    if worst.empty:
        return []
    named = listing(f"{channel} ({score_text('r2', value)})" for channel, value in worst.items())
    return [f"The mean R² is dragged down by {named}; the median channel has {means.median():.3f}."]


class Footnotes:
    """A footnote for each leakage flag that some decoder has, and the marks that refer to them."""

    def __init__(self, flags: Mapping[str, Sequence[str]]) -> None:
        self._flags = flags
        kinds = sorted({kind for own in flags.values() for kind in own})
        self._marks = dict(zip(kinds, _MARKS, strict=False))

    def marked(self, label: str) -> str:
        return f"{label} {''.join(self._marks[kind] for kind in self._flags[label])}".rstrip()

    @property
    def notes(self) -> list[str]:
        return [f"{mark} {_sentence(kind)}" for kind, mark in self._marks.items()]


def _sentence(words: str) -> str:
    """`words` with a capital and a full stop."""
    return f"{words[:1].upper()}{words[1:]}."
