"""Trials, targets and epoch labels from another library's objects, put into Segments."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.checks import as_epochs, as_numbers
from neo_decoders.data.conventions import axis_names_in, make_epochs, make_trials
from neo_decoders.data.tabular.tables import changes, intervals_of, is_of
from neo_decoders.data.units import convertible, magnitude, parse_unit, stacked
from neo_decoders.exceptions import InputError
from neo_decoders.interop.assembly import rows_of
from neo_decoders.io.placing import Trials, labelled_epoch, place_trials, segment_span, span_of

_STARTS, _STOPS = ("start", "start_time"), ("stop", "end", "stop_time", "end_time")


def add_task(block: neo.Block, trials: Any, targets: Any, epochs: Any) -> neo.Block:
    """`block` with its trials and labels, each given as intervals or as a value for each row."""
    segments = list(block.segments)
    if trials is None and targets is not None:
        trials = np.array([segment_span(each) for each in segments]) * pq.s
    if trials is not None:
        _add_trials(segments, trials, targets)
    if epochs is not None:
        _add_epochs(segments, epochs)
    return block


def _add_trials(segments: list[neo.Segment], trials: Any, targets: Any) -> None:
    homes, columns = None, dict[str, Any]()
    if _is_by_row(trials):
        times, homes = _trials_of_rows(segments, _labels(segments, trials, "trials"))
    else:
        times, columns = _intervals(trials, "trials")
    if targets is None and (axes := axis_names_in("target", columns)):
        targets = np.column_stack([columns[axis] for axis in axes]).astype(float)
        if "target_unit" in columns:
            targets = targets * parse_unit(columns["target_unit"][0])
    if targets is not None:
        targets = stacked(targets, "targets")
        targets = targets if isinstance(targets, pq.Quantity) else as_numbers(targets, "targets")
        if len(targets) != len(times):
            raise InputError(
                f"There are {len(times)} trials but {len(targets)} targets. Give a row a trial."
            )
        targets = targets.reshape(len(times), -1)
    if len(times):
        place_trials(segments, Trials(times[:, 0], times[:, 1], targets, segments=homes))
    else:
        segments[0].epochs.append(make_trials(times[:, 0] * pq.s, times[:, 1] * pq.s))


def _add_epochs(segments: list[neo.Segment], epochs: Any) -> None:
    if _is_by_row(epochs):
        for segment, labels in zip(segments, _labels(segments, epochs, "epochs"), strict=True):
            start, width = _clock(segment)
            segment.epochs.append(make_epochs(labels, bin_size=width, t_start=start))
        return
    if type(epochs) is dict:
        parts = {label: _intervals(each, "epochs")[0] for label, each in epochs.items()}
        times = np.concatenate([np.empty((0, 2)), *parts.values()])
        labels = np.repeat(list(parts), [len(each) for each in parts.values()])
    else:
        times, columns = _intervals(epochs, "epochs")
        if "label" not in columns:
            raise InputError(
                "epochs has no column named label. Add one, or give the intervals of each label: "
                'epochs={"hold": holds, "move": moves}.'
            )
        labels = as_epochs(list(columns["label"]), len(times))
    for segment in segments:
        start, stop = segment_span(segment)
        near = (times[:, 0] < stop) & (times[:, 1] > start)
        segment.epochs.append(
            labelled_epoch(times[near, 0], times[near, 1], labels[near].astype(str))
        )


def _is_by_row(source: Any) -> bool:
    is_set = isinstance(source, Mapping | neo.Epoch) or is_of(source, "pynapple", "IntervalSet")
    return not is_set and np.ndim(stacked(source, "trials")) == 1


def _intervals(source: Any, name: str) -> tuple[np.ndarray, dict[str, Any]]:
    """(n, 2) seconds, and any other columns by name."""
    if is_of(source, "pynapple", "IntervalSet"):
        return intervals_of(source), source.metadata.to_dict("list")
    if is_of(source, "pandas", "DataFrame"):
        ends = [next(filter(source.columns.__contains__, each), None) for each in (_STARTS, _STOPS)]
        if None not in ends:
            return np.column_stack([_seconds(source[end]) for end in ends]), source.to_dict("list")
    times = stacked(source, name)
    if isinstance(times, pq.Quantity) and convertible(times, pq.s) and times.shape[1:] == (2,):
        return magnitude(times, pq.s), {}
    raise InputError(
        f"Cannot use a {type(source).__name__} as {name}. Give an IntervalSet, a DataFrame with "
        "the columns start and stop, or (start, stop) times with a unit, such as [[0, 2]] * pq.s."
    )


def _seconds(column: Any) -> np.ndarray:
    if column.dtype.kind not in "mM":
        return column.to_numpy(float)
    return np.where(column.isna(), np.nan, column.dt.as_unit("ns").array.asi8 / 1e9)


def _labels(segments: list[neo.Segment], source: Any, name: str) -> list[np.ndarray]:
    """Each Segment's rows of a column, as text."""
    if segments[0].spiketrains or not 0 <= len(source) - rows_of(segments[-1]).stop <= 1:
        raise InputError(
            f"{name} has {len(source)} values, which are not one for each row of the counts. Give "
            "one a row, or intervals of time."
        )
    labels = as_epochs(source if hasattr(source, "iloc") else np.asarray(source), len(source))
    return [labels[rows_of(each)] for each in segments]


def _clock(segment: neo.Segment) -> tuple[float, float]:
    counts = segment.analogsignals[0]
    return span_of(counts)[0], magnitude(counts.sampling_period, pq.s).item()


def _trials_of_rows(
    segments: list[neo.Segment], ids: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The times and the Segment of each run of one id. An empty cell or -1 is no trial."""
    found = []
    for number, (segment, own) in enumerate(zip(segments, ids, strict=True)):
        start, width = _clock(segment)
        runs = pairwise([0, *changes(own), len(own)])
        kept = ((a, b) for a, b in runs if own[a] not in ("", "-1", "-1.0"))
        found += [(start + a * width, start + b * width, number) for a, b in kept]
    table = np.array(found).reshape(-1, 3)
    return table[:, :2], table[:, 2].astype(int)
