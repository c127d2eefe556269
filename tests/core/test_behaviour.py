from functools import cache

import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose

import neo_decoders as nd
from support.behaviour import MUSCLES, angle_errors, explained, many_variables
from support.decoders import BUILT_IN
from support.notes import warns_of

pytestmark = pytest.mark.filterwarnings("ignore:The training data has no epochs")

TRAIN, TEST = many_variables().split(0.8)
BARE_TRAIN, BARE_TEST = many_variables(names=("force", "emg", "heading")).split(0.8)
ANY_VARIABLE = [name for name in BUILT_IN if name != "population_vector"]
QUICK = {"switching_kalman": {"n_models": 2, "n_modes": 2}}


@cache
def kalman():
    return nd.get_decoder("kalman").fit(TRAIN)


@pytest.mark.parametrize("name", ANY_VARIABLE)
def test_every_decoder_estimates_variables_alone_offline_live_and_saved(name, tmp_path):
    decoder = nd.get_decoder(name, **QUICK.get(name, {})).fit(BARE_TRAIN)
    decoded = decoder.decode(BARE_TEST)
    assert decoded.position is decoded.velocity is decoded.acceleration is None
    assert decoded.variables == BARE_TEST.variables
    assert min(explained(decoded, BARE_TEST, each) for each in ("force", "emg")) > 0.4
    errors = angle_errors(decoded.behaviour["heading"], BARE_TEST.behaviour["heading"])
    assert np.abs(errors).mean() < 35  # a guess is off by 90

    decoder.save(tmp_path / "decoder")
    stream = nd.load_decoder(tmp_path / "decoder").stream()
    live = np.array([stream.step(row) for row in BARE_TEST.counts[:40]])
    offline = np.hstack([each.magnitude for each in decoded.behaviour.values()])
    assert_allclose(live, offline[:40], rtol=1e-4, atol=1e-6)
    if stream.std is not None:
        spreads = np.hstack([decoded.std(each).magnitude[39] for each in decoded.variables])
        assert_allclose(stream.std, spreads, rtol=1e-4)


@pytest.mark.parametrize("name", ["kalman", "velocity_kalman", "linear_filter", "optimal_linear"])
def test_variables_stand_beside_the_movement(name):
    decoder = nd.get_decoder(name).fit(TRAIN)
    decoded, stream = decoder.decode(TEST), decoder.stream()
    assert list(stream.columns) == ["position", "velocity", "force", "emg", "heading"]
    assert min(explained(decoded, TEST, each) for each in ("velocity", "force", "emg")) > 0.25
    rows = stream.step(TEST.counts)
    for variable, columns in stream.columns.items():
        assert_allclose(rows[:, columns], decoded.values(variable).magnitude, atol=1e-9)


def test_least_squares_on_a_variable_is_numpys():
    design = np.c_[TRAIN.counts, np.ones(len(TRAIN))][1:]
    weights = np.linalg.lstsq(design, TRAIN.behaviour["emg"].magnitude[1:])[0]
    decoded = nd.get_decoder("optimal_linear").fit(TRAIN).decode(TEST)
    assert_allclose(decoded.behaviour["emg"].magnitude, TEST.counts @ weights[:-1] + weights[-1])


def test_the_units_of_the_variables_do_not_matter():
    units = {"force": pq.N * 1e3, "emg": pq.uV, "heading": pq.deg}
    others = {name: TRAIN.behaviour[name].rescale(unit.units) for name, unit in units.items()}
    found = nd.get_decoder("kalman").fit(TRAIN.replace(behaviour=others)).decode(TEST)
    expected = kalman().decode(TEST)
    for name, values in expected.behaviour.items():
        assert found.behaviour[name].units == others[name].units
        errors = (found.behaviour[name] - values) / expected.std(name)
        assert_allclose(errors.simplified.magnitude, 0, atol=1e-6)
        assert_allclose((found.std(name) / expected.std(name)).simplified.magnitude, 1, rtol=1e-6)


def test_a_variable_has_the_estimate_and_covariance_that_it_would_have_as_position():
    train, test = many_variables(names=("emg",)).split(0.8)
    as_position = train.replace(behaviour=None, position=train.behaviour["emg"].magnitude)
    found, expected = (nd.get_decoder("kalman").fit(d).decode(test) for d in (train, as_position))
    assert_allclose(found.behaviour["emg"].magnitude, expected.position.magnitude, atol=1e-9)
    assert_allclose(found.covariance("emg").magnitude, expected.covariance().magnitude, atol=1e-12)


def test_an_angles_interval_holds_the_truth():
    decoded = kalman().decode(TEST)
    errors = angle_errors(decoded.behaviour["heading"], TEST.behaviour["heading"])
    reach = (decoded.interval("heading")[1] - decoded.behaviour["heading"]).rescale(pq.deg)
    assert 0.85 < (np.abs(errors) < reach.magnitude).mean() < 0.995


