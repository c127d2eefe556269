import neo
import numpy as np
import pytest

from neo_decoders.io.neuroexplorer import read, recognises
from support.plexon import continuous, interval, marker, neuron, nex_event, waveforms, write_nex
from support.vendor import channel, events, spikes

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_an_ordinary_file_reads_as_neo_reads_it(tmp_path):
    variables = [neuron("a", [40, 80]), neuron("b", [400]), continuous("x", {80: [1, 2, 3]})]
    path = write_nex(tmp_path / "a.nex", variables)
    [ours], [neos] = read(path).segments, neo.io.NeuroExplorerIO(str(path)).read_block().segments
    assert spikes(ours) == spikes(neos)
    np.testing.assert_array_equal(ours.analogsignals[0], neos.analogsignals[0])
    np.testing.assert_array_equal(ours.analogsignals[0].times, neos.analogsignals[0].times)


def test_fragments_keep_their_times(tmp_path):
    variables = [continuous("x", {0: [1, 2], 4000: [3]}), continuous("y", {0: [1, 2], 80: [3]})]
    [segment] = read(write_nex(tmp_path / "a.nex", variables)).segments
    assert [each.tolist() for each in channel(segment, "x")] == [[0, 0.001, 0.1], [3, 5, 7]]
    assert [signal.name for signal in segment.analogsignals] == ["y"]


def test_waveform_variables_are_trains_only_where_there_are_no_neurons(tmp_path):
    shapes = waveforms("sig1a_wf", [40])
    both = read(write_nex(tmp_path / "a.nex", [neuron("sig1a", [40]), shapes]))
    assert spikes(both.segments[0]) == {"sig1a": [0.001]}
    assert spikes(read(write_nex(tmp_path / "b.nex", [shapes])).segments[0]) == {
        "sig1a_wf": [0.001]
    }


@pytest.mark.parametrize(
    ("sorting", "expected"),
    [
        ("sorted", {"sig1a": 1, "sig3h": 1, "sig3i": 1, "cell": 1}),
        ("pooled", {"sig1": 2, "sig2": 1, "sig3": 2, "cell": 1}),
    ],
)
def test_names_tell_channels_and_unsorted_spikes(tmp_path, sorting, expected):
    names = ["sig1a", "sig1i", "sig2U", "sig3h", "sig3i", "cell"]
    path = write_nex(tmp_path / "a.nex", [neuron(name, [40]) for name in names])
    trains = spikes(read(path, sorting=sorting).segments[0])
    assert {name: len(times) for name, times in trains.items()} == expected


def test_no_neuron_or_spike_is_lost_to_a_repeated_name_or_a_wrong_end(tmp_path):
    variables = [neuron("é", [80_000]), neuron("é", [40]), neuron("silent", [])]
    [segment] = read(write_nex(tmp_path / "a.nex", variables, end=400)).segments
    assert spikes(segment) == {"é": [2.0], "é@copy": [0.001], "silent": []}


def test_events_intervals_and_every_field_of_a_marker_are_kept(tmp_path):
    variables = [nex_event("go", [40]), interval("trials", [0, 400], [200, 800])]
    variables += [marker("Strobed", [40, 80], DIO=["00017", "3"])]
    variables += [marker("cue", [40], side=["left"], size=["2"])]
    [segment] = read(write_nex(tmp_path / "a.nex", variables)).segments
    found = events(segment)
    assert list(found) == ["go", "Strobed", "cue.side", "cue.size"]
    assert found["Strobed"].array_annotations["codes"].tolist() == [17, 3]
    assert found["cue.side"].labels.tolist() == ["left"]
    assert segment.epochs[0].durations.magnitude.tolist() == [0.005, 0.01]


def test_a_cut_file_names_the_variable_that_is_lost(tmp_path):
    path = write_nex(tmp_path / "a.nex", [neuron("first", [1, 2]), neuron("last", [1, 2])])
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(ValueError, match="cut short or damaged: last should end"):
        read(path)


def test_nex5_is_named_with_a_way_out(tmp_path):
    (path := tmp_path / "a.nex").write_bytes(b"NEX5" + bytes(400))
    assert recognises(path)
    with pytest.raises(ValueError, match=r"\.nex5 file.*Save it as \.nex"):
        read(path)
