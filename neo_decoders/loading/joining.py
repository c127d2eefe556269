"""Carrying out a `ReadPlan`: the first file, the second files, then codes, units and voltage."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import chain, product
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.assembly.assembler import add_behaviour, assemble
from neo_decoders.data.assembly.series import Intervals, Recording, Series, changes
from neo_decoders.data.assembly.signals import (
    is_behaviour,
    named,
    place_signals,
    remove_signal,
    signals_of,
    with_values,
)
from neo_decoders.data.assembly.trials import place_trials
from neo_decoders.data.conventions import as_unit_id, trial_targets
from neo_decoders.data.units import as_array, magnitude
from neo_decoders.data.variables import MOVEMENT
from neo_decoders.exceptions import InputError
from neo_decoders.io.consistency import check_targets, check_velocity
from neo_decoders.io.metadata import apply_metadata, number_variables
from neo_decoders.io.options import BEHAVIOUR, as_names, keywords_of, only
from neo_decoders.io.patterns import expanded, is_pattern
from neo_decoders.io.variables.arrays import joined_labels
from neo_decoders.io.variables.contents import Variables
from neo_decoders.io.variables.indexing import as_words
from neo_decoders.io.variables.layout import Layout
from neo_decoders.io.variables.recording import (
    completed,
    read_behaviour,
    read_recording,
    read_task,
    showing_contents,
)
from neo_decoders.loading.channels import add_from_channels, all_channels, has_channels
from neo_decoders.loading.codes import add_coded_trials
from neo_decoders.loading.files import explaining_faults
from neo_decoders.loading.open_file import OpenFile
from neo_decoders.loading.origin import record_reading
from neo_decoders.loading.plan import ReaderCall, ReadPlan, SecondFile, plan_reading
from neo_decoders.messages import spell
from neo_decoders.notes import attach, collect, note

_LONGEST_LEAD = 12 * 3600  # seconds: files on one clock that begin further apart are of two days


def read_joined(file: OpenFile, options: Mapping[str, Any]) -> neo.Block:
    """The Block of `file`, with the behaviour and trials that `options` name, and its notes."""
    with collect("read") as notes:
        block = _follow(plan_reading(file, options))
        if only(options, "targets", "target_codes", "trials_file"):
            check_targets(block)
    record_reading(block, file.reader.name, options)
    attach(block, notes)
    return block


def _follow(plan: ReadPlan) -> neo.Block:
    files = [plan.file, *(second.file for second in plan.second_files)]
    for file in files:
        file.publish_notes()
    if isinstance(plan.main, Layout):
        block = _read_arrays(plan.file, plan.main, plan.behaviour_file)
    else:
        block = _call_reader(plan.file, plan.main)
    block.annotate(format=plan.file.reader.name)
    if plan.behaviour_file is not None:
        _join_behaviour(block, plan.behaviour_file, plan.clock_offset)
    if plan.trials_file is not None:
        _join_trials(block, plan.trials_file, plan.clock_offset)
    add_coded_trials(block, plan.codes)
    apply_metadata(block, plan.metadata, partial(_channel_names_in, files))
    number_variables(block, plan.variable_order)
    check_velocity(block)
    if plan.voltage and isinstance(plan.main, ReaderCall):
        from neo_decoders.voltage.features import from_read_options

        behaviour = expanded(_channels_in_use(plan.main), all_channels(block))
        block = from_read_options(block, plan.voltage, behaviour)
    return block


def _channels_in_use(call: ReaderCall) -> list[str]:
    """The channels or series that hold behaviour, whether `read` or the reader picks them."""
    own = only(call.options, *MOVEMENT) | dict(call.options.get("behaviour") or {})
    return [*chain(*call.channels.values()), *chain(*map(as_names, own.values(), own))]


def _channel_names_in(files: list[OpenFile], given: Any) -> list[str]:
    """The text in the variable that `given` names; failing that, the names that it lists."""
    if not isinstance(given, str):
        return list(map(as_unit_id, given))
    names = as_names(given, "channel_names")
    for file in reversed(files) if len(names) == 1 else []:
        if file.variables is not None and file.reader.name != "text" and file.holds(given):
            return as_words(file.variables.value(given)) or names
    return names


# The first file


def _read_arrays(file: OpenFile, layout: Layout, behaviour_file: SecondFile | None) -> neo.Block:
    variables = file.arrays
    with explaining_faults(file.reader, file.path), showing_contents(variables):
        recording = read_recording(variables, completed(variables, layout))
        if behaviour_file is not None and isinstance(behaviour_file.part, Layout):
            recording = _with_shared_trials(recording, behaviour_file.file, behaviour_file.part)
        block = assemble(recording)
    block.name, block.file_origin = file.path.stem, str(file.path)
    return block


def _with_shared_trials(recording: Recording, second: OpenFile, layout: Layout) -> Recording:
    """Bins that pair row by row with a behaviour file are cut at the trials that it names."""
    own = recording.task.trials
    if layout.trial_ids is None or not isinstance(recording.neural, Series):
        return recording
    ids = joined_labels(second.arrays, "trial_ids", layout.trial_ids)
    if len(ids) != len(recording.neural):
        return recording
    if isinstance(own, np.ndarray) and not np.array_equal(changes(own), changes(ids)):
        raise InputError(
            f"Both files have {layout.trial_ids!r}, but with other trials: {len(changes(own)) + 1} "
            f"beside the neural data, and {len(changes(ids)) + 1} in {second.path.name}. Rename or "
            f"remove the one that {spell('trial_ids')} does not mean.",
            option="trial_ids",
        )
    return (
        recording
        if own is not None
        else replace(recording, task=replace(recording.task, trials=ids))
    )


def _call_reader(file: OpenFile, call: ReaderCall) -> neo.Block:
    options = dict(call.options)
    if "signals" in keywords_of(file.reader.read)[0] and (call.channels or "signals" in options):
        options["signals"] = _channels_to_load(file, call)
    block = file.read_block(options)
    found = {role: own for role, own in call.possible_channels.items() if has_channels(block, own)}
    add_from_channels(block, {**call.channels, **found})
    return block


def _channels_to_load(file: OpenFile, call: ReaderCall) -> list[str]:
    """Those in ``signals`` and those of the variables. A pattern needs a first look at the file."""
    asked = call.options.get("signals", [])
    names = [*(as_names(asked, "signals") if asked != [] else []), *chain(*call.channels.values())]
    if any(map(is_pattern, names)):
        with collect(hold=True):
            names = expanded(names, all_channels(file.read_block({**call.options, "signals": []})))
    return list(dict.fromkeys(names))


# Second files


def _join_behaviour(block: neo.Block, second: SecondFile, shift: float) -> None:
    """Add behaviour; from named arrays, also the trials and labels of their rows."""
    segments, name = list(block.segments), second.file.path.name
    advice = f"{spell('position')}, {spell('velocity')} or {spell('behaviour')}"
    if isinstance(second.part, Layout):
        variables = second.file.arrays
        layout = completed(variables, second.part, neural=False)
        if not layout.has(*BEHAVIOUR):
            problem = f"Say which {variables.noun} of {name} is what, with {advice}."
            raise variables.refusal(problem, "position")
        if layout.has(*MOVEMENT):
            _drop_movement(segments, name)
        in_cells = layout.has("targets") and not layout.has("trial_ids") and len(segments) > 1
        _add_arrays(segments, variables, layout, shift, in_cells)
        return
    other = _follow(second.part)
    shift += _clock_difference(block, other, name)
    found = [s for segment in other.segments for s in signals_of(segment) if is_behaviour(s)]
    if not found:
        raise InputError(f"{name} has no behaviour. Name it with {advice}.", option="position")
    if any(signal.name in MOVEMENT for signal in found):
        _drop_movement(segments, name)
    for variable in dict.fromkeys(signal.name for signal in found):
        own = [with_values(s, s.magnitude, s.units, shift) for s in found if s.name == variable]
        place_signals(segments, own)


def _join_trials(block: neo.Block, second: SecondFile, shift: float) -> None:
    """Add trials, with their targets and labels, in place of any that `block` has."""
    segments, name = list(block.segments), second.file.path.name
    if isinstance(second.part, Layout):
        variables = second.file.arrays
        layout = completed(variables, second.part, neural=False)
        if not layout.has("trials"):
            problem = f"Say with {spell('trials')} where {name} has each trial's start and stop."
            raise variables.refusal(problem, "trials")
        _add_arrays(
            segments, variables, replace(layout, position=None, velocity=None), shift, False
        )
        return
    other = _follow(second.part)
    found = [e for segment in other.segments if (e := named(segment.epochs, "trials")) is not None]
    if not found:
        raise InputError(
            f"{name} has no trials. Give {spell('trial_codes')} or another {spell('trials_file')}.",
            option="trial_codes",
        )
    shift += _clock_difference(block, other, name)
    starts = np.concatenate([magnitude(epoch.times, pq.s) for epoch in found]) + shift
    stops = starts + np.concatenate([magnitude(epoch.durations, pq.s) for epoch in found])
    targets: list[Any] = [trial_targets(epoch) for epoch in found]
    has_all = all(own is not None for own in targets)
    joined = as_array([row for own in targets for row in own], "targets") if has_all else None
    place_trials(segments, Intervals(starts, stops), joined)


def _add_arrays(
    segments: list[neo.Segment], variables: Variables, layout: Layout, shift: float, in_cells: bool
) -> None:
    counts = [named(segment.analogsignals, "counts") for segment in segments]
    has_bins = all(signal is not None for signal in counts)
    behaviour = read_behaviour(variables, layout, [tuple(map(len, counts))] if has_bins else [])
    task = read_task(variables, layout, has_bins=has_bins, in_cells=in_cells)
    with showing_contents(variables):
        add_behaviour(segments, behaviour, task, shift)


def _drop_movement(segments: list[neo.Segment], second: str) -> None:
    """The first file's position and velocity go together, since they may track something else."""
    present = {signal.name for segment in segments for signal in signals_of(segment)}
    if dropped := [name for name in MOVEMENT if name in present]:
        message = f"The movement in {second} replaces the first file's {' and '.join(dropped)}."
        note("left out", "replaced_movement", message, dropped)
    for segment, name in product(segments, dropped):
        remove_signal(segment, name)


def _clock_difference(block: neo.Block, other: neo.Block, name: str) -> float:
    """The seconds by which the zero of `other` is later, if both files are on one PTP clock."""
    zeros = [each.annotations.get("clock_origin_ns") for each in (block, other)]
    if zeros[0] is None or zeros[1] is None:
        return 0.0
    difference = (int(zeros[1]) - int(zeros[0])) / 1e9
    if abs(difference) > _LONGEST_LEAD:
        raise InputError(
            f"By their PTP clocks, {name} begins {abs(difference) / 3600:.1f} hours "
            f"{'after' if difference > 0 else 'before'} the spikes. Give files of one recording."
        )
    return difference
