"""`Features`: whether the neural data holds counts, rates or something else."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import neo
import numpy as np
import quantities as pq

from neo_decoders import notes
from neo_decoders.data.units import (
    convertible,
    format_time,
    magnitude,
    parse_unit,
    unit_name,
    with_parsable_name,
)
from neo_decoders.exceptions import InputError
from neo_decoders.messages import check_choice, spell

KINDS = ("counts", "rates", "features")
FEATURE_NOTES = ("kind", "smoothing")
"""The annotations that say what neural data hold."""

_CELLS_JUDGED = 50_000  # a sample of this size takes about a millisecond
# Whole numbers are taken for rates only on this much evidence. Both limits were chosen by hand.
_LEAST_STEP = 4.0  # spikes a second: counts may all be even by chance, but not all fours
_FEWEST_VALUES = 100  # that are not zero
_HIGHEST_MEAN_RATE = 100.0  # spikes a second, over all units and bins; cortex is far below it


class Smoothing(NamedTuple):
    """A kernel in words, whether it is causal, and its weight at each delay from -n to n bins."""

    kernel: str
    causal: bool
    weights: tuple[float, ...]

    def in_wider_bins(self, factor: int) -> "Smoothing":
        """The weights between bins `factor` times as wide, for spikes spread evenly in a bin."""
        spread = np.convolve(self.weights, np.bartlett(2 * factor + 1))
        wide = spread[len(spread) // 2 % factor :: factor]
        return self._replace(weights=tuple((wide / wide.sum()).tolist()))


class Features(NamedTuple):
    """What the ``counts`` of a recording hold.

    Attributes
    ----------
    kind
        ``"counts"`` of spikes a bin, ``"rates"`` in spikes a second, or other ``"features"``.
    unit
        The unit of other features, ``""`` if they have none.
    smoothing
        The kernels that `smooth_rates` has applied, in order.
    stated
        False if the numbers came bare, so that their kind was inferred from their values.
    """

    kind: str = "counts"
    unit: str = ""
    smoothing: tuple[Smoothing, ...] = ()
    stated: bool = True

    @property
    def units(self) -> pq.Quantity:
        """The unit of the values, as a quantity."""
        return pq.Hz if self.kind == "rates" else parse_unit(self.unit)

    @property
    def averaged(self) -> bool:
        """Whether a wider bin takes their mean. Counts, and numbers that may be, are summed."""
        return self.kind == "rates" or (self.kind == "features" and self.stated)

    def in_wider_bins(self, factor: int) -> Self:
        """The same in bins `factor` times as wide, whose values may no longer show their kind."""
        if factor == 1:
            return self
        smoothing = tuple(each.in_wider_bins(factor) for each in self.smoothing)
        return self._replace(smoothing=smoothing, stated=self.stated or self.kind == "rates")

    def annotations(self) -> dict[str, str]:
        """What a ``counts`` signal in `units` must be annotated with. It is text, as files need."""
        kind = {"kind": self.kind} if self.stated else {}
        return kind | ({"smoothing": json.dumps(self.smoothing)} if self.smoothing else {})

    @classmethod
    def of_signal(cls, signal: neo.AnalogSignal) -> Self:
        """Those of a ``counts`` signal. Its numbers are in `units` once `in_units` has had them."""
        period = magnitude(signal.sampling_period, pq.s).item()
        found = cls.of(signal, noted_kind(signal.annotations), period)
        return found._replace(smoothing=noted_smoothing(signal.annotations))

    @classmethod
    def of(cls, values: Any, kind: str | None, bin_size: float) -> Self:
        """What (bins, units) values hold: by `kind`, else by their unit, else by their numbers."""
        if kind is not None:
            check_choice("kind", kind, KINDS)
        if not isinstance(values, pq.Quantity) or convertible(values, pq.dimensionless):
            return (
                cls(kind) if kind else cls(_infer_kind(np.asarray(values), bin_size), stated=False)
            )
        implied = "rates" if convertible(values, pq.Hz) else "features"
        if kind not in (None, implied, "features"):
            raise InputError(
                f"The {kind} are in {unit_name(values)}, which is no unit of {kind}. Use "
                f"{spell('kind', implied)}, or give bare numbers.",
                option="kind",
            )
        if (kind or implied) == "rates":
            return cls("rates")
        return cls("features", unit_name(with_parsable_name(values.units)))

    def in_units(self, values: Any) -> Any:
        """`values` with any other unit, such as kHz, converted to `units`."""
        bare = not isinstance(values, pq.Quantity) or convertible(values, pq.dimensionless)
        if bare or (factor := magnitude(values.units, self.units).item()) == 1:
            return values
        return values.magnitude * factor

    def __str__(self) -> str:
        unit = " in spikes a second" if self.kind == "rates" else self.unit and f" in {self.unit}"
        kernels = " and ".join(each.kernel for each in self.smoothing)
        return f"{self.kind}{unit}" + (kernels and f", smoothed by {kernels}")


def noted_kind(annotations: Mapping[str, Any]) -> str | None:
    """The kind that annotations state. Other programs may use the word for something else."""
    return kind if isinstance(kind := annotations.get("kind"), str) and kind in KINDS else None


def noted_smoothing(annotations: Mapping[str, Any]) -> tuple[Smoothing, ...]:
    """The kernels that `Features.annotations` wrote down."""
    text = annotations.get("smoothing")
    return as_smoothing(json.loads(text)) if isinstance(text, str) and text[:2] == "[[" else ()


def as_smoothing(kernels: Any) -> tuple[Smoothing, ...]:
    """Kernels that were stored as plain lists."""
    return tuple(Smoothing(name, causal, tuple(weights)) for name, causal, weights in kernels)


def report_kind(features: Features, values: np.ndarray, bin_size: float) -> None:
    """Note a kind that was inferred from (bins, units) values, and question one they contradict."""
    if not features.stated and features.kind != "counts":
        reasons = {
            "rates": f"all multiples of one spike in {format_time(bin_size)}",
            "features": "fractional or negative",
        }
        notes.note(
            "guessed",
            "kind",
            f"The neural data have no unit and are {reasons[features.kind]}, so they are taken as "
            f"{features.kind}. To overrule that, give {spell('kind')}.",
        )
    elif features.stated and (found := _contradiction(features.kind, values, bin_size)):
        evidence, likely = found
        notes.warn(
            "questioned",
            "kind",
            f"The neural data are said to be {features}, but {evidence}. They are used as stated. "
            f"If they are {likely}, give them without a unit and with {spell('kind', likely)}.",
        )


def _contradiction(kind: str, values: np.ndarray, bin_size: float) -> tuple[str, str] | None:
    """What in the values speaks against `kind`, and the kind that they suggest."""
    if kind == "features" or values.dtype.kind not in "iuf":
        return None
    sample = _sample(values)
    if len(sample) and sample.min() < -0.01 * sample.max():  # an FFT leaves tiny negative rates
        return "some are negative", "features"
    inferred = _infer_kind(values, bin_size)
    if kind == "rates":
        is_counted = inferred == "counts" and len(sample) >= _FEWEST_VALUES
        if is_counted and 1 / bin_size >= _LEAST_STEP and _has_poisson_noise(values):
            return "they are whole numbers that vary as spike counts do", "counts"
    elif inferred == "rates":
        return f"all are multiples of {1 / bin_size:g}, as spikes a second would be", "rates"
    elif inferred == "features" and (sample % 1 != 0).mean() > 0.5:
        rate = np.nanmean(values[:: values.size // _CELLS_JUDGED + 1]) / bin_size
        if rate > _HIGHEST_MEAN_RATE:
            return f"they are fractions, and would mean {rate:.0f} spikes a second a unit", "rates"
    return None


def _has_poisson_noise(values: np.ndarray) -> bool:
    """Whether the noise from bin to bin is white, with a Fano factor near 1.

    Rates that were smoothed and then rounded are whole numbers too, but fail one or the other. For
    white noise of variance v, a step has variance 2v, and two in a row have covariance -v.
    """
    rows = np.arange(0, len(values) - 2, values.size // _CELLS_JUDGED + 1)
    triples = np.array([values[rows + n].ravel() for n in range(3)], dtype=np.float64)
    triples = triples[:, ~np.isnan(triples).any(axis=0)]
    first, second = np.diff(triples, axis=0)
    variance, covariance, mean = first @ first / 2, first @ second, triples[1].sum()
    return bool(mean / 3 < variance < 3 * mean and -covariance > 2 / 3 * variance)


def _infer_kind(values: np.ndarray, bin_size: float) -> str:
    """Whole numbers are counts, unless all are multiples of one spike a bin, as rates are."""
    if values.dtype.kind not in "iuf":
        return "counts"
    sample = _sample(values)
    if (sample < 0).any():
        return "features"
    spikes = sample * bin_size
    can_tell = sample.size >= _FEWEST_VALUES and 1 / bin_size >= _LEAST_STEP and np.ptp(sample) > 0
    if can_tell and spikes.min() > 0.5 and np.abs(spikes - np.round(spikes)).max() < 1e-3:
        return "rates"
    return "counts" if (sample == np.round(sample)).all() else "features"


def _sample(values: np.ndarray) -> np.ndarray:
    """The values of evenly spread bins, less zeros and NaN."""
    sample = np.asarray(values[:: values.size // _CELLS_JUDGED + 1], dtype=np.float64)
    return sample[(sample != 0) & ~np.isnan(sample)]
