"""The tables of pandas and xarray as a Neo Block."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.checks import named_variables
from neo_decoders.data.conventions import axis_names_in
from neo_decoders.data.held_objects import converter_advice, neural_table
from neo_decoders.data.tabular.tables import Table, as_table, changes, indexed_by_time, is_of
from neo_decoders.data.units import Time
from neo_decoders.exceptions import InputError
from neo_decoders.interop.assembly import Stated, assemble, count_segments
from neo_decoders.interop.task_intervals import add_task
from neo_decoders.messages import listing, require, unknown_name


def from_pandas(
    table: Any,
    position: Any = None,
    *,
    counts: Any = None,
    velocity: Any = None,
    behaviour: Any = None,
    trials: Any = None,
    targets: Any = None,
    epochs: Any = None,
    length_unit: pq.Quantity | str | None = None,
    unit_of: Mapping[str, pq.Quantity | str] | None = None,
    circular: Mapping[str, bool] | None = None,
    kind: str | None = None,
    bin_size: Time | None = None,
) -> neo.Block:
    """A DataFrame with a row a bin as a Block. Its clock is kept, and each gap begins a Segment.

    Parameters
    ----------
    table
        Its index, or a column named ``time``, says when each bin starts: in seconds, as time spans,
        or as dates, which count from 1970.
    counts
        The columns of neural data. By default, all that are not used for anything else.
    position, velocity, behaviour
        Each a column, a list of columns, or a table of its own with times at any rate. `behaviour`
        has other variables by name. By default, columns such as ``position_x``, or ``x`` and ``y``.
    trials, epochs
        A column with each row's trial or label, by default ``trial`` and ``epoch``. Or intervals: a
        DataFrame with ``start``, ``stop`` and, for epochs, ``label``.
    targets
        (trials, dims). By default the intervals' columns ``target_x``, ``target_y`` and so on.
    length_unit, unit_of, circular
        The unit of position, the unit of any variable by name, and whether an angle is circular.
    kind, bin_size
        Whether the neural data are ``"counts"``, ``"rates"`` or ``"features"``, and the width of a
        bin. By default the values and the times say.
    """
    if not is_of(table, "pandas", "DataFrame", "Series"):
        raise _not_a(table, "a pandas DataFrame")
    stated, parts = Stated(length_unit, unit_of, circular), _Columns(table)
    variables = _variables(parts, position, velocity, behaviour)
    return _block(parts, counts, variables, (trials, targets, epochs), stated, bin_size, kind)


def from_xarray(
    dataset: Any,
    position: Any = None,
    *,
    counts: Any = None,
    velocity: Any = None,
    behaviour: Any = None,
    trials: Any = None,
    targets: Any = None,
    epochs: Any = None,
    length_unit: pq.Quantity | str | None = None,
    unit_of: Mapping[str, pq.Quantity | str] | None = None,
    circular: Mapping[str, bool] | None = None,
    kind: str | None = None,
    bin_size: Time | None = None,
) -> neo.Block:
    """A ``Dataset``, or a ``DataArray`` of neural data, as a Block.

    The options are those of `from_pandas`, with the Dataset's variables in place of columns. The
    dimension ``time`` may come first or last, and one named ``trial`` gives a Segment a trial. The
    attribute ``units`` is read.
    """
    xarray = require("xarray", "xarray")
    if not isinstance(dataset, xarray.Dataset | xarray.DataArray):
        raise _not_a(dataset, "xarray's Dataset or DataArray")
    if isinstance(dataset, xarray.DataArray):
        dataset = dataset.to_dataset(name="counts")
    stated, parts = Stated(length_unit, unit_of, circular), _DataArrays(dataset)
    variables = _variables(parts, position, velocity, behaviour)
    return _block(parts, counts, variables, (trials, targets, epochs), stated, bin_size, kind)


class _Parts(ABC):
    """The named parts of a table. It remembers which were taken, since the rest are the counts."""

    def __init__(self, names: Any, notes: Mapping[Any, Any]) -> None:
        self.names, self.notes, self.taken = list(dict.fromkeys(names)), notes, set[Any]()

    def take(self, wanted: Any, role: str) -> Any:
        """The part or parts that `wanted` names. Anything but names is returned as it is."""
        is_list = isinstance(wanted, list | tuple | range) or is_of(wanted, "pandas", "Index")
        names = list(wanted) if is_list else [wanted]
        if not all(isinstance(name, str | int | np.integer) for name in names):
            return wanted
        for name in (name for name in names if name not in self.names):
            raise unknown_name(f"name for {role}:", name, self.names)
        self.taken.update(names)
        return self.select(names)

    def by_row(self, wanted: Any, usual: str) -> Any:
        """A value a row from the part that is named, or from the `usual` one if there is one."""
        wanted = usual if wanted is None and usual in self.names else wanted
        return self.take(wanted, usual).squeeze() if isinstance(wanted, str) else wanted

    @abstractmethod
    def select(self, names: list[Hashable]) -> Any:
        """The named parts side by side."""

    def rest(self) -> list[Any]:
        return [name for name in self.names if name not in self.taken]


class _Columns(_Parts):
    def __init__(self, table: Any) -> None:
        self.table = indexed_by_time(table.to_frame() if table.ndim == 1 else table)
        super().__init__(self.table.columns.get_level_values(0), table.attrs.get("variables", {}))

    def select(self, names: list[Hashable]) -> Any:
        grouped = self.table.columns.nlevels > 1
        part = self.table[names]
        part = part.droplevel(0, axis=1) if grouped else part
        part.attrs = self.notes.get(names[0], {}) if grouped and len(names) == 1 else {}
        return part


class _DataArrays(_Parts):
    def __init__(self, dataset: Any) -> None:
        self.dataset = dataset
        labels = [name for name in dataset.coords if name not in dataset.dims]
        super().__init__([*dataset.data_vars, *labels], {n: a.attrs for n, a in dataset.items()})
        self.taken.update(labels)

    def select(self, names: list[Hashable]) -> Any:
        if len(names) == 1:
            return self.dataset[names[0]]
        if len({self.dataset[name].attrs.get("units") for name in names}) > 1:
            raise InputError(f"{listing(names)} differ in their units. Give them the same one.")
        array = self.dataset[names].to_dataarray("_channel")
        return array.drop_attrs(deep=False).assign_attrs(self.dataset[names[0]].attrs)


def _not_a(given: Any, wanted: str) -> InputError:
    return InputError(
        f"Cannot convert a {type(given).__name__}. Give {wanted}.{converter_advice(given)}"
    )


def _variables(parts: _Parts, position: Any, velocity: Any, behaviour: Any) -> dict[str, Any]:
    """Each variable's table, by name."""
    if behaviour is None:
        behaviour = [n for n in parts.names if parts.notes.get(n, {}).get("role") == "behaviour"]
    if isinstance(behaviour, str | list | tuple):
        names = [behaviour] if isinstance(behaviour, str) else behaviour
        behaviour = {name: name for name in names}
    given = named_variables(position, velocity, behaviour)
    found = {name: parts.take(source, name) for name, source in given.items()}
    movement = {}
    for name in ("position", "velocity"):
        free = parts.rest()
        usual = [name] if name in free else axis_names_in(name, free)
        if not usual and name == "position" and {"x", "y"} <= set(free):
            usual = [axis for axis in "xyz" if axis in free]
        if name not in found and usual:
            movement[name] = parts.take(usual, name)
    return movement | found


