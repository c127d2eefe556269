"""Which units and which analog channels a read returns."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from neo_decoders.errors import unknown_name
from neo_decoders.io.acquisition.parts import Spikes, Unit

CHEAP_BYTES = 30_000_000
SAMPLE_BYTES = 4

SORTINGS = {
    "all": ("sorted", "unsorted"),
    "sorted": ("sorted",),
    "pooled": ("sorted", "unsorted"),
    "with-noise": ("sorted", "unsorted", "noise"),
}


def select_units(trains: dict[Unit, Spikes], sorting: str) -> dict[Unit, Spikes]:
    """The trains that `sorting` asks for, each in time order."""
    kept = defaultdict(list)
    for unit, spikes in trains.items():
        if unit.quality in SORTINGS[sorting]:
            kept[_whole_channel(unit) if sorting == "pooled" else unit].append(spikes)
    return {unit: _in_order(parts) for unit, parts in kept.items()}


def _in_order(parts: list[Spikes]) -> Spikes:
    times = np.concatenate([part.times for part in parts])
    shapes = [part.waveforms for part in parts if part.waveforms is not None]
    if len(shapes) < len(parts) or len({each.shape[1:] for each in shapes}) > 1:
        return Spikes(np.sort(times, kind="stable"))
    return Spikes(times, np.concatenate(shapes)).pick(np.argsort(times, kind="stable"))


def _whole_channel(unit: Unit) -> Unit:
    if isinstance(unit.channel, int):
        return Unit.numbered(unit.channel, 0)
    return Unit(unit.channel, 0, unit.channel, "unsorted")


def distinct_names(groups: Iterable[tuple[str, Sequence[str]]]) -> list[list[str]]:
    """Names for the channels of each (group name, channel names), no two alike.

    The first to have a name keeps it. Later ones become ``ainp1@ns6``, ``ainp1@ns6.2`` and so on.
    """
    taken: set[str] = set()
    renamed: list[list[str]] = []
    for group, names in groups:
        renamed.append([])
        for name in names:
            candidate, attempt = name, 0
            while candidate in taken:
                attempt += 1
                candidate = f"{name}@{group}" + (f".{attempt}" if attempt > 1 else "")
            taken.add(candidate)
            renamed[-1].append(candidate)
    return renamed


def select_channels(
    names: list[list[str]], n_samples: Sequence[int], signals: Sequence[str] | None
) -> list[list[int]]:
    """The columns to load from each group of channels.

    Without `signals`, whole groups are taken, smallest first, while they fit in `CHEAP_BYTES`.
    """
    if signals is None:
        costs = np.multiply([len(group) * SAMPLE_BYTES for group in names], n_samples)
        order = np.argsort(costs, kind="stable")
        cheap = set(order[np.cumsum(costs[order]) <= CHEAP_BYTES].tolist())
        return [[*range(len(group))] if place in cheap else [] for place, group in enumerate(names)]
    if not isinstance(signals, Iterable):
        raise ValueError(f"signals={signals!r} is not usable. Give a list of channel names.")
    wanted = [signals] if isinstance(signals, str) else list(signals)
    known = [name for group in names for name in group]
    for name in wanted:
        if name not in known:
            raise unknown_name("analog channel", name, known)
    wanted = list(dict.fromkeys(wanted))
    return [[group.index(name) for name in wanted if name in group] for group in names]
