"""The path from raw counts to what a model sees: which stages there are, and in what order."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from neo_decoders.core.intake import stages
from neo_decoders.core.intake.conversion import Conversion
from neo_decoders.core.intake.notice import Notice
from neo_decoders.core.intake.stages import Intake, Stage
from neo_decoders.core.record import Adaptation, FitRecord
from neo_decoders.data.binned import Binned
from neo_decoders.data.timeline import spans
from neo_decoders.filters.adaptation.following import make_follower
from neo_decoders.filters.adaptation.profiles import take_profile
from neo_decoders.filters.adaptation.usual import Usual, next_watched
from neo_decoders.filters.small import has_nan
from neo_decoders.filters.units.preparation import NO_ROOT
from neo_decoders.filters.units.rare_units import Limits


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
    Intake([stages.Standardise(follower), notice, stages.Limit(limits)])(counts)
    has_nan(counts)
    next_watched(0)


def _entry(record: FitRecord, columns: np.ndarray, conversion: Conversion) -> Iterator[Stage]:
    if conversion == Conversion():
        yield stages.Select(columns, record.root)
        return
    yield stages.Select(columns, 0)
    yield stages.Convert(conversion, len(columns))
    if record.root:
        yield stages.Select(np.arange(len(columns)), record.root)


def _watching(record: FitRecord) -> Iterator[Stage]:
    if (adaptation := record.adaptation) is not None:
        yield from _adapting(adaptation, record.bin_size)
        if record.guard is not None and adaptation.is_slight:
            yield stages.Guard(record.guard)
        return
    if record.limits is not None:
        yield stages.Limit(record.limits)
    if record.tracking is not None:
        yield stages.Track(record.count_mean, record.tracking.rate)
    if record.usual is not None:
        yield Notice(record.usual, record.bin_size)
    if record.guard is not None:
        yield stages.Guard(record.guard)


def _adapting(adaptation: Adaptation, bin_size: float | None) -> Iterator[Stage]:
    """Without a `bin_size`, no change is warned of."""
    yield stages.Standardise(adaptation.follower)
    if bin_size is not None:
        mean, spread = np.outer([0.0, 1.0], np.ones(len(adaptation.unit_ids)))
        yield Notice(Usual(mean, spread, adaptation.wander, adaptation.follower.burst), bin_size)
    if adaptation.limits is not None:
        yield stages.Limit(adaptation.limits)
    yield stages.Mix(adaptation)


def _exit(record: FitRecord) -> Iterator[Stage]:
    if record.precision is not None:
        yield stages.Fill(record.count_mean, record.precision)
    if record.lags.any():
        yield stages.Delay(record.lags, np.nan if record.precision is None else record.count_mean)


def compilable(counts: np.ndarray) -> np.ndarray:
    """`counts` in a type that Numba takes: half precision and foreign byte orders are converted."""
    native = counts.dtype.isnative and counts.dtype not in (np.float16, np.longdouble)
    return counts if native else counts.astype(np.float64)
