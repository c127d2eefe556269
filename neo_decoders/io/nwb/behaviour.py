"""Which series of an NWB file are position, velocity and other variables, and in what units."""

import re
from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import quantities as pq

from neo_decoders.data.assembly.series import Series
from neo_decoders.data.roles import EFFECTORS, hints_at, match_series, plain
from neo_decoders.data.units import convertible, magnitude, unit_name
from neo_decoders.data.variables import MOVEMENT, default_channels, turn_of
from neo_decoders.exceptions import InputError
from neo_decoders.io.nwb.series import Catalogue, LoadedSeries, sampling_rate
from neo_decoders.io.options import Names, as_sources
from neo_decoders.messages import listing, spell
from neo_decoders.notes import note, warn

# Limits on series that nobody asked for. They were chosen by hand, to keep tracking and sensors but
# not neural data: 240 MB from a path, and 16 MB from an open file, which may be streamed.
_SPARE_COLUMNS = 8
_SPARE_VALUES, _SPARE_VALUES_IF_OPEN = 30_000_000, 2_000_000
_VOLTAGE_RATE = 5000  # Hz

_FOLLOWS = 0.5  # by hand: the correlation from which velocity is taken for the slope of position
_FEWEST_SAMPLES = 20  # fewer give too noisy a slope

_OTHER = {"position": "velocity", "velocity": "position"}
_NOT_POSITION = re.compile("vel|acc|speed")
_OTHER_COLUMNS = {
    "position": re.compile("vel|velocity|v[xyz]|speed|acc|accel|acceleration"),
    "velocity": re.compile("pos|position|speed|acc|accel|acceleration"),
}
_AXIS = re.compile(r"(^|[\W_])[xyzXYZ]$|(?<=[a-z])[XYZ]$|^[xyzXYZ][\W_]")


class Signals(NamedTuple):
    """Series by the name that each gets: the movement, other variables, and those not asked for."""

    movement: dict[str, LoadedSeries]
    variables: dict[str, LoadedSeries]
    spare: dict[str, LoadedSeries]

    def as_series(self) -> list[Series]:
        """All of them, for the assembler. Movement's axes are x and y, whatever their names."""
        return [
            *(each.as_series(name, named_axes=False) for name, each in self.movement.items()),
            *(each.as_series(name) for name, each in self.variables.items()),
            *(each.as_series(name, spare=True) for name, each in self.spare.items()),
        ]


def load_signals(
    catalogue: Catalogue,
    position: Names | None,
    velocity: Names | None,
    behaviour: Any,
    binned: dict[str, LoadedSeries],
    is_path: bool,
) -> Signals:
    """The series that the options of `read_nwb` ask for, and the spare ones."""
    sources, task = as_sources(behaviour), catalogue.bins and catalogue.bins.task
    if task and task.name == "M1" and not (position or velocity or sources):
        sources = {"emg": task.series}
        message = f"{task.series} was read as the variable emg, which FALCON's M1 decodes."
        note("guessed", "behaviour_series", message, [task.series])
    variables = {name: _variable(catalogue, name, source) for name, source in sources.items()}
    named = (name for source in sources.values() for name in catalogue.expand(source, "behaviour"))
    movement = _load_movement(catalogue, position, velocity, set(map(catalogue.find, named)))
    used = {series.name for each in (movement, variables, binned) for series in each.values()}
    return Signals(movement, variables, _spare_series(catalogue, used, {*variables}, is_path))


def _variable(catalogue: Catalogue, name: str, source: Names) -> LoadedSeries:
    """A series that does not name its columns leaves that to the variable."""
    series = catalogue.load(source, name)
    numbered = tuple(map(str, range(len(series.columns))))
    is_unnamed = series.columns == numbered or (len(numbered) == 1 and "/" not in series.name)
    return replace(series, columns=default_channels(name, len(numbered))) if is_unnamed else series


def _spare_series(
    catalogue: Catalogue, used: set[str], names_taken: set[str], is_path: bool
) -> dict[str, LoadedSeries]:
    """Other narrow series, under their own names, so that `bin_block` can choose among them.

    An open file may be streamed, so less is taken from it, and nothing as fast as raw voltage.
    """
    found, budget = {}, _SPARE_VALUES if is_path else _SPARE_VALUES_IF_OPEN
    for path in sorted(catalogue.parts, key=catalogue.size):
        name, stored = catalogue.short_name(path), catalogue.parts[path][0]
        fits = catalogue.width(path) <= _SPARE_COLUMNS and catalogue.size(path) <= budget
        if not fits or name in used or catalogue.is_column(path) or hasattr(stored, "electrodes"):
            continue
        if is_path or not sampling_rate(stored) >= _VOLTAGE_RATE:
            budget -= catalogue.size(path)
            is_taken = name in (*MOVEMENT, "counts", *names_taken)
            try:
                found[path if is_taken else name] = catalogue.load(path, "signals")
            except ValueError as fault:  # in what nobody asked for, it is no reason to stop
                note("left out", "faulty_series", f"{name} was not loaded. {fault}", [name])
    return found


