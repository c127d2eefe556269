"""`Training`: a recording as plain arrays, and the sufficient statistics that are taken from it."""

import copy
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from neo_decoders.core.layout import Layout
from neo_decoders.core.preprocessing import Plan
from neo_decoders.core.record import FitRecord
from neo_decoders.data.binned import Binned
from neo_decoders.data.timeline import backward_difference, places, spans
from neo_decoders.data.units import Time, whole_bins
from neo_decoders.data.variables import MOVEMENT
from neo_decoders.exceptions import InputError
from neo_decoders.filters.compiled import compilable
from neo_decoders.filters.moments import Moments, scaled_inverse
from neo_decoders.filters.units.baseline import BlockStatistics, summarise
from neo_decoders.filters.units.rare_units import Limits
from neo_decoders.progress import track

CHUNK_BINS = 4096  # by hand: it bounds the memory of a fit
RARE_BINS = 30
"""A part of the data with fewer bins is topped up to this many with the pooled statistics. Chosen
by hand: a few bins for each of a state's dimensions."""

_LEAST_POOLED_BINS = 1.0  # keeps every part's covariance as invertible as the pooled one
_BINS_A_WEIGHT = 3  # a unit seen in fewer would fit its own noise


class Training:
    """What `Decoder.learn` is given: float64 arrays, in the data's length unit and seconds.

    A model estimates `n_dims` channels: the axes of the movement, and then the channels of each
    other variable. Those are standardised, and an angle is its cosine and sine; the base turns the
    estimate back. So a model that decodes movement decodes any behaviour.

    Attributes
    ----------
    position, velocity
        (bins, dims) the channels and their rates of change, NaN where unknown. Position is zero
        for movement of which only velocity was recorded. If a model has no position among its
        `outputs`, the other variables' values stand in `velocity`.
    variables, columns
        Each variable's unit and channel names, and its columns in `state()`, by name.
    bin_size
        In seconds.
    lengths, trials, epochs
        As in `Binned`.
    targets
        (trials, dims), or None.
    n_units, n_dims
        The columns of `counts` and of `position`.
    """

    def __init__(self, data: Binned, intake: Plan) -> None:
        self._data, (self._record, self._units, self._conversion) = data, intake
        layout, self.bin_size = self._record.layout, self._record.bin_size
        self.lengths, self.trials, self.epochs = data.lengths, data.trials, data.epochs
        self.position, self.velocity = layout.levels(data, "Learning")
        if layout.movement and not layout.has_position:
            is_other = np.arange(layout.n_channels) >= layout.n_axes
            self.position = np.where(is_other, self.position, 0.0)
        self.variables, self.columns = layout.variables, layout.columns(MOVEMENT)
        self.targets = _targets(data, layout)
        self.n_units, self.n_dims = len(self._units), layout.n_channels

    def __len__(self) -> int:
        return len(self.velocity)

    @cached_property
    def counts(self) -> np.ndarray:
        """(bins, units) screened, transformed and lagged, with nothing missing: gaps are filled."""
        counts = np.empty((len(self), self.n_units))
        for rows, chunk in self.chunks():
            counts[rows] = chunk
        return counts

    def chunks(self) -> Iterator[tuple[slice, np.ndarray]]:
        """`counts` as (rows, values) pieces, in order, for fits that keep their memory bounded."""
        pipeline = Plan(self._record, self._units, self._conversion).for_training()
        stretches, pending, first = spans(self.lengths).tolist(), [], 0
        for begin, end in stretches:
            pipeline.reset()
            for start in range(begin, end, CHUNK_BINS):
                stop = min(start + CHUNK_BINS, end)
                pending.append(pipeline(compilable(self._data.counts[start:stop])))
                if stop - first >= CHUNK_BINS or stop == len(self):
                    yield slice(first, stop), np.vstack(pending) if pending[1:] else pending[0]
                    pending, first = [], stop

    def _under(self, record: FitRecord) -> Self:
        """The same data, preprocessed as another record says."""
        other = copy.copy(self)
        other._record = record
        for cached in ("counts", "observed", "usable"):
            vars(other).pop(cached, None)
        return other

    def _with_gaps(self) -> Self | None:
        """The same data with NaN where `counts` fills in, or None if no count is missing."""
        if not has_gaps(self._data.counts):
            return None
        return self._under(self._record._replace(precision=None))

    def _summary(self) -> BlockStatistics:
        """That of the model's counts before they are filled or delayed."""
        chunks = self._under(self._record.unlagged()).chunks()
        return summarise((counts for _, counts in chunks), len(self), self.bin_size)

    def _widen(self, limits: Limits | None) -> Limits | None:
        """`limits`, widened to what their units do in this data."""
        if limits is None:
            return None
        rare = self._under(self._record.unlagged())
        rare._units = self._units[limits.columns]
        return limits.widened(counts for _, counts in rare.chunks())

    def state(self, names: Sequence[str] = MOVEMENT) -> np.ndarray:
        """(bins, dims × names) position, velocity or acceleration side by side."""
        parts = {"position": self.position, "velocity": self.velocity}
        if "acceleration" in names:
            parts["acceleration"] = backward_difference(self.velocity, self.lengths, self.bin_size)
        return np.hstack([parts[name] for name in names])

    def to_bins(self, time: Time, name: str) -> int:
        """The time given for the parameter `name` as a whole number of bins, or a ValueError."""
        return whole_bins(time, self.bin_size, name)

    @cached_property
    def reported(self) -> np.ndarray:
        """(2 × dims,) the columns of `state()` that the user gets, as a muscle's change is not."""
        reported = np.zeros(2 * self.n_dims, dtype=bool)
        for columns in self.columns.values():
            reported[columns] = True
        return reported

    @cached_property
    def motion(self) -> np.ndarray:
        """(bins, any) the velocity of the movement, or else how fast the other variables change."""
        layout = self._record.layout
        if layout.movement:
            return self.velocity[:, : layout.n_axes]
        return self.velocity if layout.level == "position" else self.state(["acceleration"])

    @cached_property
    def follows(self) -> np.ndarray:
        """(bins,) whether a bin continues the one before, rather than beginning a stretch."""
        return places(self.lengths) > 0

    @cached_property
    def originals(self) -> np.ndarray:
        """(bins,) each bin's own number, or that of the bin which it repeats.

        A recalibration repeats new bins to give them weight. Validation must not part the copies.
        """
        return np.arange(len(self))

    @cached_property
    def observed(self) -> np.ndarray:
        """(bins,) whether a bin's lagged counts were recorded, and not merely filled in."""
        counts, lags = self._data.counts, self._record.lags
        observed = places(self.lengths) >= lags.max()
        if counts.dtype.kind == "f":
            recorded = ~np.isnan(np.fmax.reduce(counts, axis=1))
            for lag in np.unique(lags):
                observed &= np.roll(recorded, lag)
        return observed

    @cached_property
    def usable(self) -> np.ndarray:
        """(bins,) the bins to learn from: observed, with a known position and velocity."""
        return self.observed & known(self.state())


