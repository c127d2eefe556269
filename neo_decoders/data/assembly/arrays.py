"""The arguments of `Binned.from_arrays` as plain arrays on one clock.

They follow the assembler's policy for clocks, with two differences that suit plain arrays: no bin
is ever dropped, and a variable with a row for each bin is always paired with the bins in order.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import quantities as pq

from neo_decoders.data.assembly.adapters import as_series, is_indexed
from neo_decoders.data.assembly.series import Series, breaks_between
from neo_decoders.data.assembly.timing import (
    RowClock,
    are_the_bins,
    find_bins,
    has_times,
    in_seconds,
    numbered_bins,
    partial_bins,
    sample_times,
    warn_of_ignored_times,
)
from neo_decoders.data.assembly.unit_columns import question_unit_ids
from neo_decoders.data.clocks import EvenClock
from neo_decoders.data.features import Smoothing, noted_kind, noted_smoothing
from neo_decoders.data.resampling import resample, stamped_samples
from neo_decoders.data.silence import unobserved
from neo_decoders.data.units import seconds, unit_name
from neo_decoders.data.variables import MOVEMENT, Variable, find_wrap, turn_of
from neo_decoders.exceptions import InputError
from neo_decoders.notes import collect, warn


class Unindexed(NamedTuple):
    """Arguments for `checked_fields`, and any clock and smoothing that their tables gave."""

    arguments: dict[str, Any]
    clock: EvenClock | None
    smoothing: tuple[Smoothing, ...]


def unindexed(given: dict[str, Any]) -> Unindexed:
    """The arguments of `from_arrays`, with all variables in ``behaviour``, without their indexes.

    The clock is that of the counts, or else of the first table, other than a Neo signal, with a
    row for each bin. A variable with times and another number of rows is put on those bins.
    """
    variables = dict(given["behaviour"])
    width = None if given["bin_size"] is None else seconds(given["bin_size"], "bin_size")
    counts = as_series(given["counts"], "counts") if is_indexed(given["counts"]) else None
    tables = {name: as_series(each, name) for name, each in variables.items() if is_indexed(each)}
    signals = {name for name in tables if isinstance(variables[name], pq.Quantity)}
    n_bins = _n_rows(given["counts"]) if counts is None else len(counts)
    by_time = [name for name, table in tables.items() if len(table) != n_bins]

    sources = [each for name, each in tables.items() if name not in (*signals, *by_time)]
    clock, timed = _find_clock(sources if counts is None else [counts, *sources], width, by_time)
    if clock is None and width is None:
        raise InputError(
            'The width of the bins is not known. Give it, as in bin_size="50 ms", or give the '
            "counts as a table with an index of times.",
            option="bin_size",
        )
    bins = clock or EvenClock(width or 0.0, np.r_[n_bins], np.r_[0.0], 0)

    circular = _stated_circular(tables) | dict(given["circular"] or {})
    for name, table in tables.items():
        variables[name] = table.quantity
        if name in by_time and has_times(table) and (clock or name in signals):
            variables[name] = _on_bins(table, bins, circular)
        elif name not in by_time and timed is not None:
            _check_same_times(table, bins)

    names = {name: each.channels for name, each in tables.items() if _names_channels(each)}
    found = given | {
        "bin_size": bins.step * pq.s if width is None else given["bin_size"],
        "behaviour": variables,
        "channel_names": names | dict(given["channel_names"] or {}),
        "circular": circular,
    }
    if counts is None:
        return Unindexed(found, clock, ())
    found |= _neural(counts, given, clock if timed is counts else None)
    return Unindexed(found, clock, noted_smoothing(counts.annotations))


def _n_rows(values: Any) -> int:
    shape = getattr(values, "shape", None)
    return len(values) if isinstance(values, list | tuple) else shape[0] if shape else 0


def _find_clock(
    tables: list[Series], width: float | None, by_time: list[str]
) -> tuple[EvenClock | None, Series | None]:
    """The bins, and the table whose times gave them. One with times comes before row numbers.

    Times that do not fit `width` are a fault only if some variables are to be placed `by_time`.
    """
    indexed = [table for table in tables if table.stamps is not None and len(table)]
    table = next(filter(has_times, indexed), indexed[0] if indexed and width else None)
    if table is None:
        return None, None
    try:
        clock, numbered = find_bins(replace(table, step=width))
    except InputError as fault:
        if width is None or by_time:
            raise
        warn_of_ignored_times(str(fault))
        return numbered_bins(table, width), None
    return clock, None if numbered else table


def _neural(counts: Series, given: dict[str, Any], own_clock: EvenClock | None) -> dict[str, Any]:
    """The arguments that a table of counts stands for. A Neo signal's columns are numbered."""
    ids = given["unit_ids"]
    if own_clock and len(partial := partial_bins(counts, own_clock)):
        counts = replace(counts, values=unobserved(counts.values, partial))
    if ids is None and not isinstance(given["counts"], pq.Quantity):
        ids = counts.channels
        question_unit_ids(ids or ())
    kind = given["kind"] or noted_kind(counts.annotations)
    return {"counts": counts.quantity, "unit_ids": ids, "kind": kind}


