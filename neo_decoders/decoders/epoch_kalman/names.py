"""From a recording's labels to the epochs that `EpochKalman` has a model for."""

from collections.abc import Sequence

import numpy as np

from neo_decoders.core.learning.training import Training
from neo_decoders.data.conventions import EPOCH_LABELS
from neo_decoders.data.epoch_rules import label_by_speed
from neo_decoders.errors import listing

UNLABELLED, POOLED = "unlabelled", "pooled"
MOST_EPOCHS = 64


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
        raise ValueError(
            f"The training data has {len(found)} different epoch labels, past the limit of "
            f"{MOST_EPOCHS}: {listing(found, 5)}. Give bins of the same kind the same label."
        )
    if POOLED in found:
        raise ValueError(f"The label {POOLED!r} names the model of all epochs. Rename that epoch.")
    usual = [name for name in EPOCH_LABELS if name in found]
    return usual + sorted(set(found) - set(usual), key=lambda name: (name == UNLABELLED, name))


def numbered(labels: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """(bins,) each label's place in `names`, or -1."""
    epochs = np.full(len(labels), -1)
    for number, name in enumerate(names):
        epochs[labels == name] = number
    return epochs