def _targets(data: Binned, layout: Layout) -> np.ndarray | None:
    """(trials, channels) in the layout's length unit, NaN for the channels that are no axes."""
    if (given := layout.targets(data)) is None:
        return None
    targets = np.full((len(given), layout.n_channels), np.nan)
    targets[:, : layout.n_axes] = given[:, : layout.n_axes]
    return targets


def known(values: np.ndarray) -> np.ndarray:
    """(bins,) the rows that hold no NaN."""
    return ~np.isnan(values @ np.ones(values.shape[1]))


def has_gaps(counts: np.ndarray) -> bool:
    """Whether any count is NaN, found without an array of their size."""
    return counts.dtype.kind == "f" and bool(np.isnan(counts.min()))


def encoding_moments(
    training: Training,
    states: np.ndarray,
    chosen: np.ndarray | bool = True,
    weights: np.ndarray | None = None,
) -> Moments:
    """The moments of the rows (x[t], z[t]), over the `chosen` bins that have both."""
    rows_used = training.observed & known(states) & chosen
    total = Moments.empty(states.shape[1] + training.n_units)
    for rows, counts in track(training.chunks(), "Gathering statistics"):
        used = slice(None) if rows_used[rows].all() else rows_used[rows]
        shares = None if weights is None else weights[rows][used]
        total += Moments.of(states[rows][used], counts[used], weights=shares)
    return total


