import neo
import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal

import neo_decoders as nd
from support.segments import ramp, segment, signal, stamped

COUNTS = np.random.default_rng(0).poisson(1.0, (400, 3))
SUMS = COUNTS.reshape(100, 4, 3).sum(axis=1)


def counts(values, units="dimensionless", rate=100, **more):
    return segment(signal(values, "counts", rate, units, **more))


@pytest.mark.parametrize(
    ("block", "kind", "expected"),
    [
        (counts(COUNTS), "counts", SUMS),
        (counts(COUNTS * 100.0), "rates", SUMS * 25),
        (counts(COUNTS * 0.1, "kHz"), "rates", SUMS * 25),
        (counts(COUNTS, kind="rates"), "rates", SUMS / 4),
        (counts(COUNTS, "uV**2"), "features", SUMS / 4),
        (counts(COUNTS * 0.3, kind="features"), "features", SUMS * 0.3 / 4),
        (counts(COUNTS * 0.3), "features", SUMS * 0.3),
    ],
)
def test_counts_are_summed_and_rates_and_stated_features_are_averaged(block, kind, expected):
    at_once = nd.bin_block(block, "40 ms")
    for data in (at_once, nd.bin_block(nd.bin_block(block, "20 ms"), "40 ms")):
        assert data.kind == kind
        assert_allclose(data.counts, expected)


def test_segments_in_different_units_are_brought_to_one():
    data = nd.bin_block([counts(COUNTS * 1000.0, "uV"), counts(COUNTS, "mV")])
    assert data.features.unit == "uV"
    assert_allclose(data.counts[400:], data.counts[:400])


def test_short_segments_of_bare_rates_are_judged_together():
    assert nd.bin_block([counts(part * 100.0) for part in np.split(COUNTS, 40)]).kind == "rates"


def test_segments_of_different_kinds_are_refused():
    with pytest.raises(ValueError, match="rates in spikes a second, counts"):
        nd.bin_block([counts(COUNTS, "Hz"), counts(COUNTS, kind="counts")])


def test_a_wide_bin_outlives_a_few_missing_narrow_ones():
    values = np.full((12, 1), 2.0)
    values[[1, 4, 5]] = np.nan
    assert_array_equal(nd.bin_block(counts(values), "40 ms").counts[:, 0], [8, np.nan, 8])


@pytest.mark.parametrize(("values", "units"), [(COUNTS, "uV"), (COUNTS - 1, "dimensionless")])
def test_raw_voltage_is_not_taken_for_counts(values, units):
    with pytest.raises(ValueError, match=r"30 kHz .* raw voltage"):
        nd.bin_block(counts(values, units, 30_000), "10 ms")
    with pytest.raises(ValueError, match="raw voltage"):
        nd.Binned.from_arrays(pq.Quantity(values, units), bin_size=pq.s / 30_000)


def test_a_raster_as_fast_as_voltage_is_still_counts():
    assert nd.bin_block(counts(COUNTS, rate=30_000), "10 ms").counts.sum() == COUNTS[:300].sum()


def test_a_recording_with_voltage_and_no_spikes_is_told_how_to_get_some():
    with pytest.raises(ValueError, match=r"no spikes.* threshold crossings"):
        nd.bin_block(segment(signal(COUNTS, "raw", 30_000, "uV")))


@pytest.mark.filterwarnings("error::UserWarning")
def test_counts_with_a_time_for_each_bin_keep_their_clock_gaps_behaviour_and_trials():
    rng, times = np.random.default_rng(0), np.r_[20:80, 120:180] / 20
    counts = rng.poisson(2, (120, 2))
    neural = stamped(times + rng.uniform(-2e-3, 2e-3, 120), counts, "counts", "dimensionless")
    neural.array_annotate(unit_ids=["a", "b"])
    trials = neo.Epoch([2, 7] * pq.s, [1, 1] * pq.s, name="trials")
    data = nd.bin_block(segment(neural, ramp(20, stop=10), trials))
    assert_array_equal(data.counts, counts)
    assert (data.unit_ids, data.kind) == (("a", "b"), "counts")
    assert (data.lengths.tolist(), data.trials.tolist()) == ([60, 60], [[20, 40], [80, 100]])
    assert_allclose(data.times.magnitude, times)
    assert_allclose(data.position.magnitude[:, 0], times)