def _block(
    parts: _Parts,
    counts: Any,
    variables: dict[str, Any],
    task: tuple[Any, Any, Any],
    stated: Stated,
    bin_size: Time | None,
    kind: str | None,
) -> neo.Block:
    trials, epochs = parts.by_row(task[0], "trial"), parts.by_row(task[2], "epoch")
    stretches = parts.by_row(None, "stretch")
    table = _neural(parts, counts)
    if stretches is not None:
        table = table._replace(breaks=np.union1d(table.breaks, changes(np.asarray(stretches))))
    block = assemble(count_segments(table, bin_size, kind), table, variables, stated)
    return add_task(block, trials, task[1], epochs)


def _neural(parts: _Parts, counts: Any) -> Table:
    """The neural data. What is to be decoded must never be among it."""
    rest = parts.rest()
    counts = "counts" if counts is None and "counts" in rest else counts
    is_named = isinstance(counts, str | list) or is_of(counts, "pandas", "Index")
    if is_named and (both := parts.taken.intersection(np.ravel(counts).tolist())):
        raise InputError(f"counts includes {listing(both)}, which is behaviour too. Leave it out.")
    if counts is None:
        table = neural_table(parts.select(rest)) if rest else None
    else:
        table = as_table(parts.take(counts, "counts"), "counts")
    if table is None:
        raise InputError(
            f"Which of these are the neural data is not plain: {listing(rest)}. Name them with "
            "counts=, and the behaviour with position= or behaviour=."
        )
    return table
