"""What a stream must know of a decoder, to carry on when that is recalibrated or adapted."""

import math
from typing import Any

from neo_decoders.core.model import Model
from neo_decoders.core.record import FitRecord

_RECALLED = 1.0  # seconds


def default_units(record: FitRecord) -> tuple[str, ...]:
    """Those of the present session, in the training order if they are the same ones."""
    same = set(record.arriving_ids) == set(record.unit_ids)
    return record.unit_ids if same else record.arriving_ids


def bins_to_recall(record: FitRecord) -> int:
    """Enough for an update to refill the delays, the kernel and most of a model's memory."""
    kernel = 0 if record.kernel is None else len(record.kernel.weights) // 2
    return int(record.lags.max()) + kernel + math.ceil(_RECALLED / record.bin_size)


def shape_of(model: Model) -> tuple[Any, ...]:
    """All that the memory of a running stream depends on."""
    record, modes = model._recorded(), getattr(model, "mode_names_", None)
    watched = None if record.limits is None else record.limits.columns.tolist()
    inputs = record.used_unit_ids, record.lags.tolist(), record.bin_size, watched
    return repr(model), modes, record.layout.variables, record.layout.scale.tolist(), *inputs
