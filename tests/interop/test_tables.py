import numpy as np
import pandas as pd
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal

import neo_decoders as nd
from neo_decoders.interop import from_pandas, from_xarray, to_pandas, to_xarray
from support.bins import assert_same_bins, rich_recording
from support.notes import warns_of
from support.segments import signal

xr = pytest.importorskip("xarray")

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ROWS = np.r_[100:150, 180:230]
TIMES = ROWS * 0.05
COUNTS = np.random.default_rng(0).poisson(2, (100, 3))
PATH = np.c_[np.sin(TIMES), np.cos(TIMES)]
DAY = pd.Timestamp("2024-05-01 12:00", tz="Europe/Paris")
INDEXES = {
    "seconds": (pd.Index(TIMES), 0),
    "milliseconds": (pd.Index(ROWS * 50, name="time_ms"), 0),
    "spans": (pd.to_timedelta(TIMES, unit="s"), 0),
    "dates": (DAY + pd.to_timedelta(ROWS * 50, unit="ms"), DAY.timestamp()),
    "jittered": (pd.Index(TIMES + np.random.default_rng(0).uniform(-2e-3, 2e-3, 100)), 0),
    "two levels": (pd.MultiIndex.from_arrays([ROWS // 160, TIMES]), 0),
}


def table(index=TIMES):
    parts = (pd.DataFrame(COUNTS, columns=list("abc")), pd.DataFrame(PATH, columns=["x", "y"]))
    return pd.concat(parts, axis=1).set_axis(index)


def straight(frame, **more):
    return nd.Binned.from_arrays(frame[list("abc")], position=frame[["x", "y"]], **more)


@pytest.mark.parametrize("route", [straight, lambda frame: nd.bin_block(from_pandas(frame))])
@pytest.mark.parametrize(("index", "origin"), INDEXES.values(), ids=INDEXES)
def test_any_index_of_times_keeps_its_clock_and_its_gap(route, index, origin):
    data = route(table(index))
    assert (float(data.bin_size), data.lengths.tolist()) == (0.05, [50, 50])
    assert_allclose(data.times.magnitude - origin, TIMES, atol=1e-6)
    assert_array_equal(data.counts, COUNTS)
    assert_array_equal(data.position.magnitude, PATH)
    assert np.flatnonzero(np.isnan(data.velocity.magnitude[:, 0])).tolist() == [0, 50]


def test_row_numbers_show_where_rows_were_taken_out():
    data = straight(table(ROWS), bin_size="50 ms")
    assert_allclose(data.times.magnitude, TIMES - 5, atol=1e-9)


@pytest.mark.parametrize(
    "index", [ROWS // 10, np.random.default_rng(0).permutation(100), list(map(str, ROWS))]
)
def test_an_index_that_is_no_clock_is_ignored(index):
    assert straight(table(index), bin_size="50 ms").lengths.tolist() == [100]


def test_seconds_that_do_not_fit_the_bin_size_draw_a_warning():
    with warns_of("ignored_times"):
        assert straight(table(), bin_size="20 ms").lengths.tolist() == [50, 50]


def test_a_gap_cuts_the_trial_that_it_falls_in():
    data = straight(table(), trials=[(0, 40), (40, 70)], targets=[[1, 1], [2, 2]])
    assert data.trials.tolist() == [[0, 40], [40, 50], [50, 70]]
    assert data.targets.magnitude[:, 0].tolist() == [1, 2, 2]
    assert np.isnan(data.velocity[50]).all()


def test_the_index_of_the_behaviour_serves_counts_that_have_none():
    data = nd.Binned.from_arrays(COUNTS, bin_size="50 ms", position=table()[["x", "y"]])
    assert data.starts.magnitude.tolist() == [5, 9]


def test_behaviour_at_its_own_rate_is_put_on_the_bins():
    times = np.arange(500, 1150) / 100
    fast, counts = pd.Series(times, times), table()[list("abc")]
    for data in (
        nd.Binned.from_arrays(counts, behaviour={"grip": fast}),
        nd.bin_block(from_pandas(counts, behaviour={"grip": fast})),
    ):
        assert_allclose(data.behaviour["grip"].magnitude[:, 0], TIMES + 0.02)


def test_rows_with_other_times_are_paired_in_order_with_a_warning_or_by_time_by_the_converter():
    counts, later = table()[list("abc")], table(TIMES + 0.1)[["x", "y"]]
    with warns_of("paired_rows"):
        assert_array_equal(nd.Binned.from_arrays(counts, position=later).position, PATH)
    assert_allclose(nd.bin_block(from_pandas(counts, later)).counts[:48], COUNTS[2:50])


def test_columns_are_chosen_by_name():
    frame = table().rename(columns={"x": "grip"}).reset_index(names="time")
    frame = frame.assign(block=ROWS // 125, phase="hold")
    options = {"behaviour": "grip", "trials": "block", "epochs": "phase", "unit_of": {"grip": "N"}}
    data = nd.bin_block(from_pandas(frame, "y", **options))
    assert (data.unit_ids, data.behaviour["grip"].units) == (("a", "b", "c"), pq.N)
    assert data.trials.tolist() == [[0, 25], [25, 50], [50, 100]]
    assert set(data.epochs) == {"hold"}


def test_xarrays_time_may_come_last_and_its_units_are_read():
    time = xr.DataArray(ROWS * 50, dims="time", attrs={"units": "ms"})
    coordinates = {"cell": list("abc"), "time": time}
    rates = xr.DataArray(20 * COUNTS.T, coordinates, ("cell", "time"), attrs={"units": "spikes/s"})
    hand = xr.DataArray(PATH, {"time": time}, ("time", "axis"), attrs={"units": "centimeters"})
    data = nd.Binned.from_arrays(rates, position=hand)
    assert (data.kind, data.unit_ids, data.position.units) == ("rates", tuple("abc"), pq.cm)
    assert_allclose(data.times.magnitude, TIMES)
    assert_array_equal(data.counts, 20 * COUNTS)
    block = from_xarray(xr.Dataset({"firing": rates, "hand": hand}), "hand")
    assert_same_bins(nd.bin_block(block), data)


def test_a_dimension_of_trials_gives_a_stretch_a_trial():
    times = {"time": np.arange(-5, 20) * 0.05}
    cube = xr.DataArray(COUNTS.reshape(4, 25, 3), times, ("trial", "time", "unit"))
    hand = xr.DataArray(PATH.reshape(4, 25, 2), times, ("trial", "time", "axis"))
    data = nd.bin_block(from_xarray(cube.transpose("unit", "time", "trial"), hand))
    assert (data.lengths.tolist(), data.starts.magnitude.tolist()) == ([25] * 4, [-0.25] * 4)
    assert_array_equal(data.counts, COUNTS)
    assert_array_equal(data.position.magnitude, PATH)


@pytest.mark.parametrize(("out", "back"), [(to_pandas, from_pandas), (to_xarray, from_xarray)])
@pytest.mark.parametrize("kind", ["counts", "rates", "features"])
def test_a_binned_recording_comes_back_whole(out, back, kind):
    data = rich_recording(kind)
    assert_same_bins(nd.bin_block(back(out(data), targets=data.targets)), data)


def test_a_table_of_counts_is_decoded_as_it_is_and_the_estimate_has_its_index():
    decoder = nd.get_decoder("kalman").fit(from_pandas(table(), length_unit="cm"))
    decoded = decoder.decode(table()[list("abc")])
    frame, dataset = to_pandas(decoded), to_xarray(decoded, uncertainty=True)
    assert_allclose(frame.index, TIMES)
    assert_array_equal(frame["position"]["y"], decoded.position.magnitude[:, 1])
    assert_array_equal(
        dataset["velocity_std"].sel(axis="x"), decoded.std("velocity").magnitude[:, 0]
    )
    assert frame.attrs["decoder"] == dataset.attrs["decoder"] == "kalman"
    assert dataset["position"].attrs["units"] == "cm"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: nd.bin_block(table()), "from_pandas"),
        (lambda: nd.bin_block(table().rename(columns={"x": "p", "y": "q"})), "from_pandas"),
        (lambda: nd.bin_block(table().to_xarray()), "from_xarray"),
        (lambda: from_pandas(table().rename(columns={"x": "p", "y": "q"})), "not plain"),
        (lambda: from_pandas(table(), ["x", "yy"]), "Did you mean 'y'"),
        (lambda: from_pandas(table(), counts=["a", "x"]), "both a unit and position"),
        (lambda: from_pandas(table(ROWS)), "bin_size="),
        (lambda: from_pandas(table(INDEXES["spans"][0])[::-1]), "out of order"),
        (lambda: from_pandas(COUNTS), "DataFrame"),
        (lambda: straight(table(ROWS)), "bin_size="),
        (lambda: from_pandas(table(INDEXES["spans"][0]), bin_size="20 ms"), "50 ms apart"),
        (lambda: from_xarray(xr.DataArray(np.ones((2, 2, 2)))), "one named time"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("pace", [1.02, 20])
def test_times_that_do_not_fit_a_stated_bin_size_still_show_their_gap(pace):
    with warns_of("ignored_times"):
        data = straight(table(pd.to_timedelta(TIMES * pace, unit="s")), bin_size="50 ms")
    assert data.lengths.tolist() == [50, 50]
    assert_allclose(data.times.magnitude, TIMES - TIMES[0])


@pytest.mark.parametrize("name", ["time", "t"])
def test_a_column_of_times_is_neither_a_unit_nor_an_axis(name):
    frame = table().rename_axis(name)
    counts, path = frame[list("abc")].reset_index(), frame[["x", "y"]].reset_index()
    for data in (
        nd.Binned.from_arrays(counts, position=path),
        nd.bin_block(from_pandas(counts, path)),
    ):
        assert_same_bins(data, straight(table()))


def test_a_unit_may_be_named_t():
    counts = pd.DataFrame(COUNTS, columns=list("stu"))
    assert nd.Binned.from_arrays(counts, bin_size="50 ms").unit_ids == ("s", "t", "u")


def test_neo_signals_keep_their_clock_smoothing_and_circularity():
    rates = nd.smooth_rates(straight(table())[:50], "100 ms")
    counts = rates.to_neo().segments[0].analogsignals[0]
    heading = signal(np.arange(1000) // 5 / 20, "heading", 100, "deg", circular=True)
    data = nd.Binned.from_arrays(counts, behaviour={"heading": heading})
    assert data.features == rates.features and data.variables["heading"].circular
    assert_allclose(data.behaviour["heading"].magnitude[:, 0], TIMES[:50])
