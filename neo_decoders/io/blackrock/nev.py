"""A nev file: its headers, its packets, and the runs of its clock between resets.

Specs 2.0 to 3.0 share one layout: a 336-byte header, extended headers of 32 bytes, and packets of
one size. A packet has a timestamp, an id, a tag and a body. Spec 3.0 widens the timestamp to 64
bits. The layout of 2.0 is as in the MATLAB library of Bionic Technologies (E. Maynard, 2000).
"""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from neo_decoders.exceptions import InputError
from neo_decoders.io.acquisition.binary import (
    BinaryFile,
    check_signature,
    date_or_none,
    layout,
    open_binary,
    text,
)
from neo_decoders.io.blackrock.clock import COUNTER_SPAN, MOST_RESETS, find_resets, unwrap
from neo_decoders.messages import listing
from neo_decoders.notes import note, warn

NEV_SIGNATURES = (b"NEURALEV", b"BREVENTS")

# Packet ids. Those of spikes are their electrodes' numbers, from 1.
DIGITAL = 0
COMMENT = 0xFFFF
RECORDING = 0xFFF9  # from spec 3.0: recording was started, stopped, paused or resumed
FIRST_SYSTEM_ID = 0x8000  # from here on: video, tracking, logs and changes of configuration
RIPPLE_STIMULATION = 5121  # from here on, a Ripple's stimulation waveforms
RIPPLE_ANALOG = 10241  # and from here on its analog inputs, which have no spikes

# The fields that we use, as (offset, type). Neo's `blackrockrawio` lists them all.
_HEADER = layout(
    336,
    signature=(0, "S8"),
    major=(8, "u1"),
    minor=(9, "u1"),
    flags=(10, "<u2"),
    header_bytes=(12, "<u4"),
    packet_bytes=(16, "<u4"),
    resolution=(20, "<u4"),
    waveform_rate=(24, "<u4"),
    date=(28, ("<u2", 8)),
    application=(44, "S32"),
    n_extended=(332, "<u4"),
)
# The fields overlap, since `kind` decides what follows: NEUEVWAV a scale, NEUEVLBL a label.
_EXTENDED = layout(
    32,
    kind=(0, "S8"),
    channel=(8, "<u2"),
    nanovolts=(12, "<u2"),
    sample_bytes=(21, "u1"),
    n_samples=(22, "<u2"),
    label=(10, "S16"),
)


@dataclass
class Nev:
    """A nev in memory.

    Attributes
    ----------
    ticks, ids, tags
        For each packet in file order: its timestamp; its channel, or what else it is; and its
        unit, or the reason it was stored.
    bodies
        The bytes after the tag, for the packets at `body_rows`: digital inputs and comments, and
        spikes if waveforms were asked for.
    runs
        The rows between one reset of the clock and the next.
    header, extended
        The basic header's fields, and the table of extended headers.
    """

    path: Path
    spec: tuple[int, int]
    resolution: int
    date: datetime | None
    is_ripple: bool
    header: dict[str, Any]
    extended: np.ndarray
    ticks: np.ndarray
    ids: np.ndarray
    tags: np.ndarray
    body_rows: np.ndarray
    bodies: np.ndarray
    runs: list[slice]

    @cached_property
    def nanovolts(self) -> dict[int, int]:
        """The nanovolts of one step of each channel's stored values."""
        return self.by_channel(b"NEUEVWAV", "nanovolts")

    def by_channel(self, kind: bytes, field: str) -> dict[int, Any]:
        """A field of the extended headers of one kind."""
        entries = self.extended[self.extended["kind"] == kind]
        return dict(zip(entries["channel"].tolist(), entries[field].tolist(), strict=True))

    @property
    def last_channel(self) -> int:
        """The highest id that is a spike's."""
        return 10_000 if self.spec >= (3, 0) and not self.is_ripple else RIPPLE_STIMULATION - 1

    def is_spike(self, rows: slice) -> np.ndarray:
        return (self.ids[rows] != DIGITAL) & (self.ids[rows] <= self.last_channel)

    def is_timed(self, rows: slice) -> np.ndarray:
        """Which packets are stamped as they arrive. A comment bears the time it was begun."""
        return self.ids[rows] <= self.last_channel

    def spans(self) -> np.ndarray:
        """The first and last tick of each run, as (runs, 2)."""
        timed = (self.ticks[run][self.is_timed(run)] for run in self.runs)
        spans = [(ticks.min(), ticks.max()) for ticks in timed if len(ticks)]
        return np.array(spans, dtype=np.int64).reshape(-1, 2)


