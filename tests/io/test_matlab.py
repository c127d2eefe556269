import sys

import neo
import numpy as np
import pytest
import quantities as pq
from hypothesis import given, settings
from scipy.io import loadmat
from scipy.sparse import csc_array

import neo_decoders as nd
from support.named_arrays import (
    COUNTS,
    DAMAGE,
    POSITION,
    cell,
    read_damaged,
    signal,
    spike_times,
    struct_array,
    write_mat,
)

CUTS = [(0, 10), (10, 11), (11, 35), (35, 60)]


@pytest.fixture(params=["6", "7", "7.3"])
def save(request, tmp_path):
    if request.param == "7.3":
        pytest.importorskip("pymatreader")
    return lambda **variables: write_mat(tmp_path / "file.mat", request.param, **variables)


def assert_is_the_recording(block, lengths=(60,)):
    data = nd.bin_block(block)
    np.testing.assert_array_equal(data.counts, COUNTS)
    np.testing.assert_allclose(data.position.magnitude, POSITION)
    assert list(data.lengths) == list(lengths)
    return data


@pytest.mark.parametrize("counts", [COUNTS, COUNTS.T])
@pytest.mark.parametrize("position", [POSITION, POSITION.T])
def test_arrays_are_read_either_way_round_from_nested_structs(save, counts, position):
    path = save(day={"neural": {"rate": counts}, "hand": position, "name": "one"})
    block = nd.read(path, counts="day.neural.rate", position="day.hand", bin_size="70ms")
    assert_is_the_recording(block)


def test_a_struct_a_trial_gives_a_segment_a_trial(save):
    trials = [
        {"n": COUNTS[a:b].T, "hand": np.c_[POSITION, POSITION][a:b].T, "goal": [a, b], "kind": "go"}
        for a, b in CUTS
    ]
    path = save(trial=struct_array(trials, (2, 2)).T)
    block = nd.read(
        path,
        counts="trial.n",
        position="trial.hand[0:2]",
        targets="trial.goal",
        epochs="trial.kind",
        bin_size="20ms",
    )
    data = assert_is_the_recording(block, [10, 1, 24, 25])
    np.testing.assert_array_equal(data.targets.magnitude, CUTS)
    assert set(data.epochs) == {"go"}


def test_an_empty_trial_is_dropped_with_its_target(save):
    cuts = [(0, 20), (20, 20), (20, 60)]
    path = save(
        n=cell([COUNTS[a:b] for a, b in cuts]),
        hand=cell([POSITION[a:b] for a, b in cuts]),
        goal=np.array(cuts, float),
    )
    block = nd.read(path, counts="n", position="hand", targets="goal", bin_size="20ms")
    data = assert_is_the_recording(block, [20, 40])
    assert data.targets.magnitude.tolist() == [[0, 20], [20, 60]]


def test_spike_times_come_from_a_column_of_a_cell_array(save):
    rows = ["channel", "unit", "times", 3, 1, [0.1, 0.5], 3, 2, 0.25, 4, 1, np.empty(0)]
    path = save(table=cell(rows, (4, 3)))
    block = nd.read(path, spikes="table{2:end, 3}", unit_ids="table[1:, 0],table[1:, 1]")
    assert spike_times(block) == {"ch3#1": [0.1, 0.5], "ch3#2": [0.25], "ch4#1": []}


def test_each_trial_may_hold_its_own_units_of_spike_times(save):
    def trial(start):
        units = struct_array([{"ms": [start, 400.0]}, {"ms": [start + 5.0]}])
        return {"units": units, "hand": POSITION[:50]}

    path = save(trial=struct_array([trial(10), trial(30)]))
    block = nd.read(
        path, spikes="trial.units.ms", position="trial.hand", time_unit="ms", sampling_rate="100Hz"
    )
    assert spike_times(block, 1) == {"0": [0.03, 0.4], "1": [0.035]}
    assert nd.bin_block(block, "100ms").trials.tolist() == [[0, 5], [5, 10]]


def test_version_4_and_sparse_counts_are_read(tmp_path):
    for version, counts in (("4", COUNTS.astype(float)), ("7", csc_array(COUNTS.astype(float)))):
        path = write_mat(tmp_path / "file.mat", version, n=counts, hand=POSITION)
        assert_is_the_recording(nd.read(path, counts="n", position="hand", bin_size="50ms"))


def test_a_file_that_neo_wrote_needs_no_names(tmp_path):
    block = neo.Block()
    block.segments.append(neo.Segment())
    block.segments[0].spiketrains.append(neo.SpikeTrain([0.5] * pq.s, t_stop=1, name="a"))
    neo.io.NeoMatlabIO(str(tmp_path / "neo.mat")).write_block(block)
    assert spike_times(nd.read(tmp_path / "neo.mat")) == {"a": [0.5]}


