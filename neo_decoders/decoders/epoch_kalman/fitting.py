"""From labelled bins to a Kalman model for each epoch."""

from collections.abc import Sequence

import numpy as np

from neo_decoders.core.training import Training
from neo_decoders.data.conventions import EPOCH_LABELS
from neo_decoders.data.epoch_rules import label_by_speed
from neo_decoders.exceptions import InputError
from neo_decoders.filters.encoding import automatic_shrinkage, fit_encoding
from neo_decoders.filters.moments import (
    LinearGaussian,
    Moments,
    fit_dynamics,
    nearest_covariance,
    regress,
)
from neo_decoders.messages import listing

UNLABELLED, POOLED = "unlabelled", "pooled"
MOST_EPOCHS = 64  # the time of a bin grows with their square
# An epoch with so many bins a unit gets half of its Q from its own data. By trial: a weaker prior
# tells epochs apart more sharply, and overfits the short ones.
_NOISE_PRIOR_BINS_A_UNIT = 15


def training_labels(training: Training, by_speed: bool) -> np.ndarray:
    """(bins,) a name for every bin: from its label, or else from its speed."""
    labels = training.epochs
    if by_speed:
        labels = label_by_speed(
            training.motion,
            lengths=training.lengths,
            trials=training.trials,
            bin_size=training.bin_size,
        )
    return np.where(labels == "", UNLABELLED, labels)


def in_order(labels: np.ndarray) -> list[str]:
    """The distinct labels: the usual ones, the user's own, and then the unlabelled bins."""
    found = np.unique(labels).tolist()
    if len(found) > MOST_EPOCHS:
        raise InputError(
            f"The training data has {len(found)} different epoch labels, past the limit of "
            f"{MOST_EPOCHS}: {listing(found, 5)}. Give bins of the same kind the same label.",
            option="epochs",
        )
    if POOLED in found:
        raise InputError(
            f"The label {POOLED!r} names the model of all epochs. Rename that epoch.",
            option="epochs",
            subjects=[POOLED],
        )
    usual = [name for name in EPOCH_LABELS if name in found]
    return usual + sorted(set(found) - set(usual), key=lambda name: (name == UNLABELLED, name))


def numbered(labels: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """(bins,) each label's place in `names`, or -1."""
    epochs = np.full(len(labels), -1)
    for number, name in enumerate(names):
        epochs[labels == name] = number
    return epochs


def grouped_moments(
    training: Training,
    states: np.ndarray,
    groups: np.ndarray,
    n_groups: int,
    weights: np.ndarray | None,
) -> list[Moments]:
    """The moments of the rows (x[t], z[t]) of each group, in one pass. Group -1 is left out."""
    totals = [Moments.empty(states.shape[1] + training.n_units)] * n_groups
    for rows, counts in training.chunks():
        for group in range(n_groups):
            chosen = groups[rows] == group
            shares = None if weights is None else weights[rows][chosen]
            totals[group] += Moments.of(states[rows][chosen], counts[chosen], weights=shares)
    return totals


def fit_encodings(
    epochs: Sequence[Moments],
    pooled: Moments,
    observed: Sequence[np.ndarray],
    size: int,
    shrinkage: float | None,
) -> tuple[list[LinearGaussian], list[np.ndarray]]:
    """Each epoch's H, c and Q, with H zero outside its `observed` states; and its raw Q.

    A covariance needs many more bins than a tuning, so each Q is pulled toward the epochs' mean.
    """
    units = np.arange(size, len(pooled.mean))
    raw = [
        regress(moments.select(np.r_[columns, units]), len(columns))
        for moments, columns in zip(epochs, observed, strict=True)
    ]
    bins = np.array([moments.weight for moments in epochs])
    within = sum(share * model.noise for share, model in zip(bins / bins.sum(), raw, strict=True))
    models = []
    regularise = Regulariser(pooled, size, shrinkage)
    for model, columns, n_bins in zip(raw, observed, bins, strict=True):
        tuning = np.zeros((len(units), size))
        tuning[:, columns] = model.matrix
        own = n_bins / (n_bins + _NOISE_PRIOR_BINS_A_UNIT * len(units))
        noise = regularise(own * model.noise + (1 - own) * within)
        models.append(LinearGaussian(tuning, model.offset, noise))
    return models, [model.noise for model in raw]


class Regulariser:
    """Gives any residual covariance the shrinkage and the floor that the pooled model's gets."""

    def __init__(self, pooled: Moments, size: int, shrinkage: float | None) -> None:
        if shrinkage is None:
            shrinkage = automatic_shrinkage(len(pooled.mean) - size, pooled.weight)
        self._kept = 1 - shrinkage
        raw = regress(pooled, size).noise
        self._added = fit_encoding(pooled, size, shrinkage).noise - self._kept * raw

    def __call__(self, noise: np.ndarray) -> np.ndarray:
        return self._kept * noise + self._added


def fit_epoch_dynamics(transitions: Moments, own: np.ndarray) -> LinearGaussian:
    """A, b and W, where the epoch's `own` states depend on their own past alone.

    The states that only other epochs use are regressed on the whole previous state and on the new
    own ones. That is how position goes on integrating velocity while only velocity is decoded.
    """
    size = len(transitions.mean) // 2
    others = np.setdiff1d(np.arange(size), own)
    core = fit_dynamics(transitions.select(np.r_[own, size + own]))
    matrix, offset, noise = np.zeros((size, size)), np.zeros(size), np.zeros((size, size))
    matrix[np.ix_(own, own)], offset[own], noise[np.ix_(own, own)] = core
    if len(others):
        columns = np.r_[np.arange(size), size + own, size + others]
        rest = regress(transitions.select(columns), size + len(own))
        matrix[others], offset[others] = rest.matrix[:, :size], rest.offset
        noise[np.ix_(others, others)] = rest.noise
        passed_on = np.eye(size)
        passed_on[np.ix_(others, own)] = rest.matrix[:, size:]
        matrix, offset = passed_on @ matrix, passed_on @ offset
        reference = transitions.covariance[size:, size:]
        noise = nearest_covariance(passed_on @ noise @ passed_on.T, reference)
    # An epoch that only speeds up must not run away when it lasts through a long gap in the spikes.
    stable = matrix / max(1.0, np.abs(np.linalg.eigvals(matrix)).max())
    return LinearGaussian(stable, offset + (matrix - stable) @ transitions.mean[:size], noise)
