import numpy as np
import pytest
import quantities as pq
from scipy.ndimage import gaussian_filter1d

import neo_decoders as nd
from neo_decoders.analysis import direction_errors, propose_labelling, smooth_position
from neo_decoders.analysis.reaches import outward_reaches
from support.epoch_analysis import out_and_back
from support.notes import refuses

DATA = out_and_back()
CENTRED = DATA.replace(targets=DATA.targets + [5, -30] * pq.cm)


def test_the_offset_window_and_hold_come_from_the_movement():
    offset, window, hold = propose_labelling(DATA)
    np.testing.assert_allclose(offset.magnitude, [-5, 30], atol=0.1)
    assert float(window) == pytest.approx(2, abs=0.11)
    assert hold == 0.7 * pq.s
    assert propose_labelling(CENTRED).offset is None


def test_trials_that_end_on_the_target_need_no_hold():
    proposal = propose_labelling(CENTRED.replace(trials=CENTRED.trials - [0, 16]))
    assert proposal.hold is None
    assert str(proposal) == f"a window of {float(proposal.window):g} cm"


def test_targets_in_another_unit_are_not_explained_by_an_offset():
    with refuses("targets"):
        propose_labelling(DATA.replace(targets=10 * DATA.targets))
    with refuses("window"):
        propose_labelling(DATA.replace(targets=None))


def test_in_trials_with_a_return_the_hold_is_the_longest_stay():
    labels = nd.label_epochs(CENTRED, window="2 cm").epochs.reshape(40, 40)
    assert (labels[:, 12:26] == "hold").all()
    assert not (labels[:, 28:] == "hold").any()


def test_the_return_is_cut_off_unless_the_user_labelled_it():
    labelled = nd.label_epochs(CENTRED, window="2 cm", hold="300 ms")
    cut = outward_reaches(labelled)
    assert (cut.epochs[cut.trials[:, 1] - 1] == "hold").all()
    assert (cut.epochs.reshape(40, 40)[:, 19:] == "").all()
    own = labelled.replace(epochs=np.where(cut.epochs == "", "back", cut.epochs))
    assert outward_reaches(own) is own


def test_the_way_back_is_no_error_of_direction():
    data = nd.label_epochs(CENTRED, window="2 cm")
    decoded = nd.get_decoder("kalman").fit(data).decode(data)
    assert (direction_errors(decoded, data, origin="true")["bin"] % 40).max() < 28


def test_the_real_reaches_are_found_from_their_starts_alone(center_out_reaches):
    data = center_out_reaches
    starts, centre = data.trials[:, 0], np.array([-0.0155, -0.3014])
    whole = data.replace(
        trials=np.c_[starts[:-1], starts[1:]],
        targets=data.targets[:-1] - centre * pq.m,
        epochs=None,
    )
    offset, window, hold = propose_labelling(whole)
    np.testing.assert_allclose(offset.magnitude, -centre, atol=0.002)
    assert 0.025 <= float(window) <= 0.035
    assert 0.2 <= float(hold) <= 0.5


def moving(position, **more):
    counts = np.ones((len(position), 1))
    return nd.Binned.from_arrays(counts, bin_size="10 ms", position=position, **more)


def test_away_from_the_edges_it_is_a_gaussian_filter_and_velocity_follows():
    noisy = np.random.default_rng(0).normal(size=(200, 2))
    data = smooth_position(moving(noisy * pq.cm), "30 ms")
    expected = gaussian_filter1d(noisy, 3, axis=0, radius=13)
    np.testing.assert_allclose(data.position.magnitude[20:-20], expected[20:-20], atol=1e-4)
    np.testing.assert_allclose(
        data.velocity.magnitude[1:], np.diff(data.position.magnitude, axis=0) * 100
    )


def test_a_steady_movement_keeps_its_speed_at_edges_and_gaps():
    line = np.r_[0:50, 500:550].astype(float)[:, None]
    line[20:30] = np.nan
    smooth = smooth_position(moving(line * pq.cm, lengths=[50, 50]), "50 ms")
    np.testing.assert_allclose(smooth.position.magnitude, line, atol=1e-8)


def test_an_angle_is_smoothed_through_its_wrap():
    data = smooth_position(moving((np.arange(200.0)[:, None] * 7 + 1) % 360 * pq.deg), "30 ms")
    np.testing.assert_allclose(data.velocity.magnitude[1:], 700)


def test_a_recording_without_position_is_refused():
    with pytest.raises(ValueError, match="no position"):
        smooth_position(nd.Binned.from_arrays(np.ones((9, 1)), bin_size="10 ms"), "30 ms")
