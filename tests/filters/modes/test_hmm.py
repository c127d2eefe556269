from itertools import product

import numpy as np
from numpy.testing import assert_allclose

from neo_decoders.filters.modes.hmm import count_chain, forward, forward_backward

RNG = np.random.default_rng(0)
LOG_LIKELIHOODS = RNG.normal(size=(6, 3))
TRANSITIONS, INITIAL = RNG.dirichlet(np.ones(3), 3), RNG.dirichlet(np.ones(3))


def enumerate_paths(log_likelihoods, follows):
    n_bins = len(log_likelihoods)
    marginals, counts, total = np.zeros((n_bins, 3)), np.zeros((3, 3)), 0
    for path in product(range(3), repeat=n_bins):
        steps = [(path[t - 1], path[t]) for t in range(n_bins) if follows[t]]
        weight = np.exp(log_likelihoods[range(n_bins), path].sum())
        weight *= np.prod([TRANSITIONS[step] for step in steps])
        weight *= np.prod([INITIAL[path[t]] for t in range(n_bins) if not follows[t]])
        total += weight
        marginals[range(n_bins), path] += weight
        for step in steps:
            counts[step] += weight
    return marginals / total, counts / total, np.log(total)


def test_forward_backward_equals_the_sum_over_all_paths_of_two_stretches():
    follows = np.array([0, 1, 1, 1, 0, 1], dtype=bool)
    found = forward_backward(LOG_LIKELIHOODS, TRANSITIONS, INITIAL, follows)
    for part, expected in zip(found, enumerate_paths(LOG_LIKELIHOODS, follows), strict=True):
        assert_allclose(part, expected, rtol=1e-10)


def test_forward_uses_only_the_past_however_it_is_cut():
    expected = [enumerate_paths(LOG_LIKELIHOODS[:n], np.arange(n) > 0)[0][-1] for n in range(1, 7)]
    prior = INITIAL.copy()
    found = [forward(part, TRANSITIONS, prior) for part in np.split(LOG_LIKELIHOODS, [1, 4])]
    assert_allclose(np.vstack(found), expected, rtol=1e-10)


def test_likelihoods_far_below_the_smallest_float_are_handled():
    extreme = LOG_LIKELIHOODS * 1e5 - 1e7
    found = forward_backward(extreme, TRANSITIONS, INITIAL, np.arange(6) > 0)
    assert_allclose(found.probabilities, np.eye(3)[extreme.argmax(axis=1)], atol=1e-12)
    assert np.isfinite(found.log_likelihood)


def test_no_transition_is_counted_across_an_edge_or_an_unknown_bin():
    modes = np.tile([0, 0, -1, 1, 1], 1000)
    initial, transitions = count_chain(modes, np.arange(5000) % 5 > 0, 2)
    assert_allclose(transitions, np.eye(2), atol=1e-3)
    assert_allclose(initial, [1, 0], atol=1e-3)
    assert (transitions > 0).all()
