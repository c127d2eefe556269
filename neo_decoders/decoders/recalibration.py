"""New data for a fitted decoder, and how much the old and the new each count."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import quantities as pq

from neo_decoders.data.binning import as_binned
from neo_decoders.data.units import Time, in_unit, parse_unit, seconds
from neo_decoders.decoders.screening import match
from neo_decoders.decoders.statistics import check_enough
from neo_decoders.decoders.training import Training

if TYPE_CHECKING:
    from neo_decoders.decoders.base import Decoder


class Update(NamedTuple):
    """The new data, the (bins,) weight of each of its bins, and what is kept of the old weight."""

    training: Training
    weights: np.ndarray
    kept: float

    def count_mean(self, old: np.ndarray, old_weight: float) -> np.ndarray:
        """The (units,) mean counts of the old and the new data together."""
        weights, old_weight = self.weights * self.training.observed, self.kept * old_weight
        total = sum(weights[rows] @ counts for rows, counts in self.training.chunks())
        return (old_weight * old + total) / (old_weight + weights.sum())


def prepare_update(decoder: Decoder, source: Any, half_life: Time) -> Update:
    """`source` in the decoder's units, order and lags. A unit that it lacks is held at its mean."""
    bins_to_halve = seconds(half_life, "half_life") / float(decoder.bin_size_)
    data = as_binned(source, decoder.bin_size_)
    lacks_position = decoder.has_position_ and data.position is None
    if data.velocity is None or data.velocity.shape[1] != decoder.n_dims_ or lacks_position:
        raise ValueError(
            f"Recalibration needs the {decoder.n_dims_}-D kinematics that the fit had. To follow "
            'drift without them, use the parameter baseline_half_life="60 s".'
        )
    unit = parse_unit(decoder.length_unit_)
    data = data.replace(
        position=in_unit(data.position, unit, "position") * unit if decoder.has_position_ else None,
        velocity=in_unit(data.velocity, unit / pq.s, "velocity") * (unit / pq.s),
        targets=None,
    )
    columns = match(data.unit_ids, decoder.used_unit_ids_, decoder.unit_ids_)
    training = Training(data, decoder._intake(columns, (decoder.count_mean_, np.eye(len(columns)))))
    check_enough(training.usable.sum(), 1)
    ages = np.arange(len(data))[::-1] / bins_to_halve
    return Update(training, 0.5**ages, 0.5 ** (len(data) / bins_to_halve))
