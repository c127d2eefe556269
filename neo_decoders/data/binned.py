"""`Binned`: neural data, behaviour, trials and epoch labels on one clock, and its parts."""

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
from neo_decoders.data.assembly.arrays import unindexed
from neo_decoders.data.checks import checked_fields, named_variables
from neo_decoders.data.clocks import EvenClock
from neo_decoders.data.conventions import PIECE_OF
from neo_decoders.data.features import Features, report_kind
from neo_decoders.data.flat import Flat, flatten_recording
from neo_decoders.data.selection import chosen_bins, unit_columns
from neo_decoders.data.silence import screen_zeros
from neo_decoders.data.timeline import (
    BehaviourTimeline,
    backward_difference,
    places,
    runs_of,
    spans,
)
from neo_decoders.data.units import Time, as_array, format_time
from neo_decoders.data.variables import (
    MOVEMENT,
    own_channels,
    question_unit,
    question_velocity,
    turn_of,
)
from neo_decoders.exceptions import InputError
from neo_decoders.messages import spell, unknown_name
from neo_decoders.notes import Note, collect, get_notes, merge, note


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
    notes
        Whatever was guessed, mended or left out on the way here. See `get_notes`.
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
    # (trials,) equal for the pieces of a trial that `select` cut. None if every trial is whole.
    _piece_of: np.ndarray | None = None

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
            (trials, dims), with NaN for a trial that has none. Named columns of velocity and of
            targets are put in the order of position's axes.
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
        variables = named_variables(position, velocity, behaviour)
        given = {
            "counts": counts,
            "bin_size": bin_size,
            "behaviour": variables,
            "unit_ids": unit_ids,
            "channel_names": channel_names,
            "circular": circular,
            "kind": kind,
        }
        own_axes = _own_axes(variables | {"targets": targets})
        with collect("bin") as made:
            plain, clock, smoothing = unindexed(given)
            if clock and lengths is trials is None and _has_target_per_stretch(targets, clock):
                lengths = clock.lengths
            plain |= {"lengths": lengths, "trials": trials, "targets": targets, "epochs": epochs}
            data = cls(**checked_fields(**plain, own_axes=own_axes))
            data = replace(data, features=data.features._replace(smoothing=smoothing))
            data = _on_clock(data, clock, "velocity" in plain["behaviour"]) if clock else data
            report_kind(data.features, data.counts, float(data.bin_size))
            for name in data.variables:
                question_unit(name, data.values(name), (circular or {}).get(name))
            if "velocity" in plain["behaviour"]:
                check_velocity(data)
            data = replace(data, counts=screen_zeros(data.counts, data))
        return replace(data, notes=merge(block_notes([counts, *variables.values()]), made))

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
        for name in ("starts", "features", "origin", "wraps_at", "notes", "_piece_of"):
            del parts[name]
        details = _kept_details(self, changes)
        for name in changes.keys() - (parts | details).keys():
            raise unknown_name("part", name, parts | details, option=name)
        new_clock = {"lengths", "bin_size"} & changes.keys()
        reshaped = new_clock or "position" in (changes.get("circular") or ())
        rederived = reshaped and "position" not in changes and _velocity_is_derived(self)
        if rederived or changes.get("position") is not None:
            parts["velocity"] = None
        if "lengths" in changes and np.array_equal(self.trials, spans(self.lengths)):
            parts["trials"] = None
        new_variables = changes | dict(changes.get("behaviour") or {})
        own_axes = _own_axes(new_variables)
        if "position" in own_axes and self.position is not None:
            # Whatever is kept is in the old order, and has to follow the new one.
            kept = {"velocity", "targets"} - new_variables.keys()
            kept -= {name for name in kept if parts[name] is None}
            own_axes |= dict.fromkeys(kept, self.variables["position"].channels)
        with collect("bin") as made:
            copy = type(self)(**checked_fields(**parts | changes | details, own_axes=own_axes))
            features = _kept_features(self, copy.features, changes)
            if "kind" in changes or isinstance(changes.get("counts"), pq.Quantity):
                report_kind(features, copy.counts, float(copy.bin_size))
            for name in [name for name in copy.variables if name in new_variables]:
                question_unit(name, copy.values(name), details["circular"].get(name))
        kept_ranges = self.wraps_at.keys() & copy.wraps_at.keys() - new_variables.keys()
        return replace(
            copy,
            starts=copy.starts if new_clock else self.starts,
            features=features,
            wraps_at=copy.wraps_at | {name: self.wraps_at[name] for name in kept_ranges},
            origin=self.origin,
            notes=merge(self.notes, made),
            _piece_of=self._piece_of if np.array_equal(copy.trials, self.trials) else None,
        )

    def select(
        self,
        *,
        units: Iterable[str | int] | str | int | None = None,
        between: tuple[Time | None, Time | None] | pq.Quantity | None = None,
        trials: ArrayLike | range | slice | None = None,
        where: ArrayLike | None = None,
    ) -> Binned:
        """Some of the units, a span of time, some trials, or the bins of a mask.

        A bin is kept if it meets every criterion. Bins that were not neighbours are never joined:
        each run of kept bins is a stretch with its true times, so no lag, filter or derivative
        reaches across what was left out.

        Parameters
        ----------
        units
            One id or several, in the order wanted. 3 and ``"3"`` both mean the unit whose id is
            ``"3"``, whichever column it is in.
        between
            (start, stop) on the clock of `times`, as quantities or text. None leaves an end open.
            Only the bins that lie wholly inside are kept.
        trials
            Rows of `trials`, counted from 0: a list, a range, a slice, or a boolean mask with a
            value for each trial. They stay in time order. Bins outside trials are left out.
        where
            A boolean mask, (bins,) or (bins, 1), that is True for the bins to keep.

        Returns
        -------
        Binned
            With a note, on the topic ``"selection"``, of what was kept.

        Raises
        ------
        InputError
            For an unknown or repeated unit or trial, a time without a unit, a mask of another
            length or type, or if no bin is left.

        Notes
        -----
        Every kept bin has the values that it had, its velocity too. A trial that is cut into
        pieces has a row of `trials` and of `targets` for each piece, but `split`, the folds of
        `cross_validate` and ``score(per_trial=True)`` treat the pieces as one trial.

        A decoder starts afresh in each stretch, so very short ones decode less well. To score only
        some bins of a continuous estimate, decode them all and make the others' behaviour NaN.

        Examples
        --------
        >>> import numpy as np, quantities as pq, neo_decoders as nd
        >>> data = nd.bin_block(nd.simulation.pinball(n_units=8, duration="60 s"), "50 ms")
        >>> few = data.select(units=data.unit_ids[:2], between=("10 s", "30 s"))
        >>> few.counts.shape, float(few.times[0])
        ((400, 2), 10.0)
        >>> speed = np.linalg.norm(data.velocity.magnitude, axis=1) * data.velocity.units
        >>> moving = data.select(where=speed > 5 * pq.cm / pq.s)
        >>> len(moving) < len(data), len(moving.lengths) > 1
        (True, True)
        """
        criteria = {"units": units, "between": between, "trials": trials, "where": where}
        given = [name for name, value in criteria.items() if value is not None]
        if not given:
            return self
        columns = None if units is None else unit_columns(self.unit_ids, units)
        chosen = chosen_bins(self, between, trials, where)
        piece_of = np.arange(len(self.trials)) if self._piece_of is None else self._piece_of
        data = take(replace(self, _piece_of=piece_of), runs_of(chosen))
        if columns is not None:
            data = replace(
                data,
                counts=checks.read_only(data.counts.take(columns, axis=1)),
                unit_ids=tuple(self.unit_ids[column] for column in columns),
            )
        with collect("bin") as made:
            _note_selection(self, data, given)
        return replace(data, notes=merge(self.notes, made))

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
            raise InputError(
                f"{spell('fraction', fraction)} is not between 0 and 1. Use one such as 0.8.",
                option="fraction",
            )
        cuts = cut_points(self)
        if not len(cuts):
            raise InputError("A single bin cannot be split. Give a longer recording.")
        cut = cuts[np.abs(cuts - int(fraction * len(self) + 1e-9)).argmin()]
        return self[:cut], self[cut:]

    def to_neo(self) -> neo.Block:
        """A Block with a Segment a stretch, which `bin_block` turns back into this."""
        block = self._flatten().with_xyz_targets().to_neo()
        if self._piece_of is not None:
            epochs = [e for segment in block.segments for e in segment.epochs if e.name == "trials"]
            edges = np.cumsum([len(epoch) for epoch in epochs])[:-1]
            for epoch, numbers in zip(epochs, np.split(self._piece_of, edges), strict=True):
                epoch.array_annotate(**{PIECE_OF: numbers})
        if self.origin:
            block.annotations["origin"] = self.origin
        return block

    def _flatten(self) -> Flat:
        return flatten_recording(self, self.counts, self.unit_ids, self.features)

    def __repr__(self) -> str:
        kind = "" if self.kind == "counts" else f" of {self.kind}"
        return (
            f"<Binned: {self._extent()}, {len(self.unit_ids)} units{kind}, {self._contents()}, "
            f"stretches: {len(self.lengths)}, trials: {len(self.trials)}>"
        )


