"""Trials, their targets and epoch labels from variables."""

import neo
import numpy as np

from neo_decoders.data.clocks import usual_step
from neo_decoders.data.units import unit_name
from neo_decoders.exceptions import InputError
from neo_decoders.io.options import as_zero_or_one
from neo_decoders.io.placing import (
    Trials,
    homes_of,
    labelled_epoch,
    overlapping,
    place_trials,
    segment_span,
    set_epoch,
    widen_trains,
)
from neo_decoders.io.variables.behaviour import common_unit
from neo_decoders.io.variables.contents import Variables
from neo_decoders.io.variables.layout import Layout
from neo_decoders.io.variables.nesting import LONGEST_TRIAL
from neo_decoders.io.variables.row_times import Clock, clock_of_counts
from neo_decoders.io.variables.selection import describe, is_cell
from neo_decoders.io.variables.series import (
    joined_labels,
    lengths_of,
    pieces_of,
    runs,
    ticks_of,
)
from neo_decoders.messages import listing


def add_trials(
    segments: list[neo.Segment],
    variables: Variables,
    layout: Layout,
    *,
    clock: Clock | None = None,
    shift: float = 0.0,
    cell_a_trial: bool = False,
) -> None:
    """Add the ``trials`` and ``epochs`` Epochs. `clock` has the times of the file's behaviour."""
    clocks = [own for own in (clock, clock_of_counts(segments)) if own is not None]
    rows: list[slice] = []
    trials = None
    if "trials" in layout:
        trials = _listed_trials(segments, variables, layout, shift, cell_a_trial)
    elif "trial_ids" in layout and clocks:
        trials, rows = _trials_of_rows(segments, variables, layout, clocks)
    elif cell_a_trial or ("trial_ids" in layout and len(segments) > 1):
        starts, stops = np.array([segment_span(segment) for segment in segments]).T
        trials = Trials(starts, stops, segments=np.arange(len(segments)))
    if "targets" in layout:
        if trials is None:
            raise variables.refusal("targets= needs trials. Name their starts with trials=.")
        trials.targets = _targets(variables, layout, len(trials.starts), rows)
    if "epochs" in layout:
        labels = joined_labels(variables, "epochs", layout["epochs"])
        if trials is not None and len(labels) == len(trials.starts):
            trials.labels = labels
        else:
            _add_row_labels(segments, labels, _clock_for(variables, "epochs", labels, clocks))
    if trials is not None:
        if len(segments) == 1 and trials.stops is not None:
            widen_trains(segments[0], trials.starts.min(), trials.stops.max())
        place_trials(segments, trials)


def _table(variables: Variables, option: str, layout: Layout) -> list[np.ndarray]:
    """Each name's numbers, with the cells of a cell array stacked as rows."""
    tables = []
    for name in variables.expand(option, dict(layout)[option]):
        pieces = pieces_of(variables, option, name)
        if not is_cell(variables.numbers(option, name)):
            tables.append(np.atleast_1d(pieces[0]).astype(float))
            continue
        sizes = {piece.size for piece in pieces} - {0}
        if len(sizes) != 1:
            raise variables.refusal(f"The cells of {option}={name!r} are not all of one size.")
        missing = np.full(sizes.pop(), np.nan)
        tables.append(np.array([p.ravel() if p.size else missing for p in pieces], dtype=float))
    if len({len(table) for table in tables}) > 1 or not tables[0].size:
        raise variables.refusal(f"{option}={dict(layout)[option]!r} is empty, or of unequal parts.")
    return tables


