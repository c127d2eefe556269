"""Checks on the arrays that make a `Binned`. Each `as_` function returns its standard form."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import quantities as pq

from neo_decoders import notes
from neo_decoders.data.conventions import as_unit_ids, axis_name
from neo_decoders.data.features import Features
from neo_decoders.data.matching import reordering, xyz_order
from neo_decoders.data.timeline import backward_difference, spans
from neo_decoders.data.units import (
    as_array,
    convertible,
    in_unit,
    seconds,
    unit_name,
    with_parsable_name,
)
from neo_decoders.data.variables import (
    MOVEMENT,
    as_channels,
    check_names,
    default_channels,
    find_wrap,
    own_channels,
    turn_of,
)
from neo_decoders.exceptions import InputError
from neo_decoders.messages import listing, spell, spell_call, unknown_name

MAX_DIMENSIONS = 64
"""Channels of one variable. Chosen by hand: an array with more is most likely transposed."""

MAX_UNITS = 16_384
"""A fit holds several units-by-units matrices, and at this many units each takes 2 GB."""

LENGTH_KINDS = (pq.m, pq.V, pq.dimensionless)
"""What position may be measured in: a length, a sensor's voltage, or an angle or bare numbers."""

_MANY_UNITS = 4_096  # with a tenth as many bins, these are more likely bins themselves
_SLOWEST_RAW = 0.5e-3  # seconds between samples: features come at 1 kHz at most, voltage faster


def checked_fields(
    counts: Any,
    *,
    bin_size: Any,
    position: Any = None,
    velocity: Any = None,
    lengths: Any = None,
    trials: Any = None,
    targets: Any = None,
    epochs: Any = None,
    unit_ids: Iterable[Any] | None = None,
    behaviour: Mapping[str, Any] | None = None,
    channel_names: Mapping[str, Iterable[Any]] | None = None,
    circular: Mapping[str, bool] | None = None,
    kind: str | None = None,
    own_axes: Mapping[str, Sequence[str]] | None = None,
) -> dict[str, Any]:
    """The fields of a `Binned` from the arguments of `from_arrays`, on a clock that starts at zero.

    `own_axes` has the column names that position, velocity and targets came with, if any.
    """
    given = {n: as_array(v, n) for n, v in named_variables(position, velocity, behaviour).items()}
    unit_ids = getattr(counts, "columns", None) if unit_ids is None else unit_ids
    width, targets = seconds(bin_size, "bin_size"), as_array(targets, "targets")
    array, features = _as_neural(as_array(counts, "counts"), kind, width)
    check_orientation(array, next(iter(given.values()), None))
    check_unit_count(array.shape[1])
    unit = length_unit(given.get("position"), given.get("velocity"), targets)
    stretches = as_lengths(lengths, len(array))
    pairs = as_trials(trials, stretches)
    found = {name: _as_variable(values, name, unit, len(array)) for name, values in given.items()}
    _note_borrowed_unit(given, unit)
    wraps_at = _wraps_at(found, circular or {})
    if "position" in found and "velocity" not in found:
        period = turn_of(unit) if "position" in wraps_at else None
        derived = backward_difference(found["position"].magnitude, stretches, width, period)
        found["velocity"] = _as_variable(derived, "velocity", unit, len(array))
    names: dict[str, Any] = {
        name: own_channels(values) for name, values in given.items() if name not in MOVEMENT
    }
    names |= dict(channel_names or {})
    channels = _channels(found, names)
    if targets is not None:
        targets = as_rows(targets, unit, "targets", len(pairs), "trial")
    movement = {name: found.pop(name, None) for name in MOVEMENT} | {"targets": targets}
    _check_dimensions(movement)
    stated = {name: channels[name] for name in MOVEMENT if names.get(name) is not None}
    _align_axes(movement, channels, stated, own_axes or {})
    return movement | {
        "counts": array,
        "unit_ids": as_ids(unit_ids, array.shape[1]),
        "features": features,
        "behaviour": found,
        "channel_names": channels,
        "wraps_at": wraps_at,
        "bin_size": width * pq.s,
        "lengths": stretches,
        "starts": spans(stretches)[:, 0] * width * pq.s,
        "trials": pairs,
        "epochs": as_epochs(epochs, len(array)),
    }


def named_variables(position: Any, velocity: Any, behaviour: Any) -> dict[str, Any]:
    """The variables that were given, by name. `behaviour` may hold position and velocity too."""
    movement = {"position": position, "velocity": velocity}
    if behaviour is not None:
        check_names(behaviour, movement)
    every = movement | dict(behaviour or {})
    return {name: each for name, each in every.items() if each is not None or name not in MOVEMENT}


