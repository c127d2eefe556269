"""The neural data of pynapple, SpikeInterface, pandas and xarray, as Segments."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.checks import as_ids
from neo_decoders.data.clocks import usual_step
from neo_decoders.data.conventions import as_unit_id, make_counts
from neo_decoders.data.features import FEATURE_NOTES
from neo_decoders.data.tabular.table_clocks import has_times, partial_bins, table_bins
from neo_decoders.data.tabular.tables import TIME_NAME, Table, as_table, intervals_of, is_of
from neo_decoders.data.timeline import spans
from neo_decoders.exceptions import InputError

SPAN_FROM_SPIKES = "span_from_spikes"
"""Annotates a Segment whose source does not say when recording began and ended."""

FIRST_ROW = "first_row"
"""Annotates a Segment with the row of a table at which its counts begin."""

_STRIDE = 256  # samples of raw voltage between the times that are looked at first

_NOT_A_UNIT = re.compile(
    r"[xyz]|v[xyz]|(pos|position|vel|velocity|target)(_?[xyz]\d*)?|trial|epoch|"
    + TIME_NAME.pattern,
    re.I,
)

_CONVERTERS = {
    "pynapple": "interop.from_pynapple(spikes, position=...)",
    "spikeinterface": "interop.from_spikeinterface(sorting, position=...)",
    "pandas": "interop.from_pandas(table, counts=..., position=...)",
    "xarray": "interop.from_xarray(dataset, counts=..., position=...)",
    "mne": "interop.from_mne(recording, position=...)",
    "pynwb": "read(nwbfile)",
}


def converter_advice(data: Any) -> str:
    """A sentence that names the converter for an object of another library, or else nothing."""
    if isinstance(data, list | tuple) or type(data) is dict:
        items = data.values() if isinstance(data, dict) else data
        return next(filter(None, map(converter_advice, items)), "")
    if is_of(data, "spikeinterface.core", "BaseRecording"):
        return " It is raw voltage: sort it, and give the sorting to interop.from_spikeinterface."
    libraries = (kind.__module__.partition(".")[0] for kind in type(data).__mro__)
    call = next((_CONVERTERS[name] for name in libraries if name in _CONVERTERS), None)
    return f" Make a Block of it with {call}." if call else ""


def plain_segments(data: Any) -> list[neo.Segment] | None:
    """The Segments of an object that can only be neural data, or else None."""
    if is_of(data, "pynapple", "TsGroup", "Ts"):
        return group_segments(data)
    if is_of(data, "spikeinterface.core", "BaseSorting", "SortingAnalyzer"):
        return sorting_segments(data)
    table = None if isinstance(data, np.ndarray) else neural_table(data)  # a lone signal may be any
    return table_segments(table) if table and has_times(table) else None


def neural_table(data: Any) -> Table | None:
    """`data` as a table, if it is one and holds nothing but neural data."""
    try:
        table = as_table(data, "counts")
    except ValueError:  # it holds more than numbers, so someone must say which column is what
        return None
    return table if table and _only_neural(table) else None


def _only_neural(table: Table) -> bool:
    """False if a column is named unlike a unit, or if fractions stand beside counts."""
    names = [str(name[0] if isinstance(name, tuple) else name) for name in table.columns or ()]
    forms = Counter(re.sub(r"\d+", "#", name) for name in names if re.search(r"\d", name))
    has_odd_ones = len(names) / 2 < max(forms.values(), default=0) == forms.total() < len(names)
    if has_odd_ones or any(map(_NOT_A_UNIT.fullmatch, names)):
        return False
    sample = np.nan_to_num(np.asarray(table.values[:: len(table.values) // 2000 + 1], dtype=float))
    whole = (sample == np.round(sample)).all(axis=0)
    return bool(whole.all() or not (whole & (sample == 1).any(axis=0)).any())


def table_segments(table: Table, bin_size: Any = None) -> list[neo.Segment]:
    """A ``counts`` signal for each unbroken run of a table's rows."""
    clock = table_bins(table, bin_size, "counts")
    if clock is None:
        raise InputError(
            "The index of the counts does not give the times of even bins. Give it in seconds or "
            'from pd.to_timedelta, or number the rows and give their width: bin_size="50 ms".'
        )
    ids, partial = as_ids(table.columns, table.values.shape[1]), partial_bins(table, clock)
    notes = {key: table.notes[key] for key in FEATURE_NOTES if key in table.notes}
    segments = []
    for (first, stop), start in zip(spans(clock.lengths), clock.starts, strict=True):
        values = table.values[first : stop - (stop - 1 in partial)]
        signal = make_counts(values, bin_size=clock.step * pq.s, t_start=start * pq.s, unit_ids=ids)
        signal.annotate(**notes)
        segments.append(neo.Segment(**{FIRST_ROW: int(first)}))
        segments[-1].analogsignals.append(signal)
    return [segment for segment in segments if len(segment.analogsignals[0])]


