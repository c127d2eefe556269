"""Sharing all time out among a recording's stretches, so that nothing in a pause is lost."""

from itertools import pairwise

import numpy as np

Share = tuple[float, float]
"""The seconds whose spikes, samples and events go to one Segment."""


def shares(stretches: np.ndarray) -> list[Share]:
    """All time, cut in the middle of each pause between (n, 2) starts and stops."""
    cuts = np.r_[-np.inf, (stretches[:-1, 1] + stretches[1:, 0]) / 2, np.inf].tolist()
    return list(pairwise(cuts))[: len(stretches)]
