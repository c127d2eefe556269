"""Fitting a decoder's intake to a new session, so that its model sees the units that it knows.

Saying so when a session gives too little to adapt on.
"""

import numpy as np

from neo_decoders.core.record import Adaptation, FitRecord
from neo_decoders.core.sessions.session import (
    Session,
    guessed_profile,
    known_session,
    present_profile,
)
from neo_decoders.data.units import format_time
from neo_decoders.exceptions import InputError
from neo_decoders.filters.adaptation.alignment import (
    Alignment,
    Comparison,
    Guide,
    align,
    compare_profiles,
    shrunk,
    unit_by_unit,
)
from neo_decoders.filters.adaptation.change import Change, measure_change
from neo_decoders.filters.adaptation.following import LEAST_HALF_LIFE, make_follower
from neo_decoders.filters.adaptation.profiles import Profile
from neo_decoders.filters.adaptation.usual import population_distance
from neo_decoders.filters.units.rare_units import rare_units
from neo_decoders.notes import warn

_LEAST_SECONDS, ENOUGH_SECONDS = 2.0, 30.0
FEW_LEFT = 0.25  # of the known units
_LIKE_RANKS = 0.6
_WITH_BEHAVIOUR = "Record a minute or two with behaviour, and call recalibrate."


def check_length(session: Session) -> None:
    if session.duration < _LEAST_SECONDS or not session.profile.variance.any():
        raise InputError(
            f"There is too little to adapt on: {format_time(session.duration)} of data, in which "
            f"{np.count_nonzero(session.profile.variance)} units vary. Give a minute or two."
        )


def warn_of_length(session: Session) -> None:
    warn(
        "questioned",
        "short_session",
        f"{format_time(session.duration)} is little to adapt on. A minute or two is better.",
    )


def check_enough_left(comparison: Comparison, session: Session) -> None:
    anchors, left = comparison.anchors, comparison.same >= 0
    few = left.mean() < FEW_LEFT
    if not anchors.confirmed and (anchors.testable or few):
        raise too_little(comparison, _WITH_BEHAVIOUR)
    if few:
        doubt = f"Only {left.sum()} of the decoder's {len(left)} units are still active"
    elif not (anchors.confirmed or _rank_alike(comparison)):
        doubt = "The spikes alone cannot tell whether these are still the units of the fit"
    elif session.duration < ENOUGH_SECONDS:
        warn_of_length(session)
        return
    else:
        return
    warn(
        "questioned",
        "unrecognised_units",
        f"{doubt}, so adapt has too little to go on, and may decode poorly. {_WITH_BEHAVIOUR}",
    )


def too_little(comparison: Comparison, advice: str) -> InputError:
    n_left, n_known = (comparison.same >= 0).sum(), len(comparison.same)
    found = (
        "the units covary with one another no more as they did in training than shuffled ones would"
        if comparison.anchors.testable
        else f"{n_left} of the decoder's {n_known} units are active under the same id and sorting"
    )
    return InputError(
        f"Too little is left to adapt on from spikes alone: {found}. That happens when units are "
        f"sorted afresh. {advice}"
    )


def _rank_alike(comparison: Comparison) -> bool:
    """Whether the units that were the busiest still are."""
    from scipy.stats import spearmanr

    left = comparison.same >= 0
    before, after = comparison.known.variance[left], comparison.now.variance[comparison.same[left]]
    if not (np.ptp(before) and np.ptp(after)):
        return False
    return bool(spearmanr(before, after).statistic > max(_LIKE_RANKS, 2.5 / np.sqrt(left.sum())))


_STEADIER = 3.0  # how much more slowly drift is followed in a session that has shown none
_MOST_UPSET = 0.25  # of the units whose tuning can be told
_EXCESS_CHANGES = 2.0, 4.0  # one session stays under the first, and most new days pass the second
_SHARE_AFTER_SEVERAL = 0.5  # a model that has seen several sessions bears much of a change itself


def adapt_to_spikes(record: FitRecord, session: Session) -> Adaptation:
    """The adaptation from spikes alone, or a refusal where too little is left to go on."""
    check_length(session)
    known = known_session(record)
    if known is None:
        return _adapt_levels(record, session)
    comparison = session.compared_with(known)
    change = measure_change(comparison, session.columns(known.data.unit_ids, known.sorting))
    if change.is_slight:
        return _carry_on(record, known, session, comparison, change)
    if not comparison.anchors.confirmed and (relayed := _relayed(record.last_learnt, session)):
        relayed = relayed._replace(matrix=relayed.matrix / known.profile.spread)
        return _adaptation(record, known.profile, known.half_life, session, relayed)
    check_enough_left(comparison, session)
    most = _SHARE_AFTER_SEVERAL if record.earlier_fingerprints else 1.0
    alignment = _as_far_as_needed(known, session, comparison, change, most)
    return _adaptation(record, known.profile, known.half_life, session, alignment)


