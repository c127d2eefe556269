"""Which series are position and velocity, when the user has not said."""

import re
from dataclasses import replace

import quantities as pq

from neo_decoders.data.units import convertible
from neo_decoders.errors import listing
from neo_decoders.io.nwb.series import Catalogue, Series
from neo_decoders.io.options import Names

_PREFERRED = ("", "hand", "cursor", "finger")
_NOT_MOVEMENT = re.compile("eye|gaze|pupil|target|tgt|joint|muscle|direction|decoded")
_WORDS = {"position": r"(position|pos|kinematics)$", "velocity": r"(kinematics)?(velocity|vel)$"}


def load_movement(
    catalogue: Catalogue, position: Names | None, velocity: Names | None
) -> dict[str, Series]:
    """Position and velocity in matching units, by role.

    One that is not named is the other's partner (``hand_vel`` for ``hand_pos``) or is left out.
    If neither is named, the hand is preferred to the cursor, and that to a finger.
    """
    given = {"position": position, "velocity": velocity}
    if position is None and velocity is None:
        given = _default(catalogue)
    found = {role: catalogue.load(name, role) for role, name in given.items() if name is not None}
    if len(found) == 1:
        ((role, series),) = found.items()
        other = "velocity" if role == "position" else "position"
        partner = _partner(catalogue, series.name, role, other)
        if partner is not None and catalogue.width(partner) == series.values.shape[1]:
            found[other] = catalogue.load(partner, other)
    found = _with_units(found)
    if len(found) == 2:
        _check_columns(found["position"], found["velocity"])
    return found


def _subject(catalogue: Catalogue, path: str, role: str) -> str | None:
    """What a series tracks (``"hand"`` for ``hand_pos``), or None if it is not of this role."""
    *_, container, name = (re.sub(r"[\W_]", "", word.lower()) for word in path.split("/"))
    name = container if name in ("spatialseries", "timeseries") else name
    subject, named = re.subn(_WORDS[role], "", name)
    stored = catalogue.parts[path]
    spatial = len(stored) == 1 and stored[0].neurodata_type == "SpatialSeries"
    is_column = path.rpartition("/")[0] in catalogue.parts
    unnamed_position = role == "position" and spatial and not re.search("vel|acc|speed", name)
    if is_column or _NOT_MOVEMENT.search(f"{container} {name}"):
        return None
    return subject if named or unnamed_position else None


def _default(catalogue: Catalogue) -> dict[str, Names | None]:
    for role in _WORDS:
        subjects = {path: _subject(catalogue, path, role) for path in catalogue.parts}
        candidates = [path for path, subject in subjects.items() if subject is not None]
        ranked = ([path for path in candidates if subjects[path] == best] for best in _PREFERRED)
        candidates = next(filter(None, ranked), candidates)
        if len(candidates) == 1:
            return {role: candidates[0]}
        if candidates:
            catalogue.notes.append(
                f"The {role} could be any of {listing(map(catalogue.describe, candidates))}, so "
                f"none was chosen. Name one with {role}=."
            )
            break
    return {}


def _partner(catalogue: Catalogue, name: str, role: str, other: str) -> str | None:
    path = catalogue.find(name)
    subject = None if path is None else _subject(catalogue, path, role)
    found = [each for each in catalogue.parts if _subject(catalogue, each, other) == subject]
    return found[0] if subject is not None and len(found) == 1 else None


def _with_units(found: dict[str, Series]) -> dict[str, Series]:
    """A series without a known unit takes the other's. A velocity in "cm" is in cm/s."""
    lengths = {}
    for role, series in found.items():
        if series.unit is not None:
            is_rate = any(convertible(series.unit * pq.s, kind) for kind in (pq.m, pq.V))
            if is_rate and role == "position":
                raise ValueError(
                    f"position={series.name!r} is in {series.unit.dimensionality}. Pass it as "
                    "velocity=, or name another series."
                )
            lengths[role] = series.unit * pq.s if is_rate else series.unit
    shared = next(iter(lengths.values()), pq.dimensionless)
    per = {"position": 1, "velocity": pq.s}
    return {
        role: replace(series, unit=lengths.get(role, shared) / per[role])
        for role, series in found.items()
    }


def _check_columns(position: Series, velocity: Series) -> None:
    if position.values.shape[1] != velocity.values.shape[1]:
        raise ValueError(
            f"position={position.name!r} has {position.values.shape[1]} columns, but "
            f"velocity={velocity.name!r} has {velocity.values.shape[1]}. Name only one of them, "
            f'or pick columns, as in position=["{position.name}/{position.columns[0]}", ...].'
        )
