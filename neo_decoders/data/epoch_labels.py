"""`label_epochs`: slow-move, fast-move, hold and dial-in, for a Block or a Binned."""

import copy
import math
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple, TypeVar

import neo
import numpy as np
import quantities as pq

from neo_decoders import notes
from neo_decoders.data.binned import Binned
from neo_decoders.data.checks import checked_fields, length_unit
from neo_decoders.data.conventions import EPOCH_LABELS, make_epochs
from neo_decoders.data.epoch_rules import (
    DIAL_IN,
    HOLD,
    in_window,
    include_return,
    label_by_speed,
    target_paths,
    target_periods,
    window_side,
)
from neo_decoders.data.resampling import GAP_INTERVALS, Repairs, as_samples, resample
from neo_decoders.data.segments import find
from neo_decoders.data.timeline import runs_of
from neo_decoders.data.units import Time, format_time, seconds
from neo_decoders.data.variables import own_channels
from neo_decoders.data.windows import MAX_BINS, Window, bin_epochs, bin_trials
from neo_decoders.exceptions import InputError
from neo_decoders.messages import spell

FINEST_STEP = 0.005
"""Behaviour that is sampled faster is averaged to about this many seconds before labelling.

It is a third of the default smoothing, so finer steps would only cost time.
"""

Recording = TypeVar("Recording", Binned, neo.Block, neo.Segment)


class _Rules(NamedTuple):
    window: Any
    hold: float | None
    speed_fraction: float
    smoothing: float


def label_epochs(
    data: Recording,
    *,
    window: pq.Quantity | str | float | None,
    hold: Time | None = None,
    speed_fraction: float = 0.25,
    smoothing: Time = "15 ms",
    position: str | None = None,
    velocity: str | None = None,
    trials: str | None = None,
    epochs: str | None = None,
) -> Recording:
    """A copy of a recording in which each moment of each trial has an epoch.

    ========= ==========================================================================
    hold      the stay in the target's window that completes the trial
    dial-in   from the first entry into the window to the last, when there are several
    fast-move otherwise, faster than `speed_fraction` of the trial's peak speed
    slow-move the rest
    ========= ==========================================================================

    A failed trial has no hold, and one without a target is labelled by speed alone. Time between
    trials or without kinematics has no label. Labels of your own stay where they are, and only
    the four above are worked out again. The labels come from the real movement, later bins
    included, so a decoder that is switched by them gives an upper bound.

    Parameters
    ----------
    data
        A Binned, a Block or a Segment. Each Segment gets an Epoch named ``epochs``, on the clock
        of its behaviour.
    window
        The side of the square, or cube, around the target. A bare number serves only for a
        position that has no unit. None labels by speed alone.
    hold
        How long a stay must last; the hold is that much of the first such stay. None means from
        the last entry to the trial's end, if the trial ends in the window; or the longest stay,
        if most trials go on to return from their targets.
    speed_fraction
        Where slow ends and fast begins.
    smoothing
        The standard deviation of the Gaussian that smooths the velocity.
    position, velocity, trials, epochs
        For a Block: the name of the signal or Epoch to use for each, as in `bin_block`.
    """
    if not isinstance(speed_fraction, Real) or not 0 < speed_fraction < 1:
        raise InputError(
            f"{spell('speed_fraction', speed_fraction)} is not between 0 and 1. Use 0.25.",
            option="speed_fraction",
        )
    wait = None if hold is None else seconds(hold, "hold")
    rules = _Rules(window, wait, speed_fraction, seconds(smoothing, "smoothing", allow_zero=True))
    names = {"position": position, "velocity": velocity, "trials": trials, "epochs": epochs}
    if isinstance(data, neo.Block | neo.Segment):
        with notes.collect("analyse") as made:
            labelled = _label_segments(data, rules, names)
        notes.attach(labelled, made)
        return labelled
    if not isinstance(data, Binned):
        raise InputError(
            f"Cannot label data of type {type(data).__name__}. Give a Block, a Segment or a Binned."
        )
    for role, name in names.items():
        if name is not None:
            raise InputError(
                f"{role}={name!r} names a part of a Block. Give it to bin_block.", option=role
            )
    with notes.collect("analyse") as made:
        labelled = data.replace(epochs=_label_all([data], rules)[0])
    return replace(labelled, notes=notes.merge(data.notes, made))


def _label_all(parts: list[Binned], rules: _Rules) -> list[np.ndarray]:
    """The labels of each part, with the user's own laid over them, and at most one warning."""
    if not parts or parts[0].velocity is None:
        raise InputError(
            "The recording has no movement to label. Give it a position or a velocity; in a "
            f"Block, name the signal with {spell('position')}.",
            option="position",
        )
    paths = [path for part in parts for path in target_paths(part)]
    returns = rules.window is not None and include_return(paths)
    if returns and rules.hold is None:
        message = "Most trials go on to return from their targets, so a hold is the longest stay."
        notes.note("guessed", "hold", f"{message} To set its length, give {spell('hold')}.")
    found = [_label(part, rules, returns) for part in parts]
    own = [~np.isin(part.epochs, ["", "move", *EPOCH_LABELS]) for part in parts]
    aimed = any(part.targets is not None and np.isfinite(part.targets).any() for part in parts)
    if any(map(np.any, own)) and np.all(np.concatenate(own) | (np.concatenate(found) == "")):
        message = "Your own labels cover every trial, so none were added."
        notes.warn("questioned", "own_labels", f"{message} Remove them to label afresh.")
    elif aimed and rules.window is not None and HOLD not in np.concatenate(found):
        notes.warn(
            "questioned",
            "no_hold",
            f"No trial has a hold in {spell('window', str(rules.window))}. Check it and "
            f"{spell('hold')}, and that the targets and the position have the same origin.",
        )
    return [
        np.where(keep, part.epochs, labels)
        for part, keep, labels in zip(parts, own, found, strict=True)
    ]


