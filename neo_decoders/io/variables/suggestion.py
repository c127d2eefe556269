"""Guessing from names and shapes which variable is what. A guess is shown, never acted on."""

import re
from typing import Any

import numpy as np

from neo_decoders.io.variables.selection import as_cell, constant, is_cell, is_numeric

UNKNOWN = "?"
"""Stands for a value that only the user can know."""


def suggest_options(leaves: dict[str, Any], counts_from: int) -> dict[str, str]:
    """Options for `read`, as text, for a file with these arrays."""
    arrays = {name: pieces for name, value in leaves.items() if (pieces := _pieces(value))}
    options = _spike_matrix(leaves) or _counts(arrays) or _spikes(leaves)
    options |= _unit_ids(arrays, leaves, options) | _kinematics(arrays, leaves)
    if not options:
        return {}
    options |= _clock(arrays, options)
    if "position" in options or "velocity" in options:
        options["length_unit"] = UNKNOWN
    return _by_trial(arrays, options) | _trials(arrays, options, counts_from)


Arrays = dict[str, list[np.ndarray]]


def _pieces(value: Any) -> list[np.ndarray]:
    pieces = list(value.flat) if is_cell(value) else [value]
    return [piece for piece in pieces if piece.size] if all(map(is_numeric, pieces)) else []


def _called(names: Any, pattern: str, but: str = "$^") -> list[str]:
    ends = {name: name.rsplit(".", 1)[-1].lower() for name in names}
    return [
        name for name, end in ends.items() if re.search(pattern, end) and not re.search(but, end)
    ]


def _whole(values: np.ndarray) -> bool:
    sample = values[:2000].astype(float)
    with np.errstate(invalid="ignore"):
        return bool((np.isnan(sample) | ((sample >= 0) & (sample % 1 == 0))).all())


def _rising(values: Any) -> bool:
    return is_numeric(values) and values.ndim == 1 and bool((values[1:] >= values[:-1]).all())


def _counts(arrays: Arrays) -> dict[str, str]:
    matrices = [name for name, pieces in arrays.items() if pieces[0].ndim in (2, 3)]
    likely = _called(matrices, "spik|spk|count|rate|neur|unit|^fr$", but="time|wave") or [
        name for name in matrices if min(arrays[name][0].shape) > 4 and _whole(arrays[name][0])
    ]
    if not likely:
        return {}
    name = max(likely, key=lambda name: sum(piece.size for piece in arrays[name]))
    return {"counts": name}


def _spike_matrix(leaves: dict[str, Any]) -> dict[str, str]:
    """A row a spike, with its unit and its time; or a row a unit, filled up with NaN."""
    for name in _called(leaves, "^sp(ike|k)s?_?(t|times?|ts)?$"):
        value = leaves[name]
        if not is_numeric(value) or value.ndim != 2 or _whole(value):
            continue
        whole = [_whole(column) for column in value.T[:3]]
        if whole in ([True, False], [False, True]):
            times = whole.index(False)
            return {"spikes": f"{name}[:,{times}]", "unit_ids": f"{name}[:,{1 - times}]"}
        if _called([name], "t"):
            return {"spikes": name}
    return {}


def _spikes(leaves: dict[str, Any]) -> dict[str, str]:
    for name, value in leaves.items():
        if not is_cell(value) or not value.size:
            continue
        trains = value.flat[0].flat if is_cell(value.flat[0]) else value.flat
        if are_trains(trains) and _called([name], "spik|spk|unit|neur|^ts$|stamp|times"):
            return {"spikes": name + "(:)" * (value.ndim == 2 and _is_continuous(leaves))}
        if value.ndim == 2:
            top = int(all(isinstance(item, str) for item in value[0]))
            for column in range(value.shape[1]):
                if are_trains(value[top:, column]):
                    return {"spikes": f"{name}[{top or ''}:,{column}]"}
    vectors = [name for name, value in leaves.items() if is_numeric(value) and value.ndim == 1]
    for times in _called(vectors, "sp(ike|k).*t|^spikes$|^st$", but="unit|clu|count"):
        for ids in _called(vectors, "unit|clu|neuron|chan|id"):
            if ids != times and len(leaves[ids]) == len(leaves[times]):
                return {"spikes": times, "unit_ids": ids}
    return {}


def _is_continuous(leaves: dict[str, Any]) -> bool:
    """Whether behaviour is one array, so that a table of cells is channels by units, not trials."""
    return any(is_numeric(leaves[name]) for name in _called(leaves, "pos|vel|kin", but="targ"))