def test_an_unseen_angle_is_no_less_sure_than_a_guess():
    blind = kalman().decode(TEST.replace(counts=np.full(TEST.counts.shape, np.nan)))
    assert_allclose(blind.std("heading").magnitude[-1], np.pi / np.sqrt(3))


def test_a_position_that_wraps_is_decoded_round_the_circle():
    data = many_variables(names=("heading",))
    angle = (data.behaviour["heading"].rescale(pq.deg).magnitude + 180) % 360 - 180
    train, test = data.replace(behaviour=None, position=angle * pq.deg).split(0.8)
    decoded = nd.get_decoder("kalman").fit(train).decode(test)
    assert np.abs(angle_errors(decoded.position, test.position)).mean() < 15
    assert -180 <= decoded.position.min() < -170
    assert np.abs(decoded.velocity).max() < 2 * np.abs(test.velocity).max() < 3600 * pq.deg / pq.s


def test_the_population_vector_votes_on_directions_and_refuses_many_muscles():
    train, test = many_variables(names=("heading",)).split(0.8)
    decoded = nd.get_decoder("population_vector").fit(train).decode(test)
    assert np.abs(angle_errors(decoded.behaviour["heading"], test.behaviour["heading"])).mean() < 20
    muscles = train.replace(behaviour={"emg": train.counts[:, :6] * pq.mV})
    with pytest.raises(ValueError, match=r"no meaning for emg.*optimal_linear"):
        nd.get_decoder("population_vector").fit(muscles)


def test_acceleration_is_given_where_the_state_holds_it():
    train, test = many_variables(names=("position",)).split(0.8)
    decoded = nd.get_decoder("kalman").fit(train).smooth(test)
    assert decoded.acceleration.units == decoded.std("acceleration").units == pq.cm / pq.s**2
    agreement = np.corrcoef(*(each.acceleration.magnitude[1:, 0] for each in (decoded, test)))
    assert agreement[0, 1] > 0.7
    assert nd.get_decoder("velocity_kalman").fit(train).decode(test).acceleration is None


def test_the_true_start_matches_channels_by_name():
    turned = TEST.replace(
        behaviour=TEST.behaviour | {"emg": TEST.behaviour["emg"][:, ::-1].rescale(pq.uV)},
        channel_names={"emg": MUSCLES[::-1]},
    )
    decoded = kalman().decode(turned, initial="true")
    assert_allclose(decoded.behaviour["emg"].magnitude[0], TEST.behaviour["emg"].magnitude[0])
    with pytest.raises(ValueError, match=r"needs the emg .* has no FCR"):
        kalman().decode(TEST.replace(channel_names={"emg": ["a", "b", "c"]}), initial="true")


def test_a_flat_channel_is_decoded_as_flat_and_harms_no_other():
    force = np.c_[TRAIN.behaviour["force"].magnitude, np.full(len(TRAIN), 0.1)] * pq.N
    train = TRAIN.replace(behaviour=TRAIN.behaviour | {"force": force})
    found = nd.get_decoder("kalman").fit(train).decode(TEST).behaviour["force"].magnitude
    assert_allclose(found[:, 2], 0.1)
    assert_allclose(found[:, :2], kalman().decode(TEST).behaviour["force"].magnitude)


def test_a_variable_with_long_gaps_is_named():
    force = np.array(TRAIN.behaviour["force"])
    force[:600] = np.nan
    with warns_of("missing_behaviour"):
        nd.get_decoder("kalman").fit(TRAIN.replace(behaviour={"force": force}))
    with pytest.raises(ValueError, match=r"force is NaN throughout.*force_0"):
        nd.get_decoder("kalman").fit(TRAIN.replace(behaviour={"force": force * [np.nan, 1]}))


def test_an_estimate_says_whether_it_saw_these_bins_or_later_spikes():
    moved = nd.Binned.from_arrays(TRAIN.counts[703:803].astype(float), bin_size="50 ms")
    seen = [kalman().decode(data).seen_in_training for data in (TRAIN, moved, TEST)]
    assert seen == [True, True, False]
    assert (kalman().smooth(TEST).smoothed, kalman().decode(TEST).smoothed) == (True, False)


def test_the_estimate_joins_the_users_own_block():
    block, decoded = TEST.to_neo(), kalman().decode(TEST)
    assert decoded.to_neo(block) is block
    added = {signal.name: signal for signal in block.segments[0].analogsignals}["decoded_emg"]
    assert tuple(added.array_annotations["channel_names"]) == MUSCLES
    assert_allclose(added.magnitude, decoded.behaviour["emg"].magnitude)
    assert nd.bin_block(block).variables == TEST.variables
    with pytest.raises(ValueError, match="Give the Block that was decoded"):
        decoded.to_neo(TRAIN[:100].to_neo())
