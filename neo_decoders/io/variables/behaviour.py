"""Position and velocity from variables."""

from dataclasses import dataclass

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.units import convertible, format_time, in_unit, magnitude, unit_name
from neo_decoders.io.options import ticks_per_second
from neo_decoders.io.placing import (
    Signal,
    named,
    place_signals,
    segment_span,
    set_signal,
    span_of,
    widen_trains,
)
from neo_decoders.io.variables.contents import Variables
from neo_decoders.io.variables.counts import drift_from, even_step
from neo_decoders.io.variables.layout import Layout
from neo_decoders.io.variables.series import lengths_of, read_series, read_times, typical_step

KINEMATICS = ("position", "velocity")


@dataclass
class Clock:
    """The times, in seconds, of a file's rows, in pieces within which time runs forward."""

    times: list[np.ndarray]
    step: float
    paired: bool
    """Whether piece i belongs to Segment i, so that it need not be placed by its times."""


def clock_of_counts(segments: list[neo.Segment]) -> Clock | None:
    """The starts of the bins, if the Segments hold counts."""
    signals = [named(segment.analogsignals, "counts") for segment in segments]
    if not signals or any(signal is None for signal in signals):
        return None
    step = magnitude(signals[0].sampling_period, pq.s).item()
    return Clock([span_of(s)[0] + np.arange(len(s)) * step for s in signals], step, paired=True)


def add_behaviour(
    segments: list[neo.Segment], variables: Variables, layout: Layout, shift: float = 0.0
) -> Clock | None:
    """Add position and velocity to `segments`, or fill an empty list. Returns their rows' times."""
    bins = clock_of_counts(segments)
    own_times = "behaviour_times" in layout or ("times" in layout and "counts" not in layout)
    times = None
    if own_times and any(option in layout for option in KINEMATICS):
        option = "behaviour_times" if "behaviour_times" in layout else "times"
        times = [piece + shift for piece in read_times(variables, option, layout)]
    known = [lengths_of(t) for t in (times, bins and bins.times) if t]
    clock = None
    for option in KINEMATICS:
        if option not in layout:
            continue
        pieces = read_series(variables, option, layout, known)
        _check_width(variables, option, layout, pieces)
        if times is not None:
            clock = _stated_clock(variables, option, pieces, times)
        else:
            clock = _implied_clock(variables, option, layout, pieces, segments, shift)
        values, unit = _in_one_unit(variables, option, layout, np.concatenate(pieces))
        parts = np.split(values, np.cumsum(lengths_of(clock.times))[:-1])
        signals = [
            _signal(option, part, unit, own, clock)
            for part, own in zip(parts, clock.times, strict=True)
        ]
        _add(segments, signals, clock.paired)
    return clock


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


def _check_width(
    variables: Variables, option: str, layout: Layout, pieces: list[np.ndarray]
) -> None:
    """Matrices of kinematics often hold position and velocity side by side."""
    name, *others = variables.expand(option, dict(layout)[option])
    width = pieces[0].shape[1]
    if width > 3 and not others and not name.endswith(("]", ")", "}")):
        raise variables.refusal(
            f"{option}={name!r} has {width} dimensions, and may hold more than {option}. Pick "
            f"some, as in '{name}[:, 0:2]' or '{name}[0:2, :]', or keep all with '{name}[:]'."
        )


def _stated_clock(
    variables: Variables, option: str, pieces: list[np.ndarray], times: list[np.ndarray]
) -> Clock:
    if lengths_of(pieces) != lengths_of(times):
        raise variables.refusal(
            f"{option} has {sum(lengths_of(pieces))} samples in {len(pieces)} piece(s), but there "
            f"are {sum(lengths_of(times))} times in {len(times)}. Check behaviour_times=."
        )
    forward = [part for t in times for part in np.split(t, np.flatnonzero(np.diff(t) < 0) + 1)]
    if len(forward) > len(times) and np.median(lengths_of(forward)) < 3:
        raise ValueError(
            f"The times of {option} go back {len(forward) - len(times)} times. Sort the rows."
        )
    return Clock(forward, np.nan_to_num(typical_step(times)), paired=False)


def _implied_clock(
    variables: Variables,
    option: str,
    layout: Layout,
    pieces: list[np.ndarray],
    segments: list[neo.Segment],
    shift: float,
) -> Clock:
    """Without times, rows come at the sampling rate, or else there is one a bin."""
    bins, lengths = clock_of_counts(segments), lengths_of(pieces)
    if "sampling_rate" in layout:
        step = 1 / ticks_per_second(layout["sampling_rate"], "sampling_rate")
    elif bins is not None:
        edges, bin_edges = np.cumsum(lengths), np.cumsum(lengths_of(bins.times))
        if shift or edges[-1] != bin_edges[-1] or not np.isin(edges, bin_edges).all():
            raise variables.refusal(
                f"{option} has {edges[-1]} samples in {len(pieces)} piece(s) and counts has "
                f"{bin_edges[-1]} bins of {format_time(bins.step)} in {len(bin_edges)}. Unless "
                "there is one sample a bin, on the same clock, give behaviour_times= or "
                "sampling_rate=."
            )
        return bins
    else:
        raise variables.refusal(
            f"The times of {option} are not known. Name them with times=, or give a rate such as "
            "sampling_rate='100Hz'."
        )
    if len(pieces) > 1 and segments and len(pieces) != len(segments):
        raise variables.refusal(
            f"{option} has {len(pieces)} trials, but the neural data have {len(segments)}."
        )
    starts = [segment_span(s)[0] for s in segments] if bins else [0.0] * len(pieces)
    times = [start + shift + np.arange(n) * step for start, n in zip(starts, lengths, strict=False)]
    return Clock(times, step, paired=len(pieces) > 1)


def _in_one_unit(
    variables: Variables, option: str, layout: Layout, values: np.ndarray
) -> tuple[np.ndarray, pq.Quantity]:
    values, unit = common_unit(variables, variables.expand(option, dict(layout)[option]), values)
    per_second = option == "velocity" and (
        unit_name(unit) == "dimensionless" or convertible(unit, pq.m)
    )
    return values, (unit / pq.s).units if per_second else unit


def common_unit(
    variables: Variables, names: list[str], values: np.ndarray
) -> tuple[np.ndarray, pq.Quantity]:
    """The columns `names` as floats in the first one's unit; dimensionless if none is stated."""
    units = [variables.unit(name) for name in names]
    stated = [unit for unit in units if unit is not None]
    if not stated:
        return values.astype(float), pq.dimensionless
    if len(stated) < len(units):
        raise ValueError(
            f"Of the columns {', '.join(names)}, only some state a unit ({unit_name(stated[0])}). "
            "State it in every header, or in none and give length_unit=."
        )
    factors = [in_unit(unit, stated[0], name) for unit, name in zip(stated, names, strict=True)]
    return values * np.array(factors), stated[0]


def _signal(
    name: str, values: np.ndarray, unit: pq.Quantity, times: np.ndarray, clock: Clock
) -> Signal | None:
    if not len(values):
        return None
    step = clock.step
    if not clock.paired and times[-1] > times[0]:
        step = even_step([times])
    if step > 0 and drift_from(times, step) < 1e-3:
        return neo.AnalogSignal(
            values, units=unit, t_start=times[0] * pq.s, sampling_period=step * pq.s, name=name
        )
    return neo.IrregularlySampledSignal(times * pq.s, values, units=unit, name=name)
