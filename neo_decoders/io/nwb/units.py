"""The units table of an NWB file: spike times, identity, and when each unit was observed."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import quantities as pq
from numpy.typing import ArrayLike

from neo_decoders.data.assembly.series import Span, SpikeTimes
from neo_decoders.data.assembly.signals import quiet_margin
from neo_decoders.data.observation import joined, without
from neo_decoders.exceptions import InputError
from neo_decoders.io.nwb.falcon import FalconBins
from neo_decoders.io.nwb.file import GROUPS, has_column, plain_columns, rows
from neo_decoders.io.unit_annotations import as_annotations
from neo_decoders.messages import listing, spell, unknown_name
from neo_decoders.notes import note, warn

PAUSE = 1.0
"""Seconds in which no unit is observed that make a new Segment. Shorter gaps are NaN counts.

Chosen by hand, so that a decoder keeps its state over the brief gaps between a benchmark's trials.
"""

_MISSED_SPIKES = 50  # by hand: so many spikes are not all absent by chance
_ROUNDING = 1e-9  # seconds
_SECONDS = pq.s.dimensionality  # quicker to check than the unit


@dataclass(frozen=True)
class Unit:
    """Sorted spike `times`, and the (n, 2) intervals `observed`, if the file gives them."""

    name: str
    times: np.ndarray
    observed: np.ndarray | None
    annotations: dict[str, Any]


def load_units(content: Any, table_name: str | None) -> list[Unit]:
    """Every row of a table of units, silent units too."""
    if (table := _find_table(content, table_name)) is None:
        return []
    spikes = [np.asarray(row, dtype=float).ravel() for row in rows(table, "spike_times")]
    if unusable := sum(int((~np.isfinite(times)).sum()) for times in spikes):
        message = f"{unusable} spike times are NaN or infinite, and were left out."
        warn("left out", "untimed_spikes", message)
    spikes = [np.sort(times[np.isfinite(times)]) for times in spikes]
    columns = {name: values.tolist() for name, values in plain_columns(table).items()}
    names = _names(columns.pop("unit_name", table.id.data[:]))
    annotations = as_annotations(columns) or [{} for _ in names]
    fields = zip(names, spikes, _observed(table, spikes), annotations, strict=True)
    return [Unit(*row) for row in fields]


def _find_table(content: Any, name: str | None) -> Any:
    """The table of units that `name` picks; by default the main one, else the only one, or None."""
    from pynwb.misc import Units

    found = {_path(each): each for each in content.all_children() if isinstance(each, Units)}
    found = {path: each for path, each in found.items() if has_column(each, "spike_times")}
    filled = [path for path in found if len(found[path])]
    if name is None:
        paths = ["units"] if "units" in filled else filled
    elif name.strip("/") in found:
        paths = [name.strip("/")]
    elif not (paths := [path for path in found if f"/{name.strip('/')}/" in f"/{path}/"]):
        raise unknown_name("table of units", name, found, "units_table")
    if len(paths) > 1:
        raise InputError(
            f"The file has several tables of units: {listing(sorted(paths))}. Choose one with "
            f"{spell('units_table')}.",
            option="units_table",
            subjects=paths,
        )
    if name is None and paths and filled != ["units"]:
        message = f"The spikes are from the table {paths[0]}."
        if others := [path for path in filled if path != paths[0]]:
            message += f" Choose {listing(others)} with {spell('units_table')}."
        note("guessed", "units_table", message, paths)
    return found[paths[0]] if paths else None


def _path(container: Any) -> str:
    """Where an object lies in its file, such as ``processing/ecephys/units``."""
    parent = container.parent
    if parent.parent is not None:
        return f"{_path(parent)}/{container.name}"
    groups = (g for g in GROUPS if getattr(parent, g).get(container.name) is container)
    return "/".join([*groups, container.name])


def _names(ids: Any) -> list[str]:
    names = [str(name) for name in ids]
    if len(set(names)) == len(names):
        return names
    message = "Unit ids repeat, so each unit is named by its id and its row, as in 7@0."
    warn("mended", "repeated_ids", message)
    return [f"{name}@{row}" for row, name in enumerate(names)]


def _observed(table: Any, spikes: list[np.ndarray]) -> list[np.ndarray | None]:
    """A unit that fires, but lists no interval, has simply not been given any."""
    if not has_column(table, "obs_intervals"):
        return [None] * len(spikes)
    stated = map(checked_intervals, rows(table, "obs_intervals"))
    pairs = zip(stated, spikes, strict=True)
    return [each if len(each) or not len(times) else None for each, times in pairs]


def checked_intervals(intervals: ArrayLike) -> np.ndarray:
    """(n, 2) intervals in order, with those that touch joined."""
    pairs = np.asarray(intervals, dtype=float).reshape(-1, 2)
    if not np.isfinite(pairs).all() or (pairs[:, 1] < pairs[:, 0]).any():
        raise InputError(
            "An interval of obs_intervals or invalid_times is not finite, or ends before it "
            "starts. Write the file again with (start, stop) pairs in seconds."
        )
    return joined(pairs)


# The recorded time


def spike_times(units: list[Unit], invalid: np.ndarray, covered: list[float]) -> SpikeTimes:
    """The spikes, with a span for each stretch in which any unit was observed.

    `invalid` is the file's (n, 2) ``invalid_times``, and `covered` has the starts and stops of its
    behaviour and trials.
    """
    _warn_of_unobserved(units)
    extent = _extent(units, covered)
    observed = [without(extent if u.observed is None else u.observed, invalid) for u in units]
    stretches = joined(np.concatenate(observed), PAUSE - 1e-6)
    spans = (stretches if len(stretches) else extent).tolist()
    is_stated = any(unit.observed is not None for unit in units)
    annotations = [
        [
            _annotations(unit, own, span) if is_stated else unit.annotations
            for unit, own in zip(units, observed, strict=True)
        ]
        for span in spans
    ]
    return SpikeTimes(
        [unit.name for unit in units],
        [[unit.times for unit in units]],
        spans,
        ends_with_spikes=not (is_stated or len(invalid)),
        annotations=annotations,
    )


def falcon_spike_times(units: list[Unit], bins: FalconBins) -> SpikeTimes:
    """The spikes, with a span for each even run of a FALCON file's bins, all of them observed."""
    pieces = list(zip(*(bins.split(unit.times) for unit in units), strict=True))
    spans = bins.stretches.tolist()
    annotations = [[_annotations(unit, np.array([span]), span) for unit in units] for span in spans]
    return SpikeTimes([unit.name for unit in units], pieces, spans, annotations=annotations)