def length_unit(position: Any, velocity: Any, targets: Any) -> pq.Quantity:
    """The unit of position: that of the first argument to have one, else dimensionless."""
    for name, values, per in (
        ("position", position, 1),
        ("velocity", velocity, pq.s),
        ("targets", targets, 1),
    ):
        if not isinstance(values, pq.Quantity):
            continue
        unit = with_parsable_name(values.units) * per
        if not any(convertible(unit, kind) for kind in LENGTH_KINDS):
            expected = "cm/s" if name == "velocity" else "cm"
            raise InputError(
                f"{name} is in {unit_name(values)}, which is not a {name.rstrip('s')}. Give it in "
                f"a unit such as {expected}, or as bare numbers. To decode anything else, give it "
                f"a name of its own with {spell('behaviour')}.",
                option=name,
            )
        parts = unit.dimensionality.items()  # a velocity in cm/ms gives cm, not cm*s/ms
        factors = (part**power for part, power in parts if not isinstance(part, pq.UnitTime))
        return math.prod(factors, start=pq.dimensionless).units
    return pq.dimensionless


def as_counts(counts: Any) -> np.ndarray:
    """(bins, units) numbers, not copied. Masked entries become NaN."""
    array = as_numbers(counts, "counts")
    if array.ndim != 2 or 0 in array.shape:
        raise InputError(
            f"counts has shape {array.shape}. Give a (bins, units) array with at least one of "
            "each; for a single unit that is counts[:, None].",
            option="counts",
        )
    if array.dtype.kind == "f" and any(
        np.isinf(extreme.reduce(array, axis=None)) for extreme in (np.fmin, np.fmax)
    ):
        raise InputError(
            "counts holds infinite values. Mark unobserved counts with NaN instead.",
            option="counts",
        )
    return read_only(array)


def as_numbers(values: Any, name: str) -> np.ndarray:
    """An array of real numbers, with NaN for what is masked or missing."""
    values = values.toarray() if hasattr(values, "toarray") else values  # SciPy's sparse arrays
    array = np.asarray(as_array(values, name))
    if array.dtype.kind == "O" and hasattr(values, "to_numpy"):  # pandas' types that can hold NA
        with suppress(TypeError, ValueError):
            array = values.astype("Float64").to_numpy(float, na_value=np.nan)
    elif array.dtype.kind == "O" and not array.ndim:
        raise InputError(
            f"{name} is a {type(values).__name__}. Give an array of numbers. Spike trains, and the "
            "objects of Neo and Elephant that hold them, go to bin_block.",
            option=name,
        )
    elif array.dtype.kind == "O" and all(isinstance(each, Real | None) for each in array.flat):
        array = array.astype(float)
    if array.dtype.kind not in "biuf":
        raise InputError(
            f"{name} holds values of type {array.dtype}. Give real numbers.", option=name
        )
    return array


def as_rows(values: Any, unit: pq.Quantity, name: str, rows: int, row: str) -> pq.Quantity:
    """(rows, dims) float64 in `unit`, copied, with NaN for what is infinite."""
    array = in_unit(
        values if isinstance(values, pq.Quantity) else as_numbers(values, name), unit, name
    )
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or len(array) != rows or not 0 < array.shape[1] <= MAX_DIMENSIONS:
        fix = f"Transpose it: {name}.T." if array.shape[1:] == (rows,) else "Check both arrays."
        raise InputError(
            f"{name} has shape {array.shape}, but there are {rows} {row}s. Expected "
            f"({rows}, dims): one row for each {row}, and at most {MAX_DIMENSIONS} columns. {fix}",
            option=name,
        )
    if (infinite := np.isinf(array)).any():
        message = f"{name} has {infinite.sum():,} infinite values, which are taken as unknown."
        notes.note("mended", "infinite_values", message, [name])
    return read_only(pq.Quantity(np.where(infinite, np.nan, array), unit.dimensionality))


def as_lengths(lengths: Any, n_bins: int) -> np.ndarray:
    """(stretches,) positive lengths that add up to the bins."""
    array = _whole_numbers([n_bins] if lengths is None else lengths, "lengths")
    if array.ndim != 1 or (array < 1).any() or array.sum() != n_bins:
        raise InputError(
            f"lengths={np.array2string(array, threshold=8)} adds up to {array.sum()}. Expected a "
            f"list of positive bin counts, one a stretch, that adds up to the {n_bins} bins.",
            option="lengths",
        )
    return read_only(array)


