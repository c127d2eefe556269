"""`Training`: a recording as the plain arrays that a decoder learns from."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from neo_decoders.data.binned import Binned
from neo_decoders.data.timeline import backward_difference, places, spans
from neo_decoders.data.units import Time, whole_bins
from neo_decoders.decoders.intake import Intake, compilable

CHUNK_BINS = 4096


class Training:
    """What `Decoder.learn` is given: float64 arrays, in the data's length unit and seconds.

    Attributes
    ----------
    position, velocity
        (bins, dims), NaN where unknown. Position is zero if only velocity was recorded.
    bin_size
        In seconds.
    lengths, trials, epochs
        As in `Binned`.
    targets
        (trials, dims), or None.
    n_units, n_dims
        The columns of `counts` and of `position`.
    """

    def __init__(self, data: Binned, intake: Intake) -> None:
        self._data, self._intake = data, intake
        self.bin_size = float(data.bin_size)
        self.lengths, self.trials, self.epochs = data.lengths, data.trials, data.epochs
        self.velocity = np.asarray(data.velocity)
        recorded = data.position is not None
        self.position = np.asarray(data.position) if recorded else np.zeros_like(self.velocity)
        self.targets = None if data.targets is None else np.asarray(data.targets)
        self.n_units, self.n_dims = len(intake.columns), self.velocity.shape[1]

    def __len__(self) -> int:
        return len(self.velocity)

    @cached_property
    def counts(self) -> np.ndarray:
        """(bins, units) screened, transformed and lagged, with nothing missing: gaps are filled."""
        counts = np.empty((len(self), self.n_units))
        for rows, chunk in self.chunks():
            counts[rows] = chunk
        return counts

    def chunks(self) -> Iterator[tuple[slice, np.ndarray]]:
        """`counts` as (rows, values) pieces, in order, for fits that keep their memory bounded."""
        stretches, pending, first = spans(self.lengths).tolist(), [], 0
        for begin, end in stretches:
            self._intake.reset()
            for start in range(begin, end, CHUNK_BINS):
                stop = min(start + CHUNK_BINS, end)
                pending.append(self._intake(compilable(self._data.counts[start:stop])))
                if stop - first >= CHUNK_BINS or stop == len(self):
                    yield slice(first, stop), np.vstack(pending) if pending[1:] else pending[0]
                    pending, first = [], stop

    def _with_gaps(self) -> "Training | None":
        """The same data with NaN where `counts` fills in, or None if no count is missing."""
        if not has_gaps(self._data.counts):
            return None
        intake = self._intake
        return Training(self._data, Intake(intake.columns, intake.root, intake.lags, None))

    def state(self, names: Sequence[str] = ("position", "velocity")) -> np.ndarray:
        """(bins, dims × names) position, velocity or acceleration side by side."""
        parts = {"position": self.position, "velocity": self.velocity}
        if "acceleration" in names:
            parts["acceleration"] = backward_difference(self.velocity, self.lengths, self.bin_size)
        return np.hstack([parts[name] for name in names])

    def to_bins(self, time: Time, name: str) -> int:
        """The time given for the parameter `name` as a whole number of bins, or a ValueError."""
        return whole_bins(time, self.bin_size, name)

    @cached_property
    def follows(self) -> np.ndarray:
        """(bins,) whether a bin continues the one before, rather than beginning a stretch."""
        return places(self.lengths) > 0

    @cached_property
    def observed(self) -> np.ndarray:
        """(bins,) whether a bin's lagged counts were recorded, and not merely filled in."""
        counts, lags = self._data.counts, self._intake.lags
        observed = places(self.lengths) >= lags.max()
        if counts.dtype.kind == "f":
            recorded = ~np.isnan(np.fmax.reduce(counts, axis=1))
            for lag in np.unique(lags):
                observed &= np.roll(recorded, lag)
        return observed

    @cached_property
    def usable(self) -> np.ndarray:
        """(bins,) the bins to learn from: observed, with a known position and velocity."""
        return self.observed & known(self.state())


def known(values: np.ndarray) -> np.ndarray:
    """(bins,) the rows that hold no NaN."""
    return ~np.isnan(values @ np.ones(values.shape[1]))


def has_gaps(counts: np.ndarray) -> bool:
    """Whether any count is NaN, found without an array of their size."""
    return counts.dtype.kind == "f" and bool(np.isnan(counts.min()))
