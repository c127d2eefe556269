"""The spikes of a nev, with their waveforms and what its headers say of their channels."""

from collections.abc import Callable

import numpy as np

from neo_decoders.io.acquisition.binary import text
from neo_decoders.io.acquisition.parts import Spikes, Unit, UnitFacts, numbered_trains
from neo_decoders.io.blackrock.nev import Nev

_USUAL_RATE = 30_000
_SAMPLES_BEFORE = 10  # the file does not say; this is Central's default, which Neo assumes too
_ALL_16_BITS = 1
_NEO_TAGS = {"unsorted": "unclassified", "sorted": "sorted", "noise": "noise"}


def trains_of(nev: Nev, run: slice, times: np.ndarray, waveforms: bool) -> dict[Unit, Spikes]:
    """Each unit's spikes in one run of the clock, whose packets are at `times`."""
    chosen = nev.is_spike(run)
    bodies = nev.bodies[run][chosen] if waveforms else None
    spikes = Spikes(times[chosen], bodies)
    trains = numbered_trains(nev.ids[run][chosen], nev.tags[run][chosen], spikes)
    if not waveforms:
        return trains
    return {unit: Spikes(own.times, _samples(nev, unit, own)) for unit, own in trains.items()}


def _samples(nev: Nev, unit: Unit, spikes: Spikes) -> np.ndarray:
    """(spikes, 1, samples) from the packets' bytes: in microvolts, if the channel has a scale."""
    bodies, channel = np.asarray(spikes.waveforms), int(unit.channel)
    width = nev.by_channel(b"NEUEVWAV", "sample_bytes").get(channel, 2)
    width = 2 if nev.header["flags"] & _ALL_16_BITS else width if width in (2, 4) else 1
    stated = nev.by_channel(b"NEUEVWAV", "n_samples").get(channel) if nev.spec >= (2, 3) else None
    count = min(stated or bodies.shape[1], bodies.shape[1] // width)
    stored = np.ascontiguousarray(bodies[:, : count * width]).view(f"<i{width}")
    return stored[:, None].astype(np.float32) * ((nev.nanovolts.get(channel) or 1000) / 1000)


def describer(nev: Nev) -> Callable[[Unit], UnitFacts]:
    """What is known of each unit, under the names that Neo uses."""
    rate = float(nev.header["waveform_rate"] or _USUAL_RATE)
    labels = nev.by_channel(b"NEUEVLBL", "label")

    def describe(unit: Unit) -> UnitFacts:
        channel = int(unit.channel)
        notes = {"id": f"Unit {1000 * channel + unit.number}", "unit_tag": _NEO_TAGS[unit.quality]}
        if channel in labels:
            notes["channel_name"] = text(labels[channel])
        units = "uV" if nev.nanovolts.get(channel) else "dimensionless"
        return UnitFacts(units, rate, _SAMPLES_BEFORE / rate, notes)

    return describe
