import json

import numpy as np
import pytest
import quantities as pq
from hypothesis import given, settings
from hypothesis import strategies as st

import neo_decoders as nd
from neo_decoders.loading.origin import options_like
from support.blackrock import write_nev, write_nsx
from support.named_arrays import COUNTS, POSITION, RANDOM, cell, signal, write_csv, write_mat
from support.notes import warns_of

EMG = RANDOM.random((60, 4)).round(3)
MUSCLES = ("FCR", "FCU", "ECR", "ECU")
TIMES = np.arange(60) * 0.05
ANGLE = (TIMES * 9.6) % (2 * np.pi)
ANGLE[[0, 13]] = 0.0, 6.28
BINS = {"counts": "n", "bin_size": "50ms"}


@pytest.fixture
def read(tmp_path):
    def binned(options, **arrays):
        return nd.bin_block(nd.read(write_mat(tmp_path / "a.mat", n=COUNTS, **arrays), **options))

    return binned


def write_hdf5(path, **datasets):
    with pytest.importorskip("h5py").File(path, "w") as file:
        for name, (values, attributes) in datasets.items():
            file.create_dataset(name, data=values).attrs.update(attributes)
    return path


@settings(max_examples=6)
@given(seed=st.integers(0, 999), kind=st.sampled_from(["counts", "rates", "features"]))
def test_one_recording_with_a_gap_and_jitter_bins_alike_by_every_route(tmp_path, seed, kind):
    random = np.random.default_rng(seed)
    times = TIMES + (np.arange(60) >= 25) * 2.0 + random.uniform(-1e-3, 1e-3, 60)
    values = {"counts": COUNTS, "rates": COUNTS * 20.0, "features": COUNTS - 1.5}[kind]
    arrays = {"n": values, "t": times, "emg": EMG, "emg_names": MUSCLES, "emg_unit": "mV"}
    np.savez(tmp_path / "a.npz", **arrays)
    units, muscles = ",".join(f"u{n}" for n in range(7)), ",".join(f"{m} (mV)" for m in MUSCLES)
    write_csv(tmp_path / "a.csv", f"time,{units},{muscles}", np.c_[times, values, EMG])
    write_mat(tmp_path / "a.mat", **arrays | {"n": values.T, "emg_names": cell(MUSCLES)})
    notes = {"unit": "millivolts", "channel_names": MUSCLES}
    write_hdf5(tmp_path / "a.h5", n=(values, {}), t=(times, {}), emg=(EMG, notes))
    named = {kind: "n", "times": "t", "behaviour": "emg"}
    routes = dict.fromkeys(("a.npz", "a.mat", "a.h5"), named)
    routes["a.csv"] = {kind: "u0..u6", "behaviour": {"emg": "FCR..ECU"}}
    for name, options in routes.items():
        data = nd.bin_block(nd.read(tmp_path / name, **options))
        assert (data.kind, float(data.bin_size), list(data.lengths)) == (kind, 0.05, [25, 35])
        assert data.variables["emg"][1:3] == ("mV", MUSCLES)
        np.testing.assert_allclose(data.counts, values)
        np.testing.assert_allclose(data.behaviour["emg"].magnitude, EMG)


@pytest.mark.parametrize("per_burst", [2.56, 4.5, 9])
def test_bins_stamped_in_bursts_keep_their_width_and_their_gap(tmp_path, per_burst):
    rows = np.r_[0:900, 1350:2000]
    stamps = np.ceil((rows + 1) / per_burst) * per_burst / 100
    stamps += 1e-5 * (rows % per_burst) * (per_burst == 9)
    np.savez(tmp_path / "a.npz", counts=np.ones((len(rows), 2)), times=stamps)
    data = nd.bin_block(nd.read(tmp_path / "a.npz"))
    assert float(data.bin_size) == 0.01 and list(data.lengths) == [900, 650]


def test_two_samples_that_changed_places_do_not_restart_the_clock(read):
    order = np.r_[0:20, 21, 20, 22:60]
    data = read(BINS | {"position": "p", "behaviour_times": "t"}, p=POSITION[order], t=TIMES[order])
    assert np.allclose(data.position.magnitude, POSITION)


def test_a_table_with_every_row_twice_is_not_taken_for_bursts(tmp_path):
    np.savez(tmp_path / "a.npz", counts=COUNTS.repeat(2, axis=0), times=TIMES.repeat(2))
    with pytest.raises(ValueError, match="Remove the repeated row"):
        nd.read(tmp_path / "a.npz")


@pytest.mark.parametrize(
    ("options", "channels"),
    [
        ({"behaviour": "emg=d.emgdatabin"}, MUSCLES),
        ({"behaviour": "emg=d.emgdatabin(:, [4 2])"}, ("ECU", "FCU")),
        ({"behaviour": "emg=d.emgdatabin", "channel_names": "emg=other"}, tuple("abcd")),
        ({"behaviour": "emg=d.emgdatabin", "channel_names": {"emg": [*"wxyz"]}}, tuple("wxyz")),
        ({"behaviour": "emg=d.emgdatabin", "channel_names": "w,x,y,z"}, tuple("wxyz")),
        ({"behaviour": "emg=d.grip"}, ("emg_0", "emg_1", "emg_2", "emg_3")),
    ],
)
def test_channels_are_named_by_the_file_or_by_the_user(read, options, channels):
    fields = {"emgdatabin": EMG, "emgguide": np.array(MUSCLES), "grip": EMG}
    assert read(BINS | options, d=fields, other=cell("abcd")).variables["emg"].channels == channels


