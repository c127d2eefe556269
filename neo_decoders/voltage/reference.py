"""The common reference of filtered (samples, channels), in which NaN is not recorded."""

import numpy as np

from neo_decoders.filters.compiled import compiled
from neo_decoders.voltage.band_pass import SILENCE


def take_off_reference(filtered: np.ndarray, reference: str, members: np.ndarray) -> None:
    """Subtract from each row the mean or the median of the channels that `members` marks."""
    if reference != "none" and members.sum() > 1:
        common = _common_mean if reference == "mean" else _common_median
        _subtract(filtered, common(filtered, members))


def _common_mean(filtered: np.ndarray, members: np.ndarray) -> np.ndarray:
    """(samples,) the mean of the recorded values in the channels that `members` marks."""
    means = np.einsum("sc,c->s", filtered, (members / members.sum()).astype(np.float32))
    if (holed := np.isnan(means)).any():
        rows = filtered[holed].compress(members, axis=1)
        means[holed] = np.nansum(rows, axis=1) / np.maximum(np.isfinite(rows).sum(axis=1), 1)
    return means


def _common_median(filtered: np.ndarray, members: np.ndarray) -> np.ndarray:
    """As `_common_mean`. Sorting each row is several times faster than NumPy's median."""
    return _middles(np.sort(filtered if members.all() else filtered.compress(members, axis=1)))


@compiled
def _middles(ordered: np.ndarray) -> np.ndarray:
    medians = np.empty(len(ordered), np.float32)
    for sample in range(len(ordered)):
        count = ordered.shape[1]
        while count > 1 and np.isnan(ordered[sample, count - 1]):
            count -= 1
        medians[sample] = (ordered[sample, (count - 1) // 2] + ordered[sample, count // 2]) / 2
    return medians


@compiled
def _subtract(filtered: np.ndarray, reference: np.ndarray) -> None:
    """Take (samples,) `reference` off every channel, except one that does not move."""
    for sample in range(len(filtered)):
        common = np.float32(0) if np.isnan(reference[sample]) else reference[sample]
        for channel in range(filtered.shape[1]):
            value = filtered[sample, channel]
            filtered[sample, channel] = value - (common if abs(value) > SILENCE else np.float32(0))
