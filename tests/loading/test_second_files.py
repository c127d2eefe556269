import warnings

import numpy as np
import pytest
import quantities as pq

import neo_decoders as nd
from support.blackrock import write_nev, write_nsx
from support.named_arrays import signal, write_csv
from support.notes import warns_of

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:Position never comes")

MILLIVOLTS = np.c_[np.arange(4000), np.full(4000, 500), np.full(4000, 7)]
WORDS = [(0.5, 1), (0.6, 11), (1.0, 8), (2.0, 1), (2.1, 12), (3.0, 9)]
SPIKES = {(1, 1): np.arange(0.01, 4, 0.1)}


@pytest.fixture
def nev(tmp_path):
    write_nsx(tmp_path / "reach.ns2", MILLIVOLTS, names=("ainp1", "ainp2", "ainp3"))
    return write_nev(tmp_path / "reach.nev", SPIKES, words=WORDS)


@pytest.mark.parametrize(
    "options",
    [
        {"position": ["ainp2", "ainp1"], "scale": 2 * pq.cm / pq.V, "offset": [-1, 0] * pq.cm},
        {"position": "ainp2,ainp1", "scale": "2cm/V", "offset": "-1cm,0cm"},
        {"position": "ainp2, ainp1", "scale": "0.002,0.002 cm/mV", "offset": "-0.5V,0V"},
    ],
)
def test_analog_inputs_become_position(nev, options):
    block = nd.read(nev, **options)
    position = signal(block, "position")
    assert position.dimensionality.string == "cm"
    np.testing.assert_allclose(
        position.magnitude, np.c_[np.zeros(4000), np.arange(4000) / 500], atol=1e-6
    )
    assert "ainp3" not in str([s.array_annotations for s in block.segments[0].analogsignals])


def test_velocity_gets_the_scale_per_second(nev):
    for scale in ("2cm/V", "2cm/s/V"):
        velocity = signal(nd.read(nev, velocity="ainp2", scale=scale), "velocity")
        assert (velocity.dimensionality.string, velocity.magnitude[0, 0]) == (
            "cm/s",
            pytest.approx(1),
        )


@pytest.mark.parametrize(
    "options",
    [
        {"trial_codes": "1,8,9", "target_codes": "11=8,0 12=0,-8"},
        {"trial_codes": [1, 8, 9], "target_codes": {11: (8, 0), 12: (0, -8)}},
        {"trial_codes": "0x1,8,9", "target_codes": "11=80mm,0mm; 12=0,-8 cm"},
    ],
)
def test_event_codes_give_trials_and_targets(nev, options):
    data = nd.bin_block(nd.read(nev, position="ainp1,ainp2", scale="2cm/V", **options), "100ms")
    assert data.trials.tolist() == [[5, 10], [20, 30]]
    np.testing.assert_allclose(data.targets.magnitude, [[8, 0], [0, -8]])


def test_targets_with_another_origin_than_position_are_warned_of(nev):
    options = {
        "position": "ainp1",
        "scale": "2cm/V",
        "trial_codes": 1,
        "target_codes": "11=-9 12=-8",
    }
    with pytest.warns(UserWarning, match="never comes within 8 cm of a target"):
        nd.read(nev, **options)
    with warnings.catch_warnings(action="error", category=UserWarning):
        nd.read(nev, offset="-9cm", **options)


def test_a_lone_code_starts_trials_that_run_to_the_next(nev):
    block = nd.read(nev, position="ainp1", trial_codes=1)
    assert nd.bin_block(block, "100ms").trials.tolist() == [[5, 20], [20, 40]]


def test_a_target_may_be_shown_before_its_trial(nev):
    block = nd.read(nev, trial_codes="12,9", target_codes="11=3 1=4")
    assert block.segments[0].epochs[0].array_annotations["target_x"].tolist() == [4]


def test_unfinished_trials_are_left_out_with_a_warning(nev):
    with warns_of("unended_trials"):
        block = nd.read(nev, trial_codes="1,9")
    assert block.segments[0].epochs[0].times.magnitude.tolist() == [2]


def test_second_files_are_brought_onto_the_clock_of_the_spikes(nev, tmp_path):
    times = 100 + np.sort(np.random.default_rng(0).uniform(-0.01, 0.01, 200) + np.arange(200) / 50)
    hand = write_csv(tmp_path / "hand.csv", "time,x (cm)", zip(times, times - 100, strict=True))
    trials = write_csv(tmp_path / "trials.tsv", "onset,duration,target_x (mm)", [(101, 0.5, 80)])
    block = nd.read(nev, behaviour_file=hand, trials_file=trials, clock_offset="-100s")
    data = nd.bin_block(block, "100ms")
    np.testing.assert_allclose(data.position[:-1, 0].magnitude, data.times[:-1].magnitude + 0.05)
    assert (data.trials.tolist(), data.targets.magnitude.tolist()) == ([[10, 15]], [[8]])
    with pytest.raises(ValueError, match=r"run from 99\.?\d* s|run from 100.* clock_offset="):
        nd.read(nev, behaviour_file=hand)


