"""One set of units on several days, and the ways in which a recording changes between them."""

from functools import cache

import numpy as np

import neo_decoders as nd
from support.linear import recording, value

N_UNITS = 48


@cache
def _long_recording():
    """Units of many different rates. Its parts serve as days on which nothing has changed."""
    data = recording(14_000, N_UNITS)
    rates = np.maximum(data.counts, 0.1) * np.random.default_rng(0).uniform(0.1, 0.8, N_UNITS)
    return data.replace(counts=np.random.default_rng(1).poisson(rates))


def day(number):
    """Day 0, 1, 2 or 3, of 175 s."""
    return _long_recording()[3500 * number : 3500 * (number + 1)]


def start_and_rest(data):
    return data[:2000], data[2000:]


def regained(data, seed=0):
    """Each unit with a gain of its own, and with noise spikes on top."""
    random = np.random.default_rng(seed)
    gains, noise = random.integers(1, 4, N_UNITS), random.uniform(0, 1.5, N_UNITS)
    return data.replace(counts=data.counts * gains + random.poisson(noise, data.counts.shape))


def swapped(data, share, seed=0):
    """A share of the units in one another's places. They are the first ones."""
    order, n_moved = np.arange(N_UNITS), round(share * N_UNITS)
    moved = np.random.default_rng(seed).permutation(n_moved)
    order[moved] = np.roll(moved, 1)
    return data.replace(counts=data.counts[:, order])


def with_columns(data, columns, values):
    counts = data.counts.astype(float)
    counts[:, columns] = values
    return data.replace(counts=counts, kind="counts")


def only(data, columns, prefix=""):
    """Some of the units, under their own ids or under new ones."""
    ids = [prefix + data.unit_ids[column] for column in columns]
    return data.replace(counts=data.counts[:, columns], unit_ids=ids)


def spikes_of(data):
    return data.replace(position=None, velocity=None)


def r2(decoder, data):
    return value(nd.score(decoder.decode(data), data), "r2", "velocity")
