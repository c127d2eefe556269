"""Poor spike sorting, imitated by merging units, and what it costs a decoder (Wu et al. 2004)."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import neo
import numpy as np
import quantities as pq

from neo_decoders import notes
from neo_decoders.analysis.activity import generator, with_notes
from neo_decoders.data.binned import Binned
from neo_decoders.data.binning import as_binned
from neo_decoders.data.conventions import column_ids, make_counts, train_ids
from neo_decoders.data.observation import train_span
from neo_decoders.data.segments import find
from neo_decoders.data.units import Time, magnitude
from neo_decoders.evaluation.comparison import compare
from neo_decoders.evaluation.experiment import Decoders
from neo_decoders.evaluation.fit_notes import FitNotes, publish_summary
from neo_decoders.evaluation.significance import sign_test
from neo_decoders.exceptions import InputError
from neo_decoders.messages import check_count, spell
from neo_decoders.progress import track

if TYPE_CHECKING:
    import pandas as pd

Recording = TypeVar("Recording", Binned, neo.Block)
Pairs = list[tuple[str, str]]


def merge_units(data: Recording, n_pairs: int, *, random_state: int | None = 0) -> Recording:
    """A copy of a Block or Binned in which `n_pairs` random pairs of units each count as one.

    The units ``a`` and ``b`` become ``a+b``, which is observed when both are. With the same
    `random_state`, more pairs extend fewer. A Block's copy has no Groups.
    """
    rng = generator(random_state)
    if isinstance(data, Binned):
        return _merge_binned(data, data.unit_ids, _pairs(_shuffled(data.unit_ids, rng), n_pairs))
    if not isinstance(data, neo.Block):
        raise InputError(
            f"Cannot merge the units of a {type(data).__name__}. Give a Block or a Binned."
        )
    block = copy.deepcopy(data)
    block.groups = []
    signals = find(block.segments, "counts", None)
    ids = {unit for each in block.segments for unit in train_ids(each.spiketrains)}
    ids.update(unit for signal in signals if signal is not None for unit in column_ids(signal))
    pairs = _pairs(_shuffled(ids, rng), n_pairs)
    for segment, signal in zip(block.segments, signals, strict=True):
        segment.spiketrains = _merge_trains(list(segment.spiketrains), pairs)
        if signal is not None:
            others: list[neo.AnalogSignal] = [
                other for other in segment.analogsignals if other is not signal
            ]
            segment.analogsignals = [*others, _merge_signal(signal, pairs)]
    return block


def compare_sorting(
    data: Any,
    n_pairs: int | Iterable[int],
    *,
    decoders: Decoders = ("switching_kalman", "kalman"),
    n_units: int | None = None,
    n_draws: int = 5,
    n_folds: int = 5,
    initial: str = "mean",
    metric: str = "mse",
    variable: str = "position",
    bin_size: Time | None = None,
    n_jobs: int | None = None,
    random_state: int | None = 0,
) -> pd.DataFrame:
    """The share of held-out trials that each decoder wins, as more and more units are merged.

    Parameters
    ----------
    n_pairs
        The numbers of merged pairs to try, such as ``(0, 5, 10)``.
    n_units
        Each draw first picks this many units at random. By default it keeps all, and then
        the draws with no merged pair are all the same.
    n_draws
        How many times the units and pairs are drawn. One draw can show a trend that others do not.
    decoders, n_folds, initial, bin_size, n_jobs
        As in `compare`.
    metric, variable
        As in `sign_test`.

    Returns
    -------
    The table of `sign_test` for each ``draw`` and ``n_pairs``, with the ``n_units`` that remain.
    """
    import pandas as pd

    binned, rng = as_binned(data, bin_size), generator(random_state)
    levels = list(n_pairs) if isinstance(n_pairs, Iterable) else [n_pairs]
    if not levels:
        raise InputError(
            "n_pairs is empty. Give the numbers of pairs to try, such as (0, 5, 10).",
            option="n_pairs",
        )
    if n_units is not None and check_count("n_units", n_units) > len(binned.unit_ids):
        raise InputError(
            f"{spell('n_units', n_units)} is more than the data's {len(binned.unit_ids)}. Use "
            "fewer.",
            option="n_units",
        )
    draws = [
        _shuffled(binned.unit_ids, rng)[:n_units] for _ in range(check_count("n_draws", n_draws))
    ]
    cases = [(draw, _pairs(units, n)) for draw, units in enumerate(draws) for n in levels]
    options: dict[str, Any] = {"n_folds": n_folds, "initial": initial, "n_jobs": n_jobs}
    tables, held = [], []
    for draw, pairs in track(cases, "Merging and decoding"):
        merged = _merge_binned(binned, draws[draw], pairs)
        with notes.collect("analyse", hold=True) as made:
            scores = compare(decoders, merged, metrics=[metric], per_trial=True, **options)
            _check_scores(scores)
            table = sign_test(scores, metric=metric, variable=variable)
        held.append(FitNotes(made))
        keys = {"draw": draw, "n_pairs": len(pairs), "n_units": len(merged.unit_ids)}
        tables.append(table.assign(**keys)[[*keys, *table.columns]])
    whole = pd.concat(tables, ignore_index=True)
    whole.attrs = {}  # concat keeps the comparisons' own notes if they are all the same
    return with_notes(whole, binned.notes, publish_summary(held, noun="comparisons"))


def _check_scores(scores: pd.DataFrame) -> None:
    failed = scores.loc[scores["error"] != "", ["decoder", "error"]]
    if len(failed):
        decoder, error = failed.iloc[0]
        raise InputError(f"{decoder} could not be scored: {error}")
    if scores["decoder"].nunique() < 2:
        raise InputError(
            'A comparison needs two decoders or more, such as ["switching_kalman", "kalman"].',
            option="decoders",
        )


def _shuffled(ids: Iterable[str], rng: np.random.Generator) -> list[str]:
    """The ids in a random order that does not depend on the order they came in."""
    names = sorted(ids)
    return [names[place] for place in rng.permutation(len(names))]


def _pairs(units: Sequence[str], n_pairs: int) -> Pairs:
    if 2 * check_count("n_pairs", n_pairs, 0) > len(units):
        raise InputError(
            f"{spell('n_pairs', n_pairs)} needs {2 * n_pairs} units, and there are {len(units)}. "
            f"Use at most {len(units) // 2}.",
            option="n_pairs",
        )
    return [(units[2 * pair], units[2 * pair + 1]) for pair in range(n_pairs)]


def _merge_columns(
    counts: np.ndarray, ids: Sequence[str], kept: Iterable[str], pairs: Pairs
) -> tuple[np.ndarray, list[str]]:
    """The `kept` units' (bins, units) counts as floats: the single ones, and then the pairs."""
    columns = dict(zip(ids, counts.T, strict=True))
    single = set(kept).difference(*pairs)
    merged = {unit: columns[unit].astype(float) for unit in ids if unit in single}
    unobserved = np.full(len(counts), np.nan)
    for pair in pairs:
        merged["+".join(pair)] = sum(columns.get(unit, unobserved).astype(float) for unit in pair)
    return np.column_stack(list(merged.values())), list(merged)