def take(data: Binned, runs: ArrayLike) -> Binned:
    """The given (start, stop) runs of bins. Each begins a stretch, so that nothing bridges them."""
    runs, stretches = np.reshape(runs, (-1, 2)), spans(data.lengths)
    pieces, parents, _ = _intersect(stretches, runs)
    trials, numbers, run_numbers = _intersect(data.trials, runs)
    shifts = spans(runs[:, 1] - runs[:, 0])[:, 0] - runs[:, 0]  # from old rows to new
    slices = [slice(start, stop) for start, stop in runs.tolist()]

    def rows(values: Any) -> Any:
        if values is None or len(slices) == 1:
            return None if values is None else values[slices[0]]
        numbers = np.asarray(values)
        joined = checks.read_only(np.concatenate([numbers[each] for each in slices]))
        return pq.Quantity(joined, values.units) if isinstance(values, pq.Quantity) else joined

    return replace(
        data,
        counts=rows(data.counts),
        position=rows(data.position),
        velocity=rows(data.velocity),
        behaviour={name: rows(values) for name, values in data.behaviour.items()},
        epochs=rows(data.epochs),
        lengths=checks.read_only(pieces[:, 1] - pieces[:, 0]),
        starts=data.starts[parents] + (pieces[:, 0] - stretches[parents, 0]) * data.bin_size,
        trials=checks.read_only(trials + shifts[run_numbers, None]),
        targets=None if data.targets is None else checks.read_only(data.targets[numbers]),
        _piece_of=None if data._piece_of is None else if_any_cut(data._piece_of[numbers]),
    )