def _label(data: Binned, rules: _Rules, returns: bool) -> np.ndarray:
    velocity, bin_size = np.asarray(data.velocity), float(data.bin_size)
    labels = label_by_speed(
        velocity,
        lengths=data.lengths,
        trials=data.trials,
        bin_size=bin_size,
        speed_fraction=rules.speed_fraction,
        smoothing=rules.smoothing,
    )
    unit = length_unit(data.position, data.velocity, None)
    side = None if rules.window is None else window_side(rules.window, unit)
    known = np.isfinite(velocity).all(axis=1)
    if data.position is not None:
        known |= np.isfinite(data.position.magnitude).all(axis=1)
    if side is not None and data.targets is not None:
        if data.position is None:
            raise InputError(
                f"{spell('window', str(rules.window))} needs a position, and there is only "
                f"a velocity. Add it, or give {spell('window', None)} for speed alone.",
                option="window",
            )
        hold_bins = None if rules.hold is None else max(1, round(rules.hold / bin_size))
        for (start, stop), target in zip(data.trials, data.targets.magnitude, strict=True):
            inside = in_window(data.position.magnitude[start:stop], target, side)
            dial_in, hold = target_periods(inside, hold_bins, returns=returns)
            labels[start:stop][dial_in], labels[start:stop][hold] = DIAL_IN, HOLD
    labels[~known] = ""
    return labels


def _label_segments(data: Any, rules: _Rules, names: dict[str, str | None]) -> Any:
    segments = list(data.segments) if isinstance(data, neo.Block) else [data]
    found = {role: find(segments, role, name) for role, name in names.items()}
    has_trials = any(epoch is not None for epoch in found["trials"])
    parts, repairs = {}, Repairs()
    for number in range(len(segments)):
        items = {role: found[role][number] for role in names}
        if (part := _behaviour(items, has_trials, repairs)) is not None:
            parts[number] = part
    repairs.report("The movement")
    labels = _label_all(list(parts.values()), rules)

    # The memo keeps a lone Segment from bringing a copy of its whole Block along.
    labelled = copy.deepcopy(data, {id(getattr(data, "block", None)): None})
    copies = labelled.segments if isinstance(data, neo.Block) else [labelled]
    for (number, part), row in zip(parts.items(), labels, strict=True):
        epoch = make_epochs(row, bin_size=float(part.bin_size), t_start=float(part.starts[0]))
        others = [other for other in copies[number].epochs if other.name != "epochs"]
        copies[number].epochs = [*others, epoch]
    return labelled


def _behaviour(items: dict[str, Any], has_trials: bool, repairs: Repairs) -> Binned | None:
    """One Segment's movement, trials and labels on the movement's own clock, without spikes."""
    unit = length_unit(items["position"], items["velocity"], None)
    units = {"position": unit, "velocity": unit / pq.s}
    samples = {
        role: as_samples(items[role], units[role], repairs)
        for role in units
        if items[role] is not None
    }
    clock = next(iter(samples.values()), None)
    if clock is None or clock.interval == 0:
        return None
    step = clock.interval * math.ceil(FINEST_STEP / clock.interval - 1e-6)
    start, stop = clock.span
    n_bins = max(1, int((stop - start) / step + 1e-6))
    if n_bins > MAX_BINS:
        raise InputError(
            f"The behaviour spans {format_time(stop - start)}, past the limit of {MAX_BINS:,} "
            "steps. Check the unit of its times, or label the result of bin_block."
        )
    windows = [Window(start, n_bins, 0)]
    trials = bin_trials([items["trials"]], windows, step, unit)
    movement = {
        role: resample(each, start, n_bins, step, None, repairs) for role, each in samples.items()
    }
    for role, values in movement.items():
        if isinstance(items[role], neo.IrregularlySampledSignal):
            repairs.counts["bridged_gaps"] += _bridge_dropped_samples(values)
    own_axes = {role: own_channels(items[role]) or () for role in movement}
    fields = checked_fields(
        np.zeros((n_bins, 1), dtype=bool),
        bin_size=step * pq.s,
        trials=[] if trials.rows is None and has_trials else trials.rows,
        targets=trials.targets,
        own_axes={role: tuple(map(str, each)) for role, each in own_axes.items()}
        | {"targets": trials.axes},
        epochs=bin_epochs([items["epochs"]], windows, step),
        behaviour={role: values * units[role] for role, values in movement.items()},
    )
    fields["starts"] = [start] * pq.s
    return Binned(**fields)


def _bridge_dropped_samples(values: np.ndarray) -> int:
    """Interpolate, in place, over holes that wider bins would not show, and return their number."""
    holes = runs_of(np.isnan(values).any(axis=1))
    starts, stops = holes.T
    holes = holes[(starts > 0) & (stops < len(values)) & (stops - starts < GAP_INTERVALS)]
    for start, stop in holes:
        line = np.linspace(values[start - 1], values[stop], stop - start + 2)
        values[start:stop] = line[1:-1]
    return len(holes)
