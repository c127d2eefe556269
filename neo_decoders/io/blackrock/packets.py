"""What a nev's packets mean: spikes, digital words, comments, pauses and early analog inputs.

A digital packet's tag says why it was stored. Bit 0: the parallel port changed. Bits 1 to 5: one
of the other inputs did. Bit 6: periodic sampling. Bit 7: a serial byte came. Its body has the word,
then the other inputs: four SMA lines on a Ripple, five voltages in mV up to spec 2.2 elsewhere.
"""

from collections.abc import Callable

import numpy as np

from neo_decoders.io.acquisition.binary import text
from neo_decoders.io.acquisition.parts import (
    Channel,
    Events,
    Fragments,
    SignalStream,
    Spikes,
    Unit,
    UnitMetadata,
    numbered_trains,
)
from neo_decoders.io.blackrock.clock import Clock
from neo_decoders.io.blackrock.nev import COMMENT, DIGITAL, RECORDING, Nev
from neo_decoders.notes import note

_USUAL_RATE = 30_000  # of waveforms, where the header says 0
_SAMPLES_BEFORE = 10  # the file does not say; this is Central's default, which Neo assumes too
_ALL_16_BITS = 1  # the header's flag that overrules each channel's bytes a sample
_NEO_TAGS = {"unsorted": "unclassified", "sorted": "sorted", "noise": "noise"}

# Bits of a digital packet's tag.
_PARALLEL, _PERIODIC, _SERIAL = 1, 1 << 6, 1 << 7
_OTHER_INPUTS = 0b0111110
_N_INPUTS = 5

_UTF_16, _REGION_OF_INTEREST = 1, 255  # a comment's tag is its character set
# The packet's layout is as in NPMK's openNEV.m, but the meaning of its four codes is assumed.
_RECORDING_REASONS = ("start", "stop", "pause", "resume")


# Spikes


def trains_of(nev: Nev, run: slice, times: np.ndarray, waveforms: bool) -> dict[Unit, Spikes]:
    """Each unit's spikes in one run of the clock, whose packets are at `times`."""
    chosen = nev.is_spike(run)
    bodies = nev.bodies[run][chosen] if waveforms else None
    spikes = Spikes(times[chosen], bodies)
    trains = numbered_trains(nev.ids[run][chosen], nev.tags[run][chosen], spikes)
    if not waveforms:
        return trains
    message = f"A nev has no left_sweep, so {_SAMPLES_BEFORE} samples were assumed."
    note("guessed", "waveforms", message)
    return {unit: Spikes(own.times, _samples(nev, unit, own)) for unit, own in trains.items()}