def test_a_cut_file_says_so(save):
    path = save(hand=POSITION, n=COUNTS)
    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(ValueError, match=r"file\.mat cannot be read .* cut short"):
        nd.read(path, counts="n", bin_size="50ms")


def test_version_73_names_its_missing_extra(tmp_path, monkeypatch):
    pytest.importorskip("h5py")
    path = write_mat(tmp_path / "file.mat", "7.3", n=COUNTS)
    monkeypatch.setitem(sys.modules, "pymatreader", None)
    with pytest.raises(ImportError, match="'matlab' extra"):
        nd.read(path, counts="n", bin_size="50ms")


def test_a_type_code_that_would_crash_scipy_is_refused(tmp_path):
    path = write_mat(tmp_path / "file.mat", "6", n=COUNTS)
    data = bytearray(path.read_bytes())
    data[data.index(COUNTS.tobytes("F")) - 8] = 200
    path.write_bytes(data)
    with pytest.raises(ValueError, match="an element has type 200"):
        nd.read(path, counts="n", bin_size="50ms")


@pytest.mark.parametrize("version", ["6", "7"])
@settings(max_examples=100)
@given(damage=DAMAGE)
def test_damaged_bytes_give_a_block_or_a_message(tmp_path, version, damage):
    trials = [{"n": COUNTS[a : a + 4, :3], "hand": POSITION[a : a + 4], "id": "x"} for a in (0, 4)]
    path = write_mat(tmp_path / "file.mat", version, t=struct_array(trials))
    block = read_damaged(
        path, damage, counts="t.n", position="t.hand", bin_size="50ms", time_axis=0
    )
    if version == "7" and block is not None:  # Compressed data have a checksum.
        np.testing.assert_array_equal(signal(block, "counts", 1).magnitude, COUNTS[4:8, :3])


def test_pinball_matches_its_arrays(data_dir):
    path = data_dir / "pinball" / "midterm_train.mat"
    options = {"counts": "rate", "position": "kin[:, 0:2]", "bin_size": "70ms", "length_unit": "cm"}
    data, stored = nd.bin_block(nd.read(path, **options)), loadmat(path)
    np.testing.assert_array_equal(data.counts, stored["rate"])
    np.testing.assert_array_equal(data.position, stored["kin"][:, :2] * pq.cm)
    with pytest.warns(UserWarning, match="Velocity must be per second"):
        nd.read(path, velocity="kin(:, 3:4)", **options)


def test_center_out_has_its_trials_and_centred_targets(data_dir):
    path = data_dir / "center-out" / "StevensonV2.mat"
    block = nd.read(
        path,
        counts="spikes",
        times="time",
        position="handPos[0:2]",
        velocity="handVel[0:2]",
        length_unit="m",
        offset="0.0155,0.3014 m",
        trials="startBins",
        first_bin=1,
        targets="targets[0:2]",
    )
    data, stored = nd.bin_block(block), loadmat(path, squeeze_me=True)
    np.testing.assert_array_equal(data.counts, stored["spikes"].T)
    np.testing.assert_array_equal(data.velocity.magnitude, stored["handVel"][:2].T)
    np.testing.assert_array_equal(data.trials[:, 0], stored["startBins"] - 1)
    assert data.bin_size == 0.05 * pq.s
    misses = [
        np.linalg.norm(data.position.magnitude[start:stop] - target, axis=1).min()
        for (start, stop), target in zip(data.trials, data.targets.magnitude, strict=True)
    ]
    assert np.median(misses) < 0.01


def test_closed_loop_has_a_segment_a_trial(data_dir):
    block = nd.read(
        data_dir / "closed-loop" / "example_data.mat",
        counts="data.spike_counts",
        position="data.cursor_position",
        targets="data.target_position",
        bin_size="33ms",
    )
    data = nd.bin_block(block)
    assert (len(data.lengths), len(data.unit_ids)) == (165, 24)
    ends = data.position.magnitude[data.trials[:, 1] - 1]
    assert np.linalg.norm(ends - data.targets.magnitude, axis=1).max() < 0.03


def test_joystick_keeps_every_spike(data_dir):
    block = nd.read(
        data_dir / "joystick" / "expt2.mat",
        spikes="Spike_data{2:end, 3}",
        position="X_Voltage,Y_Voltage",
        times="t_joy",
    )
    data = nd.bin_block(block, "100ms")
    assert (data.counts.shape, data.counts.sum()) == ((4030, 14), 80_137)
