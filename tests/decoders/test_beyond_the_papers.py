"""trajectory_kalman, phase_switching and auto. Their conformance is tested in tests/core."""

from functools import cache

import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose
from scipy.io import loadmat

import neo_decoders as nd
from support.notes import refuses

NAMES = ["trajectory_kalman", "phase_switching", "auto"]


def simulated(task, duration, **options):
    block = task(n_units=20, duration=duration, bin_size="50 ms", **options)
    return nd.bin_block(block, "50 ms")


TRAIN, TEST = simulated(nd.simulation.center_out, "240 s").split(0.5)
SHORT = TRAIN[:300]


@cache
def fitted(name):
    return nd.get_decoder(name).fit(TRAIN)


def movement(data):
    return np.hstack([np.asarray(data.position), np.asarray(data.velocity)])


def figures(decoder, test, metric):
    """A metric's value for position and for velocity."""
    scores = nd.score(decoder.decode(test), test, metrics=[metric])
    return scores[scores.axis == "all"].value.to_numpy()


def test_each_beats_the_one_before_on_repeated_reaches():
    errors = [figures(fitted(name), TEST, "mse") for name in ("kalman", *NAMES)]
    assert (np.diff(errors[:3], axis=0) < 0).all()
    assert errors[3].prod() < errors[2].prod()


@pytest.mark.parametrize("name", NAMES)
def test_the_intervals_cover_held_out_bins(name):
    assert_allclose(figures(fitted(name), TEST, "coverage"), 0.94, atol=0.04)


@pytest.mark.parametrize("name", NAMES)
def test_the_intervals_widen_enough_as_units_go_missing(name):
    widths = []
    for n_missing in (0, 12, 20):
        test = TEST.replace(counts=np.where(np.arange(20) < n_missing, np.nan, TEST.counts))
        decoded = fitted(name).decode(test)
        widths.append([float(decoded.std(part).mean()) for part in ("position", "velocity")])
        for part in ("position", "velocity"):
            lower, upper = decoded.interval(part)
            assert ((lower <= TEST.values(part)) & (TEST.values(part) <= upper)).mean() > 0.8
    assert (np.diff(widths, axis=0) > 0).all()


@pytest.mark.parametrize("name", NAMES)
def test_the_order_of_the_units_in_training_does_not_matter(name):
    turned = SHORT.replace(counts=SHORT.counts[:, ::-1], unit_ids=SHORT.unit_ids[::-1])
    first, second = (nd.get_decoder(name).fit(data).decode(TEST[:200]) for data in (SHORT, turned))
    assert_allclose(movement(first), movement(second), atol=1e-6)


@pytest.mark.parametrize("name", NAMES)
def test_a_trial_begins_at_the_true_state_when_told_it(name):
    starts = TEST.trials[1:, 0]
    found = movement(fitted(name).decode(TEST, initial="true"))
    assert_allclose(found[starts], movement(TEST)[starts], atol=1e-6)


@pytest.mark.parametrize("name", NAMES)
def test_the_result_does_not_depend_on_how_a_long_stretch_is_cut(name):
    stream, decoded = fitted(name).stream(), fitted(name).decode(TEST[:1100])
    last = [stream.step(row) for row in TEST.counts[:1100]][-1]
    assert_allclose(last, movement(decoded)[-1], atol=1e-8)
    assert_allclose(stream.std[2:], decoded.std("velocity")[-1].magnitude)


def test_the_guard_saves_the_estimate_from_a_unit_that_changed():
    changed = TEST.replace(counts=TEST.counts + 3 * (np.arange(20) == 4))
    guarded, bare = fitted(NAMES[0]), nd.get_decoder(NAMES[0], guard_units=False).fit(TRAIN)
    usual = figures(bare, TEST, "mse")[0]
    assert figures(guarded, TEST, "mse")[0] < 1.02 * usual
    assert figures(guarded, changed, "mse")[0] < 1.15 * usual
    assert figures(bare, changed, "mse")[0] > 1.5 * usual


def test_the_horizon_follows_how_far_the_spikes_lead():
    recordings = (simulated(nd.simulation.pinball, "120 s", lag=lag) for lag in ("0 s", "400 ms"))
    near, far = (nd.get_decoder("trajectory_kalman").fit(data).horizon_ for data in recordings)
    assert near < far == 0.45 * pq.s


