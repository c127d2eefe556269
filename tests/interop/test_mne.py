import sys

import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal

import neo_decoders as nd
from neo_decoders.interop import from_mne, to_mne
from support.bins import assert_same_bins, rich_recording
from support.notes import refuses
from support.reaching import reaching
from support.results import example

mne = pytest.importorskip("mne")

DATA = reaching(
    lengths=[250, 350],
    trials=[(0, 100), (100, 250), (300, 400)],
    targets=[[1, 2], [np.nan, np.nan], [5, 6]],
    epochs=np.repeat(["", "move", "hold", "move"], [19, 221, 60, 300]),
)


def ecog(first_samp=0, dated=False):
    """Twelve ECoG features in volts, a joystick, a trigger line and a dead channel."""
    names = [f"G{n}" for n in range(13)] + ["joy x", "joy y", "STI"]
    info = mne.create_info(names, 20.0, ["ecog"] * 13 + ["misc", "misc", "stim"])
    info["bads"] = ["G12"]
    values = np.c_[DATA.counts * 1e-6, np.ones(600), DATA.position.magnitude, np.zeros(600)]
    raw = mne.io.RawArray(values.T, info, first_samp=first_samp, verbose="error")
    raw.set_meas_date(1e9 if dated else None)
    labels = ["reach", "BAD_jump", "beep"]
    return raw.set_annotations(mne.Annotations([1, 5, 7], [2, 0.5, 0], labels))


def test_an_estimate_has_channels_in_metres_and_labels_as_annotations():
    raw = to_mne(example())
    assert raw.ch_names[:3] == ["position_x", "position_y", "velocity_x"]
    assert_allclose(raw.get_data("position_y")[0], example().position[:, 1].magnitude / 100)
    assert_allclose(
        raw.get_data("velocity_std_x")[0], example().std("velocity")[:, 0].magnitude / 100
    )
    assert_allclose(raw.get_data("probability_move")[0], example().mode_probabilities[:, 0])
    notes = {
        (n["description"], round((n["onset"] - raw.first_time) / 0.07)) for n in raw.annotations
    }
    assert {("hold", 0), ("décélère", 5), ("BAD boundary", 8), ("trial", 4)} <= notes
    assert "true start" in raw.info["description"]


def test_the_browser_shows_the_estimate_beside_the_truth():
    import matplotlib.pyplot as plt

    raw = to_mne(nd.get_decoder("kalman").fit(DATA).decode(DATA), truth=DATA)
    assert raw.ch_names[:2] == ["position_x", "true_position_x"]
    with mne.viz.use_browser_backend("matplotlib"):
        figure = raw.plot(scalings={"misc": 0.2}, show=False, verbose="error")
    assert all(np.isfinite(trace.get_ydata()[1:]).all() for trace in figure.mne.traces)
    plt.close(figure)


@pytest.mark.parametrize("data", [DATA, DATA[30:]], ids=["from zero", "later"])
def test_a_recording_survives_a_round_trip_through_a_fif_file(tmp_path, data):
    to_mne(data).save(tmp_path / "a_raw.fif", verbose="error")
    found = nd.bin_block(from_mne(mne.io.read_raw_fif(tmp_path / "a_raw.fif", verbose="error")))
    for part in ("counts", "unit_ids", "lengths", "trials", "epochs"):
        assert_array_equal(getattr(found, part), getattr(data, part), err_msg=part)
    for part in ("position", "velocity", "targets", "times"):
        expected = getattr(data, part).simplified
        assert getattr(found, part).dimensionality == expected.dimensionality
        assert_allclose(getattr(found, part).magnitude, expected.magnitude, atol=1e-6, err_msg=part)


def test_epochs_are_cut_around_trials_and_come_back_as_stretches():
    with pytest.warns(UserWarning, match="1 of 3 trials"):
        epochs = to_mne(DATA, tmin="-100 ms", tmax=2 * pq.s)
    assert epochs.metadata["trial"].tolist() == [1, 2]
    found, rows = nd.bin_block(from_mne(epochs)), np.r_[98:141, 298:341]
    assert_array_equal(found.counts, DATA.counts[rows])
    assert_array_equal(found.epochs, DATA.epochs[rows])
    assert_allclose(found.starts.magnitude, [-0.1, -0.1])
    assert_allclose(found.targets.magnitude, [[np.nan, np.nan], [0.05, 0.06]])


def test_a_label_that_begins_in_an_epochs_last_sample_is_kept():
    found = nd.bin_block(from_mne(to_mne(DATA, tmax="950 ms")))
    assert found.epochs[:20].tolist() == [""] * 19 + ["move"]


@pytest.mark.parametrize(("first_samp", "dated"), [(0, False), (70, False), (70, True)])
def test_annotations_become_labels_gaps_and_events(first_samp, dated):
    raw = ecog(first_samp, dated)
    before = raw.get_data()
    block = from_mne(raw, position=["joy x", "joy y"], length_unit="cm")
    data = nd.bin_block(block)
    assert data.unit_ids == tuple(f"G{n}" for n in range(12))
    assert np.flatnonzero(data.epochs == "reach").tolist() == list(range(20, 60))
    assert np.flatnonzero(np.isnan(data.counts[:, 0])).tolist() == list(range(100, 110))
    assert block.segments[0].events[0].labels.tolist() == ["beep"]
    assert_array_equal(raw.get_data(), before)


def test_channels_in_volts_decode_as_the_counts_they_were_made_from():
    block = from_mne(ecog().set_annotations(None), position="joy x,joy y", length_unit="cm")
    found, expected = (nd.get_decoder("kalman").fit(d).decode(d) for d in (block, reaching()))
    assert found.position.units == pq.cm
    assert_allclose(found.position.magnitude, expected.position.magnitude, atol=1e-6)


