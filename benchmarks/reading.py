"""Time and memory of reading a large Blackrock recording, against Neo's own reader.

Run ``python benchmarks/reading.py``. It writes its files to a temporary folder (2.2 GB) and
exits with status 1 if a target is missed. Each read runs in a fresh process, so that its peak
memory is its own; times are processor times. It needs Linux or macOS.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import neo
import numpy as np

from neo_decoders.io import blackrock

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.blackrock import block_header, nsx_header, write_nev

N_SPIKES, N_CHANNELS, UNITS_A_CHANNEL = 1_000_000, 96, 3
SECONDS, RATE = 341, 30_000  # with two analog inputs, 2.0 GB
LEAST_SPEEDUP, MOST_ADDED_MEGABYTES = 4, 50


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


def measure(read: Callable[[Path], neo.Block], path: Path) -> Cost:
    start = time.process_time()
    trains = read(path).segments[0].spiketrains
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak * (1 if sys.platform == "darwin" else 1024) / 1e6
    return Cost(seconds, megabytes, len(trains), sum(map(len, trains)))


def main() -> int:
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
    return int(not (is_complete and speedup >= LEAST_SPEEDUP and added < MOST_ADDED_MEGABYTES))


if __name__ == "__main__":
    sys.exit(main())
