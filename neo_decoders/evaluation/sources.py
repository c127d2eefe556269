"""The recordings of an evaluation, and which of them are fitted, adapted to and scored.

A recording is data in memory, or a file that each worker reads for itself.
"""

import copy
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import neo

from neo_decoders import notes
from neo_decoders.core.decoder import Decoder
from neo_decoders.data.binned import Binned
from neo_decoders.data.binning import as_binned, bin_block
from neo_decoders.data.units import Time, format_time, seconds
from neo_decoders.evaluation.scoring import check_has_behaviour
from neo_decoders.exceptions import InputError
from neo_decoders.loading.files import anchored
from neo_decoders.loading.reading import read
from neo_decoders.messages import check_choice, listing, spell

Options = Mapping[str, Any]
ReadOptions = Options | Sequence[Options] | None

_LABEL_SUFFIXES = {"none": "", "spikes": ", adapted", "behaviour": ", recalibrated"}


@dataclass(frozen=True)
class File:
    """A recording that is not read yet. Its paths are absolute: a worker has its own folder."""

    name: str
    path: Path
    bin_size: Time | None
    options: dict[str, Any]


Source = Binned | File


def as_sources(
    data: Any, test: Any, bin_size: Time | None, read_options: ReadOptions
) -> tuple[dict[str, Source], dict[str, Source]]:
    """The recordings of `data` and of `test`, by name. A lone one in memory is named ``""``."""
    given = _named(data, 1)
    held_out = {} if test is None else _named(test, len(given) + 1)
    n_paths = sum(map(_is_path, [*given.values(), *held_out.values()]))
    options = iter(_options_of_each(read_options, n_paths))
    found: tuple[dict[str, Source], dict[str, Source]] = {}, {}
    for sources, recordings in zip(found, (given, held_out), strict=True):
        for name, each in recordings.items():
            if _is_path(each):
                path = Path(each).expanduser().absolute()
                sources[name] = File(name, path, bin_size, anchored(next(options)))
                continue
            sources[name] = binned = as_binned(each, bin_size)
            check_has_behaviour(binned)
            if test is not None:
                bin_size = binned.bin_size
    _check_second_files([each for part in found for each in part.values()])
    return found


def load(source: Source, bin_size: Time | None = None) -> Binned:
    """The bins of a source. `bin_size` serves a file that was given none."""
    if isinstance(source, Binned):
        return source
    block = read(source.path, **source.options)
    data = bin_block(block, bin_size if source.bin_size is None else source.bin_size)
    check_has_behaviour(data)
    return data


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _named(data: Any, first_number: int) -> dict[str, Any]:
    """A list of Segments or SpikeTrains is one recording, and any other list is several."""
    if isinstance(data, Mapping) and data:
        return {str(name): each for name, each in data.items()}
    items = data if isinstance(data, list | tuple) else [data]
    are_sessions = all(_is_path(each) or isinstance(each, Binned | neo.Block) for each in items)
    if not (_is_path(data) or (items is data and items and are_sessions)):
        return {"": data}
    uses = Counter(str(each) for each in items if _is_path(each))
    if repeated := [path for path, count in uses.items() if count > 1]:
        message = f"Each file is used once, although these are listed again: {listing(repeated)}."
        notes.warn("left out", "repeated_recording", message, repeated)
    return {
        str(each) if _is_path(each) else f"session {number}": each
        for number, each in enumerate(items, start=first_number)
    }


def _options_of_each(read_options: ReadOptions, n_paths: int) -> list[dict[str, Any]]:
    if read_options is not None and not isinstance(read_options, Mapping):
        _check_one_each("read_options", read_options, n_paths)
        return [dict(each) for each in read_options]
    found = [dict(read_options or {}) for _ in range(n_paths)]
    for name, value in (read_options or {}).items():
        if name.endswith("_file") and isinstance(value, list | tuple):
            _check_one_each(name, value, n_paths)
            for options, own in zip(found, value, strict=True):
                options[name] = own
    return found


def _check_one_each(name: str, values: Sequence[Any], n_paths: int) -> None:
    if len(values) != n_paths:
        raise InputError(
            f"{name} lists {len(values)}, and there are {n_paths} different files to read. Give "
            "one for each: those of the data first, then those of the test.",
            option=name,
        )


