import copy

import neo
import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import r2_score

import neo_decoders as nd
from neo_decoders.voltage.decoding import VoltageFeed
from support.blackrock import write_nsx
from support.command import succeed
from support.notes import refuses, warns_of
from support.voltage import RATE, STEP, as_block, as_signal, counts_of, hand, names, record

TRAINING, LATER = record(12)[0], record(3, seed=1)[0]
READING = ["--voltage", "crossings", "--position", "ainp1,ainp2", "--scale", "1cm/mV"]


def fitted(voltage="crossings", **parameters):
    features = nd.voltage_features(as_block(TRAINING), voltage, bin_size="25 ms")
    return nd.get_decoder("kalman", bin_size="50 ms", **parameters).fit(features)


@pytest.fixture(scope="module")
def decoder():
    return fitted()


def write(path, values, **header):
    """The electrodes and, on ainp1 and ainp2, the hand at 1 cm a millivolt."""
    rows = np.hstack([values, 1000 * hand(np.arange(len(values)) / RATE)])
    channels = [*names(8), "ainp1", "ainp2"]
    return write_nsx(path, rows, names=channels, rate=RATE, units="uV", step=STEP, **header)


@pytest.mark.parametrize("voltage", ["crossings", "power", "both"])
def test_a_saved_decoder_decodes_raw_voltage_alike_offline_and_live(voltage, tmp_path):
    fitted(voltage).save(tmp_path / "decoder")
    loaded = nd.load_decoder(tmp_path / "decoder")
    offline = loaded.decode(as_block(LATER)).position.magnitude
    assert r2_score(hand(np.arange(60) * 0.05), offline) > 0.7

    stream, cuts = loaded.stream(), np.sort(np.random.default_rng(0).integers(0, len(LATER), 99))
    stream.feed_voltage(TRAINING[:777] * pq.uV)
    stream.reset()
    live = [stream.feed_voltage(part * pq.uV) for part in np.split(LATER, [0, 1, *cuts])]
    assert_allclose(np.vstack(live)[:, :2], offline, atol=1e-9)


@pytest.mark.parametrize("reference", ["median", "mean"])
def test_features_are_equal_to_the_last_bit_however_the_samples_are_cut(reference):
    training = nd.voltage_features(as_signal(TRAINING[:RATE]), "both", reference=reference)
    holed = LATER[:3000].copy()
    holed[700:1300, 3] = np.nan
    feed = VoltageFeed(training, nd.bin_block(training).unit_ids)
    live = [feed.push(part, "1 uV", None) for part in np.split(holed, range(1, 3000, 7))]
    assert_array_equal(np.vstack(live), counts_of(nd.voltage_features(as_signal(holed), training)))


def test_live_samples_may_be_integers_in_another_order_or_a_neo_signal(decoder):
    expected = decoder.stream().feed_voltage(LATER * pq.uV)
    integers = np.column_stack([LATER[:, ::-1] / STEP, LATER[:, 0]]).astype(np.int16)
    order = [*names(8)[::-1], "ainp1"]
    assert_array_equal(
        decoder.stream().feed_voltage(integers, scale="0.25 uV", channel_names=order), expected
    )
    signal = as_signal(LATER[:, ::-1] / 1000, units="mV", names=names(8)[::-1])
    assert_allclose(decoder.stream().feed_voltage(signal), expected)


def test_live_samples_that_do_not_fit_are_explained(decoder):
    for samples, options, at_fault, word in [
        (LATER, {}, "scale", "no unit"),
        (LATER * pq.uV, {"scale": "1 uV"}, "scale", "already"),
        (LATER.T * pq.uV, {}, "channel_names", "(samples, 8)"),
        (LATER * pq.cm, {}, None, "uV"),
        (as_signal(LATER, rate=30_000), {}, None, "10000 Hz"),
    ]:
        with refuses(at_fault) as caught:
            decoder.stream().feed_voltage(samples, **options)
        assert word in str(caught.value)


