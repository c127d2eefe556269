"""Guesses that have been tried: the options that read a file, or the reason why none do."""

import warnings
from typing import Any

from neo_decoders.exceptions import InputError
from neo_decoders.io.options import BEHAVIOUR, NEURAL, as_pairs, only
from neo_decoders.io.text.columns import Columns
from neo_decoders.io.variables.assembly import say_what_is_what
from neo_decoders.io.variables.contents import Refusal
from neo_decoders.io.variables.plain_names import option_for
from neo_decoders.loading.guessing.options import Guesser
from neo_decoders.loading.guessing.series import UNKNOWN, Guess
from neo_decoders.loading.neighbours import (
    apart_from_spikes,
    behaviour_beside,
    behaviour_in_given_file,
    neighbours,
)
from neo_decoders.loading.open_file import OpenFile
from neo_decoders.loading.reader_options import Options
from neo_decoders.loading.trying import Suggestion, tried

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
        return tried(file, options, behaviour_in_given_file(options))
    with warnings.catch_warnings(action="ignore"):
        plain = file.layout(options)
        stays_plain = isinstance(file.variables, Columns) or only(plain, *NEURAL)
        guesser = Guesser(file.variables, options | plain if stays_plain else options)
        guessed = guesser.options()
        everything = guesser.known | guessed
        if only(everything, *NEURAL) and not only(everything, *BEHAVIOUR):
            guessed |= (
                apart_from_spikes(behaviour_in_given_file(options, guesser.binned), everything)
                if "behaviour_file" in options
                else behaviour_beside(file, options, guessed, guesser.binned)
            )
        return tried(file, options, guessed)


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
        any(option_for(name) in NEURAL for name in variables.leaves())
        or Guesser(variables, {}).neural
    ):
        raise variables.refusal(say_what_is_what(variables))


def with_advice(refusal: Refusal, file: OpenFile, options: Options) -> InputError:
    """The error, and options that do read the file, unless they are those that just failed."""
    is_first = refusal.path == file.path and file.variables is not None
    kept = only(options, "format", "encoding", "decimal", "behaviour_file")
    try:
        guessed, obstacle = suggest(file, kept if is_first else _without_behaviour(options))
    except ValueError:
        return InputError(str(refusal))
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
        return InputError(str(refusal))
    advice = ", ".join(f'{name}="{text}"' for name, text in shown.items())
    return InputError(f"{refusal}\nGoing by names and shapes, try: {advice}")


def _without_behaviour(options: Options) -> Options:
    dropped = (*BEHAVIOUR, "behaviour_times", "sampling_rate")
    return {name: value for name, value in options.items() if name not in dropped}


def _same(text: str, given: Any) -> bool:
    return str(as_pairs(text)).replace(" ", "") == str(as_pairs(given)).replace(" ", "")
