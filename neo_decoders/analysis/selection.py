"""Choosing the bins of an epoch, and the trials that are resampled."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from neo_decoders.data.binned import Binned
from neo_decoders.data.binning import as_binned
from neo_decoders.data.conventions import EPOCH_LABELS, has_label
from neo_decoders.data.timeline import places
from neo_decoders.data.units import Time, parse_unit, unit_name, whole_bins
from neo_decoders.errors import check_count, listing, unknown_name, warn
from neo_decoders.evaluation.scoring import trial_spans

UNLABELLED = "unlabelled"
FEWEST_TRIALS = 6
FEWEST_BINS = 50


class Activity(NamedTuple):
    """The bins whose lagged counts are all known. Each array has a row for each of them."""

    rows: np.ndarray  # where they are in the recording
    counts: np.ndarray  # (bins, units) float64; rates are turned into counts
    epochs: np.ndarray
    trials: np.ndarray  # the number of each bin's trial; time between trials joins the one before
    unit_ids: tuple[str, ...]

    def mask(self, label: str) -> np.ndarray:
        """Which bins carry `label`. ``"all"`` is every bin."""
        return (
            np.ones(len(self.rows), dtype=bool) if label == "all" else in_epoch(self.epochs, label)
        )

    def is_common(self, label: str) -> bool:
        """Whether an epoch has enough bins and trials to be resampled."""
        mask = self.mask(label)
        return bool(
            mask.sum() >= FEWEST_BINS and len(np.unique(self.trials[mask])) >= FEWEST_TRIALS
        )


def labelled(data: Any, bin_size: Time | None = None) -> Binned:
    """`data` as a Binned, refusing one without labels."""
    binned = as_binned(data, bin_size)
    if (binned.epochs == "").all():
        raise ValueError(
            "The recording has no epoch labels. Add them with label_epochs(data, window=...), or "
            "give it an Epoch named 'epochs'."
        )
    return binned


def in_epoch(epochs: np.ndarray, label: str) -> np.ndarray:
    """As `has_label`, with ``"unlabelled"`` for the bins that have none."""
    return np.isin(epochs, ["", UNLABELLED]) if label == UNLABELLED else has_label(epochs, label)


def named(epochs: np.ndarray) -> np.ndarray:
    """The labels as tables show them."""
    return np.where(epochs == "", UNLABELLED, epochs)


def present(epochs: np.ndarray, *, with_move: bool = False) -> list[str]:
    """The labels that occur, the built-in ones first, and ``"move"`` if asked for and useful."""
    found = [str(label) for label in np.unique(epochs) if label]
    labels = [label for label in EPOCH_LABELS if label in found]
    if with_move and {"slow-move", "fast-move"} <= set(found):
        labels.append("move")
    return list(dict.fromkeys(labels + found))


def check_label(epochs: np.ndarray, label: str) -> None:
    """Refuse a label that no bin has."""
    if not isinstance(label, str) or (label != "all" and not in_epoch(epochs, label).any()):
        raise unknown_name("epoch", label, [*present(epochs, with_move=True), "all"])


def common_epochs(
    activity: Activity, asked: Iterable[str] | str | None, default: list[str]
) -> list[str]:
    """The epochs to resample: those asked for, or those of `default` that are common enough."""
    if asked is None:
        labels = [label for label in default if activity.is_common(label)]
        rare = [] if set(labels) - {"all"} else default
    else:
        labels = list(dict.fromkeys([asked] if isinstance(asked, str) else asked))
        for label in labels:
            check_label(activity.epochs, label)
        rare = [label for label in labels if not activity.is_common(label)]
    if rare or not labels:
        raise ValueError(
            f"These epochs are too rare to resample: {listing(rare)}. Each needs {FEWEST_BINS} "
            f"bins in {FEWEST_TRIALS} or more trials. Choose others, or give a recording with "
            "more trials."
        )
    return labels


def in_counts(data: Binned) -> Binned:
    """Rates as counts a bin, so that an analysis finds the same in either."""
    if data.kind != "rates":
        return data
    features = data.features._replace(kind="counts", stated=True)
    return replace(data, counts=data.counts * float(data.bin_size), features=features)


def activity_unit(data: Binned) -> str:
    """The unit of an `Activity`: ``"counts"``, unless the data is stated to be features."""
    return data.features.unit if data.kind == "features" and data.features.stated else "counts"


def squared(unit: str) -> str:
    """The square of an `activity_unit`."""
    return "counts**2" if unit == "counts" else unit and unit_name(parse_unit(unit) ** 2)


def lagged_activity(data: Binned, lag: Time) -> Activity:
    """Each bin's label with the counts from `lag` earlier in the same stretch.

    Units that are unobserved most of the time are left out, and then bins that lack any unit.
    """
    shift = whole_bins(lag, float(data.bin_size), "lag")
    rows = np.flatnonzero(places(data.lengths) >= shift)
    counts = in_counts(data).counts[rows - shift].astype(np.float64, copy=False)
    missing, unit_ids = np.isnan(counts), np.array(data.unit_ids)
    if missing.any():
        recorded = ~missing.all(axis=1)
        kept = missing[recorded].sum(axis=0) <= recorded.sum() / 2
        complete = recorded & ~missing[:, kept].any(axis=1)
        units = (
            "" if kept.all() else f", and the mostly unobserved units {listing(unit_ids[~kept])}"
        )
        warn(f"Some counts are NaN. Left out {np.sum(~complete)} of {len(rows)} bins{units}.")
        rows, counts, unit_ids = rows[complete], counts[complete][:, kept], unit_ids[kept]
    if not counts.size:
        raise ValueError(
            f"No bin has counts from lag={lag} earlier. Give a shorter lag, or fewer NaN counts."
        )
    starts = [start for start, _ in trial_spans(data)]
    trials = np.searchsorted(starts[1:], rows, side="right")
    return Activity(rows, counts, data.epochs[rows], trials, tuple(unit_ids.tolist()))


def trial_numbers(data: Binned) -> np.ndarray:
    """(bins,) the trial of each bin, -1 between trials."""
    numbers = np.full(len(data), -1)
    for number, (start, stop) in enumerate(data.trials):
        numbers[start:stop] = number
    return numbers


def generator(random_state: int | None) -> np.random.Generator:
    """The random numbers for a seed."""
    seed = None if random_state is None else check_count("random_state", random_state, 0)
    return np.random.default_rng(seed)


def random_half(trials: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Which bins belong to a random half of the `trials` that they are numbered with."""
    numbers = np.unique(trials)
    return np.isin(trials, random.permutation(numbers)[: len(numbers) // 2])
