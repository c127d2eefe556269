import numpy as np
import pandas as pd
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array

import neo_decoders as nd

COUNTS = np.arange(60).reshape(20, 3)
RAMP = np.arange(20.0)[:, None] ** 2 * [1, -1] * pq.cm


def binned(**options):
    return nd.Binned.from_arrays(
        **({"counts": COUNTS, "bin_size": "100 ms", "position": RAMP} | options)
    )


def test_differences_are_backward_and_never_cross_a_stretch():
    data = binned(lengths=[5, 15])
    assert_allclose(data.velocity.magnitude[:7, 0], [np.nan, 10, 30, 50, 70, np.nan, 110])
    assert_allclose(data.acceleration.magnitude[3:8, 0], [200, 200, np.nan, np.nan, 200])
    assert data.velocity.dimensionality.string == "cm/s"


def test_recorded_velocity_and_targets_take_the_unit_of_position():
    data = binned(velocity=np.ones((20, 2)) * pq.m / pq.s, targets=[[10, 20]] * pq.mm)
    assert_allclose(data.velocity.magnitude, 100)
    assert_allclose(data.targets.magnitude, [[1, 2]])


def test_a_slice_keeps_its_times_and_clips_its_trials():
    data = binned(lengths=[8, 12], trials=[(0, 4), (5, 8), (9, 15)], targets=np.eye(3, 2))[6:12]
    assert_allclose(data.times.magnitude, np.arange(6, 12) / 10)
    assert data.lengths.tolist() == [2, 4]
    assert data.trials.tolist() == [[0, 2], [3, 6]]
    assert_array_equal(data.targets.magnitude, np.eye(3, 2)[1:])


def test_split_cuts_no_trial():
    train, test = binned(trials=[(0, 7), (7, 13), (13, 20)]).split(0.55)
    assert (len(train), train.trials.tolist(), test.trials.tolist()) == (
        13,
        [[0, 7], [7, 13]],
        [[0, 7]],
    )


def test_one_unbroken_recording_is_split_where_asked():
    assert [len(part) for part in binned().split(0.8)] == [16, 4]


def test_the_data_is_read_only_and_the_callers_array_is_not():
    counts = COUNTS.copy()
    with pytest.raises(ValueError, match="read-only"):
        binned(counts=counts).counts[0] = 1
    assert counts.flags.writeable


def test_a_block_made_from_it_bins_back_to_the_same():
    labels = ["hold"] * 3 + [""] * 9 + ["mine"] * 8
    data = binned(lengths=[8, 12], trials=[(1, 4), (9, 15)], targets=np.eye(2), epochs=labels)[1:]
    again = nd.bin_block(data.to_neo())
    for part in ("counts", "position", "velocity", "targets", "trials", "lengths", "times"):
        assert_allclose(np.asarray(getattr(again, part)), np.asarray(getattr(data, part)))
    assert (again.epochs.tolist(), again.unit_ids) == (labels[1:], data.unit_ids)


def test_masked_counts_are_unobserved():
    assert np.isnan(binned(counts=np.ma.masked_equal(COUNTS, 4)).counts[1, 1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bin_size": 0.05}, "bin_size=0.05 has no unit"),
        ({"bin_size": 5 * pq.cm}, "not a single time"),
        ({"bin_size": "-5 ms"}, "above zero"),
        ({"bin_size": "5 __import__('os')"}, "not a known unit"),
        ({"counts": COUNTS.T}, r"pass counts\.T"),
        ({"counts": COUNTS[:, 0]}, r"\(bins, units\)"),
        ({"counts": COUNTS * np.array([1, 1, np.inf])}, "infinite"),
        ({"counts": COUNTS.astype(str)}, "real numbers"),
        ({"position": RAMP.T}, r"position\.T"),
        ({"position": RAMP.magnitude * pq.s}, "not a position"),
        ({"velocity": RAMP}, "does not convert to cm/s"),
        ({"velocity": np.ones((20, 3))}, "dimensions differ"),
        ({"lengths": [5, 5]}, "adds up to 10"),
        ({"trials": [(0, 21)]}, "outside"),
        ({"trials": [(0, 6), (5, 9)]}, "starts before"),
        ({"trials": [(0, 12)], "lengths": [10, 10]}, "crosses"),
        ({"trials": [(0, 2)] * pq.s}, "in bins"),
        ({"targets": np.ones((3, 2))}, "1 trials"),
        ({"epochs": ["hold"]}, "each of the 20 bins"),
        ({"unit_ids": ["a", "b", "a"]}, "more than once: a"),
        ({"unit_ids": ["a"]}, "3 columns"),
    ],
)
def test_wrong_arrays_are_refused_with_the_cause(options, message):
    with pytest.raises(ValueError, match=message):
        binned(**options)


