import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from neo_decoders.filters.moments import Moments, regress
from neo_decoders.filters.trajectories.trajectory import (
    penalised,
    shared_scales,
    stable,
    trajectory_axes,
    trajectory_states,
)


def ramp(n_bins):
    return np.column_stack([np.zeros(n_bins), np.arange(n_bins, dtype=float)])


def test_the_state_holds_the_velocities_before_and_after():
    states = trajectory_states(ramp(10), np.arange(10) > 0, 0.05, 0.1, 0.15)
    assert_array_equal(states[5], [0, 5, 3, 4, 6, 7, 8])


def test_no_velocity_comes_from_across_an_edge_or_a_gap():
    movement = ramp(12)
    movement[9, 0] = np.nan
    states = trajectory_states(movement, np.arange(12) % 6 > 0, 0.05, 0.05, 0.1)
    assert_array_equal(states[[5, 6, 8, 10], 2:], [[4, 5, 5], [6, 7, 8], [7, 8, 8], [10, 11, 11]])
    assert np.isnan(states[9]).all()


def test_narrow_bins_are_averaged_into_as_few_velocities():
    states = trajectory_states(ramp(60), np.arange(60) > 0, 0.01, 0.06, 0.12)
    assert_allclose(states[30, 1:], [30, 26.5, 33.5, 39.5])


def test_axes_share_a_scale_and_a_constant_variable_is_left_alone():
    states = np.random.default_rng(0).normal(0, [0, 0, 3, 0, 5, 5], (4000, 6)) + 0.1
    scales = shared_scales(states, [slice(0, 2), slice(2, 4), slice(4, 6)])
    assert_allclose(scales, [1, 1, *[3 / np.sqrt(2)] * 2, 5, 5], rtol=0.03)


def test_many_channels_keep_their_sustained_velocities_and_lose_their_jitter():
    rng = np.random.default_rng(0)
    sustained = rng.normal(size=(200, 4)).repeat(20, axis=0)
    jitter = np.diff(rng.normal(size=(4001, 3)), axis=0)
    movement = np.hstack([np.zeros((4000, 7)), jitter, sustained])
    axes = trajectory_axes(movement, np.ones(14), 0.05)
    assert_allclose((axes**2).sum(axis=1), [0, 0, 0, 1, 1, 1, 1], atol=0.01)
    assert trajectory_states(movement, np.arange(4000) > 0, 0.05, 0.1, 0.1, axes).shape[1] == 30
    assert trajectory_axes(movement[:, :8], np.ones(8), 0.05) is None


def test_penalised_moments_give_ridge_regression():
    rows = np.random.default_rng(0).normal(0, [1, 100, 1], (30, 3))
    inputs, outputs = np.hsplit(rows - rows.mean(axis=0), [2])
    gram = inputs.T @ inputs + 5 * np.diag(inputs.var(axis=0))
    found = regress(penalised(Moments.of(rows), 2, 5), 2).matrix
    assert_allclose(found.T, np.linalg.solve(gram, inputs.T @ outputs))


def test_only_growing_dynamics_are_scaled_down():
    assert_allclose(stable(np.diag([2.0, 1.0])), np.diag([1.0, 0.5]))
    assert_array_equal(stable(np.diag([0.9, 0.1])), np.diag([0.9, 0.1]))
