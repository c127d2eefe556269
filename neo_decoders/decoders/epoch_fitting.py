"""Fitting a Kalman model for each labelled epoch, and the HMM that tells the epochs apart."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from neo_decoders.data.timeline import places
from neo_decoders.decoders.training import Training
from neo_decoders.filters.encoding import automatic_shrinkage, fit_encoding
from neo_decoders.filters.moments import (
    LinearGaussian,
    Moments,
    fit_dynamics,
    nearest_covariance,
    regress,
)

RARE_BINS = 30
"""An epoch with fewer bins is topped up to this many with the pooled statistics."""

_LEAST_POOLED_BINS = 1.0
_NOISE_PRIOR_BINS_A_UNIT = 15
_BINS_A_PHASE = 50
_CLUSTERED_BINS = 5000
_PHASE_REACH = 0.1  # seconds before and after a bin whose velocities describe its phase
_PHASE_PRIOR_BINS = 5


def grouped_moments(
    training: Training, states: np.ndarray, groups: np.ndarray, n_groups: int
) -> list[Moments]:
    """The moments of the rows (x[t], z[t]) of each group, in one pass. Group -1 is left out."""
    totals = [Moments.empty(states.shape[1] + training.n_units)] * n_groups
    for rows, counts in training.chunks():
        for group in range(n_groups):
            chosen = groups[rows] == group
            totals[group] += Moments.of(states[rows][chosen], counts[chosen])
    return totals


def lean(own: Moments, pooled: Moments) -> Moments:
    """`own` plus a bin's worth of `pooled`, or as many as make up for its being rare."""
    return own + pooled * (max(RARE_BINS - own.weight, _LEAST_POOLED_BINS) / pooled.weight)


def fit_encodings(
    epochs: Sequence[Moments], pooled: Moments, observed: Sequence[np.ndarray], size: int
) -> tuple[list[LinearGaussian], list[np.ndarray]]:
    """Each epoch's H, c and Q, with H zero outside its `observed` states; and its raw Q.

    A covariance needs many more bins than a tuning, so each Q is pulled toward the epochs' mean.
    """
    units = np.arange(size, len(pooled.mean))
    raw = [
        regress(moments.select(np.r_[columns, units]), len(columns))
        for moments, columns in zip(epochs, observed, strict=True)
    ]
    bins = np.array([moments.weight for moments in epochs])
    within = sum(share * model.noise for share, model in zip(bins / bins.sum(), raw, strict=True))
    models = []
    regularise = _Regulariser(pooled, size)
    for model, columns, n_bins in zip(raw, observed, bins, strict=True):
        tuning = np.zeros((len(units), size))
        tuning[:, columns] = model.matrix
        own = n_bins / (n_bins + _NOISE_PRIOR_BINS_A_UNIT * len(units))
        noise = regularise(own * model.noise + (1 - own) * within)
        models.append(LinearGaussian(tuning, model.offset, noise))
    return models, [model.noise for model in raw]


class _Regulariser:
    """Gives any residual covariance the shrinkage and the floor that the pooled model's gets."""

    def __init__(self, pooled: Moments, size: int) -> None:
        shrinkage = automatic_shrinkage(len(pooled.mean) - size, pooled.weight)
        self._kept = 1 - shrinkage
        raw = regress(pooled, size).noise
        self._added = fit_encoding(pooled, size, shrinkage).noise - self._kept * raw

    def __call__(self, noise: np.ndarray) -> np.ndarray:
        return self._kept * noise + self._added


