"""`Features`: whether the neural data holds counts, rates or something else."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.units import convertible, magnitude, nameable, parse_unit, unit_name
from neo_decoders.exceptions import InputError
from neo_decoders.messages import check_choice

KINDS = ("counts", "rates", "features")
FEATURE_NOTES = ("kind", "smoothing")
"""The annotations that say what neural data hold."""

_CELLS_JUDGED = 50_000
_LEAST_STEP = 4.0  # spikes a second: counts may all be even by chance, but not all fours
_FEWEST_SPIKES = 100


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
        False if the numbers came bare, so that their kind was judged from their values.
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
        notes = {"kind": self.kind} if self.stated else {}
        return notes | ({"smoothing": json.dumps(self.smoothing)} if self.smoothing else {})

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
            return cls(kind) if kind else cls(_judged(np.asarray(values), bin_size), stated=False)
        implied = "rates" if convertible(values, pq.Hz) else "features"
        if kind not in (None, implied, "features"):
            raise InputError(
                f"The {kind} are in {unit_name(values)}, which is no unit of {kind}. Use "
                f"kind={implied!r}, or give bare numbers."
            )
        return (
            cls("rates")
            if (kind or implied) == "rates"
            else cls("features", unit_name(nameable(values.units)))
        )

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


def noted_kind(notes: Mapping[str, Any]) -> str | None:
    """The kind that annotations state. Other programs may use the word for something else."""
    return kind if isinstance(kind := notes.get("kind"), str) and kind in KINDS else None


def noted_smoothing(notes: Mapping[str, Any]) -> tuple[Smoothing, ...]:
    """The kernels that `Features.annotations` wrote down."""
    text = notes.get("smoothing")
    return as_smoothing(json.loads(text)) if isinstance(text, str) and text[:2] == "[[" else ()


def as_smoothing(kernels: Any) -> tuple[Smoothing, ...]:
    """Kernels that were stored as plain lists."""
    return tuple(Smoothing(name, causal, tuple(weights)) for name, causal, weights in kernels)


def _judged(values: np.ndarray, bin_size: float) -> str:
    """Whole numbers are counts, unless all are multiples of one spike a bin, as rates are."""
    if values.dtype.kind not in "iuf":
        return "counts"
    sample = np.asarray(values[:: values.size // _CELLS_JUDGED + 1], dtype=np.float64)
    sample = sample[(sample != 0) & ~np.isnan(sample)]
    if (sample < 0).any():
        return "features"
    spikes = sample * bin_size
    telling = sample.size >= _FEWEST_SPIKES and 1 / bin_size >= _LEAST_STEP and np.ptp(sample) > 0
    if telling and spikes.min() > 0.5 and np.abs(spikes - np.round(spikes)).max() < 1e-3:
        return "rates"
    return "counts" if (sample == np.round(sample)).all() else "features"
