"""Adapting to a new session, so that a decoder's model sees the units that it knows.

`filters.adaptation` has the mathematics. This module decides how much of it a session needs, and
says so when the session gives too little to go on.
"""

import numpy as np

from neo_decoders.core.record import Adaptation, FitRecord
from neo_decoders.core.sessions.session import (
    Session,
    guessed_profile,
    known_session,
    present_profile,
)
from neo_decoders.core.steps import burst_message
from neo_decoders.data.units import format_time
from neo_decoders.exceptions import InputError
from neo_decoders.filters.adaptation.alignment import (
    Alignment,
    Comparison,
    align,
    shrunk,
    unit_by_unit,
)
from neo_decoders.filters.adaptation.change import Change, measure_change
from neo_decoders.filters.adaptation.encoding_model import Prediction
from neo_decoders.filters.adaptation.running_zscore import LEAST_HALF_LIFE, fit_zscore
from neo_decoders.filters.units.baseline import Baseline
from neo_decoders.filters.units.drift import population_distance
from neo_decoders.filters.units.rare_units import Limits, is_quiet, is_rare, limits_of
from neo_decoders.messages import listing, spell_call
from neo_decoders.notes import note, warn

# These were chosen by trial on the public recordings; docs/sessions.md says on which.
_LEAST_SECONDS, _ENOUGH_SECONDS = 2.0, 30.0
_FEW_LEFT = 0.25  # of the known units
_LIKE_RANKS = 0.6  # the rank correlation that shows units to be the same ones
_SLOWER = 3.0  # how much more slowly drift is followed in a session that has shown none
_MOST_RETUNED = 0.25  # of the units whose tuning can be told, for the rest to pass one by one
_EXCESS_CHANGES = 2.0, 4.0  # one session stays under the first, and most new days pass the second
_SHARE_AFTER_SEVERAL = 0.5  # a model that has seen several sessions bears much of a change itself


def adapt_to_spikes(record: FitRecord, session: Session) -> Adaptation:
    """The adaptation from spikes alone, or a refusal where too little is left to go on."""
    _check_length(session)
    known = known_session(record)
    if known is None:
        return _adapt_levels(record, session)
    comparison = session.compared_with(known)
    change = measure_change(comparison, session.columns(known.data.unit_ids, known.sorting))
    _report(session, known, change, is_slight=change.is_slight)
    if change.is_slight:
        return _correct_changed_units(record, known, session, comparison, change)
    if not comparison.anchors.confirmed and (indirect := _by_way_of(record.last_learnt, session)):
        indirect = indirect._replace(matrix=indirect.matrix / known.baseline.spread)
        return _adaptation(record, known.baseline, known.half_life, session, indirect)
    _check_enough_left(comparison, session)
    most = _SHARE_AFTER_SEVERAL if record.earlier_fingerprints else 1.0
    alignment = _blended_alignment(known, session, comparison, change, most)
    return _adaptation(record, known.baseline, known.half_life, session, alignment)


def adapt_again(record: FitRecord, session: Session) -> tuple[Adaptation | None, bool]:
    """The adaptation for a recalibration, and whether the model is new to this session.

    A little more of the present session leaves the adaptation, or the lack of one, as it is.
    """
    present, known = record.adaptation, known_session(record)
    goes_on, is_short = _continues(record, known, session), session.duration < _ENOUGH_SECONDS
    if goes_on and is_short:
        return present, present is not None and not (present.is_learnt or present.is_slight)
    _check_length(session)
    if is_short:
        _warn_of_length(session)
    n_active, n_model = np.count_nonzero(session.baseline.variance), len(record.used_unit_ids)
    if n_active > 2 * n_model:
        warn(
            "questioned",
            "surplus_units",
            f"The model keeps its {n_model} units, and cannot make full use of these {n_active}. "
            "A new fit on both recordings may do better: fit([old, new]).",
        )
    if known is None:
        adaptation = _adapt_levels(record, session)
    else:
        adaptation = adapt_to_behaviour(record, known, session)
    was_learnt = present is not None and goes_on and present.is_learnt
    return adaptation, not (was_learnt or adaptation.is_slight)


def adapt_to_behaviour(
    record: FitRecord, known: Session, session: Session, most: float = 1.0
) -> Adaptation:
    """The adaptation from spikes and behaviour, for which no unit needs to be the same.

    `most` is as in `_blended_alignment`.
    """
    comparison, prediction = session.compared_with(known), session.prediction(known)
    change = measure_change(comparison, session.columns(known.data.unit_ids, known.sorting))
    is_slight = change.is_slight and (prediction is None or prediction.still_holds(comparison.same))
    _report(session, known, change, is_slight=is_slight)
    if is_slight:
        return _correct_changed_units(record, known, session, comparison, change)
    alignment = _blended_alignment(known, session, comparison, change, most, prediction)
    if not alignment.matrix.any():
        raise InputError(
            "None of the units is one that the decoder knows, and they share too little activity "
            "to be matched by. Give more data, or fit a new decoder."
        )
    return _adaptation(record, known.baseline, known.half_life, session, alignment)


