"""The tables among the arguments of `Binned.from_arrays`, as plain arrays on one clock."""

from typing import Any, NamedTuple

import numpy as np
import quantities as pq

from neo_decoders.data.clocks import EvenClock
from neo_decoders.data.features import Smoothing, noted_kind, noted_smoothing
from neo_decoders.data.resampling import resample
from neo_decoders.data.silence import unobserved
from neo_decoders.data.tabular.table_clocks import (
    has_times,
    numbered_bins,
    partial_bins,
    same_rows,
    table_bins,
    table_samples,
)
from neo_decoders.data.tabular.tables import Table, as_table
from neo_decoders.data.units import seconds, unit_name
from neo_decoders.data.variables import MOVEMENT, Variable, find_wrap, own_channels, turn_of
from neo_decoders.errors import warn
from neo_decoders.exceptions import InputError


class Unindexed(NamedTuple):
    """Arguments for `checked_fields`, and any clock and smoothing that their tables gave."""

    arguments: dict[str, Any]
    clock: EvenClock | None
    smoothing: tuple[Smoothing, ...]


def unindexed(given: dict[str, Any]) -> Unindexed:
    """The arguments of `from_arrays`, with all variables in ``behaviour``, freed of their tables.

    The clock is that of the counts, or else of the first table, other than a Neo signal, with a
    row for each bin. A variable with times and another number of rows is put on those bins.
    """
    variables, bin_size = dict(given["behaviour"]), given["bin_size"]
    counts = as_table(given["counts"], "counts")
    tables = {name: table for name, each in variables.items() if (table := as_table(each, name))}
    signals = {name for name in tables if isinstance(variables[name], pq.Quantity)}
    n_bins = _rows(counts.values if counts else given["counts"])
    by_time = [name for name, table in tables.items() if len(table.values) != n_bins]
    sources = {name: table for name, table in tables.items() if name not in {*signals, *by_time}}
    clock, timed = _clock(({"counts": counts} if counts else {}) | sources, bin_size, by_time)
    bin_size = _own_width(clock) if bin_size is None else bin_size
    bins = clock or EvenClock(seconds(bin_size, "bin_size"), np.r_[n_bins], np.r_[0.0], 0)

    names, circular = _noted_details(tables)
    names, circular = (
        names | dict(given["channel_names"] or {}),
        circular | dict(given["circular"] or {}),
    )
    for name, table in tables.items():
        variables[name] = table.values
        if name in by_time and has_times(table) and (clock or name in signals):
            variables[name] = _on_bins(name, table, bins, circular)
        elif name not in by_time and timed and not same_rows(table, timed):
            _warn_of_other_times(name)
    found = given | (_neural(counts, given, clock if timed is counts else None) if counts else {})
    found |= {
        "bin_size": bin_size,
        "behaviour": variables,
        "channel_names": names,
        "circular": circular,
    }
    return Unindexed(found, clock, noted_smoothing(counts.notes) if counts else ())


def _rows(values: Any) -> int:
    shape = getattr(values, "shape", None)
    return len(values) if isinstance(values, list | tuple) else shape[0] if shape else 0


def _neural(counts: Table, given: dict[str, Any], own_clock: EvenClock | None) -> dict[str, Any]:
    """The arguments that a table of counts stands for. A Neo signal's columns are numbered."""
    values, ids = counts.values, given["unit_ids"]
    if own_clock and len(partial := partial_bins(counts, own_clock)):
        values = _like(unobserved(np.asarray(values), partial), values)
    if ids is None and not isinstance(given["counts"], pq.Quantity):
        ids = counts.columns
    return {"counts": values, "unit_ids": ids, "kind": given["kind"] or noted_kind(counts.notes)}


def _noted_details(tables: dict[str, Table]) -> tuple[dict[str, Any], dict[str, bool]]:
    """The channel names that tables have, and whether they say that their angles are circular."""
    names = {name: own_channels(each) for name, each in tables.items() if name not in MOVEMENT}
    circular = {
        name: bool(each.notes["circular"])
        for name, each in tables.items()
        if "circular" in each.notes
        and isinstance(each.values, pq.Quantity)
        and turn_of(each.values)
    }
    return {name: each for name, each in names.items() if each}, circular


def _clock(
    tables: dict[str, Table], bin_size: Any, by_time: list[str]
) -> tuple[EvenClock | None, Table | None]:
    """The bins, and the table that gave them. One with times comes before one with row numbers.

    Times that do not fit `bin_size` are a fault only if some variables are to be placed `by_time`.
    """
    for name in sorted(tables, key=lambda name: not has_times(tables[name])):
        try:
            if clock := table_bins(tables[name], bin_size, name):
                return clock, tables[name]
        except ValueError as fault:
            if bin_size is None or by_time:
                raise
            width = seconds(bin_size, "bin_size")
            warn(f"The rows are taken as bins of bin_size from 0 s, whatever their times. {fault}")
            return numbered_bins(tables[name], width), None
    return None, None


def _own_width(clock: EvenClock | None) -> pq.Quantity:
    if clock is None:
        raise InputError(
            'The width of the bins is not known. Give it, as in bin_size="50 ms", or give the '
            "counts as a table with an index of times."
        )
    return clock.step * pq.s


def _warn_of_other_times(name: str) -> None:
    warn(
        f"{name} has a row for each bin, but its index gives other times than theirs. The rows "
        "were paired in order. To pair them by time, use interop.from_pandas, from_xarray or "
        "from_pynapple."
    )


def _on_bins(name: str, table: Table, bins: EvenClock, circular: dict[str, bool]) -> np.ndarray:
    """Each bin from the piece that has it. `circular` is told if the samples show an angle."""
    given, pieces = table.values, table_samples(table, name)
    whole = pq.Quantity(np.asarray(given, dtype=float), getattr(given, "units", pq.dimensionless))
    variable = Variable(name, unit_name(whole), (), find_wrap(name, whole, circular.get(name)))
    if variable.circular:
        circular[name] = True
    stretches = []
    for start, length in zip(bins.starts, bins.lengths, strict=True):
        means = np.full((length, whole.shape[1]), np.nan)
        for piece in pieces:
            if piece.span[0] < start + length * bins.step and piece.span[1] > start:
                own = resample(piece, start, length, bins.step, variable)
                _check_one_clock(name, means, own)
                means = np.where(np.isnan(own), means, own)
        stretches.append(means)
    if np.isnan(values := np.concatenate(stretches)).all():
        raise InputError(
            f"{name} runs from {pieces[0].span[0]:g} s to {pieces[-1].span[1]:g} s, and the bins "
            f"start at {bins.starts[0]:g} s, so they share no time. Put both on one clock."
        )
    return _like(values, given)


def _check_one_clock(name: str, earlier: np.ndarray, later: np.ndarray) -> None:
    if (~np.isnan(earlier + later)).any():
        raise InputError(
            f"The times of {name} start again, so its samples fit more than one bin. Give one "
            "running clock, or a row for each bin."
        )


def _like(numbers: np.ndarray, model: Any) -> np.ndarray:
    return pq.Quantity(numbers, model.units) if isinstance(model, pq.Quantity) else numbers
