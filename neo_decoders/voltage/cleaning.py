"""`Cleaner`: raw samples through the band-pass and the common reference."""

from collections.abc import Iterator

import numpy as np

from neo_decoders.voltage import kernels
from neo_decoders.voltage.settings import Settings

_CELLS_IN_CACHE = 100_000
_AS_STORED = (np.dtype(np.int16), np.dtype(np.float32))  # anything else is made float64


class Cleaner:
    """Filters one unbroken stretch, chunk after chunk.

    `gains` scales each channel's stored values, and `members` marks those that form the reference.
    """

    def __init__(
        self, settings: Settings, rate: float, gains: np.ndarray, members: np.ndarray
    ) -> None:
        self._gains, self._members = gains, members
        self._state = kernels.BandPass.at_rest(settings.band, rate, len(gains))
        references = {"mean": kernels.common_mean, "median": kernels.common_median}
        self._common = references.get(settings.reference) if members.sum() > 1 else None

    def clean(self, samples: np.ndarray) -> Iterator[np.ndarray]:
        """The next (samples, channels), in parts that are small enough for the processor's cache."""
        kind = samples.dtype if samples.dtype in _AS_STORED else np.float64
        n_rows = max(1, _CELLS_IN_CACHE // len(self._gains))
        for start in range(0, len(samples), n_rows):
            part = np.require(samples[start : start + n_rows], kind, "CAWE")
            filtered = kernels.band_pass(part, self._gains, self._state)
            if self._common is not None:
                kernels.subtract(filtered, self._common(filtered, self._members))
            yield filtered
