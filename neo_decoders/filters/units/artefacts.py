"""Finding artefacts: values that are both far out and sudden.

Each unit is measured by its own reach, the furthest that it ordinarily goes from its centre. For
Gaussian noise that is three to four standard deviations, and for a unit with heavy tails it is
more. A value is outlying if it is `FAR` reaches from the centre, and got there in one bin.

Outlying values in many units at once are an artefact. In a single unit they may be a burst, so
they must also be more than a neuron can fire, or than a sparse feature's bursts can explain.
"""

from typing import NamedTuple

import numpy as np

from neo_decoders.filters.compiled import compiled
from neo_decoders.filters.units.baseline import Baseline, BlockStatistics

FAR = 5.0
"""Behaviour three times as large as in training goes three reaches out, and chance adds to that."""
LONGEST = 2.0
"""Seconds after which outlying values are a new level. Chosen by hand."""
BURST_HEIGHT = 4.0
"""A population burst lifts many spiking units at once by this many spreads. Chosen by hand."""

_HIGHEST_RATE = 1000.0  # spikes a second, from a refractory period of 1 ms
_MANY = 0.3  # of the units; chosen by hand, as more than one movement drives so hard at once
_FEWEST, _FEWEST_IN_A_BURST = 4, 12  # units; a burst is lower, so it needs more of them
_ISOLATED = 2.0  # reaches that suffice if many units stand out from the bins before and after
_SPARSE = 0.05  # a feature whose centre is within this share of its range from one end
_SPARSE_MARGIN = 10.0  # how much further its bursts may go: a few events do not show their size
_RECOVERY = 0.1  # outlying values in more than about this share of the bins are no artefacts
_RELIABLE_BINS = 100  # fewer do not show a unit's reach, which is then widened
FEWEST_BINS = 16
"""A shorter recording cannot be judged by itself."""


class SpikeScale(NamedTuple):
    """The value of one spike in a bin, and of the most that a neuron can fire in one."""

    one: float
    most: float

    @classmethod
    def of(cls, kind: str | None, bin_size: float, rooted: bool = False) -> "SpikeScale | None":
        """None for other features than counts and rates."""
        if kind not in ("counts", "rates"):
            return None
        one = 1.0 if kind == "counts" else 1 / bin_size
        power = 0.5 if rooted else 1.0
        return cls(one**power, (one * _HIGHEST_RATE * bin_size) ** power)


class Thresholds(NamedTuple):
    """(units,) a value is outlying beyond centre ± limit, and by itself outside (low, high)."""

    centre: np.ndarray
    limit: np.ndarray
    low: np.ndarray
    high: np.ndarray


def thresholds(
    centre: np.ndarray, lowest: np.ndarray, highest: np.ndarray, spikes: SpikeScale | None
) -> Thresholds:
    """Those of units with these ordinary ranges. A feature that never varied has none."""
    below, above = centre - lowest, highest - centre
    reach = np.maximum(below, above)
    if spikes is not None:
        limit = FAR * np.maximum(reach, spikes.one)
        return Thresholds(centre, limit, centre - limit, np.maximum(centre + limit, spikes.most))
    limit = np.where(highest > lowest, FAR * reach, np.inf)
    down, up = (np.where(side < _SPARSE * reach, _SPARSE_MARGIN, 1.0) for side in (above, below))
    return Thresholds(centre, limit, centre - down * limit, centre + up * limit)


def many_units(n_units: int) -> int:
    """How many outlying units make a whole bin an artefact."""
    return max(round(_MANY * n_units), _FEWEST)


def burst_size(n_units: int, spiking: bool) -> int:
    """How many units make a population burst. Other features may truly all rise together."""
    return max(round(_MANY * n_units), _FEWEST_IN_A_BURST) if spiking else n_units + 1


def population_bursts(counts: np.ndarray, baseline: Baseline) -> np.ndarray:
    """(bins,) where many spiking units are high at once, as when an unsorted array is knocked.

    They are too low to mislead a regression, but they distort the covariances that align sessions.
    """
    high = counts > baseline.mean + BURST_HEIGHT * baseline.spread
    return high.sum(axis=1) >= burst_size(counts.shape[1], spiking=True)


def find_artefacts(
    counts: np.ndarray, blocks: BlockStatistics, spikes: SpikeScale | None, bin_size: float
) -> tuple[np.ndarray, np.ndarray]:
    """The artefact bins of a whole (bins, units) recording, and the columns that show them."""
    found, columns = list[int](), np.zeros(counts.shape[1], dtype=bool)
    if len(counts) < FEWEST_BINS:
        return np.empty(0, np.int64), np.empty(0, np.int64)
    centre, limit, low, high = _thresholds_within(blocks, spikes)
    many, reach = many_units(len(centre)), limit / FAR

    furthest = np.maximum(blocks.highest - centre, centre - blocks.lowest)
    suspect = ((blocks.lowest < low) | (blocks.highest > high)).any(axis=1)
    suspect |= (furthest > _ISOLATED * reach).sum(axis=1) >= many
    for first, last in _runs(suspect):
        start, stop = first * blocks.width, min(last * blocks.width, len(counts))
        values = counts[start:stop].astype(np.float64)
        before = counts[start - 1] if start else centre
        after = counts[stop] if stop < len(counts) else centre
        padded = np.vstack([before, values, after])
        z = np.nan_to_num((padded - centre) / reach)
        distances, steps = np.abs(z), np.abs(np.diff(z, axis=0))

        alone = (values < low) | (values > high)
        isolated = np.minimum(distances[1:-1], np.minimum(steps[:-1], steps[1:])) > _ISOLATED
        outlying = alone | _in_many(distances[1:-1] > FAR, many) | _in_many(isolated, many)
        for begin, end in _runs(outlying.any(axis=1)):
            units, is_extreme = outlying[begin:end].any(axis=0), bool(alone[begin:end].any())
            heights = np.median(distances[begin : end + 2, units], axis=1)
            is_sudden = _is_sudden(heights, is_extreme) or (is_extreme and spikes is not None)
            if is_sudden and end - begin <= max(LONGEST / bin_size, 1):
                found += range(start + begin, start + end)
                columns |= units
    return np.array(found, np.int64), np.flatnonzero(columns)


