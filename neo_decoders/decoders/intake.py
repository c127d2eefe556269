"""The path from raw counts to what a model sees, the same in fitting, decoding and streaming."""

import numpy as np

from neo_decoders.filters.drift import remove_drift
from neo_decoders.filters.preparation import delayed, fill, gather
from neo_decoders.filters.small import has_nan

Filler = tuple[np.ndarray, np.ndarray]
"""The mean and precision of the counts, from which missing ones are filled in."""


class Intake:
    """Selects units, transforms, fills and delays the successive counts of one stretch.

    Parameters
    ----------
    columns
        (units,) where each unit is in the raw counts, -1 if it is missing.
    root
        Whether to take the square root.
    lags
        (units,) each unit's delay in bins.
    filler
        None leaves what is missing as NaN, including the bins before the stretch began.

    Attributes
    ----------
    tracking
        Set it to follow drifting baselines: the mean and the rate that `remove_drift` takes.
    """

    def __init__(
        self, columns: np.ndarray, root: bool, lags: np.ndarray, filler: Filler | None
    ) -> None:
        self.tracking: tuple[np.ndarray, float] | None = None
        self.columns, self.root, self.lags, self.filler = columns, root, lags, filler
        self._longest, self._uniform = int(lags.max()), bool((lags == lags[0]).all())
        self.reset()

    def reset(self) -> None:
        """Begin a new stretch."""
        before = np.nan if self.filler is None else self.filler[0]
        self._waiting = np.full((self._longest, len(self.columns)), before)
        self.drift = np.zeros(len(self.columns))

    def __call__(self, raw: np.ndarray) -> np.ndarray:
        """The next (bins, units) counts, as a new C-ordered float64 array."""
        n_bins, longest = len(raw), self._longest
        padded = np.empty((longest + n_bins, len(self.columns)))
        fresh = padded[longest:] if longest else padded
        if not gather(raw, self.columns, self.root, fresh):
            raise ValueError(
                'The counts hold a negative or infinite value, which transform="sqrt" cannot take. '
                "Use transform=None for signed features, and NaN for what was not observed."
                if self.root
                else "The counts hold an infinite value. Use NaN for what was not observed."
            )
        if self.tracking is not None:
            remove_drift(fresh, *self.tracking, self.drift)
        if self.filler is not None and has_nan(fresh):
            fill(fresh, *self.filler)
        if not longest:
            return padded
        padded[:longest] = self._waiting
        self._waiting = padded[n_bins:].copy()
        return padded[:n_bins] if self._uniform else delayed(padded, self.lags)


def compilable(counts: np.ndarray) -> np.ndarray:
    """`counts` in a type that Numba takes: half precision and foreign byte orders are converted."""
    native = counts.dtype.isnative and counts.dtype not in (np.float16, np.longdouble)
    return counts if native else counts.astype(np.float64)