def test_epochs_that_are_not_loaded_are_left_so():
    events = np.array([[10, 0, 1], [95, 0, 1], [200, 0, 2]])
    epochs = mne.Epochs(ecog(), events, {"left": 1, "right": 2}, 0, 1, None, verbose="error")
    block = from_mne(epochs, counts="ecog", position="joy x")
    assert [segment.name for segment in block.segments] == ["left", "right"]
    assert "bad_epochs" in {note.topic for note in nd.get_notes(block)}
    assert (epochs.preload, len(epochs.events)) == (False, 3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: from_mne(DATA), "Raw or Epochs"),
        (lambda: to_mne(DATA.to_neo()), "bin_block"),
        (lambda: to_mne(example(), truth=DATA), "Binned that was decoded"),
        (lambda: to_mne(DATA, tmin="0 s"), "needs a tmax"),
        (lambda: to_mne(DATA, tmax=0.5), "no unit"),
        (lambda: to_mne(DATA, tmax="60 s"), "None of the 3 trials"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("options", "option", "subject"),
    [
        ({"position": "joy z"}, "position", "joy z"),
        ({"counts": "ecg"}, "counts", "ecg"),
        ({"behaviour": {"grip": "force"}}, "behaviour", "force"),
        ({"counts": "G0,joy x", "position": "joy x"}, "counts", "joy x"),
        ({"position": "joy x", "unit_of": {"grip": "N"}}, "unit_of", "grip"),
        ({"position": "joy x", "unit_of": {"position": "2 cm"}}, "unit_of", "position"),
    ],
)
def test_a_wrong_option_is_named(options, option, subject):
    with refuses(option, subject):
        from_mne(ecog(), **options)


def test_a_recording_without_usable_channels_is_refused():
    with refuses("counts"):
        from_mne(ecog().pick("stim"))


def test_bad_channels_and_spans_are_noted():
    notes = {note.topic: note for note in nd.get_notes(from_mne(ecog(), position="joy x"))}
    assert set(notes) == {"bad_channels", "neural_channels", "bad_spans"}
    assert notes["bad_channels"].subjects == ("G12",)
    assert "10 samples" in notes["bad_spans"].message


def test_a_stated_unit_relabels_samples_that_claim_another():
    raw = ecog().set_annotations(None).set_channel_types({"G0": "emg"})
    data = nd.bin_block(from_mne(raw, behaviour={"muscle": "emg"}, unit_of={"muscle": "mV"}))
    assert data.variables["muscle"].unit == "mV"
    assert_array_equal(data.behaviour["muscle"].magnitude.T, raw.get_data("G0"))


def test_behaviour_alone_gets_a_segment_for_each_part():
    raw = to_mne(DATA).pick(["position_x", "position_y", "velocity_x", "velocity_y"])
    segments = from_mne(raw).segments
    assert [[len(s) for s in each.analogsignals] for each in segments] == [[250, 250], [350, 350]]


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "mne", None)
    with pytest.raises(ImportError, match="'mne' extra"):
        to_mne(DATA)


def test_an_estimates_epochs_get_the_targets_of_the_truth():
    decoded = nd.get_decoder("kalman").fit(DATA).decode(DATA)
    metadata = to_mne(decoded, truth=DATA, tmax="100 ms").metadata
    assert_allclose(metadata["target_x"], DATA.targets.simplified.magnitude[:, 0])


@pytest.mark.parametrize("kind", ["counts", "rates", "features"])
def test_variables_and_kinds_survive_a_fif_file(tmp_path, kind):
    data = rich_recording(kind)
    to_mne(data).save(tmp_path / "a_raw.fif", fmt="double", verbose="error")
    found = nd.bin_block(from_mne(mne.io.read_raw_fif(tmp_path / "a_raw.fif", verbose="error")))
    assert_same_bins(found, data, but=["times"])


def test_any_variable_is_named_by_its_channels_and_given_in_si_units():
    data = rich_recording()
    decoded = nd.get_decoder("kalman").fit(data).decode(data)
    raw = to_mne(decoded, truth=data)
    assert {"emg_FCR", "true_emg_FCR", "emg_std_FCR", "force", "force_std"} <= set(raw.ch_names)
    assert_allclose(raw.get_data("emg_FCR")[0], decoded.behaviour["emg"].magnitude[:, 0] / 1000)
    assert_allclose(raw.get_data("true_heading").T, np.radians(data.behaviour["heading"].magnitude))


def test_an_angle_as_position_comes_back_with_its_targets():
    angle = np.arange(600.0) * 7 % 360 * pq.deg
    data = nd.Binned.from_arrays(DATA.counts, bin_size="50 ms", position=angle, targets=[[90]])
    assert_same_bins(nd.bin_block(from_mne(to_mne(data))), data)


def test_muscles_are_chosen_by_type_and_keep_their_names_and_volts():
    raw = ecog().set_annotations(None).set_channel_types({"G0": "emg", "G1": "emg"})
    options = {"behaviour": {"muscles": "emg", "grip": "joy x"}, "unit_of": {"grip": "N"}}
    data = nd.bin_block(from_mne(raw, kind="features", **options), "100 ms")
    assert data.variables["muscles"][1:3] == ("V", ("G0", "G1"))
    assert (data.variables["grip"].unit, data.unit_ids[0]) == ("N", "G2")
    assert_allclose(data.counts[0], DATA.counts[:2, 2:].mean(axis=0) * 1e-6)


def test_a_velocity_alone_comes_back_with_its_unit():
    moving = {"velocity": DATA.position / pq.s, "targets": [[1, 2]]}
    data = nd.Binned.from_arrays(DATA.counts, bin_size="50 ms", **moving)
    assert_same_bins(nd.bin_block(from_mne(to_mne(data))), data)
