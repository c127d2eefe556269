"""Units, events, channels and sibling files of Blackrock recordings."""

import neo
import numpy as np
import pytest
import quantities as pq

from neo_decoders.data.conventions import train_ids
from neo_decoders.io.acquisition import binary, selection
from neo_decoders.io.blackrock import read, recognises
from neo_decoders.notes import collect
from support.blackrock import comment_packet, write_nev, write_nsx, write_packets
from support.notes import warns_of
from support.vendor import channel, events, spike_counts, spikes

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RAMP = np.column_stack([np.arange(1000), -np.arange(1000)])
SPIKES = {(1, 0): [0.1, 0.5], (1, 1): [0.2], (1, 255): [0.3], (2, 0): [0.4]}


@pytest.fixture
def nev(tmp_path):
    write_nsx(tmp_path / "a.ns2", RAMP)
    return write_nev(tmp_path / "a.nev", SPIKES, words=[(0.05, 17), (0.6, 65_535)])


@pytest.mark.parametrize("spec", ["2.2", "2.3", "3.0"])
def test_an_ordinary_recording_reads_as_neo_reads_it(tmp_path, monkeypatch, spec):
    monkeypatch.setattr(binary, "CHUNK_BYTES", 1000)
    random = np.random.default_rng(0)
    trains = {(ch, unit): np.sort(random.random(40)) * 0.99 for ch in (1, 96) for unit in (0, 2)}
    write_nsx(tmp_path / "a.ns2", random.normal(0, 900, (1000, 2)), spec=spec, step=0.25)
    path = write_nev(tmp_path / "a.nev", trains, words=[(0.5, 300)], spec=spec)
    [ours], [neos] = read(path).segments, neo.io.BlackrockIO(str(path)).read_block().segments
    assert spikes(ours) == spikes(neos)
    assert list(ours.events[0].labels) == list(neos.events[0].labels) == ["300"]
    np.testing.assert_array_equal(ours.analogsignals[0], neos.analogsignals[0])
    np.testing.assert_array_equal(ours.analogsignals[0].times, neos.analogsignals[0].times)


@pytest.mark.parametrize(
    ("sorting", "expected"),
    [
        ("all", {"ch1#0": [0.1, 0.5], "ch1#1": [0.2], "ch2#0": [0.4]}),
        ("sorted", {"ch1#1": [0.2]}),
        ("pooled", {"ch1#0": [0.1, 0.2, 0.5], "ch2#0": [0.4]}),
        ("with-noise", {"ch1#0": [0.1, 0.5], "ch1#1": [0.2], "ch1#255": [0.3], "ch2#0": [0.4]}),
    ],
)
def test_sorting_chooses_the_units(nev, sorting, expected):
    [segment] = read(nev, sorting=sorting).segments
    assert spikes(segment) == expected
    assert train_ids(segment.spiketrains) == tuple(expected)


def test_a_sorting_that_leaves_nothing_or_is_unknown_says_so(tmp_path):
    path = write_nev(tmp_path / "a.nev", {(1, 0): [0.1]})
    with warns_of("no_units"):
        read(path, sorting="sorted")
    with pytest.raises(ValueError, match="Did you mean 'pooled'"):
        read(path, sorting="pool")


@pytest.mark.parametrize("spec", ["2.0", "2.1", "2.2", "2.3", "3.0"])
def test_high_channels_keep_their_spikes(tmp_path, spec):
    path = write_nev(
        tmp_path / "a.nev", {(1, 0): [0.1], (257, 0): [0.2], (4000, 1): [0.3]}, spec=spec
    )
    assert spikes(read(path).segments[0]) == {"ch1#0": [0.1], "ch257#0": [0.2], "ch4000#1": [0.3]}


def test_words_serial_bytes_and_comments_are_events(tmp_path):
    packets = [(30, 0, 1, 65_535), (60, 0, 129, 65), (90, 1, 0), comment_packet(70, "go é")]
    packets += [comment_packet(95, "→", "utf-16-le"), (99, 0xFFFE, 0)]
    found = events(read(write_packets(tmp_path / "a.nev", packets)).segments[0])
    assert found["digital_input_port"].array_annotations["codes"].tolist() == [65_535]
    assert found["digital_input_port"].times == 0.001 * pq.s
    assert found["serial_input_port"].labels.tolist() == ["65"]
    assert found["comments"].labels.tolist() == ["go é", "→"]


