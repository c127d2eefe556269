"""The preprocessing steps as they run. `core.preprocessing` puts them in order.

Each takes the next (bins, units) counts, which it may overwrite. It counts what it changes as it
goes, and turns the counts into notes only when asked, because a live bin has no time for that.
"""

import sys
from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np

from neo_decoders.core.conversion import Conversion
from neo_decoders.core.record import Adaptation, FitRecord
from neo_decoders.data.binned import Binned
from neo_decoders.exceptions import InputError
from neo_decoders.filters.adaptation.running_zscore import RunningZScore, fit_zscore
from neo_decoders.filters.linalg import has_nan
from neo_decoders.filters.units import artefacts, drift
from neo_decoders.filters.units.baseline import Baseline
from neo_decoders.filters.units.preparation import (
    ROOT,
    causal_mean,
    delayed,
    fill,
    gather,
    run_edges,
)
from neo_decoders.filters.units.rare_units import Limits
from neo_decoders.filters.units.unit_guard import UnitGuard
from neo_decoders.messages import listing, spell, spell_call
from neo_decoders.notes import Action, Note, publish

_LARGEST = 1e150  # whose square is still finite
_TIMES_LISTED = 8


class Step:
    """One step from raw counts to a model's. Its result must not depend on how bins are grouped."""

    def __call__(self, counts: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def reset(self) -> None:
        """Begin a new stretch. What it has counted stays."""

    def follow(self, record: FitRecord) -> None:
        """Carry on with a recalibrated decoder's record."""

    def notes(self, data: Binned | None) -> list[Note]:
        """What it has done so far. `data` gives the bins' times, and is None in a stream."""
        return []


class Pipeline(Step):
    """Steps in a row. The counts that it is given are never overwritten."""

    def __init__(self, steps: Iterable[Step]) -> None:
        self._steps = list(steps)
        self._calls = [step.__call__ for step in self._steps]  # bound once: a live bin is short
        self.reset()

    def __call__(self, counts: np.ndarray) -> np.ndarray:
        for call in self._calls:
            counts = call(counts)
        return counts

    def reset(self) -> None:
        for step in self._steps:
            step.reset()

    def follow(self, record: FitRecord) -> None:
        for step in self._steps:
            step.follow(record)

    def notes(self, data: Binned | None) -> list[Note]:
        return [each for step in self._steps for each in step.notes(data)]


class Select(Step):
    """Copies units out of the raw counts as float64, NaN for column -1, and takes their `root`."""

    def __init__(self, columns: np.ndarray, root: int) -> None:
        self._columns, self._edges, self._root = columns, run_edges(columns), root
        self._valid = np.full((2, len(columns)), _LARGEST)
        self._valid[0] = 0.0 if root == ROOT else -_LARGEST

    def __call__(self, counts: np.ndarray) -> np.ndarray:
        chosen = np.empty((len(counts), len(self._columns)))
        if not gather(counts, self._columns, self._edges, self._root, self._valid, chosen):
            raise InputError(
                f"The counts hold a negative value, which {spell('transform', 'sqrt')} cannot "
                f"take. Use {spell('transform', None)} for signed features, and NaN for what was "
                "not observed."
                if self._root == ROOT and not np.isinf(chosen).any()
                else "The counts hold an infinite value. Use NaN for what was not observed."
            )
        return chosen


class SelectWithoutArtefacts(Select):
    """`Select`, with NaN for artefacts.

    The copy already compares each value with bounds. So the two are one step, and ordinary bins
    cost nothing more.

    Parameters
    ----------
    is_followed
        Whether a running z-score comes next. If not, a single unit that stays far outside its
        range stays unobserved, since nothing would bring it back.
    """

    def __init__(self, columns: np.ndarray, record: FitRecord, *, is_followed: bool) -> None:
        super().__init__(columns, record.root)
        self._unit_ids, self._bin_size = record.input_ids, record.bin_size
        longest = max(artefacts.LONGEST / record.bin_size, 1.0)
        self._patience = np.array([longest if is_followed else np.inf, longest])
        self._masked, self._first_bins = np.zeros(len(columns), np.int64), list[int]()
        self._n_bins = self._n_masked = self._examined_to = 0
        self.follow(record)

    def follow(self, record: FitRecord) -> None:
        baseline = record.input_baseline
        ordinary = baseline.mean, baseline.lowest, baseline.highest
        self._table = np.array(artefacts.thresholds(*ordinary, record.spike_scale))
        centre, limit = self._table[:2]
        self._bounds = np.clip([centre - limit, centre + limit], *self._valid)

    def reset(self) -> None:
        self._last, self._load = self._table[0].copy(), np.zeros(len(self._columns) + 1)
        self._previous: np.ndarray | None = None  # the last raw counts, if they were all ordinary

    def __call__(self, counts: np.ndarray) -> np.ndarray:
        chosen = np.empty((len(counts), len(self._columns)))
        if gather(counts, self._columns, self._edges, self._root, self._bounds, chosen):
            self._previous = counts
            self._n_bins += len(counts)
            return chosen
        return self._examined(super().__call__(counts))

    def _examined(self, chosen: np.ndarray) -> np.ndarray:
        if self._previous is not None and len(self._previous):
            last = super().__call__(self._previous[-1:])[0]
            self._last = np.where(np.isnan(last), self._table[0], last)
        artefacts.rest(self._load, self._n_bins - self._examined_to)
        many = artefacts.many_units(len(self._columns))
        state = self._last, self._load, self._masked
        hit = artefacts.mask_artefacts(chosen, self._table, many, self._patience, *state)
        bins = self._n_bins + np.flatnonzero(hit)
        self._first_bins += bins[: _TIMES_LISTED - len(self._first_bins)].tolist()
        self._n_masked += len(bins)
        self._n_bins += len(chosen)
        self._previous, self._examined_to = None, self._n_bins
        return chosen

    def notes(self, data: Binned | None) -> list[Note]:
        if not self._n_masked:
            return []
        bins, units = np.array(self._first_bins), _counted(self._unit_ids, self._masked)
        when = bins * self._bin_size if data is None else data.times.magnitude[bins]
        message = artefact_message(self._n_masked, when, units, is_live=data is None)
        return [Note("decode", "left out", "artefacts", message, units)]


def artefact_message(
    n_bins: int, times: np.ndarray, unit_ids: Sequence[str], *, is_live: bool = False
) -> str:
    """What to tell the user of artefacts in `n_bins`, the first of which are at these seconds."""
    when = ", ".join(f"{round(time, 4):.14g} s" for time in times[:_TIMES_LISTED].tolist())
    if is_live:
        when += " into the stream"
    if n_bins > _TIMES_LISTED:
        when += " and later"
    return (
        f"Artefacts count as unobserved in {_bins(n_bins)}, at {when}. The units "
        f"{listing(unit_ids, 8)} jump far outside their range there. If the values are real, use "
        f"{spell('skip_steps', 'artefacts')}."
    )


class Convert(Step):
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


class LimitRareUnits(Step):
    """Holds a unit that training barely saw to what it did there."""

    def __init__(self, limits: Limits, unit_ids: Sequence[str]) -> None:
        self._limits, self._unit_ids = limits, unit_ids
        self._state = np.zeros((2, len(limits.columns)))

    def reset(self) -> None:
        self._state[0] = 0

    def __call__(self, counts: np.ndarray) -> np.ndarray:
        self._limits.apply(counts, self._state)
        return counts

    def follow(self, record: FitRecord) -> None:
        self._limits = record.limits or self._limits

    def notes(self, data: Binned | None) -> list[Note]:
        rare = [self._unit_ids[column] for column in self._limits.columns]
        what = "Values of rarely active units that were limited to what the decoder knows of them"
        return _tallied("clipped", "rare_units", what, rare, self._state[1])


class TrackBaselines(Step):
    """Holds each unit's running mean at its training mean."""

    def __init__(self, baseline: Baseline, rate: float) -> None:
        self._mean, self._rate = baseline.mean, rate

    def reset(self) -> None:
        self._drift = np.zeros(len(self._mean))

    def __call__(self, counts: np.ndarray) -> np.ndarray:
        drift.remove_drift(counts, self._mean, self._rate, self._drift)
        return counts

    def follow(self, record: FitRecord) -> None:
        self._drift -= record.baseline.mean - self._mean  # the model has absorbed that much
        self._mean = record.baseline.mean


class DetectDrift(Step):
    """Compares the units' running means with their baseline, and warns once. It changes nothing.

    A new stretch does not reset it, so that drift is found in a recording of short trials too.
    If it `is_live` it warns at once, since a stream has no end at which its notes are given.
    """

    def __init__(self, baseline: Baseline, burst: int, record: FitRecord, is_live: bool) -> None:
        self._is_live = is_live
        self._interval = max(round(drift.INTERVAL / record.bin_size), 1)
        self._burst, self._unit_ids, self._drifted = burst, record.input_ids, list[str]()
        self._begin(baseline)

    def _begin(self, baseline: Baseline) -> None:
        self._state, self._n_bins, self._wakes_at = drift.detector_state(baseline), 0, 0

    def __call__(self, counts: np.ndarray) -> np.ndarray:
        first = self._n_bins
        self._n_bins = last = first + len(counts)
        if last > self._wakes_at:
            if drift.detect_drift(counts, first, self._interval, self._burst, self._state):
                self._drifted = [self._unit_ids[at] for at in drift.drifted_units(self._state)]
                self._wakes_at = sys.maxsize
                if self._is_live:
                    publish(*self.notes(None))
            elif not last % self._interval:  # a stream then saves itself the call
                self._wakes_at = drift.next_checked(last // self._interval) * self._interval
        return counts

    def follow(self, record: FitRecord) -> None:
        self._begin(record.baseline)

    def notes(self, data: Binned | None) -> list[Note]:
        if not self._drifted:
            return []
        message = (
            f"The data is far from what this decoder knows: at least {len(self._drifted)} of "
            f"{len(self._unit_ids)} units have changed their level, so the estimate may be poor. "
            f"Use {spell_call('adapt')} on a minute or two of this session first; "
            f"{spell_call('drift')} shows the units."
        )
        return [Note("decode", "drifted", "drift", message, tuple(self._drifted), warned=True)]


class GuardUnits(Step):
    """Takes out the change of single units whose rate is not what it was."""

    def __init__(self, guard: UnitGuard, unit_ids: Sequence[str]) -> None:
        self._guard, self._unit_ids, self._state = guard, unit_ids, guard.begin()

    def reset(self) -> None:
        self._state = self._guard.begin()._replace(tally=self._state.tally)

    def __call__(self, counts: np.ndarray) -> np.ndarray:
        return self._guard.correct(counts, self._state)

    def follow(self, record: FitRecord) -> None:
        self._guard = record.guard or self._guard

    def notes(self, data: Binned | None) -> list[Note]:
        units, (n_shifted, n_clipped) = self._unit_ids, self._state.tally
        shifted = "Values from which the unit guard subtracted a change of rate"
        clipped = "Values that the unit guard clipped to their training range"
        return [
            *_tallied("mended", "unit_guard", shifted, units, n_shifted),
            *_tallied("clipped", "unit_guard", clipped, units, n_clipped),
        ]


class FixedZScore(Step):
    """Standardises a session's units by their baseline."""

    def __init__(self, baseline: Baseline) -> None:
        self._mean, self._spread = baseline.mean, baseline.spread

    def __call__(self, counts: np.ndarray) -> np.ndarray:
        return (counts - self._mean) / self._spread


class FollowZScore(Step):
    """Standardises a session's units by levels that follow their drift."""

    def __init__(self, zscore: RunningZScore, unit_ids: Sequence[str]) -> None:
        self._zscore, self._unit_ids = zscore, unit_ids
        self._state, self._n_bursts = zscore.begin(), 0

    def reset(self) -> None:
        self._state = self._zscore.begin()._replace(tally=self._state.tally)

    def __call__(self, counts: np.ndarray) -> np.ndarray:
        self._n_bursts += self._zscore.standardise(counts, self._state)
        return counts

    def notes(self, data: Binned | None) -> list[Note]:
        units, (n_clipped, n_jumps) = self._unit_ids, self._state.tally
        clipped = "Extreme values that the running z-score clipped"
        jumps = "Jumps of a unit's level that the running z-score followed"
        found = [
            *_tallied("clipped", "running_zscore", clipped, units, n_clipped),
            *_tallied("mended", "running_zscore", jumps, units, n_jumps),
        ]
        if self._n_bursts:
            message = burst_message(self._n_bursts)
            found.append(Note("decode", "left out", "population_bursts", message))
        return found


def burst_message(n_bins: int) -> str:
    return f"Bursts of many units at once count as unobserved, in {_bins(n_bins)}."


class Align(Step):
    """Makes the model's units from a session's z. A bin without any unit stays unobserved."""

    def __init__(self, adaptation: Adaptation, model_ids: Sequence[str]) -> None:
        self._adaptation, self._model_ids = adaptation, model_ids
        self._n_filled = np.zeros(len(adaptation.unit_ids), np.int64)
        self._n_raised = np.zeros(len(adaptation.offset), np.int64)

    def __call__(self, counts: np.ndarray) -> np.ndarray:
        adaptation = self._adaptation
        if has_nan(counts):
            gaps = np.isnan(counts)
            blank = gaps.all(axis=1)
            self._n_filled += gaps[~blank].sum(axis=0)
            fill(counts, np.zeros(counts.shape[1]), adaptation.precision)
            counts[blank] = np.nan
        mixed = counts @ adaptation.matrix
        mixed += adaptation.offset
        if adaptation.non_negative:
            self._n_raised += (mixed < 0).sum(axis=0)
            np.maximum(mixed, 0, out=mixed)
        return mixed

    def notes(self, data: Binned | None) -> list[Note]:
        raised = "Negative counts from the alignment that were set to zero for this model"
        return [
            *_tallied("mended", "filled_gaps", _FILLED, self._adaptation.unit_ids, self._n_filled),
            *_tallied("clipped", "negative_counts", raised, self._model_ids, self._n_raised),
        ]


_FILLED = "Unobserved values that were filled in from the bin's other units, or with the mean"


class FillGaps(Step):
    """Replaces each NaN by what the bin's other units imply."""

    def __init__(self, baseline: Baseline, precision: np.ndarray, unit_ids: Sequence[str]) -> None:
        self._mean, self._precision, self._unit_ids = baseline.mean, precision, unit_ids
        self._n_filled = np.zeros(len(self._mean), np.int64)

    def __call__(self, counts: np.ndarray) -> np.ndarray:
        if has_nan(counts):
            self._n_filled += np.isnan(counts).sum(axis=0)
            fill(counts, self._mean, self._precision)
        return counts

    def follow(self, record: FitRecord) -> None:
        self._mean = record.baseline.mean

    def notes(self, data: Binned | None) -> list[Note]:
        return _tallied("mended", "filled_gaps", _FILLED, self._unit_ids, self._n_filled)


class Delay(Step):
    """Gives each unit's counts its lag. Bins before the stretch began hold `before`."""

    def __init__(self, lags: np.ndarray, before: np.ndarray | float) -> None:
        self._lags, self._before, self._uniform = lags, before, bool((lags == lags[0]).all())

    def reset(self) -> None:
        self._waiting = np.full((self._lags.max(), len(self._lags)), self._before)

    def __call__(self, counts: np.ndarray) -> np.ndarray:
        padded = np.concatenate([self._waiting, counts])
        self._waiting = padded[len(counts) :].copy()
        return padded[: len(counts)] if self._uniform else delayed(padded, self._lags)


@cache
def compile_steps() -> None:
    """Compile what a stream may come to need: at its first artefact, or when it is adapted."""
    counts, ones, baseline = np.eye(2), np.ones(2), Baseline.from_mean(np.zeros(2))
    artefacts.mask_artefacts(counts, np.ones((4, 2)), 2, ones, +ones, np.ones(3), np.arange(2))
    zscore = fit_zscore(baseline, [counts], 1.0, 1.0, 3)
    zscore.standardise(counts, zscore.begin())
    Limits(np.arange(2), ones, ones, ones, ones, 0.5).apply(counts, np.zeros((2, 2)))
    drift.detect_drift(counts, 0, 1, 3, state := drift.detector_state(baseline))
    drift.drifted_units(state)
    drift.next_checked(0)
    has_nan(counts)


def _tallied(
    action: Action, topic: str, what: str, unit_ids: Sequence[str], tally: np.ndarray
) -> list[Note]:
    """One note on a (units,) count of changes, or none if there was none."""
    if not tally.any():
        return []
    units = _counted(unit_ids, tally)
    message = f"{what}: {int(tally.sum())}, in the units {listing(units, 8)}."
    return [Note("decode", action, topic, message, units)]


def _counted(unit_ids: Sequence[str], tally: np.ndarray) -> tuple[str, ...]:
    return tuple(unit_ids[column] for column in np.flatnonzero(tally).tolist())


def _bins(number: int) -> str:
    return "1 bin" if number == 1 else f"{number} bins"