def _blended_alignment(
    known: Session,
    session: Session,
    comparison: Comparison,
    change: Change,
    most: float,
    prediction: Prediction | None = None,
) -> Alignment:
    """The map through the shared signals, blended with the one that passes each unit on.

    The first adds errors of its own. So while nearly all units are still themselves, its share
    grows with how much their correlations have changed, up to `most`.
    """
    aligned, same = session.aligned(known, comparison, prediction), comparison.same
    retuned, gone = change.tuning > 1, np.isnan(change.shift) | change.silent
    is_reshuffled = (retuned | gone).sum() > _MOST_RETUNED * (
        np.isfinite(change.tuning) | gone
    ).sum()
    if (
        is_reshuffled
        or not comparison.anchors.confirmed
        or (prediction and not prediction.still_holds(same))
    ):
        return aligned
    share = most * np.interp(session.excess_change(known, same), _EXCESS_CHANGES, (0, 1))
    shares = np.where(retuned | gone, 1.0, share)
    matrix = shares * aligned.matrix + (1 - shares) * unit_by_unit(comparison).matrix
    return aligned._replace(matrix=matrix)


def _by_way_of(learnt: Adaptation | None, session: Session) -> Alignment | None:
    """The map to the model's counts by way of a recalibration's units, if these are those."""
    if learnt is None:
        return None
    columns = session.columns(learnt.unit_ids, learnt.sorting)
    comparison = session.compared(learnt.profile, columns)
    change = measure_change(comparison, columns)
    if not (comparison.anchors.confirmed or change.is_slight):
        return None
    alignment = unit_by_unit(comparison)
    if comparison.anchors.confirmed and (change.tuning > 1).any():
        old, new = comparison.known_loadings.shape[1], comparison.loadings.shape[1]
        alignment = align(comparison, (np.empty((0, old, old)), np.empty((0, new, new))))
    return alignment._replace(matrix=alignment.matrix @ learnt.matrix)


def _continues(record: FitRecord, known: Session | None, session: Session) -> bool:
    """Whether the units are as they were in the session that the decoder is ready for."""
    columns = session.columns(record.input_ids, record.sorting)
    comparison = session.compared(present_profile(record, known, session), columns)
    return population_distance(measure_change(comparison, columns).changed) < 1


def _adapt_levels(record: FitRecord, session: Session) -> Adaptation:
    """All that can be done for a decoder that has kept no training bins."""
    known = guessed_profile(record, session)
    comparison = session.compared(known, session.columns(record.used_unit_ids, None))
    if (comparison.same >= 0).mean() < _FEW_LEFT:
        raise _too_little(comparison, "Fit a new decoder.")
    warn(
        "questioned",
        "old_file",
        "This decoder's file is of version 1, which kept only each unit's mean. So adapt corrects "
        "baselines and gains, but cannot find units that were swapped or replaced. For that, fit "
        "the decoder again.",
    )
    return _adaptation(
        record, known.baseline, 2 * LEAST_HALF_LIFE, session, unit_by_unit(comparison)
    )


def _correct_changed_units(
    record: FitRecord, known: Session, session: Session, comparison: Comparison, change: Change
) -> Adaptation:
    """For more of the known session: only the units that have changed are touched.

    The others start from their training levels, which rest on more data than this session has.
    """
    before, now = known.baseline, session.baseline
    columns = session.columns(known.data.unit_ids, known.sorting)
    kept = np.flatnonzero(~change.changed)
    blended = "mean", "variance", "floor", "long_run_variance"
    levels = {name: getattr(now, name).copy() for name in (*blended, "lowest", "highest")}
    usable = ~(change.tuning > 1) & ~change.silent
    here = np.flatnonzero(usable & (columns >= 0))
    trained = 1 / np.maximum(change.level[here], 1) ** 2  # a change near its tolerance may be none
    for name in blended:
        own = levels[name][columns[here]]
        levels[name][columns[here]] = trained * getattr(before, name)[here] + (1 - trained) * own
    np.minimum.at(levels["lowest"], columns[kept], before.lowest[kept])
    np.maximum.at(levels["highest"], columns[kept], before.highest[kept])
    matrix = unit_by_unit(comparison._replace(same=np.where(usable, columns, -1))).matrix
    if comparison.anchors.confirmed and (change.tuning > 1).any():
        matrix[:, ~usable] = session.aligned(known, comparison).matrix[:, ~usable]
    matrix[:, kept] = np.eye(len(matrix))[:, columns[kept]]
    earlier = np.full((len(known.z), len(matrix)), np.nan)
    earlier[:, columns[kept]] = known.z[:, kept]
    alignment = Alignment(matrix, np.zeros(len(matrix)))
    start = now._replace(**levels), earlier
    return _adaptation(record, before, _SLOWER * known.half_life, session, alignment, start)


