"""The linear map that makes a new session's units look like those that a model knows.

In each session the standardised units are shared signals s and noise:

    z₀ = L₀ s + noise        z₁ = L₁ s + noise

L₁ is the new session's own loadings, turned to lie closest to L₀ on the units that are still
themselves, to unfold in time alike, and to fit the behaviour if there is any. The map
 reads s from all the new units, writes
it out as L₀ s, and adds what each unit's partner did beyond s. So the signals come out as strong
as they were in training, whichever units carry them now.

Finding the units that are still themselves in a new session, from spikes alone.

Each session's loadings L fix its shared signals only up to a rotation. The units that kept their
tuning agree on one rotation, and the others point anywhere. So a rotation and each unit's weight
are improved in turn, and the outcome is compared with that of shuffled units.

How signals unfold in time, which is the same on any day, whichever units carry them.

Their covariances across a few delays single out a rotation between two sessions' signals. That
adds to what the units say, and matters most where few units are left unchanged.

What the known units would have done, given a new session's behaviour.

It is a kernel ridge regression on short paths of the behaviour, through random Fourier features.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from neo_decoders.filters.adaptation.profiles import Profile, loadings
from neo_decoders.filters.moments import Moments, ridge

N_FACTORS = 8
"""How many of the strongest signals the search uses."""

_SPARE_FACTORS = 2  # the new session's order of strength may differ
_AGREEING = 0.65  # the cosine at which a unit is as likely the same as not
_SHARPNESS = np.linspace(4, 12, 15)
_HALF_TRUSTED = 0.05  # the share of a unit's variance that the signals explain
_N_SHUFFLES = 24
_CONFIRMED, _TESTABLE = 4.0, 8.0  # standard deviations of the shuffles' scores
_LIKE_SPREADS = 0.1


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
    orders = np.array([rng.permutation(len(known)) for _ in range(_N_SHUFFLES)])
    orders = np.vstack([np.arange(len(known)), orders])[:, None]
    trust = _trust(known) * _trust(now)[orders]
    cosines, scores = _search(before, after[orders], trust, starts)
    found, chance = scores[0].max(), scores[1:].max(axis=1)
    usual, spread = chance.mean(), max(chance.std(), 0.02 * chance.mean())
    return Anchors(
        cosines[0, scores[0].argmax()],
        bool(found > usual + _CONFIRMED * spread),
        bool(trust[0].sum() > usual + _TESTABLE * spread),
    )


def sameness(cosines: np.ndarray, sharpness: float = _SHARPNESS[-1]) -> np.ndarray:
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
        weights = sameness(cosines, sharpness)
    return cosines, (weights * trust).sum(axis=-1)


def _directions(loadings: np.ndarray) -> np.ndarray:
    """Unit rows, with the signals evened out so that the strongest does not decide alone."""
    left, strengths, _ = np.linalg.svd(loadings, full_matrices=False)
    return unit_rows(left * np.sqrt(strengths))


def _trust(loadings: np.ndarray) -> np.ndarray:
    explained = (loadings**2).sum(axis=1)
    return np.sqrt(explained / (explained + _HALF_TRUSTED))


DELAYS = (0.0, 0.15, 0.3, 0.6, 1.2)
"""The edges, in seconds, of the bands of delays."""

_ROUNDS = 20


def courses(signals: np.ndarray, places: np.ndarray, bin_size: float) -> np.ndarray:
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


def rotation_by_courses(products: np.ndarray, known: np.ndarray, now: np.ndarray) -> np.ndarray:
    """The R that maximises trace(Rᵀ `products`) + Σ trace(Rᵀ `now` R `known`ᵀ) over the bands.

    It starts from the first term's own solution, and each round solves the linearised problem.
    """
    rotation = nearest_rotation(products)
    for _ in range(_ROUNDS):
        pull = (now @ rotation @ known.mT + now.mT @ rotation @ known).sum(axis=0)
        rotation = nearest_rotation(products + pull + 2 * rotation)  # the last term damps it
    return rotation


MOST_FACTORS = 16

_UNITS_A_FACTOR = 3
_NOISE_EDGE = 1.0  # a weaker signal, in √(units / bins), is lost in the new session's noise
_LEAST_WEIGHT = 0.1
_PAIRING_ROUNDS = 2
_MOST_LEVEL_COST = 0.3
_OWN_PLACE = 0.6  # what a unit's own id is worth, against differences of loadings from 0 to 2
_FAINT = 0.03
_SHRINKAGE = 0.2
_AVERAGED_BINS = 10  # a model pools about so many, which sets how weak a signal it can use
_PASSED = 0.8
_LEAST_BORNE_OUT = 0.7
_PRIOR_BINS = 700


class Comparison(NamedTuple):
    """Two sessions' profiles and loadings.

    `same` is the new session's column of each known unit's id, -1 if it has none that varies.
    `anchors` runs over the known units that have one.
    """

    known: Profile
    now: Profile
    same: np.ndarray
    known_loadings: np.ndarray
    loadings: np.ndarray
    anchors: Anchors


class Guide(NamedTuple):
    """(bins, units) the new session's z, and the known units' z that its behaviour implies."""

    found: np.ndarray
    expected: np.ndarray

    def is_borne_out(self, same: np.ndarray) -> bool:
        """Whether the known units, in the columns `same`, still do most of what is expected."""
        expected = (self.expected - self.expected.mean(axis=0))[:, same >= 0]
        found = self.found[:, same[same >= 0]]
        return bool((found * expected).sum() >= _LEAST_BORNE_OUT * (expected**2).sum())


Courses = tuple[np.ndarray, np.ndarray]
"""The `courses` of the known and of the new session's signals."""