def test_trajectory_kalman_equals_statsmodels():
    smoother = pytest.importorskip("statsmodels.tsa.statespace.kalman_smoother")
    own = nd.get_decoder("trajectory_kalman", horizon="100 ms", guard_units=False).fit(TRAIN)
    size, test = len(own.state_mean_), TEST[:150]
    peer = smoother.KalmanSmoother(20, size, tolerance=0)
    peer.bind(test.counts.astype(float, order="C"))
    peer["design"], peer["obs_intercept"], peer["obs_cov"] = own.tuning_, own.baseline_, own.noise_
    peer["transition"], peer["state_intercept"] = own.transition_, own.transition_offset_
    peer["selection"], peer["state_cov"] = np.eye(size), own.transition_noise_
    peer.initialize_known(own.state_mean_, own.state_covariance_)
    expected = peer.smooth()
    assert_allclose(movement(own.decode(test)), expected.filtered_state[:4].T, atol=1e-6)
    assert_allclose(movement(own.smooth(test)), expected.smoothed_state[:4].T, atol=1e-4)
    spread = np.sqrt(expected.smoothed_state_cov[0, 0]) * own.interval_scales_[0]
    assert_allclose(own.smooth(test).std("position")[:, 0].magnitude, spread, rtol=1e-4)


def test_validation_finds_nothing_in_counts_that_mean_nothing():
    counts = np.random.default_rng(0).poisson(2, (600, 150))
    decoder = nd.get_decoder("auto").fit(TRAIN[:600].replace(counts=counts, unit_ids=None))
    assert max(max(scores.values()) for scores in decoder.validation_r2_.values()) < 0.15


def test_auto_shows_its_choices_and_its_members_work_alone():
    decoder = fitted("auto")
    weights, facts = decoder.weights_["position"], decoder.describe()
    assert weights["phase_switching"] > weights["trajectory_kalman"]
    assert f"phase_switching {weights['phase_switching']:.2f}" in facts["position weights"]
    held_out = decoder.validation_r2_["position"]["phase_switching"]
    assert abs(figures(decoder.phase_switching_, TEST, "r2")[0] - held_out) < 0.1


def test_the_seed_changes_the_fit():
    fits = (nd.get_decoder("phase_switching", random_state=seed).fit(SHORT) for seed in (0, 1))
    assert not np.allclose(*(movement(each.decode(TEST[:50])) for each in fits))


def rebuilt(**changes):
    parts = {"counts": SHORT.counts, "bin_size": "50 ms", "position": SHORT.position}
    return nd.Binned.from_arrays(**(parts | changes))


AWKWARD = {
    "one axis": rebuilt(position=SHORT.position[:, :1]),
    "a constant axis": rebuilt(position=np.c_[SHORT.position.magnitude, [0.1] * 300] * pq.cm),
    "no movement": rebuilt(position=np.full((300, 2), 0.1) * pq.cm),
    "velocity only": rebuilt(position=None, velocity=SHORT.velocity),
    "trials of 4 bins": rebuilt(lengths=[4] * 75),
    "one unit": rebuilt(counts=SHORT.counts[:, :1]),
    "a unit with one spike": rebuilt(counts=np.c_[SHORT.counts, np.arange(300) == 9]),
    "bins of 2 s": rebuilt(bin_size="2 s"),
    "25 bins": SHORT[100:125],
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_recordings_give_estimates_of_a_sane_size(case):
    data = AWKWARD[case]
    decoder = nd.get_decoder("auto").fit(data)
    for each in (decoder, decoder.phase_switching_, decoder.trajectory_kalman_):
        decoded = each.decode(data)
        fastest = np.nanmax(np.abs(data.velocity.magnitude))
        assert np.abs(decoded.velocity.magnitude).max() <= 2 * fastest + 1e-9
        assert np.isfinite(decoded.std("velocity")).all()


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("trajectory_kalman", "horizon", "200 s"),
        ("trajectory_kalman", "horizon", 0.2),
        ("phase_switching", "n_modes", 20_000),
        ("phase_switching", "n_components", 0.5),
        ("phase_switching", "forgetting", 2),
        ("auto", "guard_units", "no"),
    ],
)
def test_wrong_parameters_are_refused(name, option, value):
    with refuses(option):
        nd.get_decoder(name, **{option: value})


@pytest.mark.filterwarnings("ignore::neo_decoders.exceptions.DecodingWarning")
def test_too_few_bins_are_refused():
    with pytest.raises(ValueError, match="at least 20"):
        nd.get_decoder("trajectory_kalman").fit(TRAIN[100:115])