def _adaptation(
    record: FitRecord,
    known: Baseline,
    half_life: float,
    session: Session,
    alignment: Alignment,
    as_trained: tuple[Baseline, np.ndarray] | None = None,
) -> Adaptation:
    """`as_trained` holds the levels to start from and the z of training, if those still apply."""
    now = session.baseline
    if record.tracking is not None:  # the user has chosen
        half_life = -record.bin_size / np.log2(1 - record.tracking.rate)
    start, seen = now._replace(mean=now.mean - alignment.mean_shift * now.spread), []
    if as_trained is not None:
        start, seen = as_trained[0], [as_trained[1]]
    seen.append((session.z * now.spread + now.mean - start.mean) / start.spread)
    burst = record.burst_size(len(now.mean))
    return Adaptation(
        arriving_ids=session.arriving_ids,
        unit_ids=session.data.unit_ids,
        sorting=session.sorting,
        profile=session.profile,
        zscore=fit_zscore(start, seen, half_life, record.bin_size, burst),
        limits=_rare_limits(record, session, start, seen),
        precision=np.linalg.inv(shrunk(session.profile.covariance)),
        matrix=alignment.matrix * known.spread,
        offset=known.mean,
        is_slight=as_trained is not None,
    )


def _rare_limits(
    record: FitRecord, session: Session, start: Baseline, ordinary: list[np.ndarray]
) -> Limits | None:
    """Limits on z for the session's rare units, which allow all of the `ordinary` z."""
    if not record.runs("rare_units"):
        return None
    if record.spiking or record.given is None:
        rare = is_quiet(start)
    else:
        rare = is_rare(session.baseline, record.bin_size, spiking=False)
    if (limits := limits_of(rare, np.zeros(len(rare)), record.bin_size)) is None:
        return None
    return limits.widened(np.ascontiguousarray(z[:, limits.columns]) for z in ordinary)


def _report(session: Session, known: Session, change: Change, *, is_slight: bool) -> None:
    """Note what the adaptation will do to the session's units."""
    if session.bursts.any():
        note("left out", "population_bursts", burst_message(int(session.bursts.sum())))
    changed = [known.data.unit_ids[column] for column in np.flatnonzero(change.changed)]
    if not is_slight:
        message = "The session has changed, so all its units are aligned with the model's."
        note("mended", "alignment", message, changed)
    elif changed:
        message = f"The session is like the known one, but for the units {listing(changed)}."
        note("mended", "alignment", f"{message} Those are corrected.", changed)


def _check_length(session: Session) -> None:
    n_varying = np.count_nonzero(session.baseline.variance)
    if session.duration < _LEAST_SECONDS or not n_varying:
        raise InputError(
            f"There is too little to adapt on: {format_time(session.duration)} of data, in which "
            f"{n_varying} units vary. Give a minute or two."
        )


def _warn_of_length(session: Session) -> None:
    message = f"{format_time(session.duration)} is little to adapt on. A minute or two is better."
    warn("questioned", "short_session", message)


def _check_enough_left(comparison: Comparison, session: Session) -> None:
    """Refuse, or warn, if the spikes do not show that enough of the known units are left."""
    anchors, left = comparison.anchors, comparison.same >= 0
    few = left.mean() < _FEW_LEFT
    advice = f"Record a minute or two with behaviour, and use {spell_call('recalibrate')}."
    if not anchors.confirmed and (anchors.testable or few):
        raise _too_little(comparison, advice)
    if few:
        doubt = f"Only {left.sum()} of the decoder's {len(left)} units are still active"
    elif not (anchors.confirmed or _rank_alike(comparison)):
        doubt = "The spikes alone cannot tell whether these are still the units of the fit"
    else:
        if session.duration < _ENOUGH_SECONDS:
            _warn_of_length(session)
        return
    message = f"{doubt}, so adapt has too little to go on, and may decode poorly. {advice}"
    warn("questioned", "unrecognised_units", message)


def _too_little(comparison: Comparison, advice: str) -> InputError:
    n_left, n_known = (comparison.same >= 0).sum(), len(comparison.same)
    found = (
        "the units' correlations are no more like those of training than shuffled units' would be"
        if comparison.anchors.testable
        else f"{n_left} of the decoder's {n_known} units are active under the same id and sorting"
    )
    return InputError(
        f"Too little is left to adapt on from spikes alone: {found}. That happens when units are "
        f"sorted afresh. {advice}"
    )


def _rank_alike(comparison: Comparison) -> bool:
    """Whether the units that varied most still do.

    Other features than spikes share no scale, so they are ranked by their share of slow variance.
    """
    from scipy.stats import spearmanr

    left = comparison.same >= 0
    before, after = (
        each.baseline.variance if comparison.spiking else each.slow.diagonal()
        for each in (comparison.known, comparison.now)
    )
    before, after = before[left], after[comparison.same[left]]
    if not (np.ptp(before) and np.ptp(after)):
        return False
    # By chance the correlation has a standard error of 1 / √units.
    return bool(spearmanr(before, after).statistic > max(_LIKE_RANKS, 2.5 / np.sqrt(left.sum())))
