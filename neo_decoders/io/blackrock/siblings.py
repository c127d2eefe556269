"""Find the other files of a recording, whatever the case of their names."""

import re
from pathlib import Path

from neo_decoders.errors import listing

_NEV = re.compile(r"\.nev", re.IGNORECASE)
_NSX = re.compile(r"\.n[sf][1-9]", re.IGNORECASE)
# Sorters add -01 or -sorted. Three digits count recordings, so name-001 is no copy of name.
_SORTED_COPY = re.compile(r"(.+)(?:-\d\d|[-_ ]sorted|-s)", re.IGNORECASE)
_DEVICE = re.compile(r"(?:hub\d*|nsp\d*)[-_](.+)", re.IGNORECASE)


def nsx_beside(path: Path) -> list[Path]:
    """The nsX files with the same name as `path`; for a sorted copy, those of its original."""
    files = _files(path.parent, _NSX)
    for stem in _stems(path):
        if found := _named(files, stem):
            return found
    return []


def other_nsx(path: Path) -> list[Path]:
    """The nsX files of other sampling rates that have the same name as this one."""
    files = _named(_files(path.parent, _NSX), path.stem)
    return [file for file in files if file.suffix.lower() != path.suffix.lower()]


def nev_beside(path: Path, notes: list[str]) -> Path | None:
    """The nev with the same name as the nsX at `path`, else its only sorted copy."""
    files = _files(path.parent, _NEV)
    found = _named(files, path.stem) or [file for file in files if _is_sorted_from(file, path)]
    if len(found) > 1:
        notes.append(
            f"{path.name} was read without spikes, since several files could hold them: "
            f"{listing(file.name for file in found)}. Read the one that you want."
        )
    return found[0] if len(found) == 1 else None


def of_other_devices(path: Path) -> list[Path]:
    """What a Gemini system's other devices wrote: ``NSP-x.ns2`` for ``Hub1-x.nev``."""
    own = [stem.lower() for stem in _stems(path)]
    names = {match[1] for match in map(_DEVICE.fullmatch, own) if match}
    files = [*_files(path.parent, _NEV), *_files(path.parent, _NSX)] if names else []
    matches = ((file, _DEVICE.fullmatch(file.stem.lower())) for file in files)
    return [file for file, match in matches if match and match[1] in names and match[0] not in own]


def _is_sorted_from(nev: Path, nsx: Path) -> bool:
    return nsx.stem.lower() in map(str.lower, _stems(nev)) and nsx in nsx_beside(nev)


def _stems(path: Path) -> list[str]:
    """The name of a file, then those of the files that it may be a sorted copy of."""
    stems = [path.stem]
    while match := _SORTED_COPY.fullmatch(stems[-1]):
        stems.append(match[1])
    return stems


def _files(folder: Path, suffix: re.Pattern[str]) -> list[Path]:
    try:
        return sorted(file for file in folder.iterdir() if suffix.fullmatch(file.suffix))
    except OSError:  # a folder may allow opening its files but not listing them
        return []


def _named(files: list[Path], stem: str) -> list[Path]:
    exact = [file for file in files if file.stem == stem]
    return exact or [file for file in files if file.stem.lower() == stem.lower()]
