"""Filling in the options for which a MATLAB or NumPy file has a variable of the same name."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from neo_decoders.data.units import seconds
from neo_decoders.io.options import BEHAVIOUR, only
from neo_decoders.io.variables.selection import constant, is_cell, is_numeric, last_name

SLOWEST_STEP = 0.9
"""Rows further apart than this many seconds mean that their times are not in seconds."""

Found = dict[str, tuple[str, Any]]
"""The name and the value of the variable for each option."""

_OPTIONS = {
    option.replace("_", ""): option
    for option in (
        *("counts", "spikes", "unit_ids", "position", "velocity", "times", "behaviour_times"),
        *("rates", "features", "bin_size", "length_unit", "trials", "targets"),
    )
} | {"spikecounts": "counts", "spiketimes": "spikes", "time": "times"}


def option_for(name: str) -> str | None:
    """The option that a variable or field is named after, whatever its case and underscores."""
    return _OPTIONS.get(last_name(name).replace("_", "").lower())


def stated_bin_size(value: Any) -> float | None:
    """The seconds in a variable ``bin_size``, unless it is a number that is unlikely to be such."""
    if (value := constant(value)) is None:
        return None
    if isinstance(value, float):
        return float(f"{value:.7g}") if 0 < value <= SLOWEST_STEP else None
    try:
        return seconds(value, "bin_size")
    except ValueError:
        return None


def neural_options(found: Found) -> dict[str, Any]:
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
    """The name ``rates`` is often given to counts, which are whole and include a one."""
    values = max(rates.flat, key=np.size) if is_cell(rates) and rates.size else rates
    return not is_numeric(values) or bool((values == 1).any() and not (values % 1 > 0).any())


def are_trains(items: Iterable[Any]) -> bool:
    """Whether all are vectors that never fall, and some have more than one number."""
    long = [item for item in items if not is_numeric(item) or item.size > 1]
    return bool(long) and all(
        is_numeric(item) and item.ndim == 1 and (item[1:] >= item[:-1]).all() for item in long
    )


def _are_spike_times(found: Found) -> bool:
    """The name ``spikes`` is as often given to counts."""
    spikes = found["spikes"][1]
    if is_cell(spikes):
        return spikes.ndim == 1 and "." not in found["spikes"][0] and are_trains(spikes)
    ids = _value(found, "unit_ids")
    return is_numeric(spikes) and spikes.ndim == 1 and np.shape(ids) == spikes.shape


def behaviour_options(found: Found, given: dict[str, Any]) -> dict[str, Any]:
    """Movement, its clock and trials. Of each, nothing is added if some of it is `given`."""
    options: dict[str, Any] = {}
    if not only(given, *BEHAVIOUR):
        options |= _names(found, "position", "velocity")
    moves = only(given | options, *BEHAVIOUR)
    if moves and not only(given, "behaviour_times", "sampling_rate"):
        options |= _names(found, "behaviour_times") or _names(found, "times")
    if only(given, "trials", "trial_ids"):
        return options
    edges, counts, targets = (_value(found, option) for option in ("trials", "counts", "targets"))
    if is_numeric(edges) and edges.shape[1:] == (2,):
        options |= _names(found, "trials")
    if ("trials" in options or is_cell(counts)) and _are_places(targets):
        options |= _names(found, "targets")
    return options


def _are_places(targets: Any) -> bool:
    """One number a trial is a target's number or angle."""
    if is_cell(targets):
        return all(np.size(target) in (2, 3) for target in targets.flat)
    return is_numeric(targets) and targets.ndim == 2


def _value(found: Found, option: str) -> Any:
    return found[option][1] if option in found else None


def _names(found: Found, *options: str) -> dict[str, Any]:
    return {option: found[option][0] for option in options if option in found}
