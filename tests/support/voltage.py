"""Raw voltage with spikes at known times, from channels that are tuned to a circling hand."""

import neo
import numpy as np
import quantities as pq

RATE = 10_000
NOISE = 8.0
STEP = 0.25
WAVEFORM = np.array([-15, -60, -130, -80, -10, 25, 35, 28, 18, 8.0])


def names(n_channels):
    return [f"elec{channel + 1}" for channel in range(n_channels)]


def hand(times):
    return np.column_stack([np.sin(2.1 * times), np.cos(3.3 * times)])


def record(seconds=4.0, n_channels=8, seed=0, rate=RATE):
    """(samples, channels) microvolts in steps of `STEP`, and whether a spike begins at each."""
    random, times = np.random.default_rng(seed), np.arange(round(seconds * rate)) / rate
    angles = np.linspace(0, 2 * np.pi, n_channels, endpoint=False)
    rates = 50 * np.exp(0.8 * hand(times) @ [np.cos(angles), np.sin(angles)])
    spikes = np.zeros(rates.shape, bool)
    spikes[::30] = random.random(rates[::30].shape) < rates[::30] * 30 / rate
    values = random.normal(0, NOISE, spikes.shape)
    for delay, height in enumerate(WAVEFORM):
        values[delay:] += height * spikes[: len(spikes) - delay]
    return np.round(values / STEP) * STEP, spikes


def as_signal(values, rate=RATE, units="uV", **more):
    channels = {"channel_names": np.array(more.pop("names", names(values.shape[1])))}
    return neo.AnalogSignal(
        values, units=units, sampling_rate=rate * pq.Hz, array_annotations=channels, **more
    )


def as_block(values, rate=RATE):
    """The voltage with the hand's position."""
    segment, block = neo.Segment(), neo.Block()
    position = hand(np.arange(len(values) * 100 // rate + 1) / 100)
    segment.analogsignals.append(as_signal(values, rate, name="wideband"))
    segment.analogsignals.append(
        neo.AnalogSignal(position, units="cm", sampling_rate=100 * pq.Hz, name="position")
    )
    block.segments.append(segment)
    return block


def counts_of(block, segment=0):
    return block.segments[segment].analogsignals[0].magnitude
