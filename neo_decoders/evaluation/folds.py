"""Folds of whole trials or contiguous blocks."""

from itertools import pairwise

import numpy as np

from neo_decoders.data.binned import Binned
from neo_decoders.errors import check_count

Span = tuple[int, int]


def fold_spans(data: Binned, n_folds: int) -> list[Span]:
    """Consecutive (start, stop) bins that cover the recording, with equal numbers of trials.

    With fewer trials than folds, as in one unbroken recording, they are blocks of equal length.
    """
    check_count("n_folds", n_folds, minimum=2)
    if n_folds > len(data) // 2:
        raise ValueError(f"n_folds={n_folds} is too many for {len(data)} bins. Use fewer folds.")
    by_trial = len(data.trials) >= n_folds
    count = len(data.trials) if by_trial else len(data)
    firsts = np.arange(1, n_folds) * count // n_folds
    edges = [0, *(data.trials[firsts, 0] if by_trial else firsts).tolist(), len(data)]
    return list(pairwise(edges))
