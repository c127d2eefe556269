"""A piece of an evaluation: one decoder on some folds or test sessions, as one worker runs it.

A piece gives no warning itself. It hands its notes back with its results, so that they reach the
user alike from this process, from another, and from a store.
"""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from neo_decoders import notes
from neo_decoders.core.decoder import Decoder
from neo_decoders.data.binned import Binned, whole_trials
from neo_decoders.data.decoded import Decoded
from neo_decoders.evaluation.chance import shift_spikes
from neo_decoders.evaluation.fit_notes import PlainWarning, recording_warnings
from neo_decoders.evaluation.scoring import Spreads, pairs, spreads_in, without_outages
from neo_decoders.evaluation.sources import (
    AdaptationPlan,
    Source,
    Split,
    adapted,
    load,
    start_and_rest,
)
from neo_decoders.exceptions import InputError
from neo_decoders.messages import Notation, check_count, spell, using

if TYPE_CHECKING:
    import pandas as pd

    from neo_decoders.data.units import Time

Step = Literal["read", "fit", "decode"]


def fold_spans(data: Binned, n_folds: int) -> list[tuple[int, int]]:
    """Consecutive (start, stop) bins that cover the recording, with equal numbers of trials.

    With fewer trials than folds, as in one unbroken recording, they are blocks of equal length.
    """
    check_count("n_folds", n_folds, minimum=2)
    if n_folds > len(data) // 2:
        raise InputError(
            f"{spell('n_folds', n_folds)} is too many for {len(data)} bins. Use fewer folds.",
            option="n_folds",
        )
    trials = whole_trials(data)
    by_trial = len(trials) >= n_folds
    count = len(trials) if by_trial else len(data)
    firsts = np.arange(1, n_folds) * count // n_folds
    edges = [0, *(trials[firsts, 0] if by_trial else firsts).tolist(), len(data)]
    return list(pairwise(edges))


class FoldGroup(NamedTuple):
    """The folds with these `numbers`, out of the `n_folds` of one recording."""

    recording: str
    data: Source
    n_folds: int
    numbers: tuple[int, ...]


@dataclass(frozen=True)
class Piece:
    """One decoder and what to fit and score it on. A `shift` other than 0 is for chance levels."""

    label: str
    decoder: Decoder
    task: FoldGroup | Split
    initial: str
    adaptation: AdaptationPlan
    shift: float

    @property
    def sources(self) -> list[Source]:
        """The recordings that it loads: those for training, then those for testing."""
        task = self.task
        return (
            [task.data] if isinstance(task, FoldGroup) else [*task.training, *task.tests.values()]
        )

    @property
    def keys(self) -> list[tuple[str, str]]:
        """The recording and the label of each outcome that `run` returns."""
        names = [self.task.recording] if isinstance(self.task, FoldGroup) else self.task.tests
        return [(name, label) for name in names for label in self.adaptation.labels(self.label)]

    def run(self, catch_errors: bool, notation: Notation) -> PieceResult:
        """Fit and decode. With `catch_errors`, an error is kept in the outcomes that it spoils."""
        worker = _Worker(self, catch_errors)
        # Notes made outside any step, as by `drift`, only repeat those of a step, and are dropped.
        with using(notation), notes.collect(hold=True), recording_warnings() as plain:
            worker.run()
        return PieceResult(worker.outcomes, worker.steps, plain)


@dataclass
class FoldResult:
    """One decoder on one held-out fold or session.

    Attributes
    ----------
    truth
        The held-out bins, without their counts.
    description
        `Decoder.describe` of the fit.
    adaptation, drift
        Where the start of a session was kept back: how the decoder learnt from it, and the table
        of `Decoder.drift` on it, before any adapting.
    training_spreads
        The SD of each channel in the whole recording, or in the first training session. A channel
        that varies far less in this fold counts as nearly flat.
    """

    fold: int
    truth: Binned
    decoded: Decoded
    fit_seconds: float
    description: dict[str, str]
    adaptation: str = ""
    drift: pd.DataFrame | None = None
    training_spreads: Spreads = field(default_factory=dict)


@dataclass
class Outcome:
    """A decoder's results on a recording. After an error, `results` has what had finished.

    `shifted` holds the results of the same fits to time-shifted spikes, for the chance level.
    """

    results: list[FoldResult] = field(default_factory=list)
    error: str = ""
    shifted: list[FoldResult] = field(default_factory=list)


class StepNotes(NamedTuple):
    """The notes of one reading, fit or decode, even one that failed or made none.

    `place` indexes `Piece.sources` for a reading, and `Piece.keys` for a decode. It stands in for
    the names, since a stored piece may be reused under others.
    """

    step: Step
    place: int
    notes: tuple[notes.Note, ...]


