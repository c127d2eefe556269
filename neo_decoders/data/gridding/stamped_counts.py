"""Counts that a Segment holds as an irregular signal, with a time for each bin."""

from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.conventions import column_ids
from neo_decoders.data.gridding.rebinning import Prebinned
from neo_decoders.data.held_objects import table_segments
from neo_decoders.data.segments import loaded, signals_of
from neo_decoders.data.tabular.tables import signal_table
from neo_decoders.data.units import magnitude
from neo_decoders.data.windows import Span


def with_even_counts(segments: list[neo.Segment], name: str | None) -> list[neo.Segment]:
    """The Segments, with each whose counts are irregular cut into runs of even bins."""
    if name is None and any(len(segment.spiketrains) for segment in segments):
        return segments
    return [run for segment in segments for run in _even_runs(segment, name or "counts")]


def _even_runs(segment: neo.Segment, name: str) -> list[neo.Segment]:
    stamped = next((each for each in segment.irregularlysampledsignals if each.name == name), None)
    if stamped is None or len(stamped) < 2:
        return [segment]
    runs = table_segments(signal_table(stamped)._replace(columns=list(column_ids(stamped))))
    signals = [loaded(each) for each in signals_of(segment) if each is not stamped]
    times = [magnitude(each.times, pq.s) for each in signals]
    for run in runs:
        run.analogsignals[0].name = name
        span = Prebinned(run.analogsignals[0]).span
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
