"""A Block from a file's variables."""

from collections.abc import Mapping

import neo

from neo_decoders.io.placing import signals_of
from neo_decoders.io.variables.behaviour import KINEMATICS, add_behaviour
from neo_decoders.io.variables.contents import Variables
from neo_decoders.io.variables.counts import count_segments
from neo_decoders.io.variables.layout import Layout
from neo_decoders.io.variables.selection import is_cell
from neo_decoders.io.variables.spikes import spike_segments
from neo_decoders.io.variables.trials import add_trials

_NEEDS = {
    "unit_ids": ("counts", "spikes"),
    "times": ("counts", *KINEMATICS),
    "behaviour_times": KINEMATICS,
    "sampling_rate": KINEMATICS,
    "first_bin": ("trials",),
    "spike_time_unit": ("spikes",),
}


def assemble(variables: Variables, layout: Layout) -> neo.Block:
    """The Block that `layout` describes."""
    layout = variables.complete(layout)
    _check(variables, layout)
    if "counts" in layout:
        segments = count_segments(variables, layout)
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
    return any(option in layout for option in ("counts", "spikes", "trials", *KINEMATICS))


def _check(variables: Variables, layout: Layout) -> None:
    if not names_anything(layout):
        raise variables.refusal(
            f"Say which {variables.noun} is what: counts= for binned counts or spikes= for spike "
            "times, and position= or velocity= for behaviour."
        )
    if "counts" in layout and "spikes" in layout:
        raise ValueError("Both counts= and spikes= are given. Name only one kind of neural data.")
    for option, needed in _NEEDS.items():
        if option in layout and not any(other in layout for other in needed):
            raise variables.refusal(f"{option}= has no use without {'= or '.join(needed)}=.")
    units = set(variables.expand("counts", layout["counts"]) if "counts" in layout else [])
    for option in (option for option in (*KINEMATICS, "times") if option in layout):
        if both := units.intersection(variables.expand(option, dict(layout)[option])):
            raise ValueError(
                f"{min(both)!r} would be both a unit and {option}. Name only the units in counts=."
            )


def _has_cells(variables: Variables, layout: Layout) -> bool:
    option = next(name for name in ("counts", "spikes", *KINEMATICS) if name in layout)
    return is_cell(variables.value(variables.expand(option, dict(layout)[option])[0]))


def _is_empty(segment: neo.Segment) -> bool:
    """A trial's cell may hold no bins."""
    return any(len(signal) == 0 for signal in signals_of(segment))
