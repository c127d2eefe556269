"""`Update`: new data for a fitted model, and how much the old and the new each count."""

from typing import NamedTuple

import numpy as np

from neo_decoders.core.learning.training import Training


class Update(NamedTuple):
    """What `Decoder.relearn` is given.

    Attributes
    ----------
    training
        The new data, in the units, the order and the lags of the fit.
    weights
        (bins,) how much each of its bins counts.
    kept
        The share of its weight that all earlier data keeps.
    """

    training: Training
    weights: np.ndarray
    kept: float
