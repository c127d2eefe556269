"""Choosing the bins of an epoch, and the trials that are resampled.

Making reaches of a recording's trials: what to label them with, and where each one ends.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import quantities as pq

from neo_decoders.data import epoch_rules as geometry
from neo_decoders.data.binned import Binned
from neo_decoders.data.binning import as_binned
from neo_decoders.data.conventions import EPOCH_LABELS, has_label
from neo_decoders.data.epoch_labels import label_epochs
from neo_decoders.data.timeline import places
from neo_decoders.data.units import Time, format_time, parse_unit, unit_name, whole_bins
from neo_decoders.errors import warn
from neo_decoders.evaluation.scoring import trial_spans
from neo_decoders.exceptions import InputError
from neo_decoders.messages import check_count, listing, unknown_name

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
        raise InputError(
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
        raise InputError(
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
        raise InputError(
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


_SHORTEST_STAY = 0.2  # seconds
_SHARE_THAT_STAY = 0.9
_LEAST_WINDOW, _PLAINLY_ON_TARGET, _FARTHEST_MISS = 0.2, 0.15, 0.4  # of the usual reach


class LabellingProposal(NamedTuple):
    """The result of `propose_labelling`.

    Attributes
    ----------
    offset
        (dims,) what to add to the position for it to reach the targets, or None if it does.
    window, hold
        For `label_epochs`. The hold is None where the trials end with it.
    """

    offset: pq.Quantity | None
    window: pq.Quantity
    hold: pq.Quantity | None

    def apply(self, data: Any, **options: Any) -> Binned:
        """The recording, labelled. `options` are for `label_epochs`, and outrank the proposal.

        The targets are moved rather than the position, so estimates keep the file's origin.
        """
        binned = as_binned(data, None)
        if self.offset is not None:
            binned = binned.replace(targets=binned.targets - self.offset)
        return label_epochs(binned, **{"window": self.window, "hold": self.hold} | options)

    def __str__(self) -> str:
        parts = [f"a window of {_length(self.window)}"]
        if self.hold is not None:
            parts.append(f"a hold of {format_time(float(self.hold))}")
        if self.offset is not None:
            parts.append(f"an offset of {_length(self.offset)} from position to targets")
        return ", ".join(parts[:-1]) + " and " * bool(parts[1:]) + parts[-1]


def propose_labelling(data: Any, *, bin_size: Time | None = None) -> LabellingProposal:
    """An offset, a window and a hold that suit the movement. The task's own are better, if known.

    The window is the smallest in which nine trials in ten stay for 200 ms, and at least a fifth of
    the usual reach. If the trials go on after the target, the hold is as long as nine in ten of
    those stays last.
    """
    binned = as_binned(data, bin_size)
    paths = geometry.target_paths(binned)
    if binned.position is None or not paths:
        raise InputError(
            "Proposing a window needs the position and the trials' targets. Give the recording "
            "both, or label it by speed alone with window=None."
        )
    unit, width, offset = binned.position.units, float(binned.bin_size), None
    reach = geometry.usual_reach(paths)
    if reach and not geometry.reach_targets(paths, within=_PLAINLY_ON_TARGET):
        found = np.round(geometry.find_offset(paths), _decimals(reach) + 1) + 0.0
        moved = [path + found for path in paths]
        if geometry.usual_miss(moved) < geometry.usual_miss(paths) / 2:
            offset, paths = found, moved
    if not (reach and geometry.reach_targets(paths, within=_FARTHEST_MISS)):
        raise InputError(
            f"With any offset, most trials miss their targets by "
            f"{_length(geometry.usual_miss(paths) * unit)} or more, though they move by "
            f"{_length(reach * unit)}. Check that position and targets have the same unit and "
            "axes, and that each target belongs to its trial."
        )
    sides = [2 * np.abs(path).max(axis=1) for path in paths]
    side = _window(sides, max(1, round(_SHORTEST_STAY / width)), _LEAST_WINDOW * reach)
    hold = _hold(sides, side, width) * pq.s if geometry.include_return(paths) else None
    return LabellingProposal(None if offset is None else offset * unit, side * unit, hold)


def outward_trials(data: Binned) -> np.ndarray:
    """(trials, 2) the trials without any return: up to the hold's end, or the nearest approach."""
    trials = data.trials.copy()
    if data.position is None or data.targets is None:
        return trials
    if not geometry.include_return(geometry.target_paths(data)):
        return trials
    for trial, target in zip(trials, data.targets.magnitude, strict=True):
        bins = slice(*trial)
        distance = np.linalg.norm(data.position.magnitude[bins] - target, axis=1)
        if len(held := np.flatnonzero(data.epochs[bins] == "hold")):
            trial[1] = trial[0] + held[-1] + 1
        elif np.isfinite(distance).any():
            trial[1] = trial[0] + np.nanargmin(distance) + 1
    return trials


def outward_reaches(data: Binned) -> Binned:
    """The recording with each return taken for time between trials, unless it has own labels."""
    trials = outward_trials(data)
    if np.array_equal(trials, data.trials) or not np.isin(data.epochs, ["", *EPOCH_LABELS]).all():
        return data
    cut = data.replace(trials=trials, targets=data.targets)
    return cut.replace(epochs=np.where(trial_numbers(cut) >= 0, data.epochs, ""))


def _window(sides: list[np.ndarray], n_bins: int, least: float) -> float:
    """`sides` has, for each bin of each trial, the side of the smallest window that holds it."""
    needed = [
        np.lib.stride_tricks.sliding_window_view(each, min(n_bins, len(each))).max(axis=1).min()
        for each in sides
    ]
    side = max(float(np.quantile(needed, _SHARE_THAT_STAY)), least)
    side = min(side, max(2 * float(np.median(needed)), least))  # failed trials must not widen it
    scale = 10.0 ** _decimals(side)
    return math.ceil(side * scale - 1e-9) / scale


def _hold(sides: list[np.ndarray], side: float, bin_size: float) -> float:
    longest = np.array([np.diff(geometry.stays(each <= side)).max(initial=0) for each in sides])
    held = longest[longest * bin_size >= _SHORTEST_STAY - 1e-9]
    n_bins = np.quantile(held if len(held) else longest, 1 - _SHARE_THAT_STAY, method="lower")
    return round(max(n_bins, 1) * bin_size, 6)


def _decimals(value: float) -> int:
    """The decimals that give `value` two significant figures."""
    return 1 - math.floor(math.log10(value))


def _length(value: pq.Quantity) -> str:
    numbers, unit = [f"{each:.4g}" for each in np.ravel(value.magnitude)], unit_name(value)
    text = f"({', '.join(numbers)})" if numbers[1:] else numbers[0]
    return text if unit == "dimensionless" else f"{text} {unit}"
