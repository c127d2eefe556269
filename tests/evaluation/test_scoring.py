from dataclasses import replace

import numpy as np
import pytest
import quantities as pq
from scipy.stats import pearsonr
from sklearn.metrics import mean_squared_error, r2_score

import neo_decoders as nd
from support.linear import recording, value
from support.notes import warns_of

TRAIN, TEST = recording().split(0.6)
DECODED = nd.get_decoder("kalman").fit(TRAIN).decode(TEST)


def test_metrics_equal_scikit_learns_on_the_bins_with_a_known_truth():
    position = np.array(TEST.position)
    position[:50] = np.nan
    table = nd.score(DECODED, TEST.replace(position=position * pq.cm))
    truth, estimate = position[50:], DECODED.position.magnitude[50:]
    assert value(table, "mse") == pytest.approx(2 * mean_squared_error(truth, estimate))
    assert value(table, "r2") == pytest.approx(r2_score(truth, estimate))
    assert value(table, "correlation", axis="y") == pytest.approx(
        pearsonr(truth[:, 1], estimate[:, 1])[0]
    )
    assert set(table[table.variable == "position"].n_bins) == {550}


def test_angular_error_is_the_angle_between_velocities():
    turn = np.array([[np.sqrt(3), 1], [-1, np.sqrt(3)]])
    decoded = replace(DECODED, velocity=TEST.velocity.magnitude @ turn * TEST.velocity.units)
    assert value(nd.score(decoded, TEST), "angular_error", "velocity") == pytest.approx(30)


def test_scores_keep_the_estimates_unit_whatever_the_truths():
    table = nd.score(DECODED, TEST.replace(position=TEST.position.rescale("m")), metrics=["mse"])
    assert table.unit.tolist() == ["cm**2", "cm**2/s**2"]
    assert value(table, "mse") == pytest.approx(value(nd.score(DECODED, TEST), "mse"))


def test_each_trial_is_scored_by_itself():
    table = nd.score(DECODED, TEST.replace(trials=[(0, 10), (30, 70)]), per_trial=True)
    error = ((DECODED.position - TEST.position).magnitude[30:70] ** 2).sum(axis=1).mean()
    assert value(table[table.trial == 1], "mse") == pytest.approx(error)


def test_an_outage_of_all_units_is_not_scored_but_a_dropout_is():
    counts = np.array(TEST.counts, dtype=float)
    counts[100:150] = counts[300:303] = np.nan
    assert set(nd.score(DECODED, TEST.replace(counts=counts)).n_bins) == {550}


def test_smoothed_estimates_and_the_training_recording_are_flagged():
    decoder = nd.get_decoder("kalman").fit(TRAIN)
    assert nd.score(decoder.smooth(TEST), TEST).smoothed.all()
    assert nd.compare("kalman", TRAIN, test=TRAIN).seen_in_training.all()
    assert not nd.compare(["kalman", "linear_filter"], TRAIN).seen_in_training.any()


def test_other_data_than_was_decoded_is_refused():
    with pytest.raises(ValueError, match="same data"):
        nd.score(DECODED, TRAIN)
    with pytest.raises(ValueError, match="Did you mean 'mse'"):
        nd.score(DECODED, TEST, metrics=["rmse"])


def test_scoring_against_another_part_of_the_recording_draws_a_warning():
    with warns_of("clock_mismatch"):
        nd.score(DECODED, TRAIN[: len(TEST)])


def test_a_recording_with_no_trial_is_scored_in_blocks():
    by_block = nd.score(DECODED, TEST, per_trial=True)
    assert nd.score(DECODED, TEST.replace(trials=[]), per_trial=True).equals(by_block)