def _listed_trials(
    segments: list[neo.Segment], variables: Variables, layout: Layout, shift: float, in_cells: bool
) -> Trials:
    names = variables.expand("trials", layout["trials"])
    edges = np.column_stack(_table(variables, "trials", layout))
    if len(names) == 1 and edges.shape == (2, 2) and edges[0, 1] > edges[1, 0] >= edges[0, 0]:
        edges = edges.T  # The other way round, the two trials would overlap.
    edges = edges.T if len(names) == 1 and edges.shape[1] > 2 else edges
    if edges.shape[1] > 2:
        raise variables.refusal(f"trials={layout['trials']!r} holds more than starts and stops.")
    if (unknown := ~np.isfinite(edges).all(axis=1)).any():
        raise InputError(
            f"In trials={layout['trials']!r}, trial {np.argmax(unknown) + 1} lacks a time. Fill it "
            "in, or remove the trial."
        )
    homes = np.arange(len(edges)) if in_cells and len(edges) == len(segments) else None
    bins = clock_of_counts(segments)
    if "first_bin" in layout:
        return _trials_of_bins(edges, layout, bins, homes)
    unstated = variables.unit(names[0]) is None and "time_unit" not in layout
    if bins is not None and unstated and (edges == np.round(edges)).all():
        raise InputError(
            f"trials={layout['trials']!r} holds whole numbers from {edges.min():g} to "
            f"{edges.max():g}, which may be bins or times. Give first_bin=1 for bins counted as in "
            "MATLAB, first_bin=0 for bins counted as in Python, or time_unit= for times."
        )
    step = usual_step(list(edges) if edges.shape[1] == 2 else [edges[:, 0]])
    edges = edges / [ticks_of(variables, name, layout, step, LONGEST_TRIAL) for name in names]
    if homes is not None and bins is not None and "times" not in layout:
        edges += np.array([segment_span(segment)[:1] for segment in segments])
    return _checked(edges + shift, layout, homes)


def _trials_of_bins(
    edges: np.ndarray, layout: Layout, bins: Clock | None, homes: np.ndarray | None
) -> Trials:
    """A stop is the last bin when counting from 1, and the bin after it when counting from 0."""
    if bins is None:
        raise InputError(
            "first_bin= needs binned counts. For spike times, give time_unit= instead."
        )
    first_bin = as_zero_or_one(layout["first_bin"], "first_bin")
    lengths = np.array(lengths_of(bins.times))
    places = edges - [first_bin, 1][: edges.shape[1]]
    limit = lengths.sum() if homes is None else lengths[:, None]
    if (wrong := (places != np.round(places)) | (places < 0) | (places >= limit)).any():
        raise InputError(
            f"trials={layout['trials']!r} holds {edges[wrong][0]:g}, which is not among the "
            f"{np.broadcast_to(limit, edges.shape)[wrong][0]} bins when they count from "
            f"{first_bin}. Check first_bin=, or leave it out if these are times."
        )
    places = places.astype(int) + (0 if homes is None else (lengths.cumsum() - lengths)[:, None])
    times = np.concatenate(bins.times)[places] + [0, bins.step][: edges.shape[1]]
    return _checked(times, layout, np.searchsorted(lengths.cumsum(), places[:, 0], side="right"))


def _checked(edges: np.ndarray, layout: Layout, homes: np.ndarray | None) -> Trials:
    stops = edges[:, 1] if edges.shape[1] == 2 else None
    if stops is not None and (stops <= edges[:, 0]).any():
        row = int(np.argmax(stops <= edges[:, 0]))
        raise InputError(
            f"In trials={layout['trials']!r}, trial {row + 1} starts at {edges[row, 0]:g} s and "
            f"stops at {stops[row]:g} s. Name the start first, then the stop (not the duration)."
        )
    return Trials(edges[:, 0], stops, segments=homes)


def _clock_for(variables: Variables, option: str, labels: np.ndarray, clocks: list[Clock]) -> Clock:
    for clock in clocks:
        if sum(lengths_of(clock.times)) == len(labels):
            return clock
    raise variables.refusal(
        f"{option} has {len(labels)} labels. It needs one for each bin, or for each sample of "
        "behaviour" + (", or for each trial." if option == "epochs" else ".")
    )