def test_each_variable_may_have_its_own_clock_and_keeps_its_place(read):
    uneven = np.sort(RANDOM.uniform(0, 3, 400))
    options = {
        "behaviour": "slow=ramp,emg=fast,force=grip",
        "sampling_rate": "emg=100Hz",
        "behaviour_times": {"slow": "t"},
    }
    data = read(BINS | options, fast=EMG.repeat(5, axis=0), grip=POSITION, ramp=uneven, t=uneven)
    first = round(float(data.starts[0]) / 0.05)
    assert list(data.behaviour) == ["slow", "emg", "force"]
    np.testing.assert_allclose(data.behaviour["emg"].magnitude, EMG[first:][: len(data)])


@pytest.mark.parametrize(("scale", "unit"), [(1, "rad"), (180 / np.pi, "deg")])
def test_bare_numbers_that_go_round_are_an_angle(read, scale, unit):
    options = BINS | {"behaviour": "a"}
    variable = read(options, a=ANGLE * scale).variables["a"]
    assert variable.unit == unit and variable.circular
    assert not read(options | {"circular": "a=no"}, a=ANGLE * scale).variables["a"].circular
    with warns_of("angle_unit") as warned:
        read(BINS | {"position": "a"}, a=ANGLE * scale)
    assert unit in warned[0].message


def test_noise_in_the_range_of_an_angle_is_not_one(read):
    noise = np.r_[0, 6.28, RANDOM.uniform(0, 6.28, 58)]
    assert not read(BINS | {"behaviour": "a"}, a=noise).variables["a"].circular


def test_rates_are_brought_to_spikes_a_second(read):
    data = read({"rates": "n", "bin_size": "50ms", "unit_of": "rates=kHz"})
    assert data.kind == "rates" and np.allclose(data.counts, COUNTS * 1000.0)


def test_analog_inputs_become_behaviour_by_a_pattern_and_a_scale(tmp_path):
    write_nsx(tmp_path / "a.ns2", np.full((1000, 2), 500))
    nev = write_nev(tmp_path / "a.nev", {(1, 1): [0.1, 0.5, 0.9]})
    data = nd.bin_block(nd.read(nev, behaviour={"force": "ainp*"}, unit_of={"force": "20 N/V"}))
    assert data.variables["force"][1:3] == ("N", ("ainp1", "ainp2"))
    assert np.allclose(data.behaviour["force"].magnitude, 10)


def test_behaviour_may_be_shared_between_the_first_file_and_the_second(read, tmp_path):
    second = write_csv(tmp_path / "b.csv", "time,grip_N", np.c_[TIMES, EMG[:, 0]])
    options = {"position": "hand", "behaviour": "force=grip", "behaviour_file": second}
    data = read(BINS | options, hand=POSITION)
    assert np.allclose(data.position.magnitude, POSITION)
    assert np.allclose(data.behaviour["force"].rescale("N").magnitude, EMG[:, :1])


def test_a_fill_value_in_hdf5_is_missing_and_not_a_count(tmp_path):
    counts = np.where(np.arange(60)[:, None] == 5, -1, COUNTS.astype(int))
    path = write_hdf5(tmp_path / "a.h5", **{"day/counts": (counts, {"_FillValue": -1})})
    values = signal(nd.read(path, counts="/day/counts", bin_size="50ms"), "counts").magnitude
    assert np.isnan(values[5]).all() and np.array_equal(values[6:], COUNTS[6:])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"behaviour": "e,g"}, "needs a name"),
        ({"behaviour": "a=e,a=g"}, "Two variables are named 'a'"),
        ({"behaviour": "counts=e"}, "cannot name a variable"),
        ({"behaviour": "position=g", "position": "g"}, "Name it once"),
        ({"behaviour": "emg=e", "unit_of": "emgs=mV"}, "Did you mean 'emg'"),
        ({"behaviour": "emg=e,force=g", "unit_of": "mV"}, "which variable"),
        ({"behaviour": "emg=e", "channel_names": "emg=a,b"}, "emg has 4 channels"),
        ({"behaviour": "emg=e", "circular": "emg"}, "unit_of='emg=rad'"),
        ({"behaviour": "force=g", "unit_of": "force=N"}, "unit_of='force=2N/V'"),
        ({"rates": "n"}, "Both counts= and rates="),
        ({"threshold": "3"}, "no use without voltage="),
    ],
)
def test_a_mistake_about_behaviour_names_its_fix(read, options, message):
    with pytest.raises(ValueError, match=message):
        read(BINS | options, e=EMG, g=POSITION, g_unit="V")


def test_the_record_of_a_read_is_json_and_reads_the_file_again(read):
    options = {"behaviour": {"emg": ["e"]}, "unit_of": {"emg": pq.mV}, "bin_size": 50 * pq.ms}
    first = read(BINS | options, e=EMG)
    record = json.loads(json.dumps(first.origin["read"]))
    again = read(record["options"], e=EMG)
    assert record["format"] == "matlab" and again.variables == first.variables


def test_given_options_displace_the_remembered_ones_that_they_contradict():
    record = {"options": {"rates": "r", "behaviour": "a=x,b=y", "unit_of": "a=N,b=mV,rates=kHz"}}
    given = {"spikes": "s", "behaviour": "a=z"}
    assert options_like(record, given) == given | {"unit_of": {"a": "N"}}
