"""Running decoders over folds and recordings, in parallel, and scoring them on the same bins."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from neo_decoders.core.decoder import Decoder
from neo_decoders.core.parameters import changed_params
from neo_decoders.data.binned import Binned
from neo_decoders.data.metric import Metric
from neo_decoders.data.units import Time
from neo_decoders.evaluation.chance import CHANCE_COLUMNS, Row, shifts, with_chance
from neo_decoders.evaluation.fit_notes import FitNotes, publish_summary, reissue
from neo_decoders.evaluation.pieces import (
    FoldGroup,
    FoldResult,
    Outcome,
    Piece,
    PieceResult,
    fold_spans,
)
from neo_decoders.evaluation.scoring import FLAGS, choose_metrics, score_rows
from neo_decoders.evaluation.sources import (
    File,
    ReadOptions,
    Source,
    adaptation_plan,
    as_sources,
    splits,
)
from neo_decoders.evaluation.store import Store
from neo_decoders.exceptions import InputError
from neo_decoders.files import PathLike
from neo_decoders.messages import (
    Notation,
    check_choice,
    check_count,
    current_notation,
    listing,
    spell,
)
from neo_decoders.notes import Note, attach, collect, merge, note, publish, warn
from neo_decoders.progress import track
from neo_decoders.registry.lookup import as_decoder

if TYPE_CHECKING:
    import pandas as pd

Decoders = str | Decoder | Iterable[str | Decoder] | Mapping[str, str | Decoder]

_SCORE_COLUMNS = ["variable", "metric", "axis", "value", "unit", "n_bins", "used_truth", "error"]
_SCORE_COLUMNS += [*FLAGS, "drifts", "note"]
_FAILED_ROW = {"used_truth": "", "note": ""} | dict.fromkeys([*FLAGS, "drifts"], False)


@dataclass
class Experiment:
    """The outcome of each decoder on each recording: ``outcomes[recording][label]``.

    `notes` has those of the data, then a summary of those of all the fits and decodes.
    """

    outcomes: dict[str, dict[str, Outcome]]
    notes: tuple[Note, ...] = ()

    def table(self, metrics: Iterable[str] | None = None, per_trial: bool = False) -> pd.DataFrame:
        """The table of `compare`, with all notes. Those of scoring are published by each call."""
        import pandas as pd

        scorer = _Scorer(choose_metrics(metrics), per_trial)
        rows = [row for item in self.outcomes.items() for row in scorer.rows(*item)]
        keys = ["recording"] if any(self.outcomes) else []
        keys += ["decoder", "fold", "trial"] if per_trial else ["decoder", "fold"]
        asked = [name for name in ("adaptation", *CHANCE_COLUMNS) if any(name in r for r in rows)]
        table = pd.DataFrame(rows, columns=[*keys, *_SCORE_COLUMNS, *asked])
        attach(table, merge(self.notes, publish_summary(scorer.notes, "test sets")))
        return table


def run_experiment(
    decoders: Decoders,
    data: Any,
    *,
    test: Any = None,
    n_folds: int = 5,
    initial: str = "mean",
    bin_size: Time | None = None,
    read_options: ReadOptions = None,
    n_jobs: int | None = None,
    store: PathLike | None = None,
    chance: bool | int = False,
    hold_out: str | None = None,
    adapt: Time | None = None,
    adaptation: str | Iterable[str] = "spikes",
    survive: bool = True,
) -> Experiment:
    """Fit and decode everything, and publish the notes. The arguments are those of `compare`.

    With `survive`, an error is kept in the outcomes that it spoils. Otherwise it is raised.
    """
    check_choice("initial", initial, ("mean", "true"))
    check_count("n_folds", n_folds, minimum=2)
    with collect("fit") as made:
        labelled, plan = _labelled(decoders), adaptation_plan(adapt, adaptation)
        if bin_size is None:
            bin_size = next((d.bin_size for d in labelled.values() if d.bin_size is not None), None)
        with collect("read"):
            recordings, tests = as_sources(data, test, bin_size, read_options)
        sessions = splits(recordings, tests, hold_out)
        if adapt is not None and not sessions:
            raise InputError(
                f"{spell('adapt')} is for sessions that the fit did not see. Give {spell('test')} "
                f"or {spell('hold_out')}.",
                option="adapt",
            )
        pieces = [
            Piece(label, decoder, task, initial, plan, shift)
            for shift in (0.0, *shifts(chance))
            for label, decoder in labelled.items()
            for task in sessions or _fold_groups(decoder, recordings, n_folds)
        ]
        finished = list(zip(pieces, _run(pieces, n_jobs, store, survive), strict=True))
        _publish_notes([(piece, result) for piece, result in finished if not piece.shift])
        outcomes = _join_outcomes(finished)
    sources = (*recordings.values(), *tests.values())
    inherited = (source.notes for source in sources if isinstance(source, Binned))
    return Experiment(outcomes, merge(*inherited, made))


def _labelled(decoders: Decoders) -> dict[str, Decoder]:
    """Each decoder under its name; where names repeat, with the parameters that it changes."""
    if isinstance(decoders, Mapping):
        labelled = {str(label): as_decoder(decoder) for label, decoder in decoders.items()}
    else:
        single = isinstance(decoders, str) or not isinstance(decoders, Iterable)
        found = [as_decoder(each) for each in ([decoders] if single else decoders)]  # type: ignore[arg-type, union-attr]
        names = Counter(decoder.name for decoder in found)
        labels = []
        for decoder in found:
            params = changed_params(decoder) if names[decoder.name] > 1 else ""
            labels.append(f"{decoder.name}({params})" if params else decoder.name)
        labelled = dict(zip(labels, found, strict=True))
        if repeated := [label for label, count in Counter(labels).items() if count > 1]:
            warn(
                "left out",
                "repeated_decoder",
                f"Several decoders have the label {listing(repeated)}, and only the last is "
                "scored. If they differ, give them in a dict by label.",
                repeated,
            )
    if not labelled:
        raise InputError(
            'There is no decoder to evaluate. Give at least one, such as ["kalman"].',
            option="decoders",
        )
    return labelled


def _fold_groups(decoder: Decoder, recordings: dict[str, Source], n_folds: int) -> list[FoldGroup]:
    """One group for each fold, unless the folds share their statistics or the reading of a file."""
    tasks, every = [], tuple(range(n_folds))
    for name, source in recordings.items():
        groups = [every]
        if isinstance(source, Binned):
            fold_spans(source, n_folds)  # refuses too many folds before any work starts
            if not decoder._shares_folds:
                groups = [(fold,) for fold in every]
        tasks += [FoldGroup(name, source, n_folds, numbers) for numbers in groups]
    return tasks


def _run(
    pieces: Sequence[Piece], n_jobs: int | None, folder: PathLike | None, survive: bool
) -> list[PieceResult]:
    """The result of each piece, from the store or from a worker."""
    from joblib import Parallel, delayed

    store = None if folder is None else Store(Path(folder))
    results = {
        n: stored for n, piece in enumerate(pieces) if store and (stored := store.get(piece))
    }
    waiting = [number for number in range(len(pieces)) if number not in results]
    # Unordered, so that each piece is stored as soon as it is done.
    parallel = Parallel(n_jobs, return_as="generator_unordered", batch_size=1)
    notation = current_notation()
    finished = parallel(delayed(_run_one)(n, pieces[n], survive, notation) for n in waiting)
    for number, result in track(finished, "Fitting and decoding", len(waiting)):
        results[number] = result
        if store:
            store.put(pieces[number], result)
    return [results[number] for number in range(len(pieces))]


def _run_one(
    number: int, piece: Piece, survive: bool, notation: Notation
) -> tuple[int, PieceResult]:
    return number, piece.run(survive, notation)


def _publish_notes(finished: list[tuple[Piece, PieceResult]]) -> None:
    """Summarise what the workers noted. Data in memory gave its notes when it was made."""
    by_file: dict[str, list[Note]] = defaultdict(list)
    fits, decodes = [], []
    for piece, result in finished:
        for step, place, own in result.steps:
            if step == "fit":
                fits.append(FitNotes(own, piece.label, _fitted_on(piece)))
            elif step == "decode":
                recording, label = piece.keys[place]
                decodes.append(FitNotes(own, label, recording))
            elif isinstance(source := piece.sources[place], File):
                by_file[source.name] += own
    files = [FitNotes(own, recording=name) for name, own in by_file.items()]
    if len(files) == 1:  # the same notes as if the caller had read it
        for each in merge(files[0].notes):
            publish(each)
    else:
        publish_summary(files, "recordings", itemise=True)
    publish_summary(fits, "fits")
    publish_summary(decodes, "test sets")
    reissue(warning for _, result in finished for warning in result.warnings)


def _fitted_on(piece: Piece) -> str:
    """What tells this piece's fit from the same decoder's others, in a message."""
    if isinstance(piece.task, FoldGroup):
        return piece.task.recording
    return f"the training data for {listing(piece.task.tests)}"


def _join_outcomes(finished: list[tuple[Piece, PieceResult]]) -> dict[str, dict[str, Outcome]]:
    """One outcome for each recording and decoder. The unshifted pieces must come first."""
    joined: dict[str, dict[str, Outcome]] = defaultdict(dict)
    failed_shifts = []
    for piece, result in finished:
        for (recording, label), outcome in zip(piece.keys, result.outcomes, strict=True):
            whole = joined[recording].setdefault(label, Outcome())
            if not piece.shift:
                whole.results += outcome.results
                whole.error = whole.error or outcome.error
            elif not outcome.error:
                whole.shifted += outcome.results
            elif not whole.error:
                failed_shifts.append((label, outcome.error))
    if failed_shifts:
        labels = list(dict(failed_shifts))
        warn(
            "left out",
            "chance_shift",
            f"The chance level of {listing(labels)} lacks the shifts that failed, "
            f"{len(failed_shifts)} in all. The first error: {failed_shifts[0][1]}",
            labels,
        )
    return dict(joined)


class _Scorer:
    """Makes the rows of the table, and keeps the `notes` of scoring each held-out fold."""

    def __init__(self, metrics: list[Metric], per_trial: bool) -> None:
        self._metrics, self._per_trial = metrics, per_trial
        self.notes: list[FitNotes] = []

    def rows(self, recording: str, outcomes: dict[str, Outcome]) -> Iterator[Row]:
        """Those of every decoder on one recording."""
        shared = _shared_bins(
            r for each in outcomes.values() if not each.error for r in each.results
        )
        for label, outcome in outcomes.items():
            keys = {"recording": recording, "decoder": label, "error": outcome.error}
            if outcome.error:
                yield keys | _FAILED_ROW
                continue
            rows: list[Row] = []
            for result in outcome.results:
                with collect("score", hold=True) as made:
                    _note_unshared_bins(result, shared[result.fold])
                    rows += self._fold_rows(result, shared[result.fold])
                self.notes.append(FitNotes(made, label, recording))
            if outcome.shifted:
                with collect(hold=True):  # the shifts would only repeat those notes
                    shifted = (self._fold_rows(each, shared[each.fold]) for each in outcome.shifted)
                    rows = list(with_chance(rows, chain.from_iterable(shifted)))
            yield from (keys | row for row in rows)

    def _fold_rows(self, result: FoldResult, bins: dict[str, Any]) -> Iterator[Row]:
        keys: Row = {"fold": result.fold}
        if result.adaptation:
            keys["adaptation"] = result.adaptation
        scored = result.decoded, result.truth, self._metrics, self._per_trial
        return (keys | row for row in score_rows(*scored, bins, result.training_spreads))


def _estimated_bins(result: FoldResult) -> dict[str, np.ndarray]:
    """By variable, the bins that have an estimate of every channel, if any has."""
    masks = {}
    for name in result.decoded.variables:
        values = result.decoded.values(name).magnitude
        masks[name] = np.isfinite(values @ np.ones(values.shape[1]))  # quicker than all(axis=1)
    return {name: mask for name, mask in masks.items() if mask.any()}


def _shared_bins(results: Iterable[FoldResult]) -> dict[int, dict[str, Any]]:
    """For each fold and variable, the bins that every decoder of that variable has estimated."""
    shared: dict[int, dict[str, Any]] = defaultdict(lambda: defaultdict(lambda: True))
    for result in results:
        for name, estimated in _estimated_bins(result).items():
            shared[result.fold][name] = shared[result.fold][name] & estimated
    return shared


def _note_unshared_bins(result: FoldResult, shared: dict[str, Any]) -> None:
    lost = {name: int((own & ~shared[name]).sum()) for name, own in _estimated_bins(result).items()}
    if names := [name for name, count in lost.items() if count]:
        note(
            "left out",
            "unshared_bins",
            f"All decoders are scored on the same bins, so {max(lost.values())} of "
            f"{len(result.truth)} that another decoder did not estimate are left out.",
            names,
        )
