"""The options of `read`, and how their text is understood.

Every option takes the plain string that a command line passes, as well as the Python value.
"""

import inspect
import re
import typing
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import quantities as pq

from neo_decoders.data.units import as_quantity, convertible, in_unit, magnitude, spelt_unit
from neo_decoders.exceptions import InputError
from neo_decoders.messages import spell
from neo_decoders.voltage.options import VOLTAGE_OPTIONS

READ_OPTIONS = {
    "format": "The file's format, where its first bytes do not tell.",
    "counts": "Variable or columns of binned counts.",
    "rates": "Variable, columns or channels of binned firing rates, in spikes a second.",
    "features": "Variable, columns or channels of other neural features, such as band power.",
    "spikes": "Variable or columns of spike times.",
    "unit_ids": "Variable or columns with an id for each unit, or for each spike.",
    "position": "Variable, columns or analog inputs of position, such as ainp1,ainp2. In NWB, "
    "none leaves it out.",
    "velocity": "Variable, columns or analog inputs of velocity, per second.",
    "behaviour": "Any other variable to decode, and where it is, such as emg=data.emgdatabin.",
    "unit_of": "Unit of a variable, of rates or of features, such as emg=mV or force=20N/V.",
    "channel_names": "Names of a variable's channels, or the variable that holds them.",
    "circular": "Whether an angle wraps, where its values do not show it, such as heading=yes.",
    "times": "Variable or column with the time of each row.",
    "bin_size": "Width of the bins in which counts were stored, such as 70ms.",
    "behaviour_times": "Variable or column of times, for behaviour with a clock of its own.",
    "sampling_rate": "Rate of behaviour that has no times, such as 100Hz.",
    "time_unit": "Unit of stored times: s, ms, or a tick rate such as 30kHz.",
    "spike_time_unit": "Sampling rate of the spike times, such as 30kHz, or their unit: s or ms.",
    "length_unit": "Unit of stored position, velocity and targets, such as cm.",
    "time_axis": "0 if time runs down the rows, 1 if along the columns.",
    "scale": "Length per stored unit, such as 2cm/V; one for all axes or one for each.",
    "offset": "Added to position: a length, such as -5cm; or before scaling, a voltage or number.",
    "behaviour_file": "A second file that holds the behaviour.",
    "trials_file": "A table of trials and targets.",
    "clock_offset": "Added to the times in the behaviour and trials files, such as -1.5s.",
    "trials": "Variable or columns with each trial's start, or start and stop.",
    "first_bin": "Says that trials are bin numbers, which count from 0 or from 1.",
    "trial_ids": "Variable or column with the trial of each row.",
    "targets": "Variable or columns with each trial's target.",
    "epochs": "Variable or column with a label for each row or each trial.",
    "trial_codes": "The event code that starts a trial, then any that end it, such as 1,8,9.",
    "target_codes": "Event codes with their targets, such as '11=8,0 12=0,8'.",
    "events": "Name of the event channel that carries the codes.",
    "signals": "Analog channels to load, by name.",
    "sorting": "Which units to keep: all, sorted, pooled, with-noise; of Kilosort's, good or mua.",
    "waveforms": "Load each spike's waveform too.",
    "units_table": "Which table of units of an NWB file to read, where it has several.",
    "block": "Which Block of a NIX file to read, by number or name.",
    "encoding": "Encoding of a text file, such as cp1252.",
    "decimal": "Decimal mark of a text file: . or ,",
} | VOLTAGE_OPTIONS
"""Each built-in option with a line of help. A plugin's reader may take others."""

SECOND_FILES = ("behaviour_file", "trials_file")
BINNED = ("counts", "rates", "features")
NEURAL = (*BINNED, "spikes")
"""The options that name neural data. A recording has one of them."""

BEHAVIOUR = ("position", "velocity", "behaviour")
"""The options that name something to decode."""

BY_VARIABLE = ("behaviour", "unit_of", "channel_names", "circular")
"""The options whose value is a NAME=VALUE pair for each variable."""

BEHAVIOUR_OPTIONS = {
    *(*BEHAVIOUR, *BY_VARIABLE, "behaviour_times", "length_unit", "scale", "offset"),
    *("sampling_rate", *SECOND_FILES, "clock_offset", "trials", "first_bin", "targets", "epochs"),
    *("trial_codes", "target_codes", "events"),
}
"""The options that a file of neural data alone has no use for."""

