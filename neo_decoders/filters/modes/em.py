"""EM for the encoding models of a switching Kalman filter (Wu et al. 2004, section II-B).

The states are known in training, so only the modes S are hidden. Each mode is learnt as a
departure D_j from the pooled model, whose residuals r are the data:

    r[t] = D_j u[t] + q,   q ~ N(0, Q_j),   j = S[t]

Here u is the whitened state and a 1. The E step is forward-backward, which gives
g_j[t] = p(S[t] = j | all bins). The M step is

    c_ij = Σ p(S[t] = j, S[t-1] = i | all bins) / Σ g_i[t-1]
    D_j = (Σ g_j r uᵀ) (Σ g_j u uᵀ + κ I)⁻¹                          the paper's H_j
    Q_j = (Σ g_j r rᵀ - D_j Σ g_j u rᵀ + Ψ) / (Σ g_j + ν)

Modes that share Q add up their sums. With κ = ν = Ψ = 0 these are the paper's equations; otherwise
they maximise the likelihood times a conjugate prior, and that is the objective that never falls.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from neo_decoders.filters.modes.encodings import invert
from neo_decoders.filters.modes.hmm import Posterior, forward_backward

_TRANSITION_PRIOR = 0.1  # a pseudo-count on each c_ij, which forward-backward needs above zero
# The random start, set by hand: modes that last some bins, as real ones do.
_FIRST_STAY, _FIRST_RUN_BINS = 0.8, 10
_FEWEST_ITERATIONS = 10  # the modes start alike, and the objective is flat until they part


@dataclass(frozen=True)
class Residuals:
    """What EM learns from. In bins that are not `used`, both r and u are zero.

    Attributes
    ----------
    chunks
        Gives (rows, r) pieces that cover all bins, as often as it is called.
    inputs
        (bins, inputs) u.
    used, follows
        (bins,) whether a bin counts, and whether it continues the one before.
    scatter
        (units, units) Σ r rᵀ.
    basis
        (units, components): the likelihood is that of the projection on it. Or None.
    """

    chunks: Callable[[], Iterable[tuple[slice, np.ndarray]]]
    inputs: np.ndarray
    used: np.ndarray
    follows: np.ndarray
    scatter: np.ndarray
    basis: np.ndarray | None


class Prior(NamedTuple):
    """κ, ν and Ψ, and whether the modes share one Q."""

    tuning_bins: float
    noise_bins: float
    noise_scatter: np.ndarray
    shared_noise: bool


class Modes(NamedTuple):
    """D (modes, units, inputs), Q (modes or 1, units, units) and c (modes, modes)."""

    departures: np.ndarray
    noise: np.ndarray
    transitions: np.ndarray


class Fit(NamedTuple):
    """The modes, their (bins, modes) posterior, and the objective per bin at each iteration."""

    modes: Modes
    probabilities: np.ndarray
    history: np.ndarray

    def reordered(self, order: np.ndarray) -> "Fit":
        """The same fit, with its modes in another order."""
        departures, noise, transitions = self.modes
        noise = noise[order] if len(noise) > 1 else noise
        modes = Modes(departures[order], noise, transitions[np.ix_(order, order)])
        return Fit(modes, self.probabilities[:, order], self.history)


def fit_modes(
    data: Residuals,
    prior: Prior,
    n_modes: int,
    rng: np.random.Generator,
    *,
    max_iterations: int,
    tolerance: float,
) -> Fit:
    """Run EM from a random start until the objective gains less than `tolerance` a bin."""
    posterior, history = _random_start(len(data.used), n_modes, rng), []
    for iteration in range(1, max_iterations + 1):
        modes = maximise(data, prior, posterior)
        posterior, objective = expect(data, prior, modes)
        history.append(objective / data.used.sum())
        settled = iteration >= _FEWEST_ITERATIONS and history[-1] - history[-2] < tolerance
        if settled or n_modes == 1:
            break
    return Fit(modes, posterior.probabilities, np.array(history))


def _random_start(n_bins: int, n_modes: int, rng: np.random.Generator) -> Posterior:
    """Random weights, held for short runs. They depend on neither the units nor their order."""
    runs = rng.dirichlet(np.ones(n_modes), n_bins // _FIRST_RUN_BINS + 1)
    transitions = _FIRST_STAY * np.eye(n_modes) + (1 - _FIRST_STAY) / n_modes
    weights = np.repeat(runs, _FIRST_RUN_BINS, axis=0)[:n_bins]
    return Posterior(weights, transitions * n_bins / n_modes, -np.inf)


def maximise(data: Residuals, prior: Prior, posterior: Posterior) -> Modes:
    """The M step."""
    weights = posterior.probabilities * data.used[:, None]
    n_modes, n_inputs, n_units = weights.shape[1], data.inputs.shape[1], len(data.scatter)
    cross, gram = np.zeros((n_modes * n_inputs, n_units)), np.zeros((n_modes * n_inputs, n_inputs))
    scatter = data.scatter[None] if prior.shared_noise else np.zeros((n_modes, n_units, n_units))
    for rows, residuals in data.chunks():
        inputs = data.inputs[rows]
        weighted = (weights[rows, :, None] * inputs[:, None]).reshape(len(inputs), -1)
        cross += weighted.T @ residuals
        gram += weighted.T @ inputs
        for mode in range(0 if prior.shared_noise else n_modes):
            scaled = residuals * np.sqrt(weights[rows, mode, None])
            scatter[mode] += scaled.T @ scaled

    gram = gram.reshape(n_modes, n_inputs, n_inputs) + prior.tuning_bins * np.eye(n_inputs)
    slopes = np.linalg.solve(gram, cross.reshape(n_modes, n_inputs, n_units))
    groups = len(scatter), -1, n_units  # the modes that share each Q, side by side
    explained = slopes.reshape(groups).mT @ cross.reshape(groups)
    n_bins = weights.sum(axis=0).reshape(len(scatter), -1).sum(axis=1) + prior.noise_bins
    noise = (scatter + prior.noise_scatter - (explained + explained.mT) / 2) / n_bins[:, None, None]
    counts = posterior.transition_counts + _TRANSITION_PRIOR
    return Modes(slopes.mT, noise, counts / counts.sum(axis=1, keepdims=True))


def expect(data: Residuals, prior: Prior, modes: Modes) -> tuple[Posterior, float]:
    """The E step, and the objective: log-likelihood plus log prior, without their constants."""
    n_modes, n_units, n_inputs = modes.departures.shape
    inverses = [invert(noise, data.basis) for noise in modes.noise]
    precisions = np.array([precision for precision, _ in inverses])
    log_determinants = np.array([log_determinant for _, log_determinant in inverses])
    gains = precisions @ modes.departures
    information = modes.departures.mT @ gains
    all_gains = gains.transpose(1, 0, 2).reshape(n_units, -1)
    all_information = information.transpose(1, 0, 2).reshape(n_inputs, n_modes * n_inputs)

    log_likelihoods = np.empty((len(data.used), n_modes))
    for rows, residuals in data.chunks():
        inputs = data.inputs[rows]
        # log p(r | j) = rᵀQ⁻¹D u - ½ uᵀDᵀQ⁻¹D u - ½ rᵀQ⁻¹r - ½ log|Q|
        slopes = residuals @ all_gains - inputs @ all_information / 2
        slopes = slopes.reshape(len(inputs), n_modes, n_inputs)
        log_likelihoods[rows] = np.einsum("tji,ti->tj", slopes, inputs)
        for mode in range(0 if prior.shared_noise else n_modes):
            log_likelihoods[rows, mode] -= np.vecdot(residuals @ precisions[mode], residuals) / 2
    log_likelihoods -= data.used[:, None] * log_determinants / 2
    initial = np.full(n_modes, 1 / n_modes)
    posterior = forward_backward(log_likelihoods, modes.transitions, initial, data.follows)

    # A shared Q has the same rᵀQ⁻¹r in every mode, so that term is added here, once.
    scatter = prior.noise_scatter + data.scatter if prior.shared_noise else prior.noise_scatter
    penalty = (precisions * scatter).sum() + prior.noise_bins * log_determinants.sum()
    penalty += prior.tuning_bins * np.trace(information, axis1=1, axis2=2).sum()
    switching = _TRANSITION_PRIOR * np.log(modes.transitions).sum()
    return posterior, posterior.log_likelihood + switching - penalty / 2


def align(fits: list[Fit]) -> list[Fit]:
    """Order the first fit's modes by size, and match each other fit's to them by shared bins."""
    first = fits[0].reordered(np.argsort(-fits[0].probabilities.sum(axis=0), kind="stable"))
    if len(fits) == 1:
        return [first]
    from scipy.optimize import linear_sum_assignment

    overlaps = (first.probabilities.T @ fit.probabilities for fit in fits[1:])
    orders = (linear_sum_assignment(overlap, maximize=True)[1] for overlap in overlaps)
    return [first, *(fit.reordered(order) for fit, order in zip(fits[1:], orders, strict=True))]
