"""The electrical series of an NWB file, as raw voltage that is read a chunk at a time."""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import numpy as np

from neo_decoders.data.clocks import usual_step
from neo_decoders.io.nwb.catalogue import Catalogue
from neo_decoders.io.nwb.series import decimal
from neo_decoders.io.nwb.tables import array_of
from neo_decoders.io.shares import Share
from neo_decoders.voltage.source import Chunk, RawSignal

_STAMPS_JUDGED = 1000

Opener = Callable[[], AbstractContextManager[Any]]


class Electrical(NamedTuple):
    """An ``ElectricalSeries`` of a file that is open, and a way to open that file again."""

    name: str
    stored: Any
    opener: Opener

    @property
    def span(self) -> tuple[float, float]:
        last = self._time(len(array_of(self.stored)) - 1)
        return self._time(0), last + 1 / sampling_rate(self.stored)

    def within(self, share: Share) -> RawSignal | None:
        """The samples of one Segment, if it has any."""
        stored, rows = self.stored, range(len(array_of(self.stored)))
        first, stop = (bisect_left(rows, time, key=self._time) for time in share)
        if first == stop:
            return None
        ids = np.asarray(stored.electrodes.table.id.data[:])[stored.electrodes.data[:]]
        gains = (
            np.ones(len(ids)) if stored.channel_conversion is None else stored.channel_conversion
        )
        return RawSignal(
            name=self.name,
            channel_names=[str(each) for each in ids],
            units=["V"] * len(ids),
            gains=(np.asarray(gains[:]) * decimal(stored.conversion)).tolist(),
            rate=sampling_rate(stored),
            t_start=self._time(first),
            n_samples=stop - first,
            chunks=_reader(self.opener, stored.object_id, first, stop),
        )

    def _time(self, row: int) -> float:
        if self.stored.timestamps is not None:
            return float(self.stored.timestamps[row])
        return float(self.stored.starting_time) + row / sampling_rate(self.stored)


def electrical_series(catalogue: Catalogue, opener: Opener) -> list[Electrical]:
    """Those that run on without a break, and so not the snippets round each spike."""
    return [
        Electrical(catalogue.short_name(path), stored, opener)
        for path, (stored, *others) in catalogue.parts.items()
        if stored.neurodata_type == "ElectricalSeries" and not others
    ]


def sampling_rate(stored: Any) -> float:
    """A series' rate in hertz, told without reading its data."""
    if stored.timestamps is None:
        return decimal(stored.rate or 0)
    return 1 / usual_step([np.asarray(stored.timestamps[:_STAMPS_JUDGED], dtype=float)])


def _reader(
    opener: Opener, identity: str, first: int, stop: int
) -> Callable[[int], Iterator[Chunk]]:
    def chunks(n_rows: int) -> Iterator[Chunk]:
        with opener() as content:
            stored = next(each for each in content.all_children() if each.object_id == identity)
            data, stamps = array_of(stored), stored.timestamps
            for start in range(first, stop, n_rows):
                rows = slice(start, min(start + n_rows, stop))
                values = np.asarray(data[rows]).reshape(rows.stop - start, -1)
                yield values, None if stamps is None else np.asarray(stamps[rows], dtype=float)

    return chunks