TRIAL_OPTIONS = ("trials", "first_bin", "trial_ids", "targets", "epochs")
CODE_OPTIONS = ("trial_codes", "target_codes", "events")

Names = str | list[str] | tuple[str, ...]


def keywords_of(function: Callable[..., Any]) -> tuple[set[str], bool]:
    """The options that a reader names after its path, and whether it takes any others too."""
    names, takes_any = set(), False
    for parameter in list(inspect.signature(function).parameters.values())[1:]:
        if typing.get_origin(parameter.annotation) is typing.Unpack:  # **options: Unpack[TypedDict]
            names.update(typing.get_args(parameter.annotation)[0].__annotations__)
        elif parameter.kind is parameter.VAR_KEYWORD:
            takes_any = True
        else:
            names.add(parameter.name)
    return names, takes_any


def only(options: Mapping[str, Any], *names: str) -> Any:
    """Those of `options` that are among `names`."""
    return {name: value for name, value in options.items() if name in names}


def behaviour_file_options(options: Mapping[str, Any]) -> tuple[str, ...]:
    """The options that are about a behaviour file. ``times`` is, unless counts need it."""
    own = (*BEHAVIOUR, "behaviour_times", "sampling_rate")
    return own if only(options, *BINNED, "behaviour_times") else (*own, "times")


def check_one_kind(options: Mapping[str, Any], *others: str) -> None:
    """Refuse options that name neural data twice."""
    if len(named := [name for name in (*NEURAL, *others) if name in options]) > 1:
        raise InputError(
            f"Both {spell(named[0])} and {spell(named[1])} are given. Name only one kind of neural "
            "data.",
            option=named[1],
        )


def as_names(value: Any, option: str) -> list[str]:
    """A list of names, or text split at the commas that stand outside brackets."""
    names = split_outside_brackets(value) if _is_text(value) else value
    if not isinstance(names, list | tuple | np.ndarray) or not all(map(_is_text, names)):
        raise InputError(
            f"{spell(option, value):.80} is not a name. Give the name that the file uses, or a "
            "list of such names.",
            option=option,
        )
    if not len(names) or not all(name.strip() for name in names):
        raise InputError(
            f"{spell(option, value)} has an empty name. Give names such as 'x,y'.", option=option
        )
    return [str(name).strip() for name in names]


def as_pairs(value: Any) -> list[tuple[str | None, Any]]:
    """(name, value) pairs from a mapping, from text such as ``"a=x,y,b=z"``, or from a list.

    A value that comes without a name has None.
    """
    if isinstance(value, Mapping):
        return [(name, own) for name, own in value.items() if own is not None]
    if isinstance(value, list | tuple) and all(map(_is_text, value)):
        return [pair for text in value for pair in as_pairs(text)]
    if not _is_text(value):
        return [(None, value)]
    pairs: list[tuple[str | None, Any]] = []
    for part in split_outside_brackets(value):
        if named := re.fullmatch(r"\s*(\w[\w .-]*?)\s*=(.*)", part, re.DOTALL):
            pairs.append((named[1], named[2].strip()))
        elif pairs:
            pairs[-1] = pairs[-1][0], f"{pairs[-1][1]},{part}"
        else:
            pairs.append((None, part.strip()))
    return pairs


def as_sources(behaviour: Any) -> dict[str, Names]:
    """Each variable's source by its name. A source without a name is named after itself."""
    from neo_decoders.data.variables import check_names  # it imports Neo, which --help does without

    sources: dict[str, Names] = {}
    for name, source in as_pairs({} if behaviour is None else behaviour):
        parts = as_names(source, "behaviour")
        if name is None and len(parts) > 1:
            raise InputError(
                f"{spell('behaviour', source)} needs a name, as in "
                f"{spell('behaviour', f'force={source}')}.",
                option="behaviour",
            )
        if (name := short_name(parts[0]) if name is None else name) in sources:
            raise InputError(
                f"Two variables are named {name!r}. Name each, or give one several sources, as in "
                f"{spell('behaviour', f'{name}=first,second')}.",
                option="behaviour",
            )
        sources[name] = source if _is_text(source) else parts
    check_names(sources)
    if taken := only(sources, *BINNED):
        raise InputError(
            f"{min(taken)!r} cannot name a variable. Use another name, such as force.",
            option="behaviour",
        )
    return sources


