"""`sign_test`: whether one decoder is better than another, and by how much."""

from __future__ import annotations

from itertools import combinations, permutations
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from neo_decoders.errors import unknown_name
from neo_decoders.evaluation.chance import Row
from neo_decoders.evaluation.dependence import FEWEST_GROUPS, group_means, group_size
from neo_decoders.evaluation.scoring import FLAGS, choose

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ["decoder", "against", "wins", "losses", "ties", "win_share", "p_value", "used_truth"]
_COLUMNS += ["p_corrected", "difference", "difference_low", "difference_high", "unit", "n_groups"]
_COLUMNS += [*FLAGS, "note"]


class _Groups(NamedTuple):
    """Differences that can be taken as independent, and why trials were grouped, if they were."""

    differences: np.ndarray
    reason: str = ""
    are_folds: bool = False


def sign_test(
    table: pd.DataFrame, *, metric: str = "mse", variable: str | None = "position"
) -> pd.DataFrame:
    """How often each decoder beats each other one, by how much, and whether that could be luck.

    The test is the two-sided sign test, which needs independent pairs. Where the difference
    carries over from trial to trial, it runs on groups of consecutive trials, long enough to be
    independent. If fewer than six such groups remain, there is no p-value, and ``note`` says why.

    Parameters
    ----------
    table
        From `compare`. Its scores are paired by recording, fold and trial; make it with
        ``per_trial=True``, since five folds can never give a p-value below 0.06.
    variable
        By default position or, if the table has no movement, its first variable.

    Returns
    -------
    A row for each ``decoder`` and ``against``, with

    - ``wins``, ``losses``, ``ties``, and ``win_share`` of the pairs that are not tied;
    - ``p_value``, from ``n_groups`` independent groups, and ``p_corrected`` by Holm's method for
      all pairs of decoders;
    - ``difference``, the mean of the decoder's score less the other's, in ``unit``, and its 95%
      interval from ``difference_low`` to ``difference_high``;
    - ``used_truth``, ``smoothed`` and ``seen_in_training``, if they hold for either decoder.
    """
    import pandas as pd

    higher_is_better = choose([metric])[0].higher_is_better
    if higher_is_better is None:
        raise ValueError(f'Neither more nor less {metric} is a win. Use a metric such as "mse".')
    rows = _scores(table, metric, variable)
    keys = [key for key in ("recording", "fold", "trial") if key in rows]
    if not keys:
        raise ValueError("The table has no folds or trials to pair. Make it with compare.")
    values = rows.pivot(index=keys, columns="decoder", values="value")
    decoders, results = rows["decoder"].unique(), {}
    for first, second in permutations(decoders, 2):
        both = rows[rows["decoder"].isin([first, second])]
        differences = (values[first] - values[second]).dropna()
        groups = _independent(differences, _holds(both, "drifts"))
        results[first, second] = (
            {"decoder": first, "against": second}
            | _tally(differences.to_numpy() * (1 if higher_is_better else -1))
            | _test(groups)
            | _size(differences, groups, both)
            | {"used_truth": max(both["used_truth"], key=len)}
            | {flag: _holds(both, flag) for flag in FLAGS}
        )
    once = list(combinations(decoders, 2))
    corrected = holm(np.array([results[pair]["p_value"] for pair in once]))
    for pair, p_value in zip(once, corrected, strict=True):
        results[pair]["p_corrected"] = results[pair[::-1]]["p_corrected"] = p_value
    return pd.DataFrame(list(results.values()), columns=_COLUMNS)


def holm(p_values: np.ndarray) -> np.ndarray:
    """P-values corrected so that the chance of any false discovery is at most the level used.

    A NaN stays, and counts as a test that was tried.
    """
    order, corrected = np.argsort(p_values), np.empty(len(p_values))
    corrected[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return corrected.clip(0, 1)


def _scores(table: pd.DataFrame, metric: str, variable: str | None) -> pd.DataFrame:
    rows = table[(table["metric"] == metric) & (table["axis"] == "all")]
    held = rows["variable"].unique().tolist()
    if held and (variable is None or (variable == "position" and "velocity" not in held)):
        variable = "position" if "position" in held else held[0]
    if variable not in held:
        raise unknown_name(f"variable for {metric}:", variable, held)
    return rows[rows["variable"] == variable]


def _holds(rows: pd.DataFrame, flag: str) -> bool:
    return flag in rows and bool(rows[flag].eq(True).any())


def _independent(differences: pd.Series, drifts: bool) -> _Groups:
    """Trials where they are independent, and else runs of them, or whole folds."""
    levels = [level for level in differences.index.names if level != "trial"]
    if len(levels) == differences.index.nlevels:
        return _Groups(differences.to_numpy(), are_folds=_is_one_recording(differences))
    if drifts:
        folds = differences.groupby(levels).mean() if levels else differences.agg(["mean"])
        reason = "A position that is summed from velocity carries its error through a whole fold"
        return _Groups(folds.to_numpy(), reason, _is_one_recording(differences))
    values = differences.to_numpy()
    size = group_size(values[values != 0])
    if size == 1:
        return _Groups(values)
    size = round(size * len(values) / np.count_nonzero(values))
    return _Groups(group_means(values, size), "The difference carries over from trial to trial")


def _is_one_recording(differences: pd.Series) -> bool:
    index = differences.index
    return "recording" not in index.names or index.get_level_values("recording").nunique() == 1


def _tally(leads: np.ndarray) -> Row:
    wins, losses = int((leads > 0).sum()), int((leads < 0).sum())
    share = wins / (wins + losses) if wins + losses else np.nan
    return {"wins": wins, "losses": losses, "ties": len(leads) - wins - losses, "win_share": share}


def _test(groups: _Groups) -> Row:
    from scipy.stats import binomtest

    count, untied = len(groups.differences), int(np.count_nonzero(groups.differences))
    p_value = binomtest(int((groups.differences > 0).sum()), untied).pvalue if untied else 1.0
    note = groups.reason and f"{groups.reason}, so the test is on {count} groups of trials."
    if groups.reason and count < FEWEST_GROUPS:
        p_value = np.nan
        note = (
            f"{groups.reason}. That leaves {count} independent group{'s' * (count != 1)} of "
            f"trials, and a test needs {FEWEST_GROUPS}."
        ) + " Use more folds, or test the velocity." * groups.are_folds
    elif not count:
        p_value, note = np.nan, "No trial has this score for both decoders."
    return {"p_value": p_value, "n_groups": count, "note": note}


def _size(differences: pd.Series, groups: _Groups, rows: pd.DataFrame) -> dict[str, Any]:
    """The mean difference, with Student's interval from the spread of the groups."""
    from scipy.special import stdtrit

    units = rows["unit"].unique().tolist() if "unit" in rows else [""]
    mean, count, reach = differences.mean(), len(groups.differences), np.nan
    if units[1:]:  # recordings in different units have no common scale
        mean, units = np.nan, [""]
    if count >= (FEWEST_GROUPS if groups.reason and not groups.are_folds else 2):
        # Folds share most of their training data: Nadeau and Bengio's correction allows for it.
        share = 1 / count + groups.are_folds / (count - 1)
        reach = stdtrit(count - 1, 0.975) * np.sqrt(share * groups.differences.var(ddof=1))
    ends = {"difference_low": mean - reach, "difference_high": mean + reach}
    return {"difference": mean, "unit": units[0]} | ends
