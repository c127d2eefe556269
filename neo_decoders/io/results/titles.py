"""The titles of a result's columns in CSV. The writer and the reader derive them alike.

Users' labels as cells that a spreadsheet keeps as text.
"""

import re
import unicodedata
from itertools import chain, count, product
from typing import NamedTuple

from neo_decoders.data.conventions import axis_name
from neo_decoders.data.variables import default_channels
from neo_decoders.io.results.record import FLAGS, INDICES, KINEMATICS, Entry
from neo_decoders.io.text.sniffing import is_missing

# What a spreadsheet or a reader would trim, or take for a formula after splitting at semicolons.
_FRAGILE = re.compile(r'\\|^ | \Z|(?<= ) |;(?=[-=+@" ])')


def protect(label: str) -> str:
    r"""A label as a cell that stays text, and from which `restore` gets the label back.

    One that does not begin with a letter, or reads as a value, gets a leading apostrophe. A
    character that would not survive is written as ``\u0009``.
    """
    fragile = {match.start() for match in _FRAGILE.finditer(label)}
    normal = unicodedata.is_normalized("NFC", label)
    cell = "".join(
        letter
        if place not in fragile and letter.isprintable() and (normal or letter.isascii())
        else _escape(ord(letter))
        for place, letter in enumerate(label)
    )
    is_value = is_missing(cell) or cell.lower() in ("true", "false")
    return f"'{cell}" if cell and (is_value or not cell[0].isalpha()) else cell


def restore(cell: str) -> str:
    """The label that `protect` made a cell of."""
    text = "" if is_missing(cell) else cell.removeprefix("'")
    escape = r"\\u([0-9a-f]{4})|\\U(000[0-9a-f]{5}|0010[0-9a-f]{4})"
    return re.sub(escape, lambda match: chr(int(match[1] or match[2], 16)), text)


def _escape(code: int) -> str:
    return f"\\u{code:04x}" if code <= 0xFFFF else f"\\U{code:08x}"


MODE = "probability of "

_OWN = (
    *("time", *INDICES, "variables", *FLAGS),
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
