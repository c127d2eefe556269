"""The options that would read a file: guessed, checked by a dry run, and then offered.

Behaviour may also be found in a second file: one that is given, or one in the same folder.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from neo_decoders.data.roles import (
    role_of_variable,
)
from neo_decoders.exceptions import InputError
from neo_decoders.io.consistency import offset_to_targets
from neo_decoders.io.options import BEHAVIOUR, NEURAL, as_pairs, only
from neo_decoders.io.variables.columns import Columns
from neo_decoders.io.variables.contents import Refusal, Variables
from neo_decoders.io.variables.layout import Layout
from neo_decoders.io.variables.recording import nothing_named
from neo_decoders.loading.guessing.options import Guesser
from neo_decoders.loading.guessing.series import UNKNOWN, Candidate, Guess
from neo_decoders.loading.joining import read_joined
from neo_decoders.loading.open_file import OpenFile, Options
from neo_decoders.messages import spell_all
from neo_decoders.notes import collect

_USUAL_VALUES = {"bin_size": "50ms", "sampling_rate": "100Hz"}
_OPTIONAL = (("targets",), ("trials", "first_bin"), ("unit_ids",), ("velocity",), ("unit_of",))


@contextmanager
def _quietly() -> Iterator[None]:
    """Keep what a guess or a dry run finds out of the notes and warnings of the real read."""
    with collect(hold=True), warnings.catch_warnings(action="ignore"):
        yield


class Suggestion(NamedTuple):
    """Options to add. If they were tried and fail, `obstacle` says why."""

    options: Guess
    obstacle: str | None = None


def checked(file: OpenFile, options: Options, guessed: Guess) -> Suggestion:
    """Drop optional guesses, one at a time and then together, until the file reads."""
    whole = dry_run(file, options, guessed)
    if whole.obstacle is None:
        return whole
    present = [names for names in _OPTIONAL if only(guessed, *names)]
    cumulative = [sum(present[: count + 1], ()) for count in range(1, len(present))]
    for dropped in (*present, *cumulative):
        fewer = {name: text for name, text in guessed.items() if name not in dropped}
        if (reduced := dry_run(file, options, fewer)).obstacle is None:
            return reduced
    return whole


def dry_run(file: OpenFile, options: Options, guessed: Guess) -> Suggestion:
    """Read the file. An unknown width or rate gets a usual value. An unknown unit of time cannot.

    Guessed targets that have another origin than the position bring the offset that they need.
    """
    unknown = [name for name, text in guessed.items() if text == UNKNOWN]
    if not guessed or {"time_unit", "spike_time_unit"} & set(unknown):
        return Suggestion(guessed)
    known = {name: text for name, text in guessed.items() if name not in unknown}
    try:
        with _quietly():
            block = read_joined(file, options | known | only(_USUAL_VALUES, *unknown))
    except ValueError as error:
        return Suggestion(guessed, error.problem if isinstance(error, Refusal) else str(error))
    offset = "targets" in guessed and "offset" not in options and offset_to_targets(block)
    return Suggestion(guessed | ({"offset": offset} if offset else {}))


_SUFFIXES = (".mat", ".npy", ".npz", ".h5", ".hdf5", ".csv", ".tsv")
_MOST_NEIGHBOURS, _MOST_BYTES = 12, 200e6  # more would keep the user waiting for a mere hint


def behaviour_in_given_file(options: Options, binned: Candidate | None = None) -> Guess:
    """The options for a ``behaviour_file`` in which none is named. `binned` is the neural data."""
    if "behaviour_file" not in options or only(options, *BEHAVIOUR):
        return {}
    second = OpenFile(options["behaviour_file"], {}, "behaviour_file").variables
    guessed = {} if second is None else _behaviour_in(second, binned) or {}
    return {name: text for name, text in guessed.items() if name not in options}


def behaviour_beside(
    file: OpenFile, options: Options, guessed: Guess, binned: Candidate | None = None
) -> Guess:
    """The one neighbour whose behaviour fits, or the one of those that has the file's number."""
    found = []
    for other in neighbours(file):
        own = _behaviour_in(other.arrays, binned)
        if own is not None and own.get("sampling_rate") != UNKNOWN:
            own = {"behaviour_file": str(other.path)} | own
            own = keep_spikes_in_seconds(own, file.layout(options) | options | guessed)
            if dry_run(file, options, guessed | own).obstacle is None:
                found.append(own)
    alike = [own for own in found if _digits(own["behaviour_file"]) == _digits(str(file.path))]
    for fitting in (found, alike):
        if len(fitting) == 1:
            return fitting[0]
    return {"behaviour_file": UNKNOWN}


