"""What a file holds, and the options to read it with."""

from typing import Any

from neo_decoders.io.options import BEHAVIOUR, NEURAL, only
from neo_decoders.io.variables.assembly import names_anything
from neo_decoders.io.variables.contents import Variables
from neo_decoders.io.variables.suggestion import UNKNOWN
from neo_decoders.loading.open_file import OpenFile
from neo_decoders.loading.reader_options import Options, check_names
from neo_decoders.loading.reading import read_file
from neo_decoders.loading.summary import suggest_behaviour, summarise

_CLOCKS = ("times", "bin_size", "behaviour_times", "sampling_rate")


def describe_file(file: OpenFile, options: Options) -> dict[str, Any]:
    """A description of the file as read with `options`, in values that `json.dumps` accepts.

    Returns
    -------
    dict
        ``file`` and ``format``. ``variables`` describes each array of a MATLAB, NumPy or text file,
        and is otherwise None. ``summary`` is that of `summarise`, or None while it is not known
        which array is what. ``suggested`` has options to add to `options`, guessed from names and
        shapes, with ``"?"`` for a value that only the user can know.
    """
    check_names(file.reader, options)
    found: dict[str, Any] = {"file": str(file.path), "format": file.reader.name, "variables": None}
    guessed: Options = {}
    if file.variables is not None:
        found["variables"] = file.variables.listing()
        layout = file.layout(options)
        guessed = _guesses(file.variables, options | layout)
        if only(guessed, *NEURAL) or _lacks_width(layout):
            return found | {"summary": None, "suggested": guessed}
        if not names_anything(layout):
            return found | {"summary": None, "suggested": {}}
    block = read_file(file, options)
    summary = summarise(block)
    suggested = suggest_behaviour(block, summary)
    if "behaviour_file" in suggested and set(only(guessed, *BEHAVIOUR).values()) - {UNKNOWN}:
        suggested = guessed
    return found | {"summary": summary, "suggested": suggested}


def _lacks_width(layout: Any) -> bool:
    return "counts" in layout and not only(layout, "times", "bin_size")


def _guesses(variables: Variables, known: Options) -> Options:
    """The file's suggestions, without those about what is `known`."""
    settled = set(known)
    if only(known, *NEURAL):
        settled |= {*NEURAL, "unit_ids"}
    if only(known, *BEHAVIOUR, "behaviour_file"):
        settled |= {*BEHAVIOUR}
    if only(known, "times", "bin_size") or ("spikes" in known and only(known, *_CLOCKS)):
        settled |= {*_CLOCKS}
    guessed = {name: text for name, text in variables.suggestion().items() if name not in settled}
    if _lacks_width(known | guessed):
        guessed["bin_size"] = UNKNOWN
    if not only(known | guessed, *BEHAVIOUR, "behaviour_file"):
        guessed["position" if len(variables.listing()) > 1 else "behaviour_file"] = UNKNOWN
    return guessed
