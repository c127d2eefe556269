"""Counting spikes as they arrive, into the same bins as `bin_block` makes."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import quantities as pq

from neo_decoders.data.conventions import as_unit_id
from neo_decoders.data.units import as_array, as_quantity, format_time, grid_tolerance, in_unit
from neo_decoders.exceptions import InputError
from neo_decoders.messages import listing
from neo_decoders.notes import Note, collect, warn

MAX_OPEN_COUNTS = 50_000_000
"""400 MB of open bins. A chunk that needs more has its times in the wrong unit or clock."""


def clock_times(value: Any, name: str) -> np.ndarray:
    """Finite times in seconds, from a quantity or from text."""
    value = as_array(value, name)
    if not isinstance(value, str) and np.size(value) == 0:
        return np.empty(0)
    times = in_unit(as_quantity(value, name, "1.5 s"), pq.s, name)
    if not np.isfinite(times).all():
        raise InputError(f"{name} holds NaN or an infinite time. Give finite times.")
    return times


def clock_time(value: Any, name: str) -> float:
    """One finite time in seconds, which may be negative."""
    time = clock_times(value, name)
    if time.size != 1:
        raise InputError(f"{name}={value} is not a single time. Give one such as 1.5 * pq.s.")
    return time.item()


class SpikeCounter:
    """The bins that are still open, and the clock that closes them. All times are in seconds."""

    def __init__(self, unit_ids: Sequence[str], bin_size: float, start: float, wait: float) -> None:
        self._columns = {unit: column for column, unit in enumerate(unit_ids)}
        self._bin_size, self._start, self._wait = bin_size, start, wait
        self._tolerance = grid_tolerance(start, bin_size)
        self._open = np.zeros((0, len(unit_ids)))
        self._clock, self.n_closed = start, 0
        self.n_late = self.n_unknown = 0
        self.notes: list[Note] = []

    def feed(
        self, times: np.ndarray, unit_ids: Iterable[Any], since: float | None, until: float | None
    ) -> np.ndarray:
        """Add a chunk, and return the (bins, units) counts of the bins that it closes."""
        columns = self._look_up(unit_ids, times)
        clock = max(self._clock, times.max(initial=-np.inf) if until is None else until)
        self._open_until(max(clock, times.max(initial=clock), clock if since is None else since))
        if since is not None and since > self._clock + self._tolerance * self._bin_size:
            last = math.ceil((since - self._start) / self._bin_size - self._tolerance)
            self._open[max(self._bin(self._clock), 0) : last - self.n_closed] = np.nan
        self._clock = clock if since is None else max(clock, since)

        rows = self._bin(times)
        late = (rows < 0) & (rows >= -self.n_closed)
        if late.any():
            self._note_late(int(late.sum()))
        counted = (rows >= 0) & (columns >= 0)
        np.add.at(self._open, (rows[counted], columns[counted]), 1)

        n_due = max(self._bin(self._clock - self._wait), 0)
        closed, self._open = self._open[:n_due], self._open[n_due:]
        self.n_closed += int(n_due)
        return closed

    def switch_to(self, unit_ids: Sequence[str]) -> None:
        """Count other units from now on. They were not observed in the bins that have begun."""
        self._columns = {unit: column for column, unit in enumerate(unit_ids)}
        self._open = np.zeros((len(self._open), len(unit_ids)))
        begun = math.ceil((self._clock - self._start) / self._bin_size - self._tolerance)
        self._open[: max(begun - self.n_closed, 0)] = np.nan

    def _bin(self, time: Any) -> Any:
        """The row among the open bins, with an edge belonging to the later bin."""
        bins = np.floor((time - self._start) / self._bin_size + self._tolerance)
        return np.maximum(bins, -1).astype(np.int64) - self.n_closed

    def _open_until(self, time: float) -> None:
        ahead = time - self._start - self.n_closed * self._bin_size
        if ahead / self._bin_size * len(self._columns) > MAX_OPEN_COUNTS:
            raise InputError(
                f"This chunk reaches {format_time(ahead)} past the last decoded bin, more than the "
                f"limit of {MAX_OPEN_COUNTS:,} counts. Check the unit of its times, give the "
                "clock's origin as stream(t_start=...), or feed shorter chunks."
            )
        if (more := self._bin(time) + 1 - len(self._open)) > 0:
            self._open = np.concatenate([self._open, np.zeros((more, len(self._columns)))])

    def _look_up(self, unit_ids: Iterable[Any], times: np.ndarray) -> np.ndarray:
        names = unit_ids.tolist() if isinstance(unit_ids, np.ndarray) else list(unit_ids)
        if times.shape != (len(names),):
            raise InputError(
                f"times has shape {times.shape} and there are {len(names)} unit ids. Give two "
                "lists with one entry for each spike."
            )
        found = {name: self._columns.get(as_unit_id(name), -1) for name in set(names)}
        columns = np.array([found[name] for name in names], dtype=np.int64)
        if strangers := sorted(str(name) for name, column in found.items() if column < 0):
            if not self.n_unknown:
                self._warn(
                    "unknown_units",
                    f"Ignoring spikes of the new units {listing(strangers)}. The stream's units "
                    f"have ids such as {next(iter(self._columns))!r}.",
                    strangers,
                )
            self.n_unknown += int((columns < 0).sum())
        return columns

    def _note_late(self, n_spikes: int) -> None:
        if not self.n_late:
            self._warn(
                "late_spikes",
                "Spikes arrived after their bin was decoded. They are left out, and counted in "
                'stream.n_late. Allow them more time with stream(wait="5 ms").',
            )
        self.n_late += n_spikes

    def _warn(self, topic: str, message: str, subjects: Sequence[str] = ()) -> None:
        with collect("decode") as made:
            warn("left out", topic, message, subjects)
        self.notes += made
