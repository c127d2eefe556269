"""`Binned`: counts, kinematics, trials and epoch labels on one clock."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any

import neo
import numpy as np
import quantities as pq
from numpy.typing import ArrayLike

from neo_decoders.data import checks
from neo_decoders.data.timeline import Timeline, backward_difference, spans
from neo_decoders.data.units import seconds, stacked, unit_name
from neo_decoders.errors import unknown_name


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Binned(Timeline):
    """A recording in bins. Make one with `bin_block` or `Binned.from_arrays`; it is read-only.

    Attributes
    ----------
    counts
        (bins, units), with NaN where a unit was not observed.
    unit_ids
        The id of each column of `counts`.
    position, velocity
        (bins, dims) quantities, with NaN where unknown, or None.
    targets
        (trials, dims) in the unit of `position`, or None.
    bin_size, times
        The width of a bin, and (bins,) when each starts.
    lengths, trials, epochs
        The bins in each continuous stretch, (trials, 2) start and stop bins, and a label a bin.
    """

    counts: np.ndarray
    unit_ids: tuple[str, ...]
    position: pq.Quantity | None
    velocity: pq.Quantity | None
    targets: pq.Quantity | None

    @classmethod
    def from_arrays(
        cls,
        counts: ArrayLike,
        *,
        bin_size: pq.Quantity | str,
        position: ArrayLike | None = None,
        velocity: ArrayLike | None = None,
        lengths: ArrayLike | None = None,
        trials: ArrayLike | None = None,
        targets: ArrayLike | None = None,
        epochs: ArrayLike | None = None,
        unit_ids: Iterable[Any] | None = None,
    ) -> Binned:
        """Check arrays and put them on a clock that starts at zero.

        Parameters
        ----------
        counts
            (bins, units). It is not copied, and keeps its type.
        bin_size
            The width of a bin, with its unit.
        position, velocity
            (bins, dims). Bare numbers take the length unit of the other arguments, per second for
            velocity, or else are dimensionless. Velocity defaults to the backward difference of
            position, which is NaN in the first bin of a stretch.
        lengths
            The bins in each continuous stretch. By default there is one stretch.
        trials
            (start, stop) bin pairs, the stop excluded. By default, the stretches.
        targets
            (trials, dims), with NaN for a trial that has none.
        epochs
            A label a bin, ``""`` for none.
        unit_ids
            An id a column, kept as text. By default the column numbers, or a DataFrame's columns.
        """
        position, velocity = stacked(position, "position"), stacked(velocity, "velocity")
        targets = stacked(targets, "targets")
        unit_ids = getattr(counts, "columns", None) if unit_ids is None else unit_ids
        width, array = seconds(bin_size, "bin_size"), checks.as_counts(counts)
        checks.check_orientation(array, velocity if position is None else position)
        n_bins, unit = len(array), checks.length_unit(position, velocity, targets)
        stretches = checks.as_lengths(lengths, n_bins)
        pairs = checks.as_trials(trials, stretches)
        if position is not None:
            position = checks.as_rows(position, unit, "position", n_bins, "bin")
            if velocity is None:
                velocity = backward_difference(np.asarray(position), stretches, width)
        if velocity is not None:
            velocity = checks.as_rows(velocity, unit / pq.s, "velocity", n_bins, "bin")
        if targets is not None:
            targets = checks.as_rows(targets, unit, "targets", len(pairs), "trial")
        _check_dimensions(position=position, velocity=velocity, targets=targets)
        return cls(
            counts=array,
            unit_ids=checks.as_ids(unit_ids, array.shape[1]),
            position=position,
            velocity=velocity,
            targets=targets,
            bin_size=width * pq.s,
            lengths=stretches,
            starts=spans(stretches)[:, 0] * width * pq.s,
            trials=pairs,
            epochs=checks.as_epochs(epochs, n_bins),
        )

    @property
    def acceleration(self) -> pq.Quantity | None:
        """(bins, dims) the backward difference of velocity."""
        if self.velocity is None:
            return None
        change = backward_difference(self.velocity.magnitude, self.lengths, float(self.bin_size))
        return change * (self.velocity.units / pq.s)

    def replace(self, **changes: Any) -> Binned:
        """A checked copy with some arguments of `from_arrays` changed.

        A new `position` brings a newly derived velocity, unless `velocity` is given too. So do a
        new `bin_size` and new `lengths`, if velocity was derived. Trials that were just the
        stretches follow new `lengths`.
        """
        parts = {field.name: getattr(self, field.name) for field in fields(self)}
        del parts["starts"]
        for name in changes.keys() - parts.keys():
            raise unknown_name("part", name, parts)
        new_clock = {"lengths", "bin_size"} & changes.keys()
        rederived = new_clock and "position" not in changes and _velocity_is_derived(self)
        if rederived or changes.get("position") is not None:
            parts["velocity"] = None
        if "lengths" in changes and np.array_equal(self.trials, spans(self.lengths)):
            parts["trials"] = None
        copy = self.from_arrays(**(parts | changes))
        return copy if new_clock else replace(copy, starts=self.starts)

    def __getitem__(self, bins: slice) -> Binned:
        """Consecutive bins, with their times. Trials are clipped to them."""
        if not isinstance(bins, slice) or bins.step not in (None, 1):
            raise ValueError(f"data[{bins!r}] is not a run of bins. Use data[start:stop].")
        start, stop, _ = bins.indices(len(self))
        if start >= stop:
            raise ValueError(f"data[{bins.start}:{bins.stop}] holds none of the {len(self)} bins.")
        return take(self, [(start, stop)])

    def split(self, fraction: float) -> tuple[Binned, Binned]:
        """The first `fraction` of the bins and the rest, cut at the nearest edge of a trial.

        A recording that is one unbroken trial is cut where asked.
        """
        if not isinstance(fraction, Real) or not 0 < fraction < 1:
            raise ValueError(f"fraction={fraction!r} is not between 0 and 1. Use one such as 0.8.")
        cuts = cut_points(self)
        if not len(cuts):
            raise ValueError("A single bin cannot be split. Give a longer recording.")
        cut = cuts[np.abs(cuts - int(fraction * len(self) + 1e-9)).argmin()]
        return self[:cut], self[cut:]

    def to_neo(self) -> neo.Block:
        """A Block with a Segment a stretch, which `bin_block` turns back into this."""
        parts = {"counts": self.counts, "position": self.position, "velocity": self.velocity}
        signals = {name: values for name, values in parts.items() if values is not None}
        return self._block(signals, {"counts": {"unit_ids": np.array(self.unit_ids)}}, self.targets)

    def __repr__(self) -> str:
        movement = "no kinematics"
        if self.velocity is not None:
            movement = f"{self.velocity.shape[1]}-D movement in {unit_name(self.velocity * pq.s)}"
        return (
            f"<Binned: {self._extent()}, {len(self.unit_ids)} units, {movement}, "
            f"stretches: {len(self.lengths)}, trials: {len(self.trials)}>"
        )


def cut_points(data: Timeline) -> np.ndarray:
    """The bins before which `data` may be cut without cutting a trial."""
    allowed = np.ones(len(data), dtype=bool)
    if data.trials.tolist() != [[0, len(data)]]:
        for start, stop in data.trials:
            allowed[start + 1 : stop] = False
    return np.flatnonzero(allowed)[1:]


def take(data: Binned, runs: Sequence[tuple[int, int]]) -> Binned:
    """The given (start, stop) runs of bins. Each begins a stretch, so that nothing bridges them."""
    stretches = spans(data.lengths)
    pieces, trials, numbers, taken = [], [], [], 0
    for start, stop in runs:
        pieces.append(_clip(stretches, start, stop)[0])
        clipped, kept = _clip(data.trials, start, stop)
        trials.append(clipped - start + taken)
        numbers.append(kept)
        taken += stop - start
    edges = np.concatenate(pieces)
    parent = np.searchsorted(stretches[:, 1], edges[:, 0], side="right")

    def rows(values: Any) -> Any:
        if values is None:
            return None
        parts = [values[start:stop] for start, stop in runs]
        if len(parts) == 1:
            return parts[0]
        joined = checks.read_only(np.concatenate([np.asarray(part) for part in parts]))
        return pq.Quantity(joined, values.units) if isinstance(values, pq.Quantity) else joined

    return replace(
        data,
        counts=rows(data.counts),
        position=rows(data.position),
        velocity=rows(data.velocity),
        epochs=rows(data.epochs),
        lengths=edges[:, 1] - edges[:, 0],
        starts=data.starts[parent] + (edges[:, 0] - stretches[parent, 0]) * data.bin_size,
        trials=np.concatenate(trials),
        targets=None if data.targets is None else data.targets[np.concatenate(numbers)],
    )


def without(data: Binned, start: int, stop: int) -> Binned:
    """All bins but those from `start` to `stop`."""
    return take(data, [run for run in ((0, start), (stop, len(data))) if run[0] < run[1]])


def _clip(pairs: np.ndarray, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
    """The parts of (start, stop) pairs inside a run, and the numbers of those that have one."""
    clipped = np.clip(pairs, start, stop)
    kept = np.flatnonzero(clipped[:, 1] > clipped[:, 0])
    return clipped[kept], kept


def _velocity_is_derived(data: Binned) -> bool:
    if data.position is None or data.velocity is None:
        return False
    derived = backward_difference(data.position.magnitude, data.lengths, float(data.bin_size))
    known = ~np.isnan(derived)
    return bool(known.any()) and np.array_equal(derived[known], data.velocity.magnitude[known])


def _check_dimensions(**arrays: Any) -> None:
    widths = {name: array.shape[1] for name, array in arrays.items() if array is not None}
    if len(set(widths.values())) > 1:
        found = ", ".join(f"{name} has {width}" for name, width in widths.items())
        raise ValueError(f"The numbers of dimensions differ: {found}. Give each the same columns.")
