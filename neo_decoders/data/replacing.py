"""What of a recording's description still holds after `Binned.replace` has changed some arrays."""

from typing import Any

import numpy as np
import quantities as pq

from neo_decoders.data.behaviour_timeline import BehaviourTimeline
from neo_decoders.data.features import Features
from neo_decoders.data.timeline import backward_difference
from neo_decoders.data.units import stacked
from neo_decoders.data.variables import MOVEMENT, own_channels, turn_of


def lasting_details(data: BehaviourTimeline, changes: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `from_arrays` that describe the variables after `changes`."""
    names, circular = {}, {}
    after = {name: changes.get(name, getattr(data, name)) for name in MOVEMENT}
    if changes.get("position") is not None:
        after["velocity"] = changes.get("velocity")
    after |= changes.get("behaviour", data.behaviour) or {}
    for name, variable in data.variables.items():
        values = stacked(after.get(name), name)
        if values is None or own_channels(values):
            continue
        if (np.shape(values)[1:] or (1,)) == (len(variable.channels),):
            names[name] = variable.channels
        same = values is data.values(name)
        if isinstance(values, pq.Quantity) and turn_of(values) and (same or variable.circular):
            circular[name] = variable.circular
    renamed = dict(changes.get("channel_names") or {})
    if renamed.keys() & set(MOVEMENT):  # they share their names
        names = {name: each for name, each in names.items() if name not in MOVEMENT}
    return {
        "channel_names": names | renamed,
        "circular": circular | dict(changes.get("circular") or {}),
        "kind": changes.get("kind"),
    }


def lasting_ranges(
    before: dict[str, float], found: dict[str, float], changes: dict[str, Any]
) -> dict[str, float]:
    """Where each circular variable's range begins: as before, unless its values are new."""
    renewed = {*changes, *(changes.get("behaviour") or ())}
    return found | {name: before[name] for name in before.keys() & found.keys() - renewed}


def lasting_features(
    before: Features, counts: np.ndarray, width: float, found: Features, changes: dict[str, Any]
) -> Features:
    """New bare numbers keep a stated kind, except that counts can plainly cease to be counts.

    `counts` and `width` are those before the changes, and `found` is what the new numbers suggest.
    """
    if "kind" in changes or isinstance(changes.get("counts"), pq.Quantity):
        if found.kind != before.kind:
            return found
        return found._replace(unit=found.unit or before.unit, smoothing=before.smoothing)
    if not before.stated:
        return found if {"counts", "bin_size"} & changes.keys() else before
    ceased = before.kind == "counts" != found.kind and "counts" in changes
    return found if ceased and Features.of(counts, None, width).kind == "counts" else before


def velocity_is_derived(data: BehaviourTimeline) -> bool:
    """Whether velocity is just the backward difference of position."""
    if data.position is None or data.velocity is None:
        return False
    width, period = float(data.bin_size), data.variables["position"].period
    derived = backward_difference(data.position.magnitude, data.lengths, width, period)
    known = ~np.isnan(derived)
    return bool(known.any()) and np.array_equal(derived[known], data.velocity.magnitude[known])
