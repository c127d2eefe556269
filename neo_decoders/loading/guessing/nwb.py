"""Which series of an NWB file hold the neural data and the behaviour, if it has no default."""

import re

import quantities as pq

from neo_decoders.data.units import convertible
from neo_decoders.data.variables import MOVEMENT, turn_of
from neo_decoders.io.nwb.survey import Glimpse, Survey
from neo_decoders.loading.guessing.behaviour import word_for
from neo_decoders.loading.guessing.neural import best_binned, kind_of
from neo_decoders.loading.guessing.series import Guess, Series, called, is_whole, label_of
from neo_decoders.loading.guessing.signals import RAW_RATE

_MOST_UNNAMED = 3


def neural_series(found: Survey) -> Guess:
    """Binned activity, or else raw voltage, for a file in which no units were found."""
    slow = {each.name: each for each in found.series if not each.rate >= RAW_RATE}
    series = [Series(name, label_of(name), [each.first_rows]) for name, each in slow.items()]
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
        if (word := _word_for(each)) not in (None, *MOVEMENT):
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
    whole = [name for name in widths if word_for(name) == "position" and widths[name] in (2, 3)]
    return whole + [",".join(axes)] * (len(axes) == 2)


def _word_for(series: Glimpse) -> str | None:
    """By its name, its container's, or its unit."""
    *_, container, name = series.path.split("/")
    is_angle = series.unit is not None and turn_of(series.unit) is not None
    return word_for(name) or word_for(container) or ("angle" if is_angle else None)
