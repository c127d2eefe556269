"""The bins of the FALCON benchmark's M1, M2 and H1 files, as its own loader makes them.

Their series have a row for each bin. A timestamp marks the bin's end in M1 and H1, and its start in
M2, where each trial begins an even grid of its own.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from neo_decoders.data.clocks import usual_step
from neo_decoders.io.nwb.file import array_of, as_typed
from neo_decoders.notes import note

LONGEST_PERIOD = 0.25
"""A stated rate of up to this many hertz may be a period in seconds, as it is in H1. By hand."""

_MASKS = ("eval_mask", "Blacklist")
_OFF_GRID = 0.02  # of a bin; M2's clock counts whole milliseconds
_INSIDE = 1e-7  # seconds before a bin's end that are beyond all rounding


class FalconTask(NamedTuple):
    """How a task's files are laid out. `series` is what the benchmark decodes, or its clock."""

    name: str
    series: str
    stamps_end: bool


_TASKS = (
    FalconTask("H1", "OpenLoopKinematics", stamps_end=True),
    FalconTask("M1", "preprocessed_emg", stamps_end=True),
    FalconTask("M2", "finger_vel", stamps_end=False),
)


@dataclass(frozen=True)
class FalconBins:
    """The bins of one file. Times are in seconds.

    Attributes
    ----------
    starts
        (bins,) on an even grid within each of the (n, 2) `stretches`.
    ends
        (bins,) as the benchmark computes them. A spike on an edge goes by their rounding.
    """

    task: FalconTask
    width: float
    starts: np.ndarray
    ends: np.ndarray
    stretches: np.ndarray

    def split(self, spikes: np.ndarray) -> list[np.ndarray]:
        """A unit's spikes in each stretch. Time that two stretches share goes to the earlier."""
        stops, next_starts = self.stretches[:-1, 1], self.stretches[1:, 0]
        cuts = np.maximum((stops + next_starts) / 2, stops - 1e-9)
        spikes = self._inside_their_bins(spikes)
        return np.split(spikes, np.searchsorted(spikes, cuts))

    def _inside_their_bins(self, spikes: np.ndarray) -> np.ndarray:
        """Spike times, with those that rounding puts across an edge moved just inside their bin."""
        rows = np.searchsorted(self.ends, spikes, side="right") - (spikes == self.ends[-1])
        rows = np.minimum(rows, len(self.ends) - 1)
        follows = np.r_[False, np.diff(self.ends) < self.width * (1 + 1e-5)][rows]
        inside = (follows | (spikes >= self.ends[rows] - self.width)) & (spikes <= self.ends[rows])
        starts = self.starts[rows]
        return np.where(inside, np.clip(spikes, starts, starts + self.width - _INSIDE), spikes)


def falcon_bins(content: Any) -> FalconBins | None:
    """The bins of a file that is laid out as one of the tasks', else None."""
    held = content.acquisition
    task = next((task for task in _TASKS if task.series in held), None)
    if task is None or not any(name in held for name in _MASKS):
        return None
    stamps = _stamps(next(iter(held[task.series].children), held[task.series]), task)
    if len(stamps) < 2 or not (np.diff(stamps) > 0).all():
        return None
    width = float(f"{usual_step([stamps]):.4g}")
    breaks = np.flatnonzero(np.abs(np.diff(stamps) - width) > _OFF_GRID * width) + 1
    if len(breaks) > len(stamps) / 5:  # these are jittered samples, not trials of even bins
        return None
    lead = width if task.stamps_end else 0.0
    runs = [
        stamps[first] - lead + width * np.arange(stop - first)
        for first, stop in pairwise([0, *breaks, len(stamps)])
    ]
    stretches = np.array([[run[0], run[0] + width * len(run)] for run in runs])
    ends = stamps if task.stamps_end else stamps + width
    note(
        "guessed",
        "falcon_bins",
        f"The file is laid out as FALCON's {task.name}, and gets that benchmark's bins: each is "
        "stamped at its start and counts as observed, and a spike on an edge is moved to the side "
        "on which the benchmark counts it.",
    )
    return FalconBins(task, width, np.concatenate(runs), ends, stretches)


def _stamps(stored: Any, task: FalconTask) -> np.ndarray:
    if getattr(stored, "timestamps", None) is not None:
        return np.asarray(stored.timestamps[:], dtype=float)
    if not getattr(stored, "rate", None):
        return np.empty(0)
    rows, rate = np.arange(len(array_of(stored))), float(stored.rate)
    if task.name == "H1" and rate <= LONGEST_PERIOD:
        return float(stored.offset or stored.starting_time) + rows * rate
    return stored.starting_time + rows / as_typed(rate)