def fit_epoch_dynamics(transitions: Moments, own: np.ndarray) -> LinearGaussian:
    """A, b and W, where the epoch's `own` states depend on their own past alone.

    The states that only other epochs use are regressed on the whole previous state and on the new
    own ones. That is how position goes on integrating velocity while only velocity is decoded.
    """
    size = len(transitions.mean) // 2
    others = np.setdiff1d(np.arange(size), own)
    core = fit_dynamics(transitions.select(np.r_[own, size + own]))
    matrix, offset, noise = np.zeros((size, size)), np.zeros(size), np.zeros((size, size))
    matrix[np.ix_(own, own)], offset[own], noise[np.ix_(own, own)] = core
    if len(others):
        columns = np.r_[np.arange(size), size + own, size + others]
        rest = regress(transitions.select(columns), size + len(own))
        matrix[others], offset[others] = rest.matrix[:, :size], rest.offset
        noise[np.ix_(others, others)] = rest.noise
        passed_on = np.eye(size)
        passed_on[np.ix_(others, own)] = rest.matrix[:, size:]
        matrix, offset = passed_on @ matrix, passed_on @ offset
        reference = transitions.covariance[size:, size:]
        noise = nearest_covariance(passed_on @ noise @ passed_on.T, reference)
    # An epoch that only speeds up must not run away when it lasts through a long gap in the spikes.
    stable = matrix / max(1.0, np.abs(np.linalg.eigvals(matrix)).max())
    return LinearGaussian(stable, offset + (matrix - stable) @ transitions.mean[:size], noise)


class Phases(NamedTuple):
    """The HMM's hidden states: (bins,) each bin's phase or -1, and (phases,) each one's epoch."""

    of_bin: np.ndarray
    epoch: np.ndarray


def find_phases(
    training: Training, epochs: np.ndarray, n_epochs: int, most: int, random_state: int | None
) -> Phases:
    """Cut each epoch into at most `most` phases, by k-means on the velocities around each bin."""
    features = _surrounding_velocities(training)
    of_bin, owners = np.full(len(epochs), -1), list[int]()
    for epoch in range(n_epochs):
        bins = np.flatnonzero(epochs == epoch)
        clusters = _cluster(features[bins], min(most, len(bins) // _BINS_A_PHASE), random_state)
        of_bin[bins] = len(owners) + clusters
        owners += [epoch] * (clusters.max() + 1)
    return Phases(of_bin, np.array(owners))


def _surrounding_velocities(training: Training) -> np.ndarray:
    """(bins, 3 × dims) earlier, present and later velocity, held at the edges of a stretch."""
    reach, place = max(1, round(_PHASE_REACH / training.bin_size)), places(training.lengths)
    ahead = np.repeat(training.lengths, training.lengths) - 1 - place
    bins, velocity = np.arange(len(training)), np.nan_to_num(training.velocity)
    earlier, later = bins - np.minimum(reach, place), bins + np.minimum(reach, ahead)
    scale = np.sqrt(np.mean(velocity**2)) or 1.0
    return np.hstack([velocity[earlier], velocity, velocity[later]]) / scale


def _cluster(features: np.ndarray, n_clusters: int, random_state: int | None) -> np.ndarray:
    sample = features[:: len(features) // _CLUSTERED_BINS + 1]
    n_clusters = min(n_clusters, len(np.unique(sample.round(4), axis=0)))
    if n_clusters < 2:
        return np.zeros(len(features), dtype=int)
    from sklearn.cluster import KMeans

    seed = int(np.random.default_rng(random_state).integers(2**32))
    model = KMeans(n_clusters, n_init=1, random_state=seed).fit(sample)
    return np.unique(model.predict(features), return_inverse=True)[1]


def fit_phase_rates(
    training: Training, phases: Phases, epoch_rates: np.ndarray, pooled: Moments
) -> tuple[np.ndarray, np.ndarray]:
    """(phases, units) mean counts, pulled toward their epoch's, and the covariance about them.

    `pooled` is the moments of the counts in the bins that have a phase.
    """
    numbers = np.arange(len(phases.epoch))
    sums = sum(
        (phases.of_bin[rows] == numbers[:, None]) @ counts for rows, counts in training.chunks()
    )
    bins = np.bincount(phases.of_bin[phases.of_bin >= 0])[:, None]
    means = sums / bins
    rates = (sums + _PHASE_PRIOR_BINS * epoch_rates[phases.epoch]) / (bins + _PHASE_PRIOR_BINS)
    between, misses = means - pooled.mean, means - rates
    scatter = pooled.scatter - (bins * between).T @ between + (bins * misses).T @ misses
    return rates, _Regulariser(pooled, 0)(scatter / pooled.weight)