def as_trials(trials: Any, lengths: np.ndarray) -> np.ndarray:
    """(trials, 2) start and stop bins: in order, apart, and each inside one stretch."""
    stretches = spans(lengths)
    array = stretches if trials is None else _whole_numbers(trials, "trials")
    array = array if array.size else array.reshape(0, 2)
    if array.ndim != 2 or array.shape[1] != 2:
        raise InputError(
            f"trials has shape {array.shape}. Give (start, stop) bins for each trial.",
            option="trials",
        )
    start, stop = array.T
    first, last = np.searchsorted(stretches[:, 1], [start, stop - 1], side="right")
    faults = {
        f"lies outside the {lengths.sum()} bins": (start < 0) | (stop > lengths.sum()),
        "is empty": stop <= start,
        "starts before the one above it ends": start < np.r_[0, stop][:-1],
        "crosses the edge of a stretch": first != last,
    }
    for fault, found in faults.items():
        if found.any():
            raise InputError(
                f"Trial {found.argmax()}, bins {array[found.argmax()].tolist()}, {fault}. Give "
                "(start, stop) bins in time order, counted from 0, each inside one stretch.",
                option="trials",
            )
    return read_only(array)


def as_epochs(epochs: Any, n_bins: int) -> np.ndarray:
    """(bins,) text labels. None and NaN, as tables mark an empty cell, become ``""``."""
    if hasattr(epochs, "to_numpy"):
        epochs = epochs.astype(object).to_numpy(na_value="")
    if np.ma.isMaskedArray(epochs):
        epochs = epochs.tolist()  # which has None for what is masked
    kind = object if isinstance(epochs, list | tuple) else None  # else NaN would become "nan"
    array = np.full(n_bins, "") if epochs is None else np.asarray(epochs, dtype=kind)
    if array.shape != (n_bins,):
        raise InputError(
            f"epochs has shape {array.shape}. Give a label for each of the {n_bins} bins, "
            '"" for none.',
            option="epochs",
        )
    if array.dtype.kind in "Of":
        array = np.array([_as_label(label) for label in array])
    return read_only(array.astype(str))


def as_ids(unit_ids: Any, n_units: int) -> tuple[str, ...]:
    """An id for each column; by default its number."""
    ids = as_unit_ids(range(n_units) if unit_ids is None else unit_ids)
    if len(ids) != n_units:
        raise InputError(
            f"unit_ids names {len(ids)} units, but counts has {n_units} columns. Give an id a "
            "column, and check that counts is (bins, units), not transposed.",
            option="unit_ids",
        )
    return ids


def check_orientation(counts: np.ndarray, kinematics: Any) -> None:
    """Refuse counts whose columns, not rows, match the kinematics."""
    shape = np.shape(kinematics)
    if shape and len(counts) not in shape and counts.shape[1] in shape:
        raise InputError(
            f"counts has shape {counts.shape} and the kinematics {shape}, so counts looks "
            "transposed. Expected (bins, units): pass counts.T.",
            option="counts",
        )


def check_unit_count(n_units: int, n_bins: int | None = None) -> None:
    """Refuse more units than can be fitted. A fit gives `n_bins`, since it needs bins for them."""
    if n_units > MAX_UNITS or (n_bins and n_units > max(_MANY_UNITS, 10 * n_bins)):
        reason = f"in only {n_bins:,} bins" if n_bins else f"and at most {MAX_UNITS:,} are taken"
        raise InputError(
            f"There are {n_units:,} units, {reason}. Most likely the counts are transposed: pass "
            "counts.T, which is (bins, units). For spikes, check that times and unit ids are not "
            "swapped. If there truly are so many units, choose or pool some.",
            option="counts",
        )


def raw_advice() -> str:
    """What to do with raw voltage."""
    return (
        f"Read it with {spell('voltage', 'crossings')}, or turn it into threshold crossings with "
        f"{spell_call('voltage_features')}."
    )


def check_not_voltage(values: Any, period: float) -> None:
    """Refuse rows that are too fast to be features, and are in volts or go below zero."""
    if period >= _SLOWEST_RAW:
        return
    unit = getattr(values, "units", pq.dimensionless)
    in_volts = convertible(unit, pq.V)
    if in_volts or (isinstance(values, np.ndarray) and (np.asarray(values[:30_000]) < 0).any()):
        sign = f"in {unit_name(unit)}" if in_volts else "and goes below zero"
        raise InputError(
            f"counts is sampled at {1e-3 / period:g} kHz {sign}, so it is raw voltage and not "
            f"counts. {raw_advice()}",
            option="voltage",
        )


def read_only(array: np.ndarray) -> np.ndarray:
    """A view that cannot be written to, which leaves the caller's own array as it was."""
    view = array.view()
    view.flags.writeable = False
    return view