def keep_spikes_in_seconds(second: Guess, first: Options) -> Guess:
    """The options of a second file, such that its time unit leaves the spikes in seconds."""
    is_shared = "time_unit" in second and "spikes" in first
    is_unsaid = not only(first, "time_unit", "spike_time_unit")
    return second | ({"spike_time_unit": "s"} if is_shared and is_unsaid else {})


def _digits(path: str) -> str:
    return "".join(filter(str.isdigit, Path(path).stem))


def _behaviour_in(variables: Variables, binned: Candidate | None) -> Guess | None:
    """The options for the behaviour of a file, or None if it has none, or neural data too."""
    binned = binned and replace(binned, name="")  # both files may use one name
    try:
        with _quietly():
            second = Guesser(variables, variables.find_options(Layout()))
            found = second.behaviour(binned)
            if only(second.known | second.neural, *NEURAL) and not found.series:
                return None
            second.binned, second.neural = None, {}
            clock = second.clock(found, binned)
            guessed = second.sources(found, clock) | clock
    except (ValueError, MemoryError):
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
        except (ValueError, ImportError, MemoryError):  # a neighbour must not stop this file
            continue


PLACEHOLDERS = {
    "bin_size": "WIDTH",
    "sampling_rate": "RATE",
    "time_unit": "UNIT",
    "spike_time_unit": "RATE",
    "position": "NAME",
    "behaviour_file": "FILE",
}
"""The word that stands for each option that cannot be left out, while its value is unknown."""


def suggest(file: OpenFile, options: Options) -> Suggestion:
    """What `options` lack to read the named arrays of a file, or of its behaviour file."""
    if file.variables is None:
        return checked(file, options, behaviour_in_given_file(options))
    with _quietly():
        found = file.layout(options)
        keeps_found = isinstance(file.variables, Columns) or only(found, *NEURAL)
        guesser = Guesser(file.variables, options | found if keeps_found else options)
        guessed = guesser.options()
        everything = guesser.known | guessed
        if only(everything, *NEURAL) and not only(everything, *BEHAVIOUR):
            guessed |= (
                keep_spikes_in_seconds(behaviour_in_given_file(options, guesser.binned), everything)
                if "behaviour_file" in options
                else behaviour_beside(file, options, guessed, guesser.binned)
            )
        return checked(file, options, guessed)


def with_neighbour(file: OpenFile) -> tuple[OpenFile, Guess] | None:
    """The one file beside a file of behaviour whose neural data it belongs to, and the options."""
    found = []
    for other in neighbours(file):
        try:
            guessed, obstacle = suggest(other, {})
        except ValueError:
            continue
        if obstacle is None and guessed.get("behaviour_file") == str(file.path):
            found.append((other, guessed))
    return found[0] if len(found) == 1 else None


def refuse_unnamed_neural_data(file: OpenFile, options: Options) -> None:
    """Refuse to return only the plainly named behaviour of a file that also has neural data."""
    variables = file.variables
    if variables is None or isinstance(variables, Columns):
        return
    if only(options, *NEURAL, *BEHAVIOUR, "trials") or only(file.layout(options), *NEURAL):
        return
    if (
        any(role_of_variable(name) in NEURAL for name in variables.leaves())
        or Guesser(variables, {}).neural
    ):
        raise nothing_named(variables)


def with_advice(refusal: Refusal, file: OpenFile, options: Options) -> InputError:
    """The error, and options that do read the file, unless they are those that just failed."""
    is_first = refusal.path == file.path and file.variables is not None
    kept = only(options, "format", "encoding", "decimal", "behaviour_file")
    try:
        guessed, obstacle = suggest(file, kept if is_first else _without_behaviour(options))
    except ValueError:
        return refusal
    shown = {
        name: PLACEHOLDERS[name] if text == UNKNOWN else text
        for name, text in guessed.items()
        if text != UNKNOWN or name in PLACEHOLDERS
    }
    is_new = any(
        name not in options or (guessed[name] != UNKNOWN and not _same(text, options[name]))
        for name, text in shown.items()
    )
    left_out = only(options, *NEURAL, *BEHAVIOUR).keys() - shown.keys() if is_first else ()
    if obstacle is not None or not shown or not (is_new or left_out):
        return refusal
    message = f"{refusal}\nGoing by names and shapes, try: {spell_all(shown)}"
    return InputError(message, option=refusal.option, subjects=refusal.subjects)


def _without_behaviour(options: Options) -> Options:
    dropped = (*BEHAVIOUR, "behaviour_times", "sampling_rate")
    return {name: value for name, value in options.items() if name not in dropped}


def _same(text: str, given: Any) -> bool:
    return str(as_pairs(text)).replace(" ", "") == str(as_pairs(given)).replace(" ", "")
