"""The options that a MATLAB, NumPy or HDF5 file stands for, by naming its arrays after them.

A name is believed only if the values bear it out: ``spikes`` and ``rates`` are often counts.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from neo_decoders.data.assembly.timing import WHOLE_TICK
from neo_decoders.data.units import seconds
from neo_decoders.io.options import BEHAVIOUR, only
from neo_decoders.io.variables.indexing import constant, is_cell, is_numeric
from neo_decoders.io.variables.layout import LAYOUT_OPTIONS, Layout

Found = dict[str, tuple[str, Any]]
"""The name and the value of the variable for each option."""


def find_options(named: Found, layout: Layout, neural: bool) -> dict[str, Any]:
    """The options among `named` that `layout` lacks. What the user has named comes first."""
    given = {option: getattr(layout, option) for option in LAYOUT_OPTIONS if layout.has(option)}
    taken = [*given.values(), *(layout.behaviour or {}).values()]
    found = {option: pair for option, pair in named.items() if pair[0] not in taken}
    of_neural = _neural_options(found)
    if not of_neural and layout.has(*BEHAVIOUR, "trials"):
        return {}
    if not neural:
        of_neural = only(of_neural, "times")
    options = of_neural | _behaviour_options(found, layout)
    return {option: name for option, name in options.items() if option not in given}


def stated_bin_size(value: Any) -> float | None:
    """The seconds in a variable ``bin_size``, unless it is a number that is unlikely to be such."""
    if (value := constant(value)) is None:
        return None
    if isinstance(value, float):
        return float(f"{value:.7g}") if 0 < value < WHOLE_TICK else None
    try:
        return seconds(value, "bin_size")
    except ValueError:
        return None


def _neural_options(found: Found) -> dict[str, Any]:
    """The one kind of neural data among `found`, if it is plain which."""
    kinds = list(only(found, "counts", "spikes") or only(found, "rates", "features"))
    if kinds == ["spikes"]:
        return _names(found, "spikes", "unit_ids") if _are_spike_times(found) else {}
    if len(kinds) != 1 or (kinds == ["rates"] and may_be_counts(found["rates"][1])):
        return {}
    width = stated_bin_size(_value(found, "bin_size"))
    stored = {} if width is None or "times" in found else {"bin_size": f"{width!r} s"}
    return _names(found, *kinds, "unit_ids", "times") | stored


def may_be_counts(rates: Any) -> bool:
    """Whether values are whole and include a 1, as counts are and rates are not."""
    values = max(rates.flat, key=np.size) if is_cell(rates) and rates.size else rates
    return not is_numeric(values) or bool((values == 1).any() and not (values % 1 > 0).any())


def are_trains(items: Iterable[Any]) -> bool:
    """Whether all are vectors that never fall, and some have more than one number."""
    long = [item for item in items if not is_numeric(item) or item.size > 1]
    return bool(long) and all(
        is_numeric(item) and item.ndim == 1 and (item[1:] >= item[:-1]).all() for item in long
    )


def _are_spike_times(found: Found) -> bool:
    spikes = found["spikes"][1]
    if is_cell(spikes):
        return spikes.ndim == 1 and "." not in found["spikes"][0] and are_trains(spikes)
    ids = _value(found, "unit_ids")
    return is_numeric(spikes) and spikes.ndim == 1 and np.shape(ids) == spikes.shape


def _behaviour_options(found: Found, layout: Layout) -> dict[str, Any]:
    """Movement, its clock and trials. Of each, nothing is added if `layout` has some of it."""
    options: dict[str, Any] = {}
    if not layout.has(*BEHAVIOUR):
        options |= _names(found, "position", "velocity")
    moves = options or layout.has(*BEHAVIOUR)
    if moves and not layout.has("behaviour_times", "sampling_rate"):
        options |= _names(found, "behaviour_times") or _names(found, "times")
    if layout.has("trials", "trial_ids"):
        return options
    edges, counts, targets = (_value(found, option) for option in ("trials", "counts", "targets"))
    if is_numeric(edges) and edges.shape[1:] == (2,):
        options |= _names(found, "trials")
    if ("trials" in options or is_cell(counts)) and _are_places(targets):
        options |= _names(found, "targets")
    return options


def _are_places(targets: Any) -> bool:
    """Whether targets are coordinates. One number a trial is a target's number or angle."""
    if is_cell(targets):
        return all(np.size(target) in (2, 3) for target in targets.flat)
    return is_numeric(targets) and targets.ndim == 2


def _value(found: Found, option: str) -> Any:
    return found[option][1] if option in found else None


def _names(found: Found, *options: str) -> dict[str, Any]:
    return {option: found[option][0] for option in options if option in found}
