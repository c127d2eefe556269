"""What every analysis starts from: the lagged activity, its epochs, and the trials to resample."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from neo_decoders.data.binned import Binned
from neo_decoders.data.binning import as_binned
from neo_decoders.data.conventions import EPOCH_LABELS, has_label
from neo_decoders.data.timeline import places
from neo_decoders.data.units import Time, parse_unit, unit_name, whole_bins
from neo_decoders.evaluation.scoring import trial_spans
from neo_decoders.exceptions import InputError
from neo_decoders.messages import check_count, listing, spell, spell_call, unknown_name
from neo_decoders.notes import Note, attach, collect, merge, note, warn

UNLABELLED = "unlabelled"
# An epoch with less than this is not resampled. Both were chosen by hand: each random half of its
# trials then has three, and a few times more bins than the usual five components.
FEWEST_TRIALS = 6
FEWEST_BINS = 50

Table = TypeVar("Table")


class Activity(NamedTuple):
    """The bins whose lagged counts are all known. Each array has a row for each of them."""

    rows: np.ndarray  # where they are in the recording
    counts: np.ndarray  # (bins, units) float64; rates are turned into counts
    epochs: np.ndarray
    trials: np.ndarray  # the number of each bin's trial; time between trials joins the one before
    unit_ids: tuple[str, ...]
    notes: tuple[Note, ...]  # the recording's, and those on what was left out of it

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


def with_notes(table: Table, *notes: Iterable[Note]) -> Table:
    """The table, with the notes attached."""
    attach(table, merge(*notes))
    return table


def labelled(data: Any, bin_size: Time | None = None) -> Binned:
    """`data` as a Binned, refusing one without labels."""
    binned = as_binned(data, bin_size)
    if (binned.epochs == "").all():
        raise InputError(
            f"The recording has no epoch labels. Add them with {spell_call('label_epochs')}, or "
            "give it an Epoch named 'epochs'.",
            option="data",
        )
    return binned


def in_epoch(epochs: np.ndarray, label: str) -> np.ndarray:
    """As `has_label`, with ``"unlabelled"`` for the bins that have none."""
    return np.isin(epochs, ["", UNLABELLED]) if label == UNLABELLED else has_label(epochs, label)


def named(epochs: np.ndarray) -> np.ndarray:
    """The labels as tables show them."""
    return np.where(epochs == "", UNLABELLED, epochs)


def labels_in(epochs: np.ndarray, *, with_move: bool = False) -> list[str]:
    """The labels that occur, the built-in ones first, and ``"move"`` if asked for and useful."""
    found = [str(label) for label in np.unique(epochs) if label]
    labels = [label for label in EPOCH_LABELS if label in found]
    if with_move and {"slow-move", "fast-move"} <= set(found):
        labels.append("move")
    return list(dict.fromkeys(labels + found))


def check_label(epochs: np.ndarray, label: str) -> None:
    """Refuse a label that no bin has."""
    if not isinstance(label, str) or (label != "all" and not in_epoch(epochs, label).any()):
        raise unknown_name("epoch", label, [*labels_in(epochs, with_move=True), "all"], "epochs")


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
        raise InputError(
            f"These epochs are too rare to resample: {listing(rare)}. Each needs {FEWEST_BINS} "
            f"bins in {FEWEST_TRIALS} or more trials. Choose others, or give a recording with "
            "more trials.",
            option="epochs",
            subjects=rare,
        )
    if asked is None and (skipped := [label for label in default if label not in labels]):
        note(
            "left out",
            "rare_epochs",
            f"These epochs have under {FEWEST_BINS} bins or {FEWEST_TRIALS} trials, and are not "
            f"compared with the others: {listing(skipped)}.",
            skipped,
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
    with collect("analyse") as made:
        if missing.any():
            kept, complete = _observed(missing, unit_ids)
            rows, counts, unit_ids = rows[complete], counts[complete][:, kept], unit_ids[kept]
    if not counts.size:
        raise InputError(
            f"With {spell('lag', lag)}, no bin has counts to go with it. Give a shorter lag, or "
            "fewer NaN counts.",
            option="lag",
        )
    starts = [start for start, _ in trial_spans(data)]
    trials = np.searchsorted(starts[1:], rows, side="right")
    ids = tuple(unit_ids.tolist())
    return Activity(rows, counts, data.epochs[rows], trials, ids, merge(data.notes, made))


def _observed(missing: np.ndarray, unit_ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The units that are known in most recorded bins, and the bins in which all of those are."""
    recorded: np.ndarray = ~np.all(missing, axis=1)
    kept = missing[recorded].sum(axis=0) <= recorded.sum() / 2
    complete: np.ndarray = recorded & ~missing[:, kept].any(axis=1)
    message = f"Some counts are NaN. Left out {np.sum(~complete)} of {len(missing)} bins"
    if not kept.all():
        message += f", and the mostly unobserved units {listing(unit_ids[~kept])}"
    warn("left out", "missing_counts", f"{message}.", unit_ids[~kept])
    return kept, complete


def with_known(activity: Activity, values: np.ndarray, name: str) -> tuple[Activity, np.ndarray]:
    """The bins of `activity` in which a (bins, channels) variable is known, and its values."""
    values = values[activity.rows]
    known = np.isfinite(values).all(axis=1)
    if known.all():
        return activity, values
    with collect("analyse") as made:
        message = f"Left out {np.sum(~known):,} of {len(known):,} bins, whose {name} is unknown."
        note("left out", "unknown_behaviour", message, [name])
    rows, counts, epochs, trials = (part[known] for part in activity[:4])
    notes = merge(activity.notes, made)
    return Activity(rows, counts, epochs, trials, activity.unit_ids, notes), values[known]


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
    """Given each bin's trial, a mask of the bins in a random half of those trials."""
    numbers = np.unique(trials)
    return np.isin(trials, random.permutation(numbers)[: len(numbers) // 2])