def test_a_vendor_file_can_be_the_second_file(nev, tmp_path):
    spikes = write_csv(tmp_path / "sorted.csv", "unit,time", [("a", 1 + t) for t in SPIKES[1, 1]])
    block = nd.read(
        spikes,
        behaviour_file=nev,
        position="ainp1",
        scale="1cm/V",
        trials_file=nev,
        trial_codes="1,8,9",
        clock_offset=1 * pq.s,
    )
    data = nd.bin_block(block, "100ms")
    assert (data.times[0], data.trials.tolist()) == (1 * pq.s, [[5, 10], [20, 30]])
    assert data.position.magnitude[10, 0] == pytest.approx(1.0495)


def test_one_trace_is_shared_out_among_the_segments_of_a_paused_recording(tmp_path):
    write_nsx(tmp_path / "a.ns2", [(0, MILLIVOLTS[:1000, :2]), (3, MILLIVOLTS[:1000, :2])])
    nev = write_nev(tmp_path / "a.nev", {(1, 1): [0.5, 3.5]})
    hand = write_csv(tmp_path / "hand.csv", "time,x", [(row / 10, row) for row in range(40)])
    trials = write_csv(tmp_path / "trials.csv", "start,stop", [(0.2, 0.4), (2, 2.5), (3.1, 3.5)])
    with warns_of("trials_outside"):
        data = nd.bin_block(nd.read(nev, behaviour_file=hand, trials_file=trials), "100ms")
    assert data.position.magnitude[:, 0].tolist() == [*range(10), *range(30, 40)]
    assert data.trials.tolist() == [[2, 4], [11, 15]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"position": "ainp9"}, "ainp9.*ainp1, ainp2, ainp3"),
        ({"position": "ainp1", "scale": 2}, "has no unit"),
        ({"position": "ainp1", "scale": "2cm"}, "a length per stored unit"),
        ({"position": "ainp1", "scale": "1,2 cm/V"}, "2 values, but position has 1"),
        ({"position": "ainp1", "offset": "1cm"}, "Give length_unit= or scale= too"),
        ({"position": "ainp1", "length_unit": "cm"}, "convert with a scale"),
        ({"scale": "2cm/V"}, "Name it with position="),
        ({"clock_offset": "1s"}, "needs behaviour_file="),
        ({"trial_codes": "5"}, "No event has the code 5.* 1, 8, 9, 11, 12"),
        ({"trial_codes": "go"}, "no event code"),
        ({"trial_codes": "1", "events": "nothing"}, "Unknown events"),
        ({"trial_codes": "1", "target_codes": "11=1,2 12=3"}, "differ in their dimensions"),
        ({"target_codes": "11=1,2"}, "needs trials"),
    ],
)
def test_a_join_that_cannot_be_made_says_why(nev, options, message):
    with pytest.raises(ValueError, match=message):
        nd.read(nev, **options)


@pytest.mark.filterwarnings("error::UserWarning:neo_decoders")
def test_behaviour_at_the_times_of_the_bins_is_the_same_from_a_second_file(tmp_path):
    times = np.delete(np.arange(200), [30, 77, *range(100, 160)]) * 0.05
    position = np.random.default_rng(0).normal(size=(len(times), 2))
    np.savez(tmp_path / "a.npz", counts=np.ones((len(times), 3)), times=times)
    hand = write_csv(tmp_path / "hand.csv", "time,x,y", np.c_[times, position])
    data = nd.bin_block(nd.read(tmp_path / "a.npz", behaviour_file=hand))
    np.testing.assert_allclose(data.position.magnitude, position, atol=1e-5)


@pytest.mark.filterwarnings("error::UserWarning:neo_decoders")
def test_a_pause_of_both_files_is_not_reported_as_a_loss(tmp_path):
    bins, samples = np.r_[0:100, 900:1000] * 0.05, np.r_[0:500, 4500:5000] * 0.01
    np.savez(tmp_path / "a.npz", counts=np.ones((200, 3)), times=bins)
    hand = write_csv(tmp_path / "hand.csv", "time,x", np.c_[samples, samples])
    data = nd.bin_block(nd.read(tmp_path / "a.npz", behaviour_file=hand))
    np.testing.assert_allclose(data.position.magnitude[:, 0], bins + 0.02)


@pytest.mark.parametrize("suffix", ["csv", "npz", "nwb"])
def test_frames_without_a_time_or_out_of_turn_cost_only_themselves(tmp_path, suffix):
    times = np.arange(1000) / 100
    times[[300, 301]] = times[[301, 300]]
    values, path = times.copy(), tmp_path / f"hand.{suffix}"
    times[[0, 123, 700]], values[[0, 123, 700]] = np.nan, -99
    if suffix == "csv":
        write_csv(path, "time,x", np.c_[times, values])
    elif suffix == "npz":
        np.savez(path, time=times, position=values)
    else:
        pynwb = pytest.importorskip("pynwb")
        from support.nwb import new_file, save

        hand = pynwb.TimeSeries(name="hand_pos", data=values, unit="cm", timestamps=times)
        save(new_file(acquisition=[hand]), path)
    np.savez(tmp_path / "a.npz", counts=np.ones((180, 3)), times=0.5 + np.arange(180) / 20)
    with pytest.warns(UserWarning, match="3 samples of .* have no time"):
        data = nd.bin_block(nd.read(tmp_path / "a.npz", behaviour_file=path))
    expected = data.times.magnitude + 0.0225
    np.testing.assert_allclose(data.position.magnitude[:, 0], expected, atol=0.003)
