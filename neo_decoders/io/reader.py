"""What a file format tells `read` about itself."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal


@dataclass(frozen=True)
class Reader:
    """A file format, as the ``register_readers`` hook returns it.

    Attributes
    ----------
    name
        What users pass as ``format=``.
    recognises
        Whether a path holds this format. It should look at the first bytes, and be quick.
    read
        ``read(path, **options)`` returns what `returns` says. Its keyword parameters are the
        format's options.
    files
        ``files(path)`` lists every file that `read` opens, for a format that spreads a recording
        over several. Stored results are computed again when one of them changes.
    returns
        ``"block"`` for a Neo Block. ``"series"`` for a mapping of names to arrays, quantities, Neo
        signals or tables, which are then read as the columns of a CSV file are.
    """

    name: str
    recognises: Callable[[Path], bool]
    read: Callable[..., Any]
    files: Callable[[Path], Iterable[Path]] | None = None
    returns: Literal["block", "series"] = "block"
