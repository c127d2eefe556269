"""Learning movement phases from kinematics, and the linear model that holds within them.

    x[t] = x[t-1] A + b_k + w        w ~ N(0, W)
    s[t] = x[t] H + c_k + q          q ~ N(0, Q),   k the phase of bin t

States x and signals s are rows. States are standardised, so the small constants here are
relative to the data's scale.
"""

import warnings
from typing import NamedTuple

import numpy as np
from scipy import sparse

from neo_decoders.filters.trajectories.trajectory import on_grid, stable

# Priors, by trial. Each matters only to phases with few bins.
_OFFSET_PRIOR = 0.4  # seconds of data that the linear tuning counts for in each phase's c
_START_PRIOR = 20  # stretches that begin anywhere, added to those seen in training

# These keep A, H and the covariances defined when some states are collinear or constant.
_RIDGE, _NOISE_FLOOR = 1e-4, 1e-6

# These bound the time of a fit and of a step. The phases need only tile the movements, so k-means
# need not converge.
_CLUSTERED_STATES, _ITERATIONS = 30_000, 6
_LINKS_A_PHASE = 12


class Phases(NamedTuple):
    """One clustering and its model.

    Attributes
    ----------
    centres, scatter
        (phases, states) each phase's mean state, and the covariance about it.
    occupancy, initial
        (phases,) the share of all bins, and the probability in a stretch's first bin.
    sources, targets, probabilities
        (links,) the changes of phase that were seen, and how likely each is from its source.
    transition, drifts, transition_noise
        A, (phases, states) b, and W.
    tuning, offsets, noise
        H, (phases, signals) c, and Q.
    """

    centres: np.ndarray
    scatter: np.ndarray
    occupancy: np.ndarray
    initial: np.ndarray
    sources: np.ndarray
    targets: np.ndarray
    probabilities: np.ndarray
    transition: np.ndarray
    drifts: np.ndarray
    transition_noise: np.ndarray
    tuning: np.ndarray
    offsets: np.ndarray
    noise: np.ndarray


def cluster(points: np.ndarray, n_phases: int, rng: np.random.Generator) -> np.ndarray:
    """(bins,) each point's phase by k-means, numbered from 0 with none empty."""
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    points = on_grid(points, 256)
    sample = points[rng.permutation(len(points))[:_CLUSTERED_STATES]]
    seeds = sample[:n_phases]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # a still hand has few distinct states
        model = KMeans(len(seeds), init=seeds, n_init=1, max_iter=_ITERATIONS).fit(sample)
    return np.unique(model.predict(points), return_inverse=True)[1]


def fit_phases(
    states: np.ndarray,
    signals: np.ndarray,
    labels: np.ndarray,
    follows: np.ndarray,
    bin_size: float,
    forgetting: float,
) -> Phases:
    """The model of labelled bins. `follows` says which of them continue the one before.

    `forgetting` is the seconds in which a state is drawn back to its phase's mean path.
    """
    retained = np.exp(-bin_size / forgetting)
    sizes, later = np.bincount(labels), np.flatnonzero(follows)
    occupancy, centres = sizes / len(labels), _means(states, labels, len(sizes))
    starts = np.bincount(labels[~follows], minlength=len(sizes)) + _START_PRIOR * occupancy
    return Phases(
        centres,
        _covariance(states - centres[labels]),
        occupancy,
        starts / starts.sum(),
        *_count_links(labels[later - 1], labels[later], len(sizes)),
        *_fit_dynamics(states[later - 1], states[later], labels[later], centres, retained),
        *_fit_tuning(states, signals, labels, centres, bin_size),
    )


def _count_links(
    before: np.ndarray, after: np.ndarray, n_phases: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sources, targets and probabilities of the changes of phase that were seen.

    A long recording shows ever more rare ones, and each costs time in every bin. Past a limit the
    rarest are dropped, but never a phase's likeliest.
    """
    links, times_seen = np.unique(before * n_phases + after, return_counts=True)
    sources, targets = np.divmod(links, n_phases)
    most = np.zeros(n_phases, dtype=times_seen.dtype)
    np.maximum.at(most, sources, times_seen)
    rarity = np.where(times_seen == most[sources], -np.inf, -times_seen)
    kept = np.sort(np.argsort(rarity, kind="stable")[: _LINKS_A_PHASE * n_phases])
    sources, times_seen = sources[kept], times_seen[kept]
    return sources, targets[kept], times_seen / np.bincount(sources, times_seen)[sources]


def _fit_dynamics(
    before: np.ndarray, after: np.ndarray, labels: np.ndarray, centres: np.ndarray, retained: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A, b and W. A carries over a state's deviation from the mean of its phase."""
    origins = _means(before, labels, len(centres))
    never_entered = np.bincount(labels, minlength=len(centres)) == 0
    origins[never_entered] = centres[never_entered]
    before, after = before - origins[labels], after - centres[labels]
    transition = stable(_ridge(before, after)) * retained
    return transition, centres - origins @ transition, _covariance(after - before @ transition)


def _fit_tuning(
    states: np.ndarray,
    signals: np.ndarray,
    labels: np.ndarray,
    centres: np.ndarray,
    bin_size: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """H, c and Q by generalised least squares, with each phase's c as a random intercept."""
    sizes, signal_means = np.bincount(labels)[:, None], _means(signals, labels, len(centres))
    reliability = sizes / (sizes + _OFFSET_PRIOR / bin_size)
    # Subtracting this share of each phase's mean turns that into ordinary least squares.
    removed = 1 - np.sqrt(1 - reliability)
    tuning = _ridge(
        states - (removed * centres)[labels], signals - (removed * signal_means)[labels]
    )
    offsets = reliability * (signal_means - centres @ tuning)
    residuals = signals - states @ tuning - offsets[labels]
    n_signals = signals.shape[1]
    # The signals were scaled to unit noise, so Q is shrunk toward I, by a bin for each signal.
    noise = (residuals.T @ residuals + n_signals * np.eye(n_signals)) / (len(labels) + n_signals)
    return tuning, offsets, noise


def _means(values: np.ndarray, labels: np.ndarray, n_phases: int) -> np.ndarray:
    shares = 1 / np.bincount(labels)[labels]
    places = labels, np.arange(len(labels))
    return sparse.coo_array((shares, places), shape=(n_phases, len(labels))) @ values


def _ridge(inputs: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    gram = inputs.T @ inputs
    penalty = np.trace(gram) / len(gram) * (_RIDGE + 1 / len(inputs)) + _NOISE_FLOOR
    return np.linalg.solve(gram + penalty * np.eye(len(gram)), inputs.T @ outputs)


def _covariance(residuals: np.ndarray) -> np.ndarray:
    return residuals.T @ residuals / len(residuals) + _NOISE_FLOOR * np.eye(residuals.shape[1])
