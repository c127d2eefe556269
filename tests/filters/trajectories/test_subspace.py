import numpy as np
from numpy.testing import assert_allclose
from scipy.linalg import subspace_angles

from neo_decoders.filters.moments import Moments
from neo_decoders.filters.trajectories.subspace import (
    bump_features,
    explained_variance,
    fit_subspace,
)

LOADINGS = np.random.default_rng(0).normal(size=(2, 12))
CENTRES = np.linspace(-2, 2, 7)[:, None]


def moments(seed, n_bins=5000):
    """Units that follow a state and its absolute value, which no linear tuning would find."""
    rng = np.random.default_rng(seed)
    state = rng.normal(size=(n_bins, 1))
    counts = np.hstack([state, np.abs(state)]) @ LOADINGS + rng.normal(size=(n_bins, 12))
    return Moments.of(bump_features(state, CENTRES, 1.0), counts)


def test_the_leading_signals_span_linear_and_nonlinear_tuning():
    projection = fit_subspace(moments(1), 8).leading(2).projection
    assert np.degrees(subspace_angles(projection, LOADINGS.T)).max() < 6


def test_the_signals_have_independent_unit_noise():
    projection, _, noise, *_ = fit_subspace(moments(1), 8)
    assert_allclose(projection.T @ noise @ projection, np.eye(projection.shape[1]), atol=1e-6)


def test_only_real_signals_explain_other_bins():
    explained = explained_variance(fit_subspace(moments(1, 300), 8), moments(2))
    assert explained[:2].min() > 1
    assert explained[2:].sum() < 0
