"""Any other format that Neo reads, chosen by its suffix. It is tried after all our own readers.

Neo returns lazy Blocks where it can, and only the wanted trains and channels are loaded from them.
"""

import inspect
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import neo
import numpy as np

from neo_decoders.exceptions import InputError
from neo_decoders.io.acquisition.binary import first_bytes, open_binary, wrong_format
from neo_decoders.io.acquisition.parts import integer_codes
from neo_decoders.io.acquisition.selection import (
    SORTINGS,
    distinct_names,
    note_noise,
    select_channels,
)
from neo_decoders.io.options import only
from neo_decoders.io.plexon import pl2_refusal
from neo_decoders.io.reader import Reader
from neo_decoders.io.text.sniffing import is_text
from neo_decoders.messages import check_choice, listing, spell
from neo_decoders.notes import warn

_NEVER = {
    "PickleIO",  # runs whatever code the file holds
    "ExampleIO",  # makes data up
    *("RawBinarySignalIO", "AsciiSignalIO", "AsciiSpikeTrainIO"),  # guess the layout and the rate
    *("BlackrockIO", "PlexonIO", "Plexon2IO", "NeuroExplorerIO", "NWBIO", "NixIO"),  # ours do
}
# Without a tolerance Neo refuses a Neuralynx file that has pauses. This one was chosen by hand: a
# shorter gap is closed up, which moves the later samples by as much.
_PAUSES = {"gap_tolerance_ms": 1.0}
# Such files beside a recording are exports or results, and no part of it.
_OF_OTHER_PROGRAMS = ("csv", "tsv", "json", "npz", "mat", "nix", "nwb", "html", "png", "pdf", "svg")
_PICKLES = ("pkl", "pickle")
_OURS = {
    **dict.fromkeys(["nev", *(f"ns{group}" for group in range(1, 10))], "Blackrock or Ripple"),
    **dict.fromkeys(["nex", "nex5"], "NeuroExplorer"),
    "plx": "Plexon",
}

ChannelChoice = dict[Any, tuple[list[int], list[str]]]
"""For each signal of a Segment, the columns to load and the names of all its columns."""


class Choice(NamedTuple):
    """What to load: `noise` is for trains so labelled, and `raw` for the lazy signals."""

    channels: ChannelChoice
    noise: bool
    waveforms: bool
    raw: bool


def recognises(path: Path) -> bool:
    """Whether Neo has a reader for this suffix or folder, or there is advice to give about it."""
    return _suffix(path) in (*_PICKLES, *_OURS, "pl2") or bool(_candidates(path))


def read(
    path: Path,
    *,
    signals: Sequence[str] | None = None,
    sorting: str = "all",
    waveforms: bool = False,
    raw: bool = False,
) -> neo.Block:
    """Read a file or folder with the first of Neo's readers that finds anything in it.

    Parameters
    ----------
    signals
        The analog channels to load. By default, those that fit in 30 MB.
    sorting
        ``"all"`` leaves out clusters that are labelled noise, and ``"with-noise"`` keeps them.
    waveforms
        Whether each train gets its spikes' waveforms, where the file has any.
    raw
        Whether each Segment gets the annotation ``raw_signals``: all channels, left on disk.
    """
    path = Path(path)
    check_choice("sorting", sorting, SORTINGS)
    if sorting not in ("all", "with-noise"):
        raise InputError(
            f"{spell('sorting', sorting)} needs a Blackrock, Plexon, NeuroExplorer or Kilosort "
            f"recording, and {path.name} is none. Use {spell('sorting', 'all')}.",
            option="sorting",
        )
    if not path.is_dir():
        _refuse_known_cases(path)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        io, blocks = _open(path)
        block = _describe(path, io, blocks[0])
        wanted = choose_channels(block, blocks, signals)
        try:
            load_into(block, blocks, Choice(wanted, sorting == "with-noise", waveforms, raw))
        except MemoryError:
            raise
        except Exception as error:  # Neo's readers raise every kind
            raise _unreadable(path, [_failure(io.__name__, error)]) from error
    remarks = dict.fromkeys(str(each.message) for each in caught if each.category is UserWarning)
    if remarks:
        warn("questioned", "neo_warnings", f"Neo remarked on {path.name}: {listing(remarks, 5)}")
    if sorting != "with-noise":
        trains = (train for each in blocks for part in each.segments for train in part.spiketrains)
        note_noise(train.name for train in trains if _is_noise(train))
    return block


