import numpy as np
import pytest
import quantities as pq

import neo_decoders as nd
from neo_decoders.analysis.tuning import angle_between
from neo_decoders.simulation import center_out, closed_loop, ground_truth
from support.notes import refuses

pytestmark = pytest.mark.filterwarnings("ignore::neo_decoders.exceptions.DriftWarning")


@pytest.fixture(scope="module")
def block():
    return center_out(n_units=96, n_trials=96, angle=None, bin_size="50 ms")


@pytest.fixture(scope="module")
def decoder(block):
    return nd.get_decoder("velocity_kalman", lag="100 ms").fit(block)


@pytest.fixture(scope="module")
def result(decoder, block):
    return closed_loop(decoder, block, n_trials=24)


def test_the_user_reaches_the_targets_with_some_dial_in(result):
    assert result.success_rate > 0.9
    assert 0.5 * pq.s < result.time_to_target < 1.5 * pq.s
    assert result.dial_in_time > 0 * pq.s
    assert result.block.annotations["simulated"] is True


def test_the_cursor_is_the_offline_decode_of_the_recorded_counts(decoder, result):
    data = nd.bin_block(result.block)
    path = 0.05 * decoder.decode(data).velocity.magnitude.cumsum(axis=0)
    np.testing.assert_allclose(data.position.magnitude, path, atol=1e-6)


def test_the_reported_times_agree_with_the_labels_of_the_recording(result):
    data = nd.label_epochs(nd.bin_block(result.block), window="2.5 cm", hold="500 ms")
    for (start, stop), row in zip(data.trials, result.trials.itertuples(), strict=True):
        labels = data.epochs[start:stop]
        if row.success:
            assert np.sum(labels == "hold") == 10
            assert 0.05 * np.sum(labels == "dial-in") == pytest.approx(row.dial_in_time)
            assert row.time_to_target + row.dial_in_time + 0.5 == pytest.approx(row.duration)


def test_the_user_first_responds_after_the_delay(decoder, block):
    recorded = closed_loop(decoder, block, n_trials=1, delay="300 ms").block.segments[0]
    intention = recorded.filter(name="intention")[0].magnitude
    assert np.flatnonzero(intention.any(axis=1))[0] == 6


def test_the_length_unit_of_the_decoder_does_not_matter(block, result):
    data = nd.bin_block(block)
    in_metres = data.replace(position=data.position.rescale(pq.m))
    decoder = nd.get_decoder("velocity_kalman", lag="100 ms").fit(in_metres)
    durations = closed_loop(decoder, block, n_trials=24).trials["duration"]
    np.testing.assert_allclose(durations, result.trials["duration"])


def test_position_control_puts_the_cursor_at_the_decoded_position(block):
    decoder = nd.get_decoder("kalman").fit(block)
    data = nd.bin_block(closed_loop(decoder, block, n_trials=2, control="position").block)
    np.testing.assert_allclose(data.position.magnitude, decoder.decode(data).position.magnitude)


def test_reversed_tuning_fails_every_outward_trial(decoder, block):
    result = closed_loop(decoder, block, n_trials=1, tuning_drift="180 deg", timeout="2 s")
    assert result.success_rate == 0
    assert np.isnan(result.time_to_target)
    assert result.trials["duration"].tolist() == [2]


def test_drift_changes_the_units_as_asked_and_leaves_the_input(decoder, block):
    before = ground_truth(block)
    drift = {"baseline_drift": 0.2, "tuning_drift": "40 deg", "channel_loss": 0.25}
    result = closed_loop(decoder, block, n_trials=2, **drift)
    after, alive = ground_truth(result.block), nd.bin_block(result.block).counts.any(axis=0)
    assert alive.sum() == 72
    np.testing.assert_array_equal(alive, after.baseline > 0)
    np.testing.assert_allclose(angle_between(before.tuning, after.tuning)[alive], 40)
    assert np.log(after.baseline[alive] / before.baseline[alive]).std() == pytest.approx(0.2, 0.25)
    np.testing.assert_array_equal(ground_truth(block).tuning, before.tuning)


def test_gradual_drift_has_gone_part_of_the_way(decoder, block):
    options = {"tuning_drift": "40 deg", "channel_loss": 0.5, "drift_time": "20 s"}
    result = closed_loop(decoder, block, n_trials=4, **options)
    share = result.trials["duration"].sum() / 20
    turns = angle_between(ground_truth(block).tuning, ground_truth(result.block).tuning)
    assert np.nanmean(turns) == pytest.approx(40 * share, abs=0.5)
    assert 0 < np.isnan(turns).sum() < 48


def test_a_decoder_that_is_told_the_epoch_is_marked(block):
    labelled = nd.label_epochs(nd.bin_block(block), window="2.5 cm")
    labelled = labelled.replace(
        epochs=np.where(labelled.epochs == "dial-in", "hold", labelled.epochs)
    )
    decoder = nd.get_decoder("epoch_kalman", switch="labels", lag="100 ms").fit(labelled)
    assert "upper bound" in closed_loop(decoder, block, n_trials=2).used_truth


def test_rounded_times_and_a_cursor_at_the_edge_are_noted(decoder, block, result):
    assert not {"rounded_time", "cursor_at_edge"} & {n.topic for n in nd.get_notes(result)}
    astray = closed_loop(decoder, block, n_trials=1, delay="120 ms", tuning_drift="180 deg")
    notes = {note.topic: note for note in nd.get_notes(astray)}
    assert notes["rounded_time"].subjects == ("delay",)
    assert notes["cursor_at_edge"].action == "clipped"


def test_bad_input_is_refused(decoder, block):
    for arguments, options, at_fault in [
        (("kalman", block), {}, "decoder"),
        ((decoder, nd.bin_block(block)), {}, "block"),
        ((decoder, center_out(n_units=96, n_trials=1, n_dims=3)), {}, "decoder"),
        ((decoder, block), {"timeout": "400 ms"}, "timeout"),
        ((decoder, block), {"channel_loss": 20}, "channel_loss"),
    ]:
        with refuses(at_fault):
            closed_loop(*arguments, **options)
    with pytest.raises(ValueError, match="not fitted"):
        closed_loop(nd.get_decoder("kalman"), block)
    with pytest.raises(ValueError, match="no unit"):
        closed_loop(decoder, block, delay=0.1)


@pytest.mark.filterwarnings("ignore:.*dial-in")
def test_inferred_epochs_do_not_stall_the_cursor_short_of_the_target(block, result):
    data = nd.label_epochs(nd.bin_block(block), window="2.5 cm", hold="500 ms")
    switching = closed_loop(
        nd.get_decoder("epoch_kalman", lag="100 ms").fit(data), block, n_trials=24
    )
    assert switching.trials["duration"].sum() < result.trials["duration"].sum()
