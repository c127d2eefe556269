import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from neo_decoders.filters.units.baseline import measure_baseline, summarise, typical_variance


def test_the_statistics_are_those_of_the_observed_bins_however_they_are_cut_or_offset():
    counts = np.random.default_rng(0).poisson(np.arange(1, 9), (1610, 8)) + 1e9
    counts[100:140, 2] = counts[300] = np.nan
    found = summarise(np.split(counts, [7, 900]), len(counts), 0.05).baseline(spiking=False)
    assert_allclose(found.mean - 1e9, np.nanmean(counts - 1e9, axis=0), atol=1e-6)
    assert_allclose(found.variance, np.nanvar(counts, axis=0))
    assert (found.lowest == np.nanmin(counts, axis=0)).all()
    assert (found.highest == np.nanmax(counts, axis=0)).all()
    assert found.n_bins == 1609


def test_the_long_run_variance_is_that_of_an_autoregression():
    counts = lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=(40_000, 20)), axis=0)
    found = measure_baseline(counts, 0.05, spiking=False).long_run_variance
    assert np.median(found) == pytest.approx((1 + 0.9) / (1 - 0.9), rel=0.35)


def test_one_huge_channel_does_not_set_the_typical_variance():
    variance = np.linspace(0.1, 4, 30)
    assert typical_variance(variance) == pytest.approx(variance.mean())
    assert typical_variance(np.append(variance, 1e4)) == pytest.approx(variance.mean())
