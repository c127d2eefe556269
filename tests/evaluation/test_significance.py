import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.stats import binomtest, ttest_1samp

import neo_decoders as nd
from neo_decoders.evaluation.significance import binomial_tails, effective_sample_size, holm
from support.notes import refuses


def table_of(**scores):
    parts = [
        pd.DataFrame({"decoder": name, "trial": range(len(values)), "value": values})
        for name, values in scores.items()
    ]
    return pd.concat(parts).assign(metric="mse", variable="position", axis="all", used_truth="")


def series(random, memory, length):
    return lfilter([1], [1, -memory], random.normal(size=length + 100))[100:]


def test_the_sign_test_gives_the_binomial_tail():
    table = table_of(a=[1] * 9 + [3, 2], b=[2] * 11)
    first = nd.sign_test(table).iloc[0]
    assert (first.decoder, first.wins, first.losses, first.ties) == ("a", 9, 1, 1)
    assert first.p_value == pytest.approx(2 * 11 / 1024)
    assert "too few to check" in first.note
    assert nd.sign_test(table.assign(metric="r2"), metric="r2").iloc[0].wins == 1


@pytest.mark.parametrize("memory", [0, 0.6, 1])
def test_equal_decoders_seldom_differ_however_long_their_errors_last(memory):
    random = np.random.default_rng(0)
    scores = {f"d{number}": series(random, memory, 150) for number in range(12)}
    tests = nd.sign_test(table_of(**scores))
    assert (tests.p_value < 0.05).mean() <= 0.08
    assert ((tests.difference_low > 0) | (tests.difference_high < 0)).mean() <= 0.1
    assert not (tests.p_corrected < 0.05).any()
    assert (tests.p_value.isna() == tests.note.str.contains("a test needs 6")).all()


def test_a_real_difference_is_found_although_neighbouring_trials_are_alike():
    lead = series(np.random.default_rng(0), 0.6, 400) + 1
    first = nd.sign_test(table_of(a=lead, b=0 * lead)).iloc[0]
    assert first.p_value < 0.001
    assert first.n_groups < 200
    assert first.difference_low < 1 < first.difference_high
    assert f"count as {first.n_groups} independent" in first.note


def test_a_drift_too_weak_to_see_seldom_feigns_a_difference_and_a_clear_one_is_still_found():
    random = np.random.default_rng(0)

    def share_found(draw):
        counts = [(effective_sample_size(each), (each > 0).mean()) for each in draw]
        return np.mean([n >= 6 and binomial_tails(n * s, n - n * s) < 0.05 for n, s in counts])

    noise = random.normal(size=(300, 40))
    drifts = [0.5 * np.sqrt(1 - 0.95**2) * series(random, 0.95, 40) for _ in noise]
    assert share_found(noise + drifts) < 0.09  # 0.3 if the trials are taken as independent
    assert share_found(noise + 1) > 0.75


@pytest.mark.parametrize(("wins", "losses"), [(9, 1), (0, 7), (5, 5), (40, 61)])
def test_a_whole_tally_has_scipys_p_value(wins, losses):
    assert binomial_tails(wins, losses) == pytest.approx(binomtest(wins, wins + losses).pvalue)


def test_short_trials_cannot_reverse_the_difference_of_the_whole_scores():
    lengths = np.tile([2, 200], 10)
    lead = np.where(lengths == 2, 30.0, -1.0)
    first = nd.sign_test(table_of(a=lead, b=0 * lead).assign(n_bins=np.tile(lengths, 2))).iloc[0]
    assert first.difference == pytest.approx(np.average(lead, weights=lengths))
    assert first.difference_low < first.difference < first.difference_high < 0


def test_the_interval_of_independent_trials_is_students():
    lead = np.random.default_rng(0).normal(size=1000)
    first = nd.sign_test(table_of(a=lead, b=0 * lead).assign(unit="cm**2")).iloc[0]
    assert (first.difference, first.unit) == (pytest.approx(lead.mean()), "cm**2")
    expected = ttest_1samp(lead, 0).confidence_interval()
    assert (first.difference_low, first.difference_high) == pytest.approx(tuple(expected))


def test_p_values_are_corrected_for_every_pair_of_decoders():
    tests = nd.sign_test(table_of(a=[1] * 10, b=[2] * 10, c=[3] * 10))
    assert tests.p_corrected.tolist() == pytest.approx([3 * 2 / 1024] * 6)
    assert holm(np.array([0.04, 0.01, 0.03, 0.6])) == pytest.approx([0.09, 0.04, 0.09, 0.6])
    assert holm(np.array([0.04, np.nan, 0.01])) == pytest.approx([0.08, np.nan, 0.03], nan_ok=True)


def test_a_drifting_position_is_tested_by_fold_and_five_folds_give_no_p_value():
    block = nd.simulation.center_out(n_units=12, n_trials=40, bin_size="50 ms")
    decoders = ["kalman", "velocity_kalman"]
    table = nd.compare(decoders, block, per_trial=True, metrics="mse")
    first = nd.sign_test(table).iloc[0]
    assert np.isnan(first.p_value)
    assert "summed from velocity" in first.note
    assert first.n_groups == 5
    reset = nd.compare(decoders, block, metrics="mse", initial="true")
    assert table.drifts.any()
    assert not reset.drifts.any()


def test_many_folds_are_checked_for_drift_like_trials():
    lead = np.linspace(-1, 9, 30)
    first = nd.sign_test(table_of(a=lead, b=0 * lead).rename(columns={"trial": "fold"})).iloc[0]
    assert np.isnan(first.p_value) and "carry over" in first.note


def test_a_table_read_back_from_csv_is_tested_and_one_with_repeats_is_refused(tmp_path):
    table = table_of(a=[1] * 10, b=[2] * 10)
    table.to_csv(tmp_path / "scores.csv")
    assert nd.sign_test(pd.read_csv(tmp_path / "scores.csv")).wins.tolist() == [10, 0]
    with refuses("table"):
        nd.sign_test(pd.concat([table, table]))


def test_a_table_without_movement_is_tested_on_its_first_variable():
    table = table_of(a=[1] * 10, b=[2] * 10).assign(variable="emg", smoothed=True)
    first = nd.sign_test(table).iloc[0]
    assert (first.wins, first.smoothed, first.seen_in_training) == (10, True, False)
