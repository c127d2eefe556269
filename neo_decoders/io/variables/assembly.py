"""A Block from a file's variables."""

from collections.abc import Mapping

import neo

from neo_decoders.data.features import KINDS
from neo_decoders.exceptions import InputError
from neo_decoders.io.options import BEHAVIOUR, NEURAL, check_one_kind, only
from neo_decoders.io.placing import signals_of
from neo_decoders.io.variables.behaviour import add_behaviour
from neo_decoders.io.variables.contents import Variables
from neo_decoders.io.variables.counts import count_segments
from neo_decoders.io.variables.layout import Layout, behaviour_tracks, binned_track
from neo_decoders.io.variables.selection import is_cell
from neo_decoders.io.variables.spikes import spike_segments
from neo_decoders.io.variables.trials import add_trials

_NEEDS = {
    "unit_ids": NEURAL,
    "times": (*KINDS, *BEHAVIOUR),
    "behaviour_times": BEHAVIOUR,
    "sampling_rate": BEHAVIOUR,
    "first_bin": ("trials",),
    "spike_time_unit": ("spikes",),
}


def assemble(variables: Variables, layout: Layout) -> neo.Block:
    """The Block that `layout` describes."""
    layout = variables.complete(layout)
    _check(variables, layout)
    if binned := binned_track(layout):
        segments = count_segments(variables, binned, layout)
    else:
        segments = spike_segments(variables, layout) if "spikes" in layout else []
    clock = add_behaviour(segments, variables, layout)
    segments = segments or [neo.Segment()]
    in_cells = len(segments) > 1 and _has_cells(variables, layout)
    add_trials(segments, variables, layout, clock=clock, cell_a_trial=in_cells)
    block = neo.Block(name=variables.path.stem, file_origin=str(variables.path))
    block.segments.extend([segment for segment in segments if not _is_empty(segment)])
    return block


def names_anything(layout: Mapping[str, object]) -> bool:
    """Whether `layout` says enough to make a Block of."""
    return any(option in layout for option in (*NEURAL, "trials", *BEHAVIOUR))


def say_what_is_what(variables: Variables) -> str:
    """What to tell a user who has named nothing."""
    return (
        f"Say which {variables.noun} is what: counts=, rates= or features= for binned data or "
        "spikes= for spike times, and position=, velocity= or behaviour= for what to decode."
    )


def _check(variables: Variables, layout: Layout) -> None:
    if not names_anything(layout):
        raise variables.refusal(say_what_is_what(variables))
    check_one_kind(layout)
    for option, needed in _NEEDS.items():
        if option in layout and not any(other in layout for other in needed):
            raise variables.refusal(f"{option}= has no use without {'= or '.join(needed)}=.")
    if (binned := binned_track(layout)) is None:
        return
    units = set(variables.expand(binned.option, binned.source))
    times = [("times", "times", source) for source in only(layout, "times").values()]
    for name, option, source in (*behaviour_tracks(layout), *times):
        if both := units.intersection(variables.expand(option, source)):
            raise InputError(
                f"{min(both)!r} would be both a unit and {name}. Name only the units in "
                f"{binned.option}=."
            )


def _has_cells(variables: Variables, layout: Layout) -> bool:
    neural = list(only(layout, *NEURAL).items())
    option, source = (neural + [track[1:] for track in behaviour_tracks(layout)])[0]
    return is_cell(variables.value(variables.expand(option, source)[0]))


def _is_empty(segment: neo.Segment) -> bool:
    """A trial's cell may hold no bins."""
    return any(len(signal) == 0 for signal in signals_of(segment))
