import warnings

import numpy as np
import pytest

import neo_decoders as nd
from neo_decoders.analysis import epoch_analysis
from neo_decoders.analysis.epochs import decode_folds
from neo_decoders.simulation import center_out, pinball
from support.epoch_analysis import small_analysis


def test_switching_steadies_the_hold_and_only_true_labels_are_an_upper_bound():
    rows = small_analysis().metrics.query("metric == 'd_ratio' and epoch == 'hold'")
    ratios = rows.set_index("decoder")["value"]
    assert ratios["one model"] > 1.3 * ratios["labels"]
    assert ratios["one model"] > ratios["inferred"]
    assert rows["used_truth"].str.contains("true start").all()
    assert rows["decoder"][rows["used_truth"].str.contains("upper bound")].tolist() == ["labels"]


def test_a_fold_is_decoded_by_a_fit_that_never_saw_it():
    analysis = small_analysis()
    cut = analysis.data.trials[64, 0]
    decoder = nd.get_decoder("velocity_kalman", lag="100 ms").fit(analysis.data[:cut])
    expected = decoder.decode(analysis.data[cut:], initial="true").velocity.magnitude
    found = analysis.decoded["one model"].velocity.magnitude[cut:]
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_the_one_model_does_not_learn_from_the_time_between_trials():
    data = small_analysis().data
    between = data.epochs == "slow-move"
    data = data.replace(epochs=np.where(between, "", data.epochs))
    wild = np.where(between[:, None], 50, data.velocity.magnitude) * data.velocity.units
    one = {"one model": nd.get_decoder("velocity_kalman")}
    first, second = (
        decode_folds(one, each, n_folds=2)["one model"][0].velocity.magnitude
        for each in (data, data.replace(velocity=wild))
    )
    np.testing.assert_allclose(first, second)


def test_a_fold_without_any_label_is_decoded_too():
    data = small_analysis().data[:900]
    data = data.replace(epochs=np.where(np.arange(900) < 500, data.epochs, ""))
    told = {"labels": nd.get_decoder("epoch_kalman", switch="labels")}
    with warnings.catch_warnings(action="ignore"):
        last = decode_folds(told, data, n_folds=3)["labels"][-1]
    assert np.isfinite(last.velocity).all()


def test_each_accuracy_has_the_share_of_the_commonest_epoch_beside_it():
    analysis = small_analysis()
    table, sizes = analysis.accuracy.set_index("classifier"), analysis.epochs["n_bins"]
    assert list(table.index) == ["inferred", "soft", "reconstruction"]
    assert table.loc["inferred", "majority_rate"] == pytest.approx(sizes.max() / sizes.sum())
    assert table.loc["inferred", "accuracy"] > table.loc["inferred", "majority_rate"]


def test_the_tables_account_for_every_bin():
    analysis = small_analysis()
    assert len(analysis.tables) == 10
    assert analysis.epochs["n_bins"].sum() == len(analysis.data)
    assert set(analysis.confusion.groupby("decoder")["n_bins"].sum()) == {len(analysis.data)}
    assert sorted(set(analysis.fold_metrics["fold"])) == [0, 1, 2]


def test_a_recording_without_targets_or_trials_is_analysed_by_speed():
    data = nd.bin_block(pinball(n_units=12, duration="60 s", bin_size="50 ms"))
    data = data.replace(trials=None, targets=None)
    analysis = epoch_analysis(data, n_folds=2, n_components=2, initial="mean")
    assert analysis.epochs["epoch"].tolist() == ["slow-move", "fast-move"]
    assert analysis.direction_errors.empty
    assert round(float(analysis.lag) / 0.05) in (2, 3)  # 100 ms, and half a bin for the difference
    assert set(analysis.metrics.query("decoder != 'labels'")["used_truth"]) == {""}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "window"),
        ({"window": "2.5 cm", "n_folds": 1}, "n_folds=1"),
        ({"window": "2.5 cm", "params": {"switch": "soft"}}, "sets switch"),
        ({"window": "2.5 cm", "lag": "0 ms"}, "too rare"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        epoch_analysis(center_out(n_units=8, n_trials=4, bin_size="50 ms"), **options)
