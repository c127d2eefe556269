"""`epoch_analysis`: every epoch analysis of one recording, in one call."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import quantities as pq

from neo_decoders.analysis import selection
from neo_decoders.analysis.epoch_metrics import direction_errors, epoch_confusion, epoch_metrics
from neo_decoders.analysis.subspaces import compare_subspaces, reconstruction_errors
from neo_decoders.analysis.tuning import compare_tuning
from neo_decoders.data.binned import Binned
from neo_decoders.data.binning import as_binned
from neo_decoders.data.decoded import Decoded
from neo_decoders.data.epoch_labels import label_epochs
from neo_decoders.data.timeline import Timeline
from neo_decoders.data.units import Time, format_time, unit_name
from neo_decoders.decoders.epoch_kalman import SWITCHES, EpochKalman
from neo_decoders.decoders.kalman import VelocityKalman
from neo_decoders.errors import check_choice, check_count, warn
from neo_decoders.evaluation.experiment import run_experiment
from neo_decoders.evaluation.folds import fold_spans
from neo_decoders.evaluation.pieces import HeldOut

if TYPE_CHECKING:
    import pandas as pd

ONE_MODEL = "one model"
_SHARED_PARAMS = ("state", "transform", "steady_state")
_DIRECTION_COLUMNS = ["decoder", "bin", "trial", "epoch", "value", "unit", "used_truth"]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EpochAnalysis:
    """The result of `epoch_analysis`.

    In the tables, ``decoder`` is ``"one model"``, ``"inferred"``, ``"soft"`` or ``"labels"``. The
    last was told the true epochs, and its ``used_truth`` says that it is an upper bound.

    Attributes
    ----------
    data, lag, n_folds
        The labelled recording, the lag of the descriptive analyses, and the number of folds.
    decoded
        By decoder, the held-out estimate of every bin.
    epochs
        A row for each ``epoch``: its ``n_bins``, ``n_trials``, ``fraction`` of the bins, and
        whether it was common enough to be ``resampled`` for subspaces and tuning.
    metrics, fold_metrics
        `epoch_metrics` of all the held-out bins together, and of each ``fold``.
    direction_errors, confusion
        `direction_errors`, empty without targets, and `epoch_confusion` of the two decoders that
        infer the epoch.
    fit_errors
        For each ``epoch``, the ``value`` of the ``metric`` W and Q: the norm of that noise
        covariance over the epoch's mean squared speed, fitted to the whole recording.
    subspaces, reconstruction
        `compare_subspaces`, and `reconstruction_errors` in the move and hold subspaces or, without
        those, in the first two epochs'.
    preferred_directions, tuning_differences
        The two tables of `compare_tuning`.
    """

    data: Binned
    lag: pq.Quantity
    n_folds: int
    decoded: dict[str, Decoded]
    epochs: pd.DataFrame
    metrics: pd.DataFrame
    fold_metrics: pd.DataFrame
    direction_errors: pd.DataFrame
    confusion: pd.DataFrame
    fit_errors: pd.DataFrame
    subspaces: pd.DataFrame
    reconstruction: pd.DataFrame
    preferred_directions: pd.DataFrame
    tuning_differences: pd.DataFrame

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by its name."""
        return {name: part for name, part in vars(self).items() if hasattr(part, "columns")}

    def __repr__(self) -> str:
        return (
            f"<EpochAnalysis: {len(self.data.trials)} trials, {self.n_folds} folds, lag "
            f"{format_time(float(self.lag))}; tables: {', '.join(self.tables)}>"
        )


def epoch_analysis(
    data: Any,
    *,
    bin_size: Time | None = None,
    window: pq.Quantity | str | float | None = None,
    hold: Time | None = None,
    lag: Time = "auto",
    n_folds: int = 10,
    initial: str = "true",
    params: Mapping[str, Any] | None = None,
    n_components: int = 20,
    random_state: int | None = 0,
    n_jobs: int | None = None,
) -> EpochAnalysis:
    """Cross-validate one velocity Kalman filter against switching, and compare the epochs.

    Parameters
    ----------
    data, bin_size
        A Binned, or anything that `bin_block` takes.
    window, hold
        If `window` is given, the data goes through `label_epochs`. Otherwise its own labels are
        used, and a recording with neither labels nor targets is labelled by speed.
    lag
        A time, or ``"auto"``: then each fit finds its own from its training folds.
    n_folds, n_jobs
        As in `cross_validate`.
    initial
        ``"true"`` resets to the true state at each trial's start, so that an integrated position
        means something; the tables say so. ``"mean"`` uses no truth.
    params
        More parameters for ``epoch_kalman``. The single model shares ``state``, ``transform``
        and ``steady_state``.
    n_components
        As in `compare_subspaces`.
    random_state
        The seed for the decoders and for the resampling.
    """
    check_choice("initial", initial, ("mean", "true"))
    check_count("n_components", n_components)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        binned = _with_labels(as_binned(data, bin_size), window, hold)
        fold_spans(binned, n_folds)
        decoders = _decoders(lag, dict(params or {}), random_state)
        whole = decoders["labels"].clone().fit(binned)
        found_lag = np.median(whole.lag_bins_).round() * binned.bin_size
        parts = _describe(binned, found_lag, n_components, random_state)
        experiment = run_experiment(
            decoders, binned, n_folds=n_folds, initial=initial, n_jobs=n_jobs, survive=False
        )
        held_out = {name: outcome.results for name, outcome in experiment.outcomes[""].items()}
        parts |= _evaluate(held_out, binned)
    # The whole fit, the folds and the analyses tend to notice the same things.
    firsts = {str(each.message).split(":")[0]: each for each in reversed(caught)}
    for each in reversed(firsts.values()):
        if each.category is UserWarning:
            warn(str(each.message))
    return EpochAnalysis(
        data=binned, lag=found_lag, n_folds=n_folds, fit_errors=_fit_errors(whole, binned), **parts
    )