def test_ripple_stimulation_is_no_spike_and_its_sma_lines_are_events(tmp_path):
    packets = [(30, 0, 4, 0, 0, 32_767), (60, 5121, 0), (90, 512, 0)]
    path = write_packets(tmp_path / "a.nev", packets, spec="2.2", application="Trellis[1.13]")
    block = read(path)
    assert spikes(block.segments[0]) == {"ch512#0": [0.003]}
    assert events(block.segments[0])["sma_input_2"].labels.tolist() == ["32767"]
    assert block.annotations["channels"] == []


def test_packets_of_no_electrode_are_counted_in_a_warning(tmp_path):
    with warns_of("unknown_packets"):
        read(write_packets(tmp_path / "a.nev", [(30, 1, 0), (60, 20_000, 0)]))


def test_continuation_packets_and_blank_padding_are_no_spikes(tmp_path):
    packets = [(60_000, 1, 0), (2**32 - 1, 7, 3), (90_000, 1, 0), (0, 0, 0), (0, 0, 0)]
    [segment] = read(write_packets(tmp_path / "a.nev", packets)).segments
    assert spikes(segment) == {"ch1#0": [2.0, 3.0]}
    assert not segment.events


def test_a_bionic_nev_gives_the_voltages_in_its_packets_as_channels(tmp_path):
    packets = [(300 * step, 0, 64, 0, step, -step % 2**16) for step in range(1, 5)]
    block = read(write_packets(tmp_path / "a.nev", [*packets, (1300, 9, 2)], spec="2.0"))
    times, values = channel(block.segments[0], "analog2")
    assert (times.tolist(), values.tolist()) == ([0.01, 0.02, 0.03, 0.04], [-1, -2, -3, -4])
    assert block.annotations["channel_rates"] == pytest.approx([100] * 5)
    assert spike_counts(block) == [1]


def test_version_1_is_read_with_a_warning_only_if_its_sizes_add_up(tmp_path):
    path = write_nev(tmp_path / "a.nev", {(1, 1): [0.1]}, spec="1.1")
    with warns_of("file_version"):
        assert spike_counts(read(path)) == [1]
    path.write_bytes(path.read_bytes()[:10] + bytes(range(256)) * 2)
    with pytest.raises(ValueError, match=r"NEV 1\.1; versions 2\.0 to 3\.0"):
        read(path)


def test_only_the_channels_asked_for_are_loaded_and_all_are_listed(nev):
    write_nsx(nev.with_suffix(".ns6"), np.ones((30_000, 2)), names=["ainp1", "e1"], rate=30_000)
    block = read(nev, signals=["ainp2"])
    assert block.annotations["channels"] == ["ainp1", "ainp2", "ainp1@ns6", "e1"]
    assert block.annotations["channel_rates"] == [1000, 1000, 30_000, 30_000]
    [signal] = block.segments[0].analogsignals
    np.testing.assert_array_equal(signal.rescale("mV").magnitude, RAMP[:, 1:])
    assert len(channel(read(nev, signals=["ainp1@ns6"]).segments[0], "ainp1@ns6")[0]) == 30_000
    assert not read(nev, signals=[]).segments[0].analogsignals


def test_by_default_only_cheap_signals_are_loaded(nev, monkeypatch):
    monkeypatch.setattr(selection, "DEFAULT_SIGNAL_BYTES", 100_000)
    write_nsx(nev.with_suffix(".ns6"), np.ones((30_000, 1)), names=["e1"], rate=30_000)
    assert [signal.name for signal in read(nev).segments[0].analogsignals] == ["ns2"]


def test_a_wrong_channel_name_lists_what_there_is(nev):
    with pytest.raises(ValueError, match=r"'ainp3'.*Choose from: ainp1, ainp2"):
        read(nev, signals=["ainp3"])


def test_channels_of_one_file_keep_their_own_units(tmp_path):
    path = write_nsx(tmp_path / "a.ns2", RAMP, names=["e1", "ainp1"], units=["µV", "mV"])
    signals = read(path).segments[0].analogsignals
    assert [(each.name, each.units) for each in signals] == [("e1", pq.uV), ("ainp1", pq.mV)]


def test_ripple_files_of_floats_are_read(tmp_path):
    write_nsx(tmp_path / "a.nf3", RAMP / 8, floats=True, rate=2000, spec="2.2")
    [segment] = read(write_nev(tmp_path / "a.nev", SPIKES)).segments
    np.testing.assert_array_equal(channel(segment, "ainp1")[1], RAMP[:, 0] / 8)


