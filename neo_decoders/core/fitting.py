"""What every fit finds before its model learns: the variables, units, baseline, lag and limits."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from neo_decoders.core.conversion import mean_level, own_conversion
from neo_decoders.core.fingerprint import take_fingerprint
from neo_decoders.core.lags import settle_lags
from neo_decoders.core.layout import find_layout
from neo_decoders.core.preprocessing import Plan
from neo_decoders.core.record import FitRecord, Tracking
from neo_decoders.core.screening import report_screening, screen, without_artefacts
from neo_decoders.core.sessions.pooling import pool
from neo_decoders.core.sessions.session import with_sample
from neo_decoders.core.training import Training, check_enough, known
from neo_decoders.data.binned import Binned
from neo_decoders.data.checks import check_unit_count
from neo_decoders.data.rates import kernel_smoothing
from neo_decoders.data.units import seconds
from neo_decoders.exceptions import InputError
from neo_decoders.filters.units.baseline import BlockStatistics
from neo_decoders.filters.units.drift import FAST_QUANTILE
from neo_decoders.filters.units.preparation import NO_ROOT, ROOT, SIGNED_ROOT, fit_filler
from neo_decoders.filters.units.rare_units import Limits, is_rare, limits_of
from neo_decoders.filters.units.unit_guard import fit_guard
from neo_decoders.messages import listing, spell
from neo_decoders.notes import note, warn

_FILLER_BINS = 20_000  # plenty for a covariance that only fills gaps, and bounds its cost
_NOTABLE_LOSS = 0.1  # of the bins; a tracker's ordinary dropouts cost fewer


class Request(NamedTuple):
    """What a decoder asks of `set_up`.

    Attributes
    ----------
    params
        Its values of the parameters that decoders share.
    outputs, handles_missing
        As in `Model`.
    skipped
        The preprocessing steps that are off.
    non_negative
        Whether the counts of sessions that are aligned with one another must be clipped at zero.
    """

    params: Mapping[str, Any]
    outputs: Sequence[str]
    handles_missing: bool
    skipped: tuple[str, ...]
    non_negative: bool


def set_up(sessions: Sequence[Binned], request: Request) -> tuple[FitRecord, Training]:
    """The record of a fit, and what its model learns from."""
    for each in sessions:
        check_unit_count(len(each.unit_ids), len(each))
    reject, near = (name not in request.skipped for name in ("artefacts", "near_copies"))
    cleaned = [without_artefacts(each, reject=reject) for each in sessions]
    screenings = [
        screen(data.counts, data.unit_ids, blocks, spiking=data.kind != "features", near=near)
        for data, blocks in cleaned
    ]
    data, blocks = cleaned[-1]
    record, raw_blocks = _describe(data, request), None
    if len(sessions) > 1:
        recordings = [data for data, _ in cleaned]
        record, data = pool(record, recordings, screenings, request.non_negative)
        record = record._replace(layout=find_layout(data, request.outputs), n_bins=float(len(data)))
        plan = Plan.direct(record)
    else:
        record = record.screened(*screenings[0])
        report_screening(record.left_out, len(data.unit_ids), len(data))
        plan = Plan(record, record.used_columns, own_conversion(record))
        if plan.only_selects:  # which saves a second pass
            raw_blocks = blocks.select(plan.columns)
    training = Training(data, plan)
    found, training = _measure(training, raw_blocks or training._summary(), request)
    return with_sample(found._replace(root=record.root), data, plan), training


def rare_limits(record: FitRecord) -> Limits | None:
    """Limits, not yet widened, for the units that the record's baseline shows to be rare."""
    if not record.runs("rare_units"):
        return None
    rare = is_rare(record.baseline, record.bin_size, record.spiking)
    return limits_of(rare, record.baseline.mean, record.bin_size)


