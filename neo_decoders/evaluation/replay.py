"""Replaying a recording through a stream at its own pace, to measure latency."""

import math
import time
from typing import Any, NamedTuple

import numpy as np

from neo_decoders.core.decoder import Decoder
from neo_decoders.data.binning import as_binned
from neo_decoders.data.timeline import places
from neo_decoders.exceptions import InputError
from neo_decoders.messages import spell
from neo_decoders.progress import track


class Replay(NamedTuple):
    """(bins, channels) what each step returned, and (bins,) how long after its bin ended, in s."""

    states: np.ndarray
    latencies: np.ndarray


def replay(decoder: Decoder, data: Any, *, speed: float = 1.0) -> Replay:
    """Hand each bin to a stream at the moment it ends, `speed` times faster than recorded.

    A latency includes the time that the system takes to wake the process, and any backlog.
    """
    if not 0 < speed < math.inf:
        raise InputError(
            f"{spell('speed', speed)} is not usable. Give a number above 0; 1 is real time.",
            option="speed",
        )
    binned = as_binned(data, decoder._fitted().bin_size_)
    stream, period = decoder.stream(binned.unit_ids), float(binned.bin_size) / speed
    begins = places(binned.lengths) == 0
    states, latencies = [], np.empty(len(binned))
    origin = time.perf_counter()
    for row in track(range(len(binned)), "Replaying"):
        if begins[row]:
            stream.reset()
        due = origin + (row + 1) * period
        while (left := due - time.perf_counter()) > 0:
            time.sleep(left)
        states.append(stream.step(binned.counts[row], epoch=str(binned.epochs[row])).copy())
        latencies[row] = time.perf_counter() - due
    return Replay(np.array(states), latencies)
