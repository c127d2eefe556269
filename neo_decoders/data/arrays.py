"""Arrays, checked against one another, as the fields of a `Binned`."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import quantities as pq

from neo_decoders.data import checks
from neo_decoders.data.features import Features
from neo_decoders.data.timeline import backward_difference, spans
from neo_decoders.data.units import nameable, seconds, stacked
from neo_decoders.data.variables import (
    MOVEMENT,
    as_channels,
    check_names,
    find_wrap,
    own_channels,
    turn_of,
)
from neo_decoders.errors import unknown_name


def checked_fields(
    counts: Any,
    *,
    bin_size: Any,
    position: Any = None,
    velocity: Any = None,
    lengths: Any = None,
    trials: Any = None,
    targets: Any = None,
    epochs: Any = None,
    unit_ids: Iterable[Any] | None = None,
    behaviour: Mapping[str, Any] | None = None,
    channel_names: Mapping[str, Iterable[Any]] | None = None,
    circular: Mapping[str, bool] | None = None,
    kind: str | None = None,
) -> dict[str, Any]:
    """The arguments of `Binned.from_arrays`, a row a bin, on a clock that starts at zero."""
    given = {n: stacked(v, n) for n, v in named_variables(position, velocity, behaviour).items()}
    unit_ids = getattr(counts, "columns", None) if unit_ids is None else unit_ids
    width, targets = seconds(bin_size, "bin_size"), stacked(targets, "targets")
    array, features = _neural(stacked(counts, "counts"), kind, width)
    checks.check_orientation(array, next(iter(given.values()), None))
    checks.check_unit_count(array.shape[1])
    unit = checks.length_unit(given.get("position"), given.get("velocity"), targets)
    stretches = checks.as_lengths(lengths, len(array))
    pairs = checks.as_trials(trials, stretches)
    found = {name: _as_variable(values, name, unit, len(array)) for name, values in given.items()}
    wraps_at = _wraps_at(found, circular or {})
    if "position" in found and "velocity" not in found:
        period = turn_of(unit) if "position" in wraps_at else None
        derived = backward_difference(found["position"].magnitude, stretches, width, period)
        found["velocity"] = _as_variable(derived, "velocity", unit, len(array))
    names = {name: own_channels(values) for name, values in given.items() if name not in MOVEMENT}
    channels = _channels(found, names | dict(channel_names or {}))
    if targets is not None:
        targets = checks.as_rows(targets, unit, "targets", len(pairs), "trial")
    movement = {name: found.pop(name, None) for name in MOVEMENT} | {"targets": targets}
    _check_dimensions(movement)
    return movement | {
        "counts": array,
        "unit_ids": checks.as_ids(unit_ids, array.shape[1]),
        "features": features,
        "behaviour": found,
        "channel_names": channels,
        "wraps_at": wraps_at,
        "bin_size": width * pq.s,
        "lengths": stretches,
        "starts": spans(stretches)[:, 0] * width * pq.s,
        "trials": pairs,
        "epochs": checks.as_epochs(epochs, len(array)),
    }


def named_variables(position: Any, velocity: Any, behaviour: Any) -> dict[str, Any]:
    """The variables that were given, by name. `behaviour` may hold position and velocity too."""
    movement = {"position": position, "velocity": velocity}
    if behaviour is not None:
        check_names(behaviour, movement)
    every = movement | dict(behaviour or {})
    return {name: each for name, each in every.items() if each is not None or name not in MOVEMENT}


def _neural(counts: Any, kind: str | None, width: float) -> tuple[np.ndarray, Features]:
    array = checks.as_counts(counts)
    values = counts if isinstance(counts, pq.Quantity) else array
    checks.check_not_voltage(values, width)
    features = Features.of(values, kind, width)
    converted = features.in_units(values)
    return array if converted is values else checks.as_counts(converted), features


def _as_variable(values: Any, name: str, length: pq.Quantity, n_bins: int) -> pq.Quantity:
    if name in MOVEMENT:
        unit = length if name == "position" else length / pq.s
    else:
        has_unit = isinstance(values, pq.Quantity)
        unit = nameable(values.units) if has_unit else pq.dimensionless
    return checks.as_rows(values, unit, name, n_bins, "bin")


def _wraps_at(found: dict[str, pq.Quantity], circular: Mapping[str, bool]) -> dict[str, float]:
    for name in circular.keys() - found.keys():
        raise unknown_name("variable in circular:", name, found)
    starts = {name: find_wrap(name, values, circular.get(name)) for name, values in found.items()}
    return {name: start for name, start in starts.items() if start is not None}


def _channels(found: dict[str, pq.Quantity], names: dict[str, Any]) -> dict[str, tuple[str, ...]]:
    """Each variable's channel names. Position and velocity share theirs."""
    for name in names.keys() - found.keys():
        raise unknown_name("variable in channel_names:", name, found)
    names = dict.fromkeys(MOVEMENT, names.get("position", names.get("velocity"))) | names
    _check_dimensions({name: found.get(name) for name in MOVEMENT})
    return {name: as_channels(name, names[name], each.shape[1]) for name, each in found.items()}


def _check_dimensions(arrays: dict[str, Any]) -> None:
    widths = {name: array.shape[1] for name, array in arrays.items() if array is not None}
    if len(set(widths.values())) > 1:
        found = ", ".join(f"{name} has {width}" for name, width in widths.items())
        raise ValueError(f"The numbers of dimensions differ: {found}. Give each the same columns.")
