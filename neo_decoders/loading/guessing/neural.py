"""Which array holds the neural data, of what kind it is, and which holds its units' ids."""

import re
from collections import defaultdict
from typing import Any

import numpy as np

from neo_decoders.data.roles import (
    ROLES,
    behaviour_role,
)
from neo_decoders.io.variables.contents import are_trains, may_be_counts
from neo_decoders.io.variables.indexing import as_words, innermost, is_cell, is_numeric
from neo_decoders.io.variables.spikes import nests_units
from neo_decoders.loading.guessing.series import FEWEST_COLUMNS, Candidate, Guess, called, is_whole

_NOT_BINNED = "time|ids?$|label|guide|names?$|ind(ex|ices|s)$"
_FEWEST_UNNAMED = 5
"""An array whose name says nothing needs this many channels to pass for neural data."""


def best_binned(everything: list[Candidate], *, named: bool) -> Candidate | None:
    """The likeliest counts, rates or features: those that have behaviour, then the largest.

    Sleep beside waking is larger, but only the waking counts have a row for each of behaviour.
    """

    def has_partner(series: Candidate) -> bool:
        others = (each for each in everything if each.name != series.name)
        return any(each.width < series.width and each.beside(series) for each in others)

    def rank(series: Candidate) -> tuple[Any, ...]:
        size = sum(series.lengths) * series.width
        return has_partner(series), is_whole(series.sample), size

    likely = [
        series
        for series in everything
        if not series.is_called(_NOT_BINNED)
        and (
            series.is_called(ROLES["counts"].hint) and series.width > 1
            if named
            else _may_be_neural(series)
        )
    ]
    return max(likely, key=rank, default=None)


def _may_be_neural(series: Candidate) -> bool:
    fewest = _FEWEST_UNNAMED if series.axes else FEWEST_COLUMNS
    return fewest <= series.width < sum(series.lengths) and not behaviour_role(series.label)


def kind_of(series: Candidate) -> str:
    """Counts are whole and include a one. Rates are multiples of a step, or are called rates."""
    values = series.sample[np.isfinite(series.sample)]
    if (values < 0).any():
        return "features"
    if series.is_called(ROLES["features"].hint):
        return "counts" if may_be_counts(values) and values.max() < 100 else "features"
    levels = np.unique(values[values > 0])
    if len(levels) > 1 and levels[0] >= 2:
        steps = np.diff(levels) / levels[0]  # rates may have been rounded, as 33.33 or 33
        if np.abs(steps - steps.round().clip(1)).max() < 0.05 and (values == 0).any():
            return "rates"
    is_called_rate = series.is_called(ROLES["rates"].hint)
    if is_whole(values):
        return "rates" if is_called_rate and len(levels) and levels[0] > 1 else "counts"
    return "rates" if is_called_rate else "features"


def spike_matrix(leaves: dict[str, Any]) -> Guess:
    """A row a spike, with its unit and its time; or a row a unit, filled up with NaN."""
    for name in called(leaves, "^sp(ike|k)s?_?(t|times?|ts)?$"):
        value = leaves[name]
        if not is_numeric(value) or value.ndim != 2 or is_whole(value):
            continue
        whole = [is_whole(column) for column in value.T[:4]]
        if whole.count(False) == 1 and len(whole) <= 3:
            ids = [f"{name}[:,{column}]" for column in np.flatnonzero(whole)]
            return {"spikes": f"{name}[:,{whole.index(False)}]", "unit_ids": ",".join(ids)}
        if called([name], "t"):
            return {"spikes": name}
    return {}


