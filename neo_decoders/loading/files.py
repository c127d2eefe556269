"""Finding the reader for a path and the files that it opens, and wording its failures."""

import os
import traceback
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from neo_decoders.exceptions import InputError
from neo_decoders.files import PathLike
from neo_decoders.io.options import READ_OPTIONS, SECOND_FILES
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


_ALSO_OF_PLUGINS = ("reference", "channel_names")
"""Options of `read` under whose names a plugin may take a file."""

_OUTPUTS = (".html", ".png", ".pdf", ".svg", ".log")
"""A report that is named after its recording is no part of it."""


def files_read(path: PathLike, options: Mapping[str, Any]) -> list[Path]:
    """The absolute paths, sorted, of the files that ``read(path, **options)`` uses."""
    files = list(_files_of(checked_path(path), options.get("format")))
    for name, named in _paths_among(options).items():
        if name in SECOND_FILES:
            files += _files_of(checked_path(named, name), None)
        else:
            files += _inside(named) if named.is_dir() else [named]
    return sorted({file.resolve() for file in files})


def anchored(options: Mapping[str, Any]) -> dict[str, Any]:
    """`options` with absolute paths, which mean the same in a process with another folder."""
    paths = {name: path.absolute() for name, path in _paths_among(options).items()}
    return dict(options) | {
        name: str(path) if isinstance(options[name], str) else path for name, path in paths.items()
    }


def _paths_among(options: Mapping[str, Any]) -> dict[str, Path]:
    """The second files, and the files that the options of a plugin's reader name."""
    return {
        name: Path(value).expanduser()
        for name, value in options.items()
        if isinstance(value, os.PathLike)
        or (isinstance(value, str) and (name in SECOND_FILES or _names_a_file(name, value)))
    }


def _names_a_file(option: str, text: str) -> bool:
    """A word such as ``left`` may be the name of a folder by chance, so a folder needs a slash."""
    if option in READ_OPTIONS and not (option in _ALSO_OF_PLUGINS and "." in text):
        return False
    try:
        path = Path(text).expanduser()
        return path.is_file() or (os.sep in text and path.is_dir())
    except (OSError, RuntimeError):  # too long for a name, or the home of no user
        return False


def _files_of(path: Path, format: str | None) -> Iterable[Path]:
    return files_of(reader_for(path, format), path)


def files_of(reader: Reader, path: Path) -> list[Path]:
    """The files of one recording. A plugin that does not list them may use any of its name."""
    if reader.files is not None:
        return [*map(Path, reader.files(path)), *([path] if path.is_file() else [])]
    if path.is_dir():
        return _inside(path)
    if is_built_in(reader):
        return [path]
    namesakes = [file for file in path.parent.glob("*") if file.stem == path.stem]
    return [path, *filter(_may_be_read, namesakes)]


def _inside(folder: Path) -> list[Path]:
    return list(filter(_may_be_read, folder.rglob("*")))


def _may_be_read(file: Path) -> bool:
    return file.is_file() and file.suffix.lower() not in _OUTPUTS
