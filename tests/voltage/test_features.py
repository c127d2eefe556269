import neo
import numpy as np
import pytest
import quantities as pq
from scipy import signal as scipy_signal

import neo_decoders as nd
from neo_decoders.notes import Note, attach
from neo_decoders.voltage.calibration import after_noise_window, describe
from neo_decoders.voltage.filtering import BandPass
from support.notes import refuses, warns_of
from support.voltage import NOISE, RATE, as_block, as_signal, counts_of, names, record


@pytest.fixture(scope="module")
def raw():
    return record()[0]


def features(values, *arguments, **options):
    return counts_of(nd.voltage_features(as_signal(values), *arguments, **options))


def learnt(values, **options):
    return nd.voltage_features(as_signal(values), **options).annotations["origin"]["voltage"]


def notes_on(topic, result):
    return [note for note in nd.get_notes(result) if note.topic == topic]


def textbook_filter(values):
    width = round(0.573 * RATE / 250)
    weights = -np.convolve(np.ones(width), np.ones(width)) / width**2
    weights[width - 1] += 1
    low = scipy_signal.lfilter(*scipy_signal.butter(2, 4500, fs=RATE), values - values[0], axis=0)
    return scipy_signal.lfilter(weights, 1, low, axis=0)


@pytest.mark.parametrize("reference", ["mean", "median", "none"])
def test_features_equal_those_from_scipy_and_a_plain_loop(raw, reference):
    raw = raw[:RATE]
    filtered = textbook_filter(raw)
    if reference != "none":
        filtered -= getattr(np, reference)(filtered, axis=1, keepdims=True)
    thresholds = -4.5 * np.median(np.abs(filtered), axis=0) / 0.6745
    below, crossings = filtered < thresholds, np.zeros(raw.shape)
    for sample, channel in np.argwhere(below[1:] & ~below[:-1]) + np.array([1, 0]):
        crossings[sample, channel] = not crossings[max(sample - 7, 0) : sample, channel].any()

    found = features(raw, "both", reference=reference)
    np.testing.assert_array_equal(found[:, :8], crossings.reshape(20, -1, 8).sum(axis=1) * 20)
    np.testing.assert_allclose(found[:, 8:], (filtered**2).reshape(20, -1, 8).mean(axis=1), 1e-4)


@pytest.mark.parametrize(
    ("hertz", "gain"), [(25, 0.01), (250, 0.707), (1500, 1.0), (5000, 0.707), (13_000, 0.015)]
)
def test_the_band_is_down_3_db_at_its_edges(hertz, gain):
    wave = np.sin(2 * np.pi * hertz * np.arange(6000) / 30_000)[:, None]
    [filtered] = BandPass((250, 5000), 30_000, np.ones(1)).parts(wave)
    assert filtered[1200:].std() * np.sqrt(2) == pytest.approx(gain, abs=0.02)


def test_rounding_errors_do_not_gather_under_a_large_slow_wave():
    slow = 5000 * np.sin(np.arange(2_000_000) / RATE)[:, None]
    values = slow + np.random.default_rng(0).normal(0, NOISE, slow.shape)
    filtered = np.vstack(list(BandPass((250, 4500), RATE, np.ones(1)).parts(values)))
    assert np.abs(filtered - textbook_filter(values)).max() < 0.02


def test_each_spike_is_counted_once_despite_an_offset_and_shared_noise():
    values, spikes = record()
    shared = np.random.default_rng(1).normal(0, 100, (len(values), 1))
    found = features(values + shared + np.arange(8) * 900.0)
    np.testing.assert_allclose(found.sum(axis=0), spikes.sum(axis=0), rtol=0.05)


def test_spikes_are_found_as_well_as_by_spikeinterface():
    pytest.importorskip("spikeinterface")
    import raw_voltage

    traces, units = raw_voltage.ground_truth(3, 16, seed=0)
    ours, theirs = (
        raw_voltage.recall_and_precision(find(traces, 4.5), units)
        for find in (raw_voltage.our_events, raw_voltage.their_events)
    )
    assert min(theirs) > 0.7
    assert ours[0] >= theirs[0] and ours[1] > theirs[1] - 0.005


