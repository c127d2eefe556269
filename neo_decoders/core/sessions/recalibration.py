"""Recalibration: preprocessing new bins, weighing them against the old, and updating any model."""

import copy
from typing import Any, NamedTuple, TypeVar

import numpy as np

from neo_decoders.core.conversion import to_model
from neo_decoders.core.fingerprint import take_fingerprint
from neo_decoders.core.matching import find_units, identify, is_sorted_afresh
from neo_decoders.core.model import Model, Update
from neo_decoders.core.preprocessing import Plan
from neo_decoders.core.record import FitRecord
from neo_decoders.core.sample import joined, thinned, with_counts
from neo_decoders.core.sessions.adapting import adapt_again
from neo_decoders.core.sessions.session import cleaned, session_of, with_sample
from neo_decoders.core.training import Training, check_enough
from neo_decoders.data.binned import Binned
from neo_decoders.data.units import Time, seconds
from neo_decoders.exceptions import InputError
from neo_decoders.filters.units.artefacts import FEWEST_BINS
from neo_decoders.filters.units.baseline import measure_baseline
from neo_decoders.messages import spell, spell_call
from neo_decoders.notes import collect, note, publish, warn

# These were chosen by hand.
_LEAST_OLD_SECONDS = 120.0  # what earlier sessions weigh, however little there is of a new one
_MOST_COPIES = 4  # of the new bins in a refit, which takes that much longer
_FEWEST_KEPT = 1000  # bins that a refit gets, however short the half-life
_FINGERPRINTS_KEPT = 10  # each is searched for in every decode, and a closed loop makes many

AnyModel = TypeVar("AnyModel", bound=Model)


class NewBins(NamedTuple):
    """Data with the model's units, the record that gave them, and whether the session is new."""

    data: Binned
    record: FitRecord
    is_new_session: bool = False


def new_bins(model: Model, source: Any, half_life: Time | None, non_negative: bool) -> NewBins:
    """`source` with the model's units, by an alignment that uses its behaviour, if one is needed.

    A Kalman filter that is not adapted needs none when it has a half-life: it forgets its way to
    the changed units.
    """
    record = model._recorded()
    data, unit_ids = identify(record, source)
    _check_behaviour(record, data)
    prints = *record.recalibration_fingerprints, take_fingerprint(data.counts, data.unit_ids)
    record = record._replace(recalibration_fingerprints=prints[-_FINGERPRINTS_KEPT:])
    data = cleaned(record, data)
    forgets = half_life is not None and record.adaptation is None and model._relearns_tuning
    if forgets and _shares_units(record, data, unit_ids):
        return _as_recorded(record, source, data)
    whole = session_of(record, data, unit_ids)
    adaptation, is_new_session = adapt_again(record, whole.thinned())
    if adaptation is None:
        return _as_recorded(record, source, data)
    adaptation = adaptation._replace(is_learnt=True, non_negative=non_negative)
    data = with_counts(whole.data, whole.mapped(adaptation), record.used_unit_ids)
    return NewBins(data, record._replace(adaptation=adaptation, learnt=None), is_new_session)


def relearnt(model: AnyModel, new: NewBins, half_life: Time | None) -> AnyModel:
    """A copy of `model` that has also learnt from the new bins."""
    record, update = _prepare_update(new, half_life)
    refits = type(model).relearn is Model.relearn
    has_moved = half_life is None and _is_elsewhere(record, update.training)
    if refits and (new.is_new_session or has_moved):
        record = _with_new_zero(model, record, update.training)
    elif has_moved and "position" in model.outputs:
        warn(
            "questioned",
            "position_origin",
            f"The positions lie far from those of the fit, and {model.name} will learn both. If "
            "their zero has moved, give them from the old one, or fit a new decoder.",
        )
    fresh = copy.copy(model)
    fresh._fit_record = _with_bins_added(record, update, forget=half_life is not None)
    if refits:
        fresh._fit_record = fresh._fit_record._replace(n_refits=record.n_refits + 1)
        fresh = _unfitted(fresh)
        fresh.learn(_all_bins(record, update))
    else:
        fresh.relearn(update)
    fresh.prepare()
    return fresh


def _as_recorded(record: FitRecord, source: Any, data: Binned) -> NewBins:
    """`data`, the bins of `source`, with the model's units as they come. A missing one is NaN."""
    with collect(hold=True) as held:  # `source` is read again, and only the matching is news
        _, columns = find_units(record, source)
    for each in held:
        if each.topic == "unmatched_units":
            publish(each)
    plan = Plan(record.unlagged(), columns, to_model(record, data.features, data.counts))
    # A few bins cannot show their own range, so they are judged by that of training.
    counts = plan.counts(data, mask=record.runs("artefacts") and len(data) < FEWEST_BINS)
    return NewBins(with_counts(data, counts, record.used_unit_ids), record)


def _shares_units(record: FitRecord, data: Binned, unit_ids: tuple[str, ...]) -> bool:
    """Whether the data has any of the units that the model was fitted on."""
    afresh = is_sorted_afresh(record.sorting, data.origin.get("sorting"))
    return not (afresh or set(unit_ids).isdisjoint(record.used_unit_ids))