def read_nev(path: Path, waveforms: bool = False) -> Nev:
    """Read a nev in one pass."""
    with open_binary(path) as file:
        check_signature(file, NEV_SIGNATURES, "Blackrock nev")
        header = file.record(_HEADER, 0)
        _check_version(file, header)
        _check_sizes(file, header)
        nev = Nev(
            path=path,
            spec=(header["major"], header["minor"]),
            resolution=header["resolution"],
            date=header_date(header["date"]),
            is_ripple=text(header["application"]).lower().startswith(("trellis", "ripple")),
            header=header,
            extended=file.array(_EXTENDED, _HEADER.itemsize, header["n_extended"]),
            **read_packets(file, header, waveforms),
            runs=[],
        )
        nev.runs = _clock_runs(file, nev)
    _note_unread_packets(nev)
    return nev


# Headers


def header_date(fields: np.ndarray) -> datetime | None:
    """The date in a nev or nsX header."""
    year, month, _weekday, day, hour, minute, second, millisecond = map(int, fields)
    return date_or_none(year, month, day, hour, minute, second, 1000 * millisecond)


def _check_version(file: BinaryFile, header: dict[str, Any]) -> None:
    """Version 1 is read only if its sizes add up as those of 2.0 do, and never silently."""
    name, version = file.path.name, f"{header['major']}.{header['minor']}"
    if header["major"] == 3 or (header["major"], header["signature"]) == (2, b"NEURALEV"):
        return
    headers_fit = header["header_bytes"] == _HEADER.itemsize + 32 * header["n_extended"]
    if header["major"] == 1 and headers_fit:
        warn(
            "guessed",
            "file_version",
            f"{name} is NEV {version}, for which we know of no public description. Its header "
            "fits the layout of 2.0, so it was read as that: check the spike counts.",
            [name],
        )
        return
    raise InputError(
        f"{name} says it is NEV {version}; versions 2.0 to 3.0 can be read. Save it as one of "
        "those (NEV2lkit converts version 1), or copy it again if it is damaged."
    )


def _check_sizes(file: BinaryFile, header: dict[str, Any]) -> None:
    least = _HEADER.itemsize + _EXTENDED.itemsize * header["n_extended"]
    if header["header_bytes"] < least:
        raise file.damaged(f"its headers need {least:,} bytes, not {header['header_bytes']:,}")
    file.check_span(0, header["header_bytes"], "the headers")
    if not tick_bytes(header) + 4 <= header["packet_bytes"] <= 4096:  # far above any real size
        raise file.damaged(f"its packets cannot be {header['packet_bytes']:,} bytes long")
    if not header["resolution"]:
        raise file.damaged("its clock has 0 ticks a second")


def tick_bytes(header: dict[str, Any]) -> int:
    return 8 if header["major"] >= 3 else 4


# Packets


