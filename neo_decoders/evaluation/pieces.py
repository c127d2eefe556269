"""The pieces of a long evaluation: what one worker does, and what it hands back.

Folds of whole trials or contiguous blocks.

The warnings of many fits: kept while they run, and given once for each kind.
"""

from __future__ import annotations

import re
import time
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from neo_decoders.core.decoder import Decoder
from neo_decoders.data.binned import Binned
from neo_decoders.data.decoded import Decoded
from neo_decoders.errors import warn
from neo_decoders.evaluation.chance import shift_spikes
from neo_decoders.evaluation.scoring import Spreads, pairs, spreads_in, without_outages
from neo_decoders.evaluation.sources import Adapting, Source, Split, adapted, load, start_and_rest
from neo_decoders.exceptions import DriftWarning, InputError
from neo_decoders.messages import check_count

_OTHERS = " Other fits gave "


@contextmanager
def kept() -> Iterator[list[UserWarning]]:
    """A list that gets the block's warnings when it ends, in classes that any process knows."""
    found: list[UserWarning] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield found
    found += [as_warning(str(w.message), isinstance(w.message, DriftWarning)) for w in caught]


def as_warning(message: str, is_drift: bool) -> UserWarning:
    return DriftWarning(message) if is_drift else UserWarning(message)


def warn_once_a_kind(found: Iterable[UserWarning]) -> None:
    """Warnings are of one kind if they differ only in their numbers, or after a colon."""
    kinds: dict[str, dict[str, UserWarning]] = defaultdict(dict)
    for warning in found:
        message = str(warning).partition(_OTHERS)[0]
        kinds[re.sub(r"\d+", "", message.split(":")[0])][message] = warning
    for kind in kinds.values():
        first, *others = kind
        more = f"{_OTHERS}{len(others)} more like this." if others else ""
        warn(type(kind[first])(first + more))


Span = tuple[int, int]


def fold_spans(data: Binned, n_folds: int) -> list[Span]:
    """Consecutive (start, stop) bins that cover the recording, with equal numbers of trials.

    With fewer trials than folds, as in one unbroken recording, they are blocks of equal length.
    """
    check_count("n_folds", n_folds, minimum=2)
    if n_folds > len(data) // 2:
        raise InputError(f"n_folds={n_folds} is too many for {len(data)} bins. Use fewer folds.")
    by_trial = len(data.trials) >= n_folds
    count = len(data.trials) if by_trial else len(data)
    firsts = np.arange(1, n_folds) * count // n_folds
    edges = [0, *(data.trials[firsts, 0] if by_trial else firsts).tolist(), len(data)]
    return list(pairwise(edges))


if TYPE_CHECKING:
    import pandas as pd


@dataclass
class HeldOut:
    """One decoder on one fold or session: the truth without its counts, and the estimate.

    Where the start of a session was kept back, `adaptation` says how it was used, and `drift` is
    the table of `Decoder.drift` on it, before any adapting. `usual_spreads` are the SDs of the
    whole recording, or of the first training session, against which a channel can be nearly flat.
    """

    fold: int
    truth: Binned
    decoded: Decoded
    fit_seconds: float
    description: dict[str, str]
    adaptation: str = ""
    drift: pd.DataFrame | None = None
    usual_spreads: Spreads = field(default_factory=dict)


@dataclass
class Outcome:
    """What came of a decoder on a recording. After an error, `results` has what had finished.

    `shifted` holds the results of the same fits to time-shifted spikes, for the chance level.
    """

    results: list[HeldOut] = field(default_factory=list)
    warnings: list[UserWarning] = field(default_factory=list)
    error: str = ""
    shifted: list[HeldOut] = field(default_factory=list)


class Folds(NamedTuple):
    """Some of the folds of one recording."""

    recording: str
    data: Source
    n_folds: int
    numbers: tuple[int, ...]


@dataclass(frozen=True)
class Piece:
    """One decoder on some folds, or on sessions. `shift` is for `shift_spikes`."""

    label: str
    decoder: Decoder
    task: Folds | Split
    initial: str
    adapting: Adapting
    shift: float

    @property
    def keys(self) -> list[tuple[str, str]]:
        """The recording and the label of each outcome that `run` returns."""
        names = [self.task.recording] if isinstance(self.task, Folds) else self.task.tests
        labels = [self.adapting.label(self.label, way) for way in self.adapting.ways]
        return [(name, label) for name in names for label in labels]

    def run(self, survive: bool) -> list[Outcome]:
        """Fit and decode. With `survive`, an error becomes part of the outcomes that it spoils."""
        outcomes = [Outcome() for _ in self.keys]
        with _noting(outcomes, survive):
            if isinstance(self.task, Folds):
                outcomes[0].results.extend(self._folds(self.task))
            else:
                self._sessions(self.task, outcomes, survive)
        return outcomes

    def _folds(self, task: Folds) -> Iterator[HeldOut]:
        data = shift_spikes(load(task.data), self.shift)
        spans = [fold_spans(data, task.n_folds)[fold] for fold in task.numbers]
        fits = self.decoder._fit_without(data, spans)
        for fold, (start, stop) in zip(task.numbers, spans, strict=True):
            began = time.perf_counter()
            fitted = next(fits)
            seconds = time.perf_counter() - began
            yield self._held_out(fitted, data, data[start:stop], seconds, fold)

    def _sessions(self, task: Split, outcomes: list[Outcome], survive: bool) -> None:
        training = [shift_spikes(load(source), self.shift) for source in task.training]
        began = time.perf_counter()
        fitted = self.decoder.clone().fit(training if training[1:] else training[0])
        seconds, n_ways = time.perf_counter() - began, len(self.adapting.ways)
        for place, source in enumerate(task.tests.values()):
            own = outcomes[place * n_ways : (place + 1) * n_ways]
            with _noting(own, survive):
                session = shift_spikes(load(source, fitted.bin_size_), self.shift)
                if self.adapting.duration is None:
                    own[0].results.append(self._held_out(fitted, training[0], session, seconds))
                    continue
                start, rest = start_and_rest(session, self.adapting.duration)
                drift = None if self.shift else fitted.drift(start)
                for way, outcome in zip(self.adapting.ways, own, strict=True):
                    with _noting([outcome], survive):
                        decoder = adapted(fitted, start, way)
                        result = self._held_out(decoder, training[0], rest, seconds)
                        outcome.results.append(replace(result, adaptation=way, drift=drift))

    def _held_out(
        self, fitted: Decoder, usual: Binned, test: Binned, seconds: float, fold: int = 0
    ) -> HeldOut:
        decoded = fitted.decode(test, self.initial)
        if not any(np.isfinite(decoded.values(name).magnitude).any() for name in decoded.variables):
            raise InputError("The decoder's estimate is NaN or infinite in every bin.")
        truth = replace(without_outages(test), counts=np.empty((len(test), 0)), unit_ids=())
        pairs(decoded, truth)  # what cannot be scored fails here, and costs only its own rows
        spreads = spreads_in(usual, decoded)
        return HeldOut(fold, truth, decoded, seconds, fitted.describe(), usual_spreads=spreads)


@contextmanager
def _noting(outcomes: list[Outcome], survive: bool) -> Iterator[None]:
    """Note the block's warnings, and with `survive` its error, in each of `outcomes`."""
    with kept() as caught:
        try:
            yield
        except Exception as error:
            if not survive:
                raise
            plain = isinstance(error, ValueError | OSError)
            for outcome in outcomes:
                outcome.error = str(error) if plain else f"{type(error).__name__}: {error}"
    for outcome in outcomes:
        outcome.warnings[:0] = caught
