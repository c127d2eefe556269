"""Users' labels as cells that a spreadsheet keeps as text."""

import re
import unicodedata

from neo_decoders.io.text.numbers import is_missing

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
