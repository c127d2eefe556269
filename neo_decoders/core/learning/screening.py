"""Which units a fit can use."""

from collections.abc import Sequence

import numpy as np

from neo_decoders.errors import listing, warn
from neo_decoders.filters.units.copies import near_copies

_ROWS_AT_ONCE = 8192


def screen(counts: np.ndarray, unit_ids: Sequence[str]) -> dict[str, str]:
    """The reason to leave each unit out, by id: unobserved, silent, constant or a copy."""
    lowest, highest = np.fmin.reduce(counts, axis=0), np.fmax.reduce(counts, axis=0)
    totals, unseen = np.zeros(counts.shape[1]), np.zeros(counts.shape[1])
    blank = 0
    for start in range(0, len(counts), _ROWS_AT_ONCE):
        rows = counts[start : start + _ROWS_AT_ONCE]
        if counts.dtype.kind == "f" and (gaps := np.isnan(rows)).any():
            unseen += gaps.sum(axis=0)
            blank += gaps.all(axis=1).sum()
            rows = np.where(gaps, 0, rows)
        totals += rows.sum(axis=0, dtype=np.float64)

    reasons, alike = {}, dict[tuple[float, float], list[int]]()
    for column, unit in enumerate(unit_ids):
        if 2 * (unseen[column] - blank) >= max(len(counts) - blank, 0):
            reasons[unit] = "mostly unobserved"
        elif lowest[column] == highest[column]:
            reasons[unit] = "constant" if highest[column] else "silent"
        else:
            earlier = alike.setdefault((totals[column], highest[column]), [])
            twin = next((other for other in earlier if _same(counts, column, other)), None)
            if twin is None:
                earlier.append(column)
            else:
                reasons[unit] = f"duplicate of {unit_ids[twin]}"
    kept = np.flatnonzero([unit not in reasons for unit in unit_ids])
    for column, sources in near_copies(counts, kept):
        reasons[unit_ids[column]] = f"all but repeats {' and '.join(unit_ids[s] for s in sources)}"
    return reasons


def _same(counts: np.ndarray, first: int, second: int) -> bool:
    return all(
        np.array_equal(rows[:, first], rows[:, second], equal_nan=True)
        for rows in (counts[:256], counts)
    )


def report_screening(left_out: dict[str, str], n_units: int, n_bins: int) -> None:
    """Give the one warning of a fit, or refuse a fit that has no unit left."""
    if len(left_out) == n_units:
        raise ValueError(
            f"No unit can be used: they are "
            f"{listing(sorted(set(left_out.values())))}. Check that the counts are the right ones."
        )
    notes = []
    if left_out:
        units = listing((f"{unit} ({reason})" for unit, reason in left_out.items()), 40)
        notes.append(f"Left out {len(left_out)} of {n_units} units: {units}.")
    if n_units - len(left_out) > n_bins:
        notes.append(
            f"There are more units ({n_units - len(left_out)}) than bins ({n_bins}), so the fit "
            "leans on regularisation. Train on more data if you can."
        )
    if notes:
        warn(" ".join(notes))
