"""How many independent values a series is worth, when neighbouring ones may be alike.

The series is taken as noise plus a drift that fades exponentially. Each size and duration of the
drift is weighed by how well it explains the series. The answer allows for a drift as harmful as
the series cannot rule out, since one that is too weak to prove can still feign a difference.
"""

from itertools import product

import numpy as np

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