def _is_sudden(heights: np.ndarray, is_extreme: bool) -> bool:
    """Whether an event stands clear of its first and last `heights`, those of the bins beside it.

    An extreme one need only start or end at once, since smoothing gives it a tail. A moderate one
    must do both. If it builds up, it is the peak of a longer disturbance, such as chewing, which a
    model should see whole in order to learn it as noise.
    """
    beside, peak = heights[[0, -1]], heights[1:-1].max()
    return bool(beside.min() < peak / 2 if is_extreme else beside.max() < peak / 4)


def _thresholds_within(blocks: BlockStatistics, spikes: SpikeScale | None) -> Thresholds:
    """Thresholds from the recording under test, by ranks of its blocks that artefacts cannot move.

    The centre is the median block's mean, and the range leaves out the most extreme tenth of the
    blocks, or two of them. A unit that was observed in too few has no thresholds.
    """
    seen = blocks.n_seen > 0
    n_blocks, units = seen.sum(axis=0), np.arange(seen.shape[1])
    means = np.where(seen, blocks.origin + blocks.total / np.maximum(blocks.n_seen, 1), np.inf)
    lows, highs = np.sort(blocks.lowest, axis=0), -np.sort(-blocks.highest, axis=0)
    is_known = n_blocks > 4

    def ranked(table: np.ndarray, rank: np.ndarray | int, unknown: float) -> np.ndarray:
        return np.where(is_known, table[np.minimum(rank, len(table) - 1), units], unknown)

    centre = ranked(np.sort(means, axis=0), n_blocks // 2, 0.0)
    widening = max(np.sqrt(_RELIABLE_BINS / blocks.n_bins), 1.0)

    def without_extreme(rank: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
        lowest, highest = ranked(lows, rank, -np.inf), ranked(highs, rank, np.inf)
        return centre + widening * (lowest - centre), centre + widening * (highest - centre)

    common = thresholds(centre, *without_extreme(np.maximum(n_blocks // 10, 2)), spikes)
    if spikes is not None:
        return common
    # Nothing bounds a feature's bursts. So what it does in three blocks is its own, and one that
    # is flat in most blocks, as a smoothed sparse unit is, cannot be judged alone.
    _, limit, low, high = thresholds(centre, *without_extreme(2), None)
    median_low, median_high = without_extreme(n_blocks // 2)
    varies = median_high - median_low > 1e-3 * limit
    return common._replace(low=np.where(varies, low, -np.inf), high=np.where(varies, high, np.inf))


def _in_many(marked: np.ndarray, many: int) -> np.ndarray:
    return marked & (marked.sum(axis=1, keepdims=True) >= many)


def _runs(marked: np.ndarray) -> list[list[int]]:
    """The (start, stop) of each run of True."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2).tolist()


def rest(load: np.ndarray, n_bins: int) -> None:
    """Move the `load` of `mask_artefacts` on through bins in which nothing was outlying."""
    np.maximum(load - _RECOVERY * n_bins, 0, out=load)


@compiled
def mask_artefacts(
    counts: np.ndarray,
    table: np.ndarray,
    many: int,
    patience: np.ndarray,
    last: np.ndarray,
    load: np.ndarray,
    masked: np.ndarray,
) -> np.ndarray:
    """Put NaN for the artefacts of (bins, units) counts, causally. Returns (bins,) which had any.

    `table` holds the rows of `Thresholds`, and `last` each unit's latest ordinary value. `load`
    counts the recent outlying bins of each unit, and last of the population. Once that passes its
    `patience` they are a new level, and are let through. `masked` counts each unit's artefacts.
    """
    centre, limit, low, high = table[0], table[1], table[2], table[3]
    n_units = len(centre)
    outlying, has_any = np.zeros(n_units, np.bool_), np.zeros(len(counts), np.bool_)
    for step in range(len(counts)):
        n_outlying = 0
        for unit in range(n_units):
            value = counts[step, unit]
            outlying[unit] = min(abs(value - centre[unit]), abs(value - last[unit])) > limit[unit]
            n_outlying += outlying[unit]
        is_whole = _is_artefact(n_outlying >= many, load, n_units, patience[1])
        for unit in range(n_units):
            value = counts[step, unit]
            alone = outlying[unit] and n_outlying < many and not low[unit] <= value <= high[unit]
            is_masked = _is_artefact(alone, load, unit, patience[0]) or is_whole
            if is_masked:
                counts[step, unit], has_any[step] = np.nan, True
            if is_masked and outlying[unit]:
                masked[unit] += 1
            else:
                last[unit] = centre[unit] if np.isnan(value) else value
    return has_any


@compiled
def _is_artefact(is_outlying: bool, load: np.ndarray, place: int, patience: float) -> bool:
    if not is_outlying:
        load[place] = max(load[place] - _RECOVERY, 0.0)
        return False
    load[place] = min(load[place] + 1, 2 * patience)
    return load[place] <= patience
