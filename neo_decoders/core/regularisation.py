"""What regularised models share: a scale for each channel, and the step "shrinkage".

A ridge penalty and principal components both favour the channels with the largest numbers. They
are therefore applied to channels that are divided by these scales. Multiplying a channel by any
factor multiplies its scale by the same, so the unit in which it was stored cannot matter.

Standard deviations would do that too, but they inflate units that hardly fire. Inside the training
parts of seven recordings of spikes, that cost `linear_filter` up to 0.015 of R² on five of them.
So spiking channels are measured in spikes, which leaves plain counts as they are.
"""

import numpy as np

from neo_decoders.core.model import Model
from neo_decoders.core.training import CHUNK_BINS, Training
from neo_decoders.exceptions import InputError
from neo_decoders.filters.encoding import automatic_shrinkage
from neo_decoders.messages import spell
from neo_decoders.notes import note

# Finely rounded measurements have a smallest step too, but move by far more steps than counts do.
# Poisson counts change by this many between bins only at some 300 spikes a bin.
_MOST_STEPS_A_BIN = 20


def channel_scales(training: Training) -> np.ndarray:
    """(units,) positive scales of the columns of `training.counts`, with a median of 1.

    ==================================================  =========================================
    The data                                            A channel's scale
    ==================================================  =========================================
    moves in whole steps, as counts and rates do        its step: the size of one spike
    is spiking, but smoothed or mapped across sessions  mean squared change / mean, which for
                                                        Poisson noise is proportional to that
    is anything else                                    its standard deviation
    ==================================================  =========================================
    """
    is_root, steps = bool(training._record.root), _step_sizes(training)
    if steps is not None:
        scales = np.sqrt(steps) if is_root else steps
    elif training._record.spiking and not is_root:  # a root has made the noise equal already
        scales = _dispersions(training)
    else:
        scales = _standard_deviations(training)
    varies = scales > 0
    return np.where(varies, scales / np.median(scales[varies]), 1.0) if varies.any() else scales + 1


def _step_sizes(training: Training) -> np.ndarray | None:
    """Each recorded channel's smallest change, or None unless all change by a few such steps."""
    counts = training._data.counts
    steps, (totals, n_changes) = np.full(training.n_units, np.inf), np.zeros((2, training.n_units))
    for start in range(0, len(counts) - 1, CHUNK_BINS):
        chunk = counts[start : start + CHUNK_BINS + 1, training._units].astype(np.float64)
        changes = np.abs(np.diff(chunk, axis=0))
        changed = changes > 0  # not across a gap, where the change is NaN
        steps = np.minimum(steps, changes.min(axis=0, where=changed, initial=np.inf))
        totals += changes.sum(axis=0, where=changed)
        n_changes += changed.sum(axis=0)
    steps[n_changes == 0] = 0
    return steps if (totals <= _MOST_STEPS_A_BIN * steps * n_changes).all() else None


def _dispersions(training: Training) -> np.ndarray:
    squares, totals = np.zeros((2, training.n_units))
    for rows, counts in training.chunks():
        observed = counts[training.observed[rows]]
        squares += (np.diff(observed, axis=0) ** 2).sum(axis=0)
        totals += np.abs(observed).sum(axis=0)
    return squares / np.where(totals > 0, totals, np.inf)


def _standard_deviations(training: Training) -> np.ndarray:
    totals, squares, first = *np.zeros((2, training.n_units)), None
    for rows, counts in training.chunks():
        observed = counts[training.observed[rows]]
        if len(observed):
            # Sums about one of the values keep their precision under a large offset.
            first = observed[0] if first is None else first
            totals += (observed - first).sum(axis=0)
            squares += ((observed - first) ** 2).sum(axis=0)
    n_bins = training.observed.sum()
    return np.sqrt(np.maximum(squares / n_bins - (totals / n_bins) ** 2, 0))


def default_shrinkage(model: Model) -> float | None:
    """What `fit_encoding` takes: None for its automatic rule, or 0 if that step is skipped."""
    return 0.0 if model._skips("shrinkage") else None


def check_shrinkage(model: Model, n_bins: float, n_states: int) -> None:
    """Note the automatic shrinkage of a fit to `n_bins`, or refuse a Q that cannot do without."""
    n_units = len(model.used_unit_ids_)
    if not model._skips("shrinkage"):
        if chosen := automatic_shrinkage(n_units, n_bins):
            message = f"With so few bins a unit, Q is pulled {chosen:.0%} toward its diagonal."
            note("mended", "shrinkage", message)
    elif n_bins <= n_units + n_states:  # the residuals' rank is at most n_bins - n_states - 1
        raise InputError(
            f"Q is singular: {n_bins:.0f} bins are too few for {n_units} units. Take shrinkage out "
            f"of {spell('skip_steps')}, or train on more data.",
            option="skip_steps",
        )
