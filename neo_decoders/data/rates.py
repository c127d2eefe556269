"""Smooth firing rates from Elephant's kernels."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import quantities as pq

from neo_decoders import notes
from neo_decoders.data.binned import Binned
from neo_decoders.data.binning import as_binned
from neo_decoders.data.checks import read_only
from neo_decoders.data.counting import quiet_elephant
from neo_decoders.data.features import Features, Smoothing
from neo_decoders.data.timeline import spans
from neo_decoders.data.units import Time, format_time, seconds
from neo_decoders.exceptions import InputError
from neo_decoders.messages import spell

_REACH = 8.0  # standard deviations that are kept: an exponential kernel loses 0.03% of its mass
_USUAL_REACH = 2_000  # bins: up to here a kernel is kept whole, however short the recording


def smooth_rates(
    data: Any, kernel: Any, *, causal: bool = True, bin_size: Time | None = None
) -> Binned:
    """A copy of a recording whose counts are smooth rates, in spikes a second.

    Each bin is a weighted mean of the observed bins of its own stretch, so a steady rate stays the
    same at an edge or beside a gap. Unobserved bins stay NaN. The result says that it holds rates,
    and how they were smoothed. Rates, and features that are signed or stated to be features,
    are smoothed in their own unit.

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
    binned = as_binned(data, bin_size)
    longest = max(int(binned.lengths.max()), _USUAL_REACH)
    with notes.collect("bin") as made:
        rates = smoothed(binned, kernel_smoothing(kernel, float(binned.bin_size), causal, longest))
        if (binned.kind, rates.kind) == ("features", "rates"):
            message = "The neural data are fractions of no stated kind, and are smoothed as counts."
            advice = f"To keep their scale, give {spell('kind', 'features')}."
            notes.note("guessed", "kind", f"{message} {advice}")
    return replace(rates, notes=notes.merge(binned.notes, made))


def smoothed(data: Binned, smoothing: Smoothing) -> Binned:
    """`data` after one more kernel. Counts become rates."""
    from scipy.ndimage import convolve1d

    before = data.features
    is_counts = before.kind == "counts" or not (before.averaged or (data.counts < 0).any())
    per_bin = float(data.bin_size) if is_counts else 1.0
    values, middle = np.full(data.counts.shape, np.nan), len(smoothing.weights) // 2
    for start, stop in spans(data.lengths):
        reach = min(middle, stop - start)
        weights = smoothing.weights[middle - reach : middle + reach + 1]
        counts = data.counts[start:stop].astype(float)
        seen = ~np.isnan(counts)
        # Normalised convolution: the weight of the observed bins is scaled up to one.
        total, mass = (
            convolve1d(each, weights, axis=0, mode="constant")
            for each in (np.where(seen, counts, 0.0), seen.astype(float))
        )
        np.divide(total, mass * per_bin, out=values[start:stop], where=seen & (mass > 0))
    after = Features("rates") if is_counts else before._replace(stated=True)
    features = after._replace(smoothing=(*before.smoothing, smoothing))
    return replace(data, counts=read_only(values), features=features)


def kernel_smoothing(
    kernel: Any, bin_size: float, causal: bool = True, longest: int = _USUAL_REACH
) -> Smoothing:
    """A kernel's mass in each bin, from its distribution function, out to `longest` bins at most.

    Elephant's `instantaneous_rate` samples the density instead, which miscounts at coarse bins.
    """
    with quiet_elephant():
        from elephant import kernels

    if not isinstance(kernel, kernels.Kernel):
        shape = kernels.ExponentialKernel if causal else kernels.GaussianKernel
        kernel = shape(seconds(kernel, "kernel") * pq.s)
    sigma = seconds(kernel.sigma, "sigma")
    reach = min(math.ceil(_REACH * sigma / bin_size), longest)
    origin = 0.5 * bin_size if causal else float(kernel.icdf(0.5).rescale(pq.s))
    edges = origin + (np.arange(-reach, reach + 2) - 0.5) * bin_size
    weights = np.diff([kernel.cdf((edge * pq.s).rescale(kernel.sigma.units)) for edge in edges])
    if causal:
        if (share := weights[:reach].sum()) > 1e-6:
            message = f"{share:.0%} of the kernel lies in the future, so it is cut off."
            notes.note("clipped", "kernel", message)
        weights[:reach] = 0
    if not weights.sum() > 0:
        raise InputError(
            "The kernel lies wholly in the future. Make it with invert=False, or use causal=False.",
            option="kernel",
        )
    words = f"a {'causal' if causal else 'centred'} {type(kernel).__name__} of {format_time(sigma)}"
    return Smoothing(words, causal, tuple((weights / weights.sum()).tolist()))
