"""The tables among the arguments of `Binned.from_arrays`, as plain arrays on one clock."""

from typing import Any, NamedTuple

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.clocks import EvenClock
from neo_decoders.data.resampling import resample
from neo_decoders.data.samples import Samples, as_samples
from neo_decoders.data.silence import unobserved
from neo_decoders.data.table_clocks import (
    has_times,
    partial_bins,
    same_rows,
    table_bins,
    table_samples,
)
from neo_decoders.data.tables import Table, as_table
from neo_decoders.data.units import seconds, unit_name
from neo_decoders.data.variables import MOVEMENT, Variable, find_wrap, own_channels
from neo_decoders.errors import warn


class Unindexed(NamedTuple):
    """Arguments for `checked_fields`, and the clock that an index gave, if any did."""

    arguments: dict[str, Any]
    clock: EvenClock | None


def unindexed(arguments: dict[str, Any]) -> Unindexed:
    """The arguments of `from_arrays`, with all variables in ``behaviour``, freed of their tables.

    The clock is that of the counts, or else of the first variable with a row for each bin. A
    variable with times and another number of rows is put on those bins.
    """
    found, variables = dict(arguments), dict(arguments["behaviour"])
    counts = as_table(found["counts"], "counts")
    tables = {name: each for name in variables if (each := as_table(variables[name], name))}
    if counts is not None:
        found["counts"] = counts.values
        found["unit_ids"] = counts.columns if found["unit_ids"] is None else found["unit_ids"]
        found["kind"] = found["kind"] or _stated_kind(counts)
    n_bins = _rows(found["counts"])
    clock, timed = _clock({"counts": counts} | tables, n_bins, found["bin_size"])
    if found["bin_size"] is None:
        found["bin_size"] = _own_width(clock)
    if counts and clock and timed is counts and len(partial := partial_bins(counts, clock)):
        found["counts"] = _like(unobserved(np.asarray(counts.values), partial), counts.values)
    bins = clock or EvenClock(seconds(found["bin_size"], "bin_size"), np.r_[n_bins], np.r_[0.0], 0)
    names, circular = {}, dict(found["circular"] or {})
    for name, values in variables.items():
        table = tables.get(name)
        names[name] = None if name in MOVEMENT else own_channels(table or values)
        variables[name] = table.values if table else values
        if table and timed and len(table.values) == n_bins and not same_rows(table, timed):
            _warn_of_other_times(name)
        if pieces := _own_samples(table or values, name, n_bins, clock is not None):
            variables[name] = _on_bins(name, pieces, variables[name], bins, circular)
    names = {name: each for name, each in names.items() if each} | dict(
        found["channel_names"] or {}
    )
    details = {"behaviour": variables, "channel_names": names, "circular": circular}
    return Unindexed(found | details, clock)


def _rows(values: Any) -> int:
    shape = getattr(values, "shape", None)
    return len(values) if isinstance(values, list | tuple) else shape[0] if shape else 0


def _stated_kind(table: Table) -> str | None:
    kind = table.notes.get("kind")
    return kind if kind in ("counts", "rates", "features") else None


def _clock(
    tables: dict[str, Table | None], n_bins: int, bin_size: Any
) -> tuple[EvenClock | None, Table | None]:
    """The bins, and the table that gave them. One with times comes before one with row numbers."""
    fitting = {name: each for name, each in tables.items() if each and len(each.values) == n_bins}
    for name in sorted(fitting, key=lambda name: not has_times(fitting[name])):
        if clock := table_bins(fitting[name], bin_size, name):
            return clock, fitting[name]
    return None, None


def _own_width(clock: EvenClock | None) -> pq.Quantity:
    if clock is None:
        raise ValueError(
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


def _own_samples(values: Any, name: str, n_bins: int, has_clock: bool) -> list[Samples]:
    """The samples of a variable that has times, and is not a row a bin."""
    if isinstance(values, neo.AnalogSignal | neo.IrregularlySampledSignal):
        return [] if len(values) == n_bins else [as_samples(values, values.units)]
    if isinstance(values, Table) and len(values.values) != n_bins:
        return table_samples(values, name) if has_clock and has_times(values) else []
    return []


def _on_bins(
    name: str, pieces: list[Samples], given: Any, bins: EvenClock, circular: dict[str, bool]
) -> np.ndarray:
    """Each bin from the piece that has it. `circular` is told if the samples show an angle."""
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
        raise ValueError(
            f"{name} runs from {pieces[0].span[0]:g} s to {pieces[-1].span[1]:g} s, and the bins "
            f"start at {bins.starts[0]:g} s, so they share no time. Put both on one clock."
        )
    return _like(values, given)


def _check_one_clock(name: str, earlier: np.ndarray, later: np.ndarray) -> None:
    if (~np.isnan(earlier + later)).any():
        raise ValueError(
            f"The times of {name} start again, so its samples fit more than one bin. Give one "
            "running clock, or a row for each bin."
        )


def _like(numbers: np.ndarray, model: Any) -> np.ndarray:
    return pq.Quantity(numbers, model.units) if isinstance(model, pq.Quantity) else numbers
