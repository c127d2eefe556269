"""What the stored decoders of version 2 are checked with."""

import neo
import numpy as np
import quantities as pq


def whole_estimate(decoded):
    """Every variable, its standard deviation and the modes' probabilities, side by side."""
    parts = [decoded.values(name) for name in decoded.variables]
    parts += [*map(decoded.std, decoded.variables), decoded.mode_probabilities]
    return np.hstack([np.asarray(part) for part in parts if part is not None])


def voltage_segment():
    """Two seconds of four channels, made by arithmetic so that no library's version matters."""
    sample = np.arange(60_000)[:, None]
    hand, channel = np.sin(sample / 4000), np.arange(4)
    noise = 10 * np.sin(0.37 * sample**2 % 1000 + 5 * channel * sample % 17)
    fired = np.cumsum(0.003 * (1.1 + hand * (-1.0) ** channel) * (1 + channel / 7), axis=0)
    spikes = np.diff(np.floor(fired), axis=0, prepend=0)
    segment = neo.Segment()
    segment.analogsignals.extend(
        [
            neo.AnalogSignal(noise - 400 * spikes, "uV", sampling_rate=30 * pq.kHz),
            neo.AnalogSignal(hand[::300], "cm", sampling_rate=100 * pq.Hz, name="position"),
        ]
    )
    return segment
