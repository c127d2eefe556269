"""Recordings drawn from a known linear Gaussian model, and the textbook filter for them."""

import numpy as np
import quantities as pq

import neo_decoders as nd


def recording(n_bins=1500, n_units=10, n_dims=2, lags=0, seed=0, poisson=False, **more):
    """A wandering hand, and units that lead it by `lags` bins of 50 ms."""
    random = np.random.default_rng(seed)
    position, velocity = np.zeros((2, n_bins + 10, n_dims))
    for step in range(1, len(position)):
        velocity[step] = 0.8 * velocity[step - 1] - 0.6 * position[step - 1]
        velocity[step] += random.normal(0, 4, n_dims)
        position[step] = position[step - 1] + 0.05 * velocity[step]
    state = np.hstack([position, velocity])
    rates = 6 + state / state.std(axis=0) @ random.normal(0, 1, (2 * n_dims, n_units))
    ahead = np.arange(n_bins)[:, None] + np.broadcast_to(lags, n_units)
    rates = np.take_along_axis(rates, ahead, axis=0)
    if poisson:
        counts = random.poisson(np.maximum(rates, 0.1))
    else:
        counts = rates + random.normal(size=rates.shape) + 0.5 * random.normal(size=(n_bins, 1))
    return nd.Binned.from_arrays(
        counts, bin_size="50 ms", position=position[:n_bins] * pq.cm, **more
    )


def textbook_filter(decoder, counts, mean=None, covariance=None, basis=None):
    """Equations 3 to 7 of Wu et al. (2002), on the rows of H and Q that each bin has."""
    a, b, w = decoder.transition_, decoder.transition_offset_, decoder.transition_noise_
    x = decoder.state_mean_ if mean is None else mean
    p = decoder.state_covariance_ if covariance is None else covariance
    means, covariances = [], []
    for z in counts:
        seen = ~np.isnan(z)
        view = np.eye(seen.sum()) if basis is None or not seen.any() else basis[seen].T
        h, q = view @ decoder.tuning_[seen], view @ decoder.noise_[np.ix_(seen, seen)] @ view.T
        gain = p @ h.T @ np.linalg.inv(h @ p @ h.T + q)
        x = x + gain @ (view @ (z - decoder.baseline_)[seen] - h @ x)
        p = (np.eye(len(x)) - gain @ h) @ p
        means.append(x)
        covariances.append(p)
        x, p = a @ x + b, a @ p @ a.T + w
    return np.array(means), np.array(covariances)


def states(decoded):
    return np.hstack([decoded.position.magnitude, decoded.velocity.magnitude])


def value(table, metric, variable="position", axis="all"):
    """The mean of one metric in a table of scores."""
    rows = table[(table.metric == metric) & (table.variable == variable) & (table.axis == axis)]
    return rows.value.mean()
