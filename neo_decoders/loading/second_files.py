"""Behaviour and trials from another file than the spikes."""

from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.conventions import trial_targets
from neo_decoders.data.features import KINDS
from neo_decoders.data.units import magnitude
from neo_decoders.data.variables import MOVEMENT
from neo_decoders.exceptions import InputError
from neo_decoders.io.options import BEHAVIOUR, only
from neo_decoders.io.placing import (
    Trials,
    is_behaviour,
    named,
    place_signals,
    place_trials,
    remove_signal,
    restated,
    signals_of,
)
from neo_decoders.io.variables.behaviour import add_behaviour
from neo_decoders.io.variables.contents import Variables
from neo_decoders.io.variables.trials import add_trials

_OF_BEHAVIOUR = (*BEHAVIOUR, "behaviour_times", "sampling_rate")
TRIAL_OPTIONS = ("trials", "first_bin", "trial_ids", "targets", "epochs")
CODE_OPTIONS = ("trial_codes", "target_codes", "events")
SHARED_OPTIONS = ("time_unit", "time_axis", "bin_size", "encoding", "decimal")
"""These hold for every file that has a use for them."""

LONGEST_LEAD = 12 * 3600
"""Files on one clock that begin more seconds apart than this are of different recordings."""

Source = Variables | Callable[..., neo.Block]
"""A file of named arrays, or the function that reads any other with the options it is given."""


def behaviour_file_options(options: dict[str, Any]) -> tuple[str, ...]:
    """The options that are about the behaviour file. ``times`` is, unless counts need it."""
    of_counts = only(options, *KINDS, "behaviour_times")
    return _OF_BEHAVIOUR if of_counts else (*_OF_BEHAVIOUR, "times")


def join_behaviour(
    block: neo.Block, path: Path, source: Source, options: dict[str, Any], shift: float
) -> None:
    """Add behaviour; from named arrays, also the trials and labels of their rows."""
    segments = list(block.segments)
    if isinstance(source, Variables):
        usable = (*_OF_BEHAVIOUR, *TRIAL_OPTIONS, *SHARED_OPTIONS, "times")
        layout = only(source.complete(only(options, *usable)), *usable)
        if not only(layout, *BEHAVIOUR):
            raise source.refusal(
                f"Say which {source.noun} of {path.name} is position= or velocity=, or name "
                "others with behaviour=."
            )
        if only(layout, *MOVEMENT):
            _drop_movement(segments)
        clock = add_behaviour(segments, source, layout, shift)
        in_cells = "targets" in layout and "trial_ids" not in layout and len(segments) > 1
        add_trials(segments, source, layout, clock=clock, shift=shift, cell_a_trial=in_cells)
        return
    other = source(**{key: value for key, value in options.items() if key not in SHARED_OPTIONS})
    shift += _clock_difference(block, other, path)
    found = [s for segment in other.segments for s in signals_of(segment) if is_behaviour(s)]
    if not found:
        raise InputError(
            f"{path.name} has no behaviour. Name it with position=, velocity= or behaviour=."
        )
    if any(signal.name in MOVEMENT for signal in found):
        _drop_movement(segments)
    for name in dict.fromkeys(signal.name for signal in found):
        own = [restated(s, s.magnitude, s.units, shift) for s in found if s.name == name]
        place_signals(segments, own)


def _drop_movement(segments: list[neo.Segment]) -> None:
    """The first file's position and velocity go together, since they may track something else."""
    for segment, name in product(segments, MOVEMENT):
        remove_signal(segment, name)


def _clock_difference(block: neo.Block, other: neo.Block, path: Path) -> float:
    """The seconds by which the zero of `other` is later, if both files are on one PTP clock."""
    zeros = [each.annotations.get("clock_origin_ns") for each in (block, other)]
    if zeros[0] is None or zeros[1] is None:
        return 0.0
    difference = (int(zeros[1]) - int(zeros[0])) / 1e9
    if abs(difference) > LONGEST_LEAD:
        raise InputError(
            f"By their PTP clocks, {path.name} begins {abs(difference) / 3600:.1f} hours "
            f"{'after' if difference > 0 else 'before'} the spikes. Give files of one recording."
        )
    return difference


def join_trials(
    block: neo.Block, path: Path, source: Source, options: dict[str, Any], shift: float
) -> None:
    """Add trials, with their targets and labels, in place of any that `block` has."""
    segments = list(block.segments)
    if isinstance(source, Variables):
        layout = source.complete(only(options, *TRIAL_OPTIONS, *SHARED_OPTIONS))
        layout = only(layout, *TRIAL_OPTIONS, *SHARED_OPTIONS)
        if "trials" not in layout:
            raise source.refusal(
                f"Say with trials= where {path.name} has each trial's start and stop."
            )
        add_trials(segments, source, layout, shift=shift)
        return
    other = source(**{key: value for key, value in options.items() if key not in SHARED_OPTIONS})
    found = [e for segment in other.segments if (e := named(segment.epochs, "trials")) is not None]
    if not found:
        raise InputError(f"{path.name} has no trials. Give trial_codes=, or another trials_file=.")
    shift += _clock_difference(block, other, path)
    starts = np.concatenate([magnitude(epoch.times, pq.s) for epoch in found]) + shift
    stops = starts + np.concatenate([magnitude(epoch.durations, pq.s) for epoch in found])
    place_trials(segments, Trials(starts, stops, _all_targets(found)))


def _all_targets(epochs: list[neo.Epoch]) -> Any:
    targets: list[Any] = [trial_targets(epoch) for epoch in epochs]
    if any(own is None for own in targets):
        return None
    if not isinstance(targets[0], pq.Quantity):
        return np.concatenate(targets)
    return np.concatenate([magnitude(own, targets[0].units) for own in targets]) * targets[0].units
