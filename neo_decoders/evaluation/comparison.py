"""`compare` and `cross_validate`: held-out scores of decoders, as tidy tables."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from neo_decoders.core.decoder import Decoder
from neo_decoders.data.units import Time
from neo_decoders.evaluation.experiment import Decoders, run_experiment
from neo_decoders.evaluation.scoring import choose_metrics
from neo_decoders.evaluation.sources import ReadOptions
from neo_decoders.files import PathLike
from neo_decoders.messages import listing
from neo_decoders.notes import attach, collect, warn

if TYPE_CHECKING:
    import pandas as pd


def compare(
    decoders: Decoders,
    data: Any,
    *,
    test: Any = None,
    n_folds: int = 5,
    initial: str = "mean",
    metrics: Iterable[str] | None = None,
    per_trial: bool = False,
    bin_size: Time | None = None,
    read_options: ReadOptions = None,
    n_jobs: int | None = None,
    store: PathLike | None = None,
    chance: bool | int = False,
    hold_out: str | None = None,
    adapt: Time | None = None,
    adaptation: str | Iterable[str] = "spikes",
) -> pd.DataFrame:
    """Score several decoders on the same held-out bins. One that fails does not stop the rest.

    Parameters
    ----------
    decoders
        Names or decoders, in a list or in a dict by label. A list of one decoder with different
        parameters is a sweep.
    data
        A Binned, anything that `bin_block` takes, or a path, which the workers read for
        themselves. Several sessions come as a list of these, or as a dict by name.
    test
        One or more other sessions to score on, after one fit to all of `data`. Without `test` or
        `hold_out`, each recording is cut into `n_folds` folds as in `cross_validate`.
    initial
        As in `Decoder.decode`.
    metrics, per_trial
        As in `score`.
    bin_size
        For data that is not binned yet.
    read_options
        What `read` needs for the paths: one dict for all, or a list with one for each, `data`
        before `test`. In one dict, ``behaviour_file`` and ``trials_file`` can be such lists.
    n_jobs
        joblib's number of workers. Inside ``joblib.parallel_config(backend="dask")`` the work goes
        to the Dask cluster.
    store
        A folder that keeps each finished piece, so that the same call resumes where it stopped.
    chance
        How many times to fit and score again with the spikes shifted in time; True is 10. The
        columns ``chance`` and ``chance_sd`` give the mean and the spread of those scores.
    hold_out
        ``"each"`` scores each session after a fit to all the others. ``"later"`` scores each but
        the first after a fit to those before it.
    adapt
        How much of the start of each held-out session the decoder may learn from, such as
        ``"120 s"``. That part is never scored.
    adaptation
        What it learns there: ``"spikes"`` calls `Decoder.adapt`, ``"behaviour"`` calls
        `Decoder.recalibrate`, and ``"none"`` calls neither. A list gives each on the same bins,
        under labels such as ``"kalman"``, ``"kalman, adapted"`` and ``"kalman, recalibrated"``.

    Returns
    -------
    The table of `score`, with the columns ``fold`` and ``error``, and ``recording`` for paths
    and for several sessions. A decoder or file that failed has one row, which gives the error.
    `get_notes` of the table lists the notes of the data, and sums up those of all the fits.
    """
    names = [metric.name for metric in choose_metrics(metrics)]
    experiment = run_experiment(
        decoders,
        data,
        test=test,
        n_folds=n_folds,
        initial=initial,
        bin_size=bin_size,
        read_options=read_options,
        n_jobs=n_jobs,
        store=store,
        chance=chance,
        hold_out=hold_out,
        adapt=adapt,
        adaptation=adaptation,
    )
    table = experiment.table(names, per_trial)
    failed = [
        f"{label} on {recording}" if recording else label
        for recording, outcomes in experiment.outcomes.items()
        for label, outcome in outcomes.items()
        if outcome.error
    ]
    if failed:
        with collect("score") as made:
            message = f"Could not score {listing(failed)}. The table gives the error of each."
            warn("left out", "failure", message, failed)
        attach(table, made)
    return table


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
    names = [metric.name for metric in choose_metrics(metrics)]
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
