"""Noticing that a stream's bare numbers are not the counts or rates that they are taken for."""

import numpy as np

from neo_decoders.core.intake.conversion import kind_factor, level_distance
from neo_decoders.core.record import FitRecord
from neo_decoders.data.features import Features
from neo_decoders.errors import warn

_VALUES_JUDGED = 200  # that are not zero


class KindCheck:
    """Judges the first values of a stream whose `kind` was stated, or else is the training's."""

    def __init__(self, record: FitRecord, kind: str | None) -> None:
        self._record, self._is_stated = record, kind is not None
        self._fitted = record.given or Features()
        self._expected = self._fitted if kind is None else Features(kind)
        self._values, self._n_observed = np.empty(0), 0
        self.is_done = self._fitted.kind == "features"

    def see(self, rows: np.ndarray) -> None:
        """Take the next (bins, units) values. Those that are plainly of another kind raise."""
        self._values = np.append(self._values, rows[np.abs(rows) > 0])
        self._n_observed += int(np.isfinite(rows).sum())
        if len(self._values) >= _VALUES_JUDGED:
            self._judge()
            self.is_done = True

    def _judge(self) -> None:
        expected = self._expected
        shown = Features.of(self._values, None, self._record.bin_size).kind
        found = "counts" if shown == "counts" else "rates"  # fractions may be smoothed rates
        is_other_kind = self._distance(found) < self._distance(expected.kind)
        problem = f"The stream takes its numbers for {expected}, but they look like plain {found}."
        if is_other_kind and self._record.given is None:  # a file of version 1 converts nothing
            warn(f"{problem} If so, the estimates are wrong: give what the decoder was fitted on.")
        elif is_other_kind and not self._is_stated:
            raise ValueError(f"{problem} Say what they are, as in kind={found!r}.")
        elif is_other_kind or (expected.smoothing and shown == "rates"):
            warn(f"{problem} If so, the estimates are wrong: say kind={found!r}.")

    def _distance(self, kind: str) -> float:
        """How far the values' level is from the training data's, if they are of this kind."""
        factor = kind_factor(kind, self._fitted.kind, self._record.bin_size)
        return level_distance(self._record, np.abs(self._values).sum() / self._n_observed * factor)
