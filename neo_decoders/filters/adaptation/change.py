"""How far units are from what was known of them, against what one session shows by itself.

Each distance is in tolerances, so that above 1 a unit has changed. A tolerance is a change that
matters, together with several standard errors for the bins at hand. The constants were chosen
by trial on the public recordings, so that the parts of one session count as unchanged.
"""

from typing import NamedTuple

import numpy as np

from neo_decoders.filters.adaptation.alignment import Comparison
from neo_decoders.filters.units.drift import ERRORS, SHIFT, population_distance

_GAIN = np.log(1.5)  # the change of spread that matters
_UNLIKE = 0.3  # similarity
_CLEAR_SIGNAL = 0.05, 150  # explained share of a unit's variance, and that share times the bins
_WITHIN_A_DAY = 0.04  # spreads by which a unit's mean moves within one session
_MOST_TYPICAL_SHIFT = 1.6  # standard errors


class Change(NamedTuple):
    """(known units,) how each differs in a new session, NaN for what cannot be known.

    Attributes
    ----------
    shift, gain
        The change of its mean in known spreads, and the ratio of its spreads.
    similarity
        That of `Anchors`, for a unit whose signals were clear enough to tell by.
    level, tuning
        The distances of its shift and gain, and of its similarity.
    silent
        Whether it has stopped varying, for longer than it would by chance.
    typical_shift
        The median unit's shift, in standard errors.
    """

    shift: np.ndarray
    gain: np.ndarray
    similarity: np.ndarray
    level: np.ndarray
    tuning: np.ndarray
    silent: np.ndarray
    typical_shift: float

    @property
    def distance(self) -> np.ndarray:
        """The largest of a unit's distances."""
        return np.fmax(self.level, self.tuning)

    @property
    def changed(self) -> np.ndarray:
        """A unit that is missing has changed too."""
        return ~(self.distance <= 1)

    @property
    def is_slight(self) -> bool:
        """Whether, but for a few units, this could be more of the known session."""
        usual = self.typical_shift < _MOST_TYPICAL_SHIFT
        return usual and population_distance(self.changed) < 1


def measure_change(comparison: Comparison, columns: np.ndarray) -> Change:
    """`columns` are those of the known units in the new session, silent or not; -1 for none."""
    known, now = comparison.known.baseline, comparison.now.baseline
    n_bins = 1 / (1 / now.n_bins + 1 / known.n_bins)
    mean, variance = (np.where(columns >= 0, each[columns], np.nan) for each in now[:2])
    shift, gain = (mean - known.mean) / known.spread, np.sqrt(variance + known.floor) / known.spread
    margin = ERRORS * np.sqrt(np.maximum(known.long_run_variance, 1) / n_bins)
    busy, log_gain = (columns >= 0) & (known.variance > known.floor), np.abs(np.log(gain))
    is_general = busy.any() and np.median(log_gain[busy]) > _GAIN
    # Chance changes a few units' gains, but not the median unit's: then no margin is needed.
    of_gain = log_gain / (_GAIN if is_general else np.hypot(_GAIN, 3 * margin))
    of_silence = np.where(variance == 0, np.fmax(np.abs(shift) / margin, of_gain), 0)
    similarity = _similarity(comparison)
    errors = np.abs(shift) / np.hypot(margin / ERRORS, _WITHIN_A_DAY)
    return Change(
        shift,
        gain,
        similarity,
        np.max([np.abs(shift) / np.hypot(SHIFT, margin), of_gain, of_silence], axis=0),
        (1 - similarity) / (1 - _UNLIKE),
        of_silence > 1,
        float(np.median(errors[busy])) if busy.any() else np.inf,
    )


def _similarity(comparison: Comparison) -> np.ndarray:
    known, now = comparison.known.baseline, comparison.now.baseline
    same, anchors = comparison.same, comparison.anchors
    before, after = comparison.known_loadings, comparison.loadings
    similarity = np.full(len(same), np.nan)
    if anchors.confirmed or anchors.testable:
        similarity[same >= 0] = anchors.similarity
    least = max(_CLEAR_SIGNAL[0], _CLEAR_SIGNAL[1] / min(now.n_bins, known.n_bins))
    was_clear, is_clear = (before**2).sum(axis=1) > least, (after[same] ** 2).sum(axis=1) > least
    as_busy = now.variance[same] > known.variance / 2  # else its signal may just not have come up
    return np.where(was_clear & (is_clear | as_busy), similarity, np.nan)
