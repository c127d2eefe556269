"""The path from raw counts to what a model sees: which stages there are, and in what order."""

from collections.abc import Iterator

import numpy as np

from neo_decoders.core import stages
from neo_decoders.core.conversion import Conversion
from neo_decoders.core.record import FitRecord
from neo_decoders.core.stages import Intake, Stage


def training_intake(record: FitRecord, columns: np.ndarray, conversion: Conversion) -> Intake:
    """For data to learn from, which is taken as it is. `columns` says where each used unit is."""
    return Intake([*_entry(record, columns, conversion), *_exit(record)])


def decoding_intake(record: FitRecord, columns: np.ndarray, conversion: Conversion) -> Intake:
    """For data to decode, offline and live alike, which is watched for change on its way."""
    return Intake([*_entry(record, columns, conversion), *_watching(record), *_exit(record)])


def _entry(record: FitRecord, columns: np.ndarray, conversion: Conversion) -> Iterator[Stage]:
    if conversion == Conversion():
        yield stages.Select(columns, record.root)
        return
    yield stages.Select(columns, 0)
    yield stages.Convert(conversion, len(columns))
    if record.root:
        yield stages.Select(np.arange(len(columns)), record.root)


def _watching(record: FitRecord) -> Iterator[Stage]:
    if record.limits is not None:
        yield stages.Limit(record.limits)
    if record.tracking is not None:
        yield stages.Track(record.count_mean, record.tracking.rate)
    if record.guard is not None:
        yield stages.Guard(record.guard)


def _exit(record: FitRecord) -> Iterator[Stage]:
    if record.precision is not None:
        yield stages.Fill(record.count_mean, record.precision)
    if record.lags.any():
        yield stages.Delay(record.lags, np.nan if record.precision is None else record.count_mean)


def compilable(counts: np.ndarray) -> np.ndarray:
    """`counts` in a type that Numba takes: half precision and foreign byte orders are converted."""
    native = counts.dtype.isnative and counts.dtype not in (np.float16, np.longdouble)
    return counts if native else counts.astype(np.float64)
