import numpy as np
from numpy.testing import assert_allclose

from neo_decoders.filters.ensembles import blend_weights, fit_error_model, interval_scales, widen


def test_weights_favour_the_precise_member_and_drop_a_contrary_one():
    rng = np.random.default_rng(0)
    truth = rng.normal(0, 30, (20_000, 2))
    estimates = np.array([truth + rng.normal(0, spread, truth.shape) for spread in (1, 2)])
    assert_allclose(blend_weights(estimates, truth, 10), [0.8, 0.2], atol=0.01)
    assert blend_weights(estimates * [[[1]], [[-1]]], truth, 10)[1] == 0


def test_with_few_bins_the_weights_stay_near_equal():
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(5, 1))
    estimates = truth + rng.normal(size=(2, 5, 1))
    assert_allclose(blend_weights(estimates, truth, 1000), 0.5, atol=0.02)


def test_scales_undo_overconfidence_and_ignore_a_constant_axis():
    errors = np.random.default_rng(0).normal(0, [3, 0], (50_000, 2))
    assert_allclose(interval_scales(errors, np.ones(errors.shape) * [1, 0]), [3, 0], rtol=0.02)


def test_the_error_model_recovers_variances_that_grow_with_speed():
    rng = np.random.default_rng(0)
    means, own = rng.normal(size=(50_000, 2)), rng.exponential(size=(50_000, 2))
    truth = 2 * own + 0.5 + means**2 * [0, 3]
    weights = fit_error_model(rng.normal(0, np.sqrt(truth)), means, own)
    found = widen(weights, means, own[:, :, None] * np.eye(2)).diagonal(axis1=1, axis2=2)
    assert np.quantile(np.abs(np.log(found / truth)), 0.95) < 0.2