class Alignment(NamedTuple):
    """z₀ = z₁ `matrix`. `lean` is the part of the new units' mean z that the behaviour explains."""

    matrix: np.ndarray
    lean: np.ndarray


def compare_profiles(known: Profile, now: Profile, same: np.ndarray) -> Comparison:
    """Factor both sessions, and find which of the units in `same` agree."""
    same = np.where((same >= 0) & (now.variance[same] > 0), same, -1)
    n_units = min(int(np.count_nonzero(each.variance)) for each in (known, now))
    before = loadings(known, min(MOST_FACTORS, n_units // _UNITS_A_FACTOR))
    strengths = (before**2 / known.noise[:, None]).sum(axis=0)
    before = before[:, strengths > _NOISE_EDGE * np.sqrt(n_units / min(now.n_bins, known.n_bins))]
    after, both = loadings(now, 2 * before.shape[1]), same >= 0
    gains = now.spread[same[both]] / known.spread[both]
    anchors = find_anchors(before[both], after[same[both]], gains)
    return Comparison(known, now, same, before, after, anchors)


def signal_reader(profile: Profile, loadings: np.ndarray) -> np.ndarray:
    """(units, factors) weights that give the posterior mean of s from a few bins' mean z."""
    gain = _gain(profile, loadings)
    return gain @ np.linalg.inv(loadings.T @ gain + np.eye(gain.shape[1]) / _AVERAGED_BINS)


def unit_by_unit(comparison: Comparison) -> Alignment:
    """The map that only passes each id on. A unit that is gone is inferred from the others."""
    known, now, same = comparison[:3]
    here, gone = np.flatnonzero(same >= 0), np.flatnonzero(same < 0)
    matrix = np.zeros((len(now.mean), len(same)))
    matrix[same[here], here] = _passed_share(known, now, same)[here]
    among = shrunk(known.covariance[np.ix_(here, here)])
    matrix[:, gone] = matrix[:, here] @ np.linalg.solve(among, known.covariance[np.ix_(here, gone)])
    return Alignment(matrix, np.zeros(len(now.mean)))


def align(comparison: Comparison, courses: Courses, guide: Guide | None = None) -> Alignment:
    """The map through the shared signals. It needs confirmed anchors, or a `guide`."""
    known, now, partners, before, _, anchors = comparison
    weights, signals = np.zeros(len(partners)), np.empty((0, before.shape[1]))
    if anchors.confirmed:
        weights[partners >= 0] = _LEAST_WEIGHT + sameness(anchors.similarity)
    if guide is not None:
        signals = guide.expected @ _unbiased(_gain(known, before), before)
    after = _turned(comparison, partners, weights, courses, guide, signals)
    for _ in range(_PAIRING_ROUNDS):
        partners = _pair(comparison, after)
        similarity = (unit_rows(before) * unit_rows(after[partners])).sum(axis=1)
        if anchors.confirmed:
            weights = (partners >= 0) * (_LEAST_WEIGHT + sameness(similarity))
            after = _turned(comparison, partners, weights, courses, guide, signals)
    lean = after @ signals.mean(axis=0) if len(signals) else np.zeros(len(after))
    return Alignment(_transfer(known, now, before, after, partners), lean)


def shrunk(covariance: np.ndarray) -> np.ndarray:
    """A covariance of z that is safe to invert, whatever its sampling left."""
    values, axes = np.linalg.eigh(covariance)
    covariance = (axes * np.maximum(values, 0)) @ axes.T
    return (1 - _SHRINKAGE) * covariance + np.diag(_SHRINKAGE * covariance.diagonal() + 0.02)


def _turned(
    comparison: Comparison,
    partners: np.ndarray,
    weights: np.ndarray,
    courses: Courses,
    guide: Guide | None,
    signals: np.ndarray,
) -> np.ndarray:
    """L₁: the new loadings as the known signals' own. `signals` are those that `guide` expects."""
    before, after = comparison.known_loadings, comparison.loadings
    sizes = np.linalg.norm(before, axis=1) * np.linalg.norm(after[partners], axis=1)
    products = (after[partners].T * weights / np.sqrt(sizes + 0.01)) @ before
    if guide is None:
        return after @ rotation_by_courses(products, *courses)
    signals = signals - signals.mean(axis=0)
    cross, reader = guide.found.T @ signals, _unbiased(after / comparison.now.noise[:, None], after)
    products += (before**2).sum() * reader.T @ cross / len(signals)
    prior = _PRIOR_BINS * np.eye(before.shape[1])
    total = cross + after @ rotation_by_courses(products, *courses) @ prior
    return np.linalg.solve(signals.T @ signals + prior, total.T).T


def _pair(comparison: Comparison, after: np.ndarray) -> np.ndarray:
    """Each known unit's partner: itself, unless another is far more like it. -1 for none."""
    known, now, same, before = comparison[:4]
    sizes = (before**2).sum(axis=1)[:, None] + (after**2).sum(axis=1)
    costs = (sizes - 2 * before @ after.T) / (sizes + _FAINT)
    old, new = (np.log(each.spread / np.median(each.spread)) for each in (known, now))
    costs += np.minimum((old[:, None] - new) ** 2, _MOST_LEVEL_COST)
    costs[same >= 0, same[same >= 0]] -= _OWN_PLACE * comparison.anchors.confirmed
    live, partners = np.flatnonzero(now.variance), np.full(len(same), -1)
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


PATH = (-0.2, 0.0, 0.15, 0.3, 0.5)
"""The seconds after a bin at which a path is sampled. Spikes mostly lead the behaviour."""

_MOST_AXES = 16
_N_WAVES = 128
_WAVE_NUMBER = 1.5
_PENALTY = 0.01
_MOVED_ZERO = 1.5  # spreads: a mean so far off is the sensor's doing, and not the subject's


def paths(states: np.ndarray, lengths: np.ndarray, bin_size: float) -> np.ndarray:
    """(bins, states × `PATH`) the path through each bin, held still past its stretch's ends."""
    ends, bins = np.cumsum(lengths), np.arange(len(states))
    first, last = np.repeat(ends - lengths, lengths), np.repeat(ends - 1, lengths)
    return np.hstack([states[np.clip(bins + round(t / bin_size), first, last)] for t in PATH])


def expected_units(known_paths: np.ndarray, known_z: np.ndarray, new: np.ndarray) -> np.ndarray:
    """(bins, units) the z to expect along `new` paths. No row may hold NaN."""
    mean, spread = known_paths.mean(axis=0), known_paths.std(axis=0)
    scale = np.where(spread > 1e-9 * np.abs(mean), spread, np.inf) * np.sqrt(len(mean))
    moved = new.mean(axis=0) - mean
    new = new - np.where(np.abs(moved) > _MOVED_ZERO * spread, moved, 0)
    points = (known_paths - mean) / scale
    axes = np.linalg.eigh(points.T @ points)[1][:, -_MOST_AXES:]
    axes *= np.sign(axes.sum(axis=0))  # so that no rounding turns an axis round
    waves = _WAVE_NUMBER * np.random.default_rng(0).normal(size=(axes.shape[1], _N_WAVES // 2))
    features = _features(points @ axes, waves)
    weights, intercept = ridge(Moments.of(features, known_z), features.shape[1], _PENALTY)
    return _features((new - mean) / scale @ axes, waves) @ weights + intercept


def _features(points: np.ndarray, waves: np.ndarray) -> np.ndarray:
    phases = (points @ waves).astype(np.float32)
    return np.hstack([_MOST_AXES**0.5 * points, np.cos(phases), np.sin(phases)])
