"""Knowing the training bins again, whatever clock they come on, and as counts or as rates."""

from typing import NamedTuple

import numpy as np

_WINDOWS = (16, 64, 256, 1024)  # bins; sparse counts need a long one to be told apart
_UNITS = 16
_MOST_WINDOWS = 512
_PLACES_SEARCHED = 8
_FEWEST_BINS, _FEWEST_CELLS = 12, 48  # that change in a window: silences are shared by chance
_MIXERS = np.random.PCG64(0).random_raw(_UNITS + max(_WINDOWS)) | np.uint64(1)


class Fingerprint(NamedTuple):
    """The sorted hashes of where a few units rise and fall, in a `window` every `stride` bins."""

    unit_ids: tuple[str, ...]
    stride: int
    hashes: np.ndarray
    window: int = _WINDOWS[0]

    def matches(self, counts: np.ndarray, unit_ids: tuple[str, ...]) -> bool:
        """Whether any of a few evenly spread places in (bins, units) counts has such a window."""
        if len(counts) < self.window or not len(self.hashes) or set(self.unit_ids) - set(unit_ids):
            return False
        length = min(self.stride + self.window - 1, len(counts))
        starts = np.arange(_PLACES_SEARCHED) * (len(counts) - length) // (_PLACES_SEARCHED - 1)
        columns = [unit_ids.index(unit) for unit in self.unit_ids]
        found = _hashes(_changes(counts, starts, length, columns), self.window)
        return bool((self.hashes.take(self.hashes.searchsorted(found), mode="clip") == found).any())


def take_fingerprint(counts: np.ndarray, unit_ids: tuple[str, ...]) -> Fingerprint:
    """That of (bins, units) counts."""
    sample = np.nan_to_num(counts[:: len(counts) // _MOST_WINDOWS + 1])
    changing = (sample[1:] != sample[:-1]).sum(axis=0) / len(sample)
    columns = np.argsort(-changing, kind="stable")[:_UNITS].tolist()
    needed = 1.5 * _FEWEST_CELLS / max(changing[columns].sum(), 1e-9)
    window = next((window for window in _WINDOWS if window >= needed), _WINDOWS[-1])

    stride = max(len(counts) // _MOST_WINDOWS, window)
    starts = np.arange(0, len(counts) - window + 1, stride)
    changes = _changes(counts, starts, window, columns)
    cells = np.count_nonzero(changes, axis=2)
    telling = ((cells > 0).sum(axis=1) >= _FEWEST_BINS) & (cells.sum(axis=1) >= _FEWEST_CELLS)
    hashes = np.unique(_hashes(changes[telling], window))
    return Fingerprint(tuple(unit_ids[column] for column in columns), stride, hashes, window)


def _changes(counts: np.ndarray, starts: np.ndarray, length: int, columns: list[int]) -> np.ndarray:
    """(starts, length - 1, columns) 1 where a unit rises to the next bin, 2 where it falls."""
    cells = counts[(starts[:, None] + np.arange(length))[:, :, None], columns]
    before, after = cells[:, :-1], cells[:, 1:]
    return (after > before) + np.uint8(2) * (after < before)


def _hashes(changes: np.ndarray, window: int) -> np.ndarray:
    """(starts, places) a hash of the window at each place."""
    rows = changes @ _MIXERS[: changes.shape[2]]
    windows = np.lib.stride_tricks.sliding_window_view(rows, window - 1, axis=1)
    return windows @ _MIXERS[_UNITS : _UNITS + window - 1]
