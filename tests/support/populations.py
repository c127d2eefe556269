"""Thirty channels that follow two forces, as counts, as rates or as signed features."""

import numpy as np
import quantities as pq
from scipy.signal import lfilter

import neo_decoders as nd

N_CHANNELS = 30
TUNING = np.random.default_rng(0).normal(size=(2, N_CHANNELS))


def population(kind, n_bins, seed, gain=1.0):
    """Bins of 50 ms, with forces that are `gain` times their usual size."""
    random = np.random.default_rng(seed)
    force = gain * lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], random.normal(size=(n_bins, 2)), 0)
    values = force @ TUNING + random.normal(size=(n_bins, N_CHANNELS))
    if kind != "features":
        values = random.poisson(np.maximum(2 + 0.7 * force @ TUNING, 0.05)).astype(float)
    return nd.Binned.from_arrays(
        values * (20 if kind == "rates" else 1),
        bin_size="50 ms",
        behaviour={"force": force * pq.N},
        kind=kind,
    )


def estimate(decoder, data):
    return decoder.decode(data).behaviour["force"].magnitude


def r2(decoder, data, first=0):
    """Over the bins from `first` on."""
    found, force = estimate(decoder, data)[first:], data.behaviour["force"].magnitude[first:]
    return 1 - ((found - force) ** 2).sum() / ((force - force.mean(axis=0)) ** 2).sum()


def notes_on(topic, result):
    return [note for note in nd.get_notes(result) if note.topic == topic]
