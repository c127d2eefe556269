"""A Block from neural Segments, and the behaviour and trials that another library holds."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.checks import as_numbers
from neo_decoders.data.features import KINDS
from neo_decoders.data.held_objects import FIRST_ROW, SPAN_FROM_SPIKES, table_segments
from neo_decoders.data.tabular.table_clocks import same_rows, table_samples
from neo_decoders.data.tabular.tables import Table, as_table
from neo_decoders.data.units import convertible, in_unit, stacked, unit_name
from neo_decoders.data.variables import MOVEMENT, own_channels, turn_of
from neo_decoders.exceptions import InputError
from neo_decoders.io.options import as_length_unit, as_unit
from neo_decoders.io.placing import (
    Signal,
    overlapping,
    segment_span,
    set_signal,
    widen_trains,
)
from neo_decoders.messages import check_choice, unknown_name


class Stated(NamedTuple):
    """What a converter is told about variables, which other libraries have no place for."""

    length_unit: pq.Quantity | str | None = None
    unit_of: Mapping[str, Any] | None = None
    circular: Mapping[str, bool] | None = None

    def check(self, names: Any) -> None:
        """Refuse a statement about a variable that is not among `names`."""
        for option in ("unit_of", "circular"):
            for name in set(getattr(self, option) or ()) - set(names):
                raise unknown_name(f"variable in {option}:", name, names)

    def unit(self, name: str) -> pq.Quantity | None:
        """The unit that was stated for a variable. Velocity follows position."""
        units = {key: as_unit(each, "unit_of", "mV") for key, each in (self.unit_of or {}).items()}
        if scaled := [key for key, each in units.items() if np.any(each.magnitude != 1)]:
            raise InputError(
                f"unit_of[{scaled[0]!r}] holds a number. Give a unit alone, such as mV."
            )
        if self.length_unit is not None:
            unit = as_unit(self.length_unit, "length_unit", "cm")
            units.setdefault(
                "position", unit.units if turn_of(unit) else as_length_unit(self.length_unit)
            )
        if "position" in units:
            units.setdefault("velocity", units["position"] / pq.s)
        return units.get(name)

    def notes(self, name: str, channels: Any, own: Mapping[str, Any]) -> dict[str, Any]:
        """The keywords of a variable's signal. `own` is what its source says of it."""
        notes: dict[str, Any] = {"name": name} | ({} if name in MOVEMENT else {"role": "behaviour"})
        if (circular := (self.circular or {}).get(name, own.get("circular"))) is not None:
            notes["circular"] = bool(circular)
        if channels:
            notes["array_annotations"] = {"channel_names": np.array(list(map(str, channels)))}
            notes |= {"named_axes": True} if name in MOVEMENT else {}
        return notes


def count_segments(table: Table, bin_size: Any, kind: str | None) -> list[neo.Segment]:
    """`table_segments`, for a table whose `kind` the user may have stated."""
    if kind is not None:
        check_choice("kind", kind, KINDS)
        table = table._replace(notes={**table.notes, "kind": kind})
    return table_segments(table, bin_size)


def rows_of(segment: neo.Segment) -> slice:
    """The rows of the table of counts that a Segment holds."""
    first = segment.annotations[FIRST_ROW]
    return slice(first, first + len(segment.analogsignals[0]))


def assemble(
    segments: list[neo.Segment], counts: Table | None, variables: dict[str, Any], stated: Stated
) -> neo.Block:
    """The Block of `segments` and all variables. `counts` is the table they came from, if any."""
    stated.check(variables)
    for place, (name, source) in enumerate(variables.items()):
        signals = _signals(name, source, segments, counts, stated)
        for segment, signal in zip(segments, signals, strict=True):
            if signal is not None:
                signal.annotate(place=place)
                set_signal(segment, signal)
    block = neo.Block()
    block.segments.extend(segments)
    return block


