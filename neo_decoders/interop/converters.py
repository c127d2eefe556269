"""The objects of pandas, xarray, pynapple, SpikeInterface and pynwb as Neo Blocks.

Each converter only gathers named series. The assembler and the table of roles do the rest, so a
table gives the same Block as the file that it was read from.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.assembly.adapters import (
    as_intervals,
    as_series,
    converter_advice,
    group_spikes,
    intervals_of,
    is_of,
    is_time_coordinate,
    sorting_spikes,
)
from neo_decoders.data.assembly.assembler import assemble
from neo_decoders.data.assembly.series import Intervals, Recording, Series, SpikeTimes, Task
from neo_decoders.data.assembly.unit_columns import question_unit_ids
from neo_decoders.data.checks import as_epochs, as_numbers, named_variables
from neo_decoders.data.clocks import LONGEST_DELAY, usual_step
from neo_decoders.data.conventions import as_unit_id, axis_names_in
from neo_decoders.data.features import KINDS
from neo_decoders.data.observation import joined, outside
from neo_decoders.data.resampling import GAP_INTERVALS
from neo_decoders.data.units import Time, as_array, parse_unit, seconds
from neo_decoders.data.variables import MOVEMENT
from neo_decoders.exceptions import InputError
from neo_decoders.io.consistency import check_velocity
from neo_decoders.io.metadata import Metadata, apply_metadata, number_variables
from neo_decoders.io.variables.layout import Layout
from neo_decoders.io.variables.objects import ObjectColumns
from neo_decoders.io.variables.recording import completed, names_anything, read_recording
from neo_decoders.loading.reading import read
from neo_decoders.messages import check_choice, listing, require
from neo_decoders.notes import attach, collect, get_notes, warn

Arguments = ParamSpec("Arguments")


def converter(convert: Callable[Arguments, neo.Block]) -> Callable[Arguments, neo.Block]:
    """Make a converter keep on its Block the notes that it makes."""

    @wraps(convert)
    def with_notes(*args: Arguments.args, **kwargs: Arguments.kwargs) -> neo.Block:
        with collect("read") as notes:
            block = convert(*args, **kwargs)
        attach(block, notes)
        return block

    return with_notes


def block_of(recording: Recording, length_unit: Any, unit_of: Any, circular: Any) -> neo.Block:
    """The assembled Block, with what the user states of its variables."""
    block = assemble(recording)
    stated = {"length_unit": length_unit, "unit_of": unit_of, "circular": circular}
    apply_metadata(block, Metadata.parse(stated))
    number_variables(block, [series.name for series in recording.behaviour])
    check_velocity(block)
    return block


def _not_a(given: Any, wanted: str) -> InputError:
    return InputError(
        f"Cannot convert a {type(given).__name__}. Give {wanted}.{converter_advice(given)}"
    )


# pandas and xarray


@converter
def from_pandas(
    table: Any,
    position: Any = None,
    *,
    counts: Any = None,
    velocity: Any = None,
    behaviour: Any = None,
    trials: Any = None,
    targets: Any = None,
    epochs: Any = None,
    length_unit: pq.Quantity | str | None = None,
    unit_of: Mapping[str, pq.Quantity | str] | None = None,
    circular: Mapping[str, bool] | None = None,
    kind: str | None = None,
    bin_size: Time | None = None,
) -> neo.Block:
    """A DataFrame with a row a bin as a Block. Its clock is kept, and each gap begins a Segment.

    Parameters
    ----------
    table
        Its index, or a column named ``time``, says when each bin starts: in seconds, as time spans,
        or as dates, which count from 1970.
    counts
        The columns of neural data, named as for `read`: a list, ``"unit*"`` or ``"ch1..ch96"``. By
        default, those that have no other use and do not look like behaviour.
    position, velocity, behaviour
        Each a column, a list of columns, or a table of its own with times at any rate. `behaviour`
        has other variables by name. By default, columns such as ``x``, ``pos_x`` or ``x (cm)``.
    trials, epochs
        A column with each row's trial or label, by default ``trial`` and ``epoch``. Or intervals: a
        DataFrame with ``start``, ``stop`` and, for epochs, ``label``.
    targets
        (trials, dims). By default the intervals' columns ``target_x``, ``target_y`` and so on.
    length_unit, unit_of, circular
        The unit of position, the unit of any variable by name, and whether an angle is circular.
    kind, bin_size
        Whether the neural data are ``"counts"``, ``"rates"`` or ``"features"``, and the width of a
        bin. By default the values and the times say.
    """
    if not is_of(table, "pandas", "DataFrame", "Series"):
        raise _not_a(table, "a pandas DataFrame")
    columns = ObjectColumns(Path("the table"), _parts_of_frame(table), mostly_neural=True)
    given = _variables(columns, position, velocity, behaviour)
    recording = _table_recording(columns, counts, given, (trials, targets, epochs), kind, bin_size)
    block = block_of(recording, length_unit, unit_of, circular)
    attach(block, get_notes(table))
    return block


@converter
def from_xarray(
    dataset: Any,
    position: Any = None,
    *,
    counts: Any = None,
    velocity: Any = None,
    behaviour: Any = None,
    trials: Any = None,
    targets: Any = None,
    epochs: Any = None,
    length_unit: pq.Quantity | str | None = None,
    unit_of: Mapping[str, pq.Quantity | str] | None = None,
    circular: Mapping[str, bool] | None = None,
    kind: str | None = None,
    bin_size: Time | None = None,
) -> neo.Block:
    """A ``Dataset``, or a ``DataArray`` of neural data, as a Block.

    The options are those of `from_pandas`, with the Dataset's variables in place of columns. The
    dimension ``time`` may come first or last, and one named ``trial`` gives a Segment a trial. The
    attribute ``units`` is read.
    """
    xarray = require("xarray", "xarray")
    if not isinstance(dataset, xarray.Dataset | xarray.DataArray):
        raise _not_a(dataset, "xarray's Dataset or DataArray")
    if isinstance(dataset, xarray.DataArray):
        dataset = dataset.to_dataset(name="counts")
    columns = ObjectColumns(Path("the Dataset"), _parts_of_dataset(dataset), mostly_neural=True)
    columns.never_units = set(map(as_unit_id, dataset.coords))
    given = _variables(columns, position, velocity, behaviour)
    recording = _table_recording(columns, counts, given, (trials, targets, epochs), kind, bin_size)
    block = block_of(recording, length_unit, unit_of, circular)
    attach(block, get_notes(dataset))
    return block


def _parts_of_frame(table: Any) -> list[tuple[Any, Any]]:
    """Each column; or, where the columns have two levels as from `to_pandas`, each group."""
    table = table.to_frame() if table.ndim == 1 else table
    if table.columns.nlevels == 1:
        return list(table.items())
    parts = []
    for name in dict.fromkeys(table.columns.get_level_values(0)):
        part = table[[name]].droplevel(0, axis=1)
        part.attrs = table.attrs.get("variables", {}).get(name, {})
        parts.append((name, part))
    return parts


def _parts_of_dataset(dataset: Any) -> list[tuple[Any, Any]]:
    """The variables, and the coordinates that label rows. Times stay each variable's own index."""
    labels = [
        name for name, each in dataset.coords.items() if each.ndim and name not in dataset.dims
    ]
    labels = [name for name in labels if not is_time_coordinate(dataset[name])]
    return [(name, dataset[name]) for name in (*dataset.data_vars, *labels)]


