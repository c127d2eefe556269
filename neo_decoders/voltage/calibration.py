"""`Calibration`: each channel's noise and threshold, learnt from the start of a recording.

It is stored as plain values in the origin of the features, and so passes to whatever is binned or
fitted from them, and into a decoder's saved file.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple, Self

import neo
import numpy as np

from neo_decoders.data.binned import Binned
from neo_decoders.data.units import format_time, seconds
from neo_decoders.exceptions import InputError
from neo_decoders.messages import listing, spell
from neo_decoders.notes import collect, merge, note, warn
from neo_decoders.voltage.filtering import FLAT, BandPass, filter_delay, subtract_reference
from neo_decoders.voltage.settings import FEATURES, Settings
from neo_decoders.voltage.source import RATE_TOLERANCE, RawSignal, common_scale

_MEDIAN_OF_NORMAL = 0.6745  # the median of |x| for a standard normal x

# From n independent samples, that median has a relative standard error of 1.17 / √n.
_SAMPLES_KEPT = 15_000  # a channel: 1%
_ROUGH_SAMPLES = 2000  # 3%, which is enough to tell which channels are flat or noisy
_FEWEST_SAMPLES = 100  # 12%

# Times the median channel's noise, by hand. A noisier channel would leak into all the others
# through the reference, while a lower limit would shut out sound electrodes.
_NOISY = 4.0

Window = list[tuple[RawSignal, int]]
"""Stretches, and how many samples to take from the start of each."""


class Calibration(NamedTuple):
    """All that is needed to compute the same features from another recording.

    Attributes
    ----------
    noise
        (channels,) in `unit`, after filter and reference. It is 0 for a channel that was flat.
    in_reference
        (channels,) which channels form the common reference.
    """

    settings: Settings
    rate: float
    unit: str
    channel_names: tuple[str, ...]
    noise: np.ndarray
    in_reference: np.ndarray

    @classmethod
    def learn(cls, signals: Sequence[RawSignal], settings: Settings) -> Self:
        """From the first ``noise_window`` of these stretches, which have the same channels."""
        first, window = signals[0], _noise_window(signals, settings.noise_window)
        filtered = _subsample(window, settings.band)
        # The noise is measured twice: before the reference to choose its members, and after it.
        rough = _noise(filtered[:: len(filtered) // _ROUGH_SAMPLES + 1])
        _check_flat(first.channel_names, rough)
        members = (rough > 0) & (rough < _NOISY * np.median(rough[rough > 0]))
        subtract_reference(filtered, settings.reference, members)
        noise = np.where(rough > 0, _noise(filtered), 0.0)
        if not noise.any():
            raise InputError(
                "All channels hold the same signal, so the common reference leaves nothing. "
                f"Check the wiring, or use {spell('reference', 'none')}.",
                option="reference",
            )
        _note_window(window, settings)
        if settings.reference != "none":
            _note_reference(first.channel_names, members, is_noisy=(rough > 0) & ~members)
        unit = common_scale(first)[0]
        return cls(settings, first.rate, unit, tuple(first.channel_names), noise, members)

    @classmethod
    def of_origin(cls, origin: Mapping[str, Any]) -> Self | None:
        """The one that `as_origin` stored in the origin of some data, if there is one."""
        if not (stored := origin.get("voltage")):
            return None
        settings = Settings(*(stored[name] for name in Settings._fields))
        return cls(
            settings=settings._replace(band=(settings.band[0], settings.band[1])),
            rate=stored["sampling_rate"],
            unit=stored["unit"],
            channel_names=tuple(stored["channel_names"]),
            noise=np.array(stored["noise"], dtype=float),
            in_reference=np.array(stored["in_reference"], dtype=bool),
        )

    def as_origin(self) -> dict[str, Any]:
        """As plain values. docs/voltage.md lists the keys, which saved decoders hold."""
        return self.settings._asdict() | {
            "band": list(self.settings.band),
            "sampling_rate": self.rate,
            "delay": filter_delay(self.settings.band, self.rate) / self.rate,
            "unit": self.unit,
            "channel_names": list(self.channel_names),
            "noise": self.noise.tolist(),
            "thresholds": (-self.settings.threshold * self.noise).tolist(),
            "in_reference": self.in_reference.tolist(),
        }

    @property
    def thresholds(self) -> np.ndarray:
        """(channels,) what the voltage must fall below. A flat channel's is never reached."""
        return np.where(self.noise > 0, -self.settings.threshold * self.noise, -np.inf)

    @property
    def unit_ids(self) -> tuple[str, ...]:
        """The id of each column of the features."""
        if self.settings.features != "both":
            return self.channel_names
        return (*self.channel_names, *(f"{name} power" for name in self.channel_names))

    def check_signal(self, rate: float, unit: str) -> None:
        """Refuse voltage for which these thresholds have no meaning."""
        if abs(rate / self.rate - 1) > RATE_TOLERANCE:
            raise InputError(
                f"The voltage is sampled at {rate:g} Hz, but the thresholds were learnt at "
                f"{self.rate:g} Hz. Give voltage at that rate, or fit a decoder at this one."
            )
        if unit != self.unit:
            raise InputError(
                f"The voltage is in {unit}, but the thresholds are in {self.unit}. Give both "
                "recordings with their unit."
            )


