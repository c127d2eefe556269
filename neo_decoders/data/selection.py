"""The criteria of `Binned.select`, checked and turned into columns and a mask of bins."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import quantities as pq

from neo_decoders.data.conventions import as_unit_id
from neo_decoders.data.matching import match_units
from neo_decoders.data.timeline import Timeline, mask_of
from neo_decoders.data.units import as_quantity, convertible, grid_tolerance, magnitude
from neo_decoders.exceptions import InputError
from neo_decoders.messages import did_you_mean, listing, spell


def unit_columns(unit_ids: Sequence[str], units: Any) -> np.ndarray:
    """The column of each of `units`, in the order given."""
    is_single = isinstance(units, str | bytes) or not isinstance(units, Iterable)
    given = [units] if is_single else np.ravel(units) if isinstance(units, np.ndarray) else units
    given = sorted(given, key=str) if isinstance(given, set | frozenset) else list(given)
    if any(isinstance(unit, bool | np.bool_) for unit in given):
        raise InputError(
            f"{spell('units')} takes ids, not a mask. Give np.array(data.unit_ids)[mask].",
            option="units",
        )
    wanted = [as_unit_id(unit) for unit in given]
    columns = match_units(wanted, unit_ids)
    if not wanted:
        raise InputError(f"{spell('units')} is empty. Give at least one id.", option="units")
    if unknown := [wanted[place] for place in np.flatnonzero(columns < 0)]:
        raise InputError(
            f"The data has no unit {listing(unknown)}.{did_you_mean(unknown[0], unit_ids)} Its "
            f"ids are {listing(unit_ids)}.",
            option="units",
            subjects=unknown,
        )
    if repeated := [unit for unit, times in Counter(wanted).items() if times > 1]:
        raise InputError(
            f"{spell('units')} repeats {listing(repeated)}. Give each id once.",
            option="units",
            subjects=repeated,
        )
    return columns


def chosen_bins(data: Timeline, between: Any, trials: Any, where: Any) -> np.ndarray:
    """(bins,) the bins that meet every criterion that is not None. There is at least one."""
    masks = {}
    if between is not None:
        masks["between"] = _bins_between(data, between)
    if trials is not None:
        masks["trials"] = mask_of(data.trials[_trial_rows(trials, len(data.trials))], len(data))
    if where is not None:
        masks["where"] = _as_mask(where, len(data))
    chosen = np.logical_and.reduce([np.ones(len(data), dtype=bool), *masks.values()])
    if not chosen.any():
        kept = {option: mask.sum() for option, mask in masks.items()}
        counts = ", ".join(f"{spell(option)} keeps {n:,}" for option, n in kept.items())
        disjoint = ", but they have none in common" if all(kept.values()) else ""
        raise InputError(
            f"The selection is empty: of the {len(data):,} bins, {counts}{disjoint}. Widen it.",
            option=min(kept, key=kept.__getitem__),
        )
    return chosen


def _bins_between(data: Timeline, between: Any) -> np.ndarray:
    is_array = isinstance(between, np.ndarray) and between.ndim == 1
    if not (is_array or isinstance(between, list | tuple)) or len(between) != 2:
        raise InputError(
            f"{spell('between', between)} is not a start and a stop. Give two times, as in "
            f"{spell('between', ('60 s', '900 s'))}.",
            option="between",
        )
    start = -np.inf if between[0] is None else _time(between[0])
    stop = np.inf if between[1] is None else _time(between[1])
    if start >= stop:
        raise InputError(
            f"{spell('between')} starts at {start:.12g} s, which is not before its stop at "
            f"{stop:.12g} s. Give the earlier time first.",
            option="between",
        )
    times, width = data.times.magnitude, float(data.bin_size)
    slack = width * grid_tolerance(np.abs(times).max(), width)
    inside = (times >= start - slack) & (times + width <= stop + slack)
    if not inside.any():
        raise InputError(
            f"No whole bin lies between {start:.12g} s and {stop:.12g} s. The recording's clock "
            f"runs from {times.min():.12g} s to {times.max() + width:.12g} s: give times on it.",
            option="between",
        )
    return inside


def _time(value: Any) -> float:
    """Seconds on a clock, which unlike a duration may be negative."""
    time = as_quantity(value, "between", "60 s")
    if time.size != 1 or not convertible(time, pq.s) or np.isnan(time.magnitude).any():
        raise InputError(
            f"{spell('between')} has {time}, which is not a time. Give one such as '60 s'.",
            option="between",
        )
    return magnitude(time, pq.s).item()


def _trial_rows(trials: Any, n_trials: int) -> np.ndarray:
    if isinstance(trials, slice):
        try:
            return np.arange(n_trials)[trials]
        except (TypeError, ValueError):
            pass  # refused below
    is_listed = isinstance(trials, Iterable) and not isinstance(trials, str | np.ndarray)
    rows = np.atleast_1d(np.array(list(trials), dtype=object).tolist() if is_listed else trials)
    if rows.dtype == bool and rows.shape == (n_trials,):
        return np.flatnonzero(rows)
    if rows.dtype == bool:
        raise InputError(
            f"{spell('trials')} is a mask of shape {rows.shape}, but there are {n_trials} trials. "
            f"Give a value for each trial, or give a mask of bins as {spell('where')}.",
            option="trials",
        )
    if rows.ndim != 1 or rows.dtype.kind not in "iuf" or (rows != np.round(rows)).any():
        raise InputError(
            f"{spell('trials')} takes trials' numbers, counted from 0: a list, a range, a slice, "
            "or a boolean mask with a value for each trial.",
            option="trials",
        )
    if len(outside := rows[(rows < 0) | (rows >= n_trials)]):
        known = f"are numbered from 0 to {n_trials - 1}" if n_trials else "are not marked"
        raise InputError(
            f"There is no trial {listing(outside.tolist())}: the recording's trials {known}.",
            option="trials",
        )
    numbers, times = np.unique(rows.astype(np.int64), return_counts=True)
    if (times > 1).any():
        raise InputError(
            f"{spell('trials')} repeats {listing(numbers[times > 1])}. Give each trial once.",
            option="trials",
        )
    return numbers


def _as_mask(where: Any, n_bins: int) -> np.ndarray:
    """A value that is masked, or pandas' NA, is False, as a comparison with NaN is."""
    if str(getattr(where, "dtype", "")) == "boolean":
        where = where.to_numpy(bool, na_value=False)
    mask = np.ma.filled(where, False) if np.ma.isMaskedArray(where) else np.asarray(where)
    if mask.dtype != bool:
        raise InputError(
            f"{spell('where')} holds values of type {mask.dtype}. Give True or False for each "
            "bin, from a comparison such as speed > 5 * pq.cm / pq.s, or mask != 0. For bins' "
            "numbers, give np.isin(np.arange(len(data)), numbers).",
            option="where",
        )
    if mask.shape not in ((n_bins,), (n_bins, 1)):
        if mask.ndim == 2 and len(mask) == n_bins:
            fix = "Combine its columns with .all(axis=1) or .any(axis=1)."
        else:
            fix = "Compute it from this Binned, so that it has one value for each bin."
        raise InputError(
            f"{spell('where')} has shape {mask.shape}, but there are {n_bins:,} bins. {fix}",
            option="where",
        )
    return mask.ravel()
