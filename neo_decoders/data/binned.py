"""`Binned`: neural data, behaviour, trials and epoch labels on one clock.

What of a recording's description still holds after `Binned.replace` has changed some arrays.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from typing import Any

import neo
import numpy as np
import quantities as pq
from numpy.typing import ArrayLike

from neo_decoders.data import checks
from neo_decoders.data.behaviour_timeline import BehaviourTimeline
from neo_decoders.data.checks import checked_fields, named_variables
from neo_decoders.data.clocks import EvenClock
from neo_decoders.data.features import Features
from neo_decoders.data.silence import describe_silence, find_silence, only_in_trials, unobserved
from neo_decoders.data.tabular.indexed_arrays import unindexed
from neo_decoders.data.timeline import Timeline, backward_difference, spans
from neo_decoders.data.units import stacked
from neo_decoders.data.variables import MOVEMENT, own_channels, turn_of, warn_of_bare_angle
from neo_decoders.errors import warn
from neo_decoders.exceptions import InputError
from neo_decoders.messages import unknown_name
from neo_decoders.notes import attach


def lasting_details(data: BehaviourTimeline, changes: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `from_arrays` that describe the variables after `changes`."""
    names, circular = {}, {}
    after = {name: changes.get(name, getattr(data, name)) for name in MOVEMENT}
    if changes.get("position") is not None:
        after["velocity"] = changes.get("velocity")
    after |= changes.get("behaviour", data.behaviour) or {}
    for name, variable in data.variables.items():
        values = stacked(after.get(name), name)
        if values is None or own_channels(values):
            continue
        if (np.shape(values)[1:] or (1,)) == (len(variable.channels),):
            names[name] = variable.channels
        same = values is data.values(name)
        if isinstance(values, pq.Quantity) and turn_of(values) and (same or variable.circular):
            circular[name] = variable.circular
    renamed = dict(changes.get("channel_names") or {})
    if renamed.keys() & set(MOVEMENT):  # they share their names
        names = {name: each for name, each in names.items() if name not in MOVEMENT}
    return {
        "channel_names": names | renamed,
        "circular": circular | dict(changes.get("circular") or {}),
        "kind": changes.get("kind"),
    }


def lasting_ranges(
    before: dict[str, float], found: dict[str, float], changes: dict[str, Any]
) -> dict[str, float]:
    """Where each circular variable's range begins: as before, unless its values are new."""
    renewed = {*changes, *(changes.get("behaviour") or ())}
    return found | {name: before[name] for name in before.keys() & found.keys() - renewed}


def lasting_features(
    before: Features, counts: np.ndarray, width: float, found: Features, changes: dict[str, Any]
) -> Features:
    """New bare numbers keep a stated kind, except that counts can plainly cease to be counts.

    `counts` and `width` are those before the changes, and `found` is what the new numbers suggest.
    """
    if "kind" in changes or isinstance(changes.get("counts"), pq.Quantity):
        if found.kind != before.kind:
            return found
        return found._replace(unit=found.unit or before.unit, smoothing=before.smoothing)
    if not before.stated:
        return found if {"counts", "bin_size"} & changes.keys() else before
    ceased = before.kind == "counts" != found.kind and "counts" in changes
    return found if ceased and Features.of(counts, None, width).kind == "counts" else before


