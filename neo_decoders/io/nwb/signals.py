"""Which series of an NWB file are loaded as signals, and under what names."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from neo_decoders.data.variables import MOVEMENT, default_channels
from neo_decoders.io.nwb.catalogue import Catalogue
from neo_decoders.io.nwb.movement import load_movement
from neo_decoders.io.nwb.series import Series
from neo_decoders.io.nwb.voltage import sampling_rate
from neo_decoders.io.options import Names, as_sources

_SPARE_COLUMNS = 8  # this and the limits below are on series that nobody asked for
_SPARE_VALUES, _SPARE_VALUES_IF_OPEN = 30_000_000, 2_000_000
_VOLTAGE_RATE = 5000  # Hz


class Signals(NamedTuple):
    """Series by the name that each gets: the movement, other variables, and those not asked for."""

    movement: dict[str, Series]
    variables: dict[str, Series]
    spare: dict[str, Series]


def load_signals(
    catalogue: Catalogue,
    position: Names | None,
    velocity: Names | None,
    behaviour: Any,
    binned: dict[str, Series],
    is_path: bool,
) -> Signals:
    """The series that the options of `read_nwb` ask for, and the spare ones."""
    sources, task = as_sources(behaviour), catalogue.bins and catalogue.bins.task
    if task and task.name == "M1" and not (position or velocity or sources):
        sources = {"emg": task.series}
    variables = {name: _variable(catalogue, name, source) for name, source in sources.items()}
    named = (name for source in sources.values() for name in catalogue.expand(source, "behaviour"))
    taken = set(map(catalogue.find, named))
    movement = load_movement(catalogue, position, velocity, taken)
    used = {series.name for each in (movement, variables, binned) for series in each.values()}
    return Signals(movement, variables, _spare_series(catalogue, used, {*variables}, is_path))


def _variable(catalogue: Catalogue, name: str, source: Names) -> Series:
    """A series that does not name its columns leaves that to the variable."""
    series = catalogue.load(source, name)
    numbered = tuple(map(str, range(len(series.columns))))
    is_unnamed = series.columns == numbered or (len(numbered) == 1 and "/" not in series.name)
    return replace(series, columns=default_channels(name, len(numbered))) if is_unnamed else series


def _spare_series(
    catalogue: Catalogue, used: set[str], names_taken: set[str], is_path: bool
) -> dict[str, Series]:
    """Other narrow series, under their own names, so that `bin_block` can choose among them.

    An open file may be streamed, so less is taken from it, and nothing as fast as raw voltage.
    """
    found, budget = {}, _SPARE_VALUES if is_path else _SPARE_VALUES_IF_OPEN
    for path in sorted(catalogue.parts, key=catalogue.size):
        name, stored = catalogue.short_name(path), catalogue.parts[path][0]
        fits = catalogue.width(path) <= _SPARE_COLUMNS and catalogue.size(path) <= budget
        if not fits or name in used or catalogue.is_column(path) or hasattr(stored, "electrodes"):
            continue
        if is_path or not sampling_rate(stored) >= _VOLTAGE_RATE:
            budget -= catalogue.size(path)
            with suppress(ValueError):  # a fault in what nobody asked for is no reason to stop
                is_taken = name in (*MOVEMENT, "counts", *names_taken)
                found[path if is_taken else name] = catalogue.load(path, "signals")
    return found
