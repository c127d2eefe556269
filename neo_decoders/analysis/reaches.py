"""Preparing a recording of reaches: labels that suit it, trials without returns, a smooth path."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import quantities as pq

from neo_decoders import notes
from neo_decoders.analysis.activity import trial_numbers
from neo_decoders.data import epoch_rules as geometry
from neo_decoders.data.binned import Binned
from neo_decoders.data.binning import as_binned
from neo_decoders.data.conventions import EPOCH_LABELS
from neo_decoders.data.epoch_labels import label_epochs
from neo_decoders.data.timeline import runs_of, spans
from neo_decoders.data.units import Time, format_time, seconds, unit_name
from neo_decoders.exceptions import InputError
from neo_decoders.messages import spell

# These describe a typical center-out task, and were chosen by hand. They shape only a proposal.
_SHORTEST_STAY = 0.2  # seconds; a hand that leaves the window sooner is passing through it
_SHARE_THAT_STAY = 0.9  # of the trials; the rest may be failures, which must not set the window
# As shares of the median reach:
_SMALLEST_WINDOW = 0.2  # a precise hand would otherwise give a window that leaves no dial-in
_ON_TARGET = 0.15  # trials that come this near need no offset
_LARGEST_MISS = 0.4  # trials that miss by more, even with an offset, are not aimed at the targets

_KERNEL_RADIUS = 4.0  # standard deviations, as in scipy.ndimage.gaussian_filter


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
        parts = [f"a window of {_format_length(self.window)}"]
        if self.hold is not None:
            parts.append(f"a hold of {format_time(float(self.hold))}")
        if self.offset is not None:
            parts.append(f"an offset of {_format_length(self.offset)} from position to targets")
        return f"{', '.join(parts[:-1])} and {parts[-1]}" if parts[1:] else parts[0]


def propose_labelling(data: Any, *, bin_size: Time | None = None) -> LabellingProposal:
    """An offset, a window and a hold that suit the movement. The task's own are better, if known.

    The window is the smallest in which nine trials in ten stay for 200 ms, and at least a fifth of
    the median reach. If the trials go on after the target, the hold is as long as nine in ten of
    those stays last.
    """
    binned = as_binned(data, bin_size)
    paths = geometry.target_paths(binned)
    if binned.position is None or not paths:
        raise InputError(
            "Proposing a window needs the position and the trials' targets. Give the recording "
            f"both, or label it by speed alone with {spell('window', None)}.",
            option="window",
        )
    unit, width, offset = binned.position.units, float(binned.bin_size), None
    reach = geometry.median_reach(paths)
    if reach and not geometry.trials_reach_targets(paths, within=_ON_TARGET):
        found = np.round(geometry.find_offset(paths), _decimals(reach) + 1) + 0.0
        moved = [path + found for path in paths]
        if geometry.median_miss(moved) < geometry.median_miss(paths) / 2:
            offset, paths = found, moved
    if not (reach and geometry.trials_reach_targets(paths, within=_LARGEST_MISS)):
        raise InputError(
            f"With any offset, most trials miss their targets by "
            f"{_format_length(geometry.median_miss(paths) * unit)} or more, though they move by "
            f"{_format_length(reach * unit)}. Check that position and targets have the same unit "
            "and axes, and that each target belongs to its trial.",
            option="targets",
        )
    sides = [2 * np.abs(path).max(axis=1) for path in paths]
    side = _window(sides, max(1, round(_SHORTEST_STAY / width)), _SMALLEST_WINDOW * reach)
    hold = _hold(sides, side, width) * pq.s if geometry.include_return(paths) else None
    return LabellingProposal(None if offset is None else offset * unit, side * unit, hold)


def label_as_proposed(data: Binned, *, warn: bool, **options: Any) -> Binned:
    """The data, labelled as `propose_labelling` says except where `options` say otherwise."""
    proposal = propose_labelling(data)
    if "hold" in options:
        proposal = proposal._replace(hold=None)
    with notes.collect("bin") as made:
        message = f"The epochs were labelled with {proposal}, as the data suggests."
        (notes.warn if warn else notes.note)("guessed", "epoch_window", message)
    return proposal.apply(replace(data, notes=notes.merge(data.notes, made)), **options)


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
    """The recording with each return made time between trials, unless its labels are its own."""
    trials = outward_trials(data)
    if np.array_equal(trials, data.trials) or not np.isin(data.epochs, ["", *EPOCH_LABELS]).all():
        return data
    cut = data.replace(trials=trials, targets=data.targets)
    cut = cut.replace(epochs=np.where(trial_numbers(cut) >= 0, data.epochs, ""))
    with notes.collect("analyse") as made:
        note_returns(data, trials, "count as time between trials")
    return replace(cut, notes=notes.merge(data.notes, made))


def note_returns(data: Binned, outward: np.ndarray, fate: str) -> None:
    """Record what becomes of the bins that `outward_trials` cut off, if there are any."""
    if (lost := data.trials[:, 1] - outward[:, 1]).any():
        notes.note(
            "left out",
            "return_movements",
            f"{np.count_nonzero(lost)} of {len(lost)} trials go on to return from the target. The "
            f"{lost.sum():,} bins of those returns {fate}.",
        )


def _window(sides: list[np.ndarray], n_bins: int, least: float) -> float:
    """The side of a window in which most trials stay for `n_bins`, rounded up to two figures.

    `sides` has, for each bin of each trial, the side of the smallest window that holds the hand.
    """
    needed = [
        np.lib.stride_tricks.sliding_window_view(each, min(n_bins, len(each))).max(axis=1).min()
        for each in sides
    ]
    side = max(float(np.quantile(needed, _SHARE_THAT_STAY)), least)
    side = min(side, max(2 * float(np.median(needed)), least))  # failed trials must not widen it
    scale = 10.0 ** _decimals(side)
    return math.ceil(side * scale - 1e-9) / scale


def _hold(sides: list[np.ndarray], side: float, bin_size: float) -> float:
    """The seconds for which most trials stay in a window of that `side`."""
    longest = np.array([np.diff(runs_of(each <= side)).max(initial=0) for each in sides])
    held = longest[longest * bin_size >= _SHORTEST_STAY - 1e-9]
    n_bins = np.quantile(held if len(held) else longest, 1 - _SHARE_THAT_STAY, method="lower")
    return round(max(n_bins, 1) * bin_size, 6)


def _decimals(value: float) -> int:
    """The decimals that give `value` two significant figures."""
    return 1 - math.floor(math.log10(value))


def _format_length(value: pq.Quantity) -> str:
    numbers, unit = [f"{each:.4g}" for each in np.ravel(value.magnitude)], unit_name(value)
    text = f"({', '.join(numbers)})" if numbers[1:] else numbers[0]
    return text if unit == "dimensionless" else f"{text} {unit}"


def smooth_position(data: Any, smoothing: Time, *, bin_size: Time | None = None) -> Binned:
    """A copy of a recording with a smooth position, and a velocity that is its difference.

    Each bin takes the value of a straight line, fitted to its stretch's known positions with the
    weights of a centred Gaussian. A steady movement so keeps its speed at an edge or beside a gap.
    Only the truth changes, not the spikes, so decoding stays causal.

    Parameters
    ----------
    smoothing
        The standard deviation of the Gaussian.
    """
    binned = as_binned(data, bin_size)
    if binned.position is None:
        raise InputError("The recording has no position to smooth. Give it one.")
    variable, width = binned.variables["position"], seconds(smoothing, "smoothing")
    values = np.array(binned.position.magnitude)
    for start, stop in spans(binned.lengths):
        for channel in values[start:stop].T:
            if variable.period is not None:
                known = ~np.isnan(channel)
                channel[known] = np.unwrap(channel[known], period=variable.period)
            channel[:] = _local_line(channel, width / float(binned.bin_size))
    return binned.replace(position=variable.wrap(values) * binned.position.units)


def _local_line(values: np.ndarray, width: float) -> np.ndarray:
    """Local linear regression. A bin that is NaN, or has no known neighbour, keeps its value."""
    from scipy.ndimage import correlate1d

    radius = min(int(_KERNEL_RADIUS * width) + 1, len(values))
    delays, known = np.arange(-radius, radius + 1), ~np.isnan(values)
    weights = np.exp(-0.5 * (delays / width) ** 2)

    def summed(terms: np.ndarray, power: int) -> np.ndarray:
        return correlate1d(np.where(known, terms, 0.0), weights * delays**power, mode="constant")

    # The intercept of the normal equations, from the weighted moments s_k = sum(w * delay**k).
    s0, s1, s2 = (summed(np.ones(len(values)), power) for power in range(3))
    determinant = s0 * s2 - s1**2
    at_zero = s2 * summed(values, 0) - s1 * summed(values, 1)
    return np.divide(at_zero, determinant, out=values.copy(), where=known & (determinant > 1e-9))
