"""Counts in one byte each: value = low + step × code, with a low and a step for each unit."""

from typing import NamedTuple

import numpy as np

from neo_decoders.filters.compiled import compiled

_GAP = 255  # the code of NaN


class Packed(NamedTuple):
    """(bins, units) codes, and each unit's low and step."""

    codes: np.ndarray
    low: np.ndarray
    step: np.ndarray

    def unpacked(self) -> np.ndarray:
        """(bins, units) float64 values, NaN in the gaps."""
        return np.where(self.codes == _GAP, np.nan, self.low + self.step * self.codes)


def pack(counts: np.ndarray, columns: np.ndarray, spiking: bool) -> Packed:
    """These columns of (bins, units) counts, which may have gaps. The columns ascend.

    A `spiking` unit's step is a power of two, which keeps whole numbers exactly if they span at
    most 254. Other features use all the codes, so that their scale does not change the rounding.
    """
    low, high = (
        np.nan_to_num(extreme.reduce(counts).astype(np.float64)) for extreme in (np.fmin, np.fmax)
    )
    step = np.where(high > low, (high - low) / (_GAP - 1), 1)
    if spiking:
        step = 2 ** np.ceil(np.log2(step))
    codes = np.empty(counts.shape, np.uint8)
    _encode(counts, low, 1 / step, codes)
    if len(columns) == len(low):
        return Packed(codes, low, step)
    return Packed(codes.take(columns, axis=1), low[columns], step[columns])


@compiled
def _encode(counts: np.ndarray, low: np.ndarray, scale: np.ndarray, codes: np.ndarray) -> None:
    for step in range(len(counts)):
        for unit in range(len(low)):
            code = (counts[step, unit] - low[unit]) * scale[unit] + 0.5
            codes[step, unit] = np.int32(code if code < _GAP else _GAP)
