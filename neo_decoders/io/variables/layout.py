"""The options that say which variable of a file is what."""

from typing import Any, TypedDict

from neo_decoders.io.options import Names


class Layout(TypedDict, total=False):
    """See `READ_OPTIONS` for what each means."""

    counts: Names
    spikes: Names
    unit_ids: Names
    position: Names
    velocity: Names
    times: Names
    bin_size: Any
    behaviour_times: Names
    sampling_rate: Any
    time_unit: Any
    spike_time_unit: Any
    time_axis: int | str
    trials: Names
    first_bin: int | str
    trial_ids: Names
    targets: Names
    epochs: Names
