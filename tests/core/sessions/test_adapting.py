import copy
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal

import neo_decoders as nd
from support.linear import recording, states
from support.notes import warns_of
from support.sessions import (
    N_UNITS,
    day,
    only,
    r2,
    regained,
    spikes_of,
    start_and_rest,
    swapped,
    with_columns,
)

pytestmark = pytest.mark.filterwarnings("error", "ignore::neo_decoders.DriftWarning")


@cache
def _fitted(name="kalman"):
    return nd.get_decoder(name).fit(day(0))


def fitted(name="kalman"):
    return copy.copy(_fitted(name))


def adapted_r2(data, name="kalman"):
    start, rest = start_and_rest(data)
    return r2(fitted(name).adapt(spikes_of(start)), rest)


def usual_r2(name="kalman"):
    return r2(fitted(name), start_and_rest(day(1))[1])


CHANGES = {
    "gains and baselines": regained,
    "half swapped": lambda data: swapped(data, 0.5),
    "half swapped, with gains": lambda data: regained(swapped(data, 0.5)),
    "a fifth dead": lambda data: with_columns(data, slice(10), 0),
    "a fifth replaced": lambda data: with_columns(data, slice(10), day(2).counts[:, :10]),
}


@pytest.mark.parametrize("name", ["kalman", "linear_filter"])
@pytest.mark.parametrize("change", CHANGES)
def test_adapt_restores_what_a_change_had_cost(name, change):
    data = CHANGES[change](day(1))
    before, after = r2(fitted(name), start_and_rest(data)[1]), adapted_r2(data, name)
    assert after > max(before, usual_r2(name) - 0.08)


@pytest.mark.parametrize("name", ["kalman", "linear_filter"])
def test_adapting_to_an_unchanged_recording_costs_nothing(name):
    assert adapted_r2(day(1), name) > usual_r2(name) - 0.005


def test_gains_alone_are_undone_unit_by_unit():
    gained = day(1).replace(counts=day(1).counts * (1 + np.arange(N_UNITS) % 3))
    assert adapted_r2(gained) > usual_r2() - 0.01


def test_adapt_never_looks_at_behaviour():
    start, rest = start_and_rest(regained(day(1)))
    wrong = start.replace(position=start.position[::-1])
    first, second = (states(fitted().adapt(d).decode(rest)) for d in (spikes_of(start), wrong))
    assert_array_equal(first, second)


def test_each_adaptation_replaces_the_last():
    start, rest = start_and_rest(regained(day(1)))
    twice = fitted().adapt(swapped(day(2), 0.5)).adapt(start)
    assert_array_equal(states(twice.decode(rest)), states(fitted().adapt(start).decode(rest)))


def test_new_units_make_up_for_lost_ones():
    known = only(day(0), range(24))
    start, rest = start_and_rest(only(day(1), range(8, N_UNITS)))
    with_new = nd.get_decoder("kalman").fit(known).adapt(start)
    without = nd.get_decoder("kalman").fit(known).adapt(only(start, range(16)))
    assert r2(with_new, rest) > r2(without, only(rest, range(16))) + 0.05
    assert with_new.stream().unit_ids == start.unit_ids


@pytest.mark.parametrize("parameters", [{}, {"lag": "100 ms", "transform": "sqrt"}])
def test_a_saved_and_streamed_adaptation_equals_decode(parameters, tmp_path):
    start, rest = start_and_rest(regained(swapped(day(1), 0.3)))
    rest = with_columns(rest[:300], [3], np.where(np.arange(300) % 50 < 5, np.nan, 2)[:, None])
    decoder = nd.get_decoder("kalman", **parameters).fit(day(0)).adapt(start)
    decoder.save(tmp_path / "adapted")
    stream = nd.load_decoder(tmp_path / "adapted").stream()
    live = [stream.step(row) for row in rest.counts[:45]] + [*stream.step(rest.counts[45:])]
    assert_allclose(live, states(decoder.decode(rest)), atol=1e-8)


def test_an_adapted_estimate_does_not_depend_on_later_bins():
    start, rest = start_and_rest(regained(day(1)))
    decoder = fitted().adapt(start)
    assert_allclose(states(decoder.decode(rest[:500])), states(decoder.decode(rest))[:500])


def test_drift_after_adapting_is_followed():
    start, rest = start_and_rest(day(1))
    later = day(2)
    noise = np.random.default_rng(0).poisson(8, (len(later), 6))
    later = with_columns(later, slice(6), later.counts[:, :6] + noise)
    estimates = [d.decode(later).velocity[1000:] for d in (fitted(), fitted().adapt(start))]
    errors = [np.mean((each - later.velocity[1000:]).magnitude ** 2) for each in estimates]
    assert errors[1] < 0.7 * errors[0]
    assert 1 - errors[1] / later.velocity[1000:].magnitude.var() > r2(fitted(), rest) - 0.08


