"""Finding the anchors of a new session, the units that have kept their tuning, from spikes alone.

Each session's loadings fix its shared signals only up to a rotation. The anchors agree on one
rotation, and the other units point anywhere. So an orthogonal Procrustes problem is solved with
iteratively reweighted units, and a permutation test says whether more agree than would by chance.

The constants were chosen by trial, on the first four wrist days and on center-out with swapped
units.
"""

from typing import NamedTuple

import numpy as np

N_FACTORS = 8
"""How many of the strongest signals the search uses."""

_SPARE_FACTORS = 2  # the new session's order of strength may differ
_AGREEING = 0.65  # the cosine at which a unit is as likely the same as not
_SHARPNESS = np.linspace(4, 12, 15)  # of the weights, rising from round to round
_HALF_TRUSTED = 0.05  # the share of a unit's variance that the signals explain
_N_SHUFFLES = 24
_CONFIRMED, _TESTABLE = 4.0, 8.0  # standard deviations of the shuffles' scores
_LIKE_SPREADS = 0.1  # a second search starts from the units whose log gain is this near the median


class Anchors(NamedTuple):
    """How well the units of two sessions agree.

    Attributes
    ----------
    similarity
        (units,) the cosine between a unit's loadings, once the sessions are aligned.
    confirmed
        Whether more units agree than would by chance.
    testable
        Whether the signals are strong enough that units which had not changed would be confirmed.
    """

    similarity: np.ndarray
    confirmed: bool
    testable: bool


def find_anchors(known: np.ndarray, now: np.ndarray, gains: np.ndarray) -> Anchors:
    """Compare the (units, factors) loadings of the same ids. `gains` are their spreads' ratios."""
    known = known[:, :N_FACTORS]
    now = now[:, : known.shape[1] + _SPARE_FACTORS]
    if not (known.any() and now.any()):
        return Anchors(np.ones(len(known)), False, False)
    before, after = _directions(known), _directions(now)
    change = np.log(gains) - np.median(np.log(gains))
    starts = np.array([np.ones(len(known)), np.exp(-((change / _LIKE_SPREADS) ** 2))])

    rng = np.random.default_rng(0)
    # Units are shuffled by their rank in strength, so that the order of columns does not matter.
    ranked = np.argsort((known**2).sum(axis=1))
    orders = np.tile(np.arange(len(known)), (_N_SHUFFLES + 1, 1, 1))
    for order in orders[1:]:
        order[0, ranked] = rng.permutation(ranked)
    trust = _reliability(known) * _reliability(now)[orders]
    cosines, scores = _search(before, after[orders], trust, starts)
    found, chance = scores[0].max(), scores[1:].max(axis=1)
    usual, spread = chance.mean(), max(chance.std(), 0.02 * chance.mean())
    return Anchors(
        cosines[0, scores[0].argmax()],
        bool(found > usual + _CONFIRMED * spread),
        bool(trust[0].sum() > usual + _TESTABLE * spread),
    )


def inlier_weight(cosines: np.ndarray, sharpness: float = _SHARPNESS[-1]) -> np.ndarray:
    """From 0 to 1, how surely a unit with this similarity is the one that was known."""
    return 1 / (1 + np.exp(-sharpness * (cosines - _AGREEING)))


def nearest_rotation(products: np.ndarray) -> np.ndarray:
    """The orthonormal R that maximises trace(Rᵀ `products`): the Procrustes solution."""
    left, _, right = np.linalg.svd(products, full_matrices=False)
    return left @ right


def unit_rows(vectors: np.ndarray) -> np.ndarray:
    """Each row at length 1, or zero if it has none."""
    return vectors / np.sqrt((vectors**2).sum(axis=-1, keepdims=True) + 1e-12)


def _search(
    before: np.ndarray, after: np.ndarray, trust: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's cosine, and the trusted number that agree. Leading axes are separate searches."""
    for sharpness in _SHARPNESS:
        rotation = nearest_rotation((after * (weights * trust)[..., None]).mT @ before)
        cosines = (unit_rows(after @ rotation) * before).sum(axis=-1)
        weights = inlier_weight(cosines, sharpness)
    return cosines, (weights * trust).sum(axis=-1)


def _directions(loadings: np.ndarray) -> np.ndarray:
    """Unit rows, with the signals evened out so that the strongest does not decide alone."""
    left, strengths, _ = np.linalg.svd(loadings, full_matrices=False)
    return unit_rows(left * np.sqrt(strengths))


def _reliability(loadings: np.ndarray) -> np.ndarray:
    explained = (loadings**2).sum(axis=1)
    return np.sqrt(explained / (explained + _HALF_TRUSTED))