def _merge_binned(data: Binned, kept: Iterable[str], pairs: Pairs) -> Binned:
    counts, ids = _merge_columns(data.counts, data.unit_ids, kept, pairs)
    return data.replace(counts=counts, unit_ids=ids)


def _merge_signal(signal: neo.AnalogSignal, pairs: Pairs) -> neo.AnalogSignal:
    before = column_ids(signal)
    counts, ids = _merge_columns(signal.magnitude, before, before, pairs)
    return make_counts(
        counts, bin_size=signal.sampling_period, t_start=signal.t_start, unit_ids=ids
    )


def _merge_trains(trains: list[neo.SpikeTrain], pairs: Pairs) -> list[neo.SpikeTrain]:
    by_id, merged = dict(zip(train_ids(trains), trains, strict=True)), []
    for pair in pairs:
        both = [by_id.pop(unit) for unit in pair if unit in by_id]
        if len(both) == 2:
            merged.append(_merge_pair(both, "+".join(pair)))
    for unit, train in by_id.items():  # an id that was a train's position in the list must survive
        if train_ids([train]) != (unit,) or not train.name:
            train.name = unit
    return [*by_id.values(), *merged]


def _merge_pair(trains: list[neo.SpikeTrain], name: str) -> neo.SpikeTrain:
    """One train of both trains' spikes, over the time in which both were observed."""
    starts, stops = zip(*map(train_span, trains), strict=True)
    start, stop = max(starts), max(*starts, min(stops))
    times = np.sort(np.concatenate([magnitude(train.times, pq.s) for train in trains]))
    times = times[(times >= start) & (times <= stop)]
    merged = neo.SpikeTrain(times, units="s", t_start=start, t_stop=stop, name=name)
    if any(train.annotations.get("obs_intervals") is not None for train in trains):
        first, second = map(_observed, trains)
        begins = np.maximum.outer(first[:, 0], second[:, 0])
        ends = np.minimum.outer(first[:, 1], second[:, 1])
        merged.annotate(obs_intervals=np.stack([begins, ends], axis=-1)[ends > begins] * pq.s)
    return merged


def _observed(train: neo.SpikeTrain) -> np.ndarray:
    """(n, 2) the seconds between which a unit was recorded."""
    intervals = train.annotations.get("obs_intervals")
    if intervals is None:
        return np.array([train_span(train)])
    return magnitude(intervals, pq.s).reshape(-1, 2)