def _variables(
    columns: ObjectColumns, position: Any, velocity: Any, behaviour: Any
) -> dict[str, Any]:
    """The source of each variable that was given, or that an export of this package marked."""
    if behaviour is None:
        behaviour = columns.marked_as_behaviour()
    if isinstance(behaviour, str | list | tuple):
        behaviour = {
            name: name for name in ([behaviour] if isinstance(behaviour, str) else behaviour)
        }
    return named_variables(position, velocity, behaviour)


def _as_names(source: Any) -> str | list[str] | None:
    """`source` as the names of columns, or None if it is data itself."""
    if isinstance(source, str):
        return source
    is_list = isinstance(source, list | tuple | range) or is_of(source, "pandas", "Index")
    names = list(source) if is_list else [source]
    if names and all(isinstance(name, str | int | np.integer) for name in names):
        return list(map(as_unit_id, names))
    return None


def _table_recording(
    columns: ObjectColumns,
    counts: Any,
    variables: dict[str, Any],
    task: tuple[Any, Any, Any],
    kind: str | None,
    bin_size: Time | None,
) -> Recording:
    """The series of a table. Each argument names columns of it, or is an object of its own."""
    trials, targets, epochs = task
    names = {name: own for name, source in variables.items() if (own := _as_names(source))}
    others = {name: own for name, own in names.items() if name not in MOVEMENT}
    labels = {"trial_ids": trials, "epochs": epochs, "targets": targets}
    layout = Layout(
        counts=_as_names(counts),
        position=names.get("position"),
        velocity=names.get("velocity"),
        behaviour=others or None,
        bin_size=None if bin_size is None else seconds(bin_size, "bin_size"),
        **{option: source for option, source in labels.items() if isinstance(source, str)},  # type: ignore[arg-type]
    )
    apart = {name for name in variables if name not in names}
    apart |= {
        name for name, source in labels.items() if source is not None and not layout.has(name)
    }
    has_own_counts = counts is not None and layout.counts is None
    layout = completed(columns, layout, neural=not has_own_counts, without=apart)
    if layout.neural is None and not has_own_counts:
        unused = [name for name in columns.names if name not in columns.columns_in_use(layout)]
        raise InputError(
            f"Which of these are the neural data is not plain: {listing(unused)}. Name them with "
            "counts=, and the behaviour with position= or behaviour=.",
            option="counts",
            subjects=unused,
        )

    recording = read_recording(columns, layout) if names_anything(layout) else Recording()
    neural = _binned(counts, kind, bin_size) if has_own_counts else recording.neural
    if isinstance(neural, Series) and kind is not None:
        neural = _of_kind(neural, kind)
    found = {series.name: series for series in recording.behaviour}
    found |= {name: _variable(variables[name], name) for name in variables if name in apart}
    order = dict.fromkeys([*(name for name in found if name not in variables), *variables])
    trials, targets, epochs = (None if isinstance(source, str) else source for source in task)
    own_task = _task(trials, targets, epochs, recording.task)
    if "targets" in layout.found:
        own_task = _without_changing_targets(own_task)
    return Recording(neural, [found[name] for name in order], own_task)