def test_a_burst_on_all_channels_is_taken_as_unobserved():
    start, rest = start_and_rest(regained(day(1)))
    decoder, burst, gap = fitted().adapt(start), *np.array([rest.counts] * 2, float)
    burst[100:104], gap[100:104] = 80, np.nan
    first, second = (decoder.decode(rest.replace(counts=each)) for each in (burst, gap))
    assert_allclose(states(first), states(second))


def test_signed_features_of_any_size_are_adapted_to():
    data, sizes = recording(6000, 24), np.logspace(-3, 3, 24)
    features = data.replace(counts=(data.counts - 6) * sizes, kind="features")
    later = data.replace(counts=data.counts * sizes[::-1], kind="features")
    for name in ("kalman", "linear_filter"):
        decoder = nd.get_decoder(name).fit(features[:3000])
        usual = r2(decoder, features[5000:])
        assert usual > r2(nd.get_decoder(name).fit(data[:3000]), data[5000:]) - 0.03
        assert r2(decoder.adapt(later[3000:5000]), later[5000:]) > usual - 0.05


def test_a_decoder_fitted_on_counts_is_adapted_on_rates():
    start, rest = start_and_rest(regained(day(1)))
    rates = start.replace(counts=start.counts / (0.05 * pq.s))
    first, second = (states(fitted().adapt(each).decode(rest)) for each in (start, rates))
    assert_allclose(first, second, atol=1e-6)


AFRESH = {
    "shuffled": lambda data: swapped(data, 1.0),
    "renamed": lambda data: only(data, range(N_UNITS), "new "),
    "nearly all gone": lambda data: only(data, range(3)),
}


@pytest.mark.parametrize("change", AFRESH)
def test_units_that_cannot_be_recognised_are_refused_and_nothing_is_lost(change):
    decoder = fitted()
    with pytest.raises(ValueError, match=r"Too little is left.*recalibrate"):
        decoder.adapt(AFRESH[change](day(1)))
    assert r2(decoder, day(1)) == r2(fitted(), day(1))


def test_the_same_ids_from_another_sorting_are_other_units():
    first, second = (replace(day(n), origin={"sorting": run}) for n, run in enumerate("ab"))
    decoder = nd.get_decoder("kalman").fit(first)
    for call in (decoder.decode, decoder.adapt):
        with pytest.raises(ValueError, match="sorted afresh"):
            call(second)
    assert r2(decoder.recalibrate(second[:2000]), second[2000:]) > usual_r2() - 0.05


def test_little_data_is_warned_of_or_refused():
    with warns_of("short_session"):
        fitted().adapt(regained(day(1))[:400])
    with pytest.raises(ValueError, match="too little to adapt on"):
        fitted().adapt(day(1)[:10])
    with pytest.raises(ValueError, match="not fitted"):
        nd.get_decoder("kalman").adapt(day(1))


class Rooted(nd.Decoder):
    """A plugin that cannot take a negative count."""

    name = "rooted"

    def learn(self, training):
        rows = training.usable
        self.weights_ = np.linalg.lstsq(
            self._design(training.counts[rows]), training.state()[rows]
        )[0]

    def advance(self, counts, memory):
        return nd.Estimate(self._design(counts) @ self.weights_)

    def _design(self, counts):
        if (counts < 0).any():
            raise ValueError("A count is negative.")
        return np.column_stack([np.ones(len(counts)), np.sqrt(counts)])


class Tagged(Rooted):
    """One that says so, and that no trial could find out."""

    non_negative_input = True

    def _design(self, counts):
        assert (counts >= 0).all()
        return super()._design(counts)


@pytest.mark.parametrize("plugin", [Rooted, Tagged])
def test_a_plugin_that_refuses_negative_counts_gets_none(plugin):
    start, rest = start_and_rest(regained(day(1)))
    least = r2(plugin().fit(day(0)), day(1)) - 0.1
    assert r2(plugin().fit(day(0)).adapt(start), rest) > least
    assert r2(plugin().fit(day(0)).recalibrate(start), rest) > least
    assert r2(plugin().fit([day(0), start]), rest) > least


def test_a_file_of_version_1_has_its_levels_adapted_and_says_what_it_lacks():
    path = next((Path(__file__).parents[2] / "stored/decoders-v1").glob("kalman*.npz"))
    decoder = nd.load_decoder(path)
    counts = np.random.default_rng(0).poisson(decoder.count_mean_, (2000, len(decoder.count_mean_)))
    counts += np.arange(counts.shape[1]) % 4
    higher = nd.Binned.from_arrays(
        counts, bin_size=decoder.bin_size_, unit_ids=decoder.used_unit_ids_
    )
    expected, unadapted = decoder.state_mean_[:4], states(decoder.decode(higher)).mean(axis=0)
    assert decoder.drift(higher).loc["population", "changed"]
    with warns_of("old_file"):
        decoder.adapt(higher)
    found = states(decoder.decode(higher)).mean(axis=0)
    assert np.abs(found - expected).max() < 0.2 * np.abs(unadapted - expected).max()
