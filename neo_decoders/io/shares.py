"""Which Segment each moment belongs to, so that nothing within a pause is lost."""

from itertools import pairwise

import numpy as np

Share = tuple[float, float]
"""A start and a stop in seconds. Its spikes, samples and events go to one Segment."""


def shares(stretches: np.ndarray) -> list[Share]:
    """The time nearest to each of (n, 2) starts and stops. The first and last are unbounded."""
    cuts = np.r_[-np.inf, (stretches[:-1, 1] + stretches[1:, 0]) / 2, np.inf].tolist()
    return list(pairwise(cuts))[: len(stretches)]