def without(data: Binned, start: int, stop: int) -> Binned:
    """All bins but those from `start` to `stop`."""
    return take(data, [run for run in ((0, start), (stop, len(data))) if run[0] < run[1]])


def whole_trials(data: Binned) -> np.ndarray:
    """(trials, 2) start and stop bins, with the pieces of a trial that `select` cut made one."""
    if data._piece_of is None:
        return data.trials
    begins = np.r_[True, np.diff(data._piece_of) != 0]
    return np.column_stack([data.trials[begins, 0], data.trials[np.roll(begins, -1), 1]])


def cut_points(data: Binned) -> np.ndarray:
    """The bins before which `data` may be cut without cutting a trial."""
    allowed, trials = np.ones(len(data), dtype=bool), whole_trials(data)
    if trials.tolist() != [[0, len(data)]]:
        for start, stop in trials:
            allowed[start + 1 : stop] = False
    return np.flatnonzero(allowed)[1:]


def if_any_cut(piece_of: np.ndarray | None) -> np.ndarray | None:
    """`piece_of` if two neighbouring rows are pieces of one trial, else None."""
    return piece_of if piece_of is not None and (np.diff(piece_of) == 0).any() else None


def block_notes(parts: Iterable[Any]) -> tuple[Note, ...]:
    """The notes of the Blocks and Segments that any of `parts` are, or belong to."""
    holders = {}
    for part in parts:
        if isinstance(part, neo.core.dataobject.DataObject):
            part = part.segment
        for holder in (part.block, part) if isinstance(part, neo.Segment) else (part,):
            if isinstance(holder, neo.Block | neo.Segment):
                holders[id(holder)] = holder
    return merge(*map(get_notes, holders.values()))


