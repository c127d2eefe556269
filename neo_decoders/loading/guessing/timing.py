"""Which arrays hold the times of the rows, in what unit, and which hold trials and targets."""

import re
from typing import Any

import numpy as np

from neo_decoders.data.assembly.timing import WHOLE_TICK
from neo_decoders.data.clocks import usual_step
from neo_decoders.data.roles import (
    ROLES,
)
from neo_decoders.io.variables.indexing import constant, is_cell, is_numeric
from neo_decoders.io.variables.spikes import LONGEST_INTERVAL
from neo_decoders.loading.guessing.series import (
    UNKNOWN,
    Candidate,
    Guess,
    called,
    is_clock,
    is_whole,
)

_RATE = ROLES["sampling_rate"].hint
_SLOWEST_IN_MS = 250
"""Times that are further apart than this are more likely ticks of a clock than milliseconds."""

_TICKS = {"s": 1, "ms": 1e3, "20kHz": 2e4, "30kHz": 3e4, "40kHz": 4e4, "us": 1e6}


def times_of(everything: list[Candidate], rows: Candidate) -> Candidate | None:
    """A vector with the time of each of `rows`, or with the edges of their bins."""
    edges = tuple(length + 1 for length in rows.lengths)
    clocks = [
        each
        for each in everything
        if each.lengths in (rows.lengths, edges) and each.name != rows.name and is_clock(each)
    ]
    named = (each for each in clocks if each.is_called(ROLES["times"].hint, "spik|spk"))
    return next(named, None) or next(filter(_are_even_seconds, clocks), None)


def _are_even_seconds(clock: Candidate) -> bool:
    """Whether nearly all steps are alike, and short: under any name, those are times."""
    steps = np.diff(max(clock.pieces, key=len)[:, 0].astype(float))
    usual = np.median(steps)
    return bool(0 < usual <= WHOLE_TICK and np.mean(np.abs(steps / usual - 1) < 0.1) > 0.9)


def stated_width(leaves: dict[str, Any]) -> str:
    """The width of the bins in a variable named for it: below 1 in seconds, else in ms."""
    for name in called(leaves, ROLES["bin_size"].hint):
        if isinstance(width := constant(leaves[name]), float) and 0 < width <= 1000:
            return f"{width * 1000 if width < 1 else width:g}ms"
    return UNKNOWN


def stated_rate(leaves: dict[str, Any], rows: Candidate) -> str:
    """The rate of `rows` in the one variable named for it, unless it is that of raw voltage."""
    label = re.escape(rows.label)
    own = called(leaves, f"^({label}_?({_RATE}|rate)|{_RATE}_?{label})$")
    rates = [constant(leaves[name]) for name in own or called(leaves, f"^{_RATE}$")]
    is_plain = len(rates) == 1 and isinstance(rates[0], float) and 1 <= rates[0] <= 5000
    return f"{rates[0]:g}Hz" if is_plain else UNKNOWN


def time_unit(times: Candidate | None) -> str:
    """The unit of a clock. Steps of exactly 1 may count frames, so their unit is unknown."""
    if times is None:
        return "s"
    step = usual_step([piece[:, 0].astype(float) for piece in times.pieces])
    if not step > WHOLE_TICK:
        return "s"
    return "ms" if times.is_called("ms$|msec") or 1 < step <= _SLOWEST_IN_MS else UNKNOWN


def spike_time_unit(trains: list[np.ndarray], times: Candidate | None, unit: str) -> str:
    """The unit in which the spikes end with the behaviour, whose `times` are in `unit`."""
    trains = [np.ravel(train).astype(float) for train in trains]
    if times is not None and unit in _TICKS:
        last = max(np.fmax.reduce(train, initial=0) for train in trains)
        end = max(float(piece.max(initial=0)) for piece in times.pieces) / _TICKS[unit]
        for name, ticks in _TICKS.items():
            if abs(last / ticks - end) < 0.15 * end:
                return name
    return UNKNOWN if usual_step(trains) > LONGEST_INTERVAL else "s"


def trials_and_targets(leaves: dict[str, Any], binned: Candidate | None, counts_from: int) -> Guess:
    """Trials that are listed by their starts, and a target for each of those or of the cells."""
    found: Guess = {}
    n_trials = 0 if binned is None else len(binned.pieces)
    for name in called(leaves, ROLES["trials"].hint) if n_trials < 2 else []:
        edges = leaves[name]
        if not is_numeric(edges) or edges.shape[1:] not in ((), (2,)) or edges.size < 2:
            continue
        starts = edges.reshape(len(edges), -1)[:, 0]
        if (starts[1:] > starts[:-1]).all():
            found, n_trials = {"trials": name}, len(starts)
            n_bins = 0 if binned is None else binned.lengths[0]
            if is_whole(edges) and n_bins / 5 < starts[-1] <= n_bins:
                found["first_bin"] = str(counts_from if starts[0] else 0)
            elif is_whole(edges) and starts[-1] <= n_bins:
                found["time_unit"] = "s"  # too early for bins, though they are whole
            break
    for name in called(leaves, ROLES["targets"].hint, but="radius|size") if n_trials > 1 else []:
        if (part := _places(leaves[name], n_trials)) is not None:
            return found | {"targets": name + part}
    return found


def _places(value: Any, n_trials: int) -> str | None:
    """The index that leaves a place for each trial, without an axis that never changes."""
    if is_cell(value):
        sizes = {np.size(item) for item in value.flat} - {0}
        return "" if value.size == n_trials and sizes in ({2}, {3}) else None
    if not is_numeric(value) or value.ndim != 2 or n_trials not in value.shape:
        return None
    across = value.shape[0] != n_trials
    axes = value if across else value.T
    if len(axes) < 3 or (len(axes) == 3 and np.ptp(axes[2]) > 0):
        return ""
    return "[0:2]" if across else "[:,0:2]"
