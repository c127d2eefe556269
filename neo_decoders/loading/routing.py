"""Which of the options are about a second file."""

from neo_decoders.data.variables import MOVEMENT
from neo_decoders.exceptions import InputError
from neo_decoders.io.options import as_sources, only, take
from neo_decoders.io.variables.contents import Variables
from neo_decoders.loading.open_file import OpenFile
from neo_decoders.loading.reader_options import Options
from neo_decoders.loading.second_files import CODE_OPTIONS, TRIAL_OPTIONS, behaviour_file_options


def with_movement_apart(options: Options) -> Options:
    """`options` with ``behaviour`` as a mapping, out of which position and velocity are taken."""
    if "behaviour" not in options:
        return options
    sources, others = as_sources(options["behaviour"]), dict(options)
    movement = take(sources, *MOVEMENT)
    if twice := only(options, *movement):
        name = next(iter(twice))
        raise InputError(f"{name} is named both by {name}= and in behaviour=. Name it once.")
    del others["behaviour"]
    return others | movement | ({"behaviour": sources} if sources else {})


def route(options: Options, files: dict[str, OpenFile]) -> dict[str, Options]:
    """Take out of `options` those that are about each of the second `files`."""
    routed: dict[str, Options] = {name: {} for name in files}
    if (second := files.get("behaviour_file")) is not None:
        routed["behaviour_file"] = take(options, *behaviour_file_options(options))
        if second.variables is not None:
            options |= _not_held(routed["behaviour_file"], second.variables)
    if (table := files.get("trials_file")) is not None:
        routed["trials_file"] = take(options, "trials", "first_bin", "targets")
        if table.variables is None:
            routed["trials_file"] |= take(options, *CODE_OPTIONS)
    for name, file in files.items():
        held = [option for option in TRIAL_OPTIONS if file.holds(options.get(option))]
        routed[name] |= take(options, *held, *["first_bin"] * ("trials" in held))
    return routed


def _not_held(options: Options, variables: Variables) -> Options:
    """Take out the behaviour that is left to the first file, if the second has some of the rest."""
    sources = only(options, *MOVEMENT) | as_sources(options.get("behaviour"))
    absent = [name for name, source in sources.items() if not variables.holds(source)]
    if not 0 < len(absent) < len(sources):
        return {}
    take(options, *MOVEMENT, "behaviour")
    first = with_movement_apart({"behaviour": take(sources, *absent)})
    options |= with_movement_apart({"behaviour": sources})
    return first
