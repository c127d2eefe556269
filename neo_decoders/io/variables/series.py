"""Arrays that run in time: which way round they are, and the times of their rows.

A variable is one array, or a cell with an array a trial. Either way it is read as a list of pieces.
"""

from collections.abc import Collection
from itertools import pairwise
from typing import Any

import numpy as np
import quantities as pq

from neo_decoders.data.clocks import usual_step
from neo_decoders.data.features import KINDS
from neo_decoders.data.units import convertible
from neo_decoders.errors import warn
from neo_decoders.exceptions import InputError
from neo_decoders.io.options import as_zero_or_one, ticks_per_second
from neo_decoders.io.variables.contents import Variables
from neo_decoders.io.variables.layout import Layout, Track
from neo_decoders.io.variables.plain_names import SLOWEST_STEP
from neo_decoders.io.variables.selection import describe, is_cell

Lengths = tuple[int, ...]

CLEARLY_LONGER = 5
"""With nothing else to go by, an axis this many times longer than the other is time."""

FASTEST_STEP = 1e-4
"""Rows closer than this many seconds, whose times would pass for seconds, draw a warning."""


def pieces_of(variables: Variables, option: str, name: str) -> list[np.ndarray]:
    """The arrays that one name selects, each of at most two dimensions."""
    value = variables.numbers(option, name)
    pieces = list(value.ravel(order="F")) if is_cell(value) else [value]
    if not pieces or any(is_cell(piece) for piece in pieces):
        raise variables.refusal(f"{option}={name!r} is neither an array nor a cell of arrays.")
    if any(piece.ndim > 2 for piece in pieces):
        raise InputError(
            f"{option}={name!r} is {describe(value)}, where two axes are expected. Mark the axis "
            f"of trials with a star: '{name}[*, :, :]' or '{name}[:, :, *]'."
        )
    return pieces


def ways_round(pieces: list[np.ndarray]) -> dict[int, list[np.ndarray]]:
    """The pieces as (rows, columns), for each axis that could be time."""
    if all(piece.ndim < 2 for piece in pieces):
        return {0: [piece.reshape(-1, 1) for piece in pieces]}
    ways = {}
    for axis in (0, 1):
        turned = [np.atleast_2d(piece.T if axis else piece) for piece in pieces]
        widths = {piece.shape[1] for piece in turned if piece.size}
        if len(widths) == 1:
            width = widths.pop()
            ways[axis] = [piece.reshape(-1, width) for piece in turned]
    return ways


def lengths_of(pieces: list[np.ndarray]) -> Lengths:
    """The number of rows in each piece."""
    return tuple(len(piece) for piece in pieces)


def read_series(
    variables: Variables, track: Track, layout: Layout, known: Collection[Lengths] = ()
) -> list[np.ndarray]:
    """A track's names side by side, as (rows, columns) pieces.

    `known` holds the lengths of other series, which tell the axis of time.
    """
    _, option, selection = track
    parts = [
        _time_first(variables, option, name, layout, known)
        for name in variables.expand(option, selection)
    ]
    if len({lengths_of(part) for part in parts}) > 1:
        raise variables.refusal(f"The parts of {option}={selection!r} differ in length.")
    if len(parts) == 1:
        return parts[0]
    return [np.hstack(columns) for columns in zip(*parts, strict=True)]


def _time_first(
    variables: Variables, option: str, name: str, layout: Layout, known: Collection[Lengths]
) -> list[np.ndarray]:
    pieces = pieces_of(variables, option, name)
    if not any(piece.size for piece in pieces):
        raise variables.refusal(f"{option}={name!r} is empty.")
    ways = ways_round(pieces)
    if not ways:
        raise variables.refusal(f"The cells of {option}={name!r} agree along neither axis.")
    if len(ways) == 1:
        return next(iter(ways.values()))
    stated = as_zero_or_one(layout.get("time_axis"), "time_axis")
    if option in KINDS and stated is not None:
        return ways[stated]
    sides = [ways[1][0].shape[1], ways[0][0].shape[1]]
    longer = int(np.argmax(sides))
    matching = [axis for axis, way in ways.items() if lengths_of(way) in known]
    if option not in KINDS and min(sides) <= 3 < max(sides):
        return ways[longer]
    if len(matching) == 1:
        return ways[matching[0]]
    if stated is not None:
        return ways[stated]
    if max(sides) >= CLEARLY_LONGER * min(sides):
        return ways[longer]
    raise InputError(
        f"{option}={name!r} is {describe(variables.value(name))}, and nothing tells which axis is "
        "time. Give time_axis=0 if time runs down the rows, or time_axis=1 if along the columns."
    )


