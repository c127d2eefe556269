"""A textbook switching Kalman filter, and recordings whose modes or epochs are known."""

import numpy as np
import quantities as pq
from scipy.signal import lfilter
from scipy.stats import multivariate_normal

import neo_decoders as nd


def match_moments(weights, means, covariances):
    mean = sum(w * m for w, m in zip(weights, means, strict=True))
    parts = zip(weights, means, covariances, strict=True)
    return mean, sum(w * (p + np.outer(m - mean, m - mean)) for w, m, p in parts)


def kalman_update(mean, covariance, counts, tuning, baseline, noise):
    """The gain form, on the observed units. Returns the mean, the covariance and the likelihood."""
    seen = ~np.isnan(counts)
    if not seen.any():
        return mean, covariance, 1.0
    tuning, surprise = tuning[seen], (counts - baseline - tuning @ mean)[seen]
    spread = tuning @ covariance @ tuning.T + noise[np.ix_(seen, seen)]
    gain = covariance @ tuning.T @ np.linalg.inv(spread)
    likelihood = multivariate_normal.pdf(surprise, cov=spread)
    return mean + gain @ surprise, covariance - gain @ tuning @ covariance, likelihood


def textbook_switching(counts, dynamics, encodings, transitions, mean, covariance, weights):
    """The algorithm of Wu et al. (2004) as printed. Models are lists of (matrix, offset, noise)."""
    modes, results = range(len(weights)), []
    for step, row in enumerate(counts):
        if step == 0:
            updates = [kalman_update(mean, covariance, row, *model) for model in encodings]
            means, covariances, likelihoods = zip(*updates, strict=True)
            weights = weights * likelihoods
        else:
            mixed = []
            for j in modes:
                a, b, w = dynamics[j]
                priors = [(a @ means[i] + b, a @ covariances[i] @ a.T + w) for i in modes]
                updates = [kalman_update(*prior, row, *encodings[j]) for prior in priors]
                xs, ps, likelihoods = zip(*updates, strict=True)
                joint = weights * transitions[:, j] * likelihoods
                mixed.append((*match_moments(joint / joint.sum(), xs, ps), joint.sum()))
            means, covariances, weights = zip(*mixed, strict=True)
        weights = np.array(weights) / sum(weights)
        results.append((*match_moments(weights, means, covariances), weights))
    return [np.array(part) for part in zip(*results, strict=True)]


def wander(rng, n_bins):
    """(bins, 2) a smooth velocity of unit variance."""
    return lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], rng.normal(size=(n_bins, 2)), axis=0)


def as_binned(counts, velocity, **more):
    position = lfilter([0.05], [1, -0.98], velocity, axis=0) * pq.cm
    return nd.Binned.from_arrays(
        counts, bin_size="50 ms", position=position, velocity=velocity * pq.cm / pq.s, **more
    )


def two_modes(n_bins=1500, n_units=8, seed=0):
    """Gaussian rates whose tuning flips sign. Returns the data, the tuning and the modes."""
    rng = np.random.default_rng(seed)
    velocity, tuning = wander(rng, n_bins), rng.normal(size=(n_units, 2))
    modes = np.cumsum(rng.random(n_bins) < 0.05) % 2
    rates = 20 + (1 - 2 * modes)[:, None] * (velocity @ tuning.T)
    return as_binned(rates + rng.normal(size=rates.shape), velocity), tuning, modes


def move_and_hold(n_trials=40, n_units=12, seed=0):
    """Trials of 15 bins of movement and 10 of near stillness, with their own rates and tunings."""
    rng = np.random.default_rng(seed)
    holding = np.tile(np.arange(25) >= 15, n_trials)
    velocity = wander(rng, len(holding)) * np.where(holding, 0.3, 5)[:, None]
    tuning, shift = rng.normal(size=(n_units, 2)) * 0.3, rng.normal(size=n_units) * 1.5
    rates = 30 + velocity @ tuning.T + holding[:, None] * shift
    return as_binned(
        rates + rng.normal(size=rates.shape),
        velocity,
        epochs=np.where(holding, "hold", "fast-move"),
        trials=25 * np.arange(n_trials)[:, None] + [0, 25],
    )


def assert_sound(decoded):
    """Everything is finite, and the probabilities are probabilities."""
    for values in (decoded.position, decoded.velocity, decoded.covariance("velocity")):
        assert np.isfinite(values.magnitude).all()
    assert (decoded.mode_probabilities >= 0).all()
    np.testing.assert_allclose(decoded.mode_probabilities.sum(axis=1), 1, atol=1e-12)


def assert_same(found, expected, atol=1e-8):
    np.testing.assert_allclose(found.rescale(expected.units).magnitude, expected.magnitude, 0, atol)
