"""Turning the counts or rates that a decoder is given into those that it was fitted on.

Bare numbers may be either, so their size is compared with the training data's. Counts and rates
differ by the bins in a second, which is far more than a recording's level changes.
"""

import math
from typing import NamedTuple

import numpy as np

from neo_decoders.core.record import FitRecord
from neo_decoders.data.features import Features, Smoothing
from neo_decoders.data.units import convertible, magnitude
from neo_decoders.exceptions import InputError
from neo_decoders.messages import spell
from neo_decoders.notes import Note, collect, note, warn

_CELLS_AVERAGED = 50_000  # plenty for a mean, and bounds its cost
_LIKE_LEVELS = math.log(3)  # how far a recording's mean may be from training's; chosen by hand
_PARTS = 5  # their median survives artefacts in any two
_VALUES_JUDGED = 200  # of a stream, not counting zeros: enough for their mean to be within a tenth
_UNKNOWN = Features("features", stated=False)


class Conversion(NamedTuple):
    """A factor, and then causal kernels."""

    factor: float = 1.0
    kernels: tuple[Smoothing, ...] = ()

    def then(self, other: "Conversion") -> "Conversion":
        return Conversion(self.factor * other.factor, self.kernels + other.kernels)


def mean_level(counts: np.ndarray) -> float:
    """The mean size of (bins, units) values, from a sample of their bins."""
    sample = np.abs(counts[:: counts.size // _CELLS_AVERAGED + 1], dtype=np.float64)
    # The median of interleaved parts, of which an artefact spoils only one.
    parts = (sample[first::_PARTS] for first in range(min(_PARTS, len(sample))))
    means = sorted(np.nansum(part) / n for part in parts if (n := (part == part).sum()))
    return float(means[len(means) // 2]) if means else 0.0


def own_conversion(record: FitRecord) -> Conversion:
    """What ``rate_kernel`` does to data like the training data."""
    if record.given is None or record.kernel is None:
        return Conversion()
    return Conversion(1 / record.bin_size if record.given.kind == "counts" else 1, (record.kernel,))


def to_model(record: FitRecord, found: Features, counts: np.ndarray) -> Conversion:
    """From a recording's counts to the model's."""
    own, given = own_conversion(record), record.given
    if given is not None and own.kernels and _names(found) == _names(given, *own.kernels):
        return Conversion()  # the user has applied the decoder's own kernel already
    return to_training(record, found, counts).then(own)


def to_training(record: FitRecord, found: Features, counts: np.ndarray | None = None) -> Conversion:
    """From `found` to what the training data held, or a refusal.

    Where the kind of either was only judged from bare numbers, the size of `counts` has a say.
    """
    wanted = record.given
    if wanted is None:  # a file of version 1
        return Conversion() if counts is None else _by_level(record, found, _UNKNOWN, counts)
    if found == wanted:
        return Conversion()
    if _is_unknown(found) or _is_unknown(wanted):
        return _by_level(record, found, wanted, counts)
    if (found.kind == "features") != (wanted.kind == "features"):
        raise _mismatch(
            found, wanted, f"If they are the same thing, say {spell('kind', wanted.kind)}."
        )
    if wanted.kind == "features":
        return Conversion(_unit_factor(found, wanted), _kernels_to_go(found, wanted))
    factor = kind_factor(found.kind, wanted.kind, record.bin_size)
    if factor != 1 and not (found.stated and wanted.stated) and counts is not None:
        factor = min(
            factor, 1.0, key=lambda each: level_distance(record, mean_level(counts) * each)
        )
        taken = found.kind if factor != 1 else wanted.kind
        message = (
            f"The decoder was fitted on {wanted.kind}, and by their size these numbers were taken "
            f"for {taken}. To be sure, state it in both with {spell('kind')}."
        )
        note("guessed", "kind", message)
    return Conversion(factor, _kernels_to_go(found, wanted))


def _is_unknown(features: Features) -> bool:
    """Bare fractional numbers, which may be anything."""
    return features.kind == "features" and not features.stated


def kind_factor(found: str, wanted: str, bin_size: float) -> float:
    """From counts to rates, or back."""
    return 1.0 if found == wanted else 1 / bin_size if wanted == "rates" else bin_size


def _unit_factor(found: Features, wanted: Features) -> float:
    if not (found.unit and wanted.unit):
        return 1.0
    if not convertible(found.units, wanted.units):
        raise _mismatch(found, wanted, "Give the features that it was fitted on.")
    return magnitude(found.units, wanted.units).item()


def _kernels_to_go(found: Features, wanted: Features) -> tuple[Smoothing, ...]:
    """The kernels of `wanted` that `found` has not passed yet."""
    done = len(found.smoothing)
    if _names(found) != _names(wanted)[:done]:
        raise _mismatch(found, wanted, "Give it the data before that smoothing.")
    if not all(kernel.causal for kernel in wanted.smoothing[done:]):
        fix = "That kernel looks ahead, so apply it yourself: smooth_rates(..., causal=False)."
        raise _mismatch(found, wanted, fix)
    return wanted.smoothing[done:]


def _names(features: Features, *more: Smoothing) -> list[tuple[str, bool]]:
    return [(each.kernel, each.causal) for each in (*features.smoothing, *more)]


def _by_level(
    record: FitRecord, found: Features, wanted: Features, counts: np.ndarray | None
) -> Conversion:
    """Numbers of unknown kind pass as they are, unless their size says that they are another."""
    known = wanted if _is_unknown(found) else found
    if known.kind == "features":
        return Conversion()
    larger = (known.kind == "counts") == (known is found)  # if the unknown is the other kind
    factor = 1 / record.bin_size if larger else record.bin_size
    outcome = "used as they are, which is wrong if one is counts and the other rates"
    conversion = Conversion()
    if counts is not None:
        as_it_is, scaled = (level_distance(record, mean_level(counts) * f) for f in (1, factor))
        if as_it_is < _LIKE_LEVELS or as_it_is <= scaled:
            return conversion
        if scaled < _LIKE_LEVELS:
            outcome = f"multiplied by {factor:.3g}, since by size one is counts and the other rates"
            conversion = Conversion(factor)
    warn(
        "guessed",
        "kind",
        f"This decoder was fitted on {_in_words(wanted)}, and is given {_in_words(found)}. They "
        f"are {outcome}. Say what the bare numbers are, with {spell('kind', 'rates')} or "
        f"{spell('kind', 'counts')}.",
    )
    return conversion


def level_distance(record: FitRecord, level: float) -> float:
    """How far a `mean_level` is from the training data's, in logs."""
    return abs(math.log(level / record.level)) if level and record.level else 0.0


def _in_words(features: Features) -> str:
    return "numbers of no stated kind" if _is_unknown(features) else str(features)


def _mismatch(found: Features, wanted: Features, fix: str) -> InputError:
    return InputError(
        f"This decoder was fitted on {wanted}, and cannot take {found}. {fix}", option="kind"
    )


class KindCheck:
    """Judges the first values of a stream whose `kind` was stated, or else is the training's."""

    def __init__(self, record: FitRecord, kind: str | None) -> None:
        self._record, self._is_stated = record, kind is not None
        self._fitted = record.given or Features()
        self._expected = self._fitted if kind is None else Features(kind)
        self._values, self._n_observed = np.empty(0), 0
        self.notes: list[Note] = []
        self.is_done = self._fitted.kind == "features"

    def see(self, rows: np.ndarray) -> None:
        """Take the next (bins, units) values. Those that are plainly of another kind raise."""
        self._values = np.append(self._values, rows[np.abs(rows) > 0])
        self._n_observed += int(np.isfinite(rows).sum())
        if len(self._values) >= _VALUES_JUDGED:
            with collect("decode") as self.notes:
                self._judge()
            self.is_done = True

    def _judge(self) -> None:
        expected = self._expected
        shown = Features.of(self._values, None, self._record.bin_size).kind
        found = "counts" if shown == "counts" else "rates"  # fractions may be smoothed rates
        is_other_kind = self._distance(found) < self._distance(expected.kind)
        problem = f"The stream takes its numbers for {expected}, but they look like plain {found}."
        if is_other_kind and self._record.given is None:  # a file of version 1 converts nothing
            fix = "give what the decoder was fitted on"
            warn("questioned", "kind", f"{problem} If so, the estimates are wrong: {fix}.")
        elif is_other_kind and not self._is_stated:
            raise InputError(
                f"{problem} Say what they are, as in {spell('kind', found)}.", option="kind"
            )
        elif is_other_kind or (expected.smoothing and shown == "rates"):
            fix = f"say {spell('kind', found)}"
            warn("questioned", "kind", f"{problem} If so, the estimates are wrong: {fix}.")

    def _distance(self, kind: str) -> float:
        """How far the values' level is from the training data's, if they are of this kind."""
        factor = kind_factor(kind, self._fitted.kind, self._record.bin_size)
        return level_distance(self._record, np.abs(self._values).sum() / self._n_observed * factor)
