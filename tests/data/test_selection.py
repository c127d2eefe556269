import numpy as np
import pandas as pd
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal

import neo_decoders as nd
from neo_decoders.data.binned import whole_trials
from neo_decoders.notes import Note, attach
from support.bins import assert_same_bins, rich_recording
from support.notes import refuses

pytestmark = pytest.mark.filterwarnings("ignore::neo_decoders.exceptions.DecodingWarning")


@pytest.fixture(scope="module")
def data():
    return rich_recording()


@pytest.fixture(scope="module")
def pinball():
    return nd.bin_block(nd.simulation.pinball(n_units=30, duration="120 s"), "50 ms")


def moving(data):
    speed = np.linalg.norm(data.velocity.magnitude, axis=1)
    return speed > np.nanquantile(speed, 0.3)


@pytest.mark.parametrize(
    ("units", "columns"),
    [(["7", "b"], [2, 1]), (7, [2]), ("ch1#0", [0]), (np.array([7.0]), [2]), (range(7, 8), [2])],
)
def test_units_are_chosen_by_id_in_the_order_given(data, units, columns):
    few = data.select(units=units)
    assert few.unit_ids == tuple(data.unit_ids[column] for column in columns)
    assert_array_equal(few.counts, data.counts[:, columns])
    assert_same_bins(few, data, but=["unit_ids", "counts"])


@pytest.mark.parametrize(
    ("between", "first", "n_bins"),
    [
        (("0.35 s", "700 ms"), 0.35, 7),
        ((0.351 * pq.s, 0.699 * pq.s), 0.4, 5),
        ([2.9, 3.6] * pq.s, 2.9, 4),
        ((None, "0.1 s"), 0, 2),
        (("6 s", None), 6, 10),
        (("-1 min", "1 h"), 0, 120),
    ],
)
def test_a_span_keeps_the_whole_bins_inside_it(data, between, first, n_bins):
    part = data.select(between=between)
    assert (float(part.times[0]), len(part)) == (pytest.approx(first), n_bins)


def test_a_span_is_exact_on_a_clock_of_dates():
    index = pd.to_timedelta(1.7e9 + 0.02 * np.arange(500), unit="s")
    late = nd.Binned.from_arrays(pd.DataFrame(np.ones((500, 2), int), index), bin_size="20 ms")
    assert len(late.select(between=("1700000001.3 s", "1700000003.7 s"))) == 120


@pytest.mark.parametrize("trials", [[2, 0], slice(0, None, 2), range(0, 3, 2), [True, False, True]])
def test_trials_come_with_their_targets(data, trials):
    part = data.select(trials=trials)
    assert part.trials.tolist() == [[0, 28], [28, 48]]
    assert_array_equal(part.targets, data.targets[[0, 2]])
    assert_allclose(part.starts.magnitude, [0.1, 4.0])


def test_neighbouring_trials_stay_in_one_stretch(data):
    assert data.select(trials=[0, 1]).lengths.tolist() == [58]