def _describe(data: Binned, request: Request) -> FitRecord:
    """The part of the record that says what the data is."""
    layout, bin_size = find_layout(data, request.outputs), float(data.bin_size)
    if layout.movement and not layout.has_position and "velocity" not in request.outputs:
        raise InputError(
            f"The training data has no position. Use {spell('state', 'velocity')}.", option="state"
        )
    kernel = request.params.get("rate_kernel")
    return FitRecord(
        bin_size=bin_size,
        layout=layout,
        unit_ids=data.unit_ids,
        left_out={},
        lags=np.zeros(len(data.unit_ids), dtype=np.int64),
        given=data.features,
        level=mean_level(data.counts),
        kernel=None if kernel is None else kernel_smoothing(kernel, bin_size),
        root=_root(request.params.get("transform"), data.counts),
        n_bins=float(len(data)),
        origin=data.origin,
        fingerprint=take_fingerprint(data.counts, data.unit_ids),
        skipped=request.skipped,
    )


def _root(transform: str | None, counts: np.ndarray) -> int:
    if transform == "auto":
        return NO_ROOT if np.fmin.reduce(counts, axis=None) < 0 else SIGNED_ROOT
    return ROOT if transform == "sqrt" else NO_ROOT


def _measure(
    training: Training, blocks: BlockStatistics, request: Request
) -> tuple[FitRecord, Training]:
    """The part of the record that comes from the model's counts, and the data with its lags."""
    record, params = training._record, request.params
    if not np.isfinite(blocks.square).all():
        raise InputError("The counts hold an infinite value. Use NaN for what was not observed.")
    # A model always learns from complete counts. Without gaps, that needs no precision matrix.
    needs_filler = not request.handles_missing or blocks.n_seen.sum(axis=0).min() < len(training)
    record = record._replace(
        baseline=blocks.baseline(record.spiking),
        precision=_filler(training) if needs_filler else np.empty((0, 0)),
    )
    unlagged = training._under(record)
    lags = settle_lags(record, params.get("lag", "0 s"), unlagged, request.outputs)
    record = record._replace(lags=lags)
    training = training._under(record)
    check_enough(training.usable.sum(), 2)
    _report_missing_behaviour(training)
    record = record._replace(
        mean_position=np.nanmean(training.position, axis=0),
        precision=None if request.handles_missing else record.precision,
        limits=training._widen(rare_limits(record)),
    )
    half_life = params.get("baseline_half_life")
    if half_life is not None and record.runs("baseline_tracking"):
        record = record._replace(tracking=_tracking(training, half_life))
    if params.get("guard_units") and record.runs("unit_guard"):
        chunks = (counts[unlagged.observed[rows]] for rows, counts in unlagged.chunks())
        record = record._replace(guard=fit_guard(record.baseline, chunks, record.bin_size))
    return record, training


def _filler(training: Training) -> np.ndarray:
    step = len(training) // _FILLER_BINS + 1
    chunks = (counts[-rows.start % step :: step] for rows, counts in training.chunks())
    return fit_filler(np.vstack(list(chunks)))


def _tracking(training: Training, half_life: Any) -> Tracking:
    rate = 1 - 0.5 ** (training.bin_size / seconds(half_life, "baseline_half_life"))
    speed = np.linalg.norm(training.motion, axis=1)
    return Tracking(rate, float(np.nanquantile(speed, FAST_QUANTILE)))


def _report_missing_behaviour(training: Training) -> None:
    """A stretch's first bin does not count: a velocity by differences is always NaN there."""
    data, recorded = training._data, training.observed & training.follows
    if not (n_lost := int((recorded & ~training.usable).sum())):
        return
    shares = {name: 1 - known(data.values(name).magnitude).mean() for name in data.variables}
    gaps = {name: f"{name} in {share:.0%}" for name, share in shares.items() if share}
    lost = n_lost / recorded.sum()
    message = (
        f"The fit leaves out {lost:.0%} of the bins ({n_lost}), in which some of the behaviour is "
        f"NaN: {listing(gaps.values())}."
    )
    if len(data.behaviour) + (data.velocity is not None) > 1:
        message += " To use more of them, fit a decoder for each variable."
    report = warn if lost > _NOTABLE_LOSS else note
    report("left out", "missing_behaviour", message, gaps)
