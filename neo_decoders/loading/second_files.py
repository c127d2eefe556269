"""Behaviour and trials from another file than the spikes."""

from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.conventions import trial_targets
from neo_decoders.data.units import magnitude
from neo_decoders.io.options import only
from neo_decoders.io.placing import (
    Trials,
    named,
    place_signals,
    place_trials,
    remove_signal,
    signals_of,
)
from neo_decoders.io.variables.behaviour import KINEMATICS, add_behaviour
from neo_decoders.io.variables.contents import Variables
from neo_decoders.io.variables.trials import add_trials
from neo_decoders.loading.channels import like

BEHAVIOUR_OPTIONS = (*KINEMATICS, "behaviour_times", "sampling_rate")
TRIAL_OPTIONS = ("trials", "first_bin", "trial_ids", "targets", "epochs")
CODE_OPTIONS = ("trial_codes", "target_codes", "events")
SHARED_OPTIONS = ("time_unit", "time_axis", "bin_size", "encoding", "decimal")
"""These hold for every file that has a use for them."""

Source = Variables | Callable[..., neo.Block]
"""A file of named arrays, or the function that reads any other with the options it is given."""


def behaviour_file_options(options: dict[str, Any]) -> tuple[str, ...]:
    """The options that are about the behaviour file. ``times`` is, unless counts need it."""
    of_counts = "counts" in options or "behaviour_times" in options
    return BEHAVIOUR_OPTIONS if of_counts else (*BEHAVIOUR_OPTIONS, "times")


def join_behaviour(
    block: neo.Block, path: Path, source: Source, options: dict[str, Any], shift: float
) -> None:
    """Add position and velocity; from named arrays, also the trials and labels of their rows.

    The first file's own position and velocity go, since they may track something else.
    """
    segments = list(block.segments)
    for segment, role in product(segments, KINEMATICS):
        remove_signal(segment, role)
    if isinstance(source, Variables):
        layout = source.complete(
            only(options, *BEHAVIOUR_OPTIONS, *TRIAL_OPTIONS, *SHARED_OPTIONS, "times")
        )
        layout = only(layout, *BEHAVIOUR_OPTIONS, *TRIAL_OPTIONS, *SHARED_OPTIONS, "times")
        if not any(role in layout for role in KINEMATICS):
            raise source.refusal(
                f"Say which {source.noun} of {path.name} is position= or velocity=."
            )
        clock = add_behaviour(segments, source, layout, shift)
        in_cells = "targets" in layout and "trial_ids" not in layout and len(segments) > 1
        add_trials(segments, source, layout, clock=clock, shift=shift, cell_a_trial=in_cells)
        return
    other = source(**{key: value for key, value in options.items() if key not in SHARED_OPTIONS})
    found = [s for segment in other.segments for s in signals_of(segment) if s.name in KINEMATICS]
    if not found:
        raise ValueError(f"{path.name} has no behaviour. Name it with position= or velocity=.")
    for role in KINEMATICS:
        if own := [like(s, s.magnitude, s.units, role, shift) for s in found if s.name == role]:
            place_signals(segments, own)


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
        raise ValueError(f"{path.name} has no trials. Give trial_codes=, or another trials_file=.")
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
