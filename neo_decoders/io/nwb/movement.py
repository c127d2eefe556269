"""The series that become position and velocity, in matching units."""

from dataclasses import replace

import numpy as np
import quantities as pq

from neo_decoders.data.units import convertible, magnitude, unit_name
from neo_decoders.data.variables import turn_of
from neo_decoders.exceptions import InputError
from neo_decoders.io.nwb.catalogue import Catalogue
from neo_decoders.io.nwb.default_movement import default_track, tracks_of
from neo_decoders.io.nwb.series import Series
from neo_decoders.io.options import Names

_OTHER = {"position": "velocity", "velocity": "position"}
_FOLLOWS = 0.5  # the correlation from which velocity is taken to be the slope of position
_FEWEST_SAMPLES = 20


def load_movement(
    catalogue: Catalogue, position: Names | None, velocity: Names | None, taken: set[str | None]
) -> dict[str, Series]:
    """Position and velocity by role. `taken` has the paths of series that are other variables.

    One that is not named is the other's partner (``hand_vel`` for ``hand_pos``) or is left out.
    """
    given = {"position": position, "velocity": velocity}
    named = {role: names for role, names in given.items() if names is not None}
    if not named and (default := default_track(catalogue, taken)) is not None:
        named = {default[0]: default[1].names}
    named = {role: names for role, names in named.items() if not _is_none(catalogue, names)}
    found = {role: catalogue.load(names, role) for role, names in named.items()}
    if len(found) == 1:
        [(role, series)] = found.items()
        partner = None if given[_OTHER[role]] else _partner(catalogue, named[role], role)
        if partner is not None and partner.values.shape[1] == series.values.shape[1]:
            found[_OTHER[role]] = partner
    if len(found) == 2:
        _check_columns(found["position"], found["velocity"])
    return _per_second(catalogue, found)


def _is_none(catalogue: Catalogue, names: Names) -> bool:
    """The word ``none`` turns the default off."""
    return isinstance(names, str) and names == "none" and not catalogue.holds(names)


def _partner(catalogue: Catalogue, names: Names, role: str) -> Series | None:
    listed = [names] if isinstance(names, str) else list(names)
    paths = [catalogue.find(name) or name for name in listed]
    own = [track.subject for track in tracks_of(catalogue, role) if track.names == paths]
    found = [track for track in tracks_of(catalogue, _OTHER[role]) if [track.subject] == own]
    return catalogue.load(found[0].names, _OTHER[role]) if len(found) == 1 else None


def _per_second(catalogue: Catalogue, found: dict[str, Series]) -> dict[str, Series]:
    """With units. A velocity that is stored per sample, as FALCON's is, is made per second."""
    movement = _with_units(found)
    if "velocity" not in found or _is_per_second(found["velocity"]):
        return movement
    velocity = movement["velocity"]
    ratio = _slope_ratio(movement["position"], velocity) if "position" in found else None
    if ratio is None:
        per_sample = catalogue.bins is not None and catalogue.bins.task.series == velocity.name
    else:
        per_sample = 0.5 < ratio * velocity.interval < 2 and ratio > 3
    if per_sample:
        step = velocity.interval
        movement["velocity"] = replace(
            velocity, values=velocity.values / step, conversion=velocity.conversion / step
        )
    return movement


def _slope_ratio(position: Series, velocity: Series) -> float | None:
    """How many times as fast as velocity says position changes; None if the two are unrelated."""
    if len(position.times) < _FEWEST_SAMPLES or not convertible(
        position.unit / pq.s, velocity.unit
    ):
        return None
    middles, waits = (position.times[1:] + position.times[:-1]) / 2, np.diff(position.times)
    stored = np.column_stack(
        [np.interp(middles, velocity.times, each) for each in velocity.values.T]
    )
    stored *= magnitude(velocity.unit * pq.s, position.unit)
    with np.errstate(all="ignore"):
        slopes = np.diff(position.values.astype(float), axis=0) / waits[:, None]
        known = np.isfinite(slopes + stored)
        size = np.abs(slopes[known])
        known[known] = size <= np.quantile(size, 0.99) if size.size else []  # not jumps or wraps
        slopes, stored = slopes[known], stored[known]
        follows = slopes @ stored > _FOLLOWS * np.linalg.norm(slopes) * np.linalg.norm(stored)
    return float(slopes @ stored / (stored @ stored)) if follows else None


def _is_place(unit: pq.Quantity) -> bool:
    return convertible(unit, pq.m) or convertible(unit, pq.V) or turn_of(unit) is not None


def _is_per_second(series: Series) -> bool:
    return series.unit is not None and _is_place(series.unit * pq.s)


def _with_units(found: dict[str, Series]) -> dict[str, Series]:
    """A series without a known unit takes the other's. A velocity in "cm" is in cm/s."""
    lengths = {}
    for role, series in found.items():
        if _is_per_second(series):
            if role == "position":
                raise InputError(
                    f"position={series.name!r} is in {unit_name(series.unit)}. Pass it as "
                    "velocity=, or name another series."
                )
            lengths[role] = series.unit * pq.s
        elif series.unit is not None and _is_place(series.unit):
            lengths[role] = series.unit
    shared = next(iter(lengths.values()), pq.dimensionless)
    per = {"position": 1, "velocity": pq.s}
    return {
        role: replace(series, unit=lengths.get(role, shared) / per[role])
        for role, series in found.items()
    }


def _check_columns(position: Series, velocity: Series) -> None:
    if position.values.shape[1] != velocity.values.shape[1]:
        raise InputError(
            f"position={position.name!r} has {position.values.shape[1]} columns, but "
            f"velocity={velocity.name!r} has {velocity.values.shape[1]}. Name only one of them, "
            f'or pick columns, as in position=["{position.name}/{position.columns[0]}", ...].'
        )
