"""Running the independent parts of a fit side by side, with the same result as one by one."""

from collections.abc import Callable, Iterable
from numbers import Integral
from typing import Any, TypeVar

from neo_decoders.progress import track

Result = TypeVar("Result")


def check_jobs(n_jobs: Any) -> None:
    """Refuse anything but None or a whole number other than 0."""
    if n_jobs is not None and (
        isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or not n_jobs
    ):
        raise ValueError(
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