def as_text(option: str, value: Any) -> str:
    """An option's plain value, such as a list or a mapping, as a command line spells it."""
    if isinstance(value, Mapping):
        pairs = (f"{name}={as_text('', own)}" for name, own in value.items())
        return (" " if option == "target_codes" else ",").join(pairs)
    return ",".join(as_text("", own) for own in value) if isinstance(value, list) else str(value)


def short_name(source: str) -> str:
    """``emg`` for ``data.emg[:, 0:3]``, ``acquisition/emg``, ``emg (mV)`` or ``emg_*``."""
    return re.split(r"[./]", re.split(r"[\[({*]|\.\.", source)[0].strip(" _-./"))[-1]


def split_outside_brackets(text: str) -> list[str]:
    """The parts of `text` between the commas that no bracket encloses."""
    parts, depth = [""], 0
    for letter in text:
        depth += (letter in "([{") - (letter in ")]}")
        if letter == "," and depth <= 0:
            parts.append("")
        else:
            parts[-1] += letter
    return parts


def _is_text(value: Any) -> bool:
    return isinstance(value, str)


def as_zero_or_one(value: Any, option: str) -> int | None:
    """The options that are 0, 1 or absent."""
    if value is not None and str(value).strip() not in ("0", "1"):
        raise InputError(
            f"{spell(option, value)} is not usable. Give 0 or 1. {READ_OPTIONS[option]}",
            option=option,
        )
    return None if value is None else int(value)


def as_yes_or_no(value: Any, option: str) -> bool:
    """True or False, or a word for either."""
    word = str(value).strip().lower()
    if word not in ("yes", "true", "on", "1", "no", "false", "off", "0"):
        raise InputError(f"{option} has {value!r}, which is neither yes nor no.", option=option)
    return word in ("yes", "true", "on", "1")


def as_unit(value: Any, option: str, example: str) -> pq.Quantity:
    """A unit, or a multiple of one, from a quantity or from text such as ``"mV"`` or ``"2ms"``."""
    named = isinstance(value, str) and not re.match(r"\s*[-+.\d]", value)
    return 1.0 * spelt_unit(value) if named else as_quantity(value, option, example)


def ticks_per_second(value: Any, option: str = "time_unit") -> float:
    """How many stored units make a second, from a unit (``ms``), a tick or a tick rate."""
    unit = as_unit(value, option, "ms" if option == "time_unit" else "30kHz")
    if unit.size == 1 and 0 < float(unit.magnitude.item()) < np.inf:
        if convertible(unit, pq.s):
            return float(f"{1 / magnitude(unit, pq.s).item():.15g}")
        if convertible(unit, pq.Hz):
            return float(f"{magnitude(unit, pq.Hz).item():.15g}")
    raise InputError(
        f"{spell(option, str(value))} is not usable. Give a time like 1ms or a rate like 30kHz.",
        option=option,
    )


def as_length_unit(value: Any) -> pq.Quantity:
    """The unit that `length_unit` names."""
    unit = as_unit(value, "length_unit", "cm")
    if unit.size != 1 or unit.magnitude.item() != 1 or not convertible(unit, pq.m):
        raise InputError(
            f"{spell('length_unit', str(value))} is not a unit of length. Give m, cm or mm; "
            f"{spell('scale')} converts other numbers to lengths.",
            option="length_unit",
        )
    return unit.units


def as_quantities(value: Any, option: str, example: str) -> pq.Quantity:
    """A vector from a quantity, a list of them, or text such as ``"1cm,2cm"`` or ``"1,2 cm"``."""
    if isinstance(value, str):
        parts = value.split(",")
        unit = as_quantity(parts[-1], option, example).dimensionality.string
        value = [f"{part} {unit}" if re.fullmatch(r"[-+.\d\s]+", part) else part for part in parts]
    given = value if isinstance(value, list | tuple) and value else [value]
    quantities = [as_quantity(part, option, example) for part in given]
    numbers = np.concatenate([in_unit(q, quantities[0].units, option).ravel() for q in quantities])
    if not np.isfinite(numbers).all():
        raise InputError(
            f"{spell(option, str(value))} is not finite. Give a value such as {example!r}.",
            option=option,
        )
    return numbers * quantities[0].units