def test_spec_2_1_takes_its_scale_from_the_nev_or_says_that_it_has_none(tmp_path):
    path = write_nsx(tmp_path / "a.ns2", RAMP, spec="2.1")
    with warns_of("channel_scale"):
        assert read(path).segments[0].analogsignals[0].units == pq.dimensionless
    write_nev(tmp_path / "a.nev", SPIKES, spec="2.1", nanovolts={129: 1000, 130: 21_516})
    [signal] = read(path).segments[0].analogsignals
    np.testing.assert_allclose(signal.rescale("uV").magnitude, RAMP * [1, 152.592547], rtol=1e-6)


def test_files_of_different_specs_are_joined(tmp_path):
    write_nsx(tmp_path / "a.ns2", RAMP, spec="2.2")
    block = read(write_nev(tmp_path / "a.nev", SPIKES, spec="3.0"))
    assert (spike_counts(block), block.segments[0].analogsignals[0].shape) == ([4], (1000, 2))


@pytest.mark.parametrize(
    ("nev_name", "nsx_name"),
    [
        ("A.NEV", "A.NS2"),
        ("a.NEV", "A.ns2"),
        ("a-001-02.nev", "a-001.ns2"),
        ("a-01_sorted.nev", "a.ns2"),
        ("day.1 [x].nev", "day.1 [x].ns2"),
    ],
)
def test_siblings_are_found_from_either_file(tmp_path, nev_name, nsx_name):
    folder = tmp_path / "old.nev files"
    folder.mkdir()
    for path in write_nev(folder / nev_name, SPIKES), write_nsx(folder / nsx_name, RAMP):
        block = read(path)
        assert (spike_counts(block), block.annotations["channels"]) == ([4], ["ainp1", "ainp2"])


def test_another_recording_is_not_taken_for_a_sibling(nev):
    assert read(write_nev(nev.with_name("a-002.nev"), SPIKES)).annotations["channels"] == []
    later = write_nev(nev.with_name("a-02.nev"), SPIKES, date=(2020, 1, 3, 1, 5, 0, 0, 0))
    with warns_of("unjoined_file"):
        assert read(later).annotations["channels"] == []


def test_an_nsx_does_not_guess_between_sorted_copies(nev):
    write_nev(nev.rename(nev.with_name("a-01.nev")).with_name("a-02.nev"), SPIKES)
    with warns_of("unjoined_file"):
        assert spike_counts(read(nev.with_suffix(".ns2"))) == [0]


def test_a_broken_sibling_costs_no_spikes_and_explains_its_missing_channels(nev):
    nev.with_suffix(".ns2").write_bytes(b"")
    with warns_of("unjoined_file"):
        assert spike_counts(read(nev)) == [4]
    with pytest.raises(ValueError, match=r"'ainp1'.*a\.ns2 is empty"):
        read(nev, signals=["ainp1"])


def test_files_are_known_by_their_first_bytes(nev, tmp_path):
    renamed = nev.rename(tmp_path / "a.dat")
    assert spike_counts(read(renamed)) == [4]
    nev.write_bytes(b"######## Neuralynx Data File Header")
    paths = [renamed, nev, tmp_path, tmp_path / "absent.nev"]
    assert list(map(recognises, paths)) == [True, False, False, False]


def test_a_nev_without_packets_is_one_empty_segment(tmp_path):
    assert spike_counts(read(write_packets(tmp_path / "a.nev", []))) == [0]


def test_what_is_left_out_or_widened_is_noted(tmp_path, monkeypatch):
    monkeypatch.setattr(selection, "DEFAULT_SIGNAL_BYTES", 0)
    write_nsx(tmp_path / "a.ns2", np.zeros((1000, 2)))
    with collect() as made:
        read(write_nev(tmp_path / "a.nev", {(1, 0): [0.5, 1.2], (1, 255): [0.6]}))
    assert {note.topic: note.subjects for note in made} == {
        "unloaded_channels": ("ainp1", "ainp2"),
        "noise_units": ("ch1#255",),
        "widened_segments": (),
    }
    assert not any(note.warned for note in made)


def test_an_ordinary_recording_has_no_notes(tmp_path):
    write_nsx(tmp_path / "a.ns2", np.zeros((1000, 2)))
    with collect() as made:
        read(write_nev(tmp_path / "a.nev", {(1, 0): [0.2, 0.5]}))
    assert not made