# Position and velocity


def _load_movement(
    catalogue: Catalogue, position: Names | None, velocity: Names | None, taken: set[str | None]
) -> dict[str, LoadedSeries]:
    """Position and velocity by role. `taken` has the paths of series that are other variables.

    One that is not named is the other's partner (``hand_vel`` for ``hand_pos``) or is left out.
    """
    given = {"position": position, "velocity": velocity}
    named = {role: names for role, names in given.items() if names is not None}
    named = named or _default_movement(catalogue, taken)
    named = {role: names for role, names in named.items() if not _is_none(catalogue, names)}
    found = {role: catalogue.load(names, role) for role, names in named.items()}
    if len(found) == 1:
        [(role, series)] = found.items()
        partner = None if given[_OTHER[role]] else _partner(catalogue, named[role], role)
        if partner is not None and partner.values.shape[1] == series.values.shape[1]:
            found[_OTHER[role]] = partner
    if len(found) == 2:
        _check_columns(found["position"], found["velocity"])
    for role, series in found.items():
        if given[role] is None:
            message = f"{series.name} was read as the {role}. Name another with {spell(role)}."
            note("guessed", "behaviour_series", message, [series.name])
    return _per_second(catalogue, found)


def _is_none(catalogue: Catalogue, names: Names) -> bool:
    """The word ``none`` turns the default off."""
    return isinstance(names, str) and names == "none" and not catalogue.holds(names)


def _partner(catalogue: Catalogue, names: Names, role: str) -> LoadedSeries | None:
    """The only series of the other role that tracks the same thing."""
    listed = [names] if isinstance(names, str) else list(names)
    paths = [catalogue.find(name) or name for name in listed]
    own = [each.subject for each in trackings_of(catalogue, role) if each.names == paths]
    found = [each for each in trackings_of(catalogue, _OTHER[role]) if [each.subject] == own]
    return catalogue.load(found[0].names, _OTHER[role]) if len(found) == 1 else None


def _check_columns(position: LoadedSeries, velocity: LoadedSeries) -> None:
    if position.values.shape[1] != velocity.values.shape[1]:
        example = spell("position", f"{position.name}/{position.columns[0]}")
        raise InputError(
            f"{spell('position', position.name)} has {position.values.shape[1]} columns, but "
            f"{spell('velocity', velocity.name)} has {velocity.values.shape[1]}. Name only one of "
            f"them, or pick columns, as in {example}.",
            option="velocity",
            subjects=[position.name, velocity.name],
        )


def _per_second(catalogue: Catalogue, found: dict[str, LoadedSeries]) -> dict[str, LoadedSeries]:
    """With units. A velocity that is stored per sample, as FALCON's is, is made per second."""
    movement = _with_units(found)
    if "velocity" not in found or _is_per_second(found["velocity"]):
        return movement
    velocity, step = movement["velocity"], movement["velocity"].interval
    ratio = _slope_ratio(movement["position"], velocity) if "position" in found else None
    if ratio is None:
        per_sample = catalogue.bins is not None and catalogue.bins.task.series == velocity.name
    else:  # the ratio is near the sampling rate, and too far from 1 to be due to smoothing
        per_sample = 0.5 < ratio * step < 2 and ratio > 3
    reading = "per second"
    if per_sample:
        reading = f"per sample, and divided by {step:g} s"
        movement["velocity"] = replace(
            velocity, values=velocity.values / step, conversion=velocity.conversion / step
        )
    message = f"The unit of {velocity.name} names no time, so it was read as {reading}."
    note("mended" if per_sample else "guessed", "velocity_unit", message, [velocity.name])
    return movement


def _slope_ratio(position: LoadedSeries, velocity: LoadedSeries) -> float | None:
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


def _with_units(found: dict[str, LoadedSeries]) -> dict[str, LoadedSeries]:
    """A series without a known unit takes the other's. A velocity in "cm" is in cm/s."""
    lengths = {}
    for role, series in found.items():
        if _is_per_second(series):
            if role == "position":
                raise InputError(
                    f"{spell('position', series.name)} is in {unit_name(series.unit)}. Pass it as "
                    f"{spell('velocity')}, or name another series.",
                    option="position",
                    subjects=[series.name],
                )
            lengths[role] = series.unit * pq.s
        elif series.unit is not None and _is_position_unit(series.unit):
            lengths[role] = series.unit
    shared = next(iter(lengths.values()), pq.dimensionless)
    per, movement = {"position": 1, "velocity": pq.s}, {}
    for role, series in found.items():
        movement[role] = replace(series, unit=lengths.get(role, shared) / per[role])
        if role not in lengths and (lengths or series.unit is not None):
            unit = unit_name(movement[role].unit)
            message = f"{series.name} states no unit that a {role} has, and was read as {unit}."
            note("guessed", "length_unit", message, [series.name])
    return movement


