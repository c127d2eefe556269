"""`read`: any supported file as a Block, with its behaviour and trials joined to it."""

from functools import partial
from itertools import chain
from typing import Any

import neo
import quantities as pq

from neo_decoders.data.conventions import as_unit_id
from neo_decoders.data.units import in_unit
from neo_decoders.files import PathLike
from neo_decoders.io.options import (
    SECOND_FILES,
    as_names,
    as_quantities,
    check_one_kind,
    keywords_of,
    only,
    take,
)
from neo_decoders.io.variables.selection import as_words
from neo_decoders.loading.calibration import calibrate, check_targets, check_velocity
from neo_decoders.loading.channels import all_channels, expanded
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


def read(path: PathLike | Any, **options: Any) -> neo.Block:
    """Read a recording. The format is told from the file's first bytes; the file is not changed.

    Every option also takes the text that a command line passes, and None stands for leaving it out.

    Parameters
    ----------
    path
        A Blackrock, Plexon, NeuroExplorer, NWB, NIX, MATLAB, NumPy, CSV or TSV file, or any other
        that Neo or a plugin reads; a Kilosort folder; or an open ``NWBFile``. ``format=`` forces a
        reader.
    counts, rates, features, spikes, unit_ids
        In MATLAB, NumPy, HDF5 and text files, the names of binned data or of spike times, and of
        the units' ids. A name may pick a part: ``"data.kin[:, 0:2]"``. Variables that are named as
        the options are, and columns with the usual headers, are found by themselves.
    position, velocity
        The names of variables, columns, NWB series or analog channels.
    behaviour
        Any other variables to decode, each by its name: ``{"emg": "data.emgdatabin"}``.
    unit_of, channel_names, circular
        By a variable's name: its unit, its channels' names, and whether an angle wraps.
    times, bin_size, behaviour_times, sampling_rate, time_unit, spike_time_unit, time_axis
        The clock of the rows, where the file does not state it.
    length_unit, scale, offset
        The unit of stored numbers; or position = stored * scale + offset.
    behaviour_file, trials_file, clock_offset
        Other files to take behaviour and trials from, and the time to add to their clock.
    trials, first_bin, trial_ids, targets, epochs
        The names of trials' starts and stops, or of each row's trial; of targets; of labels.
    trial_codes, target_codes, events
        The event codes that start and end trials, and those that stand for targets.
    signals, sorting
        Which analog channels and which units of a vendor's file to load.
    encoding, decimal
        For text files that leave them in doubt.

    Examples
    --------
    >>> read("reach.nev", position=["ainp1", "ainp2"], scale="2 cm/V")  # doctest: +SKIP
    >>> read("train.mat", counts="rate", position="kin[:, 0:2]", bin_size="70 ms")  # doctest: +SKIP
    """
    given = {name: value for name, value in options.items() if value is not None}
    return read_file(OpenFile(path, given), given)


def read_file(file: OpenFile, options: Options) -> neo.Block:
    """`read`, for a file that is open already."""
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
        source = other.variables or partial(read, other.source)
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
            raise ValueError(f"{min(idle)}= has no use without voltage=.")
        return {}
    if file.variables is not None:
        raise ValueError(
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
        raise ValueError(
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
