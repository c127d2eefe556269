"""`compare` and `sign_test`: several decoders on the same bins."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import permutations
from typing import TYPE_CHECKING, Any

from neo_decoders.data.units import Time
from neo_decoders.errors import unknown_name
from neo_decoders.evaluation.experiment import Decoders, run_experiment
from neo_decoders.evaluation.scoring import choose
from neo_decoders.files import PathLike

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
    read_options: Mapping[str, Any] | None = None,
    n_jobs: int | None = None,
    store: PathLike | None = None,
) -> pd.DataFrame:
    """Score several decoders on the same held-out bins. One that fails does not stop the rest.

    Parameters
    ----------
    decoders
        Names or decoders, in a list or in a dict by label. A list of one decoder with different
        parameters is a sweep.
    data
        A Binned or anything that `bin_block` takes; or a path, or a list of paths, which the
        workers read for themselves.
    test
        A separate recording to score on, after fitting on all of `data`. Without it, `data` is cut
        into `n_folds` folds as in `cross_validate`.
    initial
        As in `Decoder.decode`.
    metrics, per_trial
        As in `score`.
    bin_size
        For data that is not binned yet.
    read_options
        What `read` needs for each path.
    n_jobs
        joblib's number of workers. Inside ``joblib.parallel_config(backend="dask")`` the work goes
        to the Dask cluster.
    store
        A folder that keeps each finished piece, so that the same call resumes where it stopped.

    Returns
    -------
    The table of `score`, with the columns ``fold`` and ``error``, and ``recording`` for paths. A
    decoder or file that failed has one row, which gives the error.
    """
    names = [metric.name for metric in choose(metrics)]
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
    )
    return experiment.table(names, per_trial)


def sign_test(
    table: pd.DataFrame, *, metric: str = "mse", variable: str = "position"
) -> pd.DataFrame:
    """How often each decoder beats each other one, with the two-sided sign test.

    Parameters
    ----------
    table
        From `compare`. Its scores are paired by recording, fold and trial; make it with
        ``per_trial=True``, since five folds can never give a p-value below 0.06.

    Returns
    -------
    A row for each ``decoder`` and ``against``, with ``wins``, ``losses``, ``ties``, ``win_share``
    of the pairs that are not tied, ``p_value`` and the pair's ``used_truth``.
    """
    import pandas as pd
    from scipy.stats import binomtest

    higher_is_better = choose([metric])[0].higher_is_better
    if higher_is_better is None:
        raise ValueError(f'Neither more nor less {metric} is a win. Use a metric such as "mse".')
    rows = table[(table["metric"] == metric) & (table["axis"] == "all")]
    if not (rows["variable"] == variable).any():
        raise unknown_name(f"variable for {metric}:", variable, rows["variable"].unique())
    rows = rows[rows["variable"] == variable]
    keys = [key for key in ("recording", "fold", "trial") if key in rows]
    if not keys:
        raise ValueError("The table has no folds or trials to pair. Make it with compare.")
    values = rows.pivot(index=keys, columns="decoder", values="value")
    told = rows.groupby("decoder")["used_truth"].first()
    results = []
    for first, second in permutations(rows["decoder"].unique(), 2):
        lead = (values[first] - values[second]).dropna() * (1 if higher_is_better else -1)
        wins, losses = int((lead > 0).sum()), int((lead < 0).sum())
        share = wins / (wins + losses) if wins + losses else float("nan")
        p_value = binomtest(wins, wins + losses).pvalue if wins + losses else 1.0
        truth = max(told[first], told[second], key=len)
        results.append(
            (first, second, wins, losses, len(lead) - wins - losses, share, p_value, truth)
        )
    columns = ["decoder", "against", "wins", "losses", "ties", "win_share", "p_value", "used_truth"]
    return pd.DataFrame(results, columns=columns)
