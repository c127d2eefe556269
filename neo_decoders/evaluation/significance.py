"""`sign_test`: whether one decoder is better than another, and by how much.

Neighbouring trials are correlated, so the test counts them as fewer independent samples: see
`effective_sample_size`. benchmarks/false_positives.py measures its error rates.
"""

from __future__ import annotations

from itertools import combinations, permutations, product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from neo_decoders.evaluation.chance import Row
from neo_decoders.evaluation.leakage import any_row, leakage
from neo_decoders.evaluation.scoring import FLAGS, choose_metrics
from neo_decoders.exceptions import InputError
from neo_decoders.messages import unknown_name
from neo_decoders.notes import attach, collect, get_notes, merge, note

if TYPE_CHECKING:
    import pandas as pd

FEWEST_INDEPENDENT = 6
"""With fewer, even winning every pair has a two-sided p-value above 0.05: 2 / 2⁵ = 0.0625."""

FEWEST_TO_CHECK = 12
"""A shorter series can show a strong drift, but cannot rule one out. Chosen by hand."""

# The drift models that `effective_sample_size` weighs. All of these values were chosen by hand.
# More prior weight on drift gives fewer false positives, and misses more real differences.
_DRIFT_SHARES = (0.1, 0.25, 0.5, 0.75, 1.0)  # of the variance
_N_TIME_CONSTANTS = 10
_SHORTEST_TIME_CONSTANT = 0.7  # in trials; neighbours then correlate by 0.24
_PRIOR_OF_NO_DRIFT = 0.5
_DRIFT_IS_EVIDENT = 0.3  # when the posterior probability of no drift is below this
_CONFIDENCE = 0.9  # the posterior probability that the true sample size is at least the one used

_COLUMNS = ["decoder", "against", "wins", "losses", "ties", "win_share", "p_value", "used_truth"]
_COLUMNS += ["p_corrected", "difference", "difference_low", "difference_high", "unit", "n_groups"]
_COLUMNS += [*FLAGS, "note"]
_INTEGRATION_ERROR = (
    "A position that is summed from velocity carries its error through a whole fold"
)


