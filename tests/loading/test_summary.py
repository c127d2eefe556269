import json

import neo
import numpy as np
import pytest
import quantities as pq

from neo_decoders.data.conventions import make_counts, make_epochs, make_trials
from neo_decoders.loading.summary import summarise


def segment(start):
    made = neo.Segment()
    for name, times in (("busy", [0.5, 1.0, 1.5]), ("quiet", [])):
        times = np.add(times, start) * pq.s
        made.spiketrains.append(neo.SpikeTrain(times, t_start=start, t_stop=start + 2, name=name))
    hand = np.where(np.arange(20) // 5 == start, np.nan, 1.0) * pq.cm
    made.analogsignals.append(
        neo.AnalogSignal(hand, sampling_rate=10 * pq.Hz, t_start=start * pq.s, name="position")
    )
    made.events.append(neo.Event([start] * pq.s, name="digital", array_annotations={"codes": [7]}))
    made.epochs.append(make_trials([start] * pq.s, [start + 1] * pq.s, np.array([[start, 0]])))
    made.epochs.append(make_epochs(np.array(["hold", ""]), bin_size=0.25, t_start=start))
    return made


def test_a_summary_tells_all_that_a_block_holds_in_plain_values():
    block = neo.Block(channels=["lfp"], channel_rates=[1000.0])
    block.segments.extend([segment(1), segment(5)])
    summary = json.loads(json.dumps(summarise(block), allow_nan=False))
    assert (summary["duration"], summary["n_spikes"], summary["bin_size"]) == (4, 6, None)
    assert summary["units"][0] == {"id": "busy", "n_spikes": 6, "rate": 1.5}
    assert summary["silent_units"] == ["quiet"]
    assert summary["gaps"] == [
        {"start": 3, "stop": 5, "in": "recording"},
        {"start": 1.5, "stop": 2, "in": "position"},
    ]
    assert [(s["name"], s["unit"], s["n_samples"]) for s in summary["signals"]] == [
        ("position", "cm", 40)
    ]
    assert summary["unloaded_channels"] == [{"name": "lfp", "rate": 1000}]
    assert summary["events"] == [{"name": "digital", "count": 2, "codes": {"7": 2}}]
    assert summary["trials"] == {"count": 2, "median_duration": 1, "n_targets": 2}
    assert summary["epochs"] == [{"label": "hold", "count": 2, "duration": 0.5}]


def test_rates_leave_out_unobserved_bins():
    block = neo.Block()
    block.segments.append(neo.Segment())
    counts = np.array([[2, np.nan], [np.nan, np.nan]])
    block.segments[0].analogsignals.append(
        make_counts(counts, bin_size=100 * pq.ms, t_start=0 * pq.s, unit_ids=["a", "b"])
    )
    assert [unit["rate"] for unit in summarise(block)["units"]] == [pytest.approx(20), None]


def test_an_empty_block_has_a_summary():
    assert summarise(neo.Block())["duration"] == 0
