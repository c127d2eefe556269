"""What every fit finds before the model learns: the layout, the units, the lag, the stages."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from neo_decoders.core.conversion import mean_level, own_conversion
from neo_decoders.core.fingerprint import take_fingerprint
from neo_decoders.core.lags import settle_lags
from neo_decoders.core.layout import find_layout
from neo_decoders.core.preprocessing import Plan
from neo_decoders.core.record import FitRecord, Tracking
from neo_decoders.core.screening import report_screening, screen
from neo_decoders.core.sessions.pooling import pool
from neo_decoders.core.sessions.session import with_sample
from neo_decoders.core.training import Training, check_enough, has_gaps, known
from neo_decoders.data.binned import Binned
from neo_decoders.data.checks import check_unit_count
from neo_decoders.data.rates import kernel_smoothing
from neo_decoders.data.units import seconds
from neo_decoders.exceptions import InputError
from neo_decoders.filters.units.drift import FAST_QUANTILE
from neo_decoders.filters.units.preparation import NO_ROOT, ROOT, SIGNED_ROOT, fit_filler
from neo_decoders.filters.units.rare_units import rare_units
from neo_decoders.filters.units.unit_guard import fit_guard
from neo_decoders.messages import listing
from neo_decoders.notes import note, warn

_FILLER_BINS = 20_000
_LITTLE = 0.1


def set_up(
    sessions: Sequence[Binned],
    settings: Mapping[str, Any],
    outputs: Sequence[str],
    handles_missing: bool,
    least: float = -np.inf,
) -> tuple[FitRecord, Training]:
    """The record of a fit with these shared parameters, and what its model learns from.

    `least` is the lowest count that the model may get from sessions that are mapped together.
    """
    if sessions[1:]:
        record = _describe(sessions[-1], settings, outputs, {})
        record, data = pool(record, sessions, least)
        record = record._replace(layout=find_layout(data, outputs), n_bins=float(len(data)))
        plan = Plan.direct(record)
    else:
        [data] = sessions
        check_unit_count(len(data.unit_ids), len(data))
        record = _describe(data, settings, outputs, screen(data.counts, data.unit_ids))
        report_screening(record.left_out, len(data.unit_ids), len(data))
        plan = Plan(record, record.used_columns, own_conversion(record))
    found, training = _measure(Training(data, plan), settings, outputs, handles_missing)
    return with_sample(found._replace(root=record.root), data, plan), training


def _measure(
    training: Training, settings: Mapping[str, Any], outputs: Sequence[str], handles_missing: bool
) -> tuple[FitRecord, Training]:
    """The part of the record that takes a pass through the data, and the data with its lags."""
    record, data = training._record, training._data
    record, variances = _with_statistics(record, training, needs_filler=not handles_missing)
    lags = settle_lags(record, settings.get("lag", "0 s"), training._under(record), outputs)
    record = record._replace(lags=lags)
    training = training._under(record)
    check_enough(training.usable.sum(), 2)
    _report_unknown(data, training)
    rare = rare_units(record.count_mean, variances, record.bin_size, record.spiking)
    record = record._replace(
        mean_position=np.nanmean(training.position, axis=0),
        precision=None if handles_missing else record.precision,
        limits=training._widen(rare),
    )
    if (half_life := settings.get("baseline_half_life")) is not None:
        record = record._replace(tracking=_tracking(training, half_life))
    if settings.get("guard_units"):
        unlagged = training._under(training._record._replace(lags=0 * lags))
        chunks = (counts[unlagged.observed[rows]] for rows, counts in unlagged.chunks())
        record = record._replace(guard=fit_guard(chunks, record.bin_size))
    return record, training


def _describe(
    data: Binned, settings: Mapping[str, Any], outputs: Sequence[str], left_out: dict[str, str]
) -> FitRecord:
    """The part of the record that says what the data is."""
    layout, bin_size = find_layout(data, outputs), float(data.bin_size)
    if layout.movement and not layout.has_position and "velocity" not in outputs:
        raise InputError('The training data has no position. Use state=("velocity",).')
    kernel = settings.get("rate_kernel")
    return FitRecord(
        bin_size=bin_size,
        layout=layout,
        unit_ids=data.unit_ids,
        left_out=left_out,
        lags=np.zeros(len(data.unit_ids) - len(left_out), dtype=np.int64),
        given=data.features,
        level=mean_level(data.counts),
        kernel=None if kernel is None else kernel_smoothing(kernel, bin_size),
        root=_root(settings.get("transform"), data.counts),
        n_bins=float(len(data)),
        origin=data.origin,
        fingerprint=take_fingerprint(data.counts, data.unit_ids),
    )


def _root(transform: str | None, counts: np.ndarray) -> int:
    if transform == "auto":
        return NO_ROOT if np.fmin.reduce(counts, axis=None) < 0 else SIGNED_ROOT
    return ROOT if transform == "sqrt" else NO_ROOT


def _report_unknown(data: Binned, training: Training) -> None:
    """Say so when gaps in the behaviour cost the fit more than a little of its data."""
    recorded = training.observed & training.follows
    lost = (recorded & ~training.usable).sum() / max(recorded.sum(), 1)
    shares = {name: 1 - known(data.values(name).magnitude).mean() for name in data.variables}
    shares = {name: share for name, share in shares.items() if share}
    if not lost:
        return
    message = (
        f"The fit leaves out {lost:.0%} of the bins ({(recorded & ~training.usable).sum()}), in "
        "which some of the behaviour is NaN: "
        f"{listing(f'{name} in {share:.0%}' for name, share in shares.items())}."
    )
    if data.behaviour:
        message += " To use more of them, fit a decoder for each variable."
    report = warn if lost > _LITTLE else note
    report("left out", "missing_behaviour", message, shares)


def _with_statistics(
    record: FitRecord, training: Training, *, needs_filler: bool
) -> tuple[FitRecord, np.ndarray]:
    """The record with the counts' mean and, if gaps will need filling, precision; and variances."""
    if not (needs_filler or has_gaps(training._data.counts)):
        sums = [(c.sum(axis=0), np.einsum("tu,tu->u", c, c)) for _, c in training.chunks()]
        mean, square = np.sum(sums, axis=0) / len(training)
        return record._replace(count_mean=mean, precision=np.empty((0, 0))), square - mean**2
    step = len(training) // _FILLER_BINS + 1
    sample = np.vstack([counts[-rows.start % step :: step] for rows, counts in training.chunks()])
    mean, precision = fit_filler(sample)
    variances = np.nan_to_num(sample - mean).var(axis=0)
    return record._replace(count_mean=mean, precision=precision), variances


def _tracking(training: Training, half_life: Any) -> Tracking:
    rate = 1 - 0.5 ** (training.bin_size / seconds(half_life, "baseline_half_life"))
    speed = np.linalg.norm(training.motion, axis=1)
    return Tracking(rate, float(np.nanquantile(speed, FAST_QUANTILE)))