def test_the_noise_is_hardly_moved_by_spikes_or_an_artefact(raw):
    struck = raw.copy()
    struck[1000:1200] *= 200
    in_band = textbook_filter(np.random.default_rng(0).normal(0, NOISE, (RATE, 8))).std()
    np.testing.assert_allclose(learnt(struck, reference="none")["noise"], in_band, rtol=0.25)
    assert textbook_filter(struck).std() > 10 * in_band


def test_later_samples_change_neither_thresholds_nor_earlier_bins(raw):
    louder = np.vstack([raw[: 2 * RATE], 3 * raw[2 * RATE :]])
    plain, changed = (features(each, "both", noise_window="1 s") for each in (raw, louder))
    np.testing.assert_array_equal(plain[:40], changed[:40])
    assert (plain[40] != changed[40]).any()


def test_the_thresholds_of_training_data_are_used_as_they_are(raw):
    training = nd.voltage_features(as_block(raw), bin_size="20 ms")
    for source in (training, nd.bin_block(training)):
        assert features(raw, source).tolist() == counts_of(training).tolist()
        assert not features(raw / 10, source).any()
    assert features(raw / 10).any()


def test_the_unit_and_the_order_of_channels_do_not_matter(raw):
    training = nd.voltage_features(as_signal(raw), "power")
    other = as_signal(raw[:, ::-1] / 1000, units="mV", names=names(8)[::-1])
    again = nd.voltage_features(other, training)
    np.testing.assert_allclose(counts_of(again), counts_of(training), rtol=1e-5)


@pytest.mark.parametrize(
    ("voltage", "kind", "unit", "last_id"),
    [
        ("crossings", "counts", "", "elec8"),
        ("power", "features", "uV**2", "elec8"),
        ("both", "features", "", "elec8 power"),
    ],
)
def test_the_bins_say_what_they_hold_and_keep_the_behaviour(raw, voltage, kind, unit, last_id):
    block = as_block(raw)
    data = nd.bin_block(nd.voltage_features(block, voltage))
    assert (data.kind, data.features.unit, data.unit_ids[-1]) == (kind, unit, last_id)
    assert data.position.shape == (80, 2)
    assert data.origin["voltage"]["features"] == voltage
    assert "origin" not in block.annotations
    assert all(each.segment is block.segments[0] for each in block.segments[0].analogsignals)


@pytest.mark.parametrize("voltage", ["crossings", "power", "both"])
def test_narrow_bins_made_wider_equal_wide_bins(raw, voltage):
    narrow = nd.bin_block(nd.voltage_features(as_signal(raw), voltage, bin_size="10 ms"), "50 ms")
    np.testing.assert_allclose(narrow.counts, features(raw, voltage), rtol=1e-5)


def test_bins_need_not_hold_a_whole_number_of_samples():
    rate = 24_414.0625
    values = np.random.default_rng(0).normal(0, NOISE, (round(10.01 * rate), 1))
    values[round(9.9 * rate) :][:8] -= 300
    values[round(9.945 * rate) :][:8] -= 600
    found = counts_of(nd.voltage_features(as_signal(values, rate), threshold=15))
    assert (len(found), np.flatnonzero(found).tolist()) == (200, [198])


def test_a_lazy_proxy_gives_what_the_loaded_signal_does(raw, tmp_path, monkeypatch):
    monkeypatch.setattr("neo_decoders.voltage.source._CELLS_READ_AT_ONCE", 8 * 7001)
    (raw * 4).astype(np.int16).tofile(tmp_path / "raw.bin")
    reader = neo.io.RawBinarySignalIO(tmp_path / "raw.bin", sampling_rate=RATE, nb_channel=8)
    lazy, whole = (nd.voltage_features(reader.read_block(lazy=each), "both") for each in (1, 0))
    assert counts_of(whole).shape == (80, 16)
    np.testing.assert_array_equal(counts_of(lazy), counts_of(whole))


def test_a_signal_a_channel_is_taken_as_one(raw):
    segment = neo.Segment()
    for name, column in zip(names(8), raw.T, strict=True):
        signal = neo.AnalogSignal(column, "uV", sampling_rate=RATE * pq.Hz, name=name)
        segment.analogsignals.append(signal)
    np.testing.assert_array_equal(counts_of(nd.voltage_features(segment)), features(raw))


