"""The training bins that a decoder keeps, to compare new sessions with and to learn from again."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import quantities as pq

from neo_decoders.core.layout import Layout
from neo_decoders.data.binned import Binned, take
from neo_decoders.data.units import parse_unit
from neo_decoders.data.variables import MOVEMENT
from neo_decoders.filters.packing import Packed

MOST_CELLS = 2_500_000
"""Bins × units. Longer data is kept as pieces that are spread evenly over it."""

# Chosen by hand. They trade a saved file's size, a byte a cell, against what a refit can learn.
_LEAST_BINS, _MOST_BINS = 4000, 60_000
_N_PIECES = 24  # enough to cover a recording, and each still long enough to show slow signals


class Sample(NamedTuple):
    """Counts as the model takes them, before any lag, and the rest of a `Binned` as plain arrays.

    `epochs` holds the label of each run of bins, and `epoch_lengths` their lengths.
    """

    counts: Packed
    values: dict[str, np.ndarray]
    lengths: np.ndarray
    trials: np.ndarray
    targets: np.ndarray | None
    epochs: tuple[str, ...]
    epoch_lengths: np.ndarray

    def as_binned(self, layout: Layout, unit_ids: tuple[str, ...], bin_size: float) -> Binned:
        """The bins again, on a clock of their own."""
        unit = parse_unit(layout.length_unit)
        return _holding(
            layout,
            self.values,
            counts=self.counts.unpacked(),
            unit_ids=unit_ids,
            bin_size=bin_size * pq.s,
            lengths=self.lengths,
            starts=(np.cumsum(self.lengths) - self.lengths) * bin_size * pq.s,
            trials=self.trials,
            targets=None if self.targets is None else self.targets * unit,
            epochs=np.repeat(self.epochs, self.epoch_lengths),
        )


def keep_sample(data: Binned, counts: Packed, layout: Layout) -> Sample:
    """The sample of `data`, which has been `thinned`, and whose model's counts are `counts`."""
    starts = np.flatnonzero(np.r_[True, data.epochs[1:] != data.epochs[:-1]])
    return Sample(
        counts,
        {name: each.astype(np.float32) for name, each in layout.values(data, "A fit").items()},
        data.lengths,
        data.trials,
        layout.targets(data),
        tuple(data.epochs[starts].tolist()),
        np.diff(starts, append=len(data)),
    )


def thinned(data: Binned, most: int | None = None) -> Binned:
    """`data`, or evenly spread pieces of it if it is longer than `most` bins or a sample."""
    most = most or int(np.clip(MOST_CELLS // len(data.unit_ids), _LEAST_BINS, _MOST_BINS))
    if len(data) <= most:
        return data
    width = max(most // _N_PIECES, 1)
    starts = np.linspace(0, len(data) - width, _N_PIECES).astype(int).tolist()
    return take(data, [(start, start + width) for start in starts])


def joined(parts: Sequence[Binned], layout: Layout) -> Binned:
    """Recordings of the same units end to end, with their variables as `layout` has them."""
    values = [layout.values(part, "Learning") for part in parts]
    firsts = np.cumsum([0, *map(len, parts[:-1])])
    return _holding(
        layout,
        {name: np.vstack([each[name] for each in values]) for name in values[0]},
        counts=np.vstack([part.counts for part in parts]),
        unit_ids=parts[0].unit_ids,
        bin_size=parts[0].bin_size,
        lengths=np.concatenate([part.lengths for part in parts]),
        starts=np.concatenate([part.starts.magnitude for part in parts]) * pq.s,
        trials=np.vstack([part.trials + first for part, first in zip(parts, firsts, strict=True)]),
        targets=_joined_targets(parts, layout),
        epochs=np.concatenate([part.epochs for part in parts]),
    )


def with_counts(data: Binned, counts: np.ndarray, unit_ids: tuple[str, ...]) -> Binned:
    """The behaviour, trials and labels of `data` with other units."""
    return replace(data, counts=counts, unit_ids=unit_ids)


def _holding(layout: Layout, values: dict[str, np.ndarray], **parts: object) -> Binned:
    variables = {name: layout.variables[name] for name in values}
    measured = {
        name: pq.Quantity(np.asarray(values[name], np.float64), variable.units)
        for name, variable in variables.items()
    }
    return Binned(
        **{name: measured.pop(name, None) for name in MOVEMENT},
        behaviour=measured,
        channel_names={name: variable.channels for name, variable in variables.items()},
        wraps_at={n: each.wraps_at for n, each in variables.items() if each.wraps_at is not None},
        **parts,  # type: ignore[arg-type]
    )


def _joined_targets(parts: Sequence[Binned], layout: Layout) -> pq.Quantity | None:
    """NaN for the trials of a part that has none."""
    found = [layout.targets(part) for part in parts]
    width = next((each.shape[1] for each in found if each is not None), None)
    if width is None:
        return None
    filled = [
        np.full((len(part.trials), width), np.nan) if each is None else each
        for part, each in zip(parts, found, strict=True)
    ]
    return np.vstack(filled) * parse_unit(layout.length_unit)
