"""The linear map that makes a new session's units look like those that a model knows.

In each session the standardised units are shared signals s and noise:

    z₀ = L₀ s + noise        z₁ = L₁ s + noise

L₁ is the new session's factor loadings, rotated to agree with L₀ in three ways: on the anchors,
in the signals' lagged covariances, which are the same on any day whichever units carry them, and
with the encoding model if there is behaviour. The map estimates s from all the new units, writes
it out as L₀ s, and adds the residual of each known unit's partner. So the signals come out as
strong as they were in training.

The constants were chosen by trial, on the first four wrist days and on center-out with swapped
units. docs/sessions.md has the method step by step.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from neo_decoders.filters.adaptation.anchors import (
    Anchors,
    find_anchors,
    inlier_weight,
    nearest_rotation,
    unit_rows,
)
from neo_decoders.filters.adaptation.encoding_model import Prediction
from neo_decoders.filters.adaptation.profiles import Profile, loadings

MOST_FACTORS = 16

_UNITS_A_FACTOR = 3
_NOISE_EDGE = 1.0  # a weaker signal, in √(units / bins), is lost in the new session's noise
_LEAST_WEIGHT = 0.1  # in the rotation, of a unit that is no anchor
_PAIRING_ROUNDS = 2
_MOST_LEVEL_COST = 0.3  # in pairing, of a difference in two spiking units' spreads
_OWN_PLACE = 0.6  # what a unit's own id is worth, against differences of loadings from 0 to 2
_FAINT = 0.03  # squared loadings below this say little about which unit is which
_SHRINKAGE = 0.2  # of a covariance toward its diagonal
_AVERAGED_BINS = 10  # a model pools about so many, which sets how weak a signal it can use
_PASSED = 0.8  # the share of a partner's residual that is passed on
_PRIOR_BINS = 700  # what the rotated loadings are worth against a regression on behaviour

DELAYS = (0.0, 0.15, 0.3, 0.6, 1.2)
"""The edges, in seconds, of the bands of delays."""

_ROUNDS = 20


class Comparison(NamedTuple):
    """Two sessions' profiles and loadings.

    `same` is the new session's column of each known unit's id, -1 if it has none that varies.
    `anchors` runs over the known units that have one. `spiking` units share one scale.
    """

    known: Profile
    now: Profile
    same: np.ndarray
    known_loadings: np.ndarray
    loadings: np.ndarray
    anchors: Anchors
    spiking: bool


LaggedPair = tuple[np.ndarray, np.ndarray]
"""The `lagged_covariances` of the known and of the new session's signals."""


class Alignment(NamedTuple):
    """z₀ = z₁ `matrix`. `mean_shift` is the part of the mean of z₁ that behaviour explains."""

    matrix: np.ndarray
    mean_shift: np.ndarray


