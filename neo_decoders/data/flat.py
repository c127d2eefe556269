"""The flat form of a `Decoded` or a `Binned`: named arrays with a row a bin.

Every export starts from it: Neo here, the files in ``io.results``, and pandas, xarray, pynapple and
MNE in ``interop``. An export chooses arrays by their role, and only translates them.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.conventions import make_epochs, make_trials
from neo_decoders.data.features import Features
from neo_decoders.data.matching import xyz_order
from neo_decoders.data.timeline import BehaviourTimeline, Timeline, spans
from neo_decoders.data.units import unit_name
from neo_decoders.data.variables import MOVEMENT, Variable, default_channels
from neo_decoders.notes import Note, attach

Role = Literal["counts", "movement", "behaviour", "acceleration", "std", "modes"]
VARIABLES: tuple[Role, ...] = ("movement", "behaviour")
UNCERTAINTY: tuple[Role, ...] = ("std", "modes")


class NamedArray(NamedTuple):
    """One array of the flat form.

    Attributes
    ----------
    values
        (bins, channels) with their unit. They are the result's own numbers, not a copy.
    facts
        Plain values that say what the array holds: ``role`` for behaviour other than movement,
        ``circular`` for an angle, and ``kind`` and ``smoothing`` for neural data.
    wraps_at
        For an angle that wraps, the lower end of its range.
    covariances
        (n, channels, channels) the distinct covariances of the error, if the decoder gives any.
    """

    name: str
    role: Role
    values: pq.Quantity
    channels: tuple[str, ...]
    facts: dict[str, Any]
    wraps_at: float | None = None
    covariances: np.ndarray | None = None

    @property
    def variable(self) -> Variable:
        """The name, unit, channels and range, without the values."""
        return Variable(self.name, unit_name(self.values), self.channels, self.wraps_at)

    @property
    def variable_name(self) -> str:
        """The array's name, or for a standard deviation that of its variable."""
        return self.name.removesuffix("_std") if self.role == "std" else self.name


class Provenance(NamedTuple):
    """Which decoder made an estimate, and what it knew. `Decoded` explains the fields."""

    decoder: str
    used_truth: str
    smoothed: bool
    seen_in_training: bool
    integrated: bool

    def annotations(self) -> dict[str, Any]:
        """What other libraries' objects are labelled with. Only files record `integrated`."""
        return {name: value for name, value in self._asdict().items() if name != "integrated"}


@dataclass(frozen=True, kw_only=True, eq=False)
class Flat:
    """All that can be exported of an estimate or a binned recording.

    Attributes
    ----------
    clock
        The times, stretches, trials and epoch labels of the rows.
    targets
        (trials, dims) in the order of the movement's axes, or None.
    provenance
        None for a recording.
    covariance_index
        (bins,) which of an array's `covariances` each bin has.
    """

    clock: Timeline
    arrays: tuple[NamedArray, ...]
    targets: pq.Quantity | None
    notes: tuple[Note, ...]
    provenance: Provenance | None = None
    covariance_index: np.ndarray | None = None

    def with_role(self, *roles: Role) -> list[NamedArray]:
        """The arrays that have one of these roles, in order."""
        return [array for array in self.arrays if array.role in roles]

    def row_labels(self) -> dict[str, np.ndarray]:
        """Each bin's stretch and trial, from 0 with -1 for none, and its epoch label."""
        clock = self.clock
        trial = np.full(len(clock), -1)
        for number, (start, stop) in enumerate(clock.trials):
            trial[start:stop] = number
        stretch = np.repeat(np.arange(len(clock.lengths)), clock.lengths)
        return {"stretch": stretch, "trial": trial, "epoch": np.array(clock.epochs)}

    def with_xyz_targets(self) -> Self:
        """The same with the targets as x, y, z, even if the movement's axes are in another order.

        That is for objects from which ``target_x`` and ``target_y`` are read by name. Result files
        go by place instead.
        """
        axes = next((array.channels for array in self.with_role("movement")), ())
        if self.targets is None or not (order := xyz_order(axes)):
            return self
        return replace(self, targets=self.targets[:, order])

    def to_neo(self) -> neo.Block:
        """A Block with a Segment a stretch, which holds a signal for each array."""
        clock, block = self.clock, neo.Block()
        width, is_labelled = float(clock.bin_size), (clock.epochs != "").any()
        for (start, stop), origin in zip(spans(clock.lengths), clock.starts.magnitude, strict=True):
            segment = neo.Segment()
            for array in self.arrays:
                segment.analogsignals.append(_signal(array, slice(start, stop), width, origin))
            inside = (clock.trials[:, 0] >= start) & (clock.trials[:, 0] < stop)
            if inside.any():
                edges = (origin + (clock.trials[inside] - start) * width) * pq.s
                targets = None if self.targets is None else self.targets[inside]
                segment.epochs.append(make_trials(edges[:, 0], edges[:, 1], targets))
            if is_labelled:
                labels = clock.epochs[start:stop]
                segment.epochs.append(make_epochs(labels, bin_size=width, t_start=origin))
            block.segments.append(segment)
        if self.provenance is not None:
            block.annotate(**self.provenance.annotations())
        attach(block, self.notes)
        return block


def variable_arrays(data: BehaviourTimeline) -> list[NamedArray]:
    """Position and velocity, if there is movement, then each other variable."""
    arrays = []
    for name, variable in data.variables.items():
        role: Role = "movement" if name in MOVEMENT else "behaviour"
        facts: dict[str, Any] = {"role": role} if role == "behaviour" else {}
        if variable.is_angle:
            facts["circular"] = variable.circular
        values = data._values()[name]
        arrays.append(NamedArray(name, role, values, variable.channels, facts, variable.wraps_at))
    return arrays


def flatten_recording(
    data: BehaviourTimeline, counts: np.ndarray, unit_ids: Iterable[str], features: Features
) -> Flat:
    """The flat form of a `Binned`: its neural data, then its variables."""
    values = pq.Quantity(counts, features.units)
    neural = NamedArray("counts", "counts", values, tuple(unit_ids), features.annotations())
    arrays = (neural, *variable_arrays(data))
    return Flat(clock=data, arrays=arrays, targets=data.targets, notes=data.notes)


def _signal(array: NamedArray, rows: slice, bin_size: float, t_start: float) -> neo.AnalogSignal:
    annotations = array.facts
    usual_axes = default_channels(array.name, len(array.channels))
    if array.role == "movement" and array.channels != usual_axes:
        # Without this mark, binning calls the axes of movement x, y and z whatever their names.
        annotations = {"named_axes": True} | annotations
    key = "unit_ids" if array.role == "counts" else "channel_names"
    return neo.AnalogSignal(
        np.array(array.values[rows]),
        units=array.values.units,
        sampling_period=bin_size * pq.s,
        t_start=t_start * pq.s,
        name=array.name,
        array_annotations={key: np.array(array.channels)},
        **annotations,
    )
