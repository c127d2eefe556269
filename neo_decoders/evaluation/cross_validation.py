"""`cross_validate`: one decoder on folds of one recording."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from neo_decoders.core.decoder import Decoder
from neo_decoders.data.units import Time
from neo_decoders.evaluation.experiment import run_experiment
from neo_decoders.evaluation.scoring import choose

if TYPE_CHECKING:
    import pandas as pd


def cross_validate(
    decoder: str | Decoder,
    data: Any,
    *,
    n_folds: int = 5,
    initial: str = "mean",
    metrics: Iterable[str] | None = None,
    per_trial: bool = False,
    bin_size: Time | None = None,
    n_jobs: int | None = None,
    chance: bool | int = False,
) -> pd.DataFrame:
    """Score a decoder on each fold of a recording, after fitting it on the others.

    Folds are runs of whole trials in time order; with fewer trials than folds they are contiguous
    blocks. Bins are never shuffled, and no lag or history reaches across a fold's edge. The decoder
    that is passed stays as it was.

    The arguments are as in `compare`. The table is that of `score`, with a ``fold`` column.
    """
    names = [metric.name for metric in choose(metrics)]
    experiment = run_experiment(
        [decoder],
        data,
        n_folds=n_folds,
        initial=initial,
        bin_size=bin_size,
        n_jobs=n_jobs,
        chance=chance,
        survive=False,
    )
    return experiment.table(names, per_trial).drop(columns="error")
