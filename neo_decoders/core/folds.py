"""Validation inside the training data: consecutive folds, each decoded by a fit to the others."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from neo_decoders.core.estimate import Estimate
from neo_decoders.core.statistics import check_enough
from neo_decoders.core.training import Training
from neo_decoders.filters.blending import fit_error_model, interval_scales
from neo_decoders.filters.kalman import expand
from neo_decoders.filters.moments import Moments

N_FOLDS = 5
_FEWEST_BINS = 20

Setting = TypeVar("Setting")


class Causal(Protocol):
    """Whatever decodes as a `Decoder` does, with position and velocity in its first columns."""

    def begin(self) -> Any: ...

    def advance(self, counts: np.ndarray, memory: Any) -> Estimate: ...


class HeldOut(NamedTuple):
    """(usable bins, 2 × dims) estimates by models that never saw them, and their variances."""

    mean: np.ndarray
    variance: np.ndarray


class Folds:
    """The training data in `N_FOLDS` consecutive parts, with equally many usable bins.

    Attributes
    ----------
    index
        (bins,) each bin's fold.
    truth
        (usable bins, 2 × dims) position and velocity.
    """

    def __init__(self, training: Training) -> None:
        self.training, usable = training, training.usable
        paired = training.follows & usable & np.roll(usable, 1)
        check_enough(paired.sum(), _FEWEST_BINS)
        self.truth = training.state()[usable]
        self.index = np.maximum(np.cumsum(paired) - 1, 0) * N_FOLDS // paired.sum()

    def kept(self, without: int | None) -> np.ndarray:
        """(bins,) the usable bins outside one fold, or all of them."""
        return self.training.usable & (self.index != without)

    def moments(self, inputs: Callable[[np.ndarray], np.ndarray]) -> list[Moments]:
        """Each fold's moments of the rows (inputs, counts). `inputs` takes the bins' numbers."""
        totals = [Moments.empty(0)] * N_FOLDS
        for rows, counts in self.training.chunks():
            usable, index = self.training.usable[rows], self.index[rows]
            for fold in np.unique(index[usable]):
                chosen = np.flatnonzero(usable & (index == fold))
                totals[fold] += Moments.of(inputs(chosen + rows.start), counts[chosen])
        return totals

    def decode(self, models: Sequence[Causal]) -> HeldOut:
        """Run each fold's model through that fold, afresh wherever the recording breaks."""
        size, usable = self.truth.shape[1], self.training.usable
        mean, variance = np.zeros((2, len(usable), size))
        for rows, counts, fresh in self._pieces():
            model = models[self.index[rows.start]]
            if fresh:
                memory = model.begin()
            estimate = model.advance(counts, memory)
            mean[rows] = estimate.mean[:, :size]
            if estimate.covariance is not None:
                variances = estimate.covariance.diagonal(axis1=1, axis2=2)[:, :size]
                variance[rows] = expand(variances, len(counts))
        return HeldOut(mean[usable], variance[usable])

    def _pieces(self) -> Iterator[tuple[slice, np.ndarray, bool]]:
        """The observed counts, in pieces that cross no edge, and whether each begins at one."""
        observed = self.training.observed
        begins = ~self.training.follows | (observed != np.roll(observed, 1))
        begins |= self.index != np.roll(self.index, 1)
        for rows, counts in self.training.chunks():
            cuts = {*np.flatnonzero(begins[rows]).tolist(), 0}
            for start, stop in pairwise([*sorted(cuts), len(counts)]):
                if observed[first := rows.start + start]:
                    yield slice(first, rows.start + stop), counts[start:stop], begins[first]

    def unexplained(self, mean: np.ndarray) -> np.ndarray:
        """(2,) the squared error of position and of velocity over its variance; NaN if constant."""
        error = ((mean - self.truth) ** 2).mean(axis=0).reshape(2, -1).sum(axis=1)
        variance = (self.truth - self.truth[0]).var(axis=0).reshape(2, -1).sum(axis=1)
        return error / np.where(variance > 0, variance, np.nan)

    def best(self, tried: dict[Setting, HeldOut]) -> Setting:
        """The setting with the least product of the errors in position and in velocity."""
        return min(tried, key=lambda setting: np.nanprod(self.unexplained(tried[setting].mean)))

    def interval_scales(self, held_out: HeldOut) -> np.ndarray:
        """(2 × dims,) the factors that calibrate a decoder's standard deviations."""
        return interval_scales(held_out.mean - self.truth, held_out.variance)

    def error_model(self, held_out: HeldOut) -> np.ndarray:
        """(4, 2 × dims) the weights with which `widen` calibrates a decoder's covariances."""
        centred = held_out.mean - self.truth.mean(axis=0)
        return fit_error_model(held_out.mean - self.truth, centred, held_out.variance)


def pooled(parts: Sequence[Moments], without: int | None = None) -> Moments:
    """The moments of all folds but one, or of all."""
    return sum((part for fold, part in enumerate(parts) if fold != without), Moments.empty(0))