def _unit_ids(arrays: Arrays, leaves: dict[str, Any], options: dict[str, str]) -> dict[str, str]:
    sides = _sides(arrays, options.get("counts", "")) or np.shape(
        leaves.get(options.get("spikes", ""), ())
    )
    names = _called(leaves, "^(unit|neuron|cell|cluster)_?(id|name|label)s?$")
    fitting = [name for name in names if np.shape(leaves[name]) in [(side,) for side in sides]]
    return {"unit_ids": fitting[0]} if fitting and "unit_ids" not in options else {}


def _by_trial(arrays: Arrays, options: dict[str, str]) -> dict[str, str]:
    """A star on the axis of trials in 3-D arrays: the first or last, where they agree in length."""
    cubes = {key: arrays[name][0].shape for key, name in options.items() if name in arrays}
    cubes = {key: shape for key, shape in cubes.items() if len(shape) == 3}
    first = len(cubes) > 1 and len({shape[0] for shape in cubes.values()}) == 1
    last = len(cubes) > 1 and len({shape[-1] for shape in cubes.values()}) == 1
    if first == last:
        return options
    return options | {key: options[key] + ("[*,:,:]" if first else "[:,:,*]") for key in cubes}


def are_trains(items: Any) -> bool:
    """Whether all are vectors that never fall, and some have more than one number."""
    long = [item for item in items if not is_numeric(item) or item.size > 1]
    return bool(long) and all(map(_rising, long))


def _kinematics(arrays: Arrays, leaves: dict[str, Any]) -> dict[str, str]:
    matrices = [name for name, pieces in arrays.items() if pieces[0].ndim in (2, 3)]
    options = {}
    for option, pattern, but in (
        ("position", "pos|kin|cursor|hand|^xy", "vel|acc|targ"),
        ("velocity", "vel", "targ"),
    ):
        if names := _called(matrices, pattern, but + "|cov|std"):
            options[option] = names[0] + _moving_axes(arrays[names[0]], leaves[names[0]])
    vectors = [name for name, pieces in arrays.items() if pieces[0].ndim == 1]
    pair = [_called(vectors, f"^{axis}($|_|pos)|(_|pos){axis}$", "vel|targ") for axis in "xy"]
    if "position" not in options and all(pair):
        options["position"] = f"{pair[0][0]},{pair[1][0]}"
    return options


def _moving_axes(pieces: list[np.ndarray], value: Any) -> str:
    """The index of x and y, if there are more than three dimensions or the third never moves."""
    first = max(pieces, key=np.size)
    if first.ndim != 2:
        return ""
    across = first.shape[0] < first.shape[1]
    rows = first if across else first.T
    if len(rows) < 3 or (len(rows) == 3 and (rows[2] != rows[2, 0]).any()):
        return ""
    return ("[:]" if is_cell(value) else "") + ("[0:2]" if across else "[:,0:2]")


def _sides(arrays: Arrays, selection: str) -> tuple[int, ...]:
    pieces = arrays.get(re.split(r"[\[,]", selection)[0])
    return pieces[0].shape if pieces else ()


def _clock(arrays: Arrays, options: dict[str, str]) -> dict[str, str]:
    rows = options.get("counts") or options.get("position") or options.get("velocity")
    if rows is None:
        return {}
    for name in _called(arrays, "time|^t($|_|s$)|_t$", but="spik|spk"):
        if _rising(arrays[name][0]) and len(arrays[name][0]) in _sides(arrays, rows):
            return {"times": name}
    if "counts" not in options:
        return {"sampling_rate": UNKNOWN}
    for name in _called(arrays, "^(bin_?(size|width)(_?m?s)?|dt|time_?base)$"):
        if isinstance(width := constant(as_cell(arrays[name])), float) and 0 < width <= 1000:
            return {"bin_size": f"{width * 1000 if width < 1 else width:g}ms"}
    return {"bin_size": UNKNOWN}


def _trials(arrays: Arrays, options: dict[str, str], counts_from: int) -> dict[str, str]:
    found: dict[str, str] = {}
    n_trials = len(arrays.get(options.get("counts", ""), []))
    for name in _called(arrays, "start|trials$|onset") if n_trials < 2 else []:
        edges = arrays[name][0]
        starts = edges[:, 0] if edges.ndim == 2 and edges.shape[1] == 2 else edges
        if _rising(starts) and len(np.unique(starts)) == len(starts) > 1:
            found, n_trials = {"trials": name}, len(starts)
            if "counts" in options and _whole(edges):
                found["first_bin"] = str(counts_from)
            break
    for name in _called(arrays, "targ|goal", but="radius|size") if n_trials > 1 else []:
        pieces = arrays[name]
        if len(pieces) == n_trials and pieces[0].size in (2, 3):
            return found | {"targets": name}
        if pieces[0].ndim == 2 and n_trials in pieces[0].shape:
            return found | {"targets": name + _moving_axes(pieces, pieces[0])}
    return found
