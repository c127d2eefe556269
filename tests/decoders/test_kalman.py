import neo
import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_are

import neo_decoders as nd
from support.linear import recording, states, textbook_filter, value

TRAIN, TEST = recording().split(0.7)


def kalman(data=TRAIN, **params):
    return nd.get_decoder("kalman", **params).fit(data)


def expect_textbook(decoded, means, covariances):
    assert_allclose(states(decoded), means[:, :4], rtol=0, atol=1e-8)
    assert_allclose(decoded.covariance().magnitude, covariances[:, :2, :2], rtol=0, atol=1e-8)
    assert_allclose(
        decoded.covariance("velocity").magnitude, covariances[:, 2:4, 2:4], rtol=0, atol=1e-8
    )


def test_the_fit_is_least_squares_on_lagged_counts():
    decoder = kalman(lag="100 ms")
    x = np.hstack([np.asarray(v) for v in (TRAIN.position, TRAIN.velocity, TRAIN.acceleration)])[2:]
    design = np.column_stack([x, np.ones(len(x))])
    tuning = np.linalg.lstsq(design, TRAIN.counts[:-2])[0]
    assert_allclose(np.c_[decoder.tuning_, decoder.baseline_], tuning.T, atol=1e-9)
    assert_allclose(
        decoder.noise_, np.cov((TRAIN.counts[:-2] - design @ tuning).T, bias=True), atol=1e-8
    )
    assert_allclose(decoder.transition_, np.linalg.lstsq(design[:-1], x[1:])[0][:6].T, atol=1e-8)
    assert np.linalg.matrix_rank(decoder.transition_noise_, tol=1e-6) == 2


@pytest.mark.parametrize("n_components", [None, 7])
def test_the_filter_equals_the_textbook_one_with_and_without_gaps(n_components):
    decoder, counts = kalman(n_components=n_components), TEST.counts.copy()
    counts[200:210], counts[250:400, 3], counts[[0, 420], :2] = np.nan, np.nan, np.nan
    if n_components is None:
        counts[430:440, :8] = np.nan
    for each in (TEST.counts, counts):
        decoded = decoder.decode(TEST.replace(counts=each))
        expect_textbook(decoded, *textbook_filter(decoder, each, basis=decoder.components_))


def test_each_unit_is_delayed_by_its_own_lag():
    lags = np.arange(10) % 3
    decoder = kalman(lag={unit: lag * 50 * pq.ms for unit, lag in enumerate(lags)})
    shifted = [
        np.r_[[np.nan] * lag, column][: len(TEST)]
        for lag, column in zip(lags, TEST.counts.T, strict=True)
    ]
    expect_textbook(decoder.decode(TEST), *textbook_filter(decoder, np.transpose(shifted)))


def test_the_smoother_equals_conditioning_the_joint_gaussian():
    decoder, n = kalman(), 30
    counts = TEST.counts[:n].copy()
    counts[10:13], counts[20, 4] = np.nan, np.nan
    a, means, blocks = decoder.transition_, [decoder.state_mean_], [decoder.state_covariance_]
    for _ in range(n - 1):
        means.append(a @ means[-1] + decoder.transition_offset_)
        blocks.append(a @ blocks[-1] @ a.T + decoder.transition_noise_)

    def between(i, j):
        return np.linalg.matrix_power(a, i - j) @ blocks[j] if i >= j else between(j, i).T

    prior, seen = (
        np.block([[between(i, j) for j in range(n)] for i in range(n)]),
        ~np.isnan(counts.ravel()),
    )
    h, q = (
        np.kron(np.eye(n), decoder.tuning_)[seen],
        np.kron(np.eye(n), decoder.noise_)[np.ix_(seen, seen)],
    )
    gain = np.linalg.solve(h @ prior @ h.T + q, h @ prior).T
    mean = np.ravel(means) + gain @ (
        (counts - decoder.baseline_).ravel()[seen] - h @ np.ravel(means)
    )
    covariance = np.einsum("titj->tij", (prior - gain @ h @ prior).reshape(n, 6, n, 6))
    expect_textbook(decoder.smooth(TEST[:n].replace(counts=counts)), mean.reshape(n, 6), covariance)


def test_smoothing_a_long_recording_beats_filtering_it():
    data, decoder = recording(30_000)[1500:], kalman(recording(30_000)[:1500])
    smoothed, filtered = (nd.score(run(data), data) for run in (decoder.smooth, decoder.decode))
    assert value(smoothed, "mse") < 0.9 * value(filtered, "mse")
    for table in (smoothed, filtered):
        assert value(table, "coverage") == pytest.approx(0.95, abs=0.015)


def test_the_steady_state_solves_the_riccati_equation():
    decoder = kalman(steady_state=True)
    h, q = decoder.tuning_, decoder.noise_
    predicted = solve_discrete_are(decoder.transition_.T, h.T, decoder.transition_noise_, q)
    assert_allclose(
        decoder.gain_, predicted @ h.T @ np.linalg.inv(h @ predicted @ h.T + q), atol=1e-7
    )
    expect_textbook(
        decoder.decode(TEST), *textbook_filter(decoder, TEST.counts, covariance=predicted)
    )


def test_a_converged_covariance_is_stored_once():
    assert len(kalman().decode(recording(30_000)).covariances["position"]) < 200


@pytest.mark.parametrize("steady_state", [False, True])
def test_the_true_start_is_taken_at_each_trial_and_marked(steady_state):
    test = TEST.replace(trials=[(5, 50), (70, 120)])
    decoded = kalman(steady_state=steady_state).decode(test, initial="true")
    assert_allclose(states(decoded)[[5, 70]], states(test)[[5, 70]])
    assert not decoded.std().magnitude[[5, 70]].any()
    assert set(nd.score(decoded, test).used_truth) == {"true start"}


