"""What data and decoders remember of the raw voltage that their features came from."""

import math
from collections.abc import Mapping
from typing import Any

import neo

from neo_decoders.data.binned import Binned
from neo_decoders.data.units import format_time, seconds
from neo_decoders.voltage.calibration import Calibration
from neo_decoders.voltage.settings import FEATURES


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
        raise ValueError(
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
        raise ValueError(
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