def sign_test(
    table: pd.DataFrame, *, metric: str = "mse", variable: str | None = "position"
) -> pd.DataFrame:
    """How often each decoder beats each other one, by how much, and whether that could be luck.

    The test is the two-sided sign test, which needs independent pairs. Where the difference
    may carry over from trial to trial, the wins and losses are scaled down to the effective
    number of independent trials. Under six, there is no p-value, and ``note`` says why.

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

    higher_is_better = choose_metrics([metric])[0].higher_is_better
    if higher_is_better is None:
        raise InputError(
            f'Neither more nor less {metric} is a win. Use a metric such as "mse".', option="metric"
        )
    rows = _rows_to_test(table, metric, variable)
    keys = [key for key in ("recording", "fold", "trial") if key in rows]
    if not keys:
        raise InputError(
            "The table has no folds or trials to pair. Make it with compare.", option="table"
        )
    if rows.duplicated([*keys, "decoder"]).any():
        raise InputError(
            f"A decoder has several scores for one {keys[-1]}. Where tables were joined, give each "
            "its own decoder names, or its own value in a column named recording.",
            option="table",
        )
    values = rows.pivot(index=keys, columns="decoder", values="value")
    lengths = rows.groupby(keys)["n_bins"].min() if "n_bins" in rows else None
    decoders, results = rows["decoder"].unique(), {}
    for first, second in permutations(decoders, 2):
        both = rows[rows["decoder"].isin([first, second])]
        differences = (values[first] - values[second]).dropna()
        weighted = _weighted_by_length(differences, lengths)
        sample = _sample(differences, weighted, any_row(both, "drifts"))
        results[first, second] = (
            {"decoder": first, "against": second}
            | _tally(differences.to_numpy() * (1 if higher_is_better else -1))
            | _p_value(sample)
            | _effect_size(weighted.mean(), sample, both)
            | leakage(both)._asdict()
        )
    once = list(combinations(decoders, 2))
    corrected = holm(np.array([results[pair]["p_value"] for pair in once]))
    for pair, p_value in zip(once, corrected, strict=True):
        results[pair]["p_corrected"] = results[pair[::-1]]["p_corrected"] = p_value
    tests = pd.DataFrame(list(results.values()), columns=_COLUMNS)
    with collect("score") as made:
        _note_unpaired(values)
    attach(tests, merge(get_notes(table), made))
    return tests


def holm(p_values: np.ndarray) -> np.ndarray:
    """P-values corrected so that the chance of any false discovery is at most the level used.

    A NaN stays, and counts as a test that was tried.
    """
    order, corrected = np.argsort(p_values), np.empty(len(p_values))
    corrected[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return corrected.clip(0, 1)


def binomial_tails(wins: float, losses: float) -> float:
    """The chance of so uneven a tally from a fair coin. The numbers need not be whole."""
    from scipy.special import betainc

    fewer, more = sorted([wins, losses])
    return min(1.0, 2 * float(betainc(more, fewer + 1, 0.5))) if more else 1.0


def _rows_to_test(table: pd.DataFrame, metric: str, variable: str | None) -> pd.DataFrame:
    rows = table[(table["metric"] == metric) & (table["axis"] == "all")]
    held = rows["variable"].unique().tolist()
    if held and (variable is None or (variable == "position" and "velocity" not in held)):
        variable = "position" if "position" in held else held[0]
    if variable not in held:
        raise unknown_name(f"variable for {metric}:", variable, held, option="variable")
    return rows[rows["variable"] == variable]


def _note_unpaired(values: pd.DataFrame) -> None:
    """`values` has a column for each decoder, and a row for each trial or fold."""
    missing = values.isna()[values.notna().any(axis=1)]
    if lacking := missing.columns[missing.any()].tolist():
        note(
            "left out",
            "unpaired_scores",
            f"In {missing.any(axis=1).sum()} of {len(values)} trials or folds, some decoder has "
            "no score. Each sign test uses only those in which both of its decoders have one.",
            lacking,
        )


class _Sample(NamedTuple):
    """The paired differences of two decoders' scores.

    `weighted` is from `_weighted_by_length`. `reason` says why `n_effective` is less than the
    number of trials, if it is. `are_folds` marks folds of one recording, which share training data.
    """

    differences: np.ndarray
    weighted: np.ndarray
    n_effective: int
    reason: str
    are_folds: bool


def _weighted_by_length(differences: pd.Series, lengths: pd.Series | None) -> pd.Series:
    """The differences, rescaled so that their plain mean and SE are those weighted by bins.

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
        reason = _INTEGRATION_ERROR
    values = differences.to_numpy()
    untied, n_effective = values[values != 0], len(values)
    if (count := effective_sample_size(untied)) < len(untied):
        n_effective = round(n_effective * count / len(untied))
        reason = reason or "The difference may carry over in time"
    return _Sample(values, weighted.to_numpy(), n_effective, reason, are_folds)


def _is_one_recording(differences: pd.Series) -> bool:
    index = differences.index
    return "recording" not in index.names or index.get_level_values("recording").nunique() == 1


def _tally(leads: np.ndarray) -> Row:
    wins, losses = int((leads > 0).sum()), int((leads < 0).sum())
    share = wins / (wins + losses) if wins + losses else np.nan
    return {"wins": wins, "losses": losses, "ties": len(leads) - wins - losses, "win_share": share}


def _p_value(sample: _Sample) -> Row:
    values, _, n_effective, reason, are_folds = sample
    if not len(values):
        return {"p_value": np.nan, "n_groups": 0, "note": "No trial has this score for both."}
    signs = np.array([(values > 0).sum(), (values < 0).sum()])
    p_value = binomial_tails(*signs * n_effective / len(values))
    remark = ""
    if reason:
        ones = "one" if n_effective <= 1 else "ones"
        remark = f"{reason}, so the pairs count as {n_effective} independent {ones}."
    if reason and n_effective < FEWEST_INDEPENDENT:
        p_value, remark = np.nan, f"{remark[:-1]}, and a test needs {FEWEST_INDEPENDENT}."
        if reason == _INTEGRATION_ERROR and are_folds:
            remark += " Use more folds, or test the velocity."
    elif not reason and FEWEST_INDEPENDENT <= n_effective < FEWEST_TO_CHECK:
        remark = (
            f"This assumes that the {n_effective} pairs are independent; they are too few to check."
        )
    return {"p_value": p_value, "n_groups": n_effective, "note": remark}


