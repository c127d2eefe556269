import pickle

import neo
import numpy as np
import pytest
import quantities as pq

from neo_decoders.io.other_neo import files_of, read, recognises
from support.notes import refuses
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
    with refuses("signals"):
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


def test_groups_and_the_files_of_a_recording_are_kept(brainvision):
    block = read(brainvision, raw=True)
    [group], [segment] = block.groups, block.segments
    assert group.analogsignals[0] is segment.analogsignals[0]
    assert [signal.shape for signal in segment.annotations["raw_signals"]] == [(10, 2)]
    brainvision.with_suffix(".csv").write_text("a result")
    assert sorted(file.suffix for file in files_of(brainvision)) == [".eeg", ".vhdr", ".vmrk"]
    with refuses("sorting"):
        read(brainvision, sorting="pooled")


def test_a_neuralynx_recording_with_a_pause_has_a_segment_on_each_side(tmp_path):
    header = (
        "######## Neuralynx Data File Header\n-FileType NCS\n-FileVersion 3.4\n"
        "-TimeCreated 2020/01/01 00:00:00\n-TimeClosed 2020/01/01 00:01:00\n-RecordSize 1044\n"
        '-ApplicationName Cheetah "6.4.0"\n-AcquisitionSystem AcqSystem1 DigitalLynxSX\n'
        "-SamplingFrequency 1000\n-ADBitVolts 0.000001\n-AcqEntName CSC1\n-NumADChannels 1\n"
        "-ADChannel 0\n-InputRange 1000\n-InputInverted False\n-DspFilterDelay_us 0\n"
    )
    records = np.zeros(4, "<u8,<u4,<u4,<u4,(512,)<i2")
    records["f0"], records["f2"], records["f3"] = [0, 512_000, 5_000_000, 5_512_000], 1000, 512
    (tmp_path / "CSC1.ncs").write_bytes(header.encode().ljust(2**14, b"\0") + records.tobytes())
    assert [float(segment.t_start) for segment in read(tmp_path).segments] == [0, 5]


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
