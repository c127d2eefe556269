import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from neo_decoders.filters.linalg import solve
from neo_decoders.filters.moments import Moments, regress

ROWS = 1e6 + np.random.default_rng(0).normal(size=(50, 4))


@given(st.integers(0, 50))
def test_moments_add_and_subtract_without_losing_precision_far_from_zero(cut):
    first, second = Moments.of(ROWS[:cut]), Moments.of(ROWS[cut:])
    assert_allclose((first + second).covariance, np.cov(ROWS.T, bias=True), atol=1e-8)
    assert_allclose((Moments.of(ROWS) - second).scatter, first.scatter, atol=1e-5)


def test_a_weight_counts_as_a_repeat():
    weighted = Moments.of(ROWS, weights=np.r_[3.0, np.ones(49)])
    assert_allclose(weighted.covariance, np.cov(np.r_[ROWS[[0, 0]], ROWS].T, bias=True), atol=1e-8)


def test_regression_ignores_a_constant_input_and_any_scale():
    inputs = (ROWS[:, :2] - 1e6) * [1e-6, 1e6]
    outputs = inputs @ [[2e6], [3e-6]] + 5
    model = regress(Moments.of(inputs, np.full((50, 1), 0.1), outputs), 3)
    assert_allclose(model.matrix, [[2e6, 3e-6, 0]])
    assert_allclose(model.offset, [5])


@given(st.integers(1, 8), st.integers(0, 100))
def test_the_small_solver_equals_lapack(size, seed):
    matrix, right = np.random.default_rng(seed).normal(size=(2, size, size))
    expected, log_determinant = np.linalg.solve(matrix, right), np.linalg.slogdet(matrix)[1]
    assert_allclose(solve(matrix, right), log_determinant, atol=1e-10)
    assert_allclose(right, expected, atol=1e-8)


def test_a_column_that_varied_only_in_the_part_taken_away_is_exactly_constant():
    rows = np.c_[ROWS[:, 0] - 1e6, 0.3 * (np.arange(50) == 7)]
    rest = Moments.of(rows) - Moments.of(rows[:13])
    assert not rest.scatter[1].any() and not rest.scatter[:, 1].any()
    assert_allclose(rest.covariance[0, 0], rows[13:, 0].var())