@pytest.mark.parametrize("name", NAMES)
def test_pinball_is_decoded_better_than_was_published(name, pinball):
    """The best published error is 5.39."""
    train, test = pinball
    decoder = nd.get_decoder(name).fit(train)
    assert figures(decoder, test, "mse")[0] <= 4.6
    assert figures(decoder, test, "coverage").min() >= 0.9


@pytest.mark.filterwarnings("ignore::neo_decoders.exceptions.DecodingWarning")
@pytest.mark.parametrize(
    ("name", "least"),
    [(NAMES[0], (0.85, 0.75)), (NAMES[1], (0.955, 0.88)), (NAMES[2], (0.965, 0.91))],
)
def test_center_out_is_decoded_accurately_with_calibrated_intervals(name, least, center_out):
    train, test = center_out
    decoder = nd.get_decoder(name).fit(train)
    assert (figures(decoder, test, "r2") >= least).all()
    assert_allclose(figures(decoder, test, "coverage"), 0.94, atol=0.04)


def test_auto_fits_the_same_with_any_number_of_processes():
    fits = (nd.get_decoder("auto", n_jobs=n_jobs).fit(SHORT) for n_jobs in (None, 2))
    np.testing.assert_array_equal(*(movement(each.decode(TEST[:50])) for each in fits))


def test_many_channels_share_a_few_trajectories_and_can_still_be_smoothed():
    mixing = np.random.default_rng(0).normal(size=(2, 7))
    noise = np.random.default_rng(1).normal(0, 0.1, (len(TRAIN), 7))
    joints = {"joints": (TRAIN.position.magnitude @ mixing + noise) * pq.mm}
    data = nd.Binned.from_arrays(TRAIN.counts, bin_size="50 ms", behaviour=joints)
    train, test = data.split(0.7)
    decoder = nd.get_decoder("trajectory_kalman", horizon="100 ms").fit(train)
    assert len(decoder.state_mean_) == 2 * 7 + (4 + 2) * 4
    causal, smoothed = (
        nd.score(each(test), test, metrics=["r2"]).query("axis == 'all'").value.item()
        for each in (decoder.decode, decoder.smooth)
    )
    assert 0.4 < causal < smoothed


@pytest.mark.parametrize("name", NAMES[:2])
def test_the_interval_of_an_angle_covers_held_out_bins(name):
    rng = np.random.default_rng(0)
    angle = np.angle(np.exp(1j * np.cumsum(rng.normal(0, 0.25, (6000, 1)), axis=0)))
    counts = rng.poisson(2 * np.exp(np.cos(angle - np.arange(12))))
    data = nd.Binned.from_arrays(counts, bin_size="50 ms", behaviour={"heading": angle * pq.rad})
    train, test = data.split(0.4)
    assert_allclose(figures(nd.get_decoder(name).fit(train), test, "coverage"), 0.95, atol=0.025)


def test_force_and_muscles_are_decoded_together(data_dir):
    path = data_dir / "force-emg" / "Jango_20141203_default_offline_data.mat"
    file = loadmat(path, simplify_cells=True)["train_data"]
    behaviour = {"force": file["forcedatabin"] * pq.N, "emg": file["emgdatabin"] * pq.mV}
    data = nd.Binned.from_arrays(
        file["spikeratedata"] * pq.Hz, bin_size="50 ms", behaviour=behaviour
    )
    train, test = data.split(0.8)
    assert (figures(nd.get_decoder("auto").fit(train), test, "r2") >= (0.92, 0.75)).all()


def topics(decoder):
    return {note.topic for note in nd.get_notes(decoder)}


def test_what_validation_chose_is_noted_and_what_the_user_fixed_is_not():
    assert "horizon" in topics(fitted("trajectory_kalman"))
    assert "phases" in topics(fitted("phase_switching"))
    assert "horizon" not in topics(nd.get_decoder("trajectory_kalman", horizon="0.1 s").fit(SHORT))
    auto = fitted("auto")
    assert "settings" in topics(auto)
    assert ("stall_correction" in topics(auto)) == (auto.stalls_ is not None)


def test_more_phases_or_signals_than_the_data_allows_are_noted():
    decoder = nd.get_decoder("phase_switching", n_modes=200, n_components=30, n_models=1).fit(SHORT)
    assert decoder.n_modes_ < 200 and decoder.n_components_ < 30
    assert {"n_modes", "n_components"} <= topics(decoder)