def _runs_in_time(labels: np.ndarray, clock: Clock) -> tuple[Trials, list[slice]]:
    """Each run of one label, within one piece of the clock, and its rows."""
    spans, rows, first = [], [], 0
    for piece, times in enumerate(clock.times):
        for start, stop in runs(labels[first : first + len(times)]):
            if labels[first + start] != "":
                following = times[stop] if stop < len(times) else np.inf
                spans.append((times[start], min(times[stop - 1] + clock.step, following), piece))
                rows.append(slice(first + start, first + stop))
        first += len(times)
    starts, stops, pieces = np.array(spans).reshape(-1, 3).T
    paired = clock.paired or overlapping([(t[0], t[-1]) for t in clock.times if len(t)])
    names = labels[[own.start for own in rows]]
    return Trials(starts, stops, None, names, pieces.astype(int) if paired else None), rows


def _trials_of_rows(
    segments: list[neo.Segment], variables: Variables, layout: Layout, clocks: list[Clock]
) -> tuple[Trials | None, list[slice]]:
    ids = joined_labels(variables, "trial_ids", layout["trial_ids"])
    trials, rows = _runs_in_time(ids, _clock_for(variables, "trial_ids", ids, clocks))
    of_spikes = [s.annotations["trial_id"] for s in segments if "trial_id" in s.annotations]
    of_rows, trials.labels = [] if trials.labels is None else trials.labels.tolist(), None
    if of_spikes and of_spikes != of_rows:
        raise InputError(
            f"The spikes have the trials {listing(of_spikes)}, but the behaviour has "
            f"{listing(of_rows)}. Give both the same trials, in ascending order."
        )
    return trials if rows else None, rows


def _add_row_labels(segments: list[neo.Segment], labels: np.ndarray, clock: Clock) -> None:
    spans, rows = _runs_in_time(labels, clock)
    if not rows or spans.stops is None or spans.labels is None:
        return
    homes = homes_of(segments, spans)
    for place, segment in enumerate(segments):
        own = homes == place
        set_epoch(segment, labelled_epoch(spans.starts[own], spans.stops[own], spans.labels[own]))


def _targets(variables: Variables, layout: Layout, n_trials: int, rows: list[slice]) -> np.ndarray:
    names = variables.expand("targets", layout["targets"])
    table = np.column_stack(_table(variables, "targets", layout))
    whole = variables.value(names[0])
    if len(names) == 1 and not is_cell(whole):
        table = _trials_first(table, n_trials, layout, whole.ndim)
    if len(table) != n_trials and rows and len(table) >= rows[-1].stop:
        table = np.array([_one_target(table[own], trial) for trial, own in enumerate(rows)])
    if len(table) != n_trials:
        raise variables.refusal(
            f"targets={layout['targets']!r} is {describe(table)}, but there are {n_trials} trials. "
            "Give one target a trial."
        )
    values, unit = common_unit(names, list(map(variables.unit, names)), table)
    return values if unit_name(unit) == "dimensionless" else values * unit


def _trials_first(table: np.ndarray, n_trials: int, layout: Layout, n_axes: int) -> np.ndarray:
    if n_axes == 2 and table.shape == (n_trials, n_trials):
        axis = as_zero_or_one(layout.get("time_axis"), "time_axis")
        if axis is None:
            raise InputError(
                f"targets={layout['targets']!r} is square. Give time_axis=0 if each row is a "
                "trial, or time_axis=1 if each column is."
            )
        return table.T if axis else table
    return table.T if len(table) != n_trials and table.shape[1] == n_trials else table


def _one_target(rows: np.ndarray, trial: int) -> np.ndarray:
    shown = np.unique(rows[~np.isnan(rows).any(axis=1)], axis=0)
    if len(shown) > 1:
        raise InputError(
            f"Trial {trial + 1} has {len(shown)} different targets. Give each reach a trial of its "
            "own, or the targets in a table with trials_file=."
        )
    return shown[0] if len(shown) else np.full(rows.shape[1], np.nan)
