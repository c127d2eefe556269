"""Trials, their targets, and the other labelled intervals of an NWB file."""

import re
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.conventions import make_trials
from neo_decoders.data.units import convertible
from neo_decoders.exceptions import InputError
from neo_decoders.io.nwb import tables
from neo_decoders.io.nwb.catalogue import Catalogue
from neo_decoders.io.nwb.series import Series, unit_from_text
from neo_decoders.io.options import Names, as_names
from neo_decoders.messages import listing, unknown_name

_TARGET = re.compile(r"(targets?|tgt)_?(pos|position|loc|location)?", re.IGNORECASE)


def load_trials(
    content: Any, catalogue: Catalogue, targets: Names | None, movement: dict[str, Series]
) -> neo.Epoch | None:
    """The trials table, else the runs of a ``TrialNum`` series, with any targets."""
    table = content.trials
    if table is not None and len(table):
        edges, columns = tables.intervals(table), tables.plain_columns(table)
    elif (numbers := _named(catalogue, r"trial_?(num|number|id)")) is not None:
        table, edges, columns = None, _runs(catalogue.load(numbers, "trials"))[0], {}
    elif targets is not None:
        raise InputError(f"targets={targets!r} needs trials, and the file has none. Leave it out.")
    else:
        return None
    aims = _targets(table, edges, catalogue, targets, movement)
    kept = _usable(edges, "trials", catalogue.notes)
    starts, stops = edges[kept].T * pq.s
    trials = make_trials(starts, stops, None if aims is None else aims[kept])
    for name, values in columns.items():
        if not re.fullmatch(r"(start|stop)_time|targets|target_(x\d*|y|z)", name):
            trials.array_annotations[name] = values[kept]
    return trials


def load_epochs(content: Any, catalogue: Catalogue) -> list[neo.Epoch]:
    """Each other table of intervals, labelled by its tags, and FALCON's ``eval_mask``."""
    found = []
    own = {name: getattr(content, name) for name in ("epochs", "invalid_times")}
    for name, table in (
        dict(content.intervals) | own
    ).items():  # an unwritten file keeps them apart
        if name != "trials" and table is not None and len(table):
            edges, labels = tables.intervals(table), np.full(len(table), name)
            column = next((c for c in ("tags", "label") if tables.has_column(table, c)), None)
            if column is not None:
                tags = (np.atleast_1d(row).astype(str) for row in tables.rows(table, column))
                labels = np.array([", ".join(row) for row in tags])
            kept = _usable(edges, name, catalogue.notes)
            found.append(_epoch(name, edges[kept], labels[kept]))
    if (mask := _named(catalogue, "eval_mask")) is not None:
        edges, values = _runs(catalogue.load(mask, "epochs"))
        found.append(_epoch("eval_mask", edges, np.where(values, "evaluated", "ignored")))
    return found


def _epoch(name: str, edges: np.ndarray, labels: np.ndarray) -> neo.Epoch:
    durations = (edges[:, 1] - edges[:, 0]) * pq.s
    return neo.Epoch(edges[:, 0] * pq.s, durations=durations, labels=labels, name=name)


def _usable(edges: np.ndarray, name: str, notes: list[str]) -> np.ndarray:
    kept = np.isfinite(edges).all(axis=1) & (edges[:, 1] >= edges[:, 0])
    if not kept.all():
        notes.append(f"{(~kept).sum()} rows of {name} lack a start or a later stop; left out.")
    return kept


def _named(catalogue: Catalogue, pattern: str) -> str | None:
    found = [p for p in catalogue.parts if re.fullmatch(pattern, p.split("/")[-1].lower())]
    return found[0] if len(found) == 1 else None


def _runs(series: Series) -> tuple[np.ndarray, np.ndarray]:
    """The (n, 2) times and the value of each run of one value."""
    values = series.values[:, 0].astype(float)
    first = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    last = np.r_[first[1:], len(values)] - 1
    edges = np.column_stack([series.times[first], series.times[last] + series.interval])
    known = np.isfinite(values[first])
    return edges[known], values[first][known]


def _targets(
    table: Any,
    edges: np.ndarray,
    catalogue: Catalogue,
    named: Names | None,
    movement: dict[str, Series],
) -> pq.Quantity | None:
    """(trials, dims) targets. Ones that we found, and that do not fit, are left out with a note."""
    names = named if named is not None else _default_targets(table, catalogue)
    if names is None:
        return None
    try:
        targets = _load_targets(table, edges, catalogue, names, movement.get("position"))
        for role, series in movement.items():
            if series.values.shape[1] != targets.shape[1]:
                raise InputError(
                    f"The targets {names!r} have {targets.shape[1]} columns, but the {role} has "
                    f"{series.values.shape[1]}. Name others with targets=."
                )
    except ValueError as error:
        if named is not None:
            raise
        catalogue.notes.append(f"The trials have no targets. {error}")
        return None
    bare = isinstance(targets, pq.Quantity) and convertible(targets, pq.dimensionless)
    return np.asarray(targets) if bare else targets  # so that length_unit= can give them one


