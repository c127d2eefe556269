"""The pieces of a long evaluation: what one worker does, and how its result is kept."""

import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from neo_decoders import __version__
from neo_decoders.data.archive import Archive
from neo_decoders.data.binned import Binned
from neo_decoders.data.binning import bin_block
from neo_decoders.data.decoded import Decoded
from neo_decoders.data.units import Time
from neo_decoders.decoders.base import Decoder
from neo_decoders.evaluation.folds import fold_spans

_STORED = Archive("piece", 1)


@dataclass(frozen=True)
class File:
    """A recording that the worker reads for itself."""

    path: Path
    bin_size: Time | None
    options: dict[str, Any]

    def load(self) -> Binned:
        from neo_decoders.loading.reading import read

        return bin_block(read(self.path, **self.options), self.bin_size)

    def identity(self) -> Any:
        """What must stay the same for a stored result to hold, files named in options included."""
        named = [self.path, *(v for v in self.options.values() if isinstance(v, str | Path))]
        siblings = sorted(p for p in self.path.parent.glob("*") if p.stem == self.path.stem)
        files = [Path(name).resolve() for name in [*named, *siblings] if Path(name).is_file()]
        stamps = [(str(file), file.stat().st_size, file.stat().st_mtime_ns) for file in files]
        return stamps, repr(self.bin_size), repr(sorted(self.options.items()))


@dataclass
class HeldOut:
    """One decoder on one fold: the truth without its counts, and the estimate."""

    fold: int
    truth: Binned
    decoded: Decoded
    fit_seconds: float
    description: dict[str, str]


@dataclass
class Outcome:
    """What came of a piece. After an error, `results` holds the folds that had finished."""

    results: list[HeldOut] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: str = ""


@dataclass(frozen=True)
class Piece:
    """One decoder on some folds of one recording, or on a separate test recording."""

    recording: str
    label: str
    decoder: Decoder
    data: Binned | File
    test: Binned | File | None
    n_folds: int
    folds: tuple[int, ...]
    initial: str

    def run(self, survive: bool) -> Outcome:
        """Fit and decode. With `survive`, an error becomes part of the outcome."""
        outcome = Outcome()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            try:
                outcome.results.extend(self._results())
            except Exception as error:
                if not survive:
                    raise
                plain = isinstance(error, ValueError | OSError)
                outcome.error = str(error) if plain else f"{type(error).__name__}: {error}"
        outcome.warnings = [str(warning.message) for warning in caught]
        return outcome

    def _results(self) -> Iterator[HeldOut]:
        data = _loaded(self.data)
        if self.test is None:
            spans = [fold_spans(data, self.n_folds)[fold] for fold in self.folds]
            tests = [data[start:stop] for start, stop in spans]
            fits = self.decoder._fit_without(data, spans)
        else:
            tests, fits = [_loaded(self.test)], map(self.decoder.clone().fit, [data])
        for fold, test in zip(self.folds, tests, strict=True):
            began = time.perf_counter()
            fitted = next(fits)
            seconds = time.perf_counter() - began
            decoded = fitted.decode(test, self.initial)
            if not np.isfinite(decoded.velocity.magnitude).any():
                raise ValueError("The decoder's estimate is NaN or infinite in every bin.")
            truth = replace(test, counts=np.empty((len(test), 0)), unit_ids=())
            yield HeldOut(fold, truth, decoded, seconds, fitted.describe())


def _loaded(data: Binned | File) -> Binned:
    return data.load() if isinstance(data, File) else data


class Store:
    """A folder of finished pieces, each named by a hash of all that went into it."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._folder = folder
        self._hashes: dict[int, str] = {}

    def get(self, piece: Piece) -> Outcome | None:
        """The stored outcome. A damaged one counts as absent, and is computed again."""
        try:
            results, messages = _STORED.read(self._path(piece))
        except (OSError, ValueError):
            return None
        for each in results:
            each.update(truth=Binned(**each["truth"]), decoded=Decoded(**each["decoded"]))
        return Outcome([HeldOut(**each) for each in results], messages)

    def put(self, piece: Piece, outcome: Outcome) -> None:
        """Keep an outcome, unless it is a failure, which the next run should try again."""
        if not outcome.error:
            results = [
                vars(each) | {"truth": vars(each.truth), "decoded": vars(each.decoded)}
                for each in outcome.results
            ]
            _STORED.write(self._path(piece), [results, outcome.warnings], overwrite=True)

    def _path(self, piece: Piece) -> Path:
        from joblib import hash as digest

        for data in (piece.data, piece.test):
            if id(data) not in self._hashes:
                self._hashes[id(data)] = digest(_identity(data))
        inputs = [self._hashes[id(piece.data)], self._hashes[id(piece.test)]]
        settings = [__version__, piece.decoder.name, piece.n_folds, piece.folds, piece.initial]
        return self._folder / f"{digest([inputs, settings, _identity(piece.decoder)])}.npz"


def _identity(value: Any) -> Any:
    """`value` in a form whose hash sees the units of quantities, and is the same in every run."""
    if isinstance(value, File):
        return value.identity()
    if isinstance(value, Binned | Decoder | dict):
        parts = value if isinstance(value, dict) else vars(value)
        return [(name, _identity(part)) for name, part in parts.items()]
    if isinstance(value, list | tuple):
        return [_identity(item) for item in value]
    if isinstance(value, np.ndarray):
        return np.ascontiguousarray(value), str(getattr(value, "dimensionality", ""))
    return value
