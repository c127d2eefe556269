"""The sufficient statistics of a linear Gaussian model, gathered from training data in chunks."""

import numpy as np

from neo_decoders.core.learning.training import Training, known
from neo_decoders.filters.moments import Moments, scaled_inverse
from neo_decoders.progress import track

RARE_BINS = 30
"""A part of the data with fewer bins is topped up to this many with the pooled statistics."""

_LEAST_POOLED_BINS = 1.0
_BINS_A_WEIGHT = 3  # a unit seen in fewer would fit its own noise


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


def gap_aware_moments(training: Training, states: np.ndarray) -> Moments:
    """`encoding_moments` in which each unit's tuning and noise come from its own observed bins.

    Counts that are filled in from the other units flatten a unit's tuning. Here a missing count is
    the unit's fitted mean H x + c, and its observed residuals are scaled up to keep their variance.
    """
    raw, used = training._with_gaps(), training.observed & known(states)
    if raw is None or not used.any():
        return encoding_moments(training, states)
    design = np.column_stack([np.ones(len(states)), states - states[used][0]])
    tuning, n_seen = _own_tuning(raw, design, used)
    if n_seen.min() < _BINS_A_WEIGHT * design.shape[1]:
        return encoding_moments(training, states)
    scale, total = np.sqrt(used.sum() / n_seen), Moments.empty(states.shape[1] + raw.n_units)
    for rows, counts in raw.chunks():
        expected = design[rows][used[rows]] @ tuning
        residuals = np.nan_to_num(counts[used[rows]] - expected)
        total += Moments.of(states[rows][used[rows]], expected + scale * residuals)
    return total


def _own_tuning(
    raw: Training, design: np.ndarray, used: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(columns, units) least squares over each unit's observed bins, and how many those are."""
    size = design.shape[1]
    grams, crosses = np.zeros((raw.n_units, size, size)), np.zeros((raw.n_units, size))
    for rows, counts in raw.chunks():
        inputs, outputs = design[rows][used[rows]], counts[used[rows]]
        products = np.einsum("ti,tj->tij", inputs, inputs)
        grams += np.tensordot(~np.isnan(outputs).T, products, axes=1)
        crosses += np.nan_to_num(outputs).T @ inputs
    return np.einsum("uij,uj->iu", scaled_inverse(grams), crosses), grams[:, 0, 0]


def transition_moments(
    training: Training,
    states: np.ndarray,
    chosen: np.ndarray | bool = True,
    weights: np.ndarray | None = None,
) -> Moments:
    """The moments of the rows (x[t-1], x[t]), over the `chosen` bins t that continue a stretch."""
    bins = transition_bins(training, states, chosen)
    return Moments.of(
        states[bins - 1], states[bins], weights=None if weights is None else weights[bins]
    )


def transition_bins(
    training: Training, states: np.ndarray, chosen: np.ndarray | bool
) -> np.ndarray:
    """The `chosen` bins t that continue a stretch, and whose x[t] and x[t-1] are known."""
    has_state = known(states)
    return np.flatnonzero(training.follows & has_state & np.roll(has_state, 1) & chosen)


def lean(own: Moments, pooled: Moments) -> Moments:
    """`own` plus a bin's worth of `pooled`, or as many as make up for its being rare."""
    return own + pooled * (max(RARE_BINS - own.weight, _LEAST_POOLED_BINS) / pooled.weight)


def check_enough(n_bins: float, needed: int) -> None:
    """Refuse a fit that has too few bins to learn from."""
    if n_bins < needed:
        raise ValueError(
            f"Only {n_bins:g} bins have both counts and behaviour, after lags and differences; "
            f"at least {needed} are needed. Give longer stretches, or use a shorter lag."
        )
