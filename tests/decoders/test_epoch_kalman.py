import numpy as np
import pytest
import quantities as pq
from epoch_switching import held_out_scores
from numpy.testing import assert_allclose

import neo_decoders as nd
from support.notes import refuses, warns_of
from support.switching import assert_same, assert_sound, move_and_hold, textbook_switching

DATA = move_and_hold()
TRAIN, TEST = DATA.split(0.75)
SWITCHES = ["inferred", "soft", "labels"]


def epoch_kalman(**params):
    return nd.get_decoder("epoch_kalman", **params)


def relabelled(data, bins, label):
    epochs = data.epochs.astype("U20")
    epochs[bins] = label
    return data.replace(epochs=epochs)


def errors(decoded, data, label):
    return ((decoded.velocity - data.velocity).magnitude[data.epochs == label] ** 2).mean()


@pytest.mark.parametrize("switch", SWITCHES)
@pytest.mark.parametrize("steady_state", [False, True])
def test_one_epoch_equals_the_velocity_kalman_filter(switch, steady_state):
    data, shared = (
        relabelled(DATA, slice(None), "task"),
        {"lag": "50 ms", "steady_state": steady_state},
    )
    fit = epoch_kalman(switch=switch, **shared).fit(data)
    plain = nd.get_decoder("velocity_kalman", **shared).fit(data)
    assert_allclose(fit.gain_[0], plain.gain_, atol=1e-8)
    assert_same(fit.decode(data).velocity, plain.decode(data).velocity, atol=1e-8)


def test_each_epoch_gets_the_least_squares_model_of_its_own_bins():
    fit, velocity = epoch_kalman().fit(DATA), DATA.velocity.magnitude
    assert fit.mode_names_ == ("fast-move", "hold")
    assert fit.epoch_bins_ == {"fast-move": 600, "hold": 400}
    bins = np.flatnonzero(DATA.epochs == "fast-move")[1:]
    now, before = (np.c_[velocity[each], np.ones(len(bins))] for each in (bins, bins - 1))
    tuning, dynamics = np.linalg.lstsq(now, DATA.counts[bins])[0], np.linalg.lstsq(before, now)[0]
    assert_allclose(fit.tuning_[0], tuning[:2].T, atol=0.005)
    assert_allclose(fit.transition_[0], dynamics[:2, :2].T, atol=0.005)
    residuals = {"W": now - before @ dynamics, "Q": DATA.counts[bins] - now @ tuning}
    squared_speed = (velocity[bins] ** 2).sum(axis=1).mean()
    for name, each in residuals.items():
        expected = np.linalg.norm(np.cov(each.T)) / squared_speed
        assert fit.fit_errors_["fast-move"][name] == pytest.approx(expected, rel=0.02)
    assert fit.fit_errors_["hold"]["Q"] > 50 * fit.fit_errors_["fast-move"]["Q"]


def test_soft_switching_is_the_textbook_switching_filter():
    fit = epoch_kalman(switch="soft").fit(TRAIN)
    dynamics = list(
        zip(fit.transition_, fit.transition_offset_, fit.transition_noise_, strict=True)
    )
    encodings = list(zip(fit.tuning_, fit.baseline_, fit.noise_, strict=True))
    start = fit.state_mean_, fit.state_covariance_, fit.initial_
    mean, _, weights = textbook_switching(
        TEST.counts[:50], dynamics, encodings, fit.mode_transitions_, *start
    )
    decoded = fit.decode(TEST[:50])
    assert_allclose(decoded.velocity.magnitude, mean, atol=1e-8)
    assert_allclose(decoded.mode_probabilities, weights, atol=1e-8)


@pytest.mark.parametrize("switch", SWITCHES)
@pytest.mark.parametrize("steady_state", [False, True])
def test_switching_steadies_the_hold_and_its_probability_is_a_click(switch, steady_state):
    decoded = epoch_kalman(switch=switch, steady_state=steady_state).fit(TRAIN).decode(TEST)
    plain = nd.get_decoder("velocity_kalman").fit(TRAIN).decode(TEST)
    assert errors(decoded, TEST, "hold") < errors(plain, TEST, "hold") / 3
    click = decoded.mode_probabilities[:, decoded.mode_names.index("hold")] > 0.5
    assert np.mean(click == (TEST.epochs == "hold")) > 0.95
    assert ("upper bound" in decoded.used_truth) == (switch == "labels")