def _without_changing_targets(task: Task) -> Task:
    """Columns of targets that were only found by name are no reason to refuse the table."""
    if not isinstance(task.trials, np.ndarray) or task.targets is None:
        return task
    shown = np.flatnonzero(~np.isnan(np.asarray(task.targets)).any(axis=1))
    values, ids = np.asarray(task.targets)[shown], task.trials[shown]
    if not ((values[1:] != values[:-1]).any(axis=1) & (ids[1:] == ids[:-1])).any():
        return task
    message = "The target columns change within a trial, and were not read. Give targets=."
    warn("left out", "targets", message)
    return replace(task, targets=None)


# pynapple, SpikeInterface and pynwb


@converter
def from_pynapple(
    spikes: Any,
    position: Any = None,
    *,
    velocity: Any = None,
    behaviour: Mapping[str, Any] | None = None,
    trials: Any = None,
    targets: Any = None,
    epochs: Any = None,
    time_support: Any = None,
    length_unit: pq.Quantity | str | None = None,
    unit_of: Mapping[str, pq.Quantity | str] | None = None,
    circular: Mapping[str, bool] | None = None,
    kind: str | None = None,
    bin_size: Time | None = None,
) -> neo.Block:
    """pynapple's objects as a Block, with a Segment for each interval of their time support.

    Parameters
    ----------
    spikes
        A ``TsGroup``, or a ``TsdFrame`` that is already binned, and stamped at the bins' centres.
    position, velocity, behaviour
        A ``Tsd`` or ``TsdFrame`` each, at any rate. `behaviour` has other variables by name.
    trials, targets
        An ``IntervalSet``, and (trials, dims). By default the targets are its metadata
        ``target_x``, ``target_y`` and so on.
    epochs
        An ``IntervalSet`` with the metadata ``label``, or a dict with one for each label.
    time_support
        An ``IntervalSet`` to which everything is restricted.
    length_unit, unit_of, circular
        The unit of position, the unit of any variable by name, and whether an angle is circular.
        pynapple has no units, so an angle needs one: ``unit_of={"heading": "rad"}``.
    kind, bin_size
        For a ``TsdFrame``: whether it holds ``"counts"``, ``"rates"`` or ``"features"``, and the
        width of its bins. By default its values and times say.
    """
    nap = require("pynapple", "pynapple")
    if isinstance(spikes, nap.Tsd):
        raise InputError(
            "spikes is a Tsd. If it holds each spike's unit, give spikes.to_tsgroup(). If it holds "
            "one unit's counts, give them as a TsdFrame."
        )
    if not isinstance(spikes, nap.TsGroup | nap.Ts | nap.TsdFrame):
        is_of_pynapple = type(spikes).__module__.startswith("pynapple")
        raise InputError(
            f"spikes is a {type(spikes).__name__}. Give a TsGroup, or a TsdFrame of counts."
            + ("" if is_of_pynapple else converter_advice(spikes))
        )
    variables = named_variables(position, velocity, behaviour)
    if time_support is not None:
        if not isinstance(time_support, nap.IntervalSet):
            message = "time_support must be an IntervalSet: nap.IntervalSet(start, end)."
            raise InputError(message, option="time_support")
        spikes = spikes.restrict(spikes.time_support.intersect(time_support))
    neural: Series | SpikeTimes
    if isinstance(spikes, nap.TsdFrame):
        neural = _binned(spikes, kind, bin_size)
    elif kind is None and bin_size is None:
        neural = group_spikes(spikes, _pauses(variables))
    else:
        raise InputError(
            "kind= and bin_size= describe a TsdFrame that is already binned. Spike times get their "
            'bins afterwards: bin_block(block, "50 ms").',
            option="kind" if bin_size is None else "bin_size",
        )
    series = [_variable(source, name) for name, source in variables.items()]
    if isinstance(neural, Series) or not neural.ends_with_spikes:
        series = [_within(each, intervals_of(spikes.time_support)) for each in series]
    recording = Recording(neural, series, _task(trials, targets, epochs))
    return block_of(recording, length_unit, unit_of, circular)


