from pathlib import Path

import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose

import neo_decoders as nd
from neo_decoders.exceptions import DataWarning, GuessWarning
from support.decoders import BUILT_IN
from support.linear import recording, states
from support.notes import warns_of

TRAIN, TEST = recording(poisson=True).split(0.8)
FORMS = {
    "counts": lambda data: data,
    "rates": lambda data: data.replace(counts=data.counts * 20 * pq.Hz),
    "kilohertz": lambda data: data.replace(counts=data.counts * 0.02 * pq.kHz),
    "bare rates": lambda data: data.replace(counts=data.counts * 20.0),
}


def kalman(data, **params):
    return nd.get_decoder("kalman", transform="sqrt", **params).fit(data)


def power(data, unit=pq.uV**2):
    return data.replace(counts=(data.counts * pq.uV**2).rescale(unit))


@pytest.mark.parametrize("fitted", FORMS)
@pytest.mark.parametrize("given", FORMS)
def test_counts_and_rates_are_converted(fitted, given):
    found = kalman(FORMS[fitted](TRAIN)).decode(FORMS[given](TEST))
    assert_allclose(states(found), states(kalman(TRAIN).decode(TEST)), atol=1e-8)


def test_a_few_bins_of_bare_rates_are_not_taken_for_counts():
    train, few = FORMS["bare rates"](TRAIN), FORMS["bare rates"](TEST[:3])
    expected = states(kalman(TRAIN).decode(TEST[:3]))
    assert_allclose(states(kalman(train).decode(few)), expected, atol=1e-8)


def test_the_smoothing_of_the_training_data_is_remembered(tmp_path):
    counts = TEST.counts.astype(float)
    counts[20:25], counts[40:60, 2] = np.nan, np.nan
    test = TEST.replace(counts=counts)
    rates = nd.smooth_rates(test, "100 ms")
    kalman(nd.smooth_rates(TRAIN, "100 ms")).save(tmp_path / "decoder")
    decoder = nd.load_decoder(tmp_path / "decoder")
    expected = states(decoder.decode(rates))
    assert_allclose(states(decoder.decode(test)), expected, atol=1e-8)
    assert_allclose(decoder.stream().step(rates.counts), expected, atol=1e-8)
    stream = decoder.stream(kind="counts")
    assert_allclose([stream.step(row) for row in counts], expected, atol=1e-8)


def test_rate_kernel_is_smooth_rates_offline_and_live():
    rates = nd.smooth_rates(TEST, "80 ms")
    expected = states(kalman(nd.smooth_rates(TRAIN, "80 ms"), lag="50 ms").decode(rates))
    decoder = kalman(TRAIN, rate_kernel="80 ms", lag="50 ms")
    stream = decoder.stream()
    assert_allclose([stream.step(row) for row in TEST.counts], expected, atol=1e-8)
    for data in (TEST, rates, FORMS["rates"](TEST)):
        assert_allclose(states(decoder.decode(data)), expected, atol=1e-8)


def test_a_stream_honours_a_unit_and_counts_spikes_as_counts():
    expected = states(kalman(TRAIN).decode(TEST[:5]))
    assert_allclose(kalman(TRAIN).stream().step(TEST.counts[:5] * 20 * pq.Hz), expected)
    bins, units = np.nonzero(TEST.counts[:5])
    repeats = TEST.counts[bins, units]
    times, ids = np.repeat(bins, repeats) * 50 * pq.ms, np.repeat(units, repeats)
    stream = kalman(FORMS["rates"](TRAIN)).stream()
    assert_allclose(stream.feed(times, ids, until="250 ms"), expected)


def test_the_unit_of_features_is_converted():
    decoder = kalman(power(TRAIN))
    found = states(decoder.decode(power(TEST, pq.mV**2)))
    assert_allclose(found, states(decoder.decode(power(TEST))))


@pytest.mark.parametrize(
    ("train", "test", "message"),
    [
        (power(TRAIN), TEST, r"fitted on features in uV\*\*2, and cannot take counts"),
        (TRAIN, power(TEST), "cannot take features"),
        (TRAIN, nd.smooth_rates(TEST, "50 ms"), "before that smoothing"),
        (nd.smooth_rates(TRAIN, "90 ms"), nd.smooth_rates(TEST, "50 ms"), "before that smoothing"),
        (nd.smooth_rates(TRAIN, "50 ms", causal=False), TEST, "looks ahead"),
    ],
)
def test_what_cannot_be_converted_is_refused(train, test, message):
    with pytest.raises(ValueError, match=message):
        kalman(train).decode(test)


def test_bare_numbers_of_another_kinds_size_are_converted_with_a_warning():
    own_rates = TRAIN.replace(counts=np.array(nd.smooth_rates(TRAIN, "100 ms").counts))
    for train, given, factor in [(own_rates, TEST, 20.0), (TRAIN, own_rates, 0.05)]:
        decoder = kalman(train)
        with pytest.warns(UserWarning, match=f"multiplied by {factor:g}.*kind=.rates"):
            found = states(decoder.decode(given))
        assert_allclose(found, decoder.stream().step(given.counts * factor), atol=1e-8)


@pytest.mark.parametrize(
    ("train", "rows", "kind"),
    [
        (TRAIN, TEST.counts * 20, "rates"),
        (TRAIN, nd.smooth_rates(TEST, "100 ms").counts, "rates"),
        (FORMS["rates"](TRAIN), TEST.counts, "counts"),
        (nd.smooth_rates(TRAIN, "100 ms"), TEST.counts, "counts"),
    ],
)
def test_a_stream_refuses_bare_numbers_of_the_other_kind(train, rows, kind):
    stream = kalman(train).stream()
    with pytest.raises(ValueError, match=f"kind='{kind}'"):
        for row in rows:
            stream.step(row)
    assert np.isfinite(kalman(train).stream(kind=kind).step(rows)).all()


@pytest.mark.filterwarnings("ignore:The training data has no epochs")
@pytest.mark.parametrize("name", BUILT_IN)
def test_every_decoder_takes_negative_features(name):
    train, test = (d.replace(counts=d.counts - 20.5, kind="features") for d in (TRAIN[:400], TEST))
    velocity = nd.get_decoder(name).fit(train).decode(test).velocity.magnitude
    assert np.corrcoef(velocity[:, 0], test.velocity.magnitude[:, 0])[0, 1] > 0.3


def test_a_file_of_version_1_notices_rates_by_their_size():
    decoder = nd.load_decoder(Path(__file__).parents[1] / "stored/decoders-v1/linear_filter.npz")
    counts = np.random.default_rng(0).poisson(decoder.count_mean_, (60, len(decoder.count_mean_)))
    data = nd.Binned.from_arrays(
        counts, bin_size=decoder.bin_size_, unit_ids=decoder.used_unit_ids_
    )
    rates = data.replace(counts=counts / decoder.bin_size_)
    with warns_of("kind", GuessWarning):
        assert_allclose(states(decoder.decode(rates)), states(decoder.decode(data)), atol=1e-8)
    with warns_of("kind", DataWarning):
        decoder.stream(data.unit_ids).step(rates.counts)