def _signals(
    name: str, source: Any, segments: list[neo.Segment], counts: Table | None, stated: Stated
) -> list[Signal | None]:
    """A variable's signal in each Segment."""
    is_listed = isinstance(source, list | tuple) and all(map(_has_index, source))
    if is_listed and len(source) != len(segments):
        raise InputError(
            f"{name} is a list of {len(source)} tables, and a list holds one for each of the "
            f"{len(segments)} stretches. Put the channels of a variable side by side in one table."
        )
    tables = [_table(each, name) for each in (source if is_listed else [source])]
    unit = _unit(name, tables[0], stated.unit(name))
    tables = [each._replace(values=in_unit(each.values, unit, name)) for each in tables]
    notes = stated.notes(name, own_channels(tables[0]), tables[0].notes) | {"units": unit}
    if counts is not None and not is_listed and same_rows(tables[0], counts):
        return [_on_bins_of(each, tables[0].values[rows_of(each)], notes) for each in segments]
    pieces = [piece for each in tables for piece in table_samples(each, name)]
    if not pieces:
        raise InputError(f"{name} has no samples. Check its times, or leave it out.")
    for segment, own in zip(
        segments, [pieces] if len(segments) == 1 else zip(pieces), strict=False
    ):
        widen_trains(segment, own[0].span[0], own[-1].span[1])
    spans = [segment_span(each) for each in segments]
    if len(segments) == 1 and segments[0].annotations.get(SPAN_FROM_SPIKES):
        spans = [(-np.inf, np.inf)]  # nobody chose the span, so binning reports what it costs
    return [
        None if part is None else neo.IrregularlySampledSignal(part[0] * pq.s, part[1], **notes)
        for part in _parts(name, pieces, spans)
    ]


def _has_index(source: Any) -> bool:
    return as_table(source, "behaviour") is not None


def _table(source: Any, name: str) -> Table:
    """Any table, Neo signal or array. An array has no times, so it needs a row a bin."""
    if table := as_table(source, name):
        return table
    source = stacked(source, name)
    values = source if isinstance(source, pq.Quantity) else as_numbers(source, name)
    return Table(values.reshape(len(values), -1), None)


def _unit(name: str, table: Table, stated: pq.Quantity | None) -> pq.Quantity:
    own = getattr(table.values, "units", None)
    if own is not None and stated is not None and unit_name(own) != unit_name(stated):
        raise InputError(
            f"{name} says that it is in {unit_name(own)}, but was stated to be in "
            f"{unit_name(stated)}. Leave the statement out, or correct the table."
        )
    unit = next((each for each in (own, stated) if each is not None), pq.dimensionless)
    bare = unit_name(unit) == "dimensionless"
    per_second = name == "velocity" and (bare or convertible(unit, pq.m))
    return (unit / pq.s).units if per_second else unit


def _on_bins_of(segment: neo.Segment, values: np.ndarray, notes: dict[str, Any]) -> Signal:
    counts = segment.analogsignals[0]
    clock = {"sampling_period": counts.sampling_period, "t_start": counts.t_start}
    return neo.AnalogSignal(np.array(values), **clock, **notes)


def _parts(name: str, pieces: list[Any], spans: list[tuple[float, float]]) -> list[Any]:
    """Each Segment's times and values, with a sample beyond each end to interpolate from."""
    if overlapping(spans) or overlapping([(each.times[0], each.times[-1]) for each in pieces]):
        if len(pieces) != len(spans):
            raise InputError(
                f"The clock starts again, so {name} must come in one piece for each of the "
                f"{len(spans)} stretches, not in {len(pieces)}. Give a list with a table for each."
            )
        return [each[:2] for each in pieces]
    pieces = sorted(pieces, key=lambda each: each.times[0])
    times, values = (np.concatenate([each[n] for each in pieces]) for n in (0, 1))
    reach, parts = 2 * max(each.interval for each in pieces), list[Any]()
    for start, stop in spans:
        first, last = np.searchsorted(times, [start - reach, stop + reach])
        inside = times[first:last]
        meets = len(inside) and inside[0] < stop and inside[-1] >= start
        parts.append((inside, values[first:last]) if meets else None)
    if not any(parts):
        raise InputError(
            f"{name} runs from {times[0]:g} s to {times[-1]:g} s, but the spikes run from "
            f"{spans[0][0]:g} s to {spans[-1][1]:g} s. Put both on one clock, in seconds."
        )
    return parts