def spike_trains(leaves: dict[str, Any], *, is_continuous: bool) -> Guess:
    """Spike times in cells, in a vector beside their units, or in a vector for each unit.

    With behaviour that `is_continuous`, a table of cells is channels by units, and not trials.
    """
    cells = {name: value for name, value in leaves.items() if is_cell(value) and value.size}
    likely = [
        name
        for name in called(cells, ROLES["spikes"].hint, "range")
        if are_trains(innermost(cells[name]))
    ]
    if name := max(likely, key=lambda own: sum(map(np.size, innermost(cells[own]))), default=None):
        is_nested = any(map(is_cell, cells[name].flat))
        if is_nested and is_continuous and not nests_units(cells[name]):
            return {"spikes": f"{name}[**]"}
        return {"spikes": f"{name}(:)" if cells[name].ndim == 2 and is_continuous else name}
    vectors = {name: v for name, v in leaves.items() if is_numeric(v) and v.ndim == 1}
    in_tables = (_column_of_trains(name, cell) for name, cell in cells.items() if cell.ndim == 2)
    found = next(filter(None, in_tables), {}) or _two_vectors(vectors) or _a_vector_a_unit(vectors)
    return found or _other_cells(cells)


def _other_cells(cells: dict[str, np.ndarray]) -> Guess:
    """Trains under a name that says nothing, or as the first column of a matrix for each unit."""
    for name, cell in cells.items():
        items = [item for item in innermost(cell) if np.size(item) > 1]
        if len(items) < 2 or not all(map(is_numeric, innermost(cell))) or is_whole(items[0]):
            continue
        if not all(item.ndim in (1, 2) for item in items):
            continue
        trains = [item if item.ndim == 1 else item[:, 0] for item in items]
        if not are_trains(trains) or all(np.diff(t).std() <= np.diff(t).mean() / 4 for t in trains):
            continue  # even steps are those of a clock
        if all(item.ndim == 1 for item in items) and cell.ndim == 1:
            return {"spikes": name}
        if all(item.ndim == 2 for item in items) and re.search("spik|spk|unit", name.lower()):
            return {"spikes": f"{name}[**][:,0]"}
    return {}


def _column_of_trains(name: str, table: np.ndarray) -> Guess:
    """A row a unit, perhaps under a header that also names columns of channels and clusters."""
    header = as_words(table[0]) or []
    rows = f"{name}[1:" if header else f"{name}[:"
    for column in range(table.shape[1]):
        if are_trains(table[1 if header else 0 :, column]):
            ids = [
                f"{rows},{header.index(found[0])}]"
                for pattern in ("chan|elec|tetrode", "clus|unit|sort|neuron|cell")
                if (found := called(header, pattern, "time"))
            ]
            return {"spikes": f"{rows},{column}]"} | ({"unit_ids": ",".join(ids)} if ids else {})
    return {}


def _two_vectors(vectors: dict[str, np.ndarray]) -> Guess:
    by_name = called(vectors, "sp(ike|k).*t|^spikes$|^st$", but="unit|clu|count|templ|amp")
    in_struct = [name for name in vectors if re.search(r"(?i)spikes?[./](t|times?|ts)$", name)]
    for times in by_name + in_struct:
        beside = [
            name for name in vectors if name != times and len(vectors[name]) == len(vectors[times])
        ]
        for pattern in ("clu|unit|neuron|cell", "chan|id"):
            if ids := called(beside, pattern):
                return {"spikes": times, "unit_ids": ids[0]}
    return {}


def _a_vector_a_unit(vectors: dict[str, np.ndarray]) -> Guess:
    """``sig001a``, ``sig002a`` and so on, or the datasets of a group ``spikes``."""
    families = defaultdict(list)
    for name, values in vectors.items():
        if stem := re.match(r"(?i)(.*(?:sig|spk|spike|unit|neur|cell|clu)\D*)\d", name):
            families[stem[1]].append(values)
    rising = [stem for stem, trains in families.items() if len(trains) > 1 and are_trains(trains)]
    return {"spikes": f"{rising[0]}*"} if rising else {}


def unit_ids(leaves: dict[str, Any], n_units: int) -> Guess:
    """A vector with a different name or number for each unit."""
    for name in called(leaves, ROLES["unit_ids"].hint):
        value = leaves[name]
        ids = as_words(value) or (value.tolist() if is_numeric(value) and value.ndim == 1 else [])
        if len(set(ids)) == len(ids) == n_units:
            return {"unit_ids": name}
    return {}
