"""Finding the neural data, behaviour, trials and labels in whatever the user passes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import neo
import numpy as np
import quantities as pq
from neo.core.objectlist import ObjectList

from neo_decoders.data.assembly.adapters import (
    as_series,
    converter_advice,
    group_spikes,
    is_indexed,
    is_of,
    sorting_spikes,
)
from neo_decoders.data.assembly.assembler import assemble
from neo_decoders.data.assembly.series import Recording, Series, SpikeTimes
from neo_decoders.data.assembly.signals import signals_of
from neo_decoders.data.assembly.timing import has_times
from neo_decoders.data.assembly.unit_columns import choose_units
from neo_decoders.data.binned import Binned
from neo_decoders.data.checks import check_not_voltage, check_unit_count, raw_advice
from neo_decoders.data.conventions import column_ids, make_counts, own_id, train_ids
from neo_decoders.data.counting import BinnedSignal, Spikes, quiet_elephant
from neo_decoders.data.observation import marked_pauses
from neo_decoders.data.roles import role_of
from neo_decoders.data.units import magnitude
from neo_decoders.data.windows import Span
from neo_decoders.exceptions import InputError
from neo_decoders.messages import listing, spell, unknown_name


def as_segments(data: Any) -> list[neo.Segment]:
    """The continuous stretches of any accepted input. The input's own objects are not touched."""
    if isinstance(data, Binned):
        data = data.to_neo()
    if isinstance(data, neo.Block):
        data = list(data.segments)
    elif isinstance(data, neo.Segment | neo.SpikeTrain):
        data = [data]
    elif is_of(data, "elephant.conversion", "BinnedSpikeTrain"):
        return [_from_binned_spike_train(data)]
    elif is_of(data, "elephant.trials", "Trials"):
        return [_from_trial(data, trial) for trial in range(data.n_trials)]
    elif (neural := _neural_data(data)) is not None:
        return list(assemble(Recording(neural)).segments)
    items = list(data) if isinstance(data, list | tuple | ObjectList) else [data]
    if not items:
        raise InputError("The recording is empty. Give a Block with at least one Segment.")
    if all(isinstance(item, neo.Segment) for item in items):
        return items
    if all(isinstance(item, neo.SpikeTrain) for item in items):
        return [_holding(items)]
    kind = type(data).__name__
    if items[0] is not data:
        kind += f" of {listing(sorted({type(item).__name__ for item in items}))}"
    advice = (
        converter_advice(data) or " For arrays, use Binned.from_arrays; for a file, read(path)."
    )
    raise InputError(
        f"Cannot use data of type {kind}. Give a Block, a Segment, a list of Segments or of "
        f"SpikeTrains, or a Binned.{advice}"
    )


def _neural_data(data: Any) -> Series | SpikeTimes | None:
    """What an object of another library holds, if that can only be neural data."""
    if is_of(data, "pynapple", "TsGroup", "Ts"):
        return group_spikes(data)
    if is_of(data, "spikeinterface.core", "BaseSorting", "SortingAnalyzer"):
        return sorting_spikes(data)
    if not is_indexed(data) or isinstance(data, np.ndarray):  # a lone Neo signal may be anything
        return None
    try:
        series = as_series(data, "counts")
    except InputError:  # it holds more than numbers, so someone must say which column is what
        return None
    labels = range(series.values.shape[1]) if series.channels is None else series.channels
    names = [str(label[0] if isinstance(label, tuple) else label) for label in labels]
    if not has_times(series) or any(role_of(n) not in (None, "one unit", "counts") for n in names):
        return None
    columns = dict(zip(names, series.values.T, strict=True))
    choice = choose_units(names, columns.__getitem__, mostly_neural=True)
    if choice.left_out or not choice.agree_in_kind(columns.__getitem__):
        return None
    choice.report("the table")
    return series


def _holding(trains: Sequence[neo.SpikeTrain]) -> neo.Segment:
    """A Segment of views, since Neo makes a Segment the parent of whatever it is given."""
    segment = neo.Segment()
    segment.spiketrains.extend([train.view() for train in trains])
    return segment


def _from_trial(trials: Any, number: int) -> neo.Segment:
    if hasattr(trials, "block"):
        return trials.block.segments[number]
    segment = _holding(trials.get_spiketrains_from_trial_as_list(number))
    signals = [item for item in trials.list_of_trials[number] if isinstance(item, neo.AnalogSignal)]
    segment.analogsignals.extend([signal.view() for signal in signals])
    return segment


def _from_binned_spike_train(binned: Any) -> neo.Segment:
    segment, counts = neo.Segment(), binned.to_array().T
    ids = [str(column) for column in range(counts.shape[1])]
    with quiet_elephant():
        signal = make_counts(counts, bin_size=binned.bin_size, t_start=binned.t_start, unit_ids=ids)
    segment.analogsignals.append(signal)
    return segment


def has_unit_ids(data: Any) -> bool:
    """False for Elephant's BinnedSpikeTrain, which forgets which trains it came from."""
    return not is_of(data, "elephant.conversion", "BinnedSpikeTrain")


def has_nameless_trains(data: Any) -> bool:
    """Whether any SpikeTrain of an accepted input is known only by its place in a list."""
    if isinstance(data, Binned) or not has_unit_ids(data):
        return False
    return any(own_id(train) is None for each in as_segments(data) for train in each.spiketrains)


