"""From a source's named arrays and a `Layout` to the series and trials that the assembler takes."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import quantities as pq

from neo_decoders.data.assembly.series import (
    BinRanges,
    Intervals,
    Recording,
    RowMismatch,
    Series,
    SpikeTimes,
    Stamps,
    Task,
    breaks_between,
    lengths_of,
)
from neo_decoders.data.assembly.timing import WHOLE_TICK
from neo_decoders.data.assembly.trials import checked_trials
from neo_decoders.data.assembly.unit_columns import question_unit_ids
from neo_decoders.data.clocks import usual_step
from neo_decoders.data.features import KINDS
from neo_decoders.data.matching import xyz_order
from neo_decoders.data.roles import axis_of, role_of
from neo_decoders.data.units import convertible, format_time, unit_name
from neo_decoders.data.variables import MOVEMENT, default_channels
from neo_decoders.exceptions import InputError
from neo_decoders.io.options import BEHAVIOUR, NEURAL, Names
from neo_decoders.io.variables.arrays import (
    Lengths,
    in_one_unit,
    joined_labels,
    pieces_of,
    read_pieces,
    stated_ticks,
    ticks_or_seconds,
    ways_round,
)
from neo_decoders.io.variables.contents import Variables
from neo_decoders.io.variables.indexing import is_cell
from neo_decoders.io.variables.layout import Layout, Track
from neo_decoders.io.variables.spikes import LONGEST_TRIAL, read_spikes
from neo_decoders.messages import listing, spell, unknown_name
from neo_decoders.notes import note, warn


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


_NEEDS = {
    "unit_ids": NEURAL,
    "times": (*KINDS, *BEHAVIOUR),
    "behaviour_times": BEHAVIOUR,
    "sampling_rate": BEHAVIOUR,
    "first_bin": ("trials",),
    "spike_time_unit": ("spikes",),
}
"""Options that have no use without one of some others."""

_FASTEST_STEP = 1e-4  # seconds: neither bins nor tracked behaviour come faster than 10 kHz


def completed(
    variables: Variables, layout: Layout, *, neural: bool = True, without: Collection[str] = ()
) -> Layout:
    """`layout` with the options that the source's own names stand for, which are recorded.

    `neural` is as in `Variables.find_options`. The options `without` are supplied from elsewhere.
    """
    found = variables.find_options(layout, neural=neural)
    found = {option: names for option, names in found.items() if option not in without}
    if found:
        shown = {
            name: listing(own, 6) if isinstance(own, list) else own for name, own in found.items()
        }
        roles = "; ".join(f"{own} as {name.replace('_', ' ')}" for name, own in shown.items())
        note("guessed", "roles", f"Going by the names in {variables.path.name}: {roles}.", found)
    return layout.with_found(found)


def read_recording(variables: Variables, layout: Layout) -> Recording:
    """All that a `completed` layout names."""
    _check(variables, layout)
    neural: Series | SpikeTimes | None = None
    if layout.binned is not None:
        neural = _binned(variables, layout.binned, layout)
    elif layout.spikes is not None:
        neural = read_spikes(variables, layout)
    bins = [lengths_of(neural.split(neural.values))] if isinstance(neural, Series) else []

    first = next(filter(None, [layout.neural, *layout.variables]), None)
    in_cells = first is not None and variables.time_axis is None and _is_in_cells(variables, first)
    task = read_task(variables, layout, has_bins=bool(bins), in_cells=in_cells)
    return Recording(neural, read_behaviour(variables, layout, bins), task)


@contextmanager
def showing_contents(variables: Variables) -> Iterator[None]:
    """Where the assembler finds that rows do not fit, show what else the source holds."""
    try:
        yield
    except RowMismatch as error:
        refusal = variables.refusal(str(error), error.option)
        refusal.subjects = error.subjects
        raise refusal from None


def names_anything(layout: Layout) -> bool:
    """Whether `layout` says enough to make a Block of."""
    return layout.has(*NEURAL, "trials", *BEHAVIOUR)


def nothing_named(variables: Variables) -> InputError:
    """The error for a user who has not said what is what."""
    counts, rates, features, spikes = map(spell, NEURAL)
    position, velocity, behaviour = map(spell, BEHAVIOUR)
    return variables.refusal(
        f"Say which {variables.noun} is what: {counts}, {rates} or {features} for binned data or "
        f"{spikes} for spike times, and {position}, {velocity} or {behaviour} for what to decode.",
        "counts",
    )


def _check(variables: Variables, layout: Layout) -> None:
    if not names_anything(layout):
        raise nothing_named(variables)
    for option, needed in _NEEDS.items():
        if layout.has(option) and not layout.has(*needed):
            others = " or ".join(map(spell, needed))
            raise variables.refusal(f"{spell(option)} has no use without {others}.", option)
    if (binned := layout.binned) is None:
        return
    units = set(variables.expand(binned.option, binned.source))
    labels = [name for name in ("times", "trial_ids", "targets", "epochs") if layout.has(name)]
    for name, option, source in (*layout.variables, *((n, n, getattr(layout, n)) for n in labels)):
        if both := units.intersection(variables.expand(option, source)):
            raise InputError(
                f"{min(both)!r} would be both a unit and {name}. Name only the units in "
                f"{spell(binned.option)}.",
                option=binned.option,
                subjects=sorted(both),
            )


def _is_in_cells(variables: Variables, track: Track) -> bool:
    return is_cell(variables.value(variables.expand(track.option, track.source)[0]))


def _read_times(
    variables: Variables, option: str, source: Names, layout: Layout, *, may_lack: bool = False
) -> tuple[list[np.ndarray], Stamps]:
    """A vector of times as pieces, and as one `Stamps`. With `may_lack`, under half may be NaN."""
    name, *others = variables.expand(option, source)
    pieces = [np.squeeze(piece) for piece in pieces_of(variables, option, name)]
    if others or any(piece.ndim > 1 for piece in pieces):
        raise variables.refusal(f"{spell(option, source)} is not one vector of times.", option)
    pieces = [piece.astype(float).ravel() for piece in pieces]
    for piece in pieces:
        is_forgiven = may_lack and 2 * np.isnan(piece).sum() < len(piece) - 1
        if (faulty := np.isinf(piece) if is_forgiven else ~np.isfinite(piece)).any():
            raise InputError(
                f"{spell(option, name)} has no time in row {np.argmax(faulty) + 1} of its "
                f"{len(piece)}. Every row needs one: fill it in, or remove the row.",
                option=option,
            )
    ticks, step = stated_ticks(variables, name, layout.time_unit), usual_step(pieces)
    if layout.time_unit and ticks and step / ticks < _FASTEST_STEP <= step < WHOLE_TICK:
        warn(
            "questioned",
            "time_unit",
            f"With the {spell('time_unit')} given, the times in {name!r} are only "
            f"{step / ticks:.2g} s apart. If they are seconds, and only the spikes are not, give "
            f"{spell('spike_time_unit')} instead.",
            [name],
        )
    is_index = option in layout.found and role_of(name) == "row"
    binding = may_lack or option not in layout.found
    return pieces, Stamps(np.concatenate(pieces), ticks, None if is_index else name, binding)


def _joined(name: str, pieces: list[np.ndarray], **details: Any) -> Series:
    values = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
    return Series(name, values, breaks=breaks_between(pieces), **details)


# Binned neural data


def _binned(variables: Variables, track: Track, layout: Layout) -> Series:
    names = variables.expand(track.option, track.source)
    times, stamps = None, None
    if layout.times is not None:
        times, stamps = _read_times(variables, "times", layout.times, layout)
    pieces = read_pieces(variables, track, layout.time_axis, _lengths(variables, layout, times))
    _check_bin_size(variables, layout.bin_size)

    ids: Any = None
    if layout.unit_ids is not None:
        ids = joined_labels(variables, "unit_ids", layout.unit_ids)
    if times is not None and stamps is not None:
        if ids is not None and pieces[0].shape == (len(ids), 1):
            ids, times[0], pieces[0] = _pivot(ids, times[0], pieces[0][:, 0])
        stamps = stamps._replace(values=_starts_of_bins(track, pieces, times))
    n_units = pieces[0].shape[1]
    if ids is not None and len(ids) != n_units:
        raise variables.refusal(
            f"{spell('unit_ids', layout.unit_ids)} has {len(ids)} ids, but {track.name} has "
            f"{n_units} units.",
            "unit_ids",
        )

    stated_kind = {} if track.name == "counts" else {"kind": track.name}
    series = _joined(
        track.name,
        pieces,
        channels=variables.unit_ids(names, n_units) if ids is None else ids.tolist(),
        stamps=stamps or variables.index(names[0]),
        step=layout.bin_size,
        annotations={**variables.annotations(names[0]), **stated_kind},
    )
    if layout.unit_ids is None and track.option not in layout.found:
        question_unit_ids(series.channels or ())
    if len(cuts := variables.breaks(names[0], by_index=stamps is None)):
        series = replace(series, breaks=cuts)
    units = list(map(variables.signal_unit, names))
    kind = pq.Hz if track.name != "features" and not variables.names_axes else units[0]
    if all(unit is not None and convertible(unit, kind) for unit in units):
        values, unit = in_one_unit(names, units, series.values)
        series = replace(series, values=values, unit=unit)
    return series


def _lengths(variables: Variables, layout: Layout, times: list[np.ndarray] | None) -> list[Lengths]:
    """The lengths that binned data may have, by its times or else by its behaviour."""
    if times is not None:
        return [lengths_of(times), tuple(len(edges) - 1 for edges in times)]
    if layout.has("behaviour_times", "sampling_rate") or variables.time_axis is not None:
        return []
    return [
        lengths_of(way)
        for _, option, source in layout.variables
        for name in variables.expand(option, source)
        for way in ways_round(pieces_of(variables, option, name)).values()
    ]


def _check_bin_size(variables: Variables, given: float | None) -> None:
    if given and (stated := variables.bin_size()) and not np.isclose(stated, given, 1e-3):
        warn(
            "questioned",
            "bin_size",
            f"The counts were read as bins of {format_time(given)}, but the bin_size in "
            f"{variables.path.name} is {format_time(stated)}. Give the width at which they were "
            "stored; they can be summed into wider bins afterwards.",
        )


def _starts_of_bins(track: Track, pieces: list[np.ndarray], times: list[np.ndarray]) -> np.ndarray:
    """The times, which may also be the bins' edges."""
    if lengths_of(times) == tuple(len(piece) + 1 for piece in pieces):
        note("guessed", "bin_edges", "There is one time more than bins, so they are the edges.")
        times = [edges[:-1] for edges in times]
    if lengths_of(times) != lengths_of(pieces):
        raise InputError(
            f"{track.name} has {sum(lengths_of(pieces))} bins in {len(pieces)} piece(s), but there "
            f"are {sum(lengths_of(times))} times in {len(times)}. {spell('times')} names the start "
            f"of each bin; for the times of position, use {spell('behaviour_times')}.",
            option="times",
        )
    return np.concatenate(times)