def adapt_again(record: FitRecord, session: Session) -> tuple[Adaptation | None, bool]:
    """The adaptation for a recalibration, and whether the model is new to this session.

    A little more of the present session leaves the adaptation, or the lack of one, as it is.
    """
    present, known = record.adaptation, known_session(record)
    goes_on, is_short = _continues(record, known, session), session.duration < ENOUGH_SECONDS
    if goes_on and is_short:
        return present, present is not None and not (present.is_learnt or present.is_slight)
    check_length(session)
    if is_short:
        warn_of_length(session)
    n_active, n_model = np.count_nonzero(session.profile.variance), len(record.used_unit_ids)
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

    `most` is as in `_as_far_as_needed`.
    """
    comparison, guide = session.compared_with(known), session.guide(known)
    change = measure_change(comparison, session.columns(known.data.unit_ids, known.sorting))
    if change.is_slight and (guide is None or guide.is_borne_out(comparison.same)):
        return _carry_on(record, known, session, comparison, change)
    alignment = _as_far_as_needed(known, session, comparison, change, most, guide)
    if not alignment.matrix.any():
        raise InputError(
            "None of the units is one that the decoder knows, and they share too little activity "
            "to be matched by. Give more data, or fit a new decoder."
        )
    return _adaptation(record, known.profile, known.half_life, session, alignment)


def _as_far_as_needed(
    known: Session,
    session: Session,
    comparison: Comparison,
    change: Change,
    most: float,
    guide: Guide | None = None,
) -> Alignment:
    """The map through the shared signals, blended with the one that passes each unit on.

    The first adds errors of its own. So while nearly all units are still themselves, its share
    grows with how much their correlations have changed, up to `most`.
    """
    aligned, same = session.aligned(known, comparison, guide), comparison.same
    retuned, gone = change.tuning > 1, np.isnan(change.shift) | change.silent
    is_upset = (retuned | gone).sum() > _MOST_UPSET * (np.isfinite(change.tuning) | gone).sum()
    if is_upset or not comparison.anchors.confirmed or (guide and not guide.is_borne_out(same)):
        return aligned
    share = most * np.interp(session.excess_change(known, same), _EXCESS_CHANGES, (0, 1))
    shares = np.where(retuned | gone, 1.0, share)
    matrix = shares * aligned.matrix + (1 - shares) * unit_by_unit(comparison).matrix
    return aligned._replace(matrix=matrix)


def _relayed(learnt: Adaptation | None, session: Session) -> Alignment | None:
    """The map to the model's counts by way of a recalibration's units, if these are those."""
    if learnt is None:
        return None
    columns = session.columns(learnt.unit_ids, learnt.sorting)
    comparison = compare_profiles(learnt.profile, session.profile, columns)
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
    comparison = compare_profiles(present_profile(record, known, session), session.profile, columns)
    return population_distance(measure_change(comparison, columns).changed) < 1


def _adapt_levels(record: FitRecord, session: Session) -> Adaptation:
    """All that can be done for a decoder that has kept no training bins."""
    known = guessed_profile(record, session)
    comparison = compare_profiles(
        known, session.profile, session.columns(record.used_unit_ids, None)
    )
    if (comparison.same >= 0).mean() < FEW_LEFT:
        raise too_little(comparison, "Fit a new decoder.")
    warn(
        "questioned",
        "old_file",
        "This decoder's file is of version 1, which kept only each unit's mean. So adapt corrects "
        "baselines and gains, but cannot find units that were swapped or replaced. For that, fit "
        "the decoder again.",
    )
    return _adaptation(record, known, 2 * LEAST_HALF_LIFE, session, unit_by_unit(comparison))


def _carry_on(
    record: FitRecord, known: Session, session: Session, comparison: Comparison, change: Change
) -> Adaptation:
    """For more of the known session: only the units that have changed are touched.

    The others start from their training levels, which rest on more data than this session has.
    """
    before, now = known.profile, session.profile
    columns = session.columns(known.data.unit_ids, known.sorting)
    kept = np.flatnonzero(~change.changed)
    levels = {name: getattr(now, name).copy() for name in ("mean", "variance", "floor", "wander")}
    usable = ~(change.tuning > 1) & ~change.silent
    here = np.flatnonzero(usable & (columns >= 0))
    trained = 1 / np.maximum(change.level[here], 1) ** 2  # a change near its tolerance may be none
    for name, values in levels.items():
        own = values[columns[here]]
        values[columns[here]] = trained * getattr(before, name)[here] + (1 - trained) * own
    matrix = unit_by_unit(comparison._replace(same=np.where(usable, columns, -1))).matrix
    if comparison.anchors.confirmed and (change.tuning > 1).any():
        matrix[:, ~usable] = session.aligned(known, comparison).matrix[:, ~usable]
    matrix[:, kept] = np.eye(len(matrix))[:, columns[kept]]
    earlier = np.full((len(known.z), len(matrix)), np.nan)
    earlier[:, columns[kept]] = known.z[:, kept]
    alignment = Alignment(matrix, np.zeros(len(matrix)))
    start = now._replace(**levels), earlier
    return _adaptation(record, before, _STEADIER * known.half_life, session, alignment, start)


def _adaptation(
    record: FitRecord,
    known: Profile,
    half_life: float,
    session: Session,
    alignment: Alignment,
    as_trained: tuple[Profile, np.ndarray] | None = None,
) -> Adaptation:
    """`as_trained` holds the levels to start from and the z of training, if those still apply."""
    now = session.profile
    if record.tracking is not None:  # the user has chosen
        half_life = -record.bin_size / np.log2(1 - record.tracking.rate)
    start, seen = now._replace(mean=now.mean - alignment.lean * now.spread), []
    if as_trained is not None:
        start, seen = as_trained[0], [as_trained[1]]
    seen.append((session.z * now.spread + now.mean - start.mean) / start.spread)
    limits = rare_units(np.zeros(len(now.mean)), start.variance, record.bin_size)
    if limits is not None:
        limits = limits.widened(np.ascontiguousarray(z[:, limits.columns]) for z in seen)
    return Adaptation(
        arriving_ids=session.arriving_ids,
        unit_ids=session.data.unit_ids,
        sorting=session.sorting,
        profile=now,
        wander=start.wander,
        follower=make_follower(start, seen, half_life, record.bin_size, record.spiking),
        limits=limits,
        precision=np.linalg.inv(shrunk(now.covariance)),
        matrix=alignment.matrix * known.spread,
        offset=known.mean,
        is_slight=as_trained is not None,
    )
