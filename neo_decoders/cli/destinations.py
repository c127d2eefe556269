"""The files that a command writes: their flags, the checks before any work, and the writing."""

import os
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Annotated

import typer

from neo_decoders.cli.terminal import explain
from neo_decoders.exceptions import InputError
from neo_decoders.files import check_writable
from neo_decoders.messages import listing

PAGES = (".html", ".htm")
PICTURES = (".png", ".svg", ".pdf")

Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace output files that exist; never an input.")
]
Report = Annotated[
    Path | None,
    typer.Option(metavar="PAGE.html", help="Write a report: one page that opens offline."),
]

# Blackrock's files are read together with those beside them, without being named.
_BLACKROCK_SUFFIX = re.compile(r"\.(nev|n[sf][1-9])", re.IGNORECASE)


class Outputs:
    """Writes the files of finished work. One that fails costs neither the result nor the others.

    `written` says what was written, and `failure` what was not: give both to the `Result`.
    """

    def __init__(self) -> None:
        self.written: list[str] = []
        self.failure = ""

    def save(self, path: Path | None, what: str, write: Callable[[Path], object]) -> Path | None:
        """Call `write` with the `path` if there is one, and return it if that went well."""
        if path is None:
            return None
        try:
            write(path)
        except (Exception, KeyboardInterrupt) as error:
            if os.environ.get("NEO_DECODERS_TRACEBACK") == "1":
                raise
            self.failure = f"{self.failure} Could not write {what} to {path}: {_why(error)}".strip()
            return None
        self.written.append(f"Wrote {what} to {path}")
        return path


def _why(error: BaseException) -> str:
    """The cause, without the name of the temporary file that the system saw."""
    if not isinstance(error, Exception):
        return "it was interrupted."
    return f"{error.strerror}." if isinstance(error, OSError) and error.strerror else explain(error)


def check_suffix(path: Path | None, flag: str, suffixes: Sequence[str]) -> None:
    """Refuse a name that does not say which of the formats is meant."""
    if path is not None and path.suffix.lower() not in suffixes:
        raise InputError(f"{flag} {path} has no usable suffix. End it in: {listing(suffixes)}.")


def check_destinations(
    outputs: Iterable[Path | None], inputs: Iterable[Path | None], *, overwrite: bool
) -> None:
    """Refuse an output that is an input, that exists unless `overwrite`, or that cannot be made."""
    sources = [path.expanduser() for path in inputs if path is not None]
    wanted = [path for path in outputs if path is not None]
    for place, path in enumerate(wanted):
        if path.resolve() in [other.resolve() for other in wanted[:place]]:
            raise InputError(f"{path} is named for two outputs. Give each its own name.")
        if _is_input(path, sources):
            raise InputError(f"{path} is an input, and is never overwritten. Choose another name.")
        check_writable(path, overwrite=True)
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists. Choose another name, or pass --overwrite.")
        if not os.access(path.parent, os.W_OK):
            raise InputError(f"The folder {path.parent} is read-only. Choose another.")


def _is_input(path: Path, sources: Sequence[Path]) -> bool:
    """Whether it is a source under any name, lies in a source folder, or is a Blackrock file."""
    if not path.exists():
        return False
    # A plugin's option may be any text, for which Path.exists can raise.
    present = [source for source in sources if os.path.exists(source)]  # noqa: PTH110
    return bool(_BLACKROCK_SUFFIX.fullmatch(path.suffix)) or any(
        path.samefile(source) or source.resolve() in path.resolve().parents for source in present
    )


def unused_name(path: Path) -> Path:
    """`path`, or else the first of name-2, name-3 and so on that does not exist."""
    candidate, number = path, 1
    while os.path.lexists(candidate):
        number += 1
        candidate = path.with_stem(f"{path.stem}-{number}")
    return candidate
