"""How time and memory grow: long recordings, many units, many folds, and start-up.

python benchmarks/scale.py [memory] [length] [folds] [startup]
"""

import multiprocessing
import resource
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import neo
import numpy as np
import quantities as pq

import neo_decoders as nd
from neo_decoders.decoders.builtin import register_decoders
from timing import fastest, machine, once, wandering

USUAL_BINS = 12_000  # ten minutes at 50 ms


def as_spike_trains(data: nd.Binned) -> neo.Segment:
    segment = data.replace(counts=data.counts[:, :1], unit_ids=None).to_neo().segments[0]
    middles, end = (data.times + data.bin_size / 2).magnitude, len(data) * data.bin_size
    for column in data.counts.T:
        segment.spiketrains.append(neo.SpikeTrain(np.repeat(middles, column), end, units=pq.s))
    return segment


def peak_of_an_hour(from_spikes: bool) -> float:
    """The whole process's peak, in GB, the recording included."""
    data = wandering(180_000, 1024, bin_size=0.02, dtype=np.int16)
    if from_spikes:
        data = as_spike_trains(data)
    nd.get_decoder("kalman", bin_size="20 ms", lag="100 ms").fit(data).decode(data)
    scale = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * scale / 1e9


def memory() -> None:
    for from_spikes, source in ((False, "int16 counts"), (True, "SpikeTrains")):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            peak = fresh.submit(peak_of_an_hour, from_spikes).result()
        print(f"One hour of 1,024 units at 20 ms, from {source}: {peak:.2f} GB at the peak")


def length() -> None:
    long = wandering(10 * USUAL_BINS, 96, dtype=np.int16)
    parts = long[:USUAL_BINS], long
    print("| 10 × the length costs | fit | decode |\n|---|---|---|")
    binning = [fastest(partial(nd.bin_block, as_spike_trains(part)), 3) for part in parts]
    print(f"| `bin_block` | {binning[1] / binning[0]:.1f} × | |")
    for kind in register_decoders():
        decoder = kind().fit(long[:1000])
        fits, decodes = [], []
        for part in parts:
            fits.append(timed(partial(decoder.fit, part)))
            decodes.append(timed(partial(decoder.decode, part)))
        print(f"| `{kind.name}` | {fits[1] / fits[0]:.1f} × | {decodes[1] / decodes[0]:.1f} × |")


def timed(work: partial) -> float:
    """One run of what is slow, and the fastest of several of what is quick."""
    first = once(work)
    return first if first > 2 else fastest(work, 3 if first > 0.2 else 10)


def folds() -> None:
    for n_units in (42, 192, 1024):
        data, decoder = wandering(20_000, n_units, dtype=np.int16), nd.get_decoder("kalman")
        single = fastest(lambda: decoder.fit(data).decode(data))  # noqa: B023
        tenfold = fastest(partial(nd.cross_validate, decoder, data, n_folds=10))
        print(f"{n_units} units: ten folds cost {tenfold / single:.1f} × one fit and decode")


def startup() -> None:
    commands = {
        "import neo": [sys.executable, "-c", "import neo"],
        "import neo_decoders": [sys.executable, "-c", "import neo_decoders"],
        "neo-decoders --help": [Path(sys.executable).with_name("neo-decoders"), "--help"],
    }
    run = partial(subprocess.run, check=True, capture_output=True)
    times = {name: fastest(partial(run, command)) for name, command in commands.items()}
    for name, seconds in times.items():
        print(f"{name}: {seconds:.2f} s, {seconds / times['import neo']:.2f} × import neo")


if __name__ == "__main__":
    print(machine())
    for part in (memory, length, folds, startup):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
