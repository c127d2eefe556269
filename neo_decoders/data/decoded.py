"""`Decoded`: a decoder's estimate, with its times, units and uncertainty.

Adding an estimate's signals to the Block that it was made from.
"""

from dataclasses import dataclass, field
from statistics import NormalDist

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.behaviour_timeline import BehaviourTimeline
from neo_decoders.data.units import format_time, magnitude
from neo_decoders.exceptions import InputError

PREFIX = "decoded_"


def add_to_block(estimate: neo.Block, block: neo.Block) -> neo.Block:
    """Move each signal of `estimate` into the Segment of `block` that holds its time.

    The signals take the estimate's annotations. They lose their role as behaviour, so that the
    Block bins as it did before. If any stretch has no Segment, nothing is added.
    """
    if not isinstance(block, neo.Block):
        raise InputError(f"block is a {type(block).__name__}. Give the Block that was decoded.")
    homes = _homes(estimate, block)
    for stretch, home in zip(estimate.segments, homes, strict=True):
        for signal in stretch.analogsignals:
            signal.name = PREFIX + signal.name
            signal.annotations.pop("role", None)
            signal.annotate(**estimate.annotations)
            home.analogsignals.append(signal)
    return block


def _homes(estimate: neo.Block, block: neo.Block) -> list[neo.Segment]:
    """The Segment of each stretch. Where clocks overlap, their order and their lengths decide."""
    segments, stretches = list(block.segments), list(estimate.segments)
    spans = np.array([_span(segment) for segment in segments]).reshape(-1, 2)
    own = np.array([_span(stretch) for stretch in stretches])
    slack = magnitude(stretches[0].analogsignals[0].sampling_period, pq.s).item()
    overhangs = (own[:, None] - spans) * [-1, 1]  # (stretches, segments, 2), at the start and stop
    holds = (overhangs <= slack).all(axis=2)
    if (holds.sum(axis=1) == 1).all():
        return [segments[place] for place in holds.argmax(axis=1)]
    fills = holds & (overhangs >= -slack).all(axis=2)
    fills[0] |= holds[0] & (overhangs[0, :, 1] >= -slack)  # a split may cut the outer stretches
    fills[-1] |= holds[-1] & (overhangs[-1, :, 0] >= -slack)
    for fits in (holds, fills):
        firsts = range(len(segments) - len(stretches) + 1)
        if len(found := [first for first in firsts if fits.diagonal(first).all()]) == 1:
            return segments[found[0] :][: len(stretches)]
    doubtful = np.argmax(holds.sum(axis=1) != 1)
    raise InputError(
        f"{holds[doubtful].sum()} Segments of the Block hold the stretch that starts at "
        f"{format_time(own[doubtful, 0])}. Give the Block that was decoded, cut down to the "
        "decoded Segments if their clocks overlap, or call to_neo() without one."
    )


def _span(segment: neo.Segment) -> tuple[float, float]:
    if segment.t_start is None:
        return np.nan, np.nan
    return magnitude(segment.t_start, pq.s).item(), magnitude(segment.t_stop, pq.s).item()