def _pivot(ids: np.ndarray, times: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, ...]:
    """From a row for each bin and unit to a row a bin and a column a unit."""
    names = np.array(list(dict.fromkeys(ids.tolist())))
    rows = [np.flatnonzero(ids == name) for name in names]
    if not all(np.array_equal(times[own], times[rows[0]]) for own in rows):
        raise InputError(
            f"The counts of the {len(names)} units do not all have the same times. Give every unit "
            "a row in every bin: 0 if it was silent, and an empty count if it was not recorded.",
            option="unit_ids",
        )
    return names, times[rows[0]], counts[np.transpose(rows)]


# Behaviour


def read_behaviour(variables: Variables, layout: Layout, bins: Sequence[Lengths]) -> list[Series]:
    """Each variable to decode. `bins` has the lengths of the binned data, if there is any."""
    return [_variable(variables, track, layout, bins) for track in layout.variables]


def _variable(
    variables: Variables, track: Track, layout: Layout, bins: Sequence[Lengths]
) -> Series:
    names, (option, clock) = variables.expand(track.option, track.source), _clock_of(track, layout)
    times, stamps = None, None
    if option in ("times", "behaviour_times"):
        times, stamps = _read_times(variables, option, clock, layout, may_lack=True)
    known = [*bins] if times is None else [lengths_of(times), *bins]
    pieces = read_pieces(variables, track, layout.time_axis, known)
    if times is not None and lengths_of(pieces) != lengths_of(times):
        raise variables.refusal(
            f"{track.name} has {sum(lengths_of(pieces))} samples in {len(pieces)} piece(s), but "
            f"there are {sum(lengths_of(times))} times in {len(times)}. Check "
            f"{spell('behaviour_times')}, or give it a clock of its own, as in "
            f"{spell('sampling_rate', f'{track.name}=1kHz')}.",
            "behaviour_times",
        )
    series = _joined(
        track.name,
        pieces,
        channels=variables.channels(names, pieces[0].shape[1]),
        stamps=stamps,
        step=1 / clock if option == "sampling_rate" else None,
        annotations=variables.annotations(names[0]),
    )
    if stamps is None and layout.times is None and (index := variables.index(names[0])):
        cuts = variables.breaks(names[0], by_index=True) if variables.names_axes else ()
        series = replace(series, stamps=index, breaks=cuts)
    if track.name in MOVEMENT and not variables.names_axes:
        _check_dimensions(variables, track, names, series.values.shape[1])
        series = _with_plain_axes(series)
    unit_of = variables.unit if track.name in MOVEMENT else variables.signal_unit
    values, unit = in_one_unit(names, list(map(unit_of, names)), series.values)
    return replace(series, values=values, unit=unit)


