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


def test_smoothed_counts_are_rates_in_neo_and_in_wider_bins():
    rates = nd.smooth_rates(nd.Binned.from_arrays(np.ones((40, 1)), bin_size="50 ms"), "100 ms")
    assert rates.to_neo().segments[0].analogsignals[0].units == pq.Hz
    assert nd.bin_block(rates.to_neo()).features == rates.features
    wider = nd.bin_block(rates, "200 ms")
    assert_allclose(wider.counts, 20)
    assert str(wider.features).endswith("smoothed by a causal ExponentialKernel of 100 ms")


@pytest.mark.parametrize(("unit", "kind"), [(pq.Hz, "rates"), (pq.uV**2, "features")])
def test_rates_and_features_are_smoothed_in_their_own_unit(unit, kind):
    steady = nd.Binned.from_arrays(np.full((40, 1), 7.0) * unit, bin_size="50 ms")
    twice = nd.smooth_rates(nd.smooth_rates(steady, "100 ms"), "50 ms")
    assert_allclose(twice.counts, 7)
    assert (twice.kind, twice.features.units, len(twice.features.smoothing)) == (kind, unit, 2)


def test_the_kernel_of_widened_rates_spreads_a_spike_as_the_fine_one_did():
    fine = np.zeros((400, 1))
    fine[200:204] = 1
    wide = nd.bin_block(
        nd.smooth_rates(nd.Binned.from_arrays(fine, bin_size="10 ms"), "50 ms"), "40 ms"
    )
    weights = np.array(wide.features.smoothing[0].weights)
    assert_allclose(wide.counts[50:58, 0], weights[len(weights) // 2 :][:8] * 4 / 0.04)
