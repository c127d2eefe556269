"""Threshold crossings beside SpikeInterface's per-channel detection: accuracy, speed and memory."""

import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import neo
import numpy as np
import quantities as pq
import spikeinterface.core as si
from spikeinterface import preprocessing
from spikeinterface.sortingcomponents.peak_detection import detect_peaks

import neo_decoders as nd
from timing import machine

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.blackrock import write_nsx

RATE = 30_000
NEAR = 15
"""Samples: an event within 0.5 ms of a true spike has found it."""

Events = tuple[np.ndarray, np.ndarray]
"""The sample and the channel of each."""


def ground_truth(seconds: float, n_channels: int, seed: int) -> tuple[np.ndarray, list[Events]]:
    """Microvolts, and each unit's spikes on the channel where they are largest."""
    recording, sorting = si.generate_ground_truth_recording(
        durations=[seconds],
        sampling_frequency=RATE,
        num_channels=n_channels,
        num_units=n_channels // 2,
        seed=seed,
    )
    channels = recording.templates.min(axis=1).argmin(axis=1)
    trains = map(sorting.get_unit_spike_train, sorting.unit_ids)
    return recording.get_traces(), list(zip(trains, channels, strict=True))


def as_signal(traces: np.ndarray) -> neo.AnalogSignal:
    return neo.AnalogSignal(traces, units="uV", sampling_rate=RATE * pq.Hz)


def our_events(traces: np.ndarray, threshold: float, reference: str = "median") -> Events:
    """From bins of one sample, with the filter's stated delay taken off."""
    options = {"bin_size": pq.s / RATE, "threshold": threshold, "reference": reference}
    block = nd.voltage_features(as_signal(traces), **options)
    samples, channels = np.nonzero(block.segments[0].analogsignals[0].magnitude)
    return samples - round(block.annotations["origin"]["voltage"]["delay"] * RATE), channels


def their_events(traces: np.ndarray, threshold: float, reference: str = "median") -> Events:
    """With the same band and reference. Its filter runs both ways, so it is not causal."""
    recording = preprocessing.bandpass_filter(si.NumpyRecording(traces, RATE), 250, 5000)
    operator = {"mean": "average", "median": "median"}[reference]
    recording = preprocessing.common_reference(recording, operator=operator)
    quiet = {"n_jobs": 1, "progress_bar": False}
    noise = si.get_noise_levels(
        recording, return_in_uV=False, random_slices_kwargs={"seed": 0}, **quiet
    )
    settings = {"detect_threshold": threshold, "noise_levels": noise}
    peaks = detect_peaks(recording, method="by_channel", method_kwargs=settings, job_kwargs=quiet)
    return peaks["sample_index"], peaks["channel_index"]


def is_near(samples: np.ndarray, others: np.ndarray) -> np.ndarray:
    others = np.sort(others)
    return np.searchsorted(others, samples + NEAR, "right") > np.searchsorted(
        others, samples - NEAR
    )


def recall_and_precision(events: Events, units: list[Events]) -> tuple[float, float]:
    """The share of spikes found on their unit's best channel, and of events that are at a spike."""
    samples, channels = events
    found = [is_near(train, samples[channels == channel]) for train, channel in units]
    every_spike = np.concatenate([train for train, _ in units])
    return np.concatenate(found).mean(), is_near(samples, every_spike).mean()


def accuracy() -> None:
    print("threshold, reference: recall and precision, ours | SpikeInterface's (mean of 3 seeds)")
    recordings = [ground_truth(10, 32, seed) for seed in (21, 22, 23)]
    for case in [(4, "median"), (4.5, "median"), (5, "median"), (4.5, "mean")]:
        scores = [
            np.mean(
                [recall_and_precision(find(x, *case), units) for x, units in recordings], axis=0
            )
            for find in (our_events, their_events)
        ]
        print("  {}, {}: {:.3f} {:.3f} | {:.3f} {:.3f}".format(*case, *np.concatenate(scores)))


def processor_seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def speed(seconds: int = 60) -> None:
    print(f"times real time for {seconds} s of 96 channels, thresholds included ({machine()})")
    traces = np.tile(ground_truth(2, 96, 0)[0], (seconds // 2, 1))
    signal = as_signal(traces)
    runs = {
        "ours": lambda: nd.voltage_features(signal, "both"),
        "ours, mean reference": lambda: nd.voltage_features(signal, "both", reference="mean"),
        "SpikeInterface": lambda: their_events(traces, 4.5),
    }
    nd.voltage_features(signal[:RATE])  # compiles
    for name, work in runs.items():
        print(f"  {name}: {seconds / processor_seconds(work):.1f}")


def memory() -> None:
    print("reading an ns6 of 96 channels: times real time (best of 5), and peak memory")
    second = ground_truth(1, 96, 0)[0]
    header = {"names": [f"elec{n}" for n in range(96)], "rate": RATE, "units": "uV", "step": 0.25}
    for seconds in (10, 100):
        with tempfile.TemporaryDirectory() as folder:
            blocks = [(start, second) for start in range(seconds)]
            path = write_nsx(Path(folder, "raw.ns6"), blocks, **header)
            read = partial(nd.read, path, voltage="crossings")
            elapsed = min(processor_seconds(read) for _ in range(5))
            tracemalloc.start()
            read()
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        print(f"  {seconds} s: {seconds / elapsed:.0f}, {peak / 1e6:.1f} MB")


if __name__ == "__main__":
    accuracy()
    speed()
    memory()
