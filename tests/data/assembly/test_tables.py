"""One table gives one recording, as a file, a DataFrame, a Dataset or a plugin's named series."""

import inspect
import warnings

import numpy as np
import pandas as pd
import pytest
import quantities as pq
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import neo_decoders as nd
from neo_decoders import interop
from neo_decoders.exceptions import DataWarning, ExclusionWarning, GuessWarning
from neo_decoders.io.options import READ_OPTIONS
from neo_decoders.loading.open_file import OpenFile
from neo_decoders.loading.reading import read_file
from support.notes import refuses, warns_of

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

N_BINS, RANDOM = 400, np.random.default_rng(0)
PATH = lfilter([0.3], [1, -0.95], RANDOM.normal(size=(N_BINS, 2)), axis=0).round(4)
COUNTS = RANDOM.poisson(np.exp(1 + 0.4 * PATH @ RANDOM.normal(size=(2, 6))))
UNITS = [f"unit{n}" for n in range(6)]
TIMES = np.arange(N_BINS) * 0.05


def table(units=UNITS, neural=COUNTS, **columns):
    columns = columns or {"time": TIMES, "x": PATH[:, 0], "y": PATH[:, 1]}
    return pd.DataFrame(neural, columns=units).assign(**columns)


def as_file(frame, folder, **options):
    frame.to_csv(folder / "a.csv", index=False)
    return nd.read(folder / "a.csv", **options)


def as_frame(frame, folder, **options):
    return interop.from_pandas(frame, **options)


def as_dataset(frame, folder, **options):
    pytest.importorskip("xarray")
    return interop.from_xarray(frame.to_xarray(), **options)


def as_plugins_series(frame, folder, **options):
    (folder / "a.rig").write_text("#RIG")
    series = {name: column.to_numpy() for name, column in frame.items()}
    reader = nd.Reader("rig", lambda path: True, lambda path: series, returns="series")
    return read_file(OpenFile(folder / "a.rig", options, reader=reader), options)


ROUTES = as_file, as_frame, as_dataset, as_plugins_series
EACH_ROUTE = pytest.mark.parametrize("route", ROUTES)
CONVERTERS = pytest.mark.parametrize("route", [as_frame, as_dataset])


def r2(data):
    train, test = data.split(0.7)
    scores = nd.score(nd.get_decoder("kalman").fit(train).decode(test), test)
    return scores.query("variable == 'position' and metric == 'r2' and axis == 'all'").value.item()


@settings(max_examples=12)
@given(
    axes=st.sampled_from(
        [("x", "y"), ("pos_x", "pos_y"), ("x (cm)", "y (cm)"), ("HandX", "HandY")]
    ),
    clock=st.sampled_from([("time", 1), ("Time (s)", 1), ("time_ms", 1000), ("timestamp", 1)]),
    stem=st.sampled_from(["unit", "ch", "neuron_", "M1_", ""]),
    step=st.sampled_from([0.02, 0.05, 0.95]),
    origin=st.sampled_from([0, -7.3, 12_345.6, 1.7e9]),
    order=st.permutations(range(9)),
)
def test_no_score_depends_on_the_route_the_columns_order_or_the_origin_of_time(
    tmp_path_factory, axes, clock, stem, step, origin, order
):
    ids, times = [f"{stem}{n}" for n in range(6)], origin + step * np.arange(N_BINS)
    frame = table(ids, **{clock[0]: clock[1] * times}, **dict(zip(axes, PATH.T, strict=True)))
    expected = r2(nd.Binned.from_arrays(COUNTS, bin_size=step * pq.s, position=PATH))
    for route in ROUTES:
        data = nd.bin_block(route(frame.iloc[:, list(order)], tmp_path_factory.mktemp("route")))
        assert float(data.bin_size) == pytest.approx(step)
        assert_array_equal(data.select(units=ids).counts, COUNTS)
        assert_allclose(data.times.magnitude, times, rtol=0, atol=1e-5)
        assert (data.position.units == pq.cm) == ("cm" in axes[0])
        assert r2(data) == pytest.approx(expected, abs=1e-6)


@EACH_ROUTE
@pytest.mark.parametrize("counts", ["unit*", "unit0..unit5", "*", UNITS])
def test_units_are_named_alike(route, counts, tmp_path):
    assert nd.bin_block(route(table(), tmp_path, counts=counts)).unit_ids == tuple(UNITS)


@EACH_ROUTE
def test_trials_without_times_are_stretches_and_have_their_targets(route, tmp_path):
    trial = np.repeat([1, -1, 2, 3], 100)
    frame = table(x=PATH[:, 0], y=PATH[:, 1], trial=trial, target_x=trial * 1.5, target_y=0.5)
    block = route(frame, tmp_path, bin_size="50 ms")
    data = nd.bin_block(block)
    assert data.lengths.tolist() == [100] * 4
    assert data.trials.tolist() == [[0, 100], [200, 300], [300, 400]]
    assert data.targets.magnitude[:, 0].tolist() == [1.5, 3, 4.5]
    assert {"stretch_per_trial", "between_trials", "roles"} <= {n.topic for n in nd.get_notes(data)}


