"""Recordings and one small analysis, shared by the tests of the epochs' tables and figures."""

import warnings
from functools import cache

import numpy as np
import quantities as pq

import neo_decoders as nd
from neo_decoders.analysis import epoch_analysis
from neo_decoders.simulation import center_out


@cache
def small_analysis():
    block = center_out(n_units=48, n_trials=96, bin_size="50 ms")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*dial-in")
        return epoch_analysis(block, window="2.5 cm", lag="100 ms", n_folds=3, n_components=4)


def out_and_back():
    """Forty trials of 10 cm out, 12 bins at rest, and back. Targets are relative to (5, -30) cm."""
    random, angles = np.random.default_rng(0), np.arange(40) % 8 * np.pi / 4
    targets = 10 * np.c_[np.cos(angles), np.sin(angles)]
    out = (1 - np.cos(np.linspace(0, np.pi, 10))) / 2
    course = np.r_[np.zeros(4), out, np.ones(10), out[::-1], np.zeros(6)]
    position = (targets[:, None] * course[:, None]).reshape(-1, 2) + np.array([5, -30])
    position += 0.05 * random.normal(size=position.shape)
    drive = np.gradient(position, axis=0) @ random.normal(size=(2, 10))
    return nd.Binned.from_arrays(
        random.poisson(np.exp(1 + 0.3 * drive)),
        bin_size="50 ms",
        position=position * pq.cm,
        trials=[(start, start + 40) for start in range(0, 1600, 40)],
        targets=targets,
    )
