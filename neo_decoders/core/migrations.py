"""Reading saved decoders of versions 1 and 2.

Each function turns an old file's values into the fields of the present format, and has `build`
make the record of that name. The old names here are fixed for good.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import quantities as pq

from neo_decoders.core.model import Model
from neo_decoders.core.record import FitRecord
from neo_decoders.data.units import parse_unit, seconds, unit_name
from neo_decoders.data.variables import default_channels
from neo_decoders.filters.units.baseline import Baseline
from neo_decoders.filters.units.preparation import NO_ROOT, ROOT

Build = Callable[..., Any]

_RENAMED: dict[str, tuple[str, dict[str, str]]] = {
    "Features": ("features", {}),
    "Fingerprint": ("fingerprint", {}),
    "Layout": ("layout", {}),
    "Limits": ("rare_units", {"most": "most_activity"}),
    "Packed": ("packed_counts", {}),
    "Sample": ("sample", {}),
    "Smoothing": ("kernel", {"kernel": "name"}),
    "Tracking": ("baseline_tracking", {}),
    "UnitGuard": ("unit_guard", {"baseline": "mean"}),
    "Variable": ("variable", {}),
}
"""The types of version 2 that only changed their names, and the fields that changed theirs."""

_GUARDED_IN_VERSION_1 = ("trajectory_kalman", "phase_switching", "auto")


def from_version_2(kind: str, fields: dict[str, Any], build: Build) -> Any:
    """A record of version 2, which used the names of that release's classes.

    Four of them kept their own statistics of the units, which become baselines. None kept the
    units' ranges, so such a decoder takes no value for an artefact when it decodes, as before.
    """
    if kind in _RENAMED:
        name, renamed = _RENAMED[kind]
        return build(name, **{renamed.get(key, key): value for key, value in fields.items()})
    if kind == "Usual":
        variance, long_run = fields["spread"] ** 2, fields["wander"]
        return _baseline(fields["mean"], variance=variance, long_run_variance=long_run, n_bins=1)
    if kind == "Follower":
        baseline = _baseline(**_taken(fields, "mean", "variance", "floor"))
        return build("running_zscore", baseline=baseline, **fields)
    if kind == "Profile":
        levels = _taken(fields, "mean", "variance", "floor", "n_bins")
        baseline = _baseline(**levels, long_run_variance=fields.pop("wander"))
        return build("profile", baseline=baseline, slow_covariance=fields.pop("slow"), **fields)
    return {"Adaptation": _adaptation, "FitRecord": _fit}[kind](fields, build)


def _adaptation(fields: dict[str, Any], build: Build) -> Any:
    zscore, n_bins = fields.pop("follower"), fields["profile"].baseline.n_bins
    baseline = zscore.baseline._replace(long_run_variance=fields.pop("wander"), n_bins=n_bins)
    fields |= {"zscore": zscore._replace(baseline=baseline)}
    return build("adaptation", non_negative=fields.pop("least") == 0, **fields)


def _fit(fields: dict[str, Any], build: Build) -> FitRecord:
    mean, usual, left_out = fields.pop("count_mean"), fields.pop("usual", None), fields["left_out"]
    # These versions kept the kind of a repeated unit only in the first words of its reason.
    duplicates, copies = (
        tuple(unit for unit, reason in left_out.items() if reason.startswith(words))
        for words in ("duplicate of", "all but repeats")
    )
    return build(
        "fit",
        baseline=_baseline(mean) if usual is None else usual._replace(mean=mean),
        duplicates=duplicates,
        near_copies=copies,
        features=fields.pop("given", None),
        learnt_adaptation=fields.pop("learnt", None),
        **fields,
    )


def _baseline(mean: np.ndarray, **known: Any) -> Baseline:
    return Baseline.from_mean(mean)._replace(**known)


def _taken(fields: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: fields.pop(name) for name in names}


def from_version_1(
    model: Model, fitted: dict[str, Any], build: Build
) -> tuple[FitRecord, dict[str, Any]]:
    """The record and the model's own attributes, which version 1 kept together.

    Such a file does not say what its counts held, so only their size can show that they differ.
    """
    own = dict(fitted)
    bin_size, filler, mean = float(own.pop("bin_size_")), own.pop("filler_"), own.pop("count_mean_")
    is_rooted = getattr(model, "transform", None) == "sqrt"
    fields = {
        "bin_size": bin_size,
        "layout": _layout(build, *_taken(own, "length_unit_", "n_dims_", "has_position_").values()),
        "unit_ids": own.pop("unit_ids_"),
        "left_out": own.pop("left_out_"),
        "lags": own.pop("lag_bins_"),
        "level": None if is_rooted or mean.min() < 0 else float(mean.mean()),
        "root": ROOT if is_rooted else NO_ROOT,
        "count_mean": mean,
        "n_bins": _bins_learnt(model.name, own),
        "precision": None if filler is None else filler[1],
        "mean_position": own.pop("mean_position_"),
    }
    if model.name in _GUARDED_IN_VERSION_1 and (guard := own.pop("guard_", None)) is not None:
        fields["guard"] = from_version_2("UnitGuard", guard, build)
    if (half_life := getattr(model, "baseline_half_life", None)) is not None:
        rate = 1 - 0.5 ** (bin_size / seconds(half_life, "baseline_half_life"))
        fields["tracking"] = build(
            "baseline_tracking", rate=rate, fast_speed=own.pop("fast_speed_")
        )
    return _fit(fields, build), own


def _layout(build: Build, unit: str, n_dims: int, has_position: bool) -> Any:
    axes, speed = default_channels("position", n_dims), unit_name(parse_unit(unit) / pq.s)
    movement = tuple(
        build("variable", name=name, unit=own, channels=axes)
        for name, own in (("position", unit), ("velocity", speed))
    )
    return build("layout", movement=movement, has_position=has_position)


def _bins_learnt(name: str, own: dict[str, Any]) -> float:
    """Only the decoders that could be recalibrated kept that number."""
    if name in ("kalman", "velocity_kalman", "trajectory_kalman"):
        return float(own["statistics_"][1][0])
    if name == "epoch_kalman":
        return float(sum(moments[0] for moments in own["statistics_"][0]))
    return float(np.sum(own["mode_bins_"][0])) if name == "switching_kalman" else 0.0
