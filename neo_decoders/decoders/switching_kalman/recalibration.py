"""Updating a switching model's encoding from new data, by a few steps of EM.

The old data enters as the moments that each mode's model implies. The first step shares the new
bins out by occupancy, since a changed tuning would mislead the modes' likelihoods. The dynamics and
the chain stay as they were.
"""

import numpy as np

from neo_decoders.core.learning.statistics import encoding_moments, lean
from neo_decoders.core.learning.training import Training, known
from neo_decoders.core.learning.update import Update
from neo_decoders.decoders.switching_kalman.fitting import Model
from neo_decoders.filters.encoding import automatic_shrinkage, fit_encoding
from neo_decoders.filters.modes.evidence import ModeEncodings
from neo_decoders.filters.modes.hmm import forward_backward
from neo_decoders.filters.moments import Moments

_ITERATIONS = 3


def recalibrate(model: Model, update: Update, states: np.ndarray, noise_prior: float) -> Model:
    """The model with H, c and Q fitted to the old and the new data together."""
    training, weights, kept = update
    old = [_implied(model, mode) * kept for mode in range(len(model.tuning))]
    pooled = encoding_moments(training, states, weights=weights)
    new = [pooled * share for share in model.occupancy]
    for iteration in range(_ITERATIONS):
        if iteration:
            shares = _responsibilities(model, training, states).T * weights
            new = [encoding_moments(training, states, weights=share) for share in shares]
        model = _refitted(model, [a + b for a, b in zip(old, new, strict=True)], noise_prior)
    return model


def _implied(model: Model, mode: int) -> Moments:
    """The moments of the rows (x, z) whose regression is this mode's encoding."""
    size, weight = model.tuning.shape[2], float(model.mode_bins[mode])
    through = np.vstack([np.eye(size), model.tuning[mode]])
    mean = through @ model.mode_means[mode] + np.r_[np.zeros(size), model.baseline[mode]]
    covariance = through @ model.mode_covariances[mode] @ through.T
    covariance[size:, size:] += model.noise[mode % len(model.noise)]
    return Moments(weight, mean, weight * covariance)


def _responsibilities(model: Model, training: Training, states: np.ndarray) -> np.ndarray:
    """(bins, modes) p(S[t] | all counts and states)."""
    encodings = ModeEncodings(model.tuning, model.baseline, model.noise)
    used = training.observed & known(states)
    extended = np.c_[np.nan_to_num(states), np.ones(len(states))]
    log_likelihoods = np.empty((len(states), len(model.tuning)))
    for rows, counts in training.chunks():
        [(_, evidence)], x = encodings.runs(counts), extended[rows, :-1]
        log_likelihoods[rows] = np.einsum("tms,ts->tm", evidence.terms, extended[rows])
        log_likelihoods[rows] -= np.vecdot(x @ evidence.information, x).T / 2
    log_likelihoods[~used] = 0
    chain = model.mode_transitions, model.occupancy, training.follows
    return forward_backward(log_likelihoods, *chain).probabilities


def _refitted(model: Model, modes: list[Moments], noise_prior: float) -> Model:
    size, pooled = model.tuning.shape[2], sum(modes[1:], modes[0])
    modes = [lean(moments, pooled) for moments in modes]
    fits = [fit_encoding(moments, size, shrinkage=0) for moments in modes]
    tuning, baseline, noises = map(np.array, zip(*fits, strict=True))
    bins = np.array([moments.weight for moments in modes])
    shared = np.tensordot(bins / bins.sum(), noises, 1)
    shrinkage = automatic_shrinkage(len(shared), pooled.weight)
    shared += shrinkage * (np.diag(shared.diagonal()) - shared)
    own = (bins / (bins + max(noise_prior, len(shared))))[:, None, None]
    return model._replace(
        tuning=tuning,
        baseline=baseline,
        noise=shared[None] if len(model.noise) == 1 else own * noises + (1 - own) * shared,
        mode_bins=bins,
        mode_means=np.array([moments.mean[:size] for moments in modes]),
        mode_covariances=np.array([moments.covariance[:size, :size] for moments in modes]),
    )
