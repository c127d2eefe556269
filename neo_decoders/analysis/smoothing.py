"""`smooth_position`: a position without the tracker's noise, which differencing would amplify."""

from typing import Any

import numpy as np

from neo_decoders.data.binned import Binned
from neo_decoders.data.binning import as_binned
from neo_decoders.data.timeline import spans
from neo_decoders.data.units import Time, seconds
from neo_decoders.exceptions import InputError

_REACH = 4.0  # standard deviations of the kernel that are kept


def smooth_position(data: Any, smoothing: Time, *, bin_size: Time | None = None) -> Binned:
    """A copy of a recording with a smooth position, and a velocity that is its difference.

    Each bin takes the value of a straight line, fitted to its stretch's known positions with the
    weights of a centred Gaussian. A steady movement so keeps its speed at an edge or beside a gap.
    Only the truth changes, not the spikes, so decoding stays causal.

    Parameters
    ----------
    smoothing
        The standard deviation of the Gaussian.
    """
    binned = as_binned(data, bin_size)
    if binned.position is None:
        raise InputError("The recording has no position to smooth. Give it one.")
    variable, width = binned.variables["position"], seconds(smoothing, "smoothing")
    values = np.array(binned.position.magnitude)
    for start, stop in spans(binned.lengths):
        for channel in values[start:stop].T:
            if variable.period is not None:
                known = ~np.isnan(channel)
                channel[known] = np.unwrap(channel[known], period=variable.period)
            channel[:] = _local_line(channel, width / float(binned.bin_size))
    return binned.replace(position=variable.wrap(values) * binned.position.units)


def _local_line(values: np.ndarray, width: float) -> np.ndarray:
    """Weighted least squares round each bin. One that is NaN, or has no neighbour, stays."""
    from scipy.ndimage import correlate1d

    radius = min(int(_REACH * width) + 1, len(values))
    delays, known = np.arange(-radius, radius + 1), ~np.isnan(values)
    weights = np.exp(-0.5 * (delays / width) ** 2)

    def summed(terms: np.ndarray, power: int) -> np.ndarray:
        return correlate1d(np.where(known, terms, 0.0), weights * delays**power, mode="constant")

    mass, lean, spread = (summed(np.ones(len(values)), power) for power in range(3))
    determinant = mass * spread - lean**2
    at_zero = spread * summed(values, 0) - lean * summed(values, 1)
    return np.divide(at_zero, determinant, out=values.copy(), where=known & (determinant > 1e-9))
