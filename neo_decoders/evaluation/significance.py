"""`sign_test`: whether one decoder is better than another, and by how much.

How many independent values a series is worth, when neighbouring ones may be alike.

The series is taken as noise plus a drift that fades exponentially. Each size and duration of the
drift is weighed by how well it explains the series. The answer allows for a drift as harmful as
the series cannot rule out, since one that is too weak to prove can still feign a difference.
"""

from __future__ import annotations

from itertools import combinations, permutations, product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from neo_decoders.evaluation.chance import Row
from neo_decoders.evaluation.scoring import FLAGS, choose
from neo_decoders.exceptions import InputError
from neo_decoders.messages import unknown_name

FEWEST_INDEPENDENT = 6
"""With fewer, even a clean sweep has a two-sided p-value above 0.05."""

FEWEST_TO_CHECK = 12
"""A shorter series can show a strong drift, but cannot rule one out."""

_DRIFT_SHARES = (0.1, 0.25, 0.5, 0.75, 1.0)  # of the variance
_N_DURATIONS = 10
_PRIOR_OF_NO_DRIFT = 0.5
_DRIFT_IS_SHOWN = 0.3  # when no more belief than this is left for none
_CONFIDENCE = 0.9


def effective_count(values: np.ndarray) -> int:
    """The number of independent values whose signs would say as much as those of `values`.

    It is judged on their ranks, so that one outlier neither hides dependence nor feigns it. In a
    very short series, only a drift that it shows is allowed for.
    """
    count = len(values)
    if count < FEWEST_INDEPENDENT or (values == values[0]).all():
        return count
    drifts = [(0.0, 0.0), *product(_DRIFT_SHARES, _memories(count))]
    counts = np.array([count / _design_effect(share, memory, count) for share, memory in drifts])
    order = np.argsort(-counts)
    belief = _posterior(values, drifts)
    cautious = round(counts[order][np.searchsorted(belief[order].cumsum(), _CONFIDENCE)])
    if belief[0] < _DRIFT_IS_SHOWN:
        return cautious
    return count if count < FEWEST_TO_CHECK else max(cautious, FEWEST_INDEPENDENT)


def _memories(count: int) -> np.ndarray:
    """Correlations from one value to the next, of drifts that last up to the whole series."""
    return np.exp(-1 / np.geomspace(0.7, count, _N_DURATIONS))


def _design_effect(share: float, memory: float, count: int) -> float:
    """The variance of the number of positive values, over what it would be without the drift."""
    lags = np.arange(1, count)
    correlation_of_signs = 2 / np.pi * np.arcsin(share * memory**lags)
    return float(1 + 2 * (1 - lags / count) @ correlation_of_signs)


def _posterior(values: np.ndarray, drifts: list[tuple[float, float]]) -> np.ndarray:
    """The probability of each share and memory, by Whittle's likelihood. The first is no drift.

    The mean of the series is left out, so a real difference is not taken for a drift.
    """
    from scipy.fft import dct
    from scipy.special import ndtri, softmax
    from scipy.stats import rankdata

    count = len(values)
    power = dct(ndtri((rankdata(values) - 0.5) / count), norm="ortho")[1:] ** 2
    cosines = np.cos(np.pi * np.arange(1, count) / count)
    share, memory = np.array(drifts).T[..., None]
    spectra = 1 - share + share * (1 - memory**2) / (1 + memory**2 - 2 * memory * cosines)
    misfit = np.log(spectra).sum(axis=1) + (count - 1) * np.log((power / spectra).sum(axis=1))
    prior = np.full(len(drifts), (1 - _PRIOR_OF_NO_DRIFT) / (len(drifts) - 1))
    prior[0] = _PRIOR_OF_NO_DRIFT
    return softmax(np.log(prior) - misfit / 2)


if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ["decoder", "against", "wins", "losses", "ties", "win_share", "p_value", "used_truth"]
_COLUMNS += ["p_corrected", "difference", "difference_low", "difference_high", "unit", "n_groups"]
_COLUMNS += [*FLAGS, "note"]
_SUMMED = "A position that is summed from velocity carries its error through a whole fold"


class _Sample(NamedTuple):
    """Differences, plain and `_by_length`; how many independent ones they are worth, and why."""

    differences: np.ndarray
    weighted: np.ndarray
    worth: int
    reason: str
    are_folds: bool


