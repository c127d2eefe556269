"""Finding the reader for a file, and turning its failures into one clear message."""

import os
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from neo_decoders.exceptions import InputError
from neo_decoders.io.reader import Reader
from neo_decoders.messages import did_you_mean, listing, spell
from neo_decoders.registry.discovery import registry
from neo_decoders.registry.lookup import look_up, readers

_ADVICE = {
    (".xlsx", ".xls", ".ods"): "Save the sheet as CSV.",
    (".fif",): "Open it with MNE, and pass that to neo_decoders.interop.from_mne.",
    (".zip", ".gz", ".tar", ".7z"): "Unpack it first.",
    (".mat", ".npy", ".npz", ".csv", ".tsv"): (
        "Its first bytes do not fit its suffix: it may be damaged, or another kind of file."
    ),
}


def checked_path(path: Any, option: str = "path") -> Path:
    """`path`, once it is known to be a folder, or a file with bytes that can be read."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"{spell(option, path):.80} is not the name of a file. Give a str or a Path.",
            option=option,
        )
    path = Path(path).expanduser()
    try:
        if path.is_dir():
            return path
        if not path.exists():
            hint = did_you_mean(path.name, [other.name for other in path.parent.glob("*")])
            raise InputError(f"There is no file {path}.{hint}")
        if not path.is_file():
            raise InputError(f"{path} is a pipe or a device. Save its contents to a file.")
        with path.open("rb") as file:
            start = file.read(64)
    except OSError as error:
        raise InputError(f"{path} cannot be opened: {error.strerror}.") from error
    if not start:
        raise InputError(f"{path} is empty. Copy or save it again.")
    if start.startswith((b"version https://git-lfs", b"/annex/objects/")):
        raise InputError(f"{path} only points to its data. Fetch them with Git LFS or git-annex.")
    return path


def reader_for(path: Path, format: str | None = None) -> Reader:
    """The reader named `format`, or else the first that recognises the file."""
    if format is not None:
        return look_up("readers", "text" if format in ("csv", "tsv") else format)
    failed = []
    for reader in readers().values():
        try:
            if reader.recognises(path):
                return reader
        except Exception as error:  # One reader's fault must not keep the file from the others.
            failed.append(f" The {reader.name} reader failed on it: {error!r}.")
    if path.is_dir():
        raise InputError(folder_advice(path))
    advice = next((text for ends, text in _ADVICE.items() if path.suffix.lower() in ends), "")
    raise InputError(
        f"{path} is in no known format. "
        + (advice or f"To force one, give {spell('format')} with one of: {listing(readers(), 30)}.")
        + "".join(failed)
    )


def is_built_in(reader: Reader) -> bool:
    """Whether a reader comes with this package, and not from a plugin."""
    return reader.name in registry().built_in.provides.get("readers", {})


def folder_advice(path: Path) -> str:
    """What to say of a folder that is no recording."""
    inside = listing(sorted(child.name for child in path.glob("*")), 6)
    return f"{path} is a folder. Give one of the files in it: {inside}."


@contextmanager
def explaining_faults(reader: Reader, path: Path) -> Iterator[None]:
    """Turn whatever goes wrong in reading `path` into an error that names the file."""
    try:
        yield
    except ValueError as error:
        if path.is_dir() and reader.name == "neo":
            raise InputError(f"{folder_advice(path)} As a whole: {error}") from error
        raise
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{path} cannot be read as {reader.name} ({type(error).__name__}: {error}). "
            + _likely_cause(reader, error)
        ) from error


def _likely_cause(reader: Reader, error: Exception) -> str:
    """A plugin's unforeseen error says nothing about the file, so say where it arose."""
    if is_built_in(reader):
        return "It may be damaged, cut short or in another format."
    frames = traceback.extract_tb(error.__traceback__)
    source = getattr(getattr(reader.read, "__code__", None), "co_filename", None)
    frame = next((each for each in reversed(frames) if each.filename == source), frames[-1])
    return (
        f"The {reader.name} reader is a plugin, and failed at line {frame.lineno} of "
        f"{Path(frame.filename).name}. Check the options that it was given, or tell its author."
    )