def _with_labels(data: Binned, window: Any, hold: Time | None) -> Binned:
    unlabelled = (data.epochs == "").all()
    if window is None and (hold is not None or (unlabelled and data.targets is not None)):
        raise ValueError(
            "Finding the holds needs the size of the targets' window. Give it, such as "
            'window="2.5 cm", or label the recording first with label_epochs.'
        )
    return (
        label_epochs(data, window=window, hold=hold) if unlabelled or window is not None else data
    )


def _decoders(lag: Time, params: dict[str, Any], random_state: int | None) -> dict[str, Any]:
    for name in params.keys() & {"switch", "lag", "bin_size", "random_state"}:
        raise ValueError(f"params sets {name}, which epoch_analysis sets itself. Leave it out.")
    shared = {name: params[name] for name in _SHARED_PARAMS if name in params}
    return {ONE_MODEL: VelocityKalman(lag=lag, **shared)} | {
        switch: EpochKalman(switch=switch, lag=lag, random_state=random_state, **params)
        for switch in SWITCHES
    }


def _describe(data: Binned, lag: Time, n_components: int, seed: int | None) -> dict[str, Any]:
    """The analyses that need no decoding."""
    import pandas as pd

    subspaces = compare_subspaces(data, n_components=n_components, lag=lag, random_state=seed)
    tuning = compare_tuning(data, lag=lag, random_state=seed)
    compared = [label for label in subspaces["epoch"].unique() if label != "all"]
    references = ["move", "hold"] if {"move", "hold"} <= set(compared) else compared[:2]
    spanned = subspaces.groupby("epoch")["n_components"].max()[references].min()
    trials, rows = selection.trial_numbers(data), []
    for label in dict.fromkeys([*selection.present(data.epochs), selection.UNLABELLED]):
        if (mask := selection.in_epoch(data.epochs, label)).any():
            n_trials = len(np.unique(trials[mask & (trials >= 0)]))
            rows.append((label, mask.sum(), n_trials, mask.mean(), label in compared))
    return {
        "epochs": pd.DataFrame(
            rows, columns=["epoch", "n_bins", "n_trials", "fraction", "resampled"]
        ),
        "subspaces": subspaces,
        "reconstruction": reconstruction_errors(
            data, references, n_components=min(5, spanned), lag=lag
        ),
        "preferred_directions": tuning.directions,
        "tuning_differences": tuning.differences,
    }


def _evaluate(held_out: dict[str, list[HeldOut]], data: Binned) -> dict[str, Any]:
    """The tables that come from the held-out estimates."""
    import pandas as pd

    decoded = {name: _join(name, folds, data) for name, folds in held_out.items()}
    by_fold = [
        epoch_metrics(replace(each.decoded, decoder=name), each.truth).assign(fold=each.fold)
        for name, folds in held_out.items()
        for each in folds
        if (each.truth.epochs != "").any()
    ]
    errors = [pd.DataFrame(columns=_DIRECTION_COLUMNS)]
    if data.targets is not None and data.position is not None:
        errors = [direction_errors(each, data) for each in decoded.values()]
    tables = {
        "metrics": [epoch_metrics(each, data) for each in decoded.values()],
        "fold_metrics": by_fold,
        "direction_errors": errors,
        "confusion": [epoch_confusion(decoded[name], data) for name in ("inferred", "soft")],
    }
    joined = {name: pd.concat(parts, ignore_index=True) for name, parts in tables.items()}
    return joined | {"decoded": decoded}


def _join(name: str, folds: Sequence[HeldOut], data: Binned) -> Decoded:
    """The folds' estimates as one. An epoch that a fold never trained on has probability zero."""
    parts = [fold.decoded for fold in folds]
    modes = list(dict.fromkeys(mode for part in parts for mode in part.mode_names))
    probabilities = [
        part.mode_probabilities
        @ np.eye(len(modes))[[modes.index(mode) for mode in part.mode_names]]
        for part in parts
        if part.mode_probabilities is not None
    ]
    return Decoded(
        **{field.name: getattr(data, field.name) for field in fields(Timeline)},
        position=np.vstack([part.position.magnitude for part in parts]) * parts[0].position.units,
        velocity=np.vstack([part.velocity.magnitude for part in parts]) * parts[0].velocity.units,
        mode_probabilities=np.vstack(probabilities) if modes else None,
        mode_names=tuple(modes),
        decoder=name,
        used_truth=parts[0].used_truth,
    )


def _fit_errors(decoder: EpochKalman, data: Binned) -> pd.DataFrame:
    import pandas as pd

    units = {"W": "", "Q": f"counts**2/({unit_name(data.velocity)})**2"}
    rows = [
        (label, metric, value, units[metric], decoder.epoch_bins_[label])
        for label, errors in decoder.fit_errors_.items()
        for metric, value in errors.items()
    ]
    return pd.DataFrame(rows, columns=["epoch", "metric", "value", "unit", "n_bins"])