@EACH_ROUTE
def test_bare_times_are_milliseconds_if_that_fits_and_must_not_contradict_the_bins(route, tmp_path):
    frame = table().assign(time=5000 + 50 * np.arange(N_BINS))
    assert nd.bin_block(route(frame, tmp_path, bin_size="50 ms")).starts.magnitude.tolist() == [5]
    with refuses("time_unit", "time"):
        route(frame, tmp_path)
    with refuses("bin_size"):
        route(table(), tmp_path, bin_size="100 ms")
    with warns_of("ignored_times", GuessWarning):
        block = route(frame.assign(time=30 * frame.time), tmp_path, bin_size="50 ms")
    assert_array_equal(nd.bin_block(block).position.magnitude, PATH)


@EACH_ROUTE
@pytest.mark.parametrize("stem", ["vel", "force_", "emg", "acc", "speed", "v", "aux"])
def test_behaviour_is_not_taken_for_units(route, stem, tmp_path):
    frame = table(neural=RANDOM.gamma(2, 5, COUNTS.shape))
    frame[[f"{stem}1", f"{stem}2"]] = np.gradient(PATH, axis=0)
    with warns_of("unread_columns", ExclusionWarning) as notes:
        block = route(frame, tmp_path)
    assert notes[0].subjects == (f"{stem}1", f"{stem}2") and notes[0] in nd.get_notes(block)
    assert nd.bin_block(block).unit_ids == tuple(UNITS)


@CONVERTERS
def test_a_converter_keeps_other_columns_that_are_like_its_units_and_says_so(route, tmp_path):
    with warns_of("unit_columns", GuessWarning) as notes:
        block = route(table([*UNITS[:4], "FEF1", "FEF2"]), tmp_path)
    assert notes[0].subjects == ("FEF1", "FEF2")
    assert_array_equal(nd.bin_block(block).counts, COUNTS)


@EACH_ROUTE
def test_behaviour_that_the_user_names_among_the_units_is_questioned(route, tmp_path):
    frame = table().assign(vel1=COUNTS[:, 0] + 1)
    with warns_of("behaviour_as_units", DataWarning):
        route(frame, tmp_path, counts=[*UNITS, "vel1"])
    with warns_of("behaviour_as_units", DataWarning):
        nd.Binned.from_arrays(frame[[*UNITS, "vel1"]], bin_size="50 ms")


@EACH_ROUTE
def test_axes_out_of_order_keep_their_names_and_their_targets(route, tmp_path):
    frame = table().assign(trial=np.repeat([1, 2], 200), target_x=0.25, target_y=-0.5)
    data = nd.bin_block(route(frame, tmp_path, position=["y", "x"]))
    assert data.variables["position"].channels == ("y", "x")
    assert data.targets.magnitude.tolist() == [[-0.5, 0.25]] * 2


@EACH_ROUTE
def test_a_bare_angle_is_recognised_with_a_warning(route, tmp_path):
    with warns_of("angle_unit", GuessWarning):
        block = route(table().assign(heading=TIMES % (2 * np.pi)), tmp_path, behaviour="heading")
    assert nd.bin_block(block).variables["heading"].circular


def test_xarrays_times_may_lie_along_a_dimension_of_another_name():
    xr = pytest.importorskip("xarray")
    times = np.r_[TIMES[:200], 100 + TIMES[200:]]
    dataset = xr.Dataset(
        {"counts": (("bin", "unit"), COUNTS), "position": (("bin", "space"), PATH)},
        coords={"time": ("bin", 1000 * times, {"units": "ms"})},
    )
    for source in (interop.from_xarray(dataset), dataset["counts"]):
        assert_allclose(nd.bin_block(source).times.magnitude, times)


def test_a_column_name_that_two_files_share_is_the_trial_only_where_it_is_no_unit(tmp_path):
    trial = np.repeat([1, 2, 3, 4], 100)
    np.savetxt(tmp_path / "spikes.csv", COUNTS, "%d", ",")
    np.savetxt(tmp_path / "hand.csv", np.c_[PATH, trial], "%g", ",")
    options = {"position": "column1,column2", "trial_ids": "column3", "bin_size": "50ms"}
    options["behaviour_file"] = tmp_path / "hand.csv"
    data = nd.bin_block(nd.read(tmp_path / "spikes.csv", counts="column1..column6", **options))
    assert data.lengths.tolist() == [100] * 4 and len(data.trials) == 4
    with refuses("trial_ids"):
        nd.read(tmp_path / "spikes.csv", counts="column4..column6", **options)


def test_a_failed_guess_leaves_no_note_or_warning(tmp_path):
    np.savez(tmp_path / "a.npz", rate=COUNTS, pos=PATH, vel=PATH)
    with warnings.catch_warnings(action="error"), refuses("counts"):
        nd.read(tmp_path / "a.npz")


def test_the_signature_of_read_shows_every_option():
    parameters = inspect.signature(nd.read).parameters.values()
    assert [each.name for each in parameters if each.kind is each.KEYWORD_ONLY] == [*READ_OPTIONS]