def compare_profiles(known: Profile, now: Profile, same: np.ndarray, spiking: bool) -> Comparison:
    """Factor both sessions, and find which of the units in `same` agree."""
    same = np.where((same >= 0) & (now.baseline.variance[same] > 0), same, -1)
    n_units = min(int(np.count_nonzero(each.baseline.variance)) for each in (known, now))
    before = loadings(known, min(MOST_FACTORS, n_units // _UNITS_A_FACTOR))
    strengths = (before**2 / known.noise[:, None]).sum(axis=0)
    before = before[
        :,
        strengths
        > _NOISE_EDGE * np.sqrt(n_units / min(now.baseline.n_bins, known.baseline.n_bins)),
    ]
    after, both = loadings(now, 2 * before.shape[1]), same >= 0
    gains = now.baseline.spread[same[both]] / known.baseline.spread[both]
    anchors = find_anchors(before[both], after[same[both]], gains)
    return Comparison(known, now, same, before, after, anchors, spiking)


def signal_reader(profile: Profile, loadings: np.ndarray) -> np.ndarray:
    """(units, factors) weights that give the posterior mean of s from a few bins' mean z."""
    gain = _gain(profile, loadings)
    return gain @ np.linalg.inv(loadings.T @ gain + np.eye(gain.shape[1]) / _AVERAGED_BINS)


def unit_by_unit(comparison: Comparison) -> Alignment:
    """The map that only passes each id on. A unit that is gone is inferred from the others."""
    known, now, same = comparison[:3]
    here, gone = np.flatnonzero(same >= 0), np.flatnonzero(same < 0)
    matrix = np.zeros((len(now.covariance), len(same)))
    matrix[same[here], here] = _passed_share(known, now, same)[here]
    among = shrunk(known.covariance[np.ix_(here, here)])
    matrix[:, gone] = matrix[:, here] @ np.linalg.solve(among, known.covariance[np.ix_(here, gone)])
    return Alignment(matrix, np.zeros(len(now.covariance)))


def align(
    comparison: Comparison, lagged: LaggedPair, prediction: Prediction | None = None
) -> Alignment:
    """The map through the shared signals. It needs confirmed anchors, or a `prediction`."""
    known, now, partners, before, _, anchors, _ = comparison
    weights, signals = np.zeros(len(partners)), np.empty((0, before.shape[1]))
    if anchors.confirmed:
        weights[partners >= 0] = _LEAST_WEIGHT + inlier_weight(anchors.similarity)
    if prediction is not None:
        signals = prediction.expected @ _unbiased(_gain(known, before), before)
    after = _rotated_loadings(comparison, partners, weights, lagged, prediction, signals)
    for _ in range(_PAIRING_ROUNDS):
        partners = _pair(comparison, after)
        similarity = (unit_rows(before) * unit_rows(after[partners])).sum(axis=1)
        if anchors.confirmed:
            weights = (partners >= 0) * (_LEAST_WEIGHT + inlier_weight(similarity))
            after = _rotated_loadings(comparison, partners, weights, lagged, prediction, signals)
    mean_shift = after @ signals.mean(axis=0) if len(signals) else np.zeros(len(after))
    return Alignment(_transfer(known, now, before, after, partners), mean_shift)


def lagged_covariances(signals: np.ndarray, places: np.ndarray, bin_size: float) -> np.ndarray:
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


def rotation_by_lags(products: np.ndarray, known: np.ndarray, now: np.ndarray) -> np.ndarray:
    """The R that maximises trace(Rᵀ `products`) + Σ trace(Rᵀ `now` R `known`ᵀ) over the bands.

    It starts from the first term's own solution, and each round solves the linearised problem.
    """
    rotation = nearest_rotation(products)
    for _ in range(_ROUNDS):
        pull = (now @ rotation @ known.mT + now.mT @ rotation @ known).sum(axis=0)
        rotation = nearest_rotation(products + pull + 2 * rotation)  # the last term damps it
    return rotation


def shrunk(covariance: np.ndarray) -> np.ndarray:
    """A covariance of z that is safe to invert, whatever its sampling left."""
    values, axes = np.linalg.eigh(covariance)
    covariance = (axes * np.maximum(values, 0)) @ axes.T
    return (1 - _SHRINKAGE) * covariance + np.diag(_SHRINKAGE * covariance.diagonal() + 0.02)


def _rotated_loadings(
    comparison: Comparison,
    partners: np.ndarray,
    weights: np.ndarray,
    lagged: LaggedPair,
    prediction: Prediction | None,
    signals: np.ndarray,
) -> np.ndarray:
    """L₁: the new loadings as the known signals' own. `signals` are the predicted ones."""
    before, after = comparison.known_loadings, comparison.loadings
    sizes = np.linalg.norm(before, axis=1) * np.linalg.norm(after[partners], axis=1)
    products = (after[partners].T * weights / np.sqrt(sizes + 0.01)) @ before
    if prediction is None:
        return after @ rotation_by_lags(products, *lagged)
    signals = signals - signals.mean(axis=0)
    cross, reader = (
        prediction.found.T @ signals,
        _unbiased(after / comparison.now.noise[:, None], after),
    )
    products += (before**2).sum() * reader.T @ cross / len(signals)
    prior = _PRIOR_BINS * np.eye(before.shape[1])
    total = cross + after @ rotation_by_lags(products, *lagged) @ prior
    return np.linalg.solve(signals.T @ signals + prior, total.T).T


def _pair(comparison: Comparison, after: np.ndarray) -> np.ndarray:
    """Each known unit's partner: itself, unless another is far more like it. -1 for none."""
    known, now, same, before = comparison[:4]
    sizes = (before**2).sum(axis=1)[:, None] + (after**2).sum(axis=1)
    costs = (sizes - 2 * before @ after.T) / (sizes + _FAINT)
    if comparison.spiking:
        spreads = known.baseline.spread, now.baseline.spread
        old, new = (np.log(spread / np.median(spread)) for spread in spreads)
        costs += np.minimum((old[:, None] - new) ** 2, _MOST_LEVEL_COST)
    costs[same >= 0, same[same >= 0]] -= _OWN_PLACE * comparison.anchors.confirmed
    live, partners = np.flatnonzero(now.baseline.variance), np.full(len(same), -1)
    units, chosen = linear_sum_assignment(costs[:, live])
    partners[units] = live[chosen]
    return partners


def _transfer(
    known: Profile, now: Profile, before: np.ndarray, after: np.ndarray, partners: np.ndarray
) -> np.ndarray:
    """(new units, known units) the map under which both sessions give one posterior mean of s."""
    old_gain, new_gain = _gain(known, before), _gain(now, after)
    prior = np.eye(before.shape[1]) / _AVERAGED_BINS
    old, new = before.T @ old_gain, after.T @ new_gain
    reader = new_gain @ np.linalg.solve(prior + new, prior + old) @ np.linalg.inv(old)
    residual = np.eye(len(after)) - _unbiased(new_gain, after) @ after.T
    passed = residual[:, partners] * (_PASSED * _passed_share(known, now, partners))
    return passed + (reader - passed @ _unbiased(old_gain, before)) @ before.T


def _passed_share(known: Profile, now: Profile, partners: np.ndarray) -> np.ndarray:
    """(known units,) factors that let no unit vary more than training saw it vary."""
    ratio = known.covariance.diagonal() / (now.covariance.diagonal()[partners] + 1e-12)
    return (partners >= 0) * np.sqrt(np.minimum(ratio, 1))


def _gain(profile: Profile, loadings: np.ndarray) -> np.ndarray:
    """Q⁻¹ L, where Q is the covariance that the signals leave."""
    return np.linalg.solve(shrunk(profile.covariance - loadings @ loadings.T), loadings)


def _unbiased(gain: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    """(units, factors) weights that give s back from L s."""
    return gain @ np.linalg.pinv(loadings.T @ gain, rcond=1e-6, hermitian=True)