def read_times(
    variables: Variables, option: str, source: Any, layout: Layout, *, may_lack: bool = False
) -> list[np.ndarray]:
    """The time of each row, in seconds, as pieces. With `may_lack`, under half may be NaN."""
    name, *others = variables.expand(option, source)
    pieces = [np.squeeze(piece) for piece in pieces_of(variables, option, name)]
    if others or any(piece.ndim > 1 for piece in pieces):
        raise variables.refusal(f"{option}={source!r} is not one vector of times.")
    pieces = [piece.astype(float).ravel() for piece in pieces]
    for piece in pieces:
        is_forgiven = may_lack and 2 * np.isnan(piece).sum() < len(piece) - 1
        if (faulty := np.isinf(piece) if is_forgiven else ~np.isfinite(piece)).any():
            row = np.flatnonzero(faulty)[0] + 1
            raise InputError(
                f"{option}={name!r} has no time in row {row} of its {len(piece)}. "
                "Every row needs one: fill it in, or remove the row."
            )
    step = usual_step(pieces)
    ticks = ticks_of(variables, name, layout, step, SLOWEST_STEP)
    if step / ticks < FASTEST_STEP <= step <= SLOWEST_STEP and "time_unit" in layout:
        warn(
            f"With time_unit={layout['time_unit']!r}, the times in {name!r} are only "
            f"{step / ticks:.2g} s apart. If they are seconds, and only the spikes are not, give "
            "spike_time_unit= instead."
        )
    return [piece / ticks for piece in pieces]


def ticks_of(variables: Variables, name: str, layout: Layout, step: float, limit: float) -> float:
    """How many of a variable's numbers make a second.

    Where neither the file nor the user says, they are seconds, unless their typical `step` is above
    `limit`, which no recording in seconds would reach.
    """
    stated = variables.unit(name)
    if stated is not None and convertible(stated, pq.s):
        return ticks_per_second(stated)
    if stated is not None and "time_unit" not in layout:
        raise InputError(f"The unit in {name!r} is no known unit of time. Give time_unit=.")
    if "time_unit" in layout:
        return ticks_per_second(layout["time_unit"])
    if step > limit:
        raise InputError(
            f"The times in {name!r} are typically {step:g} apart, which is unlikely to be seconds. "
            "Give their unit: time_unit='ms', a tick rate such as time_unit='30kHz', or "
            "time_unit='s' if they are seconds after all."
            + " For the spikes alone, use spike_time_unit=."
            * ("spikes" in layout)
        )
    return 1.0


def runs(values: np.ndarray) -> list[tuple[int, int]]:
    """The (start, stop) of each run of equal values."""
    edges = np.r_[0, np.flatnonzero(values[1:] != values[:-1]) + 1, len(values)].tolist()
    return list(pairwise(edges)) if len(values) else []


def joined_labels(variables: Variables, option: str, selection: Any) -> np.ndarray:
    """One label a row. Two names are a channel and a unit, and give ids such as ``ch12#1``."""
    parts = [variables.labels(option, name) for name in variables.expand(option, selection)]
    if len(parts) > (2 if option == "unit_ids" else 1) or len({len(part) for part in parts}) > 1:
        raise variables.refusal(f"{option}={selection!r} does not give one label a row.")
    if len(parts) == 1:
        return parts[0]
    channels = np.where(np.char.isdigit(parts[0]), np.char.add("ch", parts[0]), parts[0])
    ids = np.char.add(np.char.add(channels, "#"), parts[1])
    return np.where((parts[0] == "") | (parts[1] == ""), "", ids)
