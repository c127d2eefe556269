"""How long spikes lead the behaviour: as the user says, or as the training data shows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from neo_decoders.core.parameters import LAG_SEARCHES, is_listed
from neo_decoders.core.record import FitRecord
from neo_decoders.core.training import Training, known, transition_moments
from neo_decoders.data.conventions import as_unit_id
from neo_decoders.data.timeline import places
from neo_decoders.data.units import format_time, whole_bins
from neo_decoders.exceptions import InputError
from neo_decoders.filters.encoding import Encoding, fit_encoding
from neo_decoders.filters.kalman import KalmanFilter
from neo_decoders.filters.moments import Moments, fit_dynamics, regress
from neo_decoders.messages import listing, spell

LONGEST_LAG = 0.3
"""Seconds: about twice the best lag that Wu et al. (2002) found in motor cortex."""
MOST_CANDIDATES = 16
"""Bounds the cost of the search in narrow bins."""


def settle_lags(
    record: FitRecord, lag: Any, unlagged: Training, outputs: Sequence[str]
) -> np.ndarray:
    """(units,) the lags in bins that the parameter `lag` asks for."""
    units, width = record.used_unit_ids, record.bin_size
    if isinstance(lag, str) and lag in LAG_SEARCHES:
        state = tuple(outputs) if record.layout.fills_position else ("velocity",)
        return find_lags(unlagged, state, per_unit=lag == "per-unit")
    by_unit = _by_unit(lag, record.unit_ids)
    if by_unit is None:
        lags = [whole_bins(lag, width, "lag", spell("lag", "auto"))] * len(units)
    elif absent := [unit for unit in units if unit not in by_unit]:
        raise InputError(
            f"lag has no time for the units {listing(absent)}. Give one for each id.",
            option="lag",
            subjects=absent,
        )
    else:
        lags = [whole_bins(by_unit[unit], width, f"lag[{unit!r}]") for unit in units]
    if max(lags) >= unlagged.lengths.max():
        raise InputError(
            f"{spell('lag', format_time(max(lags) * width))} is no shorter than the longest "
            f"stretch, {format_time(unlagged.lengths.max() * width)}. Check its unit, or use a "
            "shorter lag.",
            option="lag",
        )
    return np.array(lags)


def _by_unit(lag: Any, unit_ids: tuple[str, ...]) -> dict[str, Any] | None:
    """Each unit's own lag by its id, or None if `lag` is one time for all."""
    if isinstance(lag, dict):
        return {as_unit_id(unit): time for unit, time in lag.items()}
    if not is_listed(lag):
        return None
    if len(lag) != len(unit_ids):
        raise InputError(
            f"lag has {len(lag)} times, and the data has {len(unit_ids)} units. Give one for each "
            "unit in the data's order, or a dict by id: dict(zip(decoder.used_unit_ids_, lags)).",
            option="lag",
        )
    return dict(zip(unit_ids, lag, strict=True))


def find_lags(training: Training, state: tuple[str, ...], *, per_unit: bool) -> np.ndarray:
    """(units,) lags in bins, from training data that has none yet.

    The common lag is the one whose Kalman filter has the least steady-state error in position, or
    in velocity if the state has no position. With `per_unit`, a unit leaves it for the lag that
    explains the unit best, if the Bayesian information criterion favours that.
    """
    states = training.state(state)
    candidates, size = _candidates(training), states.shape[1]
    moments = _shifted_moments(training, states, candidates)
    if moments.weight <= 2 * size:
        return np.zeros(training.n_units, dtype=np.int64)
    units = np.arange(training.n_units) + size * len(candidates)
    columns = [np.r_[size * lag + np.arange(size), units] for lag in range(len(candidates))]

    dynamics = fit_dynamics(transition_moments(training, states))
    prior = moments.covariance[:size, :size]
    errors = []
    for chosen in columns:
        model = KalmanFilter(dynamics, Encoding(fit_encoding(moments.select(chosen), size)), prior)
        errors.append(np.diag(model.steady_covariance)[: training.n_dims].sum())
    common = int(np.argmin(errors))
    if not per_unit:
        return np.full(training.n_units, candidates[common])

    noise = np.array([np.diag(regress(moments.select(chosen), size).noise) for chosen in columns])
    # One more parameter costs log N in the criterion, against N log of the residual variance.
    better = noise.min(axis=0) < noise[common] * moments.weight ** (-1 / moments.weight)
    return candidates[np.where(better, noise.argmin(axis=0), common)]


def _candidates(training: Training) -> np.ndarray:
    """Lags up to 300 ms, but short enough to leave most of the bins of short stretches."""
    longest = int(min(LONGEST_LAG / training.bin_size + 1e-9, training.lengths.mean() / 3))
    return np.arange(0, longest + 1, longest // MOST_CANDIDATES + 1)


def _shifted_moments(training: Training, states: np.ndarray, lags: np.ndarray) -> Moments:
    """The moments of the rows (x[t + each lag], z[t]): one pass, and the same bins for all lags."""
    ahead = np.repeat(training.lengths, training.lengths) - places(training.lengths)
    chosen, has_state = training.observed & (ahead > lags[-1]), known(states)
    for lag in lags:
        chosen &= np.roll(has_state, -lag)
    total = Moments.empty(states.shape[1] * len(lags) + training.n_units)
    for rows, counts in training.chunks():
        bins = np.flatnonzero(chosen[rows])
        total += Moments.of(*(states[rows.start + bins + lag] for lag in lags), counts[bins])
    return total