def sign_test(
    table: pd.DataFrame, *, metric: str = "mse", variable: str | None = "position"
) -> pd.DataFrame:
    """How often each decoder beats each other one, by how much, and whether that could be luck.

    The test is the two-sided sign test, which needs independent pairs. Where the difference
    may carry over from trial to trial, the wins and losses are scaled down to the number of
    independent trials that they are worth. Under six, there is no p-value, and ``note`` says why.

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
    - ``p_value``, from ``n_groups`` independent pairs, and ``p_corrected`` by Holm's method for
      all pairs of decoders;
    - ``difference``, the mean of the decoder's score less the other's, weighted by bins and in
      ``unit``, and its 95% interval from ``difference_low`` to ``difference_high``;
    - ``used_truth``, ``smoothed`` and ``seen_in_training``, if they hold for either decoder.
    """
    import pandas as pd

    higher_is_better = choose([metric])[0].higher_is_better
    if higher_is_better is None:
        raise InputError(f'Neither more nor less {metric} is a win. Use a metric such as "mse".')
    rows = _scores(table, metric, variable)
    keys = [key for key in ("recording", "fold", "trial") if key in rows]
    if not keys:
        raise InputError("The table has no folds or trials to pair. Make it with compare.")
    if rows.duplicated([*keys, "decoder"]).any():
        raise InputError(
            f"A decoder has several scores for one {keys[-1]}. Where tables were joined, give each "
            "its own decoder names, or its own value in a column named recording."
        )
    values = rows.pivot(index=keys, columns="decoder", values="value")
    lengths = rows.groupby(keys)["n_bins"].min() if "n_bins" in rows else None
    decoders, results = rows["decoder"].unique(), {}
    for first, second in permutations(decoders, 2):
        both = rows[rows["decoder"].isin([first, second])]
        differences = (values[first] - values[second]).dropna()
        weighted = _by_length(differences, lengths)
        sample = _sample(differences, weighted, _holds(both, "drifts"))
        results[first, second] = (
            {"decoder": first, "against": second}
            | _tally(differences.to_numpy() * (1 if higher_is_better else -1))
            | _test(sample)
            | _size(weighted.mean(), sample, both)
            | {"used_truth": max(both["used_truth"].dropna(), key=len, default="")}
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


def _by_length(differences: pd.Series, lengths: pd.Series | None) -> pd.Series:
    """Values with the mean of the differences weighted by their bins, and with its uncertainty.

    Otherwise a few very short trials could reverse the order of the decoders' whole scores.
    """
    if lengths is None or differences.empty:
        return differences
    weights = lengths[differences.index] / lengths[differences.index].mean()
    mean = (differences * weights).mean()
    return mean + (differences - mean) * weights


def _sample(differences: pd.Series, weighted: pd.Series, drifts: bool) -> _Sample:
    """The differences of trials or, where there are none or an error drifts, of whole folds."""
    levels = [level for level in differences.index.names if level != "trial"]
    has_trials, reason = "trial" in differences.index.names, ""
    are_folds = _is_one_recording(differences) and (drifts or not has_trials)
    if drifts and has_trials:
        folds = differences.groupby(levels).mean() if levels else differences.agg(["mean"])
        differences = weighted = folds
        reason = _SUMMED
    values = differences.to_numpy()
    untied, worth = values[values != 0], len(values)
    if (count := effective_count(untied)) < len(untied):
        worth = round(worth * count / len(untied))
        reason = reason or "The difference may carry over in time"
    return _Sample(values, weighted.to_numpy(), worth, reason, are_folds)


def _is_one_recording(differences: pd.Series) -> bool:
    index = differences.index
    return "recording" not in index.names or index.get_level_values("recording").nunique() == 1


def _tally(leads: np.ndarray) -> Row:
    wins, losses = int((leads > 0).sum()), int((leads < 0).sum())
    share = wins / (wins + losses) if wins + losses else np.nan
    return {"wins": wins, "losses": losses, "ties": len(leads) - wins - losses, "win_share": share}


def _test(sample: _Sample) -> Row:
    values, _, worth, reason, are_folds = sample
    if not len(values):
        return {"p_value": np.nan, "n_groups": 0, "note": "No trial has this score for both."}
    signs = np.array([(values > 0).sum(), (values < 0).sum()])
    p_value = binomial_tails(*signs * worth / len(values))
    note = reason and f"{reason}, so the pairs count as {worth} independent one{'s' * (worth > 1)}"
    if reason and worth < FEWEST_INDEPENDENT:
        p_value = np.nan
        note += f", and a test needs {FEWEST_INDEPENDENT}"
        note += ". Use more folds, or test the velocity" * (reason == _SUMMED and are_folds)
    elif not reason and FEWEST_INDEPENDENT <= worth < FEWEST_TO_CHECK:
        note = f"This assumes that the {worth} pairs are independent; they are too few to check"
    return {"p_value": p_value, "n_groups": worth, "note": note and f"{note}."}


def binomial_tails(wins: float, losses: float) -> float:
    """The chance of so uneven a tally from a fair coin. The numbers need not be whole."""
    from scipy.special import betainc

    fewer, more = sorted([wins, losses])
    return min(1.0, 2 * float(betainc(more, fewer + 1, 0.5))) if more else 1.0


def _size(mean: float, sample: _Sample, rows: pd.DataFrame) -> dict[str, Any]:
    """The mean difference, with Student's interval for as many values as the sample is worth."""
    from scipy.special import stdtrit

    _, values, worth, reason, are_folds = sample
    units, reach = rows["unit"].unique().tolist() if "unit" in rows else [""], np.nan
    if units[1:]:  # recordings in different units have no common scale
        mean, units = np.nan, [""]
    if worth >= (FEWEST_INDEPENDENT if reason and not are_folds else 2):
        # Folds share most of their training data: Nadeau and Bengio's correction allows for it.
        variance = values.var() / (worth - 1) * (1 + are_folds * worth / (worth - 1))
        reach = stdtrit(worth - 1, 0.975) * np.sqrt(variance)
    ends = {"difference_low": mean - reach, "difference_high": mean + reach}
    return {"difference": mean, "unit": units[0]} | ends
