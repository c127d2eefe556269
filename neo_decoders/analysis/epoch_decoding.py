"""Cross-validating one Kalman filter against those that switch by epoch, like for like."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from neo_decoders.analysis.epoch_metrics import direction_errors, epoch_confusion, epoch_metrics
from neo_decoders.analysis.selection import named
from neo_decoders.data.binned import Binned
from neo_decoders.data.decoded import Decoded
from neo_decoders.data.target_geometry import reach_targets, target_paths
from neo_decoders.data.timeline import Timeline
from neo_decoders.data.units import Time
from neo_decoders.decoders.epoch_kalman import SWITCHES, EpochKalman
from neo_decoders.decoders.kalman import VelocityKalman
from neo_decoders.evaluation.experiment import run_experiment
from neo_decoders.evaluation.folds import fold_spans
from neo_decoders.evaluation.pairing import without_truth
from neo_decoders.evaluation.scoring import FLAGS

if TYPE_CHECKING:
    import pandas as pd

ONE_MODEL = "one model"

_SHARED_PARAMS = ("state", "transform", "steady_state", "rate_kernel", "baseline_half_life")
_DIRECTION_COLUMNS = ["decoder", "bin", "trial", "epoch", "value", "unit", "used_truth", *FLAGS]


def contestants(lag: Time, params: Mapping[str, Any], random_state: int | None) -> dict[str, Any]:
    """One velocity Kalman filter, and ``epoch_kalman`` with each way to switch."""
    for name in params.keys() & {"switch", "lag", "bin_size", "random_state"}:
        raise ValueError(f"params sets {name}, which epoch_analysis sets itself. Leave it out.")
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
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The fit leaves out")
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


def held_out_tables(folds: dict[str, list[Decoded]], data: Binned) -> dict[str, Any]:
    """The parts of an `EpochAnalysis` that come from the held-out estimates."""
    import pandas as pd

    decoded = {name: joined(parts, data) for name, parts in folds.items()}
    truths = [data[start:stop] for start, stop in fold_spans(data, len(folds[ONE_MODEL]))]
    by_fold = [
        epoch_metrics(estimate, truth).assign(fold=fold)
        for parts in folds.values()
        for fold, (estimate, truth) in enumerate(zip(parts, truths, strict=True))
        if (truth.epochs != "").any()
    ]
    errors: list[pd.DataFrame] = [pd.DataFrame(columns=_DIRECTION_COLUMNS)]
    if reach_targets(target_paths(data)):
        errors = [direction_errors(each, data) for each in decoded.values()]
    tables = {
        "metrics": [epoch_metrics(each, data) for each in decoded.values()],
        "fold_metrics": by_fold,
        "direction_errors": errors,
        "confusion": [epoch_confusion(decoded[name], data) for name in ("inferred", "soft")],
    }
    whole = {name: pd.concat(parts, ignore_index=True) for name, parts in tables.items()}
    return whole | {"decoded": decoded}


def joined(parts: Sequence[Decoded], data: Binned) -> Decoded:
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
        mode_probabilities=np.vstack(probabilities) if modes else None,
        mode_names=tuple(modes),
        acceleration=None,
        covariances={},
        covariance_index=None,
    )
