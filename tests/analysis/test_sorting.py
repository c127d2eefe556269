import neo
import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_array_equal

import neo_decoders as nd
from neo_decoders.analysis import compare_sorting, merge_units
from support.switching import two_modes


@pytest.fixture(scope="module")
def block():
    return nd.simulation.pinball(n_units=7, duration="10 s")


def by_id(data):
    return dict(zip(data.unit_ids, data.counts.T, strict=True))


def assert_same_units(first, second):
    assert set(first.unit_ids) == set(second.unit_ids)
    for unit, counts in by_id(first).items():
        assert_array_equal(counts, by_id(second)[unit])


def test_a_merged_unit_has_the_spikes_of_both_and_the_input_is_kept(block):
    before = nd.bin_block(block, "50 ms")
    after = nd.bin_block(merge_units(block, 3), "50 ms")
    assert sorted(unit.count("+") for unit in after.unit_ids) == [0, 1, 1, 1]
    for unit, counts in by_id(after).items():
        assert_array_equal(counts, sum(by_id(before)[part] for part in unit.split("+")))
    assert_array_equal(after.position, before.position)
    assert_same_units(nd.bin_block(block, "50 ms"), before)


def test_spikes_counts_and_bins_merge_alike_in_any_unit_order(block):
    binned = nd.bin_block(block, "50 ms")
    backward = binned.replace(counts=binned.counts[:, ::-1], unit_ids=binned.unit_ids[::-1])
    expected = nd.bin_block(merge_units(block, 2), "50 ms")
    assert_same_units(merge_units(backward, 2), expected)
    assert_same_units(nd.bin_block(merge_units(binned.to_neo(), 2)), expected)
    assert merge_units(binned, 1).unit_ids[-1] in expected.unit_ids
    assert merge_units(binned, 2, random_state=1).unit_ids != expected.unit_ids


def test_small_integers_do_not_overflow():
    data = nd.Binned.from_arrays(np.full((5, 2), 200, dtype=np.uint8), bin_size="50 ms")
    assert (merge_units(data, 1).counts == 400).all()


@pytest.mark.parametrize("n_pairs", [1, 2])
def test_unnamed_units_keep_their_ids_and_a_pair_is_observed_when_both_are(n_pairs):
    block, segment = neo.Block(), neo.Segment()
    block.segments.append(segment)
    for unit in range(4):
        train = neo.SpikeTrain([450 + 10 * unit, 850] * pq.ms, t_stop=1 * pq.s)
        if unit:
            train.annotate(obs_intervals=[[0.1 * unit, 0.6], [0.8, 1]] * pq.s)
        segment.spiketrains.append(train)
    expected = merge_units(nd.bin_block(block, "100 ms"), n_pairs)
    assert np.isnan(expected.counts[:, -1]).any()
    assert_same_units(nd.bin_block(merge_units(block, n_pairs), "100 ms"), expected)


def test_the_win_share_is_the_sign_test_of_the_merged_recording():
    data, _, modes = two_modes()
    data = data.replace(counts=data.counts + modes[:, None])
    switching = nd.get_decoder("switching_kalman", n_modes=2, n_models=1, state="velocity")
    decoders, options = [switching, "velocity_kalman"], {"n_folds": 2}
    table = compare_sorting(
        data, (0, 2), decoders=decoders, n_draws=2, variable="velocity", **options
    )
    ours = table[table["decoder"] == "switching_kalman"]
    assert ours[["draw", "n_pairs", "n_units"]].to_numpy().tolist() == [
        [0, 0, 8],
        [0, 2, 6],
        [1, 0, 8],
        [1, 2, 6],
    ]
    assert (ours["win_share"] > 0.8).all()
    scores = nd.compare(decoders, merge_units(data, 2), per_trial=True, **options)
    assert_array_equal(ours.iloc[1, 3:], nd.sign_test(scores, variable="velocity").iloc[0])


def test_the_fits_warnings_come_as_one():
    data = two_modes(n_bins=400)[0]
    data = data.replace(counts=data.counts * (np.arange(8) > 0))
    decoders = ["kalman", "velocity_kalman"]
    with pytest.warns(UserWarning) as caught:
        table = compare_sorting(data, 0, decoders=decoders, n_draws=3, n_folds=2)
    (warning,) = (each.message for each in caught)
    assert warning.note.topic == "unused_units" and warning.note in nd.get_notes(table)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"n_pairs": 5}, "Use at most 4"),
        ({"n_pairs": -1}, "n_pairs=-1"),
        ({"n_pairs": ()}, "is empty"),
        ({"n_pairs": 2, "n_units": 3}, "Use at most 1"),
        ({"n_pairs": 1, "n_units": 9}, "n_units=9"),
        ({"n_pairs": 1, "decoders": ["kalman"]}, "two decoders"),
        ({"n_pairs": 1, "decoders": [nd.get_decoder("kalman", lag="70 ms")]}, "50 ms bins"),
    ],
)
def test_unusable_options_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        compare_sorting(two_modes(n_bins=200)[0], **options)


def test_only_a_block_or_a_binned_is_merged(block):
    with pytest.raises(ValueError, match="Give a Block or a Binned"):
        merge_units(block.segments[0], 1)