def test_a_decoder_of_spikes_refuses_raw_voltage():
    data = nd.bin_block(nd.voltage_features(as_block(TRAINING)))
    plain = nd.Binned.from_arrays(data.counts, bin_size="50 ms", position=data.position)
    decoder = nd.get_decoder("kalman").fit(plain)
    with refuses("voltage"):
        decoder.stream().feed_voltage(LATER * pq.uV)
    with pytest.raises(ValueError, match="voltage_features"):
        decoder.decode(as_block(LATER))
    with pytest.raises(ValueError, match="raw voltage and not counts"):
        nd.bin_block(as_block(LATER), counts="wideband")


@pytest.mark.filterwarnings("ignore:.*little to adapt on")
def test_a_decoder_adapts_to_raw_voltage_and_keeps_its_thresholds(decoder):
    louder = as_block(1.3 * TRAINING)
    direct = copy.copy(decoder).adapt(louder)
    by_features = copy.copy(decoder).adapt(nd.voltage_features(louder, decoder))
    assert direct.trained_on["voltage"] == decoder.trained_on["voltage"]
    live = direct.stream().feed_voltage(1.3 * LATER * pq.uV)[:, :2]
    assert_allclose(live, by_features.decode(as_signal(1.3 * LATER)).position.magnitude, atol=1e-9)


def test_features_that_were_computed_otherwise_do_not_pass_unnoticed(decoder):
    with refuses("voltage"):
        decoder.decode(nd.voltage_features(as_block(LATER), threshold=3))
    with warns_of("voltage_thresholds"):
        decoder.decode(nd.voltage_features(as_block(LATER)))


@pytest.mark.parametrize("header", [{}, {"ptp": True}], ids=["plain", "ptp"])
def test_a_file_gives_the_features_of_its_signal(decoder, tmp_path, header):
    path = write(tmp_path / "later.ns4", LATER, **header)
    data = nd.bin_block(nd.read(path, voltage=decoder, position="ainp1,ainp2", scale="1 cm/mV"))
    assert_array_equal(data.counts, counts_of(nd.voltage_features(as_signal(LATER), decoder)))
    assert_allclose(data.position.magnitude, hand(np.arange(60) * 0.05), atol=0.1)
    assert nd.bin_block(nd.read(path, voltage="power")).unit_ids == tuple(names(8))


def test_a_pause_in_a_file_gives_two_stretches(tmp_path):
    parts = [(0, LATER[:RATE]), (9, LATER[RATE:])]
    path = write_nsx(tmp_path / "a.ns4", parts, names=names(8), rate=RATE, units="uV", step=STEP)
    data = nd.bin_block(nd.read(path, voltage="crossings", bin_size="20 ms"))
    assert (data.lengths.tolist(), data.starts.magnitude.tolist()) == ([50, 100], [0, 9])


def test_neos_own_lazy_reader_gives_the_same_features(decoder, tmp_path):
    path = write(tmp_path / "later.ns4", LATER)
    block = neo.io.BlackrockIO(str(path)).read_block(lazy=True)
    expected = decoder.decode(as_signal(LATER)).position.magnitude
    assert_allclose(decoder.decode(block).position.magnitude, expected)


def test_one_command_takes_raw_voltage_to_a_report_and_scores_no_bin_that_set_a_threshold(tmp_path):
    path, report = write(tmp_path / "monday.ns4", TRAINING), tmp_path / "report.html"
    words = ["compare", path, *READING, "-d", "kalman", "--noise-window", "2s", "--report", report]
    assert "200 bins of 50 ms" in succeed(*words).out
    assert "threshold crossings on 8 channels" in report.read_text(encoding="utf-8")


def test_the_command_decodes_a_later_file_with_the_thresholds_of_training(tmp_path):
    saved, estimate = tmp_path / "decoder.npz", tmp_path / "estimate.csv"
    succeed("fit", write(tmp_path / "monday.ns4", TRAINING), *READING, "-o", saved)
    succeed("decode", saved, write(tmp_path / "tuesday.ns4", 2 * LATER), "-o", estimate)
    expected = nd.load_decoder(saved).decode(as_signal(2 * LATER)).position.magnitude
    assert_allclose(nd.read_decoded(estimate).position.magnitude, expected, atol=1e-6)