def _pauses(variables: Mapping[str, Any]) -> np.ndarray | None:
    """The holes in the time support of the behaviour as a whole."""
    series = [each for each in variables.values() if is_of(each, "pynapple", "Tsd", "TsdFrame")]
    if not series or len(series) < len(variables):
        return None
    return outside(joined(np.concatenate(list(map(_tracked, series)))))[1:-1]


def _tracked(series: Any) -> np.ndarray:
    """A series' support, without the holes that ``dropna`` leaves for a few lost frames."""
    interval = np.nan_to_num(usual_step([np.asarray(series.t)]))
    slack = min((GAP_INTERVALS + 0.5) * interval, LONGEST_DELAY)
    return joined(intervals_of(series.time_support), slack)


def _within(series: Series, support: np.ndarray) -> Series:
    """The samples from a support's start to its end, and two more each side to interpolate from.

    Restricting the spikes is how pynapple's users choose a time, so the rest is no loss to report.
    """
    stamps = series.stamps
    if stamps is None or stamps.support is None or not len(support):
        return series
    first, stop = np.searchsorted(stamps.values, [support[0, 0], support[-1, 1]]).tolist()
    if first == stop:
        return series
    first, stop = max(first - 2, 0), min(stop + 2, len(series))
    breaks = np.asarray(series.breaks)
    return replace(
        series,
        values=series.values[first:stop],
        stamps=stamps._replace(values=stamps.values[first:stop]),
        breaks=breaks[(breaks > first) & (breaks < stop)] - first,
    )


@converter
def from_spikeinterface(
    sorting: Any,
    position: Any = None,
    *,
    velocity: Any = None,
    behaviour: Mapping[str, Any] | None = None,
    trials: Any = None,
    targets: Any = None,
    epochs: Any = None,
    duration: Time | None = None,
    length_unit: pq.Quantity | str | None = None,
    unit_of: Mapping[str, pq.Quantity | str] | None = None,
    circular: Mapping[str, bool] | None = None,
) -> neo.Block:
    """A sorting or a ``SortingAnalyzer`` as a Block, with a Segment for each of its segments.

    Parameters
    ----------
    position, velocity, behaviour
        Each a Neo signal, or a table of pandas, xarray or pynapple with times on the sorting's
        clock. `behaviour` has other variables by name. Where each segment's clock starts again,
        give a list with one for each segment.
    trials, targets, epochs
        As in `from_pandas`, given as intervals.
    duration
        How long each segment lasts. By default as long as the recording, or, for a sorting that has
        none, until its last spike.
    length_unit, unit_of, circular
        The unit of position, the unit of any variable by name, and whether an angle is circular.
    """
    core = require("spikeinterface.core", "spikeinterface")
    if not isinstance(sorting, core.BaseSorting | core.SortingAnalyzer):
        raise _not_a(sorting, "SpikeInterface's sorting or SortingAnalyzer")
    spikes = sorting_spikes(sorting, None if duration is None else seconds(duration, "duration"))
    variables = named_variables(position, velocity, behaviour)
    series = [_variable(source, name) for name, source in variables.items()]
    recording = Recording(spikes, series, _task(trials, targets, epochs))
    return block_of(recording, length_unit, unit_of, circular)


