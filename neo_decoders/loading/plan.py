"""`ReadPlan`: the options of `read`, checked, parsed and sorted by the file that each is about.

This is the only place that decides who gets an option. All later steps take a part of the plan.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import quantities as pq

from neo_decoders.data.features import KINDS
from neo_decoders.data.units import in_unit
from neo_decoders.data.variables import MOVEMENT
from neo_decoders.exceptions import InputError
from neo_decoders.io.metadata import METADATA_OPTIONS, Metadata
from neo_decoders.io.options import (
    CODE_OPTIONS,
    SECOND_FILES,
    TRIAL_OPTIONS,
    as_names,
    as_quantities,
    as_sources,
    behaviour_file_options,
    check_one_kind,
    keywords_of,
    only,
)
from neo_decoders.io.variables.layout import LAYOUT_OPTIONS, Layout
from neo_decoders.loading.codes import Codes
from neo_decoders.loading.files import is_built_in
from neo_decoders.loading.open_file import OpenFile, Options, check_names, meant_for_plugin
from neo_decoders.messages import spell
from neo_decoders.voltage.options import VOLTAGE_OPTIONS

_SHARED = ("time_unit", "time_axis", "bin_size", "encoding", "decimal")  # hold for every file
_OF_CHANNELS = (*MOVEMENT, "behaviour", "rates", "features")  # may name analog channels


@dataclass(frozen=True)
class ReaderCall:
    """How to read a file whose reader returns a Block.

    Attributes
    ----------
    options
        The reader's keyword arguments.
    channels
        The analog channels to make each variable of, or the rates or features.
    possible_channels
        The same, for options that a plugin's reader also gets, and may mean something else by.
    """

    options: Mapping[str, Any]
    channels: Mapping[str, list[str]]
    possible_channels: Mapping[str, list[str]]


@dataclass(frozen=True)
class SecondFile:
    """A file of behaviour or trials: named arrays with their layout, or a recording with a plan."""

    file: OpenFile
    part: "Layout | ReadPlan"


@dataclass(frozen=True)
class ReadPlan:
    """One read. `main` is the part of the file that holds the neural data.

    Attributes
    ----------
    clock_offset
        The seconds to add to the times of the second files.
    voltage
        The options of `voltage_features`, if features are to be made of raw voltage.
    variable_order
        The names in ``behaviour``, as they were given.
    """

    file: OpenFile
    main: Layout | ReaderCall
    behaviour_file: SecondFile | None
    trials_file: SecondFile | None
    clock_offset: float
    codes: Codes
    metadata: Metadata
    voltage: Mapping[str, Any]
    variable_order: Sequence[str]

    @property
    def second_files(self) -> list[SecondFile]:
        return [each for each in (self.behaviour_file, self.trials_file) if each is not None]


def plan_reading(file: OpenFile, options: Mapping[str, Any]) -> ReadPlan:
    """The plan for ``read(file, **options)``. Each step takes its own options out of a copy."""
    left = _checked(file, options)
    for_plugin = _take(left, *meant_for_plugin(file.reader, left))
    order = list(left["behaviour"]) if isinstance(left.get("behaviour"), dict) else []
    metadata = Metadata.parse(_take(left, *METADATA_OPTIONS))
    voltage, clock_offset = _take_voltage(file, left), _take_clock_offset(left)
    second = _take_second_files(file, left)
    codes = Codes.parse(_take(left, *CODE_OPTIONS))

    own = keywords_of(file.reader.read)[0]
    if second:
        usable = own if file.variables is None else {*own, *LAYOUT_OPTIONS}
        _take(left, *(name for name in _SHARED if name not in usable))
    main: Layout | ReaderCall
    if file.variables is None:
        main = _reader_call(file, left | for_plugin)
    else:
        _take(left, *file.reader_options)
        _refuse_unused(file, [name for name in left if name not in LAYOUT_OPTIONS])
        main = Layout.parse(left)
    behaviour, trials = map(second.get, SECOND_FILES)
    return ReadPlan(file, main, behaviour, trials, clock_offset, codes, metadata, voltage, order)


def _take(options: Options, *names: str) -> Options:
    """Remove `names` from `options`, and return those that were there."""
    return {name: options.pop(name) for name in names if name in options}


def _checked(file: OpenFile, options: Mapping[str, Any]) -> Options:
    """A checked copy of `options`. A plugin that may have its own idea of behaviour gets it raw."""
    left = {name: value for name, value in options.items() if name != "format"}
    check_names(file.reader, left)
    own, takes_any = keywords_of(file.reader.read)
    behaviour = left.get("behaviour")
    names_variables = isinstance(behaviour, dict) or "=" in str(behaviour)
    if is_built_in(file.reader):
        check_one_kind(left)
    elif "behaviour" in own or (takes_any and not names_variables and file.variables is None):
        return left
    return _with_movement_apart(left)


def _with_movement_apart(options: Options) -> Options:
    """`options` with ``behaviour`` as a mapping, out of which position and velocity are taken."""
    if "behaviour" not in options:
        return options
    others = dict(options)
    sources = as_sources(others.pop("behaviour"))
    movement = _take(sources, *MOVEMENT)
    for name in only(options, *movement):
        raise InputError(
            f"{name} is named both by {spell(name)} and in {spell('behaviour')}. Name it once.",
            option=name,
        )
    return others | movement | ({"behaviour": sources} if sources else {})


def _take_voltage(file: OpenFile, options: Options) -> Options:
    """Take out what turns raw voltage into features, and ask the reader for that voltage."""
    own, takes_any = keywords_of(file.reader.read)
    if "voltage" not in options:
        if not takes_any and (idle := only(options, *VOLTAGE_OPTIONS.keys() - own)):
            message = f"{spell(min(idle))} has no use without {spell('voltage')}."
            raise InputError(message, option=min(idle))
        return {}
    if file.variables is not None:
        raise InputError(
            f"{spell('voltage')} needs a recording with analog channels, and {file.path.name} is "
            f"in the {file.reader.name} format. Name binned data with {spell('counts')}, "
            f"{spell('rates')} or {spell('features')}.",
            option="voltage",
        )
    check_one_kind(options, "voltage")
    if "raw" in own:
        options["raw"] = True
    return _take(options, *VOLTAGE_OPTIONS, "bin_size")


def _take_clock_offset(options: Options) -> float:
    if "clock_offset" not in options:
        return 0.0
    given = options.pop("clock_offset")
    shift = in_unit(as_quantities(given, "clock_offset", "-1.5s"), pq.s, "clock_offset")
    if shift.size != 1 or not only(options, *SECOND_FILES):
        raise InputError(
            f"{spell('clock_offset', str(given))} must be one time, and needs "
            f"{spell('behaviour_file')} or {spell('trials_file')}.",
            option="clock_offset",
        )
    return shift.item()


# Second files


def _take_second_files(main: OpenFile, options: Options) -> dict[str, SecondFile]:
    """Take out the second files, each with the options that are about it."""
    paths = _take(options, *SECOND_FILES)
    files = {name: OpenFile(path, only(options, *_SHARED), name) for name, path in paths.items()}
    keeps_ids = bool(files) and _has_own_trial_ids(main, options)
    ids = only(options, "trial_ids") if keeps_ids else {}

    routed: dict[str, Options] = {}
    if (second := files.get("behaviour_file")) is not None:
        routed["behaviour_file"] = _take(options, *behaviour_file_options(options))
        options |= _take_not_held(routed["behaviour_file"], second)
    if (table := files.get("trials_file")) is not None:
        of_codes = CODE_OPTIONS if table.variables is None else ()
        routed["trials_file"] = _take(options, "trials", "first_bin", "targets", *of_codes)
    for name, file in files.items():
        held = [option for option in TRIAL_OPTIONS if file.holds(options.get(option))]
        routed[name] |= _take(options, *held, *(["first_bin"] if "trials" in held else []))
    options |= ids

    shared, found = only(options, *_SHARED), {}
    for name, file in files.items():
        is_recording = file.variables is None
        part = (
            plan_reading(file, routed[name])
            if is_recording
            else Layout.parse(routed[name] | shared)
        )
        found[name] = SecondFile(file, part)
    return found


def _has_own_trial_ids(file: OpenFile, options: Options) -> bool:
    """Whether ``trial_ids`` names a column of the first file too, other than one of its units."""
    if file.variables is None or not file.holds(options.get("trial_ids")):
        return False
    binned = only(options, *KINDS).items()
    units = chain.from_iterable(file.variables.expand(*each) for each in binned)
    return set(units).isdisjoint(file.variables.expand("trial_ids", options["trial_ids"]))


def _take_not_held(options: Options, file: OpenFile) -> Options:
    """Take out the behaviour that is left to the first file, if the second has some of the rest."""
    sources = only(options, *MOVEMENT) | as_sources(options.get("behaviour"))
    absent = [name for name, source in sources.items() if not file.holds(source)]
    if not 0 < len(absent) < len(sources):
        return {}
    _take(options, *MOVEMENT, "behaviour")
    first = _with_movement_apart({"behaviour": _take(sources, *absent)})
    options |= _with_movement_apart({"behaviour": sources})
    return first


# A file whose reader returns a Block


def _reader_call(file: OpenFile, options: Options) -> ReaderCall:
    """Behaviour, rates and features are analog channels, unless the reader finds them itself."""
    own, takes_any = keywords_of(file.reader.read)
    by_name = _take(options, *(name for name in _OF_CHANNELS if name not in own))
    possible: dict[str, list[str]] = {}
    if not takes_any:
        _refuse_unused(file, [name for name in options if name not in own])
    else:
        texts = [name for name, value in by_name.items() if not isinstance(value, dict)]
        ambiguous = _take(by_name, *(name for name in texts if name not in MOVEMENT))
        options |= ambiguous
        try:
            possible = _channels_named(ambiguous)
        except InputError:  # so the values are certainly the reader's own
            possible = {}
    return ReaderCall(options, _channels_named(by_name), possible)


def _channels_named(options: Options) -> dict[str, list[str]]:
    """The channels that `options` name, by what they are to become."""
    sources = only(options, *MOVEMENT, "rates", "features") | as_sources(options.get("behaviour"))
    return {role: as_names(source, role) for role, source in sources.items()}


def _refuse_unused(file: OpenFile, unused: list[str]) -> None:
    if not unused:
        return
    message = (
        f"{spell(unused[0])} does not apply to {file.path.name}, which is in the "
        f"{file.reader.name} format. Leave it out."
    )
    if not is_built_in(file.reader):
        own = ", ".join(sorted(keywords_of(file.reader.read)[0])) or "none"
        message += f" That reader's own options: {own}."
    raise InputError(message, option=unused[0])
