"""Smooth firing rates from Elephant's kernels."""

import math
from typing import Any

import numpy as np
import quantities as pq

from neo_decoders.data.binned import Binned
from neo_decoders.data.binning import as_binned
from neo_decoders.data.timeline import spans
from neo_decoders.data.units import Time, seconds

_REACH = 8.0  # standard deviations of the kernel that are kept


def smooth_rates(
    data: Any, kernel: Any, *, causal: bool = True, bin_size: Time | None = None
) -> Binned:
    """A copy of a recording whose counts are smooth rates, in spikes a second.

    Each bin is a weighted mean of the observed bins of its own stretch, so a steady rate stays the
    same at an edge or beside a gap. Unobserved bins stay NaN.

    Parameters
    ----------
    data
        A Binned, or anything that `bin_block` takes.
    kernel
        One of ``elephant.kernels``, or a time: the standard deviation of an exponential kernel if
        `causal`, else of a Gaussian one.
    causal
        True uses the present and earlier bins only, as a decoder must; a symmetric kernel loses
        its later half. False centres the kernel on its median, which suits analysis but shows a
        decoder the future.
    bin_size
        For data that is not binned yet.
    """
    from scipy.ndimage import convolve1d

    binned = as_binned(data, bin_size)
    width = float(binned.bin_size)
    weights = _weights(kernel, width, causal, int(binned.lengths.max()))
    rates = np.full(binned.counts.shape, np.nan)
    for start, stop in spans(binned.lengths):
        counts = binned.counts[start:stop].astype(float)
        seen = ~np.isnan(counts)
        total, mass = (
            convolve1d(values, weights, axis=0, mode="constant")
            for values in (np.where(seen, counts, 0.0), seen.astype(float))
        )
        np.divide(total, mass * width, out=rates[start:stop], where=seen & (mass > 0))
    return binned.replace(counts=rates)


def _weights(kernel: Any, bin_size: float, causal: bool, longest: int) -> np.ndarray:
    """The kernel's mass in each bin, from its distribution function, by delay from -n to n bins.

    Elephant's `instantaneous_rate` samples the density instead, which miscounts at coarse bins.
    """
    from elephant import kernels

    if not isinstance(kernel, kernels.Kernel):
        shape = kernels.ExponentialKernel if causal else kernels.GaussianKernel
        kernel = shape(seconds(kernel, "kernel") * pq.s)
    reach = min(math.ceil(_REACH * seconds(kernel.sigma, "sigma") / bin_size), longest)
    origin = 0.5 * bin_size if causal else float(kernel.icdf(0.5).rescale(pq.s))
    edges = origin + (np.arange(-reach, reach + 2) - 0.5) * bin_size
    weights = np.diff([kernel.cdf((edge * pq.s).rescale(kernel.sigma.units)) for edge in edges])
    if causal:
        weights[:reach] = 0
    if not weights.sum() > 0:
        raise ValueError(
            "The kernel lies wholly in the future. Make it with invert=False, or pass causal=False."
        )
    return weights / weights.sum()
