"""The stage of the intake that warns, once, when the data is far from what a decoder knows."""

import sys

import numpy as np

from neo_decoders.core.intake.stages import Stage
from neo_decoders.core.record import FitRecord
from neo_decoders.errors import DriftWarning, warn
from neo_decoders.filters.adaptation.usual import INTERVAL, Usual, next_watched, watch


class Notice(Stage):
    """Compares the units' running means with their usual ones. It changes no count.

    A new stretch does not reset it, so that a recording in short trials is noticed too.
    """

    _n_bins: int
    _wakes_at: int

    def __init__(self, usual: Usual, bin_size: float) -> None:
        self._interval = max(round(INTERVAL / bin_size), 1)
        self._begin(usual)

    def __call__(self, counts: np.ndarray) -> np.ndarray:
        first = self._n_bins
        self._n_bins = last = first + len(counts)
        if last > self._wakes_at:
            if n_far := watch(counts, first, self._interval, self._usual.burst, self._state):
                self._warn(n_far)
            elif not last % self._interval:  # a stream then saves itself the call
                self._wakes_at = next_watched(last // self._interval) * self._interval
        return counts

    def follow(self, record: FitRecord) -> None:
        self._begin(record.usual or self._usual)

    def _begin(self, usual: Usual) -> None:
        self._usual, self._state, self._n_bins, self._wakes_at = usual, usual.begin(), 0, 0

    def _warn(self, n_far: int) -> None:
        self._wakes_at = sys.maxsize
        message = (
            f"The data is far from what this decoder knows: at least {n_far} of "
            f"{len(self._usual.mean)} units have changed their level, so the estimate may be poor. "
            "Call adapt on a minute or two of this session first; drift shows the units."
        )
        warn(DriftWarning(message))
