"""Arithmetic on the stretches in which recording was on: (n, 2) starts and stops in seconds."""

from itertools import pairwise

import numpy as np

Share = tuple[float, float]
"""The part of all time whose spikes, samples and events go to one Segment."""


def merge(stretches: np.ndarray, slack: float) -> np.ndarray:
    """The stretches in order, with those joined that overlap or lie within `slack`."""
    if not len(stretches):
        return stretches
    starts, stops = stretches[np.argsort(stretches[:, 0])].T
    stops = np.maximum.accumulate(stops)
    apart = starts[1:] > stops[:-1] + slack
    return np.column_stack([starts[np.r_[True, apart]], stops[np.r_[apart, True]]])


def without(stretches: np.ndarray, removed: np.ndarray) -> np.ndarray:
    """The parts of `stretches` that lie in none of `removed`. Both have been merged."""
    if not len(removed):
        return stretches
    edges = np.union1d(stretches, removed)
    middles = (edges[1:] + edges[:-1]) / 2
    kept, lost = (np.searchsorted(each.ravel(), middles) % 2 == 1 for each in (stretches, removed))
    return np.column_stack([edges[:-1], edges[1:]])[kept & ~lost]


def shares(stretches: np.ndarray) -> list[Share]:
    """All time, cut in the middle of each pause."""
    cuts = np.r_[-np.inf, (stretches[:-1, 1] + stretches[1:, 0]) / 2, np.inf].tolist()
    return list(pairwise(cuts))[: len(stretches)]
