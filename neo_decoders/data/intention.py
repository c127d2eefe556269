"""ReFIT's estimate of what the user meant to do (Gilja et al., 2012)."""

from typing import Any

import numpy as np
import quantities as pq

from neo_decoders.data.binned import Binned
from neo_decoders.data.binning import as_binned
from neo_decoders.data.epoch_rules import in_window
from neo_decoders.data.units import Time, as_quantity, convertible, in_unit
from neo_decoders.exceptions import InputError


def estimate_intention(
    data: Any, *, window: pq.Quantity | str | float, bin_size: Time | None = None
) -> Binned:
    """A copy whose velocity points at the target, and is zero while the cursor is on it.

    Speed is kept. Bins outside trials, or in trials without a target, get NaN and are thus left
    out of a fit. Use the result with `Decoder.fit` or `Decoder.recalibrate`.

    Parameters
    ----------
    data
        A Binned, or anything that `bin_block` takes, with the cursor's position and the targets.
    window
        The side of the square around the target.
    bin_size
        For data that is not binned yet.
    """
    binned = as_binned(data, bin_size)
    if binned.position is None or binned.velocity is None or binned.targets is None:
        raise InputError(
            "Estimating intention needs the cursor's position and each trial's target. Add a "
            "signal named position, and targets to the Epoch named trials."
        )
    unit = binned.position.units
    bare = convertible(unit, pq.dimensionless) and not isinstance(window, str)
    side = in_unit(window if bare else as_quantity(window, "window", "2.5 cm"), unit, "window")
    if side.size != 1 or not 0 < side.item() < np.inf:
        raise InputError(f"window={window} is not usable. Give one length above zero.")
    position, speed = binned.position.magnitude, np.linalg.norm(binned.velocity.magnitude, axis=1)
    intended = np.full(position.shape, np.nan)
    for (start, stop), target in zip(binned.trials, binned.targets.magnitude, strict=True):
        toward = target - position[start:stop]
        distance = np.maximum(np.linalg.norm(toward, axis=1), np.finfo(float).tiny)
        heading = toward / distance[:, None] * speed[start:stop, None]
        holding = in_window(position[start:stop], target, side.item())
        intended[start:stop] = np.where(holding[:, None], 0.0, heading)
    return binned.replace(velocity=intended * binned.velocity.units)
