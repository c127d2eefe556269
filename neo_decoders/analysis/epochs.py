"""`epoch_analysis`: every epoch analysis of one recording, in one call.

It cross-validates one Kalman filter against those that switch by epoch, and compares the epochs'
subspaces and tuning.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import quantities as pq

from neo_decoders import notes
from neo_decoders.analysis.activity import (
    UNLABELLED,
    activity_unit,
    in_counts,
    in_epoch,
    labels_in,
    named,
    squared,
    trial_numbers,
    with_notes,
)
from neo_decoders.analysis.epoch_metrics import (
    direction_errors,
    epoch_accuracy,
    epoch_confusion,
    epoch_metrics,
)
from neo_decoders.analysis.reaches import label_as_proposed, outward_reaches
from neo_decoders.analysis.reconstruction import classify_by_reconstruction, reconstruction_errors
from neo_decoders.analysis.subspaces import compare_subspaces
from neo_decoders.analysis.tuning import compare_tuning
from neo_decoders.data.binned import Binned, whole_trials
from neo_decoders.data.binning import as_binned
from neo_decoders.data.decoded import Decoded
from neo_decoders.data.epoch_labels import label_epochs
from neo_decoders.data.epoch_rules import target_paths, trials_reach_targets
from neo_decoders.data.timeline import Timeline
from neo_decoders.data.units import Time, format_time, unit_name
from neo_decoders.decoders.epoch_kalman import SWITCHES, EpochKalman
from neo_decoders.decoders.kalman import VelocityKalman
from neo_decoders.evaluation.experiment import run_experiment
from neo_decoders.evaluation.pieces import fold_spans
from neo_decoders.evaluation.scoring import FLAGS, without_truth
from neo_decoders.exceptions import InputError
from neo_decoders.messages import check_choice, check_count, listing, spell

if TYPE_CHECKING:
    import pandas as pd

ONE_MODEL = "one model"

_SHARED_PARAMS = ("state", "transform", "steady_state", "rate_kernel", "baseline_half_life")
_DIRECTION_COLUMNS = ["decoder", "bin", "trial", "epoch", "value", "unit", "used_truth", *FLAGS]
_RECONSTRUCTING_COMPONENTS = 5  # the default of `reconstruction_errors`


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EpochAnalysis:
    """The result of `epoch_analysis`.

    In the tables, ``decoder`` is ``"one model"``, ``"inferred"``, ``"soft"`` or ``"labels"``. The
    last was told the true epochs, and its ``used_truth`` says that it is an upper bound. The
    one model is fitted to the labelled bins alone, as the others' models of the epochs are.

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
        those, in the first two epochs'. Its column ``inferred`` is `classify_by_reconstruction`'s.
    preferred_directions, tuning_differences
        The two tables of `compare_tuning`.
    settings
        How the activity was prepared and the units chosen, and whether returns were ``cut``.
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
    settings: dict[str, Any] = field(default_factory=dict)

    @property
    def _recorded_notes(self) -> list[notes.Note]:
        return notes.get_notes(self.epochs)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by its name."""
        return {name: part for name, part in vars(self).items() if hasattr(part, "columns")}

    @property
    def common_epochs(self) -> list[str]:
        """The epochs with enough data to speak of: 50 bins, in 6 or more trials."""
        return self.epochs.loc[self.epochs["resampled"], "epoch"].tolist()

    @property
    def accuracy(self) -> pd.DataFrame:
        """`epoch_accuracy` of each ``classifier``, over the labelled bins."""
        import pandas as pd

        labelled = self.confusion[self.confusion["epoch"] != UNLABELLED]
        tables = dict(list(labelled.groupby("decoder", sort=False)))
        bins = self.reconstruction.drop_duplicates("bin")
        if len(bins := bins[bins["inferred"] != ""]):
            true = bins["epoch"].to_numpy(dtype=str)
            if "move" in set(self.reconstruction["reference"]):
                true = np.where(in_epoch(true, "move"), "move", true)
            tables["reconstruction"] = bins.assign(epoch=true)
        return pd.DataFrame([{"classifier": k} | epoch_accuracy(v) for k, v in tables.items()])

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
    smoothing: Time | None = None,
    soft_normalise: bool = False,
    average: bool = False,
    gain_threshold: pq.Quantity | str | float | None = None,
) -> EpochAnalysis:
    """Cross-validate one velocity Kalman filter against switching, and compare the epochs.

    If the trials go on to return from their targets, each is cut at the end of its hold, and the
    return counts as time between trials.

    Parameters
    ----------
    data, bin_size
        A Binned, or anything that `bin_block` takes.
    window, hold
        If `window` is given, the data goes through `label_epochs`. Otherwise its own labels are
        used, and a recording with neither labels nor targets is labelled by speed.
        ``window="auto"`` applies what `propose_labelling` finds.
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
    n_components, smoothing, soft_normalise, average
        As in `compare_subspaces`. They concern the subspaces alone.
    gain_threshold
        As in `compare_tuning`.
    random_state
        The seed for the decoders and for the resampling.
    """
    check_choice("initial", initial, ("mean", "true"))
    check_count("n_components", n_components)
    preparation: dict[str, Any] = {
        "smoothing": smoothing,
        "soft_normalise": soft_normalise,
        "average": average,
    }
    labelled = with_labels(as_binned(data, bin_size), window, hold)
    binned = outward_reaches(labelled)
    fold_spans(binned, n_folds)
    with notes.collect("analyse", hold=True) as made:
        decoders = _decoders(lag, dict(params or {}), random_state)
        whole = decoders["labels"].clone().fit(in_counts(binned))
        found_lag = np.median(whole.lag_bins_).round() * binned.bin_size
        shared = {"lag": found_lag, "random_state": random_state}
        subspaces = compare_subspaces(binned, n_components=n_components, **shared, **preparation)
        tuning = compare_tuning(binned, gain_threshold=gain_threshold, **shared)
        reconstruction = _reconstruction(binned, subspaces, found_lag, n_folds, preparation)
        folds = decode_folds(decoders, binned, n_folds=n_folds, initial=initial, n_jobs=n_jobs)
        held_out = _held_out_tables(folds, binned)
    analysis = EpochAnalysis(
        data=binned,
        lag=found_lag,
        n_folds=n_folds,
        epochs=_epochs(binned, set(subspaces["epoch"])),
        fit_errors=_fit_errors(whole, binned),
        subspaces=subspaces,
        reconstruction=reconstruction,
        preferred_directions=tuning.directions,
        tuning_differences=tuning.differences,
        settings=preparation | {"gain_threshold": gain_threshold, "cut": binned is not labelled},
        **held_out,
    )
    published = _publish_once_a_topic(made)
    for table in analysis.tables.values():
        table.attrs = {}  # each has the notes of the whole, in place of its own step's
        with_notes(table, binned.notes, published)
    return analysis


def _publish_once_a_topic(made: list[notes.Note]) -> list[notes.Note]:
    """Every step meets the same faults in the data, so the first to tell of one speaks for all."""
    by_topic: dict[tuple[str, ...], list[notes.Note]] = {}
    for each in made:
        by_topic.setdefault((each.stage, each.action, each.topic), []).append(each)
    published = []
    for alike in by_topic.values():
        first = next((each for each in alike if each.warned), alike[0])
        subjects = dict.fromkeys(subject for each in alike for subject in each.subjects)
        if more := [subject for subject in subjects if subject not in first.subjects]:
            message = f"{first.message} In other steps this also concerns {listing(more)}."
            first = first._replace(message=message, subjects=(*first.subjects, *more))
        notes.publish(first)
        published.append(first)
    return published


def with_labels(data: Binned, window: Any, hold: Time | None) -> Binned:
    """The data with the labels that `epoch_analysis` uses, given these two of its arguments."""
    if data.velocity is None:
        raise InputError(
            f"The epochs are those of a movement, and the recording has only: "
            f"{listing(data.variables)}. Give it a position or a velocity."
        )
    if isinstance(window, str) and window == "auto":
        return label_as_proposed(data, warn=False, **({} if hold is None else {"hold": hold}))
    unlabelled = (data.epochs == "").all()
    if window is None and (hold is not None or (unlabelled and data.targets is not None)):
        raise InputError(
            "Finding the holds needs the size of the targets' window. Give it, such as "
            f"{spell('window', '2.5 cm')}, or have it proposed with {spell('window', 'auto')}.",
            option="window",
        )
    if unlabelled and window is None:
        with notes.collect("analyse") as made:
            message = "The recording has no epochs or targets, so it is labelled by speed alone."
            notes.note("guessed", "epoch_labels", message)
        data = replace(data, notes=notes.merge(data.notes, made))
    if unlabelled or window is not None:
        return label_epochs(data, window=window, hold=hold)
    return data


def _epochs(data: Binned, resampled: set[str]) -> pd.DataFrame:
    import pandas as pd

    in_trial, rows = trial_numbers(data) >= 0, []
    # A selection may have cut a trial into pieces, which count as one.
    trials = np.searchsorted(whole_trials(data)[:, 0], np.arange(len(data)), side="right")
    for label in dict.fromkeys([*labels_in(data.epochs), UNLABELLED]):
        if (mask := in_epoch(data.epochs, label)).any():
            n_trials = len(np.unique(trials[mask & in_trial]))
            rows.append((label, mask.sum(), n_trials, mask.mean(), label in resampled))
    return pd.DataFrame(rows, columns=["epoch", "n_bins", "n_trials", "fraction", "resampled"])


def _reconstruction(
    data: Binned, subspaces: pd.DataFrame, lag: Time, n_folds: int, preparation: dict[str, Any]
) -> pd.DataFrame:
    """The errors in the main pair of subspaces, and the epoch that they point to."""
    compared = [label for label in subspaces["epoch"].unique() if label != "all"]
    references = ["move", "hold"] if {"move", "hold"} <= set(compared) else compared[:2]
    spanned = subspaces.groupby("epoch")["n_components"].max()[references].min()
    shared = {"n_components": min(_RECONSTRUCTING_COMPONENTS, spanned), "lag": lag}
    single_bins = {name: value for name, value in preparation.items() if name != "average"}
    table = reconstruction_errors(data, references, **shared, **single_bins)
    if len(references) < 2 or ("move" in references and "hold" not in references):
        return table.assign(inferred="")
    classified = classify_by_reconstruction(data, references, n_folds=n_folds, **shared)
    return table.assign(
        inferred=table["bin"].map(classified.set_index("bin")["inferred"]).fillna("")
    )


def _fit_errors(decoder: EpochKalman, data: Binned) -> pd.DataFrame:
    import pandas as pd

    noise = squared(activity_unit(data)) or "1"
    units = {"W": "", "Q": f"{noise}/({unit_name(data.values('velocity'))})**2"}
    rows = [
        (label, metric, value, units[metric], decoder.epoch_bins_[label])
        for label, errors in decoder.fit_errors_.items()
        for metric, value in errors.items()
    ]
    return pd.DataFrame(rows, columns=["epoch", "metric", "value", "unit", "n_bins"])


# Cross-validating one model against switching


def _decoders(lag: Time, params: Mapping[str, Any], random_state: int | None) -> dict[str, Any]:
    """One velocity Kalman filter, and ``epoch_kalman`` with each way to switch."""
    for name in params.keys() & {"switch", "lag", "bin_size", "random_state"}:
        message = f"params sets {name}, which epoch_analysis sets itself. Leave it out."
        raise InputError(message, option="params", subjects=[name])
    shared = {name: params[name] for name in _SHARED_PARAMS if name in params}
    return {ONE_MODEL: VelocityKalman(lag=lag, **shared)} | {
        switch: EpochKalman(switch=switch, lag=lag, random_state=random_state, **params)
        for switch in SWITCHES
    }


def decode_folds(
    decoders: Mapping[str, Any], data: Binned, **protocol: Any
) -> dict[str, list[Decoded]]:
    """Each decoder's estimate of each fold. `protocol` is for `run_experiment`.

    The switching filters keep the unlabelled time in a model of its own. So that the one model is
    not alone in being fitted to that time, it learns from the labelled bins only.
    """
    single = {name: each for name, each in decoders.items() if name == ONE_MODEL}
    others = {name: each for name, each in decoders.items() if name != ONE_MODEL}
    with notes.muted("missing_behaviour"):  # it would tell of the behaviour blanked here
        found = _decoded(single, without_truth(data, data.epochs == ""), protocol)
    # A name for the unlabelled bins lets a fold with no others be switched by its labels.
    return found | _decoded(others, replace(data, epochs=named(data.epochs)), protocol)


def _decoded(
    decoders: dict[str, Any], data: Binned, protocol: dict[str, Any]
) -> dict[str, list[Decoded]]:
    if not decoders:
        return {}
    outcomes = run_experiment(decoders, data, survive=False, **protocol).outcomes[""]
    return {
        name: [replace(each.decoded, decoder=name) for each in outcome.results]
        for name, outcome in outcomes.items()
    }


def _held_out_tables(folds: dict[str, list[Decoded]], data: Binned) -> dict[str, Any]:
    """The parts of an `EpochAnalysis` that come from the held-out estimates."""
    import pandas as pd

    decoded = {name: join_folds(parts, data) for name, parts in folds.items()}
    truths = [data[start:stop] for start, stop in fold_spans(data, len(folds[ONE_MODEL]))]
    with notes.collect(hold=True):  # the scores of all the folds together make the same notes
        by_fold = [
            epoch_metrics(estimate, truth).assign(fold=fold)
            for parts in folds.values()
            for fold, (estimate, truth) in enumerate(zip(parts, truths, strict=True))
            if (truth.epochs != "").any()
        ]
    errors: list[pd.DataFrame] = [pd.DataFrame(columns=_DIRECTION_COLUMNS)]
    if trials_reach_targets(target_paths(data)):
        errors = [direction_errors(each, data) for each in decoded.values()]
    tables = {
        "metrics": [epoch_metrics(each, data) for each in decoded.values()],
        "fold_metrics": by_fold,
        "direction_errors": errors,
        "confusion": [epoch_confusion(decoded[name], data) for name in ("inferred", "soft")],
    }
    whole = {name: pd.concat(parts, ignore_index=True) for name, parts in tables.items()}
    return whole | {"decoded": decoded}


def join_folds(parts: Sequence[Decoded], data: Binned) -> Decoded:
    """The folds' estimates as one. An epoch that a fold never trained on has probability zero."""
    first = parts[0]
    modes = list(dict.fromkeys(mode for part in parts for mode in part.mode_names))
    probabilities = [
        part.mode_probabilities
        @ np.eye(len(modes))[[modes.index(mode) for mode in part.mode_names]]
        for part in parts
        if part.mode_probabilities is not None
    ]

    def stacked(name: str) -> Any:
        return np.vstack([part.values(name).magnitude for part in parts]) * first.values(name).units

    return replace(
        first,
        **{field.name: getattr(data, field.name) for field in fields(Timeline)},
        position=stacked("position"),
        velocity=stacked("velocity"),
        behaviour={name: stacked(name) for name in first.behaviour},
        targets=data.targets,
        notes=notes.merge(*(part.notes for part in parts)),
        mode_probabilities=np.vstack(probabilities) if modes else None,
        mode_names=tuple(modes),
        acceleration=None,
        covariances={},
        covariance_index=None,
    )
