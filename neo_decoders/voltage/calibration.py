"""`Calibration`: each channel's noise, learnt from the start of a training recording.

What data and decoders remember of the raw voltage that their features came from.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import neo
import numpy as np

from neo_decoders.data.binned import Binned
from neo_decoders.data.units import format_time, seconds
from neo_decoders.errors import warn
from neo_decoders.exceptions import InputError
from neo_decoders.messages import listing
from neo_decoders.voltage.filtering import SILENCE, BandPass, filter_delay, take_off_reference
from neo_decoders.voltage.settings import FEATURES, Settings
from neo_decoders.voltage.source import RawSignal, common_scale

_MEDIAN_OF_NORMAL = 0.6745  # the median absolute value, in standard deviations
_SAMPLES_KEPT = 15_000  # a channel, which gives the noise to about 1%
_ROUGH_SAMPLES = 2000  # enough to tell which channels are flat or loud
_FEWEST_SAMPLES = 100
_LOUD = 4.0  # times the usual noise: such a channel would leak into all others by the reference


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
        first = signals[0]
        filtered = _sample(_window(signals, settings.noise_window), settings.band)
        rough = _noise(filtered[:: len(filtered) // _ROUGH_SAMPLES + 1])
        _check_flat(first.channel_names, rough)
        members = (rough > 0) & (rough < _LOUD * np.median(rough[rough > 0]))
        take_off_reference(filtered, settings.reference, members)
        noise = _noise(filtered) * (rough > 0)
        if not noise.any():
            raise InputError(
                "All channels hold the same signal, so the common reference leaves nothing. "
                "Check the wiring, or use reference='none'."
            )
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
        powers = tuple(f"{name} power" for name in self.channel_names)
        return self.channel_names + powers * (self.settings.features == "both")

    def check_signal(self, rate: float, unit: str) -> None:
        """Refuse voltage for which these thresholds have no meaning."""
        if abs(rate / self.rate - 1) > 0.01:
            raise InputError(
                f"The voltage is sampled at {rate:g} Hz, but the thresholds were learnt at "
                f"{self.rate:g} Hz. Give voltage at that rate, or fit a decoder at this one."
            )
        if unit != self.unit:
            raise InputError(
                f"The voltage is in {unit}, but the thresholds are in {self.unit}. Give both "
                "recordings with their unit."
            )


def _window(signals: Sequence[RawSignal], seconds: float) -> list[tuple[RawSignal, int]]:
    """The stretches that the first `seconds` of recording lie in, and how many samples of each."""
    parts, left = [], max(1, round(seconds * signals[0].rate))
    for signal in signals:
        if left > 0:
            parts.append((signal, min(left, signal.n_samples)))
            left -= signal.n_samples
    if (n_samples := sum(length for _, length in parts)) < _FEWEST_SAMPLES:
        raise InputError(
            f"{n_samples} samples are too few to measure the noise. Give a longer recording, or "
            "a longer noise_window."
        )
    return parts


def _sample(parts: Sequence[tuple[RawSignal, int]], band: tuple[float, float]) -> np.ndarray:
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
    """(channels,) the standard deviation that the median implies, which spikes hardly move."""
    noise, by_channel = np.zeros(filtered.shape[1]), np.abs(filtered.T, order="C")
    by_channel.sort()  # NaN comes last
    for channel, sizes in enumerate(by_channel):
        first, stop = np.searchsorted(sizes, np.array([SILENCE, np.inf], sizes.dtype))
        if stop - first >= _FEWEST_SAMPLES / 2:
            noise[channel] = sizes[(first + stop) // 2] / _MEDIAN_OF_NORMAL
    return noise


def _check_flat(names: Sequence[str], noise: np.ndarray) -> None:
    advice = "Give a longer noise_window if they come alive later."
    if not noise.any():
        raise InputError(f"All channels are flat where the thresholds are learnt. {advice}")
    if flat := [name for name, level in zip(names, noise, strict=True) if not level]:
        warn(
            f"These channels are flat where the thresholds are learnt, and give no features: "
            f"{listing(flat)}. {advice}"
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
            "result of voltage_features or of read(path, voltage='crossings'), and with a decoder "
            "that was fitted on it."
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
            "and that leaves less than half of this recording. Give a shorter noise_window."
        )
    return data[n_bins:]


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
