"""Trials, their targets, and the other labelled intervals of an NWB file."""

import re
from typing import Any

import numpy as np
import quantities as pq

from neo_decoders.data.assembly.series import Intervals, Task
from neo_decoders.data.roles import axis_of, match_series
from neo_decoders.data.units import convertible, unit_name
from neo_decoders.exceptions import InputError
from neo_decoders.io.nwb.file import array_of, has_column, intervals, is_ragged, plain_columns, rows
from neo_decoders.io.nwb.series import Catalogue, LoadedSeries, unit_from_text
from neo_decoders.io.options import Names, as_names
from neo_decoders.messages import listing, spell, unknown_name
from neo_decoders.notes import note, warn

# The columns that the trials' Epoch has already, as its times and its targets.
_OWN_COLUMNS = re.compile(r"(start|stop)_time|targets|target_(x\d*|y|z)")


def load_task(
    content: Any, catalogue: Catalogue, targets: Names | None, movement: dict[str, LoadedSeries]
) -> Task:
    """The trials table, else the runs of a ``TrialNum`` series; any targets; the other tables."""
    table = content.trials
    if table is not None and len(table):
        edges, columns = intervals(table), plain_columns(table)
    elif (path := catalogue.usual("trial_ids")) is not None:
        numbers = catalogue.load(path, "trials")
        table, edges, columns = None, _runs(numbers)[0], {}
        message = f"The file has no table of trials, so each run of {numbers.name} is one."
        note("guessed", "trial_series", message, [numbers.name])
    elif targets is not None:
        message = f"{spell('targets', targets)} needs trials, and the file has none. Leave it out."
        raise InputError(message, option="targets")
    else:
        return Task(tables=_other_tables(content, catalogue))
    aims, axes = _targets(table, edges, catalogue, targets, movement)
    kept = _usable(edges, "trials")
    trials = Intervals(
        edges[kept, 0],
        edges[kept, 1],
        ids=np.arange(kept.sum()).astype(str),
        columns={n: values[kept] for n, values in columns.items() if not _OWN_COLUMNS.fullmatch(n)},
    )
    aims = None if aims is None else aims[kept]
    return Task(trials, aims, target_axes=axes, tables=_other_tables(content, catalogue))


def _other_tables(content: Any, catalogue: Catalogue) -> dict[str, Intervals]:
    """Each other table of intervals, labelled by its tags, and FALCON's ``eval_mask``."""
    found = {}
    # A file that has yet to be written keeps these two apart from the rest.
    own = {name: getattr(content, name) for name in ("epochs", "invalid_times")}
    for name, table in (dict(content.intervals) | own).items():
        if name != "trials" and table is not None and len(table):
            edges, labels = intervals(table), np.full(len(table), name)
            column = next((c for c in ("tags", "label") if has_column(table, c)), None)
            if column is not None:
                tags = (np.atleast_1d(row).astype(str) for row in rows(table, column))
                labels = np.array([", ".join(row) for row in tags])
            kept = _usable(edges, name)
            found[name] = Intervals(edges[kept, 0], edges[kept, 1], labels[kept])
    masks = [path for path in catalogue.parts if path.lower().endswith("/eval_mask")]
    if len(masks) == 1:
        edges, values = _runs(catalogue.load(masks[0], "epochs"))
        labels = np.where(values, "evaluated", "ignored")
        found.setdefault("eval_mask", Intervals(edges[:, 0], edges[:, 1], labels))
    return found


def _usable(edges: np.ndarray, name: str) -> np.ndarray:
    kept = np.isfinite(edges).all(axis=1) & (edges[:, 1] >= edges[:, 0])
    if not kept.all():
        message = f"{(~kept).sum()} rows of {name} lack a start or a later stop, and were left out."
        warn("left out", "faulty_intervals", message, [name])
    return kept


def _runs(series: LoadedSeries) -> tuple[np.ndarray, np.ndarray]:
    """The (n, 2) times and the value of each run of one value."""
    values = series.values[:, 0].astype(float)
    first = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    last = np.r_[first[1:], len(values)] - 1
    edges = np.column_stack([series.times[first], series.times[last] + series.interval])
    known = np.isfinite(values[first])
    return edges[known], values[first][known]


# Targets


def _targets(
    table: Any,
    edges: np.ndarray,
    catalogue: Catalogue,
    named: Names | None,
    movement: dict[str, LoadedSeries],
) -> tuple[np.ndarray | None, list[str]]:
    """(trials, dims) targets, and the names of their columns if those say which axis each is.

    Targets that were only found by name, and that do not fit, are left out with a warning.
    """
    names = named if named is not None else _default_targets(table, catalogue)
    if names is None:
        return None, []
    try:
        targets, axes = _load_targets(table, edges, catalogue, names, movement.get("position"))
        for role, series in movement.items():
            if series.values.shape[1] != targets.shape[1]:
                raise InputError(
                    f"The targets {names!r} have {targets.shape[1]} columns, but the {role} has "
                    f"{series.values.shape[1]}. Name others with {spell('targets')}.",
                    option="targets",
                )
    except ValueError as error:
        if named is not None:
            raise
        warn("left out", "targets", f"The trials have no targets. {error}")
        return None, []
    if named is None:
        found = as_names(names, "targets")
        message = f"The targets are from {listing(found)}. Name others with {spell('targets')}."
        note("guessed", "targets", message, found)
    if isinstance(targets, pq.Quantity) and convertible(targets, pq.dimensionless):
        targets = np.asarray(targets)  # so that length_unit= can give them one
    return targets, axes if all(map(axis_of, axes)) else []


