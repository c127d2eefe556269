"""The last resort: any other format that Neo reads, chosen by its suffix."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import neo
import numpy as np

from neo_decoders.errors import check_choice, listing, warn
from neo_decoders.io.acquisition.assembly import integer_codes
from neo_decoders.io.acquisition.binary import first_bytes, open_binary, wrong_format
from neo_decoders.io.acquisition.selection import SORTINGS, distinct_names, select_channels
from neo_decoders.io.plexon import pl2_refusal
from neo_decoders.io.reader import Reader
from neo_decoders.io.text.cells import is_text

_NEVER = {
    "PickleIO",  # runs whatever code the file holds
    "ExampleIO",  # makes data up
    *("RawBinarySignalIO", "AsciiSignalIO", "AsciiSpikeTrainIO"),  # guess the layout and the rate
    *("BlackrockIO", "PlexonIO", "Plexon2IO", "NeuroExplorerIO", "NWBIO", "NixIO"),  # ours do
}
_PICKLES = ("pkl", "pickle")
_OURS = {
    **dict.fromkeys(["nev", *(f"ns{group}" for group in range(1, 10))], "Blackrock or Ripple"),
    **dict.fromkeys(["nex", "nex5"], "NeuroExplorer"),
    "plx": "Plexon",
}


def recognises(path: Path) -> bool:
    """Whether Neo has a reader for this suffix or folder, or there is advice to give about it."""
    return _suffix(path) in (*_PICKLES, *_OURS, "pl2") or bool(_candidates(path))


def _suffix(path: Path) -> str:
    return path.suffix[1:].lower()


def _candidates(path: Path) -> list[Any]:
    """Neo's readers for a file's suffix; for a folder, those that read folders like it."""
    if not path.is_dir():
        found = neo.io.io_by_extension.get(_suffix(path), []) if path.suffix else []
    else:
        try:
            found = [io for io in neo.io.list_candidate_ios(path) if io.mode == "dir"]
        except (ValueError, OSError):
            found = []
    return [io for io in dict.fromkeys(found) if io.__name__ not in _NEVER]


def read(path: Path, *, signals: Sequence[str] | None = None, sorting: str = "all") -> neo.Block:
    """Read a file or folder with the first of Neo's readers that finds anything in it.

    Parameters
    ----------
    signals
        The analog channels to load. By default, those that fit in 30 MB.
    sorting
        ``"all"`` leaves out clusters that Phy labels noise, and ``"with-noise"`` keeps them.
    """
    path = Path(path)
    check_choice("sorting", sorting, SORTINGS)
    if sorting not in ("all", "with-noise"):
        raise ValueError(
            f"sorting={sorting!r} needs a Blackrock, Plexon or NeuroExplorer file, and {path.name} "
            "is none. Use sorting='all'."
        )
    if not path.is_dir():
        _refuse_known_cases(path)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        segments, block = _open(path)
        _load(path, block, segments, signals, sorting)
    remarks = dict.fromkeys(str(each.message) for each in caught if each.category is UserWarning)
    if remarks:
        warn(f"Neo remarked on {path.name}: {' '.join(list(remarks)[:5])}")
    return block


def _refuse_known_cases(path: Path) -> None:
    with open_binary(path):
        suffix = _suffix(path)
    if suffix in _PICKLES:
        raise ValueError(
            f"{path.name} is a pickle, and opening one runs any code in it, so it is never read. "
            "If you trust it, load it yourself and pass the Block, or save that as NIX."
        )
    if suffix == "pl2":
        raise pl2_refusal(path)
    if suffix == "nev" and b"Neuralynx" in first_bytes(path, 64):
        raise ValueError(
            f"{path.name} is a Neuralynx event file, not a Blackrock nev, and holds no spikes. "
            "Give the folder of the Neuralynx recording."
        )
    if suffix in _OURS:
        raise wrong_format(path, _OURS[suffix])


def _open(path: Path) -> tuple[list[neo.Segment], neo.Block]:
    """The file's segments, lazy if they can be, and an empty Block that describes it."""
    failures, cause = [], None
    for io in _candidates(path):
        try:
            reader = io(str(path.parent if io.mode == "dir" and path.is_file() else path))
            blocks = reader.read(lazy=io.support_lazy)
        except Exception as error:  # Neo's readers raise every kind
            failures.append(_failure(io.__name__, error))
            cause = cause or error
            continue
        segments = [segment for block in blocks for segment in block.segments]
        if any(any(segment.size.values()) for segment in segments):
            block = neo.Block(path.name, file_origin=str(path), rec_datetime=blocks[0].rec_datetime)
            block.annotations.update(blocks[0].annotations, neo_io=io.__name__)
            return segments, block
        failures.append(f"{io.__name__} found nothing in it.")
    raise _unreadable(path, failures or ["It has no reader for this kind of file."]) from cause


