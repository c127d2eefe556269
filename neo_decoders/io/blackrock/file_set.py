"""Open the files of one recording, starting from any of them."""

from contextlib import suppress
from datetime import timedelta
from pathlib import Path

from neo_decoders.io.acquisition.binary import first_bytes
from neo_decoders.io.acquisition.parts import Recording
from neo_decoders.io.blackrock.nev import NEV_SIGNATURES, Nev, read_nev
from neo_decoders.io.blackrock.nsx import Nsx, read_nsx
from neo_decoders.io.blackrock.one_clock import join_files
from neo_decoders.io.blackrock.siblings import nev_beside, nsx_beside, of_other_devices, other_nsx

_SAME_START = timedelta(seconds=10)


def files_of(path: Path) -> list[Path]:
    """The files that `parse_file_set` opens."""
    if first_bytes(path) in NEV_SIGNATURES:
        return [path, *nsx_beside(path), *of_other_devices(path)]
    nev = nev_beside(path, [])
    return [path, *([nev] if nev else []), *other_nsx(path), *of_other_devices(path)]


def parse_file_set(path: Path, waveforms: bool) -> Recording:
    """Parse the nev or nsX at `path` and its siblings. A faulty sibling is noted and left out."""
    notes: list[str] = []
    nev: Nev | None
    if first_bytes(path) in NEV_SIGNATURES:
        nev = read_nev(path, waveforms)
        found = _sibling_nsx(nsx_beside(path), nev, notes)
        nsx_files = [nsx for nsx in found if _belong_together(nev, nsx, notes)]
    else:
        nev = _sibling_nev(path, waveforms, notes)
        given = read_nsx(path, nev.nanovolts if nev else {})
        nev = nev if nev and _belong_together(nev, given, notes) else None
        nsx_files = [given, *_sibling_nsx(other_nsx(path), nev, notes)]
    nsx_files.sort(key=lambda nsx: nsx.samples.rate)
    return join_files(nev, nsx_files, _other_devices(path), waveforms, notes)


def _other_devices(path: Path) -> list[Nev | Nsx]:
    found: list[Nev | Nsx] = []
    for other in of_other_devices(path):
        with suppress(ValueError):  # only its first time is wanted; it fails when it is read itself
            is_nev = first_bytes(other) in NEV_SIGNATURES
            found.append(read_nev(other) if is_nev else read_nsx(other, {}))
    return found


def _sibling_nev(path: Path, waveforms: bool, notes: list[str]) -> Nev | None:
    sibling = nev_beside(path, notes)
    try:
        return read_nev(sibling, waveforms) if sibling else None
    except ValueError as error:
        notes.append(f"Spikes and events were left out: {error}")
        return None


def _sibling_nsx(paths: list[Path], nev: Nev | None, notes: list[str]) -> list[Nsx]:
    found = []
    for path in paths:
        try:
            found.append(read_nsx(path, nev.nanovolts if nev else {}))
        except ValueError as error:
            notes.append(f"Signals were left out: {error}")
    return found


def _belong_together(nev: Nev, nsx: Nsx, notes: list[str]) -> bool:
    """Files with the same name do. A supposed sorted copy must also have the same start."""
    if nev.path.stem.lower() == nsx.path.stem.lower() or not (nev.date and nsx.date):
        return True
    if abs(nev.date - nsx.date) <= _SAME_START:
        return True
    notes.append(
        f"{nev.path.name} and {nsx.path.name} were not joined, since one began at {nev.date} and "
        f"the other at {nsx.date}. Give them the same name if they are one recording."
    )
    return False