@pytest.mark.parametrize("switch", ["inferred", "soft"])
def test_only_switching_by_labels_reads_the_test_labels(switch):
    fit = epoch_kalman(switch=switch).fit(TRAIN)
    assert_same(fit.decode(TEST.replace(epochs=None)).velocity, fit.decode(TEST).velocity, atol=0)


@pytest.mark.parametrize("switch", SWITCHES)
def test_a_saved_decoder_streams_what_it_decodes(switch, tmp_path):
    params = {"switch": switch, "lag": "100 ms", "state_by_epoch": {"hold": "position,velocity"}}
    fit = epoch_kalman(**params).fit(TRAIN)
    fit.save(tmp_path / "epochs.npz")
    stream, decoded = nd.load_decoder(tmp_path / "epochs.npz").stream(), fit.decode(TEST)
    steps = [
        stream.step(row, epoch=label) for row, label in zip(TEST.counts, TEST.epochs, strict=True)
    ]
    assert_allclose(steps, np.c_[decoded.position.magnitude, decoded.velocity.magnitude], atol=1e-9)
    assert_allclose(stream.mode_probabilities, decoded.mode_probabilities[-1], atol=1e-9)


def test_an_epoch_uses_only_its_own_state_and_position_still_integrates_velocity():
    data = DATA.replace(position=DATA.velocity.magnitude.cumsum(axis=0) * 0.05 * pq.cm)
    fit = epoch_kalman(state_by_epoch={"hold": "position"}).fit(data)
    assert fit.state_ == ("position", "velocity")
    moving, holding = fit.tuning_
    assert not moving[:, :2].any() and moving[:, 2:].all()
    assert not holding[:, 2:].any() and holding[:, :2].all()
    dynamics = fit.transition_[0]
    assert not dynamics[2:, :2].any()
    assert_allclose(dynamics[:2], np.c_[np.eye(2), 0.05 * dynamics[2:, 2:]], atol=1e-8)
    assert_sound(fit.decode(data))


def test_move_stands_for_both_kinds_of_movement_unless_one_is_named():
    data = relabelled(DATA, np.arange(1000) % 25 < 4, "slow-move")
    states = {"slow-move": "velocity", "move": "velocity,acceleration"}
    fit = epoch_kalman(state_by_epoch=states).fit(data)
    uses_acceleration = fit.tuning_[:, :, 2:].any(axis=(1, 2))
    assert dict(zip(fit.mode_names_, uses_acceleration, strict=True)) == {
        "slow-move": False,
        "fast-move": True,
        "hold": False,
    }


def test_the_steady_state_gain_is_constant_within_an_epoch():
    decoded = epoch_kalman(switch="labels", steady_state=True).fit(TRAIN).decode(TEST)
    spread = decoded.std("velocity").magnitude
    for label in ("fast-move", "hold"):
        assert np.ptp(spread[TEST.epochs == label], axis=0).max() < 1e-9


def test_a_rare_epoch_leans_on_the_pooled_model_and_says_so():
    data = relabelled(DATA, [5, 6], "dial-in")
    with warns_of("rare_epochs") as caught:
        fit = epoch_kalman().fit(data)
    assert [note.subjects for note in caught] == [("dial-in",)]
    assert fit.rare_epochs_ == ("dial-in",)
    assert "dial-in" in fit.describe()["lean on the pooled model"]
    pooled = nd.get_decoder("velocity_kalman").fit(data)
    assert_allclose(fit.tuning_[fit.mode_names_.index("dial-in")], pooled.tuning_, atol=0.1)
    assert_sound(fit.decode(data))


def test_an_epoch_absent_from_training_is_decoded_by_the_pooled_model_with_one_warning():
    fit, test = epoch_kalman(switch="labels").fit(TRAIN), relabelled(TEST, slice(None), "dial-in")
    with warns_of("unknown_epochs") as caught:
        decoded = fit.decode(test.replace(lengths=[100, 150]))
    assert len(caught) == 1
    assert decoded.mode_names[-1] == "pooled"
    assert (decoded.mode_probabilities[:, -1] == 1).all()
    assert_allclose(fit.tuning_[-1], nd.get_decoder("velocity_kalman").fit(TRAIN).tuning_)