def _default_targets(table: Any, catalogue: Catalogue) -> Names | None:
    columns = () if table is None else table.colnames
    axes = [f"target_{axis}" for axis in "xyz" if f"target_{axis}" in columns]
    found = [n for n in columns if match_series(n, "targets") and _holds_coordinates(table, n)]
    if len(found) > 1 and not axes:
        message = f"The targets could be {listing(found)}. Name one with {spell('targets')}."
        warn("left out", "targets", message, found)
        return None
    return axes or (found[0] if found else catalogue.usual("shown target"))


def _holds_coordinates(table: Any, name: str) -> bool:
    """One value a trial under the name ``target`` is a target's number, not its place."""
    return is_ragged(table, name) or len(array_of(table[name]).shape) > 1


def _load_targets(
    table: Any, edges: np.ndarray, catalogue: Catalogue, names: Names, position: LoadedSeries | None
) -> tuple[np.ndarray, list[str]]:
    """Targets and their columns' names. From a series, a trial gets the last one shown in it."""
    wanted = as_names(names, "targets")
    columns = () if table is None else table.colnames
    if all(name in columns for name in wanted):
        values = np.hstack([_column(table, name) for name in wanted])
        column = table[wanted[0]]
        return _in_units(values, getattr(column, "target", column), position), wanted
    for name in wanted:
        if name not in columns and not catalogue.holds(name):
            known = [*columns, *map(catalogue.short_name, catalogue.parts)]
            raise unknown_name("trials column or series for targets:", name, known, "targets")
    series = catalogue.load(names, "targets")
    values = np.full((len(edges), series.values.shape[1]), np.nan)
    shown = np.flatnonzero(np.isfinite(series.values).all(axis=1))
    first, stop = np.searchsorted(series.times[shown], edges - 1e-9).T
    values[stop > first] = series.values[shown[stop[stop > first] - 1]]
    unit = position.unit if series.unit is None and position is not None else series.unit
    return values if unit is None else values * unit, list(series.columns)


def _column(table: Any, name: str) -> np.ndarray:
    """(trials, columns). Of several targets in a trial, ``active_target`` numbers the real one."""
    cells = [np.atleast_2d(row) for row in rows(table, name)]
    advice = f"Name another with {spell('targets')}."
    if any(cell.dtype.kind not in "iuf" or cell.ndim != 2 for cell in cells):
        message = f"The column {name} does not hold coordinates. {advice}"
        raise InputError(message, option="targets", subjects=[name])
    active = np.zeros(len(cells))
    if max(map(len, cells)) > 1:
        if not has_column(table, "active_target"):
            raise InputError(
                f"The column {name} lists several targets a trial, and no column active_target "
                f"says which was reached. {advice}",
                option="targets",
                subjects=[name],
            )
        active = np.asarray(table["active_target"].data[:], dtype=float)
        message = f"The column {name} lists several targets a trial. active_target picks one."
        note("guessed", "active_target", message, [name])
    values = np.full((len(cells), max(cell.shape[1] for cell in cells)), np.nan)
    for trial, (cell, number) in enumerate(zip(cells, active, strict=True)):
        if 0 <= number < len(cell) and cell.shape[1] == values.shape[1]:
            values[trial] = cell[int(number)]
    return values


def _in_units(values: np.ndarray, column: Any, position: LoadedSeries | None) -> pq.Quantity:
    """A table has no units: its description may name one, else the position's is meant.

    That is either the position's stored numbers, as in the Neural Latents Benchmark, or those after
    its conversion. The reading that puts the targets at the scale of the movement is taken.
    """
    words = re.findall(r"(?:\bin |\()(\w+)", column.description or "")
    stated = next((unit for unit in map(unit_from_text, words) if unit is not None), None)
    if stated is not None and (position is None or convertible(stated, pq.Quantity(position.unit))):
        message = f"The column {column.name} is in {unit_name(stated)}, going by its description."
        note("guessed", "target_unit", message, [column.name])
        return values * stated
    if position is None:
        return values * pq.dimensionless

    targets, is_clear = values * position.conversion + position.offset, True
    reading = f"the unit of {position.name}"
    if (position.conversion, position.offset) != (1, 0):
        known, when = position.values[np.isfinite(position.values).all(axis=1)], "before"
        if len(known) and np.isfinite(values).any() and values.shape[1] == known.shape[1]:
            with np.errstate(all="ignore"):
                if_before, if_after = (_mismatch(each, known) for each in (targets, values))
            is_clear = abs(if_before - if_after) > 1  # one is nearer by a factor of e
            if if_after < if_before:
                targets, when = values, "after"
        reading += f" {when} its conversion"
    message = f"The column {column.name} names no unit, and was read in {reading}."
    if is_clear:
        note("guessed", "target_unit", message, [column.name])
    else:
        message += " It could be either before or after: check the targets against the movement."
        warn("guessed", "target_unit", message, [column.name])
    return targets * position.unit


def _mismatch(targets: np.ndarray, positions: np.ndarray) -> float:
    """How far the targets' spread and centre are from the movement's, on a log scale."""
    reach = np.linalg.norm(positions.std(axis=0))
    spread = np.linalg.norm(np.nanstd(targets, axis=0))
    shift = np.linalg.norm(np.nanmean(targets, axis=0) - positions.mean(axis=0))
    return float((abs(np.log(spread / reach)) if spread else 0) + np.log1p(shift / reach))
