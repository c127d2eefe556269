"""Running decoders over folds and recordings, in parallel, and scoring them on the same bins."""

from __future__ import annotations

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from neo_decoders.data.binned import Binned
from neo_decoders.data.binning import as_binned
from neo_decoders.data.metric import Metric
from neo_decoders.data.units import Time
from neo_decoders.decoders.base import Decoder
from neo_decoders.decoders.parameters import changed_params
from neo_decoders.errors import check_choice, check_count, listing, warn
from neo_decoders.evaluation.folds import fold_spans
from neo_decoders.evaluation.pieces import File, HeldOut, Outcome, Piece, Store
from neo_decoders.evaluation.scoring import Row, choose, score_rows
from neo_decoders.files import PathLike
from neo_decoders.progress import track
from neo_decoders.registry.lookup import as_decoder

if TYPE_CHECKING:
    import pandas as pd

Decoders = str | Decoder | Iterable[str | Decoder] | Mapping[str, str | Decoder]

_SCORES = ["variable", "metric", "axis", "value", "unit", "n_bins", "used_truth"]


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
        return pd.DataFrame(rows, columns=[*keys, *_SCORES, "error"])


def _rows(outcomes: dict[str, Outcome], metrics: list[Metric], per_trial: bool) -> Iterator[Row]:
    shared: dict[int, Any] = defaultdict(lambda: True)
    for outcome in outcomes.values():
        for result in () if outcome.error else outcome.results:
            shared[result.fold] = shared[result.fold] & _estimated(result)
    for label, outcome in outcomes.items():
        if outcome.error:
            yield {"decoder": label, "used_truth": "", "error": outcome.error}
            continue
        for each in outcome.results:
            for row in score_rows(each.decoded, each.truth, metrics, per_trial, shared[each.fold]):
                yield {"decoder": label, "fold": each.fold, "error": ""} | row


def _estimated(result: HeldOut) -> np.ndarray:
    both = result.decoded.position.magnitude + result.decoded.velocity.magnitude
    return np.isfinite(both @ np.ones(both.shape[1]))


def run_experiment(
    decoders: Decoders,
    data: Any,
    *,
    test: Any = None,
    n_folds: int = 5,
    initial: str = "mean",
    bin_size: Time | None = None,
    read_options: Mapping[str, Any] | None = None,
    n_jobs: int | None = None,
    store: PathLike | None = None,
    survive: bool = True,
) -> Experiment:
    """Fit and decode everything. The arguments are those of `compare`."""
    check_choice("initial", initial, ("mean", "true"))
    check_count("n_folds", n_folds, minimum=2)
    labelled = _labelled(decoders)
    if bin_size is None:
        bin_size = next((d.bin_size for d in labelled.values() if d.bin_size is not None), None)
    recordings = _recordings(data, bin_size, dict(read_options or {}))
    held_out = None
    if test is not None:
        if "" in recordings:
            bin_size = recordings[""].bin_size
        held_out, *others = _recordings(test, bin_size, dict(read_options or {})).values()
        if others or len(recordings) > 1:
            raise ValueError("test= takes one training and one test recording. Give one of each.")
    pieces = [
        Piece(recording, label, decoder, source, held_out, n_folds, folds, initial)
        for recording, source in recordings.items()
        for label, decoder in labelled.items()
        for folds in ([(0,)] if test is not None else _fold_groups(decoder, source, n_folds))
    ]
    outcomes: dict[str, dict[str, Outcome]] = {name: defaultdict(Outcome) for name in recordings}
    for piece, outcome in zip(pieces, _run(pieces, n_jobs, store, survive), strict=True):
        whole = outcomes[piece.recording][piece.label]
        whole.results += outcome.results
        whole.warnings += outcome.warnings
        whole.error = whole.error or outcome.error
    experiment = Experiment({name: dict(found) for name, found in outcomes.items()})
    _report(experiment)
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
        raise ValueError('There is no decoder to evaluate. Give at least one, such as ["kalman"].')
    return labelled


def _recordings(data: Any, bin_size: Time | None, options: dict[str, Any]) -> dict[str, Any]:
    paths = [data] if isinstance(data, str | os.PathLike) else data
    if isinstance(paths, list | tuple) and paths and isinstance(paths[0], str | os.PathLike):
        return {str(path): File(Path(path).absolute(), bin_size, options) for path in paths}
    binned = as_binned(data, bin_size)
    if binned.velocity is None:
        raise ValueError(
            "The data has no kinematics to score against. Give it position or velocity."
        )
    return {"": binned}


def _fold_groups(decoder: Decoder, source: Binned | File, n_folds: int) -> list[tuple[int, ...]]:
    """A piece a fold, unless the folds share their statistics or the reading of a file."""
    if isinstance(source, Binned):
        fold_spans(source, n_folds)
        if not decoder._shares_folds:
            return [(fold,) for fold in range(n_folds)]
    return [tuple(range(n_folds))]


def _run(
    pieces: Sequence[Piece], n_jobs: int | None, folder: PathLike | None, survive: bool
) -> list[Outcome]:
    from joblib import Parallel, delayed

    store = None if folder is None else Store(Path(folder))
    found = {n: outcome for n, p in enumerate(pieces) if store and (outcome := store.get(p))}
    waiting = [number for number in range(len(pieces)) if number not in found]
    parallel = Parallel(n_jobs, return_as="generator_unordered", batch_size=1)
    finished = parallel(delayed(_numbered)(number, pieces[number], survive) for number in waiting)
    for number, outcome in track(finished, "Fitting and decoding", len(waiting)):
        found[number] = outcome
        if store:
            store.put(pieces[number], outcome)
    return [found[number] for number in range(len(pieces))]


def _numbered(number: int, piece: Piece, survive: bool) -> tuple[int, Outcome]:
    return number, piece.run(survive)


def _report(experiment: Experiment) -> None:
    """Give each kind of warning once, however many fits raised it, and name what failed."""
    kinds: dict[str, dict[str, None]] = defaultdict(dict)
    failed = []
    for recording, outcomes in experiment.outcomes.items():
        for label, outcome in outcomes.items():
            for message in outcome.warnings:
                kinds[re.sub(r"\d+", "", message.split(":")[0])][message] = None
            if outcome.error:
                failed.append(f"{label} on {recording}" if recording else label)
    for first, *others in kinds.values():
        warn(first + (f" Other fits gave {len(others)} more like this." if others else ""))
    if failed:
        warn(f"Could not score {listing(failed)}. The table gives the error of each.")
