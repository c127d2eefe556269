"""Which analog channels or NWB series of a recording hold its neural data and its behaviour."""

import re

import quantities as pq

from neo_decoders.data.roles import (
    behaviour_role,
)
from neo_decoders.data.units import convertible
from neo_decoders.data.variables import MOVEMENT, turn_of
from neo_decoders.io.nwb.survey import Glimpse, Survey
from neo_decoders.loading.guessing.neural import best_binned, kind_of
from neo_decoders.loading.guessing.series import (
    UNKNOWN,
    Candidate,
    Guess,
    called,
    is_whole,
    label_of,
)
from neo_decoders.loading.summary import Record

RAW_RATE = 10_000
"""Channels that are sampled at this many hertz or more hold raw voltage."""


def raw_voltage(summary: Record) -> Guess:
    """Threshold crossings, if any channel is fast enough."""
    channels = [*summary["signals"], *summary["unloaded_channels"]]
    is_raw = any((channel["rate"] or 0) >= RAW_RATE for channel in channels)
    return {"voltage": "crossings"} if is_raw else {}


def behaviour_among(summary: Record) -> Guess:
    """Whole signals, then channels, that are named as behaviour; failing that, analog inputs."""
    whole = [s["name"] for s in summary["signals"] if len(s["channels"]) in (2, 3)]
    if likely := _matching(whole, "^(?!.*(eye|targ)).*(pos|hand|cursor|joy)"):
        return {"position": likely[0]}
    names = [name for s in summary["signals"] for name in s["channels"] or [s["name"]]]
    names += [channel["name"] for channel in summary["unloaded_channels"]]
    others = _other_variables([signal["name"] for signal in summary["signals"]])
    others = others or _other_variables(names)
    likely = _matching(names, "^(?!.*(eye|targ|force|emg)).*(pos|hand|cursor|joy|(^|[^a-z])[xy]$)")
    likely = likely or ([] if others else _matching(names, "^ainp|^analog|^ai|^ad"))
    return ({"position": ",".join(likely[:2]), "scale": UNKNOWN} if likely else {}) | others


def _other_variables(names: list[str]) -> Guess:
    by_word: dict[str, list[str]] = {}
    for name in names:
        if (word := behaviour_role(name)) not in (None, *MOVEMENT) and not _matching(
            [name], "eye|targ"
        ):
            by_word.setdefault(str(word), []).append(name)
    pairs = [f"{word}={','.join(own)}" for word, own in by_word.items()]
    return {"behaviour": ",".join(pairs)} if pairs else {}


def _matching(names: list[str], pattern: str) -> list[str]:
    return [name for name in names if re.search(pattern, name.lower())]


_MOST_UNNAMED = 3  # channels that are offered as behaviour without a telling name; by hand


def neural_series(found: Survey) -> Guess:
    """Binned activity, or else raw voltage, for a file in which no units were found."""
    slow = {each.name: each for each in found.series if not each.rate >= RAW_RATE}
    series = [Candidate(name, label_of(name), [each.first_rows]) for name, each in slow.items()]
    other = [each for each in series if not slow[each.name].is_electrical]
    if binned := best_binned(series, named=True) or best_binned(other, named=False):
        unit = slow[binned.name].unit
        is_rate = unit is not None and convertible(unit, pq.Hz)
        return {"rates" if is_rate else kind_of(binned): binned.name}
    is_raw = any(each.is_electrical and each.rate >= RAW_RATE for each in found.series)
    return {"voltage": "crossings"} if is_raw else {}


def behaviour_series(found: Survey, neural: Guess) -> Guess:
    """The first position; else all that is named as behaviour; else whatever varies."""
    others = [e for e in found.series if not e.is_electrical and e.name not in neural.values()]
    if positions := found.positions or _positions(others):
        return {"position": positions[0]}
    named: dict[str, str] = {}
    for each in others:
        if (word := _role_of_series(each)) not in (None, *MOVEMENT):
            named.setdefault(str(word), each.name)
    varying = [each.name for each in others if not is_whole(each.first_rows)]
    if not named and len(varying) <= _MOST_UNNAMED:
        named = {re.sub(r"\W+", "_", name.lower()): name for name in varying}
    pairs = [f"{name}={source}" for name, source in named.items()]
    return {"behaviour": ",".join(pairs)} if pairs else {}


def _positions(series: list[Glimpse]) -> list[str]:
    """The sources of plain series that are named as a position, or as its two axes."""
    widths = {each.name: each.first_rows.shape[1] for each in series}
    axes = sorted(called((name for name in widths if widths[name] == 1), "(^|[^a-z])[xy]$"))
    whole = [
        name for name in widths if behaviour_role(name) == "position" and widths[name] in (2, 3)
    ]
    return whole + [",".join(axes)] * (len(axes) == 2)


def _role_of_series(series: Glimpse) -> str | None:
    """By its name, its container's, or its unit."""
    *_, container, name = series.path.split("/")
    is_angle = series.unit is not None and turn_of(series.unit) is not None
    return behaviour_role(name) or behaviour_role(container) or ("angle" if is_angle else None)
