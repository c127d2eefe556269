import copy
from collections import Counter
from itertools import groupby

import neo
import numpy as np
import pytest
import quantities as pq
from scipy.io import loadmat

from neo_decoders.data.binned import Binned
from neo_decoders.data.binning import bin_block
from neo_decoders.data.epoch_labels import label_epochs
from neo_decoders.simulation import center_out
from support.notes import warns_of

LETTERS = {"slow-move": "s", "fast-move": "f", "hold": "h", "dial-in": "d", "": "."}
DIRECT = [0, 0, 0.1, 3, 7, 9.5, 10, 10, 10, 10]
OVERSHOOT = [0, 0, 0.1, 5, 10, 12, 11.5, 10.5, 10, 10]


def reach(path, target=10.0, **parts):
    """One trial along a line, in cm and 100 ms bins."""
    return Binned.from_arrays(
        np.zeros((len(path), 1)),
        bin_size=100 * pq.ms,
        position=np.array(path)[:, None] * pq.cm,
        targets=None if target is None else [[target]] * pq.cm,
        **parts,
    )


def spelt(data, window="2 cm", **options):
    labels = label_epochs(data, window=window, **options).epochs
    return "".join(LETTERS.get(label, label) for label in labels)


@pytest.fixture(scope="module")
def block():
    return center_out(n_units=4, n_trials=40)


def test_a_direct_reach_is_slow_then_fast_then_held():
    assert spelt(reach(DIRECT)) == "sssffhhhhh"


def test_dial_in_runs_from_the_first_entry_to_the_last():
    assert spelt(reach(OVERSHOOT)) == "sssfdddhhh"


def test_a_hold_time_takes_that_much_of_the_first_long_stay():
    assert spelt(reach([*DIRECT, 10, 5, 0]), hold="300 ms") == "sssffhhhsssff"


def test_failed_trials_have_no_hold_and_warn_once():
    for path, hold, expected in [
        ([0, 0, 3, 6, 6], None, "ssffs"),
        ([0, 0, 5, 10, 15], None, "ssfff"),
        (OVERSHOOT, "800 ms", "sssfdddsss"),
    ]:
        with warns_of("no_hold") as caught:
            assert spelt(reach(path), hold=hold) == expected
        assert len(caught) == 1


def test_without_targets_or_a_window_speed_alone_decides():
    assert spelt(reach(DIRECT, None)) == spelt(reach(DIRECT), None) == "sssfffssss"


def test_time_between_trials_has_no_label():
    assert spelt(reach(DIRECT, trials=[[2, 8]])) == "..sffhhh.."


def test_a_gap_in_the_position_does_not_break_the_hold():
    assert spelt(reach([*DIRECT[:7], np.nan, 10, 10])) == "sssffhh.hh"


def test_own_labels_stay_and_built_in_ones_are_redone():
    data = reach(DIRECT, epochs=["X", "X", "hold"] + [""] * 7)
    assert spelt(data) == "XXsffhhhhh"
    assert data.epochs[2] == "hold"
    with warns_of("own_labels"):
        assert spelt(reach(DIRECT, epochs=["X"] * 10)) == "X" * 10


def test_the_unit_of_the_window_does_not_matter():
    assert spelt(reach(OVERSHOOT), 0.02 * pq.m) == spelt(reach(OVERSHOOT), 20 * pq.mm)


