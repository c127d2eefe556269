"""Bringing any model up to date with new bins, whichever hooks it has."""

import copy
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import numpy as np

from neo_decoders.core.learning.training import Training
from neo_decoders.core.model import Model
from neo_decoders.core.record import FitRecord
from neo_decoders.core.sessions.recalibration import (
    NewBins,
    all_bins,
    prepare_update,
    with_bins_added,
)
from neo_decoders.data.units import Time
from neo_decoders.errors import warn

AnyModel = TypeVar("AnyModel", bound=Model)


def relearnt(model: AnyModel, new: NewBins, half_life: Time | None) -> AnyModel:
    """A copy of `model` that has also learnt from the new bins."""
    record, update = prepare_update(new, half_life)
    refits = type(model).relearn is Model.relearn
    has_moved = half_life is None and _is_elsewhere(record, update.training)
    if refits and (new.is_new_session or has_moved):
        record = _with_new_zero(model, record, update.training)
    elif has_moved and "position" in model.outputs:
        warn(
            f"The positions lie far from those of the fit, and {model.name} will learn both. If "
            "their zero has moved, give them from the old one, or fit a new decoder."
        )
    fresh = copy.copy(model)
    fresh._fit_record = with_bins_added(record, update, forget=half_life is not None)
    if refits:
        fresh._fit_record = fresh._fit_record._replace(n_refits=record.n_refits + 1)
        fresh = _unfitted(fresh)
        fresh.learn(all_bins(record, update))
    else:
        fresh.relearn(update)
    fresh.prepare()
    return fresh


def forgets_unaligned(model: Model) -> bool:
    """Whether a half-life is all that `model` needs, as for a Kalman filter that is not adapted."""
    return model._recorded().adaptation is None and model._relearns_tuning


def least_count(model: Model) -> float:
    """Zero for a model that cannot take the negative counts which mixing units gives, else -inf."""
    memory, counts = model.begin(), np.outer([1, -1, 1], np.abs(model.count_mean_))
    with warnings.catch_warnings(action="ignore"), suppress(ValueError, ArithmeticError):
        if model._is_cued:
            model.cue(memory, "")
        if np.isfinite(model.advance(counts, memory).mean).all():
            return -np.inf
    return 0.0


def with_bearable_counts(fit: Callable[[float], AnyModel]) -> AnyModel:
    """`fit(least)` with counts of any sign, or from zero up if its model cannot take those."""
    with suppress(ValueError):  # one with another cause comes again below
        if least_count(model := fit(-np.inf)) < 0:
            return model
    return fit(0.0)


def _is_elsewhere(record: FitRecord, training: Training) -> bool:
    """Whether the new positions' mean is, on some axis, outside all that the kept ones span."""
    if record.sample is None or not record.layout.has_position:
        return False
    old = record.sample.values["position"]
    mean = training.position[training.usable, : old.shape[1]].mean(axis=0)
    lowest, highest = np.fmin.reduce(old), np.fmax.reduce(old)
    return bool((((mean < lowest) | (mean > highest)) & (highest > lowest)).any())


def _with_new_zero(model: Model, record: FitRecord, training: Training) -> FitRecord:
    """`record` with its kept positions moved by the model's median error in a new session.

    A sensor's zero differs between days, and a model that learnt both would split the difference.
    """
    sample, columns = record.sample, record.layout.columns(model.outputs).get("position")
    if sample is None or columns is None or not record.layout.has_position or model._is_cued:
        return record
    memory = model.begin()
    estimates = np.vstack([model.advance(counts, memory).mean for _, counts in training.chunks()])
    errors = training.position[:, : record.layout.n_axes] - estimates[:, columns]
    moved = sample.values["position"] + np.median(errors[training.usable], axis=0).astype(
        np.float32
    )
    return record._replace(sample=sample._replace(values=sample.values | {"position": moved}))


def _unfitted(model: AnyModel) -> AnyModel:
    """A clone with what the base gives a model before `learn`, and nothing that streams share."""
    clone = model.clone()
    clone._fit_record = model._fit_record
    if hasattr(model, "state"):
        clone.state_ = model.state_
    return clone
