"""The movement that Segments hold: finding its signals, and putting them side by side on bins."""

from collections.abc import Sequence
from typing import NamedTuple

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.checks import length_unit
from neo_decoders.data.counting import Window
from neo_decoders.data.resampling import Samples, as_samples, resample
from neo_decoders.data.segments import find
from neo_decoders.errors import listing

Names = str | Sequence[str] | None
"""The name of one signal, or the names of several that each hold some of the axes."""

Track = list[Samples | None]
"""One signal's samples in each Segment, None where the Segment lacks it."""


class Behaviour(NamedTuple):
    """The tracks of position and of velocity, where recorded, and their length unit."""

    tracks: dict[str, list[Track]]
    unit: pq.Quantity

    def spans(self, segment: int) -> list[tuple[float, float]]:
        """When each signal of one Segment starts and stops, in seconds."""
        found = (track[segment] for tracks in self.tracks.values() for track in tracks)
        return [samples.span for samples in found if samples is not None]

    def on_bins(
        self, segments: Sequence[int], windows: Sequence[Window], width: float
    ) -> dict[str, pq.Quantity]:
        """(bins, dims) position and velocity, where recorded, in the given Segments' windows."""
        return {
            role: np.hstack(
                [_on_bins([each[i] for i in segments], windows, width) for each in tracks]
            )
            * _unit_of(role, self.unit)
            for role, tracks in self.tracks.items()
        }


def find_behaviour(segments: Sequence[neo.Segment], position: Names, velocity: Names) -> Behaviour:
    """The named signals, or by default those called ``position`` and ``velocity``."""
    signals, first = {}, {}
    for role, names in {"position": position, "velocity": velocity}.items():
        listed = [names] if names is None or isinstance(names, str) else list(names)
        signals[role] = [find(segments, role, name) for name in listed]
        found = (signal for track in signals[role] for signal in track if signal is not None)
        first[role] = next(found, None)
    unit = length_unit(first["position"], first["velocity"], None)
    tracks = {
        role: [_sampled(track, _unit_of(role, unit)) for track in signals[role]]
        for role in signals
        if first[role] is not None
    }
    return Behaviour(tracks, unit)


def _sampled(signals: Sequence[neo.AnalogSignal | None], unit: pq.Quantity) -> Track:
    return [None if signal is None else as_samples(signal, unit) for signal in signals]


def _unit_of(role: str, unit: pq.Quantity) -> pq.Quantity:
    return unit if role == "position" else unit / pq.s


def _on_bins(track: Track, windows: Sequence[Window], width: float) -> np.ndarray:
    dims = {each.values.shape[1] for each in track if each is not None}
    if len(dims) != 1:
        raise ValueError(
            f"The Segments that have spikes hold behaviour of {listing(sorted(dims))} dimensions. "
            "Give them all the same columns."
        )
    values = np.full((windows[-1].rows.stop, dims.pop()), np.nan)
    for each, window in zip(track, windows, strict=True):
        if each is not None:
            values[window.rows] = resample(each, window.start, window.n_bins, width)
    return values
