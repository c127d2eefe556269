"""What a file format tells `read` about itself."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import neo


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
        ``read(path, **options)`` returns a Block. Its keyword parameters are the format's options.
    files
        ``files(path)`` lists every file that `read` opens, for a format that spreads a recording
        over several. Stored results are computed again when one of them changes.
    """

    name: str
    recognises: Callable[[Path], bool]
    read: Callable[..., neo.Block]
    files: Callable[[Path], Iterable[Path]] | None = None
