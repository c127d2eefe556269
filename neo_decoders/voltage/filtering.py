"""`Filter`: the band-pass over one unbroken stretch, chunk after chunk."""

from collections.abc import Iterator

import numpy as np

from neo_decoders.voltage.kernels import BandPass, band_pass

_CELLS_IN_CACHE = 100_000
_AS_STORED = (np.dtype(np.int16), np.dtype(np.float32))  # anything else is made float64


class Filter:
    """`gains` scales each channel's stored values."""

    def __init__(self, band: tuple[float, float], rate: float, gains: np.ndarray) -> None:
        self._gains, self._state = gains, BandPass.at_rest(band, rate, len(gains))

    def parts(self, samples: np.ndarray) -> Iterator[np.ndarray]:
        """The next (samples, channels) filtered, in parts that fit in the processor's cache."""
        kind = samples.dtype if samples.dtype in _AS_STORED else np.float64
        n_rows = max(1, _CELLS_IN_CACHE // len(self._gains))
        for start in range(0, len(samples), n_rows):
            part = np.require(samples[start : start + n_rows], kind, ["C", "A", "W", "E"])
            yield band_pass(part, self._gains, self._state)
