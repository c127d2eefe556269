import tracemalloc
from functools import cache

import numpy as np
import pandas as pd
import pytest
import quantities as pq
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import neo_decoders as nd
from neo_decoders.evaluation.replay import replay
from support.decoders import BUILT_IN
from support.linear import states
from support.notes import warns_of

BLOCK = nd.simulation.pinball(n_units=10, duration="40 s")
TRAIN = nd.bin_block(BLOCK, "50 ms")[:700]
START, STOP = 35.0, 40.0
# Times on a 1 ms clock, so that many fall exactly on a bin's edge.
TRAINS = [
    train.duplicate_with_new_data(np.round(train.magnitude, 3) * pq.s).time_slice(
        START * pq.s, STOP * pq.s
    )
    for train in BLOCK.segments[0].spiketrains
]
TEST = nd.bin_block(TRAINS, "50 ms")
TIMES = np.concatenate([train.magnitude for train in TRAINS])
IDS = np.repeat(TEST.unit_ids, [len(train) for train in TRAINS])


@cache
def fitted(name="kalman"):
    return nd.get_decoder(name).fit(TRAIN)


def feed(stream, start, stop, arrival=TIMES, **more):
    chosen = (arrival >= start) & (arrival < stop)
    return stream.feed(TIMES[chosen] * pq.s, IDS[chosen], until=stop * pq.s, **more)


def offline(counts):
    return states(fitted().decode(TEST.replace(counts=counts)))


@pytest.mark.parametrize("name", BUILT_IN)
@settings(max_examples=8)
@given(cuts=st.lists(st.floats(START, STOP), max_size=40))
def test_any_chunking_of_the_spikes_gives_the_offline_result(name, cuts):
    stream, edges = fitted(name).stream(t_start=START * pq.s), [START, *sorted(cuts), STOP]
    live = [feed(stream, edges[i], edges[i + 1]) for i in range(len(edges) - 1)]
    assert_allclose(np.concatenate(live), states(fitted(name).decode(TRAINS)), atol=1e-8)


def test_spikes_one_at_a_time_need_no_clock():
    stream = fitted().stream(t_start="35 s")
    live = np.concatenate([stream.feed(TIMES[[i]] * pq.s, IDS[[i]]) for i in np.argsort(TIMES)])
    assert len(live) >= 99
    assert_allclose(live, offline(TEST.counts)[: len(live)])


def test_waiting_catches_late_spikes():
    arrival = TIMES + np.random.default_rng(0).uniform(0, 0.02, len(TIMES))
    stream = fitted().stream(t_start="35 s", wait="20 ms")
    live = [feed(stream, t / 100, (t + 1) / 100, arrival) for t in range(3500, 4002)]
    assert_allclose(np.concatenate(live), offline(TEST.counts))
    assert stream.n_late == 0


def test_spikes_too_late_are_counted_with_one_warning():
    stream = fitted().stream(t_start="35 s")
    feed(stream, 35, 36)
    with warns_of("late_spikes") as caught:
        for _ in range(2):
            stream.feed([35.5] * pq.s, IDS[:1])
    assert (len(caught), stream.n_late) == (1, 2)


def test_a_dropped_chunk_is_unobserved_not_silent():
    stream, counts = fitted().stream(t_start="35 s"), TEST.counts.astype(float)
    live = [feed(stream, 35, 36.02), feed(stream, 36.5, 40, since=36.5 * pq.s)]
    counts[20:30] = np.nan
    assert_allclose(np.concatenate(live), offline(counts))


def test_a_dead_channel_is_dropped_until_it_fires_again():
    stream, counts = fitted().stream(dead_after="1 s"), TEST.counts + 1.0
    counts[10:60, 2] = 0
    live = [stream.step(row) for row in counts[:50]]
    assert stream.dead_unit_ids == (TEST.unit_ids[2],)
    live += [stream.step(row) for row in counts[50:]]
    counts[29:60, 2] = np.nan
    assert_allclose(live, offline(counts))
    assert stream.dead_unit_ids == ()