def velocity_is_derived(data: BehaviourTimeline) -> bool:
    """Whether velocity is just the backward difference of position."""
    if data.position is None or data.velocity is None:
        return False
    width, period = float(data.bin_size), data.variables["position"].period
    derived = backward_difference(data.position.magnitude, data.lengths, width, period)
    known = ~np.isnan(derived)
    return bool(known.any()) and np.array_equal(derived[known], data.velocity.magnitude[known])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Binned(BehaviourTimeline):
    """A recording in bins. Make one with `bin_block` or `Binned.from_arrays`; it is read-only.

    Attributes
    ----------
    counts
        (bins, units), with NaN where a unit was not observed. `kind` says what they are.
    unit_ids
        The id of each column of `counts`.
    position, velocity
        (bins, dims) quantities, with NaN where unknown, or None.
    behaviour
        Each other variable's (bins, channels) quantity, by name. `variables` has their details.
    features
        The kind of `counts`, their unit, and how they were smoothed.
    origin
        Plain values that say where the data came from. A decoder keeps them.
    targets
        (trials, dims) in the unit of `position`, or None.
    bin_size, times
        The width of a bin, and (bins,) when each starts.
    lengths, trials, epochs
        The bins in each continuous stretch, (trials, 2) start and stop bins, and a label a bin.
    """

    counts: np.ndarray
    unit_ids: tuple[str, ...]
    features: Features = field(default_factory=lambda: Features(stated=False))
    origin: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def from_arrays(
        cls,
        counts: ArrayLike,
        *,
        bin_size: pq.Quantity | str | None = None,
        position: ArrayLike | None = None,
        velocity: ArrayLike | None = None,
        lengths: ArrayLike | None = None,
        trials: ArrayLike | None = None,
        targets: ArrayLike | None = None,
        epochs: ArrayLike | None = None,
        unit_ids: Iterable[Any] | None = None,
        behaviour: Mapping[str, Any] | None = None,
        channel_names: Mapping[str, Iterable[Any]] | None = None,
        circular: Mapping[str, bool] | None = None,
        kind: str | None = None,
    ) -> Binned:
        """Check arrays and put them on a clock that starts at zero, or on that of their index.

        Any of them may be a table of pandas, xarray or pynapple, or a Neo signal. A gap in an index
        begins a stretch. A variable with times of its own, at another rate, is put on the bins.

        Parameters
        ----------
        counts
            (bins, units). It is not copied, and keeps its type.
        bin_size
            The width of a bin, with its unit. An index of times can give it.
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
        behaviour
            Other variables to decode, by name, each (bins, channels) in any unit.
        channel_names
            Each variable's, by its name. By default those of a DataFrame or a Neo signal.
        circular
            Whether an angle, in rad or deg, is circular. By default it is if its values wrap.
        kind
            ``"counts"``, ``"rates"`` in spikes a second, or other ``"features"``. By default the
            unit of `counts` says which, or else its values do.
        """
        given = {
            "counts": counts,
            "bin_size": bin_size,
            "behaviour": named_variables(position, velocity, behaviour),
            "unit_ids": unit_ids,
            "channel_names": channel_names,
            "circular": circular,
            "kind": kind,
        }
        plain, clock, smoothing = unindexed(given)
        if clock and lengths is trials is None and _a_target_a_stretch(targets, clock):
            lengths = clock.lengths
        plain |= {"lengths": lengths, "trials": trials, "targets": targets, "epochs": epochs}
        data = cls(**checked_fields(**plain))
        data = replace(data, features=data.features._replace(smoothing=smoothing))
        data = _on_clock(data, clock, "velocity" in plain["behaviour"]) if clock else data
        for name in data.variables.keys() - (circular or {}).keys():
            warn_of_bare_angle(name, data.values(name))
        return with_zeros_screened(data)

    @property
    def kind(self) -> str:
        """What `counts` holds: ``"counts"``, ``"rates"`` in spikes a second, or ``"features"``."""
        return self.features.kind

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
        stretches follow new `lengths`. `channel_names` and `circular` change only what they name.
        """
        parts = {part.name: getattr(self, part.name) for part in fields(self)}
        for name in ("starts", "features", "origin", "wraps_at", "notes"):
            del parts[name]
        details = lasting_details(self, changes)
        for name in changes.keys() - (parts | details).keys():
            raise unknown_name("part", name, parts | details)
        new_clock = {"lengths", "bin_size"} & changes.keys()
        reshaped = new_clock or "position" in (changes.get("circular") or ())
        rederived = reshaped and "position" not in changes and velocity_is_derived(self)
        if rederived or changes.get("position") is not None:
            parts["velocity"] = None
        if "lengths" in changes and np.array_equal(self.trials, spans(self.lengths)):
            parts["trials"] = None
        copy = type(self)(**checked_fields(**parts | changes | details))
        width = float(self.bin_size)
        return replace(
            copy,
            starts=copy.starts if new_clock else self.starts,
            features=lasting_features(self.features, self.counts, width, copy.features, changes),
            wraps_at=lasting_ranges(self.wraps_at, copy.wraps_at, changes),
            origin=self.origin,
            notes=self.notes,
        )

    def __getitem__(self, bins: slice) -> Binned:
        """Consecutive bins, with their times. Trials are clipped to them."""
        if not isinstance(bins, slice) or bins.step not in (None, 1):
            raise InputError(f"data[{bins!r}] is not a run of bins. Use data[start:stop].")
        start, stop, _ = bins.indices(len(self))
        if start >= stop:
            raise InputError(f"data[{bins.start}:{bins.stop}] holds none of the {len(self)} bins.")
        return take(self, [(start, stop)])

    def split(self, fraction: float) -> tuple[Binned, Binned]:
        """The first `fraction` of the bins and the rest, cut at the nearest edge of a trial.

        A recording that is one unbroken trial is cut where asked.
        """
        if not isinstance(fraction, Real) or not 0 < fraction < 1:
            raise InputError(f"fraction={fraction!r} is not between 0 and 1. Use one such as 0.8.")
        cuts = cut_points(self)
        if not len(cuts):
            raise InputError("A single bin cannot be split. Give a longer recording.")
        cut = cuts[np.abs(cuts - int(fraction * len(self) + 1e-9)).argmin()]
        return self[:cut], self[cut:]

    def to_neo(self) -> neo.Block:
        """A Block with a Segment a stretch, which `bin_block` turns back into this."""
        signals = {"counts": pq.Quantity(self.counts, self.features.units)} | self._values()
        columns, notes = self._signal_notes()
        columns["counts"] = {"unit_ids": np.array(self.unit_ids)}
        notes["counts"] = self.features.annotations()
        block = self._block(signals, columns, notes, self.targets)
        if self.origin:
            block.annotations["origin"] = self.origin
        attach(block, self.notes)
        return block

    def __repr__(self) -> str:
        kind = "" if self.kind == "counts" else f" of {self.kind}"
        return (
            f"<Binned: {self._extent()}, {len(self.unit_ids)} units{kind}, {self._contents()}, "
            f"stretches: {len(self.lengths)}, trials: {len(self.trials)}>"
        )


def _a_target_a_stretch(targets: Any, clock: EvenClock) -> bool:
    return targets is None or len(targets) == len(clock.lengths)


def _on_clock(data: Binned, clock: EvenClock, has_own_velocity: bool) -> Binned:
    """`data` at the times of `clock`, cut also at the edges of its stretches."""
    runs = spans(clock.lengths)
    if not np.isin(runs, spans(data.lengths)).all():
        data = take(data, runs.tolist())
        data = data if has_own_velocity else data.replace(position=data.position)
    return replace(data, starts=clock.times[spans(data.lengths)[:, 0]] * pq.s)


def with_zeros_screened(data: Binned) -> Binned:
    """Data that came binned, with NaN for zeros that only fill the time between trials.

    Other long runs of zeros were written down as zeros, so they stay, with a warning.
    """
    between, pauses, doubtful = find_silence(data.counts, data.trials, float(data.bin_size))
    if (elsewhere := pauses | doubtful).any():
        warn(
            f"{describe_silence(elsewhere, data)} If that time was not recorded, put NaN in those "
            "bins or leave them out: zeros are fitted and scored as true silence."
        )
    if not between.any():
        return data
    warn(only_in_trials(between.sum() * float(data.bin_size), between.mean()))
    return replace(data, counts=unobserved(data.counts, between))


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
        behaviour={name: rows(values) for name, values in data.behaviour.items()},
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