def _prepare_update(new: NewBins, half_life: Time | None) -> tuple[FitRecord, Update]:
    """The record after learning from the new bins too, and what the model learns from."""
    data, record, is_new_session = new
    training = _training(record, data)
    check_enough(training.usable.sum(), 1)
    if half_life is None:
        old_bins = max(len(data), _LEAST_OLD_SECONDS / record.bin_size)
        kept = min(old_bins / max(record.n_bins, 1), 1.0) if is_new_session else 1.0
        update = Update(training, np.ones(len(data)), kept)
    else:
        bins_to_halve = seconds(half_life, "half_life") / record.bin_size
        ages = np.arange(len(data))[::-1] / bins_to_halve
        update = Update(training, 0.5**ages, 0.5 ** (len(data) / bins_to_halve))
    return _updated(record, update), update


def _with_bins_added(record: FitRecord, update: Update, *, forget: bool) -> FitRecord:
    """`record` with the update's bins in its sample and baseline. With `forget`, old ones go."""
    if record.sample is None:
        return record
    data = _recent(record, update) if forget else _old_and_new(record, update)
    old, new = (
        record.baseline,
        measure_baseline(thinned(data).counts, record.bin_size, record.spiking),
    )
    if np.isfinite(old.highest).all():  # what was once learnt from never becomes an artefact
        new = new._replace(
            lowest=np.minimum(old.lowest, new.lowest), highest=np.maximum(old.highest, new.highest)
        )
    record = record._replace(baseline=new._replace(mean=old.mean))
    return with_sample(record, data, Plan.direct(record))


def _all_bins(record: FitRecord, update: Update) -> Training:
    """What a model without `relearn` learns from afresh: the bins it has kept, and the new ones.

    `learn` takes no weights, so the new bins are repeated, and old ones left out, to match them.
    """
    if update.weights[0] < 1:
        return _training(record, _recent(record, update))
    n_new = len(update.training)
    old = _kept_bins(record)
    old_worth = max(record.n_bins - n_new, 1)
    n_copies = int(np.clip(round(len(old) / old_worth), 1, _MOST_COPIES))
    parts = [thinned(old, round(n_copies * old_worth)), *[update.training._data] * n_copies]
    training = _training(record, joined(parts, record.layout))
    own = np.arange(len(training) - (n_copies - 1) * n_new)
    training.originals = np.append(own, np.tile(own[-n_new:], n_copies - 1))
    return training


def _old_and_new(record: FitRecord, update: Update) -> Binned:
    return joined([_kept_bins(record), update.training._data], record.layout)


def _recent(record: FitRecord, update: Update) -> Binned:
    """The latest bins, as many as the weight of all is worth."""
    n_bins = max(round(record.n_bins), _FEWEST_KEPT)
    return _old_and_new(record, update)[-n_bins:]


def _kept_bins(record: FitRecord) -> Binned:
    if record.sample is None:
        raise InputError(
            "This decoder learns afresh from the training bins that it keeps, and its file is of "
            "version 1, which kept none. Fit it again, on both recordings: fit([old, new])."
        )
    return record.sample.as_binned(record.layout, record.used_unit_ids, record.bin_size)


def _training(record: FitRecord, data: Binned) -> Training:
    """A unit that was not observed is held at its mean."""
    return Training(data, Plan.direct(record._replace(precision=np.eye(len(data.unit_ids)))))


def _check_behaviour(record: FitRecord, data: Binned) -> None:
    if not data.variables or (record.layout.has_position and data.position is None):
        raise InputError(
            "Recalibration needs the kinematics and other behaviour that the fit had. Without "
            f"them, use {spell_call('adapt')}, or {spell('baseline_half_life', '60 s')}."
        )


def _updated(record: FitRecord, update: Update) -> FitRecord:
    training, old_bins = update.training, update.kept * record.n_bins
    weights = update.weights * training.observed
    total = sum(weights[rows] @ counts for rows, counts in training.chunks())
    n_bins = float(old_bins + weights.sum())
    mean, guard = (old_bins * record.count_mean + total) / n_bins, record.guard
    if guard is not None:
        guard = guard.moved(mean, (counts for _, counts in training.chunks()))
    limits = training._widen(record.limits)
    baseline = record.baseline._replace(mean=mean)
    return record._replace(baseline=baseline, n_bins=n_bins, guard=guard, limits=limits)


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
    shift = np.median(errors[training.usable], axis=0).astype(np.float32)
    note(
        "mended",
        "position_origin",
        f"The earlier positions are moved by ({', '.join(f'{each:.3g}' for each in shift)}) "
        f"{record.layout.length_unit}, to the origin of the new session.",
        ["position"],
    )
    moved = sample.values["position"] + shift
    return record._replace(sample=sample._replace(values=sample.values | {"position": moved}))


def _unfitted(model: AnyModel) -> AnyModel:
    """A clone with what the base gives a model before `learn`, and nothing that streams share."""
    clone = model.clone()
    clone._fit_record = model._fit_record
    if hasattr(model, "state"):
        clone.state_ = model.state_
    return clone