def test_a_bare_window_serves_a_position_without_a_unit():
    data = Binned.from_arrays(np.zeros((10, 1)), bin_size="0.1 s", position=DIRECT, targets=[[10]])
    assert spelt(data, 2) == "sssffhhhhh"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 2}, "window=2 has no unit"),
        ({"window": "2 s"}, "does not convert"),
        ({"window": "-2 cm"}, "above zero"),
        ({"hold": 0.5}, "hold=0.5 has no unit"),
        ({"speed_fraction": 25}, "between 0 and 1"),
        ({"position": "hand"}, "bin_block"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        spelt(reach(DIRECT), **options)


def test_a_recording_without_movement_is_refused():
    for data in (Binned.from_arrays(np.zeros((5, 1)), bin_size="1 s"), neo.Segment()):
        with pytest.raises(ValueError, match="no movement"):
            label_epochs(data, window=None)


def test_a_block_gets_the_simulated_holds_and_is_not_changed(block):
    segment = label_epochs(block, window="2.5 cm", hold="500 ms").segments[0]
    trials, epochs = segment.epochs
    holds = epochs.labels == "hold"
    planted = trials.array_annotations["hold_start"]
    np.testing.assert_allclose(epochs.times[holds].magnitude, planted.magnitude)
    np.testing.assert_allclose(epochs.durations[holds].magnitude, 0.5)
    original = block.segments[0]
    assert [epoch.name for epoch in original.epochs] == ["trials"]
    assert original.spiketrains[0].segment is original
    assert segment.spiketrains[0].segment is segment


def test_labelling_and_binning_commute_but_for_edges(block):
    first = bin_block(label_epochs(block, window="2.5 cm"), "15 ms").epochs
    second = label_epochs(bin_block(block, "15 ms"), window="2.5 cm").epochs
    assert np.mean(first == second) > 0.97


def test_dropped_samples_of_an_irregular_position_leave_no_holes(block):
    position, trials = block.segments[0].analogsignals[0], block.segments[0].epochs[0]
    kept, segment = np.arange(len(position)) % 10 != 5, neo.Segment()
    times, values = position.times[kept].rescale(pq.ms), 10 * position.magnitude[kept]
    segment.add(neo.IrregularlySampledSignal(times, values, units="mm", name="position"))
    segment.add(copy.deepcopy(trials))
    found = label_epochs(segment, window="2.5 cm").epochs[-1]
    assert found.durations.sum().item() == pytest.approx(trials.durations.sum().item(), abs=0.01)
    assert np.sum(found.labels == "hold") == 40


def test_a_block_that_came_binned_gets_exactly_the_labels_of_its_bins(block):
    data = bin_block(block, "50 ms")[7:]
    through_neo = bin_block(label_epochs(data.to_neo(), window="2.5 cm")).epochs
    np.testing.assert_array_equal(through_neo, label_epochs(data, window="2.5 cm").epochs)


def test_a_segment_with_its_own_names_and_epoch_is_labelled():
    segment = reach(DIRECT).to_neo().segments[0]
    segment.analogsignals[1].name, segment.epochs[0].name = "hand", "reaches"
    segment.epochs.append(neo.Epoch([0] * pq.s, [0.2] * pq.s, labels=["wait"], name="cues"))
    names = {"position": "hand", "trials": "reaches", "epochs": "cues"}
    labelled = label_epochs(label_epochs(segment, window=None, **names), window="2 cm", **names)
    assert [epoch.name for epoch in labelled.epochs] == ["reaches", "cues", "epochs"]
    assert list(labelled.epochs[-1].labels) == ["wait", "slow-move", "fast-move", "hold"]


def test_real_reaches_have_the_counts_of_an_independent_labelling(data_dir):
    file = loadmat(data_dir / "center-out" / "StevensonV2.mat")
    outer = np.linalg.norm(file["target"][:2], axis=0) > 0.05
    starts = file["startBins"].ravel()[:179].astype(int) - 1
    stops = [start + len(list(next(groupby(outer[start:]))[1])) for start in starts]
    data = Binned.from_arrays(
        file["spikes"].T,
        bin_size="50 ms",
        position=(file["handPos"][:2].T - [-0.0155, -0.3014]) * pq.m,
        velocity=file["handVel"][:2].T,
        trials=np.column_stack([starts, stops]),
        targets=file["targets"][:2, :179].T,
    )
    found = Counter(label_epochs(data, window="3 cm").epochs)
    del found[""]
    assert found == {"slow-move": 1615, "fast-move": 1623, "hold": 794, "dial-in": 2}
