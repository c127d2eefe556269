"""Saying so when a session gives too little to adapt on."""

import numpy as np

from neo_decoders.core.sessions.session import Session
from neo_decoders.data.units import format_time
from neo_decoders.errors import warn
from neo_decoders.filters.adaptation.alignment import Comparison

_LEAST_SECONDS, ENOUGH_SECONDS = 2.0, 30.0
FEW_LEFT = 0.25  # of the known units
_LIKE_RANKS = 0.6
_WITH_BEHAVIOUR = "Record a minute or two with behaviour, and call recalibrate."


def check_length(session: Session) -> None:
    if session.duration < _LEAST_SECONDS or not session.profile.variance.any():
        raise ValueError(
            f"There is too little to adapt on: {format_time(session.duration)} of data, in which "
            f"{np.count_nonzero(session.profile.variance)} units vary. Give a minute or two."
        )


def warn_of_length(session: Session) -> None:
    warn(f"{format_time(session.duration)} is little to adapt on. A minute or two is better.")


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
    warn(f"{doubt}, so adapt has too little to go on, and may decode poorly. {_WITH_BEHAVIOUR}")


def too_little(comparison: Comparison, advice: str) -> ValueError:
    n_left, n_known = (comparison.same >= 0).sum(), len(comparison.same)
    found = (
        "the units covary with one another no more as they did in training than shuffled ones would"
        if comparison.anchors.testable
        else f"{n_left} of the decoder's {n_known} units are active under the same id and sorting"
    )
    return ValueError(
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
