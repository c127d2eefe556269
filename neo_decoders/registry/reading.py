"""`read`: any supported file as a Block, with its behaviour and trials joined to it."""

from functools import partial
from pathlib import Path
from typing import Any

import neo
import quantities as pq

from neo_decoders.data.units import in_unit
from neo_decoders.errors import unknown_name
from neo_decoders.files import PathLike
from neo_decoders.io.builtin import VARIABLES
from neo_decoders.io.joining.analog import add_from_channels
from neo_decoders.io.joining.calibration import calibrate, check_targets, check_velocity
from neo_decoders.io.joining.codes import add_coded_trials
from neo_decoders.io.joining.second_files import (
    BEHAVIOUR_OPTIONS,
    CODE_OPTIONS,
    SHARED_OPTIONS,
    TRIAL_OPTIONS,
    Source,
    join_behaviour,
    join_trials,
)
from neo_decoders.io.options import READ_OPTIONS, as_names, as_quantities, keywords_of, only
from neo_decoders.io.reader import Reader
from neo_decoders.io.summary import suggest_behaviour, summarise
from neo_decoders.io.variables.assembly import names_anything
from neo_decoders.io.variables.behaviour import KINEMATICS
from neo_decoders.io.variables.contents import Variables
from neo_decoders.registry.formats import checked_path, reader_for, run_reader

Options = dict[str, Any]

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
        units' ids. A name may pick a part: ``"data.kin[:, 0:2]"``.
    position, velocity
        The names of variables, columns, NWB series or analog channels.
    times, bin_size, behaviour_times, sampling_rate, time_unit, time_axis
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
    left = {name: value for name, value in options.items() if value is not None}
    path = checked_path(path)
    reader = reader_for(path, left.pop("format", None))
    _check_names(reader, left)
    lengths = _take(left, "scale", "offset", "length_unit")
    shift = _clock_offset(left)
    paths = {name: checked_path(left.pop(name), name) for name in _JOINS if name in left}
    sources = {name: _open(other, left) for name, other in paths.items()}
    in_both = only(left, "trial_ids") if sources and _holds(reader, path, left, "trial_ids") else {}
    routed = _route(left, sources)
    codes = _take(left, *CODE_OPTIONS)

    block = _read_main(reader, path, left | in_both, shared=bool(sources))
    for name, source in sources.items():
        _JOINS[name](block, paths[name], source, routed[name] | only(left, *SHARED_OPTIONS), shift)
    add_coded_trials(block, **codes)
    calibrate(block, **lengths)
    check_velocity(block)
    if any(options.get(name) is not None for name in ("targets", "target_codes", "trials_file")):
        check_targets(block)
    return block


def describe_file(path: PathLike, **options: Any) -> dict[str, Any]:
    """What a file holds, and the options to read it with, as values that `json.dumps` accepts.

    Returns
    -------
    dict
        ``file`` and ``format``. ``variables`` describes each array of a MATLAB, NumPy or text file,
        and is otherwise None. ``summary`` is that of `summarise`, or None while it is not known
        which array is what. ``suggested`` has options to add to `options`, guessed from names and
        shapes, with ``"?"`` for a value that only the user can know.
    """
    given = {name: value for name, value in options.items() if value is not None}
    path = checked_path(path)
    reader = reader_for(path, given.get("format"))
    _check_names(reader, given)
    found: dict[str, Any] = {"file": str(path), "format": reader.name, "variables": None}
    if reader.name in VARIABLES:
        variables = _variables(reader, path, given)
        found["variables"] = variables.listing()
        own = only(given, "counts", "spikes") if "behaviour_file" in given else given
        if not names_anything(variables.complete(only(own, *keywords_of(reader.read)[0]))):
            suggested = {k: value for k, value in variables.suggestion().items() if k not in given}
            return found | {"summary": None, "suggested": suggested}
    block = read(path, **given)
    summary = summarise(block)
    return found | {"summary": summary, "suggested": suggest_behaviour(block, summary)}


def _take(options: Options, *names: str) -> Options:
    return {name: options.pop(name) for name in names if name in options}


def _check_names(reader: Reader, options: Options) -> None:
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


def _variables(reader: Reader, path: Path, options: Options) -> Variables:
    load = VARIABLES[reader.name]
    return load(path, **only(options, *keywords_of(load)[0]))


def _holds(reader: Reader, path: Path, options: Options, option: str) -> bool:
    if option not in options or reader.name not in VARIABLES:
        return False
    return _variables(reader, path, options).holds(options[option])


def _open(path: Path, options: Options) -> Source:
    reader = reader_for(path)
    return _variables(reader, path, options) if reader.name in VARIABLES else partial(read, path)


def _route(options: Options, sources: dict[str, Source]) -> dict[str, Options]:
    """Take out the options that are about the second files."""
    routed: dict[str, Options] = {name: {} for name in sources}
    if "behaviour_file" in sources:
        own_times = [] if "counts" in options or "behaviour_times" in options else ["times"]
        routed["behaviour_file"] = _take(options, *BEHAVIOUR_OPTIONS, *own_times)
    if (table := sources.get("trials_file")) is not None:
        routed["trials_file"] = _take(options, "trials", "first_bin", "targets")
        if not isinstance(table, Variables):
            routed["trials_file"] |= _take(options, *CODE_OPTIONS)
    for name, source in sources.items():
        if isinstance(source, Variables):
            held = [option for option in TRIAL_OPTIONS if source.holds(options.get(option))]
            routed[name] |= _take(options, *held, *["first_bin"] * ("trials" in held))
    return routed


def _read_main(reader: Reader, path: Path, options: Options, *, shared: bool) -> neo.Block:
    """Position and velocity are analog channels, unless the reader finds them itself."""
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
    block = run_reader(reader, path, passed)
    for role, names in channels.items():
        add_from_channels(block, role, names)
    block.annotate(format=reader.name)
    return block
