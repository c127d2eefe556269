"""Stacking: weights for an ensemble's members, from their estimates of held-out training data.

    estimate = mean + Σ weight × (member's estimate - mean)

`Auto` and `Blend` share this, and the running of their members' fits in parallel.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple, TypeVar

import numpy as np

from neo_decoders.core.validation import Folds
from neo_decoders.exceptions import InputError
from neo_decoders.filters.ensembles import blend_weights, blended
from neo_decoders.messages import Notation, current_notation, listing, spell, using
from neo_decoders.notes import note
from neo_decoders.progress import track

# The priors' strengths, in seconds of data, chosen by trial. Members' errors are strongly
# correlated, so free weights are noisy; stronger priors are slower to drop a poor member.
_VARIABLE_PRIOR = 30.0  # draws a variable's weights toward the prior ones
_CHANNEL_PRIOR = 200.0  # draws each channel's toward its variable's

ByVariable = dict[str, dict[str, float]]
"""A number for each variable and each member."""


class Stacking(NamedTuple):
    """The weights, and how well they do.

    Attributes
    ----------
    table
        (members, 2 × dims) the weights of each column.
    blend
        (tested bins, 2 × dims) the weighted sum of the held-out estimates.
    weights, r2
        Each member's mean weight, and the held-out R² of each member and of the ``"blend"``.
    """

    table: np.ndarray
    blend: np.ndarray
    weights: ByVariable
    r2: ByVariable


def stack(
    folds: Folds, members: Sequence[str], estimates: np.ndarray, prior_weights: np.ndarray
) -> Stacking:
    """Fit the weights of (members, tested bins, 2 × dims) estimates, which `members` names."""
    training, table = folds.training, prior_weights.copy()
    found, truth = ((each - folds.mean) / folds.spreads for each in (estimates, folds.truth))
    for columns in training.columns.values():
        prior = _VARIABLE_PRIOR / training.bin_size, prior_weights[:, columns].mean(axis=1)
        shared = blend_weights(found[:, :, columns], truth[:, columns], *prior)
        for column in range(columns.start, columns.stop):
            own = found[:, :, column, None], truth[:, column, None]
            table[:, column] = blend_weights(*own, _CHANNEL_PRIOR / training.bin_size, shared)
    blend = blended(estimates, table, folds.mean)
    errors = dict(
        zip((*members, "blend"), map(folds.unexplained, (*estimates, blend)), strict=True)
    )
    weights = {
        name: dict(zip(members, table[:, columns].mean(axis=1).tolist(), strict=True))
        for name, columns in training.columns.items()
    }
    r2 = {name: {member: 1 - each[name] for member, each in errors.items()} for name in weights}
    _report_unused(members, weights)
    return Stacking(table, blend, weights, r2)


def _report_unused(members: Sequence[str], weights: ByVariable) -> None:
    unused = {
        member: names
        for member in members
        if (names := [name for name, each in weights.items() if each[member] == 0])
    }
    if unused:
        cases = "; ".join(f"{member} in {listing(names)}" for member, names in unused.items())
        message = f"Held-out training data gave these members no weight: {cases}."
        note("left out", "ensemble_members", message, unused)


def describe_weights(weights: ByVariable, r2: ByVariable) -> dict[str, str]:
    """The entries for `Decoder.describe`."""
    facts = {}
    for name in weights:
        facts[f"{name} weights"] = _in_words(weights[name], 2)
        facts[f"{name} validation R²"] = _in_words(r2[name], 3)
    return facts


def _in_words(values: Mapping[str, float], digits: int) -> str:
    return ", ".join(f"{name} {value:.{digits}f}" for name, value in values.items())


Result = TypeVar("Result")


def check_jobs(n_jobs: Any) -> None:
    """Refuse anything but None or a whole number other than 0."""
    if n_jobs is not None and (
        isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or not n_jobs
    ):
        raise InputError(
            f"{spell('n_jobs', n_jobs)} is not usable. Give a number of processes, or -1 for one "
            "a core.",
            option="n_jobs",
        )


def run_jobs(
    jobs: Iterable[Callable[[], Result]], total: int, n_jobs: int | None, description: str
) -> list[Result]:
    """The results, in order. Each job must bring its own random generator."""
    from joblib import Parallel, delayed

    parallel = Parallel(n_jobs, return_as="generator", max_nbytes=None)
    calls = (delayed(_on_one_thread)(job, current_notation()) for job in jobs)
    return list(track(parallel(calls), description, total))


def _on_one_thread(job: Callable[[], Result], notation: Notation) -> Result:
    """More threads would round sums differently, and gradient descent magnifies that."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1), using(notation):
        return job()
