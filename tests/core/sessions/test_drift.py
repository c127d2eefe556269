"""The table of `drift`, and the warning of `decode` and streams."""

import warnings
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter1d

import neo_decoders as nd
from support.sessions import day, only, regained, spikes_of, swapped, with_columns

pytestmark = pytest.mark.filterwarnings("error")


@cache
def fitted():
    return nd.get_decoder("kalman").fit(only(day(0), range(46)))


def warnings_of(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [str(each.message) for each in caught]


def test_an_unchanged_recording_is_stable_throughout():
    table = fitted().drift(spikes_of(only(day(1), range(46))))
    assert set(table.status) == {"stable"}
    assert table.index[-1] == "population"
    assert (table.distance < 1).all()


def test_each_kind_of_change_is_named_and_measured():
    data = day(1)
    known = day(0).counts
    mirrored = np.round(np.maximum(2 * known[:, 4].mean() - data.counts[:, 4], 0))
    changed = np.column_stack([3 * data.counts[:, 1], 0 * data.counts[:, 2], mirrored])
    table = fitted().drift(only(with_columns(data, [1, 2, 4], changed), range(1, 48)))
    assert table.query("changed").status.to_dict() == {
        "0": "missing",
        "1": "rate changed",
        "2": "silent",
        "4": "retuned",
        "46": "new",
        "47": "new",
    }
    assert table.loc["1", "gain"] == pytest.approx(3, rel=0.1)
    assert table.loc["1", "shift"] == pytest.approx(2 * known[:, 1].mean() / known[:, 1].std(), 0.1)
    assert table.loc["4", "similarity"] < -0.5
    assert table.loc["population", "status"] == "stable"


@pytest.mark.parametrize("transform", [None, "sqrt"])
def test_means_are_in_spikes_a_second(transform):
    table = nd.get_decoder("kalman", transform=transform).fit(day(0)).drift(regained(day(1)))
    assert_allclose(table.known_mean[:-1], day(0).counts.mean(axis=0) / 0.05, rtol=0.01)
    assert_allclose(table["mean"][:-1], regained(day(1)).counts.mean(axis=0) / 0.05, rtol=0.01)
    assert table.loc["population", "changed"]


def test_a_gain_on_all_of_some_slow_signed_features_is_a_change():
    slow = gaussian_filter1d(np.random.default_rng(0).normal(size=(3500, 12)), 20, axis=0)
    data = day(0).replace(counts=slow, unit_ids=range(12), kind="features")
    decoder = nd.get_decoder("kalman").fit(data[:2500])
    assert decoder.drift(data.replace(counts=2 * slow)[2500:]).loc["population", "changed"]


def test_after_adapt_the_new_session_is_what_is_known():
    today = regained(day(1))
    decoder = nd.get_decoder("kalman").fit(day(0)).adapt(today[:2000])
    assert not decoder.drift(today[2000:]).changed.any()
    assert warnings_of(lambda: decoder.decode(today[2000:])) == []
    assert decoder.drift(day(2)).loc["population", "changed"]
    assert len(warnings_of(lambda: decoder.decode(day(2)))) == 1


@pytest.mark.parametrize("change", [regained, lambda data: swapped(data, 0.5)])
def test_decode_and_a_stream_warn_once_and_name_adapt(change):
    data, stream = only(change(day(1)), range(46)), fitted().stream()
    in_trials = data.replace(lengths=[20] * 175)
    for call in (
        lambda: fitted().decode(data),
        lambda: fitted().decode(in_trials),
        lambda: [stream.step(row) for row in data.counts[:1000]],
    ):
        [message] = warnings_of(call)
        assert "adapt" in message


def test_a_change_in_the_middle_of_a_session_is_noticed():
    stream = fitted().stream()
    assert warnings_of(lambda: stream.step(day(1).counts[:, :46])) == []
    assert len(warnings_of(lambda: stream.step(regained(day(2)).counts[:, :46]))) == 1


def test_a_burst_or_a_few_changed_units_bring_no_warning():
    data = only(day(1), range(46))
    counts = data.counts.copy()
    counts[:, :3] *= 5
    counts[30:50] = 60
    assert warnings_of(lambda: fitted().decode(data.replace(counts=counts))) == []


def test_units_that_all_stay_high_are_no_burst():
    noisy = day(2).replace(counts=day(2).counts + np.random.default_rng(0).poisson(40, (3500, 48)))
    decoder = nd.get_decoder("kalman").fit(day(0))
    assert len(warnings_of(lambda: decoder.decode(noisy))) == 1
    with pytest.warns(nd.DriftWarning):
        decoded = decoder.adapt(day(1)).decode(noisy)
    assert np.corrcoef(decoded.velocity[1500:, 0], noisy.velocity[1500:, 0])[0, 1] > 0.4
