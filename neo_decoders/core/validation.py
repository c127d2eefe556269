"""Validation inside the training data: consecutive folds, each decoded by a fit to the others."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from neo_decoders.core.layout import Readout
from neo_decoders.core.model import Estimate
from neo_decoders.core.training import Training, check_enough
from neo_decoders.data.variables import MOVEMENT
from neo_decoders.filters.ensembles import fit_error_model, interval_scales, variance_terms
from neo_decoders.filters.kalman import expand
from neo_decoders.filters.moments import Moments
from neo_decoders.filters.trajectories.trajectory import shared_scales, trajectory_axes

N_FOLDS = 5  # as in `cross_validate`

# These were chosen by hand.
_FEWEST_BINS = 20  # four a fold
_FEWEST_NEW_BINS = 400  # of a recalibration; fewer would choose settings by their noise
_LONG_BINS = 5000  # from which three folds are tested in place of five, to save time
_FLATTEST = 0.1  # the least spread of a channel, as a share of its variable's

Setting = TypeVar("Setting")


class Causal(Protocol):
    """Whatever decodes as a `Decoder` does, with position and velocity in its first columns."""

    def begin(self) -> Any: ...

    def advance(self, counts: np.ndarray, memory: Any) -> Estimate: ...


class HeldOut(NamedTuple):
    """(tested bins, 2 × dims) estimates by models that never saw them, and their variances."""

    mean: np.ndarray
    variance: np.ndarray


class Folds:
    """The training data in `N_FOLDS` consecutive parts, with equally many usable bins.

    Parameters
    ----------
    tested
        The folds that are held out in turn. The others are only learnt from.

    Attributes
    ----------
    index
        (bins,) each bin's fold, or `N_FOLDS` for a bin that is never held out.
    scored
        (bins,) the usable bins of the tested folds.
    truth
        (tested bins, 2 × dims) position and velocity, in those bins.
    mean, scales
        (2 × dims,) their mean, and a spread that the channels of each variable share.
    spreads
        (2 × dims,) each column's own spread, but not far below its variable's: the errors of a
        channel that is nearly flat must not be blown up.
    axes
        The directions along which a trajectory keeps its velocities, or None for all.
    """

    def __init__(self, training: Training, tested: Sequence[int] = range(N_FOLDS)) -> None:
        self.training, self.tested, usable = training, tuple(tested), training.usable
        self.index, self._is_own = _cut(training), training.originals == np.arange(len(training))
        self.scored = usable & self._is_own & np.isin(self.index, self.tested)
        states = training.state()
        self.truth, states = states[self.scored], states[usable]
        self.mean, self.scales = states.mean(axis=0), shared_scales(states, _groups(training))
        self.spreads = np.maximum(states.std(axis=0), _FLATTEST * self.scales)
        self.axes = trajectory_axes(states, self.scales, training.bin_size)

    def kept(self, without: int | None) -> np.ndarray:
        """(bins,) the usable bins outside one fold, or all of them."""
        return self.training.usable & (self.index != without)

    def moments(self, inputs: Callable[[np.ndarray], np.ndarray]) -> list[Moments]:
        """Each fold's moments of the rows (inputs, counts). `inputs` takes the bins' numbers."""
        totals = [Moments.empty(0)] * (N_FOLDS + 1)
        for rows, counts in self.training.chunks():
            usable, index = self.training.usable[rows], self.index[rows]
            for fold in np.unique(index[usable]):
                chosen = np.flatnonzero(usable & (index == fold))
                totals[fold] += Moments.of(inputs(chosen + rows.start), counts[chosen])
        return totals

    def decode(self, models: Sequence[Causal]) -> HeldOut:
        """Run each tested fold's model through it, afresh wherever the recording breaks."""
        size, by_fold = self.truth.shape[1], dict(zip(self.tested, models, strict=True))
        mean, variance = np.zeros((2, len(self.index), size))
        for rows, counts, fresh in self._pieces():
            model = by_fold[self.index[rows.start]]
            if fresh:
                memory = model.begin()
            estimate = model.advance(counts, memory)
            mean[rows] = estimate.mean[:, :size]
            if estimate.covariance is not None:
                variances = estimate.covariance.diagonal(axis1=1, axis2=2)[:, :size]
                variance[rows] = expand(variances, len(counts))
        return HeldOut(mean[self.scored], variance[self.scored])

    def _pieces(self) -> Iterator[tuple[slice, np.ndarray, bool]]:
        """The tested counts, in pieces that cross no edge, and whether each begins at one."""
        observed = self.training.observed & self._is_own & np.isin(self.index, self.tested)
        begins = ~self.training.follows | (observed != np.roll(observed, 1))
        begins |= self.index != np.roll(self.index, 1)
        for rows, counts in self.training.chunks():
            cuts = {*np.flatnonzero(begins[rows]).tolist(), 0}
            for start, stop in pairwise([*sorted(cuts), len(counts)]):
                if observed[first := rows.start + start]:
                    yield slice(first, rows.start + stop), counts[start:stop], begins[first]

    def unexplained(self, mean: np.ndarray) -> dict[str, float]:
        """Each variable's squared error over its variance, NaN if it is constant."""
        errors = ((mean - self.truth) ** 2).mean(axis=0)
        variances = (self.truth - self.truth[0]).var(axis=0)
        return {
            name: float(errors[columns].sum() / (variances[columns].sum() or np.nan))
            for name, columns in self.training.columns.items()
        }

    def best(self, tried: dict[Setting, HeldOut]) -> Setting:
        """The setting with the least product of the variables' errors."""
        return min(
            tried, key=lambda each: np.nanprod([*self.unexplained(tried[each].mean).values()])
        )

    def interval_scales(self, held_out: HeldOut) -> np.ndarray:
        """(2 × dims,) the factors that calibrate a decoder's standard deviations."""
        scales = interval_scales(held_out.mean - self.truth, held_out.variance)
        return scales * self._angle_scales(held_out.mean, held_out.variance * scales**2)

    def error_model(self, held_out: HeldOut, *more: np.ndarray) -> np.ndarray:
        """(4, 2 × dims) the weights with which `widen` calibrates a decoder's covariances.

        Each of `more` is a further term of the variance, and adds a row of weights.
        """
        given = held_out.mean - self.mean, held_out.variance, *more
        weights = fit_error_model(held_out.mean - self.truth, *given)
        variance = (weights[:, None] * variance_terms(*given)).sum(axis=0)
        return weights * self._angle_scales(held_out.mean, variance) ** 2

    def _angle_scales(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """(2 × dims,) further factors, which calibrate each angle and not its cosine and sine."""
        layout, scales = self.training._record.layout, np.ones(len(self.mean))
        readout = Readout(layout, MOVEMENT, self.training.bin_size, self.mean)
        for angle in (each for each in layout.others if each.circular):
            found, true = (readout(x)[:, readout.places[angle.name]] for x in (mean, self.truth))
            table = readout.covariance(angle.name, mean, variance[:, :, None] * np.eye(len(scales)))
            own = interval_scales(angle.difference(found, true), table.diagonal(axis1=1, axis2=2))
            scales[readout.estimated[angle.name]] = np.tile(own, 2)
        return scales


def folds_worth_testing(training: Training) -> Folds:
    """For models that are slow to fit: in a long recording, three folds say as much as five."""
    return Folds(training, range(0, N_FOLDS, 1 if training.usable.sum() < _LONG_BINS else 2))


def _cut(training: Training) -> np.ndarray:
    """(bins,) the folds. In a recalibration they are cut from the new session, if it has enough."""
    usable, originals = training.usable, training.originals
    paired = training.follows & usable & np.roll(usable, 1)
    copies = np.bincount(originals, minlength=len(training))
    is_new = copies > 1
    cut = is_new if (paired & is_new).sum() >= _FEWEST_NEW_BINS else copies > 0
    check_enough(n_paired := (paired & cut).sum(), _FEWEST_BINS)
    folds = np.maximum(np.cumsum(paired & cut) - 1, 0) * N_FOLDS // n_paired
    return np.where(cut, folds, N_FOLDS)[originals]


def _groups(training: Training) -> list[slice]:
    """The columns of each variable's values and of their rates of change."""
    size = training.n_dims
    spans = {(each.start % size, each.stop - each.start) for each in training.columns.values()}
    return [slice(at + start, at + start + width) for at in (0, size) for start, width in spans]


def pooled(parts: Sequence[Moments], without: int | None = None) -> Moments:
    """The moments of all folds but one, or of all."""
    return sum((part for fold, part in enumerate(parts) if fold != without), Moments.empty(0))