def _is_position_unit(unit: pq.Quantity) -> bool:
    """A length, an angle, or the volts of a sensor."""
    return convertible(unit, pq.m) or convertible(unit, pq.V) or turn_of(unit) is not None


def _is_per_second(series: LoadedSeries) -> bool:
    return series.unit is not None and _is_position_unit(series.unit * pq.s)


# Finding the movement by name, when the user has not said which it is


class Tracking(NamedTuple):
    """What is tracked, such as ``"hand"``, and the series or columns that hold it."""

    subject: str
    names: list[str]


def trackings_of(catalogue: Catalogue, role: str) -> list[Tracking]:
    """All that may be position, or velocity. Series such as ``hand_x`` and ``hand_y`` are one."""
    found, axes = [], defaultdict(list)
    for path in catalogue.parts:
        folder, _, name = path.rpartition("/")
        subject = None if catalogue.is_column(path) else _subject(catalogue, path, role)
        if subject is None:
            continue
        if catalogue.width(path) == 1 and _AXIS.search(name):
            axes[folder, subject].append(path)
        elif names := _moving_columns(catalogue, path, role):
            found.append(Tracking(subject, names))
    return found + [Tracking(subject, sorted(paths)) for (_, subject), paths in axes.items()]


def is_of_eyes_or_targets(catalogue: Catalogue, path: str) -> bool:
    """Whether a series is something that the subject looked with or at, going by its place."""
    containers = map(catalogue.parts[path][0].get_ancestor, ("EyeTracking", "PupilTracking"))
    own = "/".join(path.lower().split("/")[-2:])
    is_named = hints_at(path, "eyes") or hints_at(own, "targets") or "decoded" in own
    return is_named or any(each is not None for each in containers)


def _default_movement(catalogue: Catalogue, taken: set[str | None]) -> dict[str, Names]:
    """The position, or else the velocity, of the first of the `EFFECTORS` or of the only thing.

    A series that is named after its role alone comes before all. Those that are `taken` for
    something else are passed over.
    """
    for role in MOVEMENT:
        found = [each for each in trackings_of(catalogue, role) if taken.isdisjoint(each.names)]
        ranked = ([each for each in found if each.subject == best] for best in ("", *EFFECTORS))
        found = next(filter(None, ranked), found)
        if len(found) == 1:
            return {role: found[0].names}
        if found:
            warn(
                "left out",
                "ambiguous_movement",
                f"The {role} could be any of {listing(_describe(catalogue, e) for e in found)}, "
                f"so none was chosen. Name one with {spell(role)}.",
                [catalogue.short_name(name) for each in found for name in each.names],
            )
            break
    return {}


def _describe(catalogue: Catalogue, tracking: Tracking) -> str:
    known = (catalogue.describe(n) if n in catalogue.parts else n for n in tracking.names)
    return " and ".join(known)


def _subject(catalogue: Catalogue, path: str, role: str) -> str | None:
    """What a series tracks (``"hand"`` for ``hand_pos``), or None if it is not of this role."""
    *_, container, name = (plain(_AXIS.sub("", each)) for each in path.split("/"))
    name = container if name in ("", "spatialseries", "timeseries") else name
    stored = catalogue.parts[path]
    if (
        stored[0].get_ancestor("CompassDirection") is not None
        or is_of_eyes_or_targets(catalogue, path)
        or _is_no_movement(f"{container} {name}")
    ):
        return None
    if named := match_series(name, role):
        return named[1]
    spatial = all(each.neurodata_type == "SpatialSeries" for each in stored)
    return name if role == "position" and spatial and not _NOT_POSITION.search(name) else None


def _is_no_movement(name: str) -> bool:
    others = any(hints_at(name, role) for role in ("eyes", "targets", "joints"))
    return others or re.search("decoded|muscle|direction", name.lower()) is not None


def _moving_columns(catalogue: Catalogue, path: str, role: str) -> list[str]:
    """A series, less its columns of eyes, targets and the like, or of a cursor beside the hand."""
    columns = catalogue.columns(path)
    kept = [
        column
        for column in columns
        if not (_is_no_movement(column) or any(map(_OTHER_COLUMNS[role].fullmatch, _words(column))))
    ]
    if any("hand" in _words(column) for column in kept):
        kept = [column for column in kept if "cursor" not in _words(column)]
    return [path] if len(columns) in (1, len(kept)) else [f"{path}/{column}" for column in kept]


def _words(name: str) -> list[str]:
    """``hand_x`` and ``handX`` are both hand and x."""
    return [word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+", name)]
