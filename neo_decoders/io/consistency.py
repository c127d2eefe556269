"""Consistency checks: velocity and targets agree with position once units and origins are right."""

from typing import NamedTuple

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.assembly.signals import named, signals_of
from neo_decoders.data.conventions import trial_targets
from neo_decoders.data.units import convertible, in_unit, magnitude, unit_name
from neo_decoders.data.variables import question_velocity, turn_of
from neo_decoders.messages import spell
from neo_decoders.notes import warn

_GOALS_TRIED = 32  # bounds the work where every trial has a target of its own
_NEAR = 0.25
"""A target counts as reached from within this share of the furthest one's distance."""


def check_velocity(block: neo.Block) -> None:
    """Warn if velocity is far from the rate of change of position, as one stored per bin is."""
    slopes, stored = [], []
    for segment in block.segments:
        position, velocity = (named(signals_of(segment), n) for n in ("position", "velocity"))
        if position is None or velocity is None or position.shape != velocity.shape:
            continue
        if convertible(velocity, position.units / pq.s):
            steps = np.diff(magnitude(position.times, pq.s))[:, None]
            changes = np.diff(position.magnitude, axis=0)
            if turn := turn_of(position):  # an angle goes the short way round
                changes = (changes + turn / 2) % turn - turn / 2
            with np.errstate(all="ignore"):
                slopes.append((changes / steps).ravel())
            stored.append(magnitude(velocity, position.units / pq.s)[1:].ravel())
    if slopes:
        question_velocity(np.concatenate(slopes), np.concatenate(stored))


class _Reaches(NamedTuple):
    """(n, dims) all positions, each trial's target, and where each trial began, in one `unit`."""

    path: np.ndarray
    targets: np.ndarray
    starts: np.ndarray
    unit: str

    def miss(self) -> float:
        """How far the nearest target lies outside the range of position."""
        low, high = np.fmin.reduce(self.path), np.fmax.reduce(self.path)
        outside = np.maximum(low - self.targets, self.targets - high).max(axis=1)
        return float(np.fmin.reduce(outside, initial=np.nan))

    @property
    def extent(self) -> float:
        return float((np.fmax.reduce(self.path) - np.fmin.reduce(self.path)).max())


def check_targets(block: neo.Block) -> None:
    """Warn if position stays far from every target, as it does when their origins differ."""
    if (reaches := _unreached(block)) is None:
        return
    suffix, offset = f" {reaches.unit}".rstrip(), offset_to_targets(block)
    warn(
        "questioned",
        "unreached_targets",
        f"Position never comes within {reaches.miss():.3g}{suffix} of a target, though it moves "
        f"by only {reaches.extent:.3g}{suffix}. If the targets are relative to a centre, move "
        f"position to match with {spell('offset', offset or ...)}; otherwise check their unit.",
        ["targets"],
    )


def offset_to_targets(block: neo.Block) -> str | None:
    """The offset that puts the usual start of a trial at 0, if the targets are then reached."""
    if (reaches := _unreached(block)) is None:
        return None
    starts = reaches.starts[np.isfinite(reaches.starts).all(axis=1)]
    if not len(starts):
        return None
    offset = -np.median(starts, axis=0)
    moved = reaches.path + offset
    goals = np.unique(reaches.targets[np.isfinite(reaches.targets).all(axis=1)], axis=0)
    for goal in goals[:_GOALS_TRIED]:
        if not np.fmin.reduce(np.abs(moved - goal).max(axis=1)) < _NEAR * np.abs(goals).max():
            return None
    digits = 3 - int(np.floor(np.log10(reaches.extent)))
    return ",".join(f"{round(value, digits) + 0:g}{reaches.unit}" for value in offset)


def _unreached(block: neo.Block) -> _Reaches | None:
    """The reaches of a recording, if its position stays far from every target."""
    parts, unit = [], None
    for segment in block.segments:
        position, trials = named(signals_of(segment), "position"), named(segment.epochs, "trials")
        targets = None if position is None or trials is None else trial_targets(trials)
        if targets is None or targets.shape[1] != position.shape[1]:
            continue
        unit = position.units if unit is None else unit
        if not isinstance(targets, pq.Quantity) or convertible(targets, unit):
            path, times = magnitude(position, unit), magnitude(position.times, pq.s)
            rows = np.searchsorted(times, magnitude(trials.times, pq.s)).clip(max=len(path) - 1)
            parts.append((path, in_unit(targets, unit, "targets"), path[rows]))
    if not parts:
        return None
    path, targets, starts = map(np.concatenate, zip(*parts, strict=True))
    reaches = _Reaches(path, targets, starts, unit_name(unit).replace("dimensionless", ""))
    return reaches if reaches.miss() > reaches.extent / 4 else None
