"""Finding on training data how long spikes lead the movement."""

import numpy as np

from neo_decoders.data.timeline import places
from neo_decoders.decoders.statistics import transition_moments
from neo_decoders.decoders.training import Training, known
from neo_decoders.filters.encoding import Encoding, fit_encoding
from neo_decoders.filters.kalman import KalmanFilter
from neo_decoders.filters.moments import Moments, fit_dynamics, regress

LONGEST_LAG = 0.3
MOST_CANDIDATES = 16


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
