"""Noticing activity that training never showed, and falling back on a linear estimate.

Nonlinear decoders agree on what they were shown, and each goes its own way on the rest. So their
spread, beside the linear decoder's usual error, says when that one has become the safer:

    discord[t] = running mean of min(spread / linear error, limit)
    novelty = clip(discord / usual discord - 1, 0, 1)
    estimate += novelty × lean × (linear estimate - estimate)
    variance += gain × spread + novelty × margin
"""

from typing import NamedTuple

import numpy as np

from neo_decoders.filters.compiled import compiled

_MEMORY = 0.5  # seconds
_USUAL_QUANTILE = 0.9
_USUAL_DISCORDS = 0.1, 0.3  # least and most
_LOUDEST = 0.6  # so that one wild bin is not taken for lasting discord
_LEAN_POWER = 3  # a linear decoder that was far behind is no refuge


class Caution(NamedTuple):
    """The constants of the equations above. The arrays are (columns,).

    `attention` is 1 / linear error, shared out among the columns that are watched.
    """

    attention: np.ndarray
    rate: float
    usual: float
    leans: np.ndarray
    gains: np.ndarray
    margins: np.ndarray


def no_caution(n_columns: int) -> Caution:
    """One that changes nothing."""
    zeros = np.zeros(n_columns)
    return Caution(zeros, 0.0, 1.0, zeros, zeros, zeros)


def fit_caution(
    estimates: np.ndarray,
    blend: np.ndarray,
    truth: np.ndarray,
    watched: np.ndarray,
    gains: np.ndarray,
    bin_size: float,
) -> Caution:
    """From held-out (members, bins, columns) estimates, the linear member's first."""
    from scipy.signal import lfilter

    variance = (truth - truth[0]).var(axis=0)
    linear, blended = (((each - truth) ** 2).mean(axis=0) for each in (estimates[0], blend))
    watched = watched & (variance > 0) & (linear > 0)
    attention = watched / np.where(watched, linear * watched.sum(), 1)
    rate = float(1 - np.exp(-bin_size / _MEMORY))
    discord = np.minimum(estimates[1:].var(axis=0) @ attention, _LOUDEST)
    usual = np.quantile(lfilter([rate], [1, rate - 1], discord), _USUAL_QUANTILE)
    explained = variance - blended
    skill = np.clip((variance - linear) / np.where(explained > 0, explained, np.inf), 0, 1)
    leans, margins = watched * skill**_LEAN_POWER, np.maximum(linear - blended, 0)
    return Caution(attention, rate, float(np.clip(usual, *_USUAL_DISCORDS)), leans, gains, margins)


@compiled
def take_care(
    caution: Caution,
    estimates: np.ndarray,
    discord: float,
    mean: np.ndarray,
    covariance: np.ndarray,
) -> float:
    """Correct the blend's `mean` in place, and add to `covariance`. Returns the new `discord`."""
    spreads = np.empty(mean.shape[1])
    for step in range(len(mean)):
        heard = 0.0
        for column in range(len(spreads)):
            spreads[column] = _spread(estimates, step, column)
            heard += caution.attention[column] * spreads[column]
        discord += caution.rate * (min(heard, _LOUDEST) - discord)
        novelty = min(max(discord / caution.usual - 1, 0.0), 1.0)
        for column in range(len(spreads)):
            toward = estimates[0, step, column] - mean[step, column]
            mean[step, column] += novelty * caution.leans[column] * toward
            added = caution.gains[column] * spreads[column] + novelty * caution.margins[column]
            covariance[step, column, column] += added
    return discord


@compiled
def _spread(estimates: np.ndarray, step: int, column: int) -> float:
    """The variance of one estimate among the members after the first."""
    centre, total, n_members = 0.0, 0.0, len(estimates) - 1
    for member in range(1, len(estimates)):
        centre += estimates[member, step, column] / n_members
    for member in range(1, len(estimates)):
        total += (estimates[member, step, column] - centre) ** 2
    return total / n_members