def test_lists_of_quantities_keep_their_units():
    data = binned(position=list(RAMP), targets=[[10, 20] * pq.mm])
    assert data.position.dimensionality.string == "cm"
    assert_allclose(data.targets.magnitude, [[1, 2]])
    with pytest.raises(ValueError, match="trials is in s"):
        binned(trials=[(1 * pq.s, 2 * pq.s)])
    with pytest.raises(ValueError, match="different sizes"):
        binned(counts=[COUNTS[:5], COUNTS[5:]])


def test_a_table_names_its_units_and_its_empty_cells_are_unknown():
    table = pd.DataFrame(COUNTS, columns=["c", "a", "b"]).astype("Int64")
    table.loc[3, "a"] = pd.NA
    data = binned(counts=table)
    assert data.unit_ids == ("c", "a", "b")
    assert_array_equal(data.counts[3], [9, np.nan, 11])
    for labels in (["hold", np.nan] * 10, pd.Series(["hold", None] * 10, dtype="string")):
        assert binned(epochs=labels).epochs[:2].tolist() == ["hold", ""]


def test_a_derived_velocity_follows_a_new_clock_and_a_recorded_one_stays():
    assert np.isnan(binned().replace(lengths=[5, 15]).velocity[5]).all()
    assert_allclose(binned()[1:].replace(bin_size="50 ms").velocity.magnitude[1], [60, -60])
    recorded = binned(velocity=np.ones((20, 2)))
    assert_allclose(recorded.replace(bin_size="50 ms", lengths=[5, 15]).velocity.magnitude, 1)


@pytest.mark.parametrize("form", [lambda x: x, list, lambda x: x * pq.cm], ids=["", "rows", "cm"])
def test_masked_behaviour_is_unknown(form):
    masked = np.ma.masked_equal(RAMP.magnitude, 9)
    data = binned(position=form(masked), behaviour={"grip": form(masked)})
    for values in (data.position, data.behaviour["grip"]):
        assert np.argwhere(np.isnan(values)).tolist() == [[3, 0]]
        assert values.units == getattr(form(RAMP.magnitude), "units", pq.dimensionless)


def test_masked_labels_are_none():
    labels = np.ma.masked_equal(["hold", "?"] * 10, "?")
    assert binned(epochs=labels).epochs[:2].tolist() == ["hold", ""]


def test_sparse_counts_are_taken():
    assert_array_equal(binned(counts=csr_array(COUNTS)).counts, COUNTS)


def test_counts_that_are_standardised_cease_to_be_counts():
    data = binned(kind="counts")
    assert data.replace(counts=COUNTS * 2).features == data.features
    assert data.replace(counts=COUNTS - 9.5).kind == "features"


def test_twenty_thousand_units_are_refused_as_likely_transposed():
    with pytest.raises(ValueError, match=r"20,000 units.* pass counts\.T"):
        binned(counts=np.zeros((20, 20_000), np.uint8))


def test_a_position_of_other_dimensions_brings_its_own_axes():
    assert binned().replace(position=np.ones((20, 3))).variables["velocity"].channels[2] == "z"
