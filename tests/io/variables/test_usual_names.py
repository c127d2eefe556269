import warnings

import numpy as np
import pytest
from scipy import sparse

import neo_decoders as nd
from support.named_arrays import COUNTS, POSITION, cell, signal, spike_times, write_csv, write_mat

TIMES = 0.05 * np.arange(len(COUNTS))


def saved(folder, **arrays):
    np.savez(folder / "a.npz", **arrays)
    return folder / "a.npz"


def test_variables_named_as_the_options_need_no_options(tmp_path):
    ids, trials = list("abcdefg"), [[0, 1.5], [1.5, 3]]
    arrays = {"counts": COUNTS, "position": POSITION, "unit_ids": ids, "trials": trials}
    data = nd.bin_block(nd.read(saved(tmp_path, **arrays, bin_size=0.05, length_unit="cm")))
    assert np.array_equal(data.counts, COUNTS) and list(data.unit_ids) == ids
    assert float(data.bin_size) == 0.05 and data.trials.tolist() == [[0, 30], [30, 60]]
    assert data.position.dimensionality.string == "cm"
    assert np.allclose(data.position.magnitude, POSITION)


def test_so_do_the_fields_of_one_struct_in_any_case(tmp_path):
    fields = {"spikeCounts": COUNTS.T, "Position": POSITION.T, "binSize": "20 ms"}
    data = nd.bin_block(nd.read(write_mat(tmp_path / "a.mat", data=fields)))
    assert np.array_equal(data.counts, COUNTS) and float(data.bin_size) == 0.02


def test_spike_times_are_found_with_their_units(tmp_path):
    path = saved(tmp_path, spike_times=[0.1, 0.2, 0.4], unit_ids=[3, 5, 3])
    assert spike_times(nd.read(path)) == {"3": [0.1, 0.4], "5": [0.2]}


def test_a_matrix_named_spikes_is_not_guessed_at(tmp_path):
    with pytest.raises(ValueError, match='try: counts="spikes"'):
        nd.read(saved(tmp_path, spikes=COUNTS, position=POSITION, times=TIMES))


def test_a_bin_size_that_may_not_be_seconds_is_suggested_but_not_used(tmp_path):
    with pytest.raises(ValueError, match=r'(?s)width of the bins is not known.*bin_size="50ms"'):
        nd.read(saved(tmp_path, counts=COUNTS, bin_size=50))


def test_what_the_user_names_comes_first(tmp_path):
    path = saved(tmp_path, counts=COUNTS, position=POSITION, hand=-POSITION, bin_size=0.05)
    assert np.allclose(signal(nd.read(path, position="hand"), "position").magnitude, -POSITION)
    with pytest.warns(UserWarning, match="bins of 70 ms, but the bin_size in a.npz is 50 ms"):
        assert float(nd.bin_block(nd.read(path, bin_size="70ms")).bin_size) == 0.07


def test_a_behaviour_file_leaves_none_of_the_first_files_movement(tmp_path):
    path = saved(tmp_path, counts=COUNTS, velocity=POSITION, bin_size=0.05)
    hand = write_csv(tmp_path / "hand.csv", "time,x,y", np.c_[TIMES, POSITION])
    (segment,) = nd.read(path, behaviour_file=hand).segments
    assert [each.name for each in segment.analogsignals] == ["counts", "position"]


def test_spikes_may_be_in_ticks_while_behaviour_is_in_seconds(tmp_path):
    path = saved(tmp_path, spikes=[3000, 6000], unit_ids=[1, 1], position=POSITION, times=TIMES)
    with pytest.raises(ValueError, match="spike_time_unit="):
        nd.read(path)
    with pytest.warns(UserWarning, match="give spike_time_unit= instead"):
        nd.read(path, time_unit="30kHz")
    with warnings.catch_warnings(action="error"):
        block = nd.read(path, spike_time_unit="30kHz")
    assert spike_times(block) == {"1": [0.1, 0.2]}
    assert np.allclose(signal(block, "position").times.magnitude, TIMES)


def test_a_table_of_cells_is_flattened_in_matlabs_order(tmp_path):
    trains = cell([np.array([0.1, 0.2]) + n for n in range(4)], (2, 2))
    block = nd.read(write_mat(tmp_path / "a.mat", spikes=trains), spikes="spikes(:)")
    assert [int(times[0]) for times in spike_times(block).values()] == [0, 2, 1, 3]


def test_spikes_that_cannot_be_used_are_not_passed_over(tmp_path):
    pickled = np.array([np.ones(2), np.ones(3)], object)
    with pytest.raises(ValueError, match="spike_times: unreadable"):
        nd.read(saved(tmp_path, spike_times=pickled, position=POSITION, times=TIMES))


def test_an_unreadable_length_unit_stops_nothing(tmp_path):
    unit = np.array("cm", object)
    path = saved(tmp_path, counts=COUNTS, position=POSITION, bin_size=0.05, length_unit=unit)
    assert signal(nd.read(path), "position").dimensionality.string == "dimensionless"


@pytest.mark.parametrize("targets", [POSITION[:3], np.arange(3)])
def test_targets_of_a_cell_a_trial_are_taken_if_they_are_places(tmp_path, targets):
    cells = {"counts": cell(np.split(COUNTS, 3)), "position": cell(np.split(POSITION, 3))}
    path = write_mat(tmp_path / "a.mat", **cells, targets=targets, bin_size=0.05)
    assert (nd.bin_block(nd.read(path)).targets is not None) == (targets.ndim == 2)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo"])
def test_a_sparse_matrix_that_scipy_saved_is_one_array(tmp_path, layout):
    sparse.save_npz(tmp_path / "a.npz", sparse.csr_array(COUNTS).asformat(layout))
    block = nd.read(tmp_path / "a.npz", counts="data", bin_size="50ms")
    assert np.array_equal(signal(block, "counts").magnitude, COUNTS)