def _clock_of(track: Track, layout: Layout) -> tuple[str | None, Any]:
    """The option that times `track`, and its value: one given for it by name, else one for all."""
    names = [each.name for each in layout.variables]
    given: dict[str | None, tuple[str, Any]] = {}
    if layout.times is not None and layout.binned is None:
        given[None] = "times", layout.times
    for option in ("sampling_rate", "behaviour_times"):
        for name, value in (getattr(layout, option) or {}).items():
            if name not in (None, *names):
                raise unknown_name(f"variable in {spell(option)}", name, names, option)
            if name is not None or option == "behaviour_times" or None not in given:
                given[name] = option, value
    fallback = given.get("position") if track.name == "velocity" else None
    return given.get(track.name) or fallback or given.get(None) or (None, None)


def _check_dimensions(variables: Variables, track: Track, names: list[str], width: int) -> None:
    """Matrices of kinematics often hold position and velocity side by side."""
    name, *others = names
    if width > 3 and not others and not name.endswith(("]", ")", "}")):
        raise variables.refusal(
            f"{spell(track.name, name)} has {width} dimensions, and may hold more than "
            f"{track.name}. Pick some, as in '{name}[:, 0:2]' or '{name}[0:2, :]', or keep all "
            f"with '{name}[:]'.",
            track.name,
        )


def _with_plain_axes(series: Series) -> Series:
    """A file's movement is called x and y, whatever its columns are, in the order that it has."""
    if order := xyz_order(series.channels or ()):
        axes = default_channels(series.name, len(order))
        return replace(series, channels=[axes[order.index(n)] for n in range(len(order))])
    return replace(series, annotations={"named_axes": False}) if series.channels else series