def test_analog_inputs_are_no_electrodes_unless_they_are_named(raw):
    signal = as_signal(raw, names=[*names(7), "ainp1"])
    assert nd.bin_block(nd.voltage_features(signal)).unit_ids == tuple(names(7))
    chosen = nd.voltage_features(signal, voltage_channels="ainp1, elec2")
    assert nd.bin_block(chosen).unit_ids == ("ainp1", "elec2")


def test_flat_and_loud_channels_stay_out_of_the_reference(raw):
    broken = np.column_stack([raw, np.full(len(raw), 77.0), raw[::-1, 0] * 100])
    with warns_of("flat_channels") as flat:
        block = nd.voltage_features(as_signal(broken), "both")
    found, [noisy] = counts_of(block), notes_on("noisy_channels", block)
    assert (flat[0].subjects, noisy.subjects) == (("elec9",), ("elec10",))
    assert not found[:, [8, 18]].any()
    np.testing.assert_allclose(found[:, np.r_[:8, 10:18]], features(raw, "both"), rtol=1e-5)


@pytest.mark.parametrize("reference", ["mean", "median"])
def test_missing_samples_are_unrecorded_and_not_silent(raw, reference):
    training = nd.voltage_features(as_signal(raw), reference=reference)
    holed = raw.copy()
    holed[5000:6000, 2], holed[10_000:10_500] = np.nan, np.inf
    holed[10_500:] += 5000
    block = nd.voltage_features(as_signal(holed), training)
    found, [gaps] = counts_of(block), notes_on("voltage_gaps", block)
    assert gaps.message.startswith("3 bins")
    assert np.isnan(found[10:12, 2]).all() and np.isnan(found[20]).all()
    assert np.isnan(found).sum() == 10
    assert np.nansum(np.abs(found - counts_of(training))) < 0.005 * np.nansum(found)


def test_timestamps_place_the_samples_and_show_a_gap(raw):
    times = np.delete(7 + np.arange(len(raw)) / RATE, np.s_[10_000:11_000])
    values = np.delete(raw, np.s_[10_000:11_000], axis=0)
    channels = {"channel_names": np.array(names(8))}
    signal = neo.IrregularlySampledSignal(times * pq.s, values, "uV", array_annotations=channels)
    training = nd.voltage_features(as_signal(raw))
    data = nd.bin_block(nd.voltage_features(signal, training))
    assert float(data.times[0]) == 7
    assert np.isnan(data.counts[20:22]).all()
    np.testing.assert_array_equal(data.counts[23:], counts_of(training)[23:])


def test_a_missing_channel_is_unrecorded(raw):
    training = nd.voltage_features(as_signal(raw))
    segments = [neo.Segment(), neo.Segment()]
    for segment in segments:
        segment.analogsignals.append(as_signal(raw[:, 1:].astype(np.int16), names=names(8)[1:]))
    with warns_of("missing_channels") as missing:
        block = nd.voltage_features(segments, training)
    assert [note.subjects for note in missing] == [("elec1",)]  # once, and not once a Segment
    assert np.isnan(counts_of(block)).any(axis=0).tolist() == [True] + [False] * 7
    assert not notes_on("voltage_gaps", block)


def test_the_block_has_the_recordings_notes_and_then_its_own(raw):
    block, earlier = as_block(raw), Note("read", "guessed", "time_unit", "Took seconds.")
    attach(block, [earlier])
    for recording in (block, block.segments[0]):
        first, *own = nd.get_notes(nd.voltage_features(recording, noise_window="1.5 s"))
        assert first == earlier
        assert [note.topic for note in own] == ["voltage_signal", "voltage_band", "noise_window"]
        assert {note.stage for note in own} == {"read"}
        assert own[0].subjects == ("wideband",)
        assert "0 s to 1.5 s" in own[2].message
    assert nd.get_notes(block) == [earlier]


def test_what_the_user_chose_is_not_noted_as_a_guess(raw):
    options = {"voltage_channels": names(8), "band": (300, 3000)}
    training = nd.voltage_features(as_signal(raw), **options)
    assert [note.topic for note in nd.get_notes(training)] == ["noise_window"]
    assert nd.get_notes(nd.voltage_features(as_signal(raw), training)) == []


