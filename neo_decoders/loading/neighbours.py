"""Guessing the behaviour of a recording in a second file: one that is given, or one beside it."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from neo_decoders.io.options import BEHAVIOUR, NEURAL, only
from neo_decoders.io.variables.contents import Variables
from neo_decoders.loading.guessing.options import Guesser
from neo_decoders.loading.guessing.series import UNKNOWN, Guess, Series
from neo_decoders.loading.open_file import OpenFile
from neo_decoders.loading.reader_options import Options
from neo_decoders.loading.trying import attempt

_SUFFIXES = (".mat", ".npy", ".npz", ".h5", ".hdf5", ".csv", ".tsv")
_MOST_NEIGHBOURS, _MOST_BYTES = 12, 200e6


def behaviour_in_given_file(options: Options, binned: Series | None = None) -> Guess:
    """The options for a ``behaviour_file`` in which none is named. `binned` is the neural data."""
    if "behaviour_file" not in options or only(options, *BEHAVIOUR):
        return {}
    second = OpenFile(options["behaviour_file"], {}, "behaviour_file").variables
    guessed = {} if second is None else _behaviour_in(second, binned) or {}
    return {name: text for name, text in guessed.items() if name not in options}


def behaviour_beside(
    file: OpenFile, options: Options, guessed: Guess, binned: Series | None = None
) -> Guess:
    """The one neighbour whose behaviour fits, or the one of those that has the file's number."""
    found = []
    for other in neighbours(file):
        own = None if other.variables is None else _behaviour_in(other.variables, binned)
        if own is not None and own.get("sampling_rate") != UNKNOWN:
            own = {"behaviour_file": str(other.path)} | own
            own = apart_from_spikes(own, file.layout(options) | options | guessed)
            found += [own] * (attempt(file, options, guessed | own).obstacle is None)
    alike = [own for own in found if _digits(own["behaviour_file"]) == _digits(str(file.path))]
    for fitting in (found, alike):
        if len(fitting) == 1:
            return fitting[0]
    return {"behaviour_file": UNKNOWN}


def apart_from_spikes(second: Guess, first: Options) -> Guess:
    """The options of a second file, such that its time unit leaves the spikes in seconds."""
    is_shared = "time_unit" in second and "spikes" in first
    is_unsaid = not only(first, "time_unit", "spike_time_unit")
    return second | ({"spike_time_unit": "s"} if is_shared and is_unsaid else {})


def _digits(path: str) -> str:
    return "".join(filter(str.isdigit, Path(path).stem))


def _behaviour_in(variables: Variables, binned: Series | None) -> Guess | None:
    """The options for the behaviour of a file, or None if it has none, or neural data too."""
    binned = binned and replace(binned, name="")  # both files may use one name
    try:
        with warnings.catch_warnings(action="ignore"):
            second = Guesser(variables, variables.complete({}))
            found = second.behaviour(binned)
            if only(second.known | second.neural, *NEURAL) and not found.series:
                return None
            second.binned, second.neural = None, {}
            clock = second.clock(found, binned)
            guessed = second.sources(found, clock) | clock
    except ValueError:
        return None
    return guessed if only(second.known | guessed, *BEHAVIOUR) else None


def neighbours(file: OpenFile) -> Iterator[OpenFile]:
    """The other files of named arrays in the folder, unless there are too many to look into."""
    paths = [
        path
        for path in sorted(file.path.parent.glob("*"))
        if path.suffix.lower() in _SUFFIXES and path.is_file() and path.name != file.path.name
    ]
    if len(paths) > _MOST_NEIGHBOURS or sum(path.stat().st_size for path in paths) > _MOST_BYTES:
        return
    for path in paths:
        try:
            if (other := OpenFile(path, {})).variables is not None:
                yield other
        except (ValueError, ImportError):
            continue
