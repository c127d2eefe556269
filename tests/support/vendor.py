"""Look into the Blocks that the readers of vendor formats return."""

import numpy as np


def spikes(segment):
    """Each train's times in seconds, by name."""
    return {train.name: train.magnitude.tolist() for train in segment.spiketrains}


def spike_counts(block):
    """How many spikes each segment has."""
    return [sum(map(len, segment.spiketrains)) for segment in block.segments]


def events(segment):
    return {event.name: event for event in segment.events}


def channel(segment, name):
    """The times in seconds and the values of one analog channel."""
    for signal in [*segment.analogsignals, *segment.irregularlysampledsignals]:
        for column in np.flatnonzero(signal.array_annotations["channel_names"] == name):
            return signal.times.rescale("s").magnitude, signal.magnitude[:, column]
    raise KeyError(name)
