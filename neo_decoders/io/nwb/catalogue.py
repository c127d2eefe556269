"""The time series of an NWB file, found by name."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from neo_decoders.exceptions import InputError
from neo_decoders.io.nwb.falcon import Bins
from neo_decoders.io.nwb.file import GROUPS
from neo_decoders.io.nwb.series import Series, column_names, read_series, side_by_side
from neo_decoders.io.nwb.tables import array_of
from neo_decoders.io.options import Names, as_names
from neo_decoders.io.patterns import expanded, is_pattern
from neo_decoders.io.variables.indexing import follow, natural
from neo_decoders.messages import listing, unknown_name


class Catalogue:
    """The numeric series of a file, by path. Nothing is read until `load` asks for it.

    A container whose series are each one column, as FALCON's ``finger_vel``, also counts as one
    series. `duration` is how long the spikes last, and `notes` gathers what the user should know.
    `bins` are those of a FALCON file, on which its series are put.
    """

    def __init__(self, content: Any, duration: float, bins: Bins | None, notes: list[str]) -> None:
        self.duration, self.bins, self.notes = duration, bins, notes
        self.parts: dict[str, list[Any]] = {}
        for group in GROUPS:
            for child in getattr(content, group).values():
                self.parts.update(_walk(child, group))

    def width(self, path: str) -> int:
        """The number of columns."""
        return sum(int(np.prod(array_of(part).shape[1:])) for part in self.parts[path])

    def size(self, path: str) -> int:
        """The number of values."""
        return sum(array_of(part).size for part in self.parts[path])

    def columns(self, path: str) -> list[str]:
        """The name of each column."""
        return [name for part in self.parts[path] for name in column_names(part)]

    def is_column(self, path: str) -> bool:
        """Whether a series is one of a container that counts as one series."""
        return path.rpartition("/")[0] in self.parts

    def short_name(self, path: str) -> str:
        """The shortest end of `path` that no other series shares."""
        words = path.split("/")
        ends = ("/".join(words[start:]) for start in reversed(range(len(words))))
        return next((end for end in ends if len(self._ending(end)) == 1), path)

    def describe(self, path: str) -> str:
        """Name and shape, for messages."""
        return (
            f"{self.short_name(path)} ({len(array_of(self.parts[path][0]))} × {self.width(path)})"
        )

    def find(self, name: str) -> str | None:
        """The path that ends in `name`, or of the only series in a container of that name."""
        found = self._ending(name)
        found = found or [path for path in self.parts if f"/{name.strip('/')}/" in f"/{path}"]
        if len(found) > 1:
            raise InputError(
                f"{name!r} could be any of {listing(found)}. Give enough of the path to tell."
            )
        return found[0] if found else None

    def holds(self, name: str) -> bool:
        """Whether `name` is a series, or has the form of a column of one."""
        return any(self.find(each) for each in (name, name.rpartition("/")[0]) if each)

    def load(self, names: Names, role: str) -> Series:
        """A series, columns of it (``"pos/x"``, ``"emg[:, 0:3]"``), or several side by side."""
        return side_by_side([self._load_one(name, role) for name in self.expand(names, role)])

    def expand(self, names: Names, role: str) -> list[str]:
        """The single names in a list or a pattern."""
        if str(names) in self.parts:
            return [str(names)]
        wanted = as_names(names, role)
        if not any(map(is_pattern, wanted)):
            return wanted
        return expanded(wanted, sorted(map(self.short_name, self.parts), key=natural))

    def _ending(self, name: str) -> list[str]:
        return [path for path in self.parts if f"/{path}".endswith(f"/{name.strip('/')}")]

    def _load_one(self, name: str, role: str) -> Series:
        whole, _, column = name.rpartition("/")
        path = self.find(name)
        if path is not None:
            parts = [self._read(part) for part in self.parts[path]]
            return replace(side_by_side(parts), name=self.short_name(path))
        if indexed := re.fullmatch(r"(.+?)([\[(].*[\])])", name):
            return _picked(self._load_one(indexed[1], role), indexed[2])
        if not self.holds(name):
            raise unknown_name(f"series for {role}:", name, map(self.short_name, self.parts))
        series = self._load_one(whole, role)
        if column in series.columns:
            return replace(_picked(series, f"[:, {series.columns.index(column)}]"), name=name)
        if column != "data":  # as an HDF5 viewer shows the path
            raise unknown_name(f"column of {whole}:", column, series.columns)
        return series

    def _read(self, stored: Any) -> Series:
        series = read_series(stored)
        if lost := len(array_of(stored)) - len(series.times):
            self.notes.append(f"{lost} samples of {stored.name} have no time, and were left out.")
        if self.bins is not None and len(series.times) == len(self.bins.starts):
            return self.bins.put(series)
        return self._mend_rate(series)

    def _mend_rate(self, series: Series) -> Series:
        """Some files give the sampling period, such as 0.02, where the rate belongs."""
        period, n_samples = series.rate, len(series.times)
        if period is None or period > 0.25 or not 0.8 < self.duration / (n_samples * period) < 1.25:
            return series
        period = float(f"{period:.7g}")  # a rate is stored in single precision
        self.notes.append(
            f"A rate of {period:g} Hz would make a series last {1 / period**2:.0f} times as long "
            f"as the spikes, so it was read as a period of {period:g} s."
        )
        times = series.times[0] + period * np.arange(n_samples)
        return replace(series, times=times, rate=1 / period)


def _picked(series: Series, index: str) -> Series:
    """The columns that an index such as ``[:, 0:3]`` picks."""
    n_rows, width = series.values.shape
    places = follow(np.broadcast_to(np.arange(width), (n_rows, width)), index)
    if not re.match(r".\s*:\s*[,\])]", index):
        raise InputError(
            f"{series.name}{index} picks rows, which are times. Pick columns, as in "
            f"'{series.name}[:, 0:2]'."
        )
    columns = np.ravel(places[0])
    names = tuple(series.columns[column] for column in columns)
    return replace(series, values=series.values[:, columns], columns=names)


def _walk(container: Any, parent: str) -> Iterator[tuple[str, list[Any]]]:
    from pynwb import ProcessingModule, TimeSeries

    path = f"{parent}/{container.name}"
    if isinstance(container, TimeSeries):
        data = array_of(container)
        if getattr(data, "ndim", 0) in (1, 2) and data.size and data.dtype.kind in "biuf":
            yield path, [container]
        return
    children = sorted(container.children, key=lambda child: child.name)
    inside = [entry for child in children for entry in _walk(child, path)]
    members = [parts[0] for _, parts in inside]
    shapes = {array_of(member).shape for member in members}
    columns = len(members) > 1 and len(shapes) == 1 and shapes.pop()[1:] in ((), (1,))
    if columns and not isinstance(container, ProcessingModule):
        yield path, members
    yield from inside
