import neo
import numpy as np
import pytest
import quantities as pq
from elephant import kernels
from elephant.statistics import instantaneous_rate
from numpy.testing import assert_allclose

import neo_decoders as nd

KERNELS = ["20 ms", kernels.AlphaKernel(60 * pq.ms), kernels.GaussianKernel(0.1 * pq.s)]


def one_spike(**more):
    return nd.Binned.from_arrays(np.eye(100)[:, [50]], bin_size="50 ms", **more)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("causal", [True, False])
def test_one_spike_integrates_to_one_even_in_coarse_bins(kernel, causal):
    assert nd.smooth_rates(one_spike(), kernel, causal=causal).counts.sum() * 0.05 == pytest.approx(
        1
    )


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_causal_rate_is_zero_until_the_spike(kernel):
    assert np.flatnonzero(nd.smooth_rates(one_spike(), kernel).counts)[0] == 50


def test_a_centred_rate_equals_elephants_in_fine_bins():
    spikes = neo.SpikeTrain([0.9003, 1.0207, 1.1001], units="s", t_stop=2)
    kernel = kernels.GaussianKernel(50 * pq.ms)
    ours = nd.smooth_rates([spikes], kernel, causal=False, bin_size="1 ms").counts
    assert_allclose(ours, instantaneous_rate(spikes, 1 * pq.ms, kernel).magnitude, atol=0.01)


def test_nothing_is_smoothed_across_a_stretch():
    assert not nd.smooth_rates(one_spike(lengths=[52, 48]), "200 ms").counts[52:].any()


def test_a_steady_rate_stays_steady_beside_a_gap():
    counts = np.r_[np.ones(9), np.nan, np.ones(9)][:, None]
    rates = nd.smooth_rates(nd.Binned.from_arrays(counts, bin_size="50 ms"), "100 ms").counts
    assert_allclose(rates, 20 * counts)
