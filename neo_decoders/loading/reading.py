"""`read`: any supported file as a Block, with its behaviour and trials joined to it."""

from functools import partial
from typing import Any

import neo
import quantities as pq

from neo_decoders.data.units import in_unit
from neo_decoders.errors import unknown_name
from neo_decoders.files import PathLike
from neo_decoders.io.options import READ_OPTIONS, as_names, as_quantities, keywords_of, only
from neo_decoders.io.reader import Reader
from neo_decoders.io.variables.behaviour import KINEMATICS
from neo_decoders.io.variables.contents import Variables
from neo_decoders.loading.calibration import calibrate, check_targets, check_velocity
from neo_decoders.loading.channels import add_from_channels
from neo_decoders.loading.codes import add_coded_trials
from neo_decoders.loading.open_file import OpenFile, Options
from neo_decoders.loading.second_files import (
    CODE_OPTIONS,
    SHARED_OPTIONS,
    TRIAL_OPTIONS,
    Source,
    behaviour_file_options,
    join_behaviour,
    join_trials,
)

_JOINS = {"behaviour_file": join_behaviour, "trials_file": join_trials}


def read(path: PathLike, **options: Any) -> neo.Block:
    """Read a recording. The format is told from the file's first bytes; the file is not changed.

    Every option also takes the text that a command line passes, and None stands for leaving it out.

    Parameters
    ----------
    path
        A Blackrock, Plexon, NeuroExplorer, NWB, NIX, MATLAB, NumPy, CSV or TSV file, or any other
        that Neo or a plugin reads. ``format=`` forces a reader.
    counts, spikes, unit_ids
        In MATLAB, NumPy and text files, the names of binned counts or of spike times, and of the
        units' ids. A name may pick a part: ``"data.kin[:, 0:2]"``. Variables that are named as
        the options are, and columns with the usual headers, are found by themselves.
    position, velocity
        The names of variables, columns, NWB series or analog channels.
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
    left = {name: value for name, value in options.items() if name != "format"}
    check_names(file.reader, left)
    lengths = _take(left, "scale", "offset", "length_unit")
    shift = _clock_offset(left)
    others = {name: OpenFile(left.pop(name), left, name) for name in _JOINS if name in left}
    sources = {name: _source(other) for name, other in others.items()}
    in_both = only(left, "trial_ids") if sources and file.holds(left.get("trial_ids")) else {}
    routed = _route(left, sources)
    codes = _take(left, *CODE_OPTIONS)

    block = _read_main(file, left | in_both, shared=bool(sources))
    for name, source in sources.items():
        own = routed[name] | only(left, *SHARED_OPTIONS)
        _JOINS[name](block, others[name].path, source, own, shift)
    add_coded_trials(block, **codes)
    calibrate(block, **lengths)
    check_velocity(block)
    if only(options, "targets", "target_codes", "trials_file"):
        check_targets(block)
    return block


def _take(options: Options, *names: str) -> Options:
    return {name: options.pop(name) for name in names if name in options}


def check_names(reader: Reader, options: Options) -> None:
    """Refuse an option that neither `read` nor the reader knows."""
    own, takes_any = keywords_of(reader.read)
    known = dict.fromkeys([*READ_OPTIONS, *sorted(own)])
    for name in options:
        if name not in known and not takes_any:
            raise unknown_name("option", name, known)


def _clock_offset(options: Options) -> float:
    if "clock_offset" not in options:
        return 0.0
    given = options.pop("clock_offset")
    shift = in_unit(as_quantities(given, "clock_offset", "-1.5s"), pq.s, "clock_offset")
    if shift.size != 1 or not any(name in options for name in _JOINS):
        raise ValueError(
            f"clock_offset={given} must be one time, and needs behaviour_file= or trials_file=."
        )
    return shift.item()


def _source(file: OpenFile) -> Source:
    return file.variables or partial(read, file.path)


def _route(options: Options, sources: dict[str, Source]) -> dict[str, Options]:
    """Take out the options that are about the second files."""
    routed: dict[str, Options] = {name: {} for name in sources}
    if "behaviour_file" in sources:
        routed["behaviour_file"] = _take(options, *behaviour_file_options(options))
    if (table := sources.get("trials_file")) is not None:
        routed["trials_file"] = _take(options, "trials", "first_bin", "targets")
        if not isinstance(table, Variables):
            routed["trials_file"] |= _take(options, *CODE_OPTIONS)
    for name, source in sources.items():
        if isinstance(source, Variables):
            held = [option for option in TRIAL_OPTIONS if source.holds(options.get(option))]
            routed[name] |= _take(options, *held, *["first_bin"] * ("trials" in held))
    return routed


def _read_main(file: OpenFile, options: Options, *, shared: bool) -> neo.Block:
    """Position and velocity are analog channels, unless the reader finds them itself."""
    reader, path = file.reader, file.path
    own, takes_any = keywords_of(reader.read)
    passed = dict(options)
    by_name = _take(passed, *(role for role in KINEMATICS if role not in own))
    channels = {role: as_names(names, role) for role, names in by_name.items()}
    if "signals" in own and (channels or "signals" in passed):
        asked = as_names(passed["signals"], "signals") if passed.get("signals", []) != [] else []
        passed["signals"] = list(dict.fromkeys(sum(channels.values(), asked)))
    if shared:
        _take(passed, *(name for name in SHARED_OPTIONS if name not in own))
    if not takes_any and (unused := [name for name in passed if name not in own]):
        raise ValueError(
            f"{unused[0]}= does not apply to {path.name}, which is in the {reader.name} format. "
            "Leave it out."
        )
    block = file.run_reader(passed)
    for role, names in channels.items():
        add_from_channels(block, role, names)
    block.annotate(format=reader.name)
    return block
