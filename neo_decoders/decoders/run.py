"""One pass of a decoder through a stretch. Both `decode` and a stream are made of this."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from neo_decoders.data.units import seconds
from neo_decoders.decoders.estimate import Estimate
from neo_decoders.filters.drift import remove_bias

if TYPE_CHECKING:
    from neo_decoders.decoders.base import Decoder


class Run:
    """A fitted decoder's memory of the stretch so far.

    `columns` says where each unit that the decoder uses is in the raw counts.
    """

    def __init__(self, decoder: Decoder, columns: np.ndarray) -> None:
        self.decoder, self._dims = decoder, decoder.n_dims_
        self._intake = decoder._intake(columns, decoder.filler_)
        if decoder.baseline_half_life is not None:
            half_life = seconds(decoder.baseline_half_life, "baseline_half_life")
            rate = 1 - 0.5 ** (float(decoder.bin_size_) / half_life)
            self._intake.tracking = decoder.count_mean_, rate
        self.columns = {
            name: slice(place * self._dims, (place + 1) * self._dims)
            for place, name in enumerate(decoder.outputs)
            if name == "velocity" or (name == "position" and decoder.has_position_)
        }
        self._direct = list(self.columns) == ["position", "velocity"] == list(decoder.outputs[:2])
        self._width = self._dims * len(decoder.outputs)
        self._bin_size = float(decoder.bin_size_)
        self.reset()

    def reset(self) -> None:
        """Begin a new stretch, knowing nothing but the training data."""
        self._intake.reset()
        self.memory = self.decoder.begin()
        self._position = self.decoder.mean_position_
        self._anchor: np.ndarray | None = None
        self._fresh, self._bias = True, np.zeros(self._dims)

    def swap(self, decoder: Decoder) -> None:
        """Carry on with a recalibrated decoder. Drift that it has absorbed is no longer removed."""
        if self._intake.tracking is not None:
            self._intake.drift -= decoder.count_mean_ - self.decoder.count_mean_
            self._intake.tracking = decoder.count_mean_, self._intake.tracking[1]
        self.decoder, self._bias = decoder, np.zeros(self._dims)

    def anchor(self, truth: np.ndarray) -> None:
        """Take the (3, dims) position, velocity and acceleration as those of the next bin."""
        self.decoder.anchor(self.memory, truth.ravel())
        self._anchor = truth

    def advance(self, raw: np.ndarray) -> Estimate:
        """The decoder's own estimate for the next (bins, units) raw counts."""
        estimate = self.decoder.advance(self._intake(raw), self.memory)
        if not isinstance(estimate, Estimate) or estimate.mean.shape != (len(raw), self._width):
            raise TypeError(
                f"{type(self.decoder).__name__}.advance must return an Estimate whose mean has "
                f"shape {len(raw), self._width}: a row a bin, and the axes of "
                f"{' and '.join(self.decoder.outputs)}."
            )
        if self._intake.tracking is not None and "velocity" in self.columns:
            mean, axes = np.array(estimate.mean, np.float64), self.columns["velocity"]
            velocity, rate = mean[:, axes].copy(), self._intake.tracking[1]
            remove_bias(velocity, self.decoder.fast_speed_, rate, self._bias)
            mean[:, axes] = velocity
            return estimate._replace(mean=mean)
        return estimate

    def movement(self, mean: np.ndarray) -> np.ndarray:
        """(bins, 2 dims) position and velocity, deriving whichever the decoder does not give."""
        if self._direct:
            return mean[:, : 2 * self._dims]
        anchor = np.full((2, self._dims), np.nan) if self._anchor is None else self._anchor
        if "position" in self.columns:
            position = mean[:, self.columns["position"]]
            before = position[0] if self._fresh else self._position
            velocity = np.diff(position, axis=0, prepend=before[None]) / self._bin_size
            velocity[0] = np.where(np.isnan(anchor[1]), velocity[0], anchor[1])
        else:
            velocity = mean[:, self.columns["velocity"]]
            steps = velocity * self._bin_size
            steps[0] = np.where(np.isnan(anchor[0]), self._position + steps[0], anchor[0])
            position = steps.cumsum(axis=0)
        self._position, self._anchor, self._fresh = position[-1].copy(), None, False
        return np.concatenate([position, velocity], axis=1)
