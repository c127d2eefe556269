"""A DataFrame, a Dataset or a plugin's named series as columns, read as a text file's are."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import quantities as pq

from neo_decoders.data.assembly.adapters import (
    as_seconds,
    as_series,
    index_stamps,
    is_of,
    xarray_table,
)
from neo_decoders.data.assembly.series import Series, Stamps
from neo_decoders.data.checks import as_epochs, as_numbers
from neo_decoders.data.conventions import as_unit_id
from neo_decoders.data.features import KINDS
from neo_decoders.data.roles import split_signal_unit
from neo_decoders.exceptions import InputError
from neo_decoders.io.variables.columns import Columns, Options
from neo_decoders.io.variables.layout import Layout
from neo_decoders.messages import listing
from neo_decoders.notes import warn


class ObjectTable:
    """The `Table` of named parts: pandas columns, DataArrays, Neo signals or arrays.

    A part may have several channels, and its own index.
    """

    has_header, assumed_encoding = True, False

    def __init__(self, parts: list[tuple[Any, Any]]) -> None:
        self.header = [as_unit_id(name) for name, _ in parts]
        self.parts = [part for _, part in parts]
        self.series = cache(lambda place: as_series(self.parts[place], self.header[place]))

    def __len__(self) -> int:
        return max(map(len, self.parts), default=0)

    def _as_pandas(self, place: int) -> Any:
        part = self.parts[place]
        if is_of(part, "xarray", "DataArray"):
            part = xarray_table(part, self.header[place])
        return (
            part.iloc[:, 0] if is_of(part, "pandas", "DataFrame") and part.shape[1] == 1 else part
        )

    def numbers(self, place: int) -> np.ndarray:
        if is_of(self.parts[place], "pandas", "Series"):  # without working out its index again
            return as_numbers(self.parts[place], self.header[place])
        values = self.series(place).values
        return values[:, 0] if values.shape[1:] == (1,) else values

    def times(self, place: int) -> np.ndarray:
        part = self._as_pandas(place)
        if self.is_clock(place):
            return as_seconds(part)
        # Through an index, so that times in float32 are widened as they were written.
        stamps = (
            index_stamps(part.to_frame("_").set_index("_").index)[0]
            if hasattr(part, "to_frame")
            else None
        )
        return self.numbers(place) if stamps is None else stamps.values

    def text(self, place: int) -> tuple[list[str], np.ndarray]:
        part = self._as_pandas(place)
        words, rows = np.unique(as_epochs(part, len(part)), return_inverse=True)
        return words.tolist(), rows

    def is_numeric(self, place: int) -> bool:
        try:
            self.numbers(place)
        except InputError:
            return False
        return True

    def is_clock(self, place: int) -> bool:
        return getattr(getattr(self.parts[place], "dtype", None), "kind", "") in ("m", "M")

    def example(self, place: int) -> str:
        return "".join(map(str, np.ravel(np.asarray(self.parts[place])[:1])[:1]))


class ObjectColumns(Columns):
    """Unlike a text file's, these columns have an index, and may state units and channel names."""

    table: ObjectTable
    names_axes = True

    def __init__(self, label: Path, parts: list[tuple[Any, Any]], *, mostly_neural: bool) -> None:
        super().__init__(label, ObjectTable(parts))
        self.mostly_neural = mostly_neural

    def _series(self, name: str) -> Series:
        return self.table.series(self._place(name))

    def marked_as_behaviour(self) -> list[str]:
        """The parts that an export of this package marked as variables to decode."""
        parts = zip(self.table.header, self.table.parts, strict=True)
        return [name for name, part in parts if part.attrs.get("role") == "behaviour"]

    def side_by_side(self, option: str, names: list[str]) -> np.ndarray | None:
        return None

    def labels(self, option: str, name: str) -> np.ndarray:
        return self._cells(name)

    def unit(self, name: str) -> pq.Quantity | None:
        stated = self._stated_unit(name)
        return super().unit(name) if stated is None else stated

    def signal_unit(self, name: str) -> pq.Quantity | None:
        stated = self._stated_unit(name)
        return super().signal_unit(name) if stated is None else stated

    def _stated_unit(self, name: str) -> pq.Quantity | None:
        if name not in self.names or is_of(self.table.parts[self._place(name)], "pandas", "Series"):
            return None
        unit = None if self.table.is_clock(self._place(name)) else self._series(name).unit
        return unit if unit is not None and unit.dimensionality else None

    def channels(self, names: list[str], width: int) -> list[str] | None:
        return self._channels(names, width, [split_signal_unit(name)[0] for name in names])

    def unit_ids(self, names: list[str], width: int) -> list[Any] | None:
        return self._channels(names, width, names)

    def _channels(self, names: list[str], width: int, titles: list[str]) -> list[Any] | None:
        """Those that the one part has, or else the `titles` of the parts."""
        if len(names) == 1 and (own := self._series(names[0]).channels) is not None:
            return list(own)
        is_column = is_of(self.table.parts[self._place(names[0])], "pandas", "Series")
        return titles if len(titles) == width and (is_column or width > 1) else None

    def annotations(self, name: str) -> Mapping[str, Any]:
        return self._series(name).annotations

    def index(self, name: str) -> Stamps | None:
        """The part's own, unless that only counts from 0 and a column numbers the rows."""
        own = self._series(name).stamps
        is_default = own is None or (
            own.name is None and np.array_equal(own.values, np.arange(len(own.values)))
        )
        return (super().index(name) or own) if is_default else own

    def breaks(self, name: str, *, by_index: bool) -> np.ndarray:
        cuts = super().breaks(name, by_index=by_index)
        return np.union1d(cuts, self._series(name).breaks).astype(np.int64) if by_index else cuts

    def _choose(self, role: str, names: list[str]) -> str:
        """Of ``x`` and ``cursor_x``, the first is meant. Other rivals are refused, as in a file."""
        spelt_out = f"velocity_{role[1:]}" if role[0] == "v" else f"position_{role}"
        usual = (spelt_out, role, role.removesuffix("_ids").removesuffix("s"))
        name = next((each for each in usual if each in names), None)
        if name is None:
            return super()._choose(role, names)
        message = f"Of the columns {listing(names)}, {name} was used. Name another if it is meant."
        warn("guessed", "rival_columns", message, names)
        return name

    def _is_timed(self, layout: Layout) -> bool:
        """Binned data has a bin size, or an index that does more than count the rows."""
        if super()._is_timed(layout) or layout.has("bin_size"):
            return True
        stamps = next(
            (self._series(n).stamps for n, at in self._places.items() if self.table.is_numeric(at)),
            None,
        )
        return stamps is not None and (stamps.name is not None or bool((stamps.values % 1).any()))

    def _column_a_unit(self, layout: Layout) -> Options:
        """A part that is named after its kind is the neural data, whatever else there is."""
        kind = next((kind for kind in KINDS if kind in self.names), None)
        return {kind: [kind]} if kind else super()._column_a_unit(layout)
