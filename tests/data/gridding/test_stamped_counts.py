import neo
import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal

import neo_decoders as nd
from support.segments import ramp, segment, stamped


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
