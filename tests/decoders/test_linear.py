import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression, Ridge

import neo_decoders as nd
from support.linear import recording, states, value
from support.notes import refuses

TRAIN, TEST = recording(6000).split(0.8)


def windows(counts):
    return np.hstack([counts[3 - back : len(counts) - back] for back in range(4)])


@pytest.mark.parametrize("ridge", [0, 0.5])
def test_the_linear_filter_equals_scikit_learn(ridge):
    scales = TRAIN.counts.std(axis=0)  # these are continuous features, so they are standardised
    inputs = windows(TRAIN.counts / scales)
    model = Ridge(ridge * inputs.var(axis=0).mean() * len(inputs)) if ridge else LinearRegression()
    expected = model.fit(inputs, states(TRAIN)[3:]).predict(windows(TEST.counts / scales))
    decoded = nd.get_decoder("linear_filter", history="200 ms", ridge=ridge).fit(TRAIN).decode(TEST)
    assert_allclose(states(decoded)[3:], expected, atol=1e-8)


def test_spike_counts_are_penalised_as_they_are():
    data = nd.bin_block(nd.simulation.pinball(n_units=8, duration="60 s"), "50 ms")
    inputs = windows(data.counts.astype(float))
    model = Ridge(0.5 * inputs.var(axis=0).mean() * len(inputs)).fit(inputs, states(data)[3:])
    decoded = nd.get_decoder("linear_filter", history="200 ms", ridge=0.5).fit(data).decode(data)
    assert_allclose(states(decoded)[3:], model.predict(inputs), atol=1e-8)


def test_the_chosen_penalty_beats_none_when_data_are_few():
    train, test = recording(1000, 30).split(0.35)
    chosen, plain = (
        nd.get_decoder("linear_filter", history="500 ms", ridge=r) for r in ("auto", 0)
    )
    errors = [value(nd.score(d.fit(train).decode(test), test), "mse") for d in (chosen, plain)]
    assert errors[0] < 0.5 * errors[1]
    noted = ["ridge" in [note.topic for note in nd.get_notes(each)] for each in (chosen, plain)]
    assert noted == [True, False]


def test_by_default_fine_bins_share_their_weights():
    weights = nd.get_decoder("linear_filter").fit(TRAIN.replace(bin_size="10 ms")).weights_
    assert (len(weights), len(np.unique(weights[:, 0, 0]))) == (70, 10)


def test_a_history_with_too_many_weights_is_refused():
    with refuses("history") as caught:
        nd.get_decoder("linear_filter", history="60 s").fit(TRAIN)
    assert "50 s" in str(caught.value)


def test_the_optimal_linear_estimator_is_least_squares():
    model = LinearRegression().fit(TRAIN.counts[1:], TRAIN.velocity.magnitude[1:])
    decoded = nd.get_decoder("optimal_linear").fit(TRAIN).decode(TEST)
    assert_allclose(decoded.velocity.magnitude, model.predict(TEST.counts), atol=1e-6)


def test_a_missing_unit_is_marginalised_much_as_if_it_had_not_been_fitted():
    def without_first(data):
        return data.replace(counts=data.counts[:, 3:], unit_ids=data.unit_ids[3:])

    with pytest.warns(UserWarning, match="missing units 0, 1, 2"):
        marginal = nd.get_decoder("optimal_linear").fit(TRAIN).decode(without_first(TEST))
    refitted = (
        nd.get_decoder("optimal_linear").fit(without_first(TRAIN)).decode(without_first(TEST))
    )
    assert (marginal.velocity - refitted.velocity).std() < 0.1 * refitted.velocity.std()


@pytest.mark.parametrize(("arc", "biased"), [(2 * np.pi, False), (np.pi / 3, True)])
def test_the_population_vector_is_biased_only_by_uneven_directions(arc, biased):
    random = np.random.default_rng(0)
    angles, velocity = np.arange(24) / 24 * arc, random.normal(size=(3000, 2))
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    counts = 10 + velocity @ directions.T + random.normal(0, 0.1, (3000, 24))
    data = nd.Binned.from_arrays(counts, bin_size="50 ms", velocity=velocity * pq.cm / pq.s)
    vector, optimal = (nd.get_decoder(n).fit(data) for n in ("population_vector", "optimal_linear"))
    errors = [
        value(nd.score(d.decode(data), data), "angular_error", "velocity")
        for d in (vector, optimal)
    ]
    assert_allclose(vector.preferred_directions_, directions, atol=0.02)
    assert (errors[0] > 20) if biased else (errors[0] < 3)
    assert errors[1] < 5


def test_gaps_in_the_training_counts_do_not_weaken_what_fills_them():
    holes = np.random.default_rng(0).random(TRAIN.counts.shape) < 0.4
    gappy = TRAIN.replace(counts=np.where(holes, np.nan, TRAIN.counts))
    found, whole = (
        np.linalg.inv(nd.get_decoder("optimal_linear").fit(data).filler_[1])
        for data in (gappy, TRAIN)
    )
    assert np.linalg.norm(found - whole) < 0.1 * np.linalg.norm(whole)