def gap_aware_moments(training: Training, states: np.ndarray) -> Moments:
    """`encoding_moments` in which each unit's tuning and noise come from its own observed bins.

    Counts that are filled in from the other units flatten a unit's tuning. Here a missing count is
    the unit's fitted mean H x + c, and its observed residuals are scaled up to keep their variance.
    """
    raw, used = training._with_gaps(), training.observed & known(states)
    if raw is None or not used.any():
        return encoding_moments(training, states)
    design = np.column_stack([np.ones(len(states)), states - states[used][0]])
    tuning, n_seen = _own_tuning(raw, design, used)
    if n_seen.min() < _BINS_A_WEIGHT * design.shape[1]:
        return encoding_moments(training, states)
    scale, total = np.sqrt(used.sum() / n_seen), Moments.empty(states.shape[1] + raw.n_units)
    for rows, counts in raw.chunks():
        expected = design[rows][used[rows]] @ tuning
        residuals = np.nan_to_num(counts[used[rows]] - expected)
        total += Moments.of(states[rows][used[rows]], expected + scale * residuals)
    return total


def _own_tuning(
    raw: Training, design: np.ndarray, used: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(columns, units) least squares over each unit's observed bins, and how many those are."""
    size = design.shape[1]
    grams, crosses = np.zeros((raw.n_units, size, size)), np.zeros((raw.n_units, size))
    for rows, counts in raw.chunks():
        inputs, outputs = design[rows][used[rows]], counts[used[rows]]
        products = np.einsum("ti,tj->tij", inputs, inputs)
        grams += np.tensordot(~np.isnan(outputs).T, products, axes=1)
        crosses += np.nan_to_num(outputs).T @ inputs
    return np.einsum("uij,uj->iu", scaled_inverse(grams), crosses), grams[:, 0, 0]


def transition_moments(
    training: Training,
    states: np.ndarray,
    chosen: np.ndarray | bool = True,
    weights: np.ndarray | None = None,
) -> Moments:
    """The moments of the rows (x[t-1], x[t]), over the `chosen` bins t that continue a stretch."""
    bins = transition_bins(training, states, chosen)
    return Moments.of(
        states[bins - 1], states[bins], weights=None if weights is None else weights[bins]
    )


def transition_bins(
    training: Training, states: np.ndarray, chosen: np.ndarray | bool
) -> np.ndarray:
    """The `chosen` bins t that continue a stretch, and whose x[t] and x[t-1] are known."""
    has_state = known(states)
    return np.flatnonzero(training.follows & has_state & np.roll(has_state, 1) & chosen)


def lean(own: Moments, pooled: Moments) -> Moments:
    """`own` plus a bin's worth of `pooled`, or as many as make up for its being rare."""
    return own + pooled * (max(RARE_BINS - own.weight, _LEAST_POOLED_BINS) / pooled.weight)


def check_enough(n_bins: float, needed: int) -> None:
    """Refuse a fit that has too few bins to learn from."""
    if n_bins < needed:
        raise InputError(
            f"Only {n_bins:g} bins have both counts and behaviour, after lags and differences; "
            f"at least {needed} are needed. Give longer stretches, or use a shorter lag."
        )
