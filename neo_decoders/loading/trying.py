"""Trying guessed options on a file, before they are suggested."""

import warnings
from typing import NamedTuple

from neo_decoders.io.options import only
from neo_decoders.io.variables.contents import Refusal
from neo_decoders.loading.agreement import offset_to_targets
from neo_decoders.loading.assembling import read_joined
from neo_decoders.loading.guessing.series import UNKNOWN, Guess
from neo_decoders.loading.open_file import OpenFile
from neo_decoders.loading.reader_options import Options

_STAND_INS = {"bin_size": "50ms", "sampling_rate": "100Hz"}
_DISPENSABLE = (("targets",), ("trials", "first_bin"), ("unit_ids",), ("velocity",), ("unit_of",))


class Suggestion(NamedTuple):
    """Options to add. If they were tried and fail, `obstacle` says why."""

    options: Guess
    obstacle: str | None = None


def tried(file: OpenFile, options: Options, guessed: Guess) -> Suggestion:
    """`guessed`, without as much of the dispensable as it takes to make it work."""
    whole = attempt(file, options, guessed)
    if whole.obstacle is None:
        return whole
    present = [names for names in _DISPENSABLE if only(guessed, *names)]
    cumulative = [sum(present[: count + 1], ()) for count in range(1, len(present))]
    for dropped in (*present, *cumulative):
        fewer = {name: text for name, text in guessed.items() if name not in dropped}
        if (reduced := attempt(file, options, fewer)).obstacle is None:
            return reduced
    return whole


def attempt(file: OpenFile, options: Options, guessed: Guess) -> Suggestion:
    """Read the file. Unknown widths and rates get a usual value; unknown units stop the try.

    Guessed targets that have another origin than the position bring the offset that they need.
    """
    unknown = [name for name, text in guessed.items() if text == UNKNOWN]
    if not guessed or {"time_unit", "spike_time_unit"} & set(unknown):
        return Suggestion(guessed)
    known = {name: text for name, text in guessed.items() if name not in unknown}
    try:
        with warnings.catch_warnings(action="ignore"):
            block = read_joined(file, options | known | only(_STAND_INS, *unknown))
    except ValueError as error:
        return Suggestion(guessed, error.problem if isinstance(error, Refusal) else str(error))
    offset = "targets" in guessed and "offset" not in options and offset_to_targets(block)
    return Suggestion(guessed | ({"offset": offset} if offset else {}))