def find(
    segments: Sequence[neo.Segment], role: str, name: str | None, kind: str | None = None
) -> list[Any]:
    """Each Segment's signal or Epoch for `role`, or None. A `name` that is given must exist."""
    kind = kind or ("Epoch" if role in ("trials", "epochs") else "signal")
    held = [list(each.epochs) if kind == "Epoch" else signals_of(each) for each in segments]
    matches = [[item for item in items if item.name == (name or role)] for items in held]
    if name is not None and not any(matches):
        names = dict.fromkeys(item.name for items in held for item in items)
        raise unknown_name(f"{kind} for {role}:", name, names, role)
    if any(len(found) > 1 for found in matches):
        message = f"A Segment has more than one {kind} named {name or role!r}. "
        message += "Merge them, or rename all but one."
        if role in ("position", "velocity"):
            message += f" If each is one axis, list their new names: {spell(role, ['x', 'y'])}."
        raise InputError(message, option=role)
    items = [loaded(found[0]) if found else None for found in matches]
    return [item if item is not None and len(item) else None for item in items]


def loaded(item: Any) -> Any:
    """A Neo object with its data, which one from ``read_block(lazy=True)`` has yet to load."""
    return item if isinstance(item, np.ndarray) else item.load()


_RAW_RATE = 10_000  # Hz: a signal this fast can show spikes


def find_neural(segments: Sequence[neo.Segment], counts: str | None, source: Any) -> list[Any]:
    """Each Segment's `Spikes`, or else each one's `BinnedSignal`; None where it has none."""
    if counts is None and any(len(segment.spiketrains) for segment in segments):
        return _spikes(segments)
    for signal in (signal for segment in segments for signal in segment.analogsignals):
        if signal.name == (counts or "counts"):  # before a lazy one is loaded
            check_not_voltage(signal, magnitude(signal.sampling_period, pq.s).item())
    signals = find(segments, "counts", counts)
    if not any(isinstance(signal, neo.AnalogSignal) for signal in signals):
        raise _no_spikes(segments, counts, source)
    return [BinnedSignal(each) if isinstance(each, neo.AnalogSignal) else None for each in signals]


def _spikes(segments: Sequence[neo.Segment]) -> list[Spikes | None]:
    sizes = sorted({len(segment.spiketrains) for segment in segments} - {0})
    check_unit_count(sizes[-1])
    if len(sizes) > 1 and has_nameless_trains(segments):
        raise InputError(
            f"The Segments hold {listing(sizes)} SpikeTrains, some without a name, so which is "
            "which unit cannot be told. Name each train, or give a silent unit an empty train."
        )
    found: list[Spikes | None] = []
    for segment in segments:
        group = list(map(loaded, segment.spiketrains))
        trains = dict(zip(train_ids(group), group, strict=True))
        found.append(Spikes(trains, marked_pauses(segment)) if trains else None)
    return found


def _no_spikes(segments: Sequence[neo.Segment], name: str | None, source: Any) -> InputError:
    signals = [signal for segment in segments for signal in segment.analogsignals]
    rates = [1 / magnitude(signal.sampling_period, pq.s).item() for signal in signals]
    rates += list(getattr(source, "annotations", {}).get("channel_rates", ()))  # not loaded
    is_raw = any(rate is not None and float(rate) >= _RAW_RATE for rate in rates)
    return InputError(
        "The recording has no spikes: no SpikeTrains, and no regularly sampled signal named "
        f"{name or 'counts'!r}. Its signals: {listing(sorted({str(s.name) for s in signals}))}. "
        f"Name one with {spell('counts')}, or use a file that holds spikes."
        + (f" It does hold raw voltage. {raw_advice()}" if is_raw else ""),
        option="counts",
    )


def with_even_counts(segments: list[neo.Segment], name: str | None) -> list[neo.Segment]:
    """The Segments, with each whose counts are irregular cut into runs of even bins."""
    if name is None and any(len(segment.spiketrains) for segment in segments):
        return segments
    return [run for segment in segments for run in _even_runs(segment, name or "counts")]


def _even_runs(segment: neo.Segment, name: str) -> list[neo.Segment]:
    stamped = next((each for each in segment.irregularlysampledsignals if each.name == name), None)
    if stamped is None or len(stamped) < 2:
        return [segment]
    series = replace(as_series(stamped, "counts"), channels=column_ids(stamped))
    runs = list(assemble(Recording(series)).segments)
    signals = [loaded(each) for each in signals_of(segment) if each is not stamped]
    times = [magnitude(each.times, pq.s) for each in signals]
    for run in runs:
        run.analogsignals[0].name = name
        span = BinnedSignal(run.analogsignals[0]).span
        parts = [_samples_in(*each, span) for each in zip(signals, times, strict=True)]
        parts += [_intervals_in(epoch, span) for epoch in segment.epochs]
        run.add(*(part for part in parts if len(part)))
    return runs


def _samples_in(signal: Any, times: np.ndarray, span: Span) -> Any:
    """Those in `span`, and one more on each side to interpolate from."""
    first, stop = np.searchsorted(times, span).tolist()
    return signal[max(first - 1, 0) : stop + 1]


def _intervals_in(epoch: neo.Epoch, span: Span) -> neo.Epoch:
    starts = magnitude(epoch.times, pq.s)
    stops = starts + magnitude(epoch.durations, pq.s)
    return epoch[(starts < span[1] - 1e-6) & (stops > span[0] + 1e-6)]
