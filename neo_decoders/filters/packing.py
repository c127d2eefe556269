"""Counts in one byte each: value = low + step × code, with a low and a step for each unit.

A step is a power of two, so whole numbers that span at most 254 are kept exactly.
"""

from typing import NamedTuple

import numpy as np

from neo_decoders.filters.compiled import compiled

_GAP = 255


class Packed(NamedTuple):
    """(bins, units) codes, and each unit's low and step."""

    codes: np.ndarray
    low: np.ndarray
    step: np.ndarray

    def unpacked(self) -> np.ndarray:
        """(bins, units) float64 values, NaN in the gaps."""
        return np.where(self.codes == _GAP, np.nan, self.low + self.step * self.codes)

    def block_sums(self, width: int) -> np.ndarray:
        """(3, blocks, units) Σ 1, Σ code and Σ code² over each `width` bins, without the gaps."""
        return _block_sums(self.codes, width)


def pack(counts: np.ndarray, columns: np.ndarray) -> Packed:
    """These columns of (bins, units) counts, which may have gaps. The columns ascend."""
    low, high = (
        np.nan_to_num(extreme.reduce(counts).astype(np.float64)) for extreme in (np.fmin, np.fmax)
    )
    step = 2 ** np.ceil(np.log2(np.where(high > low, (high - low) / (_GAP - 1), 1)))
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


@compiled
def _block_sums(codes: np.ndarray, width: int) -> np.ndarray:
    sums = np.zeros((3, len(codes) // width, codes.shape[1]), np.int32)
    for block in range(sums.shape[1]):
        seen, total, square = sums[0, block], sums[1, block], sums[2, block]
        for step in range(block * width, (block + 1) * width):
            for unit in range(codes.shape[1]):
                known = np.int32(codes[step, unit] != _GAP)
                code = known * np.int32(codes[step, unit])
                seen[unit] += known
                total[unit] += code
                square[unit] += code * code
    return sums