def from_nwb(nwbfile: Any, **options: Any) -> neo.Block:
    """The units, behaviour and trials of a ``pynwb.NWBFile``, as `read` gives them from a path.

    Only what is needed is read, so a file that is streamed from DANDI keeps its raw voltage on the
    server. The file is left open and unchanged, and the Block does not depend on it.

    Parameters
    ----------
    options
        Those of `read`, such as ``position=``, ``behaviour=`` and ``units_table=``.
    """
    if not isinstance(nwbfile, require("pynwb", "nwb").NWBFile):
        raise InputError(
            f"Cannot use a {type(nwbfile).__name__}. Give the NWBFile that NWBHDF5IO.read returns; "
            "a path is opened with read."
        )
    return read(nwbfile, **options)


# Objects that are given by themselves


def _binned(source: Any, kind: str | None, bin_size: Time | None) -> Series:
    step = None if bin_size is None else seconds(bin_size, "bin_size")
    series = replace(as_series(source, "counts"), step=step)
    question_unit_ids(series.channels or ())
    return series if kind is None else _of_kind(series, kind)


def _of_kind(series: Series, kind: str) -> Series:
    check_choice("kind", kind, KINDS)
    return replace(series, annotations={**series.annotations, "kind": kind})


def _variable(source: Any, name: str) -> Series:
    series = as_series(source, name)
    return replace(
        series, values=series.values.reshape(len(series), -1) if len(series) else series.values
    )


def _task(trials: Any, targets: Any, epochs: Any, found: Task = Task()) -> Task:  # noqa: B008
    """Each given as intervals or as a value for each row. What is None is as it was `found`."""
    task, columns = replace(found, pieces_are_trials=targets is not None), dict[str, Any]()
    if _is_by_row(trials):
        task = replace(task, trials=_labels(trials))
    elif trials is not None:
        intervals, columns = as_intervals(trials, "trials")
        task = replace(task, trials=intervals, pieces_are_trials=False)

    if targets is None and (axes := axis_names_in("target", columns)):
        targets = np.column_stack([columns[axis] for axis in axes]).astype(float)
        task = replace(task, target_axes=axes)
        if "target_unit" in columns:
            targets = targets * parse_unit(columns["target_unit"][0])
    if targets is not None:
        targets = as_array(targets, "targets")
        targets = targets if isinstance(targets, pq.Quantity) else as_numbers(targets, "targets")
        task = replace(task, targets=targets[:, None] if targets.ndim == 1 else targets)

    if epochs is None:
        return task
    return replace(task, epochs=_labels(epochs) if _is_by_row(epochs) else _epochs(epochs))


def _is_by_row(source: Any) -> bool:
    is_set = isinstance(source, Mapping | neo.Epoch) or is_of(source, "pynapple", "IntervalSet")
    return source is not None and not is_set and np.ndim(as_array(source, "trials")) == 1


def _labels(source: Any) -> np.ndarray:
    return as_epochs(source if hasattr(source, "iloc") else np.asarray(source), len(source))


def _epochs(source: Any) -> Intervals:
    """From intervals with a column ``label``, or from the intervals of each label."""
    if type(source) is dict:
        parts = [as_intervals(each, "epochs")[0] for each in source.values()]
        starts, stops = (np.concatenate([[], *(part[edge] for part in parts)]) for edge in (0, 1))
        labels = np.repeat(list(source), [len(part.starts) for part in parts])
        return Intervals(starts, stops, labels.astype(str))
    intervals, columns = as_intervals(source, "epochs")
    if "label" not in columns:
        raise InputError(
            "epochs has no column named label. Add one, or give the intervals of each label: "
            'epochs={"hold": holds, "move": moves}.',
            option="epochs",
        )
    return intervals._replace(labels=as_epochs(list(columns["label"]), len(intervals.starts)))
