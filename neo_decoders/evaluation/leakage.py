"""Leakage: what an estimate knew that live decoding of new data would not.

Figures, reports and tests ask `leakage`, and never read the words in ``used_truth`` themselves.
"""

from typing import Any, NamedTuple

from neo_decoders.data.decoded import TRUE_LABELS, TRUE_START

SMOOTHED = "smoothed with later spikes"
SEEN = "not held out from training"

_SEPARATOR = ", "  # between the kinds of truth in `used_truth`


class Leakage(NamedTuple):
    """The attributes of a `Decoded`, and columns of its scores, that have these names."""

    used_truth: str
    smoothed: bool
    seen_in_training: bool

    @property
    def true_start(self) -> bool:
        """Whether the decoder was reset to the true state at each trial's start."""
        return TRUE_START in self.used_truth.split(_SEPARATOR)

    @property
    def true_labels(self) -> bool:
        """Whether the decoder was told the true epoch of each bin."""
        return TRUE_LABELS in self.used_truth.split(_SEPARATOR)

    @property
    def severity(self) -> tuple[int, bool, bool]:
        """A key that sorts the least leakage first. Labels, given in every bin, outweigh starts."""
        return len(self.flags), self.true_labels, self.true_start

    @property
    def flags(self) -> list[str]:
        """A phrase for each kind of leakage, for legends and footnotes."""
        phrases = (f"given the {self.used_truth}", SMOOTHED, SEEN)
        return [phrase for phrase, holds in zip(phrases, self, strict=True) if holds]


def leakage(source: Any) -> Leakage:
    """The leakage of an estimate, or of its scores.

    Parameters
    ----------
    source
        A `Decoded`, a row of a table of scores, or such a table. A table has whatever leakage any
        of its rows has. A column that it lacks, or an empty cell, counts as none.
    """
    if not hasattr(source, "columns"):
        # A table that was saved as CSV and read again has NaN in place of empty text.
        truth = source.used_truth if isinstance(source.used_truth, str) else ""
        return Leakage(truth, bool(source.smoothed), bool(source.seen_in_training))
    texts = source["used_truth"].dropna().unique() if "used_truth" in source else ()
    kinds = dict.fromkeys(kind for text in texts if text for kind in text.split(_SEPARATOR))
    smoothed, seen = (any_row(source, flag) for flag in Leakage._fields[1:])
    return Leakage(_SEPARATOR.join(kinds), smoothed, seen)


def any_row(table: Any, flag: str) -> bool:
    """Whether the table has this column, and it is True in any row."""
    return flag in table and bool(table[flag].eq(True).any())
