"""The titles of a result's columns in CSV. The writer and the reader derive them alike."""

import re
from itertools import chain, count, product
from typing import NamedTuple

from neo_decoders.data.conventions import axis_name
from neo_decoders.data.variables import default_channels
from neo_decoders.io.results.labels import protect
from neo_decoders.io.results.record import KINEMATICS, NUMBERINGS, Entry
from neo_decoders.io.results.versions import FLAGS

MODE = "probability of "

_OWN = (
    *("time", *NUMBERINGS, "variables", *FLAGS),
    *("decoder", "used_truth", "bin_size", "n_bins", "format_version"),
)
_SQUARE = str.maketrans("()", "[]")  # round brackets are for the unit


class Titles(NamedTuple):
    """A variable's columns, without their unit. The covariance's go row by row."""

    values: list[str]
    spreads: list[str]
    covariances: list[str]


def title_key(title: str) -> str:
    """What a column is found by: its title without the unit, whatever its case and spacing."""
    return re.sub(r"[\s-]+", "_", title.partition("(")[0].strip().lower())


def target_title(axis: int) -> str:
    return f"target_{axis_name(axis)}"


def titles_of(entries: list[Entry], dims_of_targets: int) -> dict[str, Titles]:
    """The titles of each variable by its key, no two of them alike."""
    taken = {*_OWN, *map(target_title, range(dims_of_targets + 1))}

    def distinct(*words: str) -> str:
        stem = protect("_".join(filter(None, words)).translate(_SQUARE))
        stem = f"'{stem}" if stem.lower().startswith(MODE) else stem
        titles = chain([stem], (f"{stem}.{number}" for number in count(2)))
        title = next(title for title in titles if title_key(title) not in taken)
        taken.add(title_key(title))
        return title

    found = {}
    for entry in entries:
        name, labels = entry["name"], _labels(entry)
        found[entry["key"]] = Titles(
            [distinct(name, label) for label in labels],
            [distinct(name, "std", label) for label in labels],
            [distinct(name, "covariance", *pair) for pair in product(labels, labels)],
        )
    return found


def _labels(entry: Entry) -> list[str]:
    """What tells a variable's columns apart. For movement it is always x, y and z."""
    name, channels = entry["name"], entry["channels"]
    if entry["key"] in KINEMATICS:
        return [axis_name(axis) for axis in range(len(channels))]
    if tuple(channels) == default_channels(name, len(channels)):
        return [channel.removeprefix(name).removeprefix("_") for channel in channels]
    return channels