def _names_channels(table: Series) -> bool:
    return table.name not in MOVEMENT and table.has_channel_names


def _stated_circular(tables: dict[str, Series]) -> dict[str, bool]:
    """For each angle whose table says so, whether it is circular."""
    return {
        name: bool(table.annotations["circular"])
        for name, table in tables.items()
        if "circular" in table.annotations and table.unit is not None and turn_of(table.unit)
    }


def _check_same_times(table: Series, bins: EvenClock) -> None:
    with collect(hold=True):
        times = in_seconds(table) if has_times(table) else None
    if times is not None and not are_the_bins(times, RowClock([bins.times], bins.step, True)):
        warn(
            "guessed",
            "paired_rows",
            f"{table.name} has a row for each bin, but its index gives other times than theirs. "
            "The rows were paired in order. To pair them by time, use interop.from_pandas, "
            "from_xarray or from_pynapple.",
            [table.name],
        )


def _on_bins(table: Series, bins: EvenClock, circular: dict[str, bool]) -> np.ndarray:
    """Each bin from the piece that has it. `circular` is told if the samples show an angle."""
    name, (values, clock) = table.name, sample_times(table, None)
    whole = pq.Quantity(
        values.astype(float), pq.dimensionless if table.unit is None else table.unit
    )
    variable = Variable(name, unit_name(whole), (), find_wrap(name, whole, circular.get(name)))
    if variable.circular:
        circular[name] = True
    parts = zip(clock.times, np.split(whole.magnitude, breaks_between(clock.times)), strict=True)
    pieces = [stamped_samples(times, part, name) for times, part in parts if len(times)]

    stretches = []
    for start, length in zip(bins.starts, bins.lengths, strict=True):
        means = np.full((length, whole.shape[1]), np.nan)
        for piece in pieces:
            if piece.span[0] < start + length * bins.step and piece.span[1] > start:
                own = resample(piece, start, length, bins.step, variable)
                if not np.isnan(means + own).all():
                    raise InputError(
                        f"The times of {name} start again, so its samples fit more than one bin. "
                        "Give one running clock, or a row for each bin.",
                        subjects=[name],
                    )
                means = np.where(np.isnan(own), means, own)
        stretches.append(means)
    if np.isnan(means := np.concatenate(stretches)).all():
        raise InputError(
            f"{name} runs from {pieces[0].span[0]:g} s to {pieces[-1].span[1]:g} s, and the bins "
            f"start at {bins.starts[0]:g} s, so they share no time. Put both on one clock.",
            subjects=[name],
        )
    return replace(table, values=means).quantity