def test_uncertainty_and_modes_are_those_of_the_offline_estimate():
    decoder = fitted("switching_kalman")
    stream, decoded = decoder.stream(TEST.unit_ids[::-1]), decoder.decode(TEST)
    for row in TEST.counts:
        stream.step(row[::-1])
    assert_allclose(stream.std[:2], decoded.std().magnitude[-1])
    assert_allclose(stream.mode_probabilities, decoded.mode_probabilities[-1])


@pytest.mark.parametrize("name", BUILT_IN)
def test_no_live_bin_compiles_anything(name):
    from numba.core import event

    stream, row = fitted(name).stream(t_start="35 s"), TEST.counts[0]
    with event.install_recorder("numba:compiler_lock") as compilations:
        for counts in (row, row.astype("uint8"), np.where(row > 0, np.nan, row), row * np.nan):
            stream.step(counts)
        feed(stream, 35, 35.05)
        feed(stream, 35.05, 36)
    assert not compilations.buffer


def test_a_million_steps_leave_memory_flat_and_the_covariance_positive_definite():
    stream, rows = fitted().stream(), list(TRAIN.counts[:500].astype(float))
    rows[0] = np.where(np.arange(10) == 3, np.nan, rows[0])  # keeps the covariance moving

    def run(n_steps):
        for row in rows * (n_steps // 500):
            stream.step(row)

    run(980_000)
    tracemalloc.start()
    run(20_000)
    grown = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert grown < 20_000
    assert np.linalg.eigvalsh(stream._latest.covariance[-1]).min() > 0


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda stream: stream.feed([1.0], IDS[:1]), "no unit"),
        (lambda stream: stream.feed([1, 2] * pq.s, IDS[:1]), "one entry for each spike"),
        (lambda stream: stream.feed([1.7e9] * pq.s, IDS[:1]), "t_start"),
        (lambda stream: stream.feed([np.nan] * pq.s, IDS[:1]), "finite"),
        (lambda stream: stream.step(np.full(10, np.inf)), "infinite"),
    ],
)
def test_a_bad_chunk_is_refused_and_the_stream_goes_on(action, message):
    stream = fitted().stream()
    with pytest.raises(ValueError, match=message):
        action(stream)
    assert_allclose(stream.step(TEST.counts[0]), offline(TEST.counts)[0])


def test_a_replay_gives_the_offline_result_and_a_latency_a_bin():
    data = TEST.replace(lengths=[30, 70])
    result = replay(fitted(), data, speed=100)
    assert_allclose(result.states, states(fitted().decode(data)))
    assert result.latencies.shape == (100,)
    assert (result.latencies > 0).all()


def test_a_clock_near_two_billion_seconds_moves_no_spike_across_an_edge():
    origin = 1.7e9 + 0.123
    stream = fitted().stream(t_start=origin * pq.s)
    live = stream.feed((TIMES - START + origin) * pq.s, IDS, until=(origin + 5) * pq.s)
    assert_allclose(live, offline(TEST.counts))


def test_masked_counts_are_unobserved():
    row = np.ma.masked_array(TEST.counts[0], np.arange(10) < 5)
    expected = fitted().stream().step(row.astype(float).filled(np.nan))
    assert_allclose(fitted().stream().step(row), expected)


def test_spike_times_may_be_a_list_of_quantities_but_until_is_one_time():
    listed = fitted().stream().feed([10 * pq.ms, 0.2 * pq.s], IDS[:2])
    assert_allclose(listed, fitted().stream().feed([0.01, 0.2] * pq.s, IDS[:2]))
    with pytest.raises(ValueError, match="not a single time"):
        fitted().stream().feed([], [], until=[1, 2] * pq.s)


def test_counts_that_come_with_their_ids_are_matched_by_them():
    expected = fitted().stream().step(TEST.counts[0])
    labelled = pd.Series(TEST.counts[0], index=TEST.unit_ids)
    for counts in (labelled[::-1], dict(labelled[::-1]), labelled.reset_index(drop=True)):
        assert_allclose(fitted().stream().step(counts), expected)
    with pytest.raises(ValueError, match="counts is labelled"):
        fitted().stream().step(labelled.add_prefix("other "))