@pytest.mark.parametrize("seed", range(10))
def test_bins_are_neighbours_exactly_if_they_were(data, seed):
    mask = np.random.default_rng(seed).random(len(data)) < 0.7
    part, rows = data.select(where=mask), np.flatnonzero(mask)
    stretch = np.repeat(np.arange(2), data.lengths)[rows]
    breaks = np.flatnonzero((np.diff(rows) > 1) | (np.diff(stretch) > 0)) + 1
    assert_array_equal(np.cumsum(part.lengths)[:-1], breaks)
    assert_allclose(part.times.magnitude, data.times.magnitude[rows])
    assert_array_equal(part.epochs, data.epochs[rows])
    assert (part.variables, part.features) == (data.variables, data.features)
    for name in data.variables:
        assert_array_equal(part.values(name), data.values(name)[rows])
    for (start, stop), target in zip(part.trials, part.targets.magnitude, strict=True):
        first, last = data.trials[int(target[0]) // 2]
        assert first <= rows[start] <= rows[stop - 1] < last
    assert_same_bins(nd.bin_block(part.to_neo()), part)
    part.replace(epochs=None)  # which checks every part again


def test_criteria_intersect_and_are_noted(data):
    even = (np.arange(len(data)) % 2 == 0)[:, None]
    part = data.select(units="b", between=(None, "2 s"), trials=1, where=even)
    assert_array_equal(part.counts, data.counts[30:40:2, 1:2])
    assert part.notes[:-1] == data.notes
    assert part.notes[-1][:3] == ("bin", "left out", "selection")
    assert part.notes[-1].subjects == ("ch1#0", "7")
    arrays = part.counts, part.position, part.trials, part.lengths, part.targets, part.epochs
    assert not any(each.flags.writeable for each in arrays)


def test_unknown_values_of_a_mask_are_false(data):
    unknown = np.arange(len(data)) >= 5
    assert len(data.select(where=np.ma.array(np.ones(len(data), bool), mask=unknown))) == 5
    assert len(data.select(where=pd.Series(~unknown, dtype="boolean").mask(unknown))) == 5


@pytest.mark.parametrize(
    ("option", "value"),
    [
        *(("units", each) for each in ([2], [7, "7"], [], [True, False, True])),
        *(("between", each) for each in ((1, 2), ("2 s", "1 s"), "1 s", ("1 cm", None))),
        *(("between", each) for each in (("3.1 s", "3.4 s"), np.array([1, 2]), ("1 s",))),
        *(("trials", each) for each in ([3], [-1], [0, 0], [0.5], [], [True], "0", slice(9, 12))),
        *(("where", each) for each in (np.ones(120), np.ones(119, bool), np.zeros(120, bool))),
        *(("where", each) for each in (np.ones((120, 2), bool), True, "hold")),
    ],
)
def test_unusable_criteria_are_refused(data, option, value):
    with refuses(option):
        data.select(**{option: value})


def test_the_pieces_of_a_trial_stay_on_one_side_of_a_split(pinball):
    part = pinball.select(where=np.arange(len(pinball)) % 7 > 0)
    assert len(part.trials) > len(whole_trials(part)) == len(pinball.trials)
    for each in (part, nd.bin_block(part.to_neo()), nd.bin_block(part, "100 ms")):
        for fraction in (0.3, 0.5, 0.7):
            first, second = each.split(fraction)
            assert (first.targets[-1] != second.targets[0]).any()


def test_an_unbroken_recording_without_its_artefact_is_still_split_where_asked(pinball):
    unbroken = pinball.replace(trials=None, targets=None)
    clean = unbroken.select(where=np.arange(len(unbroken)) // 10 != 20)
    assert len(clean.split(0.8)[0]) == int(0.8 * len(clean))


@pytest.mark.parametrize("lag", ["0 s", "100 ms", "auto"])
def test_a_selection_can_be_fitted_decoded_and_scored(pinball, lag):
    train, test = pinball.select(where=moving(pinball)).split(0.7)
    decoded = nd.get_decoder("kalman", lag=lag).fit(train).decode(test)
    table = nd.score(decoded, test, metrics=["r2"])
    assert table.query("variable == 'velocity' and axis == 'all'").value.item() > 0.3
    assert "selection" in [note.topic for note in nd.get_notes(table)]


def test_notes_pass_from_a_block_to_all_that_is_made_from_it():
    block = nd.simulation.pinball(n_units=4, duration="10 s")
    attach(block, [read := Note("read", "guessed", "time_unit", "Seconds.")])
    segment = block.segments[0]
    for source in (block, segment, block.segments, list(segment.spiketrains)):
        assert nd.bin_block(source, "50 ms").notes[0] == read
    data = nd.bin_block(block, "50 ms")
    derived = [
        data[5:],
        data.split(0.5)[1],
        data.replace(epochs=None),
        nd.bin_block(data, "100 ms"),
        nd.smooth_rates(data, "100 ms"),
        nd.label_epochs(data, window=None),
        nd.estimate_intention(data, window="2 cm"),
    ]
    assert all(each.notes[: len(data.notes)] == data.notes for each in derived)
