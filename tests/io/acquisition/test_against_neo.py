"""What Neo's own readers give is in our Blocks too."""

import neo
import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal

import neo_decoders as nd
from neo_decoders.data.assembly.signals import spike_train
from neo_decoders.data.conventions import train_ids
from neo_decoders.io.blackrock import read as read_blackrock
from neo_decoders.io.plexon import read as read_plexon
from support import blackrock, plexon


def by_id(block):
    """The trains of each unit, over all Segments."""
    found = {}
    for segment in block.segments:
        for name, train in zip(train_ids(segment.spiketrains), segment.spiketrains, strict=True):
            found.setdefault(name, []).append(train)
    return found


def assert_same_trains(ours, neos, skipped=()):
    ours, neos = by_id(ours), by_id(neos)
    assert ours.keys() == neos.keys()
    for name, [theirs] in neos.items():
        order = np.argsort(theirs.magnitude, kind="stable")
        assert_allclose(np.concatenate([t.magnitude for t in ours[name]]), theirs.magnitude[order])
        shapes = np.concatenate([train.waveforms.magnitude for train in ours[name]])
        assert_allclose(shapes, theirs.waveforms.magnitude[order], rtol=1e-5)
        assert ours[name][0].sampling_rate == theirs.sampling_rate
        for key in theirs.annotations.keys() - skipped:
            assert ours[name][0].annotations[key] == theirs.annotations[key], key


def assert_same_channels(ours, neos):
    [signal], [theirs] = ours.segments[0].analogsignals, neos.segments[0].analogsignals
    assert signal.sampling_rate == theirs.sampling_rate
    assert signal.annotations == theirs.annotations
    assert signal.array_annotations.keys() == theirs.array_annotations.keys()
    for key, values in theirs.array_annotations.items():
        assert_array_equal(signal.array_annotations[key], values, err_msg=key)
    [group] = ours.groups
    assert group.analogsignals[0] is signal
    assert group.annotations["stream_id"] == neos.groups[0].annotations["stream_id"]


@pytest.mark.filterwarnings("ignore")
def test_a_real_blackrock_pair(data_dir):
    nev, nsx = data_dir / "vendor/l101210-001-02.nev", data_dir / "vendor/l101210-001.ns2"
    neos = neo.io.BlackrockIO(str(nsx), nev_override=str(nev)).read_block(load_waveforms=True)
    ours = nd.read(nev, sorting="with-noise", waveforms=True)
    assert_same_trains(ours, neos, {"unit_classification"})
    assert_same_channels(ours, neos)
    mine, theirs = (block.segments[0].spiketrains[0] for block in (ours, neos))
    assert (mine.waveforms.units, mine.left_sweep) == (pq.uV, theirs.left_sweep)
    assert ours.groups[0].name == neos.groups[0].name


def test_the_filters_of_a_real_nsx(data_dir):
    path = data_dir / "vendor/test_NEURALCD_raw.ns3"
    assert_same_channels(nd.read(path), neo.io.BlackrockIO(str(path)).read_block())


@pytest.mark.parametrize("name", ["16sp_lfp_with_2coords.plx", "opx141spkOnly004.plx"])
def test_real_plexon_files(data_dir, name):
    path = data_dir / "vendor" / name
    ours = nd.read(path, waveforms=True)
    neos = neo.io.PlexonIO(str(path)).read_block(load_waveforms=True)
    assert_same_trains(ours, neos)
    first = ours.segments[0].spiketrains[0]
    assert (first.annotations["channel_name"], first.waveforms.units) == ("SPK01", pq.mV)
    if neos.groups:
        assert_same_channels(ours, neos)


def test_the_waveform_variable_of_a_real_nex(data_dir):
    path = data_dir / "vendor/File_neuroexplorer_2.nex"
    ours = nd.read(path, waveforms=True, signals=[]).segments[0].spiketrains
    neos = neo.io.NeuroExplorerIO(str(path)).read_block(lazy=True).segments[0].spiketrains
    assert [(t.name, t.annotations["id"]) for t in ours] == [
        (t.name, t.annotations["id"]) for t in neos
    ]
    theirs = neos[-1].load(load_waveforms=True)
    assert_allclose(ours[-1].waveforms.magnitude, theirs.waveforms.magnitude, rtol=1e-5)
    assert ours[-1].sampling_rate == theirs.sampling_rate