def group_segments(group: Any, pauses: np.ndarray | None = None) -> list[neo.Segment]:
    """A Segment for each interval of a ``TsGroup``'s support, cut further at (n, 2) `pauses`.

    A support that was never stated runs from spike to spike, and its holes are mere silence.
    """
    units = dict(group.items()) if isinstance(group, Mapping) else {0: group}
    if not units:
        raise InputError("The TsGroup has no units. Give one with at least one.")
    metadata = getattr(group, "metadata", {})
    ids = list(metadata["unit_id"]) if "unit_id" in metadata else list(units)
    ids = ids if len(set(ids)) == len(ids) else list(units)
    spikes = {name: np.asarray(unit.t) for name, unit in zip(ids, units.values(), strict=True)}
    support = intervals_of(group.time_support)
    ends = [time for times in spikes.values() for time in (*times[:1], *times[-1:])]
    unstated = len(support) and np.isin(support, ends).all()
    if unstated:
        support = np.array([[support[0, 0], support[-1, 1]]])
    for begin, end in () if pauses is None else pauses:
        before, after = np.minimum(support, begin), np.maximum(support, end)
        support = np.concatenate([part[part[:, 1] > part[:, 0]] for part in (before, after)])
    if not len(support):
        raise InputError(
            "The time_support of the spikes is empty, or shares no time with the behaviour's. "
            "Give the TsGroup one: time_support=nap.IntervalSet(start, end)."
        )
    segments = [spike_segment(spikes, start, stop) for start, stop in support]
    if unstated and len(segments) == 1:
        segments[0].annotations[SPAN_FROM_SPIKES] = True
    return segments


def sorting_segments(source: Any, duration: float | None = None) -> list[neo.Segment]:
    """A Segment for each segment of a sorting or its analyzer, on the recording's clock."""
    sorting = getattr(source, "sorting", source)
    if not len(sorting.unit_ids):
        raise InputError("The sorting has no units. Give one with at least one.")
    clock = source.recording if source is not sorting and source.has_recording() else sorting
    segments = []
    for number in range(sorting.get_num_segments()):
        frames = {n: sorting.get_unit_spike_train(n, number) for n in sorting.unit_ids.tolist()}
        spikes = {n: np.sort(clock.sample_index_to_time(f, number)) for n, f in frames.items()}
        start, stop = float(clock.sample_index_to_time(0, number)), None
        if duration is not None:
            stop = start + duration
        elif source is not sorting or sorting.has_recording():
            last = clock.sample_index_to_time(source.get_num_samples(number) - 1, number)
            stop = float(last) + 1 / sorting.get_sampling_frequency()
        last = max((times[-1] for times in spikes.values() if len(times)), default=start)
        segments.append(spike_segment(spikes, start, last if stop is None else stop))
        if stop is None:
            segments[-1].annotations[SPAN_FROM_SPIKES] = True
        if clock.has_time_vector(number):
            segments[-1].epochs.append(_skipped(clock.get_times(number)))
    return segments


def _skipped(times: np.ndarray) -> neo.Epoch:
    """The ``invalid_times`` in which a recording's own clock shows that it took no samples."""
    waits = np.diff(times[::_STRIDE])
    lasts = np.array(
        [
            first + np.diff(times[first : first + _STRIDE + 1]).argmax()
            for first in _STRIDE * np.flatnonzero(waits > 1.5 * usual_step([times[::_STRIDE]]))
        ],
        dtype=np.int64,
    )
    starts = times[lasts] + usual_step([times[:_STRIDE]])
    return neo.Epoch(starts * pq.s, (times[lasts + 1] - starts) * pq.s, name="invalid_times")


def spike_segment(spikes: Mapping[Any, np.ndarray], start: float, stop: float) -> neo.Segment:
    """Each unit's sorted times, in seconds, from `start` to `stop`."""
    segment, span = neo.Segment(), {"t_start": start * pq.s, "t_stop": stop * pq.s}
    trains = []
    for unit, times in spikes.items():
        inside = times[np.searchsorted(times, start) : np.searchsorted(times, stop, "right")]
        trains.append(neo.SpikeTrain(np.array(inside), units=pq.s, name=as_unit_id(unit), **span))
    segment.spiketrains.extend(trains)
    return segment
