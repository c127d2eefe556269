"""The labels of scores, units, estimates and sessions, alike in figures and tables."""

import os
import re
from collections.abc import Iterable
from itertools import takewhile
from pathlib import Path
from typing import Any

import quantities as pq

from neo_decoders.evaluation.leakage import leakage
from neo_decoders.evaluation.ranking import Score
from neo_decoders.messages import printable

_WITHOUT_A_UNIT = {"dimensionless": "a.u.", "1/s": "a.u./s", "1/s²": "a.u./s²"}


def escape(text: object) -> str:
    """Users' text, safe from Matplotlib's mathtext and its hiding of labels that start with _."""
    escaped = printable(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def with_unit(label: str, values: pq.Quantity) -> str:
    """An axis label with the unit of `values`."""
    unit = values.dimensionality.unicode
    return f"{label} ({_WITHOUT_A_UNIT.get(unit, unit)})"


def score_name(variable: str, metric: str, unit: str = "") -> str:
    """A score as people write it: ``velocity R²``, or with its unit ``position MSE (cm²)``."""
    name = str(Score(variable, metric))
    return f"{name} ({spell_unit(unit)})" if unit else name


def spell_unit(unit: str) -> str:
    """A table's unit as people write it: ``cm²/s²``."""
    return "°" if unit == "deg" else unit.replace("**2", "²").replace("**3", "³")


def line_label(name: str, estimate: Any) -> str:
    """The label by which a program finds an estimate's line: the decoder, and what it was told."""
    return escape(f"{name}, given the {estimate.used_truth}" if estimate.used_truth else name)


def legend_label(name: str, estimate: Any) -> str:
    """A decoder's name, followed by its leakage flags."""
    return escape(", ".join([name, *leakage(estimate).flags]))


def session_names(recordings: Iterable[object]) -> list[str]:
    """Paths without the folders, first words and last words that they all share."""
    names = [str(each) for each in recordings]
    if len(names) < 2 or not all(Path(name).suffix or os.sep in name for name in names):
        return [Path(name).name for name in names]
    words = [re.split(r"(?<=[/\\_])|(?=[/\\_.])", name) for name in names]
    first = _n_shared(words)
    last = _n_shared([each[first:][::-1] for each in words])
    short = ["".join(each[first : len(each) - last]) for each in words]
    return short if all(short) else names


def _n_shared(words: list[list[str]]) -> int:
    """How many words at the start are the same in all the lists."""
    return len(list(takewhile(lambda own: len(set(own)) == 1, zip(*words, strict=False))))