def files_of(path: Path) -> list[Path]:
    """The files of a folder, or of a format that is read by folder; else those of the same name."""
    if path.is_dir() or any(io.mode == "dir" for io in _candidates(path)):
        found = (path if path.is_dir() else path.parent).rglob("*")
    else:
        found = (file for file in path.parent.glob("*") if file.stem == path.stem)
    return [file for file in found if file.is_file() and _suffix(file) not in _OF_OTHER_PROGRAMS]


READER = Reader("neo", recognises, read, files_of)


# Finding Neo's reader


def _suffix(path: Path) -> str:
    return path.suffix[1:].lower()


def _candidates(path: Path) -> list[Any]:
    """Neo's readers for a file's suffix; for a folder, those that read folders like it."""
    if not path.is_dir():
        found = neo.io.io_by_extension.get(_suffix(path), []) if path.suffix else []
    elif all(_suffix(file) in _OF_OTHER_PROGRAMS for file in path.glob("*")):
        found = []
    else:
        try:
            found = [io for io in neo.io.list_candidate_ios(path) if io.mode == "dir"]
        except (ValueError, OSError):
            found = []
    return [io for io in dict.fromkeys(found) if io.__name__ not in _NEVER]


def _refuse_known_cases(path: Path) -> None:
    with open_binary(path):  # which refuses a missing or empty file
        suffix = _suffix(path)
    if suffix in _PICKLES:
        raise InputError(
            f"{path.name} is a pickle, and opening one runs any code in it, so it is never read. "
            "If you trust it, load it yourself and pass the Block, or save that as NIX."
        )
    if suffix == "pl2":
        raise pl2_refusal(path)
    if suffix == "nev" and b"Neuralynx" in first_bytes(path, 64):
        raise InputError(
            f"{path.name} is a Neuralynx event file, not a Blackrock nev, and holds no spikes. "
            "Give the folder of the Neuralynx recording."
        )
    if suffix in _OURS:
        raise wrong_format(path, _OURS[suffix])


def _open(path: Path) -> tuple[Any, list[neo.Block]]:
    """The reader that fits, and the file's Blocks, lazy if they can be."""
    failures, cause = [], None
    for io in _candidates(path):
        try:
            place = path.parent if io.mode == "dir" and path.is_file() else path
            reader = io(str(place), **only(_PAUSES, *inspect.signature(io).parameters))
            blocks = reader.read(lazy=io.support_lazy)
        except Exception as error:  # Neo's readers raise every kind
            failures.append(_failure(io.__name__, error))
            cause = cause or error
            continue
        if any(any(segment.size.values()) for block in blocks for segment in block.segments):
            return io, blocks
        failures.append(f"{io.__name__} found nothing in it.")
    raise _unreadable(path, failures or ["It has no reader for this kind of file."]) from cause


def _failure(who: str, error: Exception) -> str:
    return f"{who} raised {type(error).__name__}: {' '.join(str(error).split())[:300].rstrip('.')}."


def _unreadable(path: Path, failures: list[str]) -> InputError:
    if len(failures) > 2:
        failures = [f"None of these fits it: {listing(each.split()[0] for each in failures)}."]
    if path.is_file() and is_text(first_bytes(path, 4096)):
        failures = [*failures, f"If it is a table, give {spell('format', 'text')}."]
    return InputError(
        f"Neo cannot read {path.name or path}. {' '.join(failures)} If it is sound, read it with "
        "Neo and the options that it needs, and pass the Block.",
        option="format",
    )


# Loading from lazy Blocks


def _describe(path: Path, io: Any, first: neo.Block) -> neo.Block:
    """An empty Block with what Neo says of the recording."""
    block = neo.Block(path.name, first.description, str(path), rec_datetime=first.rec_datetime)
    block.annotations.update(first.annotations, neo_io=io.__name__)
    return block