def test_the_lag_is_found_on_training_data():
    assert kalman(recording(4000, 20, lags=3), lag="auto").lag_.item() == pytest.approx(0.15)


def test_each_units_lag_is_found():
    lags = np.arange(12) % 4
    found = kalman(recording(8000, 12, lags=lags), lag="per-unit", state="position,velocity").lag_
    misses = np.abs(np.round(found.magnitude / 0.05) - lags)  # position alone hardly shows a lag
    assert misses.max() <= 1
    assert misses.sum() <= 2


def test_a_lag_between_bins_is_refused_with_the_choices():
    message = "Use 100 ms, 150 ms or lag='auto'"
    with pytest.raises(ValueError, match=message):
        kalman(lag=120 * pq.ms)


def test_velocity_kalman_integrates_its_velocity_from_the_true_start():
    decoded = nd.get_decoder("velocity_kalman").fit(TRAIN).decode(TEST, "true")
    steps = np.r_[TEST.position.magnitude[:1], 0.05 * decoded.velocity.magnitude[1:]]
    assert_allclose(decoded.position.magnitude, steps.cumsum(axis=0))
    assert decoded.std("position") is None


def test_a_position_state_gives_velocity_by_difference():
    decoded = kalman(state=("position",)).decode(TEST)
    assert_allclose(
        decoded.velocity.magnitude[1:], np.diff(decoded.position.magnitude, axis=0) / 0.05
    )


def test_a_constant_axis_changes_nothing_on_the_others():
    def flat(data):
        return data.replace(
            position=np.c_[data.position.magnitude, np.full(len(data), 0.3)] * pq.cm
        )

    train, test = TRAIN.replace(position=TRAIN.position), TEST.replace(position=TEST.position)
    decoded = kalman(flat(train)).decode(flat(test)).position.magnitude
    assert_allclose(decoded[:, :2], kalman(train).decode(test).position.magnitude, atol=1e-8)
    assert_allclose(decoded[:, 2], 0.3)


@pytest.mark.parametrize(
    ("params", "published"),
    [
        ({"lag": "0 ms"}, (0.768, 0.912, 7.09)),
        ({"lag": "70 ms"}, (0.785, 0.932, 7.07)),
        ({"lag": "140 ms"}, (0.815, 0.929, 6.28)),
        ({"lag": "210 ms"}, (0.808, 0.891, 6.87)),
        ({"lag": "140 ms", "state": ("position", "velocity")}, (0.817, 0.914, 6.60)),
    ],
)
def test_table_1_of_wu_2002_is_reproduced(pinball, params, published):
    train, test = pinball
    table = nd.score(kalman(train, **params).decode(test), test)
    assert_allclose([value(table, "correlation", axis=a) for a in "xy"], published[:2], atol=0.01)
    assert value(table, "mse") <= 1.03 * published[2]


def test_the_papers_lag_is_found_on_its_training_data(pinball):
    assert kalman(pinball[0], lag="auto").describe()["lag"] == "140 ms"


def test_lags_may_be_an_array_in_the_order_of_the_units():
    lags = np.arange(len(TRAIN.unit_ids)) % 3 * TRAIN.bin_size
    by_id = kalman(lag=dict(zip(TRAIN.unit_ids, lags, strict=True)))
    assert_allclose(kalman(lag=lags).tuning_, by_id.tuning_)
    with pytest.raises(ValueError, match="lag has 2 times"):
        kalman(lag=lags[:2])


def test_steady_state_is_true_or_false():
    with pytest.raises(ValueError, match="Give True or False"):
        kalman(steady_state="no")


@pytest.mark.parametrize("unit", [pq.inch, pq.CompoundUnit("0.1*mm")], ids=["inch", "compound"])
def test_unusual_length_units_decode(unit):
    decoded = kalman(TRAIN.replace(position=TRAIN.position.rescale(unit))).decode(TEST)
    expected = kalman().decode(TEST).position.magnitude
    assert_allclose(decoded.position.rescale("cm").magnitude, expected, atol=1e-6)


def test_nameless_trains_are_not_matched_by_place_once_one_is_missing():
    trains = [neo.SpikeTrain([], units="s", t_stop=1) for _ in TRAIN.unit_ids]
    decoder = kalman(TRAIN.replace(unit_ids=None))
    assert len(decoder.decode(trains).position) == round(1 / float(TRAIN.bin_size))
    with pytest.raises(ValueError, match="some without a name"):
        decoder.decode(trains[1:])
    with pytest.warns(UserWarning, match="mere column numbers"):
        decoder.decode(TEST.replace(counts=TEST.counts[:, 1:], unit_ids=None))


def test_a_unit_with_gaps_is_fitted_on_the_bins_in_which_it_was_observed():
    counts = TRAIN.counts.copy()
    counts[:400, :5] = np.nan
    decoder = kalman(TRAIN.replace(counts=counts))
    x = np.hstack([np.asarray(v) for v in (TRAIN.position, TRAIN.velocity, TRAIN.acceleration)])
    design = np.column_stack([x, np.ones(len(x))])[400:]
    tuning, squares = np.linalg.lstsq(design, counts[400:, :5])[:2]
    assert_allclose(np.c_[decoder.tuning_, decoder.baseline_][:5], tuning.T, atol=1e-8)
    assert_allclose(np.diag(decoder.noise_)[:5], squares / len(design))
    assert_allclose(decoder.tuning_[5:], kalman().tuning_[5:], atol=1e-8)
