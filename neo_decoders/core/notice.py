"""The stage of the intake that warns, once, when the data is far from what a decoder knows."""

import numpy as np

from neo_decoders.core.record import FitRecord
from neo_decoders.core.stages import Stage
from neo_decoders.errors import warn
from neo_decoders.filters.change import Usual, add_observed, population_distance

_INTERVAL = 5.0  # seconds between checks
_KEPT = 0.9  # of the sums at each check, which makes a memory of about a minute


class Notice(Stage):
    """Compares the units' running means with their usual ones. It changes no count.

    A new stretch does not reset it, so that a recording in short trials is noticed too.
    """

    def __init__(self, usual: Usual, bin_size: float) -> None:
        self._interval = max(round(_INTERVAL / bin_size), 1)
        self._begin(usual)

    def _begin(self, usual: Usual) -> None:
        self._usual, self._due, self._has_warned = usual, self._interval, False
        self._sums = np.zeros((2, len(usual.mean)))

    def __call__(self, counts: np.ndarray) -> np.ndarray:
        done = 0
        while not self._has_warned and len(counts) - done >= self._due:
            add_observed(counts[done : done + self._due], self._sums)
            done, self._due = done + self._due, self._interval
            self._check()
        if not self._has_warned:
            add_observed(counts[done:] if done else counts, self._sums)
            self._due -= len(counts) - done
        return counts

    def follow(self, record: FitRecord) -> None:
        self._begin(record.usual or self._usual)

    def _check(self) -> None:
        n_bins, totals = self._sums
        seen = n_bins > 1
        far = self._usual.distances(totals / np.maximum(n_bins, 1), n_bins)[seen] > 1
        self._sums *= _KEPT
        if far.any() and population_distance(far) > 1:
            self._has_warned = True
            warn(
                f"The data is far from what this decoder knows: at least {far.sum()} of "
                f"{len(far)} units have changed their level, so the estimate may be poor. Call "
                "adapt on a minute or two of this session first; drift shows the units."
            )
