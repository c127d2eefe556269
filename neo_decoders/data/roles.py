"""The table of roles: what a column, variable, series or channel of a given name usually holds.

Every source is read by this one table. A name that matches a role's `header`, `variable` or
`series` is a sure guess, which is applied and recorded. One that only contains its `hint` is a
doubtful guess, which ``info`` and error messages offer but nothing applies.
"""

import re
from collections.abc import Iterable
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import quantities as pq

from neo_decoders.data.units import spelt_unit, unit_name

_NEVER = "(?!)"


class Role(NamedTuple):
    """The names that stand for a role, as regular expressions.

    Attributes
    ----------
    header
        A whole column header, without its unit, case and punctuation.
    variable
        The whole name of an array in a MATLAB, NumPy or HDF5 file, likewise. These files also hold
        scratch arrays such as ``t`` or ``x``, so only the name of the option itself counts.
    hint
        Part of any name, in lower case.
    series
        The whole name, in lower case, of a series or a trials column in an NWB file. For position
        and velocity, its group is what is tracked.
    """

    header: str = _NEVER
    variable: str = _NEVER
    hint: str = _NEVER
    series: str = _NEVER


def _axes() -> dict[str, Role]:
    """The roles x, vx and target_x, and likewise for y and z."""
    body, roles = "(?:hand|cursor)?", {}
    for x in "xyz":
        roles[x] = Role(f"{body}(?:(?:pos|position)?{x}|{x}(?:pos|position))")
        roles[f"v{x}"] = Role(f"{body}(?:(?:v|vel|velocity){x}|{x}(?:vel|velocity))")
        roles[f"target_{x}"] = Role(f"target(?:pos|position)?{x}|{x}target")
    return roles


ROLES = {
    # Clocks
    "times": Role(
        "t|times?|timestamps?|bin(?:start|time)|binstarttime",
        "times?",
        "time|^t($|_|s$)|_t$|stamp|^sec",
    ),
    "behaviour_times": Role(variable="behaviourtimes"),
    "bin_size": Role(
        variable="binsize",
        hint="^(bin_?(size|width|len(gth)?)(_?m?s)?|bin_?ms|dt|time_?(base|step))$",
    ),
    "sampling_rate": Role(hint="(fs|srate|(sampl(e|ing)|frame)_?(rate|freq(uency)?)|fps)"),
    "row": Role("bin|index|row|sample|frame|column1|unnamed0"),
    "stretch": Role("stretch"),
    # Neural data
    "spikes": Role(
        "spiketimes?|spiketimestamps?",
        "spikes|spiketimes",
        "spik|spk|unit|neur|^ts$|stamp|times?$",
    ),
    "counts": Role(
        "(?:spike)?counts?|n(?:spikes)?|spikes|(?:firing)?rate",
        "counts|spikecounts",
        "spik|spk|count|rate|neur|unit|^fr$|^fr_|feat|power|sbp|cross|raster|activity",
        "counts|binned_spikes|spike_counts|threshold_crossings",
    ),
    "rates": Role(variable="rates", hint="rate|^fr$|^fr_|_fr$|hz"),
    "features": Role(variable="features", hint="feat|power|sbp"),
    "unit_ids": Role(
        "(?:unit|neuron|cluster|cell)(?:ids?|number|no|name)?|sortcode",
        "unitids",
        "^(unit|neuron|cell|cluster|chan(nel)?|elec(trode)?|spike|feature)s?_?"
        "(id|name|label|guide)s?$|^(u?ids?|channels|electrodes)$",
    ),
    "channel": Role("(?:ch|chan|channel|electrode)(?:id|number|no|name)?"),
    # The task
    "trial_ids": Role("trial(?:id|number|no|index)?", series="trial_?(?:num|number|id)"),
    "trials": Role(variable="trials", hint="start|trials$|onset"),
    "start": Role("(?:trial|t)?(?:start|onset)(?:time)?"),
    "stop": Role("(?:trial|t)?(?:stop|end)(?:time)?"),
    "duration": Role("(?:trial)?duration"),
    "targets": Role(
        variable="targets",
        hint="targ|tgt|goal",
        series="(?:targets?|tgt)_?(?:pos|position|loc|location)?",
    ),
    "shown target": Role(series="(?:target|tgt)_?(?:pos|position|loc)"),
    "epochs": Role("epochs?"),
    # Behaviour
    **_axes(),
    "length_unit": Role(variable="lengthunit"),
    "emg": Role(hint="emg|muscle"),
    "force": Role(hint="force|grip|^f[xyz]$"),
    "torque": Role(hint="torque"),
    "joints": Role(hint="joint"),
    "velocity": Role("velocity", "velocity", "(?<!le)vel", "(.*?)(?:kinematics)?(?:velocity|vel)"),
    "angle": Role(hint=r"^ang|angle|heading|head_?dir|(^|_)hd($|_)|^theta$|direction"),
    "position": Role(
        "position",
        "position",
        r"pos(?!t)|kin(?!g)|cursor|hand|finger|joy|^xy|^x_?\d|traj",
        "(.*?)(?:position|pos|kinematics)",
    ),
    "speed": Role(hint="speed"),
    "eyes": Role(hint="eye|gaze|pupil|saccade|fixation"),
    "other behaviour": Role(hint=r"^acc(?!umb)|eye|gaze|pupil|lick|reward|^(d?[xyz]|v[xyz]?)_?\d"),
    # A column for each unit, such as unit12 or ch3. It comes last, so that any other role wins.
    "one unit": Role(
        r"(?:unit|neuron|cell|cluster|ch|chan|channel|elec|electrode|sig|spk|counts?|n|u)?\d\w*"
    ),
}

