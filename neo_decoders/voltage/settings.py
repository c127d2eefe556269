"""`Settings`: how features are computed from raw voltage, checked."""

import math
import re
from typing import Any, NamedTuple, Self

import numpy as np
import quantities as pq

from neo_decoders.data.features import Features
from neo_decoders.data.units import as_quantity, in_unit, seconds
from neo_decoders.exceptions import InputError
from neo_decoders.messages import check_choice

FEATURES = {
    "crossings": "threshold crossings",
    "power": "spiking-band power",
    "both": "threshold crossings and spiking-band power",
}
REFERENCES = ("mean", "median", "none")
SLOWEST_RATE = 5000.0
"""Hertz. A slower signal holds no spikes, and is used only if the user gives a band."""

_BAND = (250.0, 5000.0)
_TOP_OF_BAND = 0.45  # of the sampling rate
_LOWEST_EDGE = 10.0  # hertz; the filter's memory and delay grow as this falls
_THRESHOLD = 4.5
_NOISE_SECONDS = 5.0
_FEWEST_TO_REFERENCE = 8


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
        check_choice("voltage feature", features, FEATURES)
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
    """Rigs write the same threshold as 4.5 and as -4.5."""
    try:
        multiple = abs(float(in_unit(threshold, pq.dimensionless, "threshold")))
    except (TypeError, ValueError):
        multiple = math.nan
    if not 1 <= multiple <= 20:
        raise InputError(
            f"threshold={threshold} is not usable. It is a multiple of each channel's noise, not a "
            "voltage: give a number from 1 to 20, such as 4.5."
        )
    return multiple


def _default_band(rate: float) -> tuple[float, float]:
    if rate < SLOWEST_RATE:
        raise InputError(
            f"The voltage is sampled at {rate:g} Hz, too slowly to show spikes. Use the file with "
            "the raw signal, such as the ns5 or ns6. For the power of a lower band, give band=."
        )
    return _BAND[0], min(_BAND[1], _TOP_OF_BAND * rate)


def _as_band(band: Any, rate: float) -> tuple[float, float]:
    try:
        low, high = _edges(band)
    except (TypeError, ValueError):
        raise InputError(
            f"band={band} is not two frequencies. Give a pair such as (250, 5000), in hertz, or "
            "text such as '250,5000Hz'."
        ) from None
    if not _LOWEST_EDGE <= low < high < rate / 2:
        raise InputError(
            f"The band from {low:g} to {high:g} Hz is not usable. Give rising edges from "
            f"{_LOWEST_EDGE:g} Hz to below {rate / 2:g} Hz, which is half the sampling rate."
        )
    return low, high


def _edges(band: Any) -> list[float]:
    """In hertz. In text, a unit after the last number holds for the first too."""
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
            f"reference={reference!r} would leave nothing of a single channel. Use 'none'."
        )
    return reference
