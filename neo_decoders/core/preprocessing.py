"""The path from raw counts to what a model sees: which stages there are, and in what order.

The stages of the intake. Each takes the next (bins, units) counts, which it may overwrite.

The stage of the intake that warns, once, when the data is far from what a decoder knows.
"""

import sys
from collections.abc import Iterable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from neo_decoders.core.conversion import Conversion
from neo_decoders.core.record import Adaptation, FitRecord
from neo_decoders.data.binned import Binned
from neo_decoders.data.timeline import spans
from neo_decoders.exceptions import InputError
from neo_decoders.filters.adaptation.following import Follower, make_follower
from neo_decoders.filters.adaptation.profiles import take_profile
from neo_decoders.filters.adaptation.usual import INTERVAL, Usual, next_watched, watch
from neo_decoders.filters.linalg import has_nan
from neo_decoders.filters.units.drift import remove_drift
from neo_decoders.filters.units.preparation import (
    NO_ROOT,
    causal_mean,
    delayed,
    fill,
    gather,
    run_edges,
)
from neo_decoders.filters.units.rare_units import Limits
from neo_decoders.filters.units.unit_guard import UnitGuard
from neo_decoders.notes import Note, collect, warn


class Stage:
    """One step from raw counts to a model's. Its result must not depend on how bins are grouped."""

    def reset(self) -> None:
        """Begin a new stretch."""

    def __call__(self, counts: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def follow(self, record: FitRecord) -> None:
        """Carry on with a recalibrated decoder's record."""

    def notes(self) -> list[Note]:
        """What it has done to the bins so far."""
        return []


class Convert(Stage):
    """Scales counts to rates or back, and smooths them as `smooth_rates` does."""

    def __init__(self, conversion: Conversion, n_units: int) -> None:
        self._factor, self._n_units = conversion.factor, n_units
        self._weights = [np.array(k.weights[len(k.weights) // 2 :]) for k in conversion.kernels]

    def reset(self) -> None:
        self._recent = [np.full((len(each) - 1, self._n_units), np.nan) for each in self._weights]

    def __call__(self, counts: np.ndarray) -> np.ndarray:
        counts = np.multiply(counts, self._factor, dtype=np.float64)
        for weights, recent in zip(self._weights, self._recent, strict=True):
            padded = np.concatenate([recent, counts])
            counts, recent[:] = causal_mean(padded, weights), padded[len(counts) :]
        return counts


class Select(Stage):
    """Copies the model's units out of the raw counts as float64, NaN for column -1."""

    def __init__(self, columns: np.ndarray, root: int) -> None:
        self._columns, self._edges, self._root = columns, run_edges(columns), root

    def __call__(self, counts: np.ndarray) -> np.ndarray:
        chosen = np.empty((len(counts), len(self._columns)))
        if not gather(counts, self._columns, self._edges, self._root, chosen):
            raise InputError(
                'The counts hold a negative or infinite value, which transform="sqrt" cannot take. '
                "Use transform=None for signed features, and NaN for what was not observed."
                if not np.isinf(counts).any()
                else "The counts hold an infinite value. Use NaN for what was not observed."
            )
        return chosen


class Limit(Stage):
    """Holds a unit that training barely saw at its mean, while it is busier than it ever was."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits

    def reset(self) -> None:
        self._activity = np.zeros(len(self._limits.columns))

    def __call__(self, counts: np.ndarray) -> np.ndarray:
        self._limits.apply(counts, self._activity)
        return counts

    def follow(self, record: FitRecord) -> None:
        self._limits = record.limits or self._limits


class Track(Stage):
    """Holds each unit's running mean at its training mean."""

    def __init__(self, mean: np.ndarray, rate: float) -> None:
        self._mean, self._rate = mean, rate

    def reset(self) -> None:
        self._drift = np.zeros(len(self._mean))

    def __call__(self, counts: np.ndarray) -> np.ndarray:
        remove_drift(counts, self._mean, self._rate, self._drift)
        return counts

    def follow(self, record: FitRecord) -> None:
        self._drift -= record.count_mean - self._mean  # the model has absorbed that much
        self._mean = record.count_mean


class Guard(Stage):
    """Takes out the change of single units whose rate is not what it was."""

    def __init__(self, guard: UnitGuard) -> None:
        self._guard = guard

    def reset(self) -> None:
        self._watch = self._guard.begin()

    def __call__(self, counts: np.ndarray) -> np.ndarray:
        return self._guard.correct(counts, self._watch)

    def follow(self, record: FitRecord) -> None:
        self._guard = record.guard or self._guard


class Standardise(Stage):
    """Turns a session's units into z, by levels that follow their drift."""

    def __init__(self, follower: Follower) -> None:
        self._follower = follower

    def reset(self) -> None:
        self._levels = self._follower.begin()

    def __call__(self, counts: np.ndarray) -> np.ndarray:
        self._follower.standardise(counts, self._levels)
        return counts


class Mix(Stage):
    """Makes the model's units from a session's z. A bin without any unit stays unobserved."""

    def __init__(self, adaptation: Adaptation) -> None:
        self._adaptation = adaptation

    def __call__(self, counts: np.ndarray) -> np.ndarray:
        adaptation = self._adaptation
        if has_nan(counts):
            blank = np.isnan(counts).all(axis=1)
            fill(counts, np.zeros(counts.shape[1]), adaptation.precision)
            counts[blank] = np.nan
        mixed = counts @ adaptation.matrix
        mixed += adaptation.offset
        return mixed if adaptation.least == -np.inf else np.maximum(mixed, adaptation.least)


class Fill(Stage):
    """Replaces each NaN by what the bin's other units imply."""

    def __init__(self, mean: np.ndarray, precision: np.ndarray) -> None:
        self._mean, self._precision = mean, precision

    def __call__(self, counts: np.ndarray) -> np.ndarray:
        if has_nan(counts):
            fill(counts, self._mean, self._precision)
        return counts

    def follow(self, record: FitRecord) -> None:
        self._mean = record.count_mean


class Delay(Stage):
    """Gives each unit's counts its lag. Bins before the stretch began hold `before`."""

    def __init__(self, lags: np.ndarray, before: np.ndarray | float) -> None:
        self._lags, self._before, self._uniform = lags, before, bool((lags == lags[0]).all())

    def reset(self) -> None:
        self._waiting = np.full((self._lags.max(), len(self._lags)), self._before)

    def __call__(self, counts: np.ndarray) -> np.ndarray:
        padded = np.concatenate([self._waiting, counts])
        self._waiting = padded[len(counts) :].copy()
        return padded[: len(counts)] if self._uniform else delayed(padded, self._lags)


class Intake(Stage):
    """Stages in a row. The counts that it is given are never overwritten."""

    def __init__(self, stages: Iterable[Stage]) -> None:
        self.stages = list(stages)
        self._calls = [stage.__call__ for stage in self.stages]  # bound once: a live bin is short
        self.reset()

    def reset(self) -> None:
        for stage in self.stages:
            stage.reset()

    def __call__(self, counts: np.ndarray) -> np.ndarray:
        for call in self._calls:
            counts = call(counts)
        return counts

    def follow(self, record: FitRecord) -> None:
        for stage in self.stages:
            stage.follow(record)

    def notes(self) -> list[Note]:
        return [each for stage in self.stages for each in stage.notes()]


class Notice(Stage):
    """Compares the units' running means with their usual ones. It changes no count.

    A new stretch does not reset it, so that a recording in short trials is noticed too.
    """

    _n_bins: int
    _wakes_at: int

    def __init__(self, usual: Usual, bin_size: float) -> None:
        self._interval = max(round(INTERVAL / bin_size), 1)
        self._notes: list[Note] = []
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
        with collect("decode") as made:
            warn("drifted", "drift", message)
        self._notes += made

    def notes(self) -> list[Note]:
        return self._notes


class Plan(NamedTuple):
    """How some data is taken in: under which record, from which columns, and how converted."""

    record: FitRecord
    columns: np.ndarray
    conversion: Conversion

    @classmethod
    def direct(cls, record: FitRecord) -> "Plan":
        """For counts that are the model's own already, and only need filling and delaying."""
        columns = np.arange(len(record.used_unit_ids))
        return cls(record._replace(root=NO_ROOT), columns, Conversion())

    def for_training(self) -> Intake:
        """For data to learn from, which is taken as it is."""
        return Intake([*_entry(*self), *_exit(self.record)])

    def for_decoding(self) -> Intake:
        """For data to decode, offline and live alike, which is watched for change on its way."""
        return Intake([*_entry(*self), *_watching(self.record), *_exit(self.record)])

    def counts(self, data: Binned) -> np.ndarray:
        """All of the data's counts at once, as for training."""
        intake, counts = self.for_training(), np.empty((len(data), len(self.columns)))
        for start, stop in spans(data.lengths):
            intake.reset()
            counts[start:stop] = intake(compilable(data.counts[start:stop]))
        return counts


def mapped_counts(adaptation: Adaptation, counts: np.ndarray) -> np.ndarray:
    """The model's units from a whole session of the adaptation's, whose drift is followed."""
    return Intake(_adapting(adaptation, None))(np.array(counts, np.float64, order="C"))


@cache
def compile_adapting() -> None:
    """Compile the stages of an adaptation, so that a stream which is given one need not wait."""
    counts, ones = np.eye(2), np.ones(2)
    profile = take_profile(counts, np.arange(2), 1.0, spiking=False)
    limits = Limits(np.arange(2), ones, ones, ones, ones, 0.5)
    follower = make_follower(profile, [counts], 1.0, 1.0, spiking=False)
    notice = Notice(Usual(ones, ones, ones, 3), 1.0)
    Intake([Standardise(follower), notice, Limit(limits)])(counts)
    has_nan(counts)
    next_watched(0)


def _entry(record: FitRecord, columns: np.ndarray, conversion: Conversion) -> Iterator[Stage]:
    if conversion == Conversion():
        yield Select(columns, record.root)
        return
    yield Select(columns, 0)
    yield Convert(conversion, len(columns))
    if record.root:
        yield Select(np.arange(len(columns)), record.root)


def _watching(record: FitRecord) -> Iterator[Stage]:
    if (adaptation := record.adaptation) is not None:
        yield from _adapting(adaptation, record.bin_size)
        if record.guard is not None and adaptation.is_slight:
            yield Guard(record.guard)
        return
    if record.limits is not None:
        yield Limit(record.limits)
    if record.tracking is not None:
        yield Track(record.count_mean, record.tracking.rate)
    if record.usual is not None:
        yield Notice(record.usual, record.bin_size)
    if record.guard is not None:
        yield Guard(record.guard)


def _adapting(adaptation: Adaptation, bin_size: float | None) -> Iterator[Stage]:
    """Without a `bin_size`, no change is warned of."""
    yield Standardise(adaptation.follower)
    if bin_size is not None:
        mean, spread = np.outer([0.0, 1.0], np.ones(len(adaptation.unit_ids)))
        yield Notice(Usual(mean, spread, adaptation.wander, adaptation.follower.burst), bin_size)
    if adaptation.limits is not None:
        yield Limit(adaptation.limits)
    yield Mix(adaptation)


def _exit(record: FitRecord) -> Iterator[Stage]:
    if record.precision is not None:
        yield Fill(record.count_mean, record.precision)
    if record.lags.any():
        yield Delay(record.lags, np.nan if record.precision is None else record.count_mean)


def compilable(counts: np.ndarray) -> np.ndarray:
    """`counts` in a type that Numba takes: half precision and foreign byte orders are converted."""
    native = counts.dtype.isnative and counts.dtype not in (np.float16, np.longdouble)
    return counts if native else counts.astype(np.float64)
