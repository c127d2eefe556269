import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat

import neo_decoders as nd
from neo_decoders.interop import from_pynapple, to_pynapple
from support.bins import assert_same_bins, rich_recording

nap = pytest.importorskip("pynapple")

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SPIKES = np.sort(np.random.default_rng(0).uniform(0, 30, (5, 600)))
TIMES = np.arange(3000) / 100
PATH = np.c_[np.sin(TIMES), np.cos(TIMES)]
WHOLE, BROKEN = nap.IntervalSet(0, 30), nap.IntervalSet([0, 20], [10.03, 30])


def group(support=WHOLE):
    return nap.TsGroup({2 * n: nap.Ts(t) for n, t in enumerate(SPIKES)}, time_support=support)


def tracker(support=WHOLE):
    return nap.TsdFrame(TIMES, PATH, columns=["x", "y"]).restrict(support)


@pytest.mark.parametrize(
    "block",
    [
        lambda: from_pynapple(group(BROKEN), tracker()),
        lambda: from_pynapple(group(), tracker(BROKEN)),
        lambda: from_pynapple(group(), tracker(), time_support=BROKEN),
        lambda: from_pynapple(group(BROKEN).count(0.05), tracker()),
        lambda: from_pynapple(group(BROKEN), tracker().bin_average(0.05, BROKEN)),
        lambda: from_pynapple(group(BROKEN).count(0.05), tracker().bin_average(0.05, BROKEN)),
    ],
    ids=["spikes", "tracker", "stated", "counted", "averaged", "both binned"],
)
def test_a_support_with_a_gap_gives_two_stretches_of_the_same_bins(block):
    data, rows = nd.bin_block(block(), "50 ms"), np.r_[0:200, 400:600]
    assert (data.lengths.tolist(), data.unit_ids) == ([200, 200], ("0", "2", "4", "6", "8"))
    assert_allclose(data.times.magnitude, rows * 0.05, atol=1e-9)
    assert_array_equal(data.counts, group().count(0.05).values[rows])
    means = PATH.reshape(600, 5, 2).mean(axis=1)
    assert_allclose(data.position.magnitude, means[rows], atol=1e-9)


def test_a_bin_that_pynapple_counted_in_part_is_unobserved_in_from_arrays():
    data = nd.Binned.from_arrays(group(BROKEN).count(0.05))
    assert (data.lengths.tolist(), data.starts.magnitude.tolist()) == ([201, 200], [0, 20])
    assert np.flatnonzero(np.isnan(data.counts).any(axis=1)).tolist() == [200]


def test_the_holes_of_a_support_that_was_never_stated_are_silence():
    sparse = nap.TsGroup({0: nap.Ts(np.r_[0.2, 1.0]), 1: nap.Ts(np.r_[1.5, 2.9])})
    assert len(sparse.time_support) == 2
    data = nd.bin_block(from_pynapple(sparse, tracker(nap.IntervalSet(0, 2.995))), "1 s")
    assert data.counts.tolist() == [[1, 0], [1, 1], [0, 1]]


def test_units_trials_and_labels_are_taken():
    block = from_pynapple(
        group(),
        tracker(),
        behaviour={"heading": nap.Tsd(TIMES, TIMES * 100 % 360)},
        trials=nap.IntervalSet([1, 5], [2, 7], metadata={"target_x": [1, 2], "target_y": [3, 4]}),
        epochs={"hold": nap.IntervalSet(1, 2)},
        length_unit="cm",
        unit_of={"heading": "deg"},
    )
    data = nd.bin_block(block, "1 s")
    assert data.variables["heading"].circular
    assert data.trials.tolist() == [[1, 2], [5, 7]]
    assert_array_equal(data.targets, [[1, 3], [2, 4]] * pq.cm)
    assert data.epochs[:3].tolist() == ["", "hold", ""]


def test_an_estimate_is_stamped_at_the_centres_of_pynapples_own_bins():
    support = nap.IntervalSet([0, 20], [10, 30])
    block = from_pynapple(group(support), tracker(), length_unit="cm")
    decoded = nd.get_decoder("kalman").fit(block).decode(group(support))
    frames = to_pynapple(decoded)
    assert list(frames) == ["position", "velocity"]
    assert_allclose(frames["position"].t, group(support).count(0.05).t)
    assert_allclose(frames["position"].time_support.values, support.values)
    assert_array_equal(frames["position"]["y"].values, decoded.position.magnitude[:, 1])
    assert frames["velocity"].metadata["units"].tolist() == ["cm/s", "cm/s"]
    spread = to_pynapple(decoded, uncertainty=True)["position_std"]
    assert_array_equal(spread.values, decoded.std().magnitude)


