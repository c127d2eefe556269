"""`Decoded`: a decoder's estimate, with its times, units and uncertainty."""

from dataclasses import dataclass, field
from statistics import NormalDist

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.timeline import Timeline
from neo_decoders.data.units import unit_name
from neo_decoders.errors import check_choice

VARIABLES = ("position", "velocity")
TRUE_START = "true start"
TRUE_LABELS = "true labels (upper bound)"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Decoded(Timeline):
    """An estimate of movement, one row for each bin that was decoded.

    ``times``, ``bin_size``, ``lengths``, ``trials`` and ``epochs`` are those of the `Binned` that
    was decoded.

    Attributes
    ----------
    position, velocity
        (bins, dims) quantities, in the training data's length unit and seconds.
    mode_probabilities
        (bins, modes) for a decoder that switches between models, else None.
    mode_names
        A name for each column of `mode_probabilities`.
    decoder
        The name of the decoder.
    used_truth
        What the decoder was told of the real movement: ``"true start"``,
        ``"true labels (upper bound)"``, both joined by a comma, or ``""``.
    covariances, covariance_index
        Storage behind `covariance`: for each variable that has any, the (n, dims, dims) distinct
        matrices, and (bins,) which of them each bin has. A converged one is thus stored once.
    """

    position: pq.Quantity
    velocity: pq.Quantity
    mode_probabilities: np.ndarray | None = None
    mode_names: tuple[str, ...] = ()
    decoder: str = ""
    used_truth: str = ""
    covariances: dict[str, np.ndarray] = field(default_factory=dict)
    covariance_index: np.ndarray | None = None

    def covariance(self, variable: str = "position") -> pq.Quantity | None:
        """(bins, dims, dims) covariance of the error, or None if the decoder gives none."""
        check_choice("variable", variable, VARIABLES)
        if variable not in self.covariances:
            return None
        table = self.covariances[variable]
        return pq.Quantity(table[self.covariance_index], getattr(self, variable).units ** 2)

    def std(self, variable: str = "position") -> pq.Quantity | None:
        """(bins, dims) standard deviation of the error, or None if the decoder gives none."""
        check_choice("variable", variable, VARIABLES)
        if variable not in self.covariances:
            return None
        variance = np.diagonal(self.covariances[variable], axis1=1, axis2=2)
        spread = np.sqrt(np.maximum(variance, 0))[self.covariance_index]
        return pq.Quantity(spread, getattr(self, variable).units)

    def interval(
        self, variable: str = "position", level: float = 0.95
    ) -> tuple[pq.Quantity, pq.Quantity]:
        """The lower and upper (bins, dims) bounds of the Gaussian interval on each axis."""
        if not 0 < level < 1:
            raise ValueError(f"level={level!r} is not between 0 and 1. Use 0.95 for 95%.")
        spread = self.std(variable)
        if spread is None:
            raise ValueError(
                f"{self.decoder or 'This decoder'} gives no uncertainty for {variable}. Use a "
                f"decoder that does, such as kalman with {variable} in its state."
            )
        reach = NormalDist().inv_cdf((1 + level) / 2) * spread
        return getattr(self, variable) - reach, getattr(self, variable) + reach

    def to_neo(self) -> neo.Block:
        """A Block with a Segment a stretch.

        Its signals are ``position`` and ``velocity`` and, where the decoder has them,
        ``position_std``, ``velocity_std`` and ``mode_probabilities``.
        """
        signals = {name: getattr(self, name) for name in VARIABLES}
        signals |= {f"{name}_std": self.std(name) for name in self.covariances}
        if self.mode_probabilities is not None:
            signals["mode_probabilities"] = self.mode_probabilities
        names = {"mode_probabilities": {"channel_names": np.array(self.mode_names)}}
        block = self._block(signals, names)
        block.annotate(decoder=self.decoder, used_truth=self.used_truth)
        return block

    def __repr__(self) -> str:
        told = f", used the {self.used_truth}" if self.used_truth else ""
        return (
            f"<Decoded by {self.decoder}: {self._extent()}, "
            f"{self.position.shape[1]}-D movement in {unit_name(self.position)}{told}>"
        )
