"""Two published ways to keep a decoder working on a new day, for `sessions.py` to compare with.

Each is built from a reference day's counts. Called with a new day's first counts and those to
decode, it returns the features that a decoder is fitted on and given.
"""

import numpy as np
from scipy.linalg import orthogonal_procrustes
from scipy.signal import lfilter
from sklearn.decomposition import FactorAnalysis


class ZScores:
    """The square root, less each channel's running mean and over its running SD, clipped at 5."""

    HALF_LIFE = 1200  # bins: 60 s

    def __init__(self, reference: np.ndarray) -> None:
        pass

    def __call__(self, start: np.ndarray, counts: np.ndarray) -> np.ndarray:
        start, roots = np.sqrt(start), np.sqrt(counts)
        centred = roots - self._running(roots, start.mean(axis=0))
        variance = self._running(centred**2, start.var(axis=0))
        return np.clip(centred / np.sqrt(variance + 1e-4), -5, 5)

    def _running(self, values: np.ndarray, first: np.ndarray) -> np.ndarray:
        """The mean of the bins before each."""
        kept = 0.5 ** (1 / self.HALF_LIFE)
        means = lfilter([1 - kept], [1, -kept], values, axis=0, zi=kept * first[None])[0]
        return np.vstack([first, means[:-1]])


class Stabiliser:
    """Degenhart et al. (2020): factor analysis, turned to the reference on the stable channels.

    As in the authors' code, channels with tiny loadings are set aside, and the one that fits
    worst is dropped until enough are left. Two additions keep quiet channels and artefacts from
    taking the factors over: it runs on `ZScores`, and bins in which a third of the channels burst
    at once are left out of the analysis.
    """

    N_FACTORS, STABLE_SHARE, LEAST_LOADING = 10, 0.8, 0.01

    def __init__(self, reference: np.ndarray) -> None:
        self._z_scores = ZScores(reference)
        self._loadings = self._analyse(reference).components_.T

    def __call__(self, start: np.ndarray, counts: np.ndarray) -> np.ndarray:
        analysis = self._analyse(start)
        factors = analysis.transform(self._z_scores(start, counts))
        return factors @ self._rotation(analysis.components_.T)

    def _analyse(self, counts: np.ndarray) -> FactorAnalysis:
        z = self._z_scores(counts, counts)
        ordinary = z[(z > 3).mean(axis=1) < 1 / 3]
        analysis = FactorAnalysis(self.N_FACTORS, tol=1.0, max_iter=100).fit(ordinary)
        analysis.noise_variance_ = np.maximum(analysis.noise_variance_, 0.1)
        return analysis

    def _rotation(self, loadings: np.ndarray) -> np.ndarray:
        sizes = np.linalg.norm([loadings, self._loadings], axis=2).min(axis=0)
        stable = np.flatnonzero(sizes >= self.LEAST_LOADING)
        n_kept = round(self.STABLE_SHARE * len(stable))
        while True:
            rotation, _ = orthogonal_procrustes(loadings[stable], self._loadings[stable])
            if len(stable) <= n_kept:
                return rotation
            misfit = np.linalg.norm(loadings[stable] @ rotation - self._loadings[stable], axis=1)
            stable = np.delete(stable, misfit.argmax())
