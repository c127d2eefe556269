import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from neo_decoders.filters.trajectories.phase_filter import JUMP_RATE, TEMPERING, PhaseFilter
from neo_decoders.filters.trajectories.phases import cluster, fit_phases

CENTRES = np.array([[4.0, 0, 0], [0, 4, 0], [0, 0, 4]])
CHANGES = np.array([[0.8, 0.2, 0], [0, 0.7, 0.3], [0.1, 0, 0.9]])
TUNING = np.random.default_rng(0).normal(0, 0.3, (3, 4))
OFFSETS = np.random.default_rng(1).normal(0, 0.3, (3, 4))
BIN_SIZE = 0.05


@pytest.fixture(scope="module")
def recording():
    rng, n_bins = np.random.default_rng(2), 20_000
    labels, states = np.zeros(n_bins, dtype=int), rng.normal(0, 0.5, (n_bins, 3))
    for step, draw in enumerate(rng.random(n_bins - 1), start=1):
        labels[step] = np.searchsorted(CHANGES[labels[step - 1]].cumsum(), draw)
        states[step] += 0.3 * states[step - 1] + 0.7 * CENTRES[labels[step]]
    return states, states @ TUNING + OFFSETS[labels] + rng.normal(0, 1.2, (n_bins, 4)), labels


@pytest.fixture(scope="module")
def phases(recording):
    return fit_phases(*recording, np.arange(20_000) > 0, BIN_SIZE, forgetting=np.inf)


def changes(phases):
    table = np.zeros((len(phases.centres),) * 2)
    table[phases.sources, phases.targets] = phases.probabilities
    return table


def textbook(phases, signals, reading, noise):
    """A Kalman filter for each phase, which observes signals `reading` with this `noise`."""
    chances, means, covariance = phases.initial, phases.centres, phases.scatter
    tuning, jumps = phases.tuning @ reading, JUMP_RATE * BIN_SIZE * phases.occupancy
    for signal in signals:
        spread = tuning.T @ covariance @ tuning + noise
        gain = np.linalg.solve(spread, tuning.T @ covariance)
        errors = signal - means @ tuning - phases.offsets @ reading
        chances = chances * multivariate_normal(cov=spread).pdf(errors) ** TEMPERING
        chances, means = chances / chances.sum(), means + errors @ gain
        covariance = covariance - covariance @ tuning @ gain
        yield chances @ means, covariance + np.cov(means.T, aweights=chances, ddof=0)
        flows = chances[:, None] * changes(phases)
        flows[flows <= jumps] = 0
        chances = flows.sum(axis=0) + jumps
        carried = flows.T @ means @ phases.transition + flows.sum(axis=0)[:, None] * phases.drifts
        means = (carried + jumps[:, None] * phases.centres) / chances[:, None]
        covariance = phases.transition.T @ covariance @ phases.transition + phases.transition_noise


def run(model, signals, form=None):
    mean, covariance = np.zeros((len(signals), 3)), np.zeros((len(signals), 3, 3))
    model.run(signals, form or model.complete, model.begin(), mean, covariance)
    return mean, covariance


def expect_textbook(found, steps):
    for own, expected in zip(found, zip(*steps, strict=True), strict=True):
        assert_allclose(own, expected, atol=1e-8)


def test_the_fit_recovers_the_model(phases):
    assert_allclose(changes(phases), CHANGES, atol=0.02)
    assert_allclose(phases.transition, 0.3 * np.eye(3), atol=0.02)
    assert_allclose(phases.drifts, 0.7 * CENTRES, atol=0.05)
    assert_allclose(phases.tuning, TUNING, atol=0.05)
    assert_allclose(CENTRES @ phases.tuning + phases.offsets, CENTRES @ TUNING + OFFSETS, atol=0.06)
    assert_allclose(phases.noise, 1.44 * np.eye(4), atol=0.05)


def test_no_change_of_phase_is_counted_across_an_edge(recording):
    labels = recording[2]
    follows = (labels == np.roll(labels, 1)) & (np.arange(len(labels)) > 0)
    assert_allclose(changes(fit_phases(*recording, follows, BIN_SIZE, 1.0)), np.eye(3))


def test_clusters_keep_distant_states_apart_and_none_is_empty(recording):
    states, _, truth = recording
    labels = cluster(states, 20, np.random.default_rng(0))
    table = np.bincount(3 * labels + truth, minlength=60).reshape(20, 3)
    assert table.max(axis=1).sum() > 0.97 * len(truth)
    assert set(cluster(np.zeros((50, 2)), 5, np.random.default_rng(0))) == {0}


def test_the_filter_equals_a_textbook_one(recording, phases):
    signals, model = recording[1][:150], PhaseFilter(phases, BIN_SIZE, threshold=0)
    found = run(model, signals)
    expect_textbook(found, textbook(phases, signals, np.eye(4), phases.noise))


def test_missing_units_are_marginalised_out_exactly(recording, phases):
    reading = np.linalg.qr(np.random.default_rng(3).normal(size=(6, 4)))[0][:3].T  # 3 units of 6
    counts, model = recording[1][:60] @ reading, PhaseFilter(phases, BIN_SIZE, threshold=0)
    found = run(model, counts @ reading.T, model.information_form(reading @ reading.T))
    noise = np.eye(3) + reading.T @ (phases.noise - np.eye(4)) @ reading
    expect_textbook(found, textbook(phases, counts, reading, noise))


def test_resting_the_unlikely_phases_hardly_changes_the_estimate(recording):
    states, signals, _ = recording
    labels = cluster(states, 200, np.random.default_rng(0))
    phases = fit_phases(states, signals, labels, np.arange(20_000) > 0, BIN_SIZE, 1.0)
    models = (
        PhaseFilter(phases, BIN_SIZE, threshold=0),
        PhaseFilter(phases, BIN_SIZE, threshold=0.002),
    )
    exact, quick = (run(each, signals[:500])[0] for each in models)
    assert 0 < (quick - exact).std() < 0.1 * (exact - states[:500]).std()


def test_a_wild_bin_leaves_the_filter_able_to_recover(recording, phases):
    signals, model = recording[1][:200].copy(), PhaseFilter(phases, BIN_SIZE)
    expected, _ = run(model, signals)
    signals[20] = 1e4
    assert_allclose(run(model, signals)[0][-1], expected[-1], atol=1e-3)