def _samples(nev: Nev, unit: Unit, spikes: Spikes) -> np.ndarray:
    """(spikes, 1, samples) from the packets' bytes: in microvolts, if the channel has a scale."""
    bodies, channel = np.asarray(spikes.waveforms), int(unit.channel)
    width = nev.by_channel(b"NEUEVWAV", "sample_bytes").get(channel, 2)
    if nev.header["flags"] & _ALL_16_BITS:
        width = 2
    elif width not in (2, 4):
        width = 1
    stated = nev.by_channel(b"NEUEVWAV", "n_samples").get(channel) if nev.spec >= (2, 3) else None
    count = min(stated or bodies.shape[1], bodies.shape[1] // width)
    stored = np.ascontiguousarray(bodies[:, : count * width]).view(f"<i{width}")
    return stored[:, None].astype(np.float32) * ((nev.nanovolts.get(channel) or 1000) / 1000)


def unit_describer(nev: Nev) -> Callable[[Unit], UnitMetadata]:
    """What is known of each unit, under the names that Neo uses."""
    rate = float(nev.header["waveform_rate"] or _USUAL_RATE)
    labels = nev.by_channel(b"NEUEVLBL", "label")

    def describe(unit: Unit) -> UnitMetadata:
        channel = int(unit.channel)
        annotations = {
            "id": f"Unit {1000 * channel + unit.number}",
            "unit_tag": _NEO_TAGS[unit.quality],
        }
        if channel in labels:
            annotations["channel_name"] = text(labels[channel])
        units = "uV" if nev.nanovolts.get(channel) else "dimensionless"
        return UnitMetadata(units, rate, _SAMPLES_BEFORE / rate, annotations)

    return describe


# Events and analog inputs


def events_of(nev: Nev, run: slice, clock: Clock) -> list[Events]:
    """The events of one run of the clock, under the names that Neo gives them."""
    rows, bodies = _packets(nev, DIGITAL, run)
    times, reasons, values = clock.seconds(nev.ticks[rows]), nev.tags[rows], _values(bodies)
    is_serial = (reasons & _SERIAL) > 0
    is_word = (((reasons & _PARALLEL) > 0) | (reasons == 0)) & ~is_serial
    marks = [
        Events("digital_input_port", times[is_word], values[is_word, 0]),
        Events("serial_input_port", times[is_serial], values[is_serial, 0]),
        Events("periodic_sampling_events", times[(reasons & _PERIODIC) > 0]),
    ]
    for line in range(1, _N_INPUTS + 1):
        fired = (reasons & (1 << line)) > 0
        if nev.is_ripple:
            marks.append(Events(f"sma_input_{line}", times[fired], values[fired, line]))
        else:
            marks.append(Events(f"analog_input_channel_{line}", times[fired]))
    marks += [_comments(nev, run, clock), recording_events(nev, run, clock)]
    return [each for each in marks if len(each.times)]


def recording_events(nev: Nev, run: slice, clock: Clock) -> Events:
    """When recording was started, stopped, paused and resumed. Spec 3.0 has a packet for each."""
    reasons = nev.tags[run]
    chosen = (
        (nev.ids[run] == RECORDING) & (reasons < len(_RECORDING_REASONS)) & (nev.spec >= (3, 0))
    )
    labels = np.array(_RECORDING_REASONS)[reasons[chosen]]
    return Events("recording", clock.seconds(nev.ticks[run][chosen]), labels=labels)


def analog_inputs(nev: Nev, clock: Clock) -> tuple[SignalStream, list[Fragments]] | None:
    """The five voltages in digital packets, if they were in use, and their fragments in each run.

    Every packet is a fragment of one sample.
    """
    if nev.is_ripple or nev.spec > (2, 2):
        return None
    rows, bodies = _packets(nev, DIGITAL, slice(0, len(nev.ids)))
    millivolts, times = _values(bodies)[:, 1:].view("<i2"), clock.seconds(nev.ticks[rows])
    in_use = nev.spec <= (2, 0) or (nev.tags[rows] & (_OTHER_INPUTS | _PERIODIC)).any()
    steps = np.diff(times)
    if not (in_use and millivolts.any() and (steps > 0).any()):
        return None

    def load(which: np.ndarray, columns: list[int]) -> tuple[np.ndarray, np.ndarray]:
        return millivolts[which][:, columns].astype(np.float32), times[which]

    stream = SignalStream(
        name="nev",
        channels=[Channel(f"analog{line + 1}", "mV") for line in range(_N_INPUTS)],
        rate=float(1 / np.median(steps[steps > 0])),
        tick=1 / clock.resolution,
        load=load,
    )
    fragments = Fragments(np.arange(len(rows)), times, np.ones(len(rows), dtype=np.int64))
    return stream, [fragments[(rows >= run.start) & (rows < run.stop)] for run in nev.runs]


def _packets(nev: Nev, kind: int, run: slice) -> tuple[np.ndarray, np.ndarray]:
    within = slice(*np.searchsorted(nev.body_rows, [run.start, run.stop]))
    chosen = nev.ids[nev.body_rows[within]] == kind
    return nev.body_rows[within][chosen], nev.bodies[within][chosen]


def _values(bodies: np.ndarray) -> np.ndarray:
    """The word and the five inputs, (packets, 6). Short packets have zeros for what they lack."""
    padded = np.zeros((len(bodies), 2 * (1 + _N_INPUTS)), np.uint8)
    padded[:, : bodies.shape[1]] = bodies[:, : padded.shape[1]]
    return padded.view("<u2")


def _comments(nev: Nev, run: slice, clock: Clock) -> Events:
    rows, bodies = _packets(nev, COMMENT, run)
    is_text = nev.tags[rows] != _REGION_OF_INTEREST
    rows, bodies = rows[is_text], bodies[is_text, 4:]  # the text follows a colour
    labels = [
        _comment(body.tobytes(), nev.tags[row]) for row, body in zip(rows, bodies, strict=True)
    ]
    return Events("comments", clock.seconds(nev.ticks[rows]), labels=np.array(labels, dtype=str))


def _comment(raw: bytes, character_set: int) -> str:
    if character_set == _UTF_16:
        return raw.decode("utf-16-le", errors="replace").partition("\0")[0]
    return text(raw)
