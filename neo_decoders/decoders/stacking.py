"""Weighing several decoders' estimates by what they did on held-out training data.

Running the independent parts of a fit side by side, with the same result as one by one.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple, TypeVar

import numpy as np

from neo_decoders.core.validation import Folds
from neo_decoders.exceptions import InputError
from neo_decoders.filters.blending import blend_weights, blended
from neo_decoders.progress import track

_VARIABLE_PRIOR = 30.0  # seconds of data for which the usual weights count in a variable's
_CHANNEL_PRIOR = 200.0  # and a variable's in each of its channels'

ByVariable = dict[str, dict[str, float]]
"""A number for each variable and each member."""


class Weighing(NamedTuple):
    """estimate = mean + Σ weight × (member's estimate - mean)

    Attributes
    ----------
    table
        (members, 2 × dims) the weights of each column.
    blend
        (tested bins, 2 × dims) the held-out estimates, weighed.
    weights, r2
        Each member's mean weight, and the held-out R² of each member and of the ``"blend"``.
    """

    table: np.ndarray
    blend: np.ndarray
    weights: ByVariable
    r2: ByVariable


def weigh(
    folds: Folds, members: Sequence[str], estimates: np.ndarray, usual: np.ndarray
) -> Weighing:
    """Weigh (members, tested bins, 2 × dims) estimates, starting from the `usual` table."""
    training, table = folds.training, usual.copy()
    found, truth = ((each - folds.mean) / folds.spreads for each in (estimates, folds.truth))
    for columns in training.columns.values():
        prior = _VARIABLE_PRIOR / training.bin_size, usual[:, columns].mean(axis=1)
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
    return Weighing(table, blend, weights, r2)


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
            f"n_jobs={n_jobs!r} is not usable. Give a number of processes, or -1 for one a core."
        )


def run_jobs(
    jobs: Iterable[Callable[[], Result]], total: int, n_jobs: int | None, description: str
) -> list[Result]:
    """The results, in order. Each job must bring its own random generator."""
    from joblib import Parallel, delayed

    parallel = Parallel(n_jobs, return_as="generator", max_nbytes=None)
    return list(track(parallel(delayed(_on_one_thread)(job) for job in jobs), description, total))


def _on_one_thread(job: Callable[[], Result]) -> Result:
    """More threads would round sums differently, and gradient descent magnifies that."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        return job()
