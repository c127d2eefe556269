"""What a column's header says: its unit, and the usual names for times, units and behaviour."""

import re
from collections.abc import Iterable
from itertools import groupby

import quantities as pq

from neo_decoders.data.units import spelt_unit, unit_name

_BRACKETED = re.compile(r"(.+?)\s*[(\[](?:in )?([^()\[\]]*)[)\]]")
_SUFFIXED = re.compile(
    r"(.+?)(?:[ _./,-]+(?:in[ _])?)"
    r"((?:[cm]?m|px)(?:(?:[ _]per[ _]|[_/])s(?:ec)?)?|[mµμu]?s(?:ecs?)?|(?:milli)?seconds|min)",
    re.IGNORECASE,
)

_SIGNAL_SUFFIX = re.compile(r"(.+?)[ _]+(N|Nm|[mµμu]?V|k?Hz|(?i:deg(?:rees)?|rad(?:ians)?))")

_BODY = "(?:hand|cursor)?"
_ROLES = {
    "time": "t|times?|timestamps?|bin(?:start|time)|binstarttime",
    "spike": "spiketimes?|spiketimestamps?",
    "unit": "(?:unit|neuron|cluster|cell)(?:ids?|number|no|name)?|sortcode",
    "channel": "(?:ch|chan|channel|electrode)(?:id|number|no|name)?",
    "count": "(?:spike)?counts?|n(?:spikes)?|spikes|(?:firing)?rate",
    "trial": "trial(?:id|number|no|index)?",
    "start": "(?:trial|t)?(?:start|onset)(?:time)?",
    "stop": "(?:trial|t)?(?:stop|end)(?:time)?",
    "duration": "(?:trial)?duration",
    "row": "bin|index|row|sample|frame|column1|unnamed0",
    "epoch": "epochs?",
}
for _axis in "xyz":
    _ROLES[_axis] = f"{_BODY}(?:(?:pos|position)?{_axis}|{_axis}(?:pos|position))"
    _ROLES[f"v{_axis}"] = f"{_BODY}(?:(?:v|vel|velocity){_axis}|{_axis}(?:vel|velocity))"
    _ROLES[f"target_{_axis}"] = f"target(?:pos|position)?{_axis}|{_axis}target"

_ONE_UNIT = r"(?:unit|neuron|cell|cluster|ch|chan|channel|elec|electrode|sig|spk|counts?|n|u)?\d\w*"


def plain(name: str) -> str:
    """A name without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold())


def split_unit(header: str) -> tuple[str, pq.Quantity | None]:
    """``x (cm)``, ``x [cm]`` or ``x_cm`` as name and unit. An unknown unit is dimensionless."""
    parts = _BRACKETED.fullmatch(header) or _SUFFIXED.fullmatch(header)
    if parts is None:
        return header, None
    try:
        return parts[1], spelt_unit(re.sub(r"[ _]per[ _]|_", "/", parts[2], flags=re.IGNORECASE))
    except ValueError:
        return parts[1], pq.dimensionless


def split_signal_unit(header: str) -> tuple[str, pq.Quantity | None]:
    """`split_unit`, which also knows ``grip_N``, ``FCR_mV`` and ``wrist_deg``.

    Brackets that hold no unit, as in ``biceps (left)``, are part of the name.
    """
    parts = _SIGNAL_SUFFIX.fullmatch(header)
    name, unit = (parts[1], spelt_unit(parts[2])) if parts else split_unit(header)
    return (header, None) if unit is None or unit_name(unit) == "dimensionless" else (name, unit)


def numbered_runs(headers: Iterable[str]) -> list[list[str]]:
    """Neighbours that differ only in their numbers, as ``V1``, ``V2`` and ``V3`` do."""
    return [list(run) for _, run in groupby(headers, lambda name: re.sub(r"\d+", "0", name))]


def axis_of(name: str) -> str | None:
    """``"x"`` for a channel named ``x``, ``pos_x``, ``Hand X (cm)`` or ``vx``; likewise y and z."""
    role = role_of(name) or ""
    return role[-1] if re.fullmatch("(?:v|target_)?[xyz]", role) else None


def role_of(header: str) -> str | None:
    """What a column of this name usually holds. ``"one unit"`` is a name such as ``unit12``."""
    name = plain(split_unit(header)[0])
    roles = (role for role, pattern in _ROLES.items() if re.fullmatch(pattern, name))
    return next(roles, "one unit" if re.fullmatch(_ONE_UNIT, name) else None)