def spike_duration(units: list[Unit]) -> float:
    """The seconds from the first spike to the last."""
    ends = [time for unit in units if len(unit.times) for time in unit.times[[0, -1]]]
    return max(ends, default=0.0) - min(ends, default=0.0)


def _annotations(unit: Unit, observed: np.ndarray, span: Span) -> dict[str, Any]:
    """A train's annotations, with those of the `observed` intervals that reach into its span."""
    inside = (observed[:, 1] > span[0] + _ROUNDING) & (observed[:, 0] < span[1] - _ROUNDING)
    return unit.annotations | {"obs_intervals": pq.Quantity(observed[inside], _SECONDS)}


def _extent(units: list[Unit], covered: list[float]) -> np.ndarray:
    """(1, 2) when units without ``obs_intervals`` were recorded.

    That is all the time `covered`, from a whole second at the latest. But time before the first
    spike or after the last counts only if the units may be silent for so long.
    """
    spikes = np.concatenate([unit.times for unit in units])
    if not len(spikes):
        return np.array([[min(covered, default=0.0), max(covered, default=0.0)]])
    first, last = spikes.min(), spikes.max()
    start, stop = min([math.floor(first), *covered]), max([last, *covered])
    margin = _MISSED_SPIKES * max(last - first, 1.0) / len(spikes)
    if max(first - start, stop - last) > max(margin, 1.0):  # only then is it worth sorting them
        margin = max(margin, quiet_margin(spikes))
        start = first if first - start > margin else start
        stop = last if stop - last > margin else stop
    return np.array([[start, stop]])


def _warn_of_unobserved(units: list[Unit]) -> None:
    if outside := {unit.name: n for unit in units if (n := _n_unobserved(unit))}:
        warn(
            "left out",
            "unobserved_spikes",
            f"{sum(outside.values())} spikes lie outside their unit's obs_intervals. They are in "
            "the trains, but their bins count as unobserved.",
            outside,
        )


def _n_unobserved(unit: Unit) -> int:
    if unit.observed is None:
        return 0
    first, stop = np.searchsorted(unit.times, np.add(unit.observed, [-_ROUNDING, _ROUNDING])).T
    return max(len(unit.times) - int((stop - first).sum()), 0)
