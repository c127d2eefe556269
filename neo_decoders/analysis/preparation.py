"""Preparing activity for a subspace analysis: smoothing, averaging by target, and normalising."""

from typing import Any

import numpy as np

from neo_decoders.analysis import selection
from neo_decoders.data.binned import Binned
from neo_decoders.data.rates import smooth_rates
from neo_decoders.data.units import Time
from neo_decoders.exceptions import InputError

SOFTENING_HZ = 5.0
_SOFTENING_OF_FEATURES = 0.1  # of the median range


class Population:
    """The points that stand for each epoch in the space of the units. See `compare_subspaces`."""

    def __init__(
        self, data: Any, lag: Time, smoothing: Time | None, soft_normalise: bool, average: bool
    ) -> None:
        binned = selection.labelled(data)
        if smoothing is not None:
            binned = smooth_rates(binned, smoothing, causal=False)
        self.activity = selection.lagged_activity(binned, lag)
        self._conditions = None
        if average:
            trials = selection.trial_numbers(binned)[self.activity.rows]
            self._conditions = np.r_[_conditions(binned), -1][trials]
        unit = selection.activity_unit(binned)
        self.squared_unit = "" if soft_normalise else selection.squared(unit)
        if soft_normalise:
            ranges = np.ptp(self.points("all"), axis=0)
            softening = SOFTENING_HZ * float(binned.bin_size)
            if unit != "counts":
                softening = _SOFTENING_OF_FEATURES * np.median(ranges) or 1.0
            scaled = self.activity.counts / (ranges + softening)
            self.activity = self.activity._replace(counts=scaled)

    def points(self, label: str, among: np.ndarray | bool = True) -> np.ndarray:
        """(points, units) an epoch's bins `among` those marked, or its mean path to each target."""
        mask = self.activity.mask(label)
        if self._conditions is None:
            return self.activity.counts[mask & among]
        mask &= self._conditions >= 0
        if not mask.any():
            raise InputError(f"No trial with a target has {label!r}, so it cannot be averaged.")
        n_steps = int(np.median(np.unique(self.activity.trials[mask], return_counts=True)[1]))
        conditions = np.unique(self._conditions[mask & among])
        chosen = (mask & among & (self._conditions == each) for each in conditions)
        return np.vstack([self._mean_path(bins, n_steps) for bins in chosen])

    def halves(self, label: str, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The `points` of two random halves of the trials. Averages share out each target's."""
        mask, trials = self.activity.mask(label), self.activity.trials
        groups = np.zeros(len(mask), dtype=int) if self._conditions is None else self._conditions
        half = np.zeros(len(mask), dtype=bool)
        for group in np.unique(groups[mask]):
            own = mask & (groups == group)
            half[own] = selection.random_half(trials[own], random)
        return self.points(label, half), self.points(label, ~half)

    def _mean_path(self, mask: np.ndarray, n_steps: int) -> np.ndarray:
        """(steps, units) the mean over trials, each stretched to the same length."""
        counts = self.activity.counts[mask]
        _, firsts, lengths = np.unique(
            self.activity.trials[mask], return_index=True, return_counts=True
        )
        places = firsts[:, None] + np.linspace(0, 1, n_steps) * (lengths[:, None] - 1)
        before, after = np.floor(places).astype(int), np.ceil(places).astype(int)
        share = (places - before)[..., None]
        return ((1 - share) * counts[before] + share * counts[after]).mean(axis=0)


def shuffled(points: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Each unit moved round in time by its own amount: the same units, without what they share."""
    steps = random.integers(len(points), size=points.shape[1:])
    return np.array([np.roll(unit, step) for unit, step in zip(points.T, steps, strict=True)]).T


def _conditions(data: Binned) -> np.ndarray:
    """(trials,) a number for each target that several trials have, and -1 for the rest."""
    numbers = np.full(len(data.trials), -1)
    if data.targets is not None and (aimed := np.isfinite(data.targets).all(axis=1)).any():
        targets = data.targets.magnitude[aimed]
        rounded = np.round(targets / (np.ptp(targets, axis=0).max() or 1.0), 4) + 0.0
        _, found, counts = np.unique(rounded, axis=0, return_inverse=True, return_counts=True)
        numbers[aimed] = np.where(counts[found.ravel()] > 1, found.ravel(), -1)
    if 2 * (numbers >= 0).sum() <= len(numbers):
        raise InputError(
            "Averaging by target needs targets that repeat, and most trials here have none or one "
            "of their own. Give the recording its targets, or leave out average=."
        )
    return numbers
