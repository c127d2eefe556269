import numpy as np
import pytest
import quantities as pq
from scipy.linalg import subspace_angles
from sklearn.decomposition import PCA

import neo_decoders as nd
from neo_decoders.analysis import (
    classify_by_reconstruction,
    compare_subspaces,
    epoch_accuracy,
    reconstruction_errors,
)
from neo_decoders.simulation import center_out
from support.notes import refuses

LABELS = np.tile(np.repeat(["slow-move", "fast-move", "hold", ""], 10), 40)
MASKS = {"move": np.char.endswith(LABELS, "move"), "hold": LABELS == "hold", "all": slice(None)}


def recording(same=False, seed=0):
    """Forty trials of twelve units, whose hold has its own covariance unless `same`."""
    random = np.random.default_rng(seed)
    mixing = random.normal(size=(2, 12, 12)) * 0.6 ** np.arange(12)[:, None]
    sources = random.normal(size=(len(LABELS), 12))
    counts = np.where(
        MASKS["hold"][:, None], sources @ mixing[0 if same else 1], sources @ mixing[0]
    )
    counts[MASKS["hold"]] += 0 if same else 1
    return nd.Binned.from_arrays(counts, bin_size="50 ms", epochs=LABELS, lengths=[40] * 40)


def pca(data, label, size):
    return PCA(size, svd_solver="full").fit(data.counts[MASKS[label]])


def hold_in_move(data, size=3, **options):
    table = compare_subspaces(data, ["move", "hold"], n_components=size, **options)
    chosen = table.query("epoch == 'hold' and reference == 'move' and n_components == @size")
    return chosen.set_index("metric")


@pytest.mark.parametrize(("a", "b", "size"), [("move", "hold", 1), ("hold", "all", 5)])
def test_angles_equal_scipy_on_scikit_learn_components(a, b, size):
    data = recording()
    expected = subspace_angles(*(pca(data, label, size).components_.T for label in (a, b)))
    found = nd.principal_angles(data, a, b, size).rescale(pq.rad).magnitude
    np.testing.assert_allclose(found, expected[::-1], atol=1e-8)


@pytest.mark.parametrize("angle", [20, 45, 80])
def test_a_planted_angle_is_recovered_from_simulated_counts(angle):
    block = center_out(n_units=96, angle=angle * pq.deg, bin_size="50 ms")
    data = nd.label_epochs(nd.bin_block(block), window="2.5 cm")
    found = nd.principal_angles(data, "move", "hold", 2, lag="100 ms")
    np.testing.assert_allclose(found.magnitude, angle, atol=5)


def test_a_lag_pairs_each_label_with_earlier_counts_of_its_own_stretch():
    data = recording()
    rows = np.flatnonzero(np.arange(len(data)) % 40 >= 3)
    shifted = nd.Binned.from_arrays(data.counts[rows - 3], bin_size="50 ms", epochs=LABELS[rows])
    found = nd.principal_angles(data, "move", "hold", 3, lag="150 ms")
    np.testing.assert_allclose(
        found.magnitude, nd.principal_angles(shifted, "move", "hold", 3).magnitude
    )


def test_the_table_matches_textbook_formulas():
    data = recording()
    rows, move, hold = hold_in_move(data)["value"], pca(data, "move", 3), pca(data, "hold", 3)
    counts = data.counts[MASKS["hold"]]
    errors = np.sum((counts - move.inverse_transform(move.transform(counts))) ** 2, axis=1)
    alignment = move.transform(counts).var(axis=0).sum() / hold.transform(counts).var(axis=0).sum()
    angles = nd.principal_angles(data, "move", "hold", 3).magnitude
    np.testing.assert_allclose(rows, [angles[0], angles[-1], errors.mean(), alignment])
    by_bin = reconstruction_errors(data, n_components=3)
    np.testing.assert_allclose(
        by_bin.query("epoch == 'hold' and reference == 'move'")["value"], errors
    )


def test_equal_epochs_lie_at_the_floor_and_different_ones_far_above_it():
    same, different = (hold_in_move(recording(flag)).loc["largest_angle"] for flag in (True, False))
    assert same["value"] < same["floor"] < same["chance"]
    assert different["value"] > 3 * different["floor_high"]


def test_chance_for_white_noise_is_that_of_uniformly_random_subspaces():
    data = recording().replace(
        counts=np.random.default_rng(1).normal(size=(len(LABELS), 2)), unit_ids=None
    )
    assert hold_in_move(data, 1, n_resamples=200).loc["smallest_angle", "chance"] == pytest.approx(
        45, abs=5
    )


