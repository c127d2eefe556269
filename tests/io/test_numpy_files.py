import numpy as np
import pytest
from hypothesis import given, settings

import neo_decoders as nd
from support.named_arrays import COUNTS, DAMAGE, POSITION, cell, read_damaged, signal, spike_times


def test_two_npy_files_join_bin_by_bin(tmp_path):
    np.save(tmp_path / "counts.npy", COUNTS.T)
    np.save(tmp_path / "hand.npy", POSITION)
    block = nd.read(
        tmp_path / "counts.npy",
        counts="data",
        bin_size="50ms",
        behaviour_file=tmp_path / "hand.npy",
        position="data",
    )
    np.testing.assert_array_equal(signal(block, "counts").magnitude, COUNTS)
    np.testing.assert_array_equal(signal(block, "position").magnitude, POSITION)


def test_a_record_array_has_fields(tmp_path):
    rows = np.array([(2, 0.1), (1, 0.2), (2, 0.3)], dtype=[("unit", int), ("t", float)])
    np.save(tmp_path / "spikes.npy", rows)
    block = nd.read(tmp_path / "spikes.npy", spikes="data.t", unit_ids="data.unit")
    assert spike_times(block) == {"1": [0.2], "2": [0.1, 0.3]}


def test_pickled_arrays_are_refused_and_the_others_still_read(tmp_path):
    np.savez(tmp_path / "file.npz", n=COUNTS, ragged=cell([[1], [2, 3]]))
    with pytest.raises(ValueError, match="Python objects, whose loading could run code"):
        nd.read(tmp_path / "file.npz", spikes="ragged")
    assert signal(nd.read(tmp_path / "file.npz", counts="n", bin_size="1ms"), "counts").shape == (
        60,
        7,
    )


@settings(max_examples=100)
@given(damage=DAMAGE)
def test_damaged_bytes_give_the_true_counts_or_a_message(tmp_path, damage):
    np.savez_compressed(tmp_path / "file.npz", n=COUNTS)
    block = read_damaged(tmp_path / "file.npz", damage, counts="n", bin_size="50ms")
    assert block is None or np.array_equal(signal(block, "counts"), COUNTS)
