"""Reading the file that holds the neural data, with the options that are left for it."""

import warnings
from typing import Any

import neo

from neo_decoders.data.features import KINDS
from neo_decoders.data.variables import MOVEMENT
from neo_decoders.exceptions import InputError
from neo_decoders.io.options import as_names, as_sources, keywords_of, only, take
from neo_decoders.io.patterns import expanded, is_pattern
from neo_decoders.loading.channels import add_from_channels, all_channels, has_channels
from neo_decoders.loading.formats import is_built_in
from neo_decoders.loading.open_file import OpenFile
from neo_decoders.loading.reader_options import Options
from neo_decoders.loading.second_files import SHARED_OPTIONS

_OF_CHANNELS = (*MOVEMENT, "behaviour", *KINDS[1:])


def read_main(file: OpenFile, options: Options, *, shared: bool) -> neo.Block:
    """Behaviour, rates and features are analog channels, unless the reader finds them itself.

    `shared` says that there are second files, for which some of the options may be meant.
    """
    own, takes_any = keywords_of(file.reader.read)
    passed = dict(options)
    by_name = take(passed, *(name for name in _OF_CHANNELS if name not in own))
    doubtful = {
        name: by_name.pop(name)
        for name, value in list(by_name.items())
        if takes_any and name not in MOVEMENT and not isinstance(value, dict)
    }
    if shared:
        take(passed, *(name for name in SHARED_OPTIONS if name not in own))
    if not takes_any:
        _refuse_unused(file, [name for name in passed if name not in own])
    channels = channels_named(by_name)
    if "signals" in own and (channels or "signals" in passed):
        passed["signals"] = _to_load(file, passed, channels)
    block = file.run_reader(passed | doubtful)
    add_from_channels(block, channels | _meant_as_channels(block, doubtful))
    block.annotate(format=file.reader.name)
    return block


def channels_named(options: Options) -> dict[str, list[str]]:
    """The channels that `options` name, by what they are to become."""
    sources = only(options, *MOVEMENT, *KINDS[1:]) | as_sources(options.get("behaviour"))
    return {role: as_names(source, role) for role, source in sources.items()}


def _meant_as_channels(block: neo.Block, options: Options) -> dict[str, list[str]]:
    """A reader that takes any option may have a meaning of its own for ``features`` or the like."""
    try:
        named = channels_named(options)
    except ValueError:
        return {}
    return {role: names for role, names in named.items() if has_channels(block, names)}


def _refuse_unused(file: OpenFile, unused: list[str]) -> None:
    if not unused:
        return
    own = ", ".join(sorted(keywords_of(file.reader.read)[0])) or "none"
    raise InputError(
        f"{unused[0]}= does not apply to {file.path.name}, which is in the {file.reader.name} "
        "format. Leave it out."
        + f" That reader's own options: {own}."
        * (not is_built_in(file.reader))
    )


def _to_load(file: OpenFile, options: Options, channels: dict[str, list[str]]) -> list[str]:
    """The channels in ``signals`` and `channels`. A pattern needs a first look at the file."""
    asked: Any = options.get("signals", [])
    names = sum(channels.values(), as_names(asked, "signals") if asked != [] else [])
    if any(map(is_pattern, names)):
        with warnings.catch_warnings(action="ignore"):
            names = expanded(names, all_channels(file.run_reader(options | {"signals": []})))
    return list(dict.fromkeys(names))
