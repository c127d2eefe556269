"""Time and memory of reading: a Blackrock recording against Neo, and CSV against pandas.

Run ``python benchmarks/reading.py``, with ``blackrock`` or ``csv`` for only that part. It writes
its files to a temporary folder (2.2 GB) and exits with status 1 if a target is missed. Each read
runs in a fresh process, so that its peak memory is its own; times are processor times. It needs
Linux or macOS.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import neo
import numpy as np
import pandas as pd

import neo_decoders as nd
from neo_decoders.io import blackrock

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.blackrock import block_header, nsx_header, write_nev

N_SPIKES, N_CHANNELS, UNITS_A_CHANNEL = 1_000_000, 96, 3
SECONDS, RATE = 341, 30_000  # with two analog inputs, 2.0 GB
LEAST_SPEEDUP, MOST_ADDED_MEGABYTES = 4, 50
CSV_ROWS, MOST_TIMES_PANDAS, MOST_TIMES_ARRAYS = 60_000, 2, 3


class Cost(NamedTuple):
    seconds: float
    peak_megabytes: float
    n_trains: int
    n_spikes: int


def write_spikes(path: Path) -> None:
    random = np.random.default_rng(0)
    units = [
        (1 + channel, unit) for channel in range(N_CHANNELS) for unit in range(UNITS_A_CHANNEL)
    ]
    trains = np.array_split(random.uniform(0, SECONDS - 0.001, N_SPIKES), len(units))
    write_nev(path, dict(zip(units, trains, strict=True)))


def write_broadband(path: Path) -> None:
    names = [f"elec{1 + channel}" for channel in range(N_CHANNELS)] + ["ainp1", "ainp2"]
    second = np.random.default_rng(0).integers(-500, 500, (RATE, len(names)), dtype="<i2")
    with path.open("wb") as file:
        file.write(nsx_header(names, rate=RATE) + block_header(0, SECONDS * RATE))
        for _ in range(SECONDS):
            second.tofile(file)


def read_with_neo(path: Path) -> neo.Block:
    return neo.io.BlackrockIO(str(path)).read_block()


def peak_bytes() -> int:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024)


def measure(read: Callable[[Path], neo.Block], path: Path) -> Cost:
    start = time.process_time()
    trains = read(path).segments[0].spiketrains
    seconds = time.process_time() - start
    return Cost(seconds, peak_bytes() / 1e6, len(trains), sum(map(len, trains)))


def write_csv(path: Path, n_rows: int, fractional: bool) -> None:
    random = np.random.default_rng(0)
    shape = (n_rows, N_CHANNELS)
    table = pd.DataFrame(random.gamma(2, 1, shape) if fractional else random.poisson(1, shape))
    table = table.add_prefix("unit")
    table.insert(0, "time", np.arange(n_rows) * 0.05)
    table["x"], table["y"] = random.normal(size=(2, n_rows)).cumsum(axis=1)
    table.to_csv(path, index=False)


def measure_csv(path: Path, small: Path, option: str) -> tuple[float, float, float]:
    """The time as a multiple of pandas', and the allocated and resident peaks of the arrays'."""
    read = partial(nd.read, **{option: "unit*"})
    read(small)  # imports what a read needs
    before = peak_bytes()
    arrays = sum(signal.nbytes for signal in read(path).segments[0].analogsignals)
    resident = peak_bytes() - before
    seconds = np.zeros((3, 2))
    for turn, which in np.ndindex(seconds.shape):
        start = time.process_time()
        (read, pd.read_csv)[which](path)
        seconds[turn, which] = time.process_time() - start
    ours, theirs = seconds.min(axis=0)
    tracemalloc.start()
    read(path)
    return ours / theirs, tracemalloc.get_traced_memory()[1] / arrays, resident / arrays


def csv_meets_targets() -> bool:
    met = True
    with (
        tempfile.TemporaryDirectory() as folder,
        multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as fresh,
    ):
        large, small = Path(folder) / "large.csv", Path(folder) / "small.csv"
        for option in ("counts", "features"):
            for path, n_rows in ((large, CSV_ROWS), (small, 100)):
                fresh.apply(write_csv, [path, n_rows, option == "features"])
            slower, allocated, resident = fresh.apply(measure_csv, [large, small, option])
            print(
                f"CSV of {option}: {slower:.2f}x pandas' time (target: {MOST_TIMES_PANDAS}x), peak "
                f"memory {allocated:.2f}x its arrays (target: {MOST_TIMES_ARRAYS}x), "
                f"{resident:.2f}x resident"
            )
            met &= slower <= MOST_TIMES_PANDAS and allocated <= MOST_TIMES_ARRAYS
    return met


def blackrock_meets_targets() -> bool:
    with (
        tempfile.TemporaryDirectory() as folder,
        multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as fresh,
    ):
        nev = Path(folder) / "large.nev"
        fresh.apply(write_spikes, [nev])
        neos = fresh.apply(measure, [read_with_neo, nev])
        alone = fresh.apply(measure, [blackrock.read, nev])
        fresh.apply(write_broadband, [nev.with_suffix(".ns6")])
        beside = fresh.apply(measure, [blackrock.read, nev])
        one_input = fresh.apply(measure, [partial(blackrock.read, signals=["ainp1"]), nev])
    costs = {
        "BlackrockIO.read_block, nev alone": neos,
        "neo_decoders, nev alone": alone,
        "neo_decoders, 2 GB ns6 beside it": beside,
        "neo_decoders, one channel of the ns6": one_input,
    }
    for name, cost in costs.items():
        print(
            f"{name:38}{cost.seconds:6.2f} s {cost.peak_megabytes:5.0f} MB peak  "
            f"{cost.n_trains} trains, {cost.n_spikes:,} spikes"
        )
    speedup, added = neos.seconds / alone.seconds, beside.peak_megabytes - alone.peak_megabytes
    print(f"Speed-up over Neo: {speedup:.1f}x (target: at least {LEAST_SPEEDUP}x)")
    print(f"Memory added by the ns6: {added:.1f} MB (target: under {MOST_ADDED_MEGABYTES} MB)")
    is_complete = all(cost.n_spikes == N_SPIKES for cost in costs.values())
    return is_complete and speedup >= LEAST_SPEEDUP and added < MOST_ADDED_MEGABYTES


def main() -> int:
    parts = {"blackrock": blackrock_meets_targets, "csv": csv_meets_targets}
    met = [parts[name]() for name in sys.argv[1:] or parts]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
