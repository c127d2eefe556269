"""Stands in for a Blackrock rig in the first tutorial, with the writer that the tests use."""

import runpy
from pathlib import Path

import numpy as np

WRITER = runpy.run_path(str(Path(__file__).parents[1] / "tests" / "support" / "blackrock.py"))
TRIAL_START, REWARD = 1, 8
MILLIVOLTS_A_CM, MILLIVOLTS_AT_CENTRE = 125, 2500


def record(block, folder):
    """Write a simulated Block as reach.nev and reach.ns2, and return the nev's path.

    The hand is on the analog inputs ainp1 and ainp2, and each trial lies between two digital words.
    """
    [segment] = block.segments
    [hand] = segment.filter(name="position")
    [trials] = segment.filter(name="trials")

    spikes = {(channel, 1): train.magnitude for channel, train in enumerate(segment.spiketrains, 1)}
    starts = trials.times.magnitude
    words = [(start, TRIAL_START) for start in starts]
    words += [(stop - 0.001, REWARD) for stop in starts + trials.durations.magnitude]

    clock = np.arange(0, float(hand.t_stop), 0.001)
    position = np.column_stack([np.interp(clock, hand.times, axis) for axis in hand.magnitude.T])
    WRITER["write_nsx"](
        Path(folder, "reach.ns2"), MILLIVOLTS_AT_CENTRE + MILLIVOLTS_A_CM * position
    )
    return WRITER["write_nev"](Path(folder, "reach.nev"), spikes, words=words)
