"""`Settings`: how features are computed from raw voltage, checked."""

import math
import re
from typing import Any, NamedTuple, Self

import numpy as np
import quantities as pq

from neo_decoders.data.features import Features
from neo_decoders.data.units import as_quantity, in_unit, seconds
from neo_decoders.exceptions import InputError
from neo_decoders.messages import check_choice, spell
from neo_decoders.notes import note

FEATURES = {
    "crossings": "threshold crossings",
    "power": "spiking-band power",
    "both": "threshold crossings and spiking-band power",
}
REFERENCES = ("mean", "median", "none")
SLOWEST_RATE = 5000.0
"""Hertz: five samples to a spike of 1 ms. A slower signal needs a band from the user."""

# The defaults were chosen by hand, and not tuned on any recording.
_BAND = (250.0, 5000.0)  # hertz: above the local field potential, and as fast as a spike
_THRESHOLD = 4.5  # a higher one trades recall for precision; docs/voltage.md has the figures
_NOISE_SECONDS = 5.0  # a longer window averages out more bursts, but leaves less to test on
_FEWEST_TO_REFERENCE = 8  # with fewer channels, each one's spikes weigh heavily in the reference

_TOP_OF_BAND = 0.45  # of the sampling rate: a margin below half, where no filter can be designed
_LOWEST_EDGE = 10.0  # hertz; the filter's delay grows as this falls, and is 57 ms here


class Settings(NamedTuple):
    """The choices of `voltage_features`, in hertz and seconds, with the defaults filled in."""

    features: str
    threshold: float
    band: tuple[float, float]
    reference: str
    noise_window: float

    @classmethod
    def choose(
        cls,
        features: str,
        rate: float,
        n_channels: int,
        *,
        threshold: Any = None,
        band: Any = None,
        reference: Any = None,
        noise_window: Any = None,
    ) -> Self:
        """Check what the user gave, which may be the text of a flag. None is the default."""
        check_choice("voltage", features, FEATURES)
        window = _NOISE_SECONDS if noise_window is None else seconds(noise_window, "noise_window")
        return cls(
            features=features,
            threshold=_THRESHOLD if threshold is None else _as_multiple(threshold),
            band=_default_band(rate) if band is None else _as_band(band, rate),
            reference=_as_reference(reference, n_channels),
            noise_window=window,
        )

    def output(self, unit: str) -> Features:
        """What the bins hold, given voltage in `unit`."""
        if self.features == "crossings":
            return Features("counts")
        has_unit = self.features == "power" and unit == "uV"
        return Features("features", "uV**2" if has_unit else "")


def _as_multiple(threshold: Any) -> float:
    """The threshold without its sign, since rigs write the same one as 4.5 and as -4.5."""
    try:
        multiple = abs(float(in_unit(threshold, pq.dimensionless, "threshold")))
    except (TypeError, ValueError):
        multiple = math.nan
    if not 1 <= multiple <= 20:  # a larger number is most likely meant as microvolts
        raise InputError(
            f"A threshold of {threshold} is not usable. It is a multiple of each channel's noise, "
            f"not a voltage: give a number from 1 to 20, such as {spell('threshold', 4.5)}.",
            option="threshold",
        )
    return multiple


def _default_band(rate: float) -> tuple[float, float]:
    if rate < SLOWEST_RATE:
        raise InputError(
            f"The voltage is sampled at {rate:g} Hz, too slowly to show spikes. Use the file with "
            "the raw signal, such as the ns5 or ns6. For the power of a lower band, give "
            f"{spell('band')}.",
            option="band",
        )
    low, high = _BAND[0], min(_BAND[1], _TOP_OF_BAND * rate)
    if high < _BAND[1]:
        note(
            "clipped",
            "voltage_band",
            f"The pass band ends at {high:g} Hz and not {_BAND[1]:g} Hz, since the voltage is "
            f"sampled at {rate:g} Hz. Choose another with {spell('band')}.",
        )
    return low, high


def _as_band(band: Any, rate: float) -> tuple[float, float]:
    try:
        low, high = _edges(band)
    except (TypeError, ValueError):
        raise InputError(
            f"The band {band} is not two frequencies. Give its edges, as in "
            f"{spell('band', '250,5000Hz')}.",
            option="band",
        ) from None
    if not _LOWEST_EDGE <= low < high < rate / 2:
        raise InputError(
            f"The band from {low:g} to {high:g} Hz is not usable. Give rising edges from "
            f"{_LOWEST_EDGE:g} Hz to below {rate / 2:g} Hz, which is half the sampling rate.",
            option="band",
        )
    return low, high


def _edges(band: Any) -> list[float]:
    """The edges in hertz. In text, a unit after the last number holds for the first too."""
    if isinstance(band, str):
        band = [part.strip() for part in re.split(r"[,-]", band)]
        unit = band[-1].lstrip("0123456789.") or "Hz"
        band = [part if part[-1:].isalpha() else part + unit for part in band]
    parts = [
        as_quantity(part, "band", "250 Hz") if isinstance(part, str) else part for part in band
    ]
    return [float(np.asarray(in_unit(part, pq.Hz, "band")).item()) for part in parts]


def _as_reference(reference: Any, n_channels: int) -> str:
    if reference is None:
        return "median" if n_channels >= _FEWEST_TO_REFERENCE else "none"
    check_choice("reference", reference, REFERENCES)
    if reference != "none" and n_channels < 2:
        raise InputError(
            f"{spell('reference', reference)} would leave nothing of a single channel. Use "
            f"{spell('reference', 'none')}.",
            option="reference",
        )
    return reference
