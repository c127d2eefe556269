"""A folder of finished pieces, from which an interrupted evaluation resumes."""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from neo_decoders.core.decoder import Decoder
from neo_decoders.data.archive import Archive
from neo_decoders.data.binned import Binned
from neo_decoders.data.decoded import Decoded
from neo_decoders.data.features import Features, as_smoothing
from neo_decoders.errors import warn
from neo_decoders.evaluation.pieces import Folds, HeldOut, Outcome, Piece, as_warning
from neo_decoders.evaluation.sources import File, Source
from neo_decoders.exceptions import DriftWarning
from neo_decoders.loading.files import files_read
from neo_decoders.version import __version__

_STORED = Archive("piece", 2)


class Store:
    """Each piece is named by a hash of all that went into it."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._folder = folder
        self._hashes: dict[int, str] = {}

    def get(self, piece: Piece) -> list[Outcome] | None:
        """The stored outcomes. Damaged ones count as absent, and are computed again."""
        try:
            stored = _STORED.read(self._path(piece))
        except (OSError, ValueError, ImportError):
            return None
        return [
            Outcome([*map(_from_plain, results)], [as_warning(*each) for each in warnings])
            for results, warnings in stored
        ]

    def put(self, piece: Piece, outcomes: list[Outcome]) -> None:
        """Keep outcomes, unless one is a failure, which the next run should try again."""
        if any(outcome.error for outcome in outcomes):
            return
        plain = [[[*map(_to_plain, each.results)], _plain_warnings(each)] for each in outcomes]
        try:
            _STORED.write(self._path(piece), plain, overwrite=True)
        except (OSError, ValueError) as error:
            warn(f"Could not keep a piece in {self._folder}, so a rerun will repeat it: {error}")

    def _path(self, piece: Piece) -> Path:
        from joblib import hash as digest

        task: list[Any]
        if isinstance(piece.task, Folds):
            task = [self._hash(piece.task.data), piece.task.n_folds, piece.task.numbers]
        else:
            parts = piece.task.training, piece.task.tests.values()
            task = [[self._hash(source) for source in part] for part in parts]
        settings = [__version__, piece.initial, *piece.adapting, piece.shift]
        settings.append(digest(_identity(piece.decoder)))
        return self._folder / f"{digest(repr([task, settings]))}.npz"

    def _hash(self, source: Source) -> str:
        """Taken once, before the first read, so that a file changed meanwhile is read again."""
        from joblib import hash as digest

        if id(source) not in self._hashes:
            self._hashes[id(source)] = digest(_identity(source))
        return self._hashes[id(source)]


def _identity(value: Any) -> Any:
    """`value` in a form whose hash sees the units of quantities, and is the same in every run."""
    if isinstance(value, File):
        options = sorted((name, _identity(option)) for name, option in value.options.items())
        return _stamps(value), _identity(value.bin_size), options
    if isinstance(value, Decoder):
        return value.name, _identity(vars(value))
    if isinstance(value, Binned):
        return _identity(_parts(value))
    if isinstance(value, Mapping):
        return [(repr(name), _identity(part)) for name, part in value.items()]
    if isinstance(value, list | tuple):
        return [_identity(item) for item in value]
    if isinstance(value, np.ndarray):
        return np.ascontiguousarray(value), str(getattr(value, "dimensionality", ""))
    return str(value) if isinstance(value, Path) else value


def _stamps(file: File) -> list[tuple[str, int, int]]:
    """The path, size and time of change of exactly the files that reading it uses."""
    used = [path.resolve() for path in files_read(file.path, file.options)]
    stamps = [(str(path), path.stat().st_size, path.stat().st_mtime_ns) for path in used]
    return [(str(file.path.resolve()), 0, 0), *stamps]


def _parts(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in fields(record)}


def _plain_warnings(outcome: Outcome) -> list[tuple[str, bool]]:
    return [(str(each), isinstance(each, DriftWarning)) for each in outcome.warnings]


def _to_plain(result: HeldOut) -> dict[str, Any]:
    drift = None if result.drift is None else result.drift.to_dict("tight")
    parts = {"truth": _parts(result.truth), "decoded": _parts(result.decoded), "drift": drift}
    return _parts(result) | parts


def _from_plain(parts: dict[str, Any]) -> HeldOut:
    import pandas as pd

    features = Features(*parts["truth"]["features"])
    features = features._replace(smoothing=as_smoothing(features.smoothing))
    parts["truth"] = Binned(**parts["truth"] | {"features": features})
    parts["decoded"] = Decoded(**parts["decoded"])
    if parts["drift"] is not None:
        parts["drift"] = pd.DataFrame.from_dict(parts["drift"], "tight")
    return HeldOut(**parts)
