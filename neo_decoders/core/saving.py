"""The saved-decoder file: a decoder's name, its parameters and what its fit found.

Saved decoders of version 1, in which the fit's record was among the model's attributes.

The saved-decoder file, and its earlier versions.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import quantities as pq

from neo_decoders.core import saved_estimators as estimators
from neo_decoders.core.layout import Layout
from neo_decoders.core.model import Model
from neo_decoders.core.record import RECORDS, FitRecord, Tracking
from neo_decoders.data.archive import Archive
from neo_decoders.data.units import parse_unit, seconds, unit_name
from neo_decoders.data.variables import Variable, default_channels
from neo_decoders.exceptions import InputError
from neo_decoders.files import PathLike
from neo_decoders.filters.units.preparation import NO_ROOT, ROOT
from neo_decoders.filters.units.unit_guard import UnitGuard

_GUARDED = ("trajectory_kalman", "phase_switching", "auto")


def from_version_1(model: Model, fitted: dict[str, Any]) -> tuple[FitRecord, dict[str, Any]]:
    """The record, and the model's own attributes.

    Such a file does not say what its counts held, so only their size can show that they differ.
    """
    own = dict(fitted)
    bin_size, filler = float(own.pop("bin_size_")), own.pop("filler_")
    guard = own.pop("guard_", None) if model.name in _GUARDED else None
    record = FitRecord(
        bin_size=bin_size,
        layout=_layout(own.pop("length_unit_"), own.pop("n_dims_"), own.pop("has_position_")),
        unit_ids=own.pop("unit_ids_"),
        left_out=own.pop("left_out_"),
        lags=own.pop("lag_bins_"),
        root=ROOT if getattr(model, "transform", None) == "sqrt" else NO_ROOT,
        count_mean=own.pop("count_mean_"),
        n_bins=_bins_learnt(model.name, own),
        precision=None if filler is None else filler[1],
        mean_position=own.pop("mean_position_"),
        guard=None if guard is None else UnitGuard(**guard),
    )
    if record.root == NO_ROOT and record.count_mean.min() >= 0:
        record = record._replace(level=float(record.count_mean.mean()))
    if (half_life := getattr(model, "baseline_half_life", None)) is not None:
        rate = 1 - 0.5 ** (bin_size / seconds(half_life, "baseline_half_life"))
        record = record._replace(tracking=Tracking(rate, own.pop("fast_speed_")))
    return record, own


def _layout(unit: str, n_dims: int, has_position: bool) -> Layout:
    axes, speed = default_channels("position", n_dims), unit_name(parse_unit(unit) / pq.s)
    return Layout(
        (Variable("position", unit, axes), Variable("velocity", speed, axes)), has_position
    )


def _bins_learnt(name: str, own: dict[str, Any]) -> float:
    """Only the decoders that could be recalibrated kept that number."""
    if name in ("kalman", "velocity_kalman", "trajectory_kalman"):
        return float(own["statistics_"][1][0])
    if name == "epoch_kalman":
        return float(sum(moments[0] for moments in own["statistics_"][0]))
    return float(np.sum(own["mode_bins_"][0])) if name == "switching_kalman" else 0.0


VERSION = 2

Loaded = TypeVar("Loaded", bound=Model)


def fitted_attributes(model: Any) -> dict[str, Any]:
    """What a model's own fit found: the public attributes whose names end in an underscore."""
    return {name: value for name, value in vars(model).items() if name[-1] == "_" != name[0]}


def save(model: Model, path: PathLike, *, overwrite: bool) -> None:
    Archive("decoder", VERSION, unpack=_unpack).write(path, model, overwrite=overwrite)


def load(path: PathLike, resolve: Callable[[str], type[Loaded]]) -> Loaded:
    """`resolve` gives the class that has a name."""
    try:
        return Archive("decoder", VERSION, pack=lambda values: _pack(values, resolve)).read(path)
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} does not hold what its decoder needs ({error!r}). If the decoder comes from a "
            "plugin, install the version that saved it; otherwise fit and save it again."
        ) from error


def _unpack(value: Any) -> dict[str, Any] | None:
    if type(value) in RECORDS:
        return {"type": type(value).__name__, "fields": value._asdict()}
    if isinstance(value, Model):
        return {
            "name": value.name,
            "parameters": value.get_params(),
            "record": vars(value).get("_fit_record"),
            "fitted": fitted_attributes(value),
        }
    return {"skops": estimators.dump(value)} if estimators.is_estimator(value) else None


def _pack(values: dict[str, Any], resolve: Callable[[str], type[Model]]) -> Any:
    if "type" in values:
        return {kind.__name__: kind for kind in RECORDS}[values["type"]](**values["fields"])
    if "skops" in values:
        return estimators.load(values["skops"])
    model = resolve(values["name"])(**values["parameters"])
    record, fitted = values.get("record"), values["fitted"]
    if fitted and "record" not in values:
        record, fitted = from_version_1(model, fitted)
    vars(model).update({name: value for name, value in fitted.items() if name.endswith("_")})
    if record is not None:
        model._fit_record = record
        model.prepare()
    return model