def _whole_numbers(values: Any, name: str) -> np.ndarray:
    values = as_array(values, name)
    if isinstance(values, pq.Quantity) and not convertible(values, pq.dimensionless):
        raise InputError(
            f"{name} is in {unit_name(values)}. Give it in bins, as whole numbers.", option=name
        )
    array = as_numbers(values, name)
    if not np.isfinite(array).all() or (array != np.round(array)).any():
        raise InputError(
            f"{name} holds fractions or NaN. Give it in bins, as whole numbers.", option=name
        )
    return array.astype(np.int64)


def _as_label(label: Any) -> str:
    if isinstance(label, bytes):
        return label.decode(errors="backslashreplace")
    return "" if label is None or label is np.ma.masked or label != label else str(label)


def _as_neural(counts: Any, kind: str | None, width: float) -> tuple[np.ndarray, Features]:
    array = as_counts(counts)
    values = counts if isinstance(counts, pq.Quantity) else array
    check_not_voltage(values, width)
    features = Features.of(values, kind, width)
    converted = features.in_units(values)
    return array if converted is values else as_counts(converted), features


def _as_variable(values: Any, name: str, length: pq.Quantity, n_bins: int) -> pq.Quantity:
    if name in MOVEMENT:
        unit = length if name == "position" else length / pq.s
    else:
        has_unit = isinstance(values, pq.Quantity)
        unit = with_parsable_name(values.units) if has_unit else pq.dimensionless
    return as_rows(values, unit, name, n_bins, "bin")


def _wraps_at(found: dict[str, pq.Quantity], circular: Mapping[str, bool]) -> dict[str, float]:
    for name in circular.keys() - found.keys():
        raise unknown_name("variable in circular:", name, found, option="circular")
    starts = {name: find_wrap(name, values, circular.get(name)) for name, values in found.items()}
    return {name: start for name, start in starts.items() if start is not None}


def _channels(found: dict[str, pq.Quantity], names: dict[str, Any]) -> dict[str, tuple[str, ...]]:
    """Each variable's channel names. Position and velocity share theirs."""
    for name in names.keys() - found.keys():
        raise unknown_name("variable in channel_names:", name, found, option="channel_names")
    names = dict.fromkeys(MOVEMENT, names.get("position", names.get("velocity"))) | names
    _check_dimensions({name: found.get(name) for name in MOVEMENT})
    return {name: as_channels(name, names[name], each.shape[1]) for name, each in found.items()}


def _align_axes(
    movement: dict[str, Any],
    channels: dict[str, tuple[str, ...]],
    stated: Mapping[str, Sequence[str]],
    own: Mapping[str, Sequence[str]],
) -> None:
    """Put velocity and targets in the order of position's axes, and name the axes truly. In place.

    Columns without names are taken to be in that order already.
    """
    present = [name for name, values in movement.items() if values is not None]
    names = {name: each for name in present if (each := own.get(name) or stated.get(name))}
    if not names:
        return
    first = next((name for name in MOVEMENT if name in names), None)
    axes = names[first] if first else default_channels("position", len(names["targets"]))
    for name in [name for name in names if name != first]:
        if order := reordering(axes, names[name]):
            movement[name] = read_only(movement[name][:, order])
            if name in stated:
                channels[name] = tuple(channels[name][column] for column in order)
            message = f"The columns of {name}, {listing(names[name])}, were put in the order"
            notes.note("mended", "channel_order", f"{message} {listing(axes)}.", [name])
    if list(stated) == ["velocity"] and "position" in channels:
        channels["position"] = channels["velocity"]
    if not stated and (order := xyz_order(axes)):
        true_names = tuple(axis_name(order.index(column)) for column in range(len(order)))
        channels |= {name: true_names for name in MOVEMENT if name in channels}


def _note_borrowed_unit(given: Mapping[str, Any], unit: pq.Quantity) -> None:
    for name in MOVEMENT:
        is_bare = name in given and not isinstance(given[name], pq.Quantity)
        if is_bare and unit_name(unit) != "dimensionless":
            taken = unit_name(unit if name == "position" else unit / pq.s)
            message = (
                f"{name} has no unit, and is taken to be in {taken} as the other arrays imply."
            )
            notes.note("guessed", "length_unit", message, [name])


def _check_dimensions(arrays: dict[str, Any]) -> None:
    widths = {name: array.shape[1] for name, array in arrays.items() if array is not None}
    if len(set(widths.values())) > 1:
        found = ", ".join(f"{name} has {width}" for name, width in widths.items())
        raise InputError(
            f"The numbers of dimensions differ: {found}. Give each the same columns.",
            subjects=widths,
        )
