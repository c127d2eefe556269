"""The sufficient statistics of a linear Gaussian model, gathered from training data in chunks."""

import numpy as np

from neo_decoders.decoders.training import Training, known
from neo_decoders.filters.moments import Moments
from neo_decoders.progress import track


def encoding_moments(
    training: Training,
    states: np.ndarray,
    chosen: np.ndarray | bool = True,
    weights: np.ndarray | None = None,
) -> Moments:
    """The moments of the rows (x[t], z[t]), over the `chosen` bins that have both."""
    rows_used = training.observed & known(states) & chosen
    total = Moments.empty(states.shape[1] + training.n_units)
    for rows, counts in track(training.chunks(), "Gathering statistics"):
        used = slice(None) if rows_used[rows].all() else rows_used[rows]
        shares = None if weights is None else weights[rows][used]
        total += Moments.of(states[rows][used], counts[used], weights=shares)
    return total


def transition_moments(
    training: Training,
    states: np.ndarray,
    chosen: np.ndarray | bool = True,
    weights: np.ndarray | None = None,
) -> Moments:
    """The moments of the rows (x[t-1], x[t]), over the `chosen` bins t that continue a stretch."""
    has_state = known(states)
    bins = np.flatnonzero(training.follows & has_state & np.roll(has_state, 1) & chosen)
    return Moments.of(
        states[bins - 1], states[bins], weights=None if weights is None else weights[bins]
    )


def check_enough(n_bins: float, needed: int) -> None:
    """Refuse a fit that has too few bins to learn from."""
    if n_bins < needed:
        raise ValueError(
            f"Only {n_bins:g} bins have both counts and kinematics, after lags and differences; "
            f"at least {needed} are needed. Give longer stretches, or use a shorter lag."
        )
