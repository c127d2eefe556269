"""Guesses that have been tried: the options that read a file, or the reason why none do."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from neo_decoders.io.options import BEHAVIOUR, NEURAL, as_pairs, only
from neo_decoders.io.text.columns import Columns
from neo_decoders.io.variables.assembly import say_what_is_what
from neo_decoders.io.variables.contents import Refusal, Variables
from neo_decoders.io.variables.plain_names import option_for
from neo_decoders.loading.assembling import read_joined
from neo_decoders.loading.guessing.options import Guesser
from neo_decoders.loading.guessing.series import UNKNOWN, Guess
from neo_decoders.loading.open_file import OpenFile
from neo_decoders.loading.reader_options import Options

PLACEHOLDERS = {
    "bin_size": "WIDTH",
    "sampling_rate": "RATE",
    "time_unit": "UNIT",
    "spike_time_unit": "RATE",
    "position": "NAME",
    "behaviour_file": "FILE",
}
"""The word that stands for each option that cannot be left out, while its value is unknown."""

_STAND_INS = {"bin_size": "50ms", "sampling_rate": "100Hz"}
_DISPENSABLE = (("targets",), ("trials", "first_bin"), ("unit_ids",), ("velocity",), ("unit_of",))
_SUFFIXES = (".mat", ".npy", ".npz", ".h5", ".hdf5", ".csv", ".tsv")
_MOST_NEIGHBOURS, _MOST_BYTES = 12, 200e6


class Suggestion(NamedTuple):
    """Options to add. If they were tried and fail, `obstacle` says why."""

    options: Guess
    obstacle: str | None = None


def suggest(file: OpenFile, options: Options) -> Suggestion:
    """What `options` lack to read a file of named arrays, with its behaviour in it or beside it."""
    if file.variables is None:
        return Suggestion({})
    with warnings.catch_warnings(action="ignore"):
        plain = file.layout(options)
        stays_plain = isinstance(file.variables, Columns) or only(plain, *NEURAL)
        guesser = Guesser(file.variables, options | plain if stays_plain else options)
        guessed = guesser.options()
        everything = guesser.known | guessed
        if only(everything, *NEURAL) and not only(everything, *BEHAVIOUR):
            guessed |= _from_second_file(file, guesser, options, guessed)
        return _tried(file, options, guessed)


def with_neighbour(file: OpenFile) -> tuple[OpenFile, Guess] | None:
    """The one file beside a file of behaviour whose neural data it belongs to, and the options."""
    found = []
    for other in _neighbours(file):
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
        any(option_for(name) in NEURAL for name in variables.leaves())
        or Guesser(variables, {}).neural
    ):
        raise variables.refusal(say_what_is_what(variables))


def with_advice(refusal: Refusal, file: OpenFile, options: Options) -> ValueError:
    """The error, and options that do read the file, unless they are those that just failed."""
    is_first = refusal.path == file.path and file.variables is not None
    kept = only(options, "format", "encoding", "decimal", "behaviour_file")
    try:
        guessed, obstacle = suggest(file, kept if is_first else _without_behaviour(options))
    except ValueError:
        return ValueError(str(refusal))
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
        return ValueError(str(refusal))
    advice = ", ".join(f'{name}="{text}"' for name, text in shown.items())
    return ValueError(f"{refusal}\nGoing by names and shapes, try: {advice}")


def _without_behaviour(options: Options) -> Options:
    dropped = (*BEHAVIOUR, "behaviour_times", "sampling_rate")
    return {name: value for name, value in options.items() if name not in dropped}


def _same(text: str, given: Any) -> bool:
    return str(as_pairs(text)).replace(" ", "") == str(as_pairs(given)).replace(" ", "")


def _from_second_file(file: OpenFile, guesser: Guesser, options: Options, guessed: Guess) -> Guess:
    """The behaviour in the file that is given for it, or in the one neighbour that fits."""
    if "behaviour_file" in options:
        second = OpenFile(options["behaviour_file"], {}, "behaviour_file").variables
        return {} if second is None else _behaviour_in(second, guesser) or {}
    found = []
    for other in _neighbours(file):
        own = None if other.variables is None else _behaviour_in(other.variables, guesser)
        if own is not None and "sampling_rate" not in own:
            own = {"behaviour_file": str(other.path)} | own
            found += [own] * (_failure(file, options, guessed | own) is None)
    alike = [own for own in found if _digits(own["behaviour_file"]) == _digits(str(file.path))]
    for fitting in (found, alike):
        if len(fitting) == 1:
            return fitting[0]
    return {"behaviour_file": UNKNOWN}


def _digits(text: str) -> str:
    return "".join(filter(str.isdigit, text))


def _behaviour_in(variables: Variables, first: Guesser) -> Guess | None:
    """The options for the behaviour of a file, or None if it has none, or neural data too."""
    try:
        second = Guesser(variables, variables.complete({}))
        binned = first.binned and replace(first.binned, name="")  # both files may use one name
        found = second.behaviour(binned)
        if only(second.known | second.neural, *NEURAL) and not found.series:
            return None
        second.binned, second.neural = None, {}
        clock = second.clock(found, binned)
        guessed = second.sources(found, clock) | clock
    except ValueError:
        return None
    return guessed if only(second.known | guessed, *BEHAVIOUR) else None


def _neighbours(file: OpenFile) -> Iterator[OpenFile]:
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


def _tried(file: OpenFile, options: Options, guessed: Guess) -> Suggestion:
    """`guessed`, without as much of the dispensable as it takes to make it work."""
    obstacle = _failure(file, options, guessed)
    if obstacle is None:
        return Suggestion(guessed)
    present = [names for names in _DISPENSABLE if only(guessed, *names)]
    cumulative = [sum(present[: count + 1], ()) for count in range(1, len(present))]
    for dropped in (*present, *cumulative):
        fewer = {name: text for name, text in guessed.items() if name not in dropped}
        if _failure(file, options, fewer) is None:
            return Suggestion(fewer)
    return Suggestion(guessed, obstacle)


def _failure(file: OpenFile, options: Options, guessed: Guess) -> str | None:
    """Why reading fails. Unknown widths and rates get a usual value; unknown units stop the try."""
    unknown = [name for name, text in guessed.items() if text == UNKNOWN]
    if not guessed or {"time_unit", "spike_time_unit"} & set(unknown):
        return None
    known = {name: text for name, text in guessed.items() if name not in unknown}
    try:
        read_joined(file, options | known | only(_STAND_INS, *unknown))
    except ValueError as error:
        return error.problem if isinstance(error, Refusal) else str(error)
    return None
