"""Signals of position, velocity and other behaviour from variables."""

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.clocks import roundest_step
from neo_decoders.data.units import convertible, in_unit, unit_name
from neo_decoders.data.variables import MOVEMENT
from neo_decoders.exceptions import InputError
from neo_decoders.io.placing import (
    Signal,
    mark_behaviour,
    place_signals,
    set_signal,
    span_of,
    widen_trains,
)
from neo_decoders.io.variables.companions import stated_channels, stated_unit
from neo_decoders.io.variables.contents import Variables
from neo_decoders.io.variables.layout import Layout, Track, behaviour_tracks
from neo_decoders.io.variables.row_times import Clock, timed_rows
from neo_decoders.io.variables.series import lengths_of

EVEN_WITHIN = 1e-3
"""Samples that stray from an even clock by less than this share of a step are regular."""


def add_behaviour(
    segments: list[neo.Segment], variables: Variables, layout: Layout, shift: float = 0.0
) -> Clock | None:
    """Add behaviour to `segments`, or fill an empty list. Returns the times of the first's rows."""
    clocks = []
    for track in behaviour_tracks(layout):
        values, clock = timed_rows(variables, track, layout, segments, shift)
        names = variables.expand(track.option, track.source)
        _check_width(variables, track, names, values.shape[1])
        values, unit = _in_one_unit(variables, track, names, values)
        parts = np.split(values, np.cumsum(lengths_of(clock.times))[:-1])
        signals = [
            _signal(track.name, part, unit, times, clock)
            for part, times in zip(parts, clock.times, strict=True)
        ]
        if track.name not in MOVEMENT:
            channels = _channels(variables, names, values.shape[1])
            signals = [None if s is None else mark_behaviour(s, channels) for s in signals]
        _add(segments, signals, clock.paired)
        clocks.append(clock)
    return clocks[0] if clocks else None


def _add(segments: list[neo.Segment], signals: list[Signal | None], paired: bool) -> None:
    if not segments:
        segments.extend(neo.Segment() for _ in signals)
    elif not paired:
        place_signals(segments, [signal for signal in signals if signal is not None])
        return
    for segment, signal in zip(segments, signals, strict=True):
        if signal is not None:
            set_signal(segment, signal)
            widen_trains(segment, *span_of(signal))


def _check_width(variables: Variables, track: Track, names: list[str], width: int) -> None:
    """Matrices of kinematics often hold position and velocity side by side."""
    name, *others = names
    if track.name in MOVEMENT and width > 3 and not others and not name.endswith(("]", ")", "}")):
        raise variables.refusal(
            f"{track.name}={name!r} has {width} dimensions, and may hold more than {track.name}. "
            f"Pick some, as in '{name}[:, 0:2]' or '{name}[0:2, :]', or keep all with '{name}[:]'."
        )


def _channels(variables: Variables, names: list[str], width: int) -> list[str] | None:
    """The names that the file gives to a matrix's columns, or those of the vectors themselves."""
    if len(names) == 1 and (stated := stated_channels(variables, names[0], width)):
        return stated
    titles = [variables.title(name) for name in names]
    return titles if len(set(titles)) == len(titles) == width > 1 else None


def _in_one_unit(
    variables: Variables, track: Track, names: list[str], values: np.ndarray
) -> tuple[np.ndarray, pq.Quantity]:
    if track.name not in MOVEMENT:
        return common_unit(names, units_of(variables, names), values)
    values, unit = common_unit(names, list(map(variables.unit, names)), values)
    per_second = track.name == "velocity" and (
        unit_name(unit) == "dimensionless" or convertible(unit, pq.m)
    )
    return values, (unit / pq.s).units if per_second else unit


def units_of(variables: Variables, names: list[str]) -> list[pq.Quantity | None]:
    """The unit of each name that is neither a time nor a length, where the file states one."""
    units = map(variables.signal_unit, names)
    return [
        stated_unit(variables, name) if unit is None else unit
        for name, unit in zip(names, units, strict=True)
    ]


def common_unit(
    names: list[str], units: list[pq.Quantity | None], values: np.ndarray
) -> tuple[np.ndarray, pq.Quantity]:
    """The columns `names` as floats in the first one's unit; dimensionless if none is stated."""
    stated = [unit for unit in units if unit is not None]
    if not stated:
        return values.astype(float), pq.dimensionless
    if len(stated) < len(units):
        raise InputError(
            f"Of the columns {', '.join(names)}, only some state a unit ({unit_name(stated[0])}). "
            "State it in every header, or in none and give length_unit= or unit_of=."
        )
    factors = [in_unit(unit, stated[0], name) for unit, name in zip(stated, names, strict=True)]
    return values * (np.array(factors) if len(set(map(float, factors))) > 1 else 1.0), stated[0]


def _signal(
    name: str, values: np.ndarray, unit: pq.Quantity, times: np.ndarray, clock: Clock
) -> Signal | None:
    if not len(values):
        return None
    step = roundest_step([times]) if not clock.paired and times[-1] > times[0] else clock.step
    if np.abs(times - times[0] - step * np.arange(len(times))).max() < EVEN_WITHIN * step:
        return neo.AnalogSignal(
            values, units=unit, t_start=times[0] * pq.s, sampling_period=step * pq.s, name=name
        )
    return neo.IrregularlySampledSignal(times * pq.s, values, units=unit, name=name)
