"""`voltage_features`: a raw recording as a Block of threshold crossings or band power."""

import copy
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.binning import DEFAULT_BIN_SIZE
from neo_decoders.data.conventions import as_unit_ids
from neo_decoders.data.units import Time, format_time, seconds
from neo_decoders.errors import warn
from neo_decoders.exceptions import InputError
from neo_decoders.messages import listing
from neo_decoders.progress import track
from neo_decoders.voltage import source as selection
from neo_decoders.voltage.calibration import Calibration, calibration_of, origin_of
from neo_decoders.voltage.extraction import Extractor
from neo_decoders.voltage.settings import Settings
from neo_decoders.voltage.source import RawSignal, common_scale


def voltage_features(
    recording: Any,
    voltage: Any = "crossings",
    *,
    bin_size: Time | None = None,
    threshold: float | None = None,
    band: Any = None,
    reference: str | None = None,
    voltage_channels: Sequence[str] | None = None,
    noise_window: Time | None = None,
) -> neo.Block:
    """Compute causal threshold crossings or spiking-band power from raw voltage, chunk by chunk.

    The result is a new Block with the recording's behaviour, trials and events, and the features
    as its ``counts`` signal. A decoder that is fitted on it keeps the settings and thresholds, and
    then takes raw voltage in `Decoder.decode` and `Stream.feed_voltage`. For a file, give these
    options to `read`.

    Parameters
    ----------
    recording
        A Block, a Segment, a list of Segments or one Neo signal. Lazy proxies are not loaded whole.
    voltage
        ``"crossings"``, ``"power"`` or ``"both"``, to learn thresholds from this recording. To use
        those of the training data instead, give that Block or Binned, or the fitted decoder.
    bin_size
        By default 50 ms, or that of the training data.
    threshold
        How many times its noise a channel must fall below zero. By default 4.5.
    band
        The pass band, by default (250, 5000) Hz.
    reference
        What is subtracted from every channel: the ``"mean"`` or ``"median"`` of the channels, or
        ``"none"``. By default the median, given 8 channels or more.
    voltage_channels
        The electrodes' names. By default, the fastest channels without the analog inputs.
    noise_window
        How much of the recording's start is used to measure the noise. By default 5 s.
    """
    options = {
        "voltage": voltage,
        "bin_size": bin_size,
        "threshold": threshold,
        "band": band,
        "reference": reference,
        "voltage_channels": voltage_channels,
        "noise_window": noise_window,
    }
    return from_read_options(recording, options)


def from_read_options(
    recording: Any, options: Mapping[str, Any], besides: Collection[str] = ()
) -> neo.Block:
    """`voltage_features`, by the options of `read`. The channels `besides` hold behaviour."""
    given = {name: value for name, value in options.items() if value is not None}
    voltage, bin_size = given.pop("voltage", "crossings"), given.pop("bin_size", None)
    found = [(each, selection.raw_signals(each)) for each in selection.segments_of(recording)]
    segments, offers = _with_voltage(found)
    if isinstance(voltage, str):
        signals = _chosen(offers, given.pop("voltage_channels", None), besides)
        settings = Settings.choose(voltage, signals[0].rate, len(signals[0].channel_names), **given)
        width = DEFAULT_BIN_SIZE if bin_size is None else seconds(bin_size, "bin_size")
        calibration = Calibration.learn(signals, settings)
    else:
        calibration, width = calibration_of(voltage)
        _check_nothing_else(given)
        width = width if bin_size is None else seconds(bin_size, "bin_size")
        signals = [selection.matching(offer, calibration.channel_names) for offer in offers]

    block = _emptied(recording) if isinstance(recording, neo.Block) else neo.Block()
    block.annotate(origin=origin_of(recording) | {"voltage": calibration.as_origin()})
    features = _extract(signals, calibration, width)
    for segment, signal, values in zip(segments, signals, features, strict=True):
        counts = _as_signal(values, calibration, signal.t_start, width)
        block.segments.append(_holding(counts, segment, calibration.channel_names))
    return block


