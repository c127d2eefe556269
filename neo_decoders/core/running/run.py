"""One pass of a decoder through a stretch. Both `decode` and a stream are made of this."""

import numpy as np

from neo_decoders.core.estimate import Estimate
from neo_decoders.core.intake.conversion import Conversion
from neo_decoders.core.intake.order import Plan
from neo_decoders.core.model import Model
from neo_decoders.core.readout import Readout
from neo_decoders.filters.units.drift import remove_bias


class Run:
    """A fitted model between its intake and its readout, with its memory of the stretch so far.

    `columns` says where each unit that decoding reads is in the raw counts.
    """

    def __init__(self, model: Model, columns: np.ndarray, conversion: Conversion) -> None:
        self.model, record = model, model._recorded()
        self.plan = Plan(record, columns, conversion)
        self._intake = self.plan.for_decoding()
        self.readout = Readout(record.layout, model.outputs, record.bin_size, record.mean_position)
        self._width = record.layout.n_channels * len(model.outputs)
        tracks_bias = record.layout.movement and "velocity" in self.readout.estimated
        self._tracking = record.tracking if tracks_bias else None
        self.reset()

    def reset(self) -> None:
        """Begin a new stretch, knowing nothing but the training data."""
        self._intake.reset()
        self.readout.reset()
        self.memory, self._bias = self.model.begin(), np.zeros(self.readout.layout.n_axes)

    def swap(self, model: Model) -> None:
        """Carry on with a recalibrated model."""
        self._intake.follow(model._recorded())
        self.model, self._bias = model, np.zeros_like(self._bias)

    def take_over(self, old: "Run", recent: np.ndarray) -> None:
        """Go on from where a run with another intake is. `recent` are its latest raw counts.

        They bring the intake up to date, and the model too if its old memory is of no use.
        """
        self.readout, counts = old.readout, self._intake(recent)
        if self.model._recorded().n_refits == old.model._recorded().n_refits:
            self.memory = old.memory
        elif len(counts):
            self.model.advance(counts, self.memory)

    def anchor(self, truth: np.ndarray) -> None:
        """Take the (3, channels) levels as those of the next bin."""
        self.model.anchor(self.memory, truth.ravel())
        self.readout.anchor(truth)

    def advance(self, raw: np.ndarray) -> Estimate:
        """The model's own estimate for the next (bins, units) raw counts."""
        estimate = self.model.advance(self._intake(raw), self.memory)
        if not isinstance(estimate, Estimate) or estimate.mean.shape != (len(raw), self._width):
            raise TypeError(
                f"{type(self.model).__name__}.advance must return an Estimate whose mean has "
                f"shape {len(raw), self._width}: a row a bin, and the axes of "
                f"{' and '.join(self.model.outputs)}."
            )
        if self._tracking is None:
            return estimate
        mean, axes = np.array(estimate.mean, np.float64), self.readout.estimated["velocity"]
        velocity = mean[:, axes].copy()
        remove_bias(velocity, self._tracking.fast_speed, self._tracking.rate, self._bias)
        mean[:, axes] = velocity
        return estimate._replace(mean=mean)