def _effect_size(mean: float, sample: _Sample, rows: pd.DataFrame) -> dict[str, Any]:
    """The mean difference, with Student's interval for the effective sample size."""
    from scipy.special import stdtrit

    _, values, n_effective, reason, are_folds = sample
    units, half_width = rows["unit"].unique().tolist() if "unit" in rows else [""], np.nan
    if units[1:]:  # recordings in different units have no common scale
        mean, units = np.nan, [""]
    if n_effective >= (FEWEST_INDEPENDENT if reason and not are_folds else 2):
        # Folds share most of their training data: Nadeau and Bengio's correction allows for it.
        # It is s² (1/n + n_test/n_train), and with n folds n_test/n_train = 1/(n − 1).
        variance = values.var() / (n_effective - 1)
        if are_folds:
            variance *= 1 + n_effective / (n_effective - 1)
        half_width = stdtrit(n_effective - 1, 0.975) * np.sqrt(variance)
    ends = {"difference_low": mean - half_width, "difference_high": mean + half_width}
    return {"difference": mean, "unit": units[0]} | ends


def effective_sample_size(values: np.ndarray) -> int:
    """The number of independent values whose signs would say as much as those of `values`.

    The series is modelled as white noise plus an AR(1) drift, so that its autocorrelation at lag
    k > 0 is share · φᵏ. Each (share, φ) on a grid implies a sample size, and has a posterior
    probability. The answer is a low quantile of that posterior and not its mode, since a drift that
    is too weak to prove can still feign a difference. In a very short series, only an evident drift
    is allowed for.
    """
    count = len(values)
    if count < FEWEST_INDEPENDENT or (values == values[0]).all():
        return count
    phis = np.exp(-1 / np.geomspace(_SHORTEST_TIME_CONSTANT, count, _N_TIME_CONSTANTS))
    drifts = [(0.0, 0.0), *product(_DRIFT_SHARES, phis)]
    counts = np.array([count / _design_effect(share, phi, count) for share, phi in drifts])
    order = np.argsort(-counts)
    posterior = _posterior(values, drifts)
    cautious = round(counts[order][np.searchsorted(posterior[order].cumsum(), _CONFIDENCE)])
    if posterior[0] < _DRIFT_IS_EVIDENT:
        return cautious
    return count if count < FEWEST_TO_CHECK else max(cautious, FEWEST_INDEPENDENT)


def _design_effect(share: float, phi: float, count: int) -> float:
    """The variance of the number of positive values, over what it would be without the drift."""
    lags = np.arange(1, count)
    # The signs of two Gaussian values with correlation ρ have correlation 2/π · arcsin ρ, and the
    # variance of a mean of n values is larger by 1 + 2 Σₖ (1 − k/n) ρₖ.
    correlation_of_signs = 2 / np.pi * np.arcsin(share * phi**lags)
    return float(1 + 2 * (1 - lags / count) @ correlation_of_signs)


def _posterior(values: np.ndarray, drifts: list[tuple[float, float]]) -> np.ndarray:
    """The probability of each (share, φ), by Whittle's likelihood. The first is no drift.

    The mean of the series is left out, so a real difference is not taken for a drift.
    """
    from scipy.fft import dct
    from scipy.special import ndtri, softmax
    from scipy.stats import rankdata

    count = len(values)
    # The periodogram of the normal scores: with ranks, one outlier neither hides nor feigns drift.
    power = dct(ndtri((rankdata(values) - 0.5) / count), norm="ortho")[1:] ** 2
    cosines = np.cos(np.pi * np.arange(1, count) / count)
    share, phi = np.array(drifts).T[..., None]
    # S(ω) = 1 − share + share · (1 − φ²) / (1 + φ² − 2φ cos ω)
    spectra = 1 - share + share * (1 - phi**2) / (1 + phi**2 - 2 * phi * cosines)
    # −2 log likelihood, up to a constant, with the overall variance at its best value
    deviance = np.log(spectra).sum(axis=1) + (count - 1) * np.log((power / spectra).sum(axis=1))
    prior = np.full(len(drifts), (1 - _PRIOR_OF_NO_DRIFT) / (len(drifts) - 1))
    prior[0] = _PRIOR_OF_NO_DRIFT
    return softmax(np.log(prior) - deviance / 2)
