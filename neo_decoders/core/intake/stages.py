"""The stages of the intake. Each takes the next (bins, units) counts, which it may overwrite."""

from collections.abc import Iterable

import numpy as np

from neo_decoders.core.intake.conversion import Conversion
from neo_decoders.core.record import Adaptation, FitRecord
from neo_decoders.filters.adaptation.following import Follower
from neo_decoders.filters.small import has_nan
from neo_decoders.filters.units.drift import remove_drift
from neo_decoders.filters.units.preparation import causal_mean, delayed, fill, gather, run_edges
from neo_decoders.filters.units.rare_units import Limits
from neo_decoders.filters.units.unit_guard import UnitGuard


class Stage:
    """One step from raw counts to a model's. Its result must not depend on how bins are grouped."""

    def reset(self) -> None:
        """Begin a new stretch."""

    def __call__(self, counts: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def follow(self, record: FitRecord) -> None:
        """Carry on with a recalibrated decoder's record."""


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
            raise ValueError(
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
