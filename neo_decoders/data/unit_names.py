"""Units as people spell them in headers, attributes and options."""

import re

import quantities as pq

from neo_decoders.data.units import parse_unit, unit_name

_SPELLINGS = {
    "s": r"s|secs?|seconds?",
    "ms": r"ms|msecs?|milliseconds?",
    "us": r"[uµμ]s|[uµμ]secs?|microseconds?",
    "min": r"min|minutes?",
    "m": r"m|met(er|re)s?",
    "cm": r"cm|centimet(er|re)s?",
    "mm": r"mm|millimet(er|re)s?",
    "V": r"v|volts?",
    "mV": r"mv|millivolts?",
    "uV": r"[uµμ]v|microvolts?",
    "N": r"newtons?",
    "N*m": r"(?-i:N)[ .·-]?m|newton[ -]?met(er|re)s?",
    "mN": r"millinewtons?",
    "kN": r"kilonewtons?",
    "mN*m": r"(?-i:mN)[ .·-]?m",
    "rad": r"rads?|radians?",
    "deg": r"degs?|degrees?|°",
    "Hz": r"hz|hertz",
    "kHz": r"khz",
    "1": r"spikes?|spks?|sp|counts?",
}


def spelt_unit(text: str) -> pq.Quantity:
    """The unit in text such as ``cm/sec``, ``MS``, ``metres per second``, ``°`` or ``µV²``."""
    parts = re.split(r"/|[ _]per[ _]", text.replace("²", "^2"), flags=re.IGNORECASE)
    return parse_unit("/".join(map(_factor, parts)))


def known_unit(text: str) -> pq.Quantity | None:
    """`spelt_unit`, or None for no unit, an arbitrary one, or one such as pixels."""
    try:
        unit = None if text.strip().lower() in ("au", "a.u.", "n/a") else spelt_unit(text)
    except ValueError:
        return None
    return None if unit is None or unit_name(unit) == "dimensionless" else unit


def _factor(text: str) -> str:
    base, *power = re.split(r"(\^|\*\*)", text, maxsplit=1)
    spelt = (u for u, words in _SPELLINGS.items() if re.fullmatch(words, base.strip(), re.I))
    return "".join([next(spelt, base.strip()), *power])
