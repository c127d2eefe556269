"""No result depends on a channel's scale or on the order of columns, and one artefact bin does no
lasting harm, whichever way a decoder learns."""

from functools import cache

import numpy as np
import pytest
import quantities as pq
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import neo_decoders as nd
from support.populations import N_CHANNELS, estimate, notes_on, population, r2

pytestmark = pytest.mark.filterwarnings("ignore::neo_decoders.exceptions.DecodingWarning")

DECODERS = {
    "kalman": {},
    "guarded": {"guard_units": True, "baseline_half_life": "60 s"},
    "optimal_linear": {},
    "linear_filter": {"history": "150 ms"},
}
WAYS = {
    "fit": lambda decoder, old, new: decoder.fit(new),
    "pool": lambda decoder, old, new: decoder.fit([old, new]),
    "adapt": lambda decoder, old, new: decoder.fit(old).adapt(new),
    "recalibrate": lambda decoder, old, new: decoder.fit(old).recalibrate(new),
    "forget": lambda decoder, old, new: decoder.fit(old).recalibrate(new, half_life="30 s"),
}
decoders, channels = st.sampled_from(list(DECODERS)), st.integers(0, N_CHANNELS - 1)


@cache
def recordings(kind, changed):
    """An old session, the start of a new one, and its rest. The new one may have swapped units."""
    old, new, rest = (population(kind, n, seed) for seed, n in enumerate([1500, 1000, 600]))
    order = np.r_[np.roll(np.arange(6), changed), 6:N_CHANNELS]
    return old, *(each.replace(counts=each.counts[:, order] + changed) for each in (new, rest))


def learnt(name, way, old, new):
    decoder = nd.get_decoder(name.replace("guarded", "kalman"), **DECODERS[name])
    return WAYS[way](decoder, old, new)


@pytest.mark.parametrize("way", WAYS)
@settings(max_examples=6)
@given(
    name=decoders,
    changed=st.booleans(),
    channel=channels,
    factor=st.sampled_from([1e-6, 0.03, 100, 1e6]),
)
def test_a_features_scale_changes_no_estimate(way, name, changed, channel, factor):
    parts, scale = recordings("features", changed), np.ones(N_CHANNELS)
    scale[channel] = factor
    scaled = [each.replace(counts=each.counts * scale) for each in parts]
    plain, found = (
        estimate(learnt(name, way, old, new), rest) for old, new, rest in (parts, scaled)
    )
    assert_allclose(found, plain, atol=1e-3)


@pytest.mark.parametrize("way", WAYS)
@settings(max_examples=4)
@given(name=decoders, changed=st.booleans(), channel=channels, factor=st.sampled_from([7, 1000]))
def test_nor_does_one_channel_of_counts_decide_for_the_others(way, name, changed, channel, factor):
    parts, scale = recordings("counts", changed), np.ones(N_CHANNELS)
    scale[channel] = factor
    scaled = [each.replace(counts=each.counts * scale) for each in parts]
    plain, found = (r2(learnt(name, way, old, new), rest) for old, new, rest in (parts, scaled))
    assert found == pytest.approx(plain, abs=0.01)


@pytest.mark.parametrize("way", WAYS)
@settings(max_examples=6)
@given(
    name=decoders,
    kind=st.sampled_from(["counts", "features"]),
    changed=st.booleans(),
    seed=st.integers(0, 99),
)
def test_the_order_of_columns_changes_no_estimate(way, name, kind, changed, seed):
    parts, random = recordings(kind, changed), np.random.default_rng(seed)
    shuffled = []
    for each in parts:
        order = random.permutation(N_CHANNELS)
        shuffled.append(each.replace(counts=each.counts[:, order], unit_ids=order))
    plain, found = (
        estimate(learnt(name, way, old, new), rest) for old, new, rest in (parts, shuffled)
    )
    assert_allclose(found, plain, atol=1e-3)


def with_artefact(data, place, n_channels, size, has_behaviour=True):
    """`size` is in the channels' standard deviations."""
    counts, force = data.counts.copy(), data.behaviour["force"].magnitude.copy()
    counts[place, :n_channels] += np.round(size * counts[:, :n_channels].std(axis=0))
    if not has_behaviour:
        force[place] = np.nan
    return data.replace(counts=counts, behaviour={"force": force * pq.N})


artefacts = st.tuples(
    st.sampled_from([0, 1, 333, 599]),
    st.sampled_from([1, 3, N_CHANNELS]),
    st.sampled_from([10, 20, 60, 300, 1e7]),
)
kinds = st.sampled_from([("counts", 1), ("rates", 1), ("features", 1), ("features", -1)])


@pytest.mark.parametrize("way", WAYS)
@settings(max_examples=16)
@given(
    name=decoders,
    kind_and_sign=kinds,
    changed=st.booleans(),
    artefact=artefacts,
    is_old=st.booleans(),
    has_behaviour=st.booleans(),
)
def test_an_artefact_bin_does_no_harm_to_what_is_learnt(
    way, name, kind_and_sign, changed, artefact, is_old, has_behaviour
):
    (kind, sign), (place, n_channels, size) = kind_and_sign, artefact
    *parts, rest = recordings(kind, changed)
    clean, which = r2(learnt(name, way, *parts), rest), 0 if is_old and way != "fit" else 1
    parts[which] = with_artefact(parts[which], place, n_channels, sign * size, has_behaviour)
    decoder = learnt(name, way, *parts)
    assert r2(decoder, rest) > clean - 0.015
    if size >= 60:
        [note] = notes_on("artefacts", decoder)
        assert f"at {place * 0.05:g} s." in note.message


@pytest.mark.parametrize("way", ["fit", "adapt"])
@settings(max_examples=16)
@given(name=decoders, kind_and_sign=kinds, artefact=artefacts)
def test_an_artefact_in_decoded_data_is_soon_forgotten(way, name, kind_and_sign, artefact):
    (kind, sign), (place, n_channels, size) = kind_and_sign, artefact
    *parts, rest = recordings(kind, True)
    decoder, place = learnt(name, way, *parts), place // 4
    spoilt = with_artefact(rest, place, n_channels, sign * size)
    assert r2(decoder, spoilt, place + 20) > r2(decoder, rest, place + 20) - 0.01