def origin_of(data: Any) -> dict[str, Any]:
    """The origin of a Block, a Binned, or a decoder's training data. Anything else has none."""
    if isinstance(data, neo.Block):
        origin = data.annotations.get("origin")
    else:
        origin = data.origin if isinstance(data, Binned) else getattr(data, "trained_on", None)
    return dict(origin) if isinstance(origin, Mapping) else {}


def calibration_of(training: Any) -> tuple[Calibration, float]:
    """The thresholds of a Block, a Binned or a fitted decoder, and its bin size in seconds."""
    calibration = Calibration.of_origin(origin_of(training))
    if calibration is None:
        raise InputError(
            f"This {type(training).__name__} has no thresholds for raw voltage. They come with the "
            f"features that {spell('voltage', 'crossings')} computes, and with a decoder that was "
            "fitted on those.",
            option="voltage",
        )
    if isinstance(training, neo.Block):
        width = training.filter(name="counts")[0].sampling_period
    else:
        width = training.bin_size if isinstance(training, Binned) else training.bin_size_
    return calibration, seconds(width, "bin_size")


def after_noise_window(data: Binned) -> Binned:
    """`data` without the start that set its thresholds, so that none of that is ever tested on."""
    calibration = Calibration.of_origin(data.origin)
    if calibration is None:
        return data
    window = calibration.settings.noise_window
    n_bins = math.ceil(round(window / float(data.bin_size), 6))
    if n_bins > len(data) / 2:
        raise InputError(
            f"The thresholds are learnt from the first {format_time(window)}, which is not scored, "
            "and that leaves less than half of this recording. Give a shorter "
            f"{spell('noise_window')}.",
            option="noise_window",
        )
    with collect("bin") as made:
        note(
            "left out",
            "noise_window",
            f"Left out the first {n_bins} bins, so that no bin that set a threshold is tested on.",
        )
    return replace(data[n_bins:], notes=merge(data.notes, made))


def describe(origin: Mapping[str, Any]) -> dict[str, str]:
    """How the features were computed, in words. It is empty if they are not from raw voltage."""
    calibration = Calibration.of_origin(origin)
    if calibration is None:
        return {}
    settings, n_channels = calibration.settings, len(calibration.channel_names)
    referenced = f"minus the {settings.reference} of {calibration.in_reference.sum()} channels"
    facts = {
        "raw voltage": f"{FEATURES[settings.features]} on {n_channels} channels at "
        f"{calibration.rate / 1000:.4g} kHz",
        "filter": "{:g} to {:g} Hz, ".format(*settings.band)
        + ("no common reference" if settings.reference == "none" else referenced),
    }
    if settings.features != "power":
        facts["threshold"] = (
            f"−{settings.threshold:g} × each channel's noise in the first "
            f"{format_time(settings.noise_window)} of the training recording"
        )
    return facts


