"""How signals unfold in time, which is the same on any day, whichever units carry them.

Their covariances across a few delays single out a rotation between two sessions' signals. That
adds to what the units say, and matters most where few units are left unchanged.
"""

from itertools import pairwise

import numpy as np

from neo_decoders.filters.adaptation.anchors import nearest_rotation

DELAYS = (0.0, 0.15, 0.3, 0.6, 1.2)
"""The edges, in seconds, of the bands of delays."""

_ROUNDS = 20


def courses(signals: np.ndarray, places: np.ndarray, bin_size: float) -> np.ndarray:
    """(bands, signals, signals) the covariance of a bin with the mean of each earlier band.

    `places` says how many bins of its stretch precede each of the (bins, signals) rows.
    """
    edges = np.unique(np.ceil(np.round(np.array(DELAYS) / bin_size, 6)).astype(int))
    sums, found = np.cumsum(signals, axis=0) - signals, []
    for near, far in pairwise(edges):
        bins = np.flatnonzero(places >= far)
        band = (sums[bins - near] - sums[bins - far]) / (far - near)
        found.append(signals[bins].T @ band / max(len(bins), 1))
    return np.array(found)


def rotation_by_courses(products: np.ndarray, known: np.ndarray, now: np.ndarray) -> np.ndarray:
    """The R that maximises trace(Rᵀ `products`) + Σ trace(Rᵀ `now` R `known`ᵀ) over the bands.

    It starts from the first term's own solution, and each round solves the linearised problem.
    """
    rotation = nearest_rotation(products)
    for _ in range(_ROUNDS):
        pull = (now @ rotation @ known.mT + now.mT @ rotation @ known).sum(axis=0)
        rotation = nearest_rotation(products + pull + 2 * rotation)  # the last term damps it
    return rotation
