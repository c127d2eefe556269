"""New data for a fitted decoder, and how much the old and the new each count."""

from typing import Any, NamedTuple

import numpy as np

from neo_decoders.core.conversion import to_model
from neo_decoders.core.matching import arrange
from neo_decoders.core.record import FitRecord
from neo_decoders.core.statistics import check_enough
from neo_decoders.core.training import Training
from neo_decoders.data.units import Time, seconds


class Update(NamedTuple):
    """What `Decoder.relearn` is given.

    Attributes
    ----------
    training
        The new data, in the units, the order and the lags of the fit.
    weights
        (bins,) how much each of its bins counts.
    kept
        The share of its weight that all earlier data keeps.
    """

    training: Training
    weights: np.ndarray
    kept: float


def prepare_update(record: FitRecord, source: Any, half_life: Time) -> tuple[FitRecord, Update]:
    """The record after learning from `source` too. A unit that it lacks is held at its mean."""
    bins_to_halve = seconds(half_life, "half_life") / record.bin_size
    data, columns = arrange(record, source)
    if not data.variables or (record.layout.has_position and data.position is None):
        raise ValueError(
            "Recalibration needs the kinematics and other behaviour that the fit had. To follow "
            'drift without them, use the parameter baseline_half_life="60 s".'
        )
    at_the_mean = record._replace(precision=np.eye(len(columns)))
    training = Training(data, at_the_mean, columns, to_model(record, data.features, data.counts))
    check_enough(training.usable.sum(), 1)
    ages = np.arange(len(data))[::-1] / bins_to_halve
    update = Update(training, 0.5**ages, 0.5 ** (len(data) / bins_to_halve))
    return _updated(record, update), update


def _updated(record: FitRecord, update: Update) -> FitRecord:
    training, old_bins = update.training, update.kept * record.n_bins
    weights = update.weights * training.observed
    total = sum(weights[rows] @ counts for rows, counts in training.chunks())
    n_bins = float(old_bins + weights.sum())
    mean, guard = (old_bins * record.count_mean + total) / n_bins, record.guard
    if guard is not None:
        guard = guard.moved(mean, (counts for _, counts in training.chunks()))
    limits = training._widen(record.limits)
    return record._replace(count_mean=mean, n_bins=n_bins, guard=guard, limits=limits)
