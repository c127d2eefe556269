"""The spikes of a .plx, with their waveforms and what its headers say of their channels."""

import numpy as np

from neo_decoders.io.acquisition.binary import BinaryFile, text
from neo_decoders.io.acquisition.parts import Spikes, Unit, UnitFacts, numbered_trains
from neo_decoders.io.plexon.headers import Headers


def trains_of(
    file: BinaryFile, headers: Headers, blocks: np.ndarray, waveforms: bool
) -> dict[Unit, Spikes]:
    """Each unit's spikes, from the blocks of all."""
    shapes = _waveforms(file, headers, blocks) if waveforms and blocks["length"].any() else None
    return numbered_trains(blocks["channel"], blocks["unit"], Spikes(blocks["time"], shapes))


def _waveforms(file: BinaryFile, headers: Headers, blocks: np.ndarray) -> np.ndarray:
    """(spikes, wires, samples), with NaN for a spike that was stored without the usual samples."""
    length = int(np.bincount(blocks["length"][blocks["length"] > 0]).argmax())
    usual = blocks["length"] == length
    raw = b"".join([file.read(offset, 2 * length) for offset in blocks["offset"][usual].tolist()])
    values = np.full((len(blocks), length), np.nan, np.float32)
    values[usual] = np.frombuffer(raw, "<i2").reshape(-1, length)
    channels, places = np.unique(blocks["channel"], return_inverse=True)
    values *= np.array([_millivolts(headers, each) or 1.0 for each in channels])[places, None]
    return values.reshape(len(blocks), blocks["n_wires"][usual][0], -1)


def _millivolts(headers: Headers, channel: int) -> float | None:
    """The size of a step of a channel's waveforms, if the headers give it."""
    header, version = headers.file, headers.file["Version"]
    gain = headers.spikes.get(channel, {}).get("Gain", 0)
    amplification = gain * (header["SpikePreAmpGain"] if version >= 105 else 1000)
    largest = header["SpikeMaxMagnitudeMV"] if version >= 103 else 3000
    bits = header["BitsPerSpikeSample"] if version >= 103 else 12
    known = amplification > 0 and largest and 0 < bits <= 16
    return largest / (2 ** (bits - 1) * amplification) if known else None


def describe(headers: Headers, unit: Unit) -> UnitFacts:
    """What is known of a unit. Neo names its train by what is here ``channel_name``."""
    channel, rate = int(unit.channel), float(headers.file["WaveformFreq"])
    notes = {"id": unit.name}
    if channel in headers.spikes:
        notes["channel_name"] = text(headers.spikes[channel]["Name"])
    units = "mV" if _millivolts(headers, channel) else "dimensionless"
    if rate <= 0:
        return UnitFacts(units, annotations=notes)
    return UnitFacts(units, rate, headers.file["NumPointsPreThr"] / rate, notes)