@pytest.mark.parametrize("spec", ["2.1", "2.3", "3.0"])
def test_waveforms_follow_their_spikes_when_pooled_and_put_in_order(tmp_path, spec):
    packets = [(300, 1, 2, 12, 8), (150, 0, 1, 99), (290, 1, 1, 4, 2**16 - 4), (600, 1, 0, 20)]
    path = blackrock.write_packets(tmp_path / "a.nev", packets, spec=spec)
    [segment] = nd.read(path, sorting="pooled", waveforms=True).segments
    assert segment.spiketrains[0].waveforms[:, 0, :2].magnitude.tolist() == [
        [1, -1],
        [3, 2],
        [5, 0],
    ]
    assert segment.events[0].labels.tolist() == ["99"]
    assert nd.read(path).segments[0].spiketrains[0].waveforms is None


def test_a_neuron_gets_the_waveforms_of_its_own_variable(tmp_path):
    variables = [plexon.neuron("sig1a", [40, 80]), plexon.waveforms("sig1a_wf", [40, 80])]
    path = plexon.write_nex(tmp_path / "a.nex", variables)
    [train] = nd.read(path, waveforms=True).segments[0].spiketrains
    assert (train.name, train.waveforms.shape) == ("sig1a", (2, 1, 4))


def test_a_decoder_fitted_on_the_names_of_neos_trains_still_finds_its_units(tmp_path):
    """Version 0.1 knew a train from ``PlexonIO`` by its channel's name, where those differed."""
    rng = np.random.default_rng(0)
    blocks = [plexon.spike(tick, rng.integers(1, 3)) for tick in range(0, 400_000, 500)]
    path = plexon.write_plx(tmp_path / "a.plx", blocks)
    named = path.read_bytes().replace(b"junk\xff", bytes(5))
    path.write_bytes(named.replace(b"sig\0", b"SPK1", 1).replace(b"sig\0", b"SPK2", 1))
    ours, neos = nd.read(path), neo.io.PlexonIO(str(path)).read_block()
    data = nd.bin_block(neos)
    assert data.unit_ids == nd.bin_block(ours).unit_ids == ("ch1#0", "ch2#0")
    options = {"bin_size": "50 ms", "position": rng.normal(size=(len(data), 1)).cumsum(axis=0)}
    before = nd.Binned.from_arrays(data.counts[:, ::-1], unit_ids=["SPK2", "SPK1"], **options)
    decoder = nd.get_decoder("kalman").fit(before)
    assert_allclose(*(decoder.decode(each).position.magnitude for each in (neos, before)))


@pytest.mark.parametrize("ptp", [False, True])
def test_raw_voltage_comes_in_chunks_for_each_segment_and_none_is_loaded(tmp_path, ptp):
    values = np.arange(2000).reshape(1000, 2)
    path = blackrock.write_nsx(tmp_path / "a.ns2", [(0, values), (3, -values)], ptp=ptp)
    _, segment = read_blackrock(path, signals=[], raw=True).segments
    [raw] = segment.annotations["raw_signals"]
    chunks, times = zip(*raw.chunks(300), strict=True)
    assert (raw.t_start, raw.n_samples, raw.rate, segment.size["analogsignals"]) == (
        3,
        1000,
        1e3,
        0,
    )
    assert list(map(len, chunks)) == [300, 300, 300, 100]
    assert_array_equal(np.concatenate(chunks), -values)
    assert times[1] is None if not ptp else times[1][0] == pytest.approx(3.3)


def test_raw_fragments_come_with_their_true_times(tmp_path):
    path = plexon.write_plx(
        tmp_path / "a.plx", [plexon.analog(0, 0, [1, 2, 3]), plexon.analog(4000, 0, [4, 5])]
    )
    [raw] = read_plexon(path, raw=True).segments[0].annotations["raw_signals"]
    values, times = map(np.concatenate, zip(*raw.chunks(2), strict=True))
    assert values.ravel().tolist() == [1, 2, 3, 4, 5]
    assert_allclose(times, [0, 0.001, 0.002, 0.1, 0.101])


def test_a_readers_train_is_what_neos_constructor_makes():
    times = np.array([0.25, 0.5])
    ours = spike_train(times, (0, 1), "a", {"id": "1"})
    neos = neo.SpikeTrain(times, units="s", t_start=0.0, t_stop=1.0, name="a", id="1")
    assert repr(sorted(vars(ours).items())) == repr(sorted(vars(neos).items()))
    assert np.array_equal(ours.time_slice(0.3 * pq.s, 1 * pq.s).magnitude, [0.5])
