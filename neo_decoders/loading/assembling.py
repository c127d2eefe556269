"""The steps of a read: the first file, the second files, then codes, units and voltage."""

from functools import partial
from itertools import chain
from typing import Any

import neo
import quantities as pq

from neo_decoders.data.conventions import as_unit_id
from neo_decoders.data.units import in_unit
from neo_decoders.exceptions import InputError
from neo_decoders.io.options import (
    SECOND_FILES,
    as_names,
    as_quantities,
    check_one_kind,
    keywords_of,
    only,
    take,
)
from neo_decoders.io.patterns import expanded
from neo_decoders.io.variables.selection import as_words
from neo_decoders.loading.agreement import check_targets, check_velocity
from neo_decoders.loading.calibration import calibrate
from neo_decoders.loading.channels import all_channels
from neo_decoders.loading.codes import add_coded_trials
from neo_decoders.loading.formats import is_built_in
from neo_decoders.loading.main_file import channels_named, read_main
from neo_decoders.loading.meanings import MEANINGS, apply_meanings, number_variables
from neo_decoders.loading.open_file import OpenFile
from neo_decoders.loading.origin import record_reading
from neo_decoders.loading.reader_options import Options, check_names, claimed
from neo_decoders.loading.routing import route, with_movement_apart
from neo_decoders.loading.second_files import (
    CODE_OPTIONS,
    SHARED_OPTIONS,
    join_behaviour,
    join_trials,
)
from neo_decoders.voltage.options import VOLTAGE_OPTIONS

_JOINS = {"behaviour_file": join_behaviour, "trials_file": join_trials}


def read_joined(file: OpenFile, options: Options) -> neo.Block:
    """The Block of `file`, with the behaviour and the trials that `options` name."""
    left = _understood(file, options)
    for_reader = take(left, *claimed(file.reader, left))
    order = list(left["behaviour"]) if isinstance(left.get("behaviour"), dict) else []
    lengths, meanings = take(left, "scale", "offset", "length_unit"), take(left, *MEANINGS)
    voltage = _voltage_options(file, left)
    besides = list(chain(*channels_named(left).values())) if voltage else []
    shift = _clock_offset(left)
    others = {name: OpenFile(left.pop(name), left, name) for name in SECOND_FILES if name in left}
    in_both = only(left, "trial_ids") if others and file.holds(left.get("trial_ids")) else {}
    routed = route(left, others)
    codes = take(left, *CODE_OPTIONS)

    block = read_main(file, left | in_both | for_reader, shared=bool(others))
    for name, other in others.items():
        source = other.variables or partial(_read_second, other)
        _JOINS[name](block, other.path, source, routed[name] | only(left, *SHARED_OPTIONS), shift)
    add_coded_trials(block, **codes)
    calibrate(block, **lengths)
    apply_meanings(block, meanings, partial(_names_in, [file, *others.values()]))
    number_variables(block, order)
    check_velocity(block)
    if only(options, "targets", "target_codes", "trials_file"):
        check_targets(block)
    if voltage:
        from neo_decoders.voltage.features import from_read_options

        block = from_read_options(block, voltage, expanded(besides, all_channels(block)))
    record_reading(block, file.reader.name, options)
    return block


def _read_second(file: OpenFile, **options: Any) -> neo.Block:
    return read_joined(file, options)


def _understood(file: OpenFile, options: Options) -> Options:
    """A checked copy of `options`. A plugin that may have its own idea of behaviour gets it raw."""
    left = {name: value for name, value in options.items() if name != "format"}
    check_names(file.reader, left)
    own, takes_any = keywords_of(file.reader.read)
    if is_built_in(file.reader):
        check_one_kind(left)
    elif "behaviour" in own or (takes_any and not _names_variables(left.get("behaviour"))):
        return left
    return with_movement_apart(left)


def _names_variables(behaviour: Any) -> bool:
    return isinstance(behaviour, dict) or "=" in str(behaviour)


def _voltage_options(file: OpenFile, options: Options) -> Options:
    """Take out what turns raw voltage into features, and ask the reader for that voltage."""
    own, takes_any = keywords_of(file.reader.read)
    if "voltage" not in options:
        if not takes_any and (idle := only(options, *VOLTAGE_OPTIONS.keys() - own)):
            raise InputError(f"{min(idle)}= has no use without voltage=.")
        return {}
    if file.variables is not None:
        raise InputError(
            f"voltage= needs a recording with analog channels, and {file.path.name} is in the "
            f"{file.reader.name} format. Name binned data with counts=, rates= or features=."
        )
    check_one_kind(options, "voltage")
    options |= {"raw": True} if "raw" in own else {}
    return take(options, *VOLTAGE_OPTIONS, "bin_size")


def _clock_offset(options: Options) -> float:
    if "clock_offset" not in options:
        return 0.0
    given = options.pop("clock_offset")
    shift = in_unit(as_quantities(given, "clock_offset", "-1.5s"), pq.s, "clock_offset")
    if shift.size != 1 or not only(options, *SECOND_FILES):
        raise InputError(
            f"clock_offset={given} must be one time, and needs behaviour_file= or trials_file=."
        )
    return shift.item()


def _names_in(files: list[OpenFile], given: Any) -> list[str]:
    """The text in the variable that `given` names; failing that, the names that it lists."""
    if not isinstance(given, str):
        return list(map(as_unit_id, given))
    names = as_names(given, "channel_names")
    for file in reversed(files) if len(names) == 1 else []:
        if file.variables is not None and file.reader.name != "text" and file.holds(given):
            return as_words(file.variables.value(given)) or names
    return names
