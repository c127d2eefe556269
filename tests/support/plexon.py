"""Write Plexon .plx and NeuroExplorer .nex files from their published layouts."""

import struct

import numpy as np

CLOCK = 40_000
STROBED, START, STOP, PAUSE, RESUME = range(257, 262)


def spike(tick, channel, unit=0):
    """A data block of a .plx, as (type, tick, channel, unit, samples)."""
    return (1, tick, channel, unit, [0] * 8)


def event(tick, channel, word=0):
    return (4, tick, channel, word, [])


def analog(tick, channel, samples):
    return (5, tick, channel, 0, samples)


def write_plx(path, blocks, *, channels=(b"AI01", b"AI02"), n_counted=0, gain=1):
    """Write data blocks in the order given. Analog channels are at 1 kHz, with 1 mV a step."""
    events = {STROBED: b"Strobed", START: b"Start", STOP: b"Stop", 1: b"Lever\0junk\xff"}
    counts = (CLOCK, 4, len(events), len(channels), 8, 2, 2020, 1, 1, 0, 0, 0, 0, CLOCK)
    header = struct.pack(
        "<4si128x14id4B3H46xi", b"PLEX", 106, *counts, 0, 1, 1, 16, 12, 3000, 2048, 1, n_counted
    )
    parts = [header.ljust(7504, b"\0")]
    parts += [struct.pack("<32s32x5i936x", b"sig", number, 0, 0, 0, 1) for number in range(1, 5)]
    parts += [struct.pack("<32si260x", name, number) for number, name in events.items()]
    parts += [
        struct.pack("<32s5i244x", name, number, 1000, gain, 1, 1)
        for number, name in enumerate(channels)
    ]
    for kind, tick, channel, unit, samples in blocks:
        shape = (int(len(samples) > 0), len(samples))
        parts.append(struct.pack("<HHI4H", kind, tick >> 32, tick % 2**32, channel, unit, *shape))
        parts.append(np.asarray(samples, "<i2").tobytes())
    path.write_bytes(b"".join(parts))
    return path


def _integers(*rows):
    return np.concatenate(rows).astype("<i4").tobytes()


def neuron(name, ticks):
    """A variable of a .nex."""
    return {"kind": 0, "name": name, "count": len(ticks), "data": _integers(ticks)}


def nex_event(name, ticks):
    return neuron(name, ticks) | {"kind": 1}


def interval(name, starts, stops):
    return neuron(name, starts) | {"kind": 2, "data": _integers(starts, stops)}


def waveforms(name, ticks):
    data = _integers(ticks) + bytes(8 * len(ticks))
    return neuron(name, ticks) | {"kind": 3, "data": data, "points": 4}


def continuous(name, fragments):
    """`fragments` maps start ticks to samples, which are at 1 kHz and read as 2 mV a step + 1."""
    firsts = np.cumsum([0, *map(len, fragments.values())])
    samples = np.concatenate([*fragments.values()]).astype("<i2").tobytes()
    data = _integers([*fragments], firsts[:-1]) + samples
    return neuron(name, [*fragments]) | {"kind": 5, "data": data, "points": firsts[-1]}


def marker(name, ticks, **fields):
    data = _integers(ticks)
    for field, values in fields.items():
        data += field.encode().ljust(64, b"\0") + np.array(values, "S6").tobytes()
    return neuron(name, ticks) | {"kind": 6, "data": data, "fields": len(fields)}


def write_nex(path, variables, *, end=CLOCK):
    """Write variables, for a recording from 0 to the tick `end`."""
    headers = [struct.pack("<4si256xd3i260x", b"NEX1", 106, CLOCK, 0, end, len(variables))]
    offset = 544 + 208 * len(variables)
    for each in variables:
        headers.append(
            struct.pack(
                "<ii64sii32xdd3id60x",
                *(each["kind"], 100, each["name"].encode("latin-1"), offset, each["count"]),
                *(1000.0, 2.0, each.get("points", 0), each.get("fields", 0), 6, 1.0),
            )
        )
        offset += len(each["data"])
    path.write_bytes(b"".join(headers + [each["data"] for each in variables]))
    return path
