"""Which units a fit can use.

Finding units that all but repeat others, such as one neuron that was sorted twice.

The difference between two such units is zero in nearly every bin. A model that sees both takes it
for a signal without noise, and is thrown far off when they part.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import cholesky, lapack

from neo_decoders.exceptions import InputError
from neo_decoders.messages import listing
from neo_decoders.notes import warn

_LEAST_OWN_SHARE = 0.1  # of a unit's variance, which the other units do not explain
_MOST_APART = 0.1  # of the bins in which any of the units is active
_MOST_SOURCES = 5
_BINS_SAMPLED = 1000
_BINS_A_UNIT = 4
_RIDGE = 1e-4


def near_copies(counts: np.ndarray, columns: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each of `columns` that nearly always is a copy or a sum of others, and those.

    A regression on a sample of the (bins, units) counts proposes whole-number weights, and all the
    bins decide.
    """
    wanted = max(_BINS_SAMPLED, _BINS_A_UNIT * len(columns))
    if len(columns) < 2 or len(counts) < _BINS_A_UNIT * len(columns):
        return
    sample = counts[:: max(len(counts) // wanted, 1)].take(columns, axis=1).astype(np.float64)
    sample[~np.isfinite(sample)] = 0
    sample -= sample.mean(axis=0)
    for place, weights in _relations(sample.T @ sample):
        sources = np.flatnonzero(weights)
        if 0 < len(sources) <= _MOST_SOURCES:
            own, others = counts[:, columns[place]], counts[:, columns[sources]]
            if _nearly_always_equal(own, others @ weights[sources]):
                members = columns[[place, *sources]]
                sizes = np.nansum(np.abs([own, *(others * weights[sources]).T]), axis=1)
                copy = sizes.argmax() if len(sources) > 1 else 0  # a sum is larger than its parts
                yield int(members[copy]), np.sort(np.delete(members, copy))


def explained_by_others(scatter: np.ndarray) -> np.ndarray:
    """(units,) whether a unit may be a near copy or have one, by the units' scatter matrix."""
    factor = cholesky(_correlation(scatter)[0], check_finite=False)
    root, _ = lapack.dtrtri(factor, overwrite_c=True)  # the inverse correlation is root rootᵀ
    return np.einsum("ij,ij->i", root, root) > 1 / _LEAST_OWN_SHARE


def _correlation(scatter: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An invertible correlation matrix, in which a flat unit stands alone, and the spreads."""
    spread = np.sqrt(np.where(scatter.diagonal() > 0, scatter.diagonal(), np.inf))
    correlation = scatter / np.outer(spread, spread)
    np.fill_diagonal(correlation, 1 + _RIDGE)
    return correlation, spread


def _relations(scatter: np.ndarray) -> Iterator[tuple[np.intp, np.ndarray]]:
    """Each unit that the earlier ones explain, and its rounded weights on all that remain."""
    correlation, spread = _correlation(scatter)
    explained = np.flatnonzero(np.linalg.cholesky(correlation).diagonal() ** 2 < _LEAST_OWN_SHARE)
    if not len(explained):
        return
    # Copies of one unit would share its weight, so only the others are regressed on.
    basis = np.setdiff1d(np.arange(len(scatter)), explained)
    weights = np.zeros((len(explained), len(scatter)))
    weights[:, basis] = np.linalg.solve(
        correlation[np.ix_(basis, basis)], correlation[np.ix_(basis, explained)]
    ).T
    yield from zip(explained, np.round(weights * spread[explained, None] / spread), strict=True)


def _nearly_always_equal(first: np.ndarray, second: np.ndarray) -> bool:
    size = np.abs(first) + np.abs(second)
    apart = np.abs(first - second) > 1e-6 * size
    return bool(apart.sum() < _MOST_APART * (size > 0).sum())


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
        raise InputError(
            f"No unit can be used: they are "
            f"{listing(sorted(set(left_out.values())))}. Check that the counts are the right ones."
        )
    if left_out:
        units = listing((f"{unit} ({reason})" for unit, reason in left_out.items()), 40)
        message = f"Left out {len(left_out)} of {n_units} units: {units}."
        warn("left out", "unused_units", message, left_out)
    if n_units - len(left_out) > n_bins:
        warn(
            "questioned",
            "more_units_than_bins",
            f"There are more units ({n_units - len(left_out)}) than bins ({n_bins}), so the fit "
            "leans on regularisation. Train on more data if you can.",
        )
