"""Where a comparison runs: here, in local processes, or on a Dask cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from neo_decoders.errors import require

CONNECT_SECONDS = 10
LONG_RUNS = "Long runs"

Jobs = Annotated[
    int | None,
    typer.Option(
        "--jobs", "-j", metavar="COUNT", help="Processes; -1 for all.", rich_help_panel=LONG_RUNS
    ),
]


@contextmanager
def workers(scheduler: str | None, jobs: int | None) -> Iterator[int | None]:
    """Send joblib's work to the cluster at `scheduler`, if any, and yield the number of jobs."""
    if jobs == 0:
        raise ValueError("--jobs 0 would run nothing. Give 1 or more, or -1 for every core.")
    if scheduler is None:
        yield jobs
        return
    distributed = require("distributed", "dask")
    from joblib import parallel_config

    try:
        client = distributed.Client(scheduler, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"No Dask scheduler answers at {scheduler} ({error}). Give the address that it printed "
            "when it started, such as tcp://127.0.0.1:8786."
        ) from error
    with client, parallel_config(backend="dask"):
        yield -1  # the cluster decides how much runs at once
