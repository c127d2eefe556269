"""What a recording and an estimate share: bins in stretches, trials, labels and variables."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import quantities as pq

from neo_decoders.data.units import format_time, unit_name
from neo_decoders.data.variables import MOVEMENT, Variable, default_channels
from neo_decoders.messages import check_choice
from neo_decoders.notes import Note


def spans(lengths: np.ndarray) -> np.ndarray:
    """The (start, stop) rows of consecutive runs with these lengths."""
    stops = np.cumsum(lengths, dtype=np.int64)
    return np.column_stack([stops - lengths, stops])


def runs_of(mask: np.ndarray) -> np.ndarray:
    """(runs, 2) the start and stop of each run of True."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def mask_of(runs: np.ndarray, length: int) -> np.ndarray:
    """(length,) True within (start, stop) runs."""
    starts, stops = (np.bincount(edges, minlength=length + 1) for edges in runs.T)
    return np.cumsum(starts - stops)[:-1] > 0


def places(lengths: np.ndarray) -> np.ndarray:
    """(bins,) each bin's index within its own stretch."""
    return np.arange(np.sum(lengths)) - np.repeat(spans(lengths)[:, 0], lengths)


def backward_difference(
    values: np.ndarray, lengths: np.ndarray, bin_size: float, period: float | None = None
) -> np.ndarray:
    """(x[t] - x[t-1]) / bin_size, with NaN in the first bin of each stretch.

    Angles that wrap every `period` take the short way round.
    """
    change = np.diff(values, axis=0, prepend=np.nan)
    if period is not None:
        change -= period * np.round(change / period)
    change /= bin_size
    change[spans(lengths)[:, 0]] = np.nan
    return change


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Timeline:
    """Bins in continuous stretches, with trials and epoch labels.

    Attributes
    ----------
    bin_size
        The width of a bin, in seconds.
    lengths
        (stretches,) bins in each continuous stretch.
    starts
        (stretches,) the time at which each stretch begins, in seconds.
    trials
        (trials, 2) start and stop bins, in order and never across a stretch's edge.
    epochs
        (bins,) a label a bin, ``""`` for none.
    """

    bin_size: pq.Quantity
    lengths: np.ndarray
    starts: pq.Quantity
    trials: np.ndarray
    epochs: np.ndarray

    def __len__(self) -> int:
        return len(self.epochs)

    @property
    def times(self) -> pq.Quantity:
        """(bins,) the time at which each bin starts."""
        origins = np.repeat(self.starts.magnitude, self.lengths)
        return pq.Quantity(origins + places(self.lengths) * float(self.bin_size), pq.s)

    def _extent(self) -> str:
        return f"{len(self)} bins of {format_time(float(self.bin_size))}"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BehaviourTimeline(Timeline):
    """Movement and other variables, a row a bin.

    Attributes
    ----------
    position, velocity
        (bins, dims) quantities, or None where there is no movement.
    behaviour
        Each other variable's (bins, channels) quantity, by name.
    targets
        (trials, dims) in the unit of `position`, or None.
    channel_names, wraps_at
        Storage behind `variables`.
    notes
        Whatever was guessed, mended, clipped or left out on the way here. See `get_notes`.
    """

    position: pq.Quantity | None = None
    velocity: pq.Quantity | None = None
    behaviour: dict[str, pq.Quantity] = field(default_factory=dict)
    targets: pq.Quantity | None = None
    channel_names: dict[str, tuple[str, ...]] = field(default_factory=dict)
    wraps_at: dict[str, float] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()

    @property
    def _recorded_notes(self) -> tuple[Note, ...]:
        return self.notes

    @property
    def variables(self) -> dict[str, Variable]:
        """The unit and channel names of position and velocity, then of each other variable."""
        return dict(self._variables)

    @cached_property
    def _variables(self) -> dict[str, Variable]:
        return {
            name: Variable(
                name,
                unit_name(values),
                self.channel_names.get(name) or default_channels(name, values.shape[1]),
                self.wraps_at.get(name),
            )
            for name, values in self._values().items()
        }

    def values(self, variable: str) -> pq.Quantity:
        """(bins, channels) any of `variables`, by name."""
        found = self._values()
        check_choice("variable", variable, found)
        return found[variable]

    def _values(self) -> dict[str, pq.Quantity]:
        movement = {name: getattr(self, name) for name in MOVEMENT}
        return {name: each for name, each in movement.items() if each is not None} | self.behaviour

    def _contents(self) -> str:
        found, parts = self.variables, []
        if self.velocity is not None:
            parts.append(
                f"{self.velocity.shape[1]}-D movement in {unit_name(self.velocity * pq.s)}"
            )
        parts += [f"{name} in {found[name].unit}" for name in self.behaviour]
        return ", ".join(parts) or "no behaviour"
