"""Grouping consecutive scores until the groups can be taken as independent."""

import math

import numpy as np

FEWEST_GROUPS = 6
"""With fewer, even a clean sweep has a two-sided p-value above 0.05."""

_FEWEST_TO_JUDGE = 8
_ENOUGH_TO_WAIT_FOR_PLAIN = 18
_SUSPECTED, _PLAIN = 1.0, 1.8  # standard errors of a correlation
_FOR_LOOKING_AGAIN = 0.5
_GROUP_IN_CORRELATION_TIMES = 3.0


def group_size(values: np.ndarray) -> int:
    """How many consecutive values make a group that barely depends on the next.

    It is judged on their ranks, so that one outlier neither hides dependence nor feigns it. Means
    of a few values are judged too, since noise can mask a slow drift between single ones.
    """
    from scipy.stats import rankdata

    ranks, size = rankdata(values), 1
    for span in (1, 2, 4, 8):
        if len(ranks) // span < _FEWEST_TO_JUDGE:
            break
        means = ranks[: len(ranks) // span * span].reshape(-1, span).mean(axis=1)
        correlation = _neighbour_correlation(means)
        excess = 2 * correlation / (1 - correlation)  # the correlation time of an AR(1), less 1
        needed = math.ceil(span * (1 + _GROUP_IN_CORRELATION_TIMES * excess))
        evidence = correlation * math.sqrt(len(means)) - _FOR_LOOKING_AGAIN * (span > 1)
        if evidence > (_PLAIN if len(ranks) >= _ENOUGH_TO_WAIT_FOR_PLAIN else _SUSPECTED):
            size = max(size, needed)
        elif evidence > _SUSPECTED:  # reason for caution, not for giving up
            size = max(size, min(needed, len(ranks) // FEWEST_GROUPS))
    return size


def group_means(values: np.ndarray, size: int) -> np.ndarray:
    """The means of consecutive groups of at least `size` values, or of all if there are fewer."""
    return np.array([part.mean() for part in np.array_split(values, max(len(values) // size, 1))])


def _neighbour_correlation(values: np.ndarray) -> float:
    """The correlation at lag 1, corrected for its bias toward zero in a short series."""
    centred = values - values.mean()
    if not centred.any():
        return 0.0
    plain = centred[1:] @ centred[:-1] / (centred @ centred)
    return min(plain + (1 + 3 * plain) / len(values), 0.99)