def _noise_window(signals: Sequence[RawSignal], duration: float) -> Window:
    """The first `duration` seconds that were recorded."""
    parts, left = [], max(1, round(duration * signals[0].rate))
    for signal in signals:
        if left > 0:
            parts.append((signal, min(left, signal.n_samples)))
            left -= signal.n_samples
    if (n_samples := sum(length for _, length in parts)) < _FEWEST_SAMPLES:
        raise InputError(
            f"{n_samples} samples are too few to measure the noise. Give a longer recording, or "
            f"a longer {spell('noise_window')}.",
            option="noise_window",
        )
    return parts


def _subsample(parts: Window, band: tuple[float, float]) -> np.ndarray:
    """Evenly spaced rows of the filtered voltage, few enough to keep however long the window is."""
    stride = -(-sum(length for _, length in parts) // _SAMPLES_KEPT)
    kept, seen = [], 0
    for signal, length in parts:
        for filtered in _filtered(signal, length, band):
            kept.append(filtered[-seen % stride :: stride].copy())
            seen += len(filtered)
    return np.concatenate(kept)


def _filtered(signal: RawSignal, n_samples: int, band: tuple[float, float]) -> Iterator[np.ndarray]:
    band_pass = BandPass(band, signal.rate, common_scale(signal)[1])
    for values, _ in signal.read():
        yield from band_pass.parts(values[:n_samples])
        if (n_samples := n_samples - len(values)) <= 0:
            return


def _noise(filtered: np.ndarray) -> np.ndarray:
    """(channels,) median(|x|) / 0.6745: a standard deviation that spikes hardly move."""
    noise, by_channel = np.zeros(filtered.shape[1]), np.abs(filtered.T, order="C")
    by_channel.sort()  # NaN comes last
    for channel, sizes in enumerate(by_channel):
        # Flat and unrecorded samples do not count.
        first, stop = np.searchsorted(sizes, np.array([FLAT, np.inf], sizes.dtype))
        if stop - first >= _FEWEST_SAMPLES / 2:
            noise[channel] = sizes[(first + stop) // 2] / _MEDIAN_OF_NORMAL
    return noise


def _check_flat(names: Sequence[str], noise: np.ndarray) -> None:
    advice = f"Give a longer {spell('noise_window')} if they have a signal later."
    if not noise.any():
        raise InputError(
            f"All channels are flat where the thresholds are learnt. {advice}",
            option="noise_window",
            subjects=names,
        )
    if flat := list(compress(names, noise == 0)):
        warn(
            "left out",
            "flat_channels",
            "These channels are flat where the thresholds are learnt, and give no features: "
            f"{listing(flat)}. {advice}",
            flat,
        )


def _note_window(window: Window, settings: Settings) -> None:
    (first, _), (last, n_last) = window[0], window[-1]
    duration = sum(n_samples / signal.rate for signal, n_samples in window)
    learnt = "threshold"
    if settings.features == "power":
        learnt = "noise, which decides whether it is flat or too noisy for the reference,"
    note(
        "guessed",
        "noise_window",
        f"Learnt each channel's {learnt} from the first "
        f"{duration:.4g} s of voltage, from {first.t_start:g} s to "
        f"{last.t_start + n_last / last.rate:g} s. {spell('noise_window')} sets how much is used.",
    )


def _note_reference(names: Sequence[str], members: np.ndarray, is_noisy: np.ndarray) -> None:
    if noisy := list(compress(names, is_noisy)):
        note(
            "left out",
            "noisy_channels",
            f"Left the channels {listing(noisy)} out of the common reference, since they are at "
            f"least {_NOISY:g} times as noisy as the median channel. They still give features.",
            noisy,
        )
    if members.sum() < 2:
        note(
            "left out",
            "common_reference",
            "No common reference was subtracted, since only one channel is fit to be part of it.",
        )