def _check_second_files(sources: list[Source]) -> None:
    files = [source for source in sources if isinstance(source, File)]
    if shared := _shared_file(files, "behaviour_file"):
        raise InputError(
            f"{shared} is the behaviour_file of more than one recording, so the spikes of one "
            "would be scored against the behaviour of another. Give "
            f"{spell('behaviour_file')} one file for each recording, in their order.",
            option="behaviour_file",
        )
    if shared := _shared_file(files, "trials_file"):
        notes.warn(
            "questioned",
            "shared_trials_file",
            f"{shared} is the trials_file of more than one recording. Unless they had the same "
            f"trials, give {spell('trials_file')} one file for each recording, in their order.",
            [shared],
        )


def _shared_file(files: list[File], option: str) -> Path | None:
    """A second file that serves two recordings alike, rather than holding a part for each."""
    uses = {
        (Path(file.options[option]).resolve(), _selection(file), file.path.resolve())
        for file in files
        if _is_path(file.options.get(option))
    }
    counts = Counter(use[:2] for use in uses)
    return next((path for (path, _), count in counts.items() if count > 1), None)


def _selection(file: File) -> str:
    """The options that pick the behaviour out of a second file, and place it in time."""
    names = ("position", "velocity", "behaviour", "trials", "clock_offset")
    return repr([file.options.get(name) for name in names])


class Split(NamedTuple):
    """The sessions of one fit, and those that it is scored on, by their names in the table."""

    training: tuple[Source, ...]
    tests: dict[str, Source]


def splits(data: dict[str, Source], test: dict[str, Source], hold_out: str | None) -> list[Split]:
    """The fits that `test` or `hold_out` asks for. With neither there is none."""
    check_choice("hold_out", hold_out, (None, "each", "later"))
    if test and hold_out:
        raise InputError(
            f"{spell('test')} and {spell('hold_out')} both choose what is scored. Give only one.",
            option="hold_out",
        )
    if len(data) == len(test) == 1:  # as released: a lone pair is named after its training data
        return [Split(tuple(data.values()), dict(zip(data, test.values(), strict=True)))]
    if test:
        return [Split(tuple(data.values()), test)]
    if hold_out is None:
        return []
    if len(data) < 2:
        raise InputError(
            f"{spell('hold_out', hold_out)} needs two or more sessions. Give them in time order.",
            option="hold_out",
        )
    sessions, found = list(data.values()), []
    for place, (name, session) in enumerate(data.items()):
        after = sessions[place + 1 :] if hold_out == "each" else []
        if training := (*sessions[:place], *after):
            found.append(Split(training, {name: session}))
    return found


class AdaptationPlan(NamedTuple):
    """The seconds kept back at the start of each test session, and the methods that use them."""

    duration: float | None = None
    methods: tuple[str, ...] = ("",)

    def labels(self, decoder: str) -> list[str]:
        """A decoder's name in the table under each method. A lone method needs no suffix."""
        if len(self.methods) == 1:
            return [decoder]
        return [decoder + _LABEL_SUFFIXES[method] for method in self.methods]


def adaptation_plan(adapt: Time | None, adaptation: str | Iterable[str]) -> AdaptationPlan:
    """The arguments of `compare`, checked."""
    methods = tuple(dict.fromkeys([adaptation] if isinstance(adaptation, str) else adaptation))
    for method in methods or [None]:
        check_choice("adaptation", method, _LABEL_SUFFIXES)
    if adapt is not None:
        return AdaptationPlan(seconds(adapt, "adapt"), methods)
    if methods != ("spikes",):
        raise InputError(
            f"{spell('adaptation')} needs the time to adapt on. Give it, such as "
            f"{spell('adapt', '120s')}.",
            option="adapt",
        )
    return AdaptationPlan()


def base_label(label: str) -> str:
    """A decoder's label without its method of adapting: ``auto`` for ``auto, adapted``."""
    for suffix in _LABEL_SUFFIXES.values():
        label = label.removesuffix(suffix)
    return label


def start_and_rest(session: Binned, duration: float) -> tuple[Binned, Binned]:
    """The first `duration` recorded seconds, to adapt on, and the rest, to score."""
    width = float(session.bin_size)
    n_bins = round(duration / width)
    if not 0 < n_bins < len(session):
        raise InputError(
            f"{spell('adapt', format_time(duration))} does not fit in a session of "
            f"{format_time(len(session) * width)} in bins of {format_time(width)}. Give a time "
            "that leaves some of the session to score.",
            option="adapt",
        )
    return session[:n_bins], session[n_bins:]


def adapted(fitted: Decoder, start: Binned, method: str) -> Decoder:
    """A copy of a decoder that has learnt from a session's start: its spikes, or its behaviour."""
    if method == "none":
        return fitted
    decoder = copy.copy(fitted)
    return decoder.adapt(start) if method == "spikes" else decoder.recalibrate(start)
