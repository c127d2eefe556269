"""Writing decoded results to NIX, NWB, CSV and MATLAB files, and reading them back."""

from pathlib import Path
from types import ModuleType

import neo

from neo_decoders.data.decoded import Decoded
from neo_decoders.exceptions import InputError
from neo_decoders.files import PathLike, atomic, check_writable
from neo_decoders.io.nwb.file import session_of
from neo_decoders.io.results import matlab, nix, nwb, text
from neo_decoders.io.results.record import from_record, to_record
from neo_decoders.messages import listing, require

__all__ = ["check_destination", "read_decoded", "write_decoded"]

_FORMATS = {".csv": text, ".mat": matlab, ".nix": nix, ".nwb": nwb}
_EXTRAS = {".nix": ("nixio", "nix"), ".nwb": ("pynwb", "nwb")}


def write_decoded(
    decoded: Decoded, path: PathLike, *, overwrite: bool = False, recording: neo.Block | None = None
) -> None:
    """Write an estimate in the format that the suffix names: .csv, .mat, .nix or .nwb.

    The file holds each variable with its unit, channel names and covariance; the times, stretches,
    trials, targets and epoch labels; any acceleration and mode probabilities; the decoder's name;
    and whether it was told of the truth, used later spikes or was fitted on these bins. It appears
    whole or not at all. The estimate's notes are not stored.

    Parameters
    ----------
    overwrite
        Whether an existing file may be replaced.
    recording
        The Block that was decoded. NIX and NWB files take its date, and an NWB file also what an
        NWB recording said of the subject and the lab.
    """
    if not isinstance(decoded, Decoded):
        raise InputError(
            f"Cannot write a {type(decoded).__name__}. Give what decoder.decode returns, then "
            "the path.",
            option="decoded",
        )
    if not isinstance(recording, neo.Block | None):
        raise InputError(
            f"recording is a {type(recording).__name__}. Give the Block that read returned.",
            option="recording",
        )
    path = check_destination(path, overwrite=overwrite)
    record = to_record(decoded._flatten(), {} if recording is None else session_of(recording))
    with atomic(path, overwrite=overwrite) as draft:
        _format(path).write(record, draft)


def read_decoded(path: PathLike) -> Decoded:
    """Read a file that `write_decoded` wrote. The result is the same, except for its notes."""
    path = Path(path)
    if not path.is_file():
        raise FileNotFoundError(f"{path} is not a file. Check the name and the folder.")
    if not path.stat().st_size:
        raise InputError(f"{path} is empty. Copy it or write it again.")
    return from_record(_format(path).read(path), path)


def check_destination(path: PathLike, *, overwrite: bool) -> Path:
    """Refuse a path that `write_decoded` would refuse. Call it before any long work."""
    path = Path(path)
    _format(path)
    if path.suffix.lower() in _EXTRAS:
        require(*_EXTRAS[path.suffix.lower()])
    return check_writable(path, overwrite=overwrite)


def _format(path: Path) -> ModuleType:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(
            f"The suffix of {path.name} names no format for decoded results. Use one of "
            f"{listing(_FORMATS)}.",
            option="path",
        )
    return _FORMATS[path.suffix.lower()]