def test_a_binned_recording_comes_back_whole():
    data = rich_recording()
    parts = to_pynapple(data)
    behaviour = {name: parts.pop(name) for name in data.behaviour}
    block = from_pynapple(parts.pop("counts"), behaviour=behaviour, **parts)
    assert_same_bins(nd.bin_block(block), data)


def test_a_block_of_spikes_comes_back_whole():
    block = nd.simulation.center_out(n_units=4, n_trials=5)
    for train in block.segments[0].spiketrains:
        train.annotations.clear()
        train.name = f"left {train.name}"
    assert_same_bins(nd.bin_block(from_pynapple(**to_pynapple(block))), nd.bin_block(block))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: from_pynapple(SPIKES), "TsGroup"),
        (lambda: from_pynapple(group(), PATH), "an index in seconds"),
        (lambda: from_pynapple(group(), nap.Tsd(TIMES + 99, TIMES)), "one clock"),
        (lambda: from_pynapple(group(), tracker(), unit_of={"positon": "cm"}), "Did you mean"),
        (lambda: from_pynapple(group(), trials=nap.IntervalSet(0, 1), targets=PATH), "1 trials"),
        (lambda: from_pynapple(group(), epochs=WHOLE), "no column named label"),
        (lambda: from_pynapple(group().to_tsd()), "to_tsgroup"),
        (lambda: from_pynapple(group(), [tracker()["x"], tracker()["y"]]), "side by side"),
        (lambda: nd.bin_block(tracker()), "from_pynapple"),
        (lambda: nd.bin_block((group(), tracker())), "from_pynapple"),
        (lambda: nd.bin_block(group(), position=tracker()), "from_pynapple"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_place_cells_decode_alike_from_pynapple_and_from_their_file(data_dir):
    path = data_dir / "place-cells" / "PlaceCellDataAnimal1.mat"
    file = loadmat(path, simplify_cells=True)
    spikes = nap.TsGroup({n: nap.Ts(each["spikeTimes"]) for n, each in enumerate(file["neuron"])})
    position = nap.TsdFrame(file["time"], np.c_[file["x"], file["y"]])
    read = nd.read(path, spikes="neuron.spikeTimes", position=["x", "y"], times="time")
    ours, theirs = (nd.bin_block(b, "100 ms") for b in (read, from_pynapple(spikes, position)))
    assert_array_equal(theirs.counts, ours.counts)
    estimates = [
        nd.get_decoder("kalman").fit(train).decode(test).position.magnitude
        for train, test in (ours.split(0.8), theirs.split(0.8))
    ]
    assert_allclose(*estimates, atol=1e-5)


def test_frames_that_dropna_took_out_cut_no_stretch():
    lossy = nap.TsdFrame(TIMES, np.where(np.arange(3000)[:, None] % 37 == 12, np.nan, PATH))
    found, marked = (nd.bin_block(from_pynapple(group(), each)) for each in (lossy.dropna(), lossy))
    assert found.lengths.tolist() == [600]
    assert_allclose(found.position.magnitude, marked.position.magnitude)


def test_position_may_be_an_angle():
    block = from_pynapple(group(), nap.Tsd(TIMES, 2 * TIMES % (2 * np.pi)), length_unit="rad")
    assert_allclose(nd.bin_block(block).velocity.magnitude[1:], 2)


def test_bins_lie_on_the_behaviours_grid_and_not_at_the_first_spike():
    late = nap.TsGroup({n: nap.Ts(t[t > 15.02]) for n, t in enumerate(SPIKES)})
    with pytest.warns(UserWarning, match="share only"):
        data = nd.bin_block(from_pynapple(late, tracker()))
    first = round(float(data.starts[0]) * 20)
    assert float(data.starts[0]) == pytest.approx(first / 20)
    assert_array_equal(data.counts, nd.bin_block(group()).counts[first:][: len(data)])