TRUE_START = "true start"
TRUE_LABELS = "true labels (upper bound)"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Decoded(BehaviourTimeline):
    """An estimate of behaviour, one row for each bin that was decoded.

    ``times``, ``bin_size``, ``lengths``, ``trials``, ``targets`` and ``epochs`` are those of the
    `Binned` that was decoded.

    Attributes
    ----------
    position, velocity
        (bins, dims) quantities in the training data's units, or None if it had no movement.
    acceleration
        The same, where the decoder's state holds it, else None.
    behaviour
        Each other variable's (bins, channels) quantity, by name. `variables` has their details.
    mode_probabilities
        (bins, modes) for a decoder that switches between models, else None.
    mode_names
        A name for each column of `mode_probabilities`.
    decoder
        The name of the decoder.
    used_truth
        What the decoder was told of the real movement: ``"true start"``,
        ``"true labels (upper bound)"``, both joined by a comma, or ``""``.
    integrated
        Whether position is only the running sum of the decoded velocity, so that it drifts.
    smoothed
        Whether the estimate used later spikes, as that of `Decoder.smooth` does.
    seen_in_training
        Whether the decoder was fitted on these bins, or on some of them.
    covariances, covariance_index
        Storage behind `covariance`: for each variable that has any, the (n, dims, dims) distinct
        matrices, and (bins,) which of them each bin has. A converged one is thus stored once.
        A circular variable has a matrix for every bin.
    """

    acceleration: pq.Quantity | None = None
    mode_probabilities: np.ndarray | None = None
    mode_names: tuple[str, ...] = ()
    decoder: str = ""
    used_truth: str = ""
    integrated: bool = False
    smoothed: bool = False
    seen_in_training: bool = False
    covariances: dict[str, np.ndarray] = field(default_factory=dict)
    covariance_index: np.ndarray | None = None

    def values(self, variable: str) -> pq.Quantity:
        """(bins, channels) any of `variables` by name, or the acceleration if there is one."""
        if variable == "acceleration" and self.acceleration is not None:
            return self.acceleration
        return super().values(variable)

    def covariance(self, variable: str = "position") -> pq.Quantity | None:
        """(bins, channels, channels) covariance of the error, or None if the decoder gives none."""
        unit = self.values(variable).units
        if variable not in self.covariances:
            return None
        return pq.Quantity(self.covariances[variable][self.covariance_index], unit**2)

    def std(self, variable: str = "position") -> pq.Quantity | None:
        """(bins, channels) standard deviation of the error, or None if the decoder gives none."""
        unit = self.values(variable).units
        if variable not in self.covariances:
            return None
        variance = np.diagonal(self.covariances[variable], axis1=1, axis2=2)
        return pq.Quantity(np.sqrt(np.maximum(variance, 0))[self.covariance_index], unit)

    def interval(
        self, variable: str = "position", level: float = 0.95
    ) -> tuple[pq.Quantity, pq.Quantity]:
        """The lower and upper (bins, channels) bounds of the Gaussian interval on each channel.

        An angle's bounds are not wrapped, so the lower is never the larger. They are at most a
        turn apart.
        """
        if not 0 < level < 1:
            raise InputError(f"level={level!r} is not between 0 and 1. Use 0.95 for 95%.")
        unit = self.values(variable).units
        spread = self.std(variable)
        if spread is None:
            raise InputError(
                f"{self.decoder or 'This decoder'} gives no uncertainty for {variable}. Use a "
                f"decoder that does, such as kalman with {variable} in its state."
            )
        reach = NormalDist().inv_cdf((1 + level) / 2) * spread.magnitude
        if variable in self.wraps_at:
            reach = np.minimum(reach, np.asarray(self.variables[variable].period) / 2)
        return self.values(variable) - reach * unit, self.values(variable) + reach * unit

    def to_neo(self, block: neo.Block | None = None) -> neo.Block:
        """A Block with a Segment a stretch, and a signal for each variable under its name.

        Where the decoder has them there are also ``acceleration``, ``mode_probabilities`` and a
        standard deviation for each variable, such as ``position_std``.

        Parameters
        ----------
        block
            The Block that was decoded. The signals are added to its own Segments, with
            ``decoded_`` before their names, and it is returned.
        """
        signals, (columns, notes) = self._values(), self._signal_notes()
        if self.acceleration is not None:
            signals["acceleration"], columns["acceleration"] = (
                self.acceleration,
                columns["velocity"],
            )
        for name in self.covariances:
            signals[f"{name}_std"], columns[f"{name}_std"] = self.std(name), columns[name]
        if self.mode_probabilities is not None:
            signals["mode_probabilities"] = self.mode_probabilities
            columns["mode_probabilities"] = {"channel_names": np.array(self.mode_names)}
        own = self._block(signals, columns, notes, self.targets)
        own.annotate(decoder=self.decoder, used_truth=self.used_truth)
        own.annotate(smoothed=self.smoothed, seen_in_training=self.seen_in_training)
        return own if block is None else add_to_block(own, block)

    def __repr__(self) -> str:
        marks = {
            f"used the {self.used_truth}": self.used_truth,
            "used later spikes": self.smoothed,
            "seen in training": self.seen_in_training,
        }
        notes = [note for note, applies in marks.items() if applies]
        facts = ", ".join([self._extent(), self._contents(), *notes])
        return f"<Decoded by {self.decoder}: {facts}>"
