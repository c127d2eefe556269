"""Named arrays that run in time: which way round they are, and what their times and labels are.

A variable is one array, or a cell with an array a trial. Either way it is read as a list of pieces.
"""

from collections.abc import Collection

import numpy as np
import quantities as pq

from neo_decoders.data.assembly.series import lengths_of
from neo_decoders.data.assembly.timing import assume_seconds
from neo_decoders.data.features import KINDS
from neo_decoders.data.units import convertible, in_unit, unit_name
from neo_decoders.exceptions import InputError
from neo_decoders.io.options import Names, ticks_per_second
from neo_decoders.io.variables.contents import Variables
from neo_decoders.io.variables.indexing import describe, is_cell
from neo_decoders.io.variables.layout import Track
from neo_decoders.messages import listing, spell
from neo_decoders.notes import note, warn

Lengths = tuple[int, ...]

_MOST_AXES = 3  # of a movement: a longer side of its array can only be time
_CLEARLY_LONGER = 5  # by hand: a fit needs many more bins than units, so such a side is time


def pieces_of(variables: Variables, option: str, name: str) -> list[np.ndarray]:
    """The arrays that one name selects, each of at most two dimensions."""
    value = variables.numbers(option, name)
    pieces = list(value.ravel(order="F")) if is_cell(value) else [value]
    if not pieces or any(is_cell(piece) for piece in pieces):
        problem = f"{spell(option, name)} is neither an array nor a cell of arrays."
        raise variables.refusal(problem, option)
    if any(piece.ndim > 2 for piece in pieces):
        raise InputError(
            f"{spell(option, name)} is {describe(value)}, where two axes are expected. Mark the "
            f"axis of trials with a star: '{name}[*, :, :]' or '{name}[:, :, *]'.",
            option=option,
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


def read_pieces(
    variables: Variables, track: Track, time_axis: int | None, known: Collection[Lengths] = ()
) -> list[np.ndarray]:
    """A track's names side by side, as (rows, columns) pieces.

    `known` holds the lengths of other series, which tell the axis of time.
    """
    _, option, selection = track
    names = variables.expand(option, selection)
    if (columns := variables.side_by_side(option, names)) is not None:
        return [columns]
    parts = [_time_first(variables, option, name, time_axis, known) for name in names]
    if len({lengths_of(part) for part in parts}) > 1:
        problem = f"The parts of {spell(option, selection)} differ in length."
        raise variables.refusal(problem, option)
    if len(parts) == 1:
        return parts[0]
    return [np.hstack(columns) for columns in zip(*parts, strict=True)]


def _time_first(
    variables: Variables, option: str, name: str, stated: int | None, known: Collection[Lengths]
) -> list[np.ndarray]:
    pieces = pieces_of(variables, option, name)
    if not any(piece.size for piece in pieces):
        raise variables.refusal(f"{spell(option, name)} is empty.", option)
    ways = ways_round(pieces)
    if not ways:
        problem = f"The cells of {spell(option, name)} agree along neither axis."
        raise variables.refusal(problem, option)
    if len(ways) == 1:
        return next(iter(ways.values()))
    if variables.time_axis is not None:
        return ways[variables.time_axis]
    if option in KINDS and stated is not None:
        return ways[stated]

    sides = [ways[1][0].shape[1], ways[0][0].shape[1]]
    matching = [axis for axis, way in ways.items() if lengths_of(way) in known]
    axis, report = int(np.argmax(sides)), note
    if option not in KINDS and min(sides) <= _MOST_AXES < max(sides):
        reason = "its other side has room only for the axes"
    elif len(matching) == 1:
        axis, reason = matching[0], "only so does its length match the other data's"
    elif stated is not None:
        return ways[stated]
    elif max(sides) >= _CLEARLY_LONGER * min(sides):
        reason, report = "that side is much the longer", warn if matching else note
    else:
        raise InputError(
            f"{spell(option, name)} is {describe(variables.value(name))}, and nothing tells which "
            f"axis is time. Give {spell('time_axis', 0)} if time runs down the rows, or "
            f"{spell('time_axis', 1)} if along the columns.",
            option="time_axis",
        )
    direction = "along the columns" if axis else "down the rows"
    report("guessed", "time_axis", f"Time runs {direction} of {name!r}, since {reason}.", [name])
    return ways[axis]


def stated_ticks(variables: Variables, name: str, option: float | None) -> float | None:
    """How many of a variable's numbers make a second, by the source or else by the `option`."""
    stated = variables.unit(name)
    if stated is not None and convertible(stated, pq.s):
        return ticks_per_second(stated)
    if stated is not None and option is None:
        raise InputError(
            f"The unit in {name!r} is no known unit of time. Give {spell('time_unit')}.",
            option="time_unit",
        )
    return option


def ticks_or_seconds(
    variables: Variables,
    names: list[str],
    option: float | None,
    step: float,
    limit: float,
    option_name: str = "time_unit",
) -> list[float]:
    """`stated_ticks` of each name. Bare times are seconds, unless their `step` is above `limit`."""
    ticks = {name: stated_ticks(variables, name, option) for name in dict.fromkeys(names)}
    if bare := [name for name, own in ticks.items() if own is None]:
        assume_seconds(listing(bare, 3), step, limit, option_name)
    return [ticks[name] or 1.0 for name in names]


def joined_labels(variables: Variables, option: str, selection: Names) -> np.ndarray:
    """One label a row. Two names are a channel and a unit, and give ids such as ``ch12#1``."""
    parts = [variables.labels(option, name) for name in variables.expand(option, selection)]
    if len(parts) > (2 if option == "unit_ids" else 1) or len(set(lengths_of(parts))) > 1:
        problem = f"{spell(option, selection)} does not give one label a row."
        raise variables.refusal(problem, option)
    if len(parts) == 1:
        return parts[0]
    channels = np.where(np.char.isdigit(parts[0]), np.char.add("ch", parts[0]), parts[0])
    ids = np.char.add(np.char.add(channels, "#"), parts[1])
    return np.where((parts[0] == "") | (parts[1] == ""), "", ids)


def in_one_unit(
    names: list[str], units: list[pq.Quantity | None], values: np.ndarray
) -> tuple[np.ndarray, pq.Quantity | None]:
    """The columns `names` in the first one's unit, which is None if none is stated."""
    stated = [unit for unit in units if unit is not None]
    if not stated:
        return values, None
    if len(stated) < len(units):
        raise InputError(
            f"Of the columns {listing(names)}, only some state a unit ({unit_name(stated[0])}). "
            f"State it in every header, or in none and give {spell('length_unit')} or "
            f"{spell('unit_of')}.",
            subjects=names,
        )
    factors = [in_unit(unit, stated[0], name) for unit, name in zip(stated, names, strict=True)]
    return values * np.array(factors) if len(set(map(float, factors))) > 1 else values, stated[0]