class PieceResult(NamedTuple):
    """An outcome for each of the piece's `keys`, its notes, and other packages' warnings."""

    outcomes: list[Outcome]
    steps: list[StepNotes]
    warnings: list[PlainWarning]


class _Worker:
    """One run of a piece, which fills `outcomes` and `steps`."""

    def __init__(self, piece: Piece, catch_errors: bool) -> None:
        self._piece, self._catch_errors = piece, catch_errors
        self.outcomes = [Outcome() for _ in piece.keys]
        self.steps: list[StepNotes] = []

    def run(self) -> None:
        with self._errors_go_to(self.outcomes):
            if isinstance(self._piece.task, FoldGroup):
                self._cross_validate(self._piece.task)
            else:
                self._test_on_sessions(self._piece.task)

    def _cross_validate(self, task: FoldGroup) -> None:
        data = self._load(0)
        every_span = fold_spans(data, task.n_folds)
        spans = [every_span[fold] for fold in task.numbers]
        fits = self._piece.decoder._fit_without(data, spans)
        for fold, (start, stop) in zip(task.numbers, spans, strict=True):
            with self._step("fit") as made:
                _note_divided_trials(data, task.n_folds)
                began = time.perf_counter()
                fitted = next(fits)
                seconds = time.perf_counter() - began
                made += _own_notes(fitted, [data])
            with self._step("decode"):
                result = self._decode(fitted, data, data[start:stop], seconds)
            self.outcomes[0].results.append(replace(result, fold=fold))

    def _test_on_sessions(self, task: Split) -> None:
        training = [self._load(place) for place in range(len(task.training))]
        with self._step("fit") as made:
            began = time.perf_counter()
            fitted = self._piece.decoder.clone().fit(training if training[1:] else training[0])
            seconds = time.perf_counter() - began
            made += _own_notes(fitted, training)
        duration, methods = self._piece.adaptation
        for number in range(len(task.tests)):
            first = number * len(methods)
            with self._errors_go_to(self.outcomes[first : first + len(methods)]):
                test = self._load(len(training) + number, fitted.bin_size_)
                start, drift = test, None
                if duration is not None:
                    start, test = start_and_rest(test, duration)
                    drift = None if self._piece.shift else fitted.drift(start)
                for place, method in enumerate(methods, start=first):
                    outcome = self.outcomes[place]
                    with self._errors_go_to([outcome]), self._step("decode", place):
                        decoder = fitted if duration is None else adapted(fitted, start, method)
                        result = self._decode(decoder, training[0], test, seconds)
                        outcome.results.append(replace(result, adaptation=method, drift=drift))

    def _load(self, place: int, bin_size: Time | None = None) -> Binned:
        with self._step("read", place) as made:
            data = load(self._piece.sources[place], bin_size)
            made += data.notes
        return shift_spikes(data, self._piece.shift)

    def _decode(
        self, fitted: Decoder, training: Binned, test: Binned, seconds: float
    ) -> FoldResult:
        decoded = fitted.decode(test, self._piece.initial)
        if not any(np.isfinite(decoded.values(name).magnitude).any() for name in decoded.variables):
            raise InputError("The decoder's estimate is NaN or infinite in every bin.")
        with notes.collect("score"):
            truth = replace(without_outages(test), counts=np.empty((len(test), 0)), unit_ids=())
        # A dry run of scoring: what cannot be scored fails here, and costs only its own rows.
        with notes.collect(hold=True):
            pairs(decoded, truth)
        spreads = spreads_in(training, decoded)
        return FoldResult(0, truth, decoded, seconds, fitted.describe(), training_spreads=spreads)

    @contextmanager
    def _step(self, step: Step, place: int = 0) -> Iterator[list[notes.Note]]:
        with notes.collect(step, hold=True) as made:
            try:
                yield made
            finally:
                self.steps.append(StepNotes(step, place, notes.merge(made)))

    @contextmanager
    def _errors_go_to(self, outcomes: list[Outcome]) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if not self._catch_errors:
                raise
            # Bad input and missing files explain themselves. Any other error needs its class.
            is_expected = isinstance(error, ValueError | OSError)
            for outcome in outcomes:
                outcome.error = str(error) if is_expected else f"{type(error).__name__}: {error}"


def _own_notes(fitted: Decoder, training: Iterable[Binned]) -> list[notes.Note]:
    """A fit's notes without its data's. Folds that share their statistics publish none anew."""
    inherited = {note for data in training for note in data.notes}
    return [note for note in notes.get_notes(fitted) if note not in inherited]


def _note_divided_trials(data: Binned, n_folds: int) -> None:
    n_trials = len(whole_trials(data))
    if 1 < n_trials < n_folds:
        notes.note(
            "guessed",
            "folds",
            f"There are only {n_trials} trials, so the {n_folds} folds are blocks of equal "
            f"length, which may divide a trial. {spell('n_folds', n_trials)} keeps the "
            "trials whole.",
        )
