"""Finding the neural data, behaviour, trials and labels in whatever the user passes."""

from collections.abc import Sequence
from typing import Any

import neo
import numpy as np
from neo.core.objectlist import ObjectList

from neo_decoders.data.binned import Binned
from neo_decoders.data.conventions import make_counts, own_id
from neo_decoders.data.counting import quiet_elephant
from neo_decoders.data.held_objects import converter_advice, plain_segments
from neo_decoders.data.tabular.tables import is_of
from neo_decoders.exceptions import InputError
from neo_decoders.messages import listing, unknown_name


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
    elif (plain := plain_segments(data)) is not None:
        return plain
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


def signals_of(segment: neo.Segment) -> list[Any]:
    """A Segment's regular and irregular signals."""
    return [*segment.analogsignals, *segment.irregularlysampledsignals]


def find(
    segments: Sequence[neo.Segment], role: str, name: str | None, kind: str | None = None
) -> list[Any]:
    """Each Segment's signal or Epoch for `role`, or None. A `name` that is given must exist."""
    kind = kind or ("Epoch" if role in ("trials", "epochs") else "signal")
    is_movement = role in ("position", "velocity")
    shelves = [list(each.epochs) if kind == "Epoch" else signals_of(each) for each in segments]
    matches = [[item for item in shelf if item.name == (name or role)] for shelf in shelves]
    if name is not None and not any(matches):
        names = dict.fromkeys(item.name for shelf in shelves for item in shelf)
        raise unknown_name(f"{kind} for {role}:", name, names)
    if any(len(found) > 1 for found in matches):
        raise InputError(
            f"A Segment has more than one {kind} named {name or role!r}. Merge them, or rename "
            "all but one."
            + f' If each is one axis, list their new names: {role}=["x", "y"].'
            * is_movement
        )
    items = [loaded(found[0]) if found else None for found in matches]
    return [item if item is not None and len(item) else None for item in items]


def loaded(item: Any) -> Any:
    """A Neo object with its data, which one from ``read_block(lazy=True)`` has yet to load."""
    return item if isinstance(item, np.ndarray) else item.load()