def _intersect(pairs: np.ndarray, runs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Run by run, the parts of ordered (start, stop) pairs in it, and each part's pair and run."""
    first = np.searchsorted(pairs[:, 1], runs[:, 0], side="right")
    n_parts = np.searchsorted(pairs[:, 0], runs[:, 1]) - first
    n_parts[runs[:, 0] == runs[:, 1]] = 0
    run = np.repeat(np.arange(len(runs)), n_parts)
    pair = first[run] + places(n_parts)
    return np.clip(pairs[pair], runs[run, :1], runs[run, 1:]), pair, run


def _note_selection(before: Binned, after: Binned, criteria: Sequence[str]) -> None:
    kept, ids = [], set(after.unit_ids)
    if "units" in criteria:
        kept.append(f"{len(ids):,} of {len(before.unit_ids):,} units")
    if criteria != ["units"]:
        times, width = after.times.magnitude, float(after.bin_size)
        kept.append(
            f"{len(after):,} of {len(before):,} bins ({format_time(len(after) * width)} between "
            f"{times.min():.12g} s and {times.max() + width:.12g} s; stretches: "
            f"{len(after.lengths):,}; trials: {len(whole_trials(after)):,} of "
            f"{len(whole_trials(before)):,})"
        )
    message = f"The selection by {', '.join(criteria)} keeps {' and '.join(kept)}."
    note("left out", "selection", message, [unit for unit in before.unit_ids if unit not in ids])


def _own_axes(given: Mapping[str, Any]) -> dict[str, tuple[str, ...]]:
    """The column names that position, velocity and targets came with, in a table or a signal."""
    found = {}
    for name in (*MOVEMENT, "targets"):
        values: Any = given.get(name)
        names = own_channels(values)
        if names is None and hasattr(values, "indexes"):  # of xarray, whose text index has them
            texts = (
                list(each) for each in values.indexes.values() if each.inferred_type == "string"
            )
            names = next(texts, None)
        if names:
            found[name] = tuple(map(str, names))
    return found


def _has_target_per_stretch(targets: Any, clock: EvenClock) -> bool:
    return targets is None or len(targets) == len(clock.lengths)


def _on_clock(data: Binned, clock: EvenClock, has_own_velocity: bool) -> Binned:
    """`data` at the times of `clock`, cut also at the edges of its stretches."""
    runs = spans(clock.lengths)
    if not np.isin(runs, spans(data.lengths)).all():
        data = take(data, runs.tolist())
        data = data if has_own_velocity else data.replace(position=data.position)
    return replace(data, starts=clock.times[spans(data.lengths)[:, 0]] * pq.s)


def _kept_details(data: BehaviourTimeline, changes: dict[str, Any]) -> dict[str, Any]:
    """`channel_names`, `circular` and `kind` after `changes`: as before, where they still fit."""
    names, circular = {}, {}
    after = {name: changes.get(name, getattr(data, name)) for name in MOVEMENT}
    if changes.get("position") is not None:
        after["velocity"] = changes.get("velocity")
    after |= changes.get("behaviour", data.behaviour) or {}
    for name, variable in data.variables.items():
        values = as_array(after.get(name), name)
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


def _kept_features(data: Binned, found: Features, changes: dict[str, Any]) -> Features:
    """What the counts of `data` hold after `changes`. `found` is what the new numbers suggest.

    New bare numbers keep a stated kind, unless they were whole counts and no longer are.
    """
    before = data.features
    if "kind" in changes or isinstance(changes.get("counts"), pq.Quantity):
        if found.kind != before.kind:
            return found
        return found._replace(unit=found.unit or before.unit, smoothing=before.smoothing)
    if not before.stated:
        return found if {"counts", "bin_size"} & changes.keys() else before
    if before.kind == "counts" != found.kind and "counts" in changes:
        were_whole = Features.of(data.counts, None, float(data.bin_size)).kind == "counts"
        return found if were_whole else before
    return before


def check_velocity(data: BehaviourTimeline) -> None:
    """Warn if a recorded velocity is not the rate of change of the recorded position."""
    if data.position is not None and data.velocity is not None:
        question_velocity(_slope(data).ravel(), data.velocity.magnitude.ravel())


def _slope(data: BehaviourTimeline) -> np.ndarray:
    width, period = float(data.bin_size), data.variables["position"].period
    return backward_difference(data.values("position").magnitude, data.lengths, width, period)


def _velocity_is_derived(data: BehaviourTimeline) -> bool:
    """Whether velocity is just the backward difference of position."""
    if data.position is None or data.velocity is None:
        return False
    derived = _slope(data)
    known = ~np.isnan(derived)
    return bool(known.any()) and np.array_equal(derived[known], data.velocity.magnitude[known])
