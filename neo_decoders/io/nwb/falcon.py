"""The bins of the FALCON benchmark's M1, M2 and H1 files, as its own loader makes them.

Their series have a row for each bin. A timestamp marks the bin's end in M1 and H1, and its start in
M2, where each trial begins an even grid of its own.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from neo_decoders.data.clocks import usual_step
from neo_decoders.io.nwb.series import Series, decimal
from neo_decoders.io.nwb.tables import array_of

_MASKS = ("eval_mask", "Blacklist")
_LONGEST_PERIOD = 0.25  # H1 gives the period where the rate belongs
_OFF_GRID = 0.02  # of a bin; M2's clock counts whole milliseconds
_INSIDE = 1e-7  # seconds before a bin's end that are beyond all rounding


class Task(NamedTuple):
    """How a task's files are laid out. `series` is what the benchmark decodes, or its clock."""

    name: str
    series: str
    stamps_end: bool


_TASKS = (
    Task("H1", "OpenLoopKinematics", stamps_end=True),
    Task("M1", "preprocessed_emg", stamps_end=True),
    Task("M2", "finger_vel", stamps_end=False),
)


@dataclass(frozen=True)
class Bins:
    """The bins of one file. Times are in seconds.

    Attributes
    ----------
    starts
        (bins,) on an even grid within each of the (n, 2) `stretches`.
    ends
        (bins,) as the benchmark computes them. A spike on an edge goes by their rounding.
    """

    task: Task
    width: float
    starts: np.ndarray
    ends: np.ndarray
    stretches: np.ndarray

    def put(self, series: Series) -> Series:
        """A series of a row a bin, with each row stamped at its bin's start."""
        if self.task.name == "H1":  # its offset is that of the clock, not of the values
            series = replace(series, values=series.values - series.offset, offset=0.0)
        return replace(series, times=self.starts, rate=1 / self.width)

    def settle(self, spikes: np.ndarray) -> np.ndarray:
        """Spike times, with those that rounding puts across an edge moved just inside their bin."""
        rows = np.searchsorted(self.ends, spikes, side="right") - (spikes == self.ends[-1])
        rows = np.minimum(rows, len(self.ends) - 1)
        follows = np.r_[False, np.diff(self.ends) < self.width * (1 + 1e-5)][rows]
        inside = (follows | (spikes >= self.ends[rows] - self.width)) & (spikes <= self.ends[rows])
        starts = self.starts[rows]
        return np.where(inside, np.clip(spikes, starts, starts + self.width - _INSIDE), spikes)


def find_bins(content: Any) -> Bins | None:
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
    if len(breaks) > len(stamps) / 5:
        return None
    runs = [
        stamps[first] - width * task.stamps_end + width * np.arange(stop - first)
        for first, stop in pairwise([0, *breaks, len(stamps)])
    ]
    stretches = np.array([[run[0], run[0] + width * len(run)] for run in runs])
    ends = stamps if task.stamps_end else stamps + width
    return Bins(task, width, np.concatenate(runs), ends, stretches)


def _stamps(stored: Any, task: Task) -> np.ndarray:
    if getattr(stored, "timestamps", None) is not None:
        return np.asarray(stored.timestamps[:], dtype=float)
    if not getattr(stored, "rate", None):
        return np.empty(0)
    rows, rate = np.arange(len(array_of(stored))), float(stored.rate)
    if task.name == "H1" and rate <= _LONGEST_PERIOD:
        return float(stored.offset or stored.starting_time) + rows * rate
    return stored.starting_time + rows / decimal(rate)