BEHAVIOUR_ROLES = ("emg", "force", "torque", "joints", "velocity", "angle", "position", "speed")
"""The roles that are offered for decoding. The first that fits a name counts."""

EFFECTORS = ("hand", "cursor", "finger")
"""What a position usually tracks. Where a file has several, the first of these is decoded."""

_BRACKETED = re.compile(r"(.+?)\s*[(\[](?:in )?([^()\[\]]*)[)\]]")
_SUFFIXED = re.compile(
    r"(.+?)(?:[ _./,-]+(?:in[ _])?)"
    r"((?:[cm]?m|px)(?:(?:[ _]per[ _]|[_/])s(?:ec)?)?|[mµμu]?s(?:ecs?)?|(?:milli)?seconds|min)",
    re.IGNORECASE,
)
_SIGNAL_SUFFIX = re.compile(r"(.+?)[ _]+(N|Nm|[mµμu]?V|k?Hz|(?i:deg(?:rees)?|rad(?:ians)?))")


@lru_cache(maxsize=4096)  # a table's thousand headers are each asked about many times
def role_of(header: str) -> str | None:
    """The role of a column with this header."""
    name = plain(split_unit(header)[0])
    return next((role for role, names in ROLES.items() if re.fullmatch(names.header, name)), None)


def role_of_variable(name: str) -> str | None:
    """The role of an array of this name, which is also the option that would select it."""
    name = last_name(name).replace("_", "").lower()
    return next((role for role, names in ROLES.items() if re.fullmatch(names.variable, name)), None)


def match_series(name: str, role: str) -> re.Match[str] | None:
    """The match, if an NWB series or trials column has one of the usual names of a role."""
    return re.fullmatch(ROLES[role].series, name.lower())


def hints_at(name: str, role: str) -> bool:
    """Whether a name suggests a role."""
    return re.search(ROLES[role].hint, name.lower()) is not None


def behaviour_role(name: str) -> str | None:
    """The kind of behaviour that a name suggests."""
    return next((role for role in BEHAVIOUR_ROLES if hints_at(name, role)), None)


def may_be_behaviour(name: str) -> bool:
    """Whether a name suggests any behaviour or target. Such a column must not pass for a unit."""
    return any(hints_at(name, role) for role in (*BEHAVIOUR_ROLES, "other behaviour", "targets"))


def axis_of(name: str) -> str | None:
    """``"x"`` for a channel named ``x``, ``pos_x``, ``Hand X (cm)`` or ``vx``; likewise y and z."""
    role = role_of(name) or ""
    return role[-1] if re.fullmatch("(?:v|target_)?[xyz]", role) else None


def plain(name: str) -> str:
    """A name without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold())


def last_name(name: str) -> str:
    """A name without the structs or groups that hold it."""
    return re.split(r"[./@]", name)[-1]


def family_of(name: str) -> str:
    """What names that differ only in their numbers have in common: ``unit#`` for ``unit12``."""
    return re.sub(r"\d+", "#", name)


def numbered_runs(headers: Iterable[str]) -> list[list[str]]:
    """Neighbours of one family, such as ``V1``, ``V2`` and ``V3``."""
    return [list(run) for _, run in groupby(headers, family_of)]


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
