"""Which files a read uses, told without reading them."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from neo_decoders.files import PathLike
from neo_decoders.io.options import READ_OPTIONS, SECOND_FILES
from neo_decoders.io.reader import Reader
from neo_decoders.loading.formats import checked_path, is_built_in, reader_for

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
