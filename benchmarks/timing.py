"""What the benchmarks share: one thread, a clock, and a made-up recording of any size."""

import platform
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import quantities as pq
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

import neo_decoders as nd

threadpool_limits(1)


def fastest(work: Callable[[], object], repeats: int = 5) -> float:
    """The seconds of the fastest of some runs, after one that warms up."""
    work()
    return min(once(work) for _ in range(repeats))


def once(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return f"{names[0] if names else platform.processor()}, one thread"


def wandering(n_bins: int, n_units: int, bin_size: float = 0.05, dtype: type = float) -> nd.Binned:
    """Poisson units tuned to a smoothly wandering hand, labelled by its speed."""
    random = np.random.default_rng(0)
    position = lfilter([1], np.poly([0.9, 0.9]), random.normal(0, 0.3, (n_bins, 2)), axis=0)
    state = np.hstack([position, np.gradient(position, axis=0)])
    state /= state.std(axis=0)
    tuning, counts = random.normal(0, 0.15, (4, n_units)), np.empty((n_bins, n_units), dtype)
    for start in range(0, n_bins, 2000):
        rates = 15 * np.exp(state[start : start + 2000] @ tuning)
        counts[start : start + 2000] = random.poisson(rates * bin_size)
    moving = np.linalg.norm(state[:, 2:], axis=1) > 0.8
    return nd.Binned.from_arrays(
        counts,
        bin_size=bin_size * pq.s,
        position=position * pq.cm,
        epochs=np.where(moving, "move", "hold"),
    )
