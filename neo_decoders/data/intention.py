"""ReFIT's estimate of what the user meant to do (Gilja et al., 2012)."""

from dataclasses import replace
from typing import Any

import numpy as np
import quantities as pq

from neo_decoders import notes
from neo_decoders.data.binned import Binned
from neo_decoders.data.binning import as_binned
from neo_decoders.data.epoch_rules import in_window, window_side
from neo_decoders.data.units import Time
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
            "signal named position, and targets to the Epoch named trials.",
            option="targets",
        )
    side = window_side(window, binned.position.units)
    position, speed = binned.position.magnitude, np.linalg.norm(binned.velocity.magnitude, axis=1)
    intended = np.full(position.shape, np.nan)
    for (start, stop), target in zip(binned.trials, binned.targets.magnitude, strict=True):
        toward = target - position[start:stop]
        distance = np.maximum(np.linalg.norm(toward, axis=1), np.finfo(float).tiny)
        heading = toward / distance[:, None] * speed[start:stop, None]
        holding = in_window(position[start:stop], target, side)
        intended[start:stop] = np.where(holding[:, None], 0.0, heading)
    result = binned.replace(velocity=intended * binned.velocity.units)
    with notes.collect("bin") as made:
        if n_lost := (np.isnan(intended).any(axis=1) & ~np.isnan(speed)).sum():
            message = f"{n_lost:,} of {len(binned):,} bins have no target or position to aim by"
            notes.note("left out", "intention", f"{message}, so their velocity is NaN.")
    return replace(result, notes=notes.merge(result.notes, made))
