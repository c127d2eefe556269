"""`voltage_features`: a raw recording as a Block of threshold crossings or band power."""

import copy
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import compress
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.binning import DEFAULT_BIN_SIZE
from neo_decoders.data.units import Time, format_time, seconds
from neo_decoders.exceptions import InputError
from neo_decoders.messages import listing, spell
from neo_decoders.notes import attach, collect, get_notes, merge, note
from neo_decoders.progress import track
from neo_decoders.voltage.calibration import Calibration, calibration_of, origin_of
from neo_decoders.voltage.electrodes import (
    choose_electrodes,
    holds_only,
    is_signal,
    match_electrodes,
    segments_with_voltage,
)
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
    options to `read`. `get_notes` gives the recording's notes, then which channels were used and
    which span set the thresholds.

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
    width = None if bin_size is None else seconds(bin_size, "bin_size")
    with collect("read") as made:
        segments, candidates = segments_with_voltage(recording)
        if isinstance(voltage, str):
            signals = choose_electrodes(candidates, given.pop("voltage_channels", None), besides)
            rate, n_channels = signals[0].rate, len(signals[0].channel_names)
            settings = Settings.choose(voltage, rate, n_channels, **given)
            calibration, default_width = Calibration.learn(signals, settings), DEFAULT_BIN_SIZE
        else:
            calibration, default_width = calibration_of(voltage)
            _refuse_settings(given)
            signals = match_electrodes(candidates, calibration.channel_names)
        width = width or default_width
        features = _extract(signals, calibration, width)
        _note_unrecorded(features, calibration.channel_names)
        _note_spikes(segments)

    block = _empty_copy(recording) if isinstance(recording, neo.Block) else neo.Block()
    block.annotate(origin=origin_of(recording) | {"voltage": calibration.as_origin()})
    for segment, signal, values in zip(segments, signals, features, strict=True):
        counts = _as_signal(values, calibration, signal.t_start, width)
        block.segments.append(_with_counts(segment, counts, calibration.channel_names))
    parents = {id(each.block): each.block for each in segments if each.block is not None}
    attach(block, merge(*map(get_notes, parents.values()), made))
    return block


def _refuse_settings(given: Mapping[str, Any]) -> None:
    if given:
        raise InputError(
            f"{listing(map(spell, given))} cannot be changed, since the features must be computed "
            f"as in training. Leave it out, or learn afresh with {spell('voltage', 'crossings')}.",
            option=next(iter(given)),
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
            f"{spell('bin_size')}, and the sampling rate.",
            option="bin_size",
        )
    return features


def _note_unrecorded(features: Sequence[np.ndarray], names: Sequence[str]) -> None:
    """Note the bins that gaps have spoilt. A channel that a stretch lacks has its own warning."""
    n_bins, spoilt = 0, np.zeros(len(names), dtype=bool)
    for values in features:
        gaps = np.isnan(values[:, : len(names)])
        gaps &= ~gaps.all(axis=0)
        n_bins, spoilt = n_bins + gaps.any(axis=1).sum(), spoilt | gaps.any(axis=0)
    if n_bins:
        note(
            "left out",
            "voltage_gaps",
            f"{n_bins} bins lack over a tenth of their samples on one channel or more. They are "
            "NaN there, for not recorded.",
            compress(names, spoilt),
        )


def _note_spikes(segments: Sequence[neo.Segment]) -> None:
    if n_trains := max(len(segment.spiketrains) for segment in segments):
        note(
            "left out",
            "spike_trains",
            f"Left out the recording's {n_trains} spike trains, since the features of the voltage "
            f"take their place. To decode the spikes, leave {spell('voltage')} out.",
        )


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


def _empty_copy(container: Any) -> Any:
    """A new Block or Segment with the same name, date and annotations."""
    new = type(container)()
    for name in ("name", "description", "file_origin", "rec_datetime"):
        setattr(new, name, getattr(container, name))
    new.annotations = copy.copy(container.annotations)
    new.annotations.pop("raw_signals", None)
    return new


def _with_counts(
    segment: neo.Segment, counts: neo.AnalogSignal, electrodes: Sequence[str]
) -> neo.Segment:
    """A Segment of `counts`, which shares all that `segment` has besides spikes and voltage."""
    new = _empty_copy(segment)
    new.analogsignals.append(counts)
    for group in ("analogsignals", "irregularlysampledsignals", "epochs", "events"):
        for item in getattr(segment, group):
            if is_signal(item) and (item.name == "counts" or holds_only(item, electrodes)):
                continue
            parent = item.segment
            getattr(new, group).append(item)
            item.segment = parent  # Neo has just made `new` its parent, which changed the input
    return new