def test_the_floor_resamples_whole_trials_not_bins():
    data = recording(same=True)
    repeated = data.replace(counts=np.repeat(data.counts[::10], 10, axis=0))
    floors = [hold_in_move(each, 1).loc["smallest_angle", "floor"] for each in (data, repeated)]
    assert floors[1] > 2 * floors[0]


def test_unobserved_units_and_bins_are_left_out_with_one_warning():
    data = recording()
    counts = np.c_[data.counts, np.full(len(data), np.nan)]
    counts[:40, 0] = np.nan
    with pytest.warns(UserWarning, match="40 of 1600 bins.*units 12") as caught:
        found = nd.principal_angles(data.replace(counts=counts, unit_ids=None), "move", "hold", 2)
    assert len(caught) == 1
    np.testing.assert_allclose(
        found.magnitude, nd.principal_angles(data[40:], "move", "hold", 2).magnitude
    )


def test_a_rare_epoch_is_skipped_by_default_and_refused_by_name():
    data = recording().replace(epochs=np.where(np.arange(len(LABELS)) < 2, "dial-in", LABELS))
    compared = compare_subspaces(data, n_components=1, n_resamples=2)["epoch"].unique()
    assert list(compared) == ["slow-move", "fast-move", "hold", "move", "all"]
    with refuses("epochs", "dial-in"):
        compare_subspaces(data, ["dial-in", "hold"])
    with refuses("n_components"):
        nd.principal_angles(data, "dial-in", "hold", 2)


def test_shuffled_units_show_what_busy_units_give_by_themselves():
    independent = np.random.default_rng(0).normal(size=(len(LABELS), 40)) * 0.9 ** np.arange(40)
    busy = hold_in_move(recording().replace(counts=independent, unit_ids=None)).loc["alignment"]
    assert busy["shuffle"] == pytest.approx(busy["value"], abs=0.05)
    assert busy["shuffle"] > busy["chance"] + 0.3
    shared = hold_in_move(recording(same=True)).loc["reconstruction_error"]
    assert shared["value"] < shared["shuffle_low"]


def test_equal_epochs_seldom_pass_the_top_of_the_floor():
    rows = [hold_in_move(recording(True, seed), 2).loc["largest_angle"] for seed in range(20)]
    assert sum(row["value"] > row["floor_high"] for row in rows) <= 2


def test_the_fields_preparation_equals_doing_it_by_hand():
    data = recording()
    counts = np.round(np.abs(data.counts) * 3)
    data = data.replace(counts=counts, velocity=counts[:, :1], targets=np.arange(40) % 4)
    rates = nd.smooth_rates(data, "60 ms", causal=False).counts
    means = rates.reshape(10, 4, 40, 12).mean(axis=0)
    means = means / (np.ptp(means, axis=(0, 1)) + 5)
    bases = [
        PCA(2).fit(means[:, part].reshape(-1, 12)).components_.T
        for part in (slice(20), slice(20, 30))
    ]
    options = {"smoothing": "60 ms", "soft_normalise": True, "average": True}
    found = nd.principal_angles(data, "move", "hold", 2, **options).rescale(pq.rad).magnitude
    np.testing.assert_allclose(found, subspace_angles(*bases)[::-1], atol=1e-8)
    row = hold_in_move(data, 2, n_resamples=2, **options).loc["smallest_angle"]
    assert row["value"] == pytest.approx(np.degrees(found[0]))
    with refuses("average"):
        nd.principal_angles(data.replace(targets=np.arange(40)), "move", "hold", 2, average=True)


def test_rates_have_the_reconstruction_errors_of_their_counts():
    counts = np.round(np.abs(recording().counts) * 3)
    one, other = (
        reconstruction_errors(recording().replace(counts=each))["value"]
        for each in (counts, counts * 20 * pq.Hz)
    )
    np.testing.assert_allclose(one, other)


def test_reconstruction_errors_tell_different_epochs_apart_and_equal_ones_not():
    same, different = (
        epoch_accuracy(classify_by_reconstruction(recording(flag), n_components=3))
        for flag in (True, False)
    )
    assert different["accuracy"] > 0.9
    assert same["accuracy"] <= same["majority_rate"] + 0.01
    with refuses("epochs"):
        classify_by_reconstruction(recording(), ["move", "fast-move"])


def test_bad_input_is_refused():
    data = recording()
    for arguments, message in [
        ((data, "move", "holds", 2), "Did you mean 'hold'"),
        ((data, "move", "hold", 0), "n_components=0"),
        ((data, "move", "hold", 13), "12 units"),
        ((data.replace(epochs=None), "move", "hold", 2), "label_epochs"),
    ]:
        with pytest.raises(ValueError, match=message):
            nd.principal_angles(*arguments)
