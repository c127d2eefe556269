import numpy as np
import pytest
from numpy.testing import assert_allclose

from neo_decoders.filters.modes.encodings import ModeEncodings
from neo_decoders.filters.modes.switching import Filtered, SwitchingFilter, average
from neo_decoders.filters.moments import LinearGaussian
from support.switching import kalman_update, match_moments, textbook_switching


def random_model(n_modes, size, shared, n_units=5):
    """Modes that differ in everything, with a singular W."""
    rng = np.random.default_rng(n_modes)
    kick = rng.normal(size=(n_modes, size, 1))
    mixing = rng.normal(size=(1 if shared else n_modes, n_units, n_units))
    dynamics = rng.normal(size=(n_modes, size, size)) / 3, rng.normal(size=(n_modes, size))
    encodings = rng.normal(size=(n_modes, n_units, size)), rng.normal(size=(n_modes, n_units))
    counts = rng.normal(size=(25, n_units)) * 2
    return (
        LinearGaussian(*dynamics, kick @ kick.mT),
        (*encodings, mixing @ mixing.mT + np.eye(n_units)),
        rng.dirichlet(np.ones(n_modes), n_modes),
        counts,
    )


def by_mode(arrays):
    return [[array[mode % len(array)] for array in arrays] for mode in range(len(arrays[0]))]


@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize(("n_modes", "size"), [(1, 2), (2, 1), (3, 4), (2, 6)])
def test_equals_the_textbook_filter_with_missing_units(n_modes, size, shared):
    dynamics, encodings, transitions, counts = random_model(n_modes, size, shared)
    counts[0, 1] = counts[5:8, 2] = counts[10:12] = counts[15, :4] = np.nan
    start = np.ones(size), 2 * np.eye(size), transitions[0]
    model = SwitchingFilter(dynamics, ModeEncodings(*encodings), transitions)
    belief = model.begin(*start)
    pieces = [model.run(part, belief) for part in np.split(counts, [1, 7])]
    expected = textbook_switching(
        counts, by_mode(dynamics), by_mode(encodings), transitions, *start
    )
    for found, wanted in zip(zip(*pieces, strict=True), expected, strict=True):
        assert_allclose(np.concatenate(found), wanted, atol=1e-9)


@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize("n_missing", [0, 1])
def test_a_basis_equals_filtering_the_projected_counts(shared, n_missing):
    dynamics, (tuning, baseline, noise), transitions, counts = random_model(3, 2, shared)
    basis = np.linalg.qr(np.random.default_rng(1).normal(size=(5, 3)))[0]
    seen = basis * (np.arange(5) >= n_missing)[:, None]
    projected = by_mode([seen.T @ tuning, baseline @ seen, seen.T @ noise @ seen])
    start = np.zeros(2), np.eye(2), transitions[0]
    expected = textbook_switching(counts @ seen, by_mode(dynamics), projected, transitions, *start)
    counts[:, :n_missing] = np.nan
    model = SwitchingFilter(dynamics, ModeEncodings(tuning, baseline, noise, basis), transitions)
    for found, wanted in zip(model.run(counts, model.begin(*start)), expected, strict=True):
        assert_allclose(found, wanted, atol=1e-9)


def test_given_modes_make_it_a_kalman_filter_whose_model_changes():
    dynamics, encodings, transitions, counts = random_model(3, 4, shared=False)
    modes, mean, covariance = np.arange(25) // 2 % 3, np.zeros(4), np.eye(4)
    model = SwitchingFilter(dynamics, ModeEncodings(*encodings, compared=False), transitions)
    found = model.run(
        counts, model.begin(mean, covariance, transitions[0]), np.eye(3, dtype=bool)[modes]
    )
    for step, mode in enumerate(modes):
        if step:
            a, b, w = by_mode(dynamics)[mode]
            mean, covariance = a @ mean + b, a @ covariance @ a.T + w
        mean, covariance, _ = kalman_update(
            mean, covariance, counts[step], *by_mode(encodings)[mode]
        )
        assert_allclose(found.mean[step], mean, atol=1e-9)
        assert_allclose(found.covariance[step], covariance, atol=1e-9)
    assert_allclose(found.probabilities, np.eye(3)[modes])


def test_averaging_adds_the_disagreement_to_the_covariance():
    means = np.random.default_rng(0).normal(size=(3, 1, 2))
    found = average([Filtered(mean, np.eye(2)[None], np.ones((1, 1))) for mean in means])
    mean, covariance = match_moments([1 / 3] * 3, means[:, 0], [np.eye(2)] * 3)
    assert_allclose(found.mean[0], mean)
    assert_allclose(found.covariance[0], covariance)