def test_channels_spikes_and_segments_that_are_left_out_are_noted(raw):
    block = as_block(raw)
    for name, unit in (("ainp1", "uV"), ("lever", "V")):
        block.segments[0].analogsignals.append(as_signal(raw[:, :1], units=unit, names=[name]))
    block.segments[0].spiketrains.append(neo.SpikeTrain([1] * pq.s, t_stop=4 * pq.s))
    block.segments.append(neo.Segment())
    with warns_of("segments_without_voltage") as empty:
        result = nd.voltage_features(block)
    assert empty[0].subjects == ("1",)
    assert [n.subjects for n in notes_on("voltage_channels", result)] == [("ainp1",), ("lever",)]
    assert notes_on("spike_trains", result)


def test_a_reference_of_one_channel_is_not_subtracted_and_says_so(raw):
    pair = as_signal(np.column_stack([raw[:, 0], np.zeros(len(raw))]))
    with warns_of("flat_channels"):
        block = nd.voltage_features(pair, reference="mean")
    assert notes_on("common_reference", block)
    np.testing.assert_array_equal(counts_of(block)[:, :1], features(raw[:, :1]))


def test_each_segment_is_filtered_by_itself_with_the_same_thresholds(raw):
    segments = [neo.Segment(), neo.Segment()]
    segments[0].analogsignals.append(as_signal(raw[:RATE]))
    segments[1].analogsignals.append(as_signal(raw[RATE:] + 3000, t_start=60 * pq.s))
    block = nd.voltage_features(segments)
    assert nd.bin_block(block).starts.magnitude.tolist() == [0, 60]
    np.testing.assert_array_equal(counts_of(block, 1), features(raw[RATE:], block))


def test_the_part_that_set_the_thresholds_can_be_left_out(raw):
    data = nd.bin_block(nd.voltage_features(as_block(raw), noise_window="1 s"))
    assert float(after_noise_window(data).times[0]) == pytest.approx(1)
    assert "−4.5 × each channel's noise in the first 1000 ms" in describe(data.origin)["threshold"]
    assert nd.get_notes(after_noise_window(data))[-1][1:3] == ("left out", "noise_window")
    with refuses("noise_window"):
        after_noise_window(nd.bin_block(nd.voltage_features(as_block(raw))))


@pytest.mark.parametrize("band", ["300,3000", "300-3000 Hz", "0.3,3kHz", [0.3, 3] * pq.kHz])
def test_options_take_text_and_quantities(raw, band):
    settings = learnt(raw[:1000], band=band, threshold="-4")
    assert (settings["band"], settings["threshold"]) == ([300, 3000], 4)


@pytest.mark.parametrize(
    ("option", "value", "word"),
    [
        ("voltage", "crosings", "Did you mean 'crossings'"),
        ("voltage", 4.5, "no thresholds"),
        ("threshold", -60 * pq.uV, "multiple"),
        ("threshold", "-60", "multiple"),
        ("band", 250, "two"),
        ("band", (250, 5000), "half"),
        ("reference", "car", "median"),
        ("voltage_channels", ["elec11"], "Did you mean 'elec1'"),
        ("voltage_channels", [], "empty"),
        ("noise_window", "1 ms", "10 samples"),
        ("bin_size", "10 us", "10000 Hz"),
        ("bin_size", "20 s", "20 s"),
    ],
)
def test_a_bad_option_is_explained(raw, option, value, word):
    with refuses(option) as caught:
        nd.voltage_features(as_signal(raw[:1000]), **{option: value})
    assert word in str(caught.value)


def test_a_recording_that_gives_no_features_is_explained(raw):
    for recording, options, at_fault in [
        (raw, {}, "recording"),
        (neo.Segment(), {}, "voltage"),
        (as_signal(raw, rate=1000), {}, "band"),
        (as_signal(raw * 0), {}, "noise_window"),
        (as_signal(raw[:, [0] * 8]), {}, "reference"),
        (as_signal(raw[:, :1]), {"reference": "mean"}, "reference"),
    ]:
        with refuses(at_fault):
            nd.voltage_features(recording, **options)


def test_saved_thresholds_are_refused_where_they_mean_nothing(raw):
    training = nd.voltage_features(as_signal(raw))
    for recording, message in [
        (as_signal(raw, rate=30_000), "learnt at 10000 Hz"),
        (as_signal(raw, units="dimensionless"), "thresholds are in uV"),
        (as_signal(raw, names=list("abcdefgh")), "learnt for elec1"),
    ]:
        with pytest.raises(ValueError, match=message):
            nd.voltage_features(recording, training)
    with refuses("threshold"):
        features(raw, training, threshold=3)