def _failure(who: str, error: Exception) -> str:
    return f"{who} raised {type(error).__name__}: {' '.join(str(error).split())[:300].rstrip('.')}."


def _unreadable(path: Path, failures: list[str]) -> ValueError:
    if len(failures) > 2:
        failures = [f"None of these fits it: {listing(each.split()[0] for each in failures)}."]
    is_table = path.is_file() and is_text(first_bytes(path, 4096))
    return ValueError(
        f"Neo cannot read {path.name or path}. {' '.join(failures)} "
        + "If it is a table, give format='text'. " * is_table
        + "If it is sound, read it with Neo and the options that it needs, and pass the Block."
    )


def _load(
    path: Path,
    block: neo.Block,
    segments: list[neo.Segment],
    signals: Sequence[str] | None,
    sorting: str,
) -> None:
    """Fill `block` with the segments' trains, events and chosen channels."""
    groups: dict[tuple[Any, ...], list[Any]] = {}
    for segment in segments:
        for key, signal in _signals(segment).items():
            groups.setdefault(key, []).append(signal)
    names = distinct_names((group, channels) for _, group, channels in groups)
    n_samples = [sum(signal.shape[0] for signal in group) for group in groups.values()]
    columns = select_channels(names, n_samples, signals)
    wanted = dict(zip(groups, zip(columns, names, strict=True), strict=True))
    block.annotate(
        channels=[name for group in names for name in group],
        channel_rates=[_rate(group[0]) for key, group in groups.items() for _ in key[2]],
    )
    try:
        block.segments = [_load_segment(segment, wanted, sorting) for segment in segments]
    except Exception as error:
        raise _unreadable(path, [_failure(block.annotations["neo_io"], error)]) from error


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


def _load_segment(lazy: neo.Segment, wanted: dict[Any, Any], sorting: str) -> neo.Segment:
    segment = neo.Segment(lazy.name, rec_datetime=lazy.rec_datetime)
    segment.annotations.update(lazy.annotations)
    segment.spiketrains = [
        _loaded(train)
        for train in lazy.spiketrains
        if sorting == "with-noise" or not _is_noise(train)
    ]
    segment.add(*map(_loaded, lazy.epochs))
    for event in map(_loaded, lazy.events):
        codes = integer_codes(event.labels)
        if codes is not None and len(codes) == len(event):
            event.array_annotate(codes=codes)
        segment.add(event)
    for key, signal in _signals(lazy).items():
        columns, names = wanted[key]
        if columns:
            is_lazy = hasattr(signal, "load")
            part = signal.load(channel_indexes=columns) if is_lazy else signal[:, columns]
            part.array_annotate(channel_names=np.array(names)[columns])
            segment.add(part)
    return segment


def _is_noise(train: Any) -> bool:
    return any(str(train.annotations.get(key)) == "noise" for key in ("group", "quality"))


def _loaded(part: Any) -> Any:
    return part.load() if hasattr(part, "load") else part


READER = Reader("neo", recognises, read)
