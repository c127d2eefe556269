"""Running decoders over folds and recordings, in parallel, and scoring them on the same bins."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from neo_decoders.core.decoder import Decoder
from neo_decoders.core.parameters import changed_params
from neo_decoders.data.binned import Binned
from neo_decoders.data.metric import Metric
from neo_decoders.data.units import Time
from neo_decoders.evaluation.chance import CHANCE_COLUMNS, Row, shifts, with_chance
from neo_decoders.evaluation.pieces import (
    Folds,
    HeldOut,
    Outcome,
    Piece,
    fold_spans,
    warn_once_a_kind,
)
from neo_decoders.evaluation.scoring import FLAGS, choose, score_rows
from neo_decoders.evaluation.sources import ReadOptions, Source, as_adapting, as_sources, splits
from neo_decoders.evaluation.store import Store
from neo_decoders.exceptions import InputError
from neo_decoders.files import PathLike
from neo_decoders.messages import check_choice, check_count
from neo_decoders.progress import track
from neo_decoders.registry.lookup import as_decoder

if TYPE_CHECKING:
    import pandas as pd

Decoders = str | Decoder | Iterable[str | Decoder] | Mapping[str, str | Decoder]

_SCORES = ["variable", "metric", "axis", "value", "unit", "n_bins", "used_truth", "error"]
_SCORES += [*FLAGS, "drifts", "note"]
_FAILED = {"used_truth": "", "note": ""} | dict.fromkeys([*FLAGS, "drifts"], False)


@dataclass
class Experiment:
    """The outcome of each decoder on each recording: ``outcomes[recording][label]``."""

    outcomes: dict[str, dict[str, Outcome]]

    def table(self, metrics: Iterable[str] | None = None, per_trial: bool = False) -> pd.DataFrame:
        """The table of `compare`."""
        import pandas as pd

        chosen, rows = choose(metrics), []
        for recording, outcomes in self.outcomes.items():
            rows += [{"recording": recording} | row for row in _rows(outcomes, chosen, per_trial)]
        keys = ["recording"] * any(self.outcomes) + ["decoder", "fold"] + ["trial"] * per_trial
        asked = [name for name in ("adaptation", *CHANCE_COLUMNS) if any(name in r for r in rows)]
        return pd.DataFrame(rows, columns=[*keys, *_SCORES, *asked])


def _rows(outcomes: dict[str, Outcome], metrics: list[Metric], per_trial: bool) -> Iterator[Row]:
    shared = _shared_bins(r for each in outcomes.values() if not each.error for r in each.results)

    def scored(results: list[HeldOut]) -> Iterator[Row]:
        for each in results:
            keys = {"fold": each.fold} | ({"adaptation": way} if (way := each.adaptation) else {})
            bins, usual = shared[each.fold], each.usual_spreads
            for row in score_rows(each.decoded, each.truth, metrics, per_trial, bins, usual):
                yield keys | row

    for label, outcome in outcomes.items():
        rows: Iterable[Row] = [_FAILED] if outcome.error else scored(outcome.results)
        if outcome.shifted and not outcome.error:
            rows = with_chance(rows, scored(outcome.shifted))
        yield from ({"decoder": label, "error": outcome.error} | row for row in rows)


def _shared_bins(results: Iterable[HeldOut]) -> dict[int, dict[str, Any]]:
    """For each fold and variable, the bins that every decoder of that variable has estimated."""
    shared: dict[int, dict[str, Any]] = defaultdict(lambda: defaultdict(lambda: True))
    for result in results:
        for name in result.decoded.variables:
            values = result.decoded.values(name).magnitude
            estimated = np.isfinite(values @ np.ones(values.shape[1]))
            if estimated.any():
                shared[result.fold][name] = shared[result.fold][name] & estimated
    return shared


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
    """Fit and decode everything. The arguments are those of `compare`."""
    check_choice("initial", initial, ("mean", "true"))
    check_count("n_folds", n_folds, minimum=2)
    labelled, adapting = _labelled(decoders), as_adapting(adapt, adaptation)
    if bin_size is None:
        bin_size = next((d.bin_size for d in labelled.values() if d.bin_size is not None), None)
    recordings, tests = as_sources(data, test, bin_size, read_options)
    sessions = splits(recordings, tests, hold_out)
    if adapt is not None and not sessions:
        raise InputError(
            "adapt= is for sessions that the fit did not see. Give test= or hold_out=."
        )
    pieces = [
        Piece(label, decoder, task, initial, adapting, shift)
        for shift in (0.0, *shifts(chance))
        for label, decoder in labelled.items()
        for task in sessions or _folds(decoder, recordings, n_folds)
    ]
    experiment = _gather(pieces, _run(pieces, n_jobs, store, survive))
    outcomes = (each for found in experiment.outcomes.values() for each in found.values())
    warn_once_a_kind(warning for each in outcomes for warning in each.warnings)
    return experiment


def _labelled(decoders: Decoders) -> dict[str, Decoder]:
    """Each decoder under its name; where names repeat, with the parameters that it changes."""
    if isinstance(decoders, Mapping):
        labelled = {str(label): as_decoder(decoder) for label, decoder in decoders.items()}
    else:
        single = isinstance(decoders, str) or not isinstance(decoders, Iterable)
        found = [as_decoder(each) for each in ([decoders] if single else decoders)]  # type: ignore[arg-type, union-attr]
        names = Counter(decoder.name for decoder in found)
        labelled = {}
        for decoder in found:
            params = changed_params(decoder) if names[decoder.name] > 1 else ""
            labelled[f"{decoder.name}({params})" if params else decoder.name] = decoder
    if not labelled:
        raise InputError('There is no decoder to evaluate. Give at least one, such as ["kalman"].')
    return labelled


def _folds(decoder: Decoder, recordings: dict[str, Source], n_folds: int) -> list[Folds]:
    """A task a fold, unless the folds share their statistics or the reading of a file."""
    tasks, every = [], tuple(range(n_folds))
    for name, source in recordings.items():
        groups = [every]
        if isinstance(source, Binned):
            fold_spans(source, n_folds)
            groups = groups if decoder._shares_folds else [(fold,) for fold in every]
        tasks += [Folds(name, source, n_folds, numbers) for numbers in groups]
    return tasks


def _run(
    pieces: Sequence[Piece], n_jobs: int | None, folder: PathLike | None, survive: bool
) -> list[list[Outcome]]:
    from joblib import Parallel, delayed

    store = None if folder is None else Store(Path(folder))
    found = {n: kept for n, p in enumerate(pieces) if store and (kept := store.get(p))}
    waiting = [number for number in range(len(pieces)) if number not in found]
    parallel = Parallel(n_jobs, return_as="generator_unordered", batch_size=1)
    finished = parallel(delayed(_numbered)(number, pieces[number], survive) for number in waiting)
    for number, outcomes in track(finished, "Fitting and decoding", len(waiting)):
        found[number] = outcomes
        if store:
            store.put(pieces[number], outcomes)
    return [found[number] for number in range(len(pieces))]


def _numbered(number: int, piece: Piece, survive: bool) -> tuple[int, list[Outcome]]:
    return number, piece.run(survive)


def _gather(pieces: Sequence[Piece], found: list[list[Outcome]]) -> Experiment:
    """The outcomes of the pieces, joined for each recording and decoder."""
    joined: dict[str, dict[str, Outcome]] = defaultdict(dict)
    for piece, outcomes in zip(pieces, found, strict=True):
        for (recording, label), outcome in zip(piece.keys, outcomes, strict=True):
            whole = joined[recording].setdefault(label, Outcome())
            if not piece.shift:
                whole.results += outcome.results
                whole.warnings += outcome.warnings
                whole.error = whole.error or outcome.error
            elif not outcome.error:
                whole.shifted += outcome.results
            elif not whole.error:
                lack = f"A chance level lacks one of its shifts: {outcome.error}"
                whole.warnings.append(UserWarning(lack))
    return Experiment(dict(joined))
