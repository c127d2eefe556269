"""The same recording, by any route, gives the same bins: those that plain NumPy gives here."""

import numpy as np
import pytest
import quantities as pq
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import neo_decoders as nd
from support import routes

TURNS = {"rad": 2 * np.pi, "deg": 360.0}

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@st.composite
def binned_recordings(draw):
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    step = draw(st.sampled_from([0.05, 0.02, 0.032]))
    lengths = draw(st.lists(st.integers(40, 90), min_size=1, max_size=3))
    gaps = [draw(st.sampled_from([1, 7, 4000])) for _ in lengths]
    numbers = np.arange(sum(lengths)) + np.repeat(np.cumsum(gaps), lengths)
    times, jitter = numbers * step, draw(st.sampled_from([0, 0.002, 0.1])) * step
    kind = draw(st.sampled_from(["counts", "rates", "features"]))
    neural = rng.poisson(2, (len(times), 3)) * {"counts": 1.0, "rates": 1.7, "features": -0.3}[kind]
    position = np.c_[np.sin(times), np.cos(times)]
    if draw(st.booleans()):
        neural[rng.random(neural.shape) < 0.05] = np.nan
        position[12:24] = np.nan
    unit, lowest = draw(st.sampled_from(list(TURNS))), draw(st.sampled_from([0, -0.5]))
    heading = ((numbers * 0.037) % 1 + lowest) * TURNS[unit]
    stamps = times + rng.uniform(-jitter, jitter, len(times))
    return routes.Rows(step, lengths, times, stamps, kind, neural, position, heading, unit)


@st.composite
def spiking_recordings(draw):
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    starts = np.arange(0.0, 20, 2)
    trials = np.c_[starts, starts + draw(st.sampled_from([1.2, 1.74, 1.83]))]
    trials[-1, 1] = 20
    spikes = [np.unique(rng.integers(0, 600_000, 1500)) / 30_000 for _ in routes.IDS]
    only_trials = draw(st.booleans())
    if only_trials:
        spikes = [t[np.searchsorted(trials.ravel(), t, "right") % 2 == 1] for t in spikes]
    rate, outlasts = draw(st.sampled_from([100, 250])), draw(st.sampled_from([0, 30]))
    times = np.arange((20 + outlasts) * rate) / rate
    position = np.c_[times, -2 * times]
    position[1 + np.flatnonzero(rng.random(19 * rate) < draw(st.sampled_from([0, 0.05])))] = np.nan
    return routes.Spiking(spikes, 20 + outlasts, times, position, trials), only_trials


def widened(rows, values, factor):
    """(bins, factor, channels) the rows of each wider bin."""
    kept = np.concatenate([own[: len(own) // factor * factor] for own in rows.stretches])
    return values[kept].reshape(len(kept) // factor, factor, -1)


@pytest.mark.parametrize("route", routes.OF_ROWS)
@settings(max_examples=6)
@given(rows=binned_recordings())
def test_binned_data_with_gaps_masks_angles_and_rates(tmp_path_factory, route, rows):
    source = route(rows, tmp_path_factory.mktemp("route"))
    assert float(nd.bin_block(source).bin_size) == rows.step
    for factor in (1, 3):
        data = nd.bin_block(source, factor * rows.step * pq.s)
        assert (data.kind, data.lengths.tolist()) == (
            rows.kind,
            [n // factor for n in rows.lengths],
        )
        if route not in (routes.arrays, routes.mne):  # neither has a place for a pause's length
            assert_allclose(data.times.magnitude, widened(rows, rows.times, factor)[:, 0, 0])

        groups = widened(rows, rows.neural, factor)
        seen = np.isfinite(groups).sum(axis=1)
        means = np.nansum(groups, axis=1) / np.where(seen > factor / 2, seen, np.nan)
        assert_allclose(data.counts, means * (factor if rows.kind == "counts" else 1), rtol=1e-6)

        assert data.position.units == pq.cm
        position = widened(rows, rows.position, factor).mean(axis=1)
        assert_allclose(data.position.magnitude, position, atol=1e-9)

        heading, middles = data.variables["heading"], widened(rows, rows.heading, factor)
        assert (heading.unit, heading.circular) == (rows.angle_unit, True)
        misses = heading.difference(data.behaviour["heading"].magnitude, middles[:, factor // 2])
        assert_allclose(misses, 0, atol=1e-9)


@pytest.mark.parametrize("route", routes.OF_SPIKES)
@settings(max_examples=5)
@given(drawn=spiking_recordings())
def test_spikes_with_unrecorded_time_and_lost_frames(tmp_path_factory, route, drawn):
    made, only_trials = drawn
    data = nd.bin_block(route(made, tmp_path_factory.mktemp("route")), "100 ms")
    ticks = [np.round(times * 30_000).astype(int) // 3000 for times in made.spikes]
    counts = np.column_stack([np.bincount(each, minlength=200) for each in ticks]) * 1.0
    if only_trials:
        edges = np.arange(200)[:, None] / 10
        inside = np.clip(made.trials[:, 1], edges, edges + 0.1)
        shares = (inside - np.clip(made.trials[:, 0], edges, edges + 0.1)).sum(axis=1) * 10
        counts /= np.where(shares > 0.5, shares, np.nan)[:, None]

    assert len(data) in (199, 200)  # without a stated end, the last bin is not known to be whole
    assert_allclose(data.times.magnitude, np.arange(len(data)) / 10)
    assert_allclose(data.counts, counts[: len(data)], rtol=1e-5)
    middles = data.times.magnitude + (0.1 - made.times[1]) / 2
    assert_allclose(data.position.rescale("cm").magnitude, np.outer(middles, [1, -2]))
