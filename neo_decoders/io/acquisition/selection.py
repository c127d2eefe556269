"""Which units and which analog channels a read returns, and under what names."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from neo_decoders.exceptions import InputError
from neo_decoders.io.acquisition.parts import Spikes, Unit
from neo_decoders.messages import listing, spell, unknown_name
from neo_decoders.notes import note

SORTINGS = {
    "all": ("sorted", "unsorted"),
    "sorted": ("sorted",),
    "pooled": ("sorted", "unsorted"),
    "with-noise": ("sorted", "unsorted", "noise"),
}

# Chosen by hand: an hour of two 1 kHz inputs fits, and three seconds of a broadband array do not.
DEFAULT_SIGNAL_BYTES = 30_000_000
SAMPLE_BYTES = 4  # float32


def select_units(trains: dict[Unit, Spikes], sorting: str) -> dict[Unit, Spikes]:
    """The trains that `sorting` asks for, each in time order."""
    kept = defaultdict(list)
    for unit, spikes in trains.items():
        if unit.quality in SORTINGS[sorting]:
            kept[_whole_channel(unit) if sorting == "pooled" else unit].append(spikes)
    return {unit: _in_order(parts) for unit, parts in kept.items()}


def _in_order(parts: list[Spikes]) -> Spikes:
    times = np.concatenate([part.times for part in parts])
    waveforms = [part.waveforms for part in parts if part.waveforms is not None]
    if len(waveforms) < len(parts) or len({each.shape[1:] for each in waveforms}) > 1:
        if waveforms:
            message = "Where the waveforms of pooled units differ in shape, they were left out."
            note("left out", "waveforms", message)
        return Spikes(np.sort(times, kind="stable"))
    return Spikes(times, np.concatenate(waveforms)).pick(np.argsort(times, kind="stable"))


def _whole_channel(unit: Unit) -> Unit:
    if isinstance(unit.channel, int):
        return Unit.numbered(unit.channel, 0)
    return Unit(unit.channel, 0, unit.channel, "unsorted")


def note_noise(names: Iterable[str]) -> None:
    """Record the units that were left out because they are marked as noise, if there are any."""
    if units := list(dict.fromkeys(names)):
        note(
            "left out",
            "noise_units",
            f"Units marked as noise were left out: {listing(units)}. "
            f"{spell('sorting', 'with-noise')} keeps them.",
            units,
        )


def select_channels(
    names: list[list[str]], n_samples: Sequence[int], signals: Sequence[str] | None
) -> list[list[int]]:
    """The columns to load from each group of channels.

    Without `signals`, whole groups are taken, smallest first, up to `DEFAULT_SIGNAL_BYTES`.
    """
    if signals is None:
        costs = np.multiply([len(group) * SAMPLE_BYTES for group in names], n_samples)
        order = np.argsort(costs, kind="stable")
        cheap = set(order[np.cumsum(costs[order]) <= DEFAULT_SIGNAL_BYTES].tolist())
        large = [name for place, group in enumerate(names) if place not in cheap for name in group]
        if large:
            note(
                "left out",
                "unloaded_channels",
                f"The analog channels {listing(large)} were not loaded, to save memory. Name "
                f"those that you want with {spell('signals')}.",
                large,
            )
        return [[*range(len(group))] if place in cheap else [] for place, group in enumerate(names)]
    if not isinstance(signals, Iterable):
        raise InputError(
            f"{spell('signals', signals)} is not usable. Give a list of channel names.",
            option="signals",
        )
    wanted = [signals] if isinstance(signals, str) else list(signals)
    known = [name for group in names for name in group]
    for name in wanted:
        if name not in known:
            raise unknown_name("analog channel", name, known, option="signals")
    wanted = list(dict.fromkeys(wanted))
    return [[group.index(name) for name in wanted if name in group] for group in names]


def distinct_names(groups: Iterable[tuple[str, Sequence[str]]]) -> list[list[str]]:
    """Names for the channels of each (group name, channel names), no two alike.

    The first to have a name keeps it. Later ones become ``ainp1@ns6``, ``ainp1@ns6.2`` and so on.
    """
    taken: set[str] = set()
    renamed: list[list[str]] = []
    changed = []
    for group, names in groups:
        renamed.append([])
        for name in names:
            candidate, attempt = name, 0
            while candidate in taken:
                attempt += 1
                candidate = f"{name}@{group}" + (f".{attempt}" if attempt > 1 else "")
            taken.add(candidate)
            renamed[-1].append(candidate)
            if candidate != name:
                changed.append(candidate)
    if changed:
        message = f"Names that occur twice were made distinct: {listing(changed)}."
        note("mended", "repeated_names", message, changed)
    return renamed
