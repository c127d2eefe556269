"""Which analog channels of a recording hold behaviour or raw voltage, going by its summary."""

import re

from neo_decoders.data.variables import MOVEMENT
from neo_decoders.loading.guessing.behaviour import word_for
from neo_decoders.loading.guessing.series import UNKNOWN, Guess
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
        if (word := word_for(name)) not in (None, *MOVEMENT) and not _matching([name], "eye|targ"):
            by_word.setdefault(str(word), []).append(name)
    pairs = [f"{word}={','.join(own)}" for word, own in by_word.items()]
    return {"behaviour": ",".join(pairs)} if pairs else {}


def _matching(names: list[str], pattern: str) -> list[str]:
    return [name for name in names if re.search(pattern, name.lower())]
