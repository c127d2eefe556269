"""Trials, their targets and epoch labels from named arrays."""

import numpy as np

from neo_decoders.data.assembly.series import BinRanges, Intervals, Task, lengths_of
from neo_decoders.data.assembly.trials import checked_trials
from neo_decoders.data.clocks import usual_step
from neo_decoders.data.roles import axis_of
from neo_decoders.data.units import unit_name
from neo_decoders.exceptions import InputError
from neo_decoders.io.options import Names
from neo_decoders.io.variables.arrays import in_one_unit, joined_labels, pieces_of, ticks_or_seconds
from neo_decoders.io.variables.contents import Variables
from neo_decoders.io.variables.indexing import is_cell
from neo_decoders.io.variables.layout import Layout
from neo_decoders.messages import spell

LONGEST_TRIAL = 100.0
"""Seconds. Trials last a few, so ones that typically last longer are in milliseconds or ticks."""


def read_task(variables: Variables, layout: Layout, *, has_bins: bool, in_cells: bool) -> Task:
    """`has_bins` says that the neural data are binned, and `in_cells` that a trial is a cell."""
    trials: Intervals | BinRanges | np.ndarray | None = None
    if layout.trials is not None:
        trials = _listed_trials(variables, layout, layout.trials, has_bins)
    elif layout.trial_ids is not None:
        trials = joined_labels(variables, "trial_ids", layout.trial_ids)
    names = [] if layout.targets is None else variables.expand("targets", layout.targets)
    return Task(
        trials,
        None if layout.targets is None else _targets(variables, layout.targets, layout.time_axis),
        None if layout.epochs is None else joined_labels(variables, "epochs", layout.epochs),
        pieces_are_trials=in_cells,
        from_piece_start=layout.times is None,
        target_axes=names if all(map(axis_of, names)) else (),
    )


def _table(variables: Variables, option: str, selection: Names) -> np.ndarray:
    """The names' numbers side by side, with the cells of a cell array stacked as rows."""
    tables = []
    for name in variables.expand(option, selection):
        pieces = pieces_of(variables, option, name)
        if not is_cell(variables.numbers(option, name)):
            tables.append(np.atleast_1d(pieces[0]).astype(float))
            continue
        sizes = {piece.size for piece in pieces} - {0}
        if len(sizes) != 1:
            problem = f"The cells of {spell(option, name)} are not all of one size."
            raise variables.refusal(problem, option)
        missing = np.full(sizes.pop(), np.nan)
        tables.append(np.array([p.ravel() if p.size else missing for p in pieces], dtype=float))
    if len(set(lengths_of(tables))) > 1 or not tables[0].size:
        problem = f"{spell(option, selection)} is empty, or of unequal parts."
        raise variables.refusal(problem, option)
    return np.column_stack(tables)


def _listed_trials(
    variables: Variables, layout: Layout, selection: Names, has_bins: bool
) -> Intervals | BinRanges:
    names, edges = variables.expand("trials", selection), _table(variables, "trials", selection)
    if len(names) == 1 and edges.shape == (2, 2) and edges[0, 1] > edges[1, 0] >= edges[0, 0]:
        edges = edges.T  # The other way round, the two trials would overlap.
    edges = edges.T if len(names) == 1 and edges.shape[1] > 2 else edges
    given = spell("trials", selection)
    if edges.shape[1] > 2:
        raise variables.refusal(f"{given} holds more than starts and stops.", "trials")
    if (unknown := ~np.isfinite(edges).all(axis=1)).any():
        raise InputError(
            f"In {given}, trial {np.argmax(unknown) + 1} lacks a time. Fill it in, or remove the "
            "trial.",
            option="trials",
        )
    if layout.first_bin is not None:
        return BinRanges(edges, layout.first_bin)
    is_bare = variables.unit(names[0]) is None and layout.time_unit is None
    if has_bins and is_bare and (edges == np.round(edges)).all():
        raise InputError(
            f"{given} holds whole numbers from {edges.min():g} to {edges.max():g}, which may be "
            f"bins or times. Give {spell('first_bin', 1)} for bins counted as in MATLAB, "
            f"{spell('first_bin', 0)} for bins counted as in Python, or {spell('time_unit')} for "
            "times.",
            option="first_bin",
        )
    length = usual_step(list(edges) if edges.shape[1] == 2 else [edges[:, 0]])
    ticks = ticks_or_seconds(variables, names, layout.time_unit, length, LONGEST_TRIAL)
    return checked_trials(edges / ticks)


def _targets(variables: Variables, selection: Names, time_axis: int | None) -> np.ndarray:
    """The assembler turns a table round if it must. Only a square one has to be settled here."""
    names, table = variables.expand("targets", selection), _table(variables, "targets", selection)
    is_matrix = len(names) == 1 and not is_cell(whole := variables.numbers("targets", names[0]))
    if is_matrix and whole.ndim == 2 and len(table) == table.shape[1]:
        time_axis = time_axis if variables.time_axis is None else variables.time_axis
        if time_axis is None:
            raise InputError(
                f"{spell('targets', selection)} is square. Give {spell('time_axis', 0)} if each "
                f"row is a trial, or {spell('time_axis', 1)} if each column is.",
                option="time_axis",
            )
        table = table.T if time_axis else table
    values, unit = in_one_unit(names, list(map(variables.unit, names)), table)
    return values if unit is None or unit_name(unit) == "dimensionless" else values * unit