def test_a_recalibration_notes_the_bins_of_an_epoch_that_it_has_no_model_for():
    fit = epoch_kalman().fit(TRAIN).recalibrate(relabelled(TEST, slice(10, 30), "dial-in"))
    [note] = [note for note in nd.get_notes(fit) if note.topic == "unknown_epochs"]
    assert (note.action, note.subjects) == ("left out", ("dial-in",))


def test_unlabelled_bins_get_a_model_of_their_own():
    data = relabelled(DATA, DATA.epochs == "hold", "")
    fit = epoch_kalman().fit(data)
    assert fit.mode_names_ == ("fast-move", "unlabelled")
    assert "unlabelled_bins" in [note.topic for note in nd.get_notes(fit)]
    assert_same(fit.decode(data).velocity, epoch_kalman().fit(DATA).decode(DATA).velocity)


def test_training_data_without_labels_is_labelled_by_speed_and_says_so():
    with warns_of("epoch_labels"):
        fit = epoch_kalman().fit(TRAIN.replace(epochs=None))
    assert fit.mode_names_ == ("slow-move", "fast-move")
    assert "by speed alone" in fit.describe()["epochs"]
    plain = nd.get_decoder("velocity_kalman").fit(TRAIN).decode(TEST)
    assert errors(fit.decode(TEST), TEST, "hold") < errors(plain, TEST, "hold")


@pytest.mark.parametrize("switch", SWITCHES)
def test_stays_finite_with_a_perfectly_still_hold_an_outlier_and_a_long_gap(switch):
    data = DATA.replace(velocity=DATA.velocity * (DATA.epochs != "hold")[:, None])
    fit = epoch_kalman(switch=switch).fit(data)
    assert np.isnan(fit.fit_errors_["hold"]["Q"])
    counts = data.counts.copy()
    counts[50] += 20 * counts.std(axis=0)
    counts[60:80, :5] = counts[100:] = np.nan
    assert_sound(fit.decode(data.replace(counts=counts)))


def test_an_epoch_that_only_speeds_up_does_not_run_away_without_spikes():
    phase = np.arange(1000) % 25
    growing = np.where(phase < 15, 1.3**phase, 0)[:, None] * DATA.velocity[::25].repeat(25, axis=0)
    fit = epoch_kalman(switch="labels").fit(DATA.replace(velocity=growing))
    blind = relabelled(DATA, slice(None), "fast-move").replace(counts=DATA.counts * np.nan)
    assert np.abs(fit.decode(blind).velocity.magnitude).max() < 1e4


def test_soft_steady_switching_passes_the_conformance_suite():
    nd.testing.check_decoder(epoch_kalman(switch="soft", steady_state=True))


@pytest.mark.parametrize(
    ("params", "data", "option"),
    [
        ({"switch": "hard"}, DATA, "switch"),
        ({"n_phases": 0}, DATA, "n_phases"),
        ({"state_by_epoch": "position"}, DATA, "state_by_epoch"),
        ({"state_by_epoch": {"holt": "position"}}, DATA, "state_by_epoch"),
        ({"state_by_epoch": {"hold": "position"}}, DATA.replace(position=None), "state_by_epoch"),
        ({"state_by_epoch": {"hold": "position"}, "steady_state": True}, DATA, "steady_state"),
        ({"switch": "labels"}, DATA.replace(epochs=None), "switch"),
        ({}, DATA.replace(epochs=np.arange(1000).astype(str)), "epochs"),
        ({"switch": "labels"}, relabelled(DATA, slice(50), "pooled"), "epochs"),
    ],
)
def test_unusable_input_is_refused(params, data, option):
    with refuses(option):
        epoch_kalman(**params).fit(data)


@pytest.mark.filterwarnings("ignore")
def test_switching_steadies_the_hold_on_the_center_out_reaches(center_out_reaches):
    def scores(name, **params):
        decoder = nd.get_decoder(name, lag="100 ms", **params)
        return held_out_scores(name, decoder, center_out_reaches)

    assert scores("velocity_kalman")["hold"] > 1.8
    assert 0.85 <= scores("epoch_kalman", switch="labels")["hold"] <= 1.15
    for switch in ("inferred", "soft"):
        from_spikes = scores("epoch_kalman", switch=switch)
        assert from_spikes["hold"] <= 1.35
        assert from_spikes["r2"] >= 0.81
