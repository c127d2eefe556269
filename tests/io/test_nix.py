import sys

import neo
import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_array_equal

import neo_decoders as nd
from neo_decoders.data.binning import bin_block
from neo_decoders.data.conventions import make_trials
from neo_decoders.io.nix import READER

nixio = pytest.importorskip("nixio")


def recording(name, n_trials=2):
    segment, block = neo.Segment(), neo.Block(name=name)
    for channel in (3, 1):
        times = np.arange(0.01, 2, 0.1 * channel) * pq.s
        train = neo.SpikeTrain(times, t_stop=2 * pq.s, channel_id=channel, unit_id=1)
        segment.spiketrains.append(train)
    path = np.arange(400.0).reshape(200, 2) * pq.cm
    segment.analogsignals.append(neo.AnalogSignal(path, sampling_rate=100 * pq.Hz, name="position"))
    starts = np.arange(float(n_trials)) * pq.s
    segment.epochs.append(make_trials(starts, starts + 1 * pq.s, path[1 : n_trials + 1]))
    block.segments.append(segment)
    return block


def write(path, *blocks):
    with neo.io.NixIO(str(path), mode="ow") as target:
        target.write_all_blocks(blocks)
    return path


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return write(tmp_path_factory.mktemp("nix") / "session.h5", recording("day 1"))


@pytest.mark.parametrize("n_trials", [1, 2])
def test_a_block_bins_as_it_did_before_it_was_written(tmp_path, n_trials):
    path = write(tmp_path / "a.nix", recording("day 1", n_trials))
    found, expected = bin_block(READER.read(path)), bin_block(recording("day 1", n_trials))
    for part in ("counts", "unit_ids", "position", "trials", "targets"):
        assert_array_equal(getattr(found, part), getattr(expected, part), err_msg=part)
    assert found.targets.units == pq.cm


def test_a_file_is_recognised_by_content_and_never_touched(stored):
    before = stored.read_bytes(), stored.stat().st_mtime_ns
    assert READER.recognises(stored)
    READER.read(stored)
    assert (stored.read_bytes(), stored.stat().st_mtime_ns) == before


def test_one_of_several_blocks_has_to_be_chosen(tmp_path):
    path = write(tmp_path / "two.nix", neo.Block(name="day 1"), neo.Block(name="day 2"))
    for options in ({}, {"block": 2}):
        with pytest.raises(ValueError, match=r"0 \(day 1\), 1 \(day 2\)"):
            READER.read(path, **options)
    assert {READER.read(path, block=block).name for block in (1, "1", "day 2")} == {"day 2"}


def test_a_file_that_neo_did_not_write_is_not_read_as_empty(tmp_path):
    with nixio.File.open(str(tmp_path / "own.nix"), nixio.FileMode.Overwrite) as file:
        file.create_block("rig", "lab.session").create_data_array("v", "trace", data=[1.0, 2.0])
    with pytest.raises(ValueError, match=r"Neo did not write.*rig \(type lab.session\)"):
        READER.read(tmp_path / "own.nix")


@pytest.mark.parametrize(("keep", "message"), [(0, "empty"), (4, "not in HDF5"), (9000, "cut")])
def test_a_cut_file_gets_one_message(stored, tmp_path, keep, message):
    path = tmp_path / "cut.nix"
    path.write_bytes(stored.read_bytes()[:keep])
    assert READER.recognises(path)
    with pytest.raises(ValueError, match=message):
        READER.read(path)


def test_another_kind_of_hdf5_file_is_refused(tmp_path):
    pytest.importorskip("h5py").File(tmp_path / "other.nix", "w").close()
    with pytest.raises(ValueError, match="HDF5 file, but not NIX"):
        READER.read(tmp_path / "other.nix")


def test_a_missing_extra_is_named(stored, monkeypatch):
    monkeypatch.setitem(sys.modules, "nixio", None)
    with pytest.raises(ImportError, match="'nix' extra"):
        READER.read(stored)


def test_named_behaviour_and_rates_survive_and_the_reading_is_recorded_afresh(tmp_path):
    data = nd.Binned.from_arrays(
        np.arange(40.0).reshape(20, 2) * pq.Hz,
        bin_size="50 ms",
        behaviour={"force": np.ones((20, 2)) * pq.N, "heading": np.arange(0, 360, 18.0) * pq.deg},
        channel_names={"force": ["grip", "lift"]},
        circular={"heading": True},
    )
    block = data.to_neo()
    block.annotations["origin"] = {"read": {"format": "matlab"}}
    found = bin_block(nd.read(write(tmp_path / "a.nix", block)))
    assert (found.variables, found.features) == (data.variables, data.features)
    assert found.origin["read"]["format"] == "nix"


def test_unobserved_time_survives_the_way_from_nwb_if_it_is_written_flat(tmp_path):
    pytest.importorskip("pynwb")
    from support.nwb import new_file

    content = new_file()
    content.add_unit(spike_times=[0.05, 0.35], obs_intervals=[[0.0, 0.1], [0.3, 0.4]])
    content.add_unit(spike_times=[1.55], obs_intervals=[[1.5, 1.6]])
    block = nd.read(content)
    expected = bin_block(block, "100 ms").counts
    assert np.isnan(expected).sum(axis=0).tolist() == [3, 4]
    for train in block.filter(objects=neo.SpikeTrain):
        train.annotations["obs_intervals"] = train.annotations["obs_intervals"].ravel()
    found = nd.read(write(tmp_path / "a.nix", block))
    assert_array_equal(bin_block(found, "100 ms").counts, expected)
