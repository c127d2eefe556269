import neo
import numpy as np
import pytest
import quantities as pq

import neo_decoders as nd

TIMES = np.arange(1000) / 100


def recording(times=TIMES, values=None, unit="cm", stop=10.0, intervals=None, epochs=()):
    segment = neo.Segment()
    spikes = np.arange(0.005, stop, 0.01) * pq.s
    segment.add(neo.SpikeTrain(spikes, stop * pq.s, name="a", obs_intervals=intervals), *epochs)
    values = np.sin(times) if values is None else values
    segment.add(neo.IrregularlySampledSignal(times * pq.s, values, unit, name="position"))
    return segment


def epoch(name, starts, durations):
    labels = np.array(["a", "b"])
    return neo.Epoch(starts * pq.s, durations * pq.s, labels, name=name)


def topics(*segments, bin_size="100 ms"):
    notes = nd.bin_block(list(segments), bin_size).notes
    assert all(note.stage == "bin" and not note.warned for note in notes)
    return sorted(note.topic for note in notes)


def test_a_recording_that_needs_no_decision_has_no_notes():
    assert topics(recording()) == []


def test_the_default_bin_size_and_a_partial_bin_are_noted():
    assert topics(recording(), bin_size=None) == ["bin_size"]
    assert topics(recording(), bin_size="30 ms") == ["partial_bins"]


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ({"stop": 10.5}, ["unshared_time"]),
        ({"times": np.delete(TIMES, [205, 504])}, ["bridged_gaps"]),
        ({"times": np.delete(TIMES, range(203, 220))}, ["behaviour_gaps"]),
        ({"times": TIMES[np.r_[:50, 51, 50, 52:1000]]}, ["sample_order"]),
        ({"values": TIMES * 100 % 360, "unit": "deg"}, ["circular"]),
        ({"intervals": [[0, 9.08]] * pq.s}, ["partly_observed", "unobserved_counts"]),
        ({"epochs": [epoch("trials", [5, 0], [9, 5])]}, ["trial_edges", "trial_order"]),
        ({"epochs": [epoch("epochs", [0, 2], [3, 3])]}, ["epoch_overlap"]),
    ],
)
def test_each_decision_is_one_note_however_many_segments_need_it(fault, expected):
    assert topics(*(recording(**fault) for _ in range(3))) == expected


def test_a_score_has_the_notes_of_its_inputs_and_then_its_own():
    data = nd.bin_block(nd.simulation.pinball(n_units=8, duration="20 s"))
    decoded = nd.get_decoder("kalman", lag="0 s").fit(data).decode(data)
    notes = nd.get_notes(nd.score(decoded, data.replace(position=data.position), chance=2))
    assert set(notes) > {*data.notes, *decoded.notes}
    assert [note.topic for note in notes if note.stage == "score"] == ["unscored_bins"]