def _with_voltage(
    found: Sequence[tuple[neo.Segment, list[RawSignal]]],
) -> tuple[list[neo.Segment], list[list[RawSignal]]]:
    """The Segments in which the recording's fastest signal was on, and the signals of each."""
    rates = [offer[0].rate if offer else 0.0 for _, offer in found]
    if not any(rates):
        raise InputError(
            "The recording holds no raw voltage. Give one with a sampled signal, such as an ns5 or "
            "an ns6, or leave voltage out if it holds spikes."
        )
    kept = [pair for pair, rate in zip(found, rates, strict=True) if rate > 0.99 * max(rates)]
    if len(kept) < len(found):
        warn(f"Left out {len(found) - len(kept)} of {len(found)} Segments, which hold no voltage.")
    return [segment for segment, _ in kept], [offer for _, offer in kept]


def _chosen(
    offers: Sequence[list[RawSignal]], channels: Any, besides: Collection[str]
) -> list[RawSignal]:
    """The electrodes that are named or found in the first stretch, in every stretch."""
    if channels is None:
        channels = selection.electrodes(offers[0], besides)
    elif isinstance(channels, str):
        channels = [name.strip() for name in channels.split(",")]
    first = selection.named(offers[0], as_unit_ids(channels))
    return [first, *(selection.matching(offer, first.channel_names) for offer in offers[1:])]


def _check_nothing_else(given: Mapping[str, Any]) -> None:
    if given:
        raise InputError(
            f"{listing(f'{name}=' for name in given)} cannot be changed, since the features must "
            "be computed as in training. Leave it out, or learn afresh with voltage='crossings'."
        )


def _extract(
    signals: Sequence[RawSignal], calibration: Calibration, width: float
) -> list[np.ndarray]:
    """(bins, features) for each stretch."""

    def each_chunk() -> Iterator[tuple[int, np.ndarray]]:
        for number, signal in enumerate(signals):
            unit, gains = common_scale(signal)
            calibration.check_signal(signal.rate, unit)
            extractor = Extractor(calibration, gains, signal.rate, width)
            for values, times in signal.read():
                since_start = None if times is None else times - signal.t_start
                yield number, extractor.push(values, since_start)

    parts: list[list[np.ndarray]] = [[] for _ in signals]
    n_chunks = sum(-(-signal.n_samples // signal.rows_at_once) for signal in signals)
    for number, bins in track(each_chunk(), "Filtering the raw voltage", n_chunks):
        parts[number].append(bins)
    features = [np.concatenate(own) for own in parts]
    if not any(map(len, features)):
        raise InputError(
            f"The voltage is shorter than one bin of {format_time(width)}. Check the unit of "
            "bin_size, and the sampling rate."
        )
    return features


def _as_signal(
    values: np.ndarray, calibration: Calibration, start: float, width: float
) -> neo.AnalogSignal:
    features = calibration.settings.output(calibration.unit)
    signal = neo.AnalogSignal(
        values, units=features.units, sampling_period=width * pq.s, t_start=start * pq.s
    )
    signal.name = "counts"
    signal.annotate(**features.annotations())
    signal.array_annotate(unit_ids=np.array(calibration.unit_ids))
    return signal


def _emptied(container: Any) -> Any:
    """A new Block or Segment with the same name, date and annotations."""
    new = type(container)()
    for name in ("name", "description", "file_origin", "rec_datetime"):
        setattr(new, name, getattr(container, name))
    new.annotations = copy.copy(container.annotations)
    new.annotations.pop("raw_signals", None)
    return new


def _holding(counts: neo.AnalogSignal, segment: neo.Segment, used: Sequence[str]) -> neo.Segment:
    """A Segment of `counts`, which shares all that `segment` has besides spikes and voltage."""
    new = _emptied(segment)
    new.analogsignals.append(counts)
    for shelf in ("analogsignals", "irregularlysampledsignals", "epochs", "events"):
        for item in getattr(segment, shelf):
            if "signals" in shelf and (item.name == "counts" or selection.is_used_up(item, used)):
                continue
            parent = item.segment
            getattr(new, shelf).append(item)
            item.segment = parent  # Neo has just made `new` its parent
    return new