def _default_targets(table: Any, catalogue: Catalogue) -> Names | None:
    columns = () if table is None else table.colnames
    axes = [f"target_{axis}" for axis in "xyz" if f"target_{axis}" in columns]
    found = [name for name in columns if _TARGET.fullmatch(name) and _holds_places(table, name)]
    if len(found) > 1 and not axes:
        catalogue.notes.append(f"The targets could be {listing(found)}. Name one with targets=.")
        return None
    return axes or (found[0] if found else _named(catalogue, r"(target|tgt)_?(pos|position|loc)"))


def _holds_places(table: Any, name: str) -> bool:
    """One value a trial under the name ``target`` is a target's number, not its place."""
    return tables.is_ragged(table, name) or len(tables.array_of(table[name]).shape) > 1


def _load_targets(
    table: Any, edges: np.ndarray, catalogue: Catalogue, names: Names, position: Series | None
) -> pq.Quantity:
    wanted = as_names(names, "targets")
    columns = () if table is None else table.colnames
    if all(name in columns for name in wanted):
        values = np.hstack([_column(table, name) for name in wanted])
        column = table[wanted[0]]
        return _in_units(values, getattr(column, "target", column), position, catalogue.notes)
    for name in wanted:
        if name not in columns and not catalogue.holds(name):
            known = [*columns, *map(catalogue.short_name, catalogue.parts)]
            raise unknown_name("trials column or series for targets:", name, known)
    series = catalogue.load(names, "targets")
    values = np.full((len(edges), series.values.shape[1]), np.nan)
    shown = np.flatnonzero(np.isfinite(series.values).all(axis=1))
    first, stop = np.searchsorted(series.times[shown], edges - 1e-9).T
    values[stop > first] = series.values[shown[stop[stop > first] - 1]]
    if series.unit is not None:
        return values * series.unit
    return values if position is None else values * position.unit


def _column(table: Any, name: str) -> np.ndarray:
    """(trials, columns). Of several targets in a trial, ``active_target`` numbers the real one."""
    rows = [np.atleast_2d(row) for row in tables.rows(table, name)]
    if any(row.dtype.kind not in "iuf" or row.ndim != 2 for row in rows):
        raise InputError(
            f"The column {name} does not hold coordinates. Name another with targets=."
        )
    active = np.zeros(len(rows))
    if max(map(len, rows)) > 1:
        if not tables.has_column(table, "active_target"):
            raise InputError(
                f"The column {name} lists several targets a trial, and no column active_target "
                "says which was reached. Name another with targets=."
            )
        active = np.asarray(table["active_target"].data[:], dtype=float)
    values = np.full((len(rows), max(row.shape[1] for row in rows)), np.nan)
    for trial, (row, number) in enumerate(zip(rows, active, strict=True)):
        if 0 <= number < len(row) and row.shape[1] == values.shape[1]:
            values[trial] = row[int(number)]
    return values


def _in_units(
    values: np.ndarray, column: Any, position: Series | None, notes: list[str]
) -> pq.Quantity:
    """A table has no units: its description may name one, else the position's is meant.

    That is either the position's stored numbers, as in the Neural Latents Benchmark, or those after
    its conversion. The reading that puts the targets at the scale of the movement is taken.
    """
    words = re.findall(r"(?:\bin |\()(\w+)", column.description or "")
    stated = next((unit for unit in map(unit_from_text, words) if unit is not None), None)
    if position is None:
        return values * (pq.dimensionless if stated is None else stated)
    if stated is not None and convertible(stated, pq.Quantity(position.unit)):
        return values * stated
    converted = values * position.conversion + position.offset
    known = position.values[np.isfinite(position.values).all(axis=1)]
    plain = (position.conversion, position.offset) == (1, 0)
    if (
        plain
        or not len(known)
        or not np.isfinite(values).any()
        or values.shape[1] != known.shape[1]
    ):
        return converted * position.unit
    with np.errstate(all="ignore"):
        as_stored, as_given = (_mismatch(each, known) for each in (converted, values))
    if not abs(as_stored - as_given) > 1:
        notes.append(
            f"The column {column.name} names no unit, and could be before or after the conversion "
            f"of {position.name}. Check the targets against the movement."
        )
    return (values if as_given < as_stored else converted) * position.unit


def _mismatch(targets: np.ndarray, positions: np.ndarray) -> float:
    """How far the targets' spread and centre are from the movement's, on a log scale."""
    reach = np.linalg.norm(positions.std(axis=0))
    spread = np.linalg.norm(np.nanstd(targets, axis=0))
    shift = np.linalg.norm(np.nanmean(targets, axis=0) - positions.mean(axis=0))
    return float((abs(np.log(spread / reach)) if spread else 0) + np.log1p(shift / reach))
