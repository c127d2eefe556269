"""Write Blackrock nev and nsX files from the published layout.

A whole recording takes two calls::

    write_nev(folder / "a.nev", {(1, 0): [0.1, 0.25]}, words=[(0.05, 17)])
    write_nsx(folder / "a.ns2", millivolts, names=["ainp1", "ainp2"], rate=1000)

`write_packets` writes a nev packet by packet, for files that are out of the ordinary.
"""

import struct
from pathlib import Path

import numpy as np

CLOCK = 30_000
PTP_CLOCK = 1_000_000_000
PTP_ORIGIN = 1_700_000_000 * PTP_CLOCK
DATE = (2020, 1, 3, 1, 0, 0, 0, 0)


def to_ticks(seconds, ptp=False):
    """Seconds since the start of the recording as the timestamps of a file."""
    ticks = np.rint(np.asarray(seconds, float) * (PTP_CLOCK if ptp else CLOCK)).astype(np.int64)
    return ticks + PTP_ORIGIN if ptp else ticks


def write_nev(path, spikes, *, words=(), spec="2.3", ptp=False, **header):
    """Write spikes and digital words in time order, and return the path.

    `spikes` maps (channel, unit) to times in seconds; `words` holds (seconds, code) pairs.
    """
    words = np.asarray(words, float).reshape(-1, 2)
    sizes = [len(times) for times in spikes.values()] + [len(words)]
    seconds = np.concatenate([*map(np.asarray, spikes.values()), words[:, 0]])
    ids, units = np.repeat([*spikes, (0, 1)], sizes, axis=0).T
    codes = np.concatenate([np.zeros(len(seconds) - len(words)), words[:, 1]]).astype(np.int64)
    packets = np.column_stack([to_ticks(seconds, ptp), ids, units, codes])
    packets = packets[np.argsort(seconds, kind="stable")]
    return write_packets(path, packets, spec="3.0" if ptp else spec, ptp=ptp, **header)


def write_packets(
    path, packets, *, spec="2.3", ptp=False, application="tests", nanovolts=None, date=DATE
):
    """Write rows of (tick, packet id, unit or reason, *16-bit values) in the order given.

    `nanovolts` maps channels to their step size, which a spec 2.1 nsX takes from its nev.
    """
    major, minor = map(int, spec.split("."))
    fields = [("tick", "<u8" if major >= 3 else "<u4"), ("id", "<u2"), ("unit", "<u2")]
    table = np.zeros(len(packets), [*fields, ("values", "<u2", 48)])
    if len(packets):
        if not isinstance(packets, np.ndarray):
            width = max(map(len, packets))
            packets = np.array([[*row, *[0] * (width - len(row))] for row in packets], np.int64)
        table["tick"], table["id"], table["unit"] = packets[:, :3].T
        table["values"][:, : packets.shape[1] - 3] = packets[:, 3:]
    steps = {int(channel): 250 for channel in np.unique(table["id"]) if 0 < channel < 0x8000}
    extended = [
        struct.pack("<8sHBBHHhhBBH8x", b"NEUEVWAV", channel, 1, 1, step, 0, 0, 0, 0, 2, 48)
        for channel, step in (steps | (nanovolts or {})).items()
    ]
    basic = struct.pack(
        "<8sBBHIIII8H32s256sI",
        b"BREVENTS" if major >= 3 else b"NEURALEV",
        *(major, minor, 1, 336 + 32 * len(extended), table.itemsize),
        *(PTP_CLOCK if ptp else CLOCK, CLOCK, *date, application.encode(), b"", len(extended)),
    )
    with Path(path).open("wb") as file:
        file.write(basic + b"".join(extended))
        table.tofile(file)
    return path


def comment_packet(tick, text, encoding="latin-1"):
    """A row for `write_packets` that holds a comment."""
    raw = text.encode(encoding) + b"\0\0"
    words = np.frombuffer(raw[: len(raw) // 2 * 2], "<u2").tolist()
    return (tick, 0xFFFF, int(encoding != "latin-1"), 0, 0, *words)


def nsx_header(
    names, *, rate=1000, spec="2.3", ptp=False, step=1.0, units="mV", floats=False, date=DATE
):
    """The headers of an nsX whose channels count from 129; `step` is `units` per integer."""
    period, count = round(CLOCK / rate), len(names)
    if spec == "2.1":
        ids = range(129, 129 + count)
        return struct.pack(f"<8s16sII{count}I", b"NEURALSG", b"", period, count, *ids)
    major, minor = map(int, spec.split("."))
    digital = 30_000 if step <= 1 else 1_000
    analog = round(digital * step)
    if not np.isclose(analog, digital * step):
        raise ValueError(f"step={step} cannot be written as a ratio of 16-bit ranges.")
    units = [units] * count if isinstance(units, str) else units
    basic = struct.pack(
        "<8sBBI16s256sII8HI",
        b"NEUCDFLT" if floats else b"BRSMPGRP" if major >= 3 else b"NEURALCD",
        *(major, minor, 314 + 66 * count, b"", b"", period, PTP_CLOCK if ptp else CLOCK),
        *(*date, count),
    )
    return basic + b"".join(
        struct.pack(
            "<2sH16sBB4h16s20x",
            *(b"FC" if floats else b"CC", 129 + index, name.encode(), 1, 1),
            *(-digital, digital, -analog, analog, unit.encode("latin-1")),
        )
        for index, (name, unit) in enumerate(zip(names, units, strict=True))
    )


def block_header(tick, n_samples, spec="2.3"):
    """What precedes each run of samples from spec 2.2 on."""
    return struct.pack("<BQI" if spec == "3.0" else "<BII", 1, int(tick), n_samples)


def write_nsx(path, values, *, names=("ainp1", "ainp2"), rate=1000, spec="2.3", **header):
    """Write analog channels, and return the path.

    `values` is (samples, channels) in `units` (mV), starting at 0 s, or a list of
    (start in seconds, such an array) for a recording with pauses. Values are rounded to
    `step` (1 mV). With ``ptp=True`` every sample gets a timestamp of its own.
    """
    ptp = header.get("ptp", False)
    spec = "3.0" if ptp else spec
    with Path(path).open("wb") as file:
        file.write(nsx_header(names, rate=rate, spec=spec, **header))
        for start, block in values if isinstance(values, list) else [(0, values)]:
            samples = _digitise(block, header.get("step", 1.0), header.get("floats", False))
            if ptp:
                file.write(_stamped(to_ticks(start + np.arange(len(block)) / rate, ptp), samples))
                continue
            if spec != "2.1":
                file.write(block_header(to_ticks(start), len(samples), spec))
            file.write(samples.tobytes())
    return path


def _digitise(values, step, floats):
    steps = np.asarray(values) / step
    if floats:
        return steps.astype("<f4")
    if np.abs(steps).max(initial=0) > 32_767:
        raise ValueError(f"Values up to {np.abs(values).max()} need a step larger than {step}.")
    return np.rint(steps).astype("<i2")


def _stamped(ticks, samples):
    fields = [("flag", "u1"), ("tick", "<u8"), ("count", "<u4")]
    table = np.ones(len(ticks), [*fields, ("samples", "<i2", (samples.shape[1],))])
    table["tick"], table["samples"] = ticks, samples
    return table.tobytes()
