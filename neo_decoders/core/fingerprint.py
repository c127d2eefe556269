"""Knowing the training bins again, whatever clock they come on."""

from typing import NamedTuple

import numpy as np

_WINDOW = 16  # bins
_UNITS = 16
_MOST_WINDOWS = 512
_PLACES_SEARCHED = 8
_FEWEST_CHANGES = 12  # in a window: two recordings share their silences by chance
_MIXERS = np.random.PCG64(0).random_raw(_UNITS + _WINDOW) | np.uint64(1)


class Fingerprint(NamedTuple):
    """The sorted hashes of short windows of a few units' counts, one every `stride` bins."""

    unit_ids: tuple[str, ...]
    stride: int
    hashes: np.ndarray

    def matches(self, counts: np.ndarray, unit_ids: tuple[str, ...]) -> bool:
        """Whether any of a few evenly spread places in (bins, units) counts has such a window."""
        if len(counts) < _WINDOW or not len(self.hashes) or set(self.unit_ids) - set(unit_ids):
            return False
        length = min(self.stride + _WINDOW - 1, len(counts))
        starts = np.arange(_PLACES_SEARCHED) * (len(counts) - length) // (_PLACES_SEARCHED - 1)
        columns = [unit_ids.index(unit) for unit in self.unit_ids]
        rows = _row_hashes(counts, starts, length, columns)
        found = np.lib.stride_tricks.sliding_window_view(rows, _WINDOW, axis=1) @ _MIXERS[_UNITS:]
        return bool((self.hashes.take(self.hashes.searchsorted(found), mode="clip") == found).any())


def take_fingerprint(
    counts: np.ndarray, unit_ids: tuple[str, ...], without: tuple[int, int] = (0, 0)
) -> Fingerprint:
    """That of (bins, units) counts, but for the (start, stop) bins `without`."""
    stride = max(len(counts) // _MOST_WINDOWS, _WINDOW)
    starts = np.arange(0, len(counts) - _WINDOW + 1, stride)
    starts = starts[(starts + _WINDOW <= without[0]) | (starts >= without[1])]
    sample = np.nan_to_num(counts[starts])
    columns = np.argsort(-(sample[1:] != sample[:-1]).sum(axis=0), kind="stable")[:_UNITS].tolist()
    rows = _row_hashes(counts, starts, _WINDOW, columns)
    telling = (rows[:, 1:] != rows[:, :-1]).sum(axis=1) >= _FEWEST_CHANGES
    hashes = np.unique(rows[telling] @ _MIXERS[_UNITS:])
    return Fingerprint(tuple(unit_ids[column] for column in columns), stride, hashes)


def _row_hashes(
    counts: np.ndarray, starts: np.ndarray, length: int, columns: list[int]
) -> np.ndarray:
    """(starts, length) a hash of each bin from each start on, whatever the type of the counts."""
    cells = counts[(starts[:, None] + np.arange(length))[:, :, None], columns].astype(np.float32)
    bits = cells.view(np.uint32)
    return (bits ^ (bits >> 20)) @ _MIXERS[: len(columns)]
