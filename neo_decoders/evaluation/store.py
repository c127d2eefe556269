"""A folder of finished pieces, from which an interrupted evaluation resumes."""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from neo_decoders import notes
from neo_decoders.core.decoder import Decoder
from neo_decoders.data.archive import Archive
from neo_decoders.data.binned import Binned
from neo_decoders.data.decoded import Decoded
from neo_decoders.data.features import Features, as_smoothing
from neo_decoders.evaluation.fit_notes import PlainWarning
from neo_decoders.evaluation.pieces import (
    FoldGroup,
    FoldResult,
    Outcome,
    Piece,
    PieceResult,
    StepNotes,
)
from neo_decoders.evaluation.sources import File, Source
from neo_decoders.loading.files import files_read
from neo_decoders.version import __version__

_STORED = Archive("piece", 3)


class Store:
    """Each piece is named by a hash of all that went into it."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._folder = folder
        self._hashes: dict[int, str] = {}
        self._has_warned = False

    def get(self, piece: Piece) -> PieceResult | None:
        """The stored result. A damaged one counts as absent, and is computed again."""
        try:
            outcomes, steps, warnings = _STORED.read(self._path(piece))
            return PieceResult(
                [Outcome([*map(_from_plain, results)]) for results in outcomes],
                [StepNotes(step, place, (*notes.from_records(own),)) for step, place, own in steps],
                [PlainWarning(*each) for each in warnings],
            )
        except (OSError, ValueError, ImportError, KeyError, TypeError):
            return None

    def put(self, piece: Piece, result: PieceResult) -> None:
        """Keep a result, unless it holds a failure, which the next run should try again."""
        if any(outcome.error for outcome in result.outcomes):
            return
        outcomes = [[*map(_to_plain, outcome.results)] for outcome in result.outcomes]
        steps = [(step, place, notes.as_records(own)) for step, place, own in result.steps]
        try:
            _STORED.write(self._path(piece), [outcomes, steps, result.warnings], overwrite=True)
        except (OSError, ValueError) as error:
            if not self._has_warned:
                message = f"Could not keep some results in {self._folder}, so a rerun repeats them"
                notes.warn("left out", "store", f"{message}: {error}")
            self._has_warned = True

    def _path(self, piece: Piece) -> Path:
        from joblib import hash as digest

        task: list[Any]
        if isinstance(piece.task, FoldGroup):
            task = [self._hash(piece.task.data), piece.task.n_folds, piece.task.numbers]
        else:
            parts = piece.task.training, piece.task.tests.values()
            task = [[self._hash(source) for source in part] for part in parts]
        # With the format in the name, pieces of an earlier format are never opened.
        settings = [__version__, _STORED.version, piece.initial, *piece.adaptation, piece.shift]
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
    """A dataclass's fields. Notes change no result, and the piece's own are stored once, apart."""
    return {
        each.name: getattr(record, each.name) for each in fields(record) if each.name != "notes"
    }


def _to_plain(result: FoldResult) -> dict[str, Any]:
    drift = None if result.drift is None else result.drift.to_dict("tight")
    parts = {"truth": _parts(result.truth), "decoded": _parts(result.decoded), "drift": drift}
    return _parts(result) | parts


def _from_plain(parts: dict[str, Any]) -> FoldResult:
    import pandas as pd

    features = Features(*parts["truth"]["features"])
    features = features._replace(smoothing=as_smoothing(features.smoothing))
    parts["truth"] = Binned(**parts["truth"] | {"features": features})
    parts["decoded"] = Decoded(**parts["decoded"])
    if parts["drift"] is not None:
        parts["drift"] = pd.DataFrame.from_dict(parts["drift"], "tight")
    return FoldResult(**parts)
