"""Segments from a variable of binned counts, rates or features."""

from collections import deque

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.clocks import even_clock, usual_step
from neo_decoders.data.conventions import as_unit_ids, make_counts
from neo_decoders.data.units import convertible, format_time, seconds
from neo_decoders.errors import warn
from neo_decoders.exceptions import InputError
from neo_decoders.io.placing import restated
from neo_decoders.io.variables.behaviour import common_unit, units_of
from neo_decoders.io.variables.contents import Variables
from neo_decoders.io.variables.layout import Layout, Track, behaviour_tracks
from neo_decoders.io.variables.series import (
    Lengths,
    joined_labels,
    lengths_of,
    pieces_of,
    read_series,
    read_times,
    runs,
    ways_round,
)

Stretch = tuple[float, np.ndarray]


def count_segments(variables: Variables, track: Track, layout: Layout) -> list[neo.Segment]:
    """A Segment for each trial's cell, and for each stretch between jumps in the times."""
    times = read_times(variables, "times", layout["times"], layout) if "times" in layout else None
    pieces = read_series(variables, track, layout, _known_lengths(variables, layout, times))
    bin_size = seconds(layout["bin_size"], "bin_size") if "bin_size" in layout else None
    if bin_size and (stated := variables.bin_size()) and not np.isclose(stated, bin_size, 1e-3):
        warn(
            f"The counts were read as bins of {format_time(bin_size)}, but the bin_size in "
            f"{variables.path.name} is {format_time(stated)}. Give the width at which they were "
            "stored; they can be summed into wider bins afterwards."
        )
    ids = joined_labels(variables, "unit_ids", layout["unit_ids"]) if "unit_ids" in layout else None
    if ids is not None and times is not None and pieces[0].shape == (len(ids), 1):
        ids, times[0], pieces[0] = _pivot(ids, times[0], pieces[0][:, 0])
    if times is not None:
        bin_size, stretches = _cut_at_jumps(pieces, times, bin_size)
    elif bin_size is not None:
        pieces = _cut_at_trials(variables, layout, pieces)
        stretches = _end_to_end(pieces, bin_size, variables.places_in_time())
    else:
        raise variables.refusal(
            "The width of the bins is not known. Give it, as in bin_size='50ms', or name the "
            "start of each bin with times=."
        )
    unit_ids = _unit_ids(variables, track, layout, ids, pieces[0].shape[1])
    segments = [neo.Segment() for _ in stretches]
    names = variables.expand(track.option, track.source)
    units = _stated_units(variables, track, names)
    for segment, (start, counts) in zip(segments, stretches, strict=True):
        stored = np.ascontiguousarray(counts, np.uint8 if counts.dtype == bool else None)
        signal = make_counts(
            stored, bin_size=bin_size * pq.s, t_start=start * pq.s, unit_ids=unit_ids
        )
        if units:
            signal = restated(signal, *common_unit(names, units, stored))
        if track.name != "counts":
            signal.annotate(kind=track.name)
        segment.analogsignals.append(signal)
    return segments


def _stated_units(variables: Variables, track: Track, names: list[str]) -> list[pq.Quantity | None]:
    """The unit of each name, or none unless all have one, and of one kind that suits the track."""
    units = units_of(variables, names)
    kind = units[0] if track.name == "features" else pq.Hz
    return units if all(unit is not None and convertible(unit, kind) for unit in units) else []


def _known_lengths(
    variables: Variables, layout: Layout, times: list[np.ndarray] | None
) -> list[Lengths]:
    if times is not None:
        return [lengths_of(times), tuple(len(edges) - 1 for edges in times)]
    if "behaviour_times" in layout or "sampling_rate" in layout:
        return []
    return [
        lengths_of(way)
        for _, option, source in behaviour_tracks(layout)
        for name in variables.expand(option, source)
        for way in ways_round(pieces_of(variables, option, name)).values()
    ]


def _cut_at_trials(
    variables: Variables, layout: Layout, pieces: list[np.ndarray]
) -> list[np.ndarray]:
    """Without times, nothing says that one trial runs on into the next."""
    if "trial_ids" not in layout or len(pieces) > 1:
        return pieces
    ids = joined_labels(variables, "trial_ids", layout["trial_ids"])
    return [pieces[0][a:b] for a, b in runs(ids)] if len(ids) == len(pieces[0]) else pieces


def _end_to_end(
    pieces: list[np.ndarray], bin_size: float, places: np.ndarray | None
) -> list[Stretch]:
    """Each row follows the last, unless their `places` in time show that some are missing."""
    firsts = np.cumsum([0, *lengths_of(pieces)[:-1]])
    if places is None:
        return list(zip(firsts * bin_size, pieces, strict=True))
    firsts = np.union1d(firsts, np.flatnonzero(np.diff(places) > 1) + 1)
    parts = np.split(np.concatenate(pieces), firsts[1:])
    return list(zip(places[firsts] * bin_size, parts, strict=True))


def _cut_at_jumps(
    pieces: list[np.ndarray], times: list[np.ndarray], bin_size: float | None
) -> tuple[float, list[Stretch]]:
    """The bin size, and the stretches in which each bin follows the last."""
    if lengths_of(times) == tuple(len(piece) + 1 for piece in pieces):
        times = [edges[:-1] for edges in times]
    if lengths_of(times) != lengths_of(pieces):
        raise InputError(
            f"counts has {sum(lengths_of(pieces))} bins in {len(pieces)} piece(s), but there are "
            f"{sum(lengths_of(times))} times in {len(times)}. times= names the start of each bin; "
            "for the times of position, use behaviour_times=."
        )
    clock = even_clock(times, bin_size)
    if clock.drift > 0.5:
        raise InputError(
            f"The times, typically {format_time(usual_step(times))} apart, stray by up to "
            f"{clock.drift:.3g} bins from even bins of {format_time(clock.step)}. Check time_unit= "
            "and bin_size=, or leave out times= to take the bins as even."
        )
    runs_left = deque(zip(clock.starts.tolist(), clock.lengths.tolist(), strict=True))
    stretches = []
    for piece in pieces:
        stretches += [(0.0, piece)] * (len(piece) == 0)  # an empty trial keeps its place
        while len(piece):
            start, length = runs_left.popleft()
            stretches.append((start, piece[:length]))
            piece = piece[length:]
    return clock.step, stretches


def _pivot(ids: np.ndarray, times: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, ...]:
    """From a row for each bin and unit to a row a bin and a column a unit."""
    names = np.array(list(dict.fromkeys(ids.tolist())))
    rows = [np.flatnonzero(ids == name) for name in names]
    if len(times) != len(rows) * len(rows[0]) or not all(
        np.array_equal(times[own], times[rows[0]]) for own in rows
    ):
        raise InputError(
            f"The counts of the {len(names)} units do not all have the same times. Give every unit "
            "a row in every bin: 0 if it was silent, and an empty count if it was not recorded."
        )
    return names, times[rows[0]], counts[np.transpose(rows)]


def _unit_ids(
    variables: Variables, track: Track, layout: Layout, ids: np.ndarray | None, n_units: int
) -> tuple[str, ...]:
    if ids is None:
        names = variables.expand(track.option, track.source)
        return as_unit_ids(names if len(names) == n_units else range(n_units))
    if len(ids) != n_units:
        raise variables.refusal(
            f"unit_ids={layout['unit_ids']!r} has {len(ids)} ids, but {track.name} has "
            f"{n_units} units."
        )
    return as_unit_ids(ids)
