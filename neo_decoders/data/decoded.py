"""`Decoded`: a decoder's estimate, with its times, units and uncertainty."""

from dataclasses import dataclass, field
from statistics import NormalDist

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.flat import Flat, NamedArray, Provenance, variable_arrays
from neo_decoders.data.timeline import BehaviourTimeline
from neo_decoders.data.units import format_time, magnitude
from neo_decoders.exceptions import InputError
from neo_decoders.messages import spell

# The parts of `Decoded.used_truth`. Exported files hold these words, so they cannot change.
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
        ``"true labels (upper bound)"``, both joined by a comma, or ``""``. Programs should ask
        `used_true_start` and `used_true_labels`.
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

    @property
    def used_true_start(self) -> bool:
        """Whether the decoder was given the true state at the start of each trial."""
        return TRUE_START in self.used_truth

    @property
    def used_true_labels(self) -> bool:
        """Whether the decoder was given the true epoch labels, so its score is an upper bound."""
        return TRUE_LABELS in self.used_truth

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
        return pq.Quantity(self._std(variable), unit)

    def interval(
        self, variable: str = "position", level: float = 0.95
    ) -> tuple[pq.Quantity, pq.Quantity]:
        """The lower and upper (bins, channels) bounds of the Gaussian interval on each channel.

        An angle's bounds are not wrapped, so the lower is never the larger. They are at most a
        turn apart.
        """
        if not 0 < level < 1:
            raise InputError(
                f"{spell('level', level)} is not between 0 and 1. Use 0.95 for 95%.", option="level"
            )
        unit = self.values(variable).units
        spread = self.std(variable)
        if spread is None:
            raise InputError(
                f"{self.decoder or 'This decoder'} gives no uncertainty for {variable}. Use a "
                f"decoder that does, such as kalman with {variable} in its state.",
                option="variable",
                subjects=[variable],
            )
        half_width = NormalDist().inv_cdf((1 + level) / 2) * spread.magnitude
        if variable in self.wraps_at:
            half_width = np.minimum(half_width, np.asarray(self.variables[variable].period) / 2)
        return self.values(variable) - half_width * unit, self.values(variable) + half_width * unit

    def to_neo(self, block: neo.Block | None = None) -> neo.Block:
        """A Block with a Segment a stretch, and a signal for each variable under its name.

        Where the decoder has them there are also ``acceleration``, ``mode_probabilities`` and a
        standard deviation for each variable, such as ``position_std``. `get_notes` finds the
        estimate's notes on the Block.

        Parameters
        ----------
        block
            The Block that was decoded. The signals are added to its own Segments, with
            ``decoded_`` before their names, and it is returned. The estimate's notes are then on
            each added signal, and the Block keeps its own.
        """
        estimate = self._flatten().with_xyz_targets().to_neo()
        return estimate if block is None else _add_to_block(estimate, block)

    def _flatten(self) -> Flat:
        """The variables, any acceleration, their standard deviations, and any modes."""
        arrays = variable_arrays(self)
        if self.acceleration is not None:
            axes = self.variables["velocity"].channels
            arrays.append(NamedArray("acceleration", "acceleration", self.acceleration, axes, {}))
        for name, covariances in self.covariances.items():
            # The first of that name: a measured variable may be called acceleration too.
            place = [array.name for array in arrays].index(name)
            array = arrays[place] = arrays[place]._replace(covariances=covariances)
            std = pq.Quantity(self._std(name), array.values.units)
            arrays.append(NamedArray(f"{name}_std", "std", std, array.channels, {}))
        if self.mode_probabilities is not None:
            modes = pq.Quantity(self.mode_probabilities)
            names = self.mode_names or tuple(f"mode {mode}" for mode in range(modes.shape[1]))
            arrays.append(NamedArray("mode_probabilities", "modes", modes, names, {}))
        return Flat(
            clock=self,
            arrays=tuple(arrays),
            targets=self.targets,
            notes=self.notes,
            provenance=Provenance(*(getattr(self, name) for name in Provenance._fields)),
            covariance_index=self.covariance_index,
        )

    def _std(self, variable: str) -> np.ndarray:
        variance = np.diagonal(self.covariances[variable], axis1=1, axis2=2)
        return np.sqrt(np.maximum(variance, 0))[self.covariance_index]

    def __repr__(self) -> str:
        facts = [self._extent(), self._contents()]
        if self.used_truth:
            facts.append(f"used the {self.used_truth}")
        if self.smoothed:
            facts.append("used later spikes")
        if self.seen_in_training:
            facts.append("seen in training")
        return f"<Decoded by {self.decoder}: {', '.join(facts)}>"


def _add_to_block(estimate: neo.Block, block: neo.Block) -> neo.Block:
    """Move each signal of `estimate` into the Segment of `block` that holds its time.

    The signals take the estimate's annotations. They lose their role as behaviour, so that the
    Block bins as it did before. If any stretch has no Segment, nothing is added.
    """
    if not isinstance(block, neo.Block):
        raise InputError(
            f"block is a {type(block).__name__}. Give the Block that was decoded.", option="block"
        )
    segments = _matching_segments(list(estimate.segments), list(block.segments))
    for stretch, segment in zip(estimate.segments, segments, strict=True):
        for signal in stretch.analogsignals:
            signal.name = f"decoded_{signal.name}"
            signal.annotations.pop("role", None)
            signal.annotate(**estimate.annotations)
            segment.analogsignals.append(signal)
    return block


def _matching_segments(
    stretches: list[neo.Segment], segments: list[neo.Segment]
) -> list[neo.Segment]:
    """The Segment that each stretch of an estimate came from. Times may differ by up to a bin."""
    segment_spans = np.array([_span(segment) for segment in segments]).reshape(-1, 2)
    stretch_spans = np.array([_span(stretch) for stretch in stretches])
    bin_size = magnitude(stretches[0].analogsignals[0].sampling_period, pq.s).item()
    # (stretches, segments, 2): how far a stretch sticks out before the start and after the stop
    overhang = (stretch_spans[:, None] - segment_spans) * [-1, 1]
    contains = (overhang <= bin_size).all(axis=2)
    if (contains.sum(axis=1) == 1).all():
        return [segments[place] for place in contains.argmax(axis=1)]

    # The clocks overlap, as when every trial starts at zero. Look for the one run of consecutive
    # Segments that contains the stretches in order, and failing that, the one of the same lengths.
    # A split may have cut the start of the first stretch and the end of the last.
    fills = contains & (overhang >= -bin_size).all(axis=2)
    fills[0] |= contains[0] & (overhang[0, :, 1] >= -bin_size)
    fills[-1] |= contains[-1] & (overhang[-1, :, 0] >= -bin_size)
    offsets = range(len(segments) - len(stretches) + 1)
    for matches in (contains, fills):
        found = [offset for offset in offsets if matches.diagonal(offset).all()]
        if len(found) == 1:
            return segments[found[0] :][: len(stretches)]
    ambiguous = np.argmax(contains.sum(axis=1) != 1)
    raise InputError(
        f"{contains[ambiguous].sum()} Segments of the Block hold the stretch that starts at "
        f"{format_time(stretch_spans[ambiguous, 0])}. Give the Block that was decoded, cut down to "
        "the decoded Segments if their clocks overlap, or call to_neo() without one.",
        option="block",
    )


def _span(segment: neo.Segment) -> tuple[float, float]:
    if segment.t_start is None:
        return np.nan, np.nan
    return magnitude(segment.t_start, pq.s).item(), magnitude(segment.t_stop, pq.s).item()
