"""The options that say which variable of a file is what."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypedDict

from neo_decoders.data.features import KINDS
from neo_decoders.data.variables import MOVEMENT
from neo_decoders.io.options import Names, as_sources


class Layout(TypedDict, total=False):
    """See `READ_OPTIONS` for what each means."""

    counts: Names
    rates: Names
    features: Names
    spikes: Names
    unit_ids: Names
    position: Names
    velocity: Names
    behaviour: Any
    times: Names
    bin_size: Any
    behaviour_times: Any
    sampling_rate: Any
    time_unit: Any
    spike_time_unit: Any
    time_axis: int | str
    trials: Names
    first_bin: int | str
    trial_ids: Names
    targets: Names
    epochs: Names


class Track(NamedTuple):
    """Something that runs in time: its name, the option that gave it, and where it is."""

    name: str
    option: str
    source: Names


def binned_track(layout: Mapping[str, Any]) -> Track | None:
    """The counts, rates or features, if any are named."""
    return next((Track(kind, kind, layout[kind]) for kind in KINDS if kind in layout), None)


def behaviour_tracks(layout: Mapping[str, Any]) -> list[Track]:
    """Position, velocity, then the other variables to decode."""
    movement = [Track(name, name, layout[name]) for name in MOVEMENT if name in layout]
    others = as_sources(layout.get("behaviour")).items()
    return movement + [Track(name, "behaviour", source) for name, source in others]
