"""Which arrays hold position, velocity and other things to decode."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from neo_decoders.data.roles import (
    BEHAVIOUR_ROLES,
    behaviour_role,
)
from neo_decoders.data.variables import unit_of_angle
from neo_decoders.io.options import short_name
from neo_decoders.loading.guessing.series import (
    UNKNOWN,
    Candidate,
    Guess,
    is_clock,
    is_whole,
    split_times,
)

_NOT_BEHAVIOUR = "targ|tgt|goal|acc|pref|label|guide|names?$|time"

# These thresholds were set by hand. A wrong guess costs little, since it is only offered.
_SPEED_ERROR = 0.2  # of the mean speed, by which a third column may miss the norm of the first two
_LIKE_DERIVATIVE = 0.6  # the correlation of a stored velocity with the differences of position


@dataclass
class Behaviour:
    """The series to decode by their names, and the column of times that one of them held."""

    series: dict[str, Candidate] = field(default_factory=dict)
    times: Candidate | None = None

    def options(self) -> Guess:
        """Their sources, and the units that the values tell."""
        others = dict(self.series)
        options: Guess = {n: others.pop(n).source for n in ("position", "velocity") if n in others}
        if others:
            options["behaviour"] = ",".join(f"{name}={own.source}" for name, own in others.items())
        units = {name: _angle_unit(name, own) for name, own in others.items()}
        if known := [f"{name}={unit}" for name, unit in units.items() if unit]:
            options["unit_of"] = ",".join(known)
        elif others:
            options["unit_of"] = UNKNOWN
        return options


def find_behaviour(everything: list[Candidate], binned: Candidate | None) -> Behaviour:
    """The arrays with a row for each bin; failing those, ones named as behaviour on one clock."""
    others = [each for each in everything if binned is None or each.name != binned.name]
    if binned is not None:
        partners = [own for each in others if (own := each.beside(binned))]
        if (found := _by_name(partners)).series or (found := _unnamed(partners)).series:
            return found
        # An array as long as another recording of the same units belongs to that recording.
        rivals = {each.lengths for each in others if each.width == binned.width}
        others = [each for each in others if each.lengths not in rivals]
    return _by_name([each for each in others if sum(each.lengths) > each.width])


def _by_name(candidates: list[Candidate]) -> Behaviour:
    found = Behaviour()
    candidates = [each for each in candidates if not each.is_called(_NOT_BEHAVIOUR)]
    by_word = {
        word: [each for each in candidates if behaviour_role(each.label) == word]
        for word in ("position", "velocity", *BEHAVIOUR_ROLES)
    }
    by_word["position"] = [each for each in by_word["position"] if each.width > 1] or (
        _x_and_y(candidates) or by_word["position"]
    )
    for word, named in by_word.items():
        first = next(iter(found.series.values()), None)
        fitting = [each for each in named if first is None or each.lengths == first.lengths]
        moving = [each for each in fitting if _varies(each)]
        if moving and not (word == "speed" and first is not None):
            best = max(moving, key=lambda each: (each.is_called("pos"), sum(each.lengths)))
            _add(found, word, best)
    return found


def _x_and_y(candidates: list[Candidate]) -> list[Candidate]:
    """Two vectors, as one series."""
    vectors = [each for each in candidates if each.width == 1 and not each.is_called("vel")]
    xs, ys = (
        [each for each in vectors if each.is_called(f"^{axis}($|_|pos)|(_|pos){axis}$")]
        for axis in "xy"
    )
    return [
        Candidate(
            f"{x.source},{y.source}",
            "position",
            list(map(np.hstack, zip(x.pieces, y.pieces, strict=True))),
        )
        for x in xs
        for y in ys
        if x.lengths == y.lengths
    ][:1]


def _unnamed(partners: list[Candidate]) -> Behaviour:
    """The one that is likeliest to be behaviour, by its values alone."""
    found = Behaviour()
    likely = [
        each
        for each in partners
        if _varies(each)
        and not (is_clock(each) or is_whole(each.sample) or each.is_called(_NOT_BEHAVIOUR))
    ]
    if not likely:
        return found
    best = max(likely, key=lambda each: (1 < each.width <= 6, -each.width))
    values = split_times(best)[1]
    if unit_of_angle(values.sample) is not None:
        _add(found, "angle", best)
    elif values.width in (2, 3) or _n_positions(values):
        _add(found, "position", best)
    else:
        columns = [each for each in likely if not each.axes and each.width == 1]
        for each in columns if 0 < len(columns) <= 3 else [best]:
            _add(found, re.sub(r"\W+", "_", short_name(each.label)), each)
    return found


def _add(found: Behaviour, word: str, series: Candidate) -> None:
    if word not in ("position", "velocity") or series.width > 2:
        series = _without_times(series, found)
    if word == "velocity" and "position" in found.series and _ends_in_speed(series):
        return  # it was derived by someone else, and position gives a velocity too
    if word in ("position", "velocity"):
        series = series.with_columns(0, _n_axes(series))
        if series.width > 3 and series.axes:
            series = replace(series, columns=series.columns or range(series.width))
    found.series[word] = series


def _without_times(series: Candidate, found: Behaviour) -> Candidate:
    times, values = split_times(series)
    found.times = found.times or times
    return values


def _varies(series: Candidate) -> bool:
    whole = np.concatenate(series.pieces)
    return bool((np.fmax.reduce(whole, axis=0) > np.fmin.reduce(whole, axis=0)).any())


def _n_axes(series: Candidate) -> int:
    """How many columns are axes, where the rest are velocity, speed, or an axis that is still."""
    if series.width != 3:
        return _n_positions(series) or min(series.width, 2)
    return 2 if _ends_in_speed(series) or not _varies(series.with_columns(2, 3)) else 3


def _ends_in_speed(series: Candidate) -> bool:
    if series.width != 3:
        return False
    x, y, speed = np.nan_to_num(series.sample).T
    return bool(speed.any() and np.abs(speed - np.hypot(x, y)).mean() < _SPEED_ERROR * speed.mean())


def _n_positions(series: Candidate) -> int:
    """The number of first columns whose rates of change follow them, or 0."""
    for n_axes in range(2, series.width // 2 + 1):
        position, velocity = series.sample[:, :n_axes], series.sample[:, n_axes : 2 * n_axes]
        if seconds_a_row(position, velocity) is not None:
            return n_axes
    return 0


def seconds_a_row(position: np.ndarray, velocity: np.ndarray) -> float | None:
    """The time between rows at which one is the rate of change of the other, if it is at all."""
    n_rows = min(len(position), len(velocity))
    if position.shape[1] != velocity.shape[1] or n_rows < 3:
        return None
    changes, speeds = np.gradient(position[:n_rows], axis=0).ravel(), velocity[:n_rows].ravel()
    known = np.isfinite(changes) & np.isfinite(speeds)
    changes, speeds = changes[known], speeds[known]
    shared, own = changes @ speeds, speeds @ speeds
    return (
        float(shared / own)
        if shared > _LIKE_DERIVATIVE * np.sqrt((changes @ changes) * own)
        else None
    )


def _angle_unit(name: str, series: Candidate) -> str | None:
    """The unit of an angle, by the way that it wraps or else by its range."""
    values = np.concatenate(series.pieces).astype(float)
    if (unit := unit_of_angle(values)) is not None:
        return unit
    largest = np.fmax.reduce(np.abs(values), axis=None)
    if name != "angle" or largest > 361:
        return None
    return "rad" if largest < 6.3 else "deg"
