"""Bringing trials and labels onto bins. A bin belongs to the interval that holds its middle."""

from collections.abc import Sequence

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.conventions import trial_targets
from neo_decoders.data.units import convertible, grid_tolerance, in_unit, magnitude
from neo_decoders.data.windows import Window
from neo_decoders.errors import warn


def _rows(epoch: neo.Epoch, window: Window, bin_size: float) -> np.ndarray:
    """(intervals, 2) start and stop rows, clipped to the window."""
    starts = magnitude(epoch.times, pq.s)
    edges = np.column_stack([starts, starts + magnitude(epoch.durations, pq.s)])
    if np.isnan(edges).any():
        raise ValueError(
            f"The Epoch {epoch.name!r} has NaN times or durations. Remove those intervals."
        )
    bins = np.ceil((edges - window.start) / bin_size - 0.5 - grid_tolerance(window.start, bin_size))
    return np.clip(bins, 0, window.n_bins).astype(np.int64) + window.row


def bin_epochs(
    epochs: Sequence[neo.Epoch | None], windows: Sequence[Window], bin_size: float
) -> np.ndarray:
    """(bins,) labels. Where intervals overlap, the one listed later wins."""
    labels, codes = [""], np.zeros(windows[-1].rows.stop, dtype=np.int64)
    for epoch, window in zip(epochs, windows, strict=True):
        if epoch is None:
            continue
        names = epoch.labels.astype(str) if len(epoch.labels) else [epoch.name or ""] * len(epoch)
        for (start, stop), name in zip(_rows(epoch, window, bin_size), names, strict=True):
            codes[start:stop] = len(labels)
            labels.append(name)
    return np.array(labels)[codes]


def bin_trials(
    epochs: Sequence[neo.Epoch | None],
    windows: Sequence[Window],
    bin_size: float,
    unit: pq.Quantity,
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """(trials, 2) rows and (trials, dims) targets; None for what the recording does not have."""
    found = [(e, window) for e, window in zip(epochs, windows, strict=True) if e is not None]
    if not found:
        return None, None
    rows = np.concatenate([_rows(epoch, window, bin_size) for epoch, window in found])
    order = np.argsort(rows[:, 0], kind="stable")
    order = order[rows[order, 1] > rows[order, 0]]
    pairs = rows[order]
    pairs[:-1, 1] = np.minimum(pairs[:-1, 1], pairs[1:, 0])
    kept = pairs[:, 1] > pairs[:, 0]
    dropped, shortened = len(rows) - kept.sum(), ((pairs != rows[order]).any(axis=1) & kept).sum()
    if dropped or shortened:
        warn(
            f"Of {len(rows)} trials, {dropped} hold no recorded bin and were left out, and "
            f"{shortened} overlap the next and were cut at its start."
        )
    targets = _targets([epoch for epoch, _ in found], unit)
    return pairs[kept], None if targets is None or not kept.any() else targets[order[kept]]


def _targets(epochs: Sequence[neo.Epoch], unit: pq.Quantity) -> np.ndarray | None:
    found = [trial_targets(epoch) for epoch in epochs]
    first = next((targets for targets in found if targets is not None), None)
    if first is None:
        return None
    if isinstance(first, pq.Quantity) and convertible(unit, pq.dimensionless):
        unit = first.units  # there is no behaviour, or it has no unit of its own
    rows = [
        np.full((len(epoch), first.shape[1]), np.nan)
        if targets is None
        else in_unit(targets, unit, "targets")
        for epoch, targets in zip(epochs, found, strict=True)
    ]
    return np.concatenate(rows) * unit
