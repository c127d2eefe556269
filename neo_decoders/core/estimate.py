"""What a decoder returns for a run of bins."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from neo_decoders.filters.kalman import expand


class Estimate(NamedTuple):
    """The result of `Decoder.advance`, in the training data's length unit and seconds.

    Attributes
    ----------
    mean
        (bins, columns): the axes of each of the decoder's `outputs` in turn. By default that is
        position, then velocity.
    covariance
        (n, columns, columns) of the error, or None. With fewer matrices than bins, the last holds
        for all the remaining ones.
    probabilities
        (bins, modes), or None.
    """

    mean: np.ndarray
    covariance: np.ndarray | None = None
    probabilities: np.ndarray | None = None


def join(parts: Sequence[Estimate]) -> Estimate:
    """Consecutive estimates as one."""
    if len(parts) == 1:
        return parts[0]
    tables = [part.covariance for part in parts if part.covariance is not None]
    modes = [part.probabilities for part in parts if part.probabilities is not None]
    while len(tables) > 1 and len(tables[-1]) == 1 and (tables[-1] == tables[-2][-1]).all():
        tables.pop()
    changing = zip(tables[:-1], parts, strict=False)
    tables[:-1] = [expand(table, len(part.mean)) for table, part in changing]
    return Estimate(
        np.concatenate([part.mean for part in parts]),
        np.concatenate(tables) if tables else None,
        np.concatenate(modes) if modes else None,
    )
