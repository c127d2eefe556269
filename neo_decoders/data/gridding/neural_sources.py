"""Finding each Segment's neural data: its spike trains, or a signal that came binned."""

from collections.abc import Sequence
from typing import Any

import neo
import quantities as pq

from neo_decoders.data.checks import RAW_ADVICE, check_not_voltage, check_unit_count
from neo_decoders.data.conventions import train_ids
from neo_decoders.data.counting import Spikes
from neo_decoders.data.gridding.rebinning import Prebinned
from neo_decoders.data.segments import find, has_nameless_trains, loaded
from neo_decoders.data.timing.pauses import marked_pauses
from neo_decoders.data.units import magnitude
from neo_decoders.errors import listing

_RAW_RATE = 10_000  # Hz: a signal this fast can show spikes


def find_neural(segments: Sequence[neo.Segment], counts: str | None, source: Any) -> list[Any]:
    """Each Segment's `Spikes`, or else each one's `Prebinned`; None where it has none."""
    if counts is None and any(len(segment.spiketrains) for segment in segments):
        return _spikes(segments)
    for signal in (signal for segment in segments for signal in segment.analogsignals):
        if signal.name == (counts or "counts"):  # before a lazy one is loaded
            check_not_voltage(signal, magnitude(signal.sampling_period, pq.s).item())
    signals = find(segments, "counts", counts)
    if not any(isinstance(signal, neo.AnalogSignal) for signal in signals):
        raise _no_spikes(segments, counts, source)
    return [Prebinned(each) if isinstance(each, neo.AnalogSignal) else None for each in signals]


def _spikes(segments: Sequence[neo.Segment]) -> list[Spikes | None]:
    sizes = sorted({len(segment.spiketrains) for segment in segments} - {0})
    check_unit_count(sizes[-1])
    if len(sizes) > 1 and has_nameless_trains(segments):
        raise ValueError(
            f"The Segments hold {listing(sizes)} SpikeTrains, some without a name, so which is "
            "which unit cannot be told. Name each train, or give a silent unit an empty train."
        )
    found: list[Spikes | None] = []
    for segment in segments:
        group = list(map(loaded, segment.spiketrains))
        trains = dict(zip(train_ids(group), group, strict=True))
        found.append(Spikes(trains, marked_pauses(segment)) if trains else None)
    return found


def _no_spikes(segments: Sequence[neo.Segment], name: str | None, source: Any) -> ValueError:
    signals = [signal for segment in segments for signal in segment.analogsignals]
    rates = [1 / magnitude(signal.sampling_period, pq.s).item() for signal in signals]
    rates += list(getattr(source, "annotations", {}).get("channel_rates", ()))  # not loaded
    is_raw = any(rate is not None and float(rate) >= _RAW_RATE for rate in rates)
    return ValueError(
        "The recording has no spikes: no SpikeTrains, and no regularly sampled signal named "
        f"{name or 'counts'!r}. Its signals: {listing(sorted({str(s.name) for s in signals}))}. "
        "Name one with counts=, or use a file that holds spikes."
        + f" It does hold raw voltage. {RAW_ADVICE}"
        * is_raw
    )