def choose_channels(
    block: neo.Block, lazy: list[neo.Block], names: Sequence[str] | None
) -> ChannelChoice:
    """The channels to load. The annotations of `block` get a list of all, loaded or not."""
    groups: dict[tuple[Any, ...], list[Any]] = {}
    for segment in (segment for each in lazy for segment in each.segments):
        for key, signal in _signals(segment).items():
            groups.setdefault(key, []).append(signal)
    known = distinct_names((group, channels) for _, group, channels in groups)
    n_samples = [sum(signal.shape[0] for signal in group) for group in groups.values()]
    block.annotate(
        channels=[name for group in known for name in group],
        channel_rates=[_rate(group[0]) for key, group in groups.items() for _ in key[2]],
    )
    columns = select_channels(known, n_samples, names)
    return dict(zip(groups, zip(columns, known, strict=True), strict=True))


def load_into(block: neo.Block, lazy: list[neo.Block], choice: Choice) -> None:
    """Give `block` the Segments and Groups of all the lazy ones."""
    loaded: dict[int, Any] = {}
    for source in (segment for each in lazy for segment in each.segments):
        segment = neo.Segment(source.name, source.description, rec_datetime=source.rec_datetime)
        segment.annotations.update(source.annotations)
        parts = {id(proxy): part for proxy, part in _parts(source, choice)}
        segment.spiketrains = [each for each in parts.values() if isinstance(each, neo.SpikeTrain)]
        segment.add(*(each for each in parts.values() if not isinstance(each, neo.SpikeTrain)))
        if choice.raw:
            segment.annotations["raw_signals"] = list(_signals(source).values())
        block.segments.append(segment)
        loaded |= parts
    for source in (group for each in lazy for group in each.groups):
        if members := [loaded[id(each)] for each in source.data_children if id(each) in loaded]:
            group = neo.Group(members, source.name, source.description)
            group.annotations.update(source.annotations)
            block.groups.append(group)


def _signals(segment: neo.Segment) -> dict[tuple[int, str, tuple[str, ...]], Any]:
    """A segment's signals, by what identifies them in all segments: place, name and channels."""
    found = {}
    for place, signal in enumerate([*segment.analogsignals, *segment.irregularlysampledsignals]):
        name, width = str(signal.name or f"signal{place}"), signal.shape[1]
        numbered = [name] if width == 1 else [f"{name}.{column}" for column in range(width)]
        channels = signal.array_annotations.get("channel_names", numbered)
        found[place, name, tuple(map(str, channels))] = signal
    return found


def _rate(signal: Any) -> float:
    if hasattr(signal, "sampling_rate"):
        return float(signal.sampling_rate.rescale("Hz"))
    duration = float(signal.duration.rescale("s")) if len(signal) > 1 else 0.0
    return (len(signal) - 1) / duration if duration else float("nan")


def _parts(segment: neo.Segment, choice: Choice) -> Iterator[tuple[Any, Any]]:
    """Each wanted object of a Segment, and what it becomes when it is loaded."""
    for train in segment.spiketrains:
        if choice.noise or not _is_noise(train):
            has_waveforms = choice.waveforms and train.sampling_rate is not None
            yield train, _loaded(train, load_waveforms=has_waveforms)
    for epoch in segment.epochs:
        yield epoch, _loaded(epoch)
    for event in segment.events:
        yield event, _with_codes(_loaded(event))
    for key, signal in _signals(segment).items():
        columns, names = choice.channels[key]
        if columns:
            is_lazy = hasattr(signal, "load")
            part = signal.load(channel_indexes=columns) if is_lazy else signal[:, columns]
            part.array_annotate(channel_names=np.array(names)[columns])
            yield signal, part


def _with_codes(event: neo.Event) -> neo.Event:
    codes = integer_codes(event.labels)
    if codes is not None and len(codes) == len(event):
        event.array_annotate(codes=codes)
    return event


def _is_noise(train: Any) -> bool:
    return any(str(train.annotations.get(key)) == "noise" for key in ("group", "quality"))


def _loaded(part: Any, **options: Any) -> Any:
    return part.load(**options) if hasattr(part, "load") else part
