"""A small tuned population for the tests of the bridges to other libraries."""

import numpy as np
import quantities as pq

from neo_decoders.data.binned import Binned


def reaching(n_bins=600, **parts):
    """Twelve units that lead a smooth 2-D path by two bins of 50 ms."""
    rng, time = np.random.default_rng(0), np.arange(n_bins + 2)[:, None] * 0.05
    path = 5 * np.sin(time * [2.3, 3.1]) + 2 * np.sin(time * [5.9, 4.7] + 1)
    state = np.hstack([path, np.gradient(path, axis=0)])
    rates = 20 + (state / state.std(axis=0)) @ rng.normal(0, 3, (4, 12))
    counts = rng.poisson(np.maximum(rates[2:], 0))
    return Binned.from_arrays(counts, bin_size="50 ms", position=path[:-2] * pq.cm, **parts)
