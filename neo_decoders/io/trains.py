"""SpikeTrains for the readers, which may need one for each unit in each of thousands of trials."""

from collections.abc import Mapping
from typing import Any

import neo
import numpy as np
import quantities as pq

_SECONDS, _HERTZ = pq.s.dimensionality, pq.Hz.dimensionality  # quicker to check than the units


def spike_train(
    times: np.ndarray,
    span: tuple[float, float],
    name: str,
    annotations: Mapping[str, Any] | None = None,
    rate: float | None = 1.0,
) -> neo.SpikeTrain:
    """A train of `times` in seconds, which must lie within `span`. `rate` is in hertz.

    It is made as a view, since Neo's constructor is slow to compare units.
    """
    train = pq.Quantity(np.asarray(times, dtype=float), _SECONDS).view(neo.SpikeTrain)
    train.t_start, train.t_stop = (pq.Quantity(float(time), _SECONDS) for time in span)
    train.sampling_rate = None if rate is None else pq.Quantity(rate, _HERTZ)
    train.name, train.annotations = name, dict(annotations or {})
    return train
