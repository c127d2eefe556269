import pickle

import neo
import numpy as np
import pytest
import quantities as pq

from neo_decoders.io.other_neo import read, recognises
from support.vendor import channel, events, spikes


@pytest.fixture
def brainvision(tmp_path):
    np.arange(20, dtype="<f4").tofile(tmp_path / "a.eeg")
    (tmp_path / "a.vmrk").write_text("[Marker Infos]\nMk1=Stimulus,17,3,1,0\n")
    (tmp_path / "a.vhdr").write_text(
        "[Common Infos]\nDataFile=a.eeg\nMarkerFile=a.vmrk\nDataFormat=BINARY\n"
        "DataOrientation=MULTIPLEXED\nNumberOfChannels=2\nSamplingInterval=1000\n"
        "[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\nCh1=x,,1,uV\nCh2=y,,1,uV\n"
    )
    return tmp_path / "a.vhdr"


def test_channels_are_listed_and_chosen_by_name(brainvision):
    block = read(brainvision, signals=["y"])
    assert recognises(brainvision)
    assert (block.annotations["channels"], block.annotations["channel_rates"]) == (
        ["x", "y"],
        [1000, 1000],
    )
    assert block.segments[0].analogsignals[0].shape == (10, 1)
    assert channel(block.segments[0], "y")[1].tolist() == list(range(1, 20, 2))
    assert events(block.segments[0])["Stimulus"].array_annotations["codes"].tolist() == [17]
    with pytest.raises(ValueError, match="Choose from: x, y"):
        read(brainvision, signals=["z"])


def test_a_reader_that_cannot_be_lazy_works_too(tmp_path):
    block, segment = neo.Block(), neo.Segment()
    segment.add(neo.SpikeTrain([0.5] * pq.s, t_stop=1, name="cell"))
    segment.add(neo.AnalogSignal(np.eye(3), units="mV", sampling_rate=3 * pq.Hz, name="hand"))
    block.add(segment)
    neo.io.NeoMatlabIO(str(tmp_path / "a.mat")).write_block(block)
    [found] = read(tmp_path / "a.mat", signals=["hand.1"]).segments
    assert spikes(found) == {"cell": [0.5]}
    assert channel(found, "hand.1")[1].tolist() == [0, 1, 0]


def test_a_phy_folder_is_read_without_its_noise(tmp_path):
    np.save(tmp_path / "spike_times.npy", np.array([[100], [200], [300]]))
    for name in "spike_templates", "spike_clusters":
        np.save(tmp_path / f"{name}.npy", np.array([[0], [1], [0]]))
    (tmp_path / "params.py").write_text("sample_rate = 1000.\n")
    (tmp_path / "cluster_group.tsv").write_text("cluster_id\tgroup\n0\tgood\n1\tnoise\n")
    assert recognises(tmp_path)
    assert list(spikes(read(tmp_path).segments[0]).values()) == [[0.1, 0.3]]
    assert len(read(tmp_path, sorting="with-noise").segments[0].spiketrains) == 2
    with pytest.raises(ValueError, match="sorting='pooled' needs"):
        read(tmp_path, sorting="pooled")


def test_the_real_error_is_shown(brainvision):
    brainvision.with_suffix(".eeg").unlink()
    with pytest.raises(
        ValueError, match=r"BrainVisionIO raised FileNotFoundError.*a\.eeg"
    ) as caught:
        read(brainvision)
    assert isinstance(caught.value.__cause__, FileNotFoundError)


def test_a_pickle_is_never_opened(tmp_path):
    (path := tmp_path / "a.PKL").write_bytes(pickle.dumps(neo.Block()))
    with pytest.raises(ValueError, match="is a pickle"):
        read(path)
    assert not recognises(tmp_path)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.nev", b"######## Neuralynx Data File Header", "Neuralynx event file"),
        ("a.NEV", b"<html>", "not a Blackrock or Ripple file: it begins with b'<html>'"),
        ("a.plx", b"", "is empty"),
        ("a.pl2", b"anything", "PlexUtil"),
        ("a.raw", bytes(range(256)), "RawMCSIO raised"),
        ("a.fake", b"anything", "no reader for this kind of file"),
    ],
)
def test_nothing_is_guessed(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=message):
        read(tmp_path / name)