def read_packets(file: BinaryFile, header: dict[str, Any], waveforms: bool) -> dict[str, Any]:
    """The fields of `Nev` that hold its packets."""
    size, width = header["packet_bytes"], tick_bytes(header)
    packet = layout(
        size,
        tick=(0, "<i8" if width == 8 else "<u4"),
        id=(width, "<u2"),
        tag=(width + 2, "u1"),
        body=(width + 4, ("u1", (size - width - 4,))),
    )
    count, spare = divmod(file.size - header["header_bytes"], size)
    if spare:
        file.warn_cut_short(f"{count:,} whole packets")
    chunks = file.chunks(packet, header["header_bytes"], count)
    parts = [_packet_columns(chunk, waveforms) for chunk in chunks]
    columns = zip(*parts or [_packet_columns(np.empty(0, packet), waveforms)], strict=True)
    ticks, ids, tags, bodies = map(np.concatenate, columns)
    if (ticks < 0).any():
        raise file.damaged("a packet's timestamp lies centuries ahead")
    return {
        "ticks": unwrap(ticks, header["resolution"], file.path.name) if width == 4 else ticks,
        "ids": ids,
        "tags": tags,
        "body_rows": np.flatnonzero(_has_body(ids) | waveforms),
        "bodies": bodies,
    }


def _packet_columns(packets: np.ndarray, waveforms: bool) -> tuple[np.ndarray, ...]:
    """Leave out packets that only continue the one before, blank padding and unwanted bodies."""
    ticks, ids, tags = packets["tick"].astype(np.int64), packets["id"].copy(), packets["tag"].copy()
    # A timestamp with all bits set marks a continuation.
    continues = ticks == (COUNTER_SPAN - 1 if packets["tick"].itemsize == 4 else -1)
    is_blank = (ticks == 0) & (ids == DIGITAL) & (tags == 0)
    kept = ~(continues | is_blank)
    return ticks[kept], ids[kept], tags[kept], packets["body"][kept & (_has_body(ids) | waveforms)]


def _has_body(ids: np.ndarray) -> np.ndarray:
    return (ids == DIGITAL) | (ids == COMMENT)


def _clock_runs(file: BinaryFile, nev: Nev) -> list[slice]:
    timed = np.flatnonzero(nev.is_timed(slice(None)))
    resets, n_lone = find_resets(nev.ticks[timed], nev.resolution)
    if len(resets) and _is_stored_by_unit(nev.ids[timed], nev.tags[timed], resets):
        warn(
            "guessed",
            "spikes_by_unit",
            f"{file.path.name} lists its spikes unit by unit, not in time order; they were all "
            "taken to be on one clock.",
            [file.path.name],
        )
        return [slice(0, len(nev.ticks))]
    if len(resets) > MOST_RESETS:
        raise file.damaged(f"its clock runs backwards {len(resets):,} times")
    if n_lone:
        warn(
            "questioned",
            "stray_timestamps",
            f"{file.path.name} has {n_lone:,} packets stamped far from their neighbours; they "
            "were kept at the times they give.",
            [file.path.name],
        )
    edges = [0, *timed[resets].tolist(), len(nev.ticks)]
    return [slice(*pair) for pair in pairwise(edges)]


def _is_stored_by_unit(ids: np.ndarray, tags: np.ndarray, resets: np.ndarray) -> bool:
    """Whether no unit has spikes on both sides of a fall, as in the files of some sorters."""
    units = [np.unique(run) for run in np.split(ids.astype(np.uint32) << 8 | tags, resets)]
    return len(np.unique(np.concatenate(units))) == sum(map(len, units))


def _note_unread_packets(nev: Nev) -> None:
    name, ids = nev.path.name, nev.ids[nev.ids > nev.last_channel]
    ids = ids[(ids != COMMENT) & (ids != RECORDING)]
    is_known = ids >= FIRST_SYSTEM_ID
    if nev.is_ripple:
        is_known |= ids < RIPPLE_ANALOG
    if is_known.any():
        note(
            "left out",
            "unread_packets",
            f"{is_known.sum():,} packets of {name} hold stimulation, video, tracking or logs, "
            "and were not read.",
            [name],
        )
    if len(unknown := ids[~is_known]):
        warn(
            "left out",
            "unknown_packets",
            f"{name} has {len(unknown):,} packets whose ids are no electrode's "
            f"({listing(np.unique(unknown), 4)}); they were left out.",
            [name],
        )
